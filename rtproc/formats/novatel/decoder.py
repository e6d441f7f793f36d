"""NovAtel binary logs to dated records."""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from rtproc.formats.blocks import read_text
from rtproc.formats.broadcast import decoded, time_offsets
from rtproc.formats.broadcast.conversion import accuracy_index, first_week
from rtproc.formats.broadcast.navigation import NavigationDecoder
from rtproc.formats.dating import Calendar, receiver_time_ns
from rtproc.formats.novatel import layout
from rtproc.formats.novatel.observations import decode_compressed, decode_range
from rtproc.formats.tally import Tally
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.ephemeris import NAVIC_L5_BAD, NAVIC_S_BAD
from rtproc.gnss.observations import empty_observations
from rtproc.gnss.records import Observations, Record, StationFacts
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, PER_SYSTEM, QZSS
from rtproc.gnss.time import SECOND_NS, WEEK_NS, nearest
from rtproc.numerics.arrays import byte_view


class NovatelDecoder:
    """Every log has its own time, and one log holds a whole epoch."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._navigation = NavigationDecoder(calendar)
        self._unread = UnreadSignals("NovAtel", tally)
        self._readers: dict[str, Callable[[bytes], list[Record]]] = {
            "RAWEPHEM": lambda body: self._subframes(GPS, body),
            "RAWGPSSUBFRAME": self._gps_subframe,
            "GPSEPHEM": lambda body: self._lnav(GPS, body),
            "QZSSRAWEPHEM": lambda body: self._subframes(QZSS, body),
            "QZSSRAWSUBFRAME": self._qzss_subframe,
            "QZSSEPHEMERIS": lambda body: self._lnav(QZSS, body),
            "NAVICEPHEMERIS": self._navic,
            "GLOEPHEMERIS": self._glonass,
            "GALEPHEMERIS": self._galileo_pair,
            "GALINAVEPHEMERIS": lambda body: self._galileo(layout.GALILEO_INAV.unpack(body), False),
            "GALFNAVEPHEMERIS": lambda body: self._galileo(layout.GALILEO_FNAV.unpack(body), True),
            "BDSEPHEMERIS": self._beidou,
            "IONUTC": self._ionosphere,
            "QZSSIONUTC": lambda body: time_offsets.utc(
                QZSS, layout.IONOSPHERE_AND_UTC.unpack(body), calendar
            ),
            "GALCLOCK": self._galileo_time,
            "GLOCLOCK": lambda body: time_offsets.glonass(
                layout.GLONASS_TIME.unpack(body), calendar
            ),
            "RAWWAASFRAME": self._sbas,
            "RAWSBASFRAME": self._sbas,
            "RAWSBASFRAME2": self._sbas_of_any_band,
        }
        self._stamp_ns = 0
        """The time of the log at hand."""
        self.epoch_ns = 0
        """The time of the latest observations."""

    def decode(self, frame: bytes) -> list[Record]:
        number = frame[4] | frame[5] << 8
        name = layout.LOG_NAMES.get(number) or str(number)
        self._tally.messages["NovAtel", name] += 1
        if frame[2] != layout.LONG_HEADER or frame[6] & layout.NOT_A_BINARY_LOG:
            self._tally.skip_message("NovAtel", f"{name} (a reply or a short form)")
            return []
        length, _, kind, quality, week, milliseconds = layout.HEADER.unpack_from(frame)
        self._stamp_ns = receiver_time_ns(week, milliseconds) * (quality != layout.TIME_UNKNOWN)
        try:
            return self._decode(name, kind, frame[length:-4])
        except (ValueError, struct.error):
            self._tally.damaged_messages += 1
            return []

    def _decode(self, name: str, kind: int, body: bytes) -> list[Record]:
        if name in ("RANGE", "RANGECMP") and not kind & layout.SECOND_ANTENNA:
            self._tally.undated_epochs += not self._stamp_ns
            # A receiver that logs both forms sends each epoch twice.
            is_new = self._stamp_ns not in (0, self.epoch_ns)
            return self._measurements(body, compressed=name == "RANGECMP") if is_new else []
        if name == "VERSION":
            return self._version(body)
        if name not in self._readers:
            is_second = name in ("RANGE", "RANGECMP")
            self._tally.skip_message("NovAtel", name + " of a second antenna" * is_second)
            if name in layout.UNREAD_RANGES and not self._calendar.epoch_ns:
                remedy = "log RANGEB or RANGECMPB"
                return self._tally.warn_of_unread(("NovAtel", name), remedy)
            return []
        self._calendar.advance(self._stamp_ns)
        # A receiver that has nothing to put in a log sends its header alone.
        return self._readers[name](body) if self._calendar.now_ns and body else []

    def _measurements(self, body: bytes, *, compressed: bool) -> list[Record]:
        count = int.from_bytes(body[:4], "little")
        size = layout.COMPRESSED_BYTES if compressed else layout.RANGE_BLOCK.itemsize
        if len(body) < 4 + count * size:
            raise ValueError("the log is too short")
        rows = empty_observations(count)
        if compressed:
            count = decode_compressed(byte_view(body[4:]), rows, self._unread.table)
        else:
            blocks: Any = np.frombuffer(body, layout.RANGE_BLOCK, count, 4)
            count = decode_range(blocks, rows, self._unread.table)
        self.epoch_ns = self._stamp_ns
        self._calendar.observe(self.epoch_ns)
        return [Observations(self.epoch_ns, rows[:count]), *self._unread.warnings(self.epoch_ns)]

    def _subframes(self, system: int, body: bytes) -> list[Record]:
        prn, *subframes = layout.GPS_SUBFRAMES.unpack_from(body)
        number = prn - int(layout.PRN_OFFSETS[system])
        navigation = NavigationDecoder(self._calendar)  # The log is whole, and mixes with no other.
        return [
            record
            for bits in subframes
            for record in navigation.lnav(system, number, int.from_bytes(bits))
        ]

    def _gps_subframe(self, body: bytes) -> list[Record]:
        number, bits = layout.GPS_SUBFRAME.unpack_from(body)
        return self._navigation.gps(number, int.from_bytes(bits)) if number <= 32 else []

    def _qzss_subframe(self, body: bytes) -> list[Record]:
        prn, bits = layout.QZSS_SUBFRAME.unpack_from(body)
        if not 0 < (number := prn - int(layout.PRN_OFFSETS[QZSS])) < PER_SYSTEM:
            raise ValueError("no such satellite")
        return self._navigation.qzss(number, int.from_bytes(bits))

    def _navic(self, body: bytes) -> list[Record]:
        fields = layout.NAVIC_EPHEMERIS.unpack(body)
        bad = NAVIC_L5_BAD * bool(fields["l5_health"]) + NAVIC_S_BAD * bool(fields["s_health"])
        whole = fields["orbit_time_s"] == fields["clock_time_s"]
        return decoded.kepler(NAVIC, fields | {"health": bad}, self._calendar) if whole else []

    def _lnav(self, system: int, body: bytes) -> list[Record]:
        fields = layout.GPS_EPHEMERIS.unpack(body)
        fields["number"] -= int(layout.PRN_OFFSETS[system])
        fields["root_semi_major_axis"] = math.sqrt(fields["semi_major_axis_m"])
        fields["accuracy"] = accuracy_index(math.sqrt(fields["variance_m2"]))
        whole = fields["iode"] == fields["repeated_iode"]
        return decoded.kepler(system, fields, self._calendar) if whole else []

    def _glonass(self, body: bytes) -> list[Record]:
        fields = layout.GLONASS_EPHEMERIS.unpack(body)
        fields["number"] = fields["prn"] - int(layout.PRN_OFFSETS[GLONASS])
        fields["channel"] -= layout.CHANNEL_OFFSET
        fields["health"] = fields["health"] >= layout.GLONASS_FIRST_BAD_HEALTH
        time_ns = receiver_time_ns(int(fields["week"]), int(fields["milliseconds"]))
        return decoded.glonass(fields, self._calendar.now_ns - time_ns, self._calendar)

    def _galileo_pair(self, body: bytes) -> list[Record]:
        fields = layout.GALILEO_EPHEMERIS.unpack(body)
        records: list[Record] = []
        for flag, place in layout.GALILEO_CLOCK_PLACES.items():
            if fields[flag]:
                clock = layout.GALILEO_CLOCK.unpack(body, place)
                records += self._galileo(fields | clock, flag == "has_fnav")
        return records

    def _galileo(self, fields: dict[str, float], free: bool) -> list[Record]:
        """These logs name no week, but are stamped with the time at which they were heard."""
        heard_ns = self._stamp_ns or self._calendar.now_ns
        time_ns = nearest(int(fields["orbit_time_s"]) * SECOND_NS, WEEK_NS, heard_ns)
        fields |= {"week": time_ns // WEEK_NS - first_week(GALILEO), "is_fnav": free}
        return decoded.kepler(GALILEO, fields, self._calendar)

    def _beidou(self, body: bytes) -> list[Record]:
        fields = layout.BEIDOU_EPHEMERIS.unpack(body)
        fields["accuracy"] = accuracy_index(fields["accuracy_m"])
        return decoded.kepler(BEIDOU, fields, self._calendar)

    def _ionosphere(self, body: bytes) -> list[Record]:
        fields, calendar = layout.IONOSPHERE_AND_UTC.unpack(body), self._calendar
        return decoded.klobuchar(fields, calendar) + decoded.utc_parameters(GPS, fields, calendar)

    def _galileo_time(self, body: bytes) -> list[Record]:
        fields, calendar = layout.GALILEO_TIME.unpack(body), self._calendar
        return time_offsets.utc(GALILEO, fields, calendar) + time_offsets.ggto(fields, calendar)

    def _sbas(self, body: bytes) -> list[Record]:
        return self._dated_sbas(*layout.SBAS_FRAME.unpack_from(body))

    def _sbas_of_any_band(self, body: bytes) -> list[Record]:
        prn, signal, data = layout.SBAS_FRAME_2.unpack_from(body)
        return self._dated_sbas(prn, data) if signal == layout.SBAS_L1 else []

    def _dated_sbas(self, prn: int, data: bytes) -> list[Record]:
        return decoded.sbas(prn, self._stamp_ns, data, self._calendar) if self._stamp_ns else []

    def _version(self, body: bytes) -> list[Record]:
        _, serial, hardware, firmware = map(read_text, layout.VERSION.unpack_from(body))
        receiver = f"NOV {hardware.partition('-')[0]}".strip()
        facts = {"receiver": receiver, "receiver_serial": serial, "firmware": firmware}
        return [StationFacts(self._calendar.now_ns, facts)]
