"""The stability figures against allantools, what their intervals hold, and what they cost."""

import csv
import json
import time

import allantools
import numpy as np

from rtproc.estimators.clock.stability import RunningStability
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.stability import stability
from rtproc.numerics.stability_confidence import NOISE_NAMES
from tests.support.clock_noise import DEVIATIONS, power_law_s, times_ns
from tests.support.running import rtproc
from tests.support.stations import sources_and_marker

COVERAGE_HEADINGS = ("Noise", "30 to 1920 s", "3840 to 15,360 s")
_RUNS, _DAY = 1000, 2880


def measure(folder):
    paths, _ = sources_and_marker("BRUX", True)
    for name, command in (("run", ["run"]), ("time clock", ["time", "clock"])):
        rtproc(*command, *paths, f"--out={folder / name}")
        yield f"BRUX, `{name}`: largest difference from allantools", _difference(folder / name)

    count = 14 * 86400
    times, phases_s = times_ns(count), power_law_s(0, count, 1)
    stability(times[:99], phases_s[:99])
    start_s = time.process_time()
    whole = stability(times, phases_s)
    yield "Two weeks at 1 Hz as a whole series: CPU", f"{time.process_time() - start_s:.1f} s"
    running, samples = (
        RunningStability(),
        list(zip(times.tolist(), (phases_s * LIGHT_SPEED_M_S).tolist(), strict=True)),
    )
    start_s = time.process_time()
    for time_ns, phase_m in samples:
        running.add(time_ns, phase_m, True)
    yield "The same live: an epoch", f"{(time.process_time() - start_s) / count * 1e6:.1f} µs"
    running.describe()
    start_s = time.process_time()
    for _ in range(100):
        rows = running.describe()
    yield "The same live: all rows", f"{(time.process_time() - start_s) * 10:.1f} ms"
    for name, keys in (("deviations", DEVIATIONS), ("MTIE", ["mtie_s"])):
        errors = [
            abs(ours[key.format("")] / theirs[key.format("")] - 1)
            for ours, theirs in zip(rows[13:18], whole[13:18], strict=True)
            for key in keys
        ]
        yield f"Live against whole, 8192 to 131,072 s: {name}", f"within {max(errors):.1%}"


def _difference(folder):
    rows = json.loads((folder / "summary.json").read_text())["clock"]["stability"]
    with next(folder.glob("clock_*.csv")).open() as file:
        phases_s = [float(row["phase_s"]) for row in csv.DictReader(file) if row["phase_s"]]
    errors = []
    for key, name in (DEVIATIONS | {"mtie_s": "mtie"}).items():
        theirs = getattr(allantools, name)(np.array(phases_s), rate=1 / 30, taus="octave")[1]
        errors += [
            abs(row[key.format("")] / each - 1) for row, each in zip(rows, theirs, strict=False)
        ]
    return f"{max(errors):.0e} of the figure, in {len(errors)} figures"


def measure_coverage(_folder):
    """The true deviation is the root of the mean variance of all the days."""
    for alpha in (2, 1, 0, -1, -2):
        runs = [
            stability(times_ns(_DAY, 30), power_law_s(alpha, _DAY, seed)) for seed in range(_RUNS)
        ]
        shares = []
        for key in DEVIATIONS:
            values, lows, highs = (
                np.array([[row[key.format(end)] for row in rows[:10]] for rows in runs])
                for end in ("", "_low", "_high")
            )
            truth = np.sqrt(np.mean(values**2, axis=0))
            shares.append(np.mean((lows < truth) & (truth < highs), axis=0))
        parts = np.split(np.array(shares), [7], axis=1)
        yield (
            NOISE_NAMES[alpha].capitalize(),
            *(f"{part.min():.0%} to {part.max():.0%}" for part in parts),
        )
