"""The checks of the receiver makers' own protocols, over `data[start:end]`."""

from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel


def _crc16_of_byte(byte: int) -> int:
    remainder = byte << 8
    for _ in range(8):
        remainder = remainder << 1 ^ (0x11021 if remainder & 0x8000 else 0)
    return remainder


def _crc32_of_byte(byte: int) -> int:
    remainder = byte
    for _ in range(8):
        remainder = remainder >> 1 ^ (0xEDB88320 if remainder & 1 else 0)
    return remainder


_CRC16 = constant([_crc16_of_byte(byte) for byte in range(256)], "i8")
_CRC32 = constant([_crc32_of_byte(byte) for byte in range(256)], "i8")


@kernel
def ubx_checksum(data: Array, start: int, end: int) -> tuple[int, int]:
    first = second = 0
    for index in range(start, end):
        first += int(data[index])
        second += first
    return first & 0xFF, second & 0xFF


@kernel
def sbf_crc(data: Array, start: int, end: int) -> int:
    remainder = 0
    for index in range(start, end):
        remainder = (remainder << 8 & 0xFFFF) ^ _CRC16[remainder >> 8 ^ int(data[index])]
    return remainder


@kernel
def novatel_crc(data: Array, start: int, end: int) -> int:
    """It is zero over data followed by its own check."""
    remainder = 0
    for index in range(start, end):
        remainder = remainder >> 8 ^ _CRC32[(remainder ^ int(data[index])) & 0xFF]
    return remainder


@kernel
def greis_checksum(data: Array, start: int, end: int) -> int:
    checksum = 0
    for index in range(start, end):
        checksum ^= int(data[index])
        checksum = (checksum << 2 | checksum >> 6) & 0xFF
    return checksum
