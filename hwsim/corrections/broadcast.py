"""What users work out from real ephemerides. Clocks are in metres, without relativity for GPS."""

import numpy as np

from hwsim import sbas_bodies
from hwsim.earth import LIGHT_M_S, SPIN_RAD_S, Array, propagate, spin_velocity, turned
from hwsim.gps import orbit_state
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM

_GPS_REACH_S, _GLONASS_ON_AIR_S = 7200, 900


def in_service(ephemerides: Array, times_s: Array, serves_s: float) -> Array:
    """The row of one satellite's table to which a correction sent at each time refers, or -1."""
    heard_s = times_s[:, None] - sbas_bodies.EPHEMERIS_LATENCY_S
    age_s = heard_s - ephemerides["orbit_time_ns"] // 10**9
    if ephemerides[0].satellite // PER_SYSTEM == GLONASS:
        usable = (age_s >= -_GLONASS_ON_AIR_S) & (age_s < _GLONASS_ON_AIR_S)
        return np.where(usable.any(1), usable.argmax(1), -1)
    age_s = age_s + sbas_bodies.EPHEMERIS_LATENCY_S
    usable = (age_s >= -_GPS_REACH_S) & (age_s + serves_s <= _GPS_REACH_S)
    # The latest that has been heard; failing that, the next to come.
    early_s = ephemerides["sent_ns"] // 10**9 - heard_s
    rank = np.where(usable, np.where(early_s <= 0, early_s, -1e6 - early_s), -np.inf)
    return np.where(usable.any(1), rank.argmax(1), -1)


def broadcast_states(ephemerides: Array, times_s: Array) -> Array:
    """Position and clock, four to a row, each from its own row of one satellite's ephemerides."""
    age_s = times_s - ephemerides["orbit_time_ns"] // 10**9
    if ephemerides[0].satellite // PER_SYSTEM == GLONASS:
        positions_m = _glonass_m(ephemerides, age_s)
    else:
        elements = {name: ephemerides[name] for name in ephemerides.dtype.names or ()}
        of_week_s = ephemerides["orbit_time_ns"] // 10**9 % 604_800
        elements["node_rad"] = elements["node_rad"] - SPIN_RAD_S * of_week_s
        positions_m = orbit_state(elements, age_s)[0]
    age_s = times_s - ephemerides["clock_time_ns"] // 10**9
    rates = ephemerides["clock_drift"] + age_s * ephemerides["clock_drift_rate_hz"]
    return np.column_stack([positions_m, LIGHT_M_S * (ephemerides["clock_bias_s"] + age_s * rates)])


def _glonass_m(ephemerides: Array, age_s: Array) -> Array:
    positions_m, velocities_m_s, pulls_m_s2 = (
        np.column_stack([ephemerides[axis + suffix] for axis in "xyz"])
        for suffix in ("_m", "_rate_m_s", "_acceleration_m_s2")
    )
    states = np.hstack([positions_m, velocities_m_s + spin_velocity(positions_m)])
    # Users hold the pull steady in the turning frame, which is as if it had turned a third as far.
    pulls_m_s2 = turned(pulls_m_s2, SPIN_RAD_S * age_s / 3)
    return turned(propagate(states, age_s[:, None], pulls_m_s2)[:, :3], -SPIN_RAD_S * age_s)
