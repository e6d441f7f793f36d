"""What one broadcast ephemeris says of its satellite."""

import math
from typing import TypeAlias

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import (
    NAVIC_L5_BAD,
    NAVIC_S_BAD,
    QZSS_L1_BAD,
    QZSS_L1C_BAD,
    QZSS_L2_BAD,
    QZSS_L5_BAD,
    Ephemeris,
)
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    SYSTEM_COUNT,
    by_system,
)
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_indices
from rtproc.numerics.arrays import Array, Vector, constant
from rtproc.numerics.jit import kernel
from rtproc.orbits.glonass import Node, glonass_state, glonass_state_by_node
from rtproc.orbits.kepler import is_geostationary, kepler_state

Motion: TypeAlias = tuple[Vector, Vector, float, float]
"""Earth-fixed position and velocity, and the clock in metres with its drift, with relativity."""

_RANGE_ERROR_M = constant(
    by_system({GPS: 0.7, GLONASS: 1.8, GALILEO: 0.4, BEIDOU: 0.7, QZSS: 0.7, NAVIC: 2.0}, math.nan)
)
"""Typical signal-in-space error by system, as the performance reports give it.

NavIC's is the accuracy that its satellites broadcast.
"""
_BEIDOU_2_RANGE_ERROR_M = 1.6
"""Also of geostationary satellites, whose orbits are hard to observe."""
_USUAL_ACCURACY_M = 3.5
"""A stated accuracy is a bound, and says nothing until it rises above the usual."""


def _health_bits() -> Array:
    bits = np.zeros((SYSTEM_COUNT, SIGNALS_PER_SYSTEM), np.int64)
    for system, names, bit in (
        (QZSS, "1LXS", QZSS_L1C_BAD),
        (QZSS, "2LXS", QZSS_L2_BAD),
        (QZSS, "5QXI", QZSS_L5_BAD),
        (NAVIC, "5ABCX", NAVIC_L5_BAD),
        (NAVIC, "9ABCX", NAVIC_S_BAD),
    ):
        bits[system, signal_indices(system, names)] = bit
    return constant(bits, "i8")


_HEALTH_BITS = _health_bits()


@kernel
def clock_polynomial_s(ephemeris: Ephemeris, time_ns: int, earlier_s: float) -> float:
    age_s = (time_ns - ephemeris.clock_time_ns) * 1e-9 - earlier_s
    return ephemeris.clock_bias_s + age_s * (
        ephemeris.clock_drift + age_s * ephemeris.clock_drift_rate_hz
    )


@kernel
def clock_polynomial_rate(ephemeris: Ephemeris, time_ns: int) -> float:
    age_s = (time_ns - ephemeris.clock_time_ns) * 1e-9
    return ephemeris.clock_drift + 2.0 * age_s * ephemeris.clock_drift_rate_hz


@kernel
def broadcast_motion(ephemeris: Ephemeris, time_ns: int, earlier_s: float) -> Motion:
    """For `earlier_s` before `time_ns`."""
    age_s = (time_ns - ephemeris.orbit_time_ns) * 1e-9 - earlier_s
    if ephemeris.satellite // PER_SYSTEM == GLONASS:
        position_m, velocity_m_s = glonass_state(ephemeris, age_s)
        relativity_s = relativity_rate = 0.0  # It is in the clock.
    else:
        position_m, velocity_m_s, relativity_s, relativity_rate = kepler_state(ephemeris, age_s)
    clock_s = clock_polynomial_s(ephemeris, time_ns, earlier_s) + relativity_s
    drift = clock_polynomial_rate(ephemeris, time_ns) + relativity_rate
    return position_m, velocity_m_s, clock_s * LIGHT_SPEED_M_S, drift * LIGHT_SPEED_M_S


@kernel
def broadcast_state(ephemeris: Ephemeris, time_ns: int, earlier_s: float) -> tuple[Vector, float]:
    """The position and the clock alone."""
    position_m, _, clock_m, _ = broadcast_motion(ephemeris, time_ns, earlier_s)
    return position_m, clock_m


@kernel
def motion_by_node(ephemeris: Ephemeris, time_ns: int, earlier_s: float, node: Node) -> Motion:
    """As `broadcast_motion`, but a GLONASS satellite's integration goes on from its node."""
    if ephemeris.satellite // PER_SYSTEM != GLONASS:
        return broadcast_motion(ephemeris, time_ns, earlier_s)
    age_s = (time_ns - ephemeris.orbit_time_ns) * 1e-9 - earlier_s
    position_m, velocity_m_s = glonass_state_by_node(ephemeris, age_s, node)
    clock_m = clock_polynomial_s(ephemeris, time_ns, earlier_s) * LIGHT_SPEED_M_S
    return position_m, velocity_m_s, clock_m, ephemeris.clock_drift * LIGHT_SPEED_M_S


@kernel
def range_variance_m2(ephemeris: Ephemeris, is_beidou_2: bool) -> float:
    error_m = _RANGE_ERROR_M[ephemeris.satellite // PER_SYSTEM]
    if is_beidou_2 or is_geostationary(ephemeris):
        error_m = max(error_m, _BEIDOU_2_RANGE_ERROR_M)
    return error_m**2 + (0.5 * max(ephemeris.accuracy_m - _USUAL_ACCURACY_M, 0.0)) ** 2


@kernel
def is_healthy(ephemeris: Ephemeris) -> bool:
    """Galileo marks a satellite as marginal by giving no accuracy."""
    system = ephemeris.satellite // PER_SYSTEM
    if system == QZSS:
        return ephemeris.health & QZSS_L1_BAD == 0
    if system == NAVIC:
        return ephemeris.health in (0, NAVIC_L5_BAD, NAVIC_S_BAD)
    return ephemeris.health == 0 and not (system == GALILEO and ephemeris.accuracy_m < 0.0)


@kernel
def is_signal_unhealthy(ephemeris: Ephemeris, signal: int) -> bool:
    """QZSS and NavIC have a bit for each signal."""
    return ephemeris.health & _HEALTH_BITS[ephemeris.satellite // PER_SYSTEM, signal] != 0


@kernel
def is_plausible(ephemeris: Ephemeris) -> bool:
    """Receivers emit empty ephemerides for satellites that they have only begun to track."""
    if ephemeris.satellite // PER_SYSTEM == GLONASS:
        radius_m = math.sqrt(ephemeris.x_m**2 + ephemeris.y_m**2 + ephemeris.z_m**2)
    else:
        radius_m = ephemeris.root_semi_major_axis**2
    shaped = 2e7 < radius_m < 5e7 and 0.0 <= ephemeris.eccentricity < 0.5
    return shaped and abs(ephemeris.clock_bias_s) < 0.1
