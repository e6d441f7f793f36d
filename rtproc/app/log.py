"""Lines on standard error, as text or JSON. A live run's repeats are counted instead of shown."""

import contextlib
import sys
import time
from dataclasses import dataclass

import msgspec

from rtproc.app.terminal import say
from rtproc.gnss.records import Event
from rtproc.gnss.time import iso_text

MOST_REPEATS, WINDOW_S = 5, 600.0
_MOST_KINDS = 1000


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
        key = (event.kind, *map(event.details.get, ("cause", "source", "target", "alarm", "state")))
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
        if not self._as_json:
            say(f"[{self._station}] " * bool(self._station) + event_line(event))
            return
        level = event.kind if event.kind in ("warning", "error") else "info"
        fields = {
            "time_gps": iso_text(event.time_ns) if event.time_ns else None,
            "level": "warning" if event.details.get("state") == "open" else level,
            "station": self._station or None,
            "kind": event.kind,
            **event.details,
            "message": event.message.encode(errors="replace").decode(),
        }
        with contextlib.suppress(OSError, UnicodeError):
            print(msgspec.json.encode(fields).decode(), file=sys.stderr, flush=True)

    def tell(self, event: Event) -> None:
        if shown := self.thinned(event):
            self.write(shown)
