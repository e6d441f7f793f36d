"""Replays of the stored state, through the command line alone.

Run as a script, this writes `expected.json` from the rtproc that is on the path.
"""

import csv
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pyrtcm

FIXTURES = Path(__file__).parent / "61cd3f7"
RECORDING = FIXTURES / "run/recording_20250611_111600_001.raw"
CALIBRATIONS = (FIXTURES / "calibration-first.json", FIXTURES / "calibration-second.json")
EXPECTED = Path(__file__).parent / "expected.json"
OPTIONS = ("--date=2025-06-11", "--survey-in=5.2")
REPLAYS = ("recording", "recording with SSR", "checkpoint")
COLUMNS = {
    "positions": "time_gps x_m y_m z_m clock_m satellites mode sigma_up_m calibrated_satellites"
    " clock_aided",
    "clock": "time_gps offset_s phase_s frequency_offset state",
    "tec": "satellite slant_tec_tecu tec_sigma_tecu roti_tecu_min tec_calibration",
    "biases": "mode satellite signal channel bias_m sigma_m applied",
    "stability": "tau_s allan_deviation samples",
    "observations": "satellite signal code_m phase_cycles lock_time_s loss_of_lock",
    "events": "time_gps kind cause arcs satellite action x_m y_m z_m",
    "calibration": "satellite signal channel bias_m sigma_m passes",
    "ephemerides": "number iode iodc",
}
"""What is compared, by table. An output may gain other columns."""
_WARNINGS_ADDED_SINCE = ("no_base_position",)


def command(*arguments):
    words = [sys.executable, "-m", "rtproc", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr


def replay(name, folder):
    """The results of one of REPLAYS, as tables of rows."""
    sources = {
        "recording": [RECORDING],
        "recording with SSR": [RECORDING, "--corrections=ssr"],
        "checkpoint": [FIXTURES / "later.rtcm", "--corrections=broadcast", "--checkpoint"],
    }
    if name == "checkpoint":
        shutil.copy(FIXTURES / "checkpoint.bin", folder)
    published = (f"--publish=json={folder}/epochs.jsonl", f"--publish=rtcm={folder}/out.rtcm")
    command("run", *sources[name], *OPTIONS, "--out", folder, *published)
    return _results(folder)


def combine_calibrations(folder):
    """Both stored calibrations, and the recording as further data."""
    output = folder / "combined.json"
    options = ("--date=2025-06-11", "--corrections=ssr", "--output", output)
    command("calibrate", *CALIBRATIONS, RECORDING, *options)
    return _tabulated({"calibration": json.loads(output.read_text())["biases"]})


def _results(folder):
    summary = json.loads((folder / "summary.json").read_text())
    lines = [json.loads(line) for line in (folder / "epochs.jsonl").read_text().splitlines()]
    epochs = [line for line in lines if line["kind"] == "epoch"]
    observations = epochs[0]["observations"] + epochs[-1]["observations"]
    events = [line for line in lines if line["kind"] not in ("epoch", "note", "alarm", "quality")]
    events = [line for line in events if line.get("cause") not in _WARNINGS_ADDED_SINCE]
    tables = {
        "positions": _csv_rows(folder, "positions"),
        "clock": _csv_rows(folder, "clock"),
        "tec": _csv_rows(folder, "tec"),
        "biases": summary["glonass_biases"],
        "stability": summary["clock"]["stability"],
        "observations": observations,
        "events": events,
        "ephemerides": _gps_ephemerides(folder / "out.rtcm"),
    }
    return _tabulated(tables)


def _tabulated(tables):
    return {
        name: [[row.get(column) for column in COLUMNS[name].split()] for row in rows]
        for name, rows in tables.items()
    }


def _csv_rows(folder, kind):
    (path,) = folder.glob(f"{kind}_*.csv")
    rows = csv.DictReader(path.read_text().splitlines())
    return [{column: _value(text) for column, text in row.items()} for row in rows]


def _value(text):
    try:
        return float(text)
    except ValueError:
        return text


def _gps_ephemerides(path):
    """The stream has none, so those that are published come from the checkpoint."""
    with path.open("rb") as file:
        messages = [message for _, message in pyrtcm.RTCMReader(file, parsed=True)]
    found = {(each.DF009, each.DF071, each.DF085) for each in messages if each.identity == "1019"}
    return [{"number": number, "iode": iode, "iodc": iodc} for number, iode, iodc in sorted(found)]


if __name__ == "__main__":
    results = {}
    for each in REPLAYS:
        with tempfile.TemporaryDirectory() as scratch:
            results[each] = replay(each, Path(scratch))
    with tempfile.TemporaryDirectory() as scratch:
        results["calibration"] = combine_calibrations(Path(scratch))
    EXPECTED.write_text(json.dumps(results).replace("], [", "],\n[") + "\n")
