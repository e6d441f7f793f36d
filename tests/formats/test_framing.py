"""Each protocol's checksum, on frames that real receivers sent."""

import pytest

from rtproc.formats.framing import Framer
from tests.formats.frames import frames_of
from tests.support.data import GREIS_SHORT, OEM729, OEMV, SBF


@pytest.mark.parametrize(
    ("pattern", "opening"),
    [
        (OEM729, b"\xd3"),
        ("*/nhm.ubx", b"\xb5b"),
        ("*/ubx_20080526.ubx", b"$GP"),
        (SBF, b"$@"),
        (OEMV, b"\xaaD"),
        (GREIS_SHORT, b"~~"),
    ],
    ids=["RTCM", "UBX", "NMEA", "SBF", "NovAtel", "GREIS"],
)
def test_no_frame_passes_with_any_one_bit_flipped(pattern, opening):
    frame = min((each for each in frames_of(pattern) if each.startswith(opening)), key=len)
    assert Framer().feed(frame, last=True) == [frame]
    for place in range(len(frame)):
        for bit in range(8):
            damaged = bytearray(frame)
            damaged[place] ^= 1 << bit
            is_case = opening == b"$GP" and place >= len(frame) - 2 and damaged.upper() == frame
            assert is_case or not Framer().feed(bytes(damaged), last=True), (place, bit)
