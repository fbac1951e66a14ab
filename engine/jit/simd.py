"""Vectors of four doubles, and the arithmetic of all vectors.

Indices are flat offsets into C-contiguous arrays, and are not checked.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot
from tickhawk.engine.jit.vectors import (
    ANY,
    ARRAY,
    Vector,
    address,
    constant,
    operation,
    pick,
    spread,
    suffix,
)

LANES = 4

TINY, SINGLE_TINY = 1e-100, 1e-18
"""Added to decaying sums, which would otherwise reach the slow subnormal numbers."""

_SERIES = (
    1.0,
    1.0,
    0.499999999999551,
    0.16666666666662397,
    0.04166666678629808,
    0.008333333344283425,
    0.001388883910006111,
    0.0001984122450180186,
    2.4867877834928955e-05,
    2.761760237343678e-06,
)
"""eʳ for |r| ≤ ln 2 / 2: Chebyshev's interpolant of (eʳ − 1 − r) / r², after two exact terms.
Those make the error vanish near 0, where a slow decay multiplies a million factors together."""

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_vector = Vector(types.float64, LANES)


@brief_kernel
def padded(decays: Floats) -> Floats:
    """Fill the last vector with repeats, which get no weight."""
    lanes = np.empty((len(decays) + LANES - 1) & -LANES)
    for k in range(len(lanes)):
        lanes[k] = decays[min(k, len(decays) - 1)]
    return lanes


def _same(kind: Any) -> Any:
    return kind


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.{suffix(a.type)}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [a, b, c])


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


fma = operation(_same, ANY, ANY, ANY)(_fma)
"""a · b + c."""
muladd = operation(*[types.float64] * 4)(_fma)
"""a · b + c, for plain floats."""
maximum = operation(_same, ANY, ANY)(_maximum)


@operation(_vector, *[types.float64] * LANES)
def pack(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    result = ir.Constant(_DOUBLES, ir.Undefined)
    for index, value in enumerate((a, b, c, d)):
        result = builder.insert_element(result, value, ir.IntType(32)(index))
    return result


@operation(_vector, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """The value in every lane."""
    return spread(builder, value, LANES)


@operation(_vector, ARRAY, types.int64)
def load(builder: Any, data: Any, index: Any) -> Any:
    """Four values of a float64 array."""
    return builder.load(address(builder, data, index, _DOUBLES), align=8)


@operation(_vector, ARRAY, types.int64)
def broadcast(builder: Any, data: Any, index: Any) -> Any:
    """One value of a float64 array, in every lane."""
    return spread(builder, builder.load(builder.gep(data, [index])), LANES)


@operation(types.none, ARRAY, types.int64, ANY)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    """Write a vector to an array of its precision."""
    builder.store(value, address(builder, data, index, value.type), align=4)


@operation(types.float64, _vector, types.int64)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """One of the four values."""
    return builder.extract_element(vector, index)


@operation(lambda vector: vector.dtype, ANY)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes."""
    while half := vector.type.count // 2:
        halves = (pick(builder, vector, range(first, first + half)) for first in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, ir.IntType(32)(0))


@operation(_same, ANY)
def exp(builder: Any, x: Any) -> Any:
    """eˣ for x ≤ 0, and never under about `TINY`. In doubles it is right to 1e-13, relative."""
    kind, single = x.type, x.type.element == ir.FloatType()
    bits, digits, terms = (32, 23, _SERIES[:8]) if single else (64, 52, _SERIES)
    x = _maximum(builder, x, constant(kind, math.log(SINGLE_TINY if single else TINY)))
    # Adding 1.5 · 2^digits rounds x / ln 2 to an integer n, which then stands in the low bits.
    magic = constant(kind, 1.5 * 2**digits)
    shifted = _fma(builder, x, constant(kind, 1 / math.log(2)), magic)
    rest = _fma(builder, builder.fsub(shifted, magic), constant(kind, -math.log(2)), x)
    # Even and odd terms are summed apart: two short chains keep the pipeline fuller than one.
    square = builder.fmul(rest, rest)
    even, odd = constant(kind, terms[-2]), constant(kind, terms[-1])
    for k in range(len(terms) - 4, -1, -2):
        even = _fma(builder, even, square, constant(kind, terms[k]))
        odd = _fma(builder, odd, square, constant(kind, terms[k + 1]))
    integers = ir.VectorType(ir.IntType(bits), kind.count)
    series = builder.bitcast(_fma(builder, odd, rest, even), integers)
    scale = builder.shl(builder.bitcast(shifted, integers), constant(integers, digits))
    return builder.bitcast(builder.add(series, scale), kind)


@operation(_vector, _vector)
def mantissa(builder: Any, x: Any) -> Any:
    """m in x = m · 2ⁿ with 1 ≤ m < 2, for positive x."""
    bits = builder.and_(builder.bitcast(x, _INTEGERS), constant(_INTEGERS, 2**52 - 1))
    return builder.bitcast(builder.or_(bits, constant(_INTEGERS, 1023 << 52)), _DOUBLES)


@operation(_vector, _vector)
def exponent(builder: Any, x: Any) -> Any:
    """n in x = m · 2ⁿ with 1 ≤ m < 2, for positive x."""
    bits = builder.lshr(builder.bitcast(x, _INTEGERS), constant(_INTEGERS, 52))
    shifted = builder.bitcast(builder.or_(bits, constant(_INTEGERS, 1075 << 52)), _DOUBLES)
    return builder.fsub(shifted, constant(_DOUBLES, 2.0**52 + 1023))


@hot
def sum_of(values: Floats, at: int, size: int) -> float:
    """The sum of `size` values, in whole vectors, from that offset on."""
    lanes = splat(0.0)
    for p in range(at, at + size, LANES):
        lanes += load(values, p)
    return float(total(lanes))


@hot
def dot(left: Floats, left_at: int, right: Floats, right_at: int, size: int) -> float:
    """The sum of `size` products, from those offsets on."""
    lanes = splat(0.0)
    for p in range(0, size & -LANES, LANES):
        lanes = fma(load(left, left_at + p), load(right, right_at + p), lanes)
    result: float = total(lanes)
    for p in range(size & -LANES, size):
        result += lane(broadcast(left, left_at + p) * broadcast(right, right_at + p), 0)
    return result
