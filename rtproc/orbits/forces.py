"""The forces on a navigation satellite, in celestial axes."""

import math
from typing import Annotated

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array, Vector, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table, new_table
from rtproc.numerics.vectors import add_scaled, cross, dot, load, norm, store, subtract, unit
from rtproc.orbits import gravity
from rtproc.orbits.gravity import GM_M3_S2, RADIUS_M
from rtproc.orbits.rotation import (
    ARCSECOND_RAD,
    GPS_EPOCH_JD,
    J2000_DAYS,
    TT_LESS_GPS_DAYS,
    EarthRotation,
    extra,
    tidal_arguments_rad,
)

FORCE_NAMES = (
    "D0", "Y0", "B0", "B1c", "B1s", "D1c", "D1s", "Y1c", "Y1s", "D2c", "D2s", "radial",
)  # fmt: skip
"""ECOM terms in m/s2 at 1 au: D points to the Sun, Y along the panels' axis, and the angle runs
from the orbit's noon. The radial one is the antenna's thrust and the Earth's light."""


class Surroundings(Row):
    """What the forces need of one time, the same for all satellites."""

    rotation: Annotated[Floats, 3, 3]
    bodies_m: Annotated[Floats, 4, 3]  # Sun, Moon, Venus and Jupiter.
    degree_two: Annotated[Array, "c16", 2]  # The field's coefficients of order 0 and 1.


_AU_M = 149_597_870_700.0
_SUN_RADIUS_M = 6.957e8
_BODY_GM_M3_S2 = constant([1.32712440041e20, 4.9028001e12, 3.24859e14, 1.267128e17])
_LOVE_NUMBER = 0.30
_ZERO = (0.0, 0.0, 0.0)


def surroundings(rotation: EarthRotation, times_ns: Array) -> Table[Surroundings]:
    erfa, days = extra("erfa"), times_ns / DAY_NS + TT_LESS_GPS_DAYS
    table = new_table(Surroundings, len(times_ns))
    table["rotation"] = rotation.matrices(times_ns)
    table["bodies_m"][:, 1] = _AU_M * erfa.moon98(GPS_EPOCH_JD, days)["p"]
    hourly = np.arange(days[0], days[-1] + 2 / 24, 1 / 24)
    sun = -erfa.epv00(GPS_EPOCH_JD, hourly)[0]["p"]
    venus, jupiter = (sun + erfa.plan94(GPS_EPOCH_JD, hourly, number)["p"] for number in (2, 5))
    for body, path in ((0, sun), (2, venus), (3, jupiter)):
        for axis in range(3):
            table["bodies_m"][:, body, axis] = _AU_M * np.interp(days, hourly, path[:, axis])
    table["degree_two"] = _degree_two(rotation, times_ns)
    return table


def _degree_two(rotation: EarthRotation, times_ns: Array) -> Array:
    """IERS Conventions 6.1 to 6.4: the drift, the figure axis, and the pole and K1 tides."""
    days = times_ns / DAY_NS
    years = (days - J2000_DAYS) / 365.25
    zonal = gravity.coefficients()[2, 0] / gravity.normalisation(2, 0) + 1.16e-11 * (years + 14)
    mean_pole = 1e-3 * (55.0 + 1.677 * years + 1j * (320.5 + 3.460 * years))
    wobble = rotation.parameters(times_ns) @ np.array([1, 1j, 0]) / ARCSECOND_RAD - mean_pole
    tesseral = math.sqrt(3) * zonal * ARCSECOND_RAD * mean_pole - 1.333e-9 * wobble
    tesseral += (-30.2e-12 - 470.9e-12j) * np.exp(1j * tidal_arguments_rad(days)[:, 5])
    scales = [gravity.normalisation(2, order) for order in (0, 1)]
    return np.stack([zonal, tesseral], -1) * scales


