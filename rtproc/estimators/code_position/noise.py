"""What a receiver's ranges have shown of their own errors, beyond the standing models.

    variance of a code        = smoother's variance + multipath level * g(C/N0)^2
    variance of a satellite  += detour level * g(C/N0)^2 + unexplained variance
    scatter of the ionosphere = its factor * the model's share

A weak signal is noisy under any sky. Among buildings and trees it has usually been reflected too,
and is then tens of metres long. The two levels tell those skies apart: both are zero in the open.
Multipath differs from band to band, so the differences between codes show it. A detour, which a
signal takes when its direct path is blocked, is the same on all bands, and only the fix shows it.

All four are variance components. After each fix they take one step of Fisher scoring on its
residuals, so they follow a receiver that moves.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.estimators.position import CLOCK_GROUPS, CodeFit
from rtproc.frontend.line_of_sight import LOWEST_STRENGTH_DBHZ
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import GPS, PER_SYSTEM
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row


class Noise(Row):
    time_ns: int
    epochs: int
    multipath_level: float
    detour_level: float
    unexplained_m2: Annotated[Floats, CLOCK_GROUPS]
    scatter_factor: float


_REFLECTION_M, _REFLECTION_AT_DBHZ, _DB_PER_DECADE, _LONGEST_REFLECTION_M = 2.0, 40.0, 12.0, 30.0
"""g: 2 m at 40 dB-Hz, tenfold with each 12 dB less, and at most 30 m. The codes of a geodetic
receiver under trees and of a u-blox among towers both follow it."""
_CODELESS = constant([name[1] in "WPYD" for name in SIGNAL_NAMES[GPS]], "?")
"""By GPS signal. The encrypted codes are tracked at a loss, which says nothing of the path."""

_FIRST_LEVEL, _LARGEST_MULTIPATH_LEVEL, _LARGEST_DETOUR_LEVEL = 0.02, 2.0, 100.0
_LONGEST_DETOUR_M, _DIRECT_M = 50.0, 0.9
"""The second is g at 44 dB-Hz."""
_FADING_S = 1200.0
"""What fixes without spare satellites cannot unlearn fades by itself."""
_LARGEST_UNEXPLAINED_M2 = 15.0**2
_LEAST_SCATTER_FACTOR, _LARGEST_SCATTER_FACTOR = 0.5, 1e4
_MEMORY_S, _SCATTER_MEMORY_S, _LARGEST_GAIN = 10.0, 120.0, 0.2
"""Surroundings change within seconds, and the ionosphere within minutes."""
_LARGEST_RATIO = 3.0**2
"""Of a squared residual to its variance, so that one faulty satellite teaches little."""
_HALF_WEIGHT_REDUNDANCY = 4.0
_MULTIPATH, _DETOUR, _SCATTER, _UNEXPLAINED = range(4)
_SCORE, _INFORMATION, _REDUNDANCY = range(3)


def start(noise: Noise) -> None:
    noise.multipath_level = noise.detour_level = _FIRST_LEVEL
    noise.scatter_factor = 1.0


@kernel
def reflection_m2(epoch: EpochTables, sat: int, obs: int) -> float:
    """g squared. Zero where the receiver gives no strength."""
    observation = epoch.observations[obs]
    cn0_dbhz = observation.cn0_dbhz
    if observation.satellite // PER_SYSTEM == GPS and _CODELESS[observation.signal]:
        cn0_dbhz = epoch.observations[epoch.satellites[sat].first_row].cn0_dbhz
    return _shape_m2(cn0_dbhz)


@kernel
def _shape_m2(cn0_dbhz: float) -> float:
    if not cn0_dbhz > LOWEST_STRENGTH_DBHZ:
        return 0.0
    decades = (_REFLECTION_AT_DBHZ - cn0_dbhz) / _DB_PER_DECADE
    return min(_REFLECTION_M * math.exp(math.log(10.0) * decades), _LONGEST_REFLECTION_M) ** 2


@kernel
def _least_reflection_m2(epoch: EpochTables, sat: int) -> float:
    """A signal of full strength has come straight."""
    return max(_shape_m2(strongest_dbhz(epoch, sat)) - _DIRECT_M**2, 0.0)


@kernel
def detour_m2(noise: Noise, epoch: EpochTables, sat: int) -> float:
    return min(noise.detour_level * _least_reflection_m2(epoch, sat), _LONGEST_DETOUR_M**2)


@kernel
def strongest_dbhz(epoch: EpochTables, sat: int) -> float:
    """NaN if the receiver gives no strength."""
    cn0_dbhz = 0.0
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        if epoch.observations[obs].cn0_dbhz > cn0_dbhz:
            cn0_dbhz = epoch.observations[obs].cn0_dbhz
    return cn0_dbhz if cn0_dbhz > LOWEST_STRENGTH_DBHZ else math.nan


@kernel
def learn(noise: Noise, epoch: EpochTables, fit: CodeFit) -> None:
    """From the residuals of a position, and of the differences between its codes."""
    elapsed_s = abs(epoch.time_ns - noise.time_ns) * 1e-9
    noise.time_ns, noise.epochs = epoch.time_ns, noise.epochs + 1
    sums = np.zeros((_UNEXPLAINED + CLOCK_GROUPS, 3))
    for sat in range(epoch.satellite_count):
        weighted, residual, signals = fit.weighted[sat], fit.residuals[sat], fit.signals[sat]
        if weighted.status != USED:
            continue
        ratio = residual.residual_m**2 / residual.variance_m2
        redundancy = min(residual.variance_m2 / weighted.variance_m2, 1.0)
        if signals.detour_m2 < _LONGEST_DETOUR_M**2:
            unit_m2 = _least_reflection_m2(epoch, sat)
            _add(sums[_DETOUR], ratio, unit_m2 / weighted.variance_m2, redundancy)
        if not residual.is_excluded:
            _add(sums[_UNEXPLAINED + signals.group], ratio, 1.0 / weighted.variance_m2, redundancy)
        for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
            code, variance_m2 = fit.signal_codes[obs], fit.ionosphere.expected_m2[obs]
            if variance_m2 > 0.0:
                ratio = fit.ionosphere.residuals_m[obs] ** 2 / variance_m2
                scatter_m2 = (code.factor - 1.0) ** 2 * signals.learnt_scatter_m2
                _add(sums[_SCATTER], ratio, scatter_m2 / noise.scatter_factor / variance_m2, 1.0)
                _add(sums[_MULTIPATH], ratio, 2.0 * code.reflection_m2 / variance_m2, 1.0)

    gain = max(min(elapsed_s / _MEMORY_S, _LARGEST_GAIN), 1.0 / noise.epochs)
    kept = math.exp(-elapsed_s / _FADING_S) if noise.epochs > 1 else 1.0
    level = kept * noise.multipath_level + gain * _step(sums[_MULTIPATH])
    noise.multipath_level = min(max(level, 0.0), _LARGEST_MULTIPATH_LEVEL)
    level = kept * noise.detour_level + gain * _step(sums[_DETOUR])
    noise.detour_level = min(max(level, 0.0), _LARGEST_DETOUR_LEVEL)
    for group in range(CLOCK_GROUPS):
        variance_m2 = kept * noise.unexplained_m2[group] + gain * _step(sums[_UNEXPLAINED + group])
        noise.unexplained_m2[group] = min(max(variance_m2, 0.0), _LARGEST_UNEXPLAINED_M2)
    gain = max(min(elapsed_s / _SCATTER_MEMORY_S, _LARGEST_GAIN), 1.0 / noise.epochs)
    factor = noise.scatter_factor + gain * _step(sums[_SCATTER])
    noise.scatter_factor = min(max(factor, _LEAST_SCATTER_FACTOR), _LARGEST_SCATTER_FACTOR)


@kernel
def _add(sums: Array, ratio: float, slope: float, redundancy: float) -> None:
    """`slope` is the share by which one unit of the component raises the residual's variance."""
    if redundancy > 0.0 and slope > 0.0 and ratio >= 0.0:
        sums[_SCORE] += redundancy * slope * (min(ratio, _LARGEST_RATIO) - 1.0)
        sums[_INFORMATION] += redundancy * slope**2
        sums[_REDUNDANCY] += redundancy


@kernel
def _step(sums: Array) -> float:
    if not sums[_REDUNDANCY]:
        return 0.0
    weight = sums[_REDUNDANCY] / (sums[_REDUNDANCY] + _HALF_WEIGHT_REDUNDANCY)
    return weight * sums[_SCORE] / sums[_INFORMATION]
