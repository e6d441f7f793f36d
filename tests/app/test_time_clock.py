"""`rtproc time clock`."""

import csv
import json
import re
from datetime import date

import allantools
import numpy as np
import pytest

from rtproc.gnss.time import DAY_NS
from tests.support import clocks
from tests.support.clocks import BRUS_M, less_igs_ns, row_at, time_clock
from tests.support.data import real, real_files, unpacked
from tests.support.links import simulated_laboratories, true_ns
from tests.support.running import rtproc, simulated

LIGHT_M_S = 299_792_458.0
MASER = {"protocol": "rtcm", "sbas": False, "ssr": True, "clock": "maser", "gaps_per_hour": 0.0}
DATE = ("--date", date(2025, 6, 11))


def as_arrays(clocks_s):
    return np.array(list(clocks_s)), np.array(list(clocks_s.values()))


def clock_rows(out):
    texts = (path.read_text().splitlines() for path in sorted(out.glob("clock_*.csv")))
    return [row for lines in texts for row in csv.DictReader(lines)]


def test_the_clock_is_the_igs_s_and_says_that_it_is_uncalibrated(tmp_path):
    clocks_s, clock, printed = time_clock(tmp_path, *clocks.sources("BRUS"))
    errors_ns = less_igs_ns(clocks_s)
    assert len(errors_ns) == 288
    assert errors_ns.std() < 0.1
    assert abs(errors_ns.mean()) < 0.3
    header = next(tmp_path.glob("BRUS*.clk")).read_text().partition("END OF HEADER")[0]
    assert "Time scale: IGS" in header
    assert "Uncalibrated" in header
    assert "uncalibrated" in printed
    (line,) = (line for line in header.splitlines() if line[60:].startswith("SOLN STA NAME"))
    assert line.startswith("BRUS 13101M004")
    assert np.array(line[25:60].split(), float) / 1e3 == pytest.approx(BRUS_M, abs=0.03)
    assert not any("quartz" in text for text in clock["caveats"])
    rtproc("report", tmp_path)


def test_the_stability_of_a_maser_equals_allantools_on_the_written_clock(tmp_path):
    clocks_s, clock, printed = time_clock(tmp_path, *clocks.sources("BRUX"))
    assert row_at(clock, 15_360)["allan_deviation"] < 2e-14
    rows = clock["stability"][:9]
    for name, method in (
        ("allan_deviation", allantools.oadev),
        ("modified_allan_deviation", allantools.mdev),
        ("hadamard_deviation", allantools.ohdev),
        ("time_deviation_s", allantools.tdev),
        ("mtie_s", allantools.mtie),
    ):
        taus_s = [row["tau_s"] for row in rows]
        theirs = method(as_arrays(clocks_s)[1], rate=1 / 30, taus=taus_s)[1]
        assert [row[name] for row in rows] == pytest.approx(theirs, rel=1e-6, abs=0), name
    assert re.search(r"(?m)^ *1920 .* measurement$", printed)


