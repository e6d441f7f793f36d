"""Satellites' and stations' clocks in every epoch, once all else is known."""

import numpy as np

from rtproc.batch.orbits.adjustment import Model, clock_weights
from rtproc.batch.orbits.site import Site
from rtproc.numerics.arrays import Array

_UNSOLVED_LEVEL_M = 0.5
_LIMIT_SIGMAS = 4.0
_ROUNDS = 4


def solve_clocks(sites: list[Site], model: Model, unknowns: Array) -> tuple[Array, Array]:
    """Corrections by epoch and satellite, and clocks by epoch and station; NaN if unobserved."""
    epochs, count = model.orbit_partials.shape[:2]
    values_m, weights = np.zeros((2, epochs, len(sites), 2, count))
    for place, site in enumerate(sites):
        samples = site.samples
        rest_m = site.values_m - (site.design() @ site.unknowns).reshape(2, -1)
        rest_m -= model.range_rows(samples) @ unknowns
        own_weights, unsolved = site.weights.copy(), ~np.isin(site.arcs, site.arcs[site.chosen])
        # An arc that the orbit solution never saw is levelled to its code.
        sums_m, totals = (
            np.bincount(site.arcs, own_weights[1] * each) for each in (rest_m[0] - rest_m[1], 1.0)
        )
        rest_m[0] -= unsolved * (sums_m / totals)[site.arcs]
        own_weights[0, unsolved] = np.minimum(own_weights[0, unsolved], _UNSOLVED_LEVEL_M**-2)
        places = (
            samples["epoch"],
            place,
            slice(None),
            model.satellites.searchsorted(samples["satellite"]),
        )
        values_m[places], weights[places] = rest_m.T, own_weights.T
    priors = clock_weights(model.satellites)
    solved = [_epoch(*each, priors) for each in zip(values_m, weights, strict=True)]
    satellites_m, stations_m = (np.array(each) for each in zip(*solved, strict=True))
    return satellites_m, stations_m + np.array([site.rough_clocks_m for site in sites]).T


def _epoch(values_m: Array, plain_weights: Array, priors: Array) -> tuple[Array, Array]:
    """Tables are by station, phase or code, and satellite."""
    weights = plain_weights
    for _ in range(_ROUNDS):
        links, sums_m = weights.sum(1), (weights * values_m).sum(1)
        totals = links.sum(1) + 1e-30
        normal = np.diag(links.sum(0) + priors) - (links.T / totals) @ links
        satellites_m = np.linalg.solve(normal, links.T @ (sums_m.sum(1) / totals) - sums_m.sum(0))
        stations_m = (sums_m.sum(1) + links @ satellites_m) / totals
        misfits = np.abs(values_m - stations_m[:, None, None] + satellites_m) * np.sqrt(
            plain_weights
        )
        weights = plain_weights / np.maximum(misfits / _LIMIT_SIGMAS, 1.0) ** 2
    seen = plain_weights.sum(1) > 0.0
    return np.where(seen.any(0), satellites_m, np.nan), np.where(seen.any(1), stations_m, np.nan)
