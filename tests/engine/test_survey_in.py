"""Survey-in and stated positions, within the engine."""

import math

import numpy as np
import pytest

from hwsim.scenario import Scenario
from rtproc.engine.engine import Engine
from rtproc.engine.settings import Settings
from rtproc.formats.rtcm.encoder import frame
from rtproc.formats.rtcm.station import encode_station
from rtproc.gnss.records import Station
from tests.support import rtcm
from tests.support.restamping import restamped
from tests.support.running import Results, feed, process, read_events, rtproc, simulated

SURVEY = {"survey_in": 0.1, "survey_accuracy": 5.0}


def stream(protocol="ubx", north_deg=0.0):
    latitude_deg, *rest = Scenario().place
    return simulated(protocol, False, duration_s=1500, place=(latitude_deg + north_deg, *rest))


def published_m(results):
    return [epoch.station.antenna_position_m for epoch in results.epochs]


def alarms(folder):
    events = read_events(folder)
    return [
        (each["time_gps"][14:19], each["state"])
        for each in events
        if each.get("alarm") == "no_base_position"
    ]


def test_a_survey_that_cannot_finish_says_so_and_publishes_no_position():
    data = simulated(sbas=False, duration_s=5 * 3600, interval_s=60).data
    results = process(data, survey_in=0.5, survey_accuracy=0.01)
    assert len(results.warnings("survey_overdue")) == 1
    assert "of the 0.01 m asked for" in results.of_kind("survey_progress")[-1].message
    assert results.epochs[-1].station.antenna_position_m is None
    assert process(data, survey_in=0.5).epochs[-1].station.antenna_position_m


@pytest.mark.parametrize("count", [3, 100])
def test_a_spell_of_wrong_time_tags_leaves_a_finished_survey_alone(count):
    shifts_s = dict.fromkeys(range(500, 500 + count), 1)
    results = process(b"".join(restamped(stream().bursts, shifts_s)), **SURVEY)
    assert len(results.of_kind("surveyed")) == 1
    assert len(set(published_m(results)[370:])) == 1
    assert published_m(results)[-1]


@pytest.mark.parametrize("bad", [range(8), range(100, 200), range(300, 330)])
def test_wild_fixes_do_not_spoil_a_survey(bad):
    """Ranges that agree on a place 200 m away, as a repeater's would."""
    bursts, away = list(stream().bursts), stream(north_deg=0.002).bursts
    bursts[bad.start : bad.stop] = away[bad.start : bad.stop]
    results = process(b"".join(burst.data for burst in bursts), **SURVEY)
    errors_m = np.linalg.norm(results.positions_m - stream().positions_m[0], axis=1)
    assert errors_m.max() > 100
    (done,) = results.of_kind("surveyed")
    assert (
        math.dist(published_m(results)[-1], stream().positions_m[0]) < done.details["sigma_m"] < 3
    )


@pytest.mark.parametrize("moved_at", [250, 500])
@pytest.mark.parametrize("north_deg", [0.0003, 0.01])
def test_an_antenna_that_stays_elsewhere_is_surveyed_again(moved_at, north_deg):
    moved = stream(north_deg=north_deg)
    bursts = stream().bursts[:moved_at] + moved.bursts[moved_at:]
    results = process(b"".join(burst.data for burst in bursts), **SURVEY)
    assert len(results.warnings("antenna_moved")) == 1
    assert not any(published_m(results)[moved_at + 135 : moved_at + 600])
    assert math.dist(published_m(results)[-1], moved.positions_m[0]) < 3


def test_a_survey_comes_back_with_its_fixes():
    bursts = stream().bursts[:500] + stream(north_deg=0.01).bursts[500:830] + stream().bursts[830:]
    results = process(b"".join(burst.data for burst in bursts), **SURVEY)
    assert len(results.warnings("antenna_moved")) == len(results.of_kind("surveyed")) == 1
    assert published_m(results)[-1] == published_m(results)[400]


def test_an_alarm_is_open_while_a_base_has_no_position(tmp_path):
    (tmp_path / "in").write_bytes(stream().data)
    rtproc("run", "in", "--out=base", "--survey-in=0.1", "--survey-accuracy=5", cwd=tmp_path)
    assert alarms(tmp_path / "base") == [("00:31", "open"), ("06:01", "closed")]
    rtproc("run", "in", "--out=rover", "--publish=rtcm=out.rtcm", cwd=tmp_path)
    assert not alarms(tmp_path / "rover")


@pytest.mark.parametrize(("off_m", "is_wrong"), [(500.0, True), (2.0, False)])
def test_a_sources_own_position_is_checked(off_m, is_wrong, tmp_path):
    station = Station(antenna_position_m=tuple(stream().positions_m[0] + off_m))
    message = frame(encode_station(station, 10**18, 18)[1])
    (tmp_path / "in").write_bytes(
        b"".join(message + each.data for each in stream("rtcm").bursts[:60])
    )
    errors = rtproc("run", "in", "--out=out", "--publish=rtcm=out.rtcm", cwd=tmp_path).errors
    numbers = [rtcm.number(each) for each in rtcm.frames((tmp_path / "out.rtcm").read_bytes())]
    assert (errors.count("(RTCM 1005 or 1006) is 86"), len(alarms(tmp_path / "out"))) == (
        is_wrong,
    ) * 2
    assert (1006 in numbers[10:]) != is_wrong


def restarted(bursts, hours):
    engine = Engine(Settings(survey_in=hours, survey_accuracy=5.0))
    engine.offer_survey(tuple(stream().positions_m[0]))
    return Results(engine=engine).add(feed(engine, [b"".join(each.data for each in bursts)]))


def test_metres_of_error_in_the_minutes_after_a_restart_do_not_discard_a_survey():
    results = restarted(stream(north_deg=0.00006).bursts[:400] + stream().bursts[400:], 24.0)
    assert not results.warnings("antenna_moved")
    assert not any(published_m(results)[:400])
    assert published_m(results)[-1] == pytest.approx(stream().positions_m[0], abs=1e-3)


def test_a_saved_survey_is_allowed_its_own_error():
    results = restarted(stream(north_deg=0.000045).bursts, 0.25)
    assert not results.warnings("antenna_moved")
    assert not any(published_m(results)[:800])
    assert published_m(results)[-1] == pytest.approx(stream().positions_m[0], abs=1e-3)


@pytest.mark.parametrize(("north_deg", "told_after_s"), [(0.00008, 900), (0.0002, 300)])
def test_an_antenna_that_was_moved_between_runs_is_surveyed_again(north_deg, told_after_s):
    moved = stream(north_deg=north_deg)
    results = restarted(moved.bursts, 0.25)
    (told,) = results.warnings("antenna_moved")
    assert (told.time_ns - results.epochs[0].time_ns) * 1e-9 == pytest.approx(told_after_s, abs=40)
    assert math.dist(published_m(results)[-1], moved.positions_m[0]) < 3
