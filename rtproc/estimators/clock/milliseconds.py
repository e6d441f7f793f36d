"""Many receivers keep their clock near GNSS time by jumps of whole milliseconds."""

from typing import TypeVar

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Array

MILLISECOND_M = 1e-3 * LIGHT_SPEED_M_S
_Metres = TypeVar("_Metres", float, Array)


def without_milliseconds_m(clock_m: _Metres) -> _Metres:
    return clock_m - MILLISECOND_M * np.rint(clock_m / MILLISECOND_M)
