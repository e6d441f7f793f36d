"""The daemon under load and abuse, on simulated receivers over loopback."""

import contextlib
import os
import random
import re
import selectors
import signal
import socket
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.latency import spread
from benchmarks.processes import cpu_s, memory_trace_mb, resident_mb, running_cpu_s
from hwsim.scenario import Scenario
from hwsim.simulation import simulate
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.recording import RecordingReader
from tests.support import rtklib
from tests.support.data import real, real_files
from tests.support.running import (
    RTPROC,
    as_rinex,
    process,
    read_events,
    read_positions,
    simulated,
)
from tests.support.servers import Receiver, child, dial, free_port, wait_for

HEADINGS = ("Figure", "Result")
QUIET = {"stderr": subprocess.DEVNULL}


def used_cpu_s(process_id):
    fields = Path(f"/proc/{process_id}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def measure_kills(folder, kills=100):
    """Every file must parse after each kill, and keep what it held after the one before."""
    chance, bursts = random.Random(1), simulate(Scenario(duration_s=20_000), "ubx", True)
    held, worst_s, options = {}, 0.0, [f"--out={folder}", "--record", "--rotate=hourly"]
    receiver = Receiver()
    for _ in range(kills):
        sent_s = []
        with child(*RTPROC, "run", receiver.address, *options, **QUIET):
            receiver.accept()
            end_s = time.monotonic() + chance.uniform(0.3, 4.0)
            while time.monotonic() < end_s:
                receiver.send([next(bursts)], chance.uniform(0, 0.05))
                sent_s.append(time.monotonic())
        assert all(path.stat().st_size == size for path, size in held.items())
        fresh = {path: path.stat().st_size for path in folder.glob("*_2*") if path not in held}
        stored = sum(
            len(rtklib.read_observations(p.read_text())) for p in fresh if p.suffix == ".rnx"
        )
        worst_s = max(worst_s, sent_s[-1] - sent_s[min(stored, len(sent_s) - 1)])
        for path in fresh:
            if path.suffix == ".raw":
                assert (
                    list((reader := RecordingReader()).feed(path.read_bytes())) and reader.is_whole
                )
            else:
                assert path.read_bytes()[-1:] in (b"", b"\n")
        with contextlib.suppress(FileNotFoundError):
            Checkpoint.decode((folder / "checkpoint.bin").read_bytes())
        held |= fresh
    assert all(None not in row.values() for row in read_positions(folder))
    resumed = sum(event["kind"] == "resumed" for event in read_events(folder))
    yield f"{kills} kills, no file damaged", f"at most {worst_s:.2f} s missing; {resumed} resumed"


def measure_clients(_folder, count=500, stalled=50):
    """Epochs come at 50 Hz, so that the stalled clients' queues do fill."""
    port, bursts = free_port(), simulated("rtcm", False, duration_s=2500).bursts
    with (
        Receiver() as receiver,
        child(
            *RTPROC, "run", receiver.address, f"--publish=rtcm=caster://:{port}/A", **QUIET
        ) as run,
        selectors.DefaultSelector() as selector,
        contextlib.ExitStack() as stack,
    ):
        clients = [
            stack.enter_context(dial(port, b"GET /A HTTP/1.0\r\n\r\n")) for _ in range(count)
        ]
        for client in clients[:stalled]:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        for client in clients[stalled:]:
            client.recv(99)
            selector.register(client, selectors.EVENT_READ)
        receiver.accept().send(bursts[:2], 0.5)
        received, delays_ms = dict.fromkeys(clients[stalled:], 0), []
        for burst in bursts[2:]:
            while ready := selector.select(0.01):
                for key, _ in ready:
                    received[key.fileobj] += len(key.fileobj.recv(65_536))
            sent_s, waiting = time.perf_counter(), set(received)
            receiver.send([burst])
            while waiting:
                for key, _ in selector.select(10) or sys.exit("A client has missed an epoch."):
                    received[key.fileobj] += len(key.fileobj.recv(65_536))
                    waiting.discard(key.fileobj)
            delays_ms.append((time.perf_counter() - sent_s) * 1e3)
        assert len(set(received.values())) == 1
        peak_mb = resident_mb(run.pid, "VmHWM")
    yield (
        f"{count} clients, {stalled} stalled: until the last has an epoch",
        f"{spread(delays_ms)}; {peak_mb:.0f} MB",
    )


def measure_stations(folder):
    yield from measure_many(folder)
    yield from measure_shared_products(folder)
    yield from measure_shared_stream(folder)


def measure_many(folder, count=200, seconds=75):
    bursts = simulated(duration_s=seconds).bursts
    with contextlib.ExitStack() as stack:
        receivers = [stack.enter_context(Receiver()) for _ in range(count)]
        text = f'out = "{folder}"\npublish = "rtcm=caster://:{free_port()}/{{name}}"\n'
        text += "".join(
            f'[stations.S{n}]\nsources = "{r.address}"\n' for n, r in enumerate(receivers)
        )
        (folder / "a.toml").write_text(text)
        run = stack.enter_context(child(*RTPROC, "run", f"--config={folder}/a.toml", **QUIET))
        for receiver in receivers:
            receiver.accept()
        began_s, before_s = time.monotonic(), used_cpu_s(run.pid)
        for second, burst in enumerate(bursts, start=1):
            for receiver in receivers:
                receiver.send([burst])
            time.sleep(max(began_s + second - time.monotonic(), 0))
        share = (used_cpu_s(run.pid) - before_s) / (time.monotonic() - began_s)
        clocks = [next(folder.glob(f"S{number}/clock*")) for number in range(count)]
        wait_for(
            lambda: all(len(path.read_text().splitlines()) == seconds + 1 for path in clocks), 2
        )
        yield (
            f"{count} stations at 1 Hz, no epoch dropped",
            f"{share:.0%} of a core, {resident_mb(run.pid, 'VmHWM'):.0f} MB",
        )


@contextlib.contextmanager
def _network(folder, count, common):
    """A daemon whose stations have the settings `common`, and their connected receivers."""
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        receivers = [stack.enter_context(Receiver()) for _ in range(count)]
        text = f'out = "{folder}"\n{common}\n' + "".join(
            f'[stations.S{n}]\nsources = "{r.address}"\n' for n, r in enumerate(receivers)
        )
        (folder / "a.toml").write_text(text)
        run = stack.enter_context(child(*RTPROC, "run", f"--config={folder}/a.toml", **QUIET))
        yield run, [receiver.accept() for receiver in receivers]


def measure_shared_products(folder, count=20, epochs=10):
    """What the files add to a daemon, up to its tenth epoch. The map is of another day."""
    observations, navigation = real_files("esbc*/ESBC*MO.crx.gz", "esbc*/ESBC*MN.rnx.gz")
    products = real_files("esbc*/GRG*", "esbc*/*.DCB.gz", "models/igs14_2017*", "ppp-bor1*/*GIM*")
    end = datetime(2020, 6, 25, 0, 10)
    rinex = as_rinex(process(observations, navigation, end=end, apply=()).epochs)
    header_and_epochs = re.split(rb"(?m)^(?=>)", rinex)[: 1 + epochs]

    def cost(stations, files, mode):
        out, common = folder / f"{mode}-{stations}", f"sources = {list(map(str, files))}"
        with _network(out, stations, common) as (run, receivers):
            for receiver in receivers:
                receiver.send(header_and_epochs)
            wait_for(
                lambda: all(len(read_positions(out / f"S{n}")) == epochs for n in range(stations)),
                300,
            )
            assert read_positions(out / "S0")[-1]["mode"] == mode
            return np.array(
                [used_cpu_s(run.pid), resident_mb(run.pid), resident_mb(run.pid, "VmHWM")]
            )

    for stations in (1, count):
        used_s, held_mb, peak_mb = cost(stations, [navigation, *products], "precise") - cost(
            stations, [navigation], "broadcast"
        )
        yield (
            f"A day's SP3, clocks, DCB, ANTEX and map, for {stations} at once",
            f"{used_s:.1f} s of CPU and {held_mb:.0f} MB more; {peak_mb:.0f} MB at the peak",
        )


def measure_shared_stream(folder, count=20, seconds=100):
    """A real SSR stream at five times its speed. The receivers are silent, to show its cost."""
    data, bytes_a_second = real("rtcm-sc134/*CORR.bin").read_bytes(), 1247
    bursts = [data[n * bytes_a_second : (n + 1) * bytes_a_second] for n in range(20 + seconds)]
    for stations in (1, count):
        with Receiver() as service:
            common = f'sources = "{service.address}"\ndate = "2026-02-06"'
            with _network(folder / f"ssr-{stations}", stations, common) as (run, _):
                service.accept().send(bursts[:20], 0.1)
                before_s = running_cpu_s(run.pid)
                service.send(bursts[20:], 0.2)
                used_ms = 1e3 * (running_cpu_s(run.pid) - before_s) / seconds
        yield f"A second of an SSR stream, for {stations} at once", f"{used_ms:.1f} ms of CPU"


def measure_reloads(folder):
    """Each reload changes every station, so that all are made anew."""
    bursts = simulated(duration_s=1000).bursts
    for count, reloads in ((1, 120), (300, 20)):
        sizes_mb, path = [], folder / f"{count}.toml"
        with contextlib.ExitStack() as stack:
            receivers = [stack.enter_context(Receiver()) for _ in range(count)]
            text = f'out = "{folder}/{count}"\n' + "".join(
                f'[stations.S{n}]\nsources = "{r.address}"\n' for n, r in enumerate(receivers)
            )
            path.write_text(text)
            run = stack.enter_context(child(*RTPROC, "run", f"--config={path}", **QUIET))
            for number in range(reloads + 1):
                if number:
                    path.write_text(f"mask = {11 + number % 2}\n{text}")
                    run.send_signal(signal.SIGHUP)
                for receiver in receivers:
                    receiver.accept().send(bursts[5 * number : 5 * number + 5])
                time.sleep(2.0 + count / 30)
                sizes_mb.append(resident_mb(run.pid))
        yield (
            f"{count} at once, after 0, {reloads // 2} and {reloads} reloads",
            ", ".join(f"{size_mb:.0f}" for size_mb in sizes_mb[:: reloads // 2]) + " MB",
        )


def measure_growth(folder):
    for hours in (1, 10):
        with (path := folder / f"{hours}.ubx").open("wb") as file:
            file.writelines(
                each.data for each in simulate(Scenario(duration_s=3600 * hours), "ubx", True)
            )
        command = [*RTPROC, "run", path, f"--out={folder}/out"]
        peak_mb = np.max(memory_trace_mb(command, lambda: True))
        yield f"{hours} h at 1 Hz", f"{cpu_s(command):.1f} s of CPU with start-up, {peak_mb:.0f} MB"
