"""Carries the position by the antenna's measured steps, and lets the code fixes correct it.

    predicted = position + step,    position = predicted + k (code fix - predicted)

Along each of east, north and up, an error has two parts. The receiver's noise and reflections, N,
average out, though fixes within 20 s share them. The rest, L, comes from orbits, the ionosphere and
possible faults, and is taken to be the same in every fix. The gain k makes the new variance least:

    (1 - k)^2 N_predicted + k^2 n N_fix + ((1 - k) sqrt(L_predicted) + k sqrt(L_fix))^2

where n fixes share their noise. Under an open sky a smoothed code fix has little noise, and the
filter only follows it. In a street it lets the good fixes outweigh the reflected ones, and it
bridges short outages.
"""

import math
from typing import Annotated

from rtproc.estimators.code_position.raim import WRONG_TIME
from rtproc.estimators.position import (
    Position,
    Solution,
    allow_for_faults,
    marker_of,
    move_bounds,
    set_marker,
    sigma_3d_m,
)
from rtproc.estimators.velocity.motion import Motion
from rtproc.gnss.geodesy import displaced, local_axes
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, new_ref
from rtproc.numerics.vectors import add_scaled, dot, load, norm, store, subtract

_MOVING_MEMORY_S, _STANDING_MEMORY_S, _LASTING_MEMORY_S = 20.0, 120.0, 600.0
"""For how long fixes share their noise; and over which time the lasting errors change."""
_LEAST_NOISE_SHARE = 0.1
"""Of a sound code fix's variance. With less there is too little to gain."""
_CREEP_M2_S = 5e-5
"""Of an antenna that seems to stand: 0.4 m in an hour."""
_GATE_SIGMAS = 5.0
_LONGEST_OUTAGE_S, _LARGEST_CARRIED_SIGMA_M = 10.0, 50.0


class _Filter(Row):
    """Variances are east, north and up."""

    is_running: bool
    outage_s: float
    latest: Position  # As it was last handed out, or the code fix from which it starts.
    marker_m: Annotated[Floats, 3]
    noise_m2: Annotated[Floats, 3]
    lasting_m2: Annotated[Floats, 3]
    detour_shift_m: Annotated[Floats, 3]  # Its size, in the fixes that the position rests on.


class DeadReckoning:
    def __init__(self) -> None:
        self._filter, self._position = new_ref(_Filter), new_ref(Position)

    def start_over(self) -> None:
        self._filter.fill(0)

    def stored_state(self) -> StoredState:
        return {"dead_reckoning": StoredTable(self._filter, (SINGLE,))}

    def refine(self, motion: Ref[Motion], code: Solution) -> Solution:
        """The filter's solution if it is the better one, or the only one."""
        if code.doubt == WRONG_TIME:  # No position belongs to this epoch's time.
            self._filter[0].is_running = False
        elif _update(self._filter, motion, code.has_position, code.position, self._position):
            kind = code.kind if code.has_position else "carried"
            return code.refined(self._position, code.clock, kind, code.is_clock_aided)
        return code


@kernel
def _update(
    filter_ref: Ref[_Filter],
    motion_ref: Ref[Motion],
    has_fix: bool,
    code_ref: Ref[Position],
    result: Ref[Position],
) -> bool:
    own, motion, code = filter_ref[0], motion_ref[0], code_ref[0]
    own.is_running &= not math.isnan(motion.step_m[0] + motion.step_sigmas_m[0])
    if own.is_running:
        _advance(own, motion)
    if not has_fix:
        own.outage_s += motion.interval_s
        is_usable = own.is_running and own.outage_s <= _LONGEST_OUTAGE_S
        if not (is_usable and norm(_sigmas_m(own)) < _LARGEST_CARRIED_SIGMA_M):
            return False
        result[0] = own.latest
        _clear_measured(result[0])
        _report(own, result[0])
        return True

    # What no spare satellite has checked must not outweigh a fix that has a check, or a doubt.
    may_go_on = own.latest.is_checked or not (code.is_checked or code.is_doubted)
    own.latest, own.outage_s = code, 0.0
    is_noisy = _total(code.noise_m2) > _LEAST_NOISE_SHARE * sigma_3d_m(code) ** 2
    is_worthwhile = is_noisy or _total(code.fault_sigmas_m) > 0.0
    if not (own.is_running and is_worthwhile and may_go_on and _correct(own, code, motion)):
        _start(own, code)
        return False
    result[0] = code
    _report(own, result[0])
    if not code.is_checked:
        allow_for_faults(result[0])
    return True


@kernel
def _advance(own: _Filter, motion: Motion) -> None:
    """A standing antenna's steps are all error, so they are not added."""
    if not motion.is_standing:
        store(own.marker_m, add_scaled(load(own.marker_m), 1.0, load(motion.step_m)))
    for axis in range(3):
        creep_m2 = _CREEP_M2_S * motion.interval_s
        own.noise_m2[axis] += creep_m2 if motion.is_standing else motion.step_sigmas_m[axis] ** 2


