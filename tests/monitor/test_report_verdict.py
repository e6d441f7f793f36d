"""The report's words: a clean run is well, and a problem is named with its figure."""

import json
import re
import shutil
import struct

import numpy as np
import pyproj
import pytest

from hwsim.troubles import AntennaMove
from rtproc.formats import recording
from rtproc.monitor.report import file_sets
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.folder import read_run
from rtproc.monitor.report.verdict import find
from tests.released.replays import FIXTURES
from tests.support.data import ESBC, MSAS, STATIONS, STR24, real, real_files, unpacked
from tests.support.running import read_events, read_positions, rtproc, simulated
from tests.support.servers import Receiver, running, wait_for

STR17 = "*/week-rollover-STR17.rtcm3"


def findings(folder):
    run = read_run(folder)
    found = find(run, Coverage(run))
    found.notes = " ".join(run.notes)
    return found


def judged(folder, *arguments, **options):
    rtproc("run", *arguments, f"--out={folder}", **options)
    return findings(folder)


def edit_summary(folder, change):
    summary = json.loads((folder / "summary.json").read_text())
    change(summary)
    (folder / "summary.json").write_text(json.dumps(summary))


def stream(**choices):
    return simulated(duration_s=3600, interval_s=5, **choices)


def position(marker_m, east_m=0.0, up_m=0.0):
    frame = pyproj.Transformer.from_pipeline(
        "+proj=topocentric +ellps=WGS84 +X_0={} +Y_0={} +Z_0={}".format(*marker_m)
    )
    return "--position={},{},{}".format(*frame.transform(east_m, 0.0, up_m, direction="INVERSE"))


@pytest.fixture(scope="module")
def esbc(tmp_path_factory):
    folder = tmp_path_factory.mktemp("esbc")
    rtproc("run", *real_files(*ESBC), f"--out={folder}", position(STATIONS["ESBC"][1]))
    return folder


@pytest.mark.parametrize(
    ("name", "wait"), [(STR17, "32 s"), (MSAS, "24 s"), ("*/20230919-114418.ubx", "16 s")]
)
def test_the_wait_for_the_first_fix_is_no_fault(name, wait, tmp_path):
    found = judged(tmp_path, real(name))
    assert (found.concerns, found.figures["Time to the first position"]) == ([], wait)


def test_a_long_wait_and_no_fix_at_all_are_each_one_concern(tmp_path):
    (late,) = judged(tmp_path / "late", real("*/GMSD7_20121014.rtcm3")).concerns
    assert late.startswith("The first position took 3 min.")
    (never,) = judged(tmp_path / "never", real("*/leica.rtcm")).concerns
    assert never.startswith("No epoch has a position. No ephemerides came")


def test_positions_that_are_lost_later_are_a_concern(esbc, tmp_path):
    shutil.copytree(esbc, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.glob("positions*")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:121] + lines[141:]))
    (concern,) = findings(tmp_path).concerns
    assert "the longest outage is 10 min from 2020-06-25 01:00:00" in concern


def test_two_broken_phases_are_named_and_not_held_against_the_station(esbc):
    found = findings(esbc)
    assert found.concerns == []
    assert re.findall(r"\w\d\d L\d\w", " ".join(found.remarks)) == ["R12 L3Q", "R04 L3Q"]


@pytest.mark.parametrize(("satellites", "signal"), [("G05", "1C"), ("G", "2W")])
def test_a_broken_first_phase_or_a_whole_broken_band_is_a_concern(
    satellites, signal, esbc, tmp_path
):
    def break_phases(summary):
        for each in summary["signals"]:
            if each["satellite"].startswith(satellites) and each["signal"] == signal:
                each["slips"] = each["observations"]

    edit_summary(shutil.copytree(esbc, tmp_path / "run"), break_phases)
    assert re.search(
        f"broken on .*{satellites}\\d* L{signal}", findings(tmp_path / "run").concerns[0]
    )


def test_a_faulty_satellite_and_a_gap_are_named(tmp_path):
    text = " ".join(judged(tmp_path, real("*/ROVRMSG.bin"), real("rtcm-sc134/*CORR.bin")).concerns)
    assert re.search(r"G02 in \d+ epochs \(20 m off\)", text)
    assert "the longest is 72 s after 2026-02-06 20:13:22" in text
    assert "no position" not in text  # Its alarm opened in the 81 s before the first fix.


def test_an_alarm_from_before_the_first_fix_counts_if_its_cause_lasts(tmp_path):
    sources = real("*/ROVRMSG.bin"), real("rtcm-sc134/*CORR.bin")
    found = judged(tmp_path, *sources, "--end=2026-02-06T20:08:00", "--alarms=satellites=30")
    (concern,) = found.concerns
    assert concern.startswith("2026-02-06 20:01:39: Alarm:")


