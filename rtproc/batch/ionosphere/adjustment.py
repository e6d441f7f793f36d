"""Joins the stations' equations: satellites' biases, and the background's unknowns if it has any.

A link's bias is its satellite's, plus its receiver's, plus what the two make of each other.
The last two are eliminated as random effects. So no datum is needed yet but a zero sum.
"""

from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rtproc.batch.ionosphere.backgrounds import Background
from rtproc.batch.ionosphere.levelling import CodeOffset
from rtproc.batch.ionosphere.local_model import COEFFICIENTS, NODES, TERMS
from rtproc.batch.ionosphere.station import Link
from rtproc.gnss.satellites import BEIDOU, GLONASS, PER_SYSTEM
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table

_RECEIVER_M, _SATELLITE_M = 300.0, 30.0
_INTERPLAY_M = 0.08
_CHANNEL_SLOPE_M, _CHANNEL_M, _GENERATION_M = 0.08, 0.25, 0.3
_SHELL_ERROR_M_PER_TECU = 0.016
"""Electrons far above the shell look like a receiver's bias: about 15% of the day's mean delay."""
_ROUNDS = 12
_WORST_SCATTER_M = 1.0
_BATCH = 16
_LINKS = slice(COEFFICIENTS, None)


@dataclass
class Station:
    """The result of a station's task."""

    name: str
    normal: Array
    right: Array
    activity_tecu: float
    links: Table[Link]
    offsets: Table[CodeOffset]
    axes: Array
    span_s: Array
    receiver: str
    doubts_m2: Array = field(init=False)
    """By link: the variance that its misfit has earned it."""

    def __post_init__(self) -> None:
        self.doubts_m2 = np.zeros(len(self.links))

    @property
    def pairs(self) -> Array:
        """By link: one number for its system and signals."""
        links = self.links
        firsts = links["satellite"] // PER_SYSTEM * SIGNALS_PER_SYSTEM + links["first"]
        return firsts * SIGNALS_PER_SYSTEM + links["second"]

    @property
    def keys(self) -> Array:
        return self.pairs * PER_SYSTEM + self.links["satellite"] % PER_SYSTEM

    @property
    def members(self) -> Array:
        """By pair and link."""
        return np.equal.outer(np.unique(self.pairs), self.pairs).astype(float)

    def receiver_covariance_m2(self) -> Array:
        """Of the receiver's part in the links' biases, about its one value for each pair."""
        systems, numbers = np.divmod(self.links["satellite"], PER_SYSTEM)
        channels = self.links["channel"] * (systems == GLONASS)
        same_channel = np.equal.outer(channels, channels) * (systems == GLONASS)
        old = (systems == BEIDOU) & (numbers <= 18)
        return np.equal.outer(self.pairs, self.pairs) * (
            _CHANNEL_SLOPE_M**2 * np.outer(channels, channels)
            + _CHANNEL_M**2 * same_channel
            + _GENERATION_M**2 * np.outer(old, old)
        )

    def link_covariance_m2(self) -> Array:
        return self.receiver_covariance_m2() + np.diag(_INTERPLAY_M**2 + self.doubts_m2)


class Estimate(NamedTuple):
    """Of one station. Biases and sigmas are by link."""

    biases_m: Array
    """The satellite's and the receiver's together."""
    interplays_m: Array
    """What this receiver's correlator makes of this satellite's signal."""
    satellite_sigmas_m: Array
    receiver_sigmas_m: Array
    coefficients: Array
    covariances: Array
    """Of the coefficients, by node."""


class Solution(NamedTuple):
    stations: list[Estimate]
    unknowns: Array
    covariances: Array
    """Of the background's unknowns, by node."""


def _loosened(normal: Array, right: Array, covariance: Array) -> tuple[Array, Array]:
    """Equations of a quantity, as equations of a mean from which it strays by `covariance`."""
    both = linalg.solve(np.eye(len(right)) + normal @ covariance, np.column_stack([normal, right]))
    return 0.5 * (both[:, :-1] + both[:, :-1].T), both[:, -1]


