"""One row type for the broadcast ephemerides of all four systems."""

from collections.abc import Mapping

import numpy as np

from rtproc.gnss.time import HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, constant, row_type

EPHEMERIS = row_type(
    satellite="i8",
    free_navigation="i8",  # 1 for Galileo F/NAV, whose clock refers to E1 and E5a.
    issue="i8",
    clock_issue="i8",
    health="i8",  # As RINEX has it; zero is healthy.
    channel="i8",
    orbit_time_ns="i8",
    clock_time_ns="i8",
    sent_ns="i8",  # When it came on the air, as far as known.
    accuracy_m="f8",  # Negative where the system gives no prediction.
    clock_bias_s="f8",
    clock_drift="f8",
    clock_drift_rate_hz="f8",
    group_delay_s="f8",  # TGD, GLONASS L2 less L1, BGD E1/E5a, or TGD1.
    second_group_delay_s="f8",  # BGD E1/E5b or TGD2.
    # Keplerian systems
    root_semi_major_axis="f8",
    eccentricity="f8",
    mean_anomaly_rad="f8",
    mean_motion_offset_rad_s="f8",
    perigee_rad="f8",
    node_rad="f8",
    node_rate_rad_s="f8",
    inclination_rad="f8",
    inclination_rate_rad_s="f8",
    cuc_rad="f8",
    cus_rad="f8",
    crc_m="f8",
    crs_m="f8",
    cic_rad="f8",
    cis_rad="f8",
    # GLONASS
    x_m="f8",
    y_m="f8",
    z_m="f8",
    x_rate_m_s="f8",
    y_rate_m_s="f8",
    z_rate_m_s="f8",
    x_acceleration_m_s2="f8",
    y_acceleration_m_s2="f8",
    z_acceleration_m_s2="f8",
)
EPHEMERIS_FIELDS: tuple[str, ...] = EPHEMERIS.names or ()

# By system, relative to the orbit's reference time. Galileo's and BeiDou's fits start near it.
VALID_BEFORE_NS = constant([2 * HOUR_NS + MINUTE_NS, 30 * MINUTE_NS, 30 * MINUTE_NS, HOUR_NS], "i8")
VALID_AFTER_NS = constant([2 * HOUR_NS + MINUTE_NS, 30 * MINUTE_NS, 4 * HOUR_NS, 6 * HOUR_NS], "i8")
ON_AIR_BEFORE_NS = constant([2 * HOUR_NS, 15 * MINUTE_NS, 0, 0], "i8")


def ephemeris_table(fields: Mapping[str, float]) -> Array:
    """A table of one ephemeris. Absent fields are zero, and other keys are ignored."""
    return np.array([tuple([fields.get(name, 0) for name in EPHEMERIS_FIELDS])], EPHEMERIS)
