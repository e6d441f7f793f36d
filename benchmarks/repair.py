"""Slips, gaps and outliers added to real data, and the cost of `rtproc repair`."""

import subprocess

import numpy as np

from benchmarks.processes import cpu_s, memory_trace_mb
from tests.support import slipping, truth
from tests.support.calibrating import DAYS
from tests.support.running import HWSIM, RTPROC, local_errors_m, process
from tests.support.slipping import add_slips, random_slips, score
from tests.support.stations import false_alarm_rate, one_signal_score, peers_ppp, station

HEADINGS = ("Data", "Added", "Found", "Repaired live", "In two passes", "Wrong", "Alarms in 10,000")
CASES = {
    f"SU52, {every} s, four systems": ("SU52", False, every, "GREC") for every in (1, 5, 10, 15)
}
CASES |= {f"{name}, precise": (name, True) for name in DAYS}
CASES |= {f"{name}, broadcast": (name,) for name in ("ESBC", "BRUX", "BELE", "NYA1")}


def measure_slips(_folder):
    for label, choices in CASES.items():
        own = station(*choices)
        slips = random_slips(own.steady(), np.random.default_rng(7))
        live, both = (
            score(own.clean.epochs, run(add_slips(own.fresh(), slips)).epochs, slips)
            for run in (own.run, own.repair)
        )
        shares = (live.found, live.share("repaired"), both.share("repaired"))
        yield (
            *(label, str(len(slips)), *(f"{share:.2%}" for share in shares)),
            f"{live.counts['wrong']}, {both.counts['wrong']}",
            f"{1e4 * false_alarm_rate(own):.1f}",
        )


def measure_gaps(folder):
    for name in ("BRUX", "ESBC"):
        own = station(name, precise=True)
        for label, run in (("live", own.run), ("two passes", own.repair)):
            results = [
                slipping.gap_score(own, np.random.default_rng(7), 2 * minutes, everywhere, run)
                for everywhere in (False, True)
                for minutes in (1, 5, 10)
            ]
            shares = ", ".join(f"{share:.0%}" for share, _, _ in results)
            wrong = sum(each[1] for each in results)
            yield (
                f"{name}, {label}: gaps of 1, 5, 10 min on one, then on all",
                f"{shares}; {wrong} wrong",
            )
    for label, burst in (("Filled gaps", False), ("Smoothed bursts", True)):
        errors_m = (
            np.concatenate([*slipping.synthetic_errors_m(station("SU52"), seconds, burst).values()])
            for seconds in (60, 300, 600)
        )
        figures = (f"{100 * np.sqrt(np.nanmean(each**2)):.1f}" for each in errors_m)
        yield f"{label} of 1, 5, 10 min, SU52, RMS", ", ".join(figures) + " cm"
    for name, offset_m in (("SU52", (0, 0, 0)), ("SU52", (2, -3, 2.5)), ("BRUX", (0, 0, 0))):
        result = one_signal_score(name, offset_m)
        yield (
            f"One signal, {name}, {np.linalg.norm(offset_m):.1f} m off",
            f"{result.found:.2%} found",
        )
    for orbits, known in (("broadcast", truth.DAYS["BRUX"]), ("precise", DAYS["BRUX"])):
        figures = (f"{_height_rms_m(known, aids):.3f}" for aids in (False, True))
        yield f"Vertical RMS without and with clock aiding, {orbits}", ", ".join(figures) + " m"
    errors_m, seen = peers_ppp(folder)
    yield "RTKLIB's kinematic PPP, 3D", ", ".join(f"{n} {e:.3f} m" for n, e in errors_m.items())
    yield "Slips that RTKLIB's detector sees", f"{seen:.1%}"


def _height_rms_m(known, clock_aiding):
    positions_m = process(*known.paths, clock_aiding=clock_aiding).positions_m
    return np.sqrt(np.mean(local_errors_m(positions_m, known.marker_m)[:, 2] ** 2))


def measure_speed(folder):
    for name in ("ESBC", "BRUX"):
        command = [*RTPROC, "repair", *DAYS[name].paths[:2], f"--out={folder}/{name}"]
        yield (
            f"CPU of the {name} day, with start-up",
            f"{min(cpu_s(command) for _ in range(3)):.1f} s",
        )
    day = folder / "day.ubx"
    options = ["--duration=1d", "--slips=20", f"--output={day}"]
    subprocess.run([*HWSIM, "record", *options], check=True, capture_output=True)
    trace = memory_trace_mb([*RTPROC, "repair", day, f"--out={folder}/fast"], lambda: True)
    yield "Peak resident memory, a simulated 1 Hz day", f"{max(trace):.0f} MB"
