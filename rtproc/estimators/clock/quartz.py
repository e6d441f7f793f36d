"""The limits beyond which a laboratory is told that its receiver runs on a quartz.

The monitor's verdict is stricter, since it asks whether a clock can aid a position.
"""

import math

_ALLAN_DEVIATION, _TAU_S = 1e-11, 30.0
"""Twice that of a poor rubidium."""
_FREQUENCY_OFFSET = 5e-9
"""The largest of one."""


def is_too_unsteady(allan_deviation: float, tau_s: float) -> bool:
    return allan_deviation > _ALLAN_DEVIATION * math.sqrt(_TAU_S / tau_s)


def is_off_frequency(frequency_offset: float) -> bool:
    return abs(frequency_offset) > _FREQUENCY_OFFSET
