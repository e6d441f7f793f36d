import io
import json
import os
import re
import subprocess
import sys

import pytest
from rich.console import Console

from rtproc import ConfigurationError, Settings
from rtproc.app import cli, configuration
from rtproc.app.console.status import StatusView
from rtproc.engine.totals import Totals
from rtproc.formats.ubx import layout as ubx
from rtproc.streams.addresses import parse_publication, parse_source
from rtproc.streams.session import Session
from tests.support import rtcm
from tests.support.data import ESBC, MSAS, ROOT, real
from tests.support.running import RTPROC, process, read_positions, rtproc, simulated
from tests.support.servers import child, free_port


@pytest.fixture
def folder(tmp_path, monkeypatch):
    frames = rtcm.frames(simulated("rtcm", False, duration_s=20).data)
    (tmp_path / "good.rtcm").write_bytes(b"".join(frames))
    (tmp_path / "bare.rtcm").write_bytes(
        b"".join(frame for frame in frames if rtcm.number(frame) == 1077)
    )
    (tmp_path / "status.ubx").write_bytes(
        ubx.frame(0x0107, bytes(92)) + b"$GPZDA,010904.00,13,12,2022,00,00*69\r\n"
    )
    (tmp_path / "letter.txt").write_text("Dear Sir,\n")
    (tmp_path / "typo.toml").write_text("maks = 5\n")
    (tmp_path / "broken.toml").write_text("mask 5\n")
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("", 2, "No source"),
        ("absent.ubx", 1, "Cannot read absent.ubx"),
        ("empty", 1, "holds no file"),
        ("serial://absent-port --once", 1, "Cannot open the serial port"),
        ("letter.txt", 1, "letter.txt: It is not GNSS data"),
        ("status.ubx --out out", 1, "NMEA ZDA, UBX NAV-PVT.*enable UBX RXM-RAWX"),
        ("bare.rtcm", 1, "--date"),
        ("bare.rtcm --date 2025-06-11", 1, "Ephemerides are missing.*navigation file"),
        ("good.rtcm --corrections sbas --out out", 1, "no SBAS message"),
        ("good.rtcm --mask 85 --out out", 1, "below mask"),
        ("good.rtcm --start 2030-01-01", 1, "--start"),
        ("good.rtcm --out letter.txt", 1, "Cannot write in"),
        ("good.rtcm --publish rtcm=good.rtcm", 2, "is a source"),
        ("good.rtcm --publish xml=-", 2, "FORMAT=TARGET"),
        ("good.rtcm --config typo.toml", 2, "did you mean mask"),
        ("good.rtcm --config broken.toml", 2, "line 1"),
        ("ntrip://me:secret@127.0.0.1:99999/A", 2, "host or port"),
        ("me:secret@127.0.0.1:2101/A", 2, "ntrip://USER:PASSWORD@127.0.0.1:2101/A"),
        ("me@mail.example:/secret@127.0.0.1/A", 2, "ntrip://USER:PASSWORD@127.0.0.1/A"),
        ("ntrip:/me:secret@127.0.0.1/A", 2, "ntrip://USER:PASSWORD@127.0.0.1/A"),
        ("ntrip//me:secret", 2, "ntrip://HOST:PORT"),
        ("localhost:5000", 2, "tcp://localhost:5000"),
        ("good.rtcm --publish nmea=127.0.0.1:10110", 2, "listen://127.0.0.1:10110 or tcp://"),
        ("good.rtcm --publish nmea=:10110", 2, "listen://:10110"),
        ("good.rtcm --publish nmea=tcp:localhost:10110", 2, "tcp://localhost:10110"),
        ("good.rtcm --publish rtcm=ntrip:/me:secret@localhost/M", 2, "ntrip://USER:PASSWORD@local"),
        ("good.rtcm --publish rtcm=secret@localhost:2101/M", 2, "ntrip://USER:PASSWORD@local"),
        ("good.rtcm --publish rtcm=127.0.0.1/M", 2, "caster://127.0.0.1/M"),
    ],
)
def test_each_failure_is_one_sentence_with_a_status(folder, arguments, status, words):
    errors = rtproc("run", *arguments.split(), "--quiet", status=status).errors
    assert re.fullmatch(f"Error: .*{words}.*\n", errors)
    assert "secret" not in errors


@pytest.mark.parametrize(
    "name", ["./127.0.0.1:10110", "2025-06-11T12:30.nmea", "a@b.nmea", "at_12:30"]
)
def test_a_file_may_still_have_a_colon_in_its_name(folder, name):
    rtproc("run", "good.rtcm", f"--publish=rtcm={name}")
    assert "20 epochs" in rtproc("run", name).errors


@pytest.mark.parametrize("source", ["ntrip://me:secret@localhost/M", "me:secret@localhost/M"])
def test_a_job_that_reads_files_shows_no_password_either(folder, source):
    assert "secret" not in rtproc("iono", "dcb", source, "--out=out", status=2).errors


def test_a_position_in_degrees_is_published_as_the_marker(folder):
    rtproc("run", "good.rtcm", "--position", "55.81°, 37.5°, 190", "--out=out")
    known_m = json.loads((folder / "out/summary.json").read_text())["known_position_m"]
    assert known_m == pytest.approx(
        simulated("rtcm", False, duration_s=20).positions_m[0], abs=1e-3
    )


