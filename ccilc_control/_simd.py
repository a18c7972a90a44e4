"""A vector of eight floats for numba kernels.

Loops over a few dozen numbers are too short for the compiler to vectorise unless their length is
known when it compiles. With explicit vectors, one compiled kernel serves models of every size.
LLVM maps them to whatever registers the processor has.

Kernels can use ``+ - * /`` between vectors and floats, and the functions below. numba's cache does
not see changes to this file: delete the ``__pycache__`` folders after editing it.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ._checks import Array

LANES = 8

_FLOAT = ir.DoubleType()
_VECTOR = ir.VectorType(_FLOAT, LANES)


def padded(size: int) -> int:
    """The smallest whole number of vectors that holds `size` floats, in floats."""
    return max(-(-size // LANES), 1) * LANES


def aligned(*shape: int, fill: float | None = 0.0) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    buffer = np.empty(size + LANES)
    start = -buffer.ctypes.data % (8 * LANES) // 8
    array = buffer[start : start + size].reshape(shape)
    if fill is not None:
        array[...] = fill
    return array


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * LANES)


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments as vectors, with scalars repeated in every lane."""
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind != _vector:
            value = _repeat(builder, context.cast(builder, value, kind, types.float64))
        vectors.append(value)
    return vectors


def _mark_short(builder: Any) -> None:
    # It emits no code, but LLVM will not split a loop that holds a convergent call.
    nothing = builder.module.declare_intrinsic(
        "llvm.sideeffect", (), ir.FunctionType(ir.VoidType(), [])
    )
    builder.call(nothing, [], attrs=("convergent",))


@intrinsic
def short_loop(_: Any) -> Any:
    """Keep the compiler from unrolling the loops around this call, unless their length is known.

    For a few passes, the set-up of an unrolled loop costs more than the loop. `load` implies this.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _mark_short(builder)
        return context.get_dummy_value()

    return types.none(), emit


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    tupled = isinstance(index_type, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, arguments[1]) if tupled else [arguments[1]]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight floats from ``array[index]`` on. The bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _mark_short(builder)
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, index), emit


@intrinsic
def spread(_: Any, array: Any, index: Any) -> Any:
    """``array[index]`` in every lane. The bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _mark_short(builder)
        address = _address(context, builder, signature, arguments)
        return _repeat(builder, builder.load(builder.bitcast(address, _FLOAT.as_pointer())))

    return _vector(array, index), emit


@intrinsic
def is_set(_: Any, array: Any, index: Any) -> Any:
    """Whether ``array[index]`` is not ±0, tested without the floating-point units."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, integer = _address(context, builder, signature, arguments), ir.IntType(64)
        bits = builder.load(builder.bitcast(address, integer.as_pointer()))
        return builder.icmp_unsigned("!=", builder.shl(bits, integer(1)), integer(0))

    return types.boolean(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight floats from ``array[index]`` on. The bounds are not checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, index, vector), emit


def _emitter(operation: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(builder, *_vectors(context, builder, signature, arguments))

    return emit


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A float in every lane."""
    return _vector(scalar), _emitter(lambda builder, vector: vector)


@intrinsic
def swap_pairs(_: Any, vector: Any) -> Any:
    """Exchange lanes 0 and 1, 2 and 3, and so on."""
    order = [lane ^ 1 for lane in range(LANES)]
    return _vector(vector), _emitter(lambda builder, v: _shuffle(builder, v, order))


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def reduce(builder: Any, v: Any) -> Any:
        for half in (4, 2, 1):
            v = combine(builder, v, _shuffle(builder, v, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(v, ir.IntType(32)(0))

    return _emitter(reduce)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(vector), _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def least(_: Any, vector: Any) -> Any:
    """The smallest lane."""
    return types.float64(vector), _reduction(_smaller)


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def call(builder: Any, v: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [v])

    return _vector(vector), _emitter(call)


@intrinsic
def if_below(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, ``then if a < b else otherwise``."""

    def select(builder: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _vector(a, b, then, otherwise), _emitter(select)


@intrinsic
def clip_unit(_: Any, vector: Any) -> Any:
    """Each lane clipped to [0, 1]. NaN gives 0."""

    def clip(builder: Any, v: Any) -> Any:
        zero, one = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)
        return _smaller(builder, builder.select(builder.fcmp_ordered(">", v, zero), v, zero), one)

    return _vector(vector), _emitter(clip)


@intrinsic
def below(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether lane i of `a` is less than that of `b`."""

    def compare(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", left, right), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), _emitter(compare)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The number of the lowest bit that is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def type_operator(_: Any) -> Any:
        return lambda a, b: _vector if _vector in (a, b) else None

    emit = _emitter(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]))
    for pair in [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]:
        lower_builtin(function, *pair)(emit)


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)
