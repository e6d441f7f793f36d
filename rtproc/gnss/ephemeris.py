"""One row type for the broadcast ephemerides of all systems."""

from collections.abc import Mapping

import numpy as np

from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, by_system
from rtproc.gnss.time import HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import constant
from rtproc.numerics.rows import Row, Table, as_table, dtype_of


class Ephemeris(Row):
    satellite: int
    is_fnav: int  # 1 for Galileo F/NAV, whose clock refers to E1 and E5a.
    is_cnav: int  # 1 for GPS's and QZSS's CNAV and CNAV-2, and for BeiDou's B-CNAV1 to 3.
    iode: int  # IODE; Galileo's IODnav, BeiDou's AODE, GLONASS's tb, or NavIC's IODEC.
    iodc: int  # IODC, or BeiDou's AODC.
    health: int  # As RINEX has it, but a CNAV's in the bits of LNAV. Zero is healthy.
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
    # CNAV. A delay of zero is one that the message does not state.
    axis_rate_m_s: float
    mean_motion_rate_rad_s2: float
    isc_l1ca_s: float
    isc_l2c_s: float
    isc_l5i_s: float
    isc_l5q_s: float
    isc_l1cd_s: float
    isc_l1cp_s: float
    tgd_b1cp_s: float
    tgd_b2ap_s: float
    tgd_b2bi_s: float
    isc_b1cd_s: float
    isc_b2ad_s: float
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

_SPANS_NS = {
    # Valid before and after the orbit's reference time, and on the air before it.
    GPS: (121 * MINUTE_NS, 121 * MINUTE_NS, 2 * HOUR_NS),
    GLONASS: (30 * MINUTE_NS, 30 * MINUTE_NS, 15 * MINUTE_NS),
    QZSS: (61 * MINUTE_NS, 61 * MINUTE_NS, HOUR_NS),
    # These fits start near the reference time.
    GALILEO: (30 * MINUTE_NS, 4 * HOUR_NS, 0),
    BEIDOU: (HOUR_NS, 6 * HOUR_NS, 0),
    NAVIC: (30 * MINUTE_NS, 125 * MINUTE_NS, 0),
}
VALID_BEFORE_NS, VALID_AFTER_NS, ON_AIR_BEFORE_NS = (
    constant(each, "i8") for each in zip(*by_system(_SPANS_NS, (0, 0, 0)), strict=True)
)
"""By system."""
GPS_CNAV_VALID_NS = 91 * MINUTE_NS
"""Either way. Its fit spans three hours, and LNAV's four."""

# QZSS's health (IS-QZSS-PNT 4.1.2.3). The first is of whichever signal carries LNAV. Two further
# bits are for L1 C/A and L1 C/B, and one of those is set in good health, since only one is sent.
QZSS_L1_BAD, QZSS_L2_BAD, QZSS_L5_BAD, QZSS_L1C_BAD = 0x20, 0x08, 0x04, 0x02
NAVIC_L5_BAD, NAVIC_S_BAD = 2, 1


def ephemeris_table(fields: Mapping[str, float]) -> Table[Ephemeris]:
    """A table of one ephemeris. Absent fields are zero, and other keys are ignored."""
    values = tuple([fields.get(name, 0) for name in EPHEMERIS_FIELDS])
    return as_table(Ephemeris, np.array([values], EPHEMERIS))
