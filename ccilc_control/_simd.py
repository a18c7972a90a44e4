"""A vector of eight floats for numba kernels.

Loops over a few dozen numbers are too short for the compiler to vectorise unless their length is
known when it compiles. With explicit vectors, one compiled kernel serves models of every size.
LLVM maps them to whatever registers the processor has.

Kernels can use ``+ - * /`` between vectors and floats, and the functions below. The body of each
function is what runs with NUMBA_DISABLE_JIT=1, and its decorator says what the compiler emits.
Compiled, none of them checks bounds, or counts a negative index from the end.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from ._checks import Array

LANES = 8

_FLOAT, _INTEGER = ir.DoubleType(), ir.IntType(64)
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


class _Uncompiled(np.ndarray):  # type: ignore[type-arg]
    """A vector is a value, so ``+=`` must not change the other names that it has."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _emits(result: Any, emit: Callable[..., Any]) -> Callable[..., Callable[..., Any]]:
    """Let kernels call a function, for which `emit` writes the instructions."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        type_callable(function)(lambda _: functools.wraps(function)(lambda *_: result))
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _on_vectors(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Emit an operation on vectors. A scalar argument is repeated in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if kind != _vector:
                value = _repeat(builder, context.cast(builder, value, kind, types.float64))
            vectors.append(value)
        return operation(builder, *vectors)

    return emit


def _on_memory(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Emit an operation on the address of ``array[index]``, the first two arguments."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array_type, index_type = signature.args[:2]
        array = context.make_array(array_type)(context, builder, arguments[0])
        tupled = isinstance(index_type, types.BaseTuple)
        index = cgutils.unpack_tuple(builder, arguments[1]) if tupled else [arguments[1]]
        address = cgutils.get_item_pointer(context, builder, array_type, array, index)
        _mark_short(builder)
        value = operation(builder, address, *arguments[2:])
        return context.get_dummy_value() if signature.return_type == types.none else value

    return emit


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), LANES)(order))


def _exchange(builder: Any, v: Any, distance: int) -> Any:
    return _shuffle(builder, v, v, [lane ^ distance for lane in range(LANES)])


def _repeat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), scalar, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _whole(builder: Any, address: Any) -> Any:
    return builder.bitcast(address, _VECTOR.as_pointer())


def _if_below(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _mark_short(builder: Any) -> Any:
    # It emits no code, but LLVM will not split a loop that holds a convergent call.
    nothing = builder.module.declare_intrinsic(
        "llvm.sideeffect", (), ir.FunctionType(ir.VoidType(), [])
    )
    return builder.call(nothing, [], attrs=("convergent",))


def _lanes_from(array: Array, index: Any) -> Array:
    start = int(np.ravel_multi_index(np.atleast_1d(index), array.shape))
    return array.reshape(-1)[start : start + LANES].reshape(LANES)


@_emits(types.none, lambda context, builder, *_: _mark_short(builder) and context.get_dummy_value())
def short_loop() -> None:
    """Keep the compiler from unrolling the loops around this call, unless their length is known.

    For a few passes, the set-up of an unrolled loop costs more than the loop. The functions that
    take an array imply this.
    """


@_emits(_vector, _on_vectors(lambda builder, v: v))
def splat(scalar: Any) -> Any:
    """A float in every lane."""
    return np.full(LANES, scalar, dtype=float).view(_Uncompiled)


@_emits(_vector, lambda *_: _VECTOR([float(lane) for lane in range(LANES)]))
def lane_numbers() -> Any:
    """The vector 0, 1, 2 and so on."""
    return splat(np.arange(LANES))


@_emits(_vector, _on_memory(lambda builder, at: builder.load(_whole(builder, at), align=8)))
def load(array: Array, index: Any) -> Any:
    """The eight floats from ``array[index]`` on."""
    return splat(_lanes_from(array, index))


@_emits(types.none, _on_memory(lambda builder, at, v: builder.store(v, _whole(builder, at), 8)))
def store(array: Array, index: Any, vector: Any) -> None:
    """Write eight floats from ``array[index]`` on."""
    _lanes_from(array, index)[:] = vector


@_emits(_vector, _on_memory(lambda builder, at: _repeat(builder, builder.load(at))))
def spread(array: Array, index: Any) -> Any:
    """``array[index]`` in every lane."""
    return splat(array[index])


@_emits(types.float64, _on_memory(lambda builder, at: builder.load(at)))
def get(array: Array, index: Any) -> Any:
    """``array[index]``. Plain indexing tests for a negative index, which slows a short loop."""
    return array[index]


@_emits(types.int64, _on_memory(lambda builder, at: builder.load(at)))
def get_index(array: Any, index: Any) -> Any:
    """`get` for an array of integers."""
    return array[index]


def _prefetch(builder: Any, at: Any) -> Any:
    address, flag = builder.bitcast(at, cgutils.voidptr_t), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    return builder.call(function, [address, flag(0), flag(3), flag(1)])  # read, keep, data


@_emits(types.none, _on_memory(_prefetch))
def prefetch(array: Array, index: Any) -> None:
    """Start to bring ``array[index]`` into the cache. Any index is safe."""


@_emits(types.none, _on_memory(lambda builder, at, value: builder.store(value, at)))
def put(array: Any, index: Any, value: Any) -> None:
    """``array[index] = value``, for a value of the array's type."""
    array[index] = value


