"""The antenna's velocity, its step since the epoch before, and whether it stands.

Time-differenced carrier phase, which slip control solves, gives the step to millimetres. That is
the mean velocity over the interval. With c as its change from the interval before,

    velocity = mean + steadiness * (c / 2 + (c - former c) / 6)

The steadiness is one where changes carry on, as a car's do, and zero where they do not. Doppler
gives the velocity at the epoch itself, to centimetres a second. The two are weighted by their
variances. Motion that is quicker than the epochs, such as a walker's strides, counts as noise.
"""

import math
from typing import Annotated

from rtproc.estimators.velocity.doppler import Admission, DopplerState, velocity_by_doppler
from rtproc.estimators.velocity.motion import ACCELERATIONS_M_S2, Motion
from rtproc.frontend.records import Observed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import local_axes
from rtproc.gnss.stored_state import SINGLE, StoredState, StoredTable
from rtproc.numerics.arrays import Array, Axes, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table, new_ref
from rtproc.numerics.vectors import NOWHERE, ZERO, add_scaled, dot, load, norm, store, subtract

_PHASE_KEPT, _DOPPLER_KEPT = 0.8, 0.9
"""The share of a running mean that the next epoch keeps."""
_LARGEST_JITTER_M2_S2 = 0.5**2
"""Of one sample. A larger one is a manoeuvre."""
_GENTLE_ACCELERATION_M_S2 = 0.1
"""It is always allowed for, as is a change that Doppler is too noisy to show. More is allowed as
soon as Doppler shows it."""
_BEND, _MANOEUVRE_S = 0.15, 5.0
"""The trapezoid rule misses this share of a change of velocity. Over longer intervals, a whole
manoeuvre can pass unseen."""
_LARGEST_SIGMA_M_S = 5.0
_CONTRADICTION_SIGMAS = 8.0
"""Between the steps by phase and by Doppler. It is wide, since reflections spoil Doppler too."""
_STANDING_SIGMAS, _LARGEST_STANDING_SIGMA_M_S = 4.0, 0.1
_FEIGNED_M_S = 0.00125
"""The sigma of the speed that unmodelled ionosphere and orbit errors feign."""
_PHASE_MEMORY_S, _DOPPLER_MEMORY_S = 30.0, 10.0
"""The errors of steps that are closer than this add up as if they were the same."""
_CREEP_M_S = 2e-4
"""How far an antenna may drift that seems to stand: under a metre in an hour."""
_CREDIT_RATE, _LARGEST_CREDIT_S = 0.25, 1800.0
"""Four minutes of standing earn one of being presumed to."""
_SURE_CHECKED_M_S, _SURE_UNCHECKED_M_S = 0.2, 5.0
"""These speeds end the presumption at once: with spare satellites, and without."""
_LONGEST_STAND_S = 120.0
"""Without phase, an antenna that stands at both ends of a longer gap may have been moved."""


class _Axis(Row):
    """The latest values along east, north or up, and running means of their squares."""

    mean_m_s: float
    change_m_s: float
    change_m2_s2: float
    surprise_m2_s2: float  # Of the change less the one before.
    doppler_m_s: float
    doppler_change_m_s: float
    jitter_m2_s2: float  # The part of Doppler's velocity that is white.


class _State(Row):
    doppler: DopplerState
    time_ns: int
    standing_s: float  # For how long it has stood.
    credit_s: float  # For how much longer it is presumed to stand.
    doubted_m: float  # The steps that this presumption has set aside.
    axes: Annotated[Table[_Axis], 3]
    former_m_s: Annotated[Floats, 3]
    former_sigmas_m_s: Annotated[Floats, 3]


class Velocity:
    def __init__(self, systems: int, mask_deg: float) -> None:
        self.motion, self._state = new_ref(Motion), new_ref(_State)
        self._admission = new_ref(Admission)
        self._admission[0].systems, self._admission[0].mask_rad = systems, math.radians(mask_deg)
        self.start_over()

    def start_over(self) -> None:
        self._state.fill(0)
        self._state[0].doppler.factor, axes = 1.0, self._state[0].axes
        self.motion[0].velocity_m_s[:] = math.nan
        for name in ("mean_m_s", "change_m_s", "doppler_m_s", "doppler_change_m_s"):
            axes[name] = math.nan

    def stored_state(self) -> StoredState:
        return {
            "velocity": StoredTable(self._state, (SINGLE,)),
            "motion": StoredTable(self.motion, (SINGLE,)),
        }

    def update(self, observed: Observed) -> None:
        _update(self._state, self._admission, observed.tables, self.motion)


