"""The six-hourly cycle, with a stand-in for the estimate."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import pytest

from rtproc.app.orbit import cycle as cycles
from rtproc.app.orbit.cycle import Cycle
from rtproc.app.orbit.cycle_configuration import load_cycle
from rtproc.batch.cycle import publishing, workplace
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.time import MINUTE_NS, from_datetime
from tests.support import fake_estimate
from tests.support.running import rtproc
from tests.support.servers import child, program, wait_for
from tests.support.ultra_rapid import DAY, files_at, ultra_rapid

ROOT = Path(__file__).parents[2]
SITES = ("AAAA", "BBBB", "CCCC", "DDDD")
END = DAY.start
PRODUCT = "RTP0OPSULT_20201760000_02D_15M_ORB.sp3"
COMMAND = (
    "import sys; from rtproc.app import cli; from rtproc.app.orbit import cycle; "
    "cycle.ESTIMATE = tuple(sys.argv[1:4]); del sys.argv[1:4]; cli.main()"
)


class Stage:
    def __init__(self, folder):
        self.folder, self.inbox, self.out = folder, folder / "in box", folder / "out"
        self.estimate = (sys.executable, fake_estimate.__file__, str(folder))
        (folder / "product").mkdir()
        self.inbox.mkdir()
        (folder / "calls").touch()
        self.will("succeed")

    def will(self, mode, hour=0):
        (self.folder / "mode").write_text(mode)
        for name, data in files_at(hour).items():
            (self.folder / f"product/made{name[-4:]}").write_bytes(data)

    def deliver(self, sites=SITES, hours=range(-27, 7), tail="30S_MO"):
        for site, hour in ((site, hour) for site in sites for hour in hours):
            stamp = f"{END + timedelta(hours=hour):%Y%j%H%M}"
            (path := self.inbox / f"{site}00XYZ_R_{stamp}_01H_{tail}.rnx").write_text("RINEX")
            os.utime(path, (0, 0))

    @property
    def calls(self):
        return [json.loads(line) for line in (self.folder / "calls").read_text().splitlines()]

    @property
    def published(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir() if path.is_file()}

    def cycle(self, **options):
        given = {"sources": (str(self.inbox),), "out": str(self.out), "once": True, "poll": 0.01}
        return Cycle(load_cycle(None, given | {"window": str(END)} | options), self.estimate)

    def run(self, meanwhile=None, **options):
        async def both():
            task = asyncio.create_task(cycle.run())
            if meanwhile:
                await meanwhile(task)
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.wait_for(task, 30)

        with (cycle := self.cycle(**options)).place.held():
            asyncio.run(both())

    def process(self, *arguments):
        words = ("orbit", "cycle", self.inbox, "--out", self.out, *arguments)
        return child(sys.executable, "-c", COMMAND, *self.estimate, *words)


@pytest.fixture
def stage(tmp_path):
    return Stage(tmp_path)


@pytest.fixture
def set_clock(monkeypatch):
    def set_to(minutes):
        monkeypatch.setattr(cycles, "_now_ns", lambda: from_datetime(END) + minutes * MINUTE_NS)

    return set_to


def test_a_window_is_estimated_from_its_files_and_published_once(stage):
    stage.deliver()
    stage.deliver(["BRDC"], tail="GN")
    (static := stage.folder / "sites.snx").touch()
    for _ in range(2):
        stage.run(sources=(str(stage.inbox), str(static)), systems="G", workers="2")
    (call,) = stage.calls
    assert " ".join(call["arguments"][1:]) == (
        f"{static} --start 2020-06-24T00:00:00 --end 2020-06-25T00:00:00 --hours 24 "
        f"--out {stage.out}/.cycle/staging --workers 2 --systems G"
    )
    assert len(call["files"]) == 4 * 24 + 26
    files = stage.published
    summary = json.loads(files.pop("RTP0OPSULT_20201760000_02D_02D_SUM.json"))
    assert files == files_at(0)
    assert summary["files"] == ["RTP0OPSULT_20201760000_01D_15M_CLK.clk", PRODUCT]


@pytest.mark.parametrize("spur", ["files", "deadline"])
def test_it_waits_for_enough_stations_or_the_deadline(stage, set_clock, spur):
    async def meanwhile(_):
        await asyncio.sleep(0.1)
        set_clock(89)
        await asyncio.sleep(0.2)
        assert not (stage.out / ".cycle/estimate.log").exists()
        stage.deliver(["EEEE"], [-1]) if spur == "files" else set_clock(90)

    set_clock(-1)
    stage.deliver(hours=range(-24, 0))
    stage.deliver(["EEEE"], range(-24, -1))
    stage.deliver(["BRDC"], [-1], "MN")
    stage.run(meanwhile, stations=5)
    assert PRODUCT in stage.published


@pytest.mark.parametrize("fault", ["fail", "cut", "no clocks", "hang", "few"])
def test_a_failure_replaces_nothing_and_cron_does_not_hurry_the_retry(stage, set_clock, fault):
    stage.deliver()
    stage.run()
    before = stage.published
    stage.will(fault, hour=6)
    if fault == "cut":
        (path := stage.folder / "product/made.sp3").write_bytes(path.read_bytes()[:-5000])
    if fault == "no clocks":
        (stage.folder / "product/made.clk").unlink()
    set_clock(460)
    options = {"window": None, "least_stations": 4 + (fault == "few")}
    options["limit_minutes"] = 0.01 if fault == "hang" else 1
    words = {"fail": "converge", "cut": "cut short", "hang": "took over", "few": "of 4 stations"}
    with pytest.raises(RtprocError, match=words.get(fault, "0 .clk")):
        stage.run(**options)
    count = len(stage.calls)
    with pytest.raises(RtprocError, match="due in 15 minutes"):
        stage.run(**options)
    assert (stage.published, len(stage.calls)) == (before, count)
    stage.will("succeed", hour=6)
    stage.run(window="2020-06-25T06:00")
    assert len(stage.published) == 6


def test_orbits_that_end_with_the_window_are_not_published(stage):
    stage.deliver()
    (stage.folder / "product/made.sp3").write_bytes(sp3(ultra_rapid(0, predicted_hours=0), []))
    with pytest.raises(RtprocError, match="do not reach beyond the window"):
        stage.run()
    assert not stage.published


def test_a_service_retries_ever_later(stage, set_clock, monkeypatch, capsys):
    async def meanwhile(task):
        while len(stage.calls) < 3:
            await asyncio.sleep(0.01)
        task.cancel()

    monkeypatch.setattr(workplace, "FIRST_RETRY_S", 0.2)
    set_clock(100)
    stage.deliver()
    stage.will("fail")
    began_s = time.time()
    stage.run(meanwhile, once=False)
    assert time.time() - began_s > 0.6
    assert capsys.readouterr().err.count("did not converge") >= 2


def test_it_catches_up_and_prunes_only_its_own(stage, set_clock):
    async def meanwhile(task):
        while not any("20201760600_02D_15M" in name for name in stage.published):
            await asyncio.sleep(0.01)
        task.cancel()

    (downloads := stage.out / ".cycle/downloads").mkdir(parents=True)
    old = [downloads / "aaaa170a.20o", stage.out / PRODUCT.replace("176", "100")]
    foreign = stage.out / PRODUCT.replace("176", "100").replace("RTP", "IGS")
    for path in (*old, foreign):
        path.touch()
    (stage.out / ".cycle/state.json").write_text("{")
    set_clock(500)
    stage.deliver()
    stage.run(meanwhile, once=False)
    assert [call["arguments"][4] for call in stage.calls] == [
        "2020-06-25T00:00:00",
        "2020-06-25T06:00:00",
    ]
    assert [path.exists() for path in (*old, foreign)] == [False, False, True]
    assert len(list(stage.inbox.iterdir())) == 4 * 34
    (stage.out / ".cycle/state.json").write_text('{"format_version": 2}')
    with pytest.raises(RtprocError, match="later release"):
        stage.run()


def test_a_product_that_was_half_published_is_finished(stage, monkeypatch):
    def fill_disk(path, data):
        if path.suffix == ".sp3":
            raise RtprocError("No space.")
        path.write_bytes(data)

    stage.deliver()
    with monkeypatch.context() as patch, pytest.raises(RtprocError, match="No space"):
        patch.setattr(publishing, "replace_file", fill_disk)
        stage.run()
    assert len(stage.published) == 2
    stage.run()
    assert PRODUCT in stage.published


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_cycle_that_is_ended_midway_leaves_no_writer_and_finishes_later(
    stage, monkeypatch, number
):
    stage.deliver()
    stage.run()
    before, half = stage.published, stage.out / ".cycle/staging/half.sp3"
    stage.will("hang")
    with stage.process("--window", "2020-06-25T06:00") as process:
        wait_for(lambda: half.exists() and {"p", "w"} <= set(half.read_text()))
        with monkeypatch.context() as patch, pytest.raises(RtprocError, match="Another cycle"):
            patch.setattr(workplace, "LOCK_PATIENCE_S", 0.1)
            stage.run()
        process.send_signal(number)
        assert process.wait(30) == (0 if number == signal.SIGTERM else -number)
    with stage.cycle().place.held():
        size = half.stat().st_size
        time.sleep(0.2)
        assert (half.stat().st_size, stage.published) == (size, before)
    stage.will("succeed", hour=6)
    stage.run(window="2020-06-25T06:00")
    assert stage.calls[-1]["kept"] == ["stations"]
    assert len(stage.published) == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": "2020-06-25T05:00"}, "00, 06, 12 or 18"),
        ({"window": "noon"}, "00, 06, 12 or 18"),
        ({"names": "../x"}, "no station"),
        ({"stations": "0"}, "from 1"),
        ({"poll": "nan"}, "poll must"),
        ({"login": "me"}, "USER:PASSWORD"),
        ({"sources": (__file__,)}, "Nothing supplies"),
        ({"sources": ("absent",)}, "neither a file nor a folder"),
        ({"sources": ("http://localhost/",)}, "must be https"),
        ({"sources": ("https://me:word@localhost/",)}, "--login"),
        ({"sources": ("https://localhost/{day}/",)}, "unknown field"),
        ({"sources": ("https://localhost/{site}/",)}, "--names"),
        ({"sources": ("https://localhost/{doy}.dat",)}, "no standard RINEX name"),
    ],
)
def test_a_wrong_configuration_is_named(stage, options, words):
    with pytest.raises(ConfigurationError, match=words):
        stage.cycle(**options)


def test_the_command_fails_with_a_sentence(stage):
    arguments = ("orbit", "cycle", stage.inbox, "--out", stage.out, "--once")
    assert "of 0 stations" in rtproc(*arguments, "--window=2020-06-25", status=1).errors


def test_the_example_and_its_unit_are_sound(tmp_path):
    configuration = load_cycle(str(ROOT / "configs/orbit-cycle.toml"), {})
    assert (configuration.once, configuration.enough_stations()) == (False, 40)
    text = (ROOT / "configs/rtproc-cycle.service").read_text()
    (unit := tmp_path / "cycle.service").write_text(
        text.replace("/opt/rtproc/bin/rtproc", "/bin/true")
    )
    for arguments in (["verify"], ["security", "--offline=true", "--threshold=25"]):
        command = [program("systemd-analyze"), *arguments, unit]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (done.returncode, "cycle.service:" in done.stderr) == (0, False), done.stderr
