"""A dynamic orbit through given positions."""

from dataclasses import dataclass

import numpy as np

from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.orbits.dynamics import FORCE_NOMINALS, FORCE_SIGMAS, PARAMETER_COUNT, Dynamics
from rtproc.orbits.gravity import GM_M3_S2

FEWEST_POSITIONS = 8
_RADII_M = 1.5e7, 6e7
_OUTLIER_MEDIANS = 6.0
_ITERATIONS = 12
_SETTLED_M = 0.5
"""The equations are so nearly linear that a step this small leaves well under a millimetre."""


@dataclass(slots=True)
class Fit:
    parameters: Array
    covariance: Array
    rms_m: float
    """In one dimension, without the outliers."""
    misses_m: Array
    """The distance from each given position; NaN in gaps."""
    used: Array


def thinned(times_ns: Array, values: Array) -> Array:
    """Rows that hold a number, a quarter of an hour apart, counted back from the last."""
    rows = np.flatnonzero(np.isfinite(values).any(axis=1))
    slots = (times_ns[rows[-1:]] - times_ns[rows]) // (15 * MINUTE_NS)
    return rows[np.diff(slots, append=-1) != 0]


def fit_orbit(
    dynamics: Dynamics, satellite: int, times_ns: Array, positions_m: Array, sigma_m: float
) -> Fit | None:
    """Positions are Earth-fixed, with NaN in gaps.

    None if they are too few or no orbit goes through them.
    """
    radii_m = np.linalg.norm(positions_m, axis=1)
    known = (radii_m > _RADII_M[0]) & (radii_m < _RADII_M[1])
    if known.sum() < FEWEST_POSITIONS:
        return None
    given_m = np.einsum("tji,tj->ti", dynamics.matrices(times_ns)[known], positions_m[known])
    times_ns, system = times_ns[known], satellite // PER_SYSTEM
    parameters = _first_guess((times_ns - dynamics.start_ns) * 1e-9, given_m)
    parameters = np.concatenate([parameters, FORCE_NOMINALS[system]])
    for _ in range(_ITERATIONS):
        states = dynamics.celestial(parameters, times_ns)
        if not np.abs(states[:, :, 0]).max() < 10 * _RADII_M[1]:
            return None
        partials, residuals_m = states[:, :, 2:], given_m - states[:, :, 0]
        # Far from the solution, the force terms would soak up what is not linear.
        freedom = 1.0 if np.median(np.abs(residuals_m)) < 1e3 else 1e-4
        prior = FORCE_NOMINALS[system] - parameters[6:], freedom * FORCE_SIGMAS[system]
        step, covariance, used = _robust_step(partials, residuals_m, sigma_m, *prior)
        parameters = parameters + step
        if np.abs(partials @ step).max() < _SETTLED_M:
            misses_m, all_used = np.full(len(known), np.nan), known.copy()
            misses_m[known] = np.linalg.norm(residuals_m - partials @ step, axis=1)
            all_used[known] = used
            rms_m = float(np.sqrt(np.mean(misses_m[all_used] ** 2) / 3))
            return Fit(
                parameters=parameters,
                covariance=covariance,
                rms_m=rms_m,
                misses_m=misses_m,
                used=all_used,
            )
    return None


def _robust_step(
    partials: Array, residuals_m: Array, sigma_m: float, offsets: Array, prior_sigmas: Array
) -> tuple[Array, Array, Array]:
    scales = np.concatenate([np.ones(3), np.full(3, 1e-4), prior_sigmas])
    design = partials * scales / sigma_m
    misfits = residuals_m / sigma_m
    prior = np.eye(PARAMETER_COUNT)[6:]
    weights = np.ones(len(misfits))
    for remaining in range(7, -1, -1):
        rows = np.vstack([(design * weights[:, None, None]).reshape(-1, PARAMETER_COUNT), prior])
        wanted = np.concatenate([(misfits * weights[:, None]).ravel(), offsets / prior_sigmas])
        inverse = np.linalg.pinv(rows.T @ rows, 1e-15, hermitian=True)
        step = inverse @ (rows.T @ wanted)
        misses = np.linalg.norm(misfits - design @ step, axis=1)
        ratios = misses / (_OUTLIER_MEDIANS * max(float(np.median(misses)), 1.0))
        if not remaining or (ratios.max() < 1 and weights.min() == 1):
            break
        weights = 1 / np.maximum(ratios, 1.0) ** 2 if remaining > 2 else 1.0 * (ratios < 1)
    return step * scales, inverse * np.outer(scales, scales), weights > 0


def _first_guess(times_s: Array, positions_m: Array) -> Array:
    """The median of Kepler orbits from several places, each carried back to time zero."""
    guesses = []
    spans_s = times_s[4:] - times_s[:-4]
    dense = np.flatnonzero(spans_s <= 1.01 * np.median(spans_s))
    for first in dense[:35:5]:
        rows = slice(first, first + 5)
        _, slopes = lagrange_weights(times_s[rows] - times_s[first + 2])
        state = positions_m[first + 2], slopes @ positions_m[rows]
        guesses.append(_kepler(*state, -times_s[first + 2]))
    table = np.array(guesses)
    return table[np.linalg.norm(table - np.median(table, axis=0), axis=1).argmin()]


def _kepler(position_m: Array, velocity_m_s: Array, ahead_s: float) -> Array:
    radius_m = np.linalg.norm(position_m)
    axis_m = 1 / (2 / radius_m - velocity_m_s @ velocity_m_s / GM_M3_S2)
    if not _RADII_M[0] < axis_m < _RADII_M[1]:
        return np.zeros(6)
    rate = np.sqrt(GM_M3_S2 / axis_m**3)
    along, across = 1 - radius_m / axis_m, position_m @ velocity_m_s / (rate * axis_m**2)
    angle = rate * ahead_s
    for _ in range(20):
        angle = rate * ahead_s + along * np.sin(angle) - across * (1 - np.cos(angle))
    sine, versine = np.sin(angle), 1 - np.cos(angle)
    then_m = (1 - axis_m / radius_m * versine) * position_m
    then_m += (ahead_s - (angle - sine) / rate) * velocity_m_s
    distance_m = np.linalg.norm(then_m)
    then_m_s = (1 - axis_m / distance_m * versine) * velocity_m_s
    then_m_s -= rate * axis_m**2 * sine / (radius_m * distance_m) * position_m
    return np.concatenate([then_m, then_m_s])
