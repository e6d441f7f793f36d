"""The accuracy that a fitted or predicted orbit can claim."""

import math

import numpy as np

from rtproc.batch.orbits.arcs import Arc
from rtproc.gnss.constants import EARTH_RADIUS_M
from rtproc.gnss.satellites import GALILEO, GLONASS, GPS, PER_SYSTEM, by_system
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array
from rtproc.orbits.dynamics import Dynamics

_FINAL_ACCURACY_M = by_system({GPS: 0.015, GLONASS: 0.03, GALILEO: 0.03}, 0.05)
"""Of the best products, by system. A fit cannot show an error that the source makes smoothly."""
_USUAL_FIT_M = by_system({GPS: 0.01, GLONASS: 0.018, GALILEO: 0.018}, 0.025)
_ECLIPSE_FACTOR = 1.3
_GEOSTATIONARY_M = 4.0
"""Stations hardly see such a satellite move, and its daily solutions differ by metres."""
_SMOOTH_M, _UNUSABLE_M = 0.005, 2.0
_FORMAL_SHARE = 0.6
"""Positions follow a dynamic orbit more closely than they are weighted."""
_ROTATION_M = 0.03
"""What a day's extrapolation of the Earth's rotation costs."""


def predicted_accuracy_m(
    fit_m: float, system: int, eclipsing: bool, hours: float, rotation_days: float = 0.0
) -> float:
    """The RMS in one dimension over the first `hours` of a prediction from a day or two.

    `rotation_days` is how far the Earth's rotation is extrapolated at their end.
    """
    days = np.linspace(0.0, hours / 24, 25)
    growth = 1.5 + (3.5 * days + 3.0 * days**2) * (_ECLIPSE_FACTOR if eclipsing else 1.0)
    # Half the variance is the system's, since a good fit is partly luck.
    scale_m = max(math.hypot(fit_m, _USUAL_FIT_M[system]) / math.sqrt(2), 0.8 * fit_m)
    rotation_m = _ROTATION_M * np.maximum(rotation_days - days, 0.0) ** 1.4
    return float(np.sqrt(np.mean((scale_m * growth) ** 2 + rotation_m**2)))


def is_eclipsing(dynamics: Dynamics, parameters: Array) -> bool:
    """Whether the orbit passes through the Earth's shadow at either end of the span."""
    suns_m = dynamics.sun_m(np.array([dynamics.start_ns, dynamics.end_ns]))
    pole = np.cross(parameters[:3], parameters[3:6])
    sines = suns_m @ pole / np.linalg.norm(suns_m, axis=1) / np.linalg.norm(pole)
    return bool(np.abs(sines).min() < EARTH_RADIUS_M / np.linalg.norm(parameters[:3]))


def fitted_accuracy_m(satellite: int, stated_m: float, fit_rms_m: float) -> float:
    """`stated_m` is the source's own figure, or NaN."""
    least_m = _FINAL_ACCURACY_M[satellite // PER_SYSTEM]
    return math.hypot(float(np.fmax(stated_m, least_m)), fit_rms_m)


def extended_accuracy_m(
    dynamics: Dynamics, extended: Arc, stated_m: float, rotation_days: float
) -> float:
    """From the end of the arc to the end of the dynamics."""
    fit, last_ns, satellite = extended.fit, extended.track.times_ns[-1], extended.track.satellite
    system, eclipsing = satellite // PER_SYSTEM, is_eclipsing(dynamics, fit.parameters)
    source_m = fitted_accuracy_m(satellite, _stated_m(stated_m, extended), 0.0)
    hours = (dynamics.end_ns - last_ns) / HOUR_NS
    usual_m = predicted_accuracy_m(fit.rms_m, system, eclipsing, hours, rotation_days)
    # The covariance tells what a short or gapped arc leaves open.
    ahead_ns = last_ns + np.linspace(0, dynamics.end_ns - last_ns, 25).astype(np.int64)
    partials = dynamics.celestial(fit.parameters, ahead_ns)[:, :, 2:]
    formal_m = math.sqrt(np.mean(np.sum(partials @ fit.covariance * partials, axis=2)))
    if extended.track.is_geostationary:
        source_m = max(source_m, _GEOSTATIONARY_M * (1 + hours / 24))
    return math.hypot(source_m, usual_m, _FORMAL_SHARE * formal_m)


def _stated_m(stated_m: float, arc: Arc) -> float:
    """The source's own figure, unless the fit across two of its solutions shows it to be gloomy.

    A fit that is close to perfect shows only that the source is one smooth arc.
    """
    tested = np.ptp(arc.track.times_ns) > 36 * HOUR_NS and arc.fit.rms_m > _SMOOTH_M
    return min(stated_m, 2 * arc.fit.rms_m) if tested and stated_m < _UNUSABLE_M else stated_m
