"""Satellite positions and clocks from one analysis centre's files, across day borders."""

import math

import numpy as np

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, POSITIONING_SATELLITE_COUNT
from rtproc.gnss.sky import NO_CODE, NO_PRODUCT, UNHEALTHY, USED, first_code_m
from rtproc.gnss.time import DAY_NS, HOUR_NS, MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Row, Vector
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, cross, dot, norm, store, turned, unit
from rtproc.orbits.joining import (
    CLOCK_WALK_M2_S,
    GLONASS_CLOCK_WALK_M2_S,
    Numbered,
    Table,
    join,
    prediction_hours,
)

_MARGIN_NS = 4 * HOUR_NS
_TAG_ERROR_NS = 20 * MILLISECOND_NS
_GRAVITY_M3_S2 = 3.986e14
_ROUNDING_M = 4e-4
_KEPT_OF_A_KIND = 6
_WORST_ACCURACY_M = 2.0
"""Where there is no broadcast orbit to compare with."""
_ORBIT_NUMBERS = 2**31


class PreciseOrbits:
    def __init__(self) -> None:
        self._files: list[Numbered] = []
        self._passing: tuple[list[Numbered], list[Numbered]] = ([], [])
        self._added, self._has_positions = 0, False
        self._tables: tuple[Table, Table] | None = None
        self._built_ns = 0
        self.agency = self.clock_agency = self.antenna_model = ""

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

    def locate(self, time_ns: int, systems: int, rows: Array, sky: Array) -> int:
        """Fill in the product's states. Returns how many of the given systems have one."""
        if not 0 <= time_ns - self._built_ns < DAY_NS:
            self._built_ns, self._tables = time_ns, self._build(time_ns)
        return (
            _locate(*self._tables[0], *self._tables[1], time_ns, systems, rows, sky)
            if self._tables
            else 0
        )

    def _build(self, time_ns: int) -> tuple[Table, Table] | None:
        """Of several centres the freshest is taken, then that with clocks, then the fullest."""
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
                len(each.satellites),
                each.agency,
            ),
        )
        orbits = [each for each in orbits if each.series.agency == best.agency]
        self.agency, self.antenna_model = best.agency, best.antenna_model
        is_own = best.agency in with_clocks or not clocks or prediction_hours(best, time_ns)
        self.clock_agency = best.agency if is_own else clocks[0].series.agency
        clocks = [each for each in clocks if each.series.agency == self.clock_agency]
        positions = join(orbits, positions=True)
        plane_m = positions.values[..., 0] + 1j * positions.values[..., 1]
        plane_m *= np.exp(1e-9j * EARTH_RATE_RAD_S * (positions.times_ns - positions.times_ns[0]))[
            :, None
        ]
        positions.values[..., 0], positions.values[..., 1] = plane_m.real, plane_m.imag
        return positions, join(clocks + orbits, positions=False)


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
def _clock(
    times_ns: Array, files: Array, clocks_m: Array, column: int, node: int, since_s: float
) -> tuple[float, float]:
    """Linear from a node, within one file; and the span of random walk that is unknown."""
    onward = (
        node + 1 < len(times_ns)
        and files[node + 1] == files[node]
        and not math.isnan(clocks_m[node + 1, column, 0])
    )
    other = node + 1 if onward else node - 1
    if other < 0 or files[other] != files[node]:
        return math.nan, 0.0
    step_s = (times_ns[other] - times_ns[node]) * 1e-9
    if since_s > abs(step_s) or abs(step_s) > 1800.0:
        return math.nan, 0.0
    clock_m = (
        clocks_m[node, column, 0]
        + (clocks_m[other, column, 0] - clocks_m[node, column, 0]) * since_s / step_s
    )
    return clock_m, abs(since_s * (1.0 - since_s / step_s))


@kernel
def _weighted(positions_m: Array, column: int, first: int, weights: Array) -> Vector:
    total = (0.0, 0.0, 0.0)
    for node in range(len(weights)):
        row = first + node
        total = add_scaled(
            total,
            weights[node],
            (positions_m[row, column, 0], positions_m[row, column, 1], positions_m[row, column, 2]),
        )
    return total


