"""Decides where a GREIS epoch ends, and gives a date to its time of day."""

from datetime import date

from rtproc.formats.broadcast.conversion import ERA_NS
from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, Calendar, receiver_time_ns
from rtproc.formats.greis import layout
from rtproc.gnss.time import (
    DAY_NS,
    LAST_WEEK,
    MILLISECOND_NS,
    MINUTE_NS,
    SECOND_NS,
    WEEK_NS,
    from_date,
    nearest,
)

_REMEMBERED_EPOCHS = 120
_FRESH_NS = 120 * MINUTE_NS
_MIDDLE_OF_PRESUMED_ERA_NS = 2048 * WEEK_NS
"""With no other clue, a ten-bit week is taken to lie between 2009 and 2029, as in RTCM."""


class EpochPattern:
    """Learns which measurement messages make an epoch, for receivers that do not mark its end."""

    def __init__(self) -> None:
        self._epoch = 0
        self._last_seen: dict[str, int] = {}
        self._awaited: set[str] = set()

    def start(self) -> None:
        self._epoch += 1
        oldest = self._epoch - _REMEMBERED_EPOCHS
        self._awaited = {name for name, epoch in self._last_seen.items() if epoch >= oldest}

    def completes(self, name: str) -> bool:
        """Note a message, and say whether it was the last of those that recent epochs had."""
        self._last_seen[name] = self._epoch
        awaited = name in self._awaited
        self._awaited.discard(name)
        return awaited and not self._awaited


class ReceiverClock:
    """Epochs carry only a time of day, and the date may be sent just once."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._near_ns = 0
        """Within half a day of the present."""
        self._in_utc = False

    def take_date(self, body: bytes, of_day_ns: int | None) -> None:
        year, month, day, scale = layout.DATE.unpack_from(body)
        self._in_utc = scale != 0
        if year:
            of_day_ns = DAY_NS // 2 if of_day_ns is None else of_day_ns
            self._take(from_date(date(year, month, day)) + of_day_ns)

    def take_gps_time(self, body: bytes, of_day_ns: int | None) -> None:
        milliseconds, week = layout.GPS_TIME.unpack_from(body)
        eras = body[layout.GPS_TIME.size :]
        if eras and week < 1024:
            time_ns = receiver_time_ns(week + 1024 * eras[0], milliseconds)
        else:
            time_ns = self._in_era(week * WEEK_NS + milliseconds * MILLISECOND_NS)
        if time_ns and of_day_ns is not None:
            lag_s = round(nearest(time_ns - of_day_ns, DAY_NS, 0) / SECOND_NS)
            if lag_s in (0, self._calendar.leap_count(time_ns).at(time_ns)):  # Or it is stale.
                self._in_utc = lag_s != 0
        self._take(time_ns)

    def take_ephemeris_time(self, body: bytes, of_day_ns: int | None) -> None:
        """Only a last resort, and only a fresh one, since a receiver keeps ephemerides for days."""
        if of_day_ns is None or self._rough_ns():
            return
        fields = layout.KEPLER.unpack(body)
        heard_ns = int(fields["week"]) * WEEK_NS + int(fields["second"]) * SECOND_NS
        if (
            fields["root_semi_major_axis"]
            and abs(nearest(of_day_ns - heard_ns, DAY_NS, 0)) < _FRESH_NS
        ):
            self._take(self._in_era(heard_ns))

    def date(self, of_day_ns: int) -> int:
        """The GPS time of an epoch, or zero while the date is unknown."""
        calendar = self._calendar
        near_ns, host_ns = self._rough_ns(), calendar.hints.host_ns
        if not near_ns and host_ns and abs(nearest(of_day_ns - host_ns, DAY_NS, 0)) < MINUTE_NS:
            near_ns = host_ns
        if not near_ns:
            return 0
        self._near_ns = time_ns = nearest(of_day_ns, DAY_NS, near_ns)
        return calendar.from_utc(time_ns) if self._in_utc else time_ns

    def _rough_ns(self) -> int | None:
        hints = self._calendar.hints
        return self._near_ns or self._calendar.now_ns or hints.stated_ns or hints.learned_ns

    def _in_era(self, time_ns: int) -> int:
        near_ns = self._rough_ns() or self._calendar.hints.host_ns
        return nearest(time_ns, ERA_NS, near_ns or _MIDDLE_OF_PRESUMED_ERA_NS)

    def _take(self, time_ns: int) -> None:
        if EARLIEST_RECEIVER_TIME_NS < time_ns < LAST_WEEK * WEEK_NS:
            self._near_ns = time_ns
            self._calendar.advance(time_ns)
