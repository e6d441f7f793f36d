"""The provider of precise orbits and clocks: one analysis centre's files, across day borders.

Positions are interpolated by Lagrange polynomials in an inertial frame, and clocks linearly within
one file. The clock gets the relativistic term, -2 r.v / c, which the files leave out.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from rtproc.corrections.clock_noise import ClockWalks, clock_walks
from rtproc.corrections.provider import clear_state
from rtproc.corrections.time_scale import scale_step_m
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables, SatelliteState
from rtproc.gnss.modes import PRECISE_MODE
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM
from rtproc.gnss.status import NO_CODE, NO_PRODUCT, UNHEALTHY, USED
from rtproc.gnss.time import DAY_NS, HOUR_NS, MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table
from rtproc.numerics.shared import Shared, digest
from rtproc.numerics.vectors import add_scaled, cross, dot, norm, store, turned, unit
from rtproc.orbits.joining import (
    CLOCK,
    CLOCK_VARIANCE,
    ORBIT_ERROR,
    ORBIT_VARIANCE,
    Joined,
    Numbered,
    X,
    Y,
    Z,
    join,
    prediction_hours,
)

_MARGIN_NS = 4 * HOUR_NS
"""The interpolation reaches this far into the neighbouring days' files."""
_TAG_ERROR_NS = 20 * MILLISECOND_NS
_GRAVITY_M3_S2 = 3.986e14
_ROUNDING_M = 4e-4
"""Of an SP3 file's millimetres, which extrapolation amplifies."""
_LONGEST_CLOCK_STEP_S = 1800.0
_KEPT_OF_A_KIND = 6
_WORST_ACCURACY_M = 2.0
"""Where there is no broadcast orbit to compare with."""
_FINGERPRINTS = 2**31


@dataclass(frozen=True)
class _Tables:
    orbits: Joined
    clocks: Joined
    walks: ClockWalks


_TABLES: Shared[_Tables] = Shared()
"""Stations that have chosen the same files use one pair of tables."""


