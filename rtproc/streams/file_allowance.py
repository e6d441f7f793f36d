"""Limits how fast a source's dates can make new files."""

import time

from rtproc.gnss.records import Event, warning
from rtproc.gnss.time import MINUTE_NS, SECOND_NS

RESERVE = 10
EARNED_IN_NS = 5 * MINUTE_NS
_LONGEST_INTERVAL_NS = 15 * MINUTE_NS
"""A longer step between two epochs is a break in the data."""
_MOST_PER_LIVE_EPOCH_NS = 5 * SECOND_NS


class FileAllowance:
    """A run starts with a reserve of new files, and earns one for every five minutes.

    Those are minutes of unbroken data, which a jump of the date does not add to. A live source may
    send its epochs at any speed, so each counts for little there, and the computer's clock adds
    the rest.
    """

    def __init__(self, live: bool) -> None:
        self._live = live
        self._balance_ns = RESERVE * EARNED_IN_NS
        self._time_ns = self._step_ns = 0
        self._host_ns = time.monotonic_ns()
        self._has_warned = False

    def earn(self, time_ns: int) -> None:
        """Takes each epoch's time."""
        if not (step_ns := time_ns - self._time_ns):
            return
        step_ns = step_ns if 0 < step_ns <= _LONGEST_INTERVAL_NS else 0
        earned_ns = min(step_ns, self._step_ns)  # One long step among short ones is a jump.
        self._time_ns, self._step_ns = time_ns, step_ns
        if self._live:
            earlier_ns, self._host_ns = self._host_ns, time.monotonic_ns()
            earned_ns = min(earned_ns, _MOST_PER_LIVE_EPOCH_NS) + self._host_ns - earlier_ns
        self._balance_ns = min(self._balance_ns + earned_ns, RESERVE * EARNED_IN_NS)
        self._has_warned &= self._balance_ns < RESERVE * EARNED_IN_NS

    @property
    def allows_one(self) -> bool:
        return self._balance_ns >= EARNED_IN_NS

    def spend(self) -> None:
        self._balance_ns = max(self._balance_ns - EARNED_IN_NS, 0)

    def refusal(self, what: str) -> list[Event]:
        """A warning, once until the reserve is full again."""
        if self._has_warned:
            return []
        self._has_warned = True
        text = (
            f"The date of the data keeps jumping, so a new {what} is begun at most every "
            f"{EARNED_IN_NS // MINUTE_NS} minutes. The data goes on in the open one."
        )
        return [warning(0, "too_many_files", text)]
