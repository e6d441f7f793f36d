"""Posts alarms to a web address, from a thread. It may hold a key, so it is never shown."""

import asyncio
import http.client
import urllib.request
from collections import deque
from collections.abc import Callable
from functools import partial
from urllib.parse import urlsplit

import msgspec

from rtproc.formats.json_lines import encode_event
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Event, warning
from rtproc.streams.tasks import Tasks, in_own_thread

RETRY_DELAYS_S = (2.0, 30.0)
_PATIENCE_S, _MOST_WAITING = 5.0, 100


class Webhook:
    def __init__(self, address: str, station: str, report: Callable[[Event], None]) -> None:
        try:
            parts = urlsplit(address)
            is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_sound = False
        if not is_sound:
            raise ConfigurationError("webhook must be an http:// or https:// address.")
        self._address, self._station, self._report = address, station, report
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._tasks = Tasks()
        self._task: asyncio.Task[None] | None = None

    def send(self, event: Event) -> None:
        """`text` is what chat services show."""
        text = f"{self._station}: " * bool(self._station) + event.message
        fields = msgspec.json.decode(encode_event(event)) | {"station": self._station, "text": text}
        self._waiting.append(msgspec.json.encode(fields))
        if self._task is None or self._task.done():
            self._task = self._tasks.start(self._deliver())

    async def close(self) -> None:
        if self._task:
            await asyncio.wait([self._task], timeout=1.0)
            self._task.cancel()

    async def _deliver(self) -> None:
        while self._waiting:
            body = self._waiting.popleft()
            for delay_s in (0.0, *RETRY_DELAYS_S):
                await asyncio.sleep(delay_s)
                if not (cause := await in_own_thread(partial(self._post, body))):
                    break
            else:
                self._report(
                    warning(0, "webhook_failed", f"An alarm did not reach the webhook ({cause}).")
                )

    def _post(self, body: bytes) -> str:
        """Returns what went wrong, or nothing."""
        try:
            request = urllib.request.Request(
                self._address, body, {"Content-Type": "application/json"}
            )
            urllib.request.urlopen(request, timeout=_PATIENCE_S).close()
        except (OSError, ValueError, http.client.HTTPException) as error:
            return f"status {code}" if (code := getattr(error, "code", 0)) else "no answer"
        return ""