@kernel
def _update(
    state_ref: Ref[_State],
    admission: Ref[Admission],
    tables: Ref[EpochTables],
    motion_ref: Ref[Motion],
) -> None:
    state, epoch, motion = state_ref[0], tables[0], motion_ref[0]
    interval_s, state.time_ns = (epoch.time_ns - state.time_ns) * 1e-9, epoch.time_ns
    motion.interval_s = interval_s = interval_s if interval_s > 0.0 else math.inf
    axes = local_axes(epoch.origin.geodetic[0], epoch.origin.geodetic[1])
    store(state.former_m_s, load(motion.velocity_m_s))
    store(state.former_sigmas_m_s, load(motion.sigmas_m_s))
    step_m, step_sigmas_m = _step_by_phase(epoch, axes, interval_s)
    stands_by_phase = _is_nil(step_m, step_sigmas_m, interval_s)
    doppler_m_s = doppler_sigmas_m_s = NOWHERE
    is_checked = not math.isnan(step_m[0])
    if not (stands_by_phase and state.standing_s):  # Then Doppler could add nothing.
        doppler_m_s, doppler_sigmas_m_s, has_spare = velocity_by_doppler(
            state.doppler, admission[0], epoch, axes, motion
        )
        is_checked |= has_spare
    for axis in range(3):
        by_phase = _by_phase(
            state, axis, step_m[axis], step_sigmas_m[axis], stands_by_phase, motion
        )
        by_doppler = _by_doppler(state, axis, doppler_m_s[axis], doppler_sigmas_m_s[axis], motion)
        motion.velocity_m_s[axis], motion.sigmas_m_s[axis] = _join(by_phase, by_doppler)
        if math.isnan(motion.velocity_m_s[axis]):  # It coasts, until its sigma is too large.
            motion.velocity_m_s[axis] = state.former_m_s[axis]
            change_m_s = ACCELERATIONS_M_S2[axis] * interval_s
            motion.sigmas_m_s[axis] = math.hypot(state.former_sigmas_m_s[axis], change_m_s)
    if not math.hypot(motion.sigmas_m_s[0], motion.sigmas_m_s[1]) < _LARGEST_SIGMA_M_S:
        store(motion.velocity_m_s, NOWHERE)
        store(motion.sigmas_m_s, NOWHERE)

    is_still = _is_nil(load(motion.velocity_m_s), load(motion.sigmas_m_s), 1.0)
    if math.isnan(step_m[0]):
        motion.is_standing = is_still and interval_s <= min(state.standing_s, _LONGEST_STAND_S)
        step_m, step_sigmas_m = _step_by_velocity(state, motion)
        _note_step(step_m, step_sigmas_m, _DOPPLER_MEMORY_S, axes, motion)
    else:
        motion.is_standing = stands_by_phase
        conflict_m = _conflict_with_doppler_m(step_m, doppler_m_s, doppler_sigmas_m_s, interval_s)
        step_sigmas_m = add_scaled(step_sigmas_m, 1.0, conflict_m)
        _note_step(step_m, step_sigmas_m, _PHASE_MEMORY_S, axes, motion)
    _presume(state, is_checked, motion)
    # One still epoch is the start of a stand, which the next may confirm.
    state.standing_s = state.standing_s + interval_s if motion.is_standing else 1.0 * is_still


@kernel
def _presume(state: _State, is_checked: bool, motion: Motion) -> None:
    """With few satellites, a fault looks like motion. An antenna that has long stood is then given
    the benefit of the doubt, for a while.
    """
    speed_m_s = norm(load(motion.velocity_m_s))
    if motion.is_standing:
        state.credit_s = min(state.credit_s + _CREDIT_RATE * motion.interval_s, _LARGEST_CREDIT_S)
        state.doubted_m = 0.0
    elif speed_m_s > (_SURE_CHECKED_M_S if is_checked else _SURE_UNCHECKED_M_S):
        state.credit_s = 0.0
    else:
        state.credit_s = max(state.credit_s - motion.interval_s, 0.0)
    motion.is_presumed_standing = motion.is_standing or state.credit_s > 0.0
    for axis in range(3):
        unsure_m = 0.0 if motion.is_presumed_standing else motion.drift_m[axis] + state.doubted_m
        motion.drift_m[axis] = unsure_m + _CREEP_M_S * motion.interval_s
    is_doubted = motion.is_presumed_standing and not motion.is_standing
    state.doubted_m = state.doubted_m + norm(load(motion.step_m)) if is_doubted else 0.0


