"""Splits a satellite's positions where no one orbit goes through them."""

from dataclasses import dataclass, replace

import numpy as np

from rtproc.batch.orbits.fitting import FEWEST_POSITIONS, Fit, fit_orbit
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.orbits.dynamics import Dynamics
from rtproc.orbits.rotation import ARCSECOND_RAD, EarthRotation

SIGMA_M = 0.02
_MARGIN = 4
"""Positions left out beside a break, since a fit can bend to the first minutes of one."""
_LONGEST_OUTLIERS = 2
# Of the pole's x and y, and of their change and UT1's in a day, when a table is out of date.
_ROTATION_SIGMAS = np.array([0.1, 0.1, 0.002, 0.002, 5e-4 / ARCSECOND_RAD]) * ARCSECOND_RAD


@dataclass(frozen=True)
class Track:
    satellite: int
    times_ns: Array
    positions_m: Array

    @property
    def is_geostationary(self) -> bool:
        x_m, y_m, z_m = np.abs(self.positions_m).max(axis=0, initial=0.0)
        return bool(z_m < 0.15 * np.hypot(x_m, y_m))

    def part(self, rows: slice) -> "Track":
        return replace(self, times_ns=self.times_ns[rows], positions_m=self.positions_m[rows])


@dataclass(frozen=True)
class Arc:
    track: Track
    fit: Fit

    def is_smooth(self, limit_m: float) -> bool:
        """A stray position is an outlier; a run of them, or the very last, may be a manoeuvre."""
        runs = np.convolve(~self.fit.used, np.ones(_LONGEST_OUTLIERS + 1))
        return bool(
            self.fit.rms_m <= limit_m and runs.max() <= _LONGEST_OUTLIERS and self.fit.used[-1]
        )


def fitted(dynamics: Dynamics, track: Track) -> Arc | None:
    fit = fit_orbit(dynamics, track.satellite, track.times_ns, track.positions_m, SIGMA_M)
    return Arc(track, fit) if fit else None


def outer_arcs(dynamics: Dynamics, track: Track, limit_m: float) -> tuple[Arc | None, Arc | None]:
    """The smooth arc that begins a broken track, and the one that ends it. They may overlap."""
    return _longest(dynamics, track, limit_m, False), _longest(dynamics, track, limit_m, True)


def _longest(dynamics: Dynamics, track: Track, limit_m: float, at_end: bool) -> Arc | None:
    def smooth_arc(count: int) -> Arc | None:
        arc = fitted(dynamics, track.part(slice(-count, None) if at_end else slice(count)))
        return arc if arc and arc.is_smooth(limit_m) else None

    good, bad = FEWEST_POSITIONS - 1, len(track.times_ns)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if smooth_arc(middle) else (good, middle)
    return smooth_arc(good - _MARGIN)


def refined_rotation(dynamics: Dynamics, arcs: list[Arc]) -> EarthRotation:
    """The pole and the rates that suit Earth-fixed orbits best; UT1 itself does not matter."""
    rotation = dynamics.rotation
    reference_ns = max(int(arc.track.times_ns[-1]) for arc in arcs)

    def corrected(sizes: Array) -> EarthRotation:
        x_rad, y_rad, *rates = sizes * _ROTATION_SIGMAS
        offsets = np.array([x_rad, y_rad, 0.0])
        return rotation.corrected(reference_ns, offsets, np.array(rates) / (DAY_NS * 1e-9))

    normal, right = np.eye(5), np.zeros(5)
    usual_m = np.median([arc.fit.rms_m for arc in arcs])
    for arc in arcs:
        if arc.fit.rms_m > 3 * usual_m or not arc.fit.used.all():
            continue
        times_ns = arc.track.times_ns
        states, matrices = (
            dynamics.celestial(arc.fit.parameters, times_ns),
            dynamics.matrices(times_ns),
        )
        turns = np.array([corrected(each).matrices(times_ns) - matrices for each in np.eye(5)])
        design = np.einsum("ktij,tj->tik", turns, states[:, :, 0]).reshape(-1, 5) / SIGMA_M
        states = matrices @ states
        partials = states[:, :, 2:].reshape(len(design), -1) / SIGMA_M
        shared = design.T @ partials
        normal += design.T @ design - shared @ arc.fit.covariance @ shared.T
        right += design.T @ (arc.track.positions_m - states[:, :, 0]).ravel() / SIGMA_M
    return corrected(np.linalg.solve(normal, right))