class PreciseFiles:
    mode = PRECISE_MODE

    def __init__(self) -> None:
        self._files: list[Numbered] = []
        self._passing: tuple[list[Numbered], list[Numbered]] = ([], [])
        self._added, self._has_positions = 0, False
        self._tables: _Tables | None = None
        self._built_ns = 0
        self.agency = self.clock_agency = self.antenna_model = ""
        self._with_phase_biases: set[str] = set()
        self._by_fingerprint: dict[int, SatelliteSeries] = {}

    def __bool__(self) -> bool:
        return self._has_positions

    def covers(self, time_ns: int) -> bool:
        return any(
            each.series.times_ns[0] <= time_ns <= each.series.times_ns[-1]
            for each in self._files
            if each.series.positions_m is not None
        )

    def add(self, series: SatelliteSeries, passing: bool = False) -> None:
        """Of the `passing` files, which keep coming in a live run, only the latest stay."""
        self._added, self._built_ns = self._added + 1, 0
        self._has_positions |= series.positions_m is not None
        self._files.append(Numbered(self._added, series))
        if passing:
            kind = self._passing[series.positions_m is None]
            kind.append(self._files[-1])
            kind.sort(key=lambda each: each.series.times_ns[0])
            if len(kind) > _KEPT_OF_A_KIND:
                oldest = kind.pop(0).number
                self._files = [each for each in self._files if each.number != oldest]

    def note_phase_biases(self, agency: str) -> None:
        """Such a centre is preferred, since its clocks let ambiguities be fixed."""
        self._with_phase_biases.add(agency)
        self._built_ns = 0

    def files_of(self, segment: int) -> tuple[SatelliteSeries, SatelliteSeries]:
        """Those of the orbit and of the clock, for the `segment` of a state."""
        clock, orbit = divmod(segment, _FINGERPRINTS)
        return self._by_fingerprint[orbit], self._by_fingerprint[clock]

    def scale_step_m(self, before_ns: int, time_ns: int) -> float | None:
        """By how much the clocks' time scale steps between two epochs; None within one file."""
        if self._tables is None:
            return None
        clocks = self._tables.clocks
        before, node = (_count_before(clocks.times_ns, each) - 1 for each in (before_ns, time_ns))
        if before < 0 or clocks.files[before] == clocks.files[node]:
            return None
        first = before + int(np.argmax(clocks.files[before : node + 1] == clocks.files[node]))
        return scale_step_m(clocks, first)

    def locate(self, tables: Ref[EpochTables], states: Table[SatelliteState]) -> None:
        time_ns = tables["time_ns"].item()
        if not 0 <= time_ns - self._built_ns < DAY_NS:
            self._built_ns, self._tables = time_ns, self._build(time_ns)
        if own := self._tables:
            _locate(own.orbits, own.clocks, own.walks, tables, states)
        else:
            _clear(tables, states)

    def _build(self, time_ns: int) -> _Tables | None:
        """Of several centres the freshest is taken, then that with clocks, then that with phase
        biases, and then the fullest.
        """
        near = [
            each
            for each in self._files
            if each.series.times_ns[-1] > time_ns - _MARGIN_NS
            and each.series.times_ns[0] < time_ns + DAY_NS + _MARGIN_NS
        ]
        orbits, clocks = (
            [each for each in near if (each.series.positions_m is None) == wanted]
            for wanted in (False, True)
        )
        if not orbits:
            return None
        with_clocks = {each.series.agency for each in clocks}
        best = max(
            (each.series for each in orbits),
            key=lambda each: (
                each.times_ns[0] <= time_ns + HOUR_NS < each.times_ns[-1],
                -prediction_hours(each, time_ns),
                each.agency in with_clocks,
                each.agency in self._with_phase_biases,
                len(each.satellites),
                each.agency,
            ),
        )
        orbits = [each for each in orbits if each.series.agency == best.agency]
        self.agency, self.antenna_model = best.agency, best.antenna_model
        is_own = best.agency in with_clocks or not clocks or prediction_hours(best, time_ns)
        self.clock_agency = best.agency if is_own else clocks[0].series.agency
        clocks = [each for each in clocks if each.series.agency == self.clock_agency]
        self._by_fingerprint = {_fingerprint(each.series): each.series for each in clocks + orbits}
        key = digest([each.series for each in clocks + orbits])
        return _TABLES.get(key, lambda: _joined_tables(orbits, clocks))


def _joined_tables(orbits: list[Numbered], clocks: list[Numbered]) -> _Tables:
    """They depend on the files' contents and order alone, and not on their numbers."""
    positions = join(orbits, positions=True)
    turns = np.exp(1e-9j * EARTH_RATE_RAD_S * (positions.times_ns - positions.times_ns[0]))
    plane_m = positions.values[..., X] + 1j * positions.values[..., Y]
    plane_m *= turns[:, None]
    positions.values[..., X], positions.values[..., Y] = plane_m.real, plane_m.imag
    joined = _fingerprinted(join(clocks + orbits, positions=False), clocks + orbits)
    return _Tables(_fingerprinted(positions, orbits), joined, clock_walks(joined))


def _fingerprinted(joined: Joined, files: list[Numbered]) -> Joined:
    fingerprints = np.zeros_like(joined.files)
    for number, series in files:
        fingerprints[joined.files == number] = _fingerprint(series)
    return joined._replace(files=fingerprints)


def _fingerprint(series: SatelliteSeries) -> int:
    """Know each file by its contents, so that it is still the same one after a restart."""
    checksum = zlib.crc32(series.times_ns.tobytes() + series.clocks_m.tobytes())
    if series.positions_m is not None:
        checksum = zlib.crc32(series.positions_m.tobytes(), checksum)
    return 1 + checksum % (_FINGERPRINTS - 1)


@kernel
def _count_before(times_ns: Array, time_ns: int) -> int:
    return int(np.searchsorted(times_ns, time_ns + _TAG_ERROR_NS))


