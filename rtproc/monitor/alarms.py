"""Alarms: conditions that must last before they open, and be gone for a while before they close."""

import math
from dataclasses import dataclass

import numpy as np

from rtproc.engine.chain import Chain
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import SATELLITE_COUNT, parse_satellite
from rtproc.gnss.sky import USED
from rtproc.monitor.limits import AlarmLimits
from rtproc.numerics.arrays import Vector

DELAYS_S = {
    "no_data": (0, 0),
    "few_satellites": (60, 60),
    "stale_corrections": (0, 30),
    "position_off": (60, 60),
    "protection_level": (0, 60),
    "clock": (0, 0),
    "bias_drift": (0, 1800),
    "slip_storm": (0, 60),
    "signal_drop": (20, 60),
    "low_disk": (0, 0),
}
"""To open, and to close."""
_CLOSING_SHARE = 0.8
_STORM_WINDOW_S, _STORM_ELEVATION_RAD = 300.0, math.radians(15.0)
_STRENGTH_MEMORY_S, _SLOW_STRENGTH_MEMORY_S, _LOOK_S = 300.0, 7200.0, 4.5


@dataclass
class _State:
    opened_ns: int | None = None
    changing_since_s: float = math.nan
    message: str = ""


class Alarms:
    """Those of the data go by its time, so a replay raises the same ones."""

    def __init__(self, limits: AlarmLimits) -> None:
        self._limits, self._states = limits, {name: _State() for name in DELAYS_S}
        self._slips_s: dict[str, float] = {}
        self._new_slips: list[str] = []
        self._strengths_dbhz = np.full(SATELLITE_COUNT, np.nan)
        self._looked_s, self._time_ns, self._corrected_ns = 0.0, 0, 0
        self._news: list[Event] = []

    @property
    def open(self) -> dict[str, tuple[int, str]]:
        """By name: since when, and why."""
        states = self._states.items()
        return {
            name: (each.opened_ns, each.message)
            for name, each in states
            if each.opened_ns is not None
        }

    @property
    def corrections_age_s(self) -> float:
        """NaN if there have been none."""
        return max(self._time_ns - self._corrected_ns, 0) * 1e-9 if self._corrected_ns else math.nan

    def note(self, event: Event) -> None:
        if event.kind == "slip":
            self._new_slips.append(event.details["satellite"])

    def judge_epoch(self, epoch: Epoch, chain: Chain, error_m: Vector | None) -> list[Event]:
        """`error_m` is east, north and up from a known marker."""
        self._time_ns, fix, limits = epoch.time_ns, epoch.fix, self._limits
        time_s, used = epoch.time_ns * 1e-9, fix.satellites if fix else 0
        is_precise = fix is not None and fix.mode == "precise"
        self._corrected_ns = max(
            self._corrected_ns, epoch.time_ns if is_precise else chain.corrections_ns
        )
        text = f"Only {used} satellites are in use." if fix else "There is no position."
        self._set("few_satellites", used < limits.satellites, time_s, text)
        age_s = self.corrections_age_s
        self._above(
            "stale_corrections",
            age_s,
            limits.corrections_s,
            time_s,
            "No correction has come for {:.0f} s.",
        )
        if fix and error_m:
            text = "The position is {:.1f} m off its mark."
            self._above("position_off", math.hypot(*error_m), limits.position_m, time_s, text)
        if fix:
            beyond = error_m and (
                math.hypot(*error_m[:2]) > fix.hpl_m or abs(error_m[2]) > fix.vpl_m
            )
            text = (
                "The error exceeds the protection level."
                if beyond
                else "The protection level is over its limit."
            )
            self._set(
                "protection_level", bool(beyond) or 0 < limits.hpl_m < fix.hpl_m, time_s, text
            )
        text = "The clock has stepped, changed its frequency or lost its reference."
        self._set("clock", epoch.clock.state == "distrusted", time_s, text)
        text = "A GLONASS bias has moved {:.2f} m from the calibration."
        self._above("bias_drift", chain.stored.drift_m, limits.bias_m, time_s, text)
        if self._new_slips or self._slips_s or self._states["slip_storm"].opened_ns:
            self._judge_slips(epoch, time_s)
        if abs(time_s - self._looked_s) > _LOOK_S:
            self._judge_strengths(epoch, time_s)
        return self._take_news()

    def judge_silence(self, silent_s: float, interval_s: float) -> list[Event]:
        limit_s = self._limits.no_data_s and max(self._limits.no_data_s, 1.5 * interval_s)
        self._above("no_data", silent_s, limit_s, 0.0, "No epoch has come for {:.0f} s.")
        return self._take_news()

    def judge_disk(self, free_mb: float) -> list[Event]:
        least_mb = self._limits.disk_mb / (_CLOSING_SHARE if "low_disk" in self.open else 1.0)
        self._set("low_disk", free_mb < least_mb, 0.0, f"The disk has {free_mb:.0f} MB free.")
        return self._take_news()

    def _judge_slips(self, epoch: Epoch, time_s: float) -> None:
        """It counts satellites, since one bad signal or a low satellite may slip all the time."""
        sky = epoch.satellites
        if self._new_slips:
            high = sky["satellite"][sky["elevation_rad"] > _STORM_ELEVATION_RAD].tolist()
            self._slips_s |= {
                name: time_s for name in self._new_slips if parse_satellite(name) in high
            }
            self._new_slips = []
        self._slips_s = {
            name: at_s
            for name, at_s in self._slips_s.items()
            if 0 <= time_s - at_s < _STORM_WINDOW_S
        }
        text = "{:.0f} satellites have slipped within five minutes."
        self._above(
            "slip_storm", len(self._slips_s), self._limits.slipping_satellites, time_s, text
        )

    def _judge_strengths(self, epoch: Epoch, time_s: float) -> None:
        """Each satellite against its own recent level, which hardly moves during a drop."""
        sky, usual_dbhz = epoch.satellites, self._strengths_dbhz
        step_s, self._looked_s = abs(time_s - self._looked_s), time_s
        seen_dbhz = np.full(SATELLITE_COUNT, np.nan)
        used = sky["status"] == USED
        seen_dbhz[sky["satellite"][used]] = epoch.observations["cn0_dbhz"][sky["first_row"][used]]
        drops_db = usual_dbhz - seen_dbhz
        known = drops_db == drops_db
        ordered_db = sorted(drops_db[known].tolist())
        drop_db = ordered_db[len(ordered_db) // 2] if len(ordered_db) > 3 else 0.0
        text = "Signals are {:.0f} dB weaker than before."
        self._above("signal_drop", drop_db, self._limits.signal_drop_db, time_s, text)
        has_dropped = drop_db > 0.5 * self._limits.signal_drop_db
        share = min(step_s / (_SLOW_STRENGTH_MEMORY_S if has_dropped else _STRENGTH_MEMORY_S), 1.0)
        self._strengths_dbhz = np.where(known, usual_dbhz - share * drops_db, seen_dbhz)

    def _above(self, name: str, value: float, limit: float, time_s: float, text: str) -> None:
        """A limit of zero switches the alarm off."""
        is_open = self._states[name].opened_ns is not None
        holds = 0 < limit * (_CLOSING_SHARE if is_open else 1.0) < value
        self._set(name, holds, time_s, text.format(value) if holds else "")

    def _set(self, name: str, holds: bool, time_s: float, message: str) -> None:
        state = self._states[name]
        state.message = message if holds else state.message
        if holds == (state.opened_ns is not None):
            state.changing_since_s = math.nan
            return
        if not state.changing_since_s <= time_s:
            state.changing_since_s = time_s
        if time_s - state.changing_since_s >= DELAYS_S[name][not holds]:
            state.opened_ns, state.changing_since_s = self._time_ns if holds else None, math.nan
            text = f"Alarm: {message}" if holds else f"The alarm {name} has closed."
            details = {"alarm": name, "state": "open" if holds else "closed"}
            self._news.append(Event(self._time_ns, "alarm", text, details))

    def _take_news(self) -> list[Event]:
        news, self._news = self._news, []
        return news
