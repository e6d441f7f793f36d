"""The change of phase against the change of range.

The receiver's displacement and clock step are solved from all satellites together, so the test
needs neither a known position nor a steady clock. It sees the slips that the combinations are
blind to, such as (77, 60), and works on one frequency.
"""

import math

import numpy as np

from rtproc.filters.carrier import GEOMETRY, GEOMETRY_FREE
from rtproc.filters.slips.combinations import ionosphere_error_m
from rtproc.filters.slips.state import LIMIT_SIGMAS, PHASE_NOISE_M, adapted, condemn, is_linked
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.signals import ionosphere_factor
from rtproc.gnss.sky import USED
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load

_SATELLITE_CLOCK_WALK_M2_S = 0.003**2
_POSITION_ERROR_RATE_M_S = 3e-4
"""A position that is metres off, as the line of sight turns."""
_UNMODELLED_IONOSPHERE_M_S = 5e-4
_TROPOSPHERE_ERROR = 0.05
_CALM_IONOSPHERE_M = 0.03
_ONE_EACH_LEAST_M, _ONE_EACH_SIGMAS = 0.11, 4.5
_STILLNESS_M = 0.01
_LOWEST_ELEVATION_RAD = math.radians(2.0)
_LARGEST_UNSEEN_SLIP_M = 0.8


@kernel
def check_geometry(
    receiver: Row,
    origin_m: Array,
    is_static: bool,
    rows: Array,
    sky: Array,
    tracks: Array,
    carriers: Array,
) -> None:
    """Condemn what does not fit, clear suspects that do, and extend the receiver's path."""
    count = len(sky)
    design, misfits_m, weights = np.zeros((count + 3, 5)), np.zeros(count + 3), np.zeros(count + 3)
    variances_m2 = np.full(count, np.nan)
    jumped = receiver.code_jump_m != 0.0 or receiver.phase_jump_m != 0.0
    for member in range(count):
        view = sky[member]
        track = tracks[view.satellite]
        if (
            track.reference_row >= 0
            and track.generation == receiver.generation
            and _is_modelled(view)
        ):
            misfits_m[member], variances_m2[member] = _misfit(
                receiver, origin_m, view, track, rows, carriers
            )
            for axis in range(3):
                design[member, axis] = -view.direction[axis]
            design[member, 3] = 1.0
            if jumped:  # Receivers differ in whether the moment of sampling moves too.
                change_m = view.modelled_range_m + receiver.clock_m - track.range_m
                design[member, 4] = 1e-3 * change_m / track.interval_s
            if not track.suspect and not math.isnan(misfits_m[member]):
                weights[member] = 1.0 / variances_m2[member]
    for axis in range(3 * is_static):
        design[count + axis, axis], weights[count + axis] = 1.0, _STILLNESS_M**-2
    step_m, covariance = np.zeros(5), np.empty((5, 5))
    redundancy, worst = least_squares.solve_rejecting(
        design, misfits_m, weights, LIMIT_SIGMAS, step_m, covariance
    )
    if redundancy < 1 or not weights[:count].any():
        receiver.generation += 1
        return
    for member in range(count):
        view = sky[member]
        track = tracks[view.satellite]
        residual_m = least_squares.residual(design, misfits_m, member, step_m)
        if math.isnan(variances_m2[member] + residual_m):
            continue
        if worst > LIMIT_SIGMAS:  # One of them slipped, and there are too few to tell which.
            condemn(view, track, carriers, GEOMETRY)
            continue
        fitted_m2 = least_squares.fitted_variance(design, member, covariance)
        if track.suspect:
            _judge_signals(
                view, track, rows, carriers, residual_m, variances_m2[member] + fitted_m2
            )
        else:
            _judge(
                view,
                track,
                carriers,
                residual_m,
                variances_m2[member],
                fitted_m2,
                weights[member] > 0.0,
            )
    receiver.generation += jumped or worst > LIMIT_SIGMAS
    receiver.clock_m += step_m[3]
    for axis in range(3):
        receiver.path_m[axis] += step_m[axis]


@kernel
def _is_modelled(view: Row) -> bool:
    return view.orbit_status == USED and view.elevation_rad > _LOWEST_ELEVATION_RAD


@kernel
def _expected_ionosphere_step_m(view: Row, track: Row) -> float:
    if track.partner_row >= 0 and track.ionosphere_samples:
        return track.ionosphere_rate_m_s * track.interval_s
    return view.klobuchar_m - track.klobuchar_m


@kernel
def _trusts_prediction(view: Row, track: Row) -> bool:
    """A slip of (1, 1) shows twice as large against a predicted ionosphere as a measured one."""
    error_m = ionosphere_error_m(view, track) * math.sqrt(track.geometry_free_factor)
    return error_m < _CALM_IONOSPHERE_M


