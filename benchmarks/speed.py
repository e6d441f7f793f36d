"""CPU per epoch, memory and start-up. Each time is the least of several runs, taken in turn."""

import os
import subprocess
import time
from pathlib import Path

from tests.support import rtklib
from tests.support.data import ESBC, real_files
from tests.support.running import RTPROC

ROUNDS = 5
EPOCHS = 2880


def resident_mb(process_id, field="VmRSS"):
    """From /proc, since a child's `ru_maxrss` starts at its parent's size."""
    for line in Path(f"/proc/{process_id}/status").read_text().splitlines():
        if line.startswith(field):
            return int(line.split()[1]) / 1024
    return None


def start(command):
    return subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def cpu_s(command):
    child = start(command)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{command} failed")
    return usage.ru_utime + usage.ru_stime


def memory_trace_mb(command, has_begun):
    child, trace = start(command), []
    while child.poll() is None:
        if has_begun() and (size_mb := resident_mb(child.pid)):
            trace.append(size_mb)
        time.sleep(0.01)
    return trace


def wall_s(command):
    began_s = time.perf_counter()
    start(command).wait()
    return time.perf_counter() - began_s


def measure(folder):
    day, navigation = rtklib.plain_files(real_files(*ESBC), folder)
    first = folder / "first.obs"
    first.write_bytes(b"\n>".join(day.read_bytes().split(b"\n>", 3)[:3]) + b"\n")
    (folder / "peer.conf").write_text(rtklib.DUAL)
    ours = [*RTPROC, "run", "--systems=G,R", "--out"]
    peer = ["rnx2rtkp", "-k", folder / "peer.conf", "-p", "0", "-o", folder / "peer.pos"]
    commands = [
        [*program, path, navigation]
        for program in ([*ours, folder / "out"], peer)
        for path in (day, first)
    ]
    times_s = [
        min(column)
        for column in zip(
            *([cpu_s(command) for command in commands] for _ in range(ROUNDS)), strict=True
        )
    ]
    ours_us, peer_us = (
        (whole - start) / (EPOCHS - 2) * 1e6 for whole, start in (times_s[:2], times_s[2:])
    )
    yield (
        "CPU per epoch, ESBC day, start-up taken out",
        f"{ours_us:.0f} us ({ours_us / peer_us:.2f} of it)",
        f"{peer_us:.0f} us",
    )
    yield "CPU of start-up", f"{times_s[1]:.2f} s", f"{times_s[3]:.2f} s"

    traced = folder / "traced"
    trace = memory_trace_mb(
        [*ours, traced, day, navigation], lambda: any(traced.glob("positions*"))
    )
    peer_mb = max(memory_trace_mb(commands[2], lambda: True))
    yield "Peak resident memory, ESBC day", f"{max(trace):.0f} MB", f"{peer_mb:.0f} MB"
    yield (
        "  of which gained after the first quarter",
        f"{max(trace) - max(trace[: len(trace) // 4]):.1f} MB",
        "",
    )
    yield "Help text", f"{min(wall_s([*RTPROC, '--help']) for _ in range(ROUNDS)):.2f} s", ""
