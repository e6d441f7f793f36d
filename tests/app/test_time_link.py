"""`rtproc time link` as it is typed: on real receivers, and on the simulated laboratories."""

import numpy as np
import pytest

from tests.support.data import real
from tests.support.links import (
    cggtts_text,
    laboratories_by,
    link_command,
    linked,
    simulated_laboratories,
    track_lines,
    true_ns,
    wettzell_by,
)
from tests.support.running import rtproc


def test_two_real_receivers_on_one_clock_differ_by_their_known_delay(tmp_path):
    folder = real("cggtts/GZTF0160.302*").parent
    rows, summary = link_command(folder / "*TF01*", folder / "*TF02*", tmp_path)
    differences_ns = np.array([float(row["difference_ns"]) for row in rows])
    assert list(rows[0])[:3] == ["mjd", "difference_ns", "satellites"]
    assert float(rows[0]["mjd"]) == pytest.approx(60302 + 16.5 / 1440, abs=1e-7)
    assert (len(rows), rows[0]["satellites"], summary["signal"]) == (177, "8", "G L3P")
    assert differences_ns.mean() == pytest.approx(-7.47, abs=0.01)
    assert differences_ns.std() == pytest.approx(0.09, abs=0.01)
    assert abs(summary["frequency_difference"]) < summary["frequency_sigma"] < 5e-15
    assert summary["stability"][0]["limited_by"] == "link"
    assert (summary["format_version"], summary["calibrated"]) == (1, False)
    assert (tmp_path / "link.png").read_bytes().startswith(b"\x89PNG")


def test_a_single_track_under_an_odd_name_is_drawn_and_spares_a_runs_summary(tmp_path):
    for name, value_ns in (("a", 4.0), ("b", 1.5)):
        (tmp_path / name).write_text(cggtts_text(track_lines([value_ns]), lab="$\\x{$ \x1b[2J"))
    (tmp_path / "summary.json").write_text("{}")
    done = rtproc("time", "link", tmp_path / "a", tmp_path / "b", "--out", tmp_path)
    assert b"2.500 ns" in done.stdout
    assert b"\x1b" not in done.stdout
    assert b"A (a) less B (b)" in done.stdout  # One laboratory's name would not tell them apart.
    assert (tmp_path / "summary.json").read_text() == "{}"
    assert (tmp_path / "link-summary.json").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [("a b c", "put a pattern in quotes"), ("a b --method best", "common-view, all-in-view")],
)
def test_a_wrong_command_says_what_to_type(arguments, words):
    assert words in rtproc("time", "link", *arguments.split(), status=2).errors


def test_cggtts_and_ppp_agree_on_two_real_receivers(tmp_path):
    tracks, clocks = (
        linked(*wettzell_by(f"time {command}", tmp_path / command))[0].links[0]
        for command in ("cggtts", "clock")
    )
    assert (tracks.difference.method, clocks.difference.method) == ("common-view", "ppp")
    assert tracks.mean_ns == pytest.approx(clocks.mean_ns, abs=1.0)


@pytest.mark.parametrize(
    ("command", "method", "limit_ns"),
    [("time cggtts", "common-view", 0.5), ("time clock", "ppp", 0.1)],
)
def test_the_simulated_laboratories_give_their_true_difference(tmp_path, command, method, limit_ns):
    truth = simulated_laboratories(duration_s=36 * 3600.0, scale_step_ns=3.0)
    result, warnings = linked(*laboratories_by(command, truth, tmp_path))
    main = result.links[0]
    expected_ns = true_ns(truth, main.series.times_ns)
    assert (main.difference.method, main.steps, warnings) == (method, [], "")
    assert abs(expected_ns.mean()) > 100.0
    assert np.median(main.series.satellites) > 6
    assert main.mean_ns == pytest.approx(expected_ns.mean(), abs=limit_ns)
    frequency = np.polyfit(main.series.times_ns - main.series.times_ns[0], expected_ns, 1)[0]
    assert abs(main.line.frequency - frequency) < 2.0 * main.line.sigma < 0.3 * frequency