def test_a_refused_connection_fails_a_single_try():
    assert (
        "Cannot connect"
        in rtproc("run", f"tcp://127.0.0.1:{free_port()}", "--once", status=1).errors
    )


def test_observations_are_kept_and_the_lack_of_ephemerides_is_said(folder):
    assert (
        "Ephemerides are missing"
        in rtproc("run", "bare.rtcm", "--date=2025-06-11", "--out=out").errors
    )
    assert len(process(*folder.glob("out/*O.rnx")).epochs) == 20


def test_ephemerides_of_another_day_are_named_as_the_cause(folder):
    assert (
        "not of the observations' time"
        in rtproc(
            "run", "bare.rtcm", real(ESBC[1]), "--date=2025-06-11", "--out=out", status=1
        ).errors
    )


def test_the_number_really_corrected_is_shown(tmp_path):
    assert (
        "corrected 8 satellites"
        in rtproc("run", real(MSAS), "--corrections=sbas", f"--out={tmp_path}").errors
    )
    assert {row["mode"] for row in read_positions(tmp_path)} == {"sbas"}
    assert (
        len(json.loads((tmp_path / "summary.json").read_text())["sbas"]["corrected_satellites"])
        == 8
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("good.rtcm", ["1077 (20)", "signals 1C 2L", "Nothing that a position needs"]),
        ("bare.rtcm", ["signals 1C 2L", "--date", "Ephemerides are missing"]),
        ("status.ubx", ["NAV-PVT (1)", "RXM-RAWX"]),
    ],
)
def test_probe_says_what_is_sent_and_what_is_missing(folder, name, words):
    report = rtproc("probe", name).stdout.decode()
    assert all(word in report for word in words), report


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_configuration_is_read_however_it_was_saved_and_the_command_line_wins(tmp_path, encoding):
    lines = ['sources = "ü.ubx"', "mask = 5", 'systems = "g, r"', "date = 2020-06-25"]
    text = "\r\n".join([*lines, "sbas-test = true", 'apply = ["none"]'])
    (path := tmp_path / "a.toml").write_bytes(text.encode(encoding))
    loaded = configuration.load(str(path), {"mask": "15", "sources": (), "sbas_test": None})
    assert (loaded.sources, loaded.mask, loaded.systems, loaded.sbas_test, loaded.apply) == (
        ("ü.ubx",),
        15.0,
        ("G", "R"),
        True,
        (),
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("mask", "low"),
        ("mask", "nan"),
        ("date", "25.06.2020"),
        ("position", "1,2"),
        ("start", "2020-06-25T00:00Z"),
        ("apply", "none,smoothing"),
        ("gga", "0,0"),
        ("glonass_channels", "R9"),
        ("once", "maybe"),
    ],
)
def test_a_wrong_value_names_its_key(key, value):
    with pytest.raises(ConfigurationError, match=key):
        configuration.load(None, {key: value})


def test_every_option_has_a_key_and_a_line_in_the_manual():
    options = {
        option.name: option.opts[0]
        for command in (cli.run, cli.calibrate, cli.survey, cli.repair)
        for option in command.params
        if option.name != "config"
    }
    assert options.keys() == set(configuration.Configuration.__struct_fields__)
    manual = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    assert not [flag for flag in options.values() if flag.lstrip("-") not in manual]


@pytest.mark.parametrize("name", ["serial", "ntrip", "replay"])
def test_the_example_configurations_hold_also_with_their_comments_enabled(name, tmp_path):
    text = (ROOT / f"configs/{name}.toml").read_text()
    for variant in (text, re.sub(r"(?m)^# (\w+ = )", r"\1", text)):
        (tmp_path / "a.toml").write_text(variant)
        loaded = configuration.load(str(tmp_path / "a.toml"), {})
        assert [*map(parse_source, loaded.sources), *map(parse_publication, loaded.publish)]


def test_help_loads_no_compiler():
    script = (
        "import sys, rtproc.app.cli; sys.exit('numba' in sys.modules or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_terminal_gets_the_status_view(folder):
    master, slave = os.openpty()
    with child(
        *RTPROC, "run", "good.rtcm", stderr=slave, env=os.environ | {"TERM": "xterm"}
    ) as run:
        shown = b""
        while b"mean position" not in shown:
            shown += os.read(master, 65_536)
        assert run.wait(20) == 0
    os.close(master)
    os.close(slave)
    assert all(words in shown for words in (b"Lat 55.8", b"PDOP", b"Below mask: "))


def test_names_stay_text_in_the_status_view(folder):
    (folder / "[red]\x1b[2J.rtcm").touch()
    session, screen = Session(["[red]\x1b[2J.rtcm"], Settings()), io.StringIO()
    StatusView(session, Totals(session.engine), Console(file=screen)).close()
    assert "[red]?[2J.rtcm" in screen.getvalue()


def test_the_demo_shows_that_each_stage_helps(tmp_path):
    shown = rtproc("demo", f"--out={tmp_path}").stdout.decode()
    *others_m, all_stages_m = (
        float(figure) for figure in re.findall(r"([\d.]+) m\W+[\d.]+ m \W", shown)
    )
    assert len(others_m) == 4
    assert all_stages_m < min(others_m)
    assert re.search(r"Slips: (\d+) of \1 found", shown)
    assert len(read_positions(tmp_path)) > 1400
