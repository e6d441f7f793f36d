"""Finds RTCM, UBX and NMEA frames in one byte stream, by content and checksum."""

import numpy as np

from rtproc.formats.bits import crc24q
from rtproc.numerics.arrays import Array, byte_view, row_type
from rtproc.numerics.jit import kernel

RTCM, UBX, NMEA = 0xD3, 0xB5, ord("$")
"""Each protocol goes by its first byte."""
MAXIMUM_UBX_PAYLOAD = 8192
MAXIMUM_NMEA_LENGTH = 256

_SHORTEST_FRAME = 6
_NOT_A_FRAME, _INCOMPLETE, _DAMAGED, _GOOD = range(4)
_SCAN = row_type(expected="i8", damaged_frames="i8", skipped_bytes="i8")


class Framer:
    """After a bad checksum it rescans from the next byte, so damage costs only its own frame."""

    def __init__(self) -> None:
        self._pending = b""
        self._scan = np.zeros(1, _SCAN)
        self._scan["expected"] = -1

    def counts(self) -> tuple[int, int]:
        """Damaged frames, and bytes outside good frames."""
        return self._scan.item(0)[1:]

    @property
    def inside_frame(self) -> bool:
        """Whether a frame has begun where one was due, and has not ended."""
        return bool(self._pending) and self._scan[0].expected == 0

    def feed(self, data: bytes, *, last: bool = False) -> list[bytes]:
        """The frames completed by `data`. With `last`, no more bytes are awaited."""
        data = self._pending + data
        spans = np.empty((len(data) // _SHORTEST_FRAME + 1, 2), np.int64)
        count, consumed = _find_frames(byte_view(data), last, self._scan, spans)
        self._pending = data[consumed:]
        return [data[start:end] for start, end in spans[:count].tolist()]


@kernel
def _find_frames(data: Array, last: bool, scans: Array, spans: Array) -> tuple[int, int]:
    scan = scans[0]
    count = start = 0
    while start < len(data):
        verdict, end = _NOT_A_FRAME, start
        if data[start] == RTCM:
            verdict, end = _check_rtcm(data, start)
        elif data[start] == UBX:
            verdict, end = _check_ubx(data, start)
        elif data[start] == NMEA:
            verdict, end = _check_nmea(data, start)
        if verdict == _GOOD:
            spans[count, 0], spans[count, 1] = start, end
            count += 1
            start = scan.expected = end
            continue
        if verdict == _INCOMPLETE and not last:
            break
        if data[start] == 13 or data[start] == 10:
            scan.expected += start == scan.expected
        else:
            scan.skipped_bytes += 1
            # Only a failure where a frame was due counts: foreign data is full of false starts.
            if verdict == _DAMAGED and start == scan.expected:
                scan.damaged_frames += 1
                scan.expected = end
        start += 1
    scan.expected = max(scan.expected - start, -1)
    return count, start


@kernel
def _check_rtcm(data: Array, start: int) -> tuple[int, int]:
    if start + 3 > len(data):
        return _INCOMPLETE, start
    if data[start + 1] > 3:
        return _DAMAGED, start
    end = start + 6 + 256 * int(data[start + 1]) + int(data[start + 2])
    if end > len(data):
        return _INCOMPLETE, start
    return (_GOOD if crc24q(data, start, end) == 0 else _DAMAGED), end


@kernel
def ubx_checksum(data: Array, start: int, end: int) -> tuple[int, int]:
    first = second = 0
    for index in range(start, end):
        first += int(data[index])
        second += first
    return first & 0xFF, second & 0xFF


@kernel
def _check_ubx(data: Array, start: int) -> tuple[int, int]:
    if start + 6 > len(data):
        return _INCOMPLETE, start
    length = int(data[start + 4]) + 256 * int(data[start + 5])
    if data[start + 1] != 0x62 or length > MAXIMUM_UBX_PAYLOAD:
        return _DAMAGED, start
    end = start + 8 + length
    if end > len(data):
        return _INCOMPLETE, start
    first, second = ubx_checksum(data, start + 2, end - 2)
    return (_GOOD if first == data[end - 2] and second == data[end - 1] else _DAMAGED), end


@kernel
def _hexadecimal_digit(character: int) -> int:
    if 48 <= character <= 57:
        return character - 48
    return (character | 32) - 87 if 97 <= (character | 32) <= 102 else -256


@kernel
def _check_nmea(data: Array, start: int) -> tuple[int, int]:
    checksum = 0
    for index in range(start + 1, start + MAXIMUM_NMEA_LENGTH):
        if index + 3 > len(data):
            return _INCOMPLETE, start
        character = int(data[index])
        in_address = index <= start + 4
        if in_address and not 48 <= character <= 90:
            return _NOT_A_FRAME, start
        if character == 42:
            stated = 16 * _hexadecimal_digit(int(data[index + 1]))
            stated += _hexadecimal_digit(int(data[index + 2]))
            return (_GOOD if stated == checksum else _DAMAGED), index + 3
        if character < 32 or character > 126:
            break
        checksum ^= character
    return _DAMAGED, start
