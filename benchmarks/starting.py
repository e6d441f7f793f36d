"""How long a live run takes to be ready, which is when it dials its source."""

import os
import statistics
import subprocess
import time

from benchmarks import latency
from benchmarks.processes import wall_s
from tests.support.running import RTPROC

ROUNDS = 7


def ready_s(folder):
    began_s = time.perf_counter()
    with latency.connected(latency.ours(folder)):
        return time.perf_counter() - began_s


def measure(folder):
    times_s = [ready_s(folder) for _ in range(ROUNDS)]
    yield "Start to ready, warm cache, median", f"{statistics.median(times_s):.2f} s"
    yield "Help text", f"{min(wall_s([*RTPROC, '--help']) for _ in range(ROUNDS)):.2f} s"
    began_s, cold = time.perf_counter(), os.environ | {"RTPROC_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run([*RTPROC, "compile"], env=cold, capture_output=True, check=True)
    lines = len(done.stderr.splitlines())
    yield "First compilation", f"{time.perf_counter() - began_s:.0f} s, {lines} lines of progress"
