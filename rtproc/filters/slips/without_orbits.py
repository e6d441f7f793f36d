"""Range steps for satellites that geometry cannot predict: from Doppler, or from the wide lane."""

import math

import numpy as np

from rtproc.filters.carrier import DOPPLER, WIDE_LANE
from rtproc.filters.slips.forecast import can_pair
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import median

_LONGEST_DOPPLER_INTERVAL_S = 5.0
_DOPPLER_ERROR_M, _DOPPLER_ERROR_M_S = 0.006, 0.03
_DOPPLER_FACTORS, _DOPPLER_MEMORY = (0.1, 1000.0), 24
_WIDE_LANE_NOISE_M, _LEAST_WIDE_LANE_NOISE_M = 0.6, 0.25
_WIDE_LANE_MEMORY = 60
_CAUTION = 4.0


@kernel
def predict_by_doppler(
    rows: Array, sky: Array, tracks: Array, arcs: Array, carriers: Array, forecasts: Array
) -> None:
    sample_m, count = np.empty(len(sky)), 0
    for member in range(len(sky)):
        view, forecast = sky[member], forecasts[member]
        for index in range(view.first_row, view.end_row):
            row = rows[index]
            arc = arcs[row.satellite, row.signal]
            rate_m_s = arc.range_rate_m_s - row.doppler_hz * LIGHT_SPEED_M_S / row.frequency_hz
            fresh = arc.seen_ns == tracks[row.satellite].seen_ns and not carriers[index].cause
            usable = fresh and not math.isnan(rate_m_s + carriers[index].step_m)
            if usable and forecast.interval_s <= _LONGEST_DOPPLER_INTERVAL_S:
                forecast.doppler_step_m = 0.5 * rate_m_s * forecast.interval_s
                sample_m[count] = carriers[index].step_m - forecast.doppler_step_m
                count += 1
                break
    # The clock's wander is common to all; a jolt of the antenna scatters all.
    common_m = median(sample_m, count) if count >= 3 else math.nan
    for index in range(count):
        sample_m[index] = abs(sample_m[index] - common_m)
    scatter_m = 1.5 * median(sample_m, count) if count >= 3 else math.nan
    for member in range(len(sky)):
        view, forecast = sky[member], forecasts[member]
        error_m = (_DOPPLER_ERROR_M + _DOPPLER_ERROR_M_S * forecast.interval_s) * view.noise_scale
        forecast.doppler_step_m += common_m
        forecast.doppler_variance_m2 = max(
            error_m**2 * tracks[view.satellite].doppler_factor, scatter_m**2
        )


@kernel
def _narrow_lane(view: Row, rows: Array, ionosphere_m: float) -> tuple[float, int]:
    """The range by two codes, and which they are."""
    first = -1
    for index in range(view.first_row, view.end_row):
        row = rows[index]
        if math.isnan(row.code_m + row.frequency_hz):
            continue
        if first < 0:
            first = index
        elif can_pair(rows[first], row):
            sum_m = sum_hz = 0.0
            for each in (rows[first], row):
                sum_m += each.frequency_hz * (
                    each.code_m - ionosphere_factor(each.frequency_hz) * ionosphere_m
                )
                sum_hz += each.frequency_hz
            return sum_m / sum_hz, rows[first].signal + SIGNALS_PER_SYSTEM * (1 + row.signal)
    return math.nan, -1


@kernel
def fall_back(view: Row, rows: Array, track: Row, forecast: Row) -> None:
    """Take the sharpest source. These two have wild moments, so their errors count double."""
    known_m2 = forecast.range_variance_m2 if forecast.source else math.inf
    doppler_m2 = _CAUTION * forecast.doppler_variance_m2
    if doppler_m2 < known_m2 / _CAUTION and not math.isnan(forecast.doppler_step_m):
        forecast.source, forecast.may_repair = DOPPLER, False
        forecast.range_step_m, forecast.range_variance_m2 = forecast.doppler_step_m, doppler_m2
        return
    code_m2 = max(track.wide_lane_variance_m2, _LEAST_WIDE_LANE_NOISE_M**2)
    code_m2 = _CAUTION * (code_m2 + forecast.ionosphere_variance_m2)
    if track.wide_lane_samples and code_m2 < known_m2 and not forecast.single:
        range_m, signals = _narrow_lane(view, rows, track.ionosphere_m + forecast.ionosphere_step_m)
        if signals == track.wide_lane_signals:
            forecast.source, forecast.may_repair = WIDE_LANE, False
            forecast.range_step_m = range_m - track.wide_lane_m - track.range_m
            forecast.range_variance_m2 = code_m2


@kernel
def learn(view: Row, rows: Array, track: Row, forecast: Row, range_step_m: float) -> None:
    """Once the track is at this epoch. `range_step_m` is NaN if no phase ran on."""
    square = (range_step_m - forecast.doppler_step_m) ** 2 / forecast.doppler_variance_m2
    if not math.isnan(square):
        factor = track.doppler_factor * (1.0 + (min(square, 16.0) - 1.0) / _DOPPLER_MEMORY)
        track.doppler_factor = min(max(factor, _DOPPLER_FACTORS[0]), _DOPPLER_FACTORS[1])
    range_m, signals = _narrow_lane(view, rows, track.ionosphere_m)
    misfit_m = range_m - track.range_m - track.wide_lane_m
    if math.isnan(range_step_m + misfit_m) or signals != track.wide_lane_signals:
        track.wide_lane_signals, track.wide_lane_samples = signals, int(signals >= 0)
        track.wide_lane_m = range_m - track.range_m
        track.wide_lane_variance_m2 = (_WIDE_LANE_NOISE_M * view.noise_scale) ** 2
        return
    track.wide_lane_samples = samples = min(track.wide_lane_samples + 1, _WIDE_LANE_MEMORY)
    track.wide_lane_m += misfit_m / samples
    track.wide_lane_variance_m2 += (misfit_m**2 - track.wide_lane_variance_m2) / (samples + 2)
