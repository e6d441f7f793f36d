"""CGGTTS tracks: their quality on masers, the GLONASS calibration, and the CPU of a day."""

import numpy as np

from benchmarks.processes import least_cpu_s
from rtproc.streams.calibrations import load_calibration
from tests.support import cggtts
from tests.support.cggtts import about_a_line_ns, scatter_ns, station_tracks
from tests.support.data import STATIONS, real_files
from tests.support.running import RTPROC

HEADINGS = ("Figure", "Result")
_C1_AND_P2 = {"signal_delays": {"G1C": 0, "G2W": 0}}


def _on_masers():
    for name, text, more, settings in (
        ("BRUX", "a day, P1 and P2", (), {}),
        ("BRUX", "a day, C1 and P2", (), _C1_AND_P2),
        ("BRUX", "a day, C1 and P2 with CODE's DCB", ("net9*/P1C1*",), _C1_AND_P2),
        ("BRUX", "a day, C1 alone", (), {"frequencies": "single"}),
        ("WTZR", "an hour, C1 and P2", (), {}),
        ("WTZZ", "an hour, P1 and P2", (), {}),
        ("SU52", "an hour at 1 Hz, P1 and P2", (), {}),
    ):
        rows = station_tracks(name, *more, systems="G", **settings).of("G")
        yield (
            f"GPS at {name}, {text}: all in view about a line; between satellites",
            f"{about_a_line_ns(rows):.2f} ns; {scatter_ns(rows):.1f} ns "
            f"({len(set(rows['start']))} starts, {len(rows)} tracks)",
        )


def measure(folder):
    yield from _on_masers()
    esbc = station_tracks("ESBC")
    yield (
        "Between satellites at ESBC, a day: GPS, Galileo, BeiDou",
        ", ".join(f"{scatter_ns(esbc.of(letter)):.1f} ns" for letter in "GEC"),
    )
    for name, (patterns, marker_m) in ((each, STATIONS[each]) for each in ("BRUX", "ESBC")):
        (place := folder / name).mkdir()
        less_ns = cggtts.less_rtklib_ns(name, place)
        yield (
            f"GPS at {name} less RTKLIB's receiver clock: mean; scatter of a start",
            f"{less_ns.mean():+.2f} ns; {np.std(less_ns):.2f} ns",
        )
        noon = cggtts.calibrate(name, place / "cal.json")
        plain_ns, calibrated_ns = (
            scatter_ns(station_tracks(name, systems="R", start=noon, calibration=each).of("R"))
            for each in (None, load_calibration(str(place / "cal.json")))
        )
        yield (
            f"GLONASS at {name} after noon, between satellites: uncalibrated; calibrated",
            f"{plain_ns:.1f} ns; {calibrated_ns:.1f} ns",
        )
        options = ("--position", ",".join(map(str, marker_m)), "--out", place / "out")
        (cpu_s,) = least_cpu_s([[[*RTPROC, "time", "cggtts", *real_files(*patterns), *options]]], 3)
        yield f"CPU for {name}'s day at 30 s, start-up included", f"{cpu_s:.1f} s"
