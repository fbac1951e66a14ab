"""Four doubles as one value inside kernels.

LLVM vectorises neither libm's exp nor loops as short as ours, so the kernels say it outright.
It lowers these operations for whatever CPU it finds: AVX2, SSE2 and NEON alike.
Vectors take `+ - * /`. Indices are flat offsets into C-contiguous arrays, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tickhawk.engine.arrays import Floats
from tickhawk.engine.jit import brief_kernel, hot

LANES = 4

TINY = 1e-100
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


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="tickhawk.vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_vector = _VectorType()


@brief_kernel
def padded(decays: Floats) -> Floats:
    """Fill the last vector with repeats, which get no weight."""
    lanes = np.empty((len(decays) + LANES - 1) & -LANES)
    for k in range(len(lanes)):
        lanes[k] = decays[min(k, len(decays) - 1)]
    return lanes


def _operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function that kernels can call.

    An argument declared as `None` is an array, and `emit` gets the pointer to its data.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [
                context.make_array(kind)(context, builder, value).data if wanted is None else value
                for wanted, kind, value in zip(arguments, signature.args, values, strict=True)
            ]
            value = emit(builder, *unpacked)
            return context.get_dummy_value() if result is types.none else value

        @wraps(emit)  # numba reads the number of arguments off the signature.
        def typed(context: Any, *given: Any) -> Any:
            pairs = list(zip(arguments, given, strict=True))
            if any(wanted is None and kind.layout != "C" for wanted, kind in pairs):
                return None
            return result(*(kind if wanted is None else wanted for wanted, kind in pairs)), generate

        return intrinsic(typed)

    return decorate


def _constant(value: float, kind: Any = _DOUBLES) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _address(builder: Any, data: Any, index: Any, kind: Any = _DOUBLES) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = "llvm.fmuladd." + ("v4f64" if a.type == _DOUBLES else "f64")
    signature = ir.FunctionType(a.type, [a.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, [a, b, c])


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _pack(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    result = ir.Constant(_DOUBLES, ir.Undefined)
    for index, value in enumerate((a, b, c, d)):
        result = builder.insert_element(result, value, ir.IntType(32)(index))
    return result


fma = _operation(_vector, _vector, _vector, _vector)(_fma)
"""a · b + c."""
muladd = _operation(*[types.float64] * 4)(_fma)
"""a · b + c, for plain floats."""
maximum = _operation(_vector, _vector, _vector)(_maximum)
pack = _operation(_vector, *[types.float64] * LANES)(_pack)


@_operation(_vector, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """The value in every lane."""
    return _pack(builder, *[value] * LANES)


@_operation(_vector, None, types.int64)
def load(builder: Any, data: Any, index: Any) -> Any:
    """Four values of a float64 array."""
    return builder.load(_address(builder, data, index), align=8)


@_operation(_vector, None, types.int64)
def broadcast(builder: Any, data: Any, index: Any) -> Any:
    """One value of a float64 array, in every lane."""
    return _pack(builder, *[builder.load(builder.gep(data, [index]))] * LANES)


@_operation(_vector, None, None, types.int64)
def gather(builder: Any, data: Any, places: Any, index: Any) -> Any:
    """The values of a float64 array at four successive `places`."""
    offsets = (builder.add(index, index.type(i)) for i in range(LANES))
    chosen = (builder.load(builder.gep(places, [offset])) for offset in offsets)
    return _pack(builder, *(builder.load(builder.gep(data, [place])) for place in chosen))


@_operation(types.none, None, types.int64, _vector)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    """Write four values to a float64 array."""
    builder.store(value, _address(builder, data, index), align=8)


@_operation(types.float64, _vector, types.int64)
def lane(builder: Any, vector: Any, index: Any) -> Any:
    """One of the four values."""
    return builder.extract_element(vector, index)


@_operation(types.float64, _vector)
def total(builder: Any, vector: Any) -> Any:
    """The sum of the four values."""
    a, b, c, d = (builder.extract_element(vector, ir.IntType(32)(i)) for i in range(LANES))
    return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


@_operation(_vector, _vector)
def exp(builder: Any, x: Any) -> Any:
    """eˣ for x ≤ 0, to 1e-13 relative, and never under about `TINY`."""
    x = _maximum(builder, x, _constant(math.log(TINY)))
    # Adding 1.5 · 2⁵² rounds x / ln 2 to an integer n, which then stands in the low bits.
    magic = _constant(1.5 * 2**52)
    shifted = _fma(builder, x, _constant(1 / math.log(2)), magic)
    rest = _fma(builder, builder.fsub(shifted, magic), _constant(-math.log(2)), x)
    # Even and odd terms are summed apart: two short chains keep the pipeline fuller than one.
    square = builder.fmul(rest, rest)
    even, odd = _constant(_SERIES[-2]), _constant(_SERIES[-1])
    for k in range(len(_SERIES) - 4, -1, -2):
        even = _fma(builder, even, square, _constant(_SERIES[k]))
        odd = _fma(builder, odd, square, _constant(_SERIES[k + 1]))
    series = _fma(builder, odd, rest, even)
    scale = builder.shl(builder.bitcast(shifted, _INTEGERS), _constant(52, _INTEGERS))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), scale), _DOUBLES)


@_operation(_vector, _vector)
def mantissa(builder: Any, x: Any) -> Any:
    """m in x = m · 2ⁿ with 1 ≤ m < 2, for positive x."""
    bits = builder.and_(builder.bitcast(x, _INTEGERS), _constant(2**52 - 1, _INTEGERS))
    return builder.bitcast(builder.or_(bits, _constant(1023 << 52, _INTEGERS)), _DOUBLES)


@_operation(_vector, _vector)
def exponent(builder: Any, x: Any) -> Any:
    """n in x = m · 2ⁿ with 1 ≤ m < 2, for positive x."""
    bits = builder.lshr(builder.bitcast(x, _INTEGERS), _constant(52, _INTEGERS))
    shifted = builder.bitcast(builder.or_(bits, _constant(1075 << 52, _INTEGERS)), _DOUBLES)
    return builder.fsub(shifted, _constant(2.0**52 + 1023))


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


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _vector if a == b == _vector else None)
    lower_builtin(symbol, _VectorType, _VectorType)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)
