"""The antenna's velocity by least squares on Doppler.

    -wavelength * Doppler = direction . (satellite's velocity - antenna's) + clock drifts + noise

The unknowns are the velocity and the receiver clock's drift. The velocity of the epoch before is a
weak prior, which helps to find reflected signals when satellites are few.
"""

import math

import numpy as np

from rtproc.estimators.velocity.motion import ACCELERATIONS_M_S2, Motion
from rtproc.frontend.line_of_sight import strength_dbhz
from rtproc.frontend.orbits import is_among
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.status import USED
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array, Axes, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row
from rtproc.numerics.vectors import NOWHERE, dot, load

_DRIFT, _UNKNOWNS = 3, 4
_NOISE_M_S, _AT_DBHZ, _DB_PER_DECADE, _LARGEST_NOISE_M_S = 0.02, 45.0, 15.0, 2.0
"""It grows faster than tracking noise alone, since a weak signal is often a reflected one."""
_LEAST_FACTOR, _LARGEST_FACTOR, _FACTOR_MEMORY = 0.1, 1e4, 10.0
"""On its variance: a running mean of the variance factor, over about so many epochs."""
_OUTLIER_SIGMAS = 3.0
_REVERSED_RATIO = 10.0
"""Some receivers and converters give Doppler the wrong sign. The right one fits so much better."""


class Admission(Row):
    systems: int  # A bit for each.
    mask_rad: float


class DopplerState(Row):
    factor: float  # On the variances.


@kernel
def velocity_by_doppler(
    state: DopplerState, admission: Admission, epoch: EpochTables, axes: Axes, former: Motion
) -> tuple[Vector, Vector, bool]:
    """East, north and up, with their sigmas; and whether spare satellites confirm them.

    `former` has the interval, and the last velocity.
    """
    count, measured = epoch.satellite_count, 0
    design, values_m_s = np.zeros((count + 3, _UNKNOWNS)), np.zeros(count + 3)
    weights, computed_m_s = np.zeros(count + 3), np.zeros(count)
    for sat in range(count):
        sight = epoch.sights[sat]
        is_admitted = epoch.orbits[sat].status == USED and sight.elevation_rad >= admission.mask_rad
        if not (is_admitted and is_among(epoch.satellites[sat].satellite, admission.systems)):
            continue
        value_m_s, weight = _measured_m_s(epoch, sat)
        if weight > 0.0:
            for axis in range(3):
                design[sat, axis] = -dot(load(sight.direction), axes[axis])
            design[sat, _DRIFT], values_m_s[sat] = 1.0, value_m_s
            computed_m_s[sat] = _computed_m_s(epoch, sat)
            weights[sat], measured = weight / state.factor, measured + 1
    if measured < 3:
        return NOWHERE, NOWHERE, False
    sign = _sign(values_m_s, computed_m_s, weights)
    for sat in range(count):
        values_m_s[sat] = sign * values_m_s[sat] - computed_m_s[sat]
    for axis in range(3):
        if not math.isnan(former.velocity_m_s[axis]):
            change_m_s = ACCELERATIONS_M_S2[axis] * former.interval_s
            design[count + axis, axis], values_m_s[count + axis] = 1.0, former.velocity_m_s[axis]
            weights[count + axis] = 1.0 / (former.sigmas_m_s[axis] ** 2 + change_m_s**2)

    estimate_m_s, covariance = np.zeros(_UNKNOWNS), np.empty((_UNKNOWNS, _UNKNOWNS))
    redundancy, factor = least_squares.solve_studentised(
        design, values_m_s, weights, _OUTLIER_SIGMAS, estimate_m_s, covariance
    )
    if redundancy < 0:
        return NOWHERE, NOWHERE, False
    if measured > _UNKNOWNS:
        change = 1.0 + (min(factor, _OUTLIER_SIGMAS**2) - 1.0) / _FACTOR_MEMORY
        state.factor = min(max(state.factor * change, _LEAST_FACTOR), _LARGEST_FACTOR)
    factor = max(factor, 1.0)
    sigmas_m_s = (
        math.sqrt(factor * covariance[0, 0]),
        math.sqrt(factor * covariance[1, 1]),
        math.sqrt(factor * covariance[2, 2]),
    )
    kept = int(np.count_nonzero(weights[:count]))
    return load(estimate_m_s), sigmas_m_s, kept > _UNKNOWNS + 2 and factor < _OUTLIER_SIGMAS**2


@kernel
def _measured_m_s(epoch: EpochTables, sat: int) -> tuple[float, float]:
    """The mean range rate of a satellite's signals. They share most of their noise, so the weight
    is that of the best.
    """
    total_m_s = total_weight = best_weight = 0.0
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        observation = epoch.observations[obs]
        rate_m_s = -observation.doppler_hz * LIGHT_SPEED_M_S / observation.frequency_hz
        if rate_m_s == 0.0 or math.isnan(rate_m_s):  # Some converters write zero for none.
            continue
        scale, cn0_dbhz = epoch.sights[sat].noise_scale, strength_dbhz(epoch, sat, obs)
        if not math.isnan(cn0_dbhz):
            scale = 10.0 ** ((_AT_DBHZ - cn0_dbhz) / _DB_PER_DECADE)
        weight = min(_NOISE_M_S * max(scale, 1.0), _LARGEST_NOISE_M_S) ** -2
        total_m_s, total_weight = total_m_s + weight * rate_m_s, total_weight + weight
        best_weight = max(best_weight, weight)
    return total_m_s / total_weight, best_weight


@kernel
def _computed_m_s(epoch: EpochTables, sat: int) -> float:
    """For an antenna at rest, with the rate of the Sagnac term."""
    orbit, origin_m = epoch.orbits[sat], epoch.origin.position_m
    velocity_m_s = load(orbit.velocity_m_s)
    swept_m2_s = velocity_m_s[0] * origin_m[1] - velocity_m_s[1] * origin_m[0]
    rate_m_s = dot(load(epoch.sights[sat].direction), velocity_m_s) - orbit.clock_drift_m_s
    return rate_m_s + EARTH_RATE_RAD_S * swept_m2_s / LIGHT_SPEED_M_S


@kernel
def _sign(measured_m_s: Array, computed_m_s: Array, weights: Array) -> float:
    """By the scatter about the first satellite's value, which takes the clock's drift out."""
    first, as_given, as_reversed = -1, 0.0, 0.0
    for sat in range(len(computed_m_s)):
        if weights[sat] > 0.0:
            first = sat if first < 0 else first
            measured_change_m_s = measured_m_s[sat] - measured_m_s[first]
            computed_change_m_s = computed_m_s[sat] - computed_m_s[first]
            as_given += abs(measured_change_m_s - computed_change_m_s)
            as_reversed += abs(measured_change_m_s + computed_change_m_s)
    return -1.0 if as_given > _REVERSED_RATIO * as_reversed else 1.0
