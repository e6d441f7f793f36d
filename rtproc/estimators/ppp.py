"""Precise point positioning (PPP): a Kalman filter on ionosphere-free code and phase.

    code OMC  = -direction . offset + clock + m_w (ZWD + cot(e) (G_e sin(A) + G_n cos(A))) + noise
    phase OMC = the same + float ambiguity + noise

OMC is observed minus computed, m_w is Niell's wet mapping, and e and A are elevation and azimuth.
The states are the antenna's position, a clock for each system, the residual zenith wet delay (ZWD)
with its two gradients, and a float ambiguity for each arc. Clocks are white noise, and so is the
position unless it is static. This is the standard ionosphere-free model; see docs/methods-ppp.md.

With phase trusted only to a decimetre, and ambiguities that are forgotten within hours, the same
filter smooths the code of all satellites together. A new arc, whose own code is still metres off,
then borrows from the others. `--solution code` uses it so with corrected orbits and clocks.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.estimators.position import (
    CodeFit,
    Position,
    Solution,
    allow_for_faults,
    marker_of,
    move_bounds,
    set_marker,
    sigma_3d_m,
)
from rtproc.estimators.ppp_noise import has_pair, raw_noise, sudden_noise_factor, system_factor
from rtproc.frontend import computed
from rtproc.frontend.records import Observed
from rtproc.frontend.slips.verdicts import NO_PHASE
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.geodesy import displaced, geodetic, local_axes
from rtproc.gnss.modes import HAS_PRODUCT, MODES, SBAS_MODE
from rtproc.gnss.receiver_clocks import CLOCK_COUNT, CLOCK_NAMES
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.stored_state import StoredFilter, StoredState, StoredTable, numbered
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics import kalman
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table, new_ref
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load, norm, store, subtract

_MOST_ARCS = 64
_AMBIGUITY_NAMES = numbered("ambiguity", _MOST_ARCS)
_STATE_NAMES = (
    "x",
    "y",
    "z",
    *CLOCK_NAMES,
    "zwd",
    "east_gradient",
    "north_gradient",
    *_AMBIGUITY_NAMES,
)
_SIZE = len(_STATE_NAMES)
_CLOCKS = _STATE_NAMES.index(CLOCK_NAMES[0])
_ZWD = _STATE_NAMES.index("zwd")
_EAST_GRADIENT = _STATE_NAMES.index("east_gradient")
_NORTH_GRADIENT = _STATE_NAMES.index("north_gradient")
_AMBIGUITIES = _STATE_NAMES.index(_AMBIGUITY_NAMES[0])
_CODE = -1
"""In place of the ambiguity's state, for a measurement that has none."""

_FREE_M2, _NEW_AMBIGUITY_M2 = 100.0**2, 30.0**2
"""Far wider than the code from which a position, a clock or an ambiguity starts."""
_ZWD_M2, _ZWD_WALK_M2_S = 0.15**2, 1e-8
"""The seasonal model's error, and a walk of 6 mm in an hour."""
_GRADIENT_M2, _GRADIENT_WALK_M2_S = 0.002**2, 1e-10
"""A tenth of that walk."""
_CORRELATED_EPOCHS = 3.0
"""Empirical. Errors of interpolated clocks last several epochs, but pass for white."""
_CORRELATED_BIAS_EPOCHS = 100.0
"""An unknown channel bias does not average out, so its sigma counts ten times."""
_CODE_MEMORY_S = 30.0
"""The variances above are for this interval. Closer epochs share their errors."""
_KEPT_ERROR_SHARE = 0.5
"""As a smoother, the filter keeps about this share of the code position's own error."""
_LIMIT_SIGMAS = 5.0
"""On a post-fit residual. Slip control and RAIM have gone before, so only gross errors are left."""
_LOWEST_GRADIENT_RAD = 0.05
"""Below 3 degrees the gradients' mapping, m_w cot(e), would grow without bound."""
_FORGET_AFTER_S = 660.0
"""As long as slip control can bridge a gap."""
_ASTRAY_SIGMAS, _LEAST_ASTRAY_M = 4.0, 1.0
"""Only the code position has RAIM, so the filter must keep within reach of it."""
_LEAST_PHASES = 4
_PATIENCE_NS = 120 * SECOND_NS


class _Tuning(Row):
    """How the filter runs in one mode."""

    phase_error_m: float
    ambiguity_walk_m2_s: float


