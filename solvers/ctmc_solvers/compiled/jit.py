"""Numba compilation with the settings that every kernel shares."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _compiled(function: Callable[Arguments, Returned], **options: bool) -> Callable[Arguments, Returned]:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def kernel(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Compile `function`, releasing the GIL, and cache it where a cache folder is writable.

    Kernels run in ordinary Python threads. Numba's own threading layers are left alone, because one is not safe
    under fork and another is not safe under a caller's threads.
    """
    return _compiled(function)


def lean_kernel(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """One that allocates nothing. It counts no references to its arrays, which in small helpers outweighs the work."""
    return _compiled(function, _nrt=False)


def inlined(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A helper for kernels, which is compiled as part of each caller."""
    return numba.njit(inline="always")(function)