def test_the_computed_position_is_given(esbc):
    text = findings(esbc).figures["Computed position, mean of the fixes"]
    names = ("latitude_deg", "longitude_deg", "height_m", "x_m", "y_m", "z_m")
    means = np.mean([[float(row[name]) for name in names] for row in read_positions(esbc)], axis=0)
    shown = [float(each) for each in re.findall(r"-?\d+\.\d+", text)]
    assert shown[:2] == pytest.approx(means[:2], abs=1e-8)
    assert shown[2:] == pytest.approx(means[2:], abs=0.006)


@pytest.mark.parametrize(
    ("shift", "side"),
    [({"east_m": 7.0}, "west"), ({"up_m": -7.0}, "up"), ({"east_m": -3.0}, "east")],
)
def test_a_run_off_its_marker_is_told_by_how_much(shift, side, tmp_path):
    option = position(STATIONS["ESBC"][1], **shift)
    (concern,) = judged(tmp_path, *real_files(*ESBC), option, "--end=2020-06-25T04:00:00").concerns
    offset_m = float(re.search(rf"([\d.]+) m {side}", concern)[1])
    assert offset_m == pytest.approx(abs(*shift.values()), abs=0.3)


def test_the_source_position_is_held_against_the_fixes(tmp_path):
    assert judged(tmp_path, real(STR24)).concerns == []  # Its datum is 1.5 m from the orbits'.
    marker_m = json.loads((tmp_path / "summary.json").read_text())["source_position_m"]
    assert marker_m == pytest.approx((-4467074.358, 2683011.904, -3667008.285), abs=0.01)
    moved_m = [marker_m[0], marker_m[1], marker_m[2] - 6.0]
    edit_summary(tmp_path, lambda summary: summary.update(source_position_m=moved_m))
    (concern,) = findings(tmp_path).concerns
    assert re.match(r"The fixes lie 7.\d m from the source's own position", concern)


def test_an_antenna_that_is_moved_late_in_the_run(tmp_path):
    moved = stream(antenna_move=AntennaMove(2700, east_m=7.0, loses_lock=True))
    found = judged(tmp_path, "-", position(moved.positions_m[0]), input=moved.data)
    assert re.search(r"06:4\d:\d\d to .* [67].\d m from the known", " ".join(found.concerns))


def test_a_walk_is_a_track_and_has_no_scatter(tmp_path):
    figures = judged(tmp_path, real("*/nhm.ubx")).figures
    assert "Last position of the track" in figures
    assert not [name for name in figures if name.startswith("95%")]


def test_a_daily_file_that_ends_at_noon(tmp_path):
    data = unpacked(real("equator*/dgar*"))
    half = data[: data.index(b"\n 24  1 10 12  0  0.0") + 1]
    for name in ("dgar0100.24o", "DGAR00GBR_R_20240100000_01D_30S_MO.rnx"):
        (tmp_path / name).write_bytes(half)
        found = judged(tmp_path / name[:5], tmp_path / name, *real_files("equator*/brdc*"))
        assert found.figures["Availability"].startswith("50.0% of epochs received (1440 of 2880)")
        assert found.concerns[0].startswith("The data stops at 2024-01-10 11:59:30")


def test_a_short_capture_in_two_daily_files_is_an_excerpt(tmp_path):
    rtproc("convert", real(STR17), f"--out={tmp_path}/archive")
    assert len(list(tmp_path.glob("archive/*_01D_*MO.rnx"))) == 2
    assert judged(tmp_path / "run", tmp_path / "archive").concerns == []


def test_data_that_ends_before_the_end_that_was_asked_for(tmp_path):
    found = judged(tmp_path, "-", "--end=2025-06-11T08:00:00", input=stream().data)
    assert found.figures["Availability"].startswith("50.0% of epochs")
    assert "--end asks for data for another 60.1 min" in found.concerns[0]


def empty_rawx(week, time_of_week_s):
    body = b"\x02\x15" + struct.pack("<HdHbBBB2x", 16, time_of_week_s, week, 18, 0, 1, 1)
    sums = np.cumsum(list(body))
    return b"\xb5\x62" + body + bytes([sums[-1] % 256, sums.sum() % 256])


def test_a_receiver_that_goes_on_without_satellites(tmp_path):
    seven_on_wednesday_s = 3 * 86400 + 7 * 3600
    rest = b"".join(empty_rawx(2370, seven_on_wednesday_s + 5 * step) for step in range(720))
    found = judged(tmp_path, "-", input=stream().data + rest)
    assert found.figures["Availability"].startswith("50.0% of epochs received (720 of 1440)")