@kernel
def _orbit_nodes(times_ns: Array, time_ns: int) -> tuple[int, int, float]:
    """The first node, their count (zero if there are too few), and the error of extrapolating."""
    after = _count_before(times_ns, time_ns)
    if len(times_ns) < 2 or after == 0:
        return 0, 0, 0.0
    low = high = after - 1
    step_ns = times_ns[1] - times_ns[0] if low == 0 else times_ns[low] - times_ns[low - 1]
    if low + 1 < len(times_ns):
        step_ns = min(step_ns, times_ns[low + 1] - times_ns[low])
    count = 8 if step_ns <= 5 * MINUTE_NS else 10
    for turn in range(2 * count):  # Grow both ways, but not over a gap.
        if high - low + 1 < count:
            if (
                turn % 2 == 0
                and high + 1 < len(times_ns)
                and times_ns[high + 1] - times_ns[high] <= 3 * step_ns
            ):
                high += 1
            elif turn % 2 and low > 0 and times_ns[low] - times_ns[low - 1] <= 3 * step_ns:
                low -= 1
    beyond = max(time_ns - times_ns[high], 0) / step_ns
    if high - low + 1 < count or beyond > 1.0:
        return 0, 0, 0.0
    return low, count, 2.0**count * _ROUNDING_M * beyond**2


@kernel
def _clock(clocks: Joined, column: int, node: int, since_s: float) -> tuple[float, float, float]:
    """Linear from a node, within one file; its drift; and the span of unknown random walk."""
    times_ns, files, values = clocks.times_ns, clocks.files, clocks.values
    onward = (
        node + 1 < len(times_ns)
        and files[node + 1] == files[node]
        and not math.isnan(values[node + 1, column, CLOCK])
    )
    other = node + 1 if onward else node - 1
    if other < 0 or files[other] != files[node]:
        return math.nan, math.nan, 0.0
    step_s = (times_ns[other] - times_ns[node]) * 1e-9
    if since_s > abs(step_s) or abs(step_s) > _LONGEST_CLOCK_STEP_S:
        return math.nan, math.nan, 0.0
    change_m = values[other, column, CLOCK] - values[node, column, CLOCK]
    clock_m = values[node, column, CLOCK] + change_m * since_s / step_s
    return clock_m, change_m / step_s, abs(since_s * (1.0 - since_s / step_s))


@kernel
def _weighted(values: Array, column: int, first: int, weights: Array) -> Vector:
    total = (0.0, 0.0, 0.0)
    for node in range(len(weights)):
        sample = values[first + node, column]
        total = add_scaled(total, weights[node], (sample[X], sample[Y], sample[Z]))
    return total


@kernel
def _clear(tables: Ref[EpochTables], states: Table[SatelliteState]) -> None:
    for sat in range(tables[0].satellite_count):
        clear_state(states[sat], NO_PRODUCT)


