"""Keeps a wrong time tag from costing more than its own epoch.

An epoch that comes out of turn is held back until those after it show what it was: a bad stamp,
which is dropped; the end of a gap; or a lasting step of the receiver's time, which is followed.
"""

import dataclasses
from collections import deque
from enum import Enum, auto

import numpy as np

from rtproc.engine.assembly import Parts
from rtproc.engine.range_history import ratio_against_tags
from rtproc.formats.dating import JUMP_NS
from rtproc.gnss.observations import Observation
from rtproc.gnss.records import Ephemerides, Record, SbasMessage, TimeStep, warning
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS, SECOND_NS, iso_text, span_text
from rtproc.numerics.rows import Table

REPEATS_WITHIN_NS = 10 * MINUTE_NS
"""Data that goes back by less than this, to a time that has passed, is a repeat."""
LASTING_EPOCHS = 5
_JITTER_NS = 25 * MILLISECOND_NS
"""A receiver that steers its tags moves them by less."""
_SHORT_GAP_NS, _SHORT_GAP_INTERVALS = 10 * SECOND_NS, 2.5
_LONGEST_RATE_SPAN_NS = 2 * MINUTE_NS
_QUIET_NS = MINUTE_NS
"""Of good data, after which a further bad stamp is news again."""
_MOST_HELD_RECORDS = 5000
_MOST_SPANS = 64

_Item = Record | Parts


class _Turn(Enum):
    NEXT = auto()
    REPEAT = auto()
    AFTER_GAP = auto()
    RESTART = auto()
    """Far back in time, as where files are joined in the wrong order."""
    EARLY = auto()
    """Back to a time for which there has been no data."""
    MISDATED = auto()
    """Its ranges are those of the next epoch, and its tag is not."""


_EPOCHS_TO_FOLLOW = {
    _Turn.AFTER_GAP: 2,
    _Turn.RESTART: 2,
    _Turn.EARLY: LASTING_EPOCHS,
    _Turn.MISDATED: LASTING_EPOCHS,
}
_BELIEVED_ALONE = (_Turn.AFTER_GAP, _Turn.RESTART)
"""Nothing speaks against these, so they pass when no more data comes."""