def _without_receiver(normal: Array, right: Array, members: Array) -> tuple[Array, Array, Array]:
    """Eliminate one value for each pair from the last unknowns; their covariance comes third."""
    links = slice(-members.shape[1], None)
    shared = members @ normal[links]
    own_m2 = linalg.inv(shared[:, links] @ members.T + np.eye(len(members)) / _RECEIVER_M**2)
    gains = shared.T @ own_m2
    return normal - gains @ shared, right - gains @ (members @ right[links]), own_m2


def _datum(keys: Array) -> Array:
    """The information that each pair's satellites sum to zero, and that none is absurd."""
    pairs = keys // PER_SYSTEM
    return 1e4 * np.equal.outer(pairs, pairs) + np.eye(len(keys)) / _SATELLITE_M**2


def screen(stations: list[Station]) -> list[Station]:
    """Set each link's doubt from how the other stations and links predict it. Returns the bad."""
    keys = np.unique(np.concatenate([station.keys for station in stations]))
    columns = [keys.searchsorted(station.keys) for station in stations]
    alone = [_links_alone(station) for station in stations]
    scatters_m = np.zeros(len(stations))
    for _ in range(_ROUNDS):
        normal, right, loosened = _datum(keys), np.zeros(len(keys)), []
        for station, own, equations in zip(stations, columns, alone, strict=True):
            equations = _loosened(*equations, station.link_covariance_m2())
            loosened.append(_without_receiver(*equations, station.members)[:2])
            normal[np.ix_(own, own)] += loosened[-1][0]
            right[own] += loosened[-1][1]
        satellites_m = linalg.solve(normal, right, assume_a="pos")
        for place, (own_normal, own_right) in enumerate(loosened):
            pulls = own_right - own_normal @ satellites_m[columns[place]]
            scatters_m[place] = _doubt(stations[place], pulls, own_normal.diagonal())
    worst_m = max(_WORST_SCATTER_M, 3.0 * float(np.median(scatters_m)))
    return [
        each for each, scatter_m in zip(stations, scatters_m, strict=True) if scatter_m > worst_m
    ]


def _links_alone(station: Station) -> tuple[Array, Array]:
    spread = np.zeros_like(station.normal)
    spread[:COEFFICIENTS, :COEFFICIENTS] = Background().covariance(
        station.activity_tecu, station.axes
    )
    normal, right = _loosened(station.normal, station.right, spread)
    return normal[_LINKS, _LINKS], right[_LINKS]


def _doubt(station: Station, pulls: Array, weights: Array) -> float:
    """Returns the scatter of the pair that scatters least."""
    errors_m2 = (pulls / weights) ** 2
    expected_m2, scatters_m2 = 1.0 / weights - station.doubts_m2, []
    for pair in np.unique(station.pairs):
        own = station.pairs == pair
        excess_m2 = max(np.median(2.2 * errors_m2[own] - expected_m2[own]), 0.0)
        station.doubts_m2[own] = np.maximum(errors_m2[own] / 4.0 - expected_m2[own], excess_m2)
        scatters_m2 += [excess_m2] * int(own.sum() > 3)
    return float(np.sqrt(min(scatters_m2, default=0.0)))


