"""What watching costs, and which alarms real days raise."""

import contextlib
import sys
import time
from collections import Counter

from playwright.sync_api import sync_playwright

from benchmarks.latency import PACE_S, epochs_of, exchange, spread
from benchmarks.processes import wall_s
from tests.support.calibrating import DAYS
from tests.support.data import STATIONS
from tests.support.running import RTPROC, read_events, rtproc, simulated
from tests.support.servers import Receiver, child, dial, free_port, program, read_all, wait_for
from tests.support.stations import sources_and_marker

_STALLED = b"GET /plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
_PAGES = """
import json, sys, time, urllib.parse
from tests.support.dashboard import get
marks = [{}] * 20
while True:
    for page, mark in enumerate(marks):
        query = urllib.parse.urlencode(mark)
        marks[page] = json.loads(get(sys.argv[1], f"/api/frame?{query}")[1])["course"]["mark"]
        time.sleep(1 / len(marks))
"""


def measure_alarms(folder):
    for name in sorted({*DAYS, *STATIONS}):
        paths, marker_m = sources_and_marker(name)
        rtproc(
            "run", *paths, f"--out={folder / name}", "--position=" + ",".join(map(str, marker_m))
        )
        opened = Counter(
            each["alarm"] for each in read_events(folder / name) if each.get("state") == "open"
        )
        yield name, ", ".join(f"{count} {alarm}" for alarm, count in opened.items()) or "none"


def measure_pages(_folder, seconds=160, settling=10):
    """Three runs at 1 Hz, fed in turn, so that they share the machine's noise."""
    bursts, runs = epochs_of(simulated("rtcm", False, duration_s=seconds).data), {}
    with contextlib.ExitStack() as stack:
        for label in ("no page", "twenty pages", "a stalled page"):
            source, sink = (stack.enter_context(Receiver()) for _ in range(2))
            options = [f"--publish=nmea={sink.address}", f"--monitor={(port := free_port())}"]
            stack.enter_context(child(*RTPROC, "run", source.address, *options, "--quiet"))
            runs[label] = (source.accept().link, sink.accept().link, [])
            if label == "twenty pages":
                stack.enter_context(child(sys.executable, "-c", _PAGES, port))
            elif label == "a stalled page":
                stack.enter_context(dial(port, _STALLED))
        for burst in bursts:
            for inward, outward, delays_ms in runs.values():
                delays_ms.append(exchange(inward, outward, burst))
                time.sleep(1 / len(runs) - PACE_S)
    for label, (_, _, delays_ms) in runs.items():
        yield f"Latency with {label}", spread(delays_ms[settling:])


def measure(folder):
    stream, port = simulated(duration_s=86_400), free_port()
    options = [
        f"--monitor={port}",
        f"--out={folder}",
        "--position=" + ",".join(map(str, stream.positions_m[0])),
    ]
    status = b"GET /api/status HTTP/1.0\r\nHost: localhost\r\n\r\n"
    with (
        Receiver() as receiver,
        child(*RTPROC, "run", receiver.address, *options, "--quiet") as run,
        sync_playwright() as driver,
    ):
        receiver.accept().send(stream.bursts)
        wait_for(lambda: b'"epochs":86400' in read_all(dial(port, status)))
        browser = driver.chromium.launch(executable_path=program("chromium"), args=["--no-sandbox"])
        page = browser.new_page()
        for _ in range(3):
            began_s = time.perf_counter()
            page.goto(f"http://127.0.0.1:{port}/")
            page.wait_for_selector("#scatter .point", state="attached")
        yield "Loading the page with a day of history", f"{time.perf_counter() - began_s:.2f} s"
        run.terminate()
        run.wait()
    took_s = wall_s([*RTPROC, "report", folder])
    yield (
        "Report on a 1 Hz day",
        f"{took_s:.1f} s, {(folder / 'report.html').stat().st_size / 1e6:.1f} MB",
    )
