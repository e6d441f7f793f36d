"""A thinned record of a session, for its picture. It keeps one size however long that lasts."""

from collections.abc import Callable

import numpy as np

from rtproc.batch.calibration.estimate import Estimate
from rtproc.batch.calibration.sums import SLOTS, Sample
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Ref, copy_of

_MOST_SAMPLES, _SAMPLES_PER_SNAPSHOT = 960, 20
_LARGEST_PDOP = 6.0


class History:
    def __init__(self) -> None:
        self._step_s, self._due_s = 30.0, 0.0
        self._samples: list[Ref[Sample]] = []
        self.snapshots: list[tuple[float, Estimate | None]] = []
        """Seconds of data, and the estimate by then."""

    def is_due(self, seconds: float) -> bool:
        return seconds >= self._due_s

    def add(
        self, seconds: float, sample: Ref[Sample], estimate: Callable[[], Estimate | None]
    ) -> None:
        self._samples.append(copy_of(sample))
        if len(self._samples) % _SAMPLES_PER_SNAPSHOT == 0:
            self.snapshots.append((seconds, estimate()))
        if len(self._samples) == _MOST_SAMPLES:
            self._samples, self.snapshots = self._samples[1::2], self.snapshots[1::2]
            self._step_s *= 2
        self._due_s = seconds + self._step_s - 0.01

    def position_errors_m(self, series: int, final: Estimate) -> tuple[Array, Array]:
        """East and north of GLONASS-only fixes from the reference, before and after calibration."""
        biases_m, errors_m = np.full(SLOTS, np.nan), []
        biases_m[final.slots] = final.biases_m
        for (sample,) in self._samples:
            used = np.isfinite(sample.residuals_m[series] + biases_m)
            up, round_ = sample.elevations_rad[used].astype(float), sample.azimuths_rad[used]
            design = -np.column_stack(
                [
                    np.cos(up) * np.sin(round_),
                    np.cos(up) * np.cos(round_),
                    np.sin(up),
                    np.ones_like(up),
                ]
            )
            if (
                used.sum() >= 4
                and np.trace(np.linalg.inv(design.T @ design + 1e-9 * np.eye(4))[:3, :3])
                <= _LARGEST_PDOP**2
            ):
                weighted, residuals_m = (
                    design.T / sample.variances_m2[series, used],
                    sample.residuals_m[series, used],
                )
                errors_m.append(
                    np.linalg.solve(
                        weighted @ design,
                        weighted @ np.column_stack([residuals_m, residuals_m - biases_m[used]]),
                    )[:2]
                )
        both_m = np.reshape(errors_m, (-1, 2, 2))
        return both_m[..., 0], both_m[..., 1]


def drms2_m(errors_m: Array) -> float:
    return float(2.0 * np.sqrt((errors_m**2).sum(1).mean()))
