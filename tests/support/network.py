"""Simulated station networks, each made once in a process."""

import atexit
import functools
import json
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hwsim.network.folder import write_network
from hwsim.network.plan import Plan
from tests.support.data import real_files

MAP = "multiac-2017-244/CODG2440.17I.gz"
ANTENNAS = "models/igs14_sats_only.atx.gz"
SOURCES = {
    2017: ("multiac-2017-244/gbm1964[56].sp3.gz", MAP),
    2016: (
        "net9*/gbm1878[12].sp3.gz",
        "net9*/*.16[ng].gz",
        "net9*/igs16P18782.ssc.gz",
        ANTENNAS,
        MAP,
    ),
}
"""2017 has its own day's map and made-up sites; 2016 has ephemerides, antennas and real sites."""


@dataclass(frozen=True)
class Network:
    folder: Path
    sources: list
    truth: dict

    @property
    def observations(self):
        return [self.folder / name for each in self.truth["stations"] for name in each["files"]]

    @property
    def sinex(self):
        return self.folder / "stations.snx"

    @property
    def orbits(self):
        return [path for path in self.sources if ".sp3" in path.name]


@functools.cache
def simulated_network(stations, interval=300, year=2017, **choices):
    """`choices` are fields of `Plan`. The folder is shared, so write nothing into it."""
    sources = real_files(*SOURCES[year])
    folder = Path(tempfile.mkdtemp(prefix="network-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    write_network(sources, Plan(stations, interval_s=interval, **choices), folder, lambda _: None)
    return Network(folder, sources, json.loads((folder / "truth.json").read_text()))
