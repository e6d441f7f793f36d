"""Passes over the frames that can add nothing to RINEX, before Python has to look at them.

Satellites and base stations repeat themselves every few seconds, and much else is of no use to an
archive. A subframe is dropped as a repeat only once its satellite's ephemeris has been decoded, so
that one which needs all its parts from a single frame still gets them.
"""

from typing import Annotated

from rtproc.formats.blocks import read_little
from rtproc.formats.broadcast.gps import IONOSPHERE_PAGE, PREAMBLE
from rtproc.formats.framing import NMEA, RTCM, SBF, UBX
from rtproc.formats.rtcm.ephemeris import SYSTEM_OF_MESSAGE
from rtproc.formats.rtcm.station import STATION_MESSAGES
from rtproc.formats.sbas_layout import GEO_NAVIGATION_TYPE
from rtproc.formats.ubx import layout
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    QZSS,
    SATELLITE_COUNT,
    SBAS,
)
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints, Ref, Row, new_ref

_FIRST_REPEATED, _LAST_REPEATED = 1005, 1230
_NOT_REPEATED, _BY_STATION, _BY_SATELLITE = range(3)
_RTCM_KINDS = constant(
    [
        _BY_SATELLITE if each in SYSTEM_OF_MESSAGE else _BY_STATION * (each in STATION_MESSAGES)
        for each in range(_FIRST_REPEATED, _LAST_REPEATED + 1)
    ],
    "i8",
)
_NEEDED_UBX = (layout.RAWX, layout.RAW, layout.SFRB, layout.MON_VER)
_TEXT_SENTENCE = int.from_bytes(b"TXT", "little")
_SEEN_SLOTS = 4099
_PARTS = 16
"""Of one satellite's messages."""
_USELESS, _UNSCREENED = -1, -2
"""In place of a part."""
_WORDS_START = 14
_WHOLE, _LNAV_DATA, _BEIDOU_DATA = 0xFFFFFFFF, 0x3FFFFFC0, 0x3FFFFF00
"""The bits of a word that are neither padding nor parity."""
_FIRST_CNAV_PART = 8
_INAV_SIGNALS, _D1_D2_SIGNALS = (0, 1, 5, 6), (0, 1, 2, 3, 4, 10)
"""As RXM-SFRBX numbers them."""


class _Memory(Row):
    rtcm_checksums: Annotated[Ints, _LAST_REPEATED - _FIRST_REPEATED + 1, PER_SYSTEM]
    seen_types: Annotated[Array, "u1", _SEEN_SLOTS]  # By a hash of the type.
    digests: Annotated[Ints, SATELLITE_COUNT, _PARTS]
    changed_at: Annotated[Ints, SATELLITE_COUNT]  # The number of the frame; zero once decoded.


class Screen:
    def __init__(self) -> None:
        self._memory = new_ref(_Memory)
        self._changed_at = self._memory[0].changed_at
        self._first_number = self._next_number = 1

    def passed(self, data: Array, spans: Array, is_dated: bool) -> Array:
        """Those of the frames' spans that may hold news. Until the date is known, most may."""
        self._first_number = self._next_number
        kept = spans[: _screen(self._memory, data, spans, self._first_number, is_dated)]
        self._next_number += len(kept)
        return kept

    def note_decoded(self, satellite: int, place: int) -> None:
        """The frame at this place among those that passed has completed an ephemeris."""
        if self._first_number + place >= self._changed_at[satellite]:
            self._changed_at[satellite] = 0


@kernel
def _screen(
    memory_ref: Ref[_Memory], data: Array, spans: Array, first_number: int, is_dated: bool
) -> int:
    """Moves the spans that pass to the front, and returns their count."""
    memory, count = memory_ref[0], 0
    for index in range(len(spans)):
        start, end, passes = spans[index, 0], spans[index, 1], True
        if is_dated and data[start] == RTCM and end - start >= 10:
            passes = _is_rtcm_news(memory, data, start, end)
        elif is_dated and data[start] == NMEA and data[start + 1] != SBF:
            kind = read_little(data, start + 3, 3)
            passes = kind == _TEXT_SENTENCE or _is_first_of_type(memory, kind)
        elif data[start] == UBX:
            message = int(data[start + 2]) << 8 | int(data[start + 3])
            if message == layout.SFRBX:
                passes = _is_subframe_news(memory, data, start, end, first_number + count)
            else:
                passes = message in _NEEDED_UBX or _is_first_of_type(memory, message)
        if passes:
            spans[count, 0], spans[count, 1] = start, end
            count += 1
    return count


@kernel
def _is_first_of_type(memory: _Memory, kind: int) -> bool:
    """One of each passes, so that the decoder can name what it does not read."""
    is_first = not memory.seen_types[kind % _SEEN_SLOTS]
    memory.seen_types[kind % _SEEN_SLOTS] = 1
    return is_first


