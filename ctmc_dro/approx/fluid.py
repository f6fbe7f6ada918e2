"""Fluid approximations of class 2.

Liu and Wein's holds all beds full:  Q2 = s - n1  and  R = λ2 + θ n1 - μ2 (s - n1)  (eq. 22, A21).

The corrected one lets Q2 follow q' = λ2 + θ n1 - μ2 q, capped at c = (s - n1)⁺. On the cap it releases
r = λ2 + θ n1 - μ2 c - c', which adds to eq. 22 the beds lost to a growing mandatory population. With m the uncapped
solution, the capped one is  q(t) = m(t) + min(0, inf_{u ≤ t} (c - m)(u) exp(-μ2 (t - u))),  and the infimum is
reached at t itself or where r last turned negative.
"""

import numpy as np

from ctmc_dro.approx.split import normal_tail, split
from ctmc_dro.model.rates import Rates
from ctmc_solvers.errors import Array


def fluid(rates: Rates, t: Array) -> Array:
    """Rows (Q2, B, P)."""
    n1 = rates.n1(t)
    released = rates.arrivals(t)[1] + rates.theta * n1 - rates.mu2 * (rates.beds - n1)
    return split(rates, t, rates.beds - n1, released, *normal_tail(rates, n1))


class CorrectedFluid:
    """Rows (Q2, B, P) as a function of time."""

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        t = np.union1d(np.linspace(0, rates.period, 4097), rates.schedule.jumps)
        pressed = self._on_cap(t)[1] > 0
        turns = np.flatnonzero(pressed[:-1] & ~pressed[1:])
        low, high = t[turns], t[turns + 1]
        for _ in range(45):
            middle = (low + high) / 2
            before = self._on_cap(middle)[1] > 0
            low, high = np.where(before, middle, low), np.where(before, high, middle)
        self.exits, self.deficits = high, self._on_cap(high)[0] - rates.unlimited2(high)

    def _on_cap(self, t: Array) -> tuple[Array, Array]:
        """The cap c, and the rate r released on it."""
        rates, n1 = self.rates, self.rates.n1(t)
        first, second = rates.arrivals(t)
        cap = np.maximum(rates.beds - n1, 0)
        return cap, second + rates.theta * n1 - rates.mu2 * cap + (first - rates.nu * n1) * (cap > 0)

    def __call__(self, t: Array) -> Array:
        rates, n1, free = self.rates, self.rates.n1(t), self.rates.unlimited2(t)
        cap, released = self._on_cap(t)
        since = np.mod(t[:, None] - self.exits, rates.period)
        below = free + np.min(self.deficits * np.exp(-rates.mu2 * since), axis=1, initial=0.0)
        capped = (cap <= below + 1e-12 * (free + n1)) & (released > 0)
        released = released * capped
        nonmandatory, blocked, _ = split(rates, t, np.clip(below, 0, cap), released, *normal_tail(rates, n1)).T
        blocked = np.clip(blocked, 0, released)  # eq. 32 can pass either end where few are released
        return np.column_stack([nonmandatory, blocked, released - blocked])
