"""Eight floats as one value inside Numba kernels.

LLVM maps the type to whatever vector registers the processor has. The kernels' rows are too short for its automatic
vectoriser, whose alias checks and remainder loops would cost more than the work. Nothing here checks bounds, and
after editing this file the cached kernels (`__pycache__`) must be deleted.

Each intrinsic gets the types of its arguments, and returns its signature and a function that emits its LLVM code.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from ctmc_solvers.compiled import plain_lanes
from ctmc_solvers.core.types import Array

LANES = plain_lanes.LANES
_CACHE_LINE = 8 * LANES  # bytes
_FLOAT, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR, _MASK = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INDEX, LANES)

Values: TypeAlias = Sequence[ir.Value]
Emitter: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value]
Intrinsic: TypeAlias = tuple[Signature, Emitter]


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def zeros(*shape: int, fill: bool = True) -> Array:
    """Zeros of shape (*shape, LANES) that start on a cache line; or, without `fill`, any values."""
    size = LANES * math.prod(shape)
    buffer = (np.zeros if fill else np.empty)(size + LANES)
    skip = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    return buffer[skip : skip + size].reshape(*shape, LANES)


def _on_values(emit: Callable[..., ir.Value]) -> Emitter:
    """An emitter from `emit(builder, *arguments)`."""
    return lambda context, builder, signature, arguments: emit(builder, *arguments)


def _at_address(item: ir.Type, emit: Callable[..., ir.Value]) -> Emitter:
    """An emitter for the arguments (array, index, …), from `emit(builder, address of that item, …)`."""

    def emitter(context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Values) -> ir.Value:
        array, index, *rest = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        address = builder.gep(builder.bitcast(data, item.as_pointer()), [index])
        return emit(builder, address, *rest)

    return emitter


def _llvm(name: str) -> Emitter:
    """A call of one of LLVM's own functions of vectors."""

    def emit(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, arguments)

    return _on_values(emit)


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(_MASK, None))


def _load(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.load(address, align=8)


@intrinsic
def align_stack(_: object) -> Intrinsic:
    """Start the caller's stack frame on a cache line.

    With narrow registers some vectors live on the stack, and one that straddles two pages halves a kernel's speed.
    """

    def emit(builder: ir.IRBuilder) -> None:
        slot = cgutils.alloca_once(builder, _VECTOR)
        slot.align = _CACHE_LINE
        # Empty assembly that claims to read the slot, so that LLVM keeps it.
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)

    return types.none(), _on_values(emit)


@intrinsic
def load(_: object, array: types.Array, index: types.Integer) -> Intrinsic:
    """Vector number `index` of a contiguous array."""
    return _lanes(array, types.intp), _at_address(_VECTOR, _load)


@intrinsic
def load_next(_: object, array: types.Array, index: types.Integer) -> Intrinsic:
    """Like `load`, but starting one float later."""

    def emit(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
        floats = builder.bitcast(address, _FLOAT.as_pointer())
        later = builder.gep(floats, [ir.IntType(64)(1)])
        return _load(builder, builder.bitcast(later, _VECTOR.as_pointer()))

    return _lanes(array, types.intp), _at_address(_VECTOR, emit)


@intrinsic
def load_at(_: object, array: types.Array, index: types.Integer) -> Intrinsic:
    """The vector that starts at float number `index` of a contiguous array."""

    def emit(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
        return _load(builder, builder.bitcast(address, _VECTOR.as_pointer()))

    return _lanes(array, types.intp), _at_address(_FLOAT, emit)


@intrinsic
def store(_: object, array: types.Array, index: types.Integer, value: _Lanes) -> Intrinsic:
    """Write vector number `index` of a contiguous array."""

    def emit(builder: ir.IRBuilder, address: ir.Value, vector: ir.Value) -> None:
        builder.store(vector, address, align=8)

    return types.none(array, types.intp, _lanes), _at_address(_VECTOR, emit)


@intrinsic
def prefetch(_: object, array: types.Array, index: types.Integer) -> Intrinsic:
    """Begin to bring item number `index` of a contiguous array into the cache. Any index is harmless."""

    def emit(builder: ir.IRBuilder, address: ir.Value) -> None:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, byte), _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.none(array, types.intp), _at_address(ir.IntType(array.dtype.bitwidth), emit)


@intrinsic
def splat(_: object, value: types.Float) -> Intrinsic:
    """One float in every lane."""
    return _lanes(types.float64), _on_values(_splat)


@intrinsic
def splat_at(_: object, array: types.Array, index: types.Integer) -> Intrinsic:
    """Float number `index` of a contiguous array in every lane."""
    return _lanes(array, types.intp), _at_address(_FLOAT, lambda builder, at: _splat(builder, builder.load(at)))


@intrinsic
def lane(_: object, value: _Lanes, index: types.Integer) -> Intrinsic:
    """One float of a vector."""
    return types.float64(_lanes, types.intp), _on_values(ir.IRBuilder.extract_element)


@intrinsic
def fma(_: object, x: _Lanes, y: _Lanes, z: _Lanes) -> Intrinsic:
    """x · y + z"""
    return _lanes(_lanes, _lanes, _lanes), _llvm("fmuladd")


@intrinsic
def magnitude(_: object, x: _Lanes) -> Intrinsic:
    return _lanes(_lanes), _llvm("fabs")


@intrinsic
def larger(_: object, x: _Lanes, y: _Lanes) -> Intrinsic:
    """In each lane; or NaN, if either is."""

    def emit(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
        is_kept = builder.or_(builder.fcmp_ordered(">", first, second), builder.fcmp_unordered("!=", first, first))
        return builder.select(is_kept, first, second)

    return _lanes(_lanes, _lanes), _on_values(emit)


@intrinsic
def total(_: object, x: _Lanes) -> Intrinsic:
    """The sum of the lanes."""

    def emit(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        for distance in (4, 2, 1):  # a butterfly: each lane adds its partner at this distance
            partners = ir.Constant(_MASK, [k ^ distance for k in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_lanes), _on_values(emit)


def _binary(emit: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> Callable[[Array, Array], Array]:
    @intrinsic
    def function(_: object, x: _Lanes, y: _Lanes) -> Intrinsic:
        return _lanes(_lanes, _lanes), _on_values(emit)

    return function


def shuffle(picks: Sequence[int]) -> Callable[[Array, Array], Array]:
    """A function of two vectors that picks these of their sixteen lanes."""
    return _binary(lambda builder, x, y: builder.shuffle_vector(x, y, ir.Constant(_MASK, list(picks))))


def _arithmetic(symbol: object, instruction: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> None:
    function = _binary(instruction)
    overload(symbol)(lambda x, y: (lambda x, y: function(x, y)) if x == y == _lanes else None)


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)

if config.DISABLE_JIT:
    globals().update({name: getattr(plain_lanes, name) for name in plain_lanes.__all__})
