"""What a receiver's ranges have shown of their own errors, beyond the standing models.

    variance of a code        = smoother's variance + multipath level * g(C/N0)^2
    variance of a satellite  += detour level * g(C/N0)^2 + its group's excess + its own excess
    scatter of the ionosphere = its factor * the model's share

A weak signal is noisy under any sky. Among buildings and trees it has usually been reflected too,
and is then tens of metres long. The two levels tell those skies apart: both are zero in the open.
Multipath differs from band to band, so the differences between codes show it. A detour, which a
signal takes when its direct path is blocked, is the same on all bands, and only the fix shows it.

An excess is what the fixes leave unexplained: of one receiver clock's satellites, or of one
satellite, such as one whose broadcast orbit is poor today.

All of these are variance components. After each fix they take one step of Fisher scoring on its
residuals, so they follow a receiver that moves.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.estimators.position import CLOCK_GROUPS, CodeFit
from rtproc.frontend.line_of_sight import strength_dbhz
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import GPS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.gnss.status import USED
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table


class Levels(Row):
    time_ns: int
    epochs: int
    multipath: float
    detour: float
    scatter_factor: float


class Excess(Row):
    variance_m2: float


class Noise(Row):
    levels: Levels
    groups: Annotated[Table[Excess], CLOCK_GROUPS]
    satellites: Annotated[Table[Excess], SATELLITE_COUNT]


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
_LARGEST_GROUP_M2, _LARGEST_SATELLITE_M2 = 15.0**2, 2.5**2
"""A satellite with a larger error of its own has a fault."""
TELLING_REDUNDANCY = 4
"""With fewer spare satellites, the residuals do not show whose error they are."""
_LEAST_SCATTER_FACTOR, _LARGEST_SCATTER_FACTOR = 0.5, 1e4
_MEMORY_S, _SLOW_MEMORY_S, _LARGEST_GAIN = 10.0, 120.0, 0.2
"""Surroundings change within seconds, and the ionosphere and the orbits within minutes."""
_LARGEST_RATIO = 3.0**2
"""Of a squared residual to its variance, so that one faulty satellite teaches little."""
_HALF_WEIGHT_REDUNDANCY = 4.0
_MULTIPATH, _DETOUR, _SCATTER, _GROUPS = range(4)
_SCORE, _INFORMATION, _REDUNDANCY = range(3)


def start(noise: Noise) -> None:
    noise.levels.multipath = noise.levels.detour = _FIRST_LEVEL
    noise.levels.scatter_factor = 1.0


@kernel
def reflection_m2(epoch: EpochTables, sat: int, obs: int) -> float:
    """g squared. Zero where the receiver gives no strength."""
    observation = epoch.observations[obs]
    if observation.satellite // PER_SYSTEM == GPS and _CODELESS[observation.signal]:
        obs = epoch.satellites[sat].first_row
    return _shape_m2(strength_dbhz(epoch, sat, obs))


@kernel
def _shape_m2(cn0_dbhz: float) -> float:
    if math.isnan(cn0_dbhz):
        return 0.0
    decades = (_REFLECTION_AT_DBHZ - cn0_dbhz) / _DB_PER_DECADE
    return min(_REFLECTION_M * math.exp(math.log(10.0) * decades), _LONGEST_REFLECTION_M) ** 2


@kernel
def _unit_detour_m2(epoch: EpochTables, sat: int) -> float:
    """A signal of full strength has come straight."""
    return max(_shape_m2(epoch.satellites[sat].strongest_dbhz) - _DIRECT_M**2, 0.0)


@kernel
def detour_m2(noise: Noise, epoch: EpochTables, sat: int) -> float:
    return min(noise.levels.detour * _unit_detour_m2(epoch, sat), _LONGEST_DETOUR_M**2)


@kernel
def learn(noise: Noise, epoch: EpochTables, fit: CodeFit, redundancy: int) -> None:
    """From the residuals of a position, and of the differences between its codes."""
    levels = noise.levels
    elapsed_s = abs(epoch.time_ns - levels.time_ns) * 1e-9
    levels.time_ns, levels.epochs = epoch.time_ns, levels.epochs + 1
    sums = np.zeros((_GROUPS + CLOCK_GROUPS, 3))
    for sat in range(epoch.satellite_count):
        if fit.weighted[sat].status == USED:
            _add_range(sums, epoch, fit, sat)
            _add_differences(sums, levels, epoch, fit, sat)

    quick_gain = max(min(elapsed_s / _MEMORY_S, _LARGEST_GAIN), 1.0 / levels.epochs)
    slow_gain = max(min(elapsed_s / _SLOW_MEMORY_S, _LARGEST_GAIN), 1.0 / levels.epochs)
    kept = math.exp(-elapsed_s / _FADING_S) if levels.epochs > 1 else 1.0
    level = kept * levels.multipath + quick_gain * _step(sums[_MULTIPATH])
    levels.multipath = min(max(level, 0.0), _LARGEST_MULTIPATH_LEVEL)
    # Detours can agree with each other for a while, and jamming hides them, so this falls slowly.
    step = _step(sums[_DETOUR])
    level = kept * levels.detour + (quick_gain if step > 0.0 else slow_gain) * step
    levels.detour = min(max(level, 0.0), _LARGEST_DETOUR_LEVEL)
    factor = levels.scatter_factor + slow_gain * _step(sums[_SCATTER])
    levels.scatter_factor = min(max(factor, _LEAST_SCATTER_FACTOR), _LARGEST_SCATTER_FACTOR)
    for group, excess in enumerate(noise.groups):
        variance_m2 = kept * excess.variance_m2 + quick_gain * _step(sums[_GROUPS + group])
        excess.variance_m2 = min(max(variance_m2, 0.0), _LARGEST_GROUP_M2)
    own_gain = slow_gain if redundancy >= TELLING_REDUNDANCY else 0.0
    for sat in range(epoch.satellite_count):
        excess = noise.satellites[epoch.satellites[sat].satellite]
        variance_m2 = kept * excess.variance_m2 + own_gain * _own_step_m2(fit, sat)
        excess.variance_m2 = min(max(variance_m2, 0.0), _LARGEST_SATELLITE_M2)


@kernel
def _ratio_and_redundancy(fit: CodeFit, sat: int) -> tuple[float, float]:
    """The squared residual over its variance, and the range's redundancy number."""
    residual = fit.residuals[sat]
    redundancy = min(residual.variance_m2 / fit.weighted[sat].variance_m2, 1.0)
    return residual.residual_m**2 / residual.variance_m2, redundancy


