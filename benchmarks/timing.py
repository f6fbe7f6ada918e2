"""Timing, and the row of the table that each benchmark returns."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least time of several runs, and the result."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - began)
    return best, result


@dataclass(frozen=True)
class Row:
    """`ours` against `theirs` in one `unit`. The target is a least speed-up, or with `at_most` a greatest cost."""

    work: str
    against: str
    ours: float
    theirs: float
    target: float | None
    at_most: bool = False
    unit: str = "s"
    note: str = ""

    def cells(self) -> list[str]:
        ratio = self.ours / self.theirs if self.at_most else self.theirs / self.ours
        met = self.target is None or (ratio <= self.target if self.at_most else ratio >= self.target)
        target = "none" if self.target is None else f"{'≤' if self.at_most else '≥'} {self.target:g}"
        return [
            self.work + (f" ({self.note})" if self.note else ""),
            self.against,
            f"{self.ours:.3g} {self.unit}",
            f"{self.theirs:.3g} {self.unit}",
            f"{ratio:.3g}× {'the cost' if self.at_most else 'as fast'}",
            target + ("" if met else ", **missed**"),
        ]
