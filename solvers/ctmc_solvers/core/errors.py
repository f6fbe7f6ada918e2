"""How wrong a number may be, whether that is proved, and how an error in a law becomes one in its means."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

MEAN_ROUNDING = 1e-14  # an allowance for rounding in a mean, over the largest value that it averages


class ErrorKind(Enum):
    """Users see the values. A bound is proved, rounding aside."""

    BOUND = "bound"
    ESTIMATE = "estimate"

    def __and__(self, other: "ErrorKind") -> "ErrorKind":
        """The kind of a result that rests on both: it is a bound only if each is."""
        return self if self is other else ErrorKind.ESTIMATE


class Range(NamedTuple):
    """Of a reward over the states: its greatest value less its least, and its greatest magnitude."""

    span: float
    size: float


@dataclass(frozen=True)
class StatedError:
    """An absolute error. Errors add, and scale with the number that they belong to."""

    size: float
    kind: ErrorKind = ErrorKind.BOUND

    def __add__(self, other: "StatedError") -> "StatedError":
        return StatedError(self.size + other.size, self.kind & other.kind)

    def __rmul__(self, factor: float) -> "StatedError":
        return StatedError(abs(factor) * self.size, self.kind)

    def of_mean(self, reward: Range) -> float:
        """The error in the mean of a reward, where this is the total-variation error of the law.

        For any laws p and q, |p f - q f| ≤ (max f - min f) · ‖p - q‖.
        """
        return float(self.size * reward.span + MEAN_ROUNDING * reward.size)


EXACT = StatedError(0.0)


def largest(errors: Iterable[StatedError]) -> StatedError:
    """One error that covers each of these."""
    worst = EXACT
    for error in errors:
        worst = StatedError(max(worst.size, error.size), worst.kind & error.kind)
    return worst