@kernel
def _is_rtcm_news(memory: _Memory, data: Array, start: int, end: int) -> bool:
    place = (int(data[start + 3]) << 4 | int(data[start + 4]) >> 4) - _FIRST_REPEATED
    if not 0 <= place < len(_RTCM_KINDS) or _RTCM_KINDS[place] == _NOT_REPEATED:
        return True
    number = (int(data[start + 4]) << 2 | int(data[start + 5]) >> 6) & PER_SYSTEM - 1
    number = number if _RTCM_KINDS[place] == _BY_SATELLITE else 0
    checksum = 1 + read_little(data, end - 7, 7)  # With the last of the payload.
    is_news = memory.rtcm_checksums[place, number] != checksum
    memory.rtcm_checksums[place, number] = checksum
    return is_news


@kernel
def _is_subframe_news(memory: _Memory, data: Array, start: int, end: int, number: int) -> bool:
    if end - start < _WORDS_START + 4 * 4 + 2:
        return True
    gnss_id, prn, signal_id = int(data[start + 6]), int(data[start + 7]), int(data[start + 8])
    system = layout.SYSTEM_OF_GNSS_ID[gnss_id] if gnss_id < 8 else -1
    words = data[start + _WORDS_START : end - 2]
    if system == SBAS:
        return _word(words, 0) >> 18 & 63 == GEO_NAVIGATION_TYPE
    part, digest = _UNSCREENED, 0
    if system in (GPS, QZSS) and len(words) == 40:
        part, digest = _cnav(words) if _word(words, 0) >> 24 == PREAMBLE else _lnav(words)
    elif system == GLONASS:
        part, digest = _glonass(words)
    elif system == GALILEO and len(words) >= 32 and signal_id in _INAV_SIGNALS:
        part, digest = _inav(words)
    elif system == BEIDOU and len(words) == 40 and signal_id in _D1_D2_SIGNALS:
        part, digest = _beidou(words, prn <= 5 or prn >= 59)
    if part < 0 or not 0 < prn < PER_SYSTEM:
        return part != _USELESS
    satellite = system * PER_SYSTEM + prn
    if memory.digests[satellite, part] != digest:
        memory.digests[satellite, part], memory.changed_at[satellite] = digest, number
    return memory.changed_at[satellite] > 0


@kernel
def _word(words: Array, place: int) -> int:
    return read_little(words, 4 * place, 4)


@kernel
def _digest(start: int, words: Array, first: int, end: int, mask: int) -> int:
    """Of the masked bits of some words, mixed into `start`. It is never zero."""
    digest = start + 1
    for place in range(first, end):
        digest = (digest * 1_000_003 + (_word(words, place) & mask)) & (1 << 62) - 1
    return digest | 1 << 62


# Each of these gives a subframe's place among its satellite's, and a digest without its time.
# The shifts and masks pick the fields that `formats/broadcast/` names, from RXM-SFRBX's words.


@kernel
def _lnav(words: Array) -> tuple[int, int]:
    subframe = _word(words, 1) >> 8 & 7
    is_ionosphere = subframe == 4 and _word(words, 2) >> 22 & 63 == IONOSPHERE_PAGE
    digest = _digest(0, words, 2, 10, _LNAV_DATA)
    return (subframe if 1 <= subframe <= 3 or is_ionosphere else _USELESS), digest


@kernel
def _cnav(words: Array) -> tuple[int, int]:
    message = _word(words, 0) >> 12 & 63
    if message not in (10, 11, 30, 61):
        return _USELESS, 0
    ends = (_word(words, 1) & 0x3FFFFFF) << 20 | _word(words, 8) >> 12
    return _FIRST_CNAV_PART + message % 7, _digest(ends, words, 2, 8, _WHOLE)


@kernel
def _glonass(words: Array) -> tuple[int, int]:
    """The flags in the first word change from frame to frame, as the time does."""
    string = _word(words, 0) >> 27 & 15
    kept_bits = 0x7FF if string == 1 else 0x3FFFFFF if string == 3 else 0x7FFFFFF
    ends = (_word(words, 0) & kept_bits) << 13 | _word(words, 2) >> 19
    return (string if 1 <= string <= 4 else _USELESS), _digest(ends, words, 1, 2, _WHOLE)


@kernel
def _inav(words: Array) -> tuple[int, int]:
    word_type = _word(words, 0) >> 24
    if word_type == 5:
        return word_type, _digest(_word(words, 2) >> 9, words, 0, 2, _WHOLE)
    ends = _word(words, 3) >> 14 << 16 | _word(words, 4) >> 14 & 0xFFFF
    return (word_type if 1 <= word_type <= 4 else _USELESS), _digest(ends, words, 0, 3, _WHOLE)


@kernel
def _beidou(words: Array, is_geostationary: bool) -> tuple[int, int]:
    subframe, start = _word(words, 0) >> 12 & 7, _word(words, 1) >> 8 & 0x3FF
    if is_geostationary:  # D2 has ten pages of subframe 1, each in five words.
        page = start >> 6 if subframe == 1 else _USELESS
        return page, _digest(start, words, 2, 5, _BEIDOU_DATA)
    part = subframe if 1 <= subframe <= 3 else _USELESS
    return part, _digest(start, words, 2, 10, _BEIDOU_DATA)
