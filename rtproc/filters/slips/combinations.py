"""Slip tests that need no orbits: geometry-free, Doppler and wide-lane."""

import math

import numpy as np

from rtproc.filters.carrier import DOPPLER, GEOMETRY_FREE, NO_PHASE, WIDE_LANE
from rtproc.filters.slips.state import LIMIT_SIGMAS, PHASE_NOISE_M, adapted, condemn, is_linked
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.satellites import PER_SYSTEM, SBAS
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import median

_UNKNOWN_RATE_M_S = 3e-3
"""Of the L1 delay, before an arc has shown its own: that of a lively low latitude."""
_RATE_ERROR_M_S = 1.5e-4
_RATE_MEMORY_S = 20.0
_DIFFERENCE_NOISE = 1.5
"""Of two phases over two epochs; less than two, since the tracking loops share much noise."""
_LEAST_OTHER_ERROR_M = 0.012
"""The adaptive factor follows one pair only, and other signals may be noisier."""
_AGREEMENT_SIGMAS = 3.0
_LEAST_BAND_SEPARATION_HZ = 2e8
_LONGEST_DOPPLER_INTERVAL_S = 5.0
_DOPPLER_ERROR_M_S = 0.03
_WIDE_LANE_NOISE_M = 0.4
_WIDE_LANE_MEMORY = 60


@kernel
def can_pair(first: Row, second: Row) -> bool:
    """Whether two signals measure the ionosphere. A transponder's carriers are not coherent."""
    apart = abs(first.frequency_hz - second.frequency_hz) > _LEAST_BAND_SEPARATION_HZ
    return apart and first.satellite // PER_SYSTEM != SBAS


@kernel
def ionosphere_error_m(view: Row, track: Row) -> float:
    """Of the change that the satellite's own rate predicts, before the adaptive factor."""
    rate_m_s = _RATE_ERROR_M_S if track.ionosphere_samples else _UNKNOWN_RATE_M_S
    return rate_m_s * track.interval_s * math.sqrt(view.noise_scale)


@kernel
def _disagreement(view: Row, track: Row, index: int, rows: Array, carriers: Array) -> float:
    """Of one phase's step with the reference's, in sigmas."""
    spread = ionosphere_factor(rows[index].frequency_hz) - ionosphere_factor(
        rows[track.reference_row].frequency_hz
    )
    misfit_m = carriers[track.reference_row].step_m - carriers[index].step_m
    misfit_m -= spread * track.ionosphere_rate_m_s * track.interval_s
    noise_m = _DIFFERENCE_NOISE * PHASE_NOISE_M * view.noise_scale
    error_m = math.hypot(noise_m, spread * ionosphere_error_m(view, track)) * math.sqrt(
        track.geometry_free_factor
    )
    return misfit_m / (
        error_m if index == track.partner_row else max(error_m, _LEAST_OTHER_ERROR_M)
    )


@kernel
def check_geometry_free(view: Row, track: Row, rows: Array, carriers: Array) -> None:
    """Mark the satellite as suspect if its phases disagree; else measure the ionosphere's step."""
    if view.satellite // PER_SYSTEM == SBAS:
        return
    partner_sigmas = math.nan
    if track.partner_row >= 0:
        partner_sigmas = track.partner_sigmas = _disagreement(
            view, track, track.partner_row, rows, carriers
        )
    for index in range(track.reference_row + 1, view.end_row):
        if (
            is_linked(carriers[index], track)
            and abs(_disagreement(view, track, index, rows, carriers)) > LIMIT_SIGMAS
        ):
            if abs(partner_sigmas) < _AGREEMENT_SIGMAS:  # Two bands outvote a third signal.
                carriers[index].verdict = GEOMETRY_FREE
            else:
                track.suspect = True
    if track.partner_row < 0:
        return
    if track.ionosphere_samples:
        track.geometry_free_factor = adapted(track.geometry_free_factor, partner_sigmas)
    track.disagreements = track.disagreements + 1 if track.suspect else 0
    if track.disagreements >= 3:  # The rate itself is wrong, so learn it afresh.
        track.ionosphere_samples, track.ionosphere_rate_m_s = 0, 0.0
    if not track.suspect:
        first, second = track.reference_row, track.partner_row
        spread = ionosphere_factor(rows[second].frequency_hz) - ionosphere_factor(
            rows[first].frequency_hz
        )
        track.ionosphere_step_m = (carriers[first].step_m - carriers[second].step_m) / spread


