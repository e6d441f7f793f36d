"""Gathers a run's epochs, and turns them into the clock by PPP with its figures."""

import math
from array import array
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtproc.batch.timing.clock.passes import ClockPasses
from rtproc.batch.timing.clock.series import ClockSeries, Followed, clock_series
from rtproc.engine.status import Status
from rtproc.estimators.clock import floor
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.delays import Delays
from rtproc.gnss.results import Clock, Epoch
from rtproc.gnss.time import SECOND_NS, iso_text
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.stability import stability
from rtproc.numerics.vectors import NOWHERE

SAMPLING_NS = 30 * SECOND_NS
_NUMBERS = [name for name, kind in Clock.__annotations__.items() if kind is float]


class _Datum(NamedTuple):
    time_scale: str
    clock: int


class ClockSession:
    """It keeps to the first time scale and the first system's clock that PPP has."""

    def __init__(self, status: Status, delays: Delays) -> None:
        self._status, self._delays = status, delays
        self._passes: ClockPasses | None = None
        self.datum: _Datum | None = None
        # By epoch. Weeks of them would not fit as objects.
        self._times_ns, self._states = array("q"), list[str]()
        self._numbers = {name: array("d") for name in _NUMBERS}
        self._code_clocks_m, self._scale_steps_m = array("d"), array("d")
        self.scale_steps: list[tuple[int, float]] = []
        """The time of each, and its size in seconds."""
        self.left_out_epochs = 0
        """Those out of order, or on another time scale."""

    def add(self, epoch: Epoch) -> None:
        clock, measured = epoch.clock, self._status.clock_measurements
        if measured is not None and self.datum is None:
            self.datum = _Datum(clock.time_scale, self._status.clock_in_use)
            self._passes = ClockPasses(self._delays, self.datum.clock)
        if self._times_ns and epoch.time_ns <= self._times_ns[-1]:
            self.left_out_epochs += 1
            return
        if self.datum and clock.time_scale != self.datum.time_scale:
            self.left_out_epochs += 1
            clock, measured = Clock(state=clock.state), None
        self._times_ns.append(epoch.time_ns)
        self._states.append(clock.state)
        for name, column in self._numbers.items():
            column.append(getattr(clock, name))
        self._code_clocks_m.append(epoch.fix.clock_m if epoch.fix else math.nan)
        if step_m := self._status.time_scale_step_m:
            self.scale_steps.append((epoch.time_ns, step_m / LIGHT_SPEED_M_S))
        self._scale_steps_m.append(step_m)
        if self._passes and measured is not None:
            self._passes.add(measured)

    @property
    def marker_m(self) -> Vector:
        """By PPP, once the session has finished."""
        return self._passes.marker_m if self._passes else NOWHERE

    def finish(self) -> "PppClockResult | None":
        if self._passes is None or self.datum is None:
            return None
        self._passes.finish()
        if not self._passes.samples:
            return None
        numbers = {name: np.array(column) for name, column in self._numbers.items()}
        followed = Followed(
            times_ns=np.array(self._times_ns),
            phases_m=numbers["phase_s"] * LIGHT_SPEED_M_S,
            code_clocks_m=np.array(self._code_clocks_m),
            scale_steps_m=np.cumsum(self._scale_steps_m),
        )
        series = clock_series(self._passes.samples, followed)
        if np.isfinite(series.offsets_m).sum() < 2:
            return None
        return PppClockResult(
            self.datum.time_scale, followed.times_ns, series, numbers, self._states
        )


class PppClockResult:
    def __init__(
        self,
        time_scale: str,
        times_ns: Array,
        series: ClockSeries,
        numbers: dict[str, Array],
        states: list[str],
    ) -> None:
        """`numbers` and `states` are the engine's columns of the clock."""
        self.time_scale, self._numbers, self._states = time_scale, numbers, states
        self._all_times_ns, self._rows = times_ns, np.flatnonzero(np.isfinite(series.offsets_m))
        self.times_ns = times_ns[self._rows]
        self.offsets_s = series.offsets_m[self._rows] / LIGHT_SPEED_M_S
        self._phases_s = series.phases_m[self._rows] / LIGHT_SPEED_M_S
        self._starts = np.flatnonzero(np.diff(series.pieces[self._rows])) + 1
        """Of the pieces after the first."""

    @property
    def breaks_ns(self) -> list[int]:
        return self.times_ns[self._starts].tolist()

    def clocks(self) -> Iterator[Clock]:
        """As the run folder has them: a phase starts at zero, and is NaN before it starts anew."""
        offsets_s, phases_s = np.full((2, len(self._all_times_ns)), np.nan)
        offsets_s[self._rows] = self.offsets_s
        phases_s[self._rows] = np.concatenate(
            [piece - piece[0] for piece in np.split(self._phases_s, self._starts)]
        )
        phases_s[self._rows[self._starts]] = np.nan
        columns = self._numbers | {"offset_s": offsets_s, "offset_ppp_s": offsets_s}
        columns["phase_s"] = phases_s
        for row, state in enumerate(self._states):
            values: dict[str, Any] = {name: column.item(row) for name, column in columns.items()}
            has_ppp = not math.isnan(values["offset_s"])
            yield Clock(
                state=state,
                time_ns=self._all_times_ns.item(row),
                time_scale=self.time_scale * has_ppp,
                estimator="ppp" * has_ppp,
                **values,
            )

    def describe(self, step_sigma_m: float) -> dict[str, Any]:
        """What takes the place of the engine's figures in the summary."""
        rows = stability(self.times_ns, self._phases_s, self.breaks_ns)
        return {
            "offset_s": float(self.offsets_s[-1]),
            "offset_ppp_s": float(self.offsets_s[-1]),
            "mean_offset_s": float(self.offsets_s.mean()),
            "frequency_offset": self._mean_frequency(),
            "time_scale": self.time_scale,
            "estimator": "ppp",
            "epochs": len(self.times_ns),
            "breaks_gps": list(map(iso_text, self.breaks_ns)),
            "limit": floor.limit_text("ppp", self.time_scale),
            "stability": floor.with_limits(rows, "ppp", step_sigma_m),
        }

    def _mean_frequency(self) -> float:
        """The slope of lines that are parallel in all pieces."""
        products = squares = 0.0
        times_s = (self.times_ns - self.times_ns[0]) * 1e-9
        pieces = zip(
            *(np.split(each, self._starts) for each in (times_s, self._phases_s)), strict=True
        )
        for own_s, phases_s in pieces:
            centred_s = own_s - own_s.mean()
            products += float(centred_s @ (phases_s - phases_s[0]))
            squares += float(centred_s @ centred_s)
        return products / squares if squares else math.nan