_TUNINGS = {"phase": (0.008, 1e-8), "code": (0.05, 2e-6)}
"""By solution: the phase's error from the zenith, and the ambiguity's walk: 6 or 85 mm an hour."""
_SBAS_PHASE_ERROR_M = 0.06
"""Its corrections are rounded to an eighth of a metre."""


class _Arc(Row):
    satellite: int  # Zero while its place is free.
    first_signal: int
    second_signal: int
    service: int  # The ambiguity holds the steady errors of this one's corrections.
    used_ns: int
    epochs: int


class _Update(Row):
    time_ns: int


class _Measurement(Row):
    sat: int
    ambiguity: int  # Its state, or _CODE.
    value_m: float
    variance_m2: float


class _Filter(Row):
    is_static: bool
    has_position: bool
    smooths_code: bool
    samples: float  # So many epochs share their codes' errors.
    tunings: Annotated[Table[_Tuning], len(MODES)]
    updates: Annotated[Table[_Update], len(MODES)]  # Only the mode that served last has a time.
    arcs: Annotated[Table[_Arc], _MOST_ARCS]
    state: Annotated[Floats, _SIZE]
    covariance: Annotated[Floats, _SIZE, _SIZE]
    measurement_count: int
    measurements: Annotated[Table[_Measurement], 2 * SATELLITE_COUNT]


class Ppp:
    def __init__(self, solution: str, static: bool) -> None:
        """`solution` is `phase` for PPP, and `code` for smoothing alone."""
        self._kind = solution
        self._modes = {mode for mode in range(len(MODES)) if HAS_PRODUCT[mode]}
        if solution == "code":
            self._modes.add(SBAS_MODE)
        self._filter, self._position = new_ref(_Filter), new_ref(Position)
        self._filter[0].is_static = static and solution == "phase"
        self._filter[0].smooths_code = solution == "code"
        for tuning in self._filter[0].tunings:
            tuning.phase_error_m, tuning.ambiguity_walk_m2_s = _TUNINGS[solution]
        self._filter[0].tunings[SBAS_MODE].phase_error_m = _SBAS_PHASE_ERROR_M
        self._idle_since_ns, self._has_complained = 0, False
        self.sigma_m = math.inf

    def stored_state(self) -> StoredState:
        """The position is not held: the antenna may be moved between two runs, and if it is not,
        the ambiguities give it back at once. Each kind of solution has names of its own.
        """
        own, name = self._filter[0], f"ppp_{self._kind}"
        return {
            name: StoredFilter(_STATE_NAMES, own.state, own.covariance),
            f"{name}_arcs": StoredTable(
                own.arcs, (_AMBIGUITY_NAMES,), ("first_signal", "second_signal")
            ),
            f"{name}_updates": StoredTable(own.updates, (MODES,)),
        }

    def forget(self) -> None:
        own = self._filter[0]
        own.has_position = False
        for table in (own.state, own.covariance, own.arcs, own.updates):
            table.fill(0)

    @property
    def marker_m(self) -> Vector:
        """As of its latest update, like `sigma_m`."""
        position = self._position[0]
        return position.x_m, position.y_m, position.z_m

    def take_over(self, other: "Ppp") -> None:
        """Go on from another filter's state."""
        is_static = self._filter[0].is_static
        self._filter[:] = other._filter
        self._filter[0].is_static = is_static

    def refine(self, observed: Observed, code: Solution, events: list[Event]) -> Solution:
        """The filter's solution; or the code's own, where products or a second frequency lack."""
        phases = 0
        if code.mode in self._modes and code.ionosphere == "measured":
            offset_m = observed.station.antenna_offset_m
            phases, clock, self.sigma_m, apart_m = _update(
                self._filter,
                observed.tables,
                code.fit,
                code.mode,
                code.position,
                offset_m,
                self._position,
            )
        if phases >= _LEAST_PHASES:
            self._idle_since_ns, self._has_complained = 0, False
            is_astray = apart_m > _ASTRAY_SIGMAS * code.sigma_m + _LEAST_ASTRAY_M
            if is_astray or (self._kind == "code" and self.sigma_m > code.sigma_m):
                return code
            return code.refined(self._position, clock, self._kind, is_clock_aided=False)
        if self._kind == "phase":
            events += self._complain(observed.time_ns)
        return code

    def _complain(self, time_ns: int) -> list[Event]:
        self._idle_since_ns = self._idle_since_ns or time_ns
        if self._has_complained or time_ns - self._idle_since_ns < _PATIENCE_NS:
            return []
        self._has_complained = True
        text = "Positions are from code: phase needs precise products or SSR, and two frequencies."
        return [warning(time_ns, "no_phase_solution", text)]


