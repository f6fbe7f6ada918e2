"""Progress of long work. With no listener it is logged, and work that will take over a minute says so in a warning."""

import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
Tick = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Tick]]
UNKNOWN = -1.0  # the fraction that a tick gives when it only shows that the work goes on
WARN_SECONDS = 60.0
_SETTLING_SECONDS = 10.0  # before which a measured pace is too rough to report
_LINE_SECONDS = 30.0  # between two lines of progress
_TRUSTED_FRACTION, _TRUSTED_SECONDS = 0.25, 30.0  # after either, the measured pace has replaced the forecast
_WAKE_SECONDS = 0.2  # a wait without a time limit does not see Ctrl-C on Windows
_UNITS = {"years": 365 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60}  # in seconds


def duration(seconds: float) -> str:
    """A rough duration in words."""
    for unit, size in _UNITS.items():
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.2g} s"


class Countdown:
    """The time that some work still needs: its forecast at first, and more and more its measured pace."""

    def __init__(self, forecast: float | None) -> None:
        self.forecast = forecast
        self.since: tuple[float, float] | None = None  # the time and fraction at which measuring began
        self.fraction = 0.0
        self.seconds = forecast  # left, at the last known fraction

    def left(self, fraction: float, now: float) -> float | None:
        """The seconds left when `fraction` is done at the time `now`, or None if nothing is known yet."""
        if fraction == UNKNOWN:
            return self.seconds
        if self.since is None or fraction < self.fraction / 2:  # the first tick comes after any compilation
            self.since = (now, fraction)  # and work may start again
        self.fraction = fraction
        elapsed = now - self.since[0]
        done = fraction - self.since[1]
        total = self.forecast
        if elapsed > 0 and done > 0:
            trust = min(max(done / _TRUSTED_FRACTION, elapsed / _TRUSTED_SECONDS), 1.0) if total else 1.0
            total = (elapsed / done) ** trust * (total or 1.0) ** (1 - trust)  # a weighted geometric mean
        self.seconds = None if total is None else total * max(1 - fraction, 0.0)
        return self.seconds


@dataclass
class _Work:
    label: str
    countdown: Countdown
    began: float
    due: float  # the time of the next line

    def status(self, now: float) -> str:
        if self.countdown.seconds is None:
            return f"{self.label}: {duration(now - self.began)} so far"
        return f"{self.label}: {self.countdown.fraction:.0%} done, about {duration(self.countdown.seconds)} left"


_reported: ContextVar[tuple[_Work, ...]] = ContextVar("reported", default=())


@contextmanager
def in_lines(write: Callable[[str], None], label: str, forecast: float | None) -> Iterator[Tick]:
    """Report every half minute on lasting work: the outermost whose end can be foreseen, or else the innermost."""
    began = time.monotonic()
    work = _Work(label, Countdown(forecast), began, began + _SETTLING_SECONDS)
    nested = (*_reported.get(), work)

    def tick(fraction: float) -> None:
        now = time.monotonic()
        work.countdown.left(fraction, now)
        if now > nested[0].due:
            nested[0].due = now + _LINE_SECONDS
            lasting = [each for each in nested if now - each.began > _SETTLING_SECONDS / 2]
            foreseen = [each for each in lasting if each.countdown.seconds is not None]
            write((foreseen or lasting[::-1])[0].status(now))

    token = _reported.set(nested)
    try:
        yield tick
    finally:
        _reported.reset(token)


@contextmanager
def _log_and_warn(label: str, forecast: float | None) -> Iterator[Tick]:
    countdown, began, warned = Countdown(forecast), time.monotonic(), False

    def announce(seconds: float) -> None:
        nonlocal warned
        if seconds > WARN_SECONDS and not warned:
            warned = True
            warnings.warn(f"{label} will take about {duration(seconds)}", RuntimeWarning, stacklevel=2)

    def tick(fraction: float) -> None:
        log(fraction)
        now = time.monotonic()
        left = countdown.left(fraction, now)
        if left and now - began > _SETTLING_SECONDS:
            announce(now - began + left)

    announce(forecast or 0.0)
    # Python shows a record of this level even where logging is not set up.
    with in_lines(logging.getLogger("ctmc_solvers").warning, label, forecast) as log:
        yield tick


_listener: ContextVar[Listener] = ContextVar("listener", default=_log_and_warn)
_innermost: ContextVar[Tick | None] = ContextVar("innermost", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of all work in this block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def task(label: str, forecast: float | None = None) -> Iterator[Tick]:
    """Open a piece of work; call the result with the fraction done. Give a forecast, in seconds, only if known."""
    with _listener.get()(label, forecast) as tick:
        token = _innermost.set(tick)
        try:
            yield tick
        finally:
            _innermost.reset(token)


def part_of(tick: Tick, before: float, size: float, total: float) -> Tick:
    """The tick for one part of some work: it has this `size`, and comes after parts of size `before`."""
    return lambda fraction: tick((before + fraction * size) / total)


def heartbeat() -> None:
    """Show that the innermost open work goes on."""
    if tick := _innermost.get():
        tick(UNKNOWN)


def interruptible(call: Callable[[], T]) -> T:
    """Run a long foreign call in a thread of its own, so that Ctrl-C still reaches the caller."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return finished(future)


def finished(future: Future[T]) -> T:
    """The result of work in another thread."""
    while wait([future], _WAKE_SECONDS).not_done:
        heartbeat()
    return future.result()
