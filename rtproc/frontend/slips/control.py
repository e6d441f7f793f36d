"""The order of slip control's work in an epoch."""

import math

from rtproc.frontend.records import Prior
from rtproc.frontend.slips import detection, doppler_wide_lane, events, gap_model, lock
from rtproc.frontend.slips.clock_jumps import find_jump, has_jumped
from rtproc.frontend.slips.prediction import predict
from rtproc.frontend.slips.receiver_step import solve_receiver
from rtproc.frontend.slips.residuals import form_residuals
from rtproc.frontend.slips.state import SlipState
from rtproc.frontend.slips.tracks import advance
from rtproc.frontend.slips.verdicts import UNDECIDED
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import Event, warning
from rtproc.gnss.stored_state import SATELLITES, SIGNALS, SINGLE, StoredState, StoredTable
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, new_ref
from rtproc.numerics.vectors import NOWHERE, add_scaled, dot, load, store

_MOST_ROUNDS = 3
_WORTHWHILE_VARIANCE_SHARE = 0.7
"""Another round is tried only while the last one cut the step's variance to this share."""
_PRECISE_CLOCK_M = 0.01
"""A twentieth of a cycle. A receiver's step that is known this well needs no further round."""
_ROUGH_ERROR_M = 4.0
"""Of the position from raw code."""
_MOVING_SIGMAS = 10.0
_STILL_AGAIN_NS = HOUR_NS
"""An antenna that should stand is taken to do so again this long after it last moved."""


class SlipControl:
    def __init__(self, tables: Ref[EpochTables], publishes_repairs: bool) -> None:
        self._tables, self._publishes_repairs = tables, publishes_repairs
        self._state = new_ref(SlipState)
        self._state[0].receiver.path_number = 1
        self.clock_step_m = self.clock_step_variance_m2 = math.nan
        """The receiver clock's in the latest epoch, without jumps of whole milliseconds."""
        self.code_jump_m = self.phase_jump_m = 0.0

    def stored_state(self) -> StoredState:
        state = self._state[0]
        wide_lane_signals = ("wide_lane_first_signal", "wide_lane_second_signal")
        return {
            "slips": StoredTable(self._state["receiver"], (SINGLE,)),
            "arcs": StoredTable(state.arcs, (SATELLITES, SIGNALS)),
            "tracks": StoredTable(state.tracks, (SATELLITES,), wide_lane_signals),
        }

    def resume(self) -> None:
        """The next epoch is the first after a checkpoint's."""
        self._state[0].is_resuming = True

    def check(self, time_ns: int, prior: Prior) -> list[Event]:
        """Decide on every phase, and repair those that can be."""
        event_count, began_to_move, clock = _check(self._state, self._tables, prior)
        step_m, self.clock_step_variance_m2, self.code_jump_m, phase_jump_m = clock
        self.clock_step_m, self.phase_jump_m = step_m - phase_jump_m, phase_jump_m
        found = (
            events.phase_events(time_ns, self._tables, self._publishes_repairs)
            if event_count
            else []
        )
        if self.code_jump_m or phase_jump_m:
            found.append(events.jump_event(time_ns, self.code_jump_m, phase_jump_m))
        if began_to_move:
            text = (
                "The antenna moves, though its position is stated or surveyed; "
                "slips are tested as for a moving one."
            )
            found.append(warning(time_ns, "antenna_moves", text))
        return found


@kernel
def _check(
    state: Ref[SlipState], tables: Ref[EpochTables], prior: Prior
) -> tuple[int, bool, tuple[float, float, float, float]]:
    """Returns the count of phases that need an event, whether a standing antenna began to move,
    and the clock's step, its variance, and the jumps in code and in phase.
    """
    slips, epoch = state[0], tables[0]
    receiver, motion = slips.receiver, epoch.motion
    elapsed_s = (epoch.time_ns - receiver.time_ns) * 1e-9
    _begin_epoch(slips, epoch, prior, elapsed_s)
    lock.link_phases(slips, epoch)
    find_jump(slips, epoch)
    for sat in range(epoch.satellite_count):
        track = slips.tracks[epoch.satellites[sat].satellite]
        track.wide_lane_m += motion.code_jump_m - motion.phase_jump_m
        predict(slips, epoch, sat)
        gap_model.refine_ionosphere(slips, epoch, sat)
        form_residuals(slips, epoch, sat)
    if not has_jumped(epoch):
        doppler_wide_lane.predict_by_doppler(slips, epoch)
    has_moved = _decide_in_rounds(slips, epoch, prior)
    _follow_receiver(slips, epoch, prior, has_moved)
    for sat in range(epoch.satellite_count):
        advance(slips, epoch, sat)
    gap_model.follow(slips, epoch)
    event_count = lock.extend_arcs(slips, epoch)
    receiver.interval_s = elapsed_s if receiver.time_ns else 0.0
    receiver.time_ns, slips.is_resuming = epoch.time_ns, False
    clock = (
        motion.clock_step_m,
        motion.clock_step_variance_m2,
        motion.code_jump_m,
        motion.phase_jump_m,
    )
    return event_count, has_moved and slips.is_static, clock


