"""SBF block numbers, satellite and signal numbers, and the layouts of the blocks' bodies."""

import struct

from rtproc.formats.blocks import Block
from rtproc.formats.numbering import satellite_numbers, signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, PER_SYSTEM, QZSS, SBAS
from rtproc.numerics.arrays import constant

HEADER = struct.Struct("<4xH2xIH")
"""Number and revision, milliseconds of week, week. The body follows."""
BLOCK_NAMES = {
    4000: "MeasExtra",
    4002: "GALNav",
    4004: "GLONav",
    4006: "PVTCartesian",
    4007: "PVTGeodetic",
    4017: "GPSRawCA",
    4018: "GPSRawL2C",
    4019: "GPSRawL5",
    4020: "GEORawL1",
    4022: "GALRawFNAV",
    4023: "GALRawINAV",
    4026: "GLORawCA",
    4027: "MeasEpoch",
    4031: "GALUtc",
    4032: "GALGstGps",
    4036: "GLOTime",
    4047: "BDSRaw",
    4066: "QZSRawL1CA",
    4067: "QZSRawL2C",
    4068: "QZSRawL5",
    4081: "BDSNav",
    4092: "RFStatus",
    4093: "NAVICRaw",
    4095: "QZSNav",
    4109: "Meas3Ranges",
    4121: "BDSUtc",
    4218: "BDSRawB1C",
    4219: "BDSRawB2a",
    4242: "BDSRawB2b",
    5891: "GPSNav",
    5893: "GPSIon",
    5894: "GPSUtc",
    5902: "ReceiverSetup",
    5922: "EndOfMeas",
}

_SATELLITES = satellite_numbers(
    (1, 37, GPS, 1),
    (38, 61, GLONASS, 1),
    (63, 68, GLONASS, 25),
    (71, 106, GALILEO, 1),
    (120, 140, SBAS, 20),
    (141, 180, BEIDOU, 1),
    (181, 190, QZSS, 1),
    (191, 197, NAVIC, 1),
    (198, 215, SBAS, 41),
    (216, 222, NAVIC, 8),
    (223, 245, BEIDOU, 41),
)
_KNOWN = {svid: system * PER_SYSTEM + number for svid, (system, number) in _SATELLITES.items()}
SATELLITE_OF_SVID = constant([_KNOWN.get(svid, -1) for svid in range(256)], "i8")

SIGNAL_OF_NUMBER = signal_table(
    range(64),
    {
        GPS: "0:1C 1:1W 2:2W 3:2L 4:5Q 5:1L",
        GLONASS: "8:1C 9:1P 10:2P 11:2C 12:3Q",
        GALILEO: "17:1C 19:6C 20:5Q 21:7Q 22:8Q",
        BEIDOU: "13:1P 14:5P 28:2I 29:7I 30:6I 34:7D",
        QZSS: "6:1C 7:2L 26:5Q 27:6L 32:1L 33:1Z 38:1E 39:5P",
        SBAS: "24:1C 25:5I",
        NAVIC: "15:5A 36:9A 37:1P",
    },
)
CHANNEL_OFFSET = 8

MEASUREMENTS = struct.Struct("<BBBB2x")
"""Satellites, bytes of a first signal's sub-block, bytes of a further signal's, flags."""
E6B_TRACKED, SCRAMBLED = 0x40, 0x80
FIRST_SIGNAL_BYTES, FURTHER_SIGNAL_BYTES = 20, 12

RAW_FRAME = struct.Struct("<BBxxBx")
"""SVID, whether the check passed, GLONASS channel. Words of 32 bits follow."""
B1C_EPHEMERIS_START, B1C_PAGE_START, B2B_START = 72, 1272, 12
"""These blocks hold symbols, in which each message's own bits come before its LDPC parity."""

NOT_AVAILABLE = -2e10
_KEPLER = (
    "clock_time_s:I clock_drift_rate_hz:f clock_drift:f clock_bias_s:f crs_m:f "
    "mean_motion_offset_rad_s:f*pi mean_anomaly_rad:d*pi cuc_rad:f eccentricity:d cus_rad:f "
    "root_semi_major_axis:d orbit_time_s:I cic_rad:f node_rad:d*pi cis_rad:f inclination_rad:d*pi "
    "crc_m:f perigee_rad:d*pi node_rate_rad_s:f*pi inclination_rate_rad_s:f*pi :2 week:H"
)
GPS_NAV = Block(
    "svid:B :3 l2_code:B accuracy:B health:B l2_p_flag:B iodc:H iode:B repeated_iode:B "
    "fit_flag:B :1 group_delay_s:f " + _KEPLER
)
BEIDOU_NAV = Block(
    "svid:B :3 accuracy:B health:B iodc:B iode:B :2 group_delay_s:f "
    "second_group_delay_s:f " + _KEPLER
)
GALILEO_NAV = Block(
    "svid:B source:B root_semi_major_axis:d mean_anomaly_rad:d*pi eccentricity:d "
    "inclination_rad:d*pi perigee_rad:d*pi node_rad:d*pi node_rate_rad_s:f*pi "
    "inclination_rate_rad_s:f*pi mean_motion_offset_rad_s:f*pi cuc_rad:f cus_rad:f crc_m:f crs_m:f "
    "cic_rad:f cis_rad:f orbit_time_s:I clock_time_s:I clock_drift_rate_hz:f clock_drift:f "
    "clock_bias_s:d week:H :2 iode:H status:H :1 free_accuracy:B accuracy:B :1 group_delay_s:f "
    "second_group_delay_s:f"
)
GALILEO_INAV, GALILEO_FNAV = 2, 16
GALILEO_STATUS_BITS = {"e1": 0, "e5b": 4, "e5a": 8}
"""Each signal has four: whether the others are known, data validity, and two of health."""
GLONASS_NAV = Block(
    "svid:B channel:B x_m:d*1e3 y_m:d*1e3 z_m:d*1e3 x_rate_m_s:f*1e3 y_rate_m_s:f*1e3 "
    "z_rate_m_s:f*1e3 x_acceleration_m_s2:f*1e3 y_acceleration_m_s2:f*1e3 "
    "z_acceleration_m_s2:f*1e3 clock_drift:f clock_bias_s:f*-1 group_delay_s:f second:I week:H :2 "
    "age_days:B health:B orbit_time_s:H*60 :2 unhealthy:B"
)
GPS_IONOSPHERE = Block(":2 alpha0:f alpha1:f alpha2:f alpha3:f beta0:f beta1:f beta2:f beta3:f")
UTC = Block(
    ":2 utc_rate:f utc_offset_s:d utc_time_s:I utc_week:B leap_seconds:b leap_week:B leap_day:B "
    "next_leap_seconds:b"
)
"""Of GPS and of Galileo."""
BEIDOU_UTC = Block(":2 utc_rate:f utc_offset_s:d")
GGTO = Block(":2 ggto_rate:f ggto_offset_s:f ggto_time_s:I ggto_week:B")
GLONASS_TIME = Block(":6 tau_gps_s:f tau_c_s:d")

SETUP_TEXTS = (  # Field of `Station`, start, length. The product's name supersedes the board's.
    ("marker", 2, 60),
    ("marker_number", 62, 20),
    ("observer", 82, 20),
    ("agency", 102, 40),
    ("receiver_serial", 142, 20),
    ("receiver", 162, 20),
    ("firmware", 182, 20),
    ("antenna_serial", 202, 20),
    ("antenna", 222, 20),
    ("receiver", 314, 40),
)
SETUP_OFFSET = Block(":242 up_m:f east_m:f north_m:f")
