"""The choice among exact methods, for both packages: what each would cost, and the next to try when one refuses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from ctmc_solvers.core.errors import ErrorKind
from ctmc_solvers.core.exceptions import ToleranceError
from ctmc_solvers.output.answer import Answer

T = TypeVar("T")
U = TypeVar("U")

ASKED_FOR = "asked for"


@dataclass(frozen=True)
class Plan(Answer):
    """What an exact solve will run, and why. `forecast` gives it, and its frame is one row.

    Attributes
    ----------
    method : str
        As in `Solution.method`.
    reason : str
        Why that method.
    seconds, memory : float
        Forecasts of the time, compilation aside, and of the working memory in GB. Expect them within a factor of three.
    """

    _TITLE = "The plan of a solve"

    method: str
    reason: str
    seconds: float = math.nan
    memory: float = math.nan


@dataclass(frozen=True)
class Candidate(Generic[T]):
    """A method that could answer one request.

    Attributes
    ----------
    plan, run : its forecast, and the solve itself, which is told the plan.
    kind : of the error that it would state.
    decisive : the refusals of this method that any other would repeat, so that no other is tried.
    """

    plan: Plan
    run: Callable[[Plan], T]
    kind: ErrorKind = ErrorKind.BOUND
    decisive: tuple[type[ToleranceError], ...] = (ToleranceError,)

    def price(self, quick: float, factor: float = 1.0) -> float:
        """In seconds. A proved bound is worth a wait of `quick`, or `factor` times the wait for an estimate."""
        if self.kind is ErrorKind.BOUND:
            return self.plan.seconds
        return max(factor * self.plan.seconds, quick)

    def because(self, reason: str) -> "Candidate[T]":
        return replace(self, plan=replace(self.plan, reason=reason))

    def then(self, convert: Callable[[T], U]) -> "Candidate[U]":
        return Candidate(self.plan, lambda plan: convert(self.run(plan)), self.kind, self.decisive)


def _failed(plan: Plan, failure: ToleranceError) -> str:
    return f"the {plan.method} method failed: {failure}"


def first_to_answer(
    candidates: Sequence[Candidate[T]], refusal: Callable[[list[ToleranceError]], ToleranceError] | None = None
) -> T:
    """Run each in turn until one answers. If none does, `refusal` makes the error from their failures."""
    failures: list[ToleranceError] = []
    last = candidates[0].plan
    for candidate in candidates:
        is_fallback = candidate.plan.method != last.method
        last = candidate.because(_failed(last, failures[-1])).plan if is_fallback else candidate.plan
        try:
            return candidate.run(last)
        except candidate.decisive:
            raise
        except ToleranceError as failure:
            failures.append(failure.with_traceback(None))  # which would keep its arrays alive
    if refusal:
        raise refusal(failures)
    raise ToleranceError(f"{_failed(last, failures[-1])}; use method exact", failures[-1].reached) from failures[-1]
