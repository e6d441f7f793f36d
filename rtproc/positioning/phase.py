"""Precise point positioning: a Kalman filter on ionosphere-free code and phase.

It estimates position, a clock per system, the wet troposphere with its gradients, and a float
ambiguity per arc.

With phase trusted only to a decimetre, and levels that are forgotten within hours, the same filter
is a smoother of code that levels all arcs together: a new arc, whose own code is still metres off,
borrows from the others.
"""

import math

import numpy as np

from rtproc.filters.carrier import NO_PHASE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.geodesy import displaced, geodetic, local_axes
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import MODES, SBAS_CORRECTED, STATE_SPACE, Fix
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.sky import CLOCK_COUNT, USED
from rtproc.numerics import kalman
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.positioning.ranges import Observed, expected_range_m, pair_weight
from rtproc.positioning.solution import ClockTie

_CLOCKS = 3
_WET = _CLOCKS + CLOCK_COUNT
_GRADIENTS, _AMBIGUITIES = _WET + 1, _WET + 3
_ARCS = 64
_ARC = row_type(satellite="i8", signals=("i8", 2), used_ns="i8")
_MEASUREMENT = row_type(member="i8", state="i8", value_m="f8", variance_m2="f8")
"""`state` is the ambiguity's place, or zero for code."""

_FREE_M2, _AMBIGUITY_M2 = 100.0**2, 30.0**2
_WET_M2, _WET_WALK_M2_S = 0.15**2, 1e-8
_GRADIENT_M2, _GRADIENT_WALK_M2_S = 0.002**2, 1e-10
_CODE_ERROR_M = 0.8
_TRUST = {"phase": (0.008, 1e-8), "code": (0.05, 2e-6)}
"""By solution: the phase's error in metres, and its level's walk in square metres a second."""
_SBAS_TRUST = (0.06, 2e-6)
"""Its corrections are rounded to an eighth of a metre."""
_CORRELATION = 3.0
"""Errors of interpolated clocks last several epochs."""
_CODE_BIAS_SAMPLES = 100.0
_LIMIT_SIGMAS = 5.0
_FORGET_AFTER_S = 660.0
_PATIENCE_NS = 120 * 10**9


class PhaseFilter:
    def __init__(self, solution: str, static: bool) -> None:
        self._solution, self._static = solution, static and solution == "phase"
        self._state, self._covariance = (
            np.zeros(_AMBIGUITIES + _ARCS),
            np.zeros((_AMBIGUITIES + _ARCS,) * 2),
        )
        self._arcs = np.zeros(_ARCS, _ARC)
        self._time_ns = self._idle_since_ns = self._mode = 0
        self.epochs = 0
        self.latest: Fix | None = None
        self.tie = ClockTie(0, math.nan, (0.0, 0.0, 0.0))

    def update(self, time_ns: int, fix: Fix, epoch: Observed) -> tuple[Fix, list[Event]]:
        """The fix from phase; or that from code, where the products or a second frequency lack."""
        mode, used = MODES.index(fix.mode), 0
        least_mode = STATE_SPACE if self._solution == "phase" else SBAS_CORRECTED
        if mode >= least_mode and fix.ionosphere == "measured":
            if mode != self._mode:  # Levels absorb the steady errors of one kind of corrections.
                self._mode, self._arcs["used_ns"] = mode, time_ns

            elapsed_s = abs(time_ns - self._time_ns) * 1e-9 if self._time_ns else math.nan
            if not (self._static and self.epochs):
                _free_position(
                    self._state, self._covariance, displaced(fix[:3], epoch.antenna_offset_m)
                )
            self._time_ns = time_ns
            used = _update(
                self._state,
                self._covariance,
                self._arcs,
                _SBAS_TRUST if mode == SBAS_CORRECTED else _TRUST[self._solution],
                mode,
                time_ns,
                elapsed_s,
                epoch.origin_m,
                epoch.rows,
                epoch.sky,
                epoch.carriers,
            )
        if used < 4:
            return fix, self._complain(time_ns) if self._solution == "phase" else []
        self.epochs, self._idle_since_ns = self.epochs + 1, 0
        self.latest = self._as_fix(fix, epoch)
        return self.latest, []

    def _complain(self, time_ns: int) -> list[Event]:
        self._idle_since_ns = self._idle_since_ns or time_ns
        if not _PATIENCE_NS <= time_ns - self._idle_since_ns < time_ns:
            return []
        self._idle_since_ns = -1
        text = "Positions are from code: phase needs precise products or SSR, and two frequencies."
        return [warning(time_ns, "no_phase_solution", text)]

    def _as_fix(self, fix: Fix, epoch: Observed) -> Fix:
        x_m, y_m, z_m = self._state[:3].tolist()
        east_m, north_m, up_m = epoch.antenna_offset_m
        marker_m = displaced((x_m, y_m, z_m), (-east_m, -north_m, -up_m))
        latitude_rad, longitude_rad, height_m = geodetic(marker_m)
        axes = np.array(local_axes(latitude_rad, longitude_rad))
        local_m2 = (axes @ self._covariance[:3, :3] @ axes.T).tolist()
        sigmas_m = [math.sqrt(max(local_m2[axis][axis], 0.0)) for axis in range(3)]
        place = (*marker_m, math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)
        clock, clock_m = next(
            (place, value_m)
            for place, value_m in enumerate(self._state[_CLOCKS:_WET].tolist())
            if value_m
        )
        ties_m2 = self._covariance[_CLOCKS + clock]
        east_m2, north_m2, up_m2 = (axes @ ties_m2[:3]).tolist()
        self.tie = ClockTie(clock, ties_m2.item(_CLOCKS + clock), (east_m2, north_m2, up_m2))
        # Protection levels bound the epoch's own solution, so they grow by the distance from it.
        east_m, north_m, up_m = (axes @ np.subtract(marker_m, fix[:3])).tolist()
        levels_m = (fix.hpl_m + math.hypot(east_m, north_m), fix.vpl_m + abs(up_m))
        errors = (*sigmas_m, local_m2[0][1], fix.residual_rms_m, *levels_m)
        return Fix._make((*place, clock_m, *fix[7:11], *errors, *fix[18:-2], self._solution, False))


