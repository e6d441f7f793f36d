"""The parts of a checkpoint, as MessagePack holds them."""

from typing import Annotated

import msgspec
import numpy as np

from rtproc.numerics.arrays import Array

NumpyType = Annotated[str, msgspec.Meta(pattern=r"^[<>|][biuf][1248]$")]
"""Of a plain number, such as `<f8`."""


class Facts(msgspec.Struct, kw_only=True):
    time_ns: int
    hardware: dict[str, str]
    """The receiver and antenna, as far as they are known."""
    sources: list[str]
    smoothing: bool


class Column(msgspec.Struct, kw_only=True):
    numpy_type: NumpyType
    shape: tuple[int, ...]
    """Of one row's value."""
    data: bytes

    @classmethod
    def of(cls, values: Array) -> "Column":
        return cls(numpy_type=values.dtype.str, shape=values.shape[1:], data=values.tobytes())

    def values(self, count: int) -> Array:
        """Raises ValueError or TypeError if it does not hold that many rows of its type."""
        return np.frombuffer(self.data, self.numpy_type).reshape(count, *self.shape)


class NamedRows(msgspec.Struct, kw_only=True):
    keys: list[str]
    """A word for each axis of the table, as in `G05 1C`."""
    columns: dict[str, Column] = {}
    names: dict[str, list[str]] = {}
    """The columns that hold satellites or signals."""


class NamedFilter(msgspec.Struct, kw_only=True):
    names: list[str]
    values: Column
    covariance: Column
