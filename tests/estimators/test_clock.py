import allantools
import numpy as np
import pytest

from rtproc.gnss.records import Observations
from tests.support.data import real_files
from tests.support.running import decode, local_errors_m, process, replay, simulated
from tests.support.stations import SU52, sources_and_marker

LIGHT_M_S = 299_792_458.0
QUIET = {"sbas": False, "slips_per_hour": 0.0, "gaps_per_hour": 0.0}


@pytest.mark.parametrize(
    ("name", "state"), [("BRUX", "atomic"), ("SU52", "atomic"), ("ESBC", "free"), ("ZIMJ", "free")]
)
def test_real_clocks_are_judged_and_no_fault_is_made_up(name, state):
    results = process(*sources_and_marker(name)[0])
    assert {epoch.clock.state for epoch in results.epochs[20:]} == {state}
    assert not [event for event in results.events if event.kind.startswith("clock_s")]


def test_allan_and_time_deviation_equal_allantools():
    results = process(*real_files(*SU52))
    series_s = np.array([epoch.clock.phase_s for epoch in results.epochs[1:]])
    ours = results.engine.status.clock()["stability"][:10]
    taus_s = [row["tau_s"] for row in ours]
    for name, method in (
        ("allan_deviation", allantools.oadev),
        ("time_deviation_s", allantools.tdev),
    ):
        theirs = method(series_s, rate=1.0, taus=taus_s)[1]
        assert [row[name] for row in ours] == pytest.approx(theirs, rel=1e-6, abs=0)


def test_offset_frequency_and_stability_are_those_of_the_simulated_clock():
    stream = simulated(**QUIET, duration_s=7200, interval_s=10)
    position, delays = tuple(stream.positions_m[0]), {"cable_delay": 120.0, "antenna_delay": 30.0}
    results = process(stream.data, position=position, frequencies="single", **delays)
    offsets_s = np.array([epoch.clock.offset_s for epoch in results.epochs[1:]])
    truth_s = np.array([line["clock_m"] for line in stream.truth[1:]]) / LIGHT_M_S
    assert np.mean(offsets_s - truth_s) == pytest.approx(-150e-9, abs=10e-9)
    found = results.engine.status.clock()
    assert found["frequency_offset"] == pytest.approx(5e-11, abs=3e-12)
    assert found["stability"][0]["allan_deviation"] == pytest.approx(
        2e-11 / 10**0.5, rel=0.15, abs=0
    )


@pytest.mark.parametrize("precise", [False, True])
def test_an_atomic_clock_steadies_the_height(precise):
    paths, marker_m = sources_and_marker("BRUX", precise)
    aided, free = (
        np.sqrt(
            np.mean(local_errors_m(process(*paths, clock=clock).positions_m, marker_m)[:, 2] ** 2)
        )
        for clock in ("auto", "free")
    )
    assert aided < free


def test_a_stated_position_does_not_reach_the_fix_through_the_clock():
    stream = simulated(**QUIET, clock="maser", duration_s=7200, interval_s=10)
    true, off = (
        process(stream.data, position=tuple(stream.positions_m[0] + offset_m), bias_filter=False)
        for offset_m in (0.0, 3.0)
    )
    assert true.fixes[-1].clock_aided
    assert np.linalg.norm((true.positions_m - off.positions_m).mean(0)) < 0.05


@pytest.mark.parametrize(("clock", "has_fixes"), [("maser", True), ("quartz", False)])
def test_three_satellites_give_a_fix_only_with_an_atomic_clock(clock, has_fixes):
    stream = simulated(**QUIET, clock=clock, duration_s=7200, interval_s=10)
    records = decode(stream.data)
    sky = replay(decode(stream.data)).epochs[-1].satellites
    sky = sky[(sky["satellite"] < 64) & (sky["elevation_rad"] > 0.4)]
    chosen = np.sort(sky, order="azimuth_rad")["satellite"][[0, len(sky) // 3, 2 * len(sky) // 3]]
    for epoch in [each for each in records if isinstance(each, Observations)][-30:]:
        epoch.rows = epoch.rows[np.isin(epoch.rows["satellite"], chosen)]
    fixes = [epoch.fix for epoch in replay(records).epochs[-30:] if epoch.fix]
    assert len(fixes) == 30 * has_fixes
    for fix in fixes:
        assert (fix.satellites, fix.clock_aided) == (3, True)
        assert np.linalg.norm(fix[:3] - stream.positions_m[0]) < 8.0


@pytest.mark.parametrize("interval_s", [2, 30])
@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("step", "clock_step"),
        ("frequency", "clock_frequency_jump"),
        ("reference", "clock_reference_lost"),
    ],
)
def test_a_fault_is_named_and_reaches_no_fix(fault, kind, interval_s):
    choices = {"duration_s": 400 * interval_s, "interval_s": interval_s, "clock": "caesium"}
    stream = simulated(**QUIET, clock_fault=fault, **choices)
    results, free = process(stream.data), process(stream.data, clock="free")
    (event,) = (each for each in results.events if each.kind.startswith("clock_"))
    onset = min(200, 3600 // interval_s)
    assert event.kind == kind
    assert 0 <= event.time_ns - results.epochs[onset].time_ns <= 2 * interval_s * 10**9
    assert results.fixes[onset - 2].clock_aided or interval_s < 30
    after = slice(onset + 2, onset + 55)
    assert np.array_equal(results.positions_m[after], free.positions_m[after])
    assert not results.of_kind("slip")
    if fault == "step":
        assert event.details["step_ns"] == pytest.approx(10.0, abs=0.2)
