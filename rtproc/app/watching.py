"""Ties a station's watch to its run: the checks that no epoch prompts, and the webhook."""

import asyncio
import contextlib
import shutil
from collections.abc import Callable
from pathlib import Path

from rtproc.app.configuration import Configuration
from rtproc.engine.engine import Engine
from rtproc.engine.totals import Totals
from rtproc.gnss.records import Event
from rtproc.monitor.watch import Watch
from rtproc.monitor.webhook import Webhook
from rtproc.streams.addresses import secret

TICK_S = 2.0


class Watching:
    def __init__(
        self,
        configuration: Configuration,
        name: str,
        engine: Engine,
        totals: Totals,
        announce: Callable[[Event], None],
    ) -> None:
        self.watch = Watch(engine, totals, configuration.alarms, configuration.monitor is not None)
        self._out, self._announce, address = configuration.out, announce, configuration.webhook
        self._webhook = Webhook(secret(address), name, announce) if address else None

    def add_event(self, event: Event) -> None:
        self.watch.add_event(event)
        if self._webhook and event.kind == "alarm":
            self._webhook.send(event)

    async def keep_checking(self) -> None:
        self.watch.start()
        while True:
            await asyncio.sleep(TICK_S)
            events = self.watch.tick()
            if self._out is not None:
                with contextlib.suppress(OSError):
                    free_mb = shutil.disk_usage(Path(self._out).expanduser()).free / 1e6
                    events += self.watch.alarms.judge_disk(free_mb)
            for event in events:
                self._announce(event)

    async def close(self) -> None:
        if self._webhook:
            await self._webhook.close()
