"""Gathers what each satellite offers: a code on every band, and the best model of its ionosphere.

    value = code OMC - code delay - factor * modelled ionosphere - channel bias

The model is the mean of Klobuchar's and the grid's delays, weighted by their variances. What it
misses has two parts: a plane that all satellites share, and a scatter that each has alone.
"""

import math

import numpy as np

from rtproc.estimators.code_position.codes import NO_BAND, code_on_band
from rtproc.estimators.code_position.noise import Noise, detour_m2, reflection_m2
from rtproc.estimators.code_position.ranges import c1_p1_dcb_m
from rtproc.estimators.code_position.rules import DUAL, SINGLE, Rules, admission, code_omc_m
from rtproc.estimators.position import CLOCK_GROUPS, CodeFit, CodeRange, Signals
from rtproc.frontend import computed
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import BROADCAST_MODE, SBAS_MODE
from rtproc.gnss.receiver_clocks import CLOCK_COUNT
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import BAND_COUNT, BANDS, LEAST_BAND_SEPARATION_HZ, ionosphere_factor
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import ZERO, store

# Multiples of the sigma that `line_of_sight.py` gives Klobuchar's delay.
_VERTICAL_ERROR, _TILT_ERROR, _SCATTER = 1.2, 1.0, 0.6
"""The tilt is over 600 km. They are empirical, from real station days at all latitudes."""
_TILT_PER_SLANT = 0.5
"""The pierce point's distance in units of 600 km is this times obliquity times cos(elevation)."""
_UNMODELLED_M2 = 1e8
"""The ionosphere's variance where it is to be measured alone."""
_LEAST_BIAS_M2 = 0.1**2
"""A receiver sees each satellite's code a little differently, even where its delay is known."""
_CHANNEL_BIAS_M2, _OTHER_CHANNEL_BIAS_M2, _PAIR_SPLIT_M2 = 1.8**2, 4.0**2, 3.5**2
"""GLONASS: each code's bias in a pair that has no estimate; that of any other code without one;
and how an estimate divides between its two codes, which looks like ionosphere."""
_LEFT_BY_BIAS = 0.5
"""Of the variance of a broadcast GLONASS range. Its estimated bias takes up the steady half."""
_MEAN_REFLECTION = 0.4
"""A reflection only lengthens a code: its mean is this share of its RMS."""
_PREFERRED_SHARE = 0.7
_WEAKEST_DBHZ = 16.0
"""A weaker code is as often a false lock as a satellite."""


@kernel
def gather_signals(rules: Rules, noise: Noise, epoch: EpochTables, fit: CodeFit) -> None:
    counts = np.zeros((CLOCK_GROUPS, BAND_COUNT), np.int64)
    models = np.full(CLOCK_GROUPS, -1)  # A satellite of each whose plain range is typical.
    for sat in range(epoch.satellite_count):
        _admit(rules, epoch, sat, fit)
        if fit.signals[sat].status == status.USED:
            _choose_codes(epoch, sat, fit, counts[fit.signals[sat].group])
            ranged, group = fit.ranges[sat], fit.signals[sat].group
            if ranged.status == status.USED and (models[group] < 0 or ranged.secondary_row >= 0):
                models[group] = sat
    for sat in range(epoch.satellite_count):
        signals = fit.signals[sat]
        if signals.status == status.USED:
            signals.pair_band = NO_BAND
            if models[signals.group] < 0:
                signals.primary_band = _commonest_band(epoch, sat, counts[signals.group])
            else:
                _take_bands(signals, fit.ranges[models[signals.group]], epoch)
            _keep_allowed_codes(rules, epoch, sat, fit)
        if signals.status == status.USED:
            _form_codes(rules, noise, epoch, sat, fit)


@kernel
def is_covered(signals: Signals) -> bool:
    return signals.group < CLOCK_COUNT


@kernel
def _admit(rules: Rules, epoch: EpochTables, sat: int, fit: CodeFit) -> None:
    signals, tracked = fit.signals[sat], epoch.satellites[sat]
    signals.status = admission(rules, rules.mode, epoch, sat)
    signals.group = tracked.receiver_clock
    for obs in range(tracked.first_row, tracked.end_row):
        fit.signal_codes[obs].is_used = False
    may_join = rules.takes_uncovered and signals.status != status.USED
    if may_join and admission(rules, BROADCAST_MODE, epoch, sat) == status.USED:
        signals.status, signals.group = status.USED, CLOCK_COUNT + tracked.receiver_clock


