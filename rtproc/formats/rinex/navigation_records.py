"""The ephemeris records of a RINEX navigation file, as an ephemeris table."""

import math
from typing import Annotated

import numpy as np

from rtproc.formats.broadcast.conversion import cnav_accuracy_m, cnav_health
from rtproc.formats.dating import Calendar
from rtproc.formats.rinex.columns import read_satellite
from rtproc.formats.text import SPACE, UNREADABLE, read_number, read_time_ns
from rtproc.gnss.ephemeris import EPHEMERIS, ON_AIR_BEFORE_NS, Ephemeris
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    HAS_ORBITS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    NAVIC,
    PER_SYSTEM,
    QZSS,
)
from rtproc.gnss.time import (
    BEIDOU_LAG_NS,
    DAY_NS,
    HOUR_NS,
    MINUTE_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
)
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table, as_table, new_table

FIELD_WIDTH, LEAST_RECORD_LINES = 19, 4
_MOST_RECORD_LINES = 10


class NavigationRecord(Row):
    """`values` has four to a line. The first place is the time's; blank fields are zero."""

    line: int
    satellite: int
    time_ns: int
    line_count: int
    damaged: bool
    values: Annotated[Floats, 4 * _MOST_RECORD_LINES]


_KEPLER_NAMES = """
- clock_bias_s clock_drift clock_drift_rate_hz
iode crs_m mean_motion_offset_rad_s mean_anomaly_rad
cuc_rad eccentricity cus_rad root_semi_major_axis
- cic_rad node_rad cis_rad
inclination_rad crc_m perigee_rad node_rate_rad_s
inclination_rate_rad_s - - -
accuracy_m health group_delay_s
"""
_ORBIT_TIME, _DATA_SOURCES, _BY_SYSTEM, _SENT, _AODC = 12, 21, 27, 28, 29
_GLONASS_NAMES = """
- clock_bias_s clock_drift -
x_m x_rate_m_s x_acceleration_m_s2 health
y_m y_rate_m_s y_acceleration_m_s2 channel
z_m z_rate_m_s z_acceleration_m_s2 -
- group_delay_s
"""
_CNAV_ORBIT_NAMES = """
- clock_bias_s clock_drift clock_drift_rate_hz
axis_rate_m_s crs_m mean_motion_offset_rad_s mean_anomaly_rad
cuc_rad eccentricity cus_rad root_semi_major_axis
- cic_rad node_rad cis_rad
inclination_rad crc_m perigee_rad node_rate_rad_s
inclination_rate_rad_s mean_motion_rate_rad_s2 - -
"""
_GPS_CNAV_NAMES = "accuracy_m health group_delay_s - isc_l1ca_s isc_l2c_s isc_l5i_s isc_l5q_s "
_B1C_B2A_NAMES = "- - - - isc_b1cd_s isc_b2ad_s tgd_b1cp_s tgd_b2ap_s - health - iodc - - - iode"
CNAV_KINDS = {  # By system and title: the count of lines, and the fields that follow the orbit.
    **{(system, b"CNAV"): (9, _GPS_CNAV_NAMES) for system in (GPS, QZSS)},
    **{
        (system, b"CNV2"): (10, _GPS_CNAV_NAMES + "isc_l1cd_s isc_l1cp_s") for system in (GPS, QZSS)
    },
    (BEIDOU, b"CNV1"): (10, _B1C_B2A_NAMES),
    (BEIDOU, b"CNV2"): (10, _B1C_B2A_NAMES),
    (BEIDOU, b"CNV3"): (9, "- - - - - health - tgd_b2bi_s"),
}
_L1_OF_CNAV_HEALTH = 4
"""CNAV-2 has one bit, for L1C."""
_LARGEST_VALUE = 1e10
_FIRST_LETTER = ord("A")


