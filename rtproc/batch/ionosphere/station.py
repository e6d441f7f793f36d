"""One station-day as normal equations of its local ionosphere and its links' total biases.

A link is a satellite as this receiver sees it on its usual pair of signals.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from rtproc.batch.inputs import Skipped
from rtproc.batch.ionosphere import levelling, local_model
from rtproc.batch.ionosphere.local_model import COEFFICIENTS, NODE_STEP_S, NODES, TERMS, Footprint
from rtproc.batch.network.tasks import Result, fingerprint
from rtproc.batch.network.tracking import Orbits, StationFiles, Tracks, UnusableError, guarded
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.satellites import PER_SYSTEM, SYSTEM_NAMES
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Row, Table, as_table, dtype_of, new_table, table_of

SAMPLE_S = 300.0
_RIPPLE_MEMORY_S = 1200.0
"""Of what the surface cannot follow, along a satellite's track."""
_LEAST_RIPPLE_TECU = 0.05
_NEIGHBOURS = 9
_ROUNDS = 4
_LEAST_SAMPLES = 60
_LEAST_DELAY_PER_TECU_M = 0.02
_FREE_M = 1000.0


class Link(Row):
    satellite: int
    first: int  # The signals of its pair.
    second: int
    channel: int


class _Sample(Row):
    link: int
    arc: int
    time_s: float
    elevation_rad: float
    azimuth_rad: float
    tecu: float


class _Arc(NamedTuple):
    delay_per_tecu_m: float
    levelling_sigma_m: float


class Day(NamedTuple):
    """What all stations' tasks share."""

    orbits: Orbits
    start_ns: int
    systems: list[int]
    satellites: Array
    positions_m: Array
    """Every SAMPLE_S from the start, by time and satellite."""
    mask_deg: float

    def fingerprint(self) -> str:
        return fingerprint(
            self.orbits.fingerprint(),
            self.start_ns,
            self.systems,
            self.satellites,
            self.positions_m,
            self.mask_deg,
        )


def reduce_station(day: Day, files: StationFiles) -> Result:
    """The task."""
    return guarded(functools.partial(_equations, day), files, day.orbits)


