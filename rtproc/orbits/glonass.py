"""GLONASS broadcast orbits: the state vector integrated as in the ICD, appendix A.3.1.2."""

import math
from typing import Annotated

from rtproc.gnss.ephemeris import Ephemeris
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row
from rtproc.numerics.vectors import add_scaled, dot, load, store

_GRAVITY_M3_S2 = 3.9860044e14
_OBLATENESS_M5_S2 = 1.5 * 1.0826257e-3 * _GRAVITY_M3_S2 * 6_378_136.0**2
_EARTH_RATE_RAD_S = 7.292115e-5
_STEP_S = 90.0
"""Half an hour in such steps is good to 5 mm."""


class Node(Row):
    """The state after the whole steps from an ephemeris. Neighbouring epochs share it."""

    start_m: Annotated[Floats, 3]  # The ephemeris's own position, by which it is known.
    steps: int
    position_m: Annotated[Floats, 3]
    velocity_m_s: Annotated[Floats, 3]


@kernel
def glonass_state(ephemeris: Ephemeris, age_s: float) -> tuple[Vector, Vector]:
    """Earth-fixed position and velocity."""
    steps = int(age_s / _STEP_S)
    position, velocity = _after_steps(ephemeris, steps)
    return _runge_kutta(position, velocity, _tidal(ephemeris), age_s - steps * _STEP_S)


@kernel
def glonass_state_by_node(ephemeris: Ephemeris, age_s: float, node: Node) -> tuple[Vector, Vector]:
    """The same, and quicker for as long as the node still serves."""
    steps, start_m = int(age_s / _STEP_S), (ephemeris.x_m, ephemeris.y_m, ephemeris.z_m)
    if steps != node.steps or start_m != load(node.start_m):
        position, velocity = _after_steps(ephemeris, steps)
        node.steps = steps
        store(node.start_m, start_m)
        store(node.position_m, position)
        store(node.velocity_m_s, velocity)
    rest_s = age_s - steps * _STEP_S
    return _runge_kutta(load(node.position_m), load(node.velocity_m_s), _tidal(ephemeris), rest_s)


@kernel
def _tidal(ephemeris: Ephemeris) -> Vector:
    return (
        ephemeris.x_acceleration_m_s2,
        ephemeris.y_acceleration_m_s2,
        ephemeris.z_acceleration_m_s2,
    )


@kernel
def _after_steps(ephemeris: Ephemeris, steps: int) -> tuple[Vector, Vector]:
    """Backward in time if they are negative."""
    position = (ephemeris.x_m, ephemeris.y_m, ephemeris.z_m)
    velocity = (ephemeris.x_rate_m_s, ephemeris.y_rate_m_s, ephemeris.z_rate_m_s)
    for _ in range(abs(steps)):
        position, velocity = _runge_kutta(
            position, velocity, _tidal(ephemeris), math.copysign(_STEP_S, steps)
        )
    return position, velocity


@kernel
def _runge_kutta(
    position: Vector, velocity: Vector, tidal: Vector, step_s: float
) -> tuple[Vector, Vector]:
    new_position, new_velocity = position, velocity
    trial_position, trial_velocity = position, velocity
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        acceleration = _acceleration(trial_position, trial_velocity, tidal)
        new_position = add_scaled(new_position, weight * step_s, trial_velocity)
        new_velocity = add_scaled(new_velocity, weight * step_s, acceleration)
        trial_position = add_scaled(position, reach * step_s, trial_velocity)
        trial_velocity = add_scaled(velocity, reach * step_s, acceleration)
    return new_position, new_velocity


@kernel
def _acceleration(position: Vector, velocity: Vector, tidal: Vector) -> Vector:
    inverse_square = 1.0 / dot(position, position)
    inverse_cube = inverse_square * math.sqrt(inverse_square)
    oblateness = _OBLATENESS_M5_S2 * inverse_cube * inverse_square
    radial = -_GRAVITY_M3_S2 * inverse_cube - oblateness * (
        1.0 - 5.0 * position[2] ** 2 * inverse_square
    )
    turning = radial + _EARTH_RATE_RAD_S**2
    return (
        turning * position[0] + 2.0 * _EARTH_RATE_RAD_S * velocity[1] + tidal[0],
        turning * position[1] - 2.0 * _EARTH_RATE_RAD_S * velocity[0] + tidal[1],
        (radial - 2.0 * oblateness) * position[2] + tidal[2],
    )
