"""Orbits and clocks from a network, against GFZ's."""

import numpy as np

from benchmarks.processes import timed
from rtproc.batch.network.sources import gather
from rtproc.orbits.series import broadcast_series
from tests.support.biases import NET9
from tests.support.data import real_files
from tests.support.network import SOURCES
from tests.support.orbit_estimates import ANTENNAS, EPHEMERIDES, Errors, Product
from tests.support.running import HWSIM, RTPROC

HEADINGS = ("Network", "System", "Median", "Pooled 1D, 3D", "Clock RMS, without offsets", "Cost")


def _rows(title, orbits, cost=""):
    for system, name in enumerate(("GPS", "GLONASS")):
        errors = Errors.of(orbits, system)
        pooled_m = np.sqrt(np.mean(errors.orbits_m**2))
        yield (
            *(title * (not system), name, f"{errors.median_m:.3f} m"),
            f"{pooled_m:.3f}, {3**0.5 * pooled_m:.3f} m",
            f"{np.median(errors.clocks_ns):.2f}, {np.median(errors.clock_changes_ns):.2f} ns",
            cost * (not system),
        )


def _estimated(title, sources, folder):
    wall_s, _, memory_mb = timed([*RTPROC, "orbit", "estimate", *sources, "--out", folder])
    yield from _rows(title, Product(folder).orbits, f"{wall_s:.0f} s, {memory_mb:.0f} MB")


def _simulated(count, folder):
    options = ["--stations", count, "--start", "2016-01-05T00:00", "--out", folder / "network"]
    timed([*HWSIM, "network", *real_files(*SOURCES[2016]), *options])
    made = [path for ending in ("rnx", "snx") for path in folder.glob(f"network/*.{ending}")]
    sources = [*made, *real_files(EPHEMERIDES, ANTENNAS[0])]
    yield from _estimated(f"{count} simulated", sources, folder / "out")


def measure(folder):
    yield from _estimated("9 real", real_files(*NET9, *ANTENNAS), folder / "real")
    yield from _estimated("9 real, no ANTEX", real_files(*NET9), folder / "bare")
    table = gather(map(str, real_files(EPHEMERIDES))).ephemerides()
    yield from _rows("Broadcast", broadcast_series(table, Product(folder / "real").orbits.times_ns))
    for count in (12, 100):
        yield from _simulated(count, folder / str(count))


def measure_largest(folder):
    yield from _simulated(500, folder)
