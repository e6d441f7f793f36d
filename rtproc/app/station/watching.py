"""Ties a station's watch to its run: the checks that no epoch prompts, and the webhook."""

import asyncio
import contextlib
import shutil
from collections.abc import Callable
from functools import partial

from rtproc.app.configuration import Configuration
from rtproc.engine.engine import Engine
from rtproc.engine.totals import Totals
from rtproc.gnss.records import Event
from rtproc.monitor.watch import Watch
from rtproc.monitor.webhook import Webhook
from rtproc.streams.addresses import Caster, Ntrip, parse_publication, secret
from rtproc.streams.documents import user_path
from rtproc.streams.tasks import in_own_thread

TICK_S = 2.0
_LONGEST_DISK_PAUSE_S = 30.0
"""The longest that `low_disk` can be late, as docs/monitoring.md states."""
_FASTEST_FILLING_MB_PER_S = 100.0
"""Assumed: about the most that another program writes to a small board's card."""


def disk_pause_s(spare_mb: float) -> float:
    """The time until the next check. Each starts a thread, so a roomy disk is checked seldom."""
    return min(max(spare_mb / _FASTEST_FILLING_MB_PER_S, TICK_S), _LONGEST_DISK_PAUSE_S)


def _is_base(configuration: Configuration) -> bool:
    """Whether rovers rely on it for a position. A rover may publish RTCM too, but to no caster."""
    targets = [to for kind, to in map(parse_publication, configuration.publish) if kind == "rtcm"]
    is_placed = bool(targets) and configuration.position is not None
    is_served = any(isinstance(target, Caster | Ntrip) for target in targets)
    return is_placed or is_served or configuration.survey_in is not None


class Watching:
    def __init__(
        self,
        configuration: Configuration,
        name: str,
        engine: Engine,
        totals: Totals,
        announce: Callable[[Event], None],
    ) -> None:
        keeps_history, is_base = configuration.monitor is not None, _is_base(configuration)
        self.watch = Watch(engine, totals, configuration.alarms, keeps_history, is_base)
        self._out, self._announce, address = configuration.out, announce, configuration.webhook
        self._least_disk_mb = configuration.alarms.disk_mb
        self._webhook = Webhook(secret(address), name, announce) if address else None

    def add_event(self, event: Event) -> None:
        self.watch.add_event(event)
        if self._webhook and event.kind == "alarm":
            self._webhook.send(event)

    async def keep_checking(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            for event in self.watch.tick():
                self._announce(event)

    async def keep_checking_disk(self) -> None:
        """Apart from the other checks, since a disk that hangs does not answer this either."""
        pause_s = TICK_S
        while self._out is not None:
            await asyncio.sleep(pause_s)
            with contextlib.suppress(OSError):
                usage = await in_own_thread(partial(shutil.disk_usage, user_path(self._out)))
                free_mb = usage.free / 1e6
                pause_s = disk_pause_s(free_mb - self._least_disk_mb)
                for event in self.watch.alarms.judge_disk(free_mb):
                    self._announce(event)

    async def close(self) -> None:
        if self._webhook:
            await self._webhook.close()
