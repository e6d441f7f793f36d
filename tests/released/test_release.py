"""What release 61cd3f7 stored still opens whole. Only the public interfaces are used."""

import json
import shutil
from datetime import date

import pytest

import rtproc
from tests.released.replays import (
    CALIBRATIONS,
    COLUMNS,
    EXPECTED,
    FIXTURES,
    OPTIONS,
    RECORDING,
    REPLAYS,
    combine_calibrations,
    command,
    replay,
)

TOLERANCES = {
    "_m": 2e-3,
    "_cycles": 2e-3,
    "_tecu": 0.11,
    "_tecu_min": 2e-3,
    "lock_time_s": 1e-3,
    "_s": 2e-12,
    "frequency_offset": 1e-16,
    "allan_deviation": 1e-17,
}
"""By the end of a column's name: about one unit of the last digit that is printed."""


def assert_same(found, expected):
    for table, rows in expected.items():
        assert rows, table
        assert len(found[table]) == len(rows), table
        for found_row, row in zip(found[table], rows, strict=True):
            for column, ours, theirs in zip(COLUMNS[table].split(), found_row, row, strict=True):
                assert ours == _within_rounding(column, theirs), (table, column, row)


def _within_rounding(column, value):
    if not isinstance(value, float):
        return value
    limit = next((each for end, each in TOLERANCES.items() if column.endswith(end)), 0)
    return pytest.approx(value, rel=0, abs=limit)


def expected(name):
    return json.loads(EXPECTED.read_text())[name]


@pytest.mark.parametrize("name", REPLAYS)
def test_every_table_of_the_checkpoint_is_resumed(name, tmp_path):
    found = replay(name, tmp_path)
    events = [dict(zip(COLUMNS["events"].split(), row, strict=True)) for row in found["events"]]
    assert [event["arcs"] for event in events if event["kind"] == "resumed"] == [True]
    assert_same(found, expected(name))


def test_calibrations_are_combined_and_go_on_with_new_data(tmp_path):
    assert_same(combine_calibrations(tmp_path), expected("calibration"))


def test_a_calibration_is_taken_off_the_codes():
    path = CALIBRATIONS[1]
    stored_m = {
        (entry["satellite"], entry["signal"]): entry["bias_m"]
        for entry in json.loads(path.read_text())["biases"]
    }
    raw_m, calibrated_m = last_codes_m(None), last_codes_m(rtproc.load_calibration(path))
    assert len(raw_m.keys() & stored_m.keys()) >= 8
    for key, code_m in raw_m.items():
        assert code_m - calibrated_m[key] == pytest.approx(stored_m.get(key, 0.0), abs=1e-6), key


def last_codes_m(calibration):
    settings = rtproc.Settings(date=date(2025, 6, 11), apply=("calibration",), bias_filter=False)
    engine = rtproc.Engine(settings, calibration)
    results = engine.feed((FIXTURES / "later.rtcm").read_bytes()) + engine.finish()
    last = [result for result in results if isinstance(result, rtproc.Epoch)][-1]
    codes_m = {}
    for row in last.observations:
        signal = rtproc.signal_name(row["satellite"], row["signal"])
        codes_m[rtproc.satellite_name(row["satellite"]), f"C{signal}"] = row["code_m"]
    return codes_m


def test_a_run_takes_over_the_folder_and_its_survey(tmp_path):
    folder = shutil.copytree(FIXTURES / "run", tmp_path / "run")
    command("run", RECORDING, *OPTIONS, "--out", folder)
    (events,) = folder.glob("events_*_002.jsonl")
    assert '"position_confirmed"' in events.read_text()
    survey = json.loads((FIXTURES / "run/survey-in.json").read_text())
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["known_position_m"] == pytest.approx(
        [survey["x_m"], survey["y_m"], survey["z_m"]], rel=0, abs=1e-3
    )


def test_the_run_folder_gives_a_report(tmp_path):
    folder = shutil.copytree(FIXTURES / "run", tmp_path / "run")
    command("report", folder)
    page = (folder / "report.html").read_text()
    assert "HWSIM" in page
    assert "damaged" not in page
