"""Array types shared by Python code and kernels."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Row: TypeAlias = Any
"""One element of a structured array; its fields read as attributes."""
Vector: TypeAlias = tuple[float, float, float]

_BYTE = np.dtype(np.uint8)


def row_type(**fields: Any) -> np.dtype[Any]:
    """A structured dtype whose rows have attributes, inside kernels and outside."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


def zeroed(count: int, rows: np.dtype[Any]) -> Array:
    """As `np.zeros`, which would visit every field of the rows first."""
    return np.ndarray(count, rows, bytearray(count * rows.itemsize))


def constant(values: Any, dtype: Any = np.float64) -> Array:
    """A read-only table, which kernels compile in."""
    table = np.array(values, dtype)
    table.flags.writeable = False
    return table


def byte_view(data: bytes | bytearray) -> Array:
    """Bytes as the one array type that parsing kernels are compiled for."""
    return np.ndarray(len(data), _BYTE, data)
