import gzip
import json
import re
import shutil
from collections import Counter

import numpy as np
import pytest

from rtproc import RtprocError
from rtproc.monitor.report import plots, signal_plots
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.folder import read_run
from rtproc.monitor.report.page import write_report
from tests.support.calibrating import DAYS
from tests.support.data import MSAS, SBF_ALL_SIGNALS, STR24, real
from tests.support.running import local_errors_m, read_events, read_positions, rtproc, simulated
from tests.support.servers import program


def stream():
    return simulated(duration_s=3600, interval_s=5)


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    folder, position = tmp_path_factory.mktemp("run"), ",".join(map(str, stream().positions_m[0]))
    rtproc("run", "-", f"--out={folder}", f"--position={position}", input=stream().data)
    return folder


def test_a_report_opens_with_a_verdict_and_has_the_right_figures(corrected):
    rtproc("report", corrected)
    text = (corrected / "report.html").read_text()
    assert text.index("Verdict: all is well") < text.index("<table")
    assert (text.count("<svg"), "Stanford" in text, "Settings used" in text) == (19, True, True)
    assert not re.search(r'(src|href)="(?!#|data:)', text)
    positions_m = [
        [float(row[name]) for name in ("x_m", "y_m", "z_m")] for row in read_positions(corrected)
    ]
    errors_m = local_errors_m(positions_m, stream().positions_m[0])
    assert f"{np.percentile(np.hypot(*errors_m[:, :2].T), 95):.2f} m horizontal" in text


def test_a_killed_run_with_a_gap_and_packed_files(corrected, tmp_path):
    for path in corrected.glob("*.csv"):
        lines = path.read_bytes().splitlines(keepends=True)
        data = b"".join(lines[:100] + lines[300:])[:-20]
        (tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(data))
    text = write_report(tmp_path).read_text()
    assert "needs a look" in text
    assert "Data is missing for 27.7% of the epochs" in text
    assert "summary.json is missing" in text
    assert text.count("<svg") == 10


def test_names_stay_text(corrected, tmp_path):
    shutil.copytree(corrected, tmp_path, dirs_exist_ok=True)
    summary, name = json.loads((tmp_path / "summary.json").read_text()), '="<script>a()</script>'
    summary["station"] |= {"marker": name, "receiver": name}
    summary["sources"][0]["name"] = summary["settings"]["antenna"] = name
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    text = write_report(tmp_path).read_text()
    assert ("<script" in text, text.count("&lt;script&gt;")) == (False, 6)


def test_an_empty_folder_says_what_is_missing(tmp_path):
    with pytest.raises(RtprocError, match="no positions_"):
        write_report(tmp_path)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("run", "mean position"),
        ("survey", "Surveyed marker"),
        ("repair", "slips repaired"),
        ("calibrate", "The calibration"),
    ],
)
def test_each_kind_of_folder_on_a_real_day(command, words, tmp_path):
    paths = DAYS["BRUX"].paths[: 2 if command == "run" else None]
    more = [f"--output={tmp_path}/cal.json"] * (command == "calibrate")
    rtproc(command, *paths, f"--out={tmp_path}", "--end=2016-01-05T03:00:00", *more)
    text = write_report(tmp_path).read_text()
    assert words in text
    assert text.count("<svg") >= 5


def capture(name, folder):
    rtproc("run", real(name), f"--out={folder}")
    return folder


def drawn_values(axes):
    """What a reader can see of the data: points and bars, less the lines that mark zero."""
    lines = [line.get_ydata() for line in axes.lines if line.get_zorder() > 1]
    bars = [bar.get_height() for bars in axes.containers for bar in getattr(bars, "patches", ())]
    colours = [each.get_array() for each in axes.collections if each.get_array() is not None]
    strokes = [each.get_segments() for each in axes.collections if hasattr(each, "get_segments")]
    stairs = [each.get_data().values for each in axes.patches if hasattr(each, "get_data")]
    parts = [np.ma.filled(each, 0.0) for each in (*lines, bars, *colours, *strokes, *stairs)]
    return np.count_nonzero(np.nan_to_num(np.concatenate([np.ravel(each) for each in parts])))


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("*/week-rollover-STR17.rtcm3", {"Vertical TEC", "Slips by direction"}),
        (STR24, {"Vertical TEC"}),
        (MSAS, {"Multipath by satellite", "Multipath by direction", "Slips by direction"}),
        ("*/leica.rtcm", {"Satellites and PDOP", "Receiver clock", "Slips by satellite"}),
        (SBF_ALL_SIGNALS, {"Horizontal scatter", "Clock stability"}),
    ],
)
def test_a_plot_has_data_or_a_reason(name, left_out, tmp_path):
    run = read_run(capture(name, tmp_path))
    outcomes = plots.draw_figures(run, Coverage(run))
    assert left_out <= {title for title, each in outcomes.items() if isinstance(each, str)}
    for title, figure in outcomes.items():
        for axes in getattr(figure, "axes", ()):
            assert drawn_values(axes), title


def test_the_slip_chart_has_every_slip(tmp_path):
    """This capture has slips on SBAS satellites, and on some that stay below the mask."""
    run = read_run(capture("*/gnss_1730.ubx", tmp_path))
    charted = Counter()
    for axes in signal_plots.slips_by_satellite(run).axes:
        for label, bar in zip(axes.get_xticklabels(), axes.containers[0], strict=True):
            charted[label.get_text()] = bar.get_height()
    slips = Counter(each["satellite"] for each in read_events(tmp_path) if each["kind"] == "slip")
    assert "S31" in slips
    assert +charted == slips


def test_a_phone_can_read_the_page_and_its_plots(corrected):
    sync_api = pytest.importorskip("playwright.sync_api")
    with sync_api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(viewport={"width": 375, "height": 800})
        page.goto(write_report(corrected).as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        labels = page.locator("svg text", has_text="GPS time").all()
        assert min(label.bounding_box()["height"] for label in labels) >= 10