@kernel
def _update(
    filter_ref: Ref[_Filter],
    tables: Ref[EpochTables],
    fit_ref: Ref[CodeFit],
    mode: int,
    code: Ref[Position],
    antenna_offset_m: Vector,
    result: Ref[Position],
) -> tuple[int, int, float, float]:
    """One epoch. Returns the number of phases that were used, and the result's clock, its sigma
    without a fault, and its distance from the code position.
    """
    own, epoch, fit = filter_ref[0], tables[0], fit_ref[0]
    if not (own.is_static and own.has_position):
        for axis, value_m in enumerate(displaced(marker_of(code[0]), antenna_offset_m)):
            kalman.reset(own.state, own.covariance, axis, value_m, _FREE_M2)
    _predict(own, epoch, mode)
    own.measurement_count = 0
    noise_factor = sudden_noise_factor(epoch, fit)
    for sat in range(epoch.satellite_count):
        if has_pair(fit, sat):
            measured_code = own.measurements[own.measurement_count]
            code_m = _add_code(own, epoch, fit, sat, noise_factor)
            epochs = _add_phase(own, epoch, fit, sat, mode, code_m)
            # A lasting error is in each code of the arc, so each tells less than the one before.
            repeats = min(epochs, _CORRELATED_BIAS_EPOCHS * own.samples)
            measured_code.variance_m2 += repeats * fit.ranges[sat].lasting_m2
    _absorb_rejecting(own, _design(own, epoch))
    phases = 0
    for measurement in own.measurements[: own.measurement_count]:
        phases += measurement.ambiguity != _CODE
    own.has_position |= phases >= _LEAST_PHASES
    result[0] = code[0]
    _report(own, antenna_offset_m, result[0])
    sigma_m = sigma_3d_m(result[0])
    allow_for_faults(result[0])
    apart_m = norm(subtract(marker_of(result[0]), marker_of(code[0])))
    return phases, result[0].clock, sigma_m, apart_m


@kernel
def _predict(own: _Filter, epoch: EpochTables, mode: int) -> None:
    state, covariance, time_ns = own.state, own.covariance, epoch.time_ns
    has_changed_mode, former_ns = not own.updates[mode].time_ns, 0
    for update in own.updates:
        former_ns, update.time_ns = max(former_ns, update.time_ns), 0
    own.updates[mode].time_ns = time_ns
    elapsed_s = abs(time_ns - former_ns) * 1e-9

    own.samples = max(_CODE_MEMORY_S / elapsed_s, 1.0) if own.smooths_code and elapsed_s else 1.0

    for clock in range(CLOCK_COUNT):
        kalman.reset(state, covariance, _CLOCKS + clock, 0.0, 0.0)
    covariance[_ZWD, _ZWD] += _ZWD_WALK_M2_S * elapsed_s if former_ns else _ZWD_M2
    for place in (_EAST_GRADIENT, _NORTH_GRADIENT):
        covariance[place, place] += _GRADIENT_WALK_M2_S * elapsed_s if former_ns else _GRADIENT_M2

    for slot in range(_MOST_ARCS):
        arc, place = own.arcs[slot], _AMBIGUITIES + slot
        if not arc.satellite:
            continue
        is_stale = abs(time_ns - arc.used_ns) * 1e-9 - elapsed_s > _FORGET_AFTER_S  # Less pauses.
        if is_stale or has_changed_mode:  # Ambiguities absorb one mode's steady errors.
            arc.satellite = arc.first_signal = arc.second_signal = arc.service = 0
            arc.used_ns = arc.epochs = 0
            kalman.reset(state, covariance, place, 0.0, 0.0)
        else:
            state[place] -= epoch.motion.code_jump_m - epoch.motion.phase_jump_m
            covariance[place, place] += own.tunings[mode].ambiguity_walk_m2_s * elapsed_s


@kernel
def _append(own: _Filter, sat: int, ambiguity: int, value_m: float, variance_m2: float) -> None:
    measurement = own.measurements[own.measurement_count]
    measurement.sat, measurement.ambiguity = sat, ambiguity
    measurement.value_m, measurement.variance_m2 = value_m, variance_m2
    own.measurement_count += 1


