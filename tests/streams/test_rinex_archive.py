"""The archive of a live station."""

import subprocess
from datetime import datetime

import pytest

from tests.support import rtklib
from tests.support.archiving import archived, body, ephemerides, epochs, header, only, texts_in
from tests.support.faulty_disk import FAULTY_RTPROC, FULL
from tests.support.running import RTPROC, read_events, rtproc, simulated
from tests.support.servers import Receiver, child, running, wait_for


def stream(protocol="ubx"):
    return simulated(protocol, duration_s=400, start=datetime(2025, 6, 11, 5, 57))


def epoch_count(out):
    try:
        return sum(text.count("\n>") for name, text in texts_in(out).items() if "_MO" in name)
    except FileNotFoundError:  # It has just got another name.
        return 0


def values(texts):
    return {
        time: {key: own[0] for key, own in each.items()} for time, each in epochs(texts).items()
    }


def test_a_station_keeps_what_convert_gives_beside_its_corrected_files(tmp_path):
    out, options = tmp_path / "out", ("--rotate=hourly", "--hatanaka", "--compress")
    with Receiver() as receiver, running(receiver.address, f"--out={out}", "--archive", *options):
        receiver.accept().send(stream().bursts[:200])
        wait_for(lambda: epoch_count(out / "archive") == 200)
        receiver.send(stream().bursts[200:], pause_s=0.02)  # Until the first save has come.
        wait_for(lambda: epoch_count(out / "archive") == 400)
        wait_for(lambda: len(list(out.glob("archive/*.gz"))) == 2)
    ours = texts_in(out / "archive")
    assert [name[12:] for name in ours] == [
        "20251620500_01H_01S_MO.crx.gz",
        "20251620500_01H_MN.rnx.gz",
        "20251620600_01H_01S_MO.rnx",  # It waits for the rest of its hour.
        "20251620600_01H_MN.rnx",
    ]
    assert epochs(ours) == epochs(archived(tmp_path / "converted", stream().data))
    assert values(ours) != values(texts_in(out))  # Those are smoothed.


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_a_restart_goes_on_with_the_same_files_also_after_a_power_cut(protocol, tmp_path):
    out, bursts = tmp_path / "out", stream(protocol).bursts
    archive, arguments = out / "archive", (f"--out={out}", "--archive", "--marker=ROOF00DNK")
    with Receiver() as receiver:
        with child(*RTPROC, "run", receiver.address, *arguments, stderr=subprocess.DEVNULL):
            receiver.accept().send(bursts[:100])
            wait_for(lambda: epoch_count(archive) == 100)
        for path in archive.iterdir():
            assert len(rtklib.read_observations(path.read_text())) == 100 * ("MO" in path.name)
            path.write_bytes(path.read_bytes()[:-200] + bytes(50))
        with running(receiver.address, *arguments):
            receiver.accept().send(bursts[120:])
            wait_for(lambda: epoch_count(archive) == 379)
    texts, whole = texts_in(archive), archived(tmp_path / "whole", stream(protocol).data)
    assert values(texts).items() <= values(whole).items()
    lines = header(only(texts, "MO"))
    for label in ("TIME OF FIRST OBS", "TIME OF LAST OBS", "SYS / PHASE SHIFT"):
        assert lines[label] == header(only(whole, "MO"))[label]
    assert not [line for line in body(only(texts, "MO")) if line[0] == ">" and line[31] != "0"]
    after_gap = sorted(epochs(texts).items())[99][1]
    assert all(flags & 1 for (_, kind), (_, flags) in after_gap.items() if kind[0] == "L")
    records = ephemerides(only(texts, "MN"))
    assert set(map(len, records.values())) == {1}
    assert len(records) >= len(ephemerides(only(whole, "MN"))) - 1