@kernel
def _is_nil(step_m: Vector, sigmas_m: Vector, interval_s: float) -> bool:
    """Whether a step is measured well, and could be zero. False for NaN."""
    squares = 0.0
    for axis in range(3):
        squares += step_m[axis] ** 2 / (sigmas_m[axis] ** 2 + (_FEIGNED_M_S * interval_s) ** 2)
    is_measured = math.hypot(sigmas_m[0], sigmas_m[1]) < _LARGEST_STANDING_SIGMA_M_S * interval_s
    return is_measured and squares < _STANDING_SIGMAS**2


@kernel
def _step_by_phase(epoch: EpochTables, axes: Axes, interval_s: float) -> tuple[Vector, Vector]:
    """East, north and up, with their sigmas. NaN unless a spare satellite confirms it."""
    measured = epoch.motion
    if not (measured.is_checked and measured.interval_s == interval_s):
        return NOWHERE, NOWHERE
    step_m, covariance = load(measured.displacement_m), measured.displacement_covariance_m2
    east, north, up = axes
    sigmas_m = _sigma(covariance, east), _sigma(covariance, north), _sigma(covariance, up)
    return (dot(step_m, east), dot(step_m, north), dot(step_m, up)), sigmas_m


@kernel
def _conflict_with_doppler_m(
    step_m: Vector, doppler_m_s: Vector, sigmas_m_s: Vector, interval_s: float
) -> Vector:
    """How far a step is from Doppler's, if no manoeuvre explains that; else zeros.

    One spare satellite can confirm a step that has two faults in it.
    """
    conflict_m = add_scaled(step_m, -interval_s, doppler_m_s)
    for axis in range(3):
        sigma_m_s = math.hypot(sigmas_m_s[axis], 0.5 * ACCELERATIONS_M_S2[axis] * interval_s)
        if abs(conflict_m[axis]) > _CONTRADICTION_SIGMAS * sigma_m_s * interval_s:
            return abs(conflict_m[0]), abs(conflict_m[1]), abs(conflict_m[2])
    return ZERO


@kernel
def _sigma(covariance: Array, direction: Vector) -> float:
    variance = 0.0
    for row in range(3):
        variance += direction[row] * dot(load(covariance[row]), direction)
    return math.sqrt(variance)


@kernel
def _by_phase(
    state: _State, axis: int, step_m: float, sigma_m: float, is_nil: bool, motion: Motion
) -> tuple[float, float]:
    """The velocity along one axis, and its variance."""
    own, interval_s = state.axes[axis], motion.interval_s
    mean_m_s, noise_m2_s2 = step_m / interval_s, (sigma_m / interval_s) ** 2
    change_m_s = mean_m_s - own.mean_m_s
    surprise_m_s = change_m_s - own.change_m_s
    own.mean_m_s, own.change_m_s = mean_m_s, change_m_s
    if is_nil:
        own.change_m2_s2 = own.surprise_m2_s2 = 0.0
        return mean_m_s, noise_m2_s2
    if math.isnan(surprise_m_s):
        return mean_m_s, noise_m2_s2 + (0.25 * ACCELERATIONS_M_S2[axis] * interval_s) ** 2
    own.change_m2_s2 += (1.0 - _PHASE_KEPT) * (change_m_s**2 - own.change_m2_s2)
    own.surprise_m2_s2 += (1.0 - _PHASE_KEPT) * (surprise_m_s**2 - own.surprise_m2_s2)
    # The ratio is a third for white noise, and a half for a random walk of the velocity.
    steadiness = min(
        max(2.0 * own.change_m2_s2 / (own.surprise_m2_s2 + noise_m2_s2) - 1.0, 0.0), 1.0
    )
    # With a steady jerk, the velocity is off by a third of the surprise.
    lag_m2_s2 = max(own.surprise_m2_s2, surprise_m_s**2) / 3.0**2
    velocity_m_s = mean_m_s + steadiness * (change_m_s / 2.0 + surprise_m_s / 6.0)
    return velocity_m_s, noise_m2_s2 * (1.0 + 2.0 * steadiness) + lag_m2_s2


