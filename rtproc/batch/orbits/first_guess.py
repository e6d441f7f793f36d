"""Dynamic orbits through the broadcast ones, and what those say of the true orbits."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from rtproc.batch.inputs import Skipped
from rtproc.batch.orbits import tables
from rtproc.batch.orbits.adjustment import Model
from rtproc.batch.orbits.fitting import fit_orbit
from rtproc.batch.orbits.ranges import STEP_NS
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, satellite_name
from rtproc.gnss.time import DAY_NS, HOUR_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table
from rtproc.orbits.dynamics import FORCE_NOMINALS, FORCE_SIGMAS, PARAMETER_COUNT, Dynamics
from rtproc.orbits.series import broadcast_series

MARGIN_NS = HOUR_NS
ROTATION_COUNT = 5
"""The pole's x and y, their change in a day, and the Earth's extra turn in a day; in radians."""
_BROADCAST_ERRORS_M, _GLONASS_BROADCAST_ERRORS_M = (0.2, 1.2, 0.5), (0.4, 2.5, 0.8)
"""Radial, less the antenna's offset; along; and across the track."""
_BROADCAST_MEMORY_NS = 8 * HOUR_NS
_LEAST_BROADCAST_NS = 3 * HOUR_NS
_WORST_FIT_M = 10.0
_ANTENNAS_M = {GPS: ((0.12, 1.1), (0.2, 0.6)), GLONASS: ((-0.5, 2.35), (0.15, 0.2))}
"""Offsets along x and z over a system's kinds of vehicle, and their spread."""


