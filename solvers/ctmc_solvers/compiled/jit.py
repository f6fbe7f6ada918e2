"""Numba compilation with the settings that every kernel shares."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import ParamSpec, TypeVar

import numba
from numba.core.caching import FunctionCache

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
# The last two come of a cache that names a class which an upgrade has renamed or moved.
_UNREADABLE = (OSError, EOFError, pickle.UnpicklingError, AttributeError, ImportError)


class _OptionalCache(FunctionCache):
    """Numba's own cache raises where a disk is full or a file is cut short. A cache only ever saves time."""

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(*_UNREADABLE):
            return super().load_overload(signature, context)
        with suppress(OSError):
            self.flush()  # so that what is compiled next takes the place of the damaged file
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(*_UNREADABLE):
            super().save_overload(signature, compiled)


def _compiled(function: Callable[Arguments, Returned], **options: bool) -> Callable[Arguments, Returned]:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # no cache folder is writable
        compiled._cache = _OptionalCache(function)  # as `cache=True` sets Numba's own
    return compiled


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
