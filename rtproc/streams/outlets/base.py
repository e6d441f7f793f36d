"""What every outlet is given, and what it must do."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rtproc.formats.source_table import StreamContents
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.streams.addresses import Target
from rtproc.streams.links import with_next_try
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.tasks import Tasks, log_internal_error

MOST_QUEUED_BYTES = 2**20
PATIENCE_S = 10.0


@dataclass(frozen=True)
class Context:
    live: bool
    report: Callable[[Event], None]
    options: NtripOptions
    formats: tuple[str, ...]
    greeting: Callable[[], bytes]
    """For a new reader, before its first epoch."""
    latest: Callable[[], Epoch | None]
    contents: Callable[[], StreamContents | None] = lambda: None
    """Of its first format, for a source table."""


class Outlet:
    def __init__(self, target: Target, context: Context) -> None:
        self._name, self._context = str(target), context
        self._tasks = Tasks(self._fail)
        self._failure: RtprocError | None = None
        """What ends a replay. A live run tries again instead."""

    @property
    def readers(self) -> int | None:
        """Those connected, where that is known."""
        return None

    async def open(self) -> None:
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        """In a live run it never waits, and never fails."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """What the status shows of it, beyond what all targets have."""
        return {}

    async def catch_up(self) -> None:
        """Wait for the readers; a replay must, and a live run must not."""
        if self._failure:
            raise self._failure

    async def close(self) -> None:
        raise NotImplementedError

    def _tell(self, kind: str, text: str, **details: object) -> None:
        self.report(Event(0, kind, text, details))

    def report(self, event: Event) -> None:
        event.details["target"] = self._name
        self._context.report(event)

    def _fail(self, error: Exception) -> None:
        """One of its tasks has met an exception that it did not expect."""
        log_internal_error(error)
        if self._context.live:
            self._tell("disconnected", "It has met an internal error, and is started again.")
        else:
            self._failure = RtprocError(f"{self._name}: It has met an internal error.")

    async def _wait_to_retry(self, cause: str, delay_s: float) -> None:
        self._tell("disconnected", with_next_try(cause, delay_s), retry_s=delay_s)
        await asyncio.sleep(delay_s)
