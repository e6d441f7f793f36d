"""`python -m benchmarks [NAME...]`; without a name, all of them."""

import compileall
import shutil
import sys
import tempfile
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks import (
    accuracy,
    base_station,
    calibration,
    centimetre_speed,
    centimetres,
    cggtts,
    clock,
    comparison,
    conversion,
    cycle,
    estimation,
    interference,
    ionosphere,
    latency,
    monitor,
    prediction,
    repair,
    simulator,
    speed,
    stability,
    stages,
    starting,
    station,
    surveys,
    tec,
    time_feed,
    time_links,
    trust,
)
from benchmarks.soak import week
from rtproc.app.warm_up import warm_up
from tests.support.data import DATA, ROOT

BESIDE_PEER = ("Figure", "rtproc", "RTKLIB")
PARTS = {
    "speed": (speed.measure, BESIDE_PEER),
    "centimetre-speed": (centimetre_speed.measure, BESIDE_PEER),
    "day": (speed.measure_day, BESIDE_PEER),
    "conversion": (conversion.measure, ("Figure", "rtproc", "convbin")),
    "latency": (latency.measure, BESIDE_PEER),
    "100-hz": (latency.measure_100_hz, BESIDE_PEER),
    "start": (starting.measure, ("Figure", "Result")),
    "stages": (stages.measure, stages.HEADINGS),
    "accuracy": (accuracy.measure, BESIDE_PEER),
    "cheap": (trust.measure_cheap, trust.CHEAP_HEADINGS),
    "heights": (trust.measure_heights, BESIDE_PEER),
    "sigmas": (trust.measure_sigmas, trust.SIGMA_HEADINGS),
    "faults": (trust.measure_faults, trust.FAULT_HEADINGS),
    "base-station": (base_station.measure, base_station.HEADINGS),
    "calibration": (calibration.measure, calibration.HEADINGS),
    "calibration-simulated": (calibration.measure_papers_test, ("", "Uncalibrated", "Calibrated")),
    "calibration-base": (calibration.measure_against_base, ("Figure", "Result")),
    "calibration-speed": (calibration.measure_speed, BESIDE_PEER),
    "rtk": (centimetres.measure_baselines, centimetres.BASELINE_HEADINGS),
    "cold-starts": (centimetres.measure_cold_starts, centimetres.START_HEADINGS),
    "ppp": (centimetres.measure_ppp, centimetres.PPP_HEADINGS),
    "surveys": (surveys.measure_hours, surveys.HEADINGS),
    "surveys-rtk": (surveys.measure_baselines, surveys.HEADINGS),
    "slips": (repair.measure_slips, repair.HEADINGS),
    "gaps": (repair.measure_gaps, ("Figure", "Result")),
    "repair-speed": (repair.measure_speed, ("Figure", "Result")),
    "clock": (clock.measure, clock.HEADINGS),
    "time-links": (time_links.measure, time_links.HEADINGS),
    "stability": (stability.measure, ("Figure", "Result")),
    "stability-intervals": (stability.measure_coverage, stability.COVERAGE_HEADINGS),
    "cggtts": (cggtts.measure, cggtts.HEADINGS),
    "tec": (tec.measure, tec.HEADINGS),
    "roti": (tec.measure_roti, ("Figure", "Result")),
    "kills": (station.measure_kills, station.HEADINGS),
    "clients": (station.measure_clients, station.HEADINGS),
    "stations": (station.measure_stations, station.HEADINGS),
    "reloads": (station.measure_reloads, station.HEADINGS),
    "growth": (station.measure_growth, station.HEADINGS),
    "alarms": (monitor.measure_alarms, station.HEADINGS),
    "interference": (interference.measure, interference.HEADINGS),
    "interference-real": (interference.measure_real, interference.REAL_HEADINGS),
    "chrony": (time_feed.measure, time_feed.HEADINGS),
    "chrony-real": (time_feed.measure_real, time_feed.REAL_HEADINGS),
    "monitor": (monitor.measure, station.HEADINGS),
    "pages": (monitor.measure_pages, station.HEADINGS),
    "simulated-network": (simulator.measure, ("Figure", "Result")),
    "soak": (week.measure, station.HEADINGS),
    "soak-with-kills": (week.measure_with_kills, station.HEADINGS),
    "biases": (ionosphere.measure, station.HEADINGS),
    "biases-scale": (ionosphere.measure_scale, station.HEADINGS),
    "orbit-comparison": (comparison.measure, comparison.HEADINGS),
    "estimation": (estimation.measure, estimation.HEADINGS),
    "estimation-500": (estimation.measure_largest, estimation.HEADINGS),
    "prediction": (prediction.measure, prediction.HEADINGS),
    "cycle": (cycle.measure, ("Figure", "Result")),
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no benchmark {unknown.pop()}; choose from {', '.join(PARTS)}.")
if not DATA.is_dir() or not shutil.which("rnx2rtkp"):
    sys.exit("The benchmarks need the real data in ../shared/data and Debian's rtklib package.")
warm_up(load=False)
compileall.compile_dir(ROOT / "rtproc", quiet=1)  # As an installer does.
for name in sys.argv[1:] or PARTS:
    measure, headings = PARTS[name]
    table = Table(*headings, box=box.MARKDOWN)
    with tempfile.TemporaryDirectory() as scratch:
        for row in measure(Path(scratch)):
            table.add_row(*row)
    Console(width=220).print(table)
