"""Galileo pages (OS SIS ICD): I/NAV as an even and an odd half of 128 bits each, and F/NAV."""

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.broadcast.fields import GALILEO_FIELDS

_WORD_BITS = 128
_WORDS = {
    1: GALILEO_FIELDS.layout(
        ":6 iode:10 orbit_time_s mean_anomaly_rad eccentricity root_semi_major_axis"
    ),
    2: GALILEO_FIELDS.layout(":16 node_rad inclination_rad perigee_rad inclination_rate_rad_s"),
    3: GALILEO_FIELDS.layout(
        ":16 node_rate_rad_s mean_motion_offset_rad_s cuc_rad cus_rad crc_m crs_m accuracy:8"
    ),
    4: GALILEO_FIELDS.layout(
        ":16 number:6 cic_rad cis_rad clock_time_s clock_bias_s clock_drift clock_drift_rate_hz"
    ),
    5: GALILEO_FIELDS.layout(
        ":6 nequick0 nequick1 nequick2 storm_flags:5 group_delay_s second_group_delay_s "
        "e5b_health:2 e1_health:2 e5b_invalid:1 e1_invalid:1 week:12"
    ),
}
_UTC = (
    " utc_offset_s utc_rate leap_seconds utc_time_s utc_week:8 leap_week:8 leap_day:3 "
    "next_leap_seconds:8 "
)
_TIME_WORDS = {
    6: GALILEO_FIELDS.layout(":6" + _UTC),
    10: GALILEO_FIELDS.layout(":86 ggto_offset_s ggto_rate ggto_time_s ggto_week:6"),
}
_FNAV_TIME_PAGE = 4
_FNAV_TIMES = GALILEO_FIELDS.layout(f":48 {_UTC} ggto_time_s ggto_offset_s ggto_rate ggto_week:6")
FNAV_BITS = 238
"""With the CRC, and without the tail."""
_FNAV_PAGES = {
    1: GALILEO_FIELDS.layout(
        ":6 number:6 iode:10 clock_time_s clock_bias_s clock_drift clock_drift_rate_hz accuracy:8 "
        "nequick0 nequick1 nequick2 storm_flags:5 group_delay_s e5a_health:2 week:12 :20 "
        "e5a_invalid:1"
    ),
    2: GALILEO_FIELDS.layout(
        ":6 iode:10 mean_anomaly_rad node_rate_rad_s eccentricity root_semi_major_axis node_rad "
        "inclination_rate_rad_s"
    ),
    3: GALILEO_FIELDS.layout(
        ":6 iode:10 inclination_rad perigee_rad mean_motion_offset_rad_s cuc_rad cus_rad crc_m "
        "crs_m orbit_time_s"
    ),
    4: GALILEO_FIELDS.layout(":6 iode:10 cic_rad cis_rad"),
}


class GalileoFrames:
    """Collects one satellite's words."""

    def __init__(self) -> None:
        self._words: dict[int, int] = {}

    def add(self, even: int, odd: int) -> dict[str, float] | None:
        """The ephemeris once it is whole or has changed, or the fields of a time offset."""
        if even >> 126 != 0b00 or odd >> 126 != 0b10:
            return None  # An alert page, or another signal's message.
        if crc24q_of_bits((even >> 14) << 106 | odd >> 22, 114 + 106):
            raise ValueError("bad CRC")
        word = (even >> 14) << 16 | odd >> 110 & 0xFFFF
        number = word >> 122
        if number in _TIME_WORDS:
            return _TIME_WORDS[number].unpack(word, _WORD_BITS)
        if number == 5:
            word = word >> 43 << 43  # Without the time of week, which always changes.
        if number not in _WORDS or self._words.get(number) == word:
            return None
        self._words[number] = word
        iodnavs = {bits >> 112 & 0x3FF for key, bits in self._words.items() if key != 5}
        if len(self._words) < len(_WORDS) or len(iodnavs) > 1:
            return None
        fields: dict[str, float] = {}
        for number, word in self._words.items():
            fields |= _WORDS[number].unpack(word, _WORD_BITS)
        return fields


def fnav_times(page: int) -> dict[str, float]:
    """The fields of the time offsets, which share a page with part of the ephemeris."""
    return _FNAV_TIMES.unpack(page, FNAV_BITS) if page >> FNAV_BITS - 6 == _FNAV_TIME_PAGE else {}


class FnavPages:
    """Collects one satellite's."""

    def __init__(self) -> None:
        self._pages: dict[int, dict[str, float]] = {}

    def add(self, page: int) -> dict[str, float] | None:
        """The ephemeris once it is whole or has changed."""
        if crc24q_of_bits(page, FNAV_BITS):
            raise ValueError("bad CRC")
        if (number := page >> FNAV_BITS - 6) not in _FNAV_PAGES:
            return None
        own = _FNAV_PAGES[number].unpack(page, FNAV_BITS)
        if self._pages.get(number) == own:
            return None
        self._pages[number] = own
        iodnavs = {each["iode"] for each in self._pages.values()}
        if len(self._pages) < len(_FNAV_PAGES) or len(iodnavs) > 1:
            return None
        fields: dict[str, float] = {"is_fnav": 1}
        for each in self._pages.values():
            fields |= each
        return fields
