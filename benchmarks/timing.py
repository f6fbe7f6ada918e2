"""Timing, and the row of the table that each benchmark returns."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

from threadpoolctl import threadpool_limits

from ctmc_solvers.output.tables import Table, to_markdown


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

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs if self.at_most else self.theirs / self.ours

    @property
    def verdict(self) -> str:
        if self.target is None:
            return "no target"
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        return f"target {self.target:g}, {'met' if met else 'not met'}"

    def cells(self) -> list[str]:
        return [
            self.work + (f" ({self.note})" if self.note else ""),
            self.against,
            *(f"{float(f'{value:.3g}'):,g} {self.unit}" for value in (self.ours, self.theirs)),
            f"{self.ratio:.3g}× {'the cost' if self.at_most else 'as fast'}",
        ]


@contextmanager
def threads(count: int) -> Iterator[None]:
    """For our kernels, here and in child processes. BLAS has one."""
    with mock.patch.dict(os.environ, CTMC_THREADS=str(count), OPENBLAS_NUM_THREADS="1"), threadpool_limits(1):
        yield


def print_rows(benchmarks: Sequence[Callable[[], Iterator[Row]]], wanted: Sequence[str]) -> None:
    """Run those `wanted`, or else all, and print their table. Each has one thread, unless it asks for more."""
    rows = []
    with threads(1):
        for benchmark in benchmarks:
            if benchmark.__name__ in wanted or not wanted:
                for row in benchmark():
                    rows.append(row.cells())
                    print(*rows[-1], row.verdict, sep="; ", file=sys.stderr, flush=True)
    print(to_markdown(Table("", ["Work", "Against", "Ours", "Theirs", "Ratio"], rows)))


def peak_megabytes() -> float:
    """Of this process. `ru_maxrss` would include its parent's, from before the fork."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
