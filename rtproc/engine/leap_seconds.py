"""The leap seconds in force, and their check against GLONASS's ranges.

GLONASS dates its ephemerides in UTC. With a wrong count, each of its satellites is placed where it
was whole seconds earlier or later, which moves its range by up to 900 m for every second:

    code = |satellite(t) + velocity * shift - receiver| + receiver clock - satellite clock

The shift is solved for together with the position, as soon as the GLONASS ranges stop fitting.
"""

import math

import numpy as np

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.sky import USED, first_code_m
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import store, subtract
from rtproc.orbits.broadcast import broadcast_state
from rtproc.orbits.store import EphemerisStore

_EPHEMERIS_STEP_NS = 15 * MINUTE_NS
"""GLONASS's reference times are multiples of this in UTC, which tells the count they were given."""
_SUSPECT_SPREAD_M = 100.0
"""More than the ionosphere and the channel biases leave between two satellites."""
_LOOK_INTERVAL_NS = 10 * SECOND_NS
_RANGE_ERROR_M = 30.0
"""It covers the atmosphere, which this check does not model, down to the horizon."""
_LARGEST_SHIFT_S, _SHIFT_TOLERANCE_S = 10, 0.15
_LEAST_GLONASS, _LEAST_REDUNDANCY, _ITERATIONS = 3, 2, 8
_POSITION, _VELOCITY, _CODE, _SYSTEM, _COLUMNS = slice(0, 3), slice(3, 6), 6, 7, 8


class LeapSeconds:
    """For UTC the user's count goes first, then the source's. For orbits, the measured one does."""

    def __init__(self, stated: int | None, ephemerides: EphemerisStore) -> None:
        self._stated = None if stated is None else LeapCount.steady(stated)
        self._ephemerides = ephemerides
        self._broadcast: LeapCount | None = None
        self._measured: LeapCount | None = None
        self._looked_ns = 0

    def of_utc(self, time_ns: int) -> LeapCount:
        measured = self._measured
        if measured and measured.before != measured.after:  # It is news of a leap second.
            return self._stated or measured
        return self._stated or self._broadcast or measured or LeapCount.tabulated(time_ns)

    def hear(self, leap: LeapCount) -> None:
        if self._stated is None:
            self._broadcast, self._measured = leap, None
            _restamp(self._ephemerides.table, leap)

    def restamped(self, ephemerides: Array) -> Array:
        """A decoder knows only what its own source has said of the count."""
        if (leap := self._measured or self._broadcast) is None:
            return ephemerides
        ephemerides = ephemerides.copy()
        _restamp(ephemerides, leap)
        return ephemerides

    def check(self, time_ns: int, rows: Array, sky: Array) -> list[Event]:
        """After the sky has been modelled. A correction holds from the next epoch on."""
        if abs(time_ns - self._looked_ns) < _LOOK_INTERVAL_NS or not _glonass_misfits(rows, sky):
            return []
        self._looked_ns = time_ns
        states = list_states(self._ephemerides.table, time_ns, rows, sky)
        if not (shift_s := _measured_shift_s(states)):
            return []
        believed = self._measured or self.of_utc(time_ns)
        former = _count_in_use(self._ephemerides.table, sky)
        self._measured = believed.told(former - shift_s, time_ns)
        _restamp(self._ephemerides.table, self._measured)
        remedy = "UTC follows that count too"
        if self.of_utc(time_ns) is not self._measured:
            remedy = f"for UTC, give --leap-seconds {former - shift_s}"
        text = (
            f"GLONASS's ranges show {former - shift_s} leap seconds and not {former}, so its "
            f"ephemerides are dated anew; {remedy}."
        )
        return [warning(time_ns, "leap_seconds", text)]


def _restamp(ephemerides: Array, leap: LeapCount) -> None:
    is_glonass = ephemerides["satellite"] // PER_SYSTEM == GLONASS
    times_ns = ephemerides["orbit_time_ns"][is_glonass]
    utc_ns = times_ns // _EPHEMERIS_STEP_NS * _EPHEMERIS_STEP_NS
    counts = np.where(utc_ns >= leap.midnight_utc_ns, leap.after, leap.before)
    for name in ("sent_ns", "clock_time_ns", "orbit_time_ns"):
        ephemerides[name][is_glonass] += utc_ns + counts * SECOND_NS - times_ns


