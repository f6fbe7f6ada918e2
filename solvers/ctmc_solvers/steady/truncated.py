"""The stationary law of a chain on a two-dimensional window, which restarts from a likely state when it leaves.

Each solver also gives the residual in the whole chain. The caller knows how fast that mixes, and so has a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ctmc_solvers.backends import dispatch
from ctmc_solvers.backends.rows import Rows
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.core.types import Array
from ctmc_solvers.linear import superlu
from ctmc_solvers.linear.pinned import refine
from ctmc_solvers.steady import banded_gth

OUTSIDE = -1  # the target of a move that leaves the window
_MOST_NEGATIVE = 1e-10  # an entry further below zero is no rounding error


class Moves(NamedTuple):
    """Jumps between numbered states, as three arrays of one length."""

    sources: Array
    targets: Array
    rates: Array

    @classmethod
    def joined(cls, parts: Sequence["Moves"]) -> "Moves":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Balance:
    """A stationary law; half the ℓ1 norm of its residual, leak included; and the leak."""

    law: Array
    residual: float
    leak: float


def by_elimination(moves: Moves, size: int, pin: int) -> Balance:
    """Nothing cancels, so the only residual is the flow out of the window."""
    sources, targets, rates = moves
    leaks = targets == OUTSIDE
    restarts = leaks | (targets == pin)
    inner = sparse.csr_array((rates[~restarts], (sources[~restarts], targets[~restarts])), (size, size))
    law = banded_gth.occupation(inner, np.bincount(sources[restarts], rates[restarts], size), pin)
    leak = float(law[sources[leaks]] @ rates[leaks])
    return Balance(law, leak, leak)


def by_lu(rows: Rows, pin: int, backend: str, order: Array | None = None) -> Balance:
    """For `rows` of one constant matrix. The residual is computed afresh, rounding and all."""
    system = dispatch.linear_system(rows, np.ones(1), pin, backend, order, superlu.lattice_seconds(rows.size))
    law = refine(system, rows.size, pin)
    if not np.isfinite(law).all() or law.min() < -_MOST_NEGATIVE:
        raise ToleranceError(f"the {backend} solve gave no probability law: its least entry is {law.min():.2g}")
    law = np.maximum(law, 0.0)
    law /= law.sum()
    residual = system.product(law)
    leak = abs(float(residual.sum()))
    return Balance(law, (float(np.abs(residual).sum()) + leak) / 2, leak)
