"""GREIS message names, satellite and signal numbers, and the layouts of the messages' bodies."""

import math
import struct

from rtproc.formats.blocks import Block
from rtproc.formats.numbering import satellite_numbers, signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS, by_system
from rtproc.numerics.arrays import constant

SATELLITE_OF_INDEX = satellite_numbers(
    (1, 37, GPS, 1),
    (38, 70, GLONASS, -7),
    (71, 119, GALILEO, 1),
    (120, 158, SBAS, 20),
    (193, 210, QZSS, 1),
    (211, 240, BEIDOU, 1),
    (241, 247, NAVIC, 1),
)
"""In SI. GLONASS has its channel for a number."""
EXTENDED_SYSTEMS = {  # In SX: the system, and what to take off for the number.
    1: (GPS, 0),
    2: (GLONASS, 0),
    3: (SBAS, 100),
    4: (GALILEO, 0),
    5: (QZSS, 192),
    6: (BEIDOU, 0),
    7: (NAVIC, 0),
}

# A measurement message holds one form of one signal slot, with a value for each satellite.
SLOTS, REFERENCE_SLOT = 6, 6
"""The reference is a virtual signal of newer firmware. Without it, the first slot serves."""
SIGNAL_OF_SLOT = signal_table(
    range(SLOTS),
    {
        GPS: "0:1C 1:1W 2:2W 3:2X 4:5X 5:1X",
        GLONASS: "0:1C 1:1P 2:2P 3:2C 4:3X",
        GALILEO: "0:1X 1:8X 2:7X 3:6X 4:5X",
        BEIDOU: "0:2I 2:7I 3:6I 4:5X 5:1X",
        QZSS: "0:1C 1:1Z 2:6X 3:2X 4:5X 5:1X",
        SBAS: "0:1C 4:5X",
        NAVIC: "4:5X",
    },
)
_FORMS = (  # Names by slot, type, and the value that means missing.
    ("RC R1 R2 R3 R5 Rl RX", "<f8", 0),
    ("rc r1 r2 r3 r5 rl rx", "<i4", 2**31 - 1),
    ("CR 1R 2R 3R 5R lR", "<f4", math.nan),
    ("cr 1r 2r 3r 5r lr", "<i2", 2**15 - 1),
    ("PC P1 P2 P3 P5 Pl", "<f8", 0),
    ("pc p1 p2 p3 p5 pl", "<u4", 2**32 - 1),
    ("CP 1P 2P 3P 5P lP", "<f4", math.nan),
    ("cp 1p 2p 3p 5p lp", "<i4", 2**31 - 1),
    ("DC D1 D2 D3 D5 Dl DX", "<i4", 2**31 - 1),
    ("0d 1d 2d 3d 5d ld", "<i2", 2**15 - 1),
    ("EC E1 E2 E3 E5 El", "<u1", 255),
    ("CE 1E 2E 3E 5E lE", "<u1", 255),
    ("s0 s1 s2 s3 s5 sl", "<u2", 2**16 - 1),
    ("TC", "<u2", 2**16 - 1),
    ("FC", "<u2", 2**16 - 1),
)
CODE, SHORT_CODE, RELATIVE_CODE, SHORT_RELATIVE_CODE = range(4)
PHASE, SHORT_PHASE, RELATIVE_PHASE, SHORT_RELATIVE_PHASE = range(4, 8)
DOPPLER, RELATIVE_DOPPLER, CN0, FINE_CN0, FINEST_CN0, LOCK_TIME, FLAGS = range(8, 15)
MISSING = constant([missing for _, _, missing in _FORMS])
MEASUREMENTS = {
    name: (form, slot, kind)
    for form, (names, kind, _) in enumerate(_FORMS)
    for slot, name in enumerate(names.split())
}
PREAMBLE_FOUND = 0x100
SHORT_CODE_SCALES_S = constant(by_system({GPS: 1e-11, GLONASS: 1e-11, SBAS: 1e-11}, 2e-11))
SHORT_CODE_OFFSETS_S = constant(
    by_system({GALILEO: 0.085, BEIDOU: 0.105, QZSS: 0.125, SBAS: 0.125, NAVIC: 0.105}, 0.075)
)
"""By system, as of firmware 3.7."""

TEXTS = ("JP", "MF", "PM", "RE", "ER")
TIME_OF_DAY = struct.Struct("<I")
DATE = struct.Struct("<HBBB")
"""Year, month, day, and the time scale: zero for GPS time, and otherwise a kind of UTC."""
GPS_TIME = struct.Struct("<IH")
"""Milliseconds of week, and the week modulo 1024. Newer firmware adds the count of roll-overs."""
RAW_FRAME = struct.Struct("<BIBB")
"""Satellite, second, signal, length. The words or bytes follow."""
GLONASS_STRING = struct.Struct("<BbIBB4I")
"""Slot, channel, second, signal, length, and words of 25 bits."""

KEPLER = Block(
    "number:B second:I flags:B iodc:h clock_time_s:i accuracy:b health:B week:h group_delay_s:f "
    "clock_drift_rate_hz:f clock_drift:f clock_bias_s:f orbit_time_s:i iode:h "
    "root_semi_major_axis:d eccentricity:d mean_anomaly_rad:d*pi node_rad:d*pi "
    "inclination_rad:d*pi perigee_rad:d*pi mean_motion_offset_rad_s:f*pi node_rate_rad_s:f*pi "
    "inclination_rate_rad_s:f*pi crc_m:f crs_m:f cuc_rad:f cus_rad:f cic_rad:f cis_rad:f"
)
GALILEO_TAIL = Block("group_delay_s:f second_group_delay_s:f :13 source:B")
GALILEO_CLOCK_REST = Block("clock_rest_s:f")
"""What the clock bias lost by being rounded to single precision, from newer firmware."""
BEIDOU_TAIL = Block("second_group_delay_s:f source:B")
GLONASS_EPHEMERIS = Block(
    "number:B channel:b frame_day:h frame_second:i orbit_time_s:i health:B age_days:B :1 "
    "x_m:d*1e3 y_m:d*1e3 z_m:d*1e3 x_rate_m_s:f*1e3 y_rate_m_s:f*1e3 z_rate_m_s:f*1e3 "
    "x_acceleration_m_s2:f*1e3 y_acceleration_m_s2:f*1e3 z_acceleration_m_s2:f*1e3 :8 "
    "clock_bias_s:f*-1 clock_drift:f"
)
GLONASS_TAIL = Block("group_delay_s:f")
GEO_EPHEMERIS = Block(
    "prn:B :1 iodn:B accuracy:B time_of_day_s:I x_m:d y_m:d z_m:d x_rate_m_s:f y_rate_m_s:f "
    "z_rate_m_s:f x_acceleration_m_s2:f y_acceleration_m_s2:f z_acceleration_m_s2:f "
    "clock_bias_s:f clock_drift:f second:I"
)
IONOSPHERE = Block(":6 alpha0:f alpha1:f alpha2:f alpha3:f beta0:f beta1:f beta2:f beta3:f")
UTC = Block(
    "utc_offset_s:d utc_rate:f utc_time_s:I utc_week:H leap_seconds:b leap_day:B leap_week:H "
    "next_leap_seconds:b"
)
