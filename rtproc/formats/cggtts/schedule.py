"""The BIPM's schedule: 89 tracks a day, which come four minutes earlier on each."""

from typing import NamedTuple

from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, MINUTE_NS, SECOND_NS

TRACK_S = 780
TRACK_NS = TRACK_S * SECOND_NS
TRACKS_PER_DAY = 89
_FIRST_MJD, _SIDEREAL_DAY_MINUTES = 50722, 1436


class Start(NamedTuple):
    mjd: int
    minute: int
    """Of that day in UTC."""
    time_ns: int
    """In GPS time."""

    @property
    def utc_text(self) -> str:
        return "{:02d}:{:02d}:00".format(*divmod(self.minute, 60))

    @property
    def middle_ns(self) -> int:
        return self.time_ns + TRACK_NS // 2

    @property
    def end_ns(self) -> int:
        return self.time_ns + TRACK_NS


def start_minutes(mjd: int) -> list[int]:
    return sorted(
        (2 + 16 * number - 4 * (mjd - _FIRST_MJD)) % _SIDEREAL_DAY_MINUTES
        for number in range(TRACKS_PER_DAY)
    )


def next_to_end(time_ns: int, leap: LeapCount) -> Start:
    """The track that is in progress at a GPS time, or else the next."""
    today = time_ns // DAY_NS
    for day in (today - 1, today, today + 1):
        for minute in start_minutes(GPS_EPOCH_MJD + day):
            utc_ns = day * DAY_NS + minute * MINUTE_NS
            start_ns = utc_ns + leap.at_utc(utc_ns) * SECOND_NS
            if start_ns + TRACK_NS > time_ns:
                return Start(GPS_EPOCH_MJD + day, minute, start_ns)
    raise AssertionError("Every day has tracks.")
