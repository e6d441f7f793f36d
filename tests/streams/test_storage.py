"""Recordings, rotation, checkpoints and a full disk."""

import gzip
import json
import resource
from datetime import datetime

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rtproc import RtprocError
from rtproc.formats import recording
from rtproc.formats.recording import Entry, RecordedSource, RecordingReader
from tests.support import rtklib
from tests.support.running import RTPROC, read_events, read_positions, rtproc, simulated
from tests.support.servers import Receiver, child, dial, free_port, random_pieces, running, wait_for


def stream():
    return simulated(duration_s=400, start=datetime(2025, 6, 11, 5, 57))


def kinds(folder):
    return [event.get("cause", event["kind"]) for event in read_events(folder)]


def observations(folder):
    texts = [
        path.read_text().partition("END OF HEADER")[2] for path in sorted(folder.glob("*O.rnx"))
    ]
    return "".join(texts)


def test_a_replay_gives_the_live_results_also_after_a_restart(tmp_path):
    out, bursts = tmp_path / "out", stream().bursts
    with Receiver() as receiver:
        with running(receiver.address, f"--out={out}"):
            receiver.accept().send(bursts[:100])
            wait_for(lambda: json.dumps(read_positions(out)).count("05:58:39"))
        for path in out.glob("*_2025*"):
            path.unlink()
        with running(receiver.address, f"--out={out}", "--record", "--rotate=hourly"):
            receiver.accept().send(random_pieces(b"".join(each.data for each in bursts[105:200])))
            receiver.send([bursts[200].data[:50]])
            receiver.hang_up()
            receiver.accept().send(bursts[202:300])
            wait_for(lambda: len(read_positions(out)) == 193)  # At once: it has the ephemerides.
    assert {"resumed", "disconnected"} <= set(kinds(out))
    first, second = sorted(out.glob("recording*"))
    first.write_bytes(gzip.compress(first.read_bytes()))
    rtproc("run", second, first, f"--out={tmp_path}/again", "--rotate=hourly")
    assert read_positions(tmp_path / "again") == read_positions(out)
    assert observations(tmp_path / "again") == observations(out)
    second.write_bytes(second.read_bytes()[:-3000])
    assert "cut short" in rtproc("run", second, first).errors


@given(
    st.lists(st.binary(max_size=50), min_size=1, max_size=5),
    st.integers(0, 10**6),
    st.integers(1, 255),
)
def test_damage_never_alters_an_entry_of_a_recording(payloads, place, change):
    entries = [Entry(7, recording.DATA, 0, payload) for payload in payloads]
    data = bytearray(recording.encode_preface([RecordedSource("a", True)]))
    data += b"".join(map(recording.encode_entry, entries))
    reader = RecordingReader()
    assert [
        each for piece in random_pieces(data, place, 9) for each in reader.feed(piece)
    ] == entries
    data[place % len(data)] ^= change
    try:
        read = list(RecordingReader().feed(data))
    except RtprocError:
        read = []
    assert read == entries[: len(read)]


def test_each_epoch_goes_into_the_file_of_its_own_hour(tmp_path):
    bursts = simulated(sbas=False, duration_s=4 * 3600, interval_s=60).bursts
    (tmp_path / "in").write_bytes(b"".join(each.data for each in bursts[:70] + bursts[200:]))
    rtproc("run", "in", "--out=out", "--rotate=hourly", cwd=tmp_path)
    paths = sorted(tmp_path.glob("out/*O.rnx"))
    hours = [{time.hour for time in rtklib.read_observations(path.read_text())} for path in paths]
    assert hours == [{int(path.name[22:24])} for path in paths]
    assert len(paths) == 3
    rtproc("run", "in", "--out=out", "--compress", cwd=tmp_path)
    assert all(path.with_suffix(".rnx.gz").exists() and not path.exists() for path in paths)


def test_outputs_go_on_while_nothing_can_be_written(tmp_path):
    """A limit on the size of files fails writes as a full disk does, in mid-row too."""
    port, bursts = free_port(), iter(stream().bursts)
    options = [f"--out={tmp_path}", "--record", f"--publish=json=listen://:{port}"]
    with Receiver() as receiver, running(receiver.address, *options) as run, dial(port) as client:
        lines = client.makefile()

        def pass_epochs(count, pause_s=0.0):
            for _ in range(count):
                receiver.send([next(bursts)], pause_s)
                next(line for line in lines if '"kind":"epoch"' in line)

        receiver.accept()
        pass_epochs(60)
        wait_for(lambda: observations(tmp_path).count(">") == 60)
        size = next(tmp_path.glob("*O.rnx")).stat().st_size
        for limit in (size + 500, 10):
            resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            pass_epochs(25, 0.1)
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        while not run.said("written again"):
            pass_epochs(1, 0.1)
    assert len(run.said("Cannot write")) == kinds(tmp_path).count("cannot_write") == 1
    assert all(None not in row.values() for row in read_positions(tmp_path))
    # The second limit ends a file too, unless the recording happens to meet it first.
    first, *later = (path.read_text() for path in sorted(tmp_path.glob("*O.rnx")))
    assert len(rtklib.read_observations(first)) == 60
    assert len(later) in (1, 2)
    assert all(text.endswith("\n") and rtklib.read_observations(text) for text in (first, *later))
    assert "cut short" not in rtproc("run", *tmp_path.glob("recording*")).errors


def test_a_kill_damages_nothing_and_a_damaged_checkpoint_is_set_aside(tmp_path):
    bursts = stream().bursts
    with Receiver() as receiver:
        with child(*RTPROC, "run", receiver.address, f"--out={tmp_path}", "--quiet"):
            receiver.accept().send(bursts[:80], 0.05)
            wait_for((tmp_path / "checkpoint.bin").exists)
        before = {path: path.read_bytes() for path in tmp_path.glob("*_2025*")}
        rows = len(read_positions(tmp_path))
        (tmp_path / "checkpoint.bin").write_bytes((tmp_path / "checkpoint.bin").read_bytes()[:-9])
        with running(receiver.address, f"--out={tmp_path}") as run:
            receiver.accept().send(bursts[:100])  # The same names are due again.
            wait_for(lambda: len(read_positions(tmp_path)) > 2 * rows)
    assert run.said("checkpoint.bin is set aside")
    assert (tmp_path / "checkpoint.bin.damaged").exists()
    assert before == {path: path.read_bytes() for path in before}


def test_a_survey_is_saved_and_checked_after_a_restart(tmp_path):
    data = simulated(sbas=False, duration_s=7200, interval_s=10)
    for name, part in (("a", data.bursts[:500]), ("b", data.bursts[500:])):
        (tmp_path / name).write_bytes(b"".join(each.data for each in part))
    options = ["--out=out", "--survey-in=1"]
    errors = rtproc("run", "a", *options, cwd=tmp_path).errors
    assert "Surveying: 0.17 of 1 h" in errors
    saved = json.loads((tmp_path / "out/survey-in.json").read_text())
    error_m = np.linalg.norm([saved[name] for name in ("x_m", "y_m", "z_m")] - data.positions_m[0])
    assert error_m < 3 * saved["sigma_m"] <= 6
    assert "so it is used" in rtproc("run", "b", *options, cwd=tmp_path).errors
    (tmp_path / "out/survey-in.json").write_text(json.dumps(saved | {"x_m": saved["x_m"] + 20}))
    assert "a new one has begun" in rtproc("run", "a", *options, cwd=tmp_path).errors
