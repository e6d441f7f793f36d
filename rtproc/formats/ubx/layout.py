"""UBX framing and the layouts of its raw-data messages, shared with the simulator."""

import struct

import numpy as np

from rtproc.formats.checksums import ubx_checksum
from rtproc.formats.numbering import signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS
from rtproc.numerics.arrays import byte_view

RAW, SFRB, SFRBX, RAWX = 0x0210, 0x0211, 0x0213, 0x0215
MESSAGE_NAMES = {
    RAW: "RXM-RAW",
    SFRB: "RXM-SFRB",
    SFRBX: "RXM-SFRBX",
    RAWX: "RXM-RAWX",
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
RAWX_BLOCK = np.dtype(
    (
        np.record,
        [
            ("code_m", "<f8"),
            ("phase_cycles", "<f8"),
            ("doppler_hz", "<f4"),
            ("gnss_id", "u1"),
            ("number", "u1"),
            ("signal_id", "u1"),
            ("frequency_id", "u1"),
            ("lock_time_ms", "<u2"),
            ("cn0_dbhz", "u1"),
            ("code_noise", "u1"),
            ("phase_noise", "u1"),
            ("doppler_noise", "u1"),
            ("tracking", "u1"),
            ("reserved", "u1"),
        ],
    )
)
CODE_VALID, PHASE_VALID, HALF_CYCLE_VALID, HALF_CYCLE_TAKEN_OFF = 1, 2, 4, 8

RAW_HEADER = struct.Struct("<ihBx")
"""Milliseconds of week, week, count."""
RAW_BLOCK = np.dtype(
    (
        np.record,
        [
            ("phase_cycles", "<f8"),
            ("code_m", "<f8"),
            ("doppler_hz", "<f4"),
            ("prn", "u1"),
            ("quality", "i1"),
            ("cn0_dbhz", "i1"),
            ("lock_flags", "u1"),
        ],
    )
)

SFRBX_HEADER = struct.Struct("<BBBBBBBx")
"""System, satellite, signal, frequency, word count, tracking channel, version."""


def message_name(message: int) -> str:
    return MESSAGE_NAMES.get(message) or f"{message >> 8:02X}-{message & 255:02X}"


def frame(message: int, payload: bytes) -> bytes:
    body = message.to_bytes(2) + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + bytes(ubx_checksum(byte_view(body), 0, len(body)))
