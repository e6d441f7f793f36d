"""The clock by PPP over a whole span, as rows and as figures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rtproc.batch.timing.clock.series import ClockSeries, Followed
from rtproc.estimators.clock import floor
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.results import Clock
from rtproc.gnss.time import iso_text
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.stability import stability


@dataclass(frozen=True, kw_only=True)
class PppClockResult:
    time_scale: str
    system: str
    """The one whose codes give the level."""
    marker_m: Vector
    followed: Followed
    series: ClockSeries
    numbers: dict[str, Array]
    """With `states`, the engine's columns of the clock."""
    states: list[str]
    misplaced_epochs: int
    """They were out of order, and have no row."""

    @cached_property
    def _rows(self) -> Array:
        """The epochs that have a clock. The next three are of those alone."""
        return np.flatnonzero(np.isfinite(self.series.offsets_m))

    @property
    def times_ns(self) -> Array:
        return self.followed.times_ns[self._rows]

    @property
    def offsets_s(self) -> Array:
        return self.series.offsets_m[self._rows] / LIGHT_SPEED_M_S

    @property
    def _phases_s(self) -> Array:
        return self.series.phases_m[self._rows] / LIGHT_SPEED_M_S

    @property
    def _starts(self) -> Array:
        """Of the pieces after the first."""
        return np.flatnonzero(np.diff(self.series.pieces[self._rows])) + 1

    def clocks(self) -> Iterator[Clock]:
        """As the run folder has them: a phase starts at zero, and is NaN before it starts anew."""
        offsets_s, phases_s = np.full((2, len(self.states)), np.nan)
        offsets_s[self._rows] = self.offsets_s
        phases_s[self._rows] = np.concatenate(
            [piece - piece[0] for piece in np.split(self._phases_s, self._starts)]
        )
        phases_s[self._rows[self._starts]] = np.nan
        columns = self.numbers | {"offset_s": offsets_s, "offset_ppp_s": offsets_s}
        columns["phase_s"] = phases_s
        for row, state in enumerate(self.states):
            values: dict[str, Any] = {name: column.item(row) for name, column in columns.items()}
            has_ppp = not math.isnan(values["offset_s"])
            yield Clock(
                state=state,
                time_ns=self.followed.times_ns.item(row),
                time_scale=self.time_scale if has_ppp else "",
                estimator="ppp" if has_ppp else "",
                **values,
            )

    def describe(self, step_sigma_m: float) -> dict[str, Any]:
        """What takes the place of the engine's figures in the summary."""
        times_ns, offsets_s = self.times_ns, self.offsets_s
        breaks_ns = times_ns[self._starts].tolist()
        return {
            "offset_s": float(offsets_s[-1]),
            "offset_ppp_s": float(offsets_s[-1]),
            "mean_offset_s": float(offsets_s.mean()),
            "frequency_offset": self._mean_frequency(),
            "time_scale": self.time_scale,
            "system": self.system,
            "estimator": "ppp",
            "epochs": len(times_ns),
            "epochs_without_clock": len(self.states) - len(times_ns) + self.misplaced_epochs,
            "breaks_gps": list(map(iso_text, breaks_ns)),
            "time_scale_steps": self._scale_steps(),
            "limit": floor.limit_text("ppp", self.time_scale),
            "stability": floor.with_limits(
                stability(times_ns, self._phases_s, breaks_ns), "ppp", step_sigma_m
            ),
        }

    def _scale_steps(self) -> list[dict[str, Any]]:
        steps_s = np.diff(self.followed.scale_steps_m, prepend=0.0) / LIGHT_SPEED_M_S
        return [
            {"time_gps": iso_text(self.followed.times_ns.item(row)), "step_s": steps_s.item(row)}
            for row in np.flatnonzero(steps_s)
        ]

    def _mean_frequency(self) -> float:
        """The slope of lines that are parallel in all pieces."""
        products = squares = 0.0
        times_s = (self.times_ns - self.times_ns[0]) * 1e-9
        pieces = (np.split(each, self._starts) for each in (times_s, self._phases_s))
        for own_s, phases_s in zip(*pieces, strict=True):
            centred_s = own_s - own_s.mean()
            products += float(centred_s @ (phases_s - phases_s[0]))
            squares += float(centred_s @ centred_s)
        return products / squares if squares else math.nan
