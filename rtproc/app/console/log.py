"""Lines on standard error, as text or JSON. A live run's repeats are counted instead of shown."""

import contextlib
import logging
import threading
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec

from rtproc.app.console.terminal import printable, without_waiting, write_line
from rtproc.gnss.records import Event, warning
from rtproc.gnss.time import iso_text

MOST_REPEATS, WINDOW_S = 5, 600.0
_MOST_KINDS = 1000
_NEVER_THINNED = ("deleted", "unused", "not_in_rtcm")
"""Kinds and causes of which each says something of its own, and which cannot flood."""


def event_line(event: Event) -> str:
    text = event.placed_message
    text = f"Warning: {text}" if event.kind == "warning" else text
    return f"{iso_text(event.time_ns)[:19]} {text}" if event.time_ns else text


@dataclass
class _Repeats:
    since_s: float
    count: int = 0


class Log:
    def __init__(self, as_json: bool = False, station: str = "") -> None:
        self._as_json, self._station = as_json, station
        self._repeats: dict[tuple[object, ...], _Repeats] = {}

    def thinned(self, event: Event) -> Event | None:
        """None for one repeat too many. The next that passes says how many were left out."""
        if event.kind in _NEVER_THINNED or event.details.get("cause") in _NEVER_THINNED:
            return event
        key = (
            event.kind,
            *map(event.details.get, ("cause", "source", "target", "alarm", "state", "command")),
        )
        if len(self._repeats) > _MOST_KINDS:
            self._repeats.clear()
        repeats, left_out = self._repeats.setdefault(key, _Repeats(time.monotonic())), 0
        if time.monotonic() - repeats.since_s > WINDOW_S:
            left_out = repeats.count - MOST_REPEATS
            repeats.since_s, repeats.count = time.monotonic(), 0
        repeats.count += 1
        if left_out > 0:
            text = f"{event.message} ({left_out} more like this were left out.)"
            return Event(event.time_ns, event.kind, text, event.details | {"left_out": left_out})
        return event if repeats.count <= MOST_REPEATS else None

    def write(self, event: Event) -> None:
        write_line(self.text(event))

    def text(self, event: Event) -> str:
        if not self._as_json:
            line = f"[{self._station}] " * bool(self._station) + event_line(event)
            return "\n".join(
                map(printable, [line, *event.details.get("traceback", "").splitlines()])
            )
        level = event.kind if event.kind in ("warning", "error") else "info"
        fields = {
            "time_gps": iso_text(event.time_ns) if event.time_ns else None,
            "level": "warning" if event.details.get("state") == "open" else level,
            "station": self._station or None,
            "kind": event.kind,
            **event.details,
            "message": event.message.encode(errors="replace").decode(),
        }
        return msgspec.json.encode(fields).decode()

    def tell(self, event: Event) -> None:
        if shown := self.thinned(event):
            self.write(shown)


class _InternalErrors(logging.Handler):
    """Shows each traceback once. Libraries, callbacks and our own tasks all report here."""

    def __init__(self, log: Log) -> None:
        super().__init__(logging.ERROR)
        self._log = log
        self._shown: set[tuple[object, ...]] = set()

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if error is None:
            text = f"An internal error: {record.getMessage().partition(chr(10))[0]}"
            self._log.tell(Event(0, "error", text, {"cause": "internal_error"}))
            return
        frames = traceback.walk_tb(error.__traceback__)
        origin = (type(error), *[(frame.f_code, line) for frame, line in frames][-1:])
        if origin in self._shown or len(self._shown) >= _MOST_KINDS:
            return
        self._shown.add(origin)
        lines = "".join(traceback.format_exception(error)).encode(errors="replace").decode()
        text = f"An internal error ({type(error).__name__}), which is shown once; please report it."
        self._log.write(Event(0, "error", text, {"cause": "internal_error", "traceback": lines}))


@contextlib.contextmanager
def logging_for_a_run(as_json: bool, live: bool) -> Iterator[None]:
    """Internal errors go to the log meanwhile, and a live run does not wait for the log."""
    log = Log(as_json)

    def loss_line(count: int) -> str:
        return log.text(warning(0, "log_lost", f"The log was stalled, and lacks {count} lines."))

    def thread_failed(failure: threading.ExceptHookArgs) -> None:
        logging.getLogger("rtproc").error("A thread failed", exc_info=failure.exc_value)

    handler, earlier_hook = _InternalErrors(log), threading.excepthook
    logging.getLogger().addHandler(handler)
    threading.excepthook = thread_failed
    try:
        with without_waiting(loss_line) if live else contextlib.nullcontext():
            yield
    finally:
        threading.excepthook = earlier_hook
        logging.getLogger().removeHandler(handler)