class _Folded:
    """A station's equations of the network's unknowns."""

    def __init__(self, station: Station, background: Background, keys: Array) -> None:
        self.station, self.design = station, background.design(station.axes)
        self.columns = NODES * background.size + keys.searchsorted(station.keys)
        self._offset = np.r_[background.offset(station.axes).ravel(), np.zeros(len(self.columns))]
        self._spread = linalg.block_diag(
            background.covariance(station.activity_tecu, station.axes), station.link_covariance_m2()
        )
        normal, right = _loosened(station.normal, station.right, self._spread)
        right -= normal @ self._offset
        self._receiver = station.members @ normal[_LINKS], station.members @ right[_LINKS]
        self.normal, self.right, self._own_m2 = _without_receiver(normal, right, station.members)

    def carried(self, rows: Array) -> Array:
        """Rows over the coefficients, as rows over the background's unknowns."""
        by_node = rows[:, :COEFFICIENTS].reshape(len(rows), NODES, TERMS).swapaxes(0, 1)
        return (by_node @ self.design).swapaxes(0, 1).reshape(len(rows), -1)

    def estimate(self, unknowns: Array, covariance: Array) -> Estimate:
        size, members = self.design.shape[2], self.station.members
        surface = self.design @ unknowns[: NODES * size].reshape(NODES, size, 1)
        mean = np.r_[surface.ravel(), unknowns[self.columns]]
        pulls = self.right - self.normal @ mean
        spread = self._spread[:COEFFICIENTS, :COEFFICIENTS]
        coefficients = (self._offset + mean)[:COEFFICIENTS] + spread @ pulls[:COEFFICIENTS]
        spread = spread - spread @ self.normal[:COEFFICIENTS, :COEFFICIENTS] @ spread
        receiver_m = members.T @ self._own_m2 @ (self._receiver[1] - self._receiver[0] @ mean)
        receiver_m += self.station.receiver_covariance_m2() @ pulls[_LINKS]
        shell_m = _SHELL_ERROR_M_PER_TECU * coefficients[::TERMS].mean()
        return Estimate(
            biases_m=mean[_LINKS] + receiver_m,
            interplays_m=_INTERPLAY_M**2 * pulls[_LINKS],
            satellite_sigmas_m=np.sqrt(covariance.diagonal()[self.columns]),
            receiver_sigmas_m=np.hypot(members.T @ self._receiver_sigmas_m(covariance), shell_m),
            coefficients=coefficients.reshape(NODES, TERMS),
            covariances=np.einsum("iaib->iab", spread.reshape(NODES, TERMS, NODES, TERMS)),
        )

    def _receiver_sigmas_m(self, covariance: Array) -> Array:
        """What the station's own data leaves open, and what the network's unknowns add."""
        gains = self._own_m2 @ self._receiver[0]
        rows, carried = np.zeros((len(gains), len(covariance))), self.carried(gains)
        rows[:, : carried.shape[1]], rows[:, self.columns] = carried, gains[:, _LINKS]
        return np.sqrt(self._own_m2.diagonal() + np.sum(rows @ covariance * rows, 1))


def adjust(stations: list[Station], background: Background) -> Solution:
    keys = np.unique(np.concatenate([station.keys for station in stations]))
    size, count = background.size, NODES * background.size
    normal, right = np.zeros((count + len(keys),) * 2), np.zeros(count + len(keys))
    normal[count:, count:] = _datum(keys)
    background.add_prior(normal)
    folded = (_Folded(station, background, keys) for station in stations)
    while batch := list(islice(folded, _BATCH)):
        _accumulate(batch, size, normal, right)
    covariance = _inverted(normal)
    unknowns = covariance @ right
    blocks = covariance[:count, :count].reshape(NODES, size, NODES, size)
    return Solution(
        [_Folded(each, background, keys).estimate(unknowns, covariance) for each in stations],
        unknowns[:count].reshape(NODES, size),
        np.einsum("iaib->iab", blocks).copy(),
    )


def _accumulate(batch: list[_Folded], size: int, normal: Array, right: Array) -> None:
    """The lower triangle. Stations go in batches, since each pass over the matrix is costly."""
    count, carried = NODES * size, [each.carried(each.normal) for each in batch]
    for each, rows in zip(batch, carried, strict=True):
        normal[each.columns, :count] += rows[_LINKS]
        normal[np.ix_(each.columns, each.columns)] += each.normal[_LINKS, _LINKS]
        right[:count] += each.carried(each.right[None])[0]
        right[each.columns] += each.right[_LINKS]
    for node in range(NODES if size else 0):
        end, terms = (node + 1) * size, slice(node * TERMS, (node + 1) * TERMS)
        designs = np.concatenate([each.design[node] for each in batch])
        normal[end - size : end, :end] += designs.T @ np.concatenate(
            [r[terms, :end] for r in carried]
        )


def _inverted(normal: Array) -> Array:
    """From the lower triangle, in place: at degree 15 a copy takes a third of a gigabyte."""
    factor = linalg.cholesky(normal.T, lower=False, overwrite_a=True, check_finite=False)
    inverse = linalg.lapack.dpotri(factor, lower=False, overwrite_c=True)[0].T
    for row in range(len(inverse)):
        inverse[row, row + 1 :] = inverse[row + 1 :, row]
    return inverse
