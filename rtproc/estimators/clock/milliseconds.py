"""Many receivers keep their clock near GNSS time by jumps of whole milliseconds."""

from typing import TypeVar

from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.numerics.arrays import Array

_Metres = TypeVar("_Metres", float, Array)


def without_milliseconds_m(clock_m: _Metres) -> _Metres:
    return (clock_m + 0.5 * LIGHT_MILLISECOND_M) % LIGHT_MILLISECOND_M - 0.5 * LIGHT_MILLISECOND_M
