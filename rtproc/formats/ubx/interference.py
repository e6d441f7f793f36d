"""A u-blox receiver's own verdicts on jamming and spoofing.

All four messages number the states alike: 0 unknown, 1 none, 2 and 3 ever surer or worse. They
have no time that the receiver could not have been misled about, so the caller dates them.
"""

import struct

from rtproc.formats.ubx import layout
from rtproc.gnss.records import InterferenceFlags, Severity

_RF_HEADER = struct.Struct("<xB2x")
"""The number of blocks, of which there is one for each band."""
_RF_BLOCK_BYTES = 24
_HW_FLAGS = struct.Struct("<22xB")
_STATUS_FLAGS = struct.Struct("<7xB")
_SIG_1 = struct.Struct("<4xB3xB3x")
"""The flags of jamming, and those of spoofing."""
_SIG_2 = struct.Struct("<xBxB")
"""The flags of both, and the number of centre frequencies that follow."""
_FREQUENCY_KHZ, _IS_JAMMED = (1 << 24) - 1, 1 << 24


def read_flags(message: int, payload: bytes, time_ns: int) -> InterferenceFlags:
    """Raises ValueError or struct.error if the payload is not one of `message`."""
    flags = InterferenceFlags(time_ns, f"UBX {layout.message_name(message)}")
    match message:
        case layout.MON_RF:
            (count,) = _RF_HEADER.unpack_from(payload)
            if len(payload) != _RF_HEADER.size + count * _RF_BLOCK_BYTES:
                raise ValueError("the blocks do not fill the message")
            states = payload[_RF_HEADER.size + 1 :: _RF_BLOCK_BYTES]
            flags.jamming = Severity(max((state & 3 for state in states), default=0))
        case layout.MON_HW:
            flags.jamming = Severity(_HW_FLAGS.unpack_from(payload)[0] >> 2 & 3)
        case layout.NAV_STATUS:
            flags.spoofing = Severity(_STATUS_FLAGS.unpack_from(payload)[0] >> 3 & 3)
        case _:
            _read_signal_security(payload, flags)
    return flags


def _read_signal_security(payload: bytes, flags: InterferenceFlags) -> None:
    if payload.startswith(b"\x01"):
        jamming, spoofing = _SIG_1.unpack_from(payload)
    else:
        jamming, count = _SIG_2.unpack_from(payload)
        spoofing = jamming >> 3
        bands = struct.unpack_from(f"<{count}I", payload, _SIG_2.size)
        flags.jammed_hz = tuple(1e3 * (b & _FREQUENCY_KHZ) for b in bands if b & _IS_JAMMED)
    # The lowest bit says that the detector is switched on. States beyond 3 have no meaning yet.
    if jamming & 1:
        flags.jamming = Severity(jamming >> 1 & 3)
    if spoofing & 1 and (state := spoofing >> 1 & 7) <= Severity.CRITICAL:
        flags.spoofing = Severity(state)
