"""Big-endian bit fields: kernels for observations, and layout tables for slower messages."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from rtproc.numerics.arrays import Array, byte_view, constant
from rtproc.numerics.jit import kernel


@kernel
def read_unsigned(data: Array, position: int, width: int) -> int:
    """Up to 55 bits. The caller has checked that they lie within the data."""
    end = position + width
    value = 0
    for index in range(position >> 3, (end + 7) >> 3):
        value = (value << 8) | int(data[index])
    return (value >> (-end & 7)) & ((1 << width) - 1)


@kernel
def read_signed(data: Array, position: int, width: int) -> int:
    value = read_unsigned(data, position, width)
    return value - ((value >> (width - 1)) << width)


@kernel
def read_run(data: Array, position: int, width: int, values: Array) -> int:
    """Fill `values` with unsigned fields of up to 25 bits, and return the position after them."""
    for index in range(len(values)):
        first = max(min(position >> 3, len(data) - 4), 0)  # The data has four bytes at least.
        word = 0
        for place in range(4):
            word = word << 8 | int(data[first + place])
        position += width
        values[index] = word >> (8 * first + 32 - position) & (1 << width) - 1
    return position


@kernel
def write_bits(data: Array, position: int, width: int, value: int) -> int:
    """Write up to 55 bits into zeroed data, and return the position after them."""
    end = position + width
    value = (value & ((1 << width) - 1)) << (-end & 7)
    for index in range((end - 1) >> 3, (position >> 3) - 1, -1):
        data[index] |= value & 0xFF
        value >>= 8
    return end


def _crc24q_of_byte(byte: int) -> int:
    remainder = byte << 16
    for _ in range(8):
        remainder <<= 1
        if remainder & 0x1000000:
            remainder ^= 0x1864CFB
    return remainder


def _crc24q_tables() -> Array:
    """Of a byte, of that byte followed by a zero, and of that byte followed by two."""
    tables = [[_crc24q_of_byte(byte) for byte in range(256)]]
    for _ in range(2):
        tables.append([(each << 8 & 0xFFFFFF) ^ tables[0][each >> 16] for each in tables[-1]])
    return constant(tables, "i8")


_CRC24Q = _crc24q_tables()


@kernel
def crc24q(data: Array, start: int, end: int) -> int:
    """The check of RTCM, SBAS and Galileo. It is zero over data followed by its own check."""
    remainder, data = 0, data[start:end]
    for group in range(len(data) // 3):  # Three look-ups that need not wait for each other.
        remainder = (
            _CRC24Q[2, (remainder >> 16 ^ int(data[3 * group])) & 255]
            ^ _CRC24Q[1, (remainder >> 8 ^ int(data[3 * group + 1])) & 255]
            ^ _CRC24Q[0, (remainder ^ int(data[3 * group + 2])) & 255]
        )
    for byte in data[len(data) // 3 * 3 :]:
        remainder = (remainder << 8 & 0xFFFFFF) ^ _CRC24Q[0, (remainder >> 16 ^ int(byte)) & 255]
    return int(remainder)


def crc24q_of_bits(value: int, width: int) -> int:
    length = (width + 7) // 8
    return crc24q(byte_view(value.to_bytes(length)), 0, length)


class Field(NamedTuple):
    """One field of a message. A nameless field is spare."""

    name: str
    bits: int
    sign: Literal["unsigned", "signed", "magnitude"] = "unsigned"
    scale: float = 1


class Layout:
    """A run of fields, shared by a message's decoder and its encoder."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self.fields = tuple(fields)
        self.bits = sum(field.bits for field in self.fields)

    def unpack(self, value: int, width: int | None = None) -> dict[str, float]:
        """Read the layout from the top of a `width`-bit integer."""
        remaining = self.bits if width is None else width
        if remaining < self.bits:
            raise ValueError("the message is too short")
        values = {}
        for name, bits, sign, scale in self.fields:
            remaining -= bits
            if name:
                raw = (value >> remaining) & ((1 << bits) - 1)
                if sign != "unsigned" and raw >> (bits - 1):
                    raw = raw - (1 << bits) if sign == "signed" else (1 << (bits - 1)) - raw
                values[name] = raw * scale
        return values

    def pack(self, values: Mapping[str, float]) -> int:
        """The layout as an integer. Absent fields are zero; counters and angles wrap."""
        packed = 0
        for name, bits, sign, scale in self.fields:
            raw = round(values.get(name, 0) / scale)
            if sign == "magnitude" and raw < 0:
                raw = (1 << (bits - 1)) - raw
            packed = (packed << bits) | (raw & ((1 << bits) - 1))
        return packed

    def unpack_bytes(self, data: bytes) -> dict[str, float]:
        return self.unpack(int.from_bytes(data), 8 * len(data))

    def pack_bytes(self, values: Mapping[str, float]) -> bytes:
        return (self.pack(values) << (-self.bits % 8)).to_bytes((self.bits + 7) // 8)
