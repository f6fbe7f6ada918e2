"""The offered load of each group in the periodic regime: its mean number held, were there beds for all.

It is ∫ λ(t - a) P(stay > a) da (Eick, Massey and Whitt, 1993), whatever the batches. Here it comes from the phases.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.exact.spectral import radau
from ctmc_dro.exact.spectral.phases import ClassPhases
from ctmc_dro.model.pool import HARMONIC_ORDER, Pool
from ctmc_dro.model.stays import carried
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import TINY, Array

_MISFIT = 1e-5  # enough for an approximation, whose own error is far larger
_STEPS_A_RADIAN, _FEWEST_STEPS = 3, 24  # of the fastest harmonic; and in a period
_AFTER_A_JUMP = 2.0 ** np.arange(-12, 0)  # the ends of the first steps, over the usual length of one


class Offered:
    """Call it with times, for [group, …]. Fitted stays have at most the relative `misfit`; `peak` is of the total."""

    def __init__(self, pool: Pool, misfit: float = _MISFIT) -> None:
        laws = [pool.fitted(g, misfit, pool.peak_arrivals.sum()).phases for g in range(len(pool.groups))]
        phases, schedule, self.period = ClassPhases(pool.mix, laws, TINY), pool.schedule, pool.period
        longest = pool.period / max(_FEWEST_STEPS, _STEPS_A_RADIAN * schedule.frequency(HARMONIC_ORDER))
        held, ends, values = phases.periodic(schedule), [0.0], []
        self._pool, self._laws, self._first = pool, laws, [held[own > 0] for own in phases.belongs]
        for start, stop in schedule.stretches(0.0, pool.period):
            even, length = np.linspace(start, stop, math.ceil((stop - start) / longest) + 1, retstep=True)
            for now, end in pairwise(np.union1d(even, start + length * _AFTER_A_JUMP * schedule.jumps_at(start))):
                arrivals = schedule.within(now + (end - now) * radau.NODES[1:], start, stop) @ pool.mix.T
                stages = phases.through(held, end - now, phases.inflow(arrivals))
                values.append(np.vstack([held, stages]) @ phases.belongs.T)
                held = stages[-1]
                ends.append(end)
        self._ends, self._values = np.array(ends), np.array(values)  # [step, Radau point, group]
        self.peak = float(self._values.sum(axis=2).max())

    def __call__(self, t: ArrayLike) -> Array:
        phase = np.mod(t, self.period)
        step = np.minimum(np.searchsorted(self._ends, phase, side="right"), len(self._values)) - 1
        weights = radau.interpolation((phase - self._ends[step]) / np.diff(self._ends)[step])
        return np.maximum(np.einsum("...n,...ng->g...", weights, self._values[step]), 0.0)

    def from_start(self, t: Array) -> Array:
        """From the pool's census, or from empty. Each phase's difference from the periodic regime fades as exp(S t)."""
        found = self(t)
        for g, (law, usual) in enumerate(zip(self._laws, self._first, strict=True)):
            ages, counts = self._pool.ages(g)
            later, decay = carried(counts @ law.after(ages) - usual, law.rates, DAYS * t)
            found[g] += later.sum(axis=1) * np.exp(-decay * DAYS * t)
        return np.maximum(found, 0.0)