@kernel
def _misfit(
    receiver: Row, origin_m: Array, view: Row, track: Row, rows: Array, carriers: Array
) -> tuple[float, float]:
    """The step that is left if the receiver has stood still since the last epoch; its variance."""
    range_m = view.modelled_range_m + receiver.clock_m
    for axis in range(3):
        range_m -= view.direction[axis] * (
            track.anchor_m[axis] + receiver.path_m[axis] - origin_m[axis]
        )
    ephemeris_step_m = dot(load(view.direction), load(view.position_step_m)) - view.clock_step_m
    factor = ionosphere_factor(rows[track.reference_row].frequency_hz)
    variance_m2 = (
        _SATELLITE_CLOCK_WALK_M2_S * track.interval_s
        + (_POSITION_ERROR_RATE_M_S * track.interval_s) ** 2
        + (_TROPOSPHERE_ERROR * (view.troposphere_m - track.troposphere_m)) ** 2
    )
    phase_variance_m2 = 2.0 * (PHASE_NOISE_M * view.noise_scale) ** 2
    ionosphere_m = track.ionosphere_step_m
    if math.isnan(ionosphere_m) or _trusts_prediction(view, track):
        ionosphere_m = _expected_ionosphere_step_m(view, track)
        if track.partner_row >= 0:
            variance_m2 += ionosphere_error_m(view, track) ** 2 * track.geometry_free_factor
        else:
            variance_m2 += (_UNMODELLED_IONOSPHERE_M_S * track.interval_s * view.obliquity) ** 2
    else:
        share = factor / (ionosphere_factor(rows[track.partner_row].frequency_hz) - factor)
        phase_variance_m2 *= 0.5 * (
            (1.0 + share) ** 2 + share**2
        )  # The two loops share much noise.
    step_m = carriers[track.reference_row].step_m + factor * ionosphere_m
    misfit_m = step_m - (range_m - track.range_m - ephemeris_step_m)
    return misfit_m, (variance_m2 + phase_variance_m2) * track.geometry_factor


@kernel
def _judge(
    view: Row,
    track: Row,
    carriers: Array,
    residual_m: float,
    variance_m2: float,
    fitted_m2: float,
    kept: bool,
) -> None:
    residual_variance_m2 = variance_m2 - fitted_m2 if kept else variance_m2 + fitted_m2
    if residual_variance_m2 > 0.01 * variance_m2:
        sigmas = residual_m / math.sqrt(residual_variance_m2)
        track.geometry_factor = adapted(track.geometry_factor, sigmas)
        track.checked = LIMIT_SIGMAS * variance_m2 < _LARGEST_UNSEEN_SLIP_M * math.sqrt(
            residual_variance_m2
        )
        misfit_m = residual_m * (variance_m2 / residual_variance_m2 if kept else 1.0)
        if (not kept and abs(sigmas) > LIMIT_SIGMAS) or _looks_like_one_each(
            view, track, misfit_m, sigmas
        ):
            condemn(view, track, carriers, GEOMETRY)


@kernel
def _looks_like_one_each(view: Row, track: Row, misfit_m: float, sigmas: float) -> bool:
    """A cycle on both bands, near the horizon, can pass either test but not the two together.

    It lengthens the range, and lengthens the lower band's phase more than the higher's.
    """
    if track.partner_row < 0 or abs(misfit_m) < _ONE_EACH_LEAST_M:
        return False
    if _trusts_prediction(view, track):  # A flicker of the ionosphere looks much the same.
        flicker_m = track.ionosphere_step_m - _expected_ionosphere_step_m(view, track)
        if (misfit_m + flicker_m) / math.copysign(_ONE_EACH_LEAST_M, misfit_m) < 0.5:
            return False
    support = -math.copysign(1.0, sigmas) * track.partner_sigmas
    return min(abs(sigmas), support) > 1.0 and abs(sigmas) + support > _ONE_EACH_SIGMAS


@kernel
def _judge_signals(
    view: Row, track: Row, rows: Array, carriers: Array, residual_m: float, variance_m2: float
) -> None:
    """Where the phases disagree, one keeps its arc only if it clearly has not slipped."""
    ionosphere_m = _expected_ionosphere_step_m(view, track)
    reference = track.reference_row
    range_step_m = carriers[reference].step_m - residual_m
    range_step_m += ionosphere_factor(rows[reference].frequency_hz) * ionosphere_m
    for index in range(reference, view.end_row):
        if is_linked(carriers[index], track):
            frequency_hz = rows[index].frequency_hz
            misfit_m = (
                carriers[index].step_m
                + ionosphere_factor(frequency_hz) * ionosphere_m
                - range_step_m
            )
            wavelength_m = LIGHT_SPEED_M_S / frequency_hz
            if abs(misfit_m) > 0.25 * wavelength_m or variance_m2 > (wavelength_m / 6.0) ** 2:
                carriers[index].verdict = GEOMETRY_FREE
    track.suspect, track.checked = False, True
    track.reference_row = track.partner_row = -1


@kernel
def remember_range(
    receiver: Row, origin_m: Array, position_m: Array, view: Row, track: Row
) -> None:
    """Note the range from the best position at hand, against which the next step is measured."""
    track.generation = receiver.generation if _is_modelled(view) else -1
    track.range_m = view.modelled_range_m + receiver.clock_m
    for axis in range(3):
        track.range_m -= view.direction[axis] * (position_m[axis] - origin_m[axis])
        track.anchor_m[axis] = position_m[axis] - receiver.path_m[axis]
    track.klobuchar_m, track.troposphere_m = view.klobuchar_m, view.troposphere_m
