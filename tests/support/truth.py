"""Real receivers whose true positions are known, and how their fixes score against them."""

import functools
import io
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pyproj
from pyubx2 import UBX_PROTOCOL, UBXReader

from rtproc.gnss.time import from_datetime
from tests.support.data import STATIONS, real, real_files, unpacked
from tests.support.running import local_errors_m, process

_WEEK_S = 604_800
_CARTESIAN = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978")


@dataclass(frozen=True)
class Track:
    """Positions, and perhaps east, north and up velocities, by second of the GPS week."""

    seconds: np.ndarray
    positions_m: np.ndarray
    velocities_m_s: np.ndarray | None = None

    def covers(self, seconds):
        nearest = np.abs(np.subtract.outer(seconds, self.seconds)).min(1, initial=np.inf)
        return nearest < 0.51

    def at(self, seconds, values):
        return np.column_stack([np.interp(seconds, self.seconds, each) for each in values.T])


def _track(seconds, latitudes_deg, longitudes_deg, heights_m, velocities_m_s=None):
    positions_m = np.column_stack(_CARTESIAN.transform(latitudes_deg, longitudes_deg, heights_m))
    return Track(seconds, positions_m, velocities_m_s)


@functools.cache
def receivers_own_track(pattern):
    """From NAV-PVT, as pyubx2 reads it."""
    reader = UBXReader(io.BytesIO(unpacked(real(pattern))), protfilter=UBX_PROTOCOL, quitonerror=0)
    rows = np.array(
        [
            (own.iTOW / 1e3, own.lat, own.lon, own.height / 1e3, own.velE, own.velN, -own.velD)
            for _, own in reader
            if own is not None and own.identity == "NAV-PVT" and own.fixType >= 3
        ]
    )
    return _track(*rows[:, :4].T, rows[:, 4:] / 1e3)


@functools.cache
def reference_track(pattern):
    track = _track(*np.loadtxt(real(pattern), delimiter=",")[:, 1:].T)
    local_m = local_errors_m(track.positions_m, track.positions_m[0])
    return Track(track.seconds, track.positions_m, np.gradient(local_m, track.seconds, axis=0))


@dataclass(frozen=True)
class Known:
    patterns: tuple
    marker_m: tuple | None = None
    """Without one, the truth is `trajectory`, or else the receiver's own NAV-PVT."""
    trajectory: str | None = None

    @property
    def paths(self):
        return real_files(*self.patterns)

    @property
    def track(self):
        if self.trajectory:
            return reference_track(self.trajectory)
        return receivers_own_track(self.patterns[0])

    def errors_m(self, seconds, positions_m):
        """Which of the positions have a truth; and their errors in east, north and up."""
        seconds, positions_m = np.asarray(seconds), np.asarray(positions_m)
        if self.marker_m:
            return np.ones(len(seconds), bool), local_errors_m(positions_m, self.marker_m)
        track = self.track
        known = track.covers(seconds)
        return known, local_errors_m(
            positions_m[known], track.at(seconds[known], track.positions_m)
        )


WITH_OWN_FIX = {
    "nhm": Known(("*/nhm.ubx",)),
    "f9p-hongkong": Known(("f9p-hongkong-2024/*072456.ubx",)),
    "waas-walk": Known(("*/gnss_1730.ubx",)),
}
URBAN = Known(("urban*/COM3*", "urban*/hksc*"), trajectory="urban*/groundTruth*")
_CANOPY_NAVIGATION = "rtk-canopy*/*.25p.gz"
STANDING = {
    "m8-galway-rover": Known(
        ("*/rover-20181004-1237.ubx.gz",), (3774088.6849, -601663.0365, 5089318.2296)
    ),
    "m8-galway-base": Known(
        ("*/base-20181009-1220.ubx.gz",), (3774696.5547, -596647.9083, 5089485.6511)
    ),
    "mosaic-x5": Known(
        ("rtk-static*/rover.obs.gz", "rtk-static*/base.nav.gz"),
        (-3817681.3807, 3562839.9785, 3650158.3760),
    ),
    "open-sky": Known(
        ("rtk-canopy*/rref*.25o.gz", _CANOPY_NAVIGATION), (4127831.9488, 1207193.3655, 4695247.2003)
    ),
    "canopy": Known(
        ("rtk-canopy*/ract*.25o.gz", _CANOPY_NAVIGATION), (4127444.1616, 1206913.9797, 4695539.5609)
    ),
    "oem729": Known(("rtcm-oem729-2022/*.rtcm",), (-3551876.829, 3887786.860, 3586946.387)),
}
"""Their coordinates are in national frames, or from code, so they may be a metre off."""
DAYS = {name: Known(*known) for name, known in STATIONS.items()}
EVERY_SET = WITH_OWN_FIX | {"urban": URBAN} | STANDING | DAYS


