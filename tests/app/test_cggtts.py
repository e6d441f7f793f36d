"""`rtproc time cggtts`, and the same files from the daemon."""

import json
import subprocess
import sys
from datetime import datetime

import pycggtts
import pytest

from rtproc.app.station.site import load_site
from rtproc.formats.cggtts.schedule import start_minutes
from rtproc.gnss.errors import ConfigurationError
from tests.support import cggtts
from tests.support.data import ROOT, real, real_files, unpacked
from tests.support.running import read_events, rtproc, simulated
from tests.support.servers import Receiver, running, wait_for

GPS_FILE = "GZXX0059.025"


def wettzell():
    patterns, marker_m = cggtts.MASERS["WTZR"]
    return (*real_files(*patterns), "--position", ",".join(map(str, marker_m)))


def header(path):
    lines = path.read_text().splitlines()[1:16]
    return {name: text.strip() for name, _, text in (line.partition(" = ") for line in lines)}


def test_sources_a_position_and_a_folder_give_a_sound_file_for_each_system(tmp_path):
    done = rtproc("time", "cggtts", *wettzell(), "--out", tmp_path)
    paths = sorted(tmp_path.iterdir())
    assert [path.name for path in paths] == [f"{letter}ZXX0059.025" for letter in "CEGR"]
    assert "uncalibrated" in done.errors
    for path in paths:
        lines, rows = path.read_bytes().splitlines(), cggtts.read(path)
        for line in (b"".join(lines[:16]), *lines[cggtts.HEADER_LINES :]):
            assert int(line[-2:], 16) == sum(line[:-2]) % 256
        assert sorted(set(rows["start"] % 1440)) == start_minutes(59025)[:3]
        with path.open("rb") as file:
            read = pycggtts.load(file)
        assert [1e10 * each.data.refsys for each in read.tracks] == pytest.approx(rows["refsys"])
        assert "UNCALIBRATED" in read.comments


def test_the_configuration_fills_the_header_and_the_delays_move_refsys(tmp_path):
    (tmp_path / "lab.toml").write_text(
        'cable_delay = 155.2\nreference_delay = 5.0\nsignal_delays = "G1C=30,G2W=20"\n'
        '[cggtts_header]\ncode = "if01"\nlab = "IFAG"\nref = "UTC(IFAG)"\ncal_id = "1015-2021"\n'
    )
    stated = ("--config", tmp_path / "lab.toml", "--cggtts-header", "comments=Roof, east = 2")
    done = rtproc("time", "cggtts", *wettzell(), *stated, "--out", tmp_path)
    rtproc("time", "cggtts", *wettzell(), "--out", tmp_path)
    facts = header(tmp_path / "GZIF0159.025")
    assert facts["INT DLY"] == "30.0 ns (GPS C1),   20.0 ns (GPS P2)     CAL_ID = 1015-2021"
    shown = [facts[name] for name in ("LAB", "REF", "CAB DLY", "REF DLY", "COMMENTS")]
    assert shown == ["IFAG", "UTC(IFAG)", "155.2 ns", "5.0 ns", "C1C+C2W; Roof, east = 2"]
    plain, delayed = (cggtts.read(tmp_path / name) for name in (GPS_FILE, "GZIF0159.025"))
    total_ns = 2.545728 * 30 - 1.545728 * 20 + 155.2 - 5.0
    assert 0.1 * (plain["refsys"] - delayed["refsys"]) == pytest.approx(total_ns, abs=0.11)
    assert 0.1 * (delayed["mdio"] - plain["mdio"]) == pytest.approx(15.457, abs=0.11)
    galileo = header(tmp_path / "EZIF0159.025")
    assert galileo["COMMENTS"].startswith("UNCALIBRATED") and galileo["INT DLY"].endswith("= NA")
    assert "No delay is given for E1C and E5Q" in done.errors


def test_one_frequency_has_its_own_name_and_columns(tmp_path):
    options = ("--frequencies", "single", "--receiver-delay", "30", "--systems", "G")
    rtproc("time", "cggtts", *wettzell(), *options, "--out", tmp_path)
    read = pycggtts.loads((tmp_path / "GMXX0059.025").read_text())
    assert {(each.frc, each.iono) for each in read.tracks} == {("L1C", None)}
    assert all(3e-9 < each.data.mdio < 20e-9 for each in read.tracks)


def test_a_second_run_repeats_no_track_and_another_header_takes_none_over(tmp_path):
    arguments, path = ("time", "cggtts", *wettzell(), "--out", tmp_path), tmp_path / GPS_FILE
    rtproc(*arguments, "--start", "2020-06-25T00:25:00")
    path.write_bytes(path.read_bytes()[:-40])
    rtproc(*arguments)
    whole, rows = path.read_bytes(), cggtts.read(path)
    assert rows[["start", "sat"]].tolist() == sorted(set(rows[["start", "sat"]].tolist()))
    assert len(rows) == 24
    done = rtproc(*arguments, "--cable-delay", "100", "--start", "2020-06-25T00:25:00")
    assert "has changed in CAB DLY" in done.errors
    assert (tmp_path / "earlier" / "1" / GPS_FILE).read_bytes() == whole
    assert len(cggtts.read(path)) == 16


