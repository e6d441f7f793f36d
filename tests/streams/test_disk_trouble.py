"""A live run and a disk that hangs, fills, vanishes or is shared."""

import asyncio
import contextlib
import shutil
import threading
from datetime import datetime

import pytest

from rtproc import RtprocError
from rtproc.app.station.watching import disk_pause_s
from rtproc.streams import write_queue
from rtproc.streams.file_allowance import RESERVE
from rtproc.streams.write_queue import WriteQueue
from tests.support import rtklib
from tests.support.data import ROOT
from tests.support.faulty_disk import FAULTY_RTPROC, FULL, HANGS, READ_ONLY
from tests.support.restamping import restamped
from tests.support.running import RTPROC, read_events, rtproc, simulated
from tests.support.servers import Receiver, child, dial, free_port, running, wait_for


def stream():
    return simulated(duration_s=600, start=datetime(2025, 6, 11, 5, 57))


def clock_times(folder):
    paths = sorted(folder.glob("clock*.csv"))
    return [line[:23] for path in paths for line in path.read_text().splitlines()[1:]]


class Station:
    """A live run whose NMEA is read in step with the epochs that it is sent."""

    def __init__(self, folder, *options):
        self.out, self.switches = folder / "out", folder / "switches"
        self.switches.mkdir()
        self._options, self._bursts, self.sent = options, iter(stream().bursts), 0

    @contextlib.contextmanager
    def running(self):
        port = free_port()
        options = [f"--out={self.out}", f"--publish=nmea=listen://:{port}", *self._options]
        command = (*FAULTY_RTPROC, self.switches)
        with (
            Receiver() as self._receiver,
            running(self._receiver.address, *options, command=command, cwd=ROOT) as self.run,
            dial(port) as client,
        ):
            self._receiver.accept()
            self._lines = client.makefile("rb")
            yield self

    def serve(self, count, pause_s=0.0):
        for _ in range(count):
            self._receiver.send([next(self._bursts)], pause_s)
            next(line for line in self._lines if b"ZDA" in line)
            self.sent += 1

    def has_stored_all(self):
        return clock_times(self.out) == [line["time_gps"] for line in stream().truth[: self.sent]]


def test_outputs_go_on_while_a_write_hangs_and_nothing_is_lost(tmp_path):
    station = Station(tmp_path, "--record", f"--publish=json={tmp_path}/all.jsonl")
    with station.running():
        station.serve(20)
        wait_for(station.has_stored_all)
        (station.switches / HANGS).touch()
        station.serve(100, 0.04)  # The first saving of the state falls into this.
        assert len(clock_times(station.out)) == 20
        (station.switches / HANGS).unlink()
        wait_for(station.has_stored_all)
    assert (tmp_path / "all.jsonl").read_text().count('"kind":"epoch"') == 120
    assert not station.run.said("Warning")
    rtproc("run", *station.out.glob("recording*"), f"--out={tmp_path}/again")
    assert clock_times(tmp_path / "again") == clock_times(station.out)


def test_a_full_disk_costs_no_row_and_makes_no_new_files(tmp_path):
    station = Station(tmp_path, "--record")
    with station.running():
        for _ in range(2):
            station.serve(20)
            wait_for(station.has_stored_all)
            (station.switches / FULL).touch()
            station.serve(20)
            wait_for(lambda: station.run.said("no space left"))
            (station.switches / FULL).unlink()
        wait_for(station.has_stored_all)
    (rinex,) = station.out.glob("*O.rnx")
    assert len(rtklib.read_observations(rinex.read_text())) == 80
    assert "cut short" not in rtproc("run", *station.out.glob("recording*")).errors
    assert len(station.run.said("Cannot write")) == 1


def test_a_folder_that_is_read_only_at_the_start_is_written_later(tmp_path):
    station = Station(tmp_path, f"--publish=json={tmp_path}/logs/all.jsonl")
    (station.switches / READ_ONLY).touch()
    with station.running():
        station.serve(20)
        assert len(wait_for(lambda: station.run.said("read-only file system"))) == 2
        (station.switches / READ_ONLY).unlink()
        wait_for(station.has_stored_all)
    assert (tmp_path / "logs/all.jsonl").read_text().count('"kind":"epoch"') == 20
    assert "cannot_write" in [event.get("cause") for event in read_events(station.out)]


