"""The network's least squares.

Each station's own unknowns (clocks, troposphere, biases, ambiguities) are eliminated alone, so the
work is linear in stations. What remains is the satellites' clocks, thinned so that they fit in
memory, then the biases of fixed chains, the orbits and the Earth's rotation.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from rtproc.batch.orbits.site import Site
from rtproc.gnss.satellites import GPS, PER_SYSTEM
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

_MOST_CLOCKS, _MOST_CLOCKS_IF_THIN, _THIN_STATIONS = 5600, 9000, 20
_FREE_M = 1000.0


def clock_weights(satellites: Array) -> Array:
    """A weak pull towards the broadcast clocks, which sets the time scale and nothing else."""
    return np.where(satellites // PER_SYSTEM == GPS, 30.0, 100.0) ** -2.0


class Model(NamedTuple):
    """How the shared unknowns move the satellites, and what is known of them beforehand."""

    satellites: Array
    orbit_partials: Array
    """By epoch, satellite, Earth-fixed axis and parameter."""
    rotation_partials: Array
    """Likewise, for parameters that all satellites share."""
    normal: Array
    right: Array

    def by_satellite(self, unknowns: Array) -> Array:
        _, count, _, size = self.orbit_partials.shape
        return unknowns[: count * size].reshape(count, size)

    def blocks(self, covariance: Array) -> Array:
        places = self.by_satellite(np.arange(len(covariance)))
        return covariance[places[:, :, None], places[:, None]]

    def range_rows(self, samples: Array) -> sparse.csr_array:
        """By sample: how its range changes with the orbits and the rotation."""
        places = samples["epoch"], self.satellites.searchsorted(samples["satellite"])
        size, shared = self.orbit_partials.shape[3], self.rotation_partials.shape[3]
        partials = np.concatenate([self.orbit_partials[places], self.rotation_partials[places]], 2)
        rotation = np.tile(len(self.right) - shared + np.arange(shared), (len(samples), 1))
        columns = np.hstack([size * places[1][:, None] + np.arange(size), rotation])
        values = np.einsum("sa,sap->sp", samples["direction"], partials)
        starts = np.arange(len(samples) + 1) * (size + shared)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (len(samples), len(self.right))
        )


class Solution(NamedTuple):
    unknowns: Array
    """Those of the model."""
    covariance: Array


def choose_samples(sites: list[Site], model: Model) -> Array:
    """Set what each site contributes. Returns the clocks' columns by epoch and satellite, or -1.

    A satellite that one station sees alone says nothing of its orbit.
    """
    counts = np.zeros(model.orbit_partials.shape[:2], int)
    places = [
        (each.samples["epoch"], model.satellites.searchsorted(each.samples["satellite"]))
        for each in sites
    ]
    for own in places:
        counts[own] += 1
    shared = counts > 1
    most = _MOST_CLOCKS_IF_THIN if len(sites) < _THIN_STATIONS else _MOST_CLOCKS
    shared[np.arange(len(shared)) % max(-(-shared.sum() // most), 1) > 0] = False
    for site, own in zip(sites, places, strict=True):
        site.chosen = np.flatnonzero(shared[own])
    return np.where(shared, np.cumsum(shared).reshape(shared.shape) - 1, -1)


class _Equations:
    """One station's, with its own unknowns factorised."""

    def __init__(self, site: Site, model: Model, clocks: Array, chain_count: int) -> None:
        self.site, samples, count = site, site.samples[site.chosen], len(site.chosen)
        lasting = site.design()[np.r_[site.chosen, site.chosen + len(site.samples)]]
        epochs = np.tile(np.unique(samples["epoch"], return_inverse=True)[1], 2)
        ties, tie_values_m, tie_weights = site.tie_rows(lasting.shape[1])
        self.own = sparse.block_array(
            [[_ones(epochs, epochs.max() + 1), lasting], [None, ties]], format="csr"
        )
        columns = clocks[samples["epoch"], model.satellites.searchsorted(samples["satellite"])]
        ranges = [-_ones(columns, clocks.max() + 1), None, model.range_rows(samples)]
        chains = [None, -_ones(site.ties.chains, chain_count), None]
        self.shared = sparse.block_array([ranges, ranges, chains], format="csr")
        self.values_m = np.r_[site.values_m[:, site.chosen].ravel(), tie_values_m]
        self.weights = np.r_[site.weights[:, site.chosen].ravel(), tie_weights]
        self._weighted = (sparse.diags_array(self.weights) @ self.own).T.tocsr()
        normal, self._first = (self._weighted @ self.own).toarray(), epochs.max() + 1
        normal[self._first :, self._first :] += site.prior()
        self._factor, self._count = linalg.cholesky(normal, lower=True), count

    def add_to(self, normal: Array, right: Array) -> None:
        """The lower triangle."""
        columns = np.unique(self.shared.indices).astype(np.int64)
        shared = self.shared[:, columns]
        weighted = (sparse.diags_array(self.weights) @ shared).T.tocsr()
        both = np.column_stack(
            [(self._weighted @ shared).toarray(), self._weighted @ self.values_m]
        )
        both = linalg.solve_triangular(self._factor, both, lower=True, check_finite=False)
        _subtract(linalg.blas.dsyrk(1.0, both[:, :-1], trans=1).T, columns, normal)
        direct = (weighted @ shared).tocoo()
        normal[columns[direct.row], columns[direct.col]] += direct.data
        right[columns] += weighted @ self.values_m - both[:, :-1].T @ both[:, -1]

    def finish(self, unknowns: Array) -> Array:
        """Give the site its unknowns and residuals. Returns those of its ties."""
        rest_m = self.values_m - self.shared @ unknowns
        own = linalg.cho_solve((self._factor, True), self._weighted @ rest_m)
        rest_m -= self.own @ own
        self.site.unknowns = own[self._first :]
        self.site.residuals_m[:, self.site.chosen] = rest_m[: 2 * self._count].reshape(2, -1)
        return rest_m[2 * self._count :]


def _ones(columns: Array, width: int) -> sparse.csr_array:
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width))


@kernel
def _subtract(part: Array, columns: Array, whole: Array) -> None:
    for row in range(len(columns)):
        for column in range(row + 1):
            whole[columns[row], columns[column]] -= part[row, column]


def adjust(sites: list[Site], model: Model, clocks: Array) -> tuple[Solution, list[Array]]:
    """One solution with the present weights, and the residuals of each site's ties."""
    chain_count = 1 + max(int(site.ties.chains.max(initial=0)) for site in sites)
    satellites = np.broadcast_to(model.satellites, clocks.shape)[clocks >= 0]
    first = len(satellites) + chain_count
    normal = np.diag(
        np.r_[
            clock_weights(satellites), np.full(chain_count, _FREE_M**-2), np.zeros(len(model.right))
        ]
    )
    normal[first:, first:], right = model.normal, np.r_[np.zeros(first), model.right]
    for site in sites:
        _Equations(site, model, clocks, chain_count).add_to(normal, right)
    factor = linalg.cholesky(normal.T, lower=False, overwrite_a=True, check_finite=False)
    unknowns = linalg.cho_solve((factor, False), right, check_finite=False)
    covariance = linalg.cho_solve((factor[first:, first:], False), np.eye(len(model.right)))
    misfits_m = [_Equations(site, model, clocks, chain_count).finish(unknowns) for site in sites]
    return Solution(unknowns[first:], covariance), misfits_m
