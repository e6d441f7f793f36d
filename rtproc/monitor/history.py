"""A day of a station's course, in fixed memory."""

import math
import secrets
import statistics
from typing import Any

import numpy as np

from rtproc.gnss.results import Epoch
from rtproc.numerics.arrays import Array, Vector

ROWS = 2880
COLUMNS = (
    "time_s",
    "x_m",
    "y_m",
    "z_m",
    "horizontal_m",
    "vertical_m",
    "hpl_m",
    "vpl_m",
    "offset_s",
    "frequency_offset",
    "vertical_tec_tecu",
    "roti_tecu_min",
    "is_fixed",
    "base_age_s",
    "zenith_delay_m",
    "phase_s",
    "phase_breaks",
)
_DAY_S, _RECENT_ROWS, _BIAS_ROWS, _MOST_BIASES = 86_400.0, 960, 288, 56
_OVERHEAD_RAD = math.radians(30.0)


def overhead(sky: Array) -> tuple[float, float]:
    """The median vertical TEC and the largest ROTI, of satellites high enough to be trusted."""
    high = sky["elevation_rad"] > _OVERHEAD_RAD
    contents, indices = (
        [value for value in sky[name][high].tolist() if not math.isnan(value)]
        for name in ("vertical_tec_tecu", "roti_tecu_min")
    )
    return statistics.median(contents) if contents else math.nan, max(indices, default=math.nan)


def accuracy_m(epoch: Epoch) -> tuple[float, float]:
    """Horizontal and vertical: twice the fix's sigmas, which holds about 95% of its errors."""
    if (fix := epoch.fix) is None:
        return math.nan, math.nan
    return 2.0 * math.hypot(fix.sigma_east_m, fix.sigma_north_m), 2.0 * fix.sigma_up_m


class Samples:
    """Rows that begin with their time.

    When it is full, every other row goes, until the rows cover `span_s`; then the oldest do.
    """

    def __init__(self, shape: tuple[int, int], first_step_s: float, span_s: float) -> None:
        self._rows, self._count = np.empty(shape), 0
        self._step_s, self._longest_step_s = first_step_s, span_s / shape[0]
        self._latest_s = 0.0
        self.thinnings = 0

    @property
    def rows(self) -> Array:
        return self._rows[: self._count]

    def is_due(self, time_s: float) -> bool:
        return time_s - self._latest_s >= self._step_s - 0.01

    def add(self, row: Array | tuple[float, ...]) -> None:
        if self._count == len(self._rows):
            self._make_room()
        self._rows[self._count] = row
        self._count, self._latest_s = self._count + 1, row[0]

    def _make_room(self) -> None:
        spacing_s = float(np.median(np.diff(self._rows[:, 0])))
        thins = spacing_s < 0.9 * self._longest_step_s
        kept = (self._rows[1::2] if thins else self._rows[len(self._rows) // 48 :]).copy()
        if thins:
            self._step_s = min(2.0 * spacing_s, self._longest_step_s)
            self.thinnings += 1
        self._count = len(kept)
        self._rows[: self._count] = kept


class History:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.day = Samples((ROWS, len(COLUMNS)), 0.9, _DAY_S)
        self.recent = Samples((_RECENT_ROWS, len(COLUMNS)), 0.9, 0.9 * _RECENT_ROWS)
        """The last quarter of an hour or so, which is never thinned."""
        self.biases = Samples((_BIAS_ROWS, 1 + 2 * _MOST_BIASES), 10.0, _DAY_S)
        """After the time come a bias and its sigma for each of `bias_names`."""
        self.bias_names: list[str] = []
        self._estimates: list[dict[str, Any]] = []
        self._signals: set[str] = set()
        self.first_fix_m: Vector | None = None
        self._phase_breaks = 0
        """Counted in every epoch, since the one without a phase may not be kept."""
        self.latest_s, self._identity = 0.0, secrets.token_hex(4)

    @property
    def edition(self) -> str:
        """It changes when a copy of the rows can no longer just be added to."""
        return f"{self._identity}-{self.day.thinnings}-{self.biases.thinnings}"

    def add(self, epoch: Epoch) -> None:
        time_s, fix, clock = epoch.time_ns * 1e-9, epoch.fix, epoch.clock
        if time_s < self.latest_s:
            self._start()
        self.latest_s = time_s
        self._phase_breaks += math.isnan(clock.phase_s)
        if not self.recent.is_due(time_s):
            return
        if fix and not self.first_fix_m:
            self.first_fix_m = fix.position_m
        place = (*fix.position_m, *accuracy_m(epoch), fix.hpl_m, fix.vpl_m) if fix else ()
        row = (
            time_s,
            *(place or (math.nan,) * 7),
            clock.offset_s,
            clock.frequency_offset,
            *overhead(epoch.satellites),
            fix.ambiguities == "fixed" if fix and fix.ambiguities else math.nan,
            fix.base_age_s if fix else math.nan,
            epoch.troposphere.zenith_delay_m if epoch.troposphere else math.nan,
            clock.phase_s,
            self._phase_breaks,
        )
        self.recent.add(row)
        if self.day.is_due(time_s):
            self.day.add(row)

    def add_biases(self, estimates: list[dict[str, Any]]) -> None:
        """As of the latest epoch. Signals that the filter has left for others are not kept."""
        changed = {each["signal"] for each in estimates if each not in self._estimates}
        self._estimates, self._signals = estimates, changed or self._signals
        row, names = np.full(1 + 2 * _MOST_BIASES, np.nan), self.bias_names
        row[0] = self.latest_s
        for each in estimates:
            name = f"{each['satellite']} {each['signal']}"
            if name not in names and len(names) < _MOST_BIASES:
                names.append(name)
            if name in names and each["signal"] in self._signals:
                column = 1 + 2 * names.index(name)
                row[column : column + 2] = each["bias_m"], each["sigma_m"]
        self.biases.add(row)
