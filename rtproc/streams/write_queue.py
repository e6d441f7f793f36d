"""Writes for a live run from a thread, so that no live output ever waits for a disk."""

import asyncio
import contextlib
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event, warning
from rtproc.streams.tasks import from_any_thread, log_internal_error

RETRY_S = 2.0
CLOSING_PATIENCE_S = 30.0
"""How long the end of a run waits for a write that does not return."""
_STEADY_S = 3 * RETRY_S
"""Writing must have worked for this long before it is said to work again."""
_LONGEST_BATCH = 64
_EVENT_RESERVE = 1.25
"""Events may overfill the queue by this factor, since they tell what became of the rest."""
_TURN_PATIENCE_S = 0.5
"""How long a disk that hangs may delay the other writers: under one epoch at 1 Hz."""

_Item = TypeVar("_Item")
_Taken = TypeVar("_Taken", contravariant=True)


class Sink(Protocol[_Taken]):
    def add(self, item: _Taken, /) -> None:
        """Keeps it for the next flush."""

    def flush(self) -> None:
        """Raises RtprocError on failure, and then keeps what is not stored for another try."""

    def close(self) -> None: ...


class _Queued(NamedTuple, Generic[_Item]):
    item: _Item
    size_bytes: int
    noun: str


class _Turns:
    """Writers go one at a time: hundreds that contend for the interpreter lock waste CPU."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def take(self) -> Iterator[None]:
        lock = self._lock
        has_turn = lock.acquire(timeout=_TURN_PATIENCE_S)
        if not has_turn:
            # Its holder may be on a disk that hangs, so the others go on with a new one.
            self._lock = threading.Lock()
        try:
            yield
        finally:
            if has_turn:
                lock.release()


_TURNS = _Turns()


class WriteQueue(Generic[_Item]):
    """What cannot be written yet waits here. What finds no room is lost, counted and reported."""

    def __init__(
        self, sink: Sink[_Item], name: str, most_bytes: int, report: Callable[[Event], None]
    ) -> None:
        """`name` starts a sentence, as "The run folder" does."""
        self._sink, self._name, self._most_bytes = sink, name, most_bytes
        self._report = from_any_thread(report)
        self._changed = threading.Condition()
        """It guards all that follows."""
        self._queue: deque[_Queued[_Item]] = deque()
        self._queued_bytes = 0
        self._lost: Counter[str] = Counter()
        self._is_full = self._is_failing = self._is_closing = False
        self._failed_s = self._progress_s = 0.0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def put(self, item: _Item, size_bytes: int, noun: str) -> None:
        """`noun` is the plural under which a loss is counted, such as "epochs"."""
        with self._changed:
            # Once it is full it must drain to half, so that a slow disk leaves few gaps.
            share = _EVENT_RESERVE if noun == "events" else 0.5 if self._is_full else 1.0
            has_room = self._queued_bytes <= share * self._most_bytes
            if noun != "events":
                self._is_full = not has_room
            if has_room:
                self._queue.append(_Queued(item, size_bytes, noun))
                self._queued_bytes += size_bytes
                self._changed.notify()
                return
            if not self._lost:
                text = f"{self._name} is too far behind, so new data is not stored."
                self._report(warning(0, "data_lost", text))
            self._lost[noun] += 1
            self._failed_s = time.monotonic()

    def note_failure(self, error: RtprocError) -> None:
        """Also for other writes to the same place, so that one fault gives one warning."""
        with self._changed:
            if not self._is_failing:
                self._report(warning(0, "cannot_write", f"{error} The live outputs go on."))
            self._is_failing, self._failed_s = True, time.monotonic()

    async def close(self) -> bool:
        """Writes what is left. False if the disk hangs, so that nothing more should be tried."""
        with self._changed:
            self._is_closing, self._progress_s = True, time.monotonic()
            self._changed.notify()
        while self._thread.is_alive() and time.monotonic() < self._progress_s + CLOSING_PATIENCE_S:
            await asyncio.sleep(0.005)
        with self._changed:
            self._lost.update(each.noun for each in self._queue)
            self._queue.clear()
            if self._lost:
                event = warning(0, "data_lost", f"{self._name} lacks {self._lost_text()}.")
                event.details["lost"] = dict(self._lost)
                self._report(event)
        await asyncio.sleep(0)  # The reports are delivered.
        return not self._thread.is_alive()

    def _run(self) -> None:
        while batch := self._next_batch():
            for each in batch:
                self._sink.add(each.item)
            if not self._flush_until_it_works():
                break
            self._note_written(batch)
        self._sink.close()

    def _next_batch(self) -> list[_Queued[_Item]]:
        """It stays in the queue until it is written. Empty once the queue is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._is_closing)
            return [self._queue[place] for place in range(min(len(self._queue), _LONGEST_BATCH))]

    def _flush_until_it_works(self) -> bool:
        """False if it has failed once more after the run ended."""
        while True:
            is_last_try = self._is_closing
            try:
                with _TURNS.take():
                    self._sink.flush()
                return True
            except RtprocError as error:
                self.note_failure(error)
            except Exception as error:
                log_internal_error(error)
                self.note_failure(RtprocError(f"{self._name} lacks data after an internal error."))
                return True
            if is_last_try:
                return False
            with self._changed:
                self._changed.wait_for(lambda: self._is_closing, RETRY_S)

    def _note_written(self, batch: list[_Queued[_Item]]) -> None:
        with self._changed:
            for _ in range(min(len(batch), len(self._queue))):
                self._queued_bytes -= self._queue.popleft().size_bytes
            self._progress_s = time.monotonic()
            if (self._is_failing or self._lost) and self._progress_s > self._failed_s + _STEADY_S:
                outcome = f"It lacks {self._lost_text()}." if self._lost else "Nothing was lost."
                text = f"{self._name} is being written again. {outcome}"
                self._report(Event(0, "writing_again", text, {"lost": dict(self._lost)}))
                self._is_failing = False
                self._lost.clear()

    def _lost_text(self) -> str:
        return " and ".join(f"{count} {noun}" for noun, count in sorted(self._lost.items()))
