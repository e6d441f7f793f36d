"""Vertical delay at a pierce point from the SBAS grid (DO-229, A.4.4.10)."""

import math

from rtproc.corrections.sbas.messages import GRID_MASK_TIMEOUT_S
from rtproc.corrections.sbas.state import GridPoint, Service, grid_point, is_fresh
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table2D

DELAY_TIMEOUT_S = 600.0
GIVE_VARIANCES_M2 = constant(
    [0.0084, 0.0333, 0.0749, 0.1331, 0.2079, 0.2994, 0.4075, 0.5322, 0.6735, 0.8315, 1.1974,
     1.8709, 3.3260, 20.787, 187.0826]
)  # fmt: skip
DO_NOT_USE_M = 63.875
_MISSING = (math.nan, math.nan)


@kernel
def vertical_delay(
    grid: Table2D[GridPoint],
    service: Service,
    time_ns: int,
    latitude_deg: float,
    longitude_deg: float,
) -> tuple[float, float]:
    """The delay and its bounding variance, or NaN where the grid does not reach."""
    if abs(latitude_deg) > 85.0:
        return _over_pole(grid, service, time_ns, latitude_deg, longitude_deg)
    if abs(latitude_deg) > 75.0:
        return _near_pole(grid, service, time_ns, latitude_deg, longitude_deg)
    width = 5 if abs(latitude_deg) <= 60.0 else 10
    south, west = 5 * math.floor(latitude_deg / 5), width * math.floor(longitude_deg / width)
    for corners in (4, 3):
        cell = (south, west, 5, width)
        if _is_defined(grid, time_ns, cell, latitude_deg, longitude_deg, corners):
            return _in_cell(grid, service, time_ns, cell, latitude_deg, longitude_deg)
    # Four ten-degree cells hold the point. The one centred nearest to it is tried first.
    south, west = 5 * math.floor(latitude_deg / 5 - 0.5), 5 * math.floor(longitude_deg / 5 - 0.5)
    other_south = south + (5 if latitude_deg >= south + 5 else -5)
    other_west = west + (5 if longitude_deg >= west + 5 else -5)
    for corners in (4, 3):
        for choice in range(4):
            cell = (
                other_south if choice & 2 else south,
                other_west if choice & 1 else west,
                10,
                10,
            )
            if _is_defined(grid, time_ns, cell, latitude_deg, longitude_deg, corners):
                return _in_cell(grid, service, time_ns, cell, latitude_deg, longitude_deg)
    return _MISSING


@kernel
def _in_mask(point: GridPoint, time_ns: int) -> bool:
    return point.bands != 0 and is_fresh(point.mask_ns, time_ns, GRID_MASK_TIMEOUT_S)


@kernel
def _corner(grid: Table2D[GridPoint], cell: tuple[int, int, int, int], corner: int) -> GridPoint:
    """Bit 0 of a corner's number is east, and bit 1 north."""
    south, west, height, width = cell
    return grid_point(grid, south + height * (corner >> 1), west + width * (corner & 1))


@kernel
def _weight(
    cell: tuple[int, int, int, int],
    latitude_deg: float,
    longitude_deg: float,
    corner: int,
    absent: int,
) -> float:
    """Bilinear, or barycentric if a corner is absent; then negative outside the triangle."""
    north, east = (latitude_deg - cell[0]) / cell[2], (longitude_deg - cell[1]) / cell[3]
    facing = corner if absent < 0 else absent
    along, across = east if facing & 1 else 1.0 - east, north if facing & 2 else 1.0 - north
    if absent < 0:
        return along * across
    return (0.0, across, along, 1.0 - along - across)[corner ^ absent]


@kernel
def _is_defined(
    grid: Table2D[GridPoint],
    time_ns: int,
    cell: tuple[int, int, int, int],
    latitude_deg: float,
    longitude_deg: float,
    corners: int,
) -> bool:
    """Whether the mask has this many corners of the cell, and they surround the point."""
    count, absent = 0, -1
    for corner in range(4):
        if _in_mask(_corner(grid, cell, corner), time_ns):
            count += 1
        else:
            absent = corner
    if count != corners:
        return False
    return count == 4 or _weight(cell, latitude_deg, longitude_deg, absent ^ 3, absent) >= 0.0