def seconds_of_week(epochs):
    return np.array([epoch.time_ns % (_WEEK_S * 10**9) / 1e9 for epoch in epochs])


def sigmas_m(fixes):
    return np.array([(fix.sigma_east_m, fix.sigma_north_m, fix.sigma_up_m) for fix in fixes])


def horizontal_and_vertical(values):
    return np.column_stack([np.hypot(values[:, 0], values[:, 1]), np.abs(values[:, 2])])


def percentiles_m(errors_m):
    """Median and 95%, each horizontal and vertical."""
    return np.percentile(horizontal_and_vertical(errors_m), (50, 95), axis=0).ravel()


@dataclass(frozen=True)
class Scored:
    fixes: list
    """Those that have a truth."""
    errors_m: np.ndarray

    @property
    def beyond_three_sigma(self):
        """The share of fixes that are so, horizontally or vertically."""
        limits_m = 3.0 * horizontal_and_vertical(sigmas_m(self.fixes))
        return (horizontal_and_vertical(self.errors_m) > limits_m).any(1).mean()

    @property
    def sigma_over_rms(self):
        """The median stated sigma over the RMS error, in three dimensions."""
        rms_m = np.sqrt((self.errors_m**2).sum(1).mean())
        return np.median(np.linalg.norm(sigmas_m(self.fixes), axis=1)) / rms_m


def score(known, results=None, **settings):
    results = results or process(*known.paths, **settings)
    epochs = [epoch for epoch in results.epochs if epoch.fix]
    has_truth, errors_m = known.errors_m(seconds_of_week(epochs), results.positions_m)
    return Scored(
        [epoch.fix for epoch, own in zip(epochs, has_truth, strict=True) if own], errors_m
    )


def nearest_simulated(stream, times_ns):
    """The numbers of the simulator's nearest epochs."""
    true_ns = np.array(
        [from_datetime(datetime.fromisoformat(line["time_gps"])) for line in stream.truth]
    )
    return np.searchsorted(true_ns[:-1] + np.diff(true_ns) // 2, times_ns)


def truth_of_fixes(stream, results):
    return nearest_simulated(stream, [epoch.time_ns for epoch in results.epochs if epoch.fix])


def errors_of_simulated_m(stream, results):
    return local_errors_m(results.positions_m, stream.positions_m[truth_of_fixes(stream, results)])


def velocities_m_s(fixes):
    return np.array(
        [(fix.velocity_east_m_s, fix.velocity_north_m_s, fix.velocity_up_m_s) for fix in fixes]
    )


def velocities_of_real_m_s(known, results):
    """Ours and the true ones, east, north and up. One with a marker stands."""
    epochs = [epoch for epoch in results.epochs if epoch.fix]
    found_m_s = velocities_m_s([epoch.fix for epoch in epochs])
    if known.marker_m:
        return found_m_s, np.zeros_like(found_m_s)
    seconds, track = seconds_of_week(epochs), known.track
    has_truth = track.covers(seconds)
    return found_m_s[has_truth], track.at(seconds[has_truth], track.velocities_m_s)


def speed_error_m_s(found_m_s, true_m_s):
    """The RMS error of the speed over the ground."""
    errors_m_s = np.hypot(*found_m_s[:, :2].T) - np.hypot(*true_m_s[:, :2].T)
    return np.sqrt(np.nanmean(errors_m_s**2))


def velocities_of_simulated_m_s(stream, results):
    """Ours and the true ones, east, north and up."""
    true_m_s = stream.velocities_m_s[truth_of_fixes(stream, results)]
    origin_m = stream.positions_m[0]
    return velocities_m_s(results.fixes), local_errors_m(origin_m + true_m_s, origin_m)
