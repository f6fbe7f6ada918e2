"""The ranges of the variables, and a state packed into a key."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from ctmc_solvers.core.checks import whole
from ctmc_solvers.core.exceptions import InputError
from ctmc_solvers.core.types import Array
from ctmc_solvers.rules.evaluator import describe

T = TypeVar("T")
WORD, SHIFT, MASK, LOW, HIGH = range(5)  # the columns of `Box.fields`
_LARGEST_VALUE = 2**53  # of a variable, so that floats hold its moves exactly
_WORD_BITS = 63
FURTHEST = 2**31 - 1  # that a variable with no upper end may rise; then two of them share a word
_BATCH_VALUES = 2**17  # of variables handled at a time: a megabyte, and far less than a second of work


def named(what: str, given: Mapping[str, T] | None, values: str) -> dict[str, T]:
    """`given`, which may be None, as a dict by names."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dict from names to {values}, not a {type(given).__name__}")
    return dict(given or {})


class Box:
    """All values of the variables. A key is a row of 64-bit words, and keys sort as their states do."""

    def __init__(self, variables: Mapping[str, tuple[int, int | None]]) -> None:
        self.variables = variables = named("variables", variables, "(least, most)")
        if not variables or any(np.array(ends, dtype=object).shape != (2,) for ends in variables.values()):
            raise InputError("variables must map each name to its (least, most) value")
        self.names = list(variables)
        self.unbounded = np.array([most is None or most == np.inf for _, most in variables.values()])
        fields = []
        word, free = 0, _WORD_BITS
        for (name, (least, most)), unbounded in zip(variables.items(), self.unbounded, strict=True):
            low = whole(f"the least {name}", least, -_LARGEST_VALUE, _LARGEST_VALUE)
            high = low + FURTHEST if unbounded else whole(f"the most {name}", most, low, _LARGEST_VALUE)
            bits = (high - low).bit_length()
            if bits > free:
                word, free = word + 1, _WORD_BITS
            free -= bits
            fields.append((word, free, 2**bits - 1, low, high))
        self.fields = np.array(fields, dtype=np.int64)
        self.words = word + 1
        self.low, self.high = self.fields[:, LOW], self.fields[:, HIGH]

    def keys(self, states: Array) -> Array:
        keys = np.zeros((len(states), self.words), dtype=np.int64)
        for k, (word, shift, _, low, _) in enumerate(self.fields):
            keys[:, word] |= (states[:, k] - low) << shift
        return keys

    def states(self, keys: Array) -> Array:
        states = np.take(keys, self.fields[:, WORD], axis=1)
        states >>= self.fields[:, SHIFT]
        states &= self.fields[:, MASK]
        states += self.low
        return states

    def start(self, given: Mapping[str, int] | None) -> Array:
        """The state with these values, and the least value of each variable left out."""
        values = named("start", given, "values")
        if unknown := values.keys() - self.names:
            raise InputError(f"start sets {min(unknown)}, which is not among the variables")
        ranges = zip(self.names, self.low.tolist(), self.high.tolist(), strict=True)
        return np.array([whole(f"start {name}", values.get(name, low), low, high) for name, low, high in ranges])

    def describe(self, state: Array) -> str:
        return describe(self.names, state)

    def batches(self, count: int) -> Iterator[slice]:
        size = max(_BATCH_VALUES // len(self.names), 1)
        return (slice(first, min(first + size, count)) for first in range(0, count, size))


def sortable(keys: Array) -> Array:
    """One item for each key, in the same order."""
    if keys.shape[1] == 1:
        return keys[:, 0]
    return np.ascontiguousarray(keys, dtype=">i8").view(f"S{8 * keys.shape[1]}")[:, 0]
