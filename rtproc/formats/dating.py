"""Gives whole dates to messages that carry only a time of week, a time of day or a short week."""

import datetime
from dataclasses import dataclass

from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.records import LeapSeconds, Record
from rtproc.gnss.time import (
    DAY_NS,
    HOUR_NS,
    LAST_WEEK,
    MILLISECOND_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    from_date,
    nearest,
)

EARLIEST_RECEIVER_TIME_NS = 1024 * WEEK_NS
"""August 1999. Before its first fix a receiver counts from January 1980."""
JUMP_NS = DAY_NS // 4
"""A present that is further off than this may put an ephemeris on the wrong day."""


def receiver_time_ns(week: int, milliseconds: int) -> int:
    """A receiver's time stamp, or zero for what it sends before it knows the time."""
    time_ns = week * WEEK_NS + milliseconds * MILLISECOND_NS
    known = time_ns >= EARLIEST_RECEIVER_TIME_NS and week <= LAST_WEEK
    return time_ns if known and milliseconds * MILLISECOND_NS <= WEEK_NS else 0


@dataclass(slots=True)
class TimeHints:
    """What all sources of one run know about the date."""

    stated_ns: int | None = None
    """The user's rough date."""
    learned_ns: int | None = None
    """The first date that any source found in its data."""
    host_ns: int | None = None
    """The computer's clock in a live run. It counts only where the data's time of week agrees."""
    stated_leap_seconds: int | None = None

    @classmethod
    def stated(cls, date: datetime.date | None, leap_seconds: int | None) -> "TimeHints":
        """A date stands for its noon."""
        noon_ns = from_date(date) + 12 * HOUR_NS if date else None
        return cls(stated_ns=noon_ns, stated_leap_seconds=leap_seconds)

    def learn(self, time_ns: int) -> None:
        if self.learned_ns is None:
            self.learned_ns = time_ns


class Calendar:
    """One source's idea of the present, which moves with its data."""

    def __init__(self, hints: TimeHints) -> None:
        self.hints = hints
        self.now_ns = 0
        """Zero until the source is dated."""
        self.epoch_ns = 0
        """The time of its latest observations."""
        self.jumps = 0
        """How often its date has jumped. What was decoded before may then be misdated."""
        self._broadcast_leap: LeapCount | None = None

    def observe(self, time_ns: int) -> None:
        if abs(time_ns - self.now_ns) > JUMP_NS and self.epoch_ns:
            self.jumps += 1
        self.now_ns = self.epoch_ns = time_ns
        self.hints.learn(time_ns)

    def advance(self, time_ns: int) -> None:
        """Move on by the word of a message that is not an observation."""
        if not self.epoch_ns:
            self.now_ns = max(self.now_ns, time_ns)

    def leap_count(self, time_ns: int) -> LeapCount:
        if (stated := self.hints.stated_leap_seconds) is not None:
            return LeapCount.steady(stated)
        return self._broadcast_leap or LeapCount.tabulated(time_ns)

    def take_leap_seconds(self, count: int, time_ns: int) -> list[Record]:
        """The count in force, from a message that announces no change."""
        believed = self._broadcast_leap or LeapCount.tabulated(time_ns)
        return self.take_leap_count(believed.told(count, time_ns))

    def take_leap_count(self, leap: LeapCount) -> list[Record]:
        """A record, if it is news."""
        is_news, self._broadcast_leap = leap != self._broadcast_leap, leap
        return [LeapSeconds(self.now_ns, leap)] if is_news else []

    def from_utc(self, utc_ns: int) -> int:
        return utc_ns + self.leap_count(utc_ns).at_utc(utc_ns) * SECOND_NS

    def from_time_of_week(self, time_of_week_ns: int) -> int:
        return nearest(time_of_week_ns, WEEK_NS, self.now_ns)

    def from_moscow_time(self, time_ns: int, period_ns: int = DAY_NS) -> int:
        """GLONASS time of day or of week. Its day starts at 21:00 UTC."""
        return self.from_utc(nearest(time_ns - MOSCOW_OFFSET_NS, period_ns, self.now_ns))
