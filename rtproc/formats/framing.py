"""Finds the frames of all receiver protocols in one byte stream, by content and checksum."""

import numpy as np

from rtproc.formats.bits import crc24q
from rtproc.formats.checksums import greis_checksum, novatel_crc, sbf_crc, ubx_checksum
from rtproc.numerics.arrays import Array, byte_view, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, new_ref

RTCM, UBX, NOVATEL, NMEA = 0xD3, 0xB5, 0xAA, ord("$")
"""Each protocol goes by its first byte. That of GREIS is any from `0` to `~`."""
SBF = ord("@")
"""The second byte, since the first is NMEA's."""
MAXIMUM_UBX_PAYLOAD = 8192
MAXIMUM_NMEA_LENGTH = 256
MAXIMUM_SBF_LENGTH = 16_384
MAXIMUM_NOVATEL_PAYLOAD = 16_384

_SBF_NUMBERS = (4000, 6143)
# GREIS has no sync word and a checksum of 8 bits, so any text is full of false starts. It is
# looked for only within reach of a good frame, and the first must be an epoch's or a file's start.
_GREIS_OPENINGS = constant([list(b"~~005"), list(b"JP055")], "u1")
_GREIS_REACH = 16_384
_GREIS_LONGEST_OUT_OF_STEP = 1023
_GREIS_TEXTS = tuple(int.from_bytes(name) for name in (b"JP", b"MF", b"PM", b"RE", b"ER"))

_SHORTEST_FRAME = 6
_NOT_A_FRAME, _INCOMPLETE, _DAMAGED, _GOOD = range(4)


class _Scan(Row):
    expected: int
    damaged_frames: int
    skipped_bytes: int
    greis_until: int


