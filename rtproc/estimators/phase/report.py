"""Turns the phase filter's states into a position with its errors, a clock and a troposphere."""

import math

from rtproc.estimators.phase.filter import Filter
from rtproc.estimators.phase.fixing import Resolution
from rtproc.estimators.phase.measurements import Measurements
from rtproc.estimators.phase.states import ZENITH
from rtproc.estimators.position import (
    Position,
    allow_for_faults,
    marker_of,
    move_bounds,
    set_marker,
    sigma_3d_m,
)
from rtproc.gnss.geodesy import displaced, geodetic, local_axes
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref
from rtproc.numerics.sparse_kalman import Equation, add_term, predicted, predicted_variance
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load, norm, store, subtract

_TAIL_FACTOR = 1.25**2
"""On the position's covariance. Real errors have longer tails than the filter's Gaussian ones."""


@kernel
def refine(
    own: Filter, measured: Measurements, result: Resolution, position: Position
) -> tuple[float, float]:
    """Turn a copy of the code position into the filter's.

    Returns its sigma in three dimensions without a fault, and how far it has moved.
    """
    code_m = marker_of(position)
    _set_position(measured, result, position)
    if not measured.is_differenced:  # A difference holds the base's clock too.
        _set_clock(own, measured, result, position)
    sigma_m = sigma_3d_m(position)
    # A fault that the codes could hide does not move a position that rests on a base or integers.
    if measured.is_differenced or result.is_fixed:
        store(position.fault_sigmas_m, ZERO)
    allow_for_faults(position)
    return sigma_m, norm(subtract(marker_of(position), code_m))


@kernel
def troposphere_m(
    measured_ref: Ref[Measurements], resolution: Ref[Resolution]
) -> tuple[float, float, float, float, float, float]:
    """The fields of a `Troposphere`."""
    measured, values, covariance = measured_ref[0], resolution[0].values, resolution[0].covariance
    east, north = ZENITH + 1, ZENITH + 2
    rise_m = dot(load(values), load(measured.up))
    return (
        measured.zenith_m - measured.thinning * rise_m + values[ZENITH],
        math.sqrt(covariance[ZENITH, ZENITH]),
        values[east],
        values[north],
        math.sqrt(covariance[east, east]),
        math.sqrt(covariance[north, north]),
    )


@kernel
def _set_position(measured: Measurements, result: Resolution, position: Position) -> None:
    kept, antenna_offset_m = measured.kept_share, load(measured.antenna_offset_m)
    antenna_m = add_scaled(load(measured.origin_m), 1.0, load(result.values))
    marker_m = displaced(antenna_m, subtract(ZERO, antenna_offset_m))
    shift_m = subtract(marker_m, marker_of(position))
    set_marker(position, marker_m)
    latitude_rad, longitude_rad, _ = geodetic(marker_m)
    east, north, up = local_axes(latitude_rad, longitude_rad)
    position.sigma_east_m = norm(
        (_sigma_m(result, east), kept * position.sigma_east_m, measured.unseen_m[0])
    )
    position.sigma_north_m = norm(
        (_sigma_m(result, north), kept * position.sigma_north_m, measured.unseen_m[1])
    )
    position.sigma_up_m = norm(
        (_sigma_m(result, up), kept * position.sigma_up_m, measured.unseen_m[2])
    )
    position.east_north_covariance_m2 *= kept**2
    position.east_north_covariance_m2 += _covariance_m2(result, east, north)
    position.east_up_covariance_m2 *= kept**2
    position.east_up_covariance_m2 += _covariance_m2(result, east, up)
    position.north_up_covariance_m2 *= kept**2
    position.north_up_covariance_m2 += _covariance_m2(result, north, up)
    store(position.detour_shift_m, add_scaled(ZERO, kept, load(position.detour_shift_m)))
    store(position.noise_m2, ZERO)  # The filter has averaged what can be.
    move_bounds(position, (dot(east, shift_m), dot(north, shift_m), dot(up, shift_m)))


@kernel
def _sigma_m(result: Resolution, direction: Vector) -> float:
    return math.sqrt(max(_covariance_m2(result, direction, direction), 0.0))


@kernel
def _covariance_m2(result: Resolution, first: Vector, second: Vector) -> float:
    """Between the position's components along two directions."""
    total_m2 = 0.0
    for axis in range(3):
        total_m2 += first[axis] * dot(load(result.covariance[axis]), second)
    return _TAIL_FACTOR * total_m2


@kernel
def _set_clock(own: Filter, measured: Measurements, result: Resolution, position: Position) -> None:
    """That of the code position's system and codes. Its variance is that of the float states."""
    clock, covariance = own.clock, own.states.covariance
    form_clock(own, measured, position.clock, clock)
    if not clock.count:
        return
    position.clock_m = predicted(clock, result.values)
    position.clock_variance_m2 = predicted_variance(clock, covariance)
    if result.levels:  # The integers have told the position more than a clock could.
        store(position.clock_covariances_m2, ZERO)
        return
    with_clock_m2 = (
        predicted(clock, covariance[0]),
        predicted(clock, covariance[1]),
        predicted(clock, covariance[2]),
    )
    axes = local_axes(math.radians(position.latitude_deg), math.radians(position.longitude_deg))
    for axis in range(3):
        position.clock_covariances_m2[axis] = dot(axes[axis], with_clock_m2)


@kernel
def form_clock(own: Filter, measured: Measurements, wanted: int, clock: Equation) -> None:
    """A clock's state plus the delay of a plain range. Without one it has no terms.

    That of the highest satellite is taken, since a low one may lack the usual codes.
    """
    clock.count, highest, least_mapping = 0, -1, math.inf
    for number in range(measured.carrier_count):
        carrier = measured.carriers[number]
        path = measured.paths[carrier.path]
        is_plain = carrier.plain_share and own.carriers[number].code_delay >= 0
        if is_plain and path.clock == wanted and path.troposphere[0] < least_mapping:
            highest, least_mapping = carrier.path, path.troposphere[0]
    if highest < 0:
        return
    add_term(clock, own.paths[highest].clock, 1.0)
    for number in range(measured.carrier_count):
        carrier, delay = measured.carriers[number], own.carriers[number].code_delay
        if carrier.path == highest and carrier.plain_share and delay >= 0:
            add_term(clock, delay, carrier.plain_share)
