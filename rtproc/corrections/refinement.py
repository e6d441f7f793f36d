"""The small terms of the observation model, which count once orbits and clocks are corrected."""

import math

import numpy as np

from rtproc.atmosphere import mapping, troposphere
from rtproc.corrections import attitude, tides
from rtproc.corrections.antennas import variation_m
from rtproc.corrections.code_biases import code_delay_m
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import BANDS
from rtproc.gnss.sky import USED
from rtproc.numerics.arrays import Array, Row, Vector, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, dot, load, norm, subtract
from rtproc.orbits.sun_and_moon import sun_and_moon_m

SURROUNDINGS = row_type(weather=("f8", 3), pole_arcsec=("f8", 2), centre_of_mass="?")
"""Weather and pole are NaN when not known."""

_SCHWARZSCHILD_M = 2.0 * 3.986004418e14 / LIGHT_SPEED_M_S**2
_LOWEST_SINE = math.sin(math.radians(3.0))
_LAGGING_YAW_ERROR_M = 0.1


@kernel
def refine(
    surroundings: Array,
    receiver_patterns: Array,
    satellite_patterns: Array,
    delays_m: Array,
    wind_ups: Array,
    time_ns: int,
    origin_m: Array,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> None:
    around, receiver_m = surroundings[0], load(origin_m)
    place = geodetic(receiver_m)
    if math.isnan(place[0]):
        return
    axes = local_axes(place[0], place[1])
    sun_m, moon_m = sun_and_moon_m(time_ns)
    tide_m = tides.solid_tide_m(receiver_m, place, sun_m, moon_m, time_ns)
    if not math.isnan(around.pole_arcsec[0]):
        for axis, shift_m in enumerate(
            tides.pole_tide_m(place, (around.pole_arcsec[0], around.pole_arcsec[1]), time_ns)
        ):
            tide_m = add_scaled(tide_m, shift_m, axes[axis])
    dry_m, wet_m = troposphere.zenith_delays_m(place[0], place[2], time_ns, load(around.weather))
    dry_terms, wet_terms = mapping.coefficients(place[0], time_ns)
    for view in sky:
        if math.isnan(view.modelled_range_m):
            continue
        sine = max(math.sin(view.elevation_rad), _LOWEST_SINE)
        view.wet_mapping = mapping.fraction(wet_terms, sine)
        slant_m = dry_m * mapping.dry_mapping(dry_terms, sine, place[2]) + wet_m * view.wet_mapping
        view.troposphere_change_m = slant_m - view.troposphere_m
        view.refinement_m = _path_delay_m(receiver_m, load(view.position_m)) - dot(
            load(view.direction), tide_m
        )
        _receiver_antenna(receiver_patterns, axes, view, rows, carriers)
        view.civil_delay_m = delays_m[view.satellite, 1, 0]
        if view.product_status == USED:
            _satellite_terms(
                satellite_patterns,
                around.centre_of_mass,
                sun_m,
                axes,
                wind_ups,
                view,
                rows,
                carriers,
            )
            view.correction_m = view.product_clock_m - view.clock_m
            view.correction_m -= dot(
                load(view.direction), subtract(load(view.product_position_m), load(view.position_m))
            )
            for index in range(view.first_row, view.end_row):
                carriers[index].code_delay_m = code_delay_m(delays_m, view, rows[index].signal)


@kernel
def _path_delay_m(receiver_m: Vector, satellite_m: Vector) -> float:
    """Shapiro's."""
    radii_m, range_m = norm(receiver_m) + norm(satellite_m), norm(subtract(satellite_m, receiver_m))
    return _SCHWARZSCHILD_M * math.log((radii_m + range_m) / (radii_m - range_m))


@kernel
def _receiver_antenna(
    patterns: Array, axes: tuple[Vector, Vector, Vector], view: Row, rows: Array, carriers: Array
) -> None:
    system, sight = view.satellite // PER_SYSTEM, load(view.direction)
    local = (dot(sight, axes[1]), dot(sight, axes[0]), dot(sight, axes[2]))
    for index in range(view.first_row, view.end_row):
        pattern = patterns[system, BANDS[system, rows[index].signal]]
        carriers[index].receiver_antenna_m = variation_m(
            pattern, 90.0 - math.degrees(view.elevation_rad)
        ) - dot(load(pattern.offset_m), local)


@kernel
def _satellite_terms(
    patterns: Array,
    centre_of_mass: bool,
    sun_m: Vector,
    axes: tuple[Vector, Vector, Vector],
    wind_ups: Array,
    view: Row,
    rows: Array,
    carriers: Array,
) -> None:
    position_m, sight = load(view.position_m), load(view.direction)
    body = attitude.body_axes(position_m, sun_m)
    view.wind_up_cycles = wind_ups[view.satellite] = attitude.wind_up_cycles(
        sight, body, axes[0], axes[1], wind_ups[view.satellite]
    )
    view.product_variance_m2 += _LAGGING_YAW_ERROR_M**2 * attitude.may_lag(
        position_m, load(view.orbit_normal), sun_m
    )
    in_body = (dot(sight, body[0]), dot(sight, body[1]), dot(sight, body[2]))
    nadir_deg = math.degrees(np.arccos(min(-in_body[2], 1.0)))
    for index in range(view.first_row, view.end_row):
        pattern = patterns[view.satellite, BANDS[view.satellite // PER_SYSTEM, rows[index].signal]]
        offset_m = dot(load(pattern.offset_m), in_body) if centre_of_mass else 0.0
        carriers[index].satellite_antenna_m = offset_m + variation_m(pattern, nadir_deg)
