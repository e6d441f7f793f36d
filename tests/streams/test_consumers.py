"""Our caster, uploads, MQTT and NMEA, against other people's programs where there are any."""

import asyncio
import base64
import http.client
import json
import os
import ssl
import subprocess
import sys
from pathlib import Path

import pytest
import trustme

from rtproc import Settings
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets import peers, upload
from rtproc.streams.outlets.caster import CasterOptions
from rtproc.streams.publishers import OutletOptions, Publishers
from tests.support import rtcm
from tests.support.rtklib import without_chunks
from tests.support.running import process, read_positions, rtproc, simulated
from tests.support.servers import (
    Receiver,
    child,
    dial,
    free_port,
    in_own_network,
    program,
    read_all,
    read_until,
    running,
    serving,
    wait_for,
)

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
PASSWORD = "s3cret-word"
PYGNSSUTILS_CLIENT = """
import sys, time, pygnssutils
port, password, path, version = sys.argv[1:]
pygnssutils.GNSSNTRIPClient().run(
    server="127.0.0.1", port=int(port), mountpoint="BASE", version=version,
    ntripuser="me", ntrippassword=password, output=open(path, "wb"),
)
time.sleep(100)
"""


def stream():
    return simulated("rtcm", False, duration_s=400)


def get(path, login=f"me:{PASSWORD}", extra=""):
    token = base64.b64encode(login.encode()).decode()
    fields = f"User-Agent: NTRIP test\r\nAuthorization: Basic {token}\r\n{extra}"
    return f"GET /{path} HTTP/1.0\r\n{fields}\r\n".encode()


def feed_until(receiver, bursts, condition):
    for burst in bursts:
        receiver.send([burst], 0.05)
        if condition():
            return
    raise AssertionError("it did not happen")


def size(path):
    return path.stat().st_size if path.exists() else 0


@pytest.fixture
def caster(tmp_path):
    """A run that has had five epochs."""
    port, out = free_port(), tmp_path / "out"
    options = [f"--publish=rtcm=caster://:{port}/BASE", "--caster-login=me:{env:WORD}"]
    environment = os.environ | {"WORD": PASSWORD}
    with (
        Receiver() as receiver,
        running(receiver.address, f"--out={out}", "--record", *options, env=environment) as run,
    ):
        receiver.accept().send(stream().bursts[:5])
        wait_for(lambda: len(read_positions(out)) == 5)
        yield port, receiver
    assert not run.said(PASSWORD)
    assert not [path for path in out.iterdir() if PASSWORD.encode() in path.read_bytes()]


def test_str2str_and_pygnssutils_read_our_caster(caster, tmp_path):
    (port, receiver), paths = caster, [tmp_path / name for name in ("str2str", "1.0", "2.0")]
    client = [sys.executable, "-c", PYGNSSUTILS_CLIENT, port, PASSWORD]
    address = f"ntrip://me:{PASSWORD}@127.0.0.1:{port}/BASE"
    with (
        child(program("str2str"), "-in", address, "-out", paths[0], **QUIET),
        child(*client, paths[1], "1.0", **QUIET),
        child(*client, paths[2], "2.0", **QUIET),
    ):
        feed_until(receiver, stream().bursts[5:], lambda: min(map(size, paths)) > 12_000)
    first, *others = (process(path.read_bytes()) for path in paths)
    assert len(first.fixes) == len(first.epochs) > 5  # From the first: it was greeted.
    assert all(len(each.fixes) > 5 for each in others)  # It drops what comes with the header.


def test_the_caster_answers_each_kind_of_caller(caster):
    port, receiver = caster
    strict = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    strict.request("GET", "/")
    table = strict.getresponse().read()
    assert table.startswith(b"STR;BASE;BASE;RTCM 3.3;")
    assert table.endswith(b"\r\nENDSOURCETABLE\r\n")
    assert len(table.splitlines()[0].split(b";")) == 19
    for request, start in (
        (get("BASE", "me:wrong"), b"HTTP/1.1 401"),
        (b"GET /BASE HTTP/1.1\r\n\r\n", b"HTTP/1.1 401"),
        (get("../x%0d%0aEvil:%201"), b"SOURCETABLE 200 OK"),
        (get("NONE", extra="Ntrip-Version: Ntrip/2.0\r\n"), b"HTTP/1.1 404"),
        (b"GET /" + b"a" * 20_000, b"HTTP/1.1 431"),
        (b"hello\r\n\r\n", b"HTTP/1.1 400"),
    ):
        connection = dial(port, request)
        receiver.send(stream().bursts[5:6])
        answer = read_all(connection)
        assert answer.startswith(start)
        assert b"\xd3" not in answer
        assert b"Evil" not in answer
    assert (
        "BASE        RTCM 3.3  GPS+GLO"
        in rtproc("probe", f"ntrip://127.0.0.1:{port}").stdout.decode()
    )


def test_a_new_client_gets_station_messages_and_ephemerides_at_once(caster):
    with dial(caster[0], get("BASE")) as connection:
        assert read_until(connection, b"\r\n\r\n").startswith(b"ICY 200 OK")
        numbers = {rtcm.number(frame) for frame in rtcm.frames(connection.recv(65_536))}
    assert numbers >= {1019, 1020, 1033}


