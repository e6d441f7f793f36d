"""A sample for chronyd's SOCK driver: `struct sock_sample` of its refclock_sock.c."""

import struct
import sysconfig

from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.time import DAY_NS, SECOND_NS

_MAGIC = 0x534F434B
_NO_LEAP, _INSERTED, _DELETED = range(3)
_LAYOUTS = {8: struct.Struct("=qqdiiii"), 4: struct.Struct("=iidiiii")}
"""By the bytes of time_t: this computer's time as a timeval, the offset, whether it is a pulse,
the leap second, padding, and the magic number."""
_TIME_BYTES = sysconfig.get_config_var("SIZEOF_TIME_T") or 8
"""Python's, since a distribution builds it and chronyd alike. Some 32-bit ones have four."""


def encode_sample(host_ns: int, true_ns: int, leap: int, time_bytes: int = _TIME_BYTES) -> bytes:
    """What this computer's clock read, and what it should have read, both as Unix times."""
    host_us = host_ns // 1000
    offset_s = (true_ns - host_us * 1000) / SECOND_NS
    return _LAYOUTS[time_bytes].pack(*divmod(host_us, 1_000_000), offset_s, 0, leap, 0, _MAGIC)


def leap_field(leap: LeapCount, time_ns: int) -> int:
    """A leap second is flagged throughout the day of UTC that it ends."""
    utc_ns = time_ns - leap.before * SECOND_NS
    is_today = leap.midnight_utc_ns - DAY_NS <= utc_ns and time_ns < leap.change_ns
    if leap.after == leap.before or not is_today:
        return _NO_LEAP
    return _INSERTED if leap.after > leap.before else _DELETED
