"""A Septentrio receiver's own verdicts on jamming and spoofing: the RFStatus block."""

import struct

from rtproc.gnss.records import InterferenceFlags, Severity

_HEADER = struct.Struct("<BBB3x")
"""The number of bands, the bytes of each, and flags."""
_BAND = struct.Struct("<I2xB")
"""The centre frequency in Hz, and the mode in the low four bits."""
_MISLEADING, _NOT_AUTHENTIC = 1, 2
"""By the receiver's own tests; by the authentication of the navigation message."""
_NOT_MITIGATED = 8
"""The other modes are a notch that the user has set, and interference that has been cancelled."""


def read_rf_status(body: bytes, time_ns: int) -> InterferenceFlags:
    count, band_bytes, flags = _HEADER.unpack_from(body)
    if count and band_bytes < _BAND.size:
        raise ValueError("the sub-blocks are too short")
    bands = [_BAND.unpack_from(body, _HEADER.size + n * band_bytes) for n in range(count)]
    jammed_hz = tuple(float(centre) for centre, mode in bands if mode & 15 == _NOT_MITIGATED)
    spoofing = Severity.WARNING if flags & _MISLEADING else Severity.NONE
    return InterferenceFlags(
        time_ns,
        "SBF RFStatus",
        jamming=Severity.WARNING if jammed_hz else Severity.NONE,
        spoofing=Severity.CRITICAL if flags & _NOT_AUTHENTIC else spoofing,
        jammed_hz=jammed_hz,
    )
