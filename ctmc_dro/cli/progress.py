"""Progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ctmc_dro.cli.output import say
from ctmc_dro.cli.ranks import rank
from ctmc_solvers.kit.core import Countdown, Tick, duration, in_lines

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_LONG, _LONG_INSIDE = 2.0, 30.0  # seconds from which a forecast is printed: of a command, and of one of its parts
_BAR_AFTER = 1.0  # seconds


class LiveProgress:
    """Shows work that lasts: its forecast, then the revised time left, on a bar or in a line every half minute."""

    def __init__(self) -> None:
        self.bar: Progress | None = None
        self.depth = 0

    def _add(self, label: str) -> "TaskID":
        from rich.console import Console  # here for start-up time
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn  # here for start-up time

        if self.bar is None:
            columns = (
                "{task.description}",
                BarColumn(),
                TaskProgressColumn(),
                TimeElapsedColumn(),
                "{task.fields[left]}",
            )
            self.bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self.bar.start()
        return self.bar.add_task(label, total=1.0, left="")

    @contextmanager
    def __call__(self, label: str, forecast: float | None) -> Iterator[Tick]:
        if forecast and forecast > (_LONG_INSIDE if self.depth else _LONG):
            say(f"{label}: forecast {duration(forecast)}")
        on_terminal = sys.stderr.isatty() and not rank()
        self.depth += 1
        try:
            with self._on_bar(label, forecast) if on_terminal else in_lines(say, label, forecast) as tick:
                yield tick
        finally:
            self.depth -= 1
            if self.bar and not self.depth:
                self.bar.stop()
                self.bar = None

    @contextmanager
    def _on_bar(self, label: str, forecast: float | None) -> Iterator[Tick]:
        began, countdown = time.monotonic(), Countdown(forecast)
        row: TaskID | None = None

        def tick(fraction: float) -> None:
            nonlocal row
            now = time.monotonic()
            seconds = countdown.left(fraction, now)
            if now > began + _BAR_AFTER:
                row = self._add(label) if row is None else row
                left = "" if seconds is None else f"about {duration(seconds)} left"
                assert self.bar is not None
                self.bar.update(row, completed=countdown.fraction, left=left)

        try:
            yield tick
        finally:
            if self.bar and row is not None:
                self.bar.remove_task(row)