@kernel
def _by_doppler(
    state: _State, axis: int, doppler_m_s: float, sigma_m_s: float, motion: Motion
) -> tuple[float, float]:
    """The velocity along one axis, smoothed where its jitter outweighs its change; its variance."""
    own = state.axes[axis]
    change_m_s = doppler_m_s - own.doppler_m_s
    jitter_m2_s2 = -change_m_s * own.doppler_change_m_s  # White noise undoes each of its changes.
    own.doppler_m_s, own.doppler_change_m_s = doppler_m_s, change_m_s
    if not math.isnan(jitter_m2_s2):
        jitter_m2_s2 = min(max(jitter_m2_s2, -own.jitter_m2_s2), _LARGEST_JITTER_M2_S2)
        own.jitter_m2_s2 += (1.0 - _DOPPLER_KEPT) * (jitter_m2_s2 - own.jitter_m2_s2)
    noise_m2_s2 = max(sigma_m_s**2, own.jitter_m2_s2)
    innovation_m_s = doppler_m_s - state.former_m_s[axis]
    if math.isnan(innovation_m_s):
        return doppler_m_s, noise_m2_s2
    unseen_m_s = max(_GENTLE_ACCELERATION_M_S2 * motion.interval_s, sigma_m_s)
    predicted_m2_s2 = state.former_sigmas_m_s[axis] ** 2 + unseen_m_s**2
    predicted_m2_s2 = max(predicted_m2_s2, innovation_m_s**2 - 4.0 * noise_m2_s2)
    gain = 1.0 / (1.0 + noise_m2_s2 / predicted_m2_s2)
    return doppler_m_s - (1.0 - gain) * innovation_m_s, gain * noise_m2_s2


@kernel
def _join(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    """Two values with their variances, either perhaps NaN. Returns a value and its sigma."""
    (first_m_s, first_m2_s2), (second_m_s, second_m2_s2) = first, second
    if math.isnan(first_m_s):
        return second_m_s, math.sqrt(second_m2_s2)
    if math.isnan(second_m_s):
        return first_m_s, math.sqrt(first_m2_s2)
    total_m2_s2, difference_m_s = first_m2_s2 + second_m2_s2, second_m_s - first_m_s
    factor = max(difference_m_s**2 / total_m2_s2, 1.0)
    gain = first_m2_s2 / total_m2_s2
    return first_m_s + gain * difference_m_s, math.sqrt(factor * gain * second_m2_s2)


@kernel
def _step_by_velocity(state: _State, motion: Motion) -> tuple[Vector, Vector]:
    """By the trapezoid rule, or from the one end that has a velocity."""
    interval_s = motion.interval_s
    if motion.is_standing:
        return ZERO, add_scaled(ZERO, min(interval_s, 1.0), load(motion.sigmas_m_s))
    former_m_s, former_sigmas_m_s = load(state.former_m_s), load(state.former_sigmas_m_s)
    now_m_s, now_sigmas_m_s = load(motion.velocity_m_s), load(motion.sigmas_m_s)
    unseen_s = _BEND * interval_s * min(interval_s / _MANOEUVRE_S, 1.0)
    if math.isnan(now_m_s[0]):
        now_m_s, now_sigmas_m_s, unseen_s = former_m_s, former_sigmas_m_s, 0.5 * interval_s
    elif math.isnan(former_m_s[0]):
        former_m_s, former_sigmas_m_s, unseen_s = now_m_s, now_sigmas_m_s, 0.5 * interval_s
    change_m_s = subtract(now_m_s, former_m_s)
    mean_m_s = add_scaled(former_m_s, 0.5, change_m_s)
    noise_m_s = add_scaled(former_sigmas_m_s, 0.5, subtract(now_sigmas_m_s, former_sigmas_m_s))
    sigmas_m_s = (
        norm((noise_m_s[0], _BEND * change_m_s[0], unseen_s * ACCELERATIONS_M_S2[0])),
        norm((noise_m_s[1], _BEND * change_m_s[1], unseen_s * ACCELERATIONS_M_S2[1])),
        norm((noise_m_s[2], _BEND * change_m_s[2], unseen_s * ACCELERATIONS_M_S2[2])),
    )
    return add_scaled(ZERO, interval_s, mean_m_s), add_scaled(ZERO, interval_s, sigmas_m_s)


@kernel
def _note_step(
    step_m: Vector, sigmas_m: Vector, memory_s: float, axes: Axes, motion: Motion
) -> None:
    earth_fixed_m, correlation = ZERO, math.sqrt(max(memory_s / motion.interval_s, 1.0))
    for axis in range(3):
        earth_fixed_m = add_scaled(earth_fixed_m, step_m[axis], axes[axis])
        motion.step_sigmas_m[axis] = correlation * sigmas_m[axis]
        motion.drift_m[axis] = sigmas_m[axis]
    store(motion.step_m, earth_fixed_m)
