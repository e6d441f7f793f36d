"""BeiDou D1 and D2 subframes (B1I ICD), as ten 30-bit words."""

from collections.abc import Sequence

from rtproc.formats.broadcast.fields import BEIDOU_FIELDS

_PREAMBLE = 0b11100010010
_DATA_BITS = 26 + 9 * 22
_HEADER = BEIDOU_FIELDS.layout("preamble:11 :4 subframe:3 second:20 page:4")

_START = "health:1 iodc:5 accuracy:4 week:13 clock_time_s group_delay_s second_group_delay_s "
_IONOSPHERE = "alpha0 alpha1 alpha2 alpha3 beta0 beta1 beta2 beta3 "
_D1 = BEIDOU_FIELDS.layout(
    _START + _IONOSPHERE + "clock_drift_rate_hz clock_bias_s clock_drift iode:5 "
    "mean_motion_offset_rad_s cuc_rad mean_anomaly_rad eccentricity cus_rad crc_m crs_m "
    "root_semi_major_axis orbit_time_s inclination_rad cic_rad node_rate_rad_s cis_rad "
    "inclination_rate_rad_s node_rad perigee_rad :1"
)
_D2 = BEIDOU_FIELDS.layout(
    _START + "clock_bias_s clock_drift clock_drift_rate_hz iode:5 mean_motion_offset_rad_s "
    "cuc_rad mean_anomaly_rad cus_rad eccentricity root_semi_major_axis cic_rad cis_rad "
    "orbit_time_s inclination_rad crc_m crs_m node_rate_rad_s node_rad perigee_rad "
    "inclination_rate_rad_s"
)
_UTC_SUBFRAME, _D1_UTC_PAGE, _D2_UTC_PAGE = 5, 10, 102
_UTC = BEIDOU_FIELDS.layout(":39 page:7 :24 utc_offset_s utc_rate")
# Where each subframe or page holds its share of the layout: first bit and width.
_D1_PARTS = dict.fromkeys((1, 2, 3), (38, 186))
_D2_PARTS = {1: (42, 60), 3: (80, 28), 4: (42, 64), 5: (42, 64), 6: (42, 64), 7: (42, 64)}
_D2_PARTS |= {8: (42, 66), 9: (42, 64), 10: (42, 19)}


class BeidouFrames:
    """Collects one satellite's subframes (D1) or pages (D2, from geostationary satellites)."""

    def __init__(self, geostationary: bool) -> None:
        self._geostationary = geostationary
        self._parts: dict[int, int] = {}
        self._frame = -1

    def add(self, words: Sequence[int]) -> dict[str, float] | None:
        """The ephemeris, once all its parts have come within one 30 s frame; or the UTC page."""
        data = words[0] >> 4 & (1 << 26) - 1
        for word in words[1:10]:
            data = data << 22 | word >> 8 & (1 << 22) - 1
        header = _HEADER.unpack(data, _DATA_BITS)
        if header["preamble"] != _PREAMBLE:
            return None
        if header["subframe"] == _UTC_SUBFRAME:
            fields = _UTC.unpack(data, _DATA_BITS)
            is_utc = fields["page"] == (_D2_UTC_PAGE if self._geostationary else _D1_UTC_PAGE)
            return fields if is_utc else None
        if self._geostationary and header["subframe"] != 1:
            return None
        layout, parts = (_D2, _D2_PARTS) if self._geostationary else (_D1, _D1_PARTS)
        number = int(header["page" if self._geostationary else "subframe"])
        if number not in parts:
            return None
        if header["second"] // 30 != self._frame:
            self._parts, self._frame = {}, int(header["second"]) // 30
        start, width = parts[number]
        self._parts[number] = data >> (_DATA_BITS - start - width) & (1 << width) - 1
        if len(self._parts) < len(parts):
            return None
        joined = 0
        for number, (_, width) in parts.items():
            joined = joined << width | self._parts.pop(number)
        fields = layout.unpack(joined)
        return fields if fields["orbit_time_s"] == fields["clock_time_s"] else None
