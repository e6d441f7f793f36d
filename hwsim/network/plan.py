"""What is asked of a network, and the span that the sources allow."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hwsim.earth import Array
from hwsim.sources import Sources
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS, from_datetime, iso_text

MOST_EPOCHS = 30_000
"""The whole span of one station is held in memory."""


@dataclass(frozen=True)
class Plan:
    stations: int
    seed: int = 1
    interval_s: int = 30
    hours: float = 24.0
    start: datetime | None = None
    systems: str = "GR"
    hourly: bool = False


def epoch_times_ns(plan: Plan, sources: Sources, warn: Callable[[str], None]) -> Array:
    """They end with the orbits: one step beyond, a polynomial is decimetres out."""
    nodes_ns = np.concatenate([each.times_ns for each in sources.orbits])
    first_ns, last_ns = int(nodes_ns.min()), int(nodes_ns.max())
    start_ns = from_datetime(plan.start) if plan.start else max(_day_ns(sources), first_ns)
    if not first_ns <= start_ns < last_ns:
        raise RtprocError(
            f"The orbits run from {iso_text(first_ns)[:19]} to {iso_text(last_ns)[:19]}; "
            "choose a --start between, or give other SP3 files."
        )
    step_ns = plan.interval_s * SECOND_NS
    wanted = max(-(-round(plan.hours * HOUR_NS) // step_ns), 1)
    count = min(wanted, (last_ns - start_ns) // step_ns + 1)
    if count > MOST_EPOCHS:
        raise RtprocError(
            f"That is {count} epochs, and the most is {MOST_EPOCHS}; "
            "give fewer --hours or a longer --interval."
        )
    if count < wanted:
        warn(
            f"The orbits end at {iso_text(last_ns)[:19]}, and so do the observations; "
            "add the next SP3 file for the rest."
        )
    return start_ns + step_ns * np.arange(count)


def _day_ns(sources: Sources) -> int:
    """That of the navigation files or the map, if there are orbits for it; else the middle one."""
    days = [int(np.median(each.times_ns)) // DAY_NS for each in sources.orbits]
    hints_ns = [rows["orbit_time_ns"] for rows in sources.ephemerides]
    hints_ns = [np.concatenate(hints_ns)] if hints_ns else []
    hints_ns += [each.times_ns for each in sources.maps]
    hinted = (int(np.median(each)) // DAY_NS for each in hints_ns if len(each))
    return DAY_NS * next((day for day in hinted if day in days), days[len(days) // 2])