@kernel
def learn_ionosphere_rate(track: Row) -> None:
    """From a step that has passed every test."""
    if not math.isnan(track.ionosphere_step_m):
        track.ionosphere_samples += 1
        gain = max(
            track.interval_s / (track.interval_s + _RATE_MEMORY_S), 1.0 / track.ionosphere_samples
        )
        track.ionosphere_rate_m_s += gain * (
            track.ionosphere_step_m / track.interval_s - track.ionosphere_rate_m_s
        )


@kernel
def check_doppler(rows: Array, sky: Array, tracks: Array, arcs: Array, carriers: Array) -> None:
    """Compare the step of each unchecked satellite with its mean Doppler."""
    misfits_m, sample_m, count = np.full(len(sky), np.nan), np.empty(len(sky)), 0
    for member in range(len(sky)):
        track = tracks[sky[member].satellite]
        if track.reference_row >= 0 and track.interval_s <= _LONGEST_DOPPLER_INTERVAL_S:
            row = rows[track.reference_row]
            rate_m_s = -row.doppler_hz * LIGHT_SPEED_M_S / row.frequency_hz
            rate_m_s = 0.5 * (rate_m_s + arcs[row.satellite, row.signal].range_rate_m_s)
            misfits_m[member] = carriers[track.reference_row].step_m - rate_m_s * track.interval_s
            if not math.isnan(misfits_m[member]):
                sample_m[count] = misfits_m[member]
                count += 1
    if count < 3:
        return
    # The clock's wander is common to all; a jolt of the antenna scatters all.
    common_m = median(sample_m, count)
    for index in range(count):
        sample_m[index] = abs(sample_m[index] - common_m)
    scatter_m = 1.5 * median(sample_m, count)
    for member in range(len(sky)):
        view, misfit_m = sky[member], misfits_m[member] - common_m
        track = tracks[view.satellite]
        if not math.isnan(misfit_m):
            error_m = (
                PHASE_NOISE_M * 3.0 + _DOPPLER_ERROR_M_S * track.interval_s
            ) * view.noise_scale
            error_m = max(error_m * math.sqrt(track.doppler_factor), scatter_m)
            track.doppler_factor = adapted(track.doppler_factor, misfit_m / error_m)
            if not track.checked and abs(misfit_m) > max(LIMIT_SIGMAS * error_m, 0.1):
                condemn(view, track, carriers, DOPPLER)
            track.checked |= LIMIT_SIGMAS * error_m < 0.8


@kernel
def check_wide_lane(view: Row, track: Row, rows: Array, carriers: Array) -> None:
    """Melbourne-Wübbena. Code outliers fool it, so it judges only what nothing else has checked."""
    first_row = second_row = -1
    for index in range(view.first_row, view.end_row):
        if carriers[index].verdict != NO_PHASE and second_row < 0:
            if first_row < 0:
                first_row = index
            elif can_pair(rows[first_row], rows[index]):
                second_row = index
    if second_row < 0 or not (
        is_linked(carriers[first_row], track) and is_linked(carriers[second_row], track)
    ):
        track.wide_lane_samples = 0
    if second_row < 0:
        return
    first, second = rows[first_row], rows[second_row]
    wavelength_m = LIGHT_SPEED_M_S / (first.frequency_hz - second.frequency_hz)
    code_m = first.frequency_hz * first.code_m + second.frequency_hz * second.code_m
    value_m = wavelength_m * (first.phase_cycles - second.phase_cycles)
    value_m -= code_m / (first.frequency_hz + second.frequency_hz)
    signals = first.signal * SIGNALS_PER_SYSTEM + second.signal
    if math.isnan(value_m) or signals != track.wide_lane_signals or not track.wide_lane_samples:
        track.wide_lane_signals, track.wide_lane_samples = signals, 0 if math.isnan(value_m) else 1
        track.wide_lane_m = value_m
        track.wide_lane_variance_m2 = 2.0 * (_WIDE_LANE_NOISE_M * view.noise_scale) ** 2
        return
    track.wide_lane_m -= carriers[first_row].code_jump_m
    misfit_m = value_m - track.wide_lane_m
    limit_m = max(LIMIT_SIGMAS * math.sqrt(track.wide_lane_variance_m2), 1.5 * abs(wavelength_m))
    if abs(misfit_m) > limit_m:
        track.wide_lane_samples = 0
        if not track.checked:
            condemn(view, track, carriers, WIDE_LANE)
        return
    track.wide_lane_samples = min(track.wide_lane_samples + 1, _WIDE_LANE_MEMORY)
    track.wide_lane_m += misfit_m / track.wide_lane_samples
    track.wide_lane_variance_m2 += (misfit_m**2 - track.wide_lane_variance_m2) / (
        track.wide_lane_samples + 2
    )
