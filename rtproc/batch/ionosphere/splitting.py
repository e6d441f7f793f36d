"""Splits each signal pair's total biases into satellites' and receivers', under a datum."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rtproc.batch.ionosphere.adjustment import Estimate, Station
from rtproc.batch.ionosphere.bias_pairs import pair_name
from rtproc.corrections.code_biases import CLOCK_SIGNALS
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, SYSTEM_LETTERS
from rtproc.gnss.signals import BANDS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Row, Table, table_of
from rtproc.numerics.statistics import MEDIAN_TO_SIGMA


class Total(Row):
    """The sum of a satellite's and a receiver's bias on one pair of signals."""

    station: int
    satellite: int
    channel: int
    bias_m: float
    code_variance_m2: float  # Of this link alone.
    satellite_sigma_m: float  # What comes from the ionosphere, and is shared between links.
    receiver_sigma_m: float


_INTERPLAY_M, _GLONASS_INTERPLAY_M = 0.05, 0.15
_WORST_SATELLITE_M, _WORST_RECEIVER_M = 1.0, 3.0
_LEAST_SATELLITES = 3
_ROUNDS = 8


class Pair(NamedTuple):
    system: int
    first: int
    second: int

    @property
    def signals(self) -> tuple[int, int]:
        return self.first, self.second

    def __str__(self) -> str:
        return f"{SYSTEM_LETTERS[self.system]}:{pair_name(self.system, self.first, self.second)}"


@dataclass
class Datum:
    """With no stations, the satellites sum to zero."""

    stations: list[int] = field(default_factory=list)
    known_m: dict[tuple[int, Pair], dict[int, float]] | None = None
    """By station and pair, then by satellite, with the system's number 0 for all. None is zero."""


class Split(NamedTuple):
    """Rows are satellite, bias and sigma. A receiver's satellite may be its system's number 0."""

    satellites: list[tuple[int, float, float]]
    receivers: dict[int, list[tuple[int, float, float]]]


class UndeterminedError(Exception):
    """Why a pair has to be left out."""


def totals(
    stations: list[Station], estimates: list[Estimate], wanted: list[Pair]
) -> dict[Pair, Table[Total]]:
    found: defaultdict[Pair, list[dict[str, float]]] = defaultdict(list)
    for number, (station, estimate) in enumerate(zip(stations, estimates, strict=True)):
        for link in range(len(station.links)):
            for pair, total in _link_totals(station, estimate, link, wanted):
                found[pair].append(total | {"station": number})
    return {pair: table_of(Total, found[pair]) for pair in sorted(found)}


