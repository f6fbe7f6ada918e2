"""A kernel on several cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ctmc_solvers.core.options import cores


def in_parts(work: Callable[[int, int], None], size: int, threaded: bool) -> None:
    """Call `work` with the two ends of each part of range(size)."""
    if not threaded:
        return work(0, size)
    edges = [size * n // cores() for n in range(cores() + 1)]
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
