"""Several floats as one value inside kernels, and how an operation on them is declared.

LLVM vectorises neither libm's exp nor loops as short as ours, so the kernels say it outright.
It lowers these operations for whatever CPU it finds: AVX-512, AVX2, SSE2 and NEON alike.
Vectors take `+ - * /`.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"tickhawk.vector({dtype}, {lanes})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


ARRAY, ANY = "array", "any"
"""Of an argument: a C-contiguous array, which comes as the pointer to its data; or as it is."""


def operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *values)` into a function that kernels can call.

    `result` is a type, or a plain function that gives one from the first argument's.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            unpacked = [
                context.make_array(kind)(context, builder, value).data if wanted is ARRAY else value
                for wanted, kind, value in zip(arguments, signature.args, values, strict=True)
            ]
            value = emit(builder, *unpacked)
            return context.get_dummy_value() if result is types.none else value

        @wraps(emit)  # numba reads the number of arguments off the signature.
        def typed(context: Any, *given: Any) -> Any:
            pairs = list(zip(arguments, given, strict=True))
            if any(wanted is ARRAY and kind.layout != "C" for wanted, kind in pairs):
                return None
            gives = result if isinstance(result, types.Type) else result(given[0])
            taken = (kind if isinstance(wanted, str) else wanted for wanted, kind in pairs)
            return gives(*taken), generate

        return intrinsic(typed)

    return decorate


def constant(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def address(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def pick(builder: Any, vector: Any, lanes: Any) -> Any:
    """A vector of those lanes, in that order."""
    places = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, places)


def spread(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    return pick(builder, builder.insert_element(empty, value, ir.IntType(32)(0)), [0] * lanes)


def suffix(kind: Any) -> str:
    """How the names of LLVM's own functions spell a type."""
    if isinstance(kind, ir.VectorType):
        return f"v{kind.count}{kind.element.intrinsic_name}"
    return str(kind.intrinsic_name)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda a, b: a if isinstance(a, Vector) and a == b else None)
    lower_builtin(symbol, Vector, Vector)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)
