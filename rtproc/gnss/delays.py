"""A station's delays, under the names that CGGTTS gives them.

    laboratory's reference - GNSS time = receiver's clock - (INT DLY + CAB DLY - REF DLY)

A signal is late by the first two when it reaches the receiver's clock, and that clock is late
against the laboratory's reference point by the third.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.gnss.signals import SIGNAL_NAMES

LARGEST_NS = 1e6


@dataclass(frozen=True, kw_only=True)
class Delays:
    common_ns: float = 0.0
    """Of the antenna and the receiver, for all signals alike."""
    cable_ns: float = 0.0
    reference_ns: float = 0.0
    signals_ns: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """By system and signal. Each adds to `common_ns`."""

    def __bool__(self) -> bool:
        return bool(self.common_ns or self.cable_ns or self.reference_ns or self.signals_ns)

    def internal_ns(self, system: int, signal: int) -> float:
        """A signal without a delay takes that of another on its band, which is within a few ns."""
        band = SIGNAL_NAMES[system][signal][0]
        on_band = [other for other, name in enumerate(SIGNAL_NAMES[system]) if name[0] == band]
        for other in (signal, *on_band):
            if (system, other) in self.signals_ns:
                return self.common_ns + self.signals_ns[system, other]
        return self.common_ns

    def total_ns(self, system: int, signal: int) -> float:
        return self.internal_ns(system, signal) + self.cable_ns - self.reference_ns

    def is_stated(self, system: int, signal: int) -> bool:
        """Whether the signal's internal delay is. Once any signal has its own, each must."""
        return (system, signal) in self.signals_ns if self.signals_ns else bool(self.common_ns)


def parse_signal(name: str) -> tuple[int, int]:
    """The system and the signal of a name such as `G1C`, or `GC1C` with RINEX's letter for code."""
    if found := re.fullmatch(rf"([{SYSTEM_LETTERS}]):?C?(\d[A-Z])", name.strip().upper()):
        system = SYSTEM_LETTERS.index(found[1])
        if found[2] in SIGNAL_NAMES[system]:
            return system, SIGNAL_NAMES[system].index(found[2])
    raise ValueError(f"{name[:20]!r} is no signal")


def signal_label(system: int, signal: int) -> str:
    """Such as `G1C`."""
    return SYSTEM_LETTERS[system] + SIGNAL_NAMES[system][signal]