@kernel
def _add_code(own: _Filter, epoch: EpochTables, fit: CodeFit, sat: int, factor: float) -> float:
    """The raw code, since the errors of the smoothed one are far from white. Returns its OMC."""
    ranged = fit.ranges[sat]
    noise_m, noise_m2 = raw_noise(epoch, fit, sat)
    variance_m2 = factor * noise_m2 + _CORRELATED_BIAS_EPOCHS * ranged.bias_variance_m2
    _append(own, sat, _CODE, ranged.misclosure_m + noise_m, own.samples * variance_m2)
    return ranged.misclosure_m + noise_m


@kernel
def _add_phase(
    own: _Filter, epoch: EpochTables, fit: CodeFit, sat: int, mode: int, code_m: float
) -> int:
    """If the satellite has one on both carriers. A new arc's ambiguity starts from the code.

    Returns the count of the arc's epochs.
    """
    ranged, satellite = fit.ranges[sat], epoch.satellites[sat].satellite
    first, second = (
        _phase_row(epoch, sat, ranged.primary_row),
        _phase_row(epoch, sat, ranged.secondary_row),
    )
    slot = _slot_of(own, satellite)
    if min(first, second, slot) < 0:
        return 1
    weight = computed.second_weight(epoch, first, second)
    value_m = (1.0 - weight) * computed.phase_omc_m(mode, epoch, sat, first)
    value_m += weight * computed.phase_omc_m(mode, epoch, sat, second)
    noise_m2 = (
        system_factor(epoch, sat)
        * (own.tunings[mode].phase_error_m * epoch.sights[sat].noise_scale) ** 2
    )
    product_m2 = _CORRELATED_EPOCHS * epoch.small_terms[sat].product_variance_m2
    _append(own, sat, _AMBIGUITIES + slot, value_m, noise_m2 + product_m2)

    arc, service = own.arcs[slot], epoch.products[sat].service if HAS_PRODUCT[mode] else 0
    first_signal, second_signal = (
        epoch.observations[first].signal,
        epoch.observations[second].signal,
    )
    is_same = (
        arc.satellite == satellite
        and arc.first_signal == first_signal
        and arc.second_signal == second_signal
        and arc.service == service
    )
    lock_time_s = min(epoch.phases[first].lock_time_s, epoch.phases[second].lock_time_s)
    has_kept_lock = 0 < (epoch.time_ns - arc.used_ns) * 1e-9 <= lock_time_s + 1e-3
    if not (is_same and has_kept_lock) or math.isnan(epoch.orbits[sat].clock_step_m):
        kalman.reset(
            own.state, own.covariance, _AMBIGUITIES + slot, value_m - code_m, _NEW_AMBIGUITY_M2
        )
        arc.epochs = 0
    arc.satellite, arc.service, arc.used_ns = satellite, service, epoch.time_ns
    arc.first_signal, arc.second_signal = first_signal, second_signal
    arc.epochs += 1
    return arc.epochs


@kernel
def _phase_row(epoch: EpochTables, sat: int, code_row: int) -> int:
    """The most preferred phase on a code's carrier, or -1."""
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        is_alike = epoch.observations[obs].frequency_hz == epoch.observations[code_row].frequency_hz
        if is_alike and epoch.phases[obs].verdict != NO_PHASE:
            return obs
    return -1


@kernel
def _slot_of(own: _Filter, satellite: int) -> int:
    """The satellite's own, else the first that is free, else -1."""
    free = -1
    for slot in range(_MOST_ARCS - 1, -1, -1):
        if own.arcs[slot].satellite == satellite:
            return slot
        free = free if own.arcs[slot].satellite else slot
    return free


@kernel
def _design(own: _Filter, epoch: EpochTables) -> Array:
    """A row for each measurement, as wide as the states in use. Each clock starts from a code."""
    size = _SIZE
    while size > _AMBIGUITIES and not own.arcs[size - 1 - _AMBIGUITIES].satellite:
        size -= 1
    design = np.zeros((own.measurement_count, size))
    for number in range(own.measurement_count):
        measurement, row = own.measurements[number], design[number]
        sight, wet_mapping = (
            epoch.sights[measurement.sat],
            epoch.small_terms[measurement.sat].wet_mapping,
        )
        clock = _CLOCKS + epoch.satellites[measurement.sat].receiver_clock
        for axis in range(3):
            row[axis] = -sight.direction[axis]
            # Ranges are modelled about the origin; the state is absolute.
            measurement.value_m -= sight.direction[axis] * epoch.origin.position_m[axis]
        row[clock], row[_ZWD] = 1.0, wet_mapping
        slope = wet_mapping / math.tan(max(sight.elevation_rad, _LOWEST_GRADIENT_RAD))
        row[_EAST_GRADIENT] = slope * math.sin(sight.azimuth_rad)
        row[_NORTH_GRADIENT] = slope * math.cos(sight.azimuth_rad)
        if measurement.ambiguity != _CODE:
            row[measurement.ambiguity] = 1.0
        elif not own.covariance[clock, clock]:
            clock_m = measurement.value_m - kalman.predicted(own.state, row)
            kalman.reset(own.state, own.covariance, clock, clock_m, _FREE_M2)
    return design


