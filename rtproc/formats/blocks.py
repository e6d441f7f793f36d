"""Little-endian byte fields: layout tables for slower messages, and a kernel for observations."""

import math
import struct
from typing import Any

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, dtype_of


class Block:
    """A run of fields, each `name:code` or `name:code*scale` with a code of module `struct`.

    `:N` is N spare bytes, and the scale `pi` turns semicircles to radians.
    """

    def __init__(self, table: str) -> None:
        self._fields: list[tuple[str, float]] = []
        codes = "<"
        for word in table.split():
            name, _, rest = word.partition(":")
            code, _, scale = rest.partition("*")
            codes += code if name else f"{code}x"
            if name:
                self._fields.append((name, math.pi if scale == "pi" else float(scale or 1)))
        self._struct = struct.Struct(codes)
        self.size = self._struct.size

    def unpack(self, data: bytes, offset: int = 0) -> dict[str, float]:
        """Raises ValueError if the data is too short, or holds an infinity or NaN."""
        if len(data) < offset + self.size:
            raise ValueError("the message is too short")
        values = self._struct.unpack_from(data, offset)
        fields = {
            name: value if scale == 1 else value * scale
            for (name, scale), value in zip(self._fields, values, strict=True)
        }
        if not all(map(math.isfinite, fields.values())):
            raise ValueError("a field is not a number")
        return fields


def read_text(field: bytes) -> str:
    """A text that ends at its first zero byte, with only what is printable in ASCII or UTF-8."""
    text = field.partition(b"\0")[0].decode(errors="ignore")
    return "".join(filter(str.isprintable, text)).strip()


@kernel
def read_little(data: Array, start: int, size: int) -> int:
    """An unsigned integer of up to 7 bytes. The caller has checked that they lie in the data."""
    value = 0
    for index in range(size):
        value |= int(data[start + index]) << 8 * index
    return value


@kernel
def signed(value: int, width: int) -> int:
    """The lowest `width` bits, read as two's complement."""
    value &= (1 << width) - 1
    return value - (value >> (width - 1) << width)


def packed_dtype(row: type[Row]) -> np.dtype[Any]:
    """The rows as a receiver sends them: little-endian, and without padding."""
    aligned = dtype_of(row)
    fields = [(name, aligned[name].newbyteorder("<")) for name in aligned.names or ()]
    return np.dtype((np.record, fields))
