import gzip
import json
import re
import shutil

import numpy as np
import pytest

from rtproc import RtprocError
from rtproc.monitor.report.page import write_report
from tests.support.calibrating import DAYS
from tests.support.running import local_errors_m, read_positions, rtproc, simulated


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
    assert (text.count("<svg"), "Stanford" in text, "Settings used" in text) == (10, True, True)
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
    assert "Data is missing for 28%" in text
    assert "summary.json is missing" in text
    assert text.count("<svg") == 6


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