@_emits(_vector, _on_vectors(lambda builder, v: _exchange(builder, v, 1)))
def swap_pairs(vector: Any) -> Any:
    """Exchange lanes 0 and 1, 2 and 3, and so on."""
    return vector[np.arange(LANES) ^ 1]


def _reduction(combine: Callable[..., Any]) -> Callable[..., Any]:
    def reduce(builder: Any, v: Any) -> Any:
        for distance in (4, 2, 1):
            v = combine(builder, v, _exchange(builder, v, distance))
        return builder.extract_element(v, ir.IntType(32)(0))

    return _on_vectors(reduce)


@_emits(types.float64, _reduction(lambda builder, a, b: builder.fadd(a, b)))
def total(vector: Any) -> Any:
    """The sum of the lanes."""
    return np.asarray(vector).sum()


@_emits(types.float64, _reduction(lambda builder, a, b: _if_below(builder, a, b, a, b)))
def least(vector: Any) -> Any:
    """The smallest lane."""
    return np.asarray(vector).min()


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def fold(first: Any, second: Any, distance: int) -> Any:
        own = [lane + LANES * bool(lane & distance) for lane in range(LANES)]
        parts = (_shuffle(builder, first, second, [i ^ by for i in own]) for by in (0, distance))
        return builder.fadd(*parts)

    halves = fold(fold(a, b, 1), fold(c, d, 1), 2)
    return builder.fadd(halves, _exchange(builder, halves, 4))


@_emits(_vector, _on_vectors(_totals))
def totals(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The `total` of four vectors in lanes 0 to 3, and again in lanes 4 to 7."""
    return splat([total(a), total(b), total(c), total(d)] * 2)


def _root(builder: Any, v: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [v])


@_emits(_vector, _on_vectors(_root))
def root(vector: Any) -> Any:
    """The square root of each lane."""
    return np.sqrt(vector)


@_emits(_vector, _on_vectors(_if_below))
def if_below(a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, ``then if a < b else otherwise``."""
    return splat(np.where(a < b, then, otherwise))


@_emits(_vector, _on_vectors(lambda builder, a, b: _if_below(builder, b, a, a, b)))
def larger(a: Any, b: Any) -> Any:
    """The larger of two in each lane. NaN gives `b`."""
    return if_below(b, a, a, b)


@_emits(_vector, _on_vectors(lambda builder, a, b: _if_below(builder, a, b, a, b)))
def smaller(a: Any, b: Any) -> Any:
    """The smaller of two in each lane. NaN gives `b`."""
    return if_below(a, b, a, b)


def _below(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(bits, _INTEGER)


@_emits(types.int64, _on_vectors(_below))
def below(a: Any, b: Any) -> Any:
    """An integer whose bit i says whether lane i of `a` is less than that of `b`."""
    return int(np.packbits(splat(a) < b, bitorder="little")[0])


@_emits(types.int64, lambda _, builder, __, bits: builder.cttz(bits[0], ir.IntType(1)(1)))
def lowest_bit(bits: int) -> int:
    """The number of the lowest bit that is set."""
    return int(bits & -bits).bit_length() - 1


# A number, or a tuple of that length. numba compiles a kernel again for each length.
Size = int | tuple[int, ...]


def _number(_: Any, __: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    return _INTEGER(len(kind)) if isinstance(kind, types.BaseTuple) else arguments[0]


@_emits(types.int64, _number)
def number(size: Size) -> int:
    """The number that a size stands for."""
    return len(size) if isinstance(size, tuple) else size


def _define(function: Any, instruction: str) -> None:
    @type_callable(function)
    def type_operator(_: Any) -> Any:
        return lambda a, b: _vector if _vector in (a, b) else None

    emit = _on_vectors(lambda builder, *v: getattr(builder, instruction)(*v, flags=["contract"]))
    for pair in [(_vector, _vector), (_vector, types.float64), (types.float64, _vector)]:
        lower_builtin(function, *pair)(emit)


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)
