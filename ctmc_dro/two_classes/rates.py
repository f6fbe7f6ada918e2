"""Two exponential classes, with what is known of them in closed form.

Class 1 never sees class 2, so it is an infinite-server queue: its mean solves n1' = λ1 - ν n1, with ν = μ1 + θ, and
in the periodic regime Q1(t) is Poisson with that mean (eq. 10, A9).
"""

import numpy as np
from numpy.typing import ArrayLike

from ctmc_dro.chain.expressions import Values
from ctmc_dro.model.model import Model, require_two_classes
from ctmc_dro.model.pool import Pool
from ctmc_dro.model.units import DAYS
from ctmc_solvers.kit.core import Array

_LEAST_GAP = 1e-5  # between two decay rates, relative, at which their divided difference still has ten digits


class Rates(Pool):
    """A pool whose groups are Liu and Wein's two classes.

    Attributes
    ----------
    mu1, mu2, theta, nu : μ1, μ2, θ and ν = μ1 + θ.
    reserve, threshold : r, and s - r, the number detained from which class 2 is blocked.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        require_two_classes(model)
        self.reserve = model.reserve
        self.threshold = model.beds - model.reserve
        self.theta = model.theta
        self.mu1 = DAYS / model.stay1
        self.mu2 = DAYS / model.stay2
        self.nu = self.mu1 + self.theta

    @property
    def slowest(self) -> float:
        """The decay rate of the class that stays longer."""
        return min(self.nu, self.mu2)

    @property
    def fastest(self) -> float:
        return max(self.nu, self.mu2)

    @property
    def mean_n1(self) -> float:
        """The average of E[Q1] over the period."""
        return float(self.means[0]) / self.nu

    def _filtered(self, k: int, decay: float, t: ArrayLike) -> Array:
        """The periodic solution of y' = λ_k - decay · y."""
        return self.means[k] * self.period * self.shapes[k]._response(decay * self.period, np.divide(t, self.period))

    def n1(self, t: ArrayLike, initial: float | None = None, since: float = 0.0) -> Array:
        """E[Q1(t)] in the periodic regime, or from the mean `initial` at the time `since`."""
        periodic = self._filtered(0, self.nu, t)
        if initial is None:
            return periodic
        kept = np.exp(-self.nu * np.maximum(np.subtract(t, since), 0.0))
        came_since = np.maximum(periodic - self._filtered(0, self.nu, since) * kept, 0.0)
        return initial * kept + came_since

    def n2(self, t: ArrayLike) -> Array:
        """The load that class 2 offers by its own arrivals (eq. 14)."""
        return self._filtered(1, self.mu2, t)

    def unlimited2(self, t: ArrayLike) -> Array:
        """E[Q2(t)] with unlimited beds, class changes included: q' = λ2 + θ n1 - μ2 q."""
        slow, fast = self.slowest, self.fastest
        if fast - slow < _LEAST_GAP * fast:  # the divided difference becomes a derivative
            middle = (slow + fast) / 2
            slow, fast = middle * (1 - _LEAST_GAP / 2), middle * (1 + _LEAST_GAP / 2)
        twice_filtered = (self._filtered(0, slow, t) - self._filtered(0, fast, t)) / (fast - slow)
        return self.n2(t) + self.theta * np.maximum(twice_filtered, 0.0)

    def stationary_loads(self, arrivals: Array) -> tuple[float, float]:
        """E[Q1] and E[Q2] with unlimited beds, at these constant arrival rates."""
        n1 = float(arrivals[0]) / self.nu
        return n1, (float(arrivals[1]) + self.theta * n1) / self.mu2

    @property
    def mean_nonmandatory(self) -> float:
        """Those who arrive nonmandatory or become so, a year. In the long run, no more can be released."""
        return float(self.means[1]) + self.theta * self.mean_n1


def parameters(rates: Rates, arrivals: Array | tuple[float, float] = (1.0, 1.0)) -> Values:
    """The value of each symbol in `transitions` but i and j. By default arrivals are at unit rate, as in A1 and A2."""
    first, second = map(float, arrivals)
    stays = {"mu1": rates.mu1, "mu2": rates.mu2, "theta": rates.theta}
    return {"s": rates.beds, "r": rates.reserve, "lambda1": first, "lambda2": second, **stays}
