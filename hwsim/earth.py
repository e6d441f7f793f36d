"""The Earth's shape, spin and gravity. Vectors lie along the last axis."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, Any]

LIGHT_M_S = 299_792_458.0
SPIN_RAD_S = 7.2921151467e-5
GRAVITY_M3_S2 = 3.9860044e14
RADIUS_M, POLAR_RADIUS_M = 6_378_137.0, 6_356_752.314245
_J2 = 1.0826257e-3


def upward(latitude_rad: Array | float, longitude_rad: Array | float) -> Array:
    level = np.cos(latitude_rad)
    return np.stack(
        [level * np.cos(longitude_rad), level * np.sin(longitude_rad), np.sin(latitude_rad)], -1
    )


def site(place: tuple[float, float, float]) -> tuple[Array, Array]:
    """The Earth-fixed position, and east, north and up as rows."""
    up = upward(np.radians(place[0]), np.radians(place[1]))
    squares_m2 = np.array([RADIUS_M, RADIUS_M, POLAR_RADIUS_M]) ** 2
    surface_m = squares_m2 * up / np.sqrt(squares_m2 @ up**2)
    east = upward(0.0, np.radians(place[1] + 90.0))
    return surface_m + place[2] * up, np.array([east, np.cross(up, east), up])


def turned(vectors: Array, angle_rad: Array | float) -> Array:
    """Rotated eastward about the pole."""
    equatorial = (vectors[..., 0] + 1j * vectors[..., 1]) * np.exp(1j * angle_rad)
    return np.stack([equatorial.real, equatorial.imag, vectors[..., 2]], -1)


def spin_velocity(positions_m: Array) -> Array:
    return SPIN_RAD_S * positions_m[..., [1, 0, 2]] * (-1.0, 1.0, 0.0)


def propagate(states: Array, span_s: Array | float, pull_m_s2: Array | float = 0.0) -> Array:
    """Inertial positions and velocities, six to a row, under gravity with the Earth's bulge.

    `span_s` is a number or a column, and `pull_m_s2` a further, steady acceleration.
    """

    def rates(state: Array) -> Array:
        position_m = state[..., :3]
        square_m2 = (position_m**2).sum(-1, keepdims=True)
        bulge = 1.5 * _J2 * RADIUS_M**2 / square_m2
        shape = 1.0 + bulge * ((1.0, 1.0, 3.0) - 5.0 * position_m[..., 2:] ** 2 / square_m2)
        gravity_m_s2 = -GRAVITY_M3_S2 * square_m2**-1.5 * shape * position_m
        return np.concatenate([state[..., 3:], gravity_m_s2 + pull_m_s2], -1)

    steps = int(np.max(np.abs(span_s), initial=0.0) // 120.0) + 1
    step_s = span_s / steps
    for _ in range(steps):
        first = rates(states)
        second = rates(states + 0.5 * step_s * first)
        third = rates(states + 0.5 * step_s * second)
        states = states + step_s / 6.0 * (
            first + 2.0 * (second + third) + rates(states + step_s * third)
        )
    return states


def sunward(time_s: Array) -> Array:
    """Earth-fixed unit vectors at seconds of GPS time, to a tenth of a degree."""
    days = time_s / 86_400 - 7300.5
    anomaly_rad = np.radians(357.528 + 0.9856003 * days)
    longitude_rad = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly_rad))
    across, tilt_rad = np.sin(longitude_rad), np.radians(23.44)
    fixed = [np.cos(longitude_rad), across * np.cos(tilt_rad), across * np.sin(tilt_rad)]
    return turned(np.stack(fixed, -1), -np.radians(280.39 + 360.98564737 * days))
