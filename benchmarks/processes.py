"""What a child process costs."""

import os
import subprocess
import time
from pathlib import Path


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


def timed(command):
    """Wall and CPU seconds with the workers', and the largest process's memory."""
    began_s, child = time.perf_counter(), start(command)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def cpu_s(command):
    return timed(command)[1]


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


def least_cpu_s(jobs, rounds):
    """Of each job, which is a list of commands. They take turns, so that noise meets all alike."""
    times_s = [[sum(map(cpu_s, job)) for job in jobs] for _ in range(rounds)]
    return [min(column) for column in zip(*times_s, strict=True)]


def running_cpu_s(process_id):
    tasks = Path(f"/proc/{process_id}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) * 1e-9