def _link_totals(
    station: Station, estimate: Estimate, link: int, wanted: list[Pair]
) -> Iterator[tuple[Pair, dict[str, float]]]:
    """Any pair follows from the link's own pair and its codes' offsets."""
    row = station.links[link]
    own = Pair(int(row.satellite) // PER_SYSTEM, int(row.first), int(row.second))
    offsets = {int(each.signal): each for each in station.offsets[station.offsets["link"] == link]}
    interplay_m = _GLONASS_INTERPLAY_M if own.system == GLONASS else _INTERPLAY_M
    for pair in wanted or _usual_pairs(own, list(offsets)):
        if pair.system != own.system or not set(pair.signals) <= offsets.keys():
            continue
        one, other = offsets[pair.first], offsets[pair.second]
        share = other.share - one.share
        bias_m = estimate.biases_m[link]
        if own.first not in pair.signals:
            # The interplay lies mostly in the open code, and leaves with it.
            bias_m += estimate.interplays_m[link]
        variance_m2 = one.sigma_m**2 + other.sigma_m**2
        if set(pair.signals) != set(own.signals):
            variance_m2 += interplay_m**2
        total = {
            "satellite": row.satellite,
            "channel": row.channel,
            "bias_m": share * bias_m + one.offset_m - other.offset_m,
            "code_variance_m2": variance_m2,
            "satellite_sigma_m": abs(share) * estimate.satellite_sigmas_m[link],
            "receiver_sigma_m": abs(share) * estimate.receiver_sigmas_m[link],
        }
        yield pair, total


def clock_pairs(systems: set[int]) -> list[Pair]:
    """The P codes, to which clocks and IONEX refer even where receivers track C/A."""
    return [Pair(each, *CLOCK_SIGNALS[each].tolist()) for each in systems & {GPS, GLONASS}]


def _usual_pairs(own: Pair, signals: list[int]) -> Iterator[Pair]:
    """The first signal against every other, the second against its band, and the clocks' pair."""
    system, bands = own.system, BANDS[own.system]
    pairs = [(own.first, other) for other in signals if other != own.first]
    pairs += [(own.second, each) for each in signals if bands[each] == bands[own.second]]
    pairs = [(min(pair), max(pair)) if bands[pair[0]] == bands[pair[1]] else pair for pair in pairs]
    pairs += [pair.signals for pair in clock_pairs({system})]
    yield from (Pair(system, *pair) for pair in set(pairs) if pair[0] != pair[1])


def split(pair: Pair, table: Table[Total], receiver_model: str, datum: Datum) -> Split:
    table = _connected(table[table["satellite_sigma_m"] < _WORST_SATELLITE_M])
    satellites, firsts, columns = np.unique(table["satellite"], True, True)
    stations, rows = np.unique(table["station"], return_inverse=True)
    if len(satellites) < _LEAST_SATELLITES:
        raise UndeterminedError("Too few satellites are seen on it for long enough.")
    shapes = _receiver_shapes(receiver_model * (pair.system == GLONASS), table["channel"][firsts])

    def spread(name: str) -> Array:
        values = np.full((len(stations), len(satellites)), np.nan)
        values[rows, columns] = table[name]
        return values

    satellites_m, receivers_m, weights = _fitted(
        spread("bias_m"), spread("code_variance_m2"), shapes
    )
    satellite_sigmas_m, receiver_sigmas_m = (
        _sigmas_m(weights, spread("code_variance_m2"), spread(name), axis)
        for axis, name in enumerate(("satellite_sigma_m", "receiver_sigma_m"))
    )
    known_m = _known_m(pair, datum, stations, satellites)
    shift_m = _shift_m(receivers_m - known_m, shapes)
    if datum.stations:
        held = ~np.isnan(known_m).all(1)
        datum_m = np.sqrt(np.sum(receiver_sigmas_m[held] ** 2)) / held.sum()
        satellite_sigmas_m = np.hypot(satellite_sigmas_m, datum_m)
        receiver_sigmas_m = np.hypot(receiver_sigmas_m, datum_m)
    else:
        shift_m -= np.mean(satellites_m + shift_m)
    names = satellites.tolist() if shapes.shape[1] > 1 else [pair.system * PER_SYSTEM]
    receivers = {
        int(station): [
            (name, value_m, sigma_m)
            for name, value_m in zip(names, (values_m - shift_m).tolist(), strict=False)
            if not np.isnan(value_m)
        ]
        for station, values_m, sigma_m in zip(stations, receivers_m, receiver_sigmas_m, strict=True)
        if sigma_m < _WORST_RECEIVER_M
    }
    values = zip(satellites.tolist(), satellites_m + shift_m, satellite_sigmas_m, strict=True)
    return Split(list(values), receivers)


def _connected(table: Table[Total]) -> Table[Total]:
    """The largest part whose links tie all its satellites together."""
    if not len(table):
        return table
    stations = table["satellite"].max() + 1 + table["station"]
    graph = sparse.coo_array(
        (np.ones(len(table)), (table["satellite"], stations)), (stations.max() + 1,) * 2
    )
    parts = sparse.csgraph.connected_components(graph, directed=False)[1][table["satellite"]]
    return table[parts == np.bincount(parts).argmax()]


def _receiver_shapes(model: str, channels: Array) -> Array:
    """By satellite: the functions of which a receiver's bias is a sum."""
    if model == "channel":
        return np.equal.outer(channels, np.unique(channels)).astype(float)
    return np.vander(channels.astype(float), 2 if model == "line" else 1)


def _fitted(totals_m: Array, variances_m2: Array, shapes: Array) -> tuple[Array, Array, Array]:
    """Satellites, receivers by satellite (NaN where unknown), and weights that shun outliers."""
    seen, values_m = ~np.isnan(totals_m), np.nan_to_num(totals_m)
    weights = plain = np.where(seen, 1.0 / (variances_m2 + _INTERPLAY_M**2), 0.0)
    for _ in range(_ROUNDS):
        weighted = shapes.T * weights[:, None, :]
        hats = shapes @ np.linalg.pinv(weighted @ shapes, hermitian=True) @ weighted
        normals = weights[:, :, None] * (np.eye(len(shapes)) - hats)
        right = np.einsum("sij,sj->i", normals, values_m)
        # What the receivers' shapes can absorb is held to zero here, and set by the datum.
        hold = weights.max() * shapes @ np.linalg.pinv(shapes)
        satellites_m = np.linalg.lstsq(normals.sum(0) + hold, right, rcond=1e-10)[0]
        receivers_m = np.einsum("sij,sj->si", hats, values_m - satellites_m)
        misfits = np.abs(values_m - satellites_m - receivers_m) * np.sqrt(plain)
        limit = 2.5 * max(MEDIAN_TO_SIGMA * np.median(misfits[seen]), 1.0)
        weights = plain / np.maximum(misfits / limit, 1.0) ** 2
    known = (seen @ np.abs(shapes) > 0) @ np.abs(shapes.T) > 0
    return satellites_m, np.where(known, receivers_m, np.nan), weights


def _sigmas_m(weights: Array, code_variances_m2: Array, shared_m: Array, axis: int) -> Array:
    shares = weights / weights.sum(axis, keepdims=True)
    own_m2 = np.nansum(shares**2 * code_variances_m2, axis)
    return np.sqrt(own_m2 + np.nansum(shares * shared_m, axis) ** 2)


def _known_m(pair: Pair, datum: Datum, stations: Array, satellites: Array) -> Array:
    """By station and satellite: what the receivers of the datum should come to; else NaN."""
    known_m = np.full((len(stations), len(satellites)), np.nan if datum.stations else 0.0)
    for row in np.flatnonzero(np.isin(stations, datum.stations)):
        if datum.known_m is None:
            known_m[row] = 0.0
        elif own := datum.known_m.get((int(stations[row]), pair)):
            usual_m = own.get(pair.system * PER_SYSTEM, np.nan)
            known_m[row] = [own.get(satellite, usual_m) for satellite in satellites.tolist()]
    if np.isnan(known_m).all():
        raise UndeterminedError("No receiver of the datum has it, with a known value.")
    return known_m


def _shift_m(excess_m: Array, shapes: Array) -> Array:
    """What moves from the receivers to the satellites, so that the mean excess is zero."""
    excess_m = excess_m[~np.isnan(excess_m).all(1)]
    seen, shift_m = ~np.isnan(excess_m), np.zeros(len(shapes))
    covered = seen.any(0)
    for _ in range(_ROUNDS):  # A receiver that lacks a channel must not tilt the others.
        levels_m = np.nanmean(excess_m - shift_m, 1, keepdims=True)
        means_m = np.nanmean((excess_m - levels_m)[:, covered], 0)
        shift_m = shapes @ np.linalg.lstsq(shapes[covered], means_m, rcond=None)[0]
    return shift_m + np.mean(np.nanmean(excess_m - shift_m, 1))
