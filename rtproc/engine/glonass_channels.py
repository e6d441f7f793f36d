"""Measures the frequency channel of a GLONASS satellite, where nothing states it.

Over a stretch of its pass, phase in cycles against code in metres gives the carrier's frequency:

    frequency = light speed * (phase_2 - phase_1) / (code_2 - code_1)

Neighbouring channels differ by 351 parts in a million, on either band.
"""

import math
from dataclasses import dataclass

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import LOSS_OF_LOCK
from rtproc.gnss.satellites import GLONASS, HIGHEST_CHANNEL, LOWEST_CHANNEL
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.numerics.arrays import Array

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

    @property
    def is_measuring(self) -> bool:
        return bool(self._stretches)

    def add(self, rows: Array) -> dict[int, int]:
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