def test_a_caster_under_tls(tmp_path):
    authority, port = trustme.CA(), free_port()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "a.pem"
    )
    (tmp_path / "in").write_bytes(data := simulated("rtcm", False, duration_s=20).data)
    authority.configure_trust(context := ssl.create_default_context())
    options = [f"--publish=rtcm=casters://me:{PASSWORD}@:{port}/BASE", "--tls-certificate=a.pem"]
    with running("in", *options, cwd=tmp_path) as run:
        with context.wrap_socket(dial(port), server_hostname="127.0.0.1") as connection:
            connection.sendall(get("BASE"))
            answer = read_all(connection)
        run.wait(30)
    assert len(process(answer).fixes) == len(process(data).fixes)


def read_through(receiver, command, source, folder):
    address = f"ntrip://me:{PASSWORD}@127.0.0.1:{source}"
    with child(*command, **QUIET), running(address, f"--out={folder}") as run:
        receiver.accept()
        feed_until(receiver, stream().bursts, lambda: len(read_positions(folder)) > 10)
    assert not run.said("Damaged")


def read_through_str2str(folder):
    with Receiver() as receiver:
        command = ["str2str", "-in", f"tcpcli://127.0.0.1:{receiver.port}"]
        command += ["-out", f"ntripc://me:{PASSWORD}@:2101/A"]
        read_through(receiver, command, "2101/A", Path(folder))


def test_we_read_the_caster_of_str2str(tmp_path):
    """It listens on every interface, so it gets a network that has only loopback."""
    program("str2str")
    in_own_network("tests.streams.test_consumers", "read_through_str2str", tmp_path)
    assert len(read_positions(tmp_path)) > 10


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_we_read_the_caster_of_pygnssutils(version, tmp_path):
    with Receiver() as receiver:
        command = [program("gnssserver"), "-S", f"127.0.0.1:{receiver.port}", "-H", "127.0.0.1"]
        command += ["-O", port := free_port(), "-N", 1, "--ntripversion", version, "--timeout", 60]
        command += ["--ntripuser", "me", "--ntrippassword", PASSWORD]
        read_through(receiver, command, f"{port}/pygnssutils", tmp_path)


def test_our_upload_opens_as_that_of_str2str_does(tmp_path):
    (tmp_path / "in").write_bytes(data := simulated("rtcm", False, duration_s=20).data)
    heard = []

    def first_version(connection):
        heard.append(request := read_until(connection, b"\r\n\r\n"))
        known = request.startswith(b"SOURCE ")
        connection.sendall(b"ICY 200 OK\r\n" if known else b"ERROR - Bad Password\r\n")
        while known and (piece := connection.recv(65_536)):
            heard[-1] += piece

    with serving(*[first_version] * 3) as port:
        rtproc("run", tmp_path / "in", f"--publish=rtcm=ntrip://me:{PASSWORD}@127.0.0.1:{port}/UP")
        theirs = f"ntrips://:{PASSWORD}@127.0.0.1:{port}/UP"
        with child(program("str2str"), "-in", tmp_path / "in", "-out", theirs, **QUIET):
            wait_for(lambda: len(heard) == 3)
    assert heard[0].startswith(b"POST /UP HTTP/1.1\r\n")
    assert (
        heard[1].replace(b" /UP", b" UP").split(b"\r\n")[0]
        == heard[2].replace(b" /UP", b" UP").split(b"\r\n")[0]
    )
    assert len(process(heard[1]).fixes) == len(process(data).fixes)


def test_an_upload_has_no_chunks_after_an_answer_of_version_1(tmp_path):
    (tmp_path / "in").write_bytes(stream().data)
    heard = []

    def answers_a_post_with_icy(connection):
        read_until(connection, b"\r\n\r\n")
        connection.sendall(b"ICY 200 OK\r\n")
        heard.append(b"".join(iter(lambda: connection.recv(65_536), b"")))

    with serving(answers_a_post_with_icy) as port:
        targets = [
            f"--publish=rtcm={each}"
            for each in (f"ntrip://me:a@127.0.0.1:{port}/UP", tmp_path / "out")
        ]
        rtproc("run", tmp_path / "in", *targets)
        assert wait_for(lambda: heard) == [(tmp_path / "out").read_bytes()]


def publishers(wish, events):
    options = OutletOptions(True, NtripOptions(), CasterOptions())
    return Publishers([wish], Settings(), [], options, events.append)


def test_an_upload_is_connected_only_while_there_is_data(monkeypatch):
    monkeypatch.setattr(upload, "IDLE_S", 0.3)
    epochs, heard, events = process(stream().data).epochs[:3], [], []

    def second_version(connection):
        heard.append(read_until(connection, b"\r\n\r\n"))
        connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        heard.append(b"".join(iter(lambda: connection.recv(65_536), b"")))

    async def publish(port):
        await (outputs := publishers(f"rtcm=ntrip://me:a@127.0.0.1:{port}/UP", events)).open()
        await asyncio.sleep(0.3)
        assert not heard
        for epoch in epochs:
            outputs.send_epoch(epoch)
        await asyncio.to_thread(wait_for, lambda: len(heard) == 2)
        await outputs.close()

    with serving(second_version) as port:
        asyncio.run(publish(port))
    assert b"Authorization: Basic bWU6YQ==" in heard[0]
    assert len(process(without_chunks(heard[1])).fixes) == 3
    assert "nothing to send" in events[-1].message


