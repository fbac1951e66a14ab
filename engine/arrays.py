"""The arrays that the engine passes around."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tickhawk.engine.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Reals: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.int64]
Codes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]


class OwnsArrays:
    """For a frozen result: it keeps read-only copies of its arrays, even through a pickle."""

    __slots__: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in self.__slots__:
            value = getattr(self, name)
            if isinstance(value, np.ndarray) and (value.flags.writeable or value.base is not None):
                value = value.copy()
                value.setflags(write=False)
                object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(getattr(self, name) for name in self.__slots__)


def as_floats(name: str, values: object) -> Floats:
    """A copy of a user's numbers, of any shape."""
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} is not numbers in lists of equal lengths") from None


def fields_of(records: Any) -> dict[str, Any]:
    """An array for each field of a record array, by its name."""
    return {name: records[name].copy() for name in records.dtype.names}


def fill_fields(records: Any, saved: Mapping[str, Any]) -> None:
    """Take what `fields_of` gave."""
    for name in records.dtype.names:
        records[name] = np.reshape(saved[name], records[name].shape)
