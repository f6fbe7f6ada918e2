"""Progress of long work. With no listener, work that will take over a minute says so in a warning."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Tick = Callable[[float], None]
Listener = Callable[[str, float | None], AbstractContextManager[Tick]]
WARN_SECONDS = 60.0


def duration(seconds: float) -> str:
    """A rough duration in words."""
    for unit, size in (("years", 31_536_000), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.2g} s"


@contextmanager
def _warn_if_long(label: str, forecast: float | None) -> Iterator[Tick]:
    first: tuple[float, float] | None = None  # timing starts at the first tick, after any compilation
    warned = False

    def announce(seconds: float) -> None:
        nonlocal warned
        if seconds > WARN_SECONDS and not warned:
            warned = True
            warnings.warn(f"{label} will take about {duration(seconds)}", RuntimeWarning, stacklevel=2)

    def tick(fraction: float) -> None:
        nonlocal first
        if first is None or fraction <= first[1]:  # work may start again
            first = (time.monotonic(), fraction)
        elif (elapsed := time.monotonic() - first[0]) > 10:
            announce(elapsed / (fraction - first[1]))

    announce(forecast or 0.0)
    yield tick


_listener: ContextVar[Listener] = ContextVar("listener", default=_warn_if_long)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of all work in this block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def task(label: str, forecast: float | None = None) -> AbstractContextManager[Tick]:
    """Open a piece of work, forecast in seconds; call the result with the fraction done."""
    return _listener.get()(label, forecast)


def interruptible(call: Callable[[], T]) -> T:
    """Run a long foreign call in a thread of its own, so that Ctrl-C still reaches the caller."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result()
