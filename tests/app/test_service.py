"""Several stations, reloading, systemd, logs and the check."""

import asyncio
import gc
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import weakref

import pytest

from rtproc import ConfigurationError, Event
from rtproc.app.console import log
from rtproc.app.station import memory
from rtproc.app.station.daemon import Daemon
from rtproc.app.station.run import check_site
from rtproc.app.station.site import load_site
from rtproc.numerics.jit import cache_folder
from tests.support import rtcm
from tests.support.data import ROOT
from tests.support.running import read_events, read_positions, rtproc, simulated
from tests.support.servers import Receiver, dial, free_port, program, read_all, running, wait_for


def bursts():
    return simulated("rtcm", False, duration_s=400).bursts


def checked(text, tmp_path):
    (tmp_path / "a.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return check_site(lambda: load_site(str(tmp_path / "a.toml"), {}))


def test_stations_share_a_stream_and_a_caster_and_fail_alone(tmp_path):
    port, frames = free_port(), [each.data for each in bursts()]
    split = [[f for f in rtcm.frames(data) if rtcm.number(f) in (1019, 1020)] for data in frames]
    bare = [
        b"".join(f for f in rtcm.frames(data) if f not in own)
        for data, own in zip(frames, split, strict=True)
    ]
    with Receiver() as shared, Receiver() as first, Receiver() as second, Receiver() as taken:
        (tmp_path / "a.toml").write_text(
            f'sources = ["{shared.address}"]\nout = "out"\nlog_format = "json"\n'
            f'publish = ["rtcm=caster://:{port}/{{name}}"]\n'
            f'[stations.A]\nsources = ["{first.address}"]\n'
            f'[stations.B]\nsources = ["{second.address}"]\nsystems = "G"\n'
            f'[stations.C]\nsources = ["tcp://127.0.0.1:{free_port()}"]\n'
            f'publish = ["nmea=listen://:{taken.port}"]\n'
        )
        with running("--config=a.toml", cwd=tmp_path) as run:
            shared.accept().send(split[0])
            wait_for(lambda: len(run.said("The station has stopped")) == 2)
            for receiver in (first, second):
                receiver.accept().send(bare[:20])
            wait_for(
                lambda: all(len(read_positions(tmp_path / "out" / name)) == 20 for name in "AB")
            )
            table = read_all(dial(port, b"GET / HTTP/1.1\r\n\r\n"))
            shared.listener.setblocking(False)
            with pytest.raises(BlockingIOError):
                shared.listener.accept()
    assert b"STR;A;" in table
    assert b"STR;B;" in table
    assert {line["station"] for line in map(json.loads, run.lines) if line["level"] == "error"} == {
        "C"
    }
    used = [int(read_positions(tmp_path / "out" / name)[-1]["satellites"]) for name in "AB"]
    assert used[0] > used[1]


def test_reload_readiness_and_the_watchdog(tmp_path):
    path, out, port = tmp_path / "a.toml", tmp_path / "out", free_port()
    environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "n"), "WATCHDOG_USEC": "300000"}
    with Receiver() as receiver, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(environment["NOTIFY_SOCKET"])
        manager.settimeout(60)
        base = f'sources = ["{receiver.address}"]\nout = "out"\ndate = 2025-06-11\n'

        def hear(words):
            while words not in manager.recv(999).decode():
                pass

        def reload(text):
            path.write_text(base + text)
            run.send_signal(signal.SIGHUP)
            hear("RELOADING=1")
            hear("READY=1")

        def pass_epochs(first):
            receiver.send(bursts()[first : first + 10])
            wait_for(lambda: len(read_positions(out)) == first + 10)

        path.write_text(base)
        with running("--config=a.toml", cwd=tmp_path, env=environment) as run:
            hear("READY=1")
            receiver.accept()
            pass_epochs(0)
            hear("WATCHDOG=1\nSTATUS=Epochs are coming from 1 of 1")
            for number, text in enumerate(("mask = 'high'", "# Only a comment.")):
                reload(text)
                pass_epochs(10 + 10 * number)  # On the same connection.
            reload(f'publish = ["nmea=listen://:{receiver.port}"]')
            receiver.accept()
            pass_epochs(30)
            reload(f'publish = ["nmea=listen://:{port}"]')
            with dial(port) as client:
                receiver.accept()
                pass_epochs(40)
                assert client.recv(6).startswith(b"$G")
    assert len(run.said("The reload failed")) == 2
    assert [event["arcs"] for event in read_events(out) if event["kind"] == "resumed"] == [
        True,
        True,
    ]


def test_a_log_never_floods(monkeypatch):
    book, event = log.Log(), Event(0, "disconnected", "Closed.", {"source": "a"})
    assert sum(book.thinned(event) is not None for _ in range(1000)) == 5
    assert book.thinned(Event(0, "disconnected", "Closed.", {"source": "b"}))
    monkeypatch.setattr(log, "WINDOW_S", 0.0)
    assert book.thinned(event).details["left_out"] == 995


