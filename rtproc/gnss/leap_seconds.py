"""GPS time less UTC, across a leap second of either sign."""

from typing import NamedTuple

from rtproc.gnss.time import (
    DAY_NS,
    LEAP_TIMES_NS,
    SECOND_NS,
    tabulated_leap_seconds,
    to_datetime,
)

_CHANGE_SLACK_NS = 2 * SECOND_NS
"""Senders change their count at the start of a leap second or at its end."""


class LeapCount(NamedTuple):
    """The count is `before` until a midnight of UTC, and `after` from then on."""

    before: int
    after: int
    midnight_utc_ns: int = 0

    @classmethod
    def steady(cls, count: int) -> "LeapCount":
        return cls(count, count)

    @classmethod
    def tabulated(cls, time_ns: int) -> "LeapCount":
        """With the built-in table's change of that day or the next, or else its latest."""
        return _TABLE[tabulated_leap_seconds(time_ns + DAY_NS)]

    @property
    def change_ns(self) -> int:
        """The GPS time at which the new day of UTC begins."""
        return self.midnight_utc_ns + self.after * SECOND_NS

    def at(self, time_ns: int) -> int:
        return self.after if time_ns >= self.change_ns else self.before

    def at_utc(self, utc_ns: int) -> int:
        return self.after if utc_ns >= self.midnight_utc_ns else self.before

    def is_leap_second(self, time_ns: int) -> bool:
        """Whether UTC reads 23:59:60 at this GPS time."""
        return self.after > self.before and 0 < self.change_ns - time_ns <= SECOND_NS

    def told(self, count: int, time_ns: int) -> "LeapCount":
        """What follows from a count that is heard at this time, with no word of a change.

        Leap seconds come only at the end of a month. A count that moves by one on the first of a
        month has therefore changed at that midnight, and any other was wrong before.
        """
        is_changing = abs(time_ns - self.change_ns) <= _CHANGE_SLACK_NS
        if count == self.at(time_ns) or (is_changing and count in (self.before, self.after)):
            return self
        midnight_ns = start_of_month_ns(time_ns - count * SECOND_NS + _CHANGE_SLACK_NS)
        if midnight_ns in (None, self.midnight_utc_ns) or abs(count - self.at(time_ns)) != 1:
            return LeapCount.steady(count)
        return LeapCount(self.at(time_ns), count, midnight_ns or 0)


def start_of_month_ns(utc_ns: int) -> int | None:
    """The midnight before a time on the first day of a month; None on any other day."""
    return utc_ns // DAY_NS * DAY_NS if to_datetime(utc_ns).day == 1 else None


_TABLE = (
    LeapCount.steady(0),
    *(
        LeapCount(count - 1, count, time_ns - count * SECOND_NS)
        for count, time_ns in enumerate(LEAP_TIMES_NS, start=1)
    ),
)