@kernel
def _sigmas_m(own: _Filter) -> Vector:
    east_m2, north_m2, up_m2 = add_scaled(load(own.noise_m2), 1.0, load(own.lasting_m2))
    return math.sqrt(east_m2), math.sqrt(north_m2), math.sqrt(up_m2)


@kernel
def _variances_m2(code: Position) -> Vector:
    return code.sigma_east_m**2, code.sigma_north_m**2, code.sigma_up_m**2


@kernel
def _start(own: _Filter, code: Position) -> None:
    own.is_running = True
    store(own.marker_m, marker_of(code))
    for axis, variance_m2 in enumerate(_variances_m2(code)):
        own.noise_m2[axis] = code.noise_m2[axis]
        own.detour_shift_m[axis] = abs(code.detour_shift_m[axis])
        own.lasting_m2[axis] = max(variance_m2 - code.noise_m2[axis], 0.0)


@kernel
def _total(values: Array) -> float:
    return values[0] + values[1] + values[2]


@kernel
def _local_m(vector_m: Vector, position: Position) -> Vector:
    east, north, up = local_axes(
        math.radians(position.latitude_deg), math.radians(position.longitude_deg)
    )
    return dot(vector_m, east), dot(vector_m, north), dot(vector_m, up)


@kernel
def _correct(own: _Filter, code: Position, motion: Motion) -> bool:
    """False if the code fix contradicts the prediction."""
    east_m, north_m, up_m = _local_m(subtract(marker_of(code), load(own.marker_m)), code)
    predicted_m2 = add_scaled(load(own.noise_m2), 1.0, load(own.lasting_m2))
    totals_m2 = add_scaled(predicted_m2, 1.0, _variances_m2(code))
    squares = east_m**2 / totals_m2[0] + north_m**2 / totals_m2[1] + up_m**2 / totals_m2[2]
    shift_m = (
        _absorb(own, code, motion, 0) * east_m,
        _absorb(own, code, motion, 1) * north_m,
        _absorb(own, code, motion, 2) * up_m,
    )
    store(own.marker_m, displaced(load(own.marker_m), shift_m))
    return squares < _GATE_SIGMAS**2


@kernel
def _absorb(own: _Filter, code: Position, motion: Motion, axis: int) -> float:
    """Update the variances along one axis, and return its gain."""
    own_m, fix_m2 = math.sqrt(own.lasting_m2[axis]), _variances_m2(code)[axis]
    own_noise_m2 = own.noise_m2[axis] + own_m**2 * min(motion.interval_s / _LASTING_MEMORY_S, 1.0)
    fix_m, fix_noise_m2 = math.sqrt(max(fix_m2 - code.noise_m2[axis], 0.0)), code.noise_m2[axis]
    memory_s = _STANDING_MEMORY_S if motion.is_standing else _MOVING_MEMORY_S
    shared_m2 = fix_noise_m2 * max(memory_s / motion.interval_s, 1.0)
    gain = own_noise_m2 + own_m * (own_m - fix_m)
    gain /= own_noise_m2 + shared_m2 + (own_m - fix_m) ** 2
    # A fix that is better on its own needs no averaging to be believed.
    least_gain = max(1.0 - fix_m2 / (own_noise_m2 + own_m**2), 0.0)
    gain = min(max(gain, least_gain), 1.0)
    independent_m2 = (1.0 - gain) ** 2 * own_noise_m2 + gain**2 * shared_m2
    at_worst_m2 = (1.0 - gain) * own_noise_m2 + gain * fix_noise_m2
    own.noise_m2[axis] = min(independent_m2, at_worst_m2)
    own.lasting_m2[axis] = (own_m + gain * (fix_m - own_m)) ** 2
    own.detour_shift_m[axis] += gain * (abs(code.detour_shift_m[axis]) - own.detour_shift_m[axis])
    return gain


@kernel
def _clear_measured(position: Position) -> None:
    position.satellites = position.calibrated_satellites = 0
    position.pdop = position.hdop = position.vdop = position.residual_rms_m = math.nan
    position.clock_m = position.hpl_m = position.vpl_m = math.nan


@kernel
def _report(own: _Filter, position: Position) -> None:
    move_bounds(position, _local_m(subtract(load(own.marker_m), marker_of(position)), position))
    set_marker(position, load(own.marker_m))
    for axis in range(3):
        shift_m = math.copysign(own.detour_shift_m[axis], position.detour_shift_m[axis])
        position.detour_shift_m[axis] = shift_m
    # The sigmas become the filter's, and the correlations stay.
    east_m, north_m, up_m = _sigmas_m(own)
    east_ratio, north_ratio = east_m / position.sigma_east_m, north_m / position.sigma_north_m
    up_ratio = up_m / position.sigma_up_m
    position.sigma_east_m, position.sigma_north_m, position.sigma_up_m = east_m, north_m, up_m
    position.east_north_covariance_m2 *= east_ratio * north_ratio
    position.east_up_covariance_m2 *= east_ratio * up_ratio
    position.north_up_covariance_m2 *= north_ratio * up_ratio
