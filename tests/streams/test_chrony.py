"""The feed for chrony: its samples, what stops them, and a real chronyd that never sets a clock."""

import asyncio
import contextlib
import ctypes
import errno
import getpass
import json
import socket
import subprocess
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

from hwsim.troubles import Jamming, Spoofing, TagFault
from rtproc.engine.vouching import NO_FIX
from rtproc.formats.chrony import encode_sample, leap_field
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.time import HOUR_NS, MILLISECOND_NS
from rtproc.streams.addresses import Chrony, parse_wish
from rtproc.streams.arrivals import Arrivals
from rtproc.streams.outlets import chrony as outlets
from rtproc.streams.outlets.base import Context
from rtproc.streams.time_samples import LATE
from tests.support.data import MSAS, ROOT, STR24, real
from tests.support.running import process, rtproc, simulated
from tests.support.servers import Receiver, child, program, running, wait_for
from tests.support.time_feed import doubts, fed

START_UTC_S = datetime(2025, 6, 11, 6, tzinfo=UTC).timestamp() - 18
"""Of the simulator's default scenario."""
QUARTZ = {"clock": "quartz", "duration_s": 100, "sbas": False}


def sent(outcomes):
    return [each.time_s for each in outcomes if not each.cause]


@pytest.fixture
def folder():
    """A socket's path must be short."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


@pytest.mark.parametrize(("word", "time_bytes"), [(ctypes.c_int64, 8), (ctypes.c_int32, 4)])
def test_a_sample_is_laid_out_as_the_c_structure(word, time_bytes):
    integers = [(name, ctypes.c_int) for name in ("pulse", "leap", "pad", "magic")]

    class Sample(ctypes.Structure):
        _fields_ = [("seconds", word), ("micro", word), ("offset", ctypes.c_double), *integers]

    data = encode_sample(1_700_000_000_250_000_400, 1_700_000_001_000_000_000, 2, time_bytes)
    sample = Sample.from_buffer_copy(data)
    assert len(data) == ctypes.sizeof(Sample)
    assert (sample.seconds, sample.micro, sample.offset) == (1_700_000_000, 250_000, 0.75)
    assert (sample.pulse, sample.leap, sample.magic.to_bytes(4)) == (0, 2, b"SOCK")


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_a_quartz_receiver_gives_true_utc_whatever_its_tags_and_the_host_say(protocol):
    stream = simulated(protocol, **QUARTZ, clock_jumps_per_hour=200.0)
    outcomes = fed(stream)
    assert sent(outcomes)[-80:] == list(range(20, 100))
    for outcome, truth in list(zip(outcomes, stream.truth, strict=True))[20:]:
        true_s = START_UTC_S + outcome.time_s - truth["clock_m"] / LIGHT_SPEED_M_S
        assert outcome.utc_s == pytest.approx(true_s, abs=2e-6)
        assert outcome.leap == 0


@pytest.mark.parametrize(("change", "flag"), [(1, 1), (-1, 2)])
def test_a_leap_second_is_flagged_and_then_followed(change, flag):
    start = datetime(2025, 6, 30, 23, 59, 18)
    outcomes = fed(simulated(**QUARTZ, start=start, leap_second=change))
    midnight_s = datetime(2025, 7, 1, tzinfo=UTC).timestamp()
    assert {each.leap for each in outcomes[20:55]} == {flag}
    assert {each.leap for each in outcomes[65:]} == {0}
    assert outcomes[60].cause == "leap_second"
    assert outcomes[50].utc_s == pytest.approx(midnight_s - 10, abs=0.01)
    assert outcomes[70].utc_s == pytest.approx(midnight_s + 10 - change, abs=0.01)


def test_a_leap_second_is_not_flagged_on_the_day_before():
    stream = simulated(**QUARTZ, start=datetime(2025, 6, 30, 23, 59, 18), leap_second=1)
    leap = process(stream.data).epochs[30].leap
    flags = [leap_field(leap, leap.change_ns - hours * HOUR_NS) for hours in (25, 23, -1)]
    assert flags == [0, 1, 0]


def test_the_leap_seconds_need_a_witness_and_a_stated_count_may_not_contradict_it():
    assert {each.cause for each in doubts(real(MSAS))[60:]} == {"leap_seconds"}
    assert set(doubts(real(MSAS), leap_seconds=14)[60:]) == {None}
    assert set(doubts(real("*/testglo.rtcm3"))[60:]) == {None}  # By GLONASS's ranges alone.
    assert "by GLONASS's ranges there are 18" in doubts(real(STR24), leap_seconds=17)[-1].sentence
    assert not sent(fed(simulated(**QUARTZ), leap_seconds=19, systems=("G",)))


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ({"spoofing": Spoofing(62, time_ns_s=1.0), "clock": "rubidium"}, "spoofing"),
        ({"spoofing": Spoofing(62, time_ns_s=1.0, systems="G")}, "spoofing"),
        ({"spoofing": Spoofing(62, time_ns_s=1000.0)}, "clock"),
        ({"spoofing": Spoofing(62, gain_db=6.0)}, "spoofing"),
        ({"spoofing": Spoofing(62, flags=True)}, "spoofing"),
        ({"spoofing": Spoofing(62, east_m_s=0.3)}, "spoofing"),
        ({"jamming": Jamming(63)}, "jamming"),
    ],
)
def test_no_sample_follows_the_onset_of_interference(trouble, cause):
    stream = simulated(**QUARTZ | trouble)
    outcomes = fed(stream, position=tuple(stream.positions_m[0]))
    assert sent(outcomes)[-1] in (61, 62)
    assert outcomes[64].cause == cause


def test_samples_resume_after_jamming_and_ignore_it_with_the_alarm_switched_off():
    jamming = Jamming(30, 20, loss_db=12.0, code_noise_m=0.0)
    stream = simulated(**QUARTZ | {"duration_s": 140}, jamming=jamming)
    resumed_s = min(each for each in sent(fed(stream, static=True)) if each > 30)
    assert 100 < resumed_s < 120
    assert set(range(20, 140)) <= set(sent(fed(stream, static=True, heeded=("spoofing",))))


def test_a_stepped_atomic_clock_a_wrong_position_and_wrong_tags_give_no_false_sample():
    stepped = fed(simulated(duration_s=160, sbas=False, clock_fault="step"))
    assert (sent(stepped)[-1], stepped[-1].cause) == (79, "clock")
    stream = simulated(**QUARTZ)
    assert fed(stream, position=tuple(stream.positions_m[0] + 300.0))[-1].cause == "position_off"
    outcomes = fed(simulated(**QUARTZ, tag_fault=TagFault(50)))
    assert sent(outcomes)[-1] == 49


@pytest.mark.parametrize("speed", [0.5, 1.1, 10.0, 1e6])
def test_a_replay_at_another_speed_gives_no_sample(speed):
    assert not sent(fed(simulated(**QUARTZ), lambda time_s: time_s / speed))


def test_a_backlog_and_a_jump_of_time_give_no_sample_and_jitter_does():
    stream = simulated(**QUARTZ)
    held_up = fed(stream, lambda time_s: 50.0 if 40 <= time_s < 50 else time_s)
    assert [each.cause for each in held_up[39:51]] == ["", *["late"] * 10, ""]
    for jump_s in (-0.9, 1.0):
        outcomes = fed(stream, lambda time_s, jump_s=jump_s: time_s + jump_s * (time_s >= 50))
        assert sent(outcomes)[-1] == 49
    jittery = fed(stream, lambda time_s: time_s * 1.0002 + 0.15 * (time_s % 3 == 0))
    assert sent(jittery)[-80:] == list(range(20, 100))


def test_an_epoch_arrives_with_the_first_byte_of_its_message():
    arrivals = Arrivals()
    pieces = [(0, 1, 0), (5, 1, 0), (1000, 1, 0), (1016, 1, 0), (1032, 2, 7), (1048, 3, 7)]
    for milliseconds, messages, epoch_ns in pieces:
        arrivals.note(0, (1 + milliseconds) * MILLISECOND_NS, messages, epoch_ns)
    assert (arrivals.take(7), arrivals.take(8)) == (1001 * MILLISECOND_NS, None)


def with_outlet(path, story):
    """The story gets a function that passes one epoch, and returns the outlet's cause."""

    async def run():
        context = Context(True, events.append, None, ("chrony",), bytes, lambda: None)
        samples = SimpleNamespace(doubt=None, offset_s=0.0)
        outlet = outlets.ChronyOutlet(Chrony(str(path)), context, samples)

        def step(doubt=None):
            samples.doubt = doubt
            if not doubt:
                outlet.write(b"sample")
            outlet.end_epoch(SimpleNamespace(time_ns=1))
            return outlet.describe()["cause"]

        await outlet.open()
        story(step)
        await outlet.close()

    events = []
    asyncio.run(run())
    return events


