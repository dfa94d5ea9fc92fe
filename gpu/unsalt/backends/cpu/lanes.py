"""A Numba type for 16 float32 side by side, which LLVM maps to whatever vectors the CPU has.

Code that is written for one pixel then runs on 16, with no loop for the compiler to recognise.
"""

# mypy: allow-untyped-decorators

import math
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from unsalt.backends.arrays import features
from unsalt.backends.arrays.judging import LIMIT

WIDTH, BYTES = 16, 64  # floats in a vector, and bytes
SPACIOUS = "+avx512f" in get_host_cpu_features()  # whether the registers hold 32 vectors, or 8

_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_CODES, _WORDS = ir.VectorType(ir.IntType(8), BYTES), ir.VectorType(ir.IntType(64), WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    pass


LANES, TESTS, WHOLES = _Vector("lanes"), _Vector("tests"), _Vector("wholes")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        held = {TESTS: ir.VectorType(ir.IntType(1), WIDTH), WHOLES: _INTEGERS}.get(kind, _FLOATS)
        super().__init__(manager, kind, held)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A number stands for itself in every lane."""
    if isinstance(kind, _Vector):
        return value
    return _splat(builder, context.cast(builder, value, kind, types.float32), _FLOATS)


def _splat(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _define(function: Any, emit: Callable[..., Any], arity: int, result: Any = LANES) -> None:
    """Make `function` emit these instructions when an argument is a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, kinds = cgutils.unpack_tuple(builder, arguments[0]), signature.args[0]
        return emit(
            builder, *(_widen(context, builder, *pair) for pair in zip(values, kinds, strict=True))
        )

    apply = intrinsic(lambda _, operands: (result(operands), generate))
    forms = {
        1: lambda a: apply((a,)),
        2: lambda a, b: apply((a, b)),
        3: lambda a, b, c: apply((a, b, c)),
    }

    @overload(function, strict=False, jit_options={"forceinline": True, "_nrt": False})
    def choose(*kinds: Any) -> Any:
        return forms[arity] if any(isinstance(kind, _Vector) for kind in kinds) else None


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
        declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(declared, values)

    return emit


def _octaves(builder: Any, row: Any, unit: Any) -> Any:
    bits = builder.sub(builder.bitcast(row, _INTEGERS), _INTEGERS([0x3F800000] * WIDTH))
    return builder.fmul(
        builder.sitofp(bits, _FLOATS), builder.fmul(unit, _FLOATS([2.0**-23] * WIDTH))
    )


def least(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def most(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


_define(operator.add, ir.IRBuilder.fadd, 2)
_define(operator.sub, ir.IRBuilder.fsub, 2)
_define(operator.mul, ir.IRBuilder.fmul, 2)
_define(operator.truediv, ir.IRBuilder.fdiv, 2)
_define(operator.lt, lambda b, x, y: b.fcmp_ordered("<", x, y), 2, TESTS)
_define(operator.gt, lambda b, x, y: b.fcmp_ordered(">", x, y), 2, TESTS)
_define(abs, _builtin("fabs"), 1)
_define(np.sqrt, _builtin("sqrt"), 1)
_define(features.rint, _builtin("rint"), 1)
_define(features.octaves, _octaves, 2)
_define(features.where, ir.IRBuilder.select, 3)
# Adding -0.0 changes no number, so LLVM turns `sum + only(...)` into one masked addition.
_define(features.only, lambda b, test, row: b.select(test, row, _FLOATS([-0.0] * WIDTH)), 2)
_define(features.least, least, 2)
_define(features.most, most, 2)


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32, margin: int = 0) -> np.ndarray:
    """An empty array that starts `margin` items before a vector's boundary."""
    size, item = math.prod(shape), np.dtype(dtype).itemsize
    room = np.empty(size + BYTES // item, dtype)
    first = (-room.ctypes.data // item - margin) % (BYTES // item)
    return room[first : first + size].reshape(shape)


@intrinsic
def rows(_: Any, array: Any) -> Any:
    """View an aligned (row, lane) array as a sequence of vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, _FLOATS.as_pointer())

    return types.CPointer(LANES)(array), generate


@intrinsic
def load(_: Any, row: Any, at: Any) -> Any:
    """The floats or bytes from `row[at]` on. They must be adjacent, but need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        items = builder.load(_address(context, builder, row, *arguments), align=1)
        if row.dtype == types.float32:
            return items
        return builder.sitofp(builder.zext(items, _INTEGERS), _FLOATS)

    return LANES(row, types.intp), generate


@intrinsic
def store(_: Any, row: Any, at: Any, floats: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, row, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.none(row, types.intp, LANES), generate


def _address(context: Any, builder: Any, kind: Any, row: Any, at: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, row).data, [at])
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    return builder.bitcast(first, vector.as_pointer())


@intrinsic
def word(_: Any, array: Any, at: Any) -> Any:
    """The eight bytes from `array[at]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        first = builder.bitcast(builder.gep(data, [arguments[1]]), _WORDS.element.as_pointer())
        return builder.load(first, align=1)

    return types.uint64(array, types.intp), generate


@intrinsic
def unpacked(_: Any, array: Any, words: Any, at: Any, scaling: Any) -> Any:
    """The items of `array` at one byte of 16 words. With `(gain, bias)`, as `read` gives them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(words)(context, builder, arguments[1]).data
        first = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[2]])
        item, each = context.get_value_type(array.dtype), 64 // array.dtype.bitwidth
        if whole := isinstance(array.dtype, types.Integer):  # x86 picks halves quickest
            item, each = _INTEGERS.element, 2
        held = builder.load(
            builder.bitcast(first, ir.VectorType(item, each * WIDTH).as_pointer()), align=1
        )
        raw = builder.shuffle_vector(held, held, _INTEGERS([*range(0, each * WIDTH, each)]))
        if whole:
            spare = _INTEGERS([32 - array.dtype.bitwidth] * WIDTH)
            raw = builder.shl(raw, spare) if sys.byteorder == "little" else raw
            raw = (builder.ashr if array.dtype.signed else builder.lshr)(raw, spare)
            raw = builder.sitofp(raw, _FLOATS)
        if scaling == types.none:
            return raw
        gain, bias = (
            _splat(builder, n, raw.type) for n in cgutils.unpack_tuple(builder, arguments[3])
        )
        scaled = builder.fptrunc(builder.fsub(builder.fmul(raw, gain), bias), _FLOATS)
        scaled = least(
            builder, most(builder, scaled, _FLOATS([-LIMIT] * WIDTH)), _FLOATS([LIMIT] * WIDTH)
        )
        if whole:
            return scaled
        finite = builder.fcmp_ordered("==", builder.fsub(raw, raw), raw.type(None))
        return builder.select(finite, scaled, _FLOATS(None))

    return LANES(array, words, types.uint64, scaling), generate


@intrinsic
def is_blank(_: Any, row: Any) -> Any:
    """Whether no bit is set in any lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests = builder.icmp_unsigned("!=", builder.bitcast(*arguments, _INTEGERS), _INTEGERS(None))
        bits = builder.bitcast(tests, ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(LANES), generate


@intrinsic
def paired(_: Any, low: Any, high: Any) -> Any:
    """Two rows of small whole numbers as the 16-bit halves of one. Only `dot` can read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (builder.fptosi(row, _INTEGERS) for row in arguments)
        halves = (
            builder.and_(first, _INTEGERS([0xFFFF] * WIDTH)),
            builder.shl(second, _INTEGERS([16] * WIDTH)),
        )
        return builder.bitcast(builder.or_(*halves), _FLOATS)

    return LANES(LANES, LANES), generate


@intrinsic
def start(_: Any, number: Any) -> Any:
    """A sum for `dot` to add to."""
    return WHOLES(types.int32), lambda context, builder, _, given: _splat(
        builder, given[0], _INTEGERS
    )


@intrinsic
def dot(_: Any, total: Any, pairs: Any, weights: Any) -> Any:
    """Add the products of two paired rows and two paired weights: one instruction on x86."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves, wide = (ir.VectorType(ir.IntType(bits), 2 * WIDTH) for bits in (16, 32))
        factors = arguments[1], _splat(builder, arguments[2], _INTEGERS)
        products = builder.mul(
            *(builder.sext(builder.bitcast(each, halves), wide) for each in factors)
        )
        even, odd = (
            builder.shuffle_vector(products, products, _INTEGERS([*range(k, 2 * WIDTH, 2)]))
            for k in (0, 1)
        )
        return builder.add(arguments[0], builder.add(even, odd))

    return WHOLES(WHOLES, LANES, types.int32), generate


@intrinsic
def finish(_: Any, total: Any) -> Any:
    return LANES(WHOLES), lambda context, builder, _, given: builder.sitofp(*given, _FLOATS)


@intrinsic
def within(_: Any, codes: Any, at: Any, low: Any, span: Any) -> Any:
    """For each of the 64 bytes from `codes[at]` on, a bit: is it at most `span` above `low`?"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(codes)(context, builder, arguments[0]).data
        first = builder.bitcast(builder.gep(data, [arguments[1]]), _CODES.as_pointer())
        least, most = (_splat(builder, value, _CODES) for value in arguments[2:])
        tests = builder.icmp_unsigned("<=", builder.sub(builder.load(first, align=1), least), most)
        return builder.bitcast(tests, ir.IntType(BYTES))

    return types.uint64(codes, types.intp, types.uint8, types.uint8), generate


@intrinsic
def ones(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, given: builder.ctpop(*given)


@intrinsic
def lowest(_: Any, bits: Any) -> Any:
    """The index of the lowest bit that is set, or 64."""
    defined = ir.IntType(1)(0)
    return types.int64(types.uint64), lambda context, builder, _, given: builder.cttz(
        *given, defined
    )