def _equations(day: Day, tracks: Tracks, skipped: list[Skipped]) -> Result:
    x_m, y_m, z_m = tracks.position_m
    axes = np.array(local_axes(*geodetic((x_m, y_m, z_m))[:2]))
    gathered = _Gathered(day, tracks, axes)
    systems = set()
    for satellite, first, second in tracks.pairs():
        if satellite // PER_SYSTEM in day.systems:
            systems.add(satellite // PER_SYSTEM)
            gathered.add(satellite, first, second)
    samples = as_table(
        _Sample, np.concatenate([new_table(_Sample, 0), *gathered.samples], dtype=dtype_of(_Sample))
    )
    if not gathered.located:
        raise UnusableError("The orbits cover none of its satellites; add those of its day.")
    if len(samples) < _LEAST_SAMPLES:
        raise UnusableError("It has too little unbroken dual-frequency phase; hours are needed.")
    for system in sorted(systems - gathered.located):
        skipped.append(Skipped(SYSTEM_NAMES[system], "There are no orbits for it."))
    normal, right, activity_tecu = _Fit(samples, gathered, Footprint(day.mask_deg)).reduced()
    return {
        "normal": normal,
        "right": right,
        "activity_tecu": np.array(activity_tecu),
        "links": table_of(Link, gathered.links),
        "offsets": table_of(levelling.CodeOffset, gathered.offsets),
        "axes": axes,
        "span_s": np.array([samples["time_s"].min(), samples["time_s"].max()]),
        "receiver": np.array(tracks.station.receiver),
    }


class _Gathered:
    def __init__(self, day: Day, tracks: Tracks, axes: Array) -> None:
        self._day, self._tracks, self._axes = day, tracks, axes
        self._times_s = (tracks.times_ns - day.start_ns) * 1e-9
        slots = np.floor((self._times_s + 1.0) / SAMPLE_S)
        self._is_sample = np.diff(slots, prepend=-1.0) > 0
        self.located: set[int] = set()
        self.links: list[dict[str, int]] = []
        self.offsets: list[dict[str, float]] = []
        self.arcs: list[_Arc] = []
        self.samples: list[Table[_Sample]] = []

    def add(self, satellite: int, first: int, second: int) -> None:
        tracks, mask_rad = self._tracks, math.radians(self._day.mask_deg)
        elevations_rad, azimuths_rad = self._directions(satellite)
        per_tecu_m = levelling.delay_per_tecu_m(tracks, first, second)
        if np.isnan(elevations_rad).all() or abs(per_tecu_m) < _LEAST_DELAY_PER_TECU_M:
            return
        self.located.add(satellite // PER_SYSTEM)
        link, count = len(self.links), len(self.arcs)
        for arc in levelling.levelled_arcs(tracks, first, second, elevations_rad, mask_rad):
            chosen = self._is_sample[arc.epochs]
            epochs = arc.epochs[chosen]
            if len(epochs) > 1:
                rows = new_table(_Sample, len(epochs))
                rows["link"] = link
                rows["arc"] = len(self.arcs)
                rows["time_s"] = self._times_s[epochs]
                rows["elevation_rad"] = elevations_rad[epochs]
                rows["azimuth_rad"] = azimuths_rad[epochs]
                rows["tecu"] = arc.levelled_m[chosen] / per_tecu_m
                self.samples.append(rows)
                self.arcs.append(_Arc(per_tecu_m, arc.sigma_m))
        if len(self.arcs) > count:
            self.links.append(
                {
                    "satellite": satellite,
                    "first": tracks.signals[first],
                    "second": tracks.signals[second],
                    "channel": tracks.channels[first],
                }
            )
            offsets = levelling.code_offsets(tracks, first, second, elevations_rad, mask_rad)
            self.offsets += [each | {"link": link} for each in offsets]

    def _directions(self, satellite: int) -> tuple[Array, Array]:
        day = self._day
        if not len(column := np.flatnonzero(day.satellites == satellite)):
            return np.full(1, np.nan), np.full(1, np.nan)
        local_m = (day.positions_m[:, column[0]] - self._tracks.position_m) @ self._axes.T
        nodes_s = SAMPLE_S * np.arange(len(local_m))
        east_m, north_m, up_m = (np.interp(self._times_s, nodes_s, each) for each in local_m.T)
        return np.arctan2(up_m, np.hypot(east_m, north_m)), np.arctan2(east_m, north_m)


class _Fit:
    """Unknowns are the coefficients, the links' biases, and then each arc's error of levelling.

    Along a track the misfit is a Markov process, whose size is learnt piece by piece. So a
    disturbed evening or a missed slip loses its weight, and a quiet day keeps it.
    """

    def __init__(self, samples: Table[_Sample], gathered: _Gathered, footprint: Footprint) -> None:
        per_tecu_m = np.array([arc.delay_per_tecu_m for arc in gathered.arcs])
        self._level_sigmas_m = np.array([arc.levelling_sigma_m for arc in gathered.arcs])
        self._kept = COEFFICIENTS + len(gathered.links)
        count, arcs = len(samples), samples["arc"]
        slants = local_model.slant_factor(samples["elevation_rad"])
        angles_rad = local_model.pierce_angle_rad(samples["elevation_rad"])
        terms = slants[:, None] * footprint.terms(angles_rad, samples["azimuth_rad"])
        hours = np.clip(samples["time_s"] / NODE_STEP_S, 0.0, NODES - 1.000001)
        shares, per_m = (hours % 1.0)[:, None], -1.0 / per_tecu_m[arcs]
        values = np.column_stack([(1.0 - shares) * terms, shares * terms, per_m, per_m])
        nodes = hours.astype(int)[:, None] * TERMS + np.arange(2 * TERMS)
        columns = np.column_stack([nodes, COEFFICIENTS + samples["link"], self._kept + arcs])
        design = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(count + 1) * values.shape[1]),
            (count, self._kept + len(gathered.arcs)),
        )
        memory = np.exp(-np.abs(np.diff(samples["time_s"])) / _RIPPLE_MEMORY_S)
        memory[np.diff(samples["link"]) != 0] = 0.0
        whitening = sparse.diags_array([np.ones(count), -memory], offsets=[0, -1])
        whitening = sparse.diags_array(1.0 / np.sqrt(1.0 - np.r_[0.0, memory] ** 2)) @ whitening
        whitening = whitening @ sparse.diags_array(slants**-2.0)
        self._design, self._values = whitening @ design, whitening @ samples["tecu"]
        self._hours = hours.astype(int)

    def reduced(self) -> tuple[Array, Array, float]:
        """Without the arcs and without any prior; and the activity that fits the surface."""
        kept, activity_tecu = self._kept, 3.0
        ripples_tecu2, levels_m2 = np.full(len(self._values), 0.3), self._level_sigmas_m**2
        prior = linalg.inv(local_model.expected_covariance(1.0))
        for _ in range(_ROUNDS):
            normal, right = self._normal(ripples_tecu2, levels_m2)
            normal[:COEFFICIENTS, :COEFFICIENTS] += prior / activity_tecu**2
            normal[np.arange(COEFFICIENTS, kept), np.arange(COEFFICIENTS, kept)] += _FREE_M**-2
            covariance = linalg.cho_solve(linalg.cho_factor(normal), np.eye(len(right)))
            solution = covariance @ right
            surface = solution[:COEFFICIENTS]
            unseen = np.sum(prior * covariance[:COEFFICIENTS, :COEFFICIENTS]) / activity_tecu**2
            activity_tecu = math.sqrt(surface @ prior @ surface / max(COEFFICIENTS - unseen, 1.0))
            activity_tecu = max(activity_tecu, 0.3)
            ripples_tecu2 = self._ripples_tecu2(self._values - self._design @ solution)
            errors_m2 = solution[kept:] ** 2 + covariance.diagonal()[kept:]
            levels_m2 = np.maximum(self._level_sigmas_m**2, errors_m2 / 2.0)
        normal, right = self._normal(ripples_tecu2, levels_m2)
        gain = linalg.solve(normal[kept:, kept:], normal[kept:, :kept], assume_a="pos").T
        normal = normal[:kept, :kept] - gain @ normal[kept:, :kept]
        return normal, right[:kept] - gain @ right[kept:], activity_tecu

    def _normal(self, ripples_tecu2: Array, levels_m2: Array) -> tuple[Array, Array]:
        weighted = (sparse.diags_array(1.0 / ripples_tecu2) @ self._design).T
        normal = (weighted @ self._design).toarray()
        arcs = np.arange(self._kept, len(normal))
        normal[arcs, arcs] += 1.0 / levels_m2
        return normal, weighted @ self._values

    def _ripples_tecu2(self, residuals_tecu: Array) -> Array:
        """From the sample's neighbours on the track and from the whole sky in its hour."""
        squares = residuals_tecu**2
        nearby = np.convolve(squares, np.ones(_NEIGHBOURS) / _NEIGHBOURS, "same")
        capped = np.minimum(squares, 100.0 * np.median(squares))
        hourly = np.bincount(self._hours, capped) / np.maximum(np.bincount(self._hours), 1)
        return (
            np.maximum(0.5 * (nearby + hourly[self._hours]), squares / 4.0) + _LEAST_RIPPLE_TECU**2
        )
