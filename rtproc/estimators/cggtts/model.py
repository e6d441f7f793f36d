"""The standard's model of a range: one broadcast ephemeris for a track, and NATO's troposphere."""

import math
from typing import Annotated, NamedTuple

from rtproc.atmosphere.ionosphere import klobuchar_delay_m, solar_activity
from rtproc.corrections.broadcast import choose_slot
from rtproc.corrections.group_delays import StatedDelay, fill_group_delays
from rtproc.corrections.store import Corrections
from rtproc.estimators.cggtts.samples import Grid
from rtproc.formats.cggtts.schedule import TRACK_NS
from rtproc.gnss.beidou import is_of_beidou_2
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.satellites import BEIDOU, GLONASS, PER_SYSTEM
from rtproc.gnss.signals import BAND_COUNT, SIGNALS_PER_SYSTEM
from rtproc.gnss.status import NO_EPHEMERIS, UNHEALTHY, USED
from rtproc.gnss.time import BEIDOU_LAG_NS, DAY_NS, HOUR_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table, Table2D, new_ref, new_table
from rtproc.numerics.vectors import dot, norm, store, subtract
from rtproc.orbits import broadcast
from rtproc.orbits.glonass import Node

_SURFACE_REFRACTIVITY = 324.8
_LARGEST_ACCURACY_M = 10.0
"""A satellite that states a worse one has a stale upload or a doubtful clock."""
_TYPICAL_CODE_M = 2.3e7


class Sight(Row):
    range_m: float  # With the Sagnac effect, less the relativistic term of the satellite's clock.
    clock_m: float  # The satellite's, by its polynomial.
    troposphere_m: float
    klobuchar_m: float  # At GPS L1.
    elevation_rad: float
    azimuth_rad: float
    direction: Annotated[Floats, 3]


class Satellite(Row):
    status: int
    ioe: int
    group_delay_m: Annotated[Floats, BAND_COUNT]
    middle: Sight  # At the middle of the track.


class Model(NamedTuple):
    satellites: Array
    """Of `Satellite`."""
    sights: Array
    """Of `Sight`, by epoch and satellite."""


class _Site(NamedTuple):
    antenna_m: Vector
    geodetic: Vector
    klobuchar: Array


def model_ranges(grid: Grid, middle_ns: int, antenna_m: Vector, corrections: Corrections) -> Model:
    shape = len(grid.times_ns), len(grid.satellites)
    sights = new_table(Sight, shape[0] * shape[1]).reshape(shape)
    model = Model(new_table(Satellite, shape[1]), sights)
    site = _Site(antenna_m, geodetic(antenna_m), corrections.klobuchar)
    # The standard knows no inter-signal corrections, and all laboratories must model alike.
    no_stated_delays = new_table(StatedDelay, SIGNALS_PER_SYSTEM)
    ephemerides = corrections.broadcast.table
    _model(ephemerides, no_stated_delays, new_ref(Node), grid, middle_ns, site, model)
    if not corrections.has_broadcast_klobuchar:
        sights["klobuchar_m"] *= solar_activity(middle_ns)
    return model


@kernel
def troposphere_m(height_m: float, elevation_rad: float) -> float:
    """STANAG 4294 with the refractivity at sea level, for a height above the ellipsoid."""
    surface, height_km = _SURFACE_REFRACTIVITY, 1e-3 * height_m
    lapse = -7.32 * math.exp(0.005577 * surface)
    if height_km < 1.0:
        zenith_mm = 2162.0 + surface * (1.0 - height_km) + 0.5 * lapse * (1.0 - height_km**2)
    else:
        decay = math.log((surface + lapse) / 105.0)
        share = math.exp(0.125 * (1.0 - height_km) * decay) - math.exp(-decay)
        zenith_mm = 732.0 + 8.0 * (surface + lapse) / decay * share
    elevation_rad = max(elevation_rad, 0.0)
    return (
        1e-3 * zenith_mm / (math.sin(elevation_rad) + 0.00143 / (math.tan(elevation_rad) + 0.0455))
    )


