"""The clock on the page, in the metrics, in the report and in the terminal."""

import csv
import functools
import json
import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from rtproc.gnss.records import TimePulse
from rtproc.gnss.results import Clock
from rtproc.monitor import clock_wording
from rtproc.monitor.report.clock import phase_less_line
from rtproc.monitor.report.folder import read_run
from rtproc.monitor.report.page import write_report
from tests.released.replays import FIXTURES
from tests.support.dashboard import fact, get, numbers, stated, status_after
from tests.support.running import rtproc, simulated
from tests.support.servers import Receiver, free_port, program, running, wait_for
from tests.support.stations import sources_and_marker

SIMULATED_FREQUENCY = 5e-11


@functools.cache
def stream(clock):
    return simulated(duration_s=2400, interval_s=5, clock=clock, time_pulse=clock != "quartz")


@pytest.fixture(scope="module")
def laboratory(tmp_path_factory):
    """A rubidium with all that a laboratory switches on, and no chronyd. Yields the port."""
    port, folder, data = free_port(), tmp_path_factory.mktemp("lab"), stream("rubidium")
    options = [f"--monitor={port}", f"--position={stated(data)}", f"--out={folder}", "--cggtts"]
    options += ["--receiver-delay=20", f"--publish=chrony={folder}/<b>.sock", "--timeout=900"]
    with Receiver() as receiver, running(receiver.address, *options):
        receiver.accept().send(data.bursts)
        wait_for(lambda: status_after(port, len(data.bursts))["timing"]["tracks"])
        yield port


