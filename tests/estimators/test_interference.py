"""Jamming and spoofing raise their alarms with the right evidence, and nothing else does."""

import json
import math

import numpy as np
import pytest

from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, Spoofing, TagFault
from rtproc import Engine
from rtproc.engine.totals import Totals
from rtproc.estimators.interference import departure
from rtproc.estimators.interference.departure import Departure, Limits, Reading
from rtproc.estimators.interference.flags import ReceiverFlags
from rtproc.gnss.records import InterferenceFlags, Observations, Severity
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.gnss.time import SECOND_NS
from rtproc.monitor.limits import AlarmLimits
from rtproc.monitor.watch import Watch
from rtproc.numerics.rows import new_ref
from rtproc.numerics.vectors import NOWHERE
from tests.support.interference import watched, watched_records, watched_scenario
from tests.support.running import decode, read_events, rtproc, simulated
from tests.support.undisturbed import RECORDINGS

LIGHT_M_S = 299_792_458.0
START_S, SPAN_S = 200, 100
SHORT = {"sbas": False, "duration_s": 450, "interval_s": 5.0}


def evidence(run, name="spoofing"):
    return {each["kind"]: each for each in run.opening(name).details["evidence"]}


def assert_timely(run, name):
    opened_s, closed_s = run.changes(name)
    assert START_S < opened_s <= START_S + 60
    assert START_S + SPAN_S < closed_s <= START_S + SPAN_S + 90
    assert {each.details["alarm"] for each in run.interference} == {name}
    return opened_s - START_S


@pytest.mark.parametrize("has_marker", [True, False])
def test_a_drag_of_time_is_measured_against_the_atomic_clock(has_marker):
    run = watched_scenario(has_marker, **SHORT, spoofing=Spoofing(START_S, SPAN_S, time_ns_s=-1.0))
    delay_s, found = assert_timely(run, "spoofing"), evidence(run)
    assert found.keys() == {"time"}
    assert found["time"]["offset_ns"] == pytest.approx(delay_s, abs=0.5)
    assert found["time"]["rate_ns_s"] == pytest.approx(1.0, abs=0.05)
    assert "a failing clock would look the same" in run.opening("spoofing").message


@pytest.mark.parametrize(
    ("has_marker", "clock", "words"),
    [(True, "quartz", "the marker"), (False, "rubidium", "where the antenna stood")],
)
def test_a_drag_of_position_is_measured_against_the_standing_antenna(has_marker, clock, words):
    spoofing = Spoofing(START_S, SPAN_S, east_m_s=0.08, up_m_s=0.06)
    run = watched_scenario(has_marker, **SHORT, clock=clock, spoofing=spoofing)
    delay_s, found = assert_timely(run, "spoofing"), evidence(run)
    assert found.keys() == {"position"}
    assert found["position"]["offset_m"] == pytest.approx(0.1 * delay_s, abs=0.15)
    assert found["position"]["speed_m_s"] == pytest.approx(0.1, abs=0.01)
    assert words in run.opening("spoofing").message


@pytest.mark.parametrize(
    ("drag", "key", "rate"),
    [({"time_ns_s": 1.0}, "offset_ns", 1.0), ({"north_m_s": 0.3}, "offset_m", 0.3)],
)
def test_gps_alone_is_found_against_glonass_on_a_moving_quartz(drag, key, rate):
    spoofing = Spoofing(START_S, SPAN_S, systems="G", **drag)
    run = watched_scenario(False, **SHORT, drive="open", spoofing=spoofing)
    delay_s, found = assert_timely(run, "spoofing"), evidence(run)
    assert found["systems"]["systems"] == ["GPS", "GLONASS"]
    assert found["systems"][key] == pytest.approx(rate * delay_s, rel=0.15)


def test_a_jump_from_the_marker_is_found_by_code_and_accepted_after_half_an_hour():
    move = AntennaMove(300, east_m=200.0, loses_lock=True)
    run = watched_scenario(sbas=False, duration_s=2700, interval_s=15.0, antenna_move=move)
    opened_s, closed_s = run.changes("spoofing")
    assert 330 <= opened_s <= 345  # Three solutions; the epoch of the jump may give none.
    assert 1800 < closed_s - opened_s < 1900
    assert evidence(run)["position"]["offset_m"] == pytest.approx(200.0, abs=10.0)
    assert "a moved antenna would look the same" in run.opening("spoofing").message


