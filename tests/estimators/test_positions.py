import numpy as np
import pytest

from rtproc import satellite_name
from rtproc.gnss.records import Observations
from rtproc.gnss.status import FAULT, STATUS_NAMES, USED
from rtproc.gnss.time import iso_text
from tests.support import rtklib
from tests.support.calibrating import DAYS
from tests.support.data import STATIONS, real_files
from tests.support.running import decode, drms2_m, local_errors_m, process, replay, simulated


@pytest.mark.parametrize("station", STATIONS)
def test_real_days_beat_rtklib(station, tmp_path):
    patterns, marker_m = STATIONS[station]
    paths = real_files(*patterns)
    ours_m = process(*paths, systems=("G", "R")).positions_m
    peer_m = list(
        rtklib.position(rtklib.plain_files(paths, tmp_path), tmp_path, rtklib.DUAL).values()
    )
    assert len(ours_m) >= 0.99 * len(peer_m) > 2000
    assert drms2_m(local_errors_m(ours_m, marker_m)) < drms2_m(local_errors_m(peer_m, marker_m))


@pytest.mark.parametrize(("system", "limit_m"), [("E", 1.5), ("C", 4.0)])
@pytest.mark.parametrize("frequencies", ["single", "dual"])
def test_galileo_and_beidou_position_alone(system, limit_m, frequencies):
    patterns, marker_m = STATIONS["ESBC"]
    fixes = process(*real_files(*patterns), systems=(system,), frequencies=frequencies).fixes
    errors_m = local_errors_m([fix[:3] for fix in fixes if fix.pdop < 6], marker_m)
    assert len(errors_m) > 1000
    assert np.median(np.linalg.norm(errors_m, axis=1)) < limit_m


def test_a_simulated_day_keeps_its_bounds_and_finds_its_slips():
    stream = simulated(
        duration_s=86_400, interval_s=10.0, slips_per_hour=20.0, clock_jumps_per_hour=0.5
    )
    results = process(stream.data)
    errors_m = local_errors_m(results.positions_m, stream.positions_m[0])
    levels_m = np.array([(fix.hpl_m, fix.vpl_m) for fix in results.fixes])
    assert np.isfinite(levels_m).all(1).sum() > 0.99 * len(stream.truth)
    assert not (
        np.column_stack([np.hypot(*errors_m[:, :2].T), np.abs(errors_m[:, 2])]) > levels_m
    ).any()
    assert drms2_m(errors_m) < 0.7

    found = {
        (iso_text(event.time_ns), event.details["satellite"]) for event in results.of_kind("slip")
    }
    added = {
        (line["time_gps"], slip["satellite"])
        for line in stream.truth
        for slip in line.get("slips", ())
    }
    regained = {
        (line["time_gps"], name) for line in stream.truth for name in line.get("acquired", ())
    }
    assert len(added) > 400
    assert added <= found
    assert len(found - added - regained) < 1e-4 * sum(line["satellites"] for line in stream.truth)
    assert [event.details for event in results.of_kind("clock_jump")] == [
        line["clock_jump"] for line in stream.truth if "clock_jump" in line
    ]


@pytest.mark.parametrize("error_m", [40.0, 299_792.458])
def test_a_faulty_satellite_is_excluded_and_named(error_m):
    stream = simulated(duration_s=600, interval_s=5.0)
    records = decode(stream.data)
    sky = process(stream.data).epochs[-1].satellites
    culprit = sky["satellite"][np.argmax(sky["elevation_rad"])]
    for record in [record for record in records if isinstance(record, Observations)][60:]:
        record.rows["code_m"][record.rows["satellite"] == culprit] += error_m
    results = replay(records)
    assert [event.details["satellite"] for event in results.of_kind("fault")] == [
        satellite_name(culprit)
    ]
    assert results.epochs[-1].satellites["status"][sky["satellite"] == culprit] == FAULT
    assert len(results.fixes) == 119
    assert np.abs(results.positions_m[59:] - stream.positions_m[0]).max() < 3.0


def test_a_moving_receiver_is_followed():
    stream = simulated(duration_s=600, interval_s=5.0, speed_m_s=40.0, clock="quartz")
    results = process(stream.data)
    assert np.abs(results.positions_m - stream.positions_m[1:])[30:].max() < 2.5


def test_the_stated_position_never_pulls_the_fix_and_a_wrong_one_is_dropped():
    stream = simulated(duration_s=600, interval_s=5.0)
    plain = process(stream.data, clock="free")
    near, far = (
        process(stream.data, position=tuple(stream.positions_m[0] + offset_m), clock="free")
        for offset_m in (2.0, 300.0)
    )
    np.testing.assert_allclose(near.positions_m[:60], plain.positions_m[:60], atol=1e-3, rtol=0)
    published_m = near.epochs[-1].station.antenna_position_m
    assert published_m == pytest.approx(stream.positions_m[0] + 2.0, abs=1e-3)
    assert far.warnings("wrong_position")
    assert (
        far.epochs[-1].station.antenna_position_m
        is plain.epochs[-1].station.antenna_position_m
        is None
    )
    assert np.abs(far.positions_m[-1] - stream.positions_m[0]).max() < 2.5


def test_the_fix_is_at_the_marker():
    data = simulated(duration_s=5).data
    assert process(data).fixes[-1].height_m - process(data, antenna_height=1.5).fixes[
        -1
    ].height_m == pytest.approx(1.5)


def test_mask_and_systems_limit_the_position_only():
    data = simulated(duration_s=5).data
    epoch = process(data, mask=20.0, systems=("G",)).epochs[-1]
    sky = epoch.satellites
    assert len(epoch.observations) == len(process(data).epochs[-1].observations)
    assert {STATUS_NAMES[code] for code in sky["status"]} == {
        "used",
        "below mask",
        "system not used",
    }
    assert (
        (sky["status"] == USED)
        == ((sky["elevation_rad"] > np.radians(20)) & (sky["satellite"] < 64))
    ).all()


def test_a_rubbish_group_delay_costs_no_fix():
    """A navigation file of this day has one for C01."""
    day = DAYS["THTG"]
    results = process(
        *real_files(day.observations, day.navigation), start=day.at(4), end=day.at(4.2)
    )
    assert len(results.fixes) == len(results.epochs) == 25