@pytest.mark.parametrize("what", ["folder", "file", "rename"])
def test_what_is_removed_during_a_run_is_begun_again(what, tmp_path):
    station = Station(tmp_path, "--record", f"--publish=rtcm={tmp_path}/out/live.rtcm")
    with station.running():
        station.serve(20)
        wait_for(station.has_stored_all)
        if what == "file":
            next(station.out.glob("clock*")).unlink()
        else:
            shutil.rmtree(station.out) if what == "folder" else station.out.rename(tmp_path / "old")
        station.serve(10)
        expected = [line["time_gps"] for line in stream().truth[20:30]]
        wait_for(lambda: clock_times(station.out) == expected)
        assert "Another rtproc" in rtproc("run", __file__, f"--out={station.out}", status=1).errors
    assert (station.out / "live.rtcm").stat().st_size
    assert list(station.out.glob("recording*"))
    assert (station.out / "summary.json").exists()


def test_a_survey_is_written_again_with_its_folder(tmp_path):
    station = Station(tmp_path, "--survey-in=0.01", "--survey-accuracy=9")
    with station.running():
        station.serve(100, 0.06)  # Past the first saving of the state; the next is a minute later.
        path = station.out / "survey-in.json"
        wait_for(lambda: path.exists() and (station.out / "summary.json").exists())
        survey = path.read_text()
        shutil.rmtree(station.out.rename(tmp_path / "old"))
        while not path.exists() and station.sent < 300:
            station.serve(1, 0.1)
        assert path.read_text() == survey


def test_a_second_process_is_refused_and_a_kill_leaves_no_lock(tmp_path):
    out, data = tmp_path / "out", tmp_path / "data.ubx"
    data.write_bytes(b"".join(burst.data for burst in stream().bursts[:30]))
    with Receiver() as receiver, child(*RTPROC, "run", receiver.address, f"--out={out}", "--quiet"):
        receiver.accept().send(stream().bursts[:40])
        wait_for(lambda: len(clock_times(out)) == 40)
        for command in (
            ["run", data, "--compress"],
            ["run", receiver.address],
            ["survey", data],
            ["repair", data],
            ["iono", "dcb", data],
        ):
            assert "Another rtproc is writing" in rtproc(*command, f"--out={out}", status=1).errors
        rtproc("report", out)
        receiver.send(stream().bursts[40:60])
        wait_for(lambda: len(clock_times(out)) == 60)
    rtproc("run", data, f"--out={out}", "--compress")
    assert not list(out.glob("*.csv"))


