"""Tells a side whose receiver runs on its own quartz, and not on the clock that is meant."""

import math

import numpy as np

from rtproc.batch.timing.link.series import PPP, Series, robust_sigma, usual_step_ns
from rtproc.batch.timing.link.sides import CGGTTS, Side

_ATOMIC_ALLAN_DEVIATION, _ATOMIC_FREQUENCY_OFFSET = 5.5e-11, 5e-9
"""At 1 s, twice that of a poor rubidium; and the largest offset of one."""
_PPP_NOISE_NS, _CODE_NOISE_NS = 0.3, 30.0
"""More than the measurement puts into a second difference."""
_FEWEST_DIFFERENCES = 5


def warn_of_quartz(side: Side, clock: Series) -> None:
    """Medians pass over steps and outliers. A well steered quartz is not found."""
    steps_ns, step_ns = np.diff(clock.times_ns), usual_step_ns(clock.times_ns)
    is_usual = np.abs(steps_ns - step_ns) < 0.1 * step_ns
    rates = np.where(is_usual, np.diff(clock.values_ns) / steps_ns, np.nan)
    changes = np.diff(rates)
    if len(changes := changes[np.isfinite(changes)]) < _FEWEST_DIFFERENCES:
        return
    noise_ns = _PPP_NOISE_NS if side.facts.get("estimator") == PPP else _CODE_NOISE_NS
    limit = _ATOMIC_ALLAN_DEVIATION * math.sqrt(2e9 / step_ns) + noise_ns / step_ns
    largest_rate = _ATOMIC_FREQUENCY_OFFSET + noise_ns / step_ns
    if robust_sigma(changes) > limit or abs(np.nanmedian(rates)) > largest_rate:
        # Tracks are so far apart that one jump or two in each step pass for a frequency.
        jumps = " If it jumps by whole milliseconds, the frequency difference is wrong too."
        side.warn(
            "Its clock behaves like a quartz, and not like an atomic one; check that the receiver "
            f"uses the laboratory's reference.{jumps * (side.kind == CGGTTS)}"
        )
