"""A fluid approximation in which the beds need not be full, and a growing mandatory population takes them.

Q2 follows q' = λ2 + θ n1 - μ2 q, capped at c = (s - n1)⁺. On the cap it releases r = λ2 + θ n1 - μ2 c - c', which adds
the last term to Liu and Wein's eq. 22. With m the uncapped solution, the capped one is

    q(t) = m(t) + min(0, inf_{u ≤ t} (c - m)(u) exp(-μ2 (t - u))),

and the infimum is reached at t itself or where r last turned negative.
"""

from collections.abc import Sequence

import numpy as np

from ctmc_dro.two_classes.approx.approximation import Approximation
from ctmc_dro.two_classes.approx.split import normal_tail, split
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, ArrayMap

_CELLS = 4096  # a period, in which changes of regime are looked for
_PARTS, _ROUNDS = 64, 7  # that narrow such a cell down to rounding
_ROUNDING = 1e-12  # relative, where two values that should be equal are compared


def _switches(regime: ArrayMap, t: Array) -> Array:
    """The first times at which `regime` has changed, for each cell of the grid `t` over which it does.

    SciPy's root finders would need a call for each halving of each cell. This needs seven calls in all.
    """
    found = regime(t)
    (cells,) = np.nonzero(found[:-1] != found[1:])
    low, high = t[cells], t[cells + 1]
    each = np.arange(len(cells))
    for _ in range(_ROUNDS if len(cells) else 0):
        inner = np.linspace(low, high, _PARTS + 1)
        changed = regime(inner.ravel()).reshape(inner.shape) != found[cells]
        first = np.maximum(changed.argmax(axis=0), 1)
        low, high = inner[first - 1, each], inner[first, each]
    return high


def rented(rates: Rates, t: Array) -> Array:
    return np.maximum(rates.n1(t) - rates.beds, 0.0)


class CorrectedFluid(Approximation):
    def __init__(self, rates: Rates) -> None:
        super().__init__(rates)
        self._grid = np.union1d(np.linspace(0, rates.period, _CELLS + 1), rates.schedule.jumps)
        turns = _switches(lambda t: self._on_cap(t)[1] > 0, self._grid)
        self._exits = turns[self._on_cap(turns)[1] <= 0]  # where r turns negative
        self._deficits = self._on_cap(self._exits)[0] - rates.unlimited2(self._exits)  # c - m there

    @property
    def breaks(self) -> Sequence[float]:
        return _switches(self._regime, self._grid).tolist()

    def _on_cap(self, t: Array) -> tuple[Array, Array]:
        """The cap c, and the rate r released on it."""
        rates, n1 = self.rates, self.rates.n1(t)
        first, second = rates.arrivals(t)
        cap = np.maximum(rates.beds - n1, 0)
        shrinking = (first - rates.nu * n1) * (cap > 0)  # -c'
        return cap, second + rates.theta * n1 - rates.mu2 * cap + shrinking

    def _unclipped(self, t: Array) -> tuple[Array, Array, Array]:
        """Q2, the rate released, and the rate blocked by eq. 32, which can pass either end where few are released."""
        rates = self.rates
        n1, uncapped = rates.n1(t), rates.unlimited2(t)
        cap, released = self._on_cap(t)
        since = np.mod(t[:, None] - self._exits, rates.period)
        since_exit = uncapped + np.min(self._deficits * np.exp(-rates.mu2 * since), axis=1, initial=0.0)
        on_cap = (cap <= since_exit + _ROUNDING * (uncapped + n1)) & (released > 0)
        released = released * on_cap
        nonmandatory = np.clip(since_exit, 0, cap)
        _, blocked, _ = split(rates, t, nonmandatory, released, *normal_tail(rates, n1)).T
        return nonmandatory, released, blocked

    def _regime(self, t: Array) -> Array:
        """A number that changes wherever a formula does."""
        nonmandatory, released, blocked = self._unclipped(t)
        signs = [released > 0, nonmandatory > 0, blocked > released * (1 + _ROUNDING), blocked < 0]
        return np.packbits(np.logical_and(signs, released > 0), axis=0)[0]

    def __call__(self, t: Array) -> Array:
        nonmandatory, released, blocked = self._unclipped(t)
        blocked = np.clip(blocked, 0, released)
        return np.column_stack([nonmandatory, blocked, released - blocked])
