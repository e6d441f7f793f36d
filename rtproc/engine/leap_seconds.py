"""The leap seconds in force, and their check against GLONASS's ranges.

GLONASS dates its ephemerides in UTC. With a wrong count, each of its satellites is placed where it
was whole seconds earlier or later, which moves its range by up to 900 m for every second:

    code = |satellite(t) + velocity * shift - receiver| + receiver clock - satellite clock

The shift is solved for together with the position, as soon as the GLONASS ranges stop fitting.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.corrections.broadcast import (
    GLONASS_EPHEMERIS_STEP_NS,
    BroadcastEphemerides,
    redate_glonass,
)
from rtproc.estimators.position import Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.status import USED
from rtproc.gnss.time import HOUR_NS, SECOND_NS, to_datetime
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table, Table2D, new_table
from rtproc.numerics.vectors import norm, store, subtract
from rtproc.orbits.broadcast import broadcast_state

_SUSPECT_SPREAD_M = 100.0
"""More than the ionosphere and the channel biases leave between two satellites."""
_LOOK_INTERVAL_NS = 10 * SECOND_NS
_RANGE_ERROR_M = 30.0
"""It covers the atmosphere, which this check does not model, down to the horizon."""
_LARGEST_SHIFT_S, _SHIFT_TOLERANCE_S = 10, 0.15
_LEAST_GLONASS, _LEAST_REDUNDANCY, _ITERATIONS = 3, 2, 8
_SHIFT = 3
"""Its place among the unknowns, after the position."""
_UNKNOWN_COUNT = (
    "The leap seconds are not known: no message has given them, and no GLONASS satellites show "
    "them. GPS sends them every 12.5 minutes; if the source lacks that, give --leap-seconds."
)


class _State(Row):
    system: int
    position_m: Annotated[Floats, 3]
    velocity_m_s: Annotated[Floats, 3]
    code_m: float  # Free of the satellite's clock.


class LeapSeconds:
    """For UTC the user's count goes first, then the source's. For orbits, the measured one does."""

    def __init__(self, stated: int | None, ephemerides: BroadcastEphemerides) -> None:
        self._stated = None if stated is None else LeapCount.steady(stated)
        self._ephemerides = ephemerides
        self._broadcast: LeapCount | None = None
        self._measured: LeapCount | None = None
        self._looked_ns = 0
        self._heard: LeapCount | None = None
        """The source's, even if the user has stated a count."""
        self._proven: tuple[int, int] | None = None
        """The latest time at which GLONASS's ranges have fitted a count, and that count."""

    def of_utc(self, time_ns: int) -> LeapCount:
        measured = self._measured
        if measured and measured.before != measured.after:  # It is news of a leap second.
            return self._stated or measured
        return self._stated or self._broadcast or measured or LeapCount.tabulated(time_ns)

    def hear(self, leap: LeapCount) -> None:
        self._heard = leap
        if self._stated is None:
            self._broadcast, self._measured = leap, None
            self._ephemerides.redate_glonass(leap)

    def doubt(self, observed: Observed, solution: Solution) -> str:
        """Why UTC may be off by whole seconds at this checked fix. Empty if it cannot be.

        The built-in table is no witness, since it knows nothing that came after its release.
        """
        time_ns, witness = observed.time_ns, "the source"
        count = self._heard.at(time_ns) if self._heard else None
        if (proven := self._proven_count(observed, solution)) is not None:
            count, witness = proven, "GLONASS's ranges"
        if count is None:
            return "" if self._stated else _UNKNOWN_COUNT
        if count == (believed := self.of_utc(time_ns).at(time_ns)):
            return ""
        return (
            f"UTC is reckoned with {believed} leap seconds, but by {witness} there are {count}; "
            "check --leap-seconds."
        )

    def _proven_count(self, observed: Observed, solution: Solution) -> int | None:
        """A proof lasts to the end of its month, when a leap second may come."""
        time_ns, count = observed.time_ns, observed.satellite_count
        if self._proven and _month(self._proven[0]) != _month(time_ns + HOUR_NS):
            self._proven = None
        is_due = not self._proven or abs(time_ns - self._proven[0]) >= _LOOK_INTERVAL_NS
        if is_due and _month(time_ns - HOUR_NS) == _month(time_ns + HOUR_NS):
            systems = observed.tables[0].satellites["satellite"][:count] // PER_SYSTEM
            statuses = solution.fit[0].ranges["status"][:count]
            if np.sum((systems == GLONASS) & (statuses == USED)) >= _LEAST_GLONASS:
                self._proven = (time_ns, _count_in_use(self._ephemerides.table, observed.tables[0]))
        return self._proven[1] if self._proven else None

    def redated(self, ephemerides: Table[Ephemeris]) -> Table[Ephemeris]:
        """A decoder knows only what its own source has said of the count."""
        if (leap := self._measured or self._broadcast) is None:
            return ephemerides
        ephemerides = ephemerides.copy()
        redate_glonass(ephemerides, leap)
        return ephemerides

    def check(self, observed: Observed) -> list[Event]:
        """A correction holds from the next epoch on."""
        time_ns, tables = observed.time_ns, observed.tables
        if abs(time_ns - self._looked_ns) < _LOOK_INTERVAL_NS or not _glonass_misfits(tables):
            return []
        self._looked_ns = time_ns
        if not (shift_s := self.measure_shift_s(observed)):
            return []
        believed = self._measured or self.of_utc(time_ns)
        former = _count_in_use(self._ephemerides.table, tables[0])
        self._measured = believed.told(former - shift_s, time_ns)
        self._ephemerides.redate_glonass(self._measured)
        remedy = "UTC follows that count too"
        if self.of_utc(time_ns) is not self._measured:
            remedy = f"for UTC, give --leap-seconds {former - shift_s}"
        text = (
            f"GLONASS's ranges show {former - shift_s} leap seconds and not {former}, so its "
            f"ephemerides are dated anew; {remedy}."
        )
        return [warning(time_ns, "leap_seconds", text)]

    def measure_shift_s(self, observed: Observed) -> int:
        states = new_table(_State, observed.satellite_count)
        count = _list_states(self._ephemerides.table, observed.tables, states)
        return _measured_shift_s(states[:count])


