"""Satellite positions and clocks from one analysis centre's files, across day borders."""

import math
from typing import NamedTuple

import numpy as np

from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, POSITIONING_SATELLITE_COUNT, SATELLITE_COUNT
from rtproc.gnss.sky import NO_CODE, NO_PRODUCT, USED, first_code_m
from rtproc.gnss.time import DAY_NS, HOUR_NS, MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Row, Vector
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, cross, dot, norm, store, turned, unit

_MARGIN_NS = 4 * HOUR_NS
_TAG_ERROR_NS = 20 * MILLISECOND_NS
_GRAVITY_M3_S2 = 3.986e14
_ROUNDING_M = 4e-4
_CLOCK_WALK_M2_S, _GLONASS_CLOCK_WALK_M2_S = 0.002**2, 0.004**2


class Table(NamedTuple):
    """Files joined end to end. Positions are in the Earth's frame as it was at the first time."""

    times_ns: Array
    files: Array
    columns: Array
    values: Array


class PreciseOrbits:
    def __init__(self) -> None:
        self._series: list[SatelliteSeries] = []
        self._tables: tuple[Table, Table] | None = None
        self._built_ns = 0
        self.agency = self.clock_agency = self.antenna_model = ""

    def __bool__(self) -> bool:
        return any(series.positions_m is not None for series in self._series)

    def add(self, series: SatelliteSeries) -> None:
        self._series.append(series)
        self._built_ns = 0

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
        """Of several centres, that with a clock file, and then with most satellites, is taken."""
        near = [
            each
            for each in self._series
            if each.times_ns[-1] > time_ns - _MARGIN_NS
            and each.times_ns[0] < time_ns + DAY_NS + _MARGIN_NS
        ]
        orbits, clocks = (
            [each for each in near if (each.positions_m is None) == wanted]
            for wanted in (False, True)
        )
        if not orbits:
            return None
        with_clocks = {each.agency for each in clocks}
        best = max(
            orbits,
            key=lambda each: (
                each.times_ns[0] <= time_ns + HOUR_NS < each.times_ns[-1],
                each.agency in with_clocks,
                len(each.satellites),
                each.agency,
            ),
        )
        orbits = [each for each in orbits if each.agency == best.agency]
        self.agency, self.antenna_model = best.agency, best.antenna_model
        self.clock_agency = (
            best.agency if best.agency in with_clocks or not clocks else clocks[0].agency
        )
        clocks = [each for each in clocks if each.agency == self.clock_agency]
        spans = [(each.times_ns[0], each.times_ns[-1]) for each in clocks]
        clocks += [
            each
            for each in orbits
            if not any(start < each.times_ns[len(each.times_ns) // 2] < end for start, end in spans)
        ]
        positions = _join(orbits, positions=True)
        plane_m = positions.values[..., 0] + 1j * positions.values[..., 1]
        plane_m *= np.exp(1e-9j * EARTH_RATE_RAD_S * (positions.times_ns - positions.times_ns[0]))[
            :, None
        ]
        positions.values[..., 0], positions.values[..., 1] = plane_m.real, plane_m.imag
        return positions, _join(clocks, positions=False)


def _join(files: list[SatelliteSeries], positions: bool) -> Table:
    """Where files overlap, the one that starts later takes over."""
    files = sorted(files, key=lambda each: (each.times_ns[0], len(each.times_ns)))
    satellites = np.unique(np.concatenate([each.satellites for each in files]))
    columns = np.full(SATELLITE_COUNT, -1, np.int64)
    columns[satellites] = np.arange(len(satellites))
    times, numbers, blocks = [], [], []
    for each, following in zip(files, [*files[1:], None], strict=True):
        count = (
            int(np.searchsorted(each.times_ns, following.times_ns[0]))
            if following
            else len(each.times_ns)
        )
        values = (
            each.positions_m
            if positions and each.positions_m is not None
            else each.clocks_m[..., None]
        )
        blocks.append(np.full((count, len(satellites), values.shape[2]), np.nan))
        blocks[-1][:, columns[each.satellites]] = values[:count]
        times.append(each.times_ns[:count])
        numbers.append(np.full(count, each.times_ns[0]))
    return Table(np.concatenate(times), np.concatenate(numbers), columns, np.concatenate(blocks))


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
    _orbit_files: Array,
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
        travel_s += clock_m / LIGHT_SPEED_M_S
        fall = -0.5 * _GRAVITY_M3_S2 * travel_s**2 / norm(position_m) ** 3
        sent_m = add_scaled(add_scaled(position_m, -travel_s, velocity_m_s), fall, position_m)
        turn_rad = -EARTH_RATE_RAD_S * (elapsed_s - travel_s)
        _note(
            view,
            turned(sent_m, turn_rad),
            clock_m - 2.0 * dot(position_m, velocity_m_s) / LIGHT_SPEED_M_S,
            unknown_s,
            orbit_error_m,
        )
        store(view.orbit_normal, turned(unit(cross(position_m, velocity_m_s)), turn_rad))
        view.product_file, view.product_interval_s = clock_files[node], interval_s
        located += systems >> (view.satellite // PER_SYSTEM) & 1
    return located


@kernel
def _note(
    view: Row, position_m: Vector, clock_m: float, unknown_s: float, orbit_error_m: float
) -> None:
    store(view.product_position_m, position_m)
    walk_m2_s = (
        _GLONASS_CLOCK_WALK_M2_S if view.satellite // PER_SYSTEM == GLONASS else _CLOCK_WALK_M2_S
    )
    view.product_clock_m, view.product_status = clock_m, USED
    view.product_variance_m2 = walk_m2_s * unknown_s + orbit_error_m**2