@kernel
def _add_range(sums: Array, epoch: EpochTables, fit: CodeFit, sat: int) -> None:
    signals, variance_m2 = fit.signals[sat], fit.weighted[sat].variance_m2
    ratio, redundancy = _ratio_and_redundancy(fit, sat)
    if signals.detour_m2 < _LONGEST_DETOUR_M**2:
        _add(sums[_DETOUR], ratio, _unit_detour_m2(epoch, sat) / variance_m2, redundancy)
    if not fit.residuals[sat].is_excluded:
        _add(sums[_GROUPS + signals.group], ratio, 1.0 / variance_m2, redundancy)


@kernel
def _add_differences(
    sums: Array, levels: Levels, epoch: EpochTables, fit: CodeFit, sat: int
) -> None:
    unit_scatter_m2 = fit.signals[sat].learnt_scatter_m2 / levels.scatter_factor
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        code, variance_m2 = fit.signal_codes[obs], fit.ionosphere.expected_m2[obs]
        if variance_m2 > 0.0:
            ratio = fit.ionosphere.residuals_m[obs] ** 2 / variance_m2
            _add(
                sums[_SCATTER], ratio, (code.factor - 1.0) ** 2 * unit_scatter_m2 / variance_m2, 1.0
            )
            _add(sums[_MULTIPATH], ratio, 2.0 * code.reflection_m2 / variance_m2, 1.0)


@kernel
def _own_step_m2(fit: CodeFit, sat: int) -> float:
    ratio, redundancy = _ratio_and_redundancy(fit, sat)
    if not (fit.weighted[sat].status == USED and redundancy > 0.0 and ratio >= 0.0):
        return 0.0
    return redundancy * fit.weighted[sat].variance_m2 * (min(ratio, _LARGEST_RATIO) - 1.0)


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
