"""The order of slip control's work in an epoch."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.filters.carrier import CONTINUOUS, GAP, GEOMETRY, NO_CAUSE, RESET, UNJUDGED
from rtproc.filters.slips import events, integers, judgement, lock, receiver_step, without_orbits
from rtproc.filters.slips import forecast as forecasts
from rtproc.filters.slips.clock_jumps import find_jump
from rtproc.filters.slips.state import ARC, FORECAST, PLACE, RECEIVER, TRACK
from rtproc.filters.slips.tracks import advance
from rtproc.filters.slips.trend import RANGE, TREND, WINDOW
from rtproc.gnss.observations import LOSS_OF_LOCK
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, Row, Vector, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_MOST_ROUNDS = 3
_ROUGH_ERROR_M = 4.0
_STILL_AGAIN_NS = HOUR_NS
_WORK = row_type(receiver=RECEIVER, place=PLACE, step=receiver_step.STEP, prior=integers.PRIOR)


class Whereabouts(NamedTuple):
    """What is known of the antenna before the epoch is solved. NaN for what is not."""

    position_m: Vector
    """Where it stands, or else its fix in the epoch before."""
    error_m: float
    is_static: bool


class SlipControl:
    def __init__(self, publishes_repairs: bool) -> None:
        self._publishes_repairs = publishes_repairs
        self.work = np.zeros(1, _WORK)
        self.work["receiver"]["generation"] = 1
        self.arcs = sparse_table((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), ARC)
        self.tracks = np.zeros(SATELLITE_COUNT, TRACK)
        self.trends = np.zeros((SATELLITE_COUNT, 2), TREND)
        self.forecasts = np.zeros(SATELLITE_COUNT, FORECAST)
        self._beliefs = integers.workspace()
        self.clock_step = (math.nan, math.nan, 0.0, 0.0)
        """The latest by phase, its variance, and the jumps in code and in phase."""

    def tables(self) -> dict[str, Array]:
        return {"slips": self.work, "arcs": self.arcs, "tracks": self.tracks, "trends": self.trends}

    @property
    def position_error_m(self) -> float:
        """Of the position that it worked with last; NaN before the first epoch."""
        return float(self.work["place"]["error_m"][0]) or math.nan

    def flag_repairs(self, time_ns: int, rows: Array, carriers: Array) -> None:
        """For the first epoch after a restart: the last run may have published another verdict."""
        repaired = np.flatnonzero(carriers["slip_cycles"][: len(rows)])
        rows["indicators"][repaired] |= LOSS_OF_LOCK
        rows["lock_time_s"][repaired] = 0.0
        self.arcs["started_ns"][rows["satellite"][repaired], rows["signal"][repaired]] = time_ns

    def check(
        self,
        time_ns: int,
        origin_m: Array,
        rough_m: Array,
        whereabouts: Whereabouts,
        clock: tuple[float, float],
        rows: Array,
        sky: Array,
        carriers: Array,
    ) -> list[Event]:
        """Judge and repair every phase, and set the rows' flags and lock times to match.

        The sky is modelled about `origin_m`. `clock` is its predicted step and variance, or NaN.
        """
        news, began_to_move, self.clock_step = _check(
            self.work,
            self.arcs,
            self.tracks,
            self.trends,
            self.forecasts,
            self._beliefs,
            time_ns,
            origin_m,
            rough_m,
            *whereabouts,
            clock,
            rows,
            sky,
            carriers,
        )
        found = []
        if news:
            found += events.phase_events(time_ns, rows, carriers, self._publishes_repairs)
        if self.clock_step[2] or self.clock_step[3]:
            found.append(events.jump_event(time_ns, *self.clock_step[2:]))
        if began_to_move:
            text = (
                "The antenna moves, though its position is stated or surveyed; "
                "slips are tested as for a moving one."
            )
            found.append(warning(time_ns, "antenna_moves", text))
        return found


@kernel
def _check(
    works: Array,
    arcs: Array,
    tracks: Array,
    trends: Array,
    expected: Array,
    beliefs: Array,
    time_ns: int,
    origin_m: Array,
    rough_m: Array,
    position_m: Vector,
    error_m: float,
    is_static: bool,
    clock: tuple[float, float],
    rows: Array,
    sky: Array,
    carriers: Array,
) -> tuple[int, bool, tuple[float, float, float, float]]:
    work = works[0]
    receiver, place, step = work.receiver, work.place, work.step
    elapsed_s = (time_ns - receiver.time_ns) * 1e-9
    receiver.interval_s = interval_s = min(receiver.interval_s, elapsed_s) or elapsed_s
    lock.link_phases(time_ns, interval_s, rows, arcs, carriers)
    find_jump(receiver, time_ns, rows, sky, arcs, carriers)
    place.is_static = is_static and time_ns - receiver.moved_ns > _STILL_AGAIN_NS
    place.error_m = _ROUGH_ERROR_M if math.isnan(error_m) else error_m
    for axis in range(3):
        place.origin_m[axis] = origin_m[axis]
    scratch = np.empty(WINDOW)
    for member in range(len(sky)):
        view, forecast = sky[member], expected[member]
        track, own, carrier = (
            tracks[view.satellite],
            trends[view.satellite],
            carriers[view.first_row],
        )
        track.wide_lane_m += receiver.code_jump_m - receiver.phase_jump_m
        forecasts.predict(time_ns, receiver, place, view, carrier, track, own, forecast, scratch)
        judgement.measure(time_ns, view, rows, track, forecast, arcs, carriers)
    if not (receiver.code_jump_m or receiver.phase_jump_m):
        without_orbits.predict_by_doppler(rows, sky, tracks, arcs, carriers, expected)
    moved = _judge_all(work, arcs, tracks, trends, beliefs, clock, rows, sky, carriers, expected)
    began_to_move = moved and place.is_static
    if is_static and (moved or (step.sound and not place.is_static and _has_moved(step))):
        receiver.moved_ns = time_ns
    _extend_path(receiver, step)
    for axis in range(3):
        place.position_m[axis] = position_m[axis] + (not is_static) * step.values_m[axis]
        if math.isnan(position_m[0]) or (not place.is_static and (is_static or not step.solved)):
            place.position_m[axis] = rough_m[axis]
    for member in range(len(sky)):
        view = sky[member]
        track, own, forecast = tracks[view.satellite], trends[view.satellite], expected[member]
        advance(time_ns, receiver, place, view, rows, track, own, forecast, arcs, carriers, scratch)
    receiver.interval_s, receiver.time_ns = elapsed_s if receiver.time_ns else 0.0, time_ns
    clock_step = (step.clock_m, step.clock_variance_m2, receiver.code_jump_m, receiver.phase_jump_m)
    return lock.extend_arcs(time_ns, rows, arcs, carriers), began_to_move, clock_step


@kernel
def _has_moved(step: Row) -> bool:
    square_m2 = step.values_m[0] ** 2 + step.values_m[1] ** 2 + step.values_m[2] ** 2
    return square_m2 > 100.0 * step.variance_m2


@kernel
def _extend_path(receiver: Row, step: Row) -> None:
    if not step.solved or abs(step.values_m[4]) > 0.5:
        receiver.generation += 1
        return
    receiver.clock_m += step.values_m[3]
    receiver.path_variance_m2 += step.variance_m2
    for axis in range(3):
        receiver.path_m[axis] += step.values_m[axis]


@kernel
def _judge_all(
    work: Row,
    arcs: Array,
    tracks: Array,
    trends: Array,
    beliefs: Array,
    clock: tuple[float, float],
    rows: Array,
    sky: Array,
    carriers: Array,
    expected: Array,
) -> bool:
    """Satellites that have been settled sharpen the receiver's step for the rest, round by round.

    Returns whether an antenna that should stand has moved.
    """
    interval_s, step = work.receiver.interval_s, work.step
    witnesses, trials = (
        np.empty(len(sky), receiver_step.WITNESS),
        np.empty(integers.MOST_SIGNALS, integers.TRIAL),
    )
    work.prior.storminess = judgement.storminess(sky, trends)
    moved, is_last_round, variance_m2 = False, False, math.inf
    for number in range(_MOST_ROUNDS + 1):
        _solve_receiver(work, trends, clock, rows, sky, carriers, expected, witnesses)
        moved |= step.moved
        if is_last_round:
            break
        is_last_round = number == _MOST_ROUNDS - 1 or (
            step.sound and step.variance_m2 > 0.7 * variance_m2
        )
        is_last_round |= not step.solved or (step.sound and step.clock_variance_m2 < 0.01**2)
        variance_m2, settled = step.variance_m2, True
        for member in range(len(sky)):
            view, forecast = sky[member], expected[member]
            track, own = tracks[view.satellite], trends[view.satellite]
            without_orbits.fall_back(view, rows, track, forecast)
            if step.split and not math.isnan(witnesses[member].misfit_m):
                _condemn(view, carriers)
            if number == 0:
                judgement.follow_outliers(interval_s, view, rows, forecast, arcs, carriers)
            judgement.judge(
                *(interval_s, is_last_round, view, rows, track, own, forecast, arcs, carriers),
                *(trials, work.prior, beliefs),
            )
            settled &= _is_settled(view, carriers, witnesses[member], step)
        if settled:
            break
    return moved


@kernel
def _solve_receiver(
    work: Row,
    trends: Array,
    clock: tuple[float, float],
    rows: Array,
    sky: Array,
    carriers: Array,
    expected: Array,
    witnesses: Array,
) -> None:
    """After a pause in the data, phases that all still agree have not slipped."""
    jumped = work.receiver.code_jump_m != 0.0 or work.receiver.phase_jump_m != 0.0
    for doubted in (GAP, NO_CAUSE):
        paused, running = False, False
        for index in range(len(rows)):
            paused |= carriers[index].verdict == UNJUDGED and carriers[index].cause == GAP
            running |= carriers[index].verdict == CONTINUOUS or (
                carriers[index].verdict == UNJUDGED and carriers[index].cause == NO_CAUSE
            )
        if doubted == GAP and (running or not paused):
            continue
        for member in range(len(sky)):
            view, trend = sky[member], trends[sky[member].satellite, RANGE]
            judgement.testify(
                view, rows, carriers, trend, expected[member], doubted, witnesses[member]
            )
        receiver_step.solve_step(
            witnesses, work.place.is_static, jumped, clock, doubted == GAP, work.step
        )
        if work.step.solved:
            break
    for member in range(len(sky)):
        trend = trends[sky[member].satellite, RANGE]
        receiver_step.hand_out(witnesses[member], work.step, trend, expected[member])


@kernel
def _condemn(view: Row, carriers: Array) -> None:
    for index in range(view.first_row, view.end_row):
        if carriers[index].verdict == UNJUDGED:
            carriers[index].verdict, carriers[index].cause = (
                RESET,
                carriers[index].cause or GEOMETRY,
            )


@kernel
def _is_settled(view: Row, carriers: Array, witness: Row, step: Row) -> bool:
    """Whether the receiver's solution needs no second look on this satellite's account."""
    for index in range(view.first_row, view.end_row):
        carrier = carriers[index]
        if carrier.verdict == UNJUDGED:
            return False
        counted = not (witness.rejected or math.isnan(witness.misfit_m))
        if carrier.cause and (
            counted or step.clock_variance_m2 > 0.01**2 or math.isnan(step.clock_m)
        ):
            return False
    return True
