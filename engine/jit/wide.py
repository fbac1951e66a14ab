"""Vectors as long as the CPU's registers, of singles or doubles as the array given holds.

So one kernel serves both precisions. Indices are as in `simd`, whose arithmetic these take.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features

from tickhawk.engine.jit import helper
from tickhawk.engine.jit.vectors import (
    ANY,
    ARRAY,
    Vector,
    address,
    constant,
    operation,
    spread,
    suffix,
)

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
BYTES = 64 if "+avx512f" in _FEATURES else 32


def _vector(array: Any) -> Vector:
    return Vector(array.dtype, 8 * BYTES // array.dtype.bitwidth)


def _kind(data: Any) -> Any:
    element = data.type.pointee
    return ir.VectorType(element, BYTES // (4 if element == ir.FloatType() else 8))


@operation(types.int64, ARRAY)
def lanes(builder: Any, like: Any) -> Any:
    """A constant, as the compiler sees it."""
    return ir.IntType(64)(_kind(like).count)


@operation(_vector, ARRAY, types.float64)
def splat(builder: Any, like: Any, value: Any) -> Any:
    """The value in every lane."""
    kind = _kind(like)
    return spread(builder, builder.fptrunc(value, kind.element), kind.count)


@operation(_vector, ARRAY, types.int64)
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(address(builder, data, index, _kind(data)), align=4)


@operation(_vector, ARRAY, types.int64)
def broadcast(builder: Any, data: Any, index: Any) -> Any:
    """One value of the array, in every lane."""
    return spread(builder, builder.load(builder.gep(data, [index])), _kind(data).count)


@operation(_vector, ARRAY, types.int64, ARRAY, types.int64)
def gather(builder: Any, data: Any, origin: Any, places: Any, index: Any) -> Any:
    """The values that lie past `origin` by the successive int32 `places` from `index` on."""
    kind, first = _kind(data), builder.gep(data, [origin])
    offsets = address(builder, places, index, ir.VectorType(ir.IntType(32), kind.count))
    # llvmlite builds only single pointers, so this one is widened afterwards.
    indices, pointers = [builder.load(offsets, align=4)], builder.gep(first, [origin])
    pointers.indices, pointers.type = indices, ir.VectorType(first.type, kind.count)
    every = constant(ir.VectorType(ir.IntType(1), kind.count), 1)
    given = [pointers, ir.IntType(32)(4), every, ir.Constant(kind, ir.Undefined)]
    signature = ir.FunctionType(kind, [value.type for value in given])
    name = f"llvm.masked.gather.{suffix(kind)}.v{kind.count}p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), given)


@operation(types.none, ARRAY, types.int64, ANY)
def add_to(builder: Any, data: Any, index: Any, value: Any) -> None:
    """Add a vector to an array of its precision, or of doubles."""
    kind = ir.VectorType(data.type.pointee, value.type.count)
    place = address(builder, data, index, kind)
    total = builder.fadd(builder.load(place, align=4), builder.fpext(value, kind))
    builder.store(total, place, align=4)


@helper
def empty(size: int, like: Any) -> Any:
    """A flat array that is aligned, so that no whole vector of it lies across two cache lines."""
    room = np.empty(size + lanes(like), like.dtype)
    return room[-np.int64(room.ctypes.data) % BYTES // like.itemsize :]
