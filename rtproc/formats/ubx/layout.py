"""UBX framing and the layouts of its raw-data messages, shared with the simulator."""

import struct
from typing import Annotated

from rtproc.formats.blocks import packed_dtype
from rtproc.formats.checksums import ubx_checksum
from rtproc.formats.numbering import signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.rows import Float32, Int8, Row

Byte = Annotated[int, "u1"]

RAW, SFRB, SFRBX, RAWX = 0x0210, 0x0211, 0x0213, 0x0215
MON_VER, TIM_TP = 0x0A04, 0x0D01
MON_RF, MON_HW, NAV_STATUS, SEC_SIG = 0x0A38, 0x0A09, 0x0103, 0x2709
INTERFERENCE_FLAGS = (MON_RF, MON_HW, NAV_STATUS, SEC_SIG)
MESSAGE_NAMES = {
    RAW: "RXM-RAW",
    SFRB: "RXM-SFRB",
    SFRBX: "RXM-SFRBX",
    RAWX: "RXM-RAWX",
    MON_VER: "MON-VER",
    MON_RF: "MON-RF",
    MON_HW: "MON-HW",
    NAV_STATUS: "NAV-STATUS",
    SEC_SIG: "SEC-SIG",
    TIM_TP: "TIM-TP",
    0x0106: "NAV-SOL",
    0x0107: "NAV-PVT",
    0x0135: "NAV-SAT",
}

SYSTEM_OF_GNSS_ID = (GPS, SBAS, GALILEO, BEIDOU, -1, QZSS, GLONASS, NAVIC)
SIGNAL_OF_ID = signal_table(
    range(16),
    {
        GPS: "0:1C 3:2L 4:2S 6:5I 7:5Q",
        GLONASS: "0:1C 2:2C",
        GALILEO: "0:1C 1:1B 3:5I 4:5Q 5:7I 6:7Q 8:6B 9:6C 10:6A",
        BEIDOU: "0:2I 1:2I 2:7I 3:7I 4:6I 5:1P 6:1D 7:5P 8:5D 10:6I",
        QZSS: "0:1C 1:1Z 4:2S 5:2L 8:5I 9:5Q 12:1E",
        SBAS: "0:1C",
        NAVIC: "0:5A",
    },
)

RAWX_HEADER = struct.Struct("<dHbBBB2x")
"""Time of week, week, leap seconds, count, status, version."""
LEAP_SECONDS_KNOWN = 1


class RawxBlock(Row):
    code_m: float
    phase_cycles: float
    doppler_hz: Float32
    gnss_id: Byte
    number: Byte
    signal_id: Byte
    frequency_id: Byte
    lock_time_ms: Annotated[int, "u2"]
    cn0_dbhz: Byte
    code_noise: Byte
    phase_noise: Byte
    doppler_noise: Byte
    tracking: Byte
    reserved: Byte


RAWX_BLOCK = packed_dtype(RawxBlock)
CODE_VALID, PHASE_VALID, HALF_CYCLE_VALID, HALF_CYCLE_TAKEN_OFF = 1, 2, 4, 8

RAW_HEADER = struct.Struct("<ihBx")
"""Milliseconds of week, week, count."""


class RawBlock(Row):
    phase_cycles: float
    code_m: float
    doppler_hz: Float32
    prn: Byte
    quality: Int8
    cn0_dbhz: Int8
    lock_flags: Byte


RAW_BLOCK = packed_dtype(RawBlock)

SFRBX_HEADER = struct.Struct("<BBBBBBBx")
"""System, satellite, signal, frequency, word count, tracking channel, version."""

TIME_PULSE = struct.Struct("<IIiHBB")
"""Milliseconds of week, their fraction, qErr in picoseconds, week, flags, reference."""
PULSE_ON_UTC, PULSE_HAS_UTC, PULSE_ERROR_INVALID, PULSE_NOT_LOCKED = 1, 2, 16, 32


def message_name(message: int) -> str:
    return MESSAGE_NAMES.get(message) or f"{message >> 8:02X}-{message & 255:02X}"


def frame(message: int, payload: bytes) -> bytes:
    body = message.to_bytes(2) + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + bytes(ubx_checksum(byte_view(body), 0, len(body)))
