"""Dates a stream's observation messages, one system of which may name the wrong day.

Some senders put the time of day into one system's time of week. Such a message is right but for
whole days, so the systems vote on the day, and those that lose are moved to it.
"""

from collections import Counter
from dataclasses import dataclass

from rtproc.formats.dating import JUMP_NS, Calendar
from rtproc.formats.tally import Tally
from rtproc.gnss.leap_seconds import start_of_month_ns
from rtproc.gnss.records import Record
from rtproc.gnss.satellites import GLONASS, SYSTEM_NAMES
from rtproc.gnss.time import DAY_NS, MINUTE_NS, SECOND_NS, WEEK_NS, nearest

_NEAR_NS = 2 * MINUTE_NS
"""Two messages this close in the time of day are taken to be of the same day."""
_STEADY_MESSAGES = 30


@dataclass(slots=True)
class TimeField:
    """What an observation message says of its time."""

    system: int
    time_ns: int
    period_ns: int
    """A week or a day. GLONASS counts in Moscow time, and the others in GPS time."""
    more_follow: bool


@dataclass(slots=True)
class _Claim:
    time_ns: int
    days_off: int


def likeliest_times_of_week_ns(times_ns: dict[int, int]) -> list[int]:
    """From one epoch's times of week by system: those on the day with the most votes.

    Sunday loses a tie, since that is what a bare time of day reads as.
    """
    latest_ns = next(reversed(times_ns.values()))
    on_own_day_ns = [nearest(latest_ns, DAY_NS, each) % WEEK_NS for each in times_ns.values()]
    if any(_day_and_rest(each - latest_ns)[1] > _NEAR_NS for each in times_ns.values()):
        on_own_day_ns = list(times_ns.values())
    votes = Counter(reversed(on_own_day_ns))
    winners = [each for each, count in votes.items() if count == max(votes.values())]
    return sorted(winners, key=lambda time_ns: time_ns < DAY_NS)


