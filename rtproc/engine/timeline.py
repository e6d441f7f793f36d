"""Which epochs a chain takes: those between --start and --end whose time has not passed."""

from rtproc.engine.settings import Settings
from rtproc.engine.time_tags import REPEATS_WITHIN_NS
from rtproc.formats.tally import unused_event
from rtproc.gnss import time
from rtproc.gnss.records import Event, warning


class Timeline:
    def __init__(self, settings: Settings) -> None:
        # A time tag may be up to half a millisecond off the time that the user has in mind.
        slack_ns = time.MILLISECOND_NS // 2
        self._start_ns = (time.from_datetime(settings.start) if settings.start else 0) - slack_ns
        self._end_ns = time.from_datetime(settings.end) + slack_ns if settings.end else 2**63
        self.time_ns = 0
        """Of the latest epoch; zero before the first."""
        self.earliest_ns, self.latest_ns = 2**63, 0
        self.has_stepped = False
        """The next epoch is the first after a step of the time."""
        self.repeated_epochs = self.epochs_outside_span = 0
        self.is_past_end = False

    def covers(self, time_ns: int) -> bool:
        return self._start_ns <= time_ns <= self._end_ns

    def is_in_span(self, time_ns: int) -> bool:
        """For an epoch, which is counted if it is not."""
        if self.covers(time_ns):
            return True
        self.epochs_outside_span += 1
        self.is_past_end |= time_ns > self._end_ns
        return False

    def is_repeat(self, time_ns: int) -> bool:
        return 0 <= self.time_ns - time_ns < REPEATS_WITHIN_NS and not self.has_stepped

    def count_repeat(self, time_ns: int) -> list[Event]:
        self.repeated_epochs += 1
        if self.repeated_epochs > 1:
            return []
        what = f"epochs that repeat or go back, the first at {time.iso_text(time_ns)[:19]}"
        return [unused_event(self.time_ns, what, "that time has passed", is_routine=True)]

    def runs_back(self, time_ns: int) -> bool:
        """Without a step that the source's time tags have announced."""
        return time_ns < self.time_ns and not self.has_stepped

    def advance(self, time_ns: int) -> None:
        self.time_ns, self.has_stepped = time_ns, False
        if time_ns < self.earliest_ns:
            self.earliest_ns = time_ns
        if time_ns > self.latest_ns:
            self.latest_ns = time_ns


def step_warning(time_ns: int, previous_ns: int) -> Event:
    span, former = time.span_text(abs(time_ns - previous_ns)), time.iso_text(previous_ns)
    if time_ns <= previous_ns:
        text = f"Time runs back from {former}, by {span}; every arc starts anew."
        return warning(time_ns, "time_went_back", text)
    text = f"The time tags step ahead from {former}, by {span}; every arc starts anew."
    return warning(time_ns, "time_stepped", text)