def test_equal_and_raised_strengths_and_the_receivers_flag_are_evidence():
    spoofing = Spoofing(START_S, SPAN_S, equal=True, gain_db=4.0)
    run = watched_scenario(**SHORT, spoofing=spoofing)
    assert_timely(run, "spoofing")
    assert evidence(run).keys() == {"equal", "strong"}
    assert 5.0 < evidence(run)["strong"]["rise_db"] < 9.0
    run = watched_scenario(**SHORT, spoofing=Spoofing(START_S, SPAN_S, flags=True))
    assert_timely(run, "spoofing")
    assert evidence(run) == {
        "receiver": {"kind": "receiver", "message": "UBX SEC-SIG", "severity": "warning"}
    }


@pytest.mark.parametrize(
    ("loss_db", "bands", "names", "choices"),
    [
        (20.0, "12", {"L1", "G1"}, {}),
        (11.0, "2", {"L2", "G2"}, {}),
        (15.0, "1", {"L1", "G1"}, {"drive": "open", "has_marker": False}),
    ],
)
def test_jamming_is_measured_against_the_pattern(loss_db, bands, names, choices):
    jamming = Jamming(START_S, SPAN_S, loss_db=loss_db, bands=bands)
    run = watched_scenario(**SHORT, **choices, jamming=jamming)
    assert_timely(run, "jamming")
    found = evidence(run, "jamming")["weak"]
    assert found["drop_db"] == pytest.approx(loss_db, abs=1.0)
    assert set(found["bands"]) == names or (bands == "12" and set(found["bands"]) > names)


def test_long_jamming_is_not_learnt_as_the_pattern():
    run = watched_scenario(
        sbas=False, duration_s=9000, interval_s=30.0, jamming=Jamming(1200, 7200, loss_db=12.0)
    )
    assert run.changes("jamming") == [1230, 8460]


def test_flags_raise_the_alarm_when_a_jammer_leaves_no_epochs():
    engine = Engine()
    watch = Watch(engine, Totals(engine), AlarmLimits(), False)
    engine.feed(simulated(**SHORT, jamming=Jamming(0, loss_db=60.0, flags=True)).data)
    assert not engine.status.time_ns
    (event,) = watch.tick()
    assert "reports jamming (UBX MON-RF)" in event.message


@pytest.mark.parametrize(
    "choices",
    [
        {"clock_fault": "step"},
        {"clock_fault": "frequency"},
        {"clock_fault": "reference", "interval_s": 1.0, "duration_s": 240},
        {"clock_jumps_per_hour": 100.0, "slips_per_hour": 1000.0},
        {"satellite_faults": (SatelliteFault(START_S, SPAN_S, ramp_m_s=0.2),)},
        {"satellite_faults": (SatelliteFault(START_S, SPAN_S, count=3, step_m=300.0),)},
        {"tag_fault": TagFault(START_S, SPAN_S, 1.0)},
        {"antenna_move": AntennaMove(START_S, east_m=3.0)},
        {"antenna_move": AntennaMove(START_S + 2, 100, east_m=900.0), "has_marker": False},
        {"spoofing": Spoofing(START_S, SPAN_S, gain_db=8.0)},
        {"drive": "street", "has_marker": False},
    ],
    ids=lambda choices: next(iter(choices)),
)
def test_other_troubles_are_not_called_interference(choices):
    assert watched_scenario(**SHORT | choices).interference == []


@pytest.mark.parametrize(
    "name", ["BELE", "M0SE", "Under trees", "Hong Kong, car", "Galway, rover", "ROVRMSG.bin"]
)
def test_hard_real_data_raises_no_alarm(name):
    recording = RECORDINGS[name]
    run = watched(*recording.paths, position=recording.marker_m)
    assert len(run.times_ns) > 700
    assert run.interference == []


