"""GPS and QZSS CNAV messages of L2C and L5 (IS-GPS-200 appendix III), as 300 bits with the CRC."""

import math

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.broadcast.fields import CNAV_FIELDS
from rtproc.formats.broadcast.gps import PREAMBLE
from rtproc.gnss.satellites import GPS, QZSS

MESSAGE_BITS, _CRC_BITS = 300, 24
_START = "preamble:8 number:6 message:6 :18 "
HEADER = CNAV_FIELDS.layout(_START)
_CLOCK = (
    ":11 ura_ned0 ura_ned1:3 ura_ned2:3 clock_time_s clock_bias_s clock_drift clock_drift_rate_hz "
)
MESSAGES = {
    10: CNAV_FIELDS.layout(
        _START + "week:13 health:3 prediction_time_s accuracy orbit_time_s axis_offset_m "
        "axis_rate_m_s mean_motion_offset_rad_s mean_motion_rate_rad_s2 mean_anomaly_rad "
        "eccentricity perigee_rad"
    ),
    11: CNAV_FIELDS.layout(
        _START + "repeated_time_s node_rad inclination_rad node_rate_rad_s inclination_rate_rad_s "
        "cis_rad cic_rad crs_m crc_m cus_rad cuc_rad"
    ),
    30: CNAV_FIELDS.layout(
        _START + _CLOCK + "group_delay_s isc_l1ca_s isc_l2c_s isc_l5i_s isc_l5q_s :64 "
        "prediction_week:8"
    ),
}
_QZSS_REGIONAL_MESSAGE = 61
"""It is type 30 with the ionosphere of Japan."""
_REFERENCE_AXES_M = {GPS: 26_559_710.0, QZSS: 42_164_200.0}
_REFERENCE_NODE_RATE_RAD_S = -2.6e-9 * math.pi
_NO_DELAY_S = -4096 * 2**-35
"""The most negative value says that a delay is not available."""


class CnavMessages:
    """Collects one satellite's. Both bands carry the same values, so their messages may mix."""

    def __init__(self, system: int, number: int) -> None:
        self._system, self._number = system, number
        self._bodies: dict[int, int] = {}
        self._messages: dict[int, dict[str, float]] = {}

    def add(self, message: int) -> dict[str, float] | None:
        """The ephemeris with its delays, once it is whole or has changed."""
        header = HEADER.unpack(message, MESSAGE_BITS)
        if header["preamble"] != PREAMBLE or crc24q_of_bits(message, MESSAGE_BITS):
            raise ValueError("bad CRC")
        kind = int(header["message"])
        if self._system == QZSS and kind == _QZSS_REGIONAL_MESSAGE:
            kind = 30
        if kind not in MESSAGES or header["number"] != self._number:
            return None
        body = message >> _CRC_BITS & (1 << MESSAGE_BITS - HEADER.bits - _CRC_BITS) - 1
        if self._bodies.get(kind) == body:
            return None
        self._bodies[kind], self._messages[kind] = (
            body,
            MESSAGES[kind].unpack(message, MESSAGE_BITS),
        )
        if len(self._messages) < len(MESSAGES):
            return None
        fields = self._messages[10] | self._messages[11] | self._messages[30]
        # CNAV has no issue of data; the reference time ties its messages together.
        if not fields["orbit_time_s"] == fields["repeated_time_s"] == fields["clock_time_s"]:
            return None
        axis_m = _REFERENCE_AXES_M[self._system] + fields["axis_offset_m"]
        fields["node_rate_rad_s"] += _REFERENCE_NODE_RATE_RAD_S
        for name in ("group_delay_s", "isc_l1ca_s", "isc_l2c_s", "isc_l5i_s", "isc_l5q_s"):
            if fields[name] == _NO_DELAY_S:
                fields[name] = 0.0
        return fields | {"is_cnav": 1, "root_semi_major_axis": math.sqrt(axis_m)}
