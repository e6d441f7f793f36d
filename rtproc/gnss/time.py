"""GPS time as integer nanoseconds since 1980-01-06, and its edges with calendars and UTC."""

import bisect
import functools
from datetime import date, datetime, timedelta

MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 3600 * SECOND_NS
DAY_NS = 24 * HOUR_NS
WEEK_NS = 7 * DAY_NS

BEIDOU_LAG_NS = 14 * SECOND_NS
BEIDOU_FIRST_WEEK = 1356
GALILEO_FIRST_WEEK = 1024
MOSCOW_OFFSET_NS = 3 * HOUR_NS
GPS_EPOCH_MJD = 44244
LAST_WEEK = 6000
"""Later dates (2095) are damage, and soon overflow 64 bits."""

_GPS_EPOCH = datetime(1980, 1, 6)
UNIX_AT_GPS_EPOCH_NS = 315_964_800 * SECOND_NS


def from_datetime(moment: datetime) -> int:
    """A calendar date and time, read on the GPS scale."""
    return (moment - _GPS_EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _GPS_EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def from_date(day: date) -> int:
    return (day - _GPS_EPOCH.date()).days * DAY_NS


def from_unix(unix_ns: int) -> int:
    utc_ns = unix_ns - UNIX_AT_GPS_EPOCH_NS
    return utc_ns + tabulated_leap_seconds(utc_ns) * SECOND_NS


@functools.lru_cache(maxsize=1)  # Each output of an epoch asks for it.
def iso_text(time_ns: int) -> str:
    """ISO 8601 to the nearest millisecond."""
    hour, milliseconds = divmod((time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS, 3_600_000)
    minute, milliseconds = divmod(milliseconds, 60_000)
    return f"{_hour_text(hour)}:{minute:02d}:{milliseconds // 1000:02d}.{milliseconds % 1000:03d}"


@functools.lru_cache(maxsize=4)
def _hour_text(hour: int) -> str:
    return to_datetime(hour * HOUR_NS).isoformat(timespec="hours")


def span_text(span_ns: int) -> str:
    """In the largest unit of which it has two or more."""
    units = (("days", DAY_NS), ("h", HOUR_NS), ("min", MINUTE_NS))
    name, unit_ns = next((each for each in units if abs(span_ns) >= 2 * each[1]), ("s", SECOND_NS))
    return f"{round(span_ns / unit_ns, 1):g} {name}"


def nearest(phase_ns: int, period_ns: int, reference_ns: int) -> int:
    """The time nearest the reference that lies `phase_ns` into a week, day or other period."""
    half_ns = period_ns // 2
    return reference_ns + (phase_ns - reference_ns + half_ns) % period_ns - half_ns


_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip
LEAP_TIMES_NS = tuple(
    from_date(date(year, month, 1)) + count * SECOND_NS
    for count, (year, month) in enumerate(_LEAP_MONTHS, start=1)
)


def tabulated_leap_seconds(time_ns: int) -> int:
    """GPS time less UTC by the built-in table, which a broadcast count overrides."""
    return bisect.bisect_right(LEAP_TIMES_NS, time_ns)
