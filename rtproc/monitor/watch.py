"""Follows one station, for its alarms, its page and its metrics."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtproc.engine.engine import Engine
from rtproc.engine.totals import Totals
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.monitor.alarms import Alarms
from rtproc.monitor.history import History
from rtproc.monitor.limits import AlarmLimits
from rtproc.numerics.arrays import Array, Vector

HEALTHY_S = 45.0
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
        self.notable: deque[Event] = deque(maxlen=_KEPT_EVENTS)
        self.routine: deque[Event] = deque(maxlen=_KEPT_SLIPS)
        """Kept apart, so that slips do not push an alarm out."""
        self.link_events: Counter[tuple[str, str]] = Counter()
        self.connected: dict[str, bool] = {}
        self.consumers: Callable[[], list[dict[str, Any]]] = list
        self.on_epoch: Callable[[], None] | None = None
        self.failure, self._was_silent = "", False
        self.error_m: Vector | None = None
        self._epoch_s, self._time_ns, self._previous_ns = time.monotonic(), 0, 0
        self._frame: tuple[Vector, Array] | None = None
        self._counts: dict[str, tuple[float, int, float]] = {}

    @property
    def data_age_s(self) -> float:
        return time.monotonic() - self._epoch_s

    @property
    def is_healthy(self) -> bool:
        """It goes by recent epochs, not by open connections."""
        return self.totals.epochs > 0 and self.data_age_s < HEALTHY_S and not self.failure

    def start(self) -> None:
        self._epoch_s = time.monotonic()

    def add_epoch(self, epoch: Epoch) -> list[Event]:
        status = self.engine.status
        self._previous_ns, self._time_ns = self._time_ns, epoch.time_ns
        self._epoch_s, self.error_m = time.monotonic(), None
        if epoch.fix and status.known_marker_m:
            east_m, north_m, up_m = self.local_m(
                np.array(epoch.fix.position_m), status.known_marker_m
            ).tolist()
            self.error_m = (east_m, north_m, up_m)
        if self.history and self.history.is_due(epoch.time_ns):
            mode = epoch.fix.mode if epoch.fix else "broadcast"
            self.history.add(epoch, status.channel_bias_sigma_m(mode))
        if self.on_epoch:
            self.on_epoch()
        resumed = self.tick() if self._was_silent else []
        return resumed + self.alarms.judge_epoch(epoch, status, self.error_m)

    def tick(self) -> list[Event]:
        step_ns = self._time_ns - self._previous_ns if self._previous_ns else 0
        events = self.alarms.judge_silence(
            self.data_age_s, min(step_ns * 1e-9, 30.0), self.engine.status.interference
        )
        self._was_silent = "no_data" in self.alarms.open
        return events

    def add_event(self, event: Event) -> None:
        self.alarms.note(event)
        (self.routine if event.kind in ROUTINE_KINDS else self.notable).append(event)
        if place := event.place:
            self.link_events[place, event.kind] += 1
            if event.kind in ("connected", "disconnected"):
                self.connected[place] = event.kind == "connected"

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