def test_the_recording_of_a_run_whose_receiver_died(tmp_path):
    start_ns = (2370 * 7 * 86400 + 3 * 86400 + 6 * 3600) * 10**9
    entries = [
        recording.Entry(start_ns + round(burst.time_s * 1e9), recording.DATA, 0, burst.data)
        for burst in stream().bursts
    ]
    last_ns = entries[-1].host_ns
    entries += [recording.Entry(last_ns, recording.EXPIRE)]
    entries += [recording.Entry(last_ns + 3600 * 10**9, recording.INTERRUPT)]
    preface = recording.encode_preface([recording.RecordedSource("receiver", live=True)])
    (tmp_path / "input.raw").write_bytes(preface + b"".join(map(recording.encode_entry, entries)))
    found = judged(tmp_path / "run", tmp_path / "input.raw")
    assert found.figures["Availability"].startswith("50.0% of epochs received (720 of 1440)")


def test_a_live_receiver_that_falls_silent(tmp_path):
    bursts = simulated(duration_s=100, interval_s=1).bursts

    def is_silent():
        alarms = [each for each in read_events(tmp_path) if each.get("alarm") == "no_data"]
        return alarms and alarms[-1]["state"] == "open" and "06:01:39" in alarms[-1]["time_gps"]

    with (
        Receiver() as receiver,
        running(receiver.address, f"--out={tmp_path}", "--alarms=no_data_s=3"),
    ):
        receiver.accept().send(bursts)
        wait_for(is_silent)
        during = findings(tmp_path)
    after = findings(tmp_path)
    for found in (during, after):
        assert found.concerns[0].startswith("The data stops at 2025-06-11 06:01:39, but the run")
        assert "100%" not in found.figures["Availability"]
    assert int(re.search(r"100 of (\d+)", after.figures["Availability"])[1]) >= 103


def test_a_second_run_of_the_same_data_changes_nothing(tmp_path):
    once = judged(tmp_path, real(STR24))
    twice = judged(tmp_path, real(STR24))
    assert (twice.figures, twice.concerns) == (once.figures, [])
    assert "another run covers the same time" in twice.notes


def test_a_second_run_replaces_the_first_where_they_overlap(tmp_path):
    data, marker_m = stream().data, stream().positions_m[0]
    assert judged(tmp_path, "-", position(marker_m, east_m=50), input=data).concerns
    found = judged(tmp_path, "-", position(marker_m), "--start=2025-06-11T06:10:00", input=data)
    assert found.concerns == []
    assert "(600 of 600)" in found.figures["Availability"]


@pytest.mark.parametrize(("other", "reason"), [(MSAS, "time"), ("*/week-rollover-STR17*", "place")])
def test_a_run_of_other_data_is_left_out(other, reason, tmp_path):
    """STR17 stands 70 m from STR24."""
    arguments = real(STR24), "--start=2018-07-15T00:00:00"
    alone = judged(tmp_path / "alone", *arguments)
    judged(tmp_path / "both", real(other), "--end=2018-07-14T23:59:59")
    found = judged(tmp_path / "both", *arguments)
    assert (found.figures, found.concerns) == (alone.figures, [])
    assert f"the data is of another {reason}" in found.notes


def test_a_restart_carries_the_record_on(tmp_path, monkeypatch):
    judged(tmp_path, "-", "--end=2025-06-11T06:19:55", input=stream().data)
    found = judged(tmp_path, "-", "--start=2025-06-11T06:30:00", input=stream().data)
    assert "(600 of 720)" in found.figures["Availability"]
    (concern,) = found.concerns
    assert "a gap of 10 min after 2025-06-11 06:19:55" in concern
    slips = sum(each["kind"] == "slip" for each in read_events(tmp_path))
    assert sum(map(int, re.findall(r"\d+", found.figures["Cycle slips"]))) == slips > 0
    monkeypatch.setattr(file_sets, "MOST_EPOCHS", 300)
    assert "(360 of 360)" in findings(tmp_path).figures["Availability"]


def test_the_hours_of_a_drive_stay_together(tmp_path):
    drive = simulated(duration_s=3900, interval_s=5, speed_m_s=20.0)
    found = judged(tmp_path, "-", "--rotate=hourly", input=drive.data)
    assert ("(780 of 780)" in found.figures["Availability"], found.notes) == (True, "")
    (tmp_path / "summary.json").unlink()
    assert "(780 of 780)" in findings(tmp_path).figures["Availability"]


def test_the_released_folder_shows_its_marker_and_its_epochs():
    found = findings(FIXTURES / "run")
    assert "(34 of 34)" in found.figures["Availability"]
    assert "2850095.889, 2186955.454, 5252740.538" in found.figures["Known position"]
    assert (found.concerns, found.notes) == ([], "")