@kernel
def _locate(
    orbit_times_ns: Array,
    orbit_files: Array,
    orbit_columns: Array,
    positions_m: Array,
    clock_times_ns: Array,
    clock_files: Array,
    clock_columns: Array,
    clocks_m: Array,
    time_ns: int,
    systems: int,
    rows: Array,
    sky: Array,
) -> int:
    first, count, orbit_error_m = _orbit_nodes(orbit_times_ns, time_ns)
    node = _count_before(clock_times_ns, time_ns) - 1
    if count == 0 or node < 0:
        return 0
    weights, rate_weights = lagrange_weights(
        (orbit_times_ns[first : first + count] - time_ns) * 1e-9
    )
    elapsed_s, since_s = (
        (time_ns - orbit_times_ns[0]) * 1e-9,
        (time_ns - clock_times_ns[node]) * 1e-9,
    )
    orbit_node = _count_before(orbit_times_ns, time_ns) - 1
    later = min(node + 1, len(clock_times_ns) - 1)
    located, interval_s = 0, (clock_times_ns[later] - clock_times_ns[max(later - 1, 0)]) * 1e-9
    for view in sky:
        orbit_column, clock_column = orbit_columns[view.satellite], clock_columns[view.satellite]
        if view.satellite >= POSITIONING_SATELLITE_COUNT or min(orbit_column, clock_column) < 0:
            continue
        travel_s = first_code_m(view, rows) / LIGHT_SPEED_M_S
        clock_m, unknown_s = _clock(
            clock_times_ns, clock_files, clocks_m, clock_column, node, since_s - travel_s
        )
        position_m, velocity_m_s = (
            _weighted(positions_m, orbit_column, first, weights),
            _weighted(positions_m, orbit_column, first, rate_weights),
        )
        if math.isnan(clock_m + position_m[0] + travel_s):
            view.product_status = NO_CODE if math.isnan(travel_s) else NO_PRODUCT
            continue
        prediction_m2 = clocks_m[node, clock_column, 1]
        if not _is_trusted(view, positions_m[orbit_node, orbit_column, 4], prediction_m2 > 0.0):
            continue
        travel_s += clock_m / LIGHT_SPEED_M_S
        fall = -0.5 * _GRAVITY_M3_S2 * travel_s**2 / norm(position_m) ** 3
        sent_m = add_scaled(add_scaled(position_m, -travel_s, velocity_m_s), fall, position_m)
        turn_rad = -EARTH_RATE_RAD_S * (elapsed_s - travel_s)
        _note(
            view,
            turned(sent_m, turn_rad),
            clock_m - 2.0 * dot(position_m, velocity_m_s) / LIGHT_SPEED_M_S,
            unknown_s,
            orbit_error_m**2 + positions_m[orbit_node, orbit_column, 3] + prediction_m2,
        )
        store(view.orbit_normal, turned(unit(cross(position_m, velocity_m_s)), turn_rad))
        view.product_file = clock_files[node] * _ORBIT_NUMBERS + orbit_files[orbit_node]
        view.product_interval_s = interval_s
        located += systems >> (view.satellite // PER_SYSTEM) & 1
    return located


@kernel
def _is_trusted(view: Row, accuracy_m: float, is_predicted: bool) -> bool:
    """A prediction cannot know of the manoeuvre or the fault that the broadcast announces."""
    if is_predicted and view.orbit_status == UNHEALTHY:
        view.product_status = UNHEALTHY
        return False
    limit_m2 = view.orbit_variance_m2 if view.orbit_status == USED else _WORST_ACCURACY_M**2
    return not accuracy_m**2 > limit_m2


@kernel
def _note(
    view: Row, position_m: Vector, clock_m: float, unknown_s: float, variance_m2: float
) -> None:
    store(view.product_position_m, position_m)
    walk_m2_s = (
        GLONASS_CLOCK_WALK_M2_S if view.satellite // PER_SYSTEM == GLONASS else CLOCK_WALK_M2_S
    )
    view.product_clock_m, view.product_status = clock_m, USED
    view.product_variance_m2 = walk_m2_s * unknown_s + variance_m2