def _day_and_rest(span_ns: int) -> tuple[int, int]:
    """The nearest number of whole days, and how far the span is from that."""
    days = (span_ns + DAY_NS // 2) // DAY_NS
    return days, abs(span_ns - days * DAY_NS)


class ObservationTimes:
    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self.is_glonass_only = True
        """Only then is GLONASS's day of the week believed: some senders leave it at zero."""
        self._claims: dict[int, _Claim] = {}
        """Each system's latest, GLONASS aside."""
        self._in_epoch: dict[int, int] = {}
        self._outvoted: set[int] = set()
        self._previous: TimeField | None = None
        self._previous_ns = 0
        self._steady_ns = self._steady_messages = 0
        """The latest time that many messages in a row agreed on, and the length of that run."""

    def start(self, time_ns: int, times_of_week_ns: dict[int, int]) -> None:
        """Take the time of the first epoch, and what each system said of it."""
        self._calendar.observe(time_ns)
        self._previous_ns = time_ns
        for system, of_week_ns in times_of_week_ns.items():
            days_off, rest_ns = _day_and_rest(nearest(of_week_ns, WEEK_NS, time_ns) - time_ns)
            if days_off and rest_ns <= _NEAR_NS:
                self._outvoted.add(system)

    def move_weeks(self, shift_ns: int) -> None:
        """The stream has named another week."""
        self._calendar.now_ns += shift_ns
        self._previous_ns += shift_ns
        self._steady_ns = 0

    def date(self, field: TimeField, news: list[Record]) -> int:
        """The message's GPS time. The calendar moves with it, and what that brings is `news`."""
        self.is_glonass_only &= field.system == GLONASS
        if field.system == GLONASS:
            time_ns = self._glonass_time_ns(field, news)
        else:
            time_ns = self._voted_time_ns(field, news)
        calendar = self._calendar
        is_jump = calendar.epoch_ns and abs(time_ns - calendar.now_ns) > JUMP_NS
        if not is_jump or self._is_seconded(field.system, time_ns):
            calendar.observe(time_ns)
        is_near = abs(time_ns - self._previous_ns) <= _NEAR_NS
        self._steady_messages = self._steady_messages + 1 if is_near else 0
        self._steady_ns = time_ns if self._steady_messages >= _STEADY_MESSAGES else self._steady_ns
        self._previous, self._previous_ns = field, time_ns
        return time_ns

    def _is_seconded(self, system: int, time_ns: int) -> bool:
        """A jump needs a second message, or one bad stamp would misdate all that follows it."""
        reach_ns = max(_NEAR_NS, abs(time_ns - self._calendar.now_ns) // 2)
        return (
            self._previous is not None
            and abs(time_ns - self._previous_ns) <= reach_ns
            and (self._previous.system, self._previous_ns) != (system, time_ns)
        )

    def _voted_time_ns(self, field: TimeField, news: list[Record]) -> int:
        calendar, system = self._calendar, field.system
        stated_ns = calendar.from_time_of_week(field.time_ns)
        if self._steady_ns and abs(stated_ns - self._steady_ns) > _NEAR_NS:
            # Several bad stamps in a row may have led into another week.
            resumed_ns = nearest(field.time_ns, WEEK_NS, self._steady_ns)
            stated_ns = resumed_ns if abs(resumed_ns - self._steady_ns) <= _NEAR_NS else stated_ns
        days_off, rest_ns = _day_and_rest(stated_ns - calendar.now_ns)
        is_trusted = system not in self._outvoted
        moves_alone = days_off and is_trusted and self._claims.keys() <= {system}
        if rest_ns > _NEAR_NS or not calendar.epoch_ns or moves_alone:
            self._claims.clear()
            return stated_ns if is_trusted else nearest(stated_ns, DAY_NS, self._previous_ns)
        time_ns = stated_ns - days_off * DAY_NS
        if self._in_epoch.get(system, time_ns) != time_ns:  # The epoch before is complete.
            self._in_epoch.clear()
            if self._count_votes(time_ns, news) == days_off != 0:
                self._claims.clear()
                calendar.observe(stated_ns)
                return stated_ns
        self._in_epoch[system], self._claims[system] = time_ns, _Claim(time_ns, days_off)
        return time_ns

    def _count_votes(self, time_ns: int, news: list[Record]) -> int:
        """By how many days a majority differs from the calendar; zero without a majority."""
        claims = {
            system: claim.days_off
            for system, claim in self._claims.items()
            if abs(time_ns - claim.time_ns) <= _NEAR_NS
        }
        if not any(claims.values()):
            self._outvoted -= claims.keys()
            return 0
        ((days_off, count),) = Counter(claims.values()).most_common(1)
        if days_off and 2 * count > len(claims):
            return days_off
        for system in (system for system, off in claims.items() if off):
            self._outvoted.add(system)
            text = (
                f"{SYSTEM_NAMES[system]} messages are dated {claims[system]:+d} days from the rest "
                "of their epoch, which is the sender's fault; they are moved to join it."
            )
            news += self._tally.warn_once(time_ns, "wrong_day", text, SYSTEM_NAMES[system])
        return 0

    def _glonass_time_ns(self, field: TimeField, news: list[Record]) -> int:
        calendar, previous_ns = self._calendar, self._previous_ns
        period_ns = field.period_ns if self.is_glonass_only else DAY_NS
        time_ns = calendar.from_moscow_time(field.time_ns, period_ns)
        if self._previous is None:
            return time_ns
        days_off, rest_ns = _day_and_rest(time_ns - previous_ns)
        if period_ns == DAY_NS and rest_ns <= _NEAR_NS < abs(time_ns - calendar.now_ns):
            time_ns -= days_off * DAY_NS  # It goes with a jump that has yet to be seconded.
        continues_epoch = self._previous.more_follow and self._previous.system != GLONASS
        leap = calendar.leap_count(time_ns)
        if leap.is_leap_second(time_ns - SECOND_NS):  # Two seconds of GPS time have this stamp.
            earliest_ns = previous_ns if self._previous.more_follow else previous_ns + 1
            return time_ns - SECOND_NS if time_ns - SECOND_NS >= earliest_ns else time_ns
        if continues_epoch and abs(previous_ns - time_ns) == SECOND_NS:
            count = leap.at(time_ns) + (previous_ns - time_ns) // SECOND_NS
            utc_ns = previous_ns - count * SECOND_NS
            if utc_ns - (start_of_month_ns(utc_ns) or 0) < MINUTE_NS:
                # A leap second that no message has announced.
                news += calendar.take_leap_seconds(count, previous_ns)
                return previous_ns
        return time_ns