@pytest.mark.parametrize(
    ("patterns", "options", "words"),
    [
        (["m8*/rover*"], (), "There is no position"),
        (["esbc*/WTZR*", "esbc*/GRG*7700*SP3.gz"], (), "no broadcast ephemerides"),
        (["esbc*/WTZR*", "esbc*/*MN*"], ("--end", "2020-06-25T00:15:00"), "covers no track"),
        (["esbc*/WTZR*", "esbc*/*MN*"], ("--position", "49.145,12.879,666"), "position is wrong"),
    ],
)
def test_a_run_without_tracks_says_why(tmp_path, patterns, options, words):
    done = rtproc("time", "cggtts", *real_files(*patterns), *options, "--out", tmp_path, status=1)
    assert words in done.errors.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_tracks_begin_once_a_survey_in_has_ended(tmp_path):
    survey = ("--survey-in", "0.4", "--survey-accuracy", "10", "--systems", "G")
    rtproc("time", "cggtts", *wettzell()[:2], *survey, "--out", tmp_path)
    assert set(cggtts.read(tmp_path / GPS_FILE)["minute"]) == {26, 42}
    assert "ROUGH POSITION" in header(tmp_path / GPS_FILE)["COMMENTS"]


@pytest.mark.parametrize("fact", ["code=../x", "code=ABC", "lab=a\nb", "lab", "site=ORB", "ref=Ü"])
def test_a_fact_that_has_no_place_in_a_header_is_refused(fact):
    with pytest.raises(ConfigurationError, match="cggtts_header"):
        load_site(None, {"cggtts_header": (fact,)})


def test_stations_share_the_facts_that_they_do_not_state(tmp_path):
    (tmp_path / "site.toml").write_text(
        '[cggtts_header]\nlab = "ORB"\n'
        '[stations.a]\nsources = "a.ubx"\ncggtts_header = { code = "OR01" }\n'
    )
    facts = load_site(str(tmp_path / "site.toml"), {}).stations["a"].cggtts_header
    assert (facts.lab, facts.code) == ("ORB", "OR01")


def test_the_daemon_appends_each_track_as_it_ends_and_goes_on_after_a_restart(tmp_path):
    start = datetime(2025, 6, 11, 6)
    simulation = simulated(start=start, duration_s=3300, interval_s=10, clock="maser", sbas=False)
    place = ("--position", ",".join(map(str, simulation.positions_m[0])))
    (tmp_path / "all.ubx").write_bytes(simulation.data)
    rtproc("time", "cggtts", tmp_path / "all.ubx", *place, "--out", tmp_path / "whole")
    whole = (tmp_path / "whole" / "GZXX0060.837").read_bytes()
    starts = sorted(set(cggtts.read(tmp_path / "whole" / "GZXX0060.837")["start"] % 1440))
    assert len(starts) == 3
    out = tmp_path / "run"
    path, cut = out / "cggtts" / "GZXX0060.837", 6 * (starts[1] + 6 - 360)

    def epochs():
        return sum(len(each.read_bytes().splitlines()) - 1 for each in out.glob("positions*"))

    def stored_starts():
        return len(set(cggtts.read(path)["start"])) if path.exists() else 0

    with Receiver() as receiver:
        arguments = (receiver.address, *place, "--out", out, "--cggtts")
        with running(*arguments):
            receiver.accept().send(simulation.bursts[:cut])
            wait_for(lambda: stored_starts() == 1 and epochs() >= cut - 1)
        inode = path.stat().st_ino
        with running(*arguments):
            receiver.accept().send(simulation.bursts[cut:])
            wait_for(lambda: stored_starts() == 3)
    assert path.read_bytes() == whole and path.stat().st_ino == inode
    assert "cggtts_uncalibrated" in json.dumps(read_events(out))


_SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from rtproc.app import cli, warm_up

warm_up.warm_up(load=True)
warm_up.load_track_kernels()

def tell(kernel, signature, compile=Dispatcher.compile):
    print(kernel.py_func.__module__, kernel.py_func.__name__)
    return compile(kernel, signature)

Dispatcher.compile = tell
cli.commands(["run", *sys.argv[1:], "--cggtts", "--quiet"], standalone_mode=False)
"""


def test_no_track_waits_for_a_kernel(tmp_path):
    source, place = tmp_path / "rover.ubx", "--position=3774088.06,-601661.65,5089319.24"
    source.write_bytes(unpacked(real("m8*/rover*")))
    command = [sys.executable, "-c", _SCRIPT, source, place, "--out", tmp_path]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == ""
    assert len(list(tmp_path.glob("cggtts/?M*"))) == 2
