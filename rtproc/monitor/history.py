"""A day of a station's course, in fixed memory."""

import math
import statistics

import numpy as np

from rtproc.gnss.results import Epoch
from rtproc.numerics.arrays import Array

ROWS = 2880
COLUMNS = (
    "time_s",
    "x_m",
    "y_m",
    "z_m",
    "hpl_m",
    "vpl_m",
    "offset_ns",
    "frequency_offset",
    "bias_sigma_m",
    "vertical_tec_tecu",
    "roti_tecu_min",
)
_LONGEST_STEP_S = 30.0
_OVERHEAD_RAD = math.radians(30.0)


def overhead(sky: Array) -> tuple[float, float]:
    """The median vertical TEC and the largest ROTI, of satellites high enough to be trusted."""
    high = sky["elevation_rad"] > _OVERHEAD_RAD
    contents, indices = (
        [value for value in sky[name][high].tolist() if not math.isnan(value)]
        for name in ("vertical_tec_tecu", "roti_tecu_min")
    )
    return statistics.median(contents) if contents else math.nan, max(indices, default=math.nan)


class History:
    """When it is full, every other row goes, until rows are 30 s apart; then the oldest do."""

    def __init__(self) -> None:
        self._rows = np.empty((ROWS, len(COLUMNS)))
        self._count, self._step_s, self._latest_s = 0, 0.9, 0.0

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def is_due(self, time_ns: int) -> bool:
        return not 0 <= time_ns * 1e-9 - self._latest_s < self._step_s - 0.01

    def add(self, epoch: Epoch, bias_sigma_m: float) -> None:
        time_s, fix, clock = epoch.time_ns * 1e-9, epoch.fix, epoch.clock
        if time_s < self._latest_s:
            self._count = 0
        if self._count == ROWS:
            spacing_s = float(np.median(np.diff(self._rows[:, 0])))
            thins = spacing_s < _LONGEST_STEP_S - 0.5
            kept = self._rows[1::2].copy() if thins else self._rows[ROWS // 48 :].copy()
            self._step_s = min(2.0 * spacing_s, _LONGEST_STEP_S) if thins else self._step_s
            self._count = len(kept)
            self._rows[: self._count] = kept
        place = (*fix.position_m, fix.hpl_m, fix.vpl_m) if fix else (math.nan,) * 5
        self._rows[self._count] = (
            time_s,
            *place,
            clock.offset_s * 1e9,
            clock.frequency_offset,
            bias_sigma_m,
            *overhead(epoch.satellites),
        )
        self._count, self._latest_s = self._count + 1, time_s
