"""Range steps for satellites that geometry cannot predict. They detect slips, but repair none.

Doppler gives the step by the trapezium rule. The narrow-lane code gives it to decimetres at any
interval, which makes the test that of the Melbourne-Wübbena wide lane.
"""

import math

import numpy as np

from rtproc.frontend.slips.residuals import can_pair
from rtproc.frontend.slips.state import SlipState
from rtproc.frontend.slips.verdicts import DOPPLER, WIDE_LANE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.signals import ionosphere_factor
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import median

_LONGEST_DOPPLER_INTERVAL_S = 5.0
_DOPPLER_ERROR_M, _DOPPLER_ERROR_M_S = 0.006, 0.03
"""Empirical. Each satellite learns a factor on their variance."""
_LEAST_DOPPLER_FACTOR, _LARGEST_DOPPLER_FACTOR = 0.1, 1000.0
_DOPPLER_MEMORY, _CLIPPED_SQUARE = 24, 4.0**2
_LEAST_DOPPLER_SATELLITES = 3
_MEDIAN_TO_SIGMA = 1.5
"""The deviation of normal errors over their median size, rounded."""
_WIDE_LANE_NOISE_M, _LEAST_WIDE_LANE_NOISE_M = 0.6, 0.25
"""Of the narrow-lane code from the zenith: at the start of an arc, and the least ever believed."""
_WIDE_LANE_MEMORY = 60
_CAUTION = 2.0**2
"""Both sources have heavy tails, so their sigmas count double."""


@kernel
def predict_by_doppler(slips: SlipState, epoch: EpochTables) -> None:
    residuals_m, count = np.empty(epoch.satellite_count), 0
    for sat in range(epoch.satellite_count):
        tracked, prediction = epoch.satellites[sat], slips.predictions[sat]
        if prediction.interval_s > _LONGEST_DOPPLER_INTERVAL_S:
            continue
        for obs in range(tracked.first_row, tracked.end_row):
            observation, phase = epoch.observations[obs], epoch.phases[obs]
            arc = slips.arcs[tracked.satellite, observation.signal]
            rates_m_s = (
                arc.range_rate_m_s
                - observation.doppler_hz * LIGHT_SPEED_M_S / observation.frequency_hz
            )
            is_fresh = arc.seen_ns == slips.tracks[tracked.satellite].seen_ns and not phase.cause
            if is_fresh and not math.isnan(rates_m_s + phase.step_m):
                prediction.doppler_step_m = 0.5 * rates_m_s * prediction.interval_s
                residuals_m[count] = phase.step_m - prediction.doppler_step_m
                count += 1
                break

    # The clock's wander is common to all; a jolt of the antenna scatters all.
    common_m = scatter_m = math.nan
    if count >= _LEAST_DOPPLER_SATELLITES:
        common_m = median(residuals_m, count)
        for place in range(count):
            residuals_m[place] = abs(residuals_m[place] - common_m)
        scatter_m = _MEDIAN_TO_SIGMA * median(residuals_m, count)
    for sat in range(epoch.satellite_count):
        prediction, track = slips.predictions[sat], slips.tracks[epoch.satellites[sat].satellite]
        error_m = (_DOPPLER_ERROR_M + _DOPPLER_ERROR_M_S * prediction.interval_s) * epoch.sights[
            sat
        ].noise_scale
        prediction.doppler_step_m += common_m
        prediction.doppler_variance_m2 = max(error_m**2 * track.doppler_factor, scatter_m**2)


@kernel
def _narrow_lane(
    epoch: EpochTables, sat: int, ionosphere_m: float
) -> tuple[float, tuple[int, int]]:
    """The range by two codes, and their signals; NaN and -1 if there are no two."""
    first = -1
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        observation = epoch.observations[obs]
        if math.isnan(observation.code_m + observation.frequency_hz):
            continue
        if first < 0:
            first = obs
        elif can_pair(epoch.observations[first], observation):
            weighted = sum_hz = 0.0
            for each in (epoch.observations[first], observation):
                range_m = each.code_m - ionosphere_factor(each.frequency_hz) * ionosphere_m
                weighted += each.frequency_hz * range_m
                sum_hz += each.frequency_hz
            return weighted / sum_hz, (
                int(epoch.observations[first].signal),
                int(observation.signal),
            )
    return math.nan, (-1, -1)


@kernel
def fall_back(slips: SlipState, epoch: EpochTables, sat: int) -> None:
    """Take Doppler or the wide lane where it is more precise than the geometry."""
    track, prediction = slips.tracks[epoch.satellites[sat].satellite], slips.predictions[sat]
    known_m2 = prediction.range_variance_m2 if prediction.source else math.inf
    doppler_m2 = _CAUTION * prediction.doppler_variance_m2
    if doppler_m2 < known_m2 / _CAUTION and not math.isnan(prediction.doppler_step_m):
        prediction.source, prediction.may_repair = DOPPLER, False
        prediction.range_step_m, prediction.range_variance_m2 = (
            prediction.doppler_step_m,
            doppler_m2,
        )
        return
    code_m2 = max(track.wide_lane_variance_m2, _LEAST_WIDE_LANE_NOISE_M**2)
    code_m2 = _CAUTION * (code_m2 + prediction.ionosphere_variance_m2)
    if track.wide_lane_samples and code_m2 < known_m2 and not prediction.is_single_band:
        range_m, signals = _narrow_lane(
            epoch, sat, track.ionosphere_m + prediction.ionosphere_step_m
        )
        if signals == (track.wide_lane_first_signal, track.wide_lane_second_signal):
            prediction.source, prediction.may_repair = WIDE_LANE, False
            prediction.range_step_m = range_m - track.wide_lane_m - track.range_m
            prediction.range_variance_m2 = code_m2


@kernel
def learn(slips: SlipState, epoch: EpochTables, sat: int, range_step_m: float) -> None:
    """Once the track is at this epoch. `range_step_m` is NaN if no phase ran on."""
    track, prediction = slips.tracks[epoch.satellites[sat].satellite], slips.predictions[sat]
    square = (range_step_m - prediction.doppler_step_m) ** 2 / prediction.doppler_variance_m2
    if not math.isnan(square):
        factor = track.doppler_factor * (
            1.0 + (min(square, _CLIPPED_SQUARE) - 1.0) / _DOPPLER_MEMORY
        )
        track.doppler_factor = min(max(factor, _LEAST_DOPPLER_FACTOR), _LARGEST_DOPPLER_FACTOR)

    range_m, signals = _narrow_lane(epoch, sat, track.ionosphere_m)
    residual_m = range_m - track.range_m - track.wide_lane_m
    has_changed = signals != (track.wide_lane_first_signal, track.wide_lane_second_signal)
    if has_changed or math.isnan(range_step_m + residual_m):
        track.wide_lane_first_signal, track.wide_lane_second_signal = signals
        track.wide_lane_samples = 1 if track.wide_lane_first_signal >= 0 else 0
        track.wide_lane_m = range_m - track.range_m
        track.wide_lane_variance_m2 = (_WIDE_LANE_NOISE_M * epoch.sights[sat].noise_scale) ** 2
        return
    track.wide_lane_samples = samples = min(track.wide_lane_samples + 1, _WIDE_LANE_MEMORY)
    track.wide_lane_m += residual_m / samples
    # The variance with which the arc started counts as two samples.
    track.wide_lane_variance_m2 += (residual_m**2 - track.wide_lane_variance_m2) / (samples + 2)
