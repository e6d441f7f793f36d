"""The cost of `hwsim network`."""

import time

from hwsim.network.folder import write_network
from hwsim.network.plan import Plan
from tests.support.data import real_files
from tests.support.network import SOURCES

STATIONS = 20


def measure(folder):
    sources = real_files(*SOURCES[2016])
    for systems in ("GR", "GREC"):
        moments_s = []
        write_network(
            sources,
            Plan(STATIONS, systems=systems),
            folder,
            lambda _, moments_s=moments_s: moments_s.append(time.process_time()),
        )
        each_s = (moments_s[-1] - moments_s[-STATIONS]) / (STATIONS - 1)
        size_mb = sum(path.stat().st_size for path in folder.glob("*.rnx")) / STATIONS / 1e6
        yield f"A 30 s station-day, {systems}", f"{each_s:.2f} s of CPU, {size_mb:.1f} MB"