def test_two_real_days_run_on_across_midnight(tmp_path):
    clocks_s, clock, _ = time_clock(tmp_path, *clocks.sources("BRUS, two days"))
    assert (clock["breaks_gps"], clock["time_scale_steps"]) == ([], [])
    assert less_igs_ns(clocks_s).std() < 0.1
    times_ns, values_s = as_arrays(clocks_s)
    (midnight,) = np.flatnonzero(np.diff(times_ns // DAY_NS))
    steps_s = np.diff(values_s)
    assert abs(steps_s[midnight]) < 3 * steps_s.std()
    assert len(list(tmp_path.glob("clock_*.csv"))) == 2
    assert len(clock_rows(tmp_path)) == 5760


def test_a_simulated_laboratory_with_its_delays_and_a_step_of_the_time_scale(tmp_path):
    folder = simulated_laboratories(duration_s=30 * 3600, systems="GREC", scale_step_ns=3.0)
    clocks_s, clock, printed = time_clock(tmp_path, "--config", folder / "LABB.toml")
    times_ns, values_s = as_arrays(clocks_s)
    truth_ns = true_ns(folder, times_ns, "labb_ns") - true_ns(folder, times_ns, "product_scale_ns")
    assert np.abs(1e9 * values_s - truth_ns).max() < 0.2
    (step,) = clock["time_scale_steps"]
    assert (step["time_gps"][:19], clock["breaks_gps"]) == ("2025-06-12T00:00:00", [])
    assert step["step_s"] == pytest.approx(3e-9, abs=1e-10)
    assert row_at(clock, 30)["mtie_s"] < 0.2e-9
    assert "stepped by +" in printed
    assert "Delays applied" in next(tmp_path.glob("*.clk")).read_text()


def test_a_quartz_that_jumps_and_loses_lock_every_hour_is_followed_and_named(tmp_path):
    clocks_s, clock, printed = time_clock(tmp_path, *clocks.sources("CAGZ"))
    assert np.abs(less_igs_ns(clocks_s, "CAGZ")).max() < 1.0
    assert len({each[:13] for each in clock["breaks_gps"]}) == 23
    assert "quartz" in printed
    assert "broke off at 2011-10-10T01:00:00" in printed


def test_every_epoch_of_a_stream_at_1_hz_has_a_clock_and_an_outage_is_a_break(tmp_path):
    stream = simulated(**MASER, duration_s=5400)
    kept = [*range(2400), *range(3300, 5400)]
    (path := tmp_path / "maser.rtcm").write_bytes(b"".join(stream.bursts[at].data for at in kept))
    clocks_s, clock, _ = time_clock(tmp_path / "out", path, *DATE, "--marker", "my lab")
    assert len(clocks_s) > 0.95 * len(kept)
    assert len(clock["breaks_gps"]) == 1
    assert [path.name[:5] for path in (tmp_path / "out").glob("*.clk")] == ["MYLA_"]
    times_ns, values_s = as_arrays(clocks_s)
    seconds = (times_ns - times_ns[-1]) // 10**9 + 5399
    errors_ns = 1e9 * (values_s - [stream.truth[at]["clock_m"] / LIGHT_M_S for at in seconds])
    assert errors_ns[seconds < 2400].std() < 0.1
    assert errors_ns[seconds >= 3300].std() < 0.1


@pytest.mark.parametrize(
    ("patterns", "options", "words"),
    [
        (["*/nhm.ubx"], [], "needs precise orbits and clocks"),
        (clocks.SETS["BRUS"], ["--frequencies=single", "--end=2011-10-10T01"], "two frequencies"),
        (clocks.SETS["BRUS"], ["--mask=80", "--end=2011-10-10T01"], "no position"),
        (clocks.SETS["BRUS"], ["--end=2011-10-10T00:00:30"], "a few minutes"),
        (["week*/brus283*", "net9*/gbm18782.sp3.gz"], ["--end=2011-10-10T01"], "gbm18782"),
    ],
)
def test_input_that_gives_no_clock_is_explained(tmp_path, patterns, options, words):
    done = rtproc("time", "clock", *real_files(*patterns), *options, "--out", tmp_path, status=1)
    assert words in done.errors
    assert not list(tmp_path.glob("*.clk"))


def test_a_signal_without_a_delay_leaves_the_clock_uncalibrated(tmp_path):
    options = ("--end=2011-10-10T01", "--signal-delays=G1W=30,G5Q=20")
    _, clock, printed = time_clock(tmp_path, *clocks.sources("BRUS"), *options)
    assert "G2W" in clock["delays"]["missing"]
    assert "G2W had no stated delay" in printed
    assert "Uncalibrated" in next(tmp_path.glob("*.clk")).read_text()
    assert json.loads((tmp_path / "summary.json").read_text())["settings"]["signal_delays"]


def test_it_needs_a_folder():
    assert "--out" in rtproc("time", "clock", real("*/nhm.ubx"), status=2).errors


def test_a_service_that_soon_loses_gps_gives_galileo_s_clock_and_says_so(tmp_path):
    paths = real_files("rtcm-sc134/ROVR*", "rtcm-sc134/SSR*")
    clocks_s, clock, printed = time_clock(tmp_path, *paths)
    assert (clock["system"], clock["time_scale"]) == ("Galileo", "ssr")
    assert len(clocks_s) > 2400
    assert "rests on Galileo's codes" in printed


def without_epochs(path, dropped):
    """A simulated RINEX file, less the epochs whose hour and minute `dropped` accepts."""
    header, *epochs = unpacked(path).decode().split("\n> ")
    kept = [each for each in epochs if not dropped(int(each[11:13]), int(each[14:16]))]
    return "\n> ".join([header, *kept]).rstrip("\n") + "\n"


def test_a_maser_keeps_its_level_across_an_outage(tmp_path):
    folder = simulated_laboratories(duration_s=6 * 3600)
    (path,) = (folder / "LABA").iterdir()
    cut = tmp_path / "cut.rnx"
    cut.write_text(without_epochs(path, lambda hour, minute: hour == 5 and minute < 15))
    clocks_s, clock, _ = time_clock(tmp_path / "out", cut, folder / "products")
    times_ns, values_s = as_arrays(clocks_s)
    truth_ns = true_ns(folder, times_ns, "laba_ns") - true_ns(folder, times_ns, "product_scale_ns")
    errors_ns, after = 1e9 * values_s - truth_ns, int(np.argmax(np.diff(times_ns))) + 1
    assert [each[11:16] for each in clock["breaks_gps"]] == ["05:15"]
    assert abs(errors_ns[after:].mean() - errors_ns[:after].mean()) < 0.1