@kernel
def _locate(
    orbits: Joined,
    clocks: Joined,
    walks: ClockWalks,
    tables: Ref[EpochTables],
    states: Table[SatelliteState],
) -> None:
    _clear(tables, states)
    epoch, time_ns = tables[0], tables[0].time_ns
    first, count, extrapolation_error_m = _orbit_nodes(orbits.times_ns, time_ns)
    orbit_node = _count_before(orbits.times_ns, time_ns) - 1
    clock_node = _count_before(clocks.times_ns, time_ns) - 1
    if count == 0 or clock_node < 0:
        return
    weights, rate_weights = lagrange_weights(
        (orbits.times_ns[first : first + count] - time_ns) * 1e-9
    )
    frame_age_s = (time_ns - orbits.times_ns[0]) * 1e-9
    clock_age_s = (time_ns - clocks.times_ns[clock_node]) * 1e-9
    later = min(clock_node + 1, len(clocks.times_ns) - 1)
    clock_interval_s = (clocks.times_ns[later] - clocks.times_ns[max(later - 1, 0)]) * 1e-9

    for sat in range(epoch.satellite_count):
        satellite, state = epoch.satellites[sat].satellite, states[sat]
        orbit_column, clock_column = orbits.columns[satellite], clocks.columns[satellite]
        if not HAS_ORBITS[satellite // PER_SYSTEM] or min(orbit_column, clock_column) < 0:
            continue
        travel_s = epoch.satellites[sat].code_m / LIGHT_SPEED_M_S
        clock_m, drift_m_s, unknown_s = _clock(
            clocks, clock_column, clock_node, clock_age_s - travel_s
        )
        position_m = _weighted(orbits.values, orbit_column, first, weights)
        velocity_m_s = _weighted(orbits.values, orbit_column, first, rate_weights)
        if math.isnan(clock_m + position_m[0] + travel_s):
            state.status = NO_CODE if math.isnan(travel_s) else NO_PRODUCT
            continue
        orbit_sample = orbits.values[orbit_node, orbit_column]
        prediction_m2 = clocks.values[clock_node, clock_column, CLOCK_VARIANCE]
        state.status = _trust(epoch.broadcast[sat], orbit_sample[ORBIT_ERROR], prediction_m2 > 0.0)
        if state.status != USED:
            continue
        _at_transmission(
            position_m, velocity_m_s, travel_s + clock_m / LIGHT_SPEED_M_S, frame_age_s, state
        )
        state.clock_m = clock_m - 2.0 * dot(position_m, velocity_m_s) / LIGHT_SPEED_M_S
        state.clock_drift_m_s = drift_m_s + _relativity_rate_m_s(position_m, velocity_m_s)
        stated_m2 = extrapolation_error_m**2 + orbit_sample[ORBIT_VARIANCE] + prediction_m2
        walk_m2_s = walks.walks_m2_s[walks.parts[clock_node], clock_column]
        state.variance_m2 = walk_m2_s * unknown_s + stated_m2
        state.segment = clocks.files[clock_node] * _FINGERPRINTS + orbits.files[orbit_node]
        state.clock_interval_s, state.is_centre_of_mass = clock_interval_s, True


@kernel
def _relativity_rate_m_s(position_m: Vector, velocity_m_s: Vector) -> float:
    """The derivative of -2 r.v / c in an inertial frame, under a central force."""
    excess_m2_s2 = dot(velocity_m_s, velocity_m_s) - _GRAVITY_M3_S2 / norm(position_m)
    return -2.0 * excess_m2_s2 / LIGHT_SPEED_M_S


@kernel
def _trust(broadcast: SatelliteState, error_m: float, is_predicted: bool) -> int:
    """A prediction cannot know of the manoeuvre or the fault that the broadcast announces."""
    if is_predicted and broadcast.status == UNHEALTHY:
        return UNHEALTHY
    limit_m2 = broadcast.variance_m2 if broadcast.status == USED else _WORST_ACCURACY_M**2
    return NO_PRODUCT if error_m**2 > limit_m2 else USED


@kernel
def _at_transmission(
    position_m: Vector,
    velocity_m_s: Vector,
    travel_s: float,
    frame_age_s: float,
    state: SatelliteState,
) -> None:
    """Step back along the orbit from the time tag, and turn into the Earth's frame."""
    pull_s2 = _GRAVITY_M3_S2 / norm(position_m) ** 3
    sent_m = add_scaled(position_m, -travel_s, velocity_m_s)
    sent_m = add_scaled(sent_m, -0.5 * pull_s2 * travel_s**2, position_m)
    sent_m_s = add_scaled(velocity_m_s, pull_s2 * travel_s, position_m)
    sent_m_s = add_scaled(sent_m_s, -1.0, cross((0.0, 0.0, EARTH_RATE_RAD_S), sent_m))
    turn_rad = -EARTH_RATE_RAD_S * (frame_age_s - travel_s)
    store(state.position_m, turned(sent_m, turn_rad))
    store(state.velocity_m_s, turned(sent_m_s, turn_rad))
    store(state.orbit_normal, turned(unit(cross(position_m, velocity_m_s)), turn_rad))
