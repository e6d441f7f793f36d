"""`rtproc demo --monitor`: a simulated station that runs until it is stopped."""

import subprocess
import sys

from rtproc.app.station import wiring
from rtproc.app.station.job import prepare_process
from rtproc.app.station.run import run_site
from rtproc.app.station.site import load_site
from rtproc.gnss.errors import RtprocError

_MARKER_M = "2850096.151,2186955.695,5252740.830"
"""Where hwsim stands by default."""
_SCENARIO = "--tcp=0 --speed=30 --interval=2 --duration=365d --slips=15 --start=2025-06-11T06:00:00"


def run_live_demo(seed: int, out: str | None, monitor: str) -> None:
    options = {
        "monitor": monitor,
        "out": out,
        "position": _MARKER_M,
        "once": True,
        "checkpoint": False,
    }
    wiring.monitor_address(load_site(None, options).common)
    prepare_process(live=True, quiet=False)
    command = [sys.executable, "-m", "hwsim", "serve", f"--seed={seed}", *_SCENARIO.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            if not (simulator.stdout and (address := simulator.stdout.readline().strip())):
                raise RtprocError("The simulator did not start; see its message above.")
            run_site(lambda: load_site(None, options | {"sources": (address,)}))
        finally:
            simulator.kill()