@kernel
def _begin_epoch(slips: SlipState, epoch: EpochTables, prior: Prior, elapsed_s: float) -> None:
    receiver = slips.receiver
    receiver.interval_s = min(receiver.interval_s, elapsed_s) or elapsed_s  # One may be a gap.
    slips.is_static = prior.is_static and epoch.time_ns - receiver.moved_ns > _STILL_AGAIN_NS
    if not (slips.is_resuming and receiver.position_error_m):
        is_known = not math.isnan(prior.position_error_m)
        receiver.position_error_m = prior.position_error_m if is_known else _ROUGH_ERROR_M


@kernel
def _decide_in_rounds(slips: SlipState, epoch: EpochTables, prior: Prior) -> bool:
    """Satellites that have been settled improve the receiver's step for the rest, round by round.

    Returns whether an antenna that should stand has moved.
    """
    step, has_moved, is_last_round, former_m2 = slips.step, False, False, math.inf
    slips.prior.ionosphere_noise_scale = detection.ionosphere_noise_scale(slips, epoch)
    for number in range(_MOST_ROUNDS + 1):
        solve_receiver(slips, epoch, prior.clock_step_m, prior.clock_step_variance_m2)
        has_moved |= step.has_moved
        if is_last_round:
            break
        has_stalled = step.variance_m2 > _WORTHWHILE_VARIANCE_SHARE * former_m2
        is_precise = step.measured_clock_variance_m2 < _PRECISE_CLOCK_M**2
        is_last_round = (
            number == _MOST_ROUNDS - 1
            or not step.is_solved
            or (step.is_reliable and (has_stalled or is_precise))
        )
        former_m2, are_settled = step.variance_m2, True
        for sat in range(epoch.satellite_count):
            gap_model.refine_range(slips, epoch, sat)
            doppler_wide_lane.fall_back(slips, epoch, sat)
            if step.is_inconsistent and not math.isnan(slips.range_steps[sat].residual_m):
                detection.reset_undecided(epoch, sat)
            if number == 0:
                detection.follow_outliers(slips, epoch, sat)
            detection.decide(slips, epoch, sat, is_last_round)
            are_settled &= _is_settled(slips, epoch, sat)
        if are_settled:
            break
    return has_moved


@kernel
def _is_settled(slips: SlipState, epoch: EpochTables, sat: int) -> bool:
    """Whether the receiver's solution needs no second look on this satellite's account."""
    step, own = slips.step, slips.range_steps[sat]
    was_used = not (own.is_rejected or math.isnan(own.residual_m))
    could_help = step.measured_clock_variance_m2 > _PRECISE_CLOCK_M**2 or math.isnan(
        step.measured_clock_m
    )
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        phase = epoch.phases[obs]
        if phase.verdict == UNDECIDED or (phase.cause and (was_used or could_help)):
            return False
    return True


@kernel
def _follow_receiver(slips: SlipState, epoch: EpochTables, prior: Prior, has_moved: bool) -> None:
    """Extend its path by the step, and choose the position from which the next is modelled."""
    receiver, step, motion = slips.receiver, slips.step, epoch.motion
    displacement_m = load(step.displacement_m)
    is_significant = dot(displacement_m, displacement_m) > _MOVING_SIGMAS**2 * step.variance_m2
    keeps_moving = step.is_reliable and not slips.is_static and is_significant
    if prior.is_static and (has_moved or keeps_moving):
        receiver.moved_ns = epoch.time_ns

    if step.is_solved and not abs(step.sampling_ms) > 0.5:
        store(receiver.path_m, add_scaled(load(receiver.path_m), 1.0, displacement_m))
        receiver.clock_m += step.clock_m
        receiver.path_variance_m2 += step.variance_m2
    else:
        receiver.path_number += 1

    position_m, is_given = load(epoch.origin.rough_m), not math.isnan(prior.position_m[0])
    if is_given and slips.is_static:
        position_m = prior.position_m
    elif is_given and step.is_solved and not prior.is_static:
        position_m = add_scaled(prior.position_m, 1.0, displacement_m)
    store(slips.position_m, position_m)

    is_measured = step.is_solved and not abs(step.sampling_ms) > 0.5
    motion.interval_s = (epoch.time_ns - receiver.time_ns) * 1e-9
    motion.is_checked = is_measured and step.is_checked
    store(motion.displacement_m, displacement_m if is_measured else NOWHERE)
    for axis in range(3):
        store(motion.displacement_covariance_m2[axis], load(step.displacement_covariance_m2[axis]))
    motion.clock_step_m = step.measured_clock_m
    motion.clock_step_variance_m2 = step.measured_clock_variance_m2
    motion.standing_change_m = step.standing_change_m
    motion.standing_variance_m2 = step.standing_variance_m2
    motion.clock_sum_m, motion.step_variance_m2 = receiver.clock_m, step.variance_m2