def _month(time_ns: int) -> tuple[int, int]:
    moment = to_datetime(time_ns)
    return moment.year, moment.month


def _count_in_use(ephemerides: Array, epoch: EpochTables) -> int:
    satellites = epoch.satellites["satellite"][: epoch.satellite_count]
    slots = epoch.ephemerides["slot"][: epoch.satellite_count]
    is_wanted = (satellites // PER_SYSTEM == GLONASS) & (slots >= 0)
    times_ns = ephemerides["orbit_time_ns"][satellites[is_wanted], slots[is_wanted]]
    return int(np.median(times_ns % GLONASS_EPHEMERIS_STEP_NS)) // SECOND_NS


def _measured_shift_s(states: Table[_State]) -> int:
    """Whole seconds by which GLONASS is further along than its ephemerides say; zero if unsure."""
    systems, is_glonass = np.unique(states["system"]), states["system"] == GLONASS
    clocks = (states["system"][:, None] == systems).astype(float)
    unknowns = np.zeros(_SHIFT + 1 + len(systems))
    """The position, the shift, and a clock for each system."""
    if is_glonass.sum() < _LEAST_GLONASS or len(states) < len(unknowns) + _LEAST_REDUNDANCY:
        return 0
    velocities_m_s = states["velocity_m_s"] * is_glonass[:, None]
    for _ in range(_ITERATIONS):
        x_m, y_m, z_m, shift_s, *clocks_m = unknowns
        satellites_m = states["position_m"] + shift_s * velocities_m_s
        sights_m = satellites_m - (x_m, y_m, z_m)
        ranges_m = np.linalg.norm(sights_m, axis=1)
        sagnac_m2 = satellites_m[:, 0] * y_m - satellites_m[:, 1] * x_m
        modelled_m = ranges_m + sagnac_m2 * EARTH_RATE_RAD_S / LIGHT_SPEED_M_S
        misfits_m = states["code_m"] - modelled_m - clocks @ clocks_m
        directions = sights_m / np.maximum(ranges_m, 1.0)[:, None]
        design = np.column_stack([-directions, (directions * velocities_m_s).sum(1), clocks])
        if not np.abs(misfits_m).max() < 1e10:
            return 0
        inverse = np.linalg.pinv(design)
        unknowns += inverse @ misfits_m
    shift_s, sigma_s = unknowns[_SHIFT], _RANGE_ERROR_M * np.linalg.norm(inverse[_SHIFT])
    fits = math.sqrt(np.mean(misfits_m**2)) < _RANGE_ERROR_M
    is_whole = max(abs(shift_s - round(shift_s)), sigma_s) < _SHIFT_TOLERANCE_S
    return round(shift_s) if fits and is_whole and abs(shift_s) <= _LARGEST_SHIFT_S else 0


@kernel
def _glonass_misfits(tables: Ref[EpochTables]) -> bool:
    """Whether the GLONASS ranges disagree grossly, or no position could be found with them."""
    epoch = tables[0]
    lowest_m, highest_m, count = math.inf, -math.inf, 0
    for sat in range(epoch.satellite_count):
        tracked = epoch.satellites[sat]
        if tracked.satellite // PER_SYSTEM == GLONASS and epoch.orbits[sat].status == USED:
            misfit_m = tracked.code_m - epoch.sights[sat].range_m
            lowest_m, highest_m = min(lowest_m, misfit_m), max(highest_m, misfit_m)
            count += 1
    return count >= _LEAST_GLONASS and not 0.0 <= highest_m - lowest_m < _SUSPECT_SPREAD_M


@kernel
def _list_states(
    ephemerides: Table2D[Ephemeris], tables: Ref[EpochTables], states: Table[_State]
) -> int:
    """By the broadcast, for each healthy satellite. Returns their count."""
    epoch, count = tables[0], 0
    for sat in range(epoch.satellite_count):
        tracked, in_use, state = epoch.satellites[sat], epoch.ephemerides[sat], states[count]
        if epoch.orbits[sat].status != USED or in_use.slot < 0:
            continue
        ephemeris = ephemerides[tracked.satellite, in_use.slot]
        position_m, clock_m = broadcast_state(ephemeris, epoch.time_ns, in_use.travel_time_s)
        later_m, _ = broadcast_state(ephemeris, epoch.time_ns + SECOND_NS, in_use.travel_time_s)
        store(state.position_m, position_m)
        store(state.velocity_m_s, subtract(later_m, position_m))
        state.code_m, state.system = tracked.code_m + clock_m, tracked.satellite // PER_SYSTEM
        count += math.isfinite(state.code_m + norm(position_m) + norm(later_m))
    return count
