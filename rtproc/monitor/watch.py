"""Follows one station, for its alarms, its page and its metrics."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtproc.engine.engine import Engine
from rtproc.engine.totals import Totals
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.modes import MODE_RANKS, RTK
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import SECOND_NS
from rtproc.monitor.alarms import Alarms
from rtproc.monitor.history import History
from rtproc.monitor.limits import AlarmLimits
from rtproc.monitor.links import LinkState
from rtproc.monitor.progress import Progress
from rtproc.numerics.arrays import Array, Vector

HEALTHY_S = 45.0
_FRESH_S, _FRESH_INTERVALS = 10.0, 1.5
_KEPT_EVENTS, _KEPT_SLIPS, _RATE_SPAN_S = 100, 300, 10.0
ROUTINE_KINDS = ("slip", "bridged", "outlier", "fault", "clock_jump", "bias_applied", "channel")


class Watch:
    def __init__(
        self,
        engine: Engine,
        totals: Totals,
        limits: AlarmLimits,
        keeps_history: bool,
        is_base: bool = False,
    ) -> None:
        self.engine, self.totals, self.alarms = engine, totals, Alarms(limits, is_base)
        self.history = History() if keeps_history else None
        self.notable: deque[tuple[int, Event]] = deque(maxlen=_KEPT_EVENTS)
        self.routine: deque[tuple[int, Event]] = deque(maxlen=_KEPT_SLIPS)
        """Each has its number. They are kept apart, so that slips do not push an alarm out."""
        self.event_count = 0
        self.links: defaultdict[str, LinkState] = defaultdict(LinkState)
        self.consumers: Callable[[], list[dict[str, Any]]] = list
        self.tracks: Callable[[], list[dict[str, Any]]] = list
        """Each system's latest CGGTTS tracks."""
        self.progress: Callable[[], Progress] | None = None
        self.failure, self.has_ended = "", False
        self.has_been_atomic = False
        self.error_m: Vector | None = None
        self._epoch_s = time.monotonic()
        self._frame: tuple[Vector, Array] | None = None
        self._counts: dict[str, tuple[float, int, float]] = {}

    @property
    def data_age_s(self) -> float:
        return time.monotonic() - self._epoch_s

    @property
    def is_healthy(self) -> bool:
        """It goes by recent epochs, not by open connections."""
        return self.totals.epochs > 0 and self.data_age_s < HEALTHY_S and not self.failure

    @property
    def is_stale(self) -> bool:
        """Whether the latest epoch is too old to be shown as the present."""
        limit_s = max(_FRESH_S, _FRESH_INTERVALS * self.alarms.interval_s)
        return self.totals.epochs > 0 and (
            self.data_age_s > limit_s or bool(self.failure) or "no_data" in self.alarms.open
        )

    @property
    def now_ns(self) -> int:
        """GPS time, which runs on by this computer's clock while the receiver is silent."""
        time_ns, latest = self.engine.status.time_ns, self.totals.latest
        if latest and latest.time_ns == time_ns and self.is_stale:
            return time_ns + round(self.data_age_s) * SECOND_NS
        return time_ns

    def start(self) -> None:
        self._epoch_s = time.monotonic()

    def add_epoch(self, epoch: Epoch) -> list[Event]:
        status, now_s = self.engine.status, time.monotonic()
        silent_s, self._epoch_s, self.error_m = now_s - self._epoch_s, now_s, None
        if epoch.fix and status.known_marker_m:
            east_m, north_m, up_m = self.local_m(
                np.array(epoch.fix.position_m), status.known_marker_m
            ).tolist()
            self.error_m = (east_m, north_m, up_m)
        self.has_been_atomic |= epoch.clock.state == "atomic"
        if history := self.history:
            history.add(epoch)
            if history.biases.is_due(history.latest_s):
                history.add_biases(self.biases())
        return self.alarms.judge_epoch(epoch, status, self.error_m, silent_s)

    def tick(self) -> list[Event]:
        return self.alarms.judge_silence(
            self.data_age_s, self.alarms.interval_s, self.engine.status.interference
        )

    def add_event(self, event: Event) -> None:
        self.alarms.note(event)
        self.event_count += 1
        kept = self.routine if event.kind in ROUTINE_KINDS else self.notable
        kept.append((self.event_count, event))
        if place := event.place:
            self.links[place].note(event)

    def biases(self) -> list[dict[str, Any]]:
        """The GLONASS channel biases, for the orbits and clocks in use."""
        if self.progress and (own := self.progress().biases) is not None:
            return own
        fix = self.totals.latest.fix if self.totals.latest else None
        mode = fix.mode if fix else "broadcast"
        estimates = self.engine.status.channel_biases()
        if mode == RTK:  # The biases are of the code position, which takes the best it has.
            mode = max((each["mode"] for each in estimates), key=MODE_RANKS.__getitem__, default="")
        return [each for each in estimates if each["mode"] == mode]

    def local_m(self, positions_m: Array, reference_m: Vector) -> Array:
        if self._frame is None or self._frame[0] != reference_m:
            self._frame = (reference_m, np.array(local_axes(*geodetic(reference_m)[:2])).T)
        return (positions_m - reference_m) @ self._frame[1]

    def rate_per_s(self, key: str, count: int) -> float:
        """Over the last ten seconds or so in which it was asked for."""
        now_s = time.monotonic()
        then_s, was, rate = self._counts.setdefault(key, (now_s, count, math.nan))
        if now_s - then_s > (1.0 if math.isnan(rate) else _RATE_SPAN_S):
            self._counts[key] = (now_s, count, rate := (count - was) / (now_s - then_s))
        return round(rate, 1)