@dataclass
class FirstGuess:
    times_ns: Array
    """Those of the solution's epochs."""
    parameters: Array
    """By satellite. Its unknowns are these, and then its antenna's offset along x and z."""
    series: SatelliteSeries
    """With a margin on either side. Clocks are straight lines."""
    partials: Array
    normals: Array
    rights: Array

    def model(self, rotation_sigmas_rad: Array) -> Model:
        assert self.series.positions_m is not None
        inside = np.isin(self.series.times_ns, self.times_ns)
        x_m, y_m, z_m = np.moveaxis(self.series.positions_m[inside], -1, 0)
        days = ((self.times_ns - self.middle_ns) / DAY_NS)[:, None, None]
        by_x, by_y = np.stack([z_m, 0 * z_m, -x_m], -1), np.stack([0 * z_m, -z_m, y_m], -1)
        by_turn = np.stack([y_m, -x_m, 0 * z_m], -1)
        return Model(
            satellites=self.series.satellites,
            orbit_partials=self.partials[inside],
            rotation_partials=np.stack([by_x, by_y, days * by_x, days * by_y, days * by_turn], -1),
            normal=linalg.block_diag(*self.normals, np.diag(rotation_sigmas_rad**-2.0)),
            right=np.r_[self.rights.ravel(), np.zeros(ROTATION_COUNT)],
        )

    @property
    def middle_ns(self) -> int:
        return int(self.times_ns[len(self.times_ns) // 2])


def first_guess(
    dynamics: Dynamics,
    ephemerides: Table[Ephemeris],
    span_ns: tuple[int, int],
    calibrated: Container[int],
    skipped: list[Skipped],
) -> FirstGuess:
    times_ns = np.arange(span_ns[0] - MARGIN_NS, span_ns[1] + MARGIN_NS, STEP_NS)
    broadcast, found = broadcast_series(ephemerides, times_ns), []
    assert broadcast.positions_m is not None
    sun_m = np.einsum("tab,tb->ta", dynamics.matrices(times_ns), dynamics.sun_m(times_ns))
    for column, satellite in enumerate(broadcast.satellites.tolist()):
        given_m, clocks_m = broadcast.positions_m[:, column], broadcast.clocks_m[:, column]
        known, fit = ~np.isnan(clocks_m), None
        reason = "It is unhealthy, or has ephemerides for under three hours."
        if known.sum() * STEP_NS >= _LEAST_BROADCAST_NS:
            fit = fit_orbit(dynamics, satellite, times_ns[::3], given_m[::3], 3.0)
            reason = "No one orbit fits its ephemerides; it may have manoeuvred."
        if fit is None or fit.rms_m > _WORST_FIT_M:
            skipped.append(Skipped(satellite_name(satellite), reason))
            continue
        positions_m, velocities_m_s, partials = dynamics.orbit(fit.parameters, times_ns)
        axes = tables.track_axes(positions_m, np.cross(positions_m, velocities_m_s))[known]
        misfits_m = np.einsum("tab,tb->ta", axes, (given_m - positions_m)[known])
        normal, right = _prior(satellite, fit.parameters, axes @ partials[known], misfits_m)
        normal, right = _with_antenna(normal, right, satellite, satellite in calibrated)
        x_and_z = tables.nominal_attitudes(positions_m[:, None], sun_m)[:, 0, ::2]
        partials = np.concatenate([partials, x_and_z.swapaxes(1, 2)], 2)
        found.append(
            (satellite, fit.parameters, positions_m, _line(clocks_m), partials, normal, right)
        )
    if not found:
        raise RtprocError("There are no usable ephemerides for the span; add navigation files.")
    satellites, parameters, positions_m, clocks_m, partials, normals, rights = map(
        np.array, zip(*found, strict=True)
    )
    series = SatelliteSeries(
        time_ns=0,
        agency="RTP",
        times_ns=times_ns,
        satellites=satellites,
        clocks_m=clocks_m.T.copy(),
        positions_m=positions_m.swapaxes(0, 1).copy(),
    )
    return FirstGuess(
        times_ns=np.arange(*span_ns, STEP_NS),
        parameters=parameters,
        series=series,
        partials=partials.swapaxes(0, 1),
        normals=normals,
        rights=rights,
    )


def _line(clocks_m: Array) -> Array:
    steps = np.arange(len(clocks_m))
    drift_m = np.nanmedian(clocks_m[len(steps) // 8 :] - clocks_m[: -(len(steps) // 8)]) / (
        len(steps) // 8
    )
    return np.nanmedian(clocks_m - drift_m * steps) + drift_m * steps


def _prior(
    satellite: int, parameters: Array, partials: Array, misfits_m: Array
) -> tuple[Array, Array]:
    """The broadcast orbit counts as a few rough fixes a day, which matters in a thin network."""
    is_glonass = satellite // PER_SYSTEM == GLONASS
    errors_m = np.array(_GLONASS_BROADCAST_ERRORS_M if is_glonass else _BROADCAST_ERRORS_M)
    rows = np.concatenate([partials, misfits_m[..., None]], 2)
    rows[:, 0] -= rows[:, 0].mean(0)
    rows /= np.maximum(errors_m, np.abs(rows[..., -1]) / 2.0)[..., None]
    rows = rows.reshape(-1, PARAMETER_COUNT + 1) * (STEP_NS / _BROADCAST_MEMORY_NS) ** 0.5
    normal, right = rows[:, :-1].T @ rows[:, :-1], rows[:, :-1].T @ rows[:, -1]
    weights = FORCE_SIGMAS[satellite // PER_SYSTEM] ** -2.0
    normal[6:, 6:] += np.diag(weights)
    right[6:] += weights * (FORCE_NOMINALS[satellite // PER_SYSTEM] - parameters[6:])
    return normal, right


def _with_antenna(
    normal: Array, right: Array, satellite: int, is_calibrated: bool
) -> tuple[Array, Array]:
    offsets_m, sigmas_m = np.array(_ANTENNAS_M.get(satellite // PER_SYSTEM, _ANTENNAS_M[GPS]))
    if is_calibrated:  # The ranges have had it taken off.
        offsets_m, sigmas_m = np.zeros(2), np.full(2, 1e-4)
    return linalg.block_diag(normal, np.diag(sigmas_m**-2.0)), np.r_[right, offsets_m / sigmas_m**2]
