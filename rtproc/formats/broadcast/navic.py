"""NavIC subframes of L5 and S (IRNSS SPS ICD), as 286 bits: with the CRC, and without the tail."""

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.broadcast.fields import NAVIC_FIELDS

SUBFRAME_BITS = 286
CLOCK_ORDER = (
    "week:10 clock_bias_s clock_drift clock_drift_rate_hz accuracy:4 clock_time_s group_delay_s "
    "mean_motion_offset_rad_s iode:8 :10 health:2 cuc_rad cus_rad cic_rad cis_rad crc_m crs_m "
    "inclination_rate_rad_s "
)
ORBIT_ORDER = (
    "mean_anomaly_rad orbit_time_s eccentricity root_semi_major_axis node_rad perigee_rad "
    "node_rate_rad_s inclination_rad "
)
_START = ":8 count:17 :2 subframe:2 :1 "
_HEADER = NAVIC_FIELDS.layout(_START)
SUBFRAMES = (NAVIC_FIELDS.layout(_START + CLOCK_ORDER), NAVIC_FIELDS.layout(_START + ORBIT_ORDER))


class NavicFrames:
    """Collects one satellite's subframes."""

    def __init__(self) -> None:
        self._first: dict[str, float] = {}

    def add(self, subframe: int) -> dict[str, float] | None:
        """The ephemeris. The second subframe has no issue of data, so it must follow the first."""
        if crc24q_of_bits(subframe, SUBFRAME_BITS):
            raise ValueError("bad CRC")
        header = _HEADER.unpack(subframe, SUBFRAME_BITS)
        if header["subframe"] == 0:
            self._first = SUBFRAMES[0].unpack(subframe, SUBFRAME_BITS)
        if header["subframe"] != 1 or self._first.get("count") != header["count"] - 1:
            return None
        fields = self._first | SUBFRAMES[1].unpack(subframe, SUBFRAME_BITS)
        return fields if fields["orbit_time_s"] == fields["clock_time_s"] else None
