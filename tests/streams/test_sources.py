"""Links that fail and return, set-up commands and baud rates."""

import asyncio
import os
import termios
import threading
import time
import tty

import pytest

from rtproc import RtprocError
from rtproc.app.configuration import Configuration
from rtproc.app.station import watching
from rtproc.app.station.job import Hooks, Job
from rtproc.monitor import watch as watches
from rtproc.monitor.limits import AlarmLimits
from rtproc.streams import links, live
from tests.streams.test_ntrip import ICY, caster, data, listen, mount
from tests.support.running import read_positions, rtproc, simulated
from tests.support.servers import Receiver, free_port, read_until, running, serving, wait_for


def retries(results):
    return [event.details["retry_s"] for event in results.of_kind("disconnected")]


def test_a_refused_login_is_tried_again_slowly(monkeypatch):
    monkeypatch.setattr(links, "_REFUSED_DELAY_S", 1.5)
    with serving(caster(b"HTTP/1.1 401 Unauthorized\r\n\r\n"), caster(ICY + data())) as port:
        results = listen(mount(port), until=lambda results: results.fixes)
    assert "refused the login" in results.events[0].message
    assert retries(results)[0] == 1.5


@pytest.mark.parametrize("absent", [False, True])
def test_a_caster_that_closes_at_once_or_is_absent_is_tried_ever_more_slowly(absent, monkeypatch):
    monkeypatch.setattr(links, "_FIRST_DELAY_S", 0.05)
    with serving(*[caster(ICY + data()[:300])] * 4) as port:
        results = listen(
            mount(free_port() if absent else port), lambda so_far: len(retries(so_far)) == 4
        )
    assert retries(results) == [0.05, 0.1, 0.2, 0.4]


def test_a_caster_that_hangs_up_stalls_and_returns_costs_no_whole_epoch(monkeypatch):
    assert live.SILENCE_LIMIT_S < 30
    monkeypatch.setattr(live, "SILENCE_LIMIT_S", 0.6)
    bursts = [burst.data for burst in simulated("rtcm", False, duration_s=20).bursts]

    def stall(connection):
        caster(ICY + b"".join(bursts[5:10]))(connection)
        while connection.recv(999):
            pass

    first, last = ICY + b"".join(bursts[:5]) + bursts[5][:99], ICY + b"".join(bursts[10:])
    with serving(caster(first), stall, caster(last)) as port:
        results = listen(mount(port), until=lambda results: len(results.fixes) == 20)
    assert retries(results)[0] < 2
    assert "No valid message" in results.of_kind("disconnected")[1].message


def test_a_slow_stream_is_given_two_epochs(monkeypatch):
    monkeypatch.setattr(live, "SILENCE_LIMIT_S", 0.6)

    def slowly(connection):
        for number, burst in enumerate(simulated(sbas=False, duration_s=150, interval_s=30).bursts):
            connection.sendall(burst.data)
            time.sleep(1.3 if number == 3 else 0.1)

    with serving(slowly) as port:
        assert len(listen(f"tcp://127.0.0.1:{port}").epochs) == 5


def test_set_up_is_sent_at_each_connection(tmp_path):
    (tmp_path / "a.toml").write_text('setup = ["hex:B5 62", "log rangecmpb ontime 1"]')
    with (
        Receiver() as receiver,
        running(receiver.address, f"--setup={tmp_path}/a.toml", "--setup=em"),
    ):
        for _ in range(2):
            sent = read_until(receiver.accept().link, b"em\r\n")
            assert sent == b"\xb5\x62log rangecmpb ontime 1\r\nem\r\n"
            receiver.hang_up()


@pytest.fixture
def port():
    master, slave = os.openpty()
    tty.setraw(slave)
    yield master, os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_a_late_device_is_waited_for_without_empty_files(port, tmp_path):
    with running(f"serial://{tmp_path}/gnss", f"--out={tmp_path}/out") as run:
        wait_for(lambda: run.said("Cannot open the serial port"))
        assert not list(tmp_path.glob("out/*"))
        (tmp_path / "gnss").symlink_to(port[1])
        os.write(port[0], data())
        wait_for(lambda: read_positions(tmp_path / "out"))


@pytest.mark.parametrize(("once", "error"), [(None, RtprocError), (False, TimeoutError)])
def test_only_a_service_waits_for_ever(once, error, monkeypatch):
    monkeypatch.setattr(live, "PORT_PATIENCE_S", 0.1)
    job = Job(Configuration(sources=("serial://absent",), once=once, quiet=True))
    with pytest.raises(error):
        asyncio.run(asyncio.wait_for(job.run(Hooks()), 2))


def test_health_goes_by_epochs(monkeypatch):
    monkeypatch.setattr(watches, "HEALTHY_S", 2.0)
    monkeypatch.setattr(watching, "TICK_S", 0.05)
    events, states = [], []

    async def watch(job, receiver):
        task = asyncio.create_task(job.run(Hooks(on_event=events.append)))
        await asyncio.to_thread(receiver.accept)
        for wanted in (False, True, False):
            await asyncio.to_thread(wait_for, lambda wanted=wanted: job.watch.is_healthy == wanted)
            states.append(job.watch.is_healthy)
            receiver.send([data()] * (len(states) == 1))
        await asyncio.sleep(0.2)
        job.stop()
        await task

    with Receiver() as receiver:
        asyncio.run(
            watch(
                Job(
                    Configuration(
                        sources=(receiver.address,), quiet=True, alarms=AlarmLimits(no_data_s=1.5)
                    )
                ),
                receiver,
            )
        )
    assert events[-1].details == {"alarm": "no_data", "state": "open"}
    assert "disconnected" not in {event.kind for event in events}


def test_probe_finds_the_baud_rate(port):
    done = threading.Event()

    def receiver():
        os.set_blocking(port[0], False)
        for burst in simulated("rtcm", False, duration_s=400).bursts:
            right = termios.tcgetattr(port[0])[4] == termios.B9600
            os.write(
                port[0], burst.data if right else bytes(each ^ 0x55 for each in burst.data[:40])
            )
            if done.wait(0.1):
                return

    threading.Thread(target=receiver, daemon=True).start()
    try:
        text = rtproc("probe", port[1], "--seconds=1").stdout.decode()
    finally:
        done.set()
    assert "Baud rate    9600" in text
    assert "1077" in text