@contextlib.contextmanager
def listening(path):
    path.unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(path))
        yield listener


def test_a_chronyd_that_is_absent_restarts_or_does_not_read_is_told_of_once(folder, monkeypatch):
    monkeypatch.setattr(outlets, "_LASTING_S", 1e9)
    path = folder / "socket"

    def story(step):
        assert {step(), step()} == {"no_socket"}
        with listening(path) as listener:
            assert (step(), listener.recv(99)) == ("", b"sample")
            assert [step(LATE), step(), step(NO_FIX), step()] == ["late", "", "no_fix", ""]
        assert step() == "no_socket"
        with listening(path):
            assert [step() for _ in range(5000)][-1] == "not_read"

    causes = [event.details.get("cause", "") for event in with_outlet(path, story)]
    assert causes == ["no_socket", "", "no_fix", "", "no_socket", "", "not_read"]


def test_a_refused_permission_is_explained(folder, monkeypatch):
    def refuse(*_):  # File modes do not stop root, as whom the tests may run.
        raise OSError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(socket.socket, "sendto", refuse)
    (event,) = with_outlet(folder / "socket", lambda step: step())
    assert "configs/chrony-socket.conf" in event.message
    assert (ROOT / "configs/chrony-socket.conf").exists()


@pytest.mark.parametrize("target", ["-", "tcp://127.0.0.1:1", "/" + "x" * 120, "a.sock?msm=4"])
def test_a_target_that_is_no_socket_is_refused(target):
    with pytest.raises(ConfigurationError, match="chrony"):
        parse_wish(f"chrony={target}")