@kernel
def gravitation_m_s2(
    position_m: Vector, velocity_m_s: Vector, now: Surroundings, table: Array, harmonics: Array
) -> Vector:
    axes = load(now.rotation[0]), load(now.rotation[1]), load(now.rotation[2])
    table[2, 0], table[2, 1] = now.degree_two[0], now.degree_two[1]
    fixed_m = dot(axes[0], position_m), dot(axes[1], position_m), dot(axes[2], position_m)
    field = gravity.field_m_s2(fixed_m, table, harmonics)
    total = _ZERO
    for axis in range(3):
        total = add_scaled(total, field[axis], axes[axis])
    radius_m, up = norm(position_m), unit(position_m)
    for body in range(4):
        body_m, gm = load(now.bodies_m[body]), _BODY_GM_M3_S2[body]
        apart_m, pull = subtract(body_m, position_m), gm / norm(body_m) ** 3
        total = add_scaled(add_scaled(total, gm / norm(apart_m) ** 3, apart_m), -pull, body_m)
        tide, cosine = 1.5 * _LOVE_NUMBER * pull * RADIUS_M**5 / radius_m**4, dot(up, unit(body_m))
        total = add_scaled(total, tide * (1 - 5 * cosine**2), up)
        total = add_scaled(total, tide * 2 * cosine, unit(body_m))
    central = GM_M3_S2 / radius_m**3
    relativity = central / LIGHT_SPEED_M_S**2  # Schwarzschild's term.
    total = add_scaled(total, relativity * 4 * dot(position_m, velocity_m_s), velocity_m_s)
    outward = relativity * (4 * GM_M3_S2 / radius_m - dot(velocity_m_s, velocity_m_s))
    return add_scaled(total, outward - central, position_m)


@kernel
def _uncovered(position_m: Vector, sun_m: Vector, body_m: Vector, radius_m: float) -> float:
    """How far the Sun's centre stands clear of a body's limb, in the Sun's radii."""
    to_sun_m, to_body_m = subtract(sun_m, position_m), subtract(body_m, position_m)
    apart_rad = math.atan2(norm(cross(to_sun_m, to_body_m)), dot(to_sun_m, to_body_m))
    return (apart_rad - math.asin(radius_m / norm(to_body_m))) * norm(to_sun_m) / _SUN_RADIUS_M


@kernel
def sunlight(position_m: Vector, velocity_m_s: Vector, now: Surroundings, step_s: float) -> float:
    """The share of the Sun that is seen, as its mean over a step.

    The penumbra is crossed in about one step, so a sample would misplace the shadow's edge.
    """
    sun_m, moon_m = load(now.bodies_m[0]), load(now.bodies_m[1])
    share = 1.0
    if dot(position_m, sun_m) < 0 and _uncovered(position_m, sun_m, _ZERO, RADIUS_M) < 4.0:
        share = 0.0
        for part in range(16):
            then_m = add_scaled(position_m, step_s * (part - 7.5) / 16, velocity_m_s)
            share += min(max(0.5 + 0.5 * _uncovered(then_m, sun_m, _ZERO, RADIUS_M), 0.0), 1.0) / 16
    # The Moon's disc is about as large as the Sun's.
    half_apart = min(max(0.5 + 0.5 * _uncovered(position_m, sun_m, moon_m, 1.7374e6), 0.0), 1.0)
    overlap = math.acos(half_apart) - half_apart * math.sqrt(1 - half_apart**2)
    return share * (1 - 2 / math.pi * overlap)


@kernel
def radiation_terms(
    position_m: Vector, velocity_m_s: Vector, now: Surroundings, step_s: float, terms: Array
) -> None:
    """Fills in the acceleration for a unit of each of `FORCE_NAMES`."""
    to_sun_m = subtract(load(now.bodies_m[0]), position_m)
    up, sunward = unit(position_m), unit(to_sun_m)
    panel = unit(cross(sunward, up))
    third = cross(sunward, panel)
    cosine = dot(sunward, up)
    sine = -dot(sunward, unit(cross(cross(up, velocity_m_s), up)))
    size = math.hypot(cosine, sine)
    cosine, sine = cosine / size, sine / size
    flux = (_AU_M / norm(to_sun_m)) ** 2
    lit = flux * sunlight(position_m, velocity_m_s, now, step_s)
    for index, (scale, direction) in enumerate((
        (lit, sunward), (flux, panel), (flux, third),
        (flux * cosine, third), (flux * sine, third),
        (lit * cosine, sunward), (lit * sine, sunward),
        (flux * cosine, panel), (flux * sine, panel),
        (lit * (cosine**2 - sine**2), sunward), (lit * 2 * sine * cosine, sunward),
        (1.0, up),
    )):  # fmt: skip
        store(terms[index], add_scaled(_ZERO, scale, direction))
