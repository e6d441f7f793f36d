"""SBF blocks to dated records."""

import struct
from collections.abc import Callable, Sequence
from typing import Any

from rtproc.formats.blocks import Block, read_text
from rtproc.formats.broadcast import beidou_cnav, cnav, decoded, navic, time_offsets
from rtproc.formats.broadcast.conversion import ERA_NS
from rtproc.formats.broadcast.galileo import FNAV_BITS
from rtproc.formats.broadcast.glonass import STRING_BITS
from rtproc.formats.broadcast.navigation import NavigationDecoder, join_words, leading_bits
from rtproc.formats.dating import Calendar, receiver_time_ns
from rtproc.formats.sbf import layout
from rtproc.formats.sbf.interference import read_rf_status
from rtproc.formats.sbf.observations import decode_measurements
from rtproc.formats.tally import Tally
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.observations import empty_observations
from rtproc.gnss.records import Observations, Record, StationFacts
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    SBAS,
    SBAS_PRN_OFFSET,
)
from rtproc.gnss.time import SECOND_NS, WEEK_NS, nearest
from rtproc.numerics.arrays import byte_view

_RAW_FRAMES = {  # System, and words.
    "GPSRawCA": (GPS, 10),
    "GLORawCA": (GLONASS, 3),
    "GALRawINAV": (GALILEO, 8),
    "GALRawFNAV": (GALILEO, 8),
    "BDSRaw": (BEIDOU, 10),
    "GEORawL1": (SBAS, 8),
    "GPSRawL2C": (GPS, 10),
    "GPSRawL5": (GPS, 10),
    "QZSRawL1CA": (QZSS, 10),
    "QZSRawL2C": (QZSS, 10),
    "QZSRawL5": (QZSS, 10),
    "NAVICRaw": (NAVIC, 10),
    "BDSRawB1C": (BEIDOU, 57),
    "BDSRawB2a": (BEIDOU, 18),
    "BDSRawB2b": (BEIDOU, 31),
}
_LARGEST_ANTENNA_OFFSET_M = 1000.0