def test_a_file_sends_nothing_and_says_so(folder):
    (folder / "data.ubx").write_bytes(simulated(**QUARTZ).data)
    with listening(folder / "socket") as listener:
        done = rtproc("run", folder / "data.ubx", f"--publish=chrony={folder}/socket")
        with pytest.raises(BlockingIOError):
            listener.recv(99, socket.MSG_DONTWAIT)
    assert "The sources are files" in done.errors


def test_chronyd_accepts_the_shipped_configuration():
    command = [program("chronyd"), "-x", "-p", "-f", ROOT / "configs/chrony.conf"]
    assert "lock GNSS" in subprocess.check_output(command, text=True)


@contextlib.contextmanager
def chronyd(folder, offset_s):
    """With -x it never sets the clock. It yields a function that asks it for its tracking."""
    lines = [
        f"refclock SOCK {folder}/feed.sock refid GNSS poll 0 filter 1 offset {offset_s:.3f}",
        f"bindcmdaddress {folder}/command.sock",
        f"pidfile {folder}/pid",
        f"logdir {folder}",
        *("log refclocks", "logbanner 0", "port 0", "cmdport 0"),
    ]
    (folder / "chrony.conf").write_text("\n".join(lines) + "\n")
    options = ("-x", "-U", "-d", "-u", getpass.getuser(), "-f", folder / "chrony.conf")
    ask = [program("chronyc"), "-c", "-h", folder / "command.sock", "tracking"]
    with child(program("chronyd"), *options):
        wait_for((folder / "command.sock").exists)
        yield lambda: subprocess.check_output(ask, text=True).split(",")


def logged_utc_s(folder):
    """The time in each sample, with chronyd's `offset` added. Its filter's rows are left out."""
    rows = [line.split() for line in (folder / "refclocks.log").read_text().splitlines()]
    return [
        datetime.fromisoformat(f"{row[0]} {row[1]}Z").timestamp() + float(row[7])
        for row in rows
        if row[3] != "-"
    ]


def test_a_real_chronyd_selects_the_feed_and_gets_no_sample_during_spoofing(folder):
    backlog, choices = 60, {"duration_s": 240, "sbas": False}
    bursts = simulated(**choices).bursts
    publish = (f"--publish=chrony={folder}/feed.sock", f"--publish=json={folder}/out.jsonl")

    def lines():
        whole = (folder / "out.jsonl").read_text().rpartition("\n")[0]
        return [json.loads(line) for line in whole.splitlines()]

    def send_on_time(burst):
        time.sleep(max(started_s + burst.time_s - time.time(), 0))
        receiver.send([burst])

    with Receiver() as receiver, running(receiver.address, *publish):
        receiver.accept().send(bursts[:backlog])
        started_s, second = time.time() + 1 - backlog, backlog
        with chronyd(folder, offset_s=started_s - START_UTC_S) as tracking:
            while tracking()[1] != "GNSS":
                send_on_time(bursts[second])
                second += 1
            spoofing = Spoofing(second - 1, time_ns_s=1.0)
            for burst in simulated(**choices, spoofing=spoofing).bursts[second : second + 3]:
                send_on_time(burst)
            wait_for(lambda: sum(line["kind"] == "epoch" for line in lines()) == second + 3)
            assert tracking()[1:3] == ["GNSS", "1"]  # The stratum.
    news = [line for line in lines() if line["kind"] == "time_feed"]
    assert (news[-1]["state"], news[-1]["cause"]) == ("stopped", "spoofing")
    seconds = [round(each - started_s) for each in logged_utc_s(folder)]
    assert backlog <= min(seconds) < max(seconds) < second
