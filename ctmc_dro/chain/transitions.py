"""The rules of the two-class chain, stated once: Liu and Wein's eqs 6-9 (A5-A8), with r reserved beds.

The generator, the exact rationals, the PRISM export and the diagram of the states are made from this table. The
compiled kernels restate it for speed, and tests/dro/chain/test_transitions.py holds each of them to it.
"""

from typing import NamedTuple

import numpy as np

from ctmc_dro.chain.expressions import Expression, symbol
from ctmc_solvers.kit.core import Array

i, j = symbol("i"), symbol("j")  # the state (Q1, Q2)
s, r, lambda1, lambda2, mu1, mu2, theta = map(symbol, ("s", "r", "lambda1", "lambda2", "mu1", "mu2", "theta"))


class Transition(NamedTuple):
    """At this `rate`, in the states `when` it applies, (i, j) changes by `move`. It may `count` towards a measure."""

    name: str
    rate: Expression
    when: Expression
    move: tuple[int, int]
    counts_as: str = ""

    @property
    def part(self) -> int:
        """Its matrix in A0 + λ1 A1 + λ2 A2."""
        return next((k for k in (1, 2) if f"lambda{k}" in self.rate.symbols), 0)


# fmt: off
TRANSITIONS = (
    #          name                           rate       when                    move      counts as
    Transition("mandatory arrival",           lambda1,   i + j < s,              (+1,  0)),
    Transition("preempting arrival",          lambda1,   (i + j == s) & (j > 0), (+1, -1), "P"),
    Transition("arrival to a rented bed",     lambda1,   i >= s,                 (+1,  0)),
    Transition("nonmandatory arrival",        lambda2,   i + j < s - r,          ( 0, +1)),
    Transition("blocked arrival",             lambda2,   i + j >= s - r,         ( 0,  0), "B"),
    Transition("mandatory departure",         i * mu1,   i > 0,                  (-1,  0)),
    Transition("nonmandatory departure",      j * mu2,   j > 0,                  ( 0, -1)),
    Transition("class change",                i * theta, (i > 0) & (i <= s),     (-1, +1)),
    Transition("class change, with no bed",   i * theta, i > s,                  (-1,  0), "P"),
)
# fmt: on
MOVES = tuple(transition for transition in TRANSITIONS if any(transition.move))


def nonmandatory_kept(beds: int, mandatory: Array, nonmandatory: Array) -> Array:
    """Q2 once the beds have changed to `beds`. The others are released at once, and count as P."""
    return np.minimum(nonmandatory, np.maximum(beds - mandatory, 0))
