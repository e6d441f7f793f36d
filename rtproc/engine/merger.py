"""Puts the records of several sources in order of GNSS time."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rtproc.engine.assembly import Parts
from rtproc.gnss.records import Record, warning
from rtproc.gnss.satellites import PER_SYSTEM, SYSTEM_COUNT
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array

_ACTIVE_NS = 5 * SECOND_NS


@dataclass(eq=False)
class Lane:
    """One source's records that wait their turn."""

    name: str
    live: bool
    queue: deque[Record | Parts] = field(default_factory=deque)
    ended: bool = False
    epoch_ns: int = 0
    systems: Array = field(default_factory=lambda: np.zeros(SYSTEM_COUNT, bool))
    on_standby: bool = False

    @property
    def starving(self) -> bool:
        """A recording whose next record is not known, so that nothing can be put in order."""
        return not (self.queue or self.live or self.ended)


def _rank(lane: Lane) -> tuple[int, bool]:
    head = lane.queue[0]
    return (head[0].time_ns, True) if isinstance(head, list) else (head.time_ns, False)


class Merger:
    """Recordings wait for each other, and for the live sources' time. Live records pass at once.

    Sources with epochs of one time are parts of one receiver. Where they have a system in common,
    the first listed supplies it and the others stand by.
    """

    def __init__(self) -> None:
        self.lanes: list[Lane] = []
        self.waiting_ns = 0
        """The time of a live epoch that waits for another live source, or zero."""
        self._live_ns = 0

    def drain(self, *, patient: bool = True) -> Iterator[Record | Parts]:
        self.waiting_ns = 0
        if len(self.lanes) == 1:
            queue = self.lanes[0].queue
            while queue:
                yield queue.popleft()
            return
        while (lane := self._next_lane()) is not None:
            head = lane.queue[0]
            if not isinstance(head, list):
                yield lane.queue.popleft()
            elif patient and self._awaits_partner(lane, head[0].time_ns):
                self.waiting_ns = head[0].time_ns
                return
            else:
                yield from self._join(head[0].time_ns)

    def _next_lane(self) -> Lane | None:
        best, best_rank, following_live = None, (0, False), False
        for lane in self.lanes:
            following_live |= lane.live and not lane.ended
            if lane.queue:
                rank = _rank(lane)
                if lane.live:
                    self._live_ns = max(self._live_ns, rank[0])
                if best is None or rank < best_rank:
                    best, best_rank = lane, rank
            elif lane.starving:
                return None
        return None if following_live and best_rank[0] > self._live_ns else best

    def _awaits_partner(self, lane: Lane, time_ns: int) -> bool:
        """Whether a live source that adds to this one's systems has yet to send the epoch."""
        if not lane.live or any(isinstance(item, list) for item in list(lane.queue)[1:]):
            return False
        return any(
            other.live
            and not (other.ended or other.queue or other.on_standby)
            and 0 < time_ns - other.epoch_ns <= _ACTIVE_NS
            for other in self.lanes
        )

    def _join(self, time_ns: int) -> Iterator[Record | Parts]:
        joined: Parts = []
        ahead: list[Lane] = []
        observing = sum(
            lane.epoch_ns > 0 or bool(lane.queue and _rank(lane)[1]) for lane in self.lanes
        )
        for lane in self.lanes:
            if lane.queue and _rank(lane) == (time_ns, True):
                parts = lane.queue.popleft()
                assert isinstance(parts, list)
                lane.epoch_ns = time_ns
                if observing > 1:
                    yield from self._defer(lane, parts, ahead)
                joined += parts
            if abs(time_ns - lane.epoch_ns) <= _ACTIVE_NS and (
                lane.epoch_ns == time_ns or lane.queue or not lane.ended
            ):
                ahead.append(lane)
        yield joined

    def _defer(self, lane: Lane, parts: Parts, ahead: list[Lane]) -> Iterator[Record]:
        """Drop the systems that a source listed earlier supplies."""
        taken = np.zeros(SYSTEM_COUNT, bool)
        for other in ahead:
            taken |= other.systems
        for part in parts:
            systems = part.rows["satellite"] // PER_SYSTEM
            lane.systems[systems] = True
            part.rows = part.rows[~taken[systems]]
        was_on_standby, lane.on_standby = lane.on_standby, not (lane.systems & ~taken).any()
        if lane.on_standby and ahead and not was_on_standby:
            text = f"{lane.name} observes the same systems as {ahead[0].name}, and stands by."
            yield warning(parts[0].time_ns, "standby", text)
