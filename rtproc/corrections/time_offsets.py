"""The offsets of each system's time from UTC and from GPS time, as they are broadcast.

    system's time - other scale = A0 + A1 (t - reference time), whole seconds aside

Each system predicts its own realisation of UTC: GPS that of USNO, GLONASS of SU, Galileo a mean
of European laboratories, BeiDou of NTSC and QZSS of NICT. They differ by a few nanoseconds.
"""

import bisect
import math
from collections import deque
from dataclasses import replace

from rtproc.gnss.records import TimeOffset
from rtproc.gnss.satellites import BEIDOU, GLONASS, GPS
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS, WEEK_NS

_LIFE_NS = 2 * DAY_NS
"""From when it was heard. The systems renew them daily, and a file's header states one set."""
_REACH_NS = 4 * DAY_NS
"""From the reference time, which GPS puts three days ahead. BeiDou's is the start of the week."""
_LARGEST_OFFSET_S = 2e-6
"""The systems promise a microsecond at worst, so more is damage."""
_GLONASS_SATELLITES = 24
_MOST_KEPT = 400
"""Of each pair of scales: a year of daily files."""


class TimeOffsets:
    def __init__(self) -> None:
        self._heard: dict[tuple[int, str], list[TimeOffset]] = {}
        """By system and scale, in the order of time."""
        self._glonass: dict[str, deque[TimeOffset]] = {}
        """The latest that its satellites have sent, by scale."""

    def add(self, offset: TimeOffset) -> None:
        if math.isnan(_value_s(offset, offset.time_ns)):
            return
        if offset.system == GLONASS:
            offset = self._glonass_median(offset)
        heard = self._heard.setdefault((offset.system, offset.scale), [])
        place = bisect.bisect_right(heard, offset.time_ns, key=_heard_ns)
        if place and _is_no_news(offset, heard[place - 1]):
            return
        heard.insert(place, offset)
        if len(heard) > _MOST_KEPT:
            del heard[0 if place else -1]

    def utc_s(self, system: int, time_ns: int) -> float:
        """The system's time less UTC, whole seconds aside. NaN if it is unknown or stale."""
        return self._offset_s(system, "UTC", time_ns)

    def gps_s(self, system: int, time_ns: int) -> float:
        """The system's time less GPS time, likewise."""
        return 0.0 if system == GPS else self._offset_s(system, "GPS", time_ns)

    def _glonass_median(self, offset: TimeOffset) -> TimeOffset:
        """Its values bear no date, and those of its satellites can differ by 20 ns."""
        latest = self._glonass.setdefault(offset.scale, deque(maxlen=_GLONASS_SATELLITES))
        latest.append(offset)
        values_s = sorted(
            each.offset_s for each in latest if abs(each.time_ns - offset.time_ns) < HOUR_NS
        )
        return replace(offset, offset_s=values_s[len(values_s) // 2])

    def _offset_s(self, system: int, scale: str, time_ns: int) -> float:
        if not (heard := self._heard.get((system, scale))):
            return math.nan
        place = bisect.bisect_right(heard, time_ns, key=_heard_ns)
        return _value_s(heard[max(place - 1, 0)], time_ns)


def _heard_ns(offset: TimeOffset) -> int:
    return offset.time_ns


def _is_no_news(offset: TimeOffset, held: TimeOffset) -> bool:
    """Satellites get their uploads in turn, so some still send an earlier set."""
    age_ns = offset.time_ns - held.time_ns
    if (offset.offset_s, offset.rate) == (held.offset_s, held.rate):
        return age_ns < HOUR_NS and (offset.reference_ns == held.reference_ns or not offset.rate)
    return offset.reference_ns < held.reference_ns and age_ns < DAY_NS // 2


def _value_s(offset: TimeOffset, time_ns: int) -> float:
    elapsed_ns = time_ns - offset.reference_ns
    reach_ns = WEEK_NS + DAY_NS if offset.system == BEIDOU else _REACH_NS
    value_s = offset.offset_s + offset.rate * elapsed_ns / SECOND_NS
    holds = abs(time_ns - offset.time_ns) <= _LIFE_NS and abs(elapsed_ns) <= reach_ns
    return value_s if holds and abs(value_s) < _LARGEST_OFFSET_S else math.nan