@kernel
def _point_delay(point: GridPoint, service: Service, time_ns: int) -> tuple[float, float]:
    usable = _in_mask(point, time_ns) and is_fresh(point.delay_ns, time_ns, DELAY_TIMEOUT_S)
    if (
        not usable
        or point.error_indicator >= len(GIVE_VARIANCES_M2)
        or point.delay_m == DO_NOT_USE_M
    ):
        return _MISSING
    age_s = max((time_ns - point.delay_ns) * 1e-9, 0.0)
    ageing_m = service.grid_ramp_m_s * age_s
    ageing_m += service.grid_step_m * math.floor(age_s / max(service.grid_interval_s, 1.0))
    variance_m2 = GIVE_VARIANCES_M2[point.error_indicator]
    if service.grid_errors_independent:
        return point.delay_m, variance_m2 + ageing_m**2
    return point.delay_m, (math.sqrt(variance_m2) + ageing_m) ** 2


@kernel
def _in_cell(
    grid: Table2D[GridPoint],
    service: Service,
    time_ns: int,
    cell: tuple[int, int, int, int],
    latitude_deg: float,
    longitude_deg: float,
) -> tuple[float, float]:
    absent = -1
    for corner in range(4):
        point = _corner(grid, cell, corner)
        if math.isnan(_point_delay(point, service, time_ns)[0]):
            if absent >= 0 or (point.delay_m == DO_NOT_USE_M and _in_mask(point, time_ns)):
                return _MISSING
            absent = corner
    delay_m = variance_m2 = 0.0
    for corner in range(4):
        if corner != absent:
            weight = _weight(cell, latitude_deg, longitude_deg, corner, absent)
            if weight < 0.0:
                return _MISSING
            corner_m, corner_m2 = _point_delay(_corner(grid, cell, corner), service, time_ns)
            delay_m += weight * corner_m
            variance_m2 += weight * corner_m2
    return delay_m, variance_m2


@kernel
def _along_ring(
    grid: Table2D[GridPoint],
    service: Service,
    time_ns: int,
    ring_deg: int,
    west: int,
    width: int,
    longitude_deg: float,
) -> tuple[float, float]:
    share = (longitude_deg - west) / width
    west_m, west_m2 = _point_delay(grid_point(grid, ring_deg, west), service, time_ns)
    east_m, east_m2 = _point_delay(grid_point(grid, ring_deg, west + width), service, time_ns)
    return west_m + share * (east_m - west_m), west_m2 + share * (east_m2 - west_m2)


@kernel
def _near_pole(
    grid: Table2D[GridPoint],
    service: Service,
    time_ns: int,
    latitude_deg: float,
    longitude_deg: float,
) -> tuple[float, float]:
    """Between the ring at 75 degrees and the sparser one at 85."""
    sign, start = (1, 0) if latitude_deg > 0.0 else (-1, 40)
    width = 30
    west = start + width * math.floor((longitude_deg - start) / width)
    ends = grid_point(grid, 85 * sign, west), grid_point(grid, 85 * sign, west + width)
    if not (_in_mask(ends[0], time_ns) and _in_mask(ends[1], time_ns)):
        width = 90
        west = start + width * math.floor((longitude_deg - start) / width)
    high_m, high_m2 = _along_ring(grid, service, time_ns, 85 * sign, west, width, longitude_deg)
    west = 10 * math.floor(longitude_deg / 10)
    low_m, low_m2 = _along_ring(grid, service, time_ns, 75 * sign, west, 10, longitude_deg)
    share = (abs(latitude_deg) - 75.0) / 10.0
    return low_m + share * (high_m - low_m), low_m2 + share * (high_m2 - low_m2)


@kernel
def _over_pole(
    grid: Table2D[GridPoint],
    service: Service,
    time_ns: int,
    latitude_deg: float,
    longitude_deg: float,
) -> tuple[float, float]:
    """Among the four points at 85 degrees."""
    sign, start = (1, 0) if latitude_deg > 0.0 else (-1, 40)
    west = start + 90 * math.floor((longitude_deg - start) / 90)
    beyond = (abs(latitude_deg) - 85.0) / 10.0
    east = (longitude_deg - west) / 90.0 * (1.0 - 2.0 * beyond) + beyond
    weights = ((1 - east) * (1 - beyond), east * (1 - beyond), east * beyond, (1 - east) * beyond)
    delay_m = variance_m2 = 0.0
    for quarter in range(4):
        point = grid_point(grid, 85 * sign, west + 90 * quarter)
        point_m, point_m2 = _point_delay(point, service, time_ns)
        delay_m += weights[quarter] * point_m
        variance_m2 += weights[quarter] * point_m2
    return delay_m, variance_m2