class Framer:
    """After a bad checksum it rescans from the next byte, so damage costs only its own frame."""

    def __init__(self) -> None:
        self._pending = b""
        self._scan = new_ref(_Scan)
        self._scan[0].expected = -1
        # A column is much quicker to read than a row's field.
        self._damaged_frames = self._scan["damaged_frames"]
        self._skipped_bytes = self._scan["skipped_bytes"]

    def counts(self) -> tuple[int, int]:
        """Damaged frames, and bytes outside good frames."""
        return self._damaged_frames.item(), self._skipped_bytes.item()

    @property
    def inside_frame(self) -> bool:
        """Whether a frame has begun where one was due, and has not ended."""
        return bool(self._pending) and self._scan[0].expected == 0

    def feed(self, data: bytes, *, last: bool = False) -> list[bytes]:
        """The frames completed by `data`. With `last`, no more bytes are awaited."""
        data, spans = self.find(data, last=last)
        return [data[start:end] for start, end in spans.tolist()]

    def find(self, data: bytes, *, last: bool = False) -> tuple[bytes, Array]:
        """As `feed`, but it gives the bytes that hold the frames, and the start and end of each."""
        data = self._pending + data
        spans = np.empty((len(data) // _SHORTEST_FRAME + 1, 2), np.int64)
        count, consumed = _find_frames(byte_view(data), last, self._scan, spans)
        self._pending = data[consumed:]
        return data, spans[:count]


@kernel
def _find_frames(data: Array, last: bool, scans: Ref[_Scan], spans: Array) -> tuple[int, int]:
    scan = scans[0]
    count = start = 0
    while start < len(data):
        verdict, end = _NOT_A_FRAME, start
        if data[start] == RTCM:
            verdict, end = _check_rtcm(data, start)
        elif data[start] == UBX:
            verdict, end = _check_ubx(data, start)
        elif data[start] == NMEA:
            if start + 1 < len(data) and data[start + 1] == SBF:
                verdict, end = _check_sbf(data, start)
            else:
                verdict, end = _check_nmea(data, start)
        elif data[start] == NOVATEL:
            verdict, end = _check_novatel(data, start)
        elif 48 <= data[start] <= 126 and (start < scan.greis_until or _opens_greis(data, start)):
            verdict, end = _check_greis(data, start, start == scan.expected)
            if verdict == _GOOD and start != scan.expected and not _opens_greis(data, start):
                verdict = _check_sequel(data, end, last)
            if verdict == _GOOD:
                scan.greis_until = end + _GREIS_REACH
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
    scan.greis_until = max(scan.greis_until - start, 0)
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
def _check_sbf(data: Array, start: int) -> tuple[int, int]:
    if start + 8 > len(data):
        return _INCOMPLETE, start
    number = int(data[start + 4]) + 256 * (int(data[start + 5]) & 31)
    length = int(data[start + 6]) + 256 * int(data[start + 7])
    numbered = _SBF_NUMBERS[0] <= number <= _SBF_NUMBERS[1]
    if not numbered or length & 3 or not 16 <= length <= MAXIMUM_SBF_LENGTH:
        return _DAMAGED, start
    end = start + length
    if end > len(data):
        return _INCOMPLETE, start
    stated = int(data[start + 2]) + 256 * int(data[start + 3])
    return (_GOOD if sbf_crc(data, start + 4, end) == stated else _DAMAGED), end


@kernel
def _check_novatel(data: Array, start: int) -> tuple[int, int]:
    if start + 1 < len(data) and data[start + 1] != 0x44:
        return _NOT_A_FRAME, start
    if start + 10 > len(data):
        return _INCOMPLETE, start
    length = int(data[start + 8]) + 256 * int(data[start + 9])
    if data[start + 2] == 0x13:  # The short header of inertial logs.
        end = start + 12 + int(data[start + 3]) + 4
    elif data[start + 2] == 0x12 and data[start + 3] >= 28 and length <= MAXIMUM_NOVATEL_PAYLOAD:
        end = start + int(data[start + 3]) + length + 4
    else:
        return _DAMAGED, start
    if end > len(data):
        return _INCOMPLETE, start
    return (_GOOD if novatel_crc(data, start, end) == 0 else _DAMAGED), end


@kernel
def _opens_greis(data: Array, start: int) -> bool:
    """Whether the bytes are an opening, as far as they go."""
    for opening in range(len(_GREIS_OPENINGS)):
        same, available = 0, min(5, len(data) - start)
        while same < available and data[start + same] == _GREIS_OPENINGS[opening, same]:
            same += 1
        if same == available:
            return True
    return False


@kernel
def _check_greis(data: Array, start: int, in_step: bool) -> tuple[int, int]:
    if start + 5 > len(data):
        return _INCOMPLETE, start
    first, second, length = int(data[start]), int(data[start + 1]), 0
    if not 48 <= second <= 126 or (first <= 57 and second <= 57):
        return _NOT_A_FRAME, start
    for index in range(start + 2, start + 5):
        digit = _hexadecimal_digit(int(data[index]))
        if digit < 0 or data[index] > 70:  # Only capitals are used.
            return _NOT_A_FRAME, start
        length = 16 * length + digit
    if length == 0 or (length > _GREIS_LONGEST_OUT_OF_STEP and not in_step):
        return _NOT_A_FRAME, start
    end = start + 5 + length
    if 256 * first + second in _GREIS_TEXTS:  # These have no binary checksum.
        for index in range(start + 5, min(end, len(data))):
            if not 9 <= data[index] <= 126:
                return _DAMAGED, start
        return (_GOOD if end <= len(data) else _INCOMPLETE), end
    if end > len(data):
        return _INCOMPLETE, start
    return (_GOOD if greis_checksum(data, start, end - 1) == data[end - 1] else _DAMAGED), end


@kernel
def _check_sequel(data: Array, start: int, last: bool) -> int:
    """One false GREIS frame in 256 has a good checksum, but few end where another starts."""
    if start < len(data) and data[start] in (13, 10, RTCM, UBX, NOVATEL, NMEA):
        return _GOOD
    if start + 5 > len(data):
        return _GOOD if last else _INCOMPLETE
    for index in range(start + 2, start + 5):
        if _hexadecimal_digit(int(data[index])) < 0:
            return _NOT_A_FRAME
    return _GOOD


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
