"""The ephemeris messages 1019, 1020, 1041, 1042, 1044, 1045 and 1046."""

from rtproc.formats.broadcast.conversion import to_fields
from rtproc.formats.broadcast.fields import (
    BEIDOU_FIELDS,
    GALILEO_FIELDS,
    GLONASS_FIELDS,
    GPS_FIELDS,
    NAVIC_FIELDS,
)
from rtproc.formats.broadcast.gps import QZSS_L2_CODE
from rtproc.formats.broadcast.navic import CLOCK_ORDER, ORBIT_ORDER
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, PER_SYSTEM, QZSS

_CLOCK = " clock_time_s clock_drift_rate_hz clock_drift clock_bias_s "
_SHAPE = (
    " crs_m mean_motion_offset_rad_s mean_anomaly_rad cuc_rad eccentricity cus_rad "
    "root_semi_major_axis orbit_time_s cic_rad node_rad cis_rad inclination_rad crc_m perigee_rad "
    "node_rate_rad_s "
)
_ORBIT = _SHAPE + "group_delay_s "
_GALILEO = "message:12 number:6 week:12 iode:10 accuracy:8 inclination_rate_rad_s" + _CLOCK + _ORBIT
_LAYOUTS = {
    1019: GPS_FIELDS.layout(
        "message:12 number:6 week:10 accuracy:4 l2_code:2 inclination_rate_rad_s iode:8"
        f"{_CLOCK} iodc:10 {_ORBIT} health:6 l2_p_flag:1 fit_flag:1"
    ),
    1020: GLONASS_FIELDS.layout(
        "message:12 number:6 channel:5 almanac_health:1 has_almanac_health:1 p1:2 "
        "hour:5 minute:6 half_minute:1 health:1 p2:1 orbit_time_s "
        "x_rate_m_s x_m x_acceleration_m_s2 y_rate_m_s y_m y_acceleration_m_s2 "
        "z_rate_m_s z_m z_acceleration_m_s2 p3:1 clock_drift p:2 unhealthy:1 clock_bias_s "
        "group_delay_s age_days:5 p4:1 accuracy:4 day:11 modernised:2 has_cycle:1 :11 "
        "tau_c_s cycle:5 tau_gps_s :8"
    ),
    1041: NAVIC_FIELDS.layout(f"message:12 number:6 {CLOCK_ORDER}{ORBIT_ORDER}:4"),
    1044: GPS_FIELDS.layout(
        f"message:12 number:4 {_CLOCK} iode:8 {_SHAPE} inclination_rate_rad_s l2_code:2 week:10 "
        "accuracy:4 health:6 group_delay_s iodc:10 fit_flag:1"
    ),
    1042: BEIDOU_FIELDS.layout(
        "message:12 number:6 week:13 accuracy:4 inclination_rate_rad_s iode:5"
        f"{_CLOCK} iodc:5 {_ORBIT} second_group_delay_s health:1"
    ),
    1045: GALILEO_FIELDS.layout(_GALILEO + "e5a_health:2 e5a_invalid:1 :7"),
    1046: GALILEO_FIELDS.layout(
        _GALILEO + "second_group_delay_s e5b_health:2 e5b_invalid:1 e1_health:2 e1_invalid:1 :2"
    ),
}
SYSTEM_OF_MESSAGE = {
    1019: GPS,
    1020: GLONASS,
    1041: NAVIC,
    1042: BEIDOU,
    1044: QZSS,
    1045: GALILEO,
    1046: GALILEO,
}
MESSAGE_OF_SYSTEM = {system: message for message, system in SYSTEM_OF_MESSAGE.items()}


def decode_fields(message: int, payload: bytes) -> dict[str, float]:
    fields = _LAYOUTS[message].unpack_bytes(payload)
    fields["is_fnav"] = message == 1045
    if message == 1020:
        fields["channel"] -= 7
    return fields


def encode_ephemeris(ephemeris: Ephemeris, leap_seconds: int) -> bytes:
    """The payload of the message that carries an ephemeris."""
    fields = to_fields(ephemeris, leap_seconds)
    system = int(fields["satellite"]) // PER_SYSTEM
    message = 1045 if fields["is_fnav"] else MESSAGE_OF_SYSTEM[system]
    extra = {"message": message, "channel": fields["channel"] + 7, "modernised": 1, "cycle": 0}
    extra["l2_code"] = QZSS_L2_CODE if system == QZSS else 0
    return _LAYOUTS[message].pack_bytes(fields | extra)
