"""Many receivers keep their clock near GNSS time by jumps of whole milliseconds."""

from typing import TypeVar

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Array

MILLISECOND_M = 1e-3 * LIGHT_SPEED_M_S
_Metres = TypeVar("_Metres", float, Array)


def without_milliseconds_m(clock_m: _Metres) -> _Metres:
    return (clock_m + 0.5 * MILLISECOND_M) % MILLISECOND_M - 0.5 * MILLISECOND_M
