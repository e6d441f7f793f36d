"""Runs the orbit estimate, and scores it without the product's own comparison."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtproc.app import configuration
from rtproc.app.orbit import estimate as orbit_estimate
from rtproc.gnss.products import SatelliteSeries
from tests.support.biases import read
from tests.support.data import real

REFERENCE = "net9*/gbm18782.sp3.gz"
EPHEMERIDES = "net9*/*.16[ng].gz"
ANTENNAS = ("models/igs14_sats_only*", "models/igs08_1648*")


@dataclass
class Errors:
    """By satellite of one system. Clocks have each epoch's median taken off."""

    orbits_m: np.ndarray
    clocks_ns: np.ndarray
    clock_changes_ns: np.ndarray
    stated_m: np.ndarray | None

    @classmethod
    def of(cls, ours, system):
        theirs = read(real(REFERENCE), SatelliteSeries)
        _, *rows = np.intersect1d(ours.times_ns, theirs.times_ns, return_indices=True)
        own = ours.satellites[ours.satellites // 64 == system]
        own = own[~np.isnan(ours.clocks_m[:, np.isin(ours.satellites, own)]).all(0)]
        common = np.intersect1d(own, theirs.satellites)
        a, b = (
            np.ix_(each_rows, each.satellites.searchsorted(common))
            for each_rows, each in zip(rows, (ours, theirs), strict=True)
        )
        clocks_ns = (ours.clocks_m[a] - theirs.clocks_m[b]) / 0.299792458
        clocks_ns -= np.nanmedian(clocks_ns, 1, keepdims=True)
        changes_ns = clocks_ns - np.nanmean(clocks_ns, 0)
        return cls(
            np.sqrt(np.nanmean((ours.positions_m[a] - theirs.positions_m[b]) ** 2, (0, 2))),
            np.sqrt(np.nanmean(clocks_ns**2, 0)),
            np.nanstd(changes_ns - np.nanmedian(changes_ns, 1, keepdims=True), 0),
            None if ours.accuracies_m is None else ours.accuracies_m[a[1][0]],
        )

    @property
    def median_m(self):
        return float(np.median(self.orbits_m))


@dataclass
class Product:
    folder: Path

    def __post_init__(self):
        (self.sp3,), (self.clk,) = (self.folder.glob(each) for each in ("*.sp3", "*.clk"))
        self.orbits = read(self.sp3, SatelliteSeries)
        self.summary = json.loads((self.folder / "summary.json").read_text())
        self.skipped = {each["name"]: each["reason"] for each in self.summary["skipped"]}


def estimate(sources, folder, **options):
    given = {"sources": [*map(str, sources)], "out": str(folder), "workers": 1, "quiet": True}
    kind = orbit_estimate.EstimateConfiguration
    orbit_estimate.estimate(configuration.load_as(kind, None, given | options))
    return Product(folder)