def test_the_check_starts_nothing_and_shows_no_password(tmp_path):
    (tmp_path / "word").write_text("s3cret\r\n")
    with Receiver() as caster:
        source = f"ntrip://me:{{file:{tmp_path}/word}}@127.0.0.1:{caster.port}/A"
        done = rtproc("check", source, "--out=out", "--publish=nmea=a.txt", cwd=tmp_path)
        caster.listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            caster.listener.accept()
    assert b"is sound" in done.stdout
    assert b"s3cret" not in done.stdout + done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["word"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[stations."../x"]\nsources = "COM1"', "cannot be a station"),
        ('[stations."a\\r\\nb"]\nsources = "COM1"', "cannot be a station"),
        ("[stations.A]\nmask = 5", "Station A: It has no sources"),
        ('[stations.A]\nsources = "COM1"\nmaks = 5', "Station A: .*did you mean mask"),
        (
            'publish = "nmea=listen://:1"\n[stations.A]\nsources = "COM1"\n'
            '[stations.B]\nsources = "COM2"',
            "Several",
        ),
        ('sources = "COM1"\npublish = "rtcm=caster://:1/a%0d%0aB:c"', "cannot be sent"),
        ('sources = "COM1"\npublish = "rtcm=casters://:1/A"', "needs a certificate"),
        ('sources = "COM1"\npublish = "json=mqtt://127.0.0.1/a/#"', "cannot be sent"),
        ('sources = "ntrip://a:{env:ABSENT_WORD}@127.0.0.1/A"', "ABSENT_WORD is not set"),
        ('sources = "COM1"\nsetup = "hex:B5X"', "hex digits"),
        ('sources = "COM1"\nrecord = true', "give --out"),
    ],
)
def test_a_wrong_configuration_is_named(text, words, tmp_path):
    with pytest.raises(ConfigurationError, match=words):
        checked(text, tmp_path)


def test_comments_in_another_code_page_and_keys_in_capitals_do_no_harm(tmp_path):
    text = '# Станция "Б"\r\nSources = "COM1" # порт\r\nOUT = "a#b"\r\n'
    assert checked(text.encode("cp1251"), tmp_path) == checked(
        'sources = "COM1"\nout = "a#b"', tmp_path
    )


@pytest.mark.parametrize("name", ["station", "network"])
def test_the_examples_are_sound(name, tmp_path):
    assert (
        "caster://127.0.0.1:2101/"
        in checked((ROOT / f"configs/{name}.toml").read_text(), tmp_path)[0]
    )


def test_the_unit_is_valid_and_hardened(tmp_path):
    text = (ROOT / "configs/rtproc.service").read_text()
    (unit := tmp_path / "rtproc.service").write_text(
        text.replace("/opt/rtproc/bin/rtproc", "/bin/true")
    )
    for arguments in (["verify"], ["security", "--offline=true", "--threshold=25"]):
        done = subprocess.run(
            [program("systemd-analyze"), *arguments, unit],
            capture_output=True,
            text=True,
            check=False,
        )
        assert (done.returncode, "rtproc.service:" in done.stderr) == (0, False), (
            done.stdout + done.stderr
        )


def test_compile_names_its_folder_or_the_remedy(tmp_path):
    """On a copy: the command marks its cache as cold meanwhile, which other tests would notice."""
    cache = shutil.copytree(cache_folder(), tmp_path / "cache")
    environment = os.environ | {"RTPROC_CACHE_DIR": str(cache)}
    assert f"The kernels are in {cache}" in rtproc("compile", env=environment).stdout.decode()
    (tmp_path / "file").touch()
    environment = os.environ | {"RTPROC_CACHE_DIR": str(tmp_path / "file/cache")}
    assert "RTPROC_CACHE_DIR" in rtproc("compile", env=environment, status=1).errors


def test_a_reload_frees_the_stations_that_it_replaces(monkeypatch):
    monkeypatch.setattr(memory, "_DELAY_S", 0.0)
    monkeypatch.setattr(memory._Pending, "earliest_s", 1e12)  # A slow collection has just run.
    masks, engines = itertools.count(5), weakref.WeakSet()

    async def reload_often(daemon):
        running = asyncio.create_task(daemon.run())
        for _ in range(4):
            await asyncio.to_thread(receiver.accept)
            engines.update(watch.engine for watch in daemon._watches().values())
            daemon.ask_reload()
        await asyncio.to_thread(wait_for, lambda: not engines, 20)
        daemon.stop()
        await running

    with Receiver() as receiver:
        options = {"sources": (receiver.address,), "quiet": True}
        daemon = Daemon(lambda: load_site(None, options | {"mask": next(masks)}))
        gc.freeze()  # As the command does.
        gc.disable()
        try:
            asyncio.run(reload_often(daemon))
        finally:
            gc.enable()
            gc.unfreeze()