@kernel
def _absorb_rejecting(own: _Filter, design: Array) -> None:
    """While a measurement misfits, free its ambiguity or drop its code, and start again."""
    count, size = design.shape
    state, covariance = np.empty(size), np.empty((size, size))
    for attempt in range(count + 1):
        kalman.copy(own.state, own.covariance, state, covariance)
        for number in range(count):
            measurement = own.measurements[number]
            kalman.update(
                state, covariance, design[number], measurement.value_m, measurement.variance_m2
            )
        worst, worst_sigmas, worst_m = -1, _LIMIT_SIGMAS, 0.0
        for number in range(count):
            measurement = own.measurements[number]
            residual_m = measurement.value_m - kalman.predicted(state, design[number])
            sigmas = abs(residual_m) / math.sqrt(measurement.variance_m2)
            if sigmas > worst_sigmas:
                worst, worst_sigmas, worst_m = number, sigmas, residual_m
        if worst < 0 or attempt == count:
            break
        place = own.measurements[worst].ambiguity
        if place == _CODE:
            own.measurements[worst].variance_m2 = math.inf
        else:
            freed_m2 = _NEW_AMBIGUITY_M2 + worst_m**2
            kalman.reset(own.state, own.covariance, place, own.state[place] + worst_m, freed_m2)
    kalman.copy(state, covariance, own.state, own.covariance)


@kernel
def _report(own: _Filter, antenna_offset_m: Vector, position: Position) -> None:
    """Turn a copy of the code's position into the filter's."""
    marker_m = displaced(load(own.state), subtract((0.0, 0.0, 0.0), antenna_offset_m))
    shift_m = subtract(marker_m, marker_of(position))
    set_marker(position, marker_m)
    latitude_rad, longitude_rad, _ = geodetic(marker_m)
    east, north, up = local_axes(latitude_rad, longitude_rad)
    kept = _KEPT_ERROR_SHARE if own.smooths_code else 0.0
    position.sigma_east_m = math.hypot(_sigma_m(own, east), kept * position.sigma_east_m)
    position.sigma_north_m = math.hypot(_sigma_m(own, north), kept * position.sigma_north_m)
    position.sigma_up_m = math.hypot(_sigma_m(own, up), kept * position.sigma_up_m)
    position.east_north_covariance_m2 *= kept**2
    position.east_north_covariance_m2 += _covariance_m2(own, east, north)
    position.east_up_covariance_m2 *= kept**2
    position.east_up_covariance_m2 += _covariance_m2(own, east, up)
    position.north_up_covariance_m2 *= kept**2
    position.north_up_covariance_m2 += _covariance_m2(own, north, up)
    store(position.detour_shift_m, add_scaled(ZERO, kept, load(position.detour_shift_m)))
    store(position.noise_m2, ZERO)  # The filter has averaged what can be.
    move_bounds(position, (dot(east, shift_m), dot(north, shift_m), dot(up, shift_m)))

    clock = 0
    while clock < CLOCK_COUNT - 1 and not own.state[_CLOCKS + clock]:
        clock += 1
    place = _CLOCKS + clock
    position.clock_m = own.state[place]
    with_clock_m2 = load(own.covariance[place])
    covariances_m2 = (dot(east, with_clock_m2), dot(north, with_clock_m2), dot(up, with_clock_m2))
    position.clock, position.clock_variance_m2 = clock, own.covariance[place, place]
    store(position.clock_covariances_m2, covariances_m2)


@kernel
def _sigma_m(own: _Filter, direction: Vector) -> float:
    return math.sqrt(max(_covariance_m2(own, direction, direction), 0.0))


@kernel
def _covariance_m2(own: _Filter, first: Vector, second: Vector) -> float:
    """Between the position's components along two directions."""
    total_m2 = 0.0
    for axis in range(3):
        total_m2 += first[axis] * dot(load(own.covariance[axis]), second)
    return total_m2