def _count_in_use(ephemerides: Array, sky: Array) -> int:
    own = sky[(sky["satellite"] // PER_SYSTEM == GLONASS) & (sky["ephemeris_slot"] >= 0)]
    times_ns = ephemerides["orbit_time_ns"][own["satellite"], own["ephemeris_slot"]]
    return int(np.median(times_ns % _EPHEMERIS_STEP_NS)) // SECOND_NS


def _measured_shift_s(states: Array) -> int:
    """Whole seconds by which GLONASS is further along than its ephemerides say; zero if unsure."""
    systems, is_glonass = np.unique(states[:, _SYSTEM]), states[:, _SYSTEM] == GLONASS
    clocks = (states[:, _SYSTEM, None] == systems).astype(float)
    unknowns = np.zeros(4 + len(systems))
    """The position, the shift, and a clock for each system."""
    if is_glonass.sum() < _LEAST_GLONASS or len(states) < len(unknowns) + _LEAST_REDUNDANCY:
        return 0
    velocities_m_s = states[:, _VELOCITY] * is_glonass[:, None]
    for _ in range(_ITERATIONS):
        satellites_m, (x_m, y_m, _) = (
            states[:, _POSITION] + unknowns[3] * velocities_m_s,
            unknowns[:3],
        )
        sights_m = satellites_m - unknowns[:3]
        ranges_m = np.linalg.norm(sights_m, axis=1)
        sagnac_m2 = satellites_m[:, 0] * y_m - satellites_m[:, 1] * x_m
        modelled_m = ranges_m + sagnac_m2 * EARTH_RATE_RAD_S / LIGHT_SPEED_M_S
        misfits_m = states[:, _CODE] - modelled_m - clocks @ unknowns[4:]
        directions = sights_m / np.maximum(ranges_m, 1.0)[:, None]
        design = np.column_stack([-directions, (directions * velocities_m_s).sum(1), clocks])
        if not np.abs(misfits_m).max() < 1e10:
            return 0
        inverse = np.linalg.pinv(design)
        unknowns += inverse @ misfits_m
    shift_s, sigma_s = unknowns[3], _RANGE_ERROR_M * np.linalg.norm(inverse[3])
    fits = math.sqrt(np.mean(misfits_m**2)) < _RANGE_ERROR_M
    is_whole = max(abs(shift_s - round(shift_s)), sigma_s) < _SHIFT_TOLERANCE_S
    return round(shift_s) if fits and is_whole and abs(shift_s) <= _LARGEST_SHIFT_S else 0


@kernel
def _glonass_misfits(rows: Array, sky: Array) -> bool:
    """Whether the GLONASS ranges disagree grossly, or no position could be found with them."""
    lowest_m, highest_m, count = math.inf, -math.inf, 0
    for view in sky:
        if view.satellite // PER_SYSTEM == GLONASS and view.orbit_status == USED:
            misfit_m = first_code_m(view, rows) - view.modelled_range_m
            lowest_m, highest_m = min(lowest_m, misfit_m), max(highest_m, misfit_m)
            count += 1
    return count >= _LEAST_GLONASS and not 0.0 <= highest_m - lowest_m < _SUSPECT_SPREAD_M


@kernel
def list_states(ephemerides: Array, time_ns: int, rows: Array, sky: Array) -> Array:
    """By the broadcast, for each healthy satellite. Its code is free of its clock."""
    states, count = np.empty((len(sky), _COLUMNS)), 0
    for view in sky:
        if view.orbit_status != USED or view.ephemeris_slot < 0:
            continue
        ephemeris, state = ephemerides[view.satellite, view.ephemeris_slot], states[count]
        position_m, clock_m = broadcast_state(ephemeris, time_ns, view.travel_time_s)
        later_m, _ = broadcast_state(ephemeris, time_ns + SECOND_NS, view.travel_time_s)
        store(state[0:3], position_m)
        store(state[3:6], subtract(later_m, position_m))
        state[_CODE], state[_SYSTEM] = (
            first_code_m(view, rows) + clock_m,
            view.satellite // PER_SYSTEM,
        )
        count += math.isfinite(state.sum())
    return states[:count]
