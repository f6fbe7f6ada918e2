"""What an exact method would cost, which to prefer, and the fallback when one refuses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.drivers.periodic import TooFewPeriods

T = TypeVar("T")
U = TypeVar("U")

QUICK_SECONDS = 0.5  # a wait that nobody minds, and so the price up to which a proved bound is preferred
ASKED_FOR = "asked for"


@dataclass(frozen=True)
class Plan:
    """What an exact solve will run, and why. `forecast` gives it.

    Attributes
    ----------
    method : str
        As in `Solution.method`.
    reason : str
        Why that method.
    seconds, memory : float
        Forecasts of the time, compilation aside, and of the working memory in GB. Expect them within a factor of three.
    """

    method: str
    reason: str
    seconds: float
    memory: float


@dataclass(frozen=True)
class RunnablePlan(Generic[T]):
    """A plan, and the way to `run` it. If it has a `limited_range`, its refusal says nothing of other methods."""

    plan: Plan
    run: Callable[[Plan], T]
    limited_range: bool = False

    def because(self, reason: str) -> "RunnablePlan[T]":
        return replace(self, plan=replace(self.plan, reason=reason))

    def then(self, convert: Callable[[T], U]) -> "RunnablePlan[U]":
        return RunnablePlan(self.plan, lambda plan: convert(self.run(plan)), self.limited_range)


def in_order(
    lattice: RunnablePlan[T], modes: list[RunnablePlan[T]], max_memory: float, quick: float = QUICK_SECONDS
) -> list[RunnablePlan[T]]:
    """The lattice alone if it is `quick` or the faster; else the `modes` that are faster, and then the lattice."""
    first, *others = modes
    if lattice.plan.memory <= max_memory:
        if lattice.plan.seconds < quick:
            return [lattice.because("it is quick here, and gives a proved bound")]
        if lattice.plan.seconds <= min(each.plan.seconds for each in modes):
            return [lattice.because("it is the faster, and gives a proved bound")]
        first, *others = (each for each in modes if each.plan.seconds < lattice.plan.seconds)
    reason = (
        f"it is the faster; for a proved bound, use certify (annual values) or ask for method {lattice.plan.method}"
    )
    return [
        *(each.because(reason) for each in (first, *others)),
        lattice.because(f"the {first.plan.method} method failed"),
    ]


def first_to_answer(candidates: list[RunnablePlan[T]]) -> T:
    """A method that the user names is never replaced."""
    first, *others = candidates
    try:
        return first.run(first.plan)
    except ToleranceError as failure:
        if not first.limited_range or isinstance(failure, TooFewPeriods):
            raise
        if not others:
            message = f"the {first.plan.method} method failed: {failure}; use method exact"
            raise ToleranceError(message, failure.reached) from failure
        if others[0].plan.method != first.plan.method:
            others[0] = others[0].because(f"{others[0].plan.reason}: {failure}")
    return first_to_answer(others)