@kernel
def _free_position(state: Array, covariance: Array, position_m: tuple[float, float, float]) -> None:
    for axis in range(3):
        kalman.reset(state, covariance, axis, position_m[axis], _FREE_M2)


@kernel
def _update(
    state: Array,
    covariance: Array,
    arcs: Array,
    trust: tuple[float, float],
    mode: int,
    time_ns: int,
    elapsed_s: float,
    origin_m: Array,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> int:
    """Returns the number of phases that were used."""
    _predict(state, covariance, arcs, trust[1], time_ns, elapsed_s, carriers[0].code_jump_m)
    measurements, count = np.zeros(2 * len(sky), _MEASUREMENT), 0
    for member in range(len(sky)):
        if sky[member].status == USED and sky[member].secondary_row >= 0:
            count = _measure(
                state,
                covariance,
                arcs,
                trust[0],
                mode,
                time_ns,
                member,
                rows,
                sky,
                carriers,
                measurements,
                count,
            )
    size = _AMBIGUITIES + _ARCS
    while size > _AMBIGUITIES and not arcs[size - 1 - _AMBIGUITIES].satellite:
        size -= 1
    design, phases = np.zeros((count, size)), 0
    for number in range(count):
        measurement = measurements[number]
        view = sky[measurement.member]
        _fill_design(design[number], view, measurement.state)
        for axis in range(3):  # Ranges are modelled about the origin; the state is absolute.
            measurement.value_m -= view.direction[axis] * origin_m[axis]
        if (
            not measurement.state
            and not covariance[_CLOCKS + view.receiver_clock, _CLOCKS + view.receiver_clock]
        ):
            clock_m = measurement.value_m - kalman.predicted(state, design[number])
            kalman.reset(state, covariance, _CLOCKS + view.receiver_clock, clock_m, _FREE_M2)
        phases += measurement.state > 0
    _absorb_rejecting(state, covariance, design, measurements[:count])
    return phases


@kernel
def _predict(
    state: Array,
    covariance: Array,
    arcs: Array,
    level_walk_m2_s: float,
    time_ns: int,
    elapsed_s: float,
    code_jump_m: float,
) -> None:
    for clock in range(_CLOCKS, _WET):
        kalman.reset(state, covariance, clock, 0.0, 0.0)
    for place in range(_WET, _AMBIGUITIES):
        first_m2, walk_m2_s = (
            (_WET_M2, _WET_WALK_M2_S) if place == _WET else (_GRADIENT_M2, _GRADIENT_WALK_M2_S)
        )
        covariance[place, place] += first_m2 if math.isnan(elapsed_s) else walk_m2_s * elapsed_s
    for slot in range(len(arcs)):
        unused_s = abs(time_ns - arcs[slot].used_ns) * 1e-9 - elapsed_s  # A pause does not count.
        if arcs[slot].satellite and unused_s > _FORGET_AFTER_S:
            arcs[slot].satellite = 0
            kalman.reset(state, covariance, _AMBIGUITIES + slot, 0.0, 0.0)
        elif arcs[slot].satellite:
            state[_AMBIGUITIES + slot] -= code_jump_m
            covariance[_AMBIGUITIES + slot, _AMBIGUITIES + slot] += level_walk_m2_s * elapsed_s


@kernel
def _phase_row(view: Row, code_row: int, rows: Array, carriers: Array) -> int:
    for index in range(view.first_row, view.end_row):
        if (
            carriers[index].verdict != NO_PHASE
            and rows[index].frequency_hz == rows[code_row].frequency_hz
        ):
            return index
    return -1


@kernel
def _slot_of(arcs: Array, satellite: int) -> int:
    """The satellite's own, else the first that is free, else -1."""
    free = -1
    for slot in range(len(arcs) - 1, -1, -1):
        if arcs[slot].satellite == satellite:
            return slot
        free = free if arcs[slot].satellite else slot
    return free


@kernel
def _measure(
    state: Array,
    covariance: Array,
    arcs: Array,
    phase_error_m: float,
    mode: int,
    time_ns: int,
    member: int,
    rows: Array,
    sky: Array,
    carriers: Array,
    measurements: Array,
    count: int,
) -> int:
    """Append a satellite's raw code, and its phase if it has one."""
    view, code = sky[member], measurements[count]
    weight = pair_weight(view, rows)
    code.member, code.value_m = member, view.misclosure_m
    for index, share in ((view.primary_row, 1.0 - weight), (view.secondary_row, weight)):
        code.value_m += share * (rows[index].code_m - carriers[index].smoothed_m)
    grade = 2.0 if view.satellite // PER_SYSTEM == GLONASS else 1.0
    code.variance_m2 = (
        grade * _CODE_ERROR_M * view.noise_scale
    ) ** 2 + _CODE_BIAS_SAMPLES * view.bias_variance_m2

    first, second = (
        _phase_row(view, view.primary_row, rows, carriers),
        _phase_row(view, view.secondary_row, rows, carriers),
    )
    slot = _slot_of(arcs, view.satellite)
    if min(first, second, slot) < 0:
        return count + 1
    phase, arc = measurements[count + 1], arcs[slot]
    phase.member, phase.state = member, _AMBIGUITIES + slot
    for index, share in ((first, 1.0 - weight), (second, weight)):
        phase_m = (
            (rows[index].phase_cycles - view.wind_up_cycles)
            * LIGHT_SPEED_M_S
            / rows[index].frequency_hz
        )
        phase.value_m += share * (phase_m - expected_range_m(mode, view, carriers[index]))
    phase.variance_m2 = (
        grade * (phase_error_m * view.noise_scale) ** 2 + _CORRELATION * view.product_variance_m2
    )
    same = (
        arc.satellite == view.satellite
        and arc.signals[0] == rows[first].signal
        and arc.signals[1] == rows[second].signal
    )
    locked = (
        0
        < (time_ns - arc.used_ns) * 1e-9
        <= min(rows[first].lock_time_s, rows[second].lock_time_s) + 1e-3
    )
    if not (same and locked) or math.isnan(view.clock_step_m):
        kalman.reset(state, covariance, phase.state, phase.value_m - code.value_m, _AMBIGUITY_M2)
    arc.satellite, arc.used_ns, arc.signals[0], arc.signals[1] = (
        view.satellite,
        time_ns,
        rows[first].signal,
        rows[second].signal,
    )
    return count + 2


@kernel
def _fill_design(row: Array, view: Row, ambiguity: int) -> None:
    for axis in range(3):
        row[axis] = -view.direction[axis]
    row[_CLOCKS + view.receiver_clock], row[_WET] = 1.0, view.wet_mapping
    slope = view.wet_mapping / math.tan(max(view.elevation_rad, 0.05))
    row[_GRADIENTS], row[_GRADIENTS + 1] = (
        slope * math.sin(view.azimuth_rad),
        slope * math.cos(view.azimuth_rad),
    )
    if ambiguity:
        row[ambiguity] = 1.0


@kernel
def _absorb_rejecting(state: Array, covariance: Array, design: Array, measurements: Array) -> None:
    """While a measurement misfits, free its ambiguity or drop its code, and start again."""
    for attempt in range(len(measurements) + 1):
        trial_state, trial_covariance = state.copy(), covariance.copy()
        for number in range(len(measurements)):
            kalman.update(
                trial_state,
                trial_covariance,
                design[number],
                measurements[number].value_m,
                measurements[number].variance_m2,
            )
        worst, worst_sigmas, worst_m = -1, _LIMIT_SIGMAS, 0.0
        for number in range(len(measurements)):
            residual_m = measurements[number].value_m - kalman.predicted(
                trial_state, design[number]
            )
            sigmas = abs(residual_m) / math.sqrt(measurements[number].variance_m2)
            if sigmas > worst_sigmas:
                worst, worst_sigmas, worst_m = number, sigmas, residual_m
        if worst < 0 or attempt == len(measurements):
            kalman.copy(trial_state, trial_covariance, state, covariance)
            return
        place = measurements[worst].state
        if place:
            kalman.reset(
                state, covariance, place, state[place] + worst_m, _AMBIGUITY_M2 + worst_m**2
            )
        else:
            measurements[worst].variance_m2 = math.inf
