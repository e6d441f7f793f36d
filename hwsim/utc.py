"""UTC against the scenario's time, with a leap second if one is asked for."""

from rtproc.gnss.time import SECOND_NS, tabulated_leap_seconds

_DAY_S = 86_400


class Utc:
    """Times are seconds since the scenario's start. Readings are UTC seconds since 1980-01-06."""

    def __init__(self, origin_s: int, change: int) -> None:
        self.first_count, self.change = tabulated_leap_seconds(origin_s * SECOND_NS), change
        self._first_reading_s = origin_s - self.first_count
        self.midnight_s = (self._first_reading_s // _DAY_S + 1) * _DAY_S
        """The reading at which the count changes."""

    def leap_seconds(self, time_s: float) -> int:
        return self.first_count + self.change * (time_s >= self.time_at(self.midnight_s))

    def reading_s(self, time_s: float) -> float:
        """During 23:59:60 it stays in the old day, by reading 23:59:59 again."""
        reading_s = self._first_reading_s + time_s
        has_passed = reading_s >= self.midnight_s + min(self.change, 0)
        return reading_s - self.change * has_passed

    def time_at(self, reading_s: int) -> int:
        return reading_s - self._first_reading_s + self.change * (reading_s >= self.midnight_s)