class SbfDecoder:
    """Every block has its own time. MeasEpoch holds a whole epoch, so EndOfMeas is not awaited."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._navigation = NavigationDecoder(calendar)
        self._unread = UnreadSignals("SBF", tally)
        self._readers: dict[str, Callable[[bytes], list[Record]]] = {
            "GPSNav": lambda body: self._lnav(GPS, body),
            "QZSNav": lambda body: self._lnav(QZSS, body),
            "GLONav": self._glonass,
            "GALNav": self._galileo,
            "BDSNav": self._beidou,
            "GPSIon": lambda body: decoded.klobuchar(layout.GPS_IONOSPHERE.unpack(body), calendar),
            "GPSUtc": lambda body: decoded.utc_parameters(GPS, layout.UTC.unpack(body), calendar),
            "GALUtc": lambda body: decoded.utc_parameters(
                GALILEO, layout.UTC.unpack(body), calendar
            ),
            "GALGstGps": lambda body: time_offsets.ggto(layout.GGTO.unpack(body), calendar),
            "BDSUtc": lambda body: time_offsets.beidou(layout.BEIDOU_UTC.unpack(body), calendar),
            "GLOTime": lambda body: time_offsets.glonass(
                layout.GLONASS_TIME.unpack(body), calendar
            ),
        }
        self.epoch_ns = 0
        """The time of the latest observations."""

    def decode(self, frame: bytes) -> list[Record]:
        number, milliseconds, week = layout.HEADER.unpack_from(frame)
        name = layout.BLOCK_NAMES.get(number & 0x1FFF) or str(number & 0x1FFF)
        self._tally.messages["SBF", name] += 1
        try:
            time_ns = receiver_time_ns(week, milliseconds)
            return self._decode(name, time_ns, frame[layout.HEADER.size :])
        except (ValueError, struct.error):
            self._tally.damaged_messages += 1
            return []

    def _decode(self, name: str, time_ns: int, body: bytes) -> list[Record]:
        if name == "ReceiverSetup":
            return self._setup(body)
        if name == "RFStatus":
            return [read_rf_status(body, time_ns or self._calendar.now_ns)]
        if name == "MeasEpoch":
            self._tally.undated_epochs += not time_ns
            return self._measurements(time_ns, body) if time_ns else []
        if name not in self._readers and name not in _RAW_FRAMES:
            self._tally.skip_message("SBF", name)
            if name == "Meas3Ranges" and not self._calendar.epoch_ns:
                return self._tally.warn_of_unread(("SBF", name), "enable MeasEpoch")
            return []
        self._calendar.advance(time_ns)
        if name in self._readers:
            return self._readers[name](body) if self._calendar.now_ns else []
        return self._raw_frame(name, time_ns, body) if time_ns else []

    def _measurements(self, time_ns: int, body: bytes) -> list[Record]:
        satellites, first_bytes, further_bytes, flags = layout.MEASUREMENTS.unpack_from(body)
        if flags & layout.SCRAMBLED:
            text = "The receiver scrambles its measurements; it needs the permission for raw data."
            return self._tally.warn_once(self._calendar.now_ns, "scrambled", text)
        if first_bytes < layout.FIRST_SIGNAL_BYTES or further_bytes < layout.FURTHER_SIGNAL_BYTES:
            raise ValueError("the sub-blocks are too short")
        data, e6b = byte_view(body[layout.MEASUREMENTS.size :]), bool(flags & layout.E6B_TRACKED)
        rows = empty_observations(len(data) // layout.FURTHER_SIGNAL_BYTES)
        count = decode_measurements(
            data, satellites, first_bytes, further_bytes, e6b, rows, self._unread.table
        )
        if count < 0:
            raise ValueError("the block is too short")
        self._calendar.observe(time_ns)
        self.epoch_ns = time_ns
        return [Observations(time_ns, rows[:count]), *self._unread.warnings(time_ns)]

    def _raw_frame(self, name: str, time_ns: int, body: bytes) -> list[Record]:
        """Its time is that at which the last bit was sent."""
        system, length = _RAW_FRAMES[name]
        svid, passed, channel = layout.RAW_FRAME.unpack_from(body)
        words = struct.unpack_from(f"<{length}I", body, layout.RAW_FRAME.size)
        stated_system, number = divmod(int(layout.SATELLITE_OF_SVID[svid]), PER_SYSTEM)
        if not passed or stated_system != system:
            return []
        bits, navigation = join_words(words, 32), self._navigation
        if name in ("GPSRawCA", "QZSRawL1CA"):
            return navigation.lnav(system, number, join_words(words, 24, shift=6))
        if system in (GPS, QZSS):
            return navigation.cnav(system, number, leading_bits(words, cnav.MESSAGE_BITS))
        if system == NAVIC:
            return navigation.navic(number, leading_bits(words, navic.SUBFRAME_BITS))
        if system == GLONASS:
            string = bits >> (96 - STRING_BITS)
            frame = time_ns // SECOND_NS - 2 * (string >> 80 & 15)
            return navigation.glonass(number, channel - layout.CHANNEL_OFFSET, string, frame)
        if name == "GALRawFNAV":
            return navigation.galileo_fnav(number, leading_bits(words, FNAV_BITS))
        if system == GALILEO:  # The even half comes without its tail, as 114 bits.
            return navigation.galileo(number, bits >> 142 << 14, bits >> 14 & (1 << 128) - 1)
        if system == BEIDOU:
            return self._beidou_frame(name, number, words, page_passed=bool(body[2]))
        prn = number + SBAS_PRN_OFFSET
        return decoded.sbas(prn, time_ns - SECOND_NS, bits.to_bytes(32), self._calendar)

    def _beidou_frame(
        self, name: str, number: int, words: Sequence[int], page_passed: bool
    ) -> list[Record]:
        """B1C's block has a second verdict, on subframe 3."""
        navigation = self._navigation
        if name == "BDSRaw":
            return navigation.beidou(number, [leading_bits(words, 30, 30 * n) for n in range(10)])
        if name == "BDSRawB2a":
            return navigation.beidou_b2a(number, leading_bits(words, beidou_cnav.B2A_BITS))
        if name == "BDSRawB2b":
            message = leading_bits(words, beidou_cnav.B2B_BITS, layout.B2B_START)
            return navigation.beidou_b2b(number, message)
        parts = [(beidou_cnav.B1C_EPHEMERIS_BITS, layout.B1C_EPHEMERIS_START)]
        parts += [(beidou_cnav.B1C_PAGE_BITS, layout.B1C_PAGE_START)] * page_passed
        return [
            record
            for width, start in parts
            for record in navigation.beidou_b1c(number, leading_bits(words, width, start), width)
        ]

    def _lnav(self, system: int, body: bytes) -> list[Record]:
        fields = _ephemeris_fields(system, layout.GPS_NAV, body)
        whole = fields["iode"] == fields["repeated_iode"]
        return decoded.kepler(system, fields, self._calendar) if whole else []

    def _beidou(self, body: bytes) -> list[Record]:
        fields = _ephemeris_fields(BEIDOU, layout.BEIDOU_NAV, body)
        return decoded.kepler(BEIDOU, fields, self._calendar)

    def _galileo(self, body: bytes) -> list[Record]:
        fields = _ephemeris_fields(GALILEO, layout.GALILEO_NAV, body)
        if fields["source"] == layout.GALILEO_FNAV:
            fields |= {"is_fnav": 1, "accuracy": fields["free_accuracy"]}
        elif fields["source"] != layout.GALILEO_INAV:
            return []
        for signal, bit in layout.GALILEO_STATUS_BITS.items():
            if (status := int(fields["status"]) >> bit) & 1:
                fields[f"{signal}_invalid"] = status >> 1 & 1
                fields[f"{signal}_health"] = status >> 2 & 3
        return decoded.kepler(GALILEO, fields, self._calendar)

    def _glonass(self, body: bytes) -> list[Record]:
        fields = _ephemeris_fields(GLONASS, layout.GLONASS_NAV, body)
        fields["channel"] -= layout.CHANNEL_OFFSET
        fields["health"] = int(fields["health"]) >> 2 & 1
        fields["unhealthy"] = fields["unhealthy"] == 1
        now_ns = self._calendar.now_ns
        time_ns = int(fields["week"]) * WEEK_NS + int(fields["second"]) * SECOND_NS
        return decoded.glonass(fields, now_ns - nearest(time_ns, ERA_NS, now_ns), self._calendar)

    def _setup(self, body: bytes) -> list[Record]:
        facts: dict[str, Any] = {}
        for name, start, length in layout.SETUP_TEXTS:
            if (text := read_text(body[start : start + length])) and text.lower() != "unknown":
                facts[name] = text
        offset = layout.SETUP_OFFSET.unpack(body)
        if max(map(abs, offset.values())) <= _LARGEST_ANTENNA_OFFSET_M:
            axes = ("east_m", "north_m", "up_m")
            facts["antenna_offset_m"] = tuple(round(offset[axis], 4) for axis in axes)
        return [StationFacts(self._calendar.now_ns, facts)]


def _ephemeris_fields(system: int, block: Block, body: bytes) -> dict[str, float]:
    fields = block.unpack(body)
    stated_system, fields["number"] = divmod(int(layout.SATELLITE_OF_SVID[body[0]]), PER_SYSTEM)
    if stated_system != system:
        raise ValueError("the satellite is of another system")
    for name in ("group_delay_s", "second_group_delay_s"):
        if fields.get(name) == layout.NOT_AVAILABLE:
            fields[name] = 0.0
    return fields
