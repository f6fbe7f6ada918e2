"""What a caller may ask of any solve: accuracy, back end and limits."""

import os
from dataclasses import dataclass

from ctmc_solvers.errors import InputError, number, one_of, whole

SMALLEST_TOLERANCE = 1e-13
BACKENDS = ("scipy", "cholmod", "petsc")
MAX_MEMORY = 4.0
MAX_PERIODS = 500


@dataclass(frozen=True)
class Options:
    """Validated solver options. `max_memory` is in GB; `tol` is 0 only where every state can be kept."""

    tol: float = 1e-9
    backend: str = "scipy"
    max_memory: float = MAX_MEMORY
    max_periods: int = MAX_PERIODS

    def __post_init__(self) -> None:
        if 0 < number("tol", self.tol, 0, 0.1) < SMALLEST_TOLERANCE:
            raise InputError(f"tol {self.tol:g} is below the smallest tolerance, {SMALLEST_TOLERANCE:g}")
        one_of("backend", self.backend, BACKENDS)
        number("max_memory", self.max_memory, above=True)
        whole("max_periods", self.max_periods, 1)

    def require_positive_tol(self) -> None:
        if self.tol == 0:
            raise InputError(f"tol 0 is for stationary solves; the smallest tolerance here is {SMALLEST_TOLERANCE:g}")

    def require_memory(self, size: float, what: str, instead: str = "loosen tol") -> None:
        """Refuse, before it is allocated, work that needs `size` bytes."""
        if size > self.max_memory * 1e9:
            raise InputError(
                f"{what} needs about {size / 1e9:.3g} GB, over the limit of {self.max_memory:g} GB; "
                f"raise max_memory (--max-memory), or {instead}"
            )


def cores() -> int:
    """How many threads one call may use: CTMC_THREADS if set, else the cores open to this process."""
    if text := os.environ.get("CTMC_THREADS"):
        return whole("CTMC_THREADS", int(text) if text.isdecimal() else text, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