def test_restarts_with_other_options_leave_the_file_true(tmp_path):
    out, bursts = tmp_path / "out", stream().bursts
    runs = [
        (bursts[:100], 100, ("--antenna=TRM59800.00 SCIS",)),
        (bursts[100:120], 120, ("--antenna=LEIAR25.R3 LEIT",)),
        (bursts[120:170], 130, ("--antenna=TRM59800.00 SCIS", "--interval=5")),
    ]
    with Receiver() as receiver:
        for own, count, options in runs:
            with running(receiver.address, f"--out={out}", "--archive", *options):
                receiver.accept().send(own)
                wait_for(lambda count=count: epoch_count(out / "archive") >= count)
    ((name, text),) = [each for each in texts_in(out / "archive").items() if "_MO" in each[0]]
    assert ("_01S_" in name, header(text)["INTERVAL"]) == (True, ["     1.000"])
    antennas = [line[20:30] for line in text.splitlines() if "ANT # / TYPE" in line]
    assert antennas == ["TRM59800.0", "LEIAR25.R3", "TRM59800.0"]
    assert not [line for line in body(text) if "APPROX POSITION" in line]


def test_a_later_run_finishes_what_an_earlier_one_left_open(tmp_path):
    out, bursts = tmp_path / "out", stream().bursts
    arguments = (f"--out={out}", "--archive", "--rotate=hourly", "--hatanaka")
    with Receiver() as receiver:
        with running(receiver.address, *arguments):
            receiver.accept().send(bursts[:100])
            wait_for(lambda: epoch_count(out / "archive") == 100)
        with running(receiver.address, *arguments):
            receiver.accept().send(bursts[200:], pause_s=0.02)
            wait_for(lambda: list(out.glob("archive/*0500_01H_01S_MO.crx")))
    assert epoch_count(out / "archive") == 300


def test_a_full_disk_and_a_deleted_file_cost_the_archive_nothing_more(tmp_path):
    out, bursts = tmp_path / "out", stream().bursts
    archive, command = out / "archive", (*FAULTY_RTPROC, tmp_path)
    with (
        Receiver() as receiver,
        running(receiver.address, f"--out={out}", "--archive", command=command) as run,
    ):
        receiver.accept().send(bursts[:100])
        wait_for(lambda: epoch_count(archive) == 100)
        (tmp_path / FULL).touch()
        receiver.send(bursts[100:200])
        wait_for(lambda: run.said(f"Cannot write in {archive}"))
        assert epoch_count(archive) == 100
        (tmp_path / FULL).unlink()
        wait_for(lambda: epoch_count(archive) == 200)
        early = values(texts_in(archive))
        for path in archive.iterdir():
            path.unlink()
        receiver.send(bursts[200:])
        wait_for(lambda: epoch_count(archive) == 200)
    texts = texts_in(archive)
    assert early | values(texts) == values(archived(tmp_path / "whole", stream().data))
    assert len(ephemerides(only(texts, "MN"))) > 10


def test_the_folders_limit_covers_the_archive(tmp_path):
    (source := tmp_path / "a.ubx").write_bytes(stream().data)
    out, options = tmp_path / "out", ("--archive", "--rotate=hourly")
    rtproc("run", source, f"--out={out}", *options)
    (out / "archive/notes.txt").write_text("mine")
    assert len(texts_in(out / "archive")) == 4
    done = rtproc("run", source, f"--out={out}", *options, "--keep-mb=2")
    assert "Deleted UNKN00XXX_R_20251620500_01H_01S_MO.rnx" in done.errors
    assert sum(path.stat().st_size for path in out.rglob("*_2025*")) <= 2e6
    assert (out / "archive/notes.txt").exists()


def test_convert_takes_a_live_source_and_finishes_its_files(tmp_path):
    with Receiver() as receiver:
        command = (*RTPROC, "convert", receiver.address, f"--out={tmp_path}/out", "--hatanaka")
        with child(*command, stdout=subprocess.PIPE) as converting:
            receiver.accept().send(stream().bursts)
            wait_for(lambda: epoch_count(tmp_path / "out") == 400)
            converting.terminate()
            assert b"_MO.crx (400 epochs)" in converting.communicate(timeout=60)[0]
    assert epochs(texts_in(tmp_path / "out")) == epochs(archived(tmp_path / "file", stream().data))


def test_the_archives_options_need_the_archive(tmp_path):
    assert "--archive" in rtproc("run", "-", f"--out={tmp_path}", "--hatanaka", status=2).errors
    assert "needs a run folder" in rtproc("run", "-", "--archive", status=2).errors
    assert not read_events(tmp_path)
