"""Broadcast messages as the records of a navigation file, laid out as in RINEX 4.02.

What a receiver's message does not hold is left blank, or gets the format's mark for unknown.
"""

from collections.abc import Mapping

from rtproc.formats.bits import Field, Layout
from rtproc.formats.broadcast.conversion import first_week
from rtproc.formats.broadcast.gps import KLOBUCHAR_FIELDS, QZSS_L2_CODE, QZSS_L2_P_FLAG
from rtproc.formats.rinex.navigation_entries import (
    PARAMETER_MESSAGES,
    UNKNOWN_DELAY_S,
    UNKNOWN_GLONASS_ACCURACY,
    UNKNOWN_TIME_S,
    NavigationEntry,
    beidou_message,
    new_entry,
)
from rtproc.formats.sbas_layout import GEO_NAVIGATION_TYPE
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.records import Ephemerides, GeoEphemeris, Klobuchar, SbasMessage
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    QZSS,
    SBAS_PRN_OFFSET,
    satellite_name,
)
from rtproc.gnss.time import (
    BEIDOU_LAG_NS,
    DAY_NS,
    MINUTE_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    nearest,
)

_Fields = Mapping[str, float]
_Rows = list[list[float | None]]

_NOMINAL_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(16.0 * 2**step for step in range(10)))
_NO_SBAS_ACCURACY, _NO_SBAS_ACCURACY_M = 15, 32767.0
_SBAS_HEALTH_UNKNOWN, _SBAS_RANGING_UNUSABLE = 0b11111, 0b100000
"""The low five bits come from message type 17, and are all set without it."""
_INAV_SOURCES, _FNAV_SOURCES = 0b10_0000_0101, 0b01_0000_0010
"""The signals that carry the message, and the pair to which its clock refers."""
_GLONASS_FLAG_BITS = {"p": 0, "p1": 2, "p2": 4, "p3": 5, "p4": 6, "modernised": 7}
_GEO_NAVIGATION = Layout(  # RTCA DO-229, appendix A.
    [
        Field("", 14),
        Field("iodn", 8),
        Field("time_of_day_s", 13, "unsigned", 16),
        Field("accuracy", 4),
        *(Field(f"{axis}_m", 30, "signed", 0.08) for axis in "xy"),
        Field("z_m", 25, "signed", 0.4),
        *(Field(f"{axis}_rate_m_s", 17, "signed", 0.000625) for axis in "xy"),
        Field("z_rate_m_s", 18, "signed", 0.004),
        *(Field(f"{axis}_acceleration_m_s2", 10, "signed", 0.0000125) for axis in "xy"),
        Field("z_acceleration_m_s2", 10, "signed", 0.0000625),
        Field("clock_bias_s", 12, "signed", 2**-31),
        Field("clock_drift", 8, "signed", 2**-40),
    ]
)