@kernel
def _band(epoch: EpochTables, obs: int) -> int:
    observation = epoch.observations[obs]
    return BANDS[observation.satellite // PER_SYSTEM, observation.signal]


@kernel
def _choose_codes(epoch: EpochTables, sat: int, fit: CodeFit, counts: Array) -> None:
    """One on each band, since the codes of a band share their multipath."""
    ranged, seen = fit.ranges[sat], 0
    for row in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        band = _band(epoch, row)
        if seen >> band & 1:
            continue
        seen |= 1 << band
        obs = code_on_band(epoch, sat, band)
        if ranged.status == status.USED and band == _band(epoch, ranged.primary_row):
            obs = ranged.primary_row
        if obs >= 0 and not _is_too_weak(epoch, sat):
            fit.signal_codes[obs].is_used, fit.signal_codes[obs].band = True, band
            counts[band] += 1


@kernel
def _is_too_weak(epoch: EpochTables, sat: int) -> bool:
    return epoch.satellites[sat].strongest_dbhz < _WEAKEST_DBHZ


@kernel
def _take_bands(signals: Signals, ranged: CodeRange, epoch: EpochTables) -> None:
    signals.primary_band = _band(epoch, ranged.primary_row)
    if ranged.secondary_row >= 0:
        signals.pair_band = _band(epoch, ranged.secondary_row)
        signals.pair_weight = computed.second_weight(
            epoch, ranged.primary_row, ranged.secondary_row
        )


@kernel
def _commonest_band(epoch: EpochTables, sat: int, counts: Array) -> int:
    """For a group without plain ranges: the system's first that most satellites have."""
    for band in BANDS[epoch.satellites[sat].satellite // PER_SYSTEM]:
        if counts[band] and counts[band] >= _PREFERRED_SHARE * counts.max():
            return band
    return NO_BAND


@kernel
def _keep_allowed_codes(rules: Rules, epoch: EpochTables, sat: int, fit: CodeFit) -> None:
    """By `--frequencies`. A satellite that is left without enough gets the status that says so."""
    signals, ranged = fit.signals[sat], fit.ranges[sat]
    lowest_hz, highest_hz = math.inf, -math.inf
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        code, frequency_hz = fit.signal_codes[obs], epoch.observations[obs].frequency_hz
        if rules.frequencies == SINGLE:
            code.is_used &= code.band == signals.primary_band
        elif rules.frequencies == DUAL and is_covered(signals):
            code.is_used &= ranged.status == status.USED and (
                obs in (ranged.primary_row, ranged.secondary_row)
            )
        if code.is_used:
            lowest_hz, highest_hz = min(lowest_hz, frequency_hz), max(highest_hz, frequency_hz)
    if highest_hz < lowest_hz:
        signals.status = status.TOO_WEAK if _is_too_weak(epoch, sat) else ranged.status
        signals.status = status.NO_CODE if signals.status == status.USED else signals.status
    elif rules.frequencies == DUAL and highest_hz - lowest_hz < LEAST_BAND_SEPARATION_HZ:
        signals.status = status.NO_SECOND_FREQUENCY


@kernel
def _model_ionosphere(
    rules: Rules, noise: Noise, epoch: EpochTables, sat: int, signals: Signals
) -> float:
    """Describe the model's errors, and return its slant delay."""
    sight, grid = epoch.sights[sat], epoch.grid[sat]
    delay_m, grid_share, grid_m2 = sight.klobuchar_m, 0.0, 0.0
    if not math.isnan(grid.delay_m):
        klobuchar_m2 = _VERTICAL_ERROR**2 * sight.klobuchar_variance_m2
        grid_m2 = computed.EXPECTED_SHARE * grid.variance_m2
        grid_share = klobuchar_m2 / (klobuchar_m2 + grid_m2)
        delay_m += grid_share * (grid.delay_m - delay_m)
    sigma_m = (1.0 - grid_share) * math.sqrt(sight.klobuchar_variance_m2)
    tilt_m = _TILT_ERROR * _TILT_PER_SLANT * sigma_m * sight.obliquity
    level = 1.0 / math.sqrt(1.0 + sight.elevation_tangent**2)
    store(
        signals.plane_loads,
        (
            _VERTICAL_ERROR * sigma_m,
            tilt_m * level * math.sin(sight.azimuth_rad),
            tilt_m * level * math.cos(sight.azimuth_rad),
        ),
    )
    usual_m2 = (_SCATTER * sigma_m) ** 2 + grid_share**2 * grid_m2
    signals.scatter_m2 = signals.learnt_scatter_m2 = noise.levels.scatter_factor * usual_m2
    if rules.frequencies == DUAL:
        store(signals.plane_loads, ZERO)
        signals.scatter_m2, signals.learnt_scatter_m2 = _UNMODELLED_M2, 0.0
    return delay_m


@kernel
def _form_codes(rules: Rules, noise: Noise, epoch: EpochTables, sat: int, fit: CodeFit) -> None:
    signals, ranged, tracked = fit.signals[sat], fit.ranges[sat], epoch.satellites[sat]
    mode = rules.mode if is_covered(signals) else BROADCAST_MODE
    system = tracked.satellite // PER_SYSTEM
    ionosphere_m = _model_ionosphere(rules, noise, epoch, sat, signals)
    signals.common_variance_m2 = computed.computed_variance_m2(mode, epoch, sat)
    signals.common_variance_m2 += computed.antenna_variance_m2(mode, epoch, sat, tracked.first_row)
    signals.detour_m2 = detour_m2(noise, epoch, sat)
    for obs in range(tracked.first_row, tracked.end_row):
        code = fit.signal_codes[obs]
        if not code.is_used:
            continue
        code.factor = ionosphere_factor(epoch.observations[obs].frequency_hz)
        code.value_m = code_omc_m(rules, mode, epoch, sat, obs) - code.factor * ionosphere_m
        code.reflection_m2 = reflection_m2(epoch, sat, obs)
        reflected_m2 = noise.levels.multipath * code.reflection_m2
        code.noise_m2 = epoch.codes[obs].variance_m2 + reflected_m2
        code.value_m -= _MEAN_REFLECTION * math.sqrt(reflected_m2 + signals.detour_m2)
        bias_m2 = max(computed.code_delay_variance_m2(mode, epoch, sat, obs), _LEAST_BIAS_M2)
        if system == GLONASS:
            bias_m, bias_m2 = _channel_bias(ranged, obs)
            code.value_m -= bias_m
        elif system == GPS and mode == SBAS_MODE and code.band != signals.primary_band:
            code.value_m += _sbas_dcb_m(epoch, sat, ranged)
        code.variance_m2 = code.noise_m2 + bias_m2
        code.is_used = not math.isnan(code.value_m + code.variance_m2)
    if system == GLONASS and _has_pair_bias(ranged):
        signals.common_variance_m2 *= _LEFT_BY_BIAS if mode == BROADCAST_MODE else 1.0
        signals.common_variance_m2 += ranged.bias_variance_m2
        signals.scatter_m2 += _PAIR_SPLIT_M2


@kernel
def _sbas_dcb_m(epoch: EpochTables, sat: int, ranged: CodeRange) -> float:
    return c1_p1_dcb_m(epoch, sat, ranged.primary_row) if ranged.primary_row >= 0 else 0.0


@kernel
def _has_pair_bias(ranged: CodeRange) -> bool:
    is_pair = ranged.status == status.USED and ranged.secondary_row >= 0
    return is_pair and not math.isnan(ranged.bias_m)


@kernel
def _channel_bias(ranged: CodeRange, obs: int) -> tuple[float, float]:
    """A GLONASS code's bias, and the variance that it has alone."""
    if ranged.status != status.USED or math.isnan(ranged.bias_m):
        is_pair = ranged.status == status.USED and ranged.secondary_row >= 0
        return 0.0, _CHANNEL_BIAS_M2 if is_pair else _OTHER_CHANNEL_BIAS_M2
    if obs not in (ranged.primary_row, ranged.secondary_row):
        return 0.0, _OTHER_CHANNEL_BIAS_M2
    return ranged.bias_m, 0.0 if ranged.secondary_row >= 0 else ranged.bias_variance_m2
