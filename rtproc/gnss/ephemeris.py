"""One row type for the broadcast ephemerides of all systems."""

from collections.abc import Mapping

import numpy as np

from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, by_system
from rtproc.gnss.time import HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import constant
from rtproc.numerics.rows import Row, Table, as_table, dtype_of


class Ephemeris(Row):
    satellite: int
    is_fnav: int  # 1 for Galileo F/NAV, whose clock refers to E1 and E5a.
    iode: int  # IODE; Galileo's IODnav, BeiDou's AODE, or GLONASS's tb.
    iodc: int  # IODC, or BeiDou's AODC.
    health: int  # As RINEX has it; zero is healthy.
    channel: int
    orbit_time_ns: int
    clock_time_ns: int
    sent_ns: int  # When it came on the air, as far as known.
    accuracy_m: float  # Negative where the system gives no prediction.
    clock_bias_s: float
    clock_drift: float
    clock_drift_rate_hz: float
    group_delay_s: float  # TGD, GLONASS L2 less L1, BGD E1/E5a, or TGD1.
    second_group_delay_s: float  # BGD E1/E5b or TGD2.
    # Keplerian systems
    root_semi_major_axis: float
    eccentricity: float
    mean_anomaly_rad: float
    mean_motion_offset_rad_s: float
    perigee_rad: float
    node_rad: float
    node_rate_rad_s: float
    inclination_rad: float
    inclination_rate_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    # GLONASS
    x_m: float
    y_m: float
    z_m: float
    x_rate_m_s: float
    y_rate_m_s: float
    z_rate_m_s: float
    x_acceleration_m_s2: float
    y_acceleration_m_s2: float
    z_acceleration_m_s2: float


EPHEMERIS = dtype_of(Ephemeris)
EPHEMERIS_FIELDS: tuple[str, ...] = EPHEMERIS.names or ()

# By system, relative to the orbit's reference time. Galileo's and BeiDou's fits start near it.
VALID_BEFORE_NS = constant(
    by_system(
        {GPS: 121 * MINUTE_NS, GLONASS: 30 * MINUTE_NS, GALILEO: 30 * MINUTE_NS, BEIDOU: HOUR_NS}, 0
    ),
    "i8",
)
VALID_AFTER_NS = constant(
    by_system(
        {GPS: 121 * MINUTE_NS, GLONASS: 30 * MINUTE_NS, GALILEO: 4 * HOUR_NS, BEIDOU: 6 * HOUR_NS},
        0,
    ),
    "i8",
)
ON_AIR_BEFORE_NS = constant(by_system({GPS: 2 * HOUR_NS, GLONASS: 15 * MINUTE_NS}, 0), "i8")


def ephemeris_table(fields: Mapping[str, float]) -> Table[Ephemeris]:
    """A table of one ephemeris. Absent fields are zero, and other keys are ignored."""
    values = tuple([fields.get(name, 0) for name in EPHEMERIS_FIELDS])
    return as_table(Ephemeris, np.array([values], EPHEMERIS))
