"""Where two steps meet, U may jump, and the beds may change.

Dynkin's formula then gains the mean of  J = U after - U before + the releases forced.  As within a step, the part that
depends on Q1 alone counts in the answer, and the rest in the bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctmc_dro.two_classes.exact.certificate.barriers import MEAN_WEIGHT, Barriers
from ctmc_dro.two_classes.exact.certificate.functions import FOR_FORCED, ValueFunction, middle
from ctmc_dro.two_classes.exact.certificate.stretches import MEAN, Stretch, norms
from ctmc_dro.two_classes.exact.charlier.basis import polynomials
from ctmc_solvers.kit.core import Array, poisson


@dataclass(frozen=True)
class Junction:
    """At time t, E J = `known` + Σ_k `constants`[reward, k] E[χ_k; Q1 ≤ s], to within the `error`."""

    t: float
    constants: Array
    known: Array
    error: Array


def carried_back(after: ValueFunction, totals: Array, count: int, following: Stretch, rewards: Array) -> Array:
    """U after the junction and the releases that it forces, for these N before it.

    A closing counts in the slot after.
    """
    found = after.at(totals, count)
    found[:, 0] += np.outer(rewards[:, following.slot, FOR_FORCED], np.maximum(totals - following.rates.beds, 0))
    return found


def across(
    before: ValueFunction, after: ValueFunction, t: float, stretch: Stretch, following: Stretch, rewards: Array,
    barriers: Barriers, scale: float,
) -> Junction:  # fmt: skip
    """Time t lies in the `stretch` or ends it, and the next moment lies in the `following` one."""
    beds, next_beds, count = stretch.rates.beds, following.rates.beds, max(before.count, after.count)
    first = min(before.first, after.first)
    last = beds if next_beds < beds else min(max(before.last, after.last), beds)
    totals = np.clip(np.arange(first - 1, last + 2), 0, beds)  # beyond these, J is flat
    jumps = carried_back(after, totals, count, following, rewards) - before.at(totals, count)
    weights = barriers.during(stretch, t, t).on(first, last, beds)
    constants = jumps[..., 1 + middle(weights[1:-1])]
    sizes = (np.abs(jumps - constants[..., None]) * weights).max(axis=-1)
    error = math.sqrt(MEAN_WEIGHT) * sizes @ norms(stretch, t, 0.0, scale, count)

    known = np.zeros(len(rewards))
    if next_beds != beds:
        i, n = np.arange(min(beds, next_beds), max(beds, next_beds)) + 1, float(stretch.inputs(t)[MEAN])
        masses = poisson.pmf(i, n)
        if next_beds < beds:  # the mandatory beyond the beds are not released
            known = -rewards[:, following.slot, FOR_FORCED] * (masses @ (i - next_beds))
        else:  # those in rented beds come within the beds, where U is not zero
            known = np.tensordot(after.at(i, count), polynomials(i, n, scale, count, masses))
    return Junction(t, constants, known, error)
