"""NovAtel log numbers, signal numbers, and the layouts of the logs' bodies."""

import struct
from typing import Annotated

from rtproc.formats.blocks import Block, packed_dtype
from rtproc.formats.numbering import signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS, by_system
from rtproc.numerics.arrays import constant
from rtproc.numerics.rows import Float32, Row

LONG_HEADER = 0x12
HEADER = struct.Struct("<3xBHB6xBHI")
"""Its length, log number, log type, quality of the time, week, milliseconds of week."""
SECOND_ANTENNA, NOT_A_BINARY_LOG = 0x01, 0xE0
TIME_UNKNOWN = 20
LOG_NAMES = {
    7: "GPSEPHEM",
    8: "IONUTC",
    25: "RAWGPSSUBFRAME",
    37: "VERSION",
    41: "RAWEPHEM",
    42: "BESTPOS",
    43: "RANGE",
    140: "RANGECMP",
    287: "RAWWAASFRAME",
    719: "GLOCLOCK",
    723: "GLOEPHEMERIS",
    973: "RAWSBASFRAME",
    1121: "GALCLOCK",
    1122: "GALEPHEMERIS",
    1273: "RANGECMP2",
    1309: "GALINAVEPHEMERIS",
    1310: "GALFNAVEPHEMERIS",
    1330: "QZSSRAWSUBFRAME",
    1331: "QZSSRAWEPHEM",
    1336: "QZSSEPHEMERIS",
    1347: "QZSSIONUTC",
    1696: "BDSEPHEMERIS",
    1734: "RANGECMP3",
    2050: "RANGECMP4",
    2123: "NAVICEPHEMERIS",
    2185: "RAWSBASFRAME2",
    2537: "RANGECMP5",
}
UNREAD_RANGES = ("RANGECMP2", "RANGECMP3", "RANGECMP4", "RANGECMP5")

SYSTEM_OF_STATUS = constant([GPS, GLONASS, SBAS, GALILEO, BEIDOU, QZSS, NAVIC, -1], "i8")
PRN_OFFSETS = constant(by_system({GLONASS: 37, QZSS: 192, SBAS: 100}, 0), "i8")
"""By system: the receiver's number for a satellite, less that of RINEX."""
SIGNAL_OF_TYPE = signal_table(
    range(32),
    {
        GPS: "0:1C 5:2P 9:2W 14:5Q 16:1L 17:2S",
        GLONASS: "0:1C 1:2C 5:2P 6:3Q",
        GALILEO: "1:1C 2:1C 6:6B 7:6C 12:5Q 17:7Q 20:8Q",
        BEIDOU: "0:2I 1:7I 2:6I 4:2I 5:7I 6:6I 7:1P 9:5P 11:7D",
        QZSS: "0:1C 14:5Q 16:1L 17:2S 27:6L",
        SBAS: "0:1C 6:5I",
        NAVIC: "0:5A",
    },
)
PHASE_LOCKED, PARITY_KNOWN, CODE_LOCKED, HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
CHANNEL_OFFSET = 7


class RangeBlock(Row):
    prn: Annotated[int, "u2"]
    channel: Annotated[int, "u2"]
    code_m: float
    code_noise_m: Float32
    doppler_range_cycles: float
    phase_noise_cycles: Float32
    doppler_hz: Float32
    cn0_dbhz: Float32
    lock_time_s: Float32
    status: Annotated[int, "u4"]


RANGE_BLOCK = packed_dtype(RangeBlock)
COMPRESSED_BYTES = 24

SBAS_FRAME = struct.Struct("<4xI4x29s")
"""PRN, and the message without its CRC."""
SBAS_FRAME_2 = struct.Struct("<I4xB7x29s")
"""PRN, signal, and the message without its CRC."""
SBAS_L1 = 1
GPS_SUBFRAMES = struct.Struct("<I8x30s30s30s")
GPS_SUBFRAME = struct.Struct("<4xI4x30s")
QZSS_SUBFRAME = struct.Struct("<I4x30s")
VERSION = struct.Struct("<8x16s16s16s16s")
"""The first component's model, serial number, hardware and firmware."""

