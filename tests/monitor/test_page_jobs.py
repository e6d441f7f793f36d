"""A calibration and a survey can be watched."""

import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.dashboard import fact, numbers, stated, status_after
from tests.support.running import RTPROC, rtproc, simulated
from tests.support.servers import Receiver, child, free_port


def test_a_calibration_from_a_configuration_file(page, tmp_path):
    stream, port = simulated(sbas=False, duration_s=4000, interval_s=30), free_port()
    (tmp_path / "station.toml").write_text(f"monitor = {port}")
    options = "--config=station.toml", "--hours=1", "--output=cal.json", "--timeout=900"
    with (
        Receiver() as receiver,
        child(
            *(*RTPROC, "calibrate", receiver.address, f"--position={stated(stream)}", *options),
            cwd=tmp_path,
        ) as run,
    ):
        receiver.accept().send(stream.bursts[:10])
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#progress h2")).to_have_text(
            re.compile("Calibration [45] min of 60 min; 5[56] min to go")
        )
        expect(page.locator("#job-needs")).to_contain_text(re.compile("2[56] min more.*a file"))
        expect(page.locator("#job-needs")).to_contain_text("for a first estimate")
        expect(page.locator("#satellites")).to_contain_text("To be calibrated against GPS")

        receiver.send(stream.bursts[10:])
        expect(page.locator("#reason")).to_contain_text("The calibration has ended")
        assert run.wait(30) == 0
    stored = json.loads((tmp_path / "cal.json").read_text())["biases"]
    stored_m = {each["satellite"]: each["bias_m"] for each in stored if "+" in each["signal"]}
    expect(fact(page, "Satellites covered")).to_have_text(str(len(stored_m)))
    shown = page.locator("#bias-history-values span").all_text_contents()
    shown_m = {text[:3]: numbers(text)[0] for text in shown if text.startswith("R")}
    assert shown_m == pytest.approx(stored_m, abs=0.02)
    assert not [name for name in stored_m if name in page.locator("#job-needs").inner_text()]


@pytest.mark.parametrize("has_corrections", [True, False])
def test_a_survey(page, has_corrections):
    stream = simulated("rtcm", False, ssr=has_corrections, duration_s=1800, interval_s=30)
    port = free_port()
    options = f"--monitor={port}", "--date=2025-06-11", "--timeout=900"
    with (
        Receiver() as receiver,
        child(*RTPROC, "survey", receiver.address, *options, stdout=subprocess.PIPE) as run,
    ):
        receiver.accept().send(stream.bursts)
        status_after(port, len(stream.bursts))
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#job")).to_have_text("Survey")
        if not has_corrections:
            expect(page.locator("#reason")).to_contain_text("needs precise orbits and clocks")
            expect(page.locator("#state")).to_contain_text("Waiting")
            return
        expect(page.locator("#job-needs")).to_have_text(re.compile(r"^9\d min more of data"))
        marker = fact(page, "Marker").inner_text()
        assert numbers(marker) == pytest.approx(stream.positions_m[0], abs=0.5)
        run.terminate()
        assert marker in run.stdout.read().decode()


def test_an_unguarded_address_is_an_error():
    done = rtproc("calibrate", "COM1", "--output=c.json", "--monitor=0.0.0.0:8080", status=2)
    assert "--monitor-token" in done.errors
