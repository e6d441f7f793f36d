"""The GREIS messages that hold ephemerides, ionosphere and UTC terms, and SBAS frames."""

import struct
from collections.abc import Callable

from rtproc.formats.broadcast import decoded, time_offsets
from rtproc.formats.broadcast.conversion import galileo_health_fields, glonass_age_ns
from rtproc.formats.broadcast.navigation import NavigationDecoder, join_words
from rtproc.formats.dating import Calendar
from rtproc.formats.greis import layout
from rtproc.gnss.records import GeoEphemeris, Record
from rtproc.gnss.satellites import BEIDOU, GALILEO, GPS, NAVIC, QZSS, SBAS_PRNS
from rtproc.gnss.time import SECOND_NS

_GALILEO_INAV, _GALILEO_FNAV = (0, 2), 1
_LAST_BEIDOU_LEGACY_SOURCE = 2
_PRN_OFFSETS = {GPS: 0, QZSS: 192}


class GreisNavigation:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._frames = NavigationDecoder(calendar)
        self.readers: dict[str, Callable[[bytes], list[Record]]] = {
            "GE": lambda body: self._legacy(GPS, body),
            "QE": lambda body: self._legacy(QZSS, body),
            "IE": self._navic,
            "NE": self._glonass,
            "EN": self._galileo,
            "CN": self._beidou,
            "gd": lambda body: self._subframe(GPS, body),
            "qd": lambda body: self._subframe(QZSS, body),
            "lD": self._glonass_string,
            "ED": self._galileo_page,
            "WD": self._sbas,
            "WE": self._geo_ephemeris,
            "IO": lambda body: decoded.klobuchar(layout.IONOSPHERE.unpack(body), calendar),
            "UO": lambda body: decoded.utc_parameters(GPS, layout.UTC.unpack(body), calendar),
            "QU": lambda body: time_offsets.utc(QZSS, layout.UTC.unpack(body), calendar),
        }
        """By message. They need a dated calendar, and raise ValueError or struct.error."""

    def _legacy(self, system: int, body: bytes) -> list[Record]:
        if any(body[layout.KEPLER.size :][:1]):
            return []  # From CNAV, whose orbit has more terms.
        fields = layout.KEPLER.unpack(body)
        fields["number"] -= _PRN_OFFSETS[system]
        flags = int(fields["flags"])
        fields |= {"fit_flag": flags & 1, "l2_p_flag": flags >> 1 & 1, "l2_code": flags >> 2 & 3}
        return decoded.kepler(system, fields, self._calendar)

    def _navic(self, body: bytes) -> list[Record]:
        return decoded.kepler(NAVIC, layout.KEPLER.unpack(body), self._calendar)

    def _galileo(self, body: bytes) -> list[Record]:
        fields = layout.KEPLER.unpack(body) | layout.GALILEO_TAIL.unpack(body, layout.KEPLER.size)
        if fields["source"] not in (*_GALILEO_INAV, _GALILEO_FNAV):
            return []  # From a test satellite.
        end = layout.KEPLER.size + layout.GALILEO_TAIL.size
        if len(body) >= end + layout.GALILEO_CLOCK_REST.size:
            fields["clock_bias_s"] += layout.GALILEO_CLOCK_REST.unpack(body, end)["clock_rest_s"]
        fields |= {"is_fnav": fields["source"] == _GALILEO_FNAV, "iodc": 0}
        fields |= galileo_health_fields(int(fields["health"]))
        return decoded.kepler(GALILEO, fields, self._calendar)

    def _beidou(self, body: bytes) -> list[Record]:
        fields = layout.KEPLER.unpack(body) | layout.BEIDOU_TAIL.unpack(body, layout.KEPLER.size)
        legacy = fields["source"] <= _LAST_BEIDOU_LEGACY_SOURCE
        return decoded.kepler(BEIDOU, fields, self._calendar) if legacy else []

    def _glonass(self, body: bytes) -> list[Record]:
        fields, end = layout.GLONASS_EPHEMERIS.unpack(body), layout.GLONASS_EPHEMERIS.size
        if len(body) >= end + layout.GLONASS_TAIL.size:
            fields |= layout.GLONASS_TAIL.unpack(body, end)
        fields["health"] = int(fields["health"]) & 1
        day, second = int(fields["frame_day"]), int(fields["frame_second"])
        age_ns = glonass_age_ns(day, second, self._calendar.now_ns) if day > 0 else 0
        return decoded.glonass(fields, age_ns, self._calendar)

    def _subframe(self, system: int, body: bytes) -> list[Record]:
        prn, _, signal, length = layout.RAW_FRAME.unpack_from(body)
        if signal or length != 10:
            return []
        words = struct.unpack_from("<10I", body, layout.RAW_FRAME.size)
        return self._frames.lnav(system, prn - _PRN_OFFSETS[system], join_words(words, 24, shift=6))

    def _glonass_string(self, body: bytes) -> list[Record]:
        number, channel, second, signal, _, *words = layout.GLONASS_STRING.unpack_from(body)
        string = join_words(words, 25) >> 15  # The time mark is dropped.
        frame = second - 2 * (string >> 80 & 15)
        return [] if signal else self._frames.glonass(number, channel, string, frame)

    def _galileo_page(self, body: bytes) -> list[Record]:
        number, _, signal, _ = layout.RAW_FRAME.unpack_from(body)
        if signal not in _GALILEO_INAV:
            return []
        halves = struct.unpack_from("15s15s", body, layout.RAW_FRAME.size)
        even, odd = (int.from_bytes(half) << 8 for half in halves)
        return self._frames.galileo(number, even, odd)

    def _sbas(self, body: bytes) -> list[Record]:
        prn, second, signal, _ = layout.RAW_FRAME.unpack_from(body)
        sent_ns = self._calendar.from_time_of_week((second - 1) * SECOND_NS)  # It stamps the end.
        data = body[layout.RAW_FRAME.size :][:32]
        return [] if signal else decoded.sbas(prn, sent_ns, data, self._calendar)

    def _geo_ephemeris(self, body: bytes) -> list[Record]:
        fields, calendar = layout.GEO_EPHEMERIS.unpack(body), self._calendar
        if int(fields["prn"]) not in SBAS_PRNS or fields["accuracy"] > 15:
            raise ValueError("no such satellite or accuracy")
        sent_ns = calendar.from_time_of_week(int(fields["second"]) * SECOND_NS)
        return [GeoEphemeris(calendar.now_ns, sent_ns, int(fields["prn"]), fields)]
