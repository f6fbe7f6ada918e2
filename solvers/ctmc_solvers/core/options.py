"""What a caller may ask of any solve: accuracy, back end and limits."""

import os
from dataclasses import dataclass, replace
from typing import TypedDict

from ctmc_solvers.core.checks import number, one_of, whole
from ctmc_solvers.core.exceptions import InputError, OverMemory, ToleranceError

SMALLEST_TOLERANCE = 1e-13  # some hundreds of roundings
_LARGEST_TOLERANCE = 0.1
BACKENDS = ("scipy", "cholmod", "petsc")
GB = 1e9  # bytes

# The defaults.
TOL = 1e-9
MAX_MEMORY = 4.0
MAX_PERIODS = 500
POINTS = 120


class Machine(TypedDict, total=False):
    """The keywords that say what any solve may use."""

    backend: str
    max_memory: float


class Resources(Machine, total=False):
    """The same for a periodic solve."""

    max_periods: int


@dataclass(frozen=True)
class Options:
    """Validated solver options. `max_memory` is in GB; `tol` is 0 only where every state can be kept."""

    tol: float = TOL
    backend: str = "scipy"
    max_memory: float = MAX_MEMORY
    max_periods: int = MAX_PERIODS

    def __post_init__(self) -> None:
        if 0 < number("tol", self.tol, 0, _LARGEST_TOLERANCE) < SMALLEST_TOLERANCE:
            raise InputError(f"tol {self.tol:g} is below the smallest tolerance, {SMALLEST_TOLERANCE:g}")
        one_of("backend", self.backend, BACKENDS)
        number("max_memory", self.max_memory, above=True)
        object.__setattr__(self, "max_periods", whole("max_periods", self.max_periods, 1))

    @property
    def max_bytes(self) -> float:
        return GB * self.max_memory

    def within(self, tol: float, spare_bytes: float) -> "Options":
        """For one part of a solve."""
        return replace(self, tol=tol, max_memory=max(spare_bytes, 1.0) / GB)

    def require_positive_tol(self) -> None:
        if self.tol == 0:
            raise InputError(f"tol 0 is for stationary solves; the smallest tolerance here is {SMALLEST_TOLERANCE:g}")

    def require_error(self, error: float) -> None:
        if error > self.tol:
            raise ToleranceError(f"the error is {error:.2g}, over tol {self.tol:.2g}; loosen tol", error)

    def require_memory(self, size: float, what: str, instead: str = "loosen tol") -> None:
        """Refuse, before it is allocated, work that needs `size` bytes."""
        if size > self.max_bytes:
            raise OverMemory(
                f"{what} needs about {size / GB:.3g} GB, over the limit of {self.max_memory:g} GB; "
                f"raise max_memory (--max-memory), or {instead}"
            )


def cores() -> int:
    """How many threads one call may use: CTMC_THREADS if set, else the cores open to this process."""
    if text := os.environ.get("CTMC_THREADS"):
        return whole("CTMC_THREADS", int(text) if text.isdecimal() else text, 1)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
