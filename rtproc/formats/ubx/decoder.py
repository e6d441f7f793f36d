"""UBX frames to dated records."""

import struct
from collections import deque
from typing import Any

import numpy as np

from rtproc.formats import sbas_layout
from rtproc.formats.broadcast import cnav, navic
from rtproc.formats.broadcast.beidou_cnav import B1C_EPHEMERIS_BITS, B1C_PAGE_BITS
from rtproc.formats.broadcast.galileo import FNAV_BITS
from rtproc.formats.broadcast.glonass import STRING_BITS
from rtproc.formats.broadcast.gps import PREAMBLE
from rtproc.formats.broadcast.navigation import NavigationDecoder, join_words, leading_bits
from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, Calendar
from rtproc.formats.tally import Tally
from rtproc.formats.ubx import layout
from rtproc.formats.ubx.identity import Identity
from rtproc.formats.ubx.interference import read_flags
from rtproc.formats.ubx.observations import decode_raw, decode_rawx
from rtproc.formats.ubx.time_pulse import read_pulse
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.observations import Observation, empty_observations
from rtproc.gnss.records import Observations, Record
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    SBAS,
    SBAS_PRNS,
    SYSTEM_NAMES,
)
from rtproc.gnss.time import LAST_WEEK, MILLISECOND_NS, WEEK_NS
from rtproc.numerics.rows import Table

_MAXIMUM_UNDATED_FRAMES = 2000
_E5A_SIGNALS, _E6_SIGNALS = (3, 4), (8, 9, 10)
_B1C_SIGNALS, _B2A_SIGNALS = (5, 6), (7, 8)
_B1C_WIDTHS = {19: B1C_EPHEMERIS_BITS, 9: B1C_PAGE_BITS}
"""By the count of words."""


