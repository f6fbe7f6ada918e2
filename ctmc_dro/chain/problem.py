"""What a method is asked, and what it gives back."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Protocol

from ctmc_dro.chain.distribution import Distribution
from ctmc_dro.model.rates import Rates
from ctmc_solvers.core.errors import StatedError
from ctmc_solvers.core.options import Options
from ctmc_solvers.core.types import Array, Stats
from ctmc_solvers.drivers.periodic import Request


class Regime(StrEnum):
    """Users see the values, as `Solution.kind`."""

    PERIODIC = "periodic"
    STATIONARY = "stationary"
    TRANSIENT = "transient"


@dataclass(frozen=True)
class Problem:
    """The periodic regime at ascending `times` within the period; or, with a `start`, the transient at any times.

    The stationary regime is the periodic one of constant rates.
    """

    rates: Rates
    options: Options
    times: Array
    start: Distribution | None = None

    @property
    def is_stationary(self) -> bool:
        return self.start is None and self.rates.schedule.constant

    @property
    def horizon(self) -> float:
        return self.rates.period if self.start is None else float(self.times.max())

    @property
    def request(self) -> Request:
        return Request(self.times, self.rates.seasonal_spans)


class Laws(Protocol):
    """The distributions behind an exact solution, which are computed when they are asked for."""

    def joint(self, t: float) -> Distribution:
        """Of (Q1, Q2)."""

    def occupancy(self, t: float) -> Array:
        """P(Q = 0), P(Q = 1), …"""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A method's answer. It takes a start as exact: the start's own error is added later.

    Attributes
    ----------
    curves : [mean, time]: the `Means` from Q2 on, of which the first three are required.
    integrals : [mean, span]: the same over `Rates.seasonal_spans`. None for a transient.
    n1 : E[Q1] at the times, if the method does not take the true one.
    error : the total-variation error of the law. None for an approximation.
    method : what ran, if the method asked for chooses among others.
    cautions : ways in which the model is outside the method's range.
    laws : for times from 0 to the horizon.
    """

    curves: Array
    integrals: Array | None = None
    n1: Array | None = None
    error: StatedError | None = None
    method: str | None = None
    stats: Stats = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    laws: Laws | None = None
