"""The whole cycle: a simulated network's hourly files in, a kill midway, a real station out."""

import json
import subprocess
import time

import numpy as np

from tests.support.calibrating import ANTENNAS, DAYS
from tests.support.data import real_files
from tests.support.network import simulated_network
from tests.support.running import RTPROC, read_positions, rtproc
from tests.support.servers import child, wait_for

STATIONS = 20


def measure(folder):
    day, out = DAYS["BRUX"], folder / "products"
    network = simulated_network(STATIONS, year=2016, start=day.start, hourly=True)
    static = (network.sinex, *real_files("net9*/*.16[ng].gz", "models/igs14_sats*"))
    command = [*RTPROC, "orbit", "cycle", network.folder, *static, "--out", out, "--once"]
    command = [*map(str, command), f"--window={day.at(24)}", "--workers=1"]
    with child(*command) as first:
        finished = out / ".cycle/staging/stations"
        wait_for(lambda: first.poll() is not None or len(list(finished.glob("*.npz"))) >= 5, 600)
    yield "Products after a kill midway", str(len(list(out.glob("*.sp3"))))
    began_s = time.monotonic()
    subprocess.run(command, check=True)
    yield f"Restart to publication, {STATIONS} stations", f"{time.monotonic() - began_s:.0f} s"
    (summary,) = (json.loads(path.read_text()) for path in out.glob("*SUM.json"))
    yield "Stations reused", str(summary["reused_stations"])
    yield "Published", " ".join(name[23:] for name in summary["files"])
    sources = real_files(day.observations, day.navigation, "net9*/P1C1*", *ANTENNAS)
    for name, options in (("broadcast", ()), ("observed", ("--products", out, "--solution=phase"))):
        rtproc("run", *sources, *options, "--out", folder / name)
        rows = read_positions(folder / name)[240:]
        errors_m = np.array([[float(row[f"{axis}_m"]) for axis in "xyz"] for row in rows])
        rms_m = np.sqrt(np.mean(np.sum((errors_m - day.marker_m) ** 2, axis=1)))
        yield f"Real BRUX on {name} orbits, 3D RMS after 2 h", f"{rms_m:.2f} m"
