import allantools
import numpy as np
import pytest

from rtproc.estimators.clock.monitor import STATES, ClockMonitor
from rtproc.gnss.records import Observations
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from tests.support.data import real_files
from tests.support.running import decode, local_errors_m, process, replay, simulated
from tests.support.stations import SU52, sources_and_marker
from tests.support.undisturbed import RECORDINGS

LIGHT_M_S = 299_792_458.0
QUIET = {"sbas": False, "slips_per_hour": 0.0, "gaps_per_hour": 0.0}


@pytest.mark.parametrize(
    ("name", "state"), [("BRUX", "atomic"), ("SU52", "atomic"), ("ESBC", "free"), ("ZIMJ", "free")]
)
def test_real_clocks_are_judged_and_no_fault_is_made_up(name, state):
    results = process(*sources_and_marker(name)[0])
    assert {epoch.clock.state for epoch in results.epochs[40:]} == {state}
    assert not [event for event in results.events if event.kind.startswith("clock_s")]


@pytest.mark.parametrize(
    "name",
    [
        *("gnss_1730.ubx", "072456.ubx", "nhm.ubx", "pygpsdata_testobsnavdata.log", "GREIS"),
        *("BRST", "WSRA", "Its base", "OEMV", "testglo.rtcm3", "week-rollover-STR24.rtcm3"),
    ],
)
def test_no_real_quartz_is_called_atomic_whether_free_or_steered(name):
    results = process(*RECORDINGS[name].paths)
    assert {epoch.clock.state for epoch in results.epochs} <= {"undecided", "free"}
    assert not any(fix.clock_aided for fix in results.fixes)
    assert not [e for e in results.events if e.kind.startswith("clock") and e.kind != "clock_jump"]


@pytest.mark.parametrize(("name", "epochs"), [("WTZR", 30), ("WTZZ", 12), ("KOUG", 12)])
def test_real_atomic_clocks_are_found_also_where_they_keep_gps_time(name, epochs):
    results = process(*RECORDINGS[name].paths)
    assert {epoch.clock.state for epoch in results.epochs[epochs:]} == {"atomic"}


def test_one_glonass_satellite_at_a_known_position_shows_an_atomic_clock():
    (path, *navigation), marker_m = sources_and_marker("BRUX")
    records = [each for source in (path, *navigation) for each in decode(source.read_bytes())]
    epochs = [each for each in records if isinstance(each, Observations)][:60]
    glonass = epochs[0].rows[epochs[0].rows["satellite"] // PER_SYSTEM == GLONASS]
    nearest = glonass["satellite"][np.nanargmin(glonass["code_m"])]
    for epoch in epochs:
        epoch.rows = epoch.rows[epoch.rows["satellite"] == nearest]
    records = sorted(records, key=lambda each: each.time_ns)
    records = [each for each in records if each.time_ns <= epochs[-1].time_ns]
    assert replay(records, position=marker_m).epochs[-1].clock.state == "atomic"


def states_of(seed, white, *, offset=0.0, sigma_m=0.002, is_off_time=True, choice="auto"):
    """Of a clock with white frequency noise, over a quarter of an hour at 1 Hz."""
    monitor, states = ClockMonitor(choice, None), []
    steps_m = LIGHT_M_S * np.random.default_rng(seed).normal(offset, white, 900)
    for second, step_m in enumerate(steps_m.tolist(), 1):
        monitor.update(10**18 + second * 10**9, step_m, sigma_m**2, is_off_time)
        states.append(STATES[monitor.state])
    return states


@pytest.mark.parametrize("seed", range(8))
def test_a_clock_is_atomic_only_on_evidence(seed):
    assert set(states_of(seed, 2e-11, offset=1e-9)[120:]) == {"atomic"}
    assert "atomic" not in states_of(seed, 2e-12)[:30]  # Too soon to tell from a TCXO.
    assert states_of(seed, 2e-12, offset=3e-8)[-1] == "free"  # An OCXO.
    assert "atomic" not in states_of(seed, 2e-10, sigma_m=1.0)  # Poorly measured.
    assert set(states_of(seed, 1.5e-11, is_off_time=False)) == {"undecided"}  # It may be steered.
    assert "atomic" not in states_of(seed, 0.0, is_off_time=False)  # It has been taken out.
    assert states_of(seed, 1e-12, is_off_time=False)[-1] == "atomic"  # No steering is so steady.
    assert states_of(seed, 1e-11, is_off_time=False, choice="atomic")[5] == "atomic"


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
    fixes = [fix for fix in fixes if fix.solution != "carried"]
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
