"""What a method is asked, and what it gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from ctmc_dro.chain.changes import NO_CHANGES, Closing
from ctmc_dro.model.model import beds_vary
from ctmc_dro.model.timeline import Timeline
from ctmc_dro.two_classes.chain.course import Course
from ctmc_dro.two_classes.chain.distribution import Distribution, with_beds
from ctmc_dro.two_classes.rates import Rates
from ctmc_solvers.kit.core import Array, Options, StatedError, Stats
from ctmc_solvers.kit.stepping import OutputRequest


@dataclass(frozen=True)
class TwoClassProblem:
    """The periodic regime at ascending `times` within the period; or a transient at any times.

    The stationary regime is the periodic one of constant rates.

    Attributes
    ----------
    start, from_periodic : a transient has one of them: its law at t = 0, or that it is the periodic regime's.
    timeline : of a transient.
    slots : equal parts of the period, over which integrals are wanted besides the seasonal spans.
    hurried : whether the automatic choice takes the faster method, however short the wait for a bound would be.
    """

    rates: Rates
    options: Options
    times: Array
    start: Distribution | None = None
    from_periodic: bool = False
    timeline: Timeline = NO_CHANGES
    slots: int = 0
    hurried: bool = False

    @property
    def is_transient(self) -> bool:
        return self.start is not None or self.from_periodic

    @property
    def is_stationary(self) -> bool:
        return not self.is_transient and self.rates.schedule.constant and not beds_vary(self.rates.model)

    @property
    def horizon(self) -> float:
        return float(self.times.max()) if self.is_transient else self.rates.period

    @property
    def request(self) -> OutputRequest:
        return OutputRequest(self.times, self.rates.spans(self.slots))

    @cached_property
    def course(self) -> Course:
        return Course(self.rates, self.timeline, self.start)

    @cached_property
    def settled_start(self) -> tuple[Distribution, Closing]:
        """The start with the beds that hold from t = 0, which a timeline may have changed."""
        assert self.start is not None
        before, beds = self.start._window, self.course.stage_at(0.0).rates.beds
        window, law, released = with_beds(before, self.start.probabilities, beds)
        closing = Closing(0.0, before.beds - beds if released else 0, released)
        return Distribution._with_error(window, law, self.start._stated), closing


class Laws(Protocol):
    """The distributions behind an exact solution, which are computed when they are asked for."""

    def joint(self, t: float) -> Distribution:
        """Of (Q1, Q2)."""

    def occupancies(self, times: Array) -> Iterator[Array]:
        """P(Q = 0), P(Q = 1), … at each of the ascending times."""


@dataclass(frozen=True, kw_only=True)
class TwoClassOutcome:
    """A method's answer. It takes a start as exact: the start's own error is added later.

    Attributes
    ----------
    curves : [mean, time]: the `Means` from Q2 on, of which the first three are required.
    integrals : [mean, span]: the same over the spans of the problem's `request`; for a transient, from 0 to each time.
    closings : of beds, in order. Their releases are in the integrals of P, but not in its curve.
    n1 : E[Q1] at the times, if the method does not take the true one.
    error : the total-variation error of the law. None for an approximation.
    method : what ran, if the method asked for chooses among others.
    cautions : ways in which the model is outside the method's range.
    laws : for times from 0 to the horizon.
    """

    curves: Array
    integrals: Array
    closings: tuple[Closing, ...] = ()
    n1: Array | None = None
    error: StatedError | None = None
    method: str | None = None
    stats: Stats = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    laws: Laws | None = None
