"""SBAS messages as a SISNeT server sends them."""

import functools
import operator
import re

from rtproc.gnss.time import SECOND_NS, WEEK_NS, nearest

_MESSAGE = re.compile(rb"\*(?:GET)?MSG,(\d{1,4}),(\d{1,6}),([0-9A-F|/]{8,80})\*([0-9A-F]{1,2})")
_RUN = re.compile(rb"([0-9A-F])(?:\|([0-9A-F])|/([0-9A-F]{2}))")
"""A digit and its count, of one hexadecimal digit or of two."""


def as_log_line(line: bytes, prn: int, rough_ns: int) -> bytes:
    """A line of an SBAS log; nothing for other or damaged lines. The week may have 10 bits."""
    if not (match := _MESSAGE.fullmatch(line.strip().upper())):
        return b""
    digits = _RUN.sub(lambda run: run[1] * int(run[2] or run[3], 16), match[3])
    if not re.fullmatch(rb"[0-9A-F]{63,64}", digits):
        return b""
    data = bytes.fromhex(digits.ljust(64, b"0").decode())
    if functools.reduce(operator.xor, data) != int(match[4], 16):
        return b""
    time_ns = int(match[1]) * WEEK_NS + int(match[2]) * SECOND_NS
    if int(match[1]) < 1024:
        time_ns = nearest(time_ns, 1024 * WEEK_NS, rough_ns)
    week, of_week_ns = divmod(time_ns, WEEK_NS)
    columns = (week, of_week_ns // SECOND_NS, *[prn] * (prn > 0), data[1] >> 2)
    return f"{' '.join(map(str, columns))} : {data.hex()}\n".encode()
