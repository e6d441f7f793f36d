"""Gathers a run's epochs, and turns them into the clock by PPP."""

import math
from array import array

import numpy as np

from rtproc.batch.timing.clock.passes import ClockPasses
from rtproc.batch.timing.clock.result import PppClockResult
from rtproc.batch.timing.clock.series import Followed, clock_series
from rtproc.engine.status import Status
from rtproc.gnss.delays import Delays
from rtproc.gnss.receiver_clocks import CLOCK_NAMES, GPS_CLOCK
from rtproc.gnss.results import Clock, Epoch
from rtproc.gnss.time import SECOND_NS

SAMPLING_NS = 30 * SECOND_NS
_NUMBERS = [name for name, kind in Clock.__annotations__.items() if kind is float]


class ClockSession:
    """PPP may follow several systems and time scales in turn. One of them gives the result."""

    def __init__(self, status: Status, delays: Delays) -> None:
        self._status, self._delays = status, delays
        self._passes: dict[tuple[str, int], ClockPasses] = {}
        """By time scale and receiver clock."""
        # By epoch. Weeks of them would not fit as objects.
        self._times_ns, self._states, self._scales = array("q"), list[str](), list[str]()
        self._numbers = {name: array("d") for name in _NUMBERS}
        self._phases_m, self._forecasts_m2, self._scale_steps_m = array("d"), array("d"), array("d")
        self._code_clocks_m = array("d")
        self._misplaced_epochs = 0

    def add(self, epoch: Epoch) -> None:
        clock, status = epoch.clock, self._status
        if self._times_ns and epoch.time_ns <= self._times_ns[-1]:
            self._misplaced_epochs += 1
            return
        self._times_ns.append(epoch.time_ns)
        self._states.append(clock.state)
        self._scales.append(clock.time_scale if epoch.fix else "")
        for name, column in self._numbers.items():
            column.append(getattr(clock, name))
        self._code_clocks_m.append(epoch.fix.clock_m if epoch.fix else math.nan)
        carried = status.carried_phase
        self._phases_m.append(carried.phase_m)
        self._forecasts_m2.append(carried.forecast_variance_m2)
        self._scale_steps_m.append(carried.scale_step_m)
        if (measured := status.clock_measurements) is not None:
            datum = clock.time_scale, status.clock_in_use
            if datum not in self._passes:
                self._passes[datum] = ClockPasses(self._delays, status.clock_in_use)
            self._passes[datum].add(measured)

    def finish(self) -> PppClockResult | None:
        """GPS is taken unless another system has twice as many samples."""
        for passes in self._passes.values():
            passes.finish()
        counts = {
            (scale, clock): len(passes.samples) * (2 if clock == GPS_CLOCK else 1)
            for (scale, clock), passes in self._passes.items()
        }
        if not any(counts.values()):
            return None
        time_scale, clock = max(counts, key=lambda datum: counts[datum])
        passes, followed = self._passes[time_scale, clock], self._followed(time_scale)
        series = clock_series(passes.samples, followed)
        if np.isfinite(series.offsets_m).sum() < 2:
            return None
        numbers = {name: np.array(column) for name, column in self._numbers.items()}
        return PppClockResult(
            time_scale=time_scale,
            system=CLOCK_NAMES[clock],
            marker_m=passes.marker_m,
            followed=followed,
            series=series,
            numbers=numbers,
            states=self._states,
            misplaced_epochs=self._misplaced_epochs,
        )

    def _followed(self, time_scale: str) -> Followed:
        """An epoch on another time scale counts as one without a step or a fix."""
        is_foreign = np.array([each not in ("", time_scale) for each in self._scales])
        return Followed(
            times_ns=np.array(self._times_ns),
            phases_m=np.array(self._phases_m),
            runs=np.cumsum(np.isnan(self._numbers["phase_s"]) | is_foreign),
            forecasts_m2=np.cumsum(np.where(is_foreign, 1.0, np.minimum(self._forecasts_m2, 1.0))),
            code_clocks_m=np.where(is_foreign, np.nan, self._code_clocks_m),
            scale_steps_m=np.cumsum(self._scale_steps_m),
        )
