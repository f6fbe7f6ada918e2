"""The values that a rule sees in place of a state's variables. Both kinds count as Python does, not as NumPy does:
whole numbers never wrap round, and truth values add as 0 and 1. As in NumPy, `~` of a truth value is "not".

`PerState` holds many states, and allows only what acts on each of them apart.
`One` holds one state, and allows anything.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from ctmc_solvers.core.types import Array

Operand: TypeAlias = Any  # whatever a user's rule hands to NumPy, or gets from it

_SAFE = 2.0**62  # a result that floats put below it fits 64 bits, whatever their rounding
_KEEP_TRUTH = {np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.multiply, np.minimum, np.maximum}
# Operations that can leave 64 bits, each with the size of its result in floats.
_GROWING: dict[np.ufunc, Callable[..., Array]] = {
    **{ufunc: ufunc for ufunc in (np.add, np.subtract, np.multiply, np.square, np.power)},
    np.left_shift: lambda a, b: a * 2**b,
    np.lcm: np.multiply,
}
_DIVIDING = {np.floor_divide, np.remainder, np.fmod}
_ON_LONG_INTEGERS = {
    *_GROWING, *_KEEP_TRUTH, np.floor_divide, np.remainder, np.true_divide, np.right_shift, np.negative, np.absolute,
    np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal,
}  # fmt: skip
_STATEWISE = {np.where, np.clip, np.select, np.round, np.zeros_like, np.ones_like, np.full_like, np.choose}
_STATEWISE_IN = {np.isin: 0, np.interp: 0, np.take: 1}  # only in this argument


class NotStatewise(Exception):
    """The rule did something to `PerState` that might mix one state with another."""


def _narrowed(values: Array) -> Array:
    """Python's numbers as NumPy's, if they fit."""
    if values.dtype != object:
        return values
    if not all(isinstance(value, int) for value in values.flat):
        return values.astype(float)
    return values.astype(np.int64) if np.max(np.abs(values), initial=0) < _SAFE else values


def _widened(values: Array) -> Array:
    if values.dtype == np.uint64:
        return _narrowed(values.astype(object))
    return values.astype(np.int64, copy=False) if values.dtype.kind in "biu" else values


def compute(ufunc: np.ufunc, *operands: Operand) -> Operand:
    """`ufunc` of the operands, as Python's numbers would give it."""
    arrays = [np.asarray(operand) for operand in operands]
    if ufunc in _KEEP_TRUTH and all(array.dtype == bool for array in arrays):
        return ufunc(*arrays)
    arrays = [_widened(array) for array in arrays]
    kinds = {array.dtype.kind for array in arrays}
    # Kind O is Python's integers, which have no limit.
    if not kinds <= {"i", "O"}:
        in_floats = "O" in kinds
    elif ufunc in _DIVIDING:
        in_floats = not arrays[1].all()  # NumPy would divide by zero, and get zero
    elif ufunc is np.power or ufunc is np.reciprocal:
        in_floats = ufunc is np.reciprocal or bool((arrays[1] < 0).any())
    else:
        in_floats = False
    if in_floats or "O" in kinds and ufunc not in _ON_LONG_INTEGERS:
        return ufunc(*(array.astype(float) for array in arrays))
    if kinds == {"i"} and ufunc in _GROWING:  # try it in floats, to see whether it would wrap round
        size = np.abs(_GROWING[ufunc](*(array.astype(float) for array in arrays)))
        if not size.max(initial=0) < _SAFE:
            arrays = [array.astype(object) for array in arrays]
    result = ufunc(*arrays)
    return _narrowed(result) if isinstance(result, np.ndarray) else result


def _bare(item: Operand) -> Operand:
    if isinstance(item, list | tuple):
        return [_bare(part) for part in item]
    return item.values if isinstance(item, PerState) else item


def _plain_operand(item: Operand) -> Operand:
    """An array of `PerState`, as NumPy makes from a list of them, has an axis that is not over the states."""
    if isinstance(item, list | tuple) or isinstance(item, np.ndarray) and item.dtype == object:
        raise NotStatewise
    return _bare(item)


class PerState(NDArrayOperatorsMixin):
    """A number for each of many states. It is no array, so `np.sum([a, b])` takes it as one number, and is a + b."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Operand, out: Operand = (), **options: Operand
    ) -> Operand:
        in_place = len(out) == 1 and out[0] is self  # as for a number, `a += b` makes a new one
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options or out and not in_place:
            raise NotStatewise
        return self._apply(ufunc, *inputs)

    def _apply(self, ufunc: np.ufunc, *inputs: Operand) -> "PerState":
        return PerState(compute(ufunc, *map(_plain_operand, inputs)))

    def __array_function__(
        self, function: Callable[..., Array], _: Iterable[type], arguments: Operand, options: Operand
    ) -> "PerState":
        if function in _STATEWISE_IN:
            tables = [item for k, item in enumerate(arguments) if k != _STATEWISE_IN[function]]
            allowed = not options and all(np.asarray(table).dtype != object for table in tables)
        else:
            allowed = function in _STATEWISE and (function is not np.where or len(arguments) == 3)
        if not allowed:
            raise NotStatewise
        return PerState(function(*_bare(arguments), **{name: _bare(item) for name, item in options.items()}))

    def astype(self, kind: DTypeLike) -> "PerState":
        return PerState(self.values.astype(kind))

    def __bool__(self) -> NoReturn:
        raise NotStatewise

    def __int__(self) -> NoReturn:
        raise NotStatewise

    def __repr__(self) -> NoReturn:
        raise NotStatewise


class One(np.ndarray):
    """A number for one state: an array of length one, which also serves as a Python number."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: Operand) -> Operand:
        in_place = options.keys() == {"out"} and options["out"][0] is self
        if method == "__call__" and (in_place or not options):
            return _as_one(compute(ufunc, *inputs))
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return _as_one(getattr(ufunc, method)(*map(np.asarray, inputs), **options))

    def __array_function__(
        self, function: Callable[..., Array], types: Iterable[type], arguments: Operand, options: Operand
    ) -> Operand:
        return _as_one(super().__array_function__(function, types, arguments, options))

    def __index__(self) -> int:
        if not isinstance(value := self.item(), int) or isinstance(value, bool):
            raise TypeError(f"{value!r} is no index")
        return value

    def __int__(self) -> int:
        return int(self.item())

    def __float__(self) -> float:
        return float(self.item())

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self.item())

    def __round__(self, digits: int | None = None) -> Operand:
        return round(self.item(), digits)

    def __trunc__(self) -> int:
        return int(self.item())

    def __floor__(self) -> int:
        return math.floor(self.item())

    def __ceil__(self) -> int:
        return math.ceil(self.item())

    def __format__(self, form: str) -> str:
        return format(self.item(), form)

    def __repr__(self) -> str:
        return repr(self.item() if self.size == 1 else self.tolist())

    __str__ = __repr__


def _as_one(result: Operand) -> Operand:
    return np.asarray(result).view(One) if isinstance(result, np.ndarray | np.generic) else result