class UbxDecoder:
    """Navigation frames carry no time, so those before the first epoch wait for it."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._navigation = NavigationDecoder(calendar)
        self._unread = UnreadSignals("UBX", tally)
        self._undated: deque[tuple[int, bytes]] = deque(maxlen=_MAXIMUM_UNDATED_FRAMES)
        self.identity = Identity(tally)
        self.epoch_ns = 0
        """The time of the latest raw observations."""

    def decode(self, frame: bytes) -> list[Record]:
        message = frame[2] << 8 | frame[3]
        self._tally.messages["UBX", layout.message_name(message)] += 1
        if message in (layout.SFRBX, layout.SFRB) and not self._calendar.now_ns:
            self._undated.append((message, frame[6:-2]))
            return []
        records = self._decode(message, frame[6:-2])
        return self.release() + records if self._undated else records

    def release(self) -> list[Record]:
        records: list[Record] = []
        while self._undated and self._calendar.now_ns:
            records += self._decode(*self._undated.popleft())
        return records

    def _decode(self, message: int, payload: bytes) -> list[Record]:
        try:
            match message:
                case layout.RAWX:
                    return self._rawx(payload)
                case layout.SFRBX:
                    return self._sfrbx(payload)
                case layout.RAW:
                    return self._raw(payload)
                case layout.SFRB:
                    return self._sfrb(payload)
                case layout.MON_VER:
                    return self.identity.read_version(payload, self._calendar.now_ns)
                case layout.TIM_TP:
                    return self._pulse(payload)
                case _ if message in layout.INTERFERENCE_FLAGS:
                    return [read_flags(message, payload, self._calendar.now_ns)]
            self._tally.skip_message("UBX", layout.message_name(message))
        except (ValueError, struct.error):
            self._tally.damaged_messages += 1
        return []

    def _pulse(self, payload: bytes) -> list[Record]:
        if pulse := read_pulse(payload, self._calendar):
            return [pulse]
        what = "time pulses (TIM-TP) without a date"
        reason = "the receiver has no time yet, or its pulse follows GLONASS or NavIC time"
        return self._tally.leave_out(self._calendar.now_ns, what, reason, is_routine=True)

    def _rawx(self, payload: bytes) -> list[Record]:
        seconds, week, leap_seconds, count, status, version = layout.RAWX_HEADER.unpack_from(
            payload
        )
        if not 0.0 <= seconds < 604_801.0:
            raise ValueError("the time is beyond the week")
        blocks: Any = np.frombuffer(payload, layout.RAWX_BLOCK, count, layout.RAWX_HEADER.size)
        rows = empty_observations(count)
        rows = rows[: decode_rawx(blocks, version, rows, self._unread.table)]
        if not (records := self._epoch(week, round(seconds * 1e7) * 100, rows)):
            return []
        if status & layout.LEAP_SECONDS_KNOWN:
            records[:0] = self._calendar.take_leap_seconds(leap_seconds, self.epoch_ns)
        return records + self._unread.warnings(self.epoch_ns)

    def _raw(self, payload: bytes) -> list[Record]:
        milliseconds, week, count = layout.RAW_HEADER.unpack_from(payload)
        blocks: Any = np.frombuffer(payload, layout.RAW_BLOCK, count, layout.RAW_HEADER.size)
        rows = empty_observations(count)
        return self._epoch(week, milliseconds * MILLISECOND_NS, rows[: decode_raw(blocks, rows)])

    def _epoch(self, week: int, time_of_week_ns: int, rows: Table[Observation]) -> list[Record]:
        time_ns = week * WEEK_NS + time_of_week_ns
        if time_ns < EARLIEST_RECEIVER_TIME_NS or week > LAST_WEEK:
            self._tally.undated_epochs += len(rows) > 0
            return []
        self._calendar.observe(time_ns)
        self.epoch_ns = time_ns
        return [*self.identity.note_epoch(rows, time_ns), Observations(time_ns, rows)]

    def _sfrbx(self, payload: bytes) -> list[Record]:
        gnss_id, number, signal_id, frequency_id, count, _, _ = layout.SFRBX_HEADER.unpack_from(
            payload
        )
        words = struct.unpack_from(f"<{count}I", payload, layout.SFRBX_HEADER.size)
        system = layout.SYSTEM_OF_GNSS_ID[gnss_id] if gnss_id < 8 else -1
        if system == SBAS and number in SBAS_PRNS and count >= 8:
            if words[0] >> 24 in sbas_layout.PREAMBLES:
                return self._navigation.sbas(number, join_words(words[:8], 32) >> 6)
        elif not 0 < number < PER_SYSTEM:  # It is named with the observations.
            self._tally.unknown_messages += 1
            return []
        elif system in (GPS, QZSS) and count == 10:
            if words[0] >> 24 == PREAMBLE:  # LNAV's words have two bits of padding before it.
                return self._navigation.cnav(system, number, leading_bits(words, cnav.MESSAGE_BITS))
            return self._navigation.lnav(system, number, join_words(words, 24, shift=6))
        elif system == GLONASS and count >= 4 and frequency_id <= 13:
            string = join_words(words[:3], 32) >> (96 - STRING_BITS)
            return self._navigation.glonass(number, frequency_id - 7, string, words[3])
        elif system == GALILEO and count >= 8 and signal_id in _E5A_SIGNALS:
            return self._navigation.galileo_fnav(number, leading_bits(words, FNAV_BITS))
        elif system == GALILEO and count >= 8 and signal_id not in _E6_SIGNALS:
            return self._navigation.galileo(
                number, join_words(words[:4], 32), join_words(words[4:8], 32)
            )
        elif system == NAVIC and count == 10:
            return self._navigation.navic(number, leading_bits(words, navic.SUBFRAME_BITS))
        elif system == BEIDOU and signal_id in _B1C_SIGNALS:
            if (width := _B1C_WIDTHS.get(count)) is None:
                return []  # Subframe 1 has only the number and the time.
            return self._navigation.beidou_b1c(number, leading_bits(words, width), width)
        elif system == BEIDOU and signal_id in _B2A_SIGNALS and count == 9:
            return self._navigation.beidou_b2a(number, join_words(words, 32))
        elif system == BEIDOU and count == 10:
            return self._navigation.beidou(number, words)
        name = SYSTEM_NAMES[system] if system >= 0 else "an unknown system"
        self._tally.skip_message("UBX", f"RXM-SFRBX of {name} signal {signal_id}")
        return []

    def _sfrb(self, payload: bytes) -> list[Record]:
        _, prn, *words = struct.unpack_from("<BB10I", payload)
        if prn in SBAS_PRNS:
            return self._navigation.sbas(
                prn, join_words(words[:7], 32) << 26 | words[7] & 2**26 - 1
            )
        return self._navigation.gps(prn, join_words(words, 24))