@kernel
def read_records(
    data: Array, lines: Array, old_system: int, records: Table[NavigationRecord], others: Array
) -> tuple[int, int, int]:
    """Fill zeroed records for the systems with orbits, and count those of the `others` by system.

    `old_system` is a RINEX 2 file's, or else -1. Returns the number of records, that of the ones
    which are too short to be kept, and the line of the first such.
    """
    count = line = short = first_short = 0
    while line < len(lines):
        first, start, end = line, lines[line, 0], lines[line, 1]
        line += 1
        while line < len(lines) and _continues(data, lines[line, 0], lines[line, 1]):
            line += 1
        if _continues(data, start, end) or data[start] == 62:  # `>` starts a RINEX 4 title.
            continue
        indent = 4
        if old_system < 0:
            satellite = read_satellite(data, start, end)
            time_ns = read_time_ns(data, start + 3, 5, 3, end)
        elif data[start] >= _FIRST_LETTER:  # As RINEX 2.12 names QZSS's and Galileo's.
            satellite = read_satellite(data, start, end)
            time_ns = read_time_ns(data, start + 3, 3, 5, end)
        else:
            indent = 3
            number = read_number(data, start, 2, end)
            satellite = old_system * PER_SYSTEM + int(number) if 0 < number < PER_SYSTEM else -1
            time_ns = read_time_ns(data, start + 2, 3, 5, end)
        if satellite == 0 or (satellite > 0 and not HAS_ORBITS[satellite // PER_SYSTEM]):
            others[satellite // PER_SYSTEM] += satellite > 0
            continue
        if line - first < LEAST_RECORD_LINES:
            if not _is_of_other_kind(data, lines, first):
                first_short, short = first_short if short else first, short + 1
            continue
        record = records[count]
        count += 1
        record.line, record.satellite, record.time_ns = first, satellite, time_ns
        record.line_count = line - first
        needed = 4 if satellite // PER_SYSTEM == GLONASS else 8
        record.damaged = satellite < 0 or time_ns < 0 or line - first < needed
        for place in range(1, 4 * min(line - first, _MOST_RECORD_LINES)):
            start, end = lines[first + place // 4, 0], lines[first + place // 4, 1]
            value = read_number(data, start + indent + FIELD_WIDTH * (place % 4), FIELD_WIDTH, end)
            record.damaged |= value == UNREADABLE
            record.values[place] = 0.0 if math.isnan(value) else value
    return count, short, first_short


@kernel
def _is_of_other_kind(data: Array, lines: Array, first: int) -> bool:
    """Whether a RINEX 4 title before the record says that it is no ephemeris."""
    if first == 0 or lines[first - 1, 1] - lines[first - 1, 0] < 4:
        return False
    start = lines[first - 1, 0]
    return data[start] == 62 and not (data[start + 2] == 69 and data[start + 3] == 80)  # `> EP`


@kernel
def _continues(data: Array, start: int, end: int) -> bool:
    return end - start < 2 or (data[start] == SPACE and data[start + 1] == SPACE)


def is_cut_short(records: Table[NavigationRecord], kinds: Array) -> Array:
    """A CNAV record has more lines than a legacy one."""
    needed = np.zeros(len(records), np.int64)
    for (system, kind), (line_count, _) in CNAV_KINDS.items():
        needed[(records["satellite"] // PER_SYSTEM == system) & (kinds == kind)] = line_count
    return records["line_count"] < needed


def to_ephemerides(
    records: Table[NavigationRecord], kinds: Array, calendar: Calendar
) -> Table[Ephemeris]:
    """Records that are not damaged, as an ephemeris table. `kinds` are from RINEX 4's titles."""
    systems, is_legacy = records["satellite"] // PER_SYSTEM, np.ones(len(records), bool)
    modern = []
    for system, kind in CNAV_KINDS:
        if (chosen := (systems == system) & (kinds == kind)).any():
            modern.append(_cnav(records[chosen], system, kind))
            is_legacy &= ~chosen
    kepler = _kepler(records[is_legacy & (systems != GLONASS)])
    glonass = _glonass(records[systems == GLONASS], calendar)
    return as_table(Ephemeris, np.concatenate([kepler, glonass, *modern], dtype=EPHEMERIS))


def _named(records: Table[NavigationRecord], names: str) -> tuple[Table[Ephemeris], Array]:
    table = new_table(Ephemeris, len(records))
    values = records["values"].clip(-_LARGEST_VALUE, _LARGEST_VALUE).T
    table["satellite"] = records["satellite"]
    for column, name in zip(values, names.split(), strict=False):
        if name != "-":
            table[name] = column
    return table, values


def _nearest_in_week(seconds: Array, reference_ns: Array) -> Array:
    of_week_ns = (seconds % 604_800).astype(np.int64) * SECOND_NS
    return reference_ns + (of_week_ns - reference_ns + WEEK_NS // 2) % WEEK_NS - WEEK_NS // 2


def _kepler(records: Table[NavigationRecord]) -> Table[Ephemeris]:
    table, values = _named(records, _KEPLER_NAMES)
    systems = table["satellite"] // PER_SYSTEM
    lag_ns = np.where(systems == BEIDOU, BEIDOU_LAG_NS, 0)
    table["clock_time_ns"] = records["time_ns"] + lag_ns
    # The week field is wrong in too many files; the clock's date is not.
    orbit_time_ns = _nearest_in_week(values[_ORBIT_TIME], records["time_ns"]) + lag_ns
    table["orbit_time_ns"] = orbit_time_ns
    sent_ns = _nearest_in_week(values[_SENT], orbit_time_ns)
    is_lnav = (systems == GPS) | (systems == QZSS)
    stated = is_lnav & (abs(values[_SENT]) < 2e6) & (abs(sent_ns - orbit_time_ns) <= 4 * HOUR_NS)
    nominal_ns = orbit_time_ns - ON_AIR_BEFORE_NS[systems]
    table["sent_ns"] = np.where(stated, np.minimum(sent_ns, orbit_time_ns), nominal_ns)
    table["iodc"] = np.where(is_lnav, values[_BY_SYSTEM], values[_AODC])
    table["second_group_delay_s"] = np.where(is_lnav | (systems == NAVIC), 0.0, values[_BY_SYSTEM])
    is_fnav = (systems == GALILEO) & (values[_DATA_SOURCES].astype(np.int64) & 2 != 0)
    table["is_fnav"] = is_fnav
    has_inav = np.isin(table["satellite"], table["satellite"][~is_fnav])
    return table[~(is_fnav & has_inav)]


def _cnav(records: Table[NavigationRecord], system: int, kind: bytes) -> Table[Ephemeris]:
    table, values = _named(records, _CNAV_ORBIT_NAMES + CNAV_KINDS[system, kind][1])
    table["is_cnav"] = 1
    if system == BEIDOU:
        table["clock_time_ns"] = records["time_ns"] + BEIDOU_LAG_NS
        of_orbit_ns = _nearest_in_week(values[_ORBIT_TIME], records["time_ns"])
        table["orbit_time_ns"] = of_orbit_ns + BEIDOU_LAG_NS
    else:  # The place of the orbit's time holds that of the prediction.
        table["orbit_time_ns"] = table["clock_time_ns"] = records["time_ns"]
        health = table["health"] * (_L1_OF_CNAV_HEALTH if kind == b"CNV2" else 1)
        table["health"] = [cnav_health(system, bits) for bits in health.tolist()]
        table["accuracy_m"] = [cnav_accuracy_m(index) for index in table["accuracy_m"].tolist()]
    table["sent_ns"] = table["orbit_time_ns"] - ON_AIR_BEFORE_NS[system]
    return table


def _glonass(records: Table[NavigationRecord], calendar: Calendar) -> Table[Ephemeris]:
    table, _ = _named(records, _GLONASS_NAMES)
    for axis in "xyz":
        for name in ("m", "rate_m_s", "acceleration_m_s2"):
            table[f"{axis}_{name}"] *= 1e3
    step_ns = 15 * MINUTE_NS
    steps = (records["time_ns"] + step_ns // 2) // step_ns
    table["iode"] = (steps * step_ns + MOSCOW_OFFSET_NS) % DAY_NS // step_ns
    times_ns = np.array([calendar.from_utc(step * step_ns) for step in steps.tolist()], np.int64)
    table["orbit_time_ns"] = table["clock_time_ns"] = times_ns
    table["sent_ns"] = times_ns - ON_AIR_BEFORE_NS[GLONASS]
    table["group_delay_s"][abs(table["group_delay_s"]) > 1e-6] = 0.0  # The mark for unknown.
    table["channel"] = table["channel"].astype(np.int8)  # Some writers store it unsigned.
    return table[(table["channel"] >= LOWEST_CHANNEL) & (table["channel"] <= HIGHEST_CHANNEL)]
