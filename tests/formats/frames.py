"""Frames of the makers' protocols, with checksums that owe nothing to the product's."""

import binascii
import struct
import zlib

from rtproc.formats.framing import Framer
from tests.support.data import real


def frames_of(pattern):
    return Framer().feed(real(pattern).read_bytes(), last=True)


def sbf(number, time, body):
    """`time` is the six bytes of a time stamp."""
    body += bytes(-(14 + len(body)) % 4)
    rest = struct.pack("<HH", number, 14 + len(body)) + time + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(rest, 0)) + rest


def novatel(number, header, body):
    """The time and the rest of the header are those of another log."""
    start = header[:4] + struct.pack("<H", number) + header[6:8] + struct.pack("<H", len(body))
    frame = start + header[10:28] + body
    return frame + struct.pack("<I", zlib.crc32(frame, 0xFFFFFFFF) ^ 0xFFFFFFFF)


def greis(name, body):
    frame, checksum = b"%s%03X%s" % (name.encode(), len(body) + 1, body), 0
    for byte in frame + b"\0":
        checksum = (checksum << 2 & 255 | checksum >> 6) ^ byte
    return frame + bytes([checksum])


def number_of(frame):
    """Of an SBF block or a NovAtel log."""
    return int.from_bytes(frame[4:6], "little") & 0x1FFF


def with_body(frame, body):
    """A frame of any of the three, with another body and a good checksum."""
    if frame.startswith(b"$@"):
        return sbf(number_of(frame), frame[8:14], body)
    if frame.startswith(b"\xaa"):
        return novatel(number_of(frame), frame, body)
    return greis(frame[:2].decode(), body)


def body_of(frame):
    return frame[14:] if frame[:2] == b"$@" else frame[28:-4] if frame[0] == 0xAA else frame[5:-1]
