"""Combines each satellite's codes and its modelled ionosphere into the one best range.

    code - band offset - factor * plane . loads = range + factor * scatter + noise

This is least squares for the range and the scatter, which has a prior of zero. With quiet codes it
tends to the ionosphere-free sum. With noisy ones it tends to their mean, and leaves the ionosphere
to the model. A satellite with one code needs no rule of its own.

Where the plain ranges of its group are pairs, the range also gets the pairs' receiver delay. That
moves no position, and keeps the receiver's clock that of the ionosphere-free sum.
"""

import math

import numpy as np

from rtproc.estimators.code_position.ionosphere import band_offset_m
from rtproc.estimators.code_position.noise import Noise
from rtproc.estimators.position import CLOCK_GROUPS, CodeFit
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.status import NO_CODE, USED
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load, store

_STREET_LEVEL = 0.1


@kernel
def weigh_ranges(noise: Noise, epoch: EpochTables, fit: CodeFit) -> None:
    group_sizes = np.zeros(CLOCK_GROUPS, np.int64)
    for sat in range(epoch.satellite_count):
        if fit.signals[sat].status == USED:
            group_sizes[fit.signals[sat].group] += 1
    for sat in range(epoch.satellite_count):
        weighted, signals = fit.weighted[sat], fit.signals[sat]
        weighted.status = signals.status
        weighted.misclosure_m = weighted.variance_m2 = math.nan
        if signals.status == USED:
            _weigh(epoch, fit, sat, group_sizes[signals.group])
        if weighted.status == USED:
            unexplained_m2 = noise.groups[signals.group].variance_m2
            unexplained_m2 += noise.satellites[epoch.satellites[sat].satellite].variance_m2
            weighted.variance_m2 += unexplained_m2 + signals.common_variance_m2 + signals.detour_m2
            weighted.noise_m2 += signals.detour_m2
            # Under an open sky it comes from the satellites, and in a street from reflections.
            weighted.noise_m2 += unexplained_m2 * min(noise.levels.detour / _STREET_LEVEL, 1.0)
            _add_pair_delay(fit, sat)


@kernel
def _weight(fit: CodeFit, sat: int, obs: int, group_size: int, has_primary: bool) -> float:
    """The error of a band's offset counts as far as other satellites do not share it."""
    code, signals = fit.signal_codes[obs], fit.signals[sat]
    if not code.is_used:
        return 0.0
    variance_m2 = code.variance_m2 + fit.ionosphere.added_code_m2[obs]
    if code.band == signals.primary_band or not signals.learnt_scatter_m2:
        return 1.0 / variance_m2
    offset = fit.ionosphere.offsets[signals.group, code.band]
    if offset.satellites - has_primary < 1:  # No other satellite tells the offset.
        return 0.0
    return 1.0 / (variance_m2 + (1.0 - offset.satellites / group_size) / offset.weight)


@kernel
def _weigh(epoch: EpochTables, fit: CodeFit, sat: int, group_size: int) -> None:
    weighted, signals, ionosphere = fit.weighted[sat], fit.signals[sat], fit.ionosphere
    first_row, end_row = epoch.satellites[sat].first_row, epoch.satellites[sat].end_row
    has_primary = False
    for obs in range(first_row, end_row):
        code = fit.signal_codes[obs]
        has_primary |= code.is_used and code.band == signals.primary_band

    # The normal matrix of the range and the scatter.
    of_range = cross = 0.0
    of_scatter = 1.0 / (signals.scatter_m2 + ionosphere.added_scatter_m2[sat])
    for obs in range(first_row, end_row):
        weight = _weight(fit, sat, obs, group_size, has_primary)
        if weight > 0.0:
            of_range += weight
            cross += weight * fit.signal_codes[obs].factor
            of_scatter += weight * fit.signal_codes[obs].factor ** 2
    if not of_range:
        weighted.status = NO_CODE
        return
    determinant = of_range * of_scatter - cross**2

    weighted.misclosure_m = weighted.noise_m2 = 0.0
    weighted.variance_m2, loads = of_scatter / determinant, ZERO
    for obs in range(first_row, end_row):
        weight = _weight(fit, sat, obs, group_size, has_primary)
        if weight > 0.0:
            code = fit.signal_codes[obs]
            share = weight * (of_scatter - cross * code.factor) / determinant
            offset = ionosphere.offsets[signals.group, code.band]
            weighted.misclosure_m += share * (code.value_m - offset.offset_m)
            weighted.noise_m2 += share**2 * code.noise_m2
            loads = add_scaled(loads, share * code.factor, load(signals.plane_loads))
            loads = add_scaled(loads, -share, load(offset.plane_loads))
    weighted.misclosure_m -= dot(loads, load(ionosphere.plane))
    store(weighted.plane_loads, loads)


@kernel
def _add_pair_delay(fit: CodeFit, sat: int) -> None:
    weighted, signals = fit.weighted[sat], fit.signals[sat]
    offset = fit.ionosphere.offsets[signals.group, signals.pair_band]
    if offset.satellites:
        share = signals.pair_weight
        offset_m = band_offset_m(fit.ionosphere, signals.group, signals.pair_band)
        weighted.misclosure_m += share * offset_m
        loads = add_scaled(load(weighted.plane_loads), share, load(offset.plane_loads))
        store(weighted.plane_loads, loads)
