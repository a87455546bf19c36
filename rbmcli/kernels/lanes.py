"""A 512-bit vector type for numba, which holds one number from each of 16 independent paths.

LLVM splits it to suit the processor. No operation is reassociated or fused unless written so, which keeps
the digits the same at every vector width.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rbmcli.arrays import Array
from rbmcli.kernels.jit import kernel

LANES = 16
_BYTES = 64

Lanes = Any
"""In annotations: a vector, which exists only inside compiled code."""

# Without reference counts a call costs nothing; in return these kernels cannot allocate.
lane_kernel = kernel(_nrt=False)
lane_function = kernel(_nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def aligned_zeros(*shape: int) -> Array:
    """float32 zeros of shape (*shape, LANES), with each vector on one cache line."""
    length = math.prod(shape) * _BYTES
    raw = np.zeros(length + _BYTES, np.uint8)
    start = -raw.ctypes.data % _BYTES
    return raw[start : start + length].view(np.float32).reshape(*shape, LANES)


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.count = LANES if element == types.boolean else 8 * _BYTES // element.bitwidth
        super().__init__(f"Vector({element})")

    @property
    def llvm(self) -> Any:
        if self.element == types.float32:
            return ir.VectorType(ir.FloatType(), self.count)
        return ir.VectorType(ir.IntType(getattr(self.element, "bitwidth", 1)), self.count)


FLOATS, INTS, MASK = map(Vector, (types.float32, types.int32, types.boolean))


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    undefined, first = ir.Constant(vector.llvm, ir.Undefined), ir.Constant(ir.IntType(32), 0)
    seeded = builder.insert_element(undefined, context.cast(builder, value, given, vector.element), first)
    return builder.shuffle_vector(
        seeded, undefined, ir.Constant(ir.VectorType(first.type, vector.count), None)
    )


def _first_vector(operands: Any) -> Vector | None:
    return next((operand for operand in operands if isinstance(operand, Vector)), None)


def _binary(functions: tuple[Any, ...], emit: Callable[..., Any], result: Vector | None = None) -> None:
    """Define an operator on two vectors, or on a vector and a number."""

    def typer(context: Any) -> Any:
        return lambda left, right: (vector := _first_vector((left, right))) and (result or vector)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _first_vector(signature.args)
        assert vector is not None
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, vector, *(_as_vector(context, builder, *pair, vector) for pair in pairs))

    for function in functions:
        type_callable(function)(typer)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *operands)(lower)


def _instruction(on_floats: str, on_integers: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, on_floats if vector == FLOATS else on_integers)(
        a, b
    )


_binary((operator.add, operator.iadd), _instruction("fadd", "add"))
_binary((operator.sub, operator.isub), _instruction("fsub", "sub"))
_binary((operator.mul, operator.imul), _instruction("fmul", "mul"))
_binary((operator.truediv,), _instruction("fdiv", "sdiv"))
_binary((operator.and_,), lambda builder, _, a, b: builder.and_(a, b))
_binary((operator.or_, operator.ior), lambda builder, _, a, b: builder.or_(a, b))
_binary((operator.xor, operator.ixor), lambda builder, _, a, b: builder.xor(a, b))
_binary((operator.lshift,), lambda builder, _, a, b: builder.shl(a, b))
_binary((operator.rshift,), lambda builder, v, a, b: (builder.ashr if v == INTS else builder.lshr)(a, b))
_binary((operator.lt,), lambda builder, _, a, b: builder.fcmp_ordered("<", a, b), MASK)
_binary((operator.gt,), lambda builder, _, a, b: builder.fcmp_ordered(">", a, b), MASK)


def _on_floats(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(FLOATS.llvm, [FLOATS.llvm] * len(operands))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v16f32"), operands
    )


def _float_operation(emit: Callable[..., Any], *given: Any) -> Any:
    """An intrinsic's signature and code, with every number among its operands spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, FLOATS) for pair in pairs))

    return FLOATS(*given), lower


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _float_operation(lambda builder, x: x, number)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded once on every processor that can."""
    return _float_operation(lambda builder, *xs: _on_floats(builder, "fmuladd", *xs), a, b, c)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _float_operation(lambda builder, x: _on_floats(builder, "sqrt", x), a)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _float_operation(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _float_operation(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y), a, b)


def _against_zero(builder: Any, comparison: str, x: Any) -> Any:
    """A float's bits have its sign as an integer, and LLVM gives only that form a single AVX2 instruction."""
    bits, zero = builder.bitcast(x, INTS.llvm), ir.Constant(INTS.llvm, None)
    return builder.bitcast(
        builder.select(builder.icmp_signed(comparison, bits, zero), bits, zero), FLOATS.llvm
    )


@intrinsic
def positive_part(_: Any, a: Any) -> Any:
    """`maximum(a, 0)`."""
    return _float_operation(lambda builder, x: _against_zero(builder, ">", x), a)


@intrinsic
def negative_part(_: Any, a: Any) -> Any:
    """`minimum(a, 0)`."""
    return _float_operation(lambda builder, x: _against_zero(builder, "<", x), a)


@intrinsic
def size(_: Any, a: Any) -> Any:
    return _float_operation(lambda builder, x: _on_floats(builder, "fabs", x), a)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """In each lane, `a` if the mask holds and otherwise `b`."""
    return _float_operation(lambda builder, *xs: builder.select(*xs), mask, a, b)


@intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

    return types.boolean(mask), lower


@intrinsic
def to_floats(_: Any, integers: Any) -> Any:
    return FLOATS(integers), lambda context, builder, signature, xs: builder.sitofp(xs[0], FLOATS.llvm)


@intrinsic
def bits_as_floats(_: Any, vector: Any) -> Any:
    """The same bits, read as floats."""
    return FLOATS(vector), lambda context, builder, signature, xs: builder.bitcast(xs[0], FLOATS.llvm)


@intrinsic
def bits_as_ints(_: Any, vector: Any) -> Any:
    """The same bits, read as integers."""
    return INTS(vector), lambda context, builder, signature, xs: builder.bitcast(xs[0], INTS.llvm)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    vector = Vector(array.dtype)
    data = context.make_array(array)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, vector.llvm.as_pointer()), [row], source_etype=vector.llvm)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array whose last axis is one vector long. Leading axes count as one."""
    vector = Vector(array.dtype)
    return vector(array, row), lambda *call: call[1].load(_row_pointer(*call), align=4, typ=vector.llvm)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Writes a vector, or one number to every lane, into a row of the array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _as_vector(context, builder, arguments[2], signature.args[2], Vector(array.dtype))
        builder.store(value, _row_pointer(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), lower


@intrinsic
def load_splat(_: Any, array: Any, index: Any) -> Any:
    """One float32 of a contiguous array in every lane, without the test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        return _as_vector(context, builder, builder.load(place), array.dtype, FLOATS)

    return FLOATS(array, index), lower