def test_a_stalled_reader_is_dropped_and_the_others_miss_nothing(monkeypatch):
    monkeypatch.setattr(peers, "MOST_CLIENTS", 2)
    epoch, events, port = process(stream().data).epochs[5], [], free_port()

    async def publish():
        await (outputs := publishers(f"json=listen://:{port}", events)).open()
        with dial(port), dial(port) as good, dial(port) as one_too_many:
            assert await asyncio.to_thread(one_too_many.recv, 1) == b""
            reading, sent = asyncio.create_task(asyncio.to_thread(read_all, good)), 0
            while not events:
                outputs.send_epoch(epoch)
                sent += 1
                await asyncio.sleep(0.001)
            await outputs.close()
            assert (await reading).count(b"\n") == sent

    asyncio.run(asyncio.wait_for(publish(), 60))
    assert [event.kind for event in events] == ["peer_dropped"]


def test_a_pipe_that_nobody_reads_delays_nothing(tmp_path):
    with (
        Receiver() as receiver,
        running(
            receiver.address, "--publish=json=-", f"--out={tmp_path}", stdout=subprocess.PIPE
        ) as run,
    ):
        receiver.accept().send(stream().bursts)
        wait_for(lambda: len(read_positions(tmp_path)) == 400)
    assert len(run.said("The reader has stopped")) == 1


def test_gpsd_reports_our_fix(tmp_path):
    nmea, control, reports = free_port(), free_port(), []
    with (
        Receiver() as receiver,
        running(receiver.address, f"--publish=nmea=listen://:{nmea}", f"--out={tmp_path}"),
    ):
        receiver.accept()
        with (
            child(
                program("gpsd"), "-N", "-n", "-b", "-S", control, f"tcp://127.0.0.1:{nmea}", **QUIET
            ),
            dial(control, b'?WATCH={"enable":true,"json":true}\n') as connection,
        ):
            receiver.send(stream().bursts[:30], 0.03)
            for line in connection.makefile():
                if "altHAE" in (report := json.loads(line)) and "time" in report:
                    reports.append(report)
                    if len(reports) == 5:
                        break
    ours = [
        (float(row["latitude_deg"]), float(row["longitude_deg"]), float(row["height_m"]))
        for row in read_positions(tmp_path)
    ]
    assert any(
        abs(latitude - reports[-1]["lat"]) + abs(longitude - reports[-1]["lon"]) < 2e-8
        and abs(height_m - reports[-1]["altHAE"]) < 0.002
        for latitude, longitude, height_m in ours
    )


def test_a_mosquitto_subscriber_gets_every_epoch_across_a_restart_of_the_broker(tmp_path):
    port, heard = free_port(), tmp_path / "heard"
    settings = (
        f"listener {port} 127.0.0.1\nallow_anonymous true\nuser {os.environ.get('USER', 'root')}\n"
    )
    (tmp_path / "a.conf").write_text(
        settings + f"persistence true\npersistence_location {tmp_path}/\n"
    )
    broker = [program("mosquitto"), "-c", tmp_path / "a.conf"]
    subscriber = [
        program("mosquitto_sub"),
        "-h",
        "127.0.0.1",
        "-p",
        port,
        "-t",
        "gnss/#",
        "-q",
        1,
        "-c",
        "-i",
        "a",
    ]

    def epochs():
        lines = heard.read_text().split("\n")[:-1]
        return {each["time_gps"] for each in map(json.loads, lines) if each["kind"] == "epoch"}

    with Receiver() as receiver, heard.open("w") as file, child(*broker, **QUIET) as first:
        dial(port).close()
        subprocess.run(list(map(str, [*subscriber, "-E"])), check=True, timeout=30)
        with (
            child(*subscriber, stdout=file),
            running(receiver.address, f"--publish=json=mqtt://127.0.0.1:{port}/gnss/roof") as run,
        ):
            receiver.accept().send(stream().bursts[:20])
            wait_for(lambda: len(epochs()) == 20)
            first.terminate()
            first.wait()
            receiver.send(stream().bursts[20:40])
            wait_for(lambda: run.said("broker cannot be reached"))
            with child(*broker, **QUIET):
                receiver.send(stream().bursts[40:60])
                wait_for(lambda: len(epochs()) == 60)


def test_a_replay_fails_without_its_broker(tmp_path):
    (tmp_path / "in").write_bytes(simulated("rtcm", False, duration_s=20).data)
    target = f"--publish=json=mqtt://me:{PASSWORD}@127.0.0.1:{free_port()}/a"
    errors = rtproc("run", tmp_path / "in", target, status=1).errors
    assert "broker cannot be reached" in errors
    assert PASSWORD not in errors