@kernel
def _model(
    ephemerides: Table2D[Ephemeris],
    stated: Table[StatedDelay],
    node: Ref[Node],
    grid: Grid,
    middle_ns: int,
    site: _Site,
    model: Model,
) -> None:
    for sat in range(len(grid.satellites)):
        slots, satellite = ephemerides[grid.satellites[sat]], model.satellites[sat]
        slot = choose_slot(slots, middle_ns)
        satellite.status = _status(slots, slot, middle_ns)
        if slot < 0:
            continue
        ephemeris = slots[slot]
        satellite.ioe = _ioe(ephemeris)
        fill_group_delays(ephemeris, stated, is_of_beidou_2(ephemeris), satellite.group_delay_m)
        _look(ephemeris, node[0], middle_ns, _TYPICAL_CODE_M, site, satellite.middle)
        for epoch in range(len(grid.times_ns)):
            time_ns, code_m = grid.times_ns[epoch], grid.codes_m[0, epoch, sat]
            if not math.isnan(code_m):
                _look(ephemeris, node[0], time_ns, code_m, site, model.sights[epoch, sat])


@kernel
def _status(slots: Table[Ephemeris], slot: int, middle_ns: int) -> int:
    """What the satellite says of itself by the end of the track counts too."""
    end_ns = middle_ns + TRACK_NS // 2
    if slot < 0:
        return NO_EPHEMERIS
    for each in (slot, choose_slot(slots, end_ns)):
        if each >= 0 and (
            not broadcast.is_healthy(slots[each]) or slots[each].accuracy_m > _LARGEST_ACCURACY_M
        ):
            return UNHEALTHY
    return USED


@kernel
def _ioe(ephemeris: Ephemeris) -> int:
    """GLONASS's is the quarter hour of the UTC day, from one, and BeiDou's the hour of its day."""
    system = ephemeris.satellite // PER_SYSTEM
    if system == GLONASS:
        return ephemeris.orbit_time_ns % DAY_NS // (15 * MINUTE_NS) + 1
    if system == BEIDOU:
        return (ephemeris.clock_time_ns - BEIDOU_LAG_NS) % DAY_NS // HOUR_NS
    return ephemeris.iode


@kernel
def _look(
    ephemeris: Ephemeris, node: Node, time_ns: int, code_m: float, site: _Site, sight: Sight
) -> None:
    """The time tag less the code is the time of transmission, whatever the receiver's clock."""
    antenna_m, place = site.antenna_m, site.geodetic
    travel_s = code_m / LIGHT_SPEED_M_S
    travel_s += broadcast.clock_polynomial_s(ephemeris, time_ns, travel_s)
    position_m, _, clock_m, _ = broadcast.motion_by_node(ephemeris, time_ns, travel_s, node)
    sight.clock_m = LIGHT_SPEED_M_S * broadcast.clock_polynomial_s(ephemeris, time_ns, travel_s)
    line_m = subtract(position_m, antenna_m)
    distance_m = norm(line_m)
    swept_m2 = position_m[0] * antenna_m[1] - position_m[1] * antenna_m[0]
    sagnac_m = EARTH_RATE_RAD_S * swept_m2 / LIGHT_SPEED_M_S
    sight.range_m = distance_m + sagnac_m - (clock_m - sight.clock_m)
    direction = (line_m[0] / distance_m, line_m[1] / distance_m, line_m[2] / distance_m)
    store(sight.direction, direction)
    east, north, up = local_axes(place[0], place[1])
    sight.elevation_rad = math.asin(min(dot(direction, up), 1.0))
    sight.azimuth_rad = math.atan2(dot(direction, east), dot(direction, north)) % math.tau
    sight.troposphere_m = troposphere_m(place[2], sight.elevation_rad)
    sight.klobuchar_m = klobuchar_delay_m(
        site.klobuchar, place, sight.elevation_rad, sight.azimuth_rad, time_ns
    )