def samples(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return {
        (
            each.name.removeprefix("rtproc_"),
            *(v for k, v in sorted(each.labels.items()) if k != "station"),
        ): each.value
        for family in families
        for each in family.samples
    }


def traces(page, plot):
    expect(page.locator(f"#{plot} .js-plotly-plot")).to_be_attached()
    return page.evaluate(f"document.querySelector('#{plot} .canvas').data")


def test_the_page_gives_a_laboratorys_readings_even_on_a_phone(new_context, laboratory):
    status = status_after(laboratory, 0)
    clock, (track, *_) = status["clock"], status["timing"]["tracks"]
    page = new_context(plots=True, viewport={"width": 375, "height": 700}).new_page()
    page.goto(f"http://127.0.0.1:{laboratory}/")
    gps, glonass = clock["systems"][:2]
    for name, value_s in {
        "Clock less SBAS network time": clock["offset_s"],
        "Clock less GPS time": gps["offset_s"],
        "GLONASS time less GPS time": glonass["less_gps_s"],
        "Pulse correction": status["timing"]["pulse_correction_s"],
        "Latest track, {system} {code}".format(**track): track["refsys_ns"] * 1e-9,
    }.items():
        assert numbers(fact(page, name).inner_text())[0] == pytest.approx(value_s * 1e9, abs=0.06)
    expect(fact(page, "Delays")).to_have_text("Stated, and taken off")
    expect(fact(page, "Feed for chrony")).to_contain_text("Stopped.")
    expect(page.locator("#links")).to_contain_text("<b>.sock")

    rows = clock["stability"]
    cells = page.locator("#stability tbody tr").nth(3).locator("td").all_inner_texts()
    assert cells[:2] == ["40", rows[3]["limited_by"]]
    keys = (
        "allan_deviation",
        "modified_allan_deviation",
        "hadamard_deviation",
        "time_deviation_s",
        "mtie_s",
    )
    shown = [float(text.split()[0]) for text in cells[2:7]]
    assert shown == pytest.approx([rows[3][key] for key in keys], rel=0.006, abs=0)
    expect(page.locator("#limits")).to_contain_text(clock["limit"])

    allan, modified, _, floor = traces(page, "allan")
    assert (allan["y"][3], floor["y"][3]) == (rows[3]["allan_deviation"], rows[3]["floor"])
    top = modified["y"][3] + modified["error_y"]["array"][3]
    assert top == pytest.approx(rows[3]["modified_allan_deviation_high"], rel=1e-9, abs=0)
    assert traces(page, "time-error")[1]["y"] == [row["mtie_s"] for row in rows]
    # The phase runs through 120 ns, and what is left of it is the rubidium's noise.
    assert 0.01 < np.nanstd(np.array(traces(page, "phase")[0]["y"], float)) < 2
    slope = re.search(r"frequency offset of (\S+)", page.locator("#phase-values").inner_text())[1]
    assert float(slope) == pytest.approx(SIMULATED_FREQUENCY, rel=0.05, abs=0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_pages_line_is_not_fitted_across_a_break(page, laboratory):
    page.goto(f"http://127.0.0.1:{laboratory}/")
    rows = [
        {
            "time_s": time_s,
            "phase_ns": 2.0 * time_s - 500 * (time_s > 4),
            "phase_breaks": int(time_s > 4),
        }
        for time_s in range(10)
    ]
    found = page.evaluate("async rows => (await import('./series.js')).phaseLessLine(rows)", rows)
    assert found == {"frequency": 2e-9, "rests_ns": [0] * 5 + [None] + [0] * 4}


def test_the_metrics_have_the_same_readings(laboratory):
    status, found = status_after(laboratory, 0), samples(laboratory)
    clock, (track, *_) = status["clock"], status["timing"]["tracks"]
    row, glonass = clock["stability"][2], clock["systems"][1]
    (feed,) = (each for each in status["consumers"] if each["format"] == "chrony")
    expected = {
        ("clock_info", clock["estimator"], "sbas"): 1,
        ("clock_delays_stated",): 1,
        ("clock_system_offset_seconds", "GLONASS"): glonass["offset_s"],
        ("system_time_offset_seconds", "measured", "GLONASS"): glonass["less_gps_s"],
        ("clock_hadamard_deviation_ratio", "low", "20"): row["hadamard_deviation_low"],
        ("clock_time_deviation_seconds", "high", "20"): row["time_deviation_high_s"],
        ("clock_mtie_seconds", "20"): row["mtie_s"],
        ("clock_limited_by_measurement", "20"): row["limited_by"] == "measurement",
        ("pulse_correction_seconds",): status["timing"]["pulse_correction_s"],
        ("chrony_sending", feed["name"]): 0,
        ("chrony_withheld_total", feed["name"]): status["epochs"],
        ("cggtts_refsys_seconds", track["code"], track["system"]): track["refsys_ns"] * 1e-9,
    }
    assert {key: found.get(key) for key in expected} == expected
    text = get(laboratory, "/metrics")[1]
    subprocess.run([program("promtool"), "check", "metrics"], input=text, text=True, check=True)


def test_a_quartz_gets_none_of_it(page, tmp_path):
    port, data = free_port(), stream("quartz")
    with (
        Receiver() as receiver,
        running(receiver.address, f"--monitor={port}", f"--out={tmp_path}"),
    ):
        receiver.accept().send(data.bursts)
        status_after(port, len(data.bursts))
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.get_by_role("heading", name="Allan deviation")).to_be_visible()
        expect(page.locator(".laboratory:visible, #timing:visible")).to_have_count(0)
        found = samples(port)
    assert found["clock_limited_by_measurement", "320"] == 0
    assert not [key for key in found if "hadamard" in key[0] or "low" in key]
    text = write_report(tmp_path).read_text()
    assert ("Clock stability" in text, "MTIE" in text, "Clock phase" in text) == (
        True,
        False,
        False,
    )


@pytest.fixture(scope="module")
def maser(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maser")
    paths, _ = sources_and_marker("BRUX", True)
    rtproc("time", "clock", *paths, f"--out={folder}", "--end=2016-01-05T03:00:00")
    return folder


def test_the_report_of_time_clock_begins_with_the_clock(maser, page):
    clock = json.loads((maser / "summary.json").read_text())["clock"]
    text = write_report(maser).read_text()
    assert text.index("The clock") < text.index("Clock phase") < text.index("In figures")
    assert ("all is well" in text, "Stanford" in text) == (True, False)
    assert clock["caveats"][0] in text
    page.set_viewport_size({"width": 375, "height": 700})
    page.set_content(text)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    shown = dict(
        row.split("\n")[:2] for row in page.locator(".pairs").first.locator("tr").all_inner_texts()
    )
    assert numbers(shown["Clock less GFZ time"])[0] == pytest.approx(
        clock["mean_offset_s"] * 1e9, abs=0.15
    )
    assert float(shown["Frequency offset"]) == pytest.approx(
        clock["frequency_offset"], rel=0.01, abs=0
    )
    columns = read_run(maser).clock
    differences_ns = (columns["offset_gps_s"] - columns["offset_glonass_s"]) * 1e9
    between_ns = numbers(shown["GLONASS time less GPS time"])[0]
    assert between_ns == pytest.approx(np.nanmedian(differences_ns), abs=0.06)
    cells, row = (
        page.locator(".numbers tr").nth(5).locator("td").all_inner_texts(),
        clock["stability"][4],
    )
    below, above = (
        round(100 * row[f"allan_deviation_{end}"] / row["allan_deviation"] - 100)
        for end in ("low", "high")
    )
    assert cells[:3] == ["480", "measurement", f"{row['allan_deviation']:.2e} {below}/+{above}%"]


def test_the_reports_frequency_leaves_out_breaks_and_faults_and_its_phase_shows_a_fault(
    maser, tmp_path
):
    shutil.copytree(maser, tmp_path, dirs_exist_ok=True)
    (path,) = tmp_path.glob("clock_*.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for number, row in enumerate(rows):
        phase_s = 3e-12 * 30 * number + 1e-6 * (number > 100) + 5e-9 * (number >= 200)
        row["phase_s"] = "" if number == 100 else f"{phase_s:.15f}"
        row["state"] = "distrusted" if 200 <= number < 260 else "atomic"
    path.write_text("".join(",".join(each) + "\n" for each in [rows[0], *map(dict.values, rows)]))
    phase = phase_less_line(read_run(tmp_path))
    assert (phase.frequency, phase.arcs) == (pytest.approx(3e-12, rel=1e-6, abs=0), 2)
    assert phase.rests_s[200] - phase.rests_s[199] == pytest.approx(5e-9, rel=1e-5)


def test_the_report_of_an_older_folder_shows_what_that_has(tmp_path):
    shutil.copytree(FIXTURES / "run", tmp_path, dirs_exist_ok=True)
    text = write_report(tmp_path).read_text()
    assert (
        "<th>τ (s)</th><th>ADEV</th><th>TDEV (s)</th></tr><tr><td>30</td><td>7.75e-13</td>" in text
    )
    assert ("68%" in text, "Delays" in text, "Clock less GPS time" in text) == (False, False, True)


def test_the_words_for_delays_pulses_limits_and_the_terminal():
    def delays(**said):
        return clock_wording.clock_facts({"delays": said})["Delays"]

    assert "uncalibrated" in delays(stated=False, missing=[])
    assert delays(stated=True, missing=["G2L"]).startswith("No internal delay is stated for G2L")
    assert "not locked" in clock_wording.pulse_text(TimePulse(0, 0, "GPS", 1e-9, False))
    assert "invalid" in clock_wording.pulse_text(TimePulse(0, 0, "GPS", math.nan, True))
    limits = zip((1.0, 2.0, 4.0), ("measurement", "measurement", "clock"), strict=True)
    rows = [{"tau_s": tau_s, "limited_by": by} for tau_s, by in limits]
    assert clock_wording.limits_sentence({"stability": rows, "limit": "PPP"}).startswith(
        "Limited by the measurement from 1 to 2 s, and by the clock at 4 s. The measurement is PPP."
    )
    clock = Clock(offset_s=-7.26e-9, frequency_offset=2e-14, state="atomic", time_scale="IGS")
    line = "Clock atomic, -7.3 ns from IGS time, frequency +2.0e-14"
    assert clock_wording.clock_line(clock) == line