def ephemeris_entries(record: Ephemerides) -> list[NavigationEntry]:
    """The ephemeris of one message, and the ionosphere terms that came with it."""
    ephemeris, fields = record.rows[0], record.message
    system, name = int(ephemeris.satellite) // PER_SYSTEM, satellite_name(ephemeris.satellite)
    if system == GLONASS:
        return [_glonass(name, ephemeris, fields, record.time_ns)]
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    week, orbit_time_ns = divmod(int(ephemeris.orbit_time_ns) - lag_ns, WEEK_NS)
    heard_ns = (record.time_ns - lag_ns + SECOND_NS // 2) // SECOND_NS * SECOND_NS
    times = {
        "week": week - first_week(system) * (system == BEIDOU),  # Galileo's is given as GPS's.
        "orbit_time_s": orbit_time_ns / SECOND_NS,
        "sent_s": (heard_ns - week * WEEK_NS) / SECOND_NS,
    }
    if abs(heard_ns - int(ephemeris.orbit_time_ns)) > DAY_NS:  # From the receiver's memory.
        times["sent_s"] = UNKNOWN_TIME_S
    lay_out = _legacy if not ephemeris.is_cnav else _beidou_cnav if system == BEIDOU else _cnav
    message, rows = lay_out(ephemeris, {**fields, **times})
    entries = [new_entry("EPH", name, message, int(ephemeris.clock_time_ns) - lag_ns, rows)]
    return entries + _ionosphere(name, heard_ns, fields)


def gps_parameter_entries(record: Klobuchar) -> list[NavigationEntry]:
    """The ionosphere terms, and GPS time less UTC if the message has that too."""
    fields, time_ns = record.message, record.time_ns
    entries = _ionosphere("G  ", time_ns, fields)
    if "utc_week" in fields:
        stated_ns = int(fields["utc_week"]) * WEEK_NS + int(fields["utc_time_s"]) * SECOND_NS
        reference_ns = nearest(stated_ns, 256 * WEEK_NS, time_ns)  # The week has eight bits.
        sent_s = (time_ns - reference_ns // WEEK_NS * WEEK_NS) // SECOND_NS
        terms = [sent_s, fields["utc_offset_s"], fields["utc_rate"], 0.0]
        names = ["GPUT", None, "UTC(USNO)"]
        entries.append(new_entry("STO", "G  ", "LNAV", reference_ns, [names, terms]))
    return entries


def sbas_entries(record: SbasMessage) -> list[NavigationEntry]:
    """The ephemeris that a message of type 9 holds."""
    if record.message_type != GEO_NAVIGATION_TYPE or not record.prn:
        return []
    fields = _GEO_NAVIGATION.unpack_bytes(record.data)
    return [geo_entry(GeoEphemeris(record.time_ns, record.sent_ns, record.prn, fields))]


def geo_entry(record: GeoEphemeris) -> NavigationEntry:
    fields = record.message
    time_ns = nearest(int(fields["time_of_day_s"]) * SECOND_NS, DAY_NS, record.sent_ns)
    is_unusable = fields["accuracy"] == _NO_SBAS_ACCURACY
    last_column = {
        "x": _SBAS_HEALTH_UNKNOWN | _SBAS_RANGING_UNUSABLE * is_unusable,
        "y": _NO_SBAS_ACCURACY_M if is_unusable else _NOMINAL_URA_M[int(fields["accuracy"])],
        "z": fields["iodn"],
    }
    clock: list[float | None] = [
        fields["clock_bias_s"],
        fields["clock_drift"],
        record.sent_ns % WEEK_NS / SECOND_NS,
    ]
    rows = [clock, *_state_rows(fields, last_column)]
    return new_entry("EPH", f"S{record.prn - SBAS_PRN_OFFSET:02d}", "SBAS", time_ns, rows)


def _state_rows(fields: _Fields, last_column: _Fields) -> _Rows:
    """Position, velocity and acceleration in kilometres, and one more value, for each axis."""
    units = ("m", "rate_m_s", "acceleration_m_s2")
    return [
        [*(fields[f"{axis}_{unit}"] / 1e3 for unit in units), last]
        for axis, last in last_column.items()
    ]


def _ionosphere(satellite: str, time_ns: int, fields: _Fields) -> list[NavigationEntry]:
    if any(map(fields.get, KLOBUCHAR_FIELDS)):
        terms = [fields[name] for name in KLOBUCHAR_FIELDS]
        rows = [terms[:3], terms[3:7], terms[7:]]
    elif "nequick0" in fields:
        rows = [[fields[f"nequick{order}"] for order in range(3)], [fields["storm_flags"]]]
    else:
        return []
    return [new_entry("ION", satellite, PARAMETER_MESSAGES[satellite[0]], time_ns, rows)]


def _orbit(ephemeris: Ephemeris, first: float, time_s: float) -> _Rows:
    """The five lines that all Keplerian records share but for two values."""
    return [
        [ephemeris.clock_bias_s, ephemeris.clock_drift, ephemeris.clock_drift_rate_hz],
        [first, ephemeris.crs_m, ephemeris.mean_motion_offset_rad_s, ephemeris.mean_anomaly_rad],
        [
            ephemeris.cuc_rad,
            ephemeris.eccentricity,
            ephemeris.cus_rad,
            ephemeris.root_semi_major_axis,
        ],
        [time_s, ephemeris.cic_rad, ephemeris.node_rad, ephemeris.cis_rad],
        [
            ephemeris.inclination_rad,
            ephemeris.crc_m,
            ephemeris.perigee_rad,
            ephemeris.node_rate_rad_s,
        ],
    ]


def _legacy(ephemeris: Ephemeris, fields: _Fields) -> tuple[str, _Rows]:
    system, message = int(ephemeris.satellite) // PER_SYSTEM, "LNAV"
    accuracy_m = _NOMINAL_URA_M[min(int(fields["accuracy"]), len(_NOMINAL_URA_M) - 1)]
    # These four places hold something else in each system. NavIC leaves them spare.
    before_week = after_week = after_delay = after_sent = 0.0
    if system == GPS:
        before_week, after_week = fields.get("l2_code", 0), fields.get("l2_p_flag", 0)
        after_delay = ephemeris.iodc
        after_sent = _fit_interval_h(ephemeris.iodc, bool(fields.get("fit_flag")))
    elif system == QZSS:
        before_week, after_week = QZSS_L2_CODE, QZSS_L2_P_FLAG
        after_delay, after_sent = ephemeris.iodc, fields.get("fit_flag", 0)
    elif system == GALILEO:
        message, before_week = (
            ("FNAV", _FNAV_SOURCES) if ephemeris.is_fnav else ("INAV", _INAV_SOURCES)
        )
        accuracy_m, after_delay = ephemeris.accuracy_m, ephemeris.second_group_delay_s
    elif system == BEIDOU:
        message = beidou_message(ephemeris.inclination_rad)
        after_delay, after_sent = ephemeris.second_group_delay_s, ephemeris.iodc
    return message, [
        *_orbit(ephemeris, ephemeris.iode, fields["orbit_time_s"]),
        [ephemeris.inclination_rate_rad_s, before_week, fields["week"], after_week],
        [accuracy_m, ephemeris.health, ephemeris.group_delay_s, after_delay],
        [fields["sent_s"], after_sent],
    ]


def _fit_interval_h(iodc: int, is_extended: bool) -> int:
    """IS-GPS-200, table 20-XII."""
    if not is_extended:
        return 4
    if 240 <= iodc <= 247:
        return 8
    if 248 <= iodc <= 255 or iodc == 496:
        return 14
    return 26 if 497 <= iodc <= 503 or iodc >= 1021 else 6


def _cnav(ephemeris: Ephemeris, fields: _Fields) -> tuple[str, _Rows]:
    week = fields["week"]
    prediction_week = week + (fields["prediction_week"] - week + 128) % 256 - 128
    rates = [ephemeris.inclination_rate_rad_s, ephemeris.mean_motion_rate_rad_s2]
    return "CNAV", [
        *_orbit(ephemeris, ephemeris.axis_rate_m_s, fields["prediction_time_s"]),
        [*rates, fields["ura_ned0"], fields["ura_ned1"]],
        [fields["accuracy"], fields["health"], ephemeris.group_delay_s, fields["ura_ned2"]],
        [ephemeris.isc_l1ca_s, ephemeris.isc_l2c_s, ephemeris.isc_l5i_s, ephemeris.isc_l5q_s],
        [fields["sent_s"], prediction_week],
    ]


def _beidou_cnav(ephemeris: Ephemeris, fields: _Fields) -> tuple[str, _Rows]:
    """The accuracy indices and the integrity flags are not decoded."""
    rates = [ephemeris.inclination_rate_rad_s, ephemeris.mean_motion_rate_rad_s2]
    rows: _Rows = [
        *_orbit(ephemeris, ephemeris.axis_rate_m_s, fields["orbit_time_s"]),
        [*rates, fields["orbit_type"], None],
        [],
    ]
    if "tgd_b2bi_s" in fields:
        rows += [[None, ephemeris.health, None, ephemeris.tgd_b2bi_s], [fields["sent_s"]]]
        return "CNV3", rows
    delays = ("isc_b1cd_s", "isc_b2ad_s", "tgd_b1cp_s", "tgd_b2ap_s")
    rows += [
        list(map(fields.get, delays)),
        [None, ephemeris.health, None, ephemeris.iodc],
        [fields["sent_s"], None, None, ephemeris.iode],
    ]
    return "CNV1" if "isc_b1cd_s" in fields else "CNV2", rows


def _glonass(name: str, ephemeris: Ephemeris, fields: _Fields, heard_ns: int) -> NavigationEntry:
    step_ns = 15 * MINUTE_NS  # Reference times are multiples of it in UTC.
    utc_ns = int(ephemeris.orbit_time_ns) // step_ns * step_ns
    heard_utc_ns = heard_ns - (int(ephemeris.orbit_time_ns) - utc_ns)
    frame_s = _frame_time_ns(fields, heard_utc_ns, utc_ns) % WEEK_NS / SECOND_NS
    rows: _Rows = [[ephemeris.clock_bias_s, ephemeris.clock_drift, frame_s]]
    last_column = {"x": fields["health"], "y": ephemeris.channel, "z": fields.get("age_days", 0)}
    rows += _state_rows(fields, last_column)
    status_flags = health_flags = None
    if "p3" in fields:  # Only the strings themselves, and RTCM, have all the flags.
        status_flags = sum(int(fields[flag]) << bit for flag, bit in _GLONASS_FLAG_BITS.items())
    if "p3" in fields or fields["unhealthy"]:
        almanac = int(fields.get("has_almanac_health", 0)) * (2 + fields.get("almanac_health", 0))
        health_flags = 4 * fields["unhealthy"] + almanac
    delay_s = fields.get("group_delay_s", UNKNOWN_DELAY_S)
    accuracy = fields.get("accuracy", UNKNOWN_GLONASS_ACCURACY)
    rows.append([status_flags, delay_s, accuracy, health_flags])
    return new_entry("EPH", name, "FDMA", utc_ns, rows)


def _frame_time_ns(fields: _Fields, heard_utc_ns: int, reference_utc_ns: int) -> int:
    """In UTC. Messages give the Moscow time of day; a frame lasts 30 s."""
    if "hour" in fields:
        of_day_s = 3600 * fields["hour"] + 60 * fields["minute"] + 30 * fields["half_minute"]
    elif "frame_second" in fields:
        of_day_s = fields["frame_second"]
    else:
        return heard_utc_ns // (30 * SECOND_NS) * 30 * SECOND_NS
    return nearest(int(of_day_s) * SECOND_NS - MOSCOW_OFFSET_NS, DAY_NS, reference_utc_ns)