@pytest.mark.parametrize(("name", "start_s"), [("SU52", 600), ("WTZR", 1800)])
def test_a_drag_added_to_a_real_atomic_clock_is_found_within_a_minute(name, start_s):
    observations, *navigation = (decode(path.read_bytes()) for path in RECORDINGS[name].paths)
    epochs = [each for each in observations if isinstance(each, Observations)]
    end_ns = epochs[0].time_ns + (start_s + 90) * SECOND_NS
    for epoch in epochs:
        lag_s = 1e-9 * ((epoch.time_ns - epochs[0].time_ns) * 1e-9 - start_s)
        if lag_s < 0.0 or epoch.time_ns >= end_ns:
            continue
        epoch.rows["code_m"] += lag_s * LIGHT_M_S
        epoch.rows["phase_cycles"] += lag_s * np.array(
            [
                carrier_frequency_hz(r.satellite // PER_SYSTEM, r.signal, r.channel)
                for r in epoch.rows
            ]
        )
    kept = [each for each in observations if each.time_ns < end_ns]
    kept += [each for part in navigation for each in part]
    run = watched_records(sorted(kept, key=lambda each: each.time_ns))
    (opened_s,) = run.changes("spoofing")
    assert start_s < opened_s <= start_s + 60
    assert evidence(run)["time"]["rate_ns_s"] == pytest.approx(1.0, abs=0.05)


def test_the_alarm_reaches_the_run_folder_and_the_report_and_can_be_switched_off(tmp_path):
    stream = simulated(**SHORT, spoofing=Spoofing(START_S, SPAN_S, time_ns_s=-1.0))
    (path := tmp_path / "a.ubx").write_bytes(stream.data)
    done = rtproc("run", path, f"--out={tmp_path}/run")
    opened, closed = (e for e in read_events(tmp_path / "run") if e.get("alarm") == "spoofing")
    assert (opened["evidence"][0]["kind"], closed["state"]) == ("time", "closed")
    assert "Spoofing is suspected" in done.errors
    rtproc("report", tmp_path / "run")
    assert "Spoofing is suspected" in (tmp_path / "run/report.html").read_text()
    run = watched(stream.data, limits=AlarmLimits(spoofing=0))
    assert (run.kinds, run.interference) == ({"time"}, [])


def test_a_warning_must_last_and_lie_in_a_band_and_a_verdict_expires():
    def kinds(seconds, severity, jammed_hz=(), asked_s=None):
        flags = ReceiverFlags()
        for second in range(1, seconds + 1):
            flags.take(InterferenceFlags(second * SECOND_NS, "SBF", severity, jammed_hz=jammed_hz))
        return [
            json.dumps(each.details) for each in flags.evidence((asked_s or seconds) * SECOND_NS)
        ]

    assert not kinds(5, Severity.WARNING)
    assert kinds(6, Severity.WARNING)
    assert kinds(1, Severity.CRITICAL)
    assert not kinds(1, Severity.CRITICAL, asked_s=200)
    assert not kinds(9, Severity.WARNING, (1.54e9,))
    assert "[1575000000.0]" in kinds(9, Severity.WARNING, (1.54e9, 1.575e9))[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_departure_opens_on_any_drag_and_never_on_noise_gaps_or_single_steps(seed):
    random, limits = np.random.default_rng(seed), Limits(0.025, 2.0, 50.0)
    state, place_m, heading = new_ref(Departure)[0], np.zeros(3), random.normal(size=3)
    for look in range(1, 330):
        step_m = random.normal(size=3) * (look % 50 == 25)
        step_m += 0.5 * heading / np.linalg.norm(heading) * (look > 300)
        place_m += step_m
        sigma_m = math.nan if look < 300 and random.uniform() < 0.2 else 0.03
        step = Reading(tuple(step_m + random.normal(0.0, 0.017, 3)), sigma_m)
        code = Reading(tuple(place_m + random.normal(0.0, 3.0, 3)), 5.0)
        departure.follow(state, limits, (look * 5 * SECOND_NS, 5.0), step, code, NOWHERE)
        assert bool(state.opened_ns) == (look > 304) or look == 304
    assert state.speed_m_s == pytest.approx(0.1, abs=0.015)
