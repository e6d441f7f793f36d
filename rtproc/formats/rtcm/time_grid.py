"""Puts time tags on the grid of their rate, where rovers expect them.

A u-blox tags an epoch such as 11.992 s, by its own clock. Calling it 12.000 s, and adding 8 ms to
every code and phase, only redefines that clock: the times of transmission stay as measured.
RTKLIB's option -TADJ does the same, but has to be told the grid.
"""

import math
import statistics
from collections import deque

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.observations import Observation
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS, nearest
from rtproc.numerics.rows import Table

_STEP_UNIT_NS = 5 * MILLISECOND_NS
"""The usual intervals are multiples of it, and rounding to it hides a clock's step of 1 ms."""
_REMEMBERED_STEPS = 9
_FIRST_GRIDS_NS = (SECOND_NS, 50 * MILLISECOND_NS)
"""Tried while the rate is unknown. The second has the epochs of 2, 4, 5, 10 and 20 Hz."""
_FIRST_SHIFT_NS, _FREE_SHIFT_NS = 25 * MILLISECOND_NS, 50 * MILLISECOND_NS
"""MSM has no negative ranges, and the nearest satellite is about 65 ms away."""
_NEAREST_SATELLITE_NS = 70 * MILLISECOND_NS


class TimeGrid:
    def __init__(self) -> None:
        self.interval_ns = 0
        """The usual step between epochs; zero until there have been two."""
        self._steps_ns: deque[int] = deque(maxlen=_REMEMBERED_STEPS)
        self._time_ns = self._tag_ns = 0

    def align(self, time_ns: int, rows: Table[Observation]) -> int | None:
        """The tag to send for the next epoch; None if the epoch before has taken it."""
        if self._time_ns and time_ns > self._time_ns:
            self._note_step(time_ns - self._time_ns)
        else:
            self._tag_ns = 0
        self._time_ns = time_ns
        grids_ns: tuple[int, ...] = _FIRST_GRIDS_NS
        limit_ns = _FIRST_SHIFT_NS
        if self._steps_ns:  # The latest step serves when the rate has just been raised.
            grids_ns = _grid_ns(self.interval_ns), _grid_ns(self._steps_ns[-1])
            limit_ns = _FREE_SHIFT_NS
        for grid_ns in (*grids_ns, MILLISECOND_NS):
            tag_ns = nearest(0, grid_ns, time_ns)
            shift_ns = tag_ns - time_ns
            if tag_ns > self._tag_ns and (abs(shift_ns) <= limit_ns or _is_clock(shift_ns, rows)):
                self._tag_ns = tag_ns
                return tag_ns
        return None

    def is_due(self, interval_ns: int) -> bool:
        """Whether the latest epoch is on a multiple, or the first after one that no epoch hits."""
        return self._tag_ns % interval_ns < max(min(self._steps_ns, default=0), 1)

    def _note_step(self, step_ns: int) -> None:
        step_ns = nearest(0, _STEP_UNIT_NS, step_ns) or MILLISECOND_NS
        self._steps_ns.append(step_ns)
        if step_ns != self.interval_ns:
            self.interval_ns = statistics.mode(reversed(self._steps_ns))


def _grid_ns(interval_ns: int) -> int:
    """A rate such as 3 Hz has no grid but RTCM's own millisecond."""
    grid_ns = math.gcd(interval_ns, SECOND_NS)
    return grid_ns if grid_ns > _STEP_UNIT_NS else MILLISECOND_NS


def _is_clock(shift_ns: int, rows: Table[Observation]) -> bool:
    """Whether the shift undoes an offset of the clock. If not, the sampling is off the grid."""
    shortest_m = np.fmin.reduce(rows["code_m"], initial=math.inf)
    offset_ns = shortest_m / LIGHT_SPEED_M_S * 1e9 - _NEAREST_SATELLITE_NS
    return bool(abs(offset_ns + shift_ns) < min(abs(offset_ns), _FREE_SHIFT_NS))
