"""What a predictable clock does for the position.

Height and clock are hard to tell apart in one epoch. A model of the clock, fed with the fixes as
they are without it, averages their errors over hours. The stated position has no part in it.
"""

import math

import numpy as np

from rtproc.filters.clock import model as models
from rtproc.filters.clock.model import MODEL, Noise
from rtproc.gnss.geodesy import displaced, geodetic
from rtproc.gnss.records import Event
from rtproc.gnss.results import Fix
from rtproc.gnss.satellites import GPS, PER_SYSTEM
from rtproc.gnss.sky import USED
from rtproc.numerics.arrays import Array, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, dot, load
from rtproc.positioning.solution import NO_CLOCK, ClockTie

_ERROR_MEMORY_S = 3600.0
_RATE_ERROR_M_S = 1e-3
"""Of the rate that phase has measured, with which the model starts."""
_LIMIT_SIGMAS, _MOST_MISFITS = 4.0, 5
_LEAST_GAIN = 0.1
_LARGEST_ERROR_M = 10.0


class ClockAiding:
    def __init__(self, stated_noise: Noise) -> None:
        self._stated_noise = stated_noise if any(stated_noise) else None
        self._models = np.zeros(1, MODEL)
        self._basis: tuple[str, str, int] | None = None
        self._misfits = 0

    def forget(self) -> None:
        self._basis = None

    def jump(self, jump_m: float) -> None:
        self._models["state"][0, 0] += jump_m

    def forecast(self, time_ns: int, noise: Noise) -> tuple[int, float, float]:
        """Which of the solution's clocks is known, its value and its variance."""
        if self._basis is None:
            return NO_CLOCK
        clock_m, variance_m2 = _forecast(self._models, time_ns, self._stated_noise or noise)
        return (
            (self._basis[2], clock_m, variance_m2)
            if variance_m2 < _LARGEST_ERROR_M**2
            else NO_CLOCK
        )

    def aid(
        self, time_ns: int, fix: Fix, tie: ClockTie, rate_m_s: float, noise: Noise
    ) -> tuple[Fix, list[Event]]:
        basis = (fix.mode, fix.ionosphere, tie.clock)
        if basis != self._basis:  # Each has its own delays in the clock.
            if not math.isnan(rate_m_s):
                self._basis, self._misfits = basis, 0
                _start(self._models, time_ns, fix.clock_m, rate_m_s, tie.variance_m2)
            return fix, []
        misfit_m, total_m2 = _learn(
            self._models, time_ns, self._stated_noise or noise, fix.clock_m, tie.variance_m2
        )
        if misfit_m**2 > _LIMIT_SIGMAS**2 * total_m2:
            self._misfits += 1
            if self._misfits < _MOST_MISFITS:
                return fix, []
            self.forget()
            text = f"The fixes' clock is {-misfit_m:+.1f} m from its model, which starts afresh."
            return fix, [Event(time_ns, "note", text)]
        self._misfits = 0
        if tie.variance_m2 < _LEAST_GAIN * total_m2:
            return fix, []
        return _moved(fix, tie, misfit_m, total_m2), []


def _moved(fix: Fix, tie: ClockTie, misfit_m: float, total_m2: float) -> Fix:
    """Protection levels bound the fix as it was, so they grow by the distance from it."""
    gain_per_m = misfit_m / total_m2
    place, horizontal_m, vertical_m = _shift(fix[:3], tie.cross_m2, gain_per_m)
    x_m, y_m, z_m, latitude_deg, longitude_deg, height_m = place
    return fix._replace(
        x_m=x_m,
        y_m=y_m,
        z_m=z_m,
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        height_m=height_m,
        clock_m=fix.clock_m + tie.variance_m2 * gain_per_m,
        sigma_up_m=math.sqrt(max(fix.sigma_up_m**2 - tie.cross_m2[2] ** 2 / total_m2, 0.0)),
        hpl_m=fix.hpl_m + horizontal_m,
        vpl_m=fix.vpl_m + vertical_m,
        clock_aided=True,
    )


@kernel
def _shift(
    marker_m: Vector, cross_m2: Vector, gain_per_m: float
) -> tuple[tuple[float, ...], float, float]:
    """The coordinates with which a `Fix` starts, and how far they have moved."""
    east_m, north_m, up_m = add_scaled((0.0, 0.0, 0.0), gain_per_m, cross_m2)
    marker_m = displaced(marker_m, (east_m, north_m, up_m))
    latitude_rad, longitude_rad, height_m = geodetic(marker_m)
    place = (*marker_m, math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)
    return place, math.hypot(east_m, north_m), abs(up_m)


@kernel
def _forecast(table: Array, time_ns: int, noise: Noise) -> tuple[float, float]:
    return models.forecast(table[0], time_ns, noise)


@kernel
def _start(table: Array, time_ns: int, clock_m: float, rate_m_s: float, variance_m2: float) -> None:
    models.start(
        table[0], time_ns, clock_m, rate_m_s, (25.0 * variance_m2, _RATE_ERROR_M_S**2, 0.0)
    )


@kernel
def _learn(
    table: Array, time_ns: int, noise: Noise, clock_m: float, variance_m2: float
) -> tuple[float, float]:
    """The model's clock less the fix's, and the variance of that."""
    model = table[0]
    span_s = (time_ns - model.time_ns) * 1e-9
    models.advance(model, time_ns, noise)
    misfit_m, total_m2 = model.state[0] - clock_m, model.covariance[0, 0] + variance_m2
    if misfit_m**2 <= _LIMIT_SIGMAS**2 * total_m2:
        models.absorb(model, clock_m, variance_m2 * _ERROR_MEMORY_S / min(span_s, 60.0))
    return misfit_m, total_m2


@kernel
def gps_clock_m(sky: Array, offset_m: Array) -> float:
    """By code, for an antenna at this offset from the origin; NaN without GPS."""
    total_m = weight = 0.0
    for view in sky:
        if view.status == USED and view.satellite // PER_SYSTEM == GPS:
            total_m += (
                view.misclosure_m + dot(load(view.direction), load(offset_m))
            ) / view.variance_m2
            weight += 1.0 / view.variance_m2
    return total_m / weight
