"""More connections than the process has descriptors, and tasks that fail."""

import asyncio
import contextlib
import json
import os
import resource
import socket
import urllib.request

import pytest

from rtproc.streams import listener
from rtproc.streams.listener import Descriptors, Listener
from tests.support.running import RTPROC, read_positions, simulated
from tests.support.servers import Receiver, child, dial, free_port, running, wait_for


def few_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))


@pytest.mark.parametrize("crowded", ["monitor", "caster", "listen"])
def test_a_crowd_of_idle_connections_takes_nothing_from_the_station(crowded, tmp_path):
    ports, bursts = (
        {name: free_port() for name in ("monitor", "caster", "listen")},
        simulated(duration_s=60).bursts,
    )
    options = [
        f"--out={tmp_path}",
        f"--monitor={ports['monitor']}",
        f"--publish=rtcm=caster://:{ports['caster']}/A",
        f"--publish=nmea=listen://:{ports['listen']}",
    ]
    with (
        Receiver() as receiver,
        running(receiver.address, *options, preexec_fn=few_descriptors) as run,
        contextlib.ExitStack() as crowd,
    ):
        receiver.accept()
        for _ in range(400):
            crowd.enter_context(dial(ports[crowded]))
        wait_for(lambda: run.said("turns others away"))
        receiver.hang_up()
        receiver.accept().send(bursts)
        wait_for(lambda: len(read_positions(tmp_path)) >= 59)
        with urllib.request.urlopen(f"http://127.0.0.1:{ports['monitor']}/healthz") as answer:
            assert answer.status == 200
        with dial(ports["caster"], b"GET /A HTTP/1.0\r\n\r\n") as rover:
            assert rover.recv(10) == b"ICY 200 OK"
    assert len(run.said("Warning")) - len(run.said("without the station's position")) == 1


def test_a_connection_that_asks_for_nothing_is_closed(monkeypatch):
    monkeypatch.setattr(listener, "REQUEST_PATIENCE_S", 0.1)
    port = free_port()

    async def wait():
        server = Listener(asyncio.Protocol, lambda _: None)
        await server.open("127.0.0.1", port)
        with socket.create_connection(("127.0.0.1", port), 30) as idle:
            assert await asyncio.to_thread(idle.recv, 1) == b""
        await asyncio.sleep(0.05)
        server.close()
        assert not Descriptors.clients

    asyncio.run(wait())


@pytest.fixture
def broken_mqtt(tmp_path):
    """The environment of a library that fails in a way that nobody expected."""
    (tmp_path / "aiomqtt.py").write_text(
        "class MqttError(Exception): ...\n"
        "def Client(*arguments, **options):\n"
        "    raise TypeError('a new signature')\n"
    )
    return os.environ | {"PYTHONPATH": str(tmp_path)}


def test_an_outlet_that_fails_ends_a_replay_with_one_traceback(broken_mqtt, tmp_path):
    (tmp_path / "in").write_bytes(simulated(duration_s=60).data)
    target = f"--publish=json=mqtt://127.0.0.1:{free_port()}/a"
    with child(
        *RTPROC, "run", tmp_path / "in", target, "--quiet", env=broken_mqtt, stderr=-1
    ) as run:
        errors = run.communicate(timeout=60)[1].decode()
    assert (run.returncode, errors.count("Traceback")) == (1, 1)
    assert "a new signature" in errors


def test_an_outlet_that_fails_live_is_logged_once_and_started_again(broken_mqtt, tmp_path):
    options = [
        f"--publish=json=mqtt://127.0.0.1:{free_port()}/a",
        f"--out={tmp_path}",
        "--log-format=json",
    ]
    with (
        Receiver() as receiver,
        child(*RTPROC, "run", receiver.address, *options, env=broken_mqtt, stderr=-1) as run,
    ):
        receiver.accept().send(simulated(duration_s=60).bursts)
        lines = []
        while sum("started again" in line["message"] for line in lines) < 3:
            lines.append(json.loads(run.stderr.readline()))
        assert len(read_positions(tmp_path)) >= 59
    (error,) = (line for line in lines if line["level"] == "error")
    assert "TypeError: a new signature" in error["traceback"]