class TimeTagCheck:
    """One source's epochs and other records go through it, and keep their order."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.dropped_epochs = 0
        self._passed: deque[list[Table[Observation]]] = deque(maxlen=2)
        """The tables of the latest two epochs."""
        self._time_ns = self._step_ns = self._interval_ns = 0
        """The latest epoch's, its step from the one before, and the shorter of two steps."""
        self._spans_ns: deque[list[int]] = deque(maxlen=_MOST_SPANS)
        """First and last time of the latest stretches without a gap."""
        self._held: list[_Item] = []
        self._held_times_ns: list[int] = []
        self._doubt = _Turn.NEXT
        self._dropped_ns = 0

    @property
    def waiting_ns(self) -> int:
        """The time of a held epoch that `expire` would release, or zero."""
        return self._held_times_ns[-1] if self._held and self._doubt is _Turn.AFTER_GAP else 0

    def add(self, items: list[_Item]) -> list[_Item]:
        passed: list[_Item] = []
        for item in items:
            if isinstance(item, list) and (len(item[0].rows) or _has_rows(item)):
                self._add_epoch(item, passed)
            elif self._held:
                self._held.append(item)
                passed += self.finish() if len(self._held) > _MOST_HELD_RECORDS else ()
            elif not isinstance(item, list):
                passed.append(item)
        return passed

    def expire(self) -> list[_Item]:
        """No further epoch has come in time, as is usual after a gap in slow data."""
        return self._follow() if self.waiting_ns else []

    def finish(self) -> list[_Item]:
        if not self._held:
            return []
        return self._follow() if self._doubt in _BELIEVED_ALONE else self._drop(2**62)

    def _add_epoch(self, parts: Parts, passed: list[_Item]) -> None:
        time_ns = parts[0].time_ns
        step_ns = time_ns - self._time_ns
        if step_ns > 0 and abs(step_ns - self._step_ns) <= _JITTER_NS and not self._held:
            self._pass(parts)  # The usual epoch, which comes as long after the last as that did.
            passed.append(parts)
            return
        turn = self._turn_of(parts)
        if self._held:
            if self._continues_held(time_ns, turn):
                is_after_gap = self._doubt is _Turn.AFTER_GAP
                if not is_after_gap:
                    self._hold(parts)
                if is_after_gap or len(self._held_times_ns) >= _EPOCHS_TO_FOLLOW[self._doubt]:
                    passed += self._follow()
                if is_after_gap:
                    self._add_epoch(parts, passed)
                return
            if turn is not _Turn.REPEAT:
                passed += self._drop(time_ns if turn is _Turn.NEXT else 2**62)
        if turn is _Turn.NEXT:
            self._pass(parts)
        if turn in (_Turn.NEXT, _Turn.REPEAT):
            passed.append(parts)  # The chain counts a repeat, and drops it.
        else:
            self._doubt = turn
            self._hold(parts)

    def _turn_of(self, parts: Parts) -> _Turn:
        time_ns = parts[0].time_ns
        step_ns, unjudged = time_ns - self._time_ns, len(self._held_times_ns)
        if not self._time_ns:
            return _Turn.NEXT
        if self._ranges_disprove(parts, unjudged):
            return _Turn.MISDATED
        if 0 < step_ns <= self._short_gap_ns + unjudged * self._interval_ns:
            return _Turn.NEXT
        if abs(step_ns) > self._short_gap_ns and self._is_of_other_systems(parts):
            return _Turn.EARLY if step_ns < 0 else _Turn.MISDATED
        if step_ns > 0:
            return _Turn.AFTER_GAP
        if -step_ns >= REPEATS_WITHIN_NS:
            return _Turn.RESTART
        has_passed = any(first_ns <= time_ns <= last_ns for first_ns, last_ns in self._spans_ns)
        return _Turn.REPEAT if has_passed else _Turn.EARLY

    @property
    def _short_gap_ns(self) -> int:
        return max(_SHORT_GAP_NS, int(_SHORT_GAP_INTERVALS * self._interval_ns))

    def _ranges_disprove(self, parts: Parts, unjudged: int) -> bool:
        if len(self._passed) < 2 or not 0 < self._step_ns <= _LONGEST_RATE_SPAN_NS:
            return False
        epochs = [*self._passed, [part.rows for part in parts]]
        ratio = ratio_against_tags(epochs, (parts[0].time_ns - self._time_ns) / self._step_ns)
        longest_ns = self._short_gap_ns + unjudged * self._interval_ns
        return ratio is not None and 0.0 < ratio * self._step_ns <= longest_ns

    def _is_of_other_systems(self, parts: Parts) -> bool:
        """As one system's message is, whose bad stamp has parted it from its epoch."""
        known = _systems([rows for tables in self._passed for rows in tables])
        return parts[0].system >= 0 and known.isdisjoint(_systems([part.rows for part in parts]))

    def _continues_held(self, time_ns: int, turn: _Turn) -> bool:
        step_ns = time_ns - self._held_times_ns[-1]
        if self._doubt is _Turn.AFTER_GAP:
            return step_ns > 0 and turn is not _Turn.MISDATED
        longest_ns = self._short_gap_ns if self._interval_ns else REPEATS_WITHIN_NS
        is_close = step_ns <= longest_ns or self._doubt is turn is _Turn.RESTART
        return step_ns > 0 and is_close and turn is not _Turn.NEXT

    def _hold(self, parts: Parts) -> None:
        self._held.append(parts)
        self._held_times_ns.append(parts[0].time_ns)

    def _pass(self, parts: Parts) -> None:
        time_ns = parts[0].time_ns
        step_ns = time_ns - self._time_ns if self._time_ns else 0
        if self._spans_ns and step_ns <= 1.5 * self._interval_ns + _JITTER_NS:
            self._spans_ns[-1][1] = time_ns
        else:
            self._spans_ns.append([time_ns, time_ns])
        self._interval_ns = min(step_ns, self._step_ns or min(step_ns, _LONGEST_RATE_SPAN_NS))
        self._time_ns, self._step_ns = time_ns, step_ns
        self._passed.append([part.rows for part in parts])

    def _follow(self) -> list[_Item]:
        items, first_ns = self._held, self._held_times_ns[0]
        self._held, self._held_times_ns = [], []
        if self._doubt is not _Turn.AFTER_GAP:
            items.insert(0, TimeStep(first_ns, self._time_ns))
            self._time_ns = self._step_ns = 0
            self._passed.clear()
            self._spans_ns.clear()
        for item in items:
            if isinstance(item, list) and item[0].time_ns > self._time_ns:
                self._pass(item)
        return items

    def _drop(self, next_ns: int) -> list[_Item]:
        """The other records are kept, with the time that they should have had."""
        items, times_ns = self._held, self._held_times_ns
        self._held, self._held_times_ns = [], []
        self.dropped_epochs += len(times_ns)
        kept: list[_Item] = []
        if not self._dropped_ns or abs(self._time_ns - self._dropped_ns) > _QUIET_NS:
            kept.append(_drop_warning(self._source, self._time_ns, times_ns))
        self._dropped_ns = true_ns = wrong_ns = self._time_ns
        for item in items:
            if isinstance(item, list):
                wrong_ns = item[0].time_ns
                true_ns = max(
                    min(true_ns + self._interval_ns, next_ns - self._interval_ns), true_ns
                )
            else:
                kept += _redated(item, wrong_ns, true_ns)
        return kept


def _has_rows(parts: Parts) -> bool:
    return any(len(part.rows) for part in parts)


def _systems(tables: list[Table[Observation]]) -> set[int]:
    return {system for rows in tables for system in (rows["satellite"] // PER_SYSTEM).tolist()}


def _drop_warning(source: str, time_ns: int, stamps_ns: list[int]) -> Record:
    count = len(stamps_ns)
    subject = "An epoch is" if count == 1 else f"{count} epochs in a row are"
    direction = "after" if stamps_ns[0] > time_ns else "before"
    text = (
        f"{subject} dropped for a wrong time tag: {iso_text(stamps_ns[0])[:19]}, which is "
        f"{span_text(abs(stamps_ns[0] - time_ns))} {direction} the last good one."
    )
    event = warning(time_ns, "wrong_time", text)
    event.details["source"] = source
    return event


def _redated(record: Record, wrong_ns: int, true_ns: int) -> list[Record]:
    """A decoder dates what follows an epoch by that epoch's tag."""
    if record.time_ns != wrong_ns:
        return [record]
    error_ns = wrong_ns - true_ns
    record = dataclasses.replace(record, time_ns=true_ns)
    if isinstance(record, SbasMessage):
        # Some protocols give it a stamp of its own, which then lies nearer to the true time.
        is_by_tag = abs(record.sent_ns - wrong_ns) <= abs(record.sent_ns - true_ns) + 2 * SECOND_NS
        record.sent_ns -= is_by_tag * round(error_ns / SECOND_NS) * SECOND_NS
    elif isinstance(record, Ephemerides):
        if abs(error_ns) > JUMP_NS:  # Its own date may be wrong, and it is decoded again.
            return []
        rows = record.rows = record.rows.copy()
        heard_now = rows["sent_ns"] == wrong_ns
        rows["sent_ns"][heard_now] = np.minimum(rows["orbit_time_ns"][heard_now], true_ns)
    return [record]
