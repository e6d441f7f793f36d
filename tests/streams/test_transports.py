"""The command, end to end, over every kind of source and target."""

import io
import json
import os
import signal
import socket
import subprocess
import tty
from datetime import datetime

import pytest
from pynmeagps import NMEAReader

from tests.support.data import MSAS, OEM729, real
from tests.support.running import RTPROC, process, read_events, read_positions, rtproc, simulated
from tests.support.servers import (
    child,
    chunked,
    free_port,
    random_pieces,
    read_until,
    send_in_pieces,
    serving,
    wait_for,
)


@pytest.fixture
def pty():
    master, slave = os.openpty()
    tty.setraw(slave)
    with os.fdopen(master, "r+b", buffering=0) as line, os.fdopen(slave, "rb"):
        yield line, os.ttyname(slave)


@pytest.fixture
def recording(tmp_path):
    (path := tmp_path / "receiver.ubx").write_bytes(simulated(duration_s=20).data)
    return path


@pytest.mark.parametrize(("pattern", "stop"), [(OEM729, signal.SIGINT), (MSAS, signal.SIGTERM)])
def test_a_capture_gives_identical_positions_however_it_arrives(pattern, stop, pty, tmp_path):
    data = real(pattern).read_bytes()
    rtproc("run", real(pattern), f"--out={tmp_path}/file")
    expected = read_positions(tmp_path / "file")
    assert len(expected) > 50

    def cast(connection):
        read_until(connection, b"\r\n\r\n")
        send_in_pieces(
            connection, b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunked(data)
        )

    rtproc("run", "-", f"--out={tmp_path}/pipe", input=data)
    with serving(lambda connection: send_in_pieces(connection, data), cast) as port:
        rtproc("run", f"tcp://127.0.0.1:{port}", "--once", f"--out={tmp_path}/tcp")
        rtproc("run", f"ntrip://127.0.0.1:{port}/A", "--once", f"--out={tmp_path}/ntrip")
    with child(*RTPROC, "run", f"serial://{pty[1]}?baud=460800", f"--out={tmp_path}/pty") as run:
        for piece in random_pieces(data):
            pty[0].write(piece)
        wait_for(lambda: len(read_positions(tmp_path / "pty")) == len(expected))
        run.send_signal(stop)
        assert run.wait(20) == 0
    for name in ("pipe", "tcp", "ntrip", "pty"):
        assert read_positions(tmp_path / name) == expected, name
        assert json.loads((tmp_path / name / "summary.json").read_text())["fixes"] == len(expected)


def test_a_port_that_goes_and_returns_is_reopened(tmp_path):
    link, bursts = tmp_path / "receiver", [burst.data for burst in simulated(duration_s=20).bursts]

    def plug_in(data):
        master, slave = os.openpty()
        tty.setraw(slave)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(slave))
        os.write(master, data)
        return master, slave

    ends = plug_in(bursts[0])
    with child(*RTPROC, "run", link, f"--out={tmp_path}/out", stderr=subprocess.PIPE) as run:
        wait_for(lambda: read_events(tmp_path / "out"))
        link.unlink()
        for end in ends:
            os.close(end)
        wait_for(
            lambda: any(event["kind"] == "disconnected" for event in read_events(tmp_path / "out"))
        )
        ends = plug_in(bursts[0] + bursts[1])
        wait_for(lambda: read_positions(tmp_path / "out"))
        run.terminate()
        assert b"Traceback" not in run.communicate(timeout=20)[1]
    for end in ends:
        os.close(end)


def test_every_kind_of_target_gets_the_same_bytes(recording, pty, tmp_path):
    dialled, port = [], free_port()
    with serving(lambda connection: dialled.append(connection.makefile("rb").read())) as peer_port:
        targets = (
            "-",
            tmp_path / "new" / "out.nmea",
            f"tcp://127.0.0.1:{peer_port}",
            f"listen://:{port}",
            pty[1],
        )
        with child(
            *RTPROC,
            "run",
            recording,
            "--end=2025-06-11T06:00:02",
            *(f"--publish=nmea={target}" for target in targets),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as run:
            assert f"listen://127.0.0.1:{port}".encode() in run.stderr.readline()
            with socket.create_connection(("127.0.0.1", port), timeout=60) as client:
                served = client.makefile("rb").read()
            printed = run.communicate(timeout=60)[0]
    assert sum(message.msgID == "GGA" for _, message in NMEAReader(io.BytesIO(printed))) == 3
    assert (
        served
        == wait_for(lambda: dialled)[0]
        == targets[1].read_bytes()
        == pty[0].read(len(printed))
        == printed
    )


def test_published_rtcm_and_json_agree_with_the_run_folder(recording, tmp_path):
    done = rtproc(
        "run",
        recording,
        "--publish=json=-",
        f"--publish=rtcm={tmp_path}/out.rtcm",
        f"--out={tmp_path}",
    )
    lines = [
        line
        for line in map(json.loads, done.stdout.splitlines())
        if line["kind"] == "epoch" and line["mode"]
    ]
    assert [(line["time_gps"], f"{line['x_m']:.4f}") for line in lines] == [
        (row["time_gps"], row["x_m"]) for row in read_positions(tmp_path)
    ]
    assert process(tmp_path / "out.rtcm").fixes[-1].x_m == pytest.approx(lines[-1]["x_m"], abs=1.0)


def test_a_reader_that_leaves_ends_the_run_quietly(tmp_path):
    (path := tmp_path / "long.ubx").write_bytes(simulated(duration_s=600, interval_s=5.0).data)
    with child(
        *RTPROC,
        "run",
        path,
        "--publish=json=-",
        "--quiet",
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as run:
        run.stdout.readline()
        run.stdout.close()
        assert (run.wait(60), run.stderr.read()) == (0, b"")


def test_the_run_folder_rotates_at_midnight_and_never_overwrites(tmp_path):
    stream = simulated(
        start=datetime(2025, 6, 11, 23, 55), duration_s=600, interval_s=5.0, slips_per_hour=200.0
    )
    rtproc("run", "-", f"--out={tmp_path}", input=stream.data)
    before = {path: path.read_bytes() for path in tmp_path.glob("*_*")}
    rows, events = read_positions(tmp_path), read_events(tmp_path)
    assert [row["time_gps"] for row in rows] == [line["time_gps"] for line in stream.truth[1:]]
    assert (rows[0]["hpl_m"], rows[-1]["mode"], float(rows[-1]["hpl_m"]) > 0) == ("", "sbas", True)
    assert {event["kind"] for event in events if event["time_gps"]} >= {"slip", "mode"}
    assert sorted(len(process(path).epochs) for path in tmp_path.glob("*O.rnx")) == [60, 60]
    assert all(
        b"Applied: repair, calibration, smoothing" in path.read_bytes()
        for path in tmp_path.glob("*O.rnx")
    )
    rtproc("run", "-", f"--out={tmp_path}", "--mask=20", input=stream.data)
    assert (len(before), len(list(tmp_path.glob("*_*")))) == (10, 20)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert json.loads((tmp_path / "summary.json").read_text())["format_version"] == 4
