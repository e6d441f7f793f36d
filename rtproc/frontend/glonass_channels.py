"""Measures the frequency channel of a GLONASS satellite, where nothing states it.

Over a stretch of its pass, phase in cycles against code in metres gives the carrier's frequency:

    frequency = light speed * (phase_2 - phase_1) / (code_2 - code_1)

Neighbouring channels differ by 351 parts in a million, on either band.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import LOSS_OF_LOCK, Observation
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import GLONASS, HIGHEST_CHANNEL, LOWEST_CHANNEL, satellite_name
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.numerics.rows import Table

_STRETCH_M = 12_000.0
"""Over this change of range a channel is 4 m of code, several times its noise."""
_AGREEING_STRETCHES = 3
"""A slip or a jump of the clock spoils one stretch, and never the next ones alike."""
_TOLERANCE = 0.3


def channel_of(signal: int, cycles_per_m: float) -> int | None:
    """None if the frequency is not clearly that of a channel."""
    centre_hz, next_hz = (carrier_frequency_hz(GLONASS, signal, channel) for channel in (0, 1))
    channel = (cycles_per_m * LIGHT_SPEED_M_S - centre_hz) / (next_hz - centre_hz)
    if not LOWEST_CHANNEL - _TOLERANCE < channel < HIGHEST_CHANNEL + _TOLERANCE:
        return None
    return round(channel) if abs(channel - round(channel)) < _TOLERANCE else None


@dataclass
class _Stretch:
    code_m: float
    phase_cycles: float
    channel: int | None = None
    """What the stretches before it gave, and how many of them in a row."""
    count: int = 0


class ChannelMeter:
    def __init__(self) -> None:
        self._stretches: dict[tuple[int, int], _Stretch] = {}
        """By satellite and signal."""
        self._has_warned = False

    def measure(self, time_ns: int, rows: Table[Observation]) -> tuple[dict[int, int], list[Event]]:
        """For an epoch in which a channel is unknown. Returns those that have become sure."""
        measured = self.add(rows)
        events = [] if self._has_warned else [self._warning(time_ns, rows)]
        self._has_warned = True
        for satellite, channel in measured.items():
            name = satellite_name(satellite)
            text = f"{name} is on channel {channel}, as measured from its code and phase."
            events.append(Event(time_ns, "channel", text, {"satellite": name, "channel": channel}))
        return measured, events

    def _warning(self, time_ns: int, rows: Table[Observation]) -> Event:
        satellites = sorted(set(rows["satellite"][np.isnan(rows["frequency_hz"])].tolist()))
        remedy = "it comes with ephemerides, MSM5, MSM7 or 1012, or from --glonass-channels"
        if self._stretches:
            remedy = "it is measured from the data within minutes, unless a source states it first"
        text = (
            f"The frequency channel of {' '.join(map(satellite_name, satellites))} is not known "
            f"yet, so what needs it is withheld; {remedy}."
        )
        return warning(time_ns, "unknown_channel", text)

    def add(self, rows: Table[Observation]) -> dict[int, int]:
        """An epoch's rows. Returns the channels that have become sure, by satellite."""
        names = ["satellite", "signal", "indicators", "code_m", "phase_cycles"]
        found: dict[int, int] = {}
        for satellite, signal, flags, code_m, cycles in rows[np.isnan(rows["frequency_hz"])][
            names
        ].tolist():
            if math.isnan(code_m + cycles):
                continue
            stretch = self._stretches.setdefault((satellite, signal), _Stretch(code_m, cycles))
            if flags & LOSS_OF_LOCK:
                stretch.code_m, stretch.phase_cycles = code_m, cycles
            if abs(code_m - stretch.code_m) < _STRETCH_M:
                continue
            channel = channel_of(
                signal, (cycles - stretch.phase_cycles) / (code_m - stretch.code_m)
            )
            count = stretch.count + 1 if channel == stretch.channel else 1
            self._stretches[satellite, signal] = _Stretch(code_m, cycles, channel, count)
            if channel is not None and count >= _AGREEING_STRETCHES:
                found.setdefault(satellite, channel)
        return found
