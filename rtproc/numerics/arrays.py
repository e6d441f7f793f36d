"""Array types shared by Python code and kernels."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]
Vector: TypeAlias = tuple[float, float, float]
Axes: TypeAlias = tuple[Vector, Vector, Vector]
"""East, north and up, as Earth-fixed unit vectors."""

_BYTE = np.dtype(np.uint8)


def constant(values: Any, dtype: Any = np.float64) -> Array:
    """A read-only table, which kernels compile in."""
    table = np.array(values, dtype)
    table.flags.writeable = False
    return table


def byte_view(data: bytes | bytearray) -> Array:
    """Bytes as the one array type that parsing kernels are compiled for."""
    return np.ndarray(len(data), _BYTE, data)
