"""Serves the monitor for as long as a command runs, if its configuration asks for one."""

import contextlib
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING

from rtproc.app.configuration import Configuration
from rtproc.app.console.log import Log
from rtproc.app.station import wiring
from rtproc.gnss.records import Event
from rtproc.monitor.watch import Watch

if TYPE_CHECKING:
    from rtproc.monitor.server import MonitorServer


@contextlib.asynccontextmanager
async def monitoring(
    configuration: Configuration, watches: Callable[[], dict[str, Watch]]
) -> AsyncIterator["MonitorServer | None"]:
    if (monitor := wiring.monitor_address(configuration)) is None:
        yield None
        return
    from rtproc.monitor.server import MonitorServer  # It is slow to import.

    log = Log(configuration.log_format == "json")

    def tell(event: Event) -> None:
        if not configuration.quiet:
            log.tell(event)

    server = MonitorServer(*monitor, not configuration.monitor_open, watches, tell)
    await server.open()
    tell(Event(0, "note", f"The monitor is at {server.url}"))
    try:
        yield server
    finally:
        await server.close()