_HARMONICS = "cuc_rad:d cus_rad:d crc_m:d crs_m:d cic_rad:d cis_rad:d "
_PLANE = "inclination_rad:d inclination_rate_rad_s:d node_rad:d node_rate_rad_s:d "
_CLOCK = "clock_bias_s:d clock_drift:d clock_drift_rate_hz:d "
_SHAPE = "mean_motion_offset_rad_s:d mean_anomaly_rad:d eccentricity:d perigee_rad:d "
GPS_EPHEMERIS = Block(
    "number:I :8 health:I iode:I repeated_iode:I :4 week:I orbit_time_s:d semi_major_axis_m:d "
    f"{_SHAPE}{_HARMONICS}{_PLANE}iodc:I clock_time_s:d group_delay_s:d {_CLOCK}:12 "
    "variance_m2:d"
)
GLONASS_EPHEMERIS = Block(
    "prn:H channel:H :2 week:H milliseconds:I :8 orbit_time_s:I*900 health:I x_m:d y_m:d z_m:d "
    "x_rate_m_s:d y_rate_m_s:d z_rate_m_s:d x_acceleration_m_s2:d y_acceleration_m_s2:d "
    "z_acceleration_m_s2:d clock_bias_s:d*-1 group_delay_s:d clock_drift:d frame_second:I :4 "
    "accuracy:I age_days:I"
)
GLONASS_FIRST_BAD_HEALTH = 4
BEIDOU_EPHEMERIS = Block(
    "number:I week:I accuracy_m:d health:I group_delay_s:d second_group_delay_s:d iodc:I "
    f"clock_time_s:I {_CLOCK}iode:I orbit_time_s:I root_semi_major_axis:d eccentricity:d "
    "perigee_rad:d mean_motion_offset_rad_s:d mean_anomaly_rad:d node_rad:d node_rate_rad_s:d "
    f"inclination_rad:d inclination_rate_rad_s:d {_HARMONICS}"
)
NAVIC_EPHEMERIS = Block(
    f"number:I week:I {_CLOCK}accuracy:I clock_time_s:I group_delay_s:d mean_motion_offset_rad_s:d "
    "iode:I :4 l5_health:I s_health:I cuc_rad:d cus_rad:d cic_rad:d cis_rad:d crc_m:d crs_m:d "
    "inclination_rate_rad_s:d :4 mean_anomaly_rad:d orbit_time_s:I eccentricity:d "
    "root_semi_major_axis:d node_rad:d perigee_rad:d node_rate_rad_s:d inclination_rad:d"
)
GALILEO_EPHEMERIS = Block(
    "number:I has_fnav:I has_inav:I e1_health:B e5a_health:B e5b_health:B e1_invalid:B "
    "e5a_invalid:B e5b_invalid:B accuracy:B :1 iode:I orbit_time_s:I root_semi_major_axis:d "
    f"{_SHAPE}{_HARMONICS}{_PLANE}:56 group_delay_s:d second_group_delay_s:d"
)
GALILEO_CLOCK = Block(f"clock_time_s:I {_CLOCK}")
GALILEO_CLOCK_PLACES = {"has_inav": 176, "has_fnav": 148}
"""Where GALEPHEMERIS holds each message's clock."""
_GALILEO_MESSAGE = (
    "iode:H accuracy:B :1 orbit_time_s:I clock_time_s:I mean_anomaly_rad:d "
    "mean_motion_offset_rad_s:d eccentricity:d root_semi_major_axis:d inclination_rad:d "
    f"inclination_rate_rad_s:d node_rad:d perigee_rad:d node_rate_rad_s:d {_HARMONICS}{_CLOCK}"
    "group_delay_s:d"
)
GALILEO_INAV = Block(
    "number:I e5b_health:B e5b_invalid:B :2 e1_health:B e1_invalid:B :2 "
    f"{_GALILEO_MESSAGE} second_group_delay_s:d"
)
GALILEO_FNAV = Block(f"number:I e5a_health:B e5a_invalid:B :2 {_GALILEO_MESSAGE}")
IONOSPHERE_AND_UTC = Block(
    "alpha0:d alpha1:d alpha2:d alpha3:d beta0:d beta1:d beta2:d beta3:d utc_week:I utc_time_s:I "
    "utc_offset_s:d utc_rate:d leap_week:I leap_day:I leap_seconds:i next_leap_seconds:i"
)
GALILEO_TIME = Block(
    "utc_offset_s:d utc_rate:d leap_seconds:i utc_time_s:I utc_week:I leap_week:I leap_day:I "
    "next_leap_seconds:i ggto_offset_s:d ggto_rate:d ggto_time_s:I ggto_week:I"
)
GLONASS_TIME = Block(":24 tau_gps_s:d :4 tau_c_s:d")