def test_a_date_that_keeps_jumping_makes_few_files_and_loses_no_epoch(tmp_path):
    bursts = stream().bursts
    shifts_s = {number: (number // 6 * 7919 % 300 - 150) * 86_400 for number in range(12, 600)}
    with Receiver() as receiver:
        with running(receiver.address, f"--out={tmp_path}", "--record") as run:
            receiver.accept().send(restamped(bursts, shifts_s))
            wait_for(lambda: len(clock_times(tmp_path)) == 600)
        assert len(run.said("new set of files is begun at most every 5 minutes")) == 1
    for kind in ("clock", "recording"):
        assert RESERVE <= len(list(tmp_path.glob(f"{kind}*"))) <= RESERVE + 2


@pytest.mark.parametrize("interval_s", [60, 900])
def test_the_limit_on_new_files_spares_sparse_data(interval_s, tmp_path):
    data = simulated(sbas=False, duration_s=15 * 3600, interval_s=interval_s).data
    (tmp_path / "in").write_bytes(data)
    rtproc("run", "in", "--out=out", "--rotate=hourly", cwd=tmp_path)
    assert len(list(tmp_path.glob("out/clock*"))) == 15


class Gate:
    """A sink that takes nothing until it is opened."""

    def __init__(self, fails):
        self.is_open, self._fails = threading.Event(), fails
        self.stored, self._waiting = [], []
        self.is_reached = threading.Event()

    def add(self, item):
        self._waiting.append(item)

    def flush(self):
        if self._fails and not self.is_open.is_set():
            raise RtprocError("It is full.")
        self.is_reached.set()
        self.is_open.wait()
        self.stored += self._waiting
        self._waiting = []

    def close(self):
        pass


@pytest.mark.parametrize("fails", [False, True])
def test_the_queue_is_bounded_and_its_loss_is_counted(fails, monkeypatch):
    monkeypatch.setattr(write_queue, "RETRY_S", 0.01)
    monkeypatch.setattr(write_queue, "_STEADY_S", 0.0)
    gate, events = Gate(fails), []

    async def overfill():
        queue = WriteQueue(gate, "The folder", 1000, events.append)
        for number in range(50):
            queue.put(number, 100, "epochs")
        queue.put("an event", 100, "events")
        gate.is_open.set()
        await asyncio.to_thread(wait_for, lambda: len(gate.stored) == 12)
        assert await queue.close()

    asyncio.run(overfill())
    assert gate.stored == [*range(11), "an event"]
    assert [each.details["cause"] for each in events[:-1]].count("data_lost") == 1
    assert (events[-1].kind, events[-1].details["lost"]) == ("writing_again", {"epochs": 39})


def test_a_run_ends_although_the_disk_hangs_and_says_what_is_lost(monkeypatch):
    monkeypatch.setattr(write_queue, "CLOSING_PATIENCE_S", 0.1)
    gate, events = Gate(fails=False), []

    async def end():
        queue = WriteQueue(gate, "The folder", 1000, events.append)
        for number in range(3):
            queue.put(number, 100, "epochs")
        assert not await queue.close()

    asyncio.run(end())
    gate.is_open.set()
    assert [each.message for each in events] == ["The folder lacks 3 epochs."]


def test_a_disk_that_hangs_holds_up_another_disk_only_once(monkeypatch):
    hanging, sound = Gate(fails=False), Gate(fails=False)
    sound.is_open.set()

    async def write():
        queues = [WriteQueue(gate, "The folder", 1000, print) for gate in (hanging, sound)]
        queues[0].put(0, 100, "epochs")
        wait_for(hanging.is_reached.is_set)
        queues[1].put(0, 100, "epochs")
        wait_for(lambda: sound.stored == [0])
        monkeypatch.setattr(write_queue, "_TURN_PATIENCE_S", 3600.0)
        queues[1].put(1, 100, "epochs")
        wait_for(lambda: sound.stored == [0, 1])
        assert not hanging.stored
        hanging.is_open.set()
        assert [await queue.close() for queue in queues] == [True, True]

    asyncio.run(write())


@pytest.mark.parametrize(("spare_mb", "pause_s"), [(-50, 2), (100, 2), (1000, 10), (1e6, 30)])
def test_a_disk_is_checked_more_often_as_it_fills(spare_mb, pause_s):
    assert disk_pause_s(spare_mb) == pause_s


def test_a_log_that_nobody_reads_delays_nothing(tmp_path):
    """Each deletion is logged, so these fill the pipe."""
    for number in range(1500):
        (tmp_path / f"clock_20200101_000000_{number:04}.csv").write_bytes(b"a" * 1000)
    port = free_port()
    options = [f"--out={tmp_path}", "--keep-mb=0.001", f"--publish=nmea=listen://:{port}"]
    with (
        Receiver() as receiver,
        child(*RTPROC, "run", receiver.address, *options, stderr=-1),
        dial(port) as client,
    ):
        receiver.accept()
        lines, after = client.makefile("rb"), 0
        for burst in stream().bursts:
            receiver.send([burst], 0.02)
            next(line for line in lines if b"ZDA" in line)
            if (after := after + (not list(tmp_path.glob("clock_2020*")))) == 20:
                break
    assert after == 20
