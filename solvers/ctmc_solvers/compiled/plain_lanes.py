"""The functions of `lanes` in plain NumPy, so that the kernels also run with NUMBA_DISABLE_JIT=1.

Unlike the compiled ones, they check bounds.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ctmc_solvers.core.types import Array

__all__ = [
    "align_stack", "fma", "lane", "larger", "load", "load_at", "load_next", "magnitude", "prefetch", "shuffle",
    "splat", "splat_at", "store", "total",
]  # fmt: skip
LANES = 8


def _floats(array: Array, first: int, count: int) -> Array:
    if not (array.flags.c_contiguous and 0 <= first <= array.size - count):
        raise IndexError(f"floats {first} to {first + count} are not in a contiguous array of {array.size}")
    return array.reshape(-1)[first : first + count]


def align_stack() -> None:
    """Python has no such stack."""


def load(array: Array, index: int) -> Array:
    return _floats(array, LANES * index, LANES).copy()


def load_at(array: Array, index: int) -> Array:
    return _floats(array, int(index), LANES).copy()


def load_next(array: Array, index: int) -> Array:
    return _floats(array, LANES * index + 1, LANES).copy()


def store(array: Array, index: int, value: Array) -> None:
    _floats(array, LANES * index, LANES)[:] = value


def prefetch(array: Array, index: int) -> None:
    """Python has no use for it."""


def splat(value: float) -> Array:
    return np.full(LANES, value, dtype=float)


def splat_at(array: Array, index: int) -> Array:
    return splat(_floats(array, index, 1)[0])


def lane(value: Array, index: int) -> float:
    return value[index]


def fma(x: Array, y: Array, z: Array) -> Array:
    return x * y + z


def magnitude(x: Array) -> Array:
    return np.abs(x)


def larger(x: Array, y: Array) -> Array:
    return np.maximum(x, y)


def total(x: Array) -> float:
    return x.sum()


def shuffle(picks: Sequence[int]) -> Callable[[Array, Array], Array]:
    return lambda x, y: np.append(x, y)[list(picks)]
