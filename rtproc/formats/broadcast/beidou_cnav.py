"""BeiDou-3's messages: B-CNAV1 on B1C, B-CNAV2 on B2a and B-CNAV3 on B2b, each with its CRC."""

import math

from rtproc.formats.bits import Layout, crc24q_of_bits
from rtproc.formats.broadcast.fields import BEIDOU_CNAV_FIELDS

B1C_EPHEMERIS_BITS, B1C_PAGE_BITS, B2A_BITS, B2B_BITS = 600, 264, 288, 486

_SHAPE = (
    " orbit_time_s orbit_type:2 axis_offset_m axis_rate_m_s mean_motion_offset_rad_s "
    "mean_motion_rate_rad_s2 mean_anomaly_rad eccentricity perigee_rad "
)
_PLANE = (
    " node_rad inclination_rad node_rate_rad_s inclination_rate_rad_s "
    "cis_rad cic_rad crs_m crc_m cus_rad cuc_rad "
)
_CLOCK = " clock_time_s clock_bias_s clock_drift clock_drift_rate_hz "
B1C_EPHEMERIS = BEIDOU_CNAV_FIELDS.layout(
    f"week:13 :8 iodc:10 iode:8 {_SHAPE}{_PLANE}{_CLOCK} tgd_b2ap_s isc_b1cd_s tgd_b1cp_s"
)
B1C_PAGE = BEIDOU_CNAV_FIELDS.layout(":6 health:2")
_B2A_START, _B2B_START = "number:6 message:6 count:18 ", "message:6 count:20 "
B2A_MESSAGES = {
    10: BEIDOU_CNAV_FIELDS.layout(_B2A_START + "week:13 :10 iode:8" + _SHAPE),
    11: BEIDOU_CNAV_FIELDS.layout(_B2A_START + "health:2 :10" + _PLANE),
    30: BEIDOU_CNAV_FIELDS.layout(
        f"{_B2A_START} :12 {_CLOCK} iodc:10 tgd_b2ap_s isc_b2ad_s :74 tgd_b1cp_s"
    ),
}
B2B_MESSAGES = {
    10: BEIDOU_CNAV_FIELDS.layout(f"{_B2B_START} :4 {_SHAPE}{_PLANE}"),
    30: BEIDOU_CNAV_FIELDS.layout(f"{_B2B_START} week:13 :4 {_CLOCK} tgd_b2bi_s :336 health:2"),
}
_B2A_HEADER, _B2B_HEADER = map(BEIDOU_CNAV_FIELDS.layout, (_B2A_START, _B2B_START))
_REFERENCE_AXES_M = {1: 42_162_200.0, 2: 42_162_200.0, 3: 27_906_100.0}
"""By the type of orbit: geostationary, inclined geosynchronous and medium."""


def _check(bits: int, width: int) -> None:
    if crc24q_of_bits(bits, width):
        raise ValueError("bad CRC")


class _Collector:
    """Holds one satellite's parts, and gives out an ephemeris only when it has changed."""

    def __init__(self) -> None:
        self._parts: dict[int, dict[str, float]] = {}
        self._bodies: dict[int, int] = {}
        self._last: dict[str, float] = {}

    def _keep(self, kind: int, layout: Layout, bits: int, width: int, start: int = 0) -> None:
        """Most messages repeat the last of their kind after `start`, and need no unpacking."""
        body = bits >> (width - layout.bits) & (1 << layout.bits - start) - 1
        if self._bodies.get(kind) != body:
            self._bodies[kind], self._parts[kind] = body, layout.unpack(bits, width)

    def _ephemeris(self) -> dict[str, float] | None:
        fields: dict[str, float] = {}
        for part in self._parts.values():
            fields |= part
        fields["message"] = fields["count"] = 0  # They say nothing of the ephemeris.
        reference_m = _REFERENCE_AXES_M.get(int(fields["orbit_type"]))
        is_of_one_issue = fields.get("iodc", 0) % 256 == fields.get("iode", 0)
        if fields == self._last or reference_m is None or not is_of_one_issue:
            return None
        self._last = fields
        axis_m = reference_m + fields["axis_offset_m"]
        return fields | {"is_cnav": 1, "root_semi_major_axis": math.sqrt(axis_m)}


class B1cFrames(_Collector):
    def add(self, subframe: int, width: int) -> dict[str, float] | None:
        """Subframe 2 has the whole ephemeris, and every page of subframe 3 has the health."""
        _check(subframe, width)
        layout = B1C_EPHEMERIS if width == B1C_EPHEMERIS_BITS else B1C_PAGE
        self._keep(width, layout, subframe, width)
        return self._ephemeris() if len(self._parts) == 2 else None


class _Messages(_Collector):
    """One type has no issue of data, so it counts only straight after type 10."""

    def __init__(self, header: Layout, layouts: dict[int, Layout], width: int, tied: int) -> None:
        super().__init__()
        self._header, self._layouts, self._width, self._tied = header, layouts, width, tied
        self._counts: dict[int, float] = {}

    def add(self, message: int) -> dict[str, float] | None:
        _check(message, self._width)
        header = self._header.unpack(message, self._width)
        if (kind := int(header["message"])) not in self._layouts:
            return None
        self._keep(kind, self._layouts[kind], message, self._width, self._header.bits)
        counts = self._counts
        counts[kind] = header["count"]
        is_whole = len(counts) == len(self._layouts) and counts[self._tied] == counts[10] + 1
        return self._ephemeris() if is_whole else None


class B2aMessages(_Messages):
    def __init__(self) -> None:
        super().__init__(_B2A_HEADER, B2A_MESSAGES, B2A_BITS, tied=11)


class B2bMessages(_Messages):
    def __init__(self) -> None:
        super().__init__(_B2B_HEADER, B2B_MESSAGES, B2B_BITS, tied=30)
