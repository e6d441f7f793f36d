"""No fix is confidently wrong, whatever goes wrong with the satellites, the time or the antenna."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, TagFault
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.status import FAULT, TOO_WEAK, USED
from tests.support import faulting
from tests.support.calibrating import DAYS
from tests.support.data import field_case
from tests.support.running import local_errors_m, process, rtproc, simulated
from tests.support.slipping import Station
from tests.support.truth import DAYS as BROADCAST_DAYS
from tests.support.truth import errors_of_simulated_m, sigmas_m


def assert_trustworthy(errors_m, fixes):
    assert not faulting.is_misleading(errors_m, fixes).any()
    assert not faulting.is_beyond_level(errors_m, fixes).any()


def test_time_tags_a_second_off_give_no_fix_and_are_named():
    stream = simulated(duration_s=600, tag_fault=TagFault(start_s=300, duration_s=100))
    results = process(stream.data)
    assert sum(not epoch.fix for epoch in results.epochs[10:]) >= 99
    assert np.abs(results.positions_m - stream.positions_m[0]).max() < 5.0
    assert results.epochs[-150].fix.hpl_m < 30.0
    assert not results.of_kind("fault")
    assert ",0,00," in encode_nmea(results.epochs[350]).decode().partition("\n")[0]
    (warning,) = results.warnings("no_position")
    assert "are 1 s ahead of GPS time" in warning.message


@pytest.mark.parametrize(("mask", "least_share"), [(20.0, 0.95), (30.0, 0.8)])
def test_a_clock_that_is_off_all_day_costs_no_healthy_satellite(mask, least_share):
    known, g13 = BROADCAST_DAYS["ESBC"], parse_satellite("G13")
    station = Station(known.paths, keep=lambda rows: rows["satellite"] < 64, mask=mask)
    faulting.shift_satellite(epochs := station.fresh(), g13, 30.0)
    results = station.run(epochs)
    reports = np.concatenate([epoch.satellites for epoch in results.epochs])
    assert set(reports["satellite"][reports["status"] == FAULT]) == {g13}
    assert len(results.fixes) > least_share * len(station.clean.fixes)
    # Nothing can check the first fixes of a run that begins with four satellites.
    first = next(number for number, fix in enumerate(results.fixes) if fix.satellites > 4)
    fixes = results.fixes[first:]
    assert_trustworthy(local_errors_m([fix.position_m for fix in fixes], known.marker_m), fixes)


def test_jammed_fixes_keep_within_their_levels():
    stream = simulated(duration_s=900, jamming=Jamming(start_s=400, duration_s=300))
    results = process(stream.data)
    assert sum(bool(epoch.fix) for epoch in results.epochs[400:700]) > 270
    assert_trustworthy(errors_of_simulated_m(stream, results), results.fixes)


@pytest.mark.parametrize("fault", [{"step_m": 40.0}, {"ramp_m_s": 0.2}])
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("mask", [10.0, 25.0, 35.0])
def test_unannounced_faults_mislead_no_gps_fix(fault, count, mask):
    faults = (SatelliteFault(start_s=600, duration_s=400, count=count, **fault),)
    stream = simulated(duration_s=1200, interval_s=2.0, satellite_faults=faults)
    results = process(stream.data, systems=("G",), mask=mask)
    assert results.epochs[-1].fix
    assert_trustworthy(errors_of_simulated_m(stream, results), results.fixes)


@pytest.mark.parametrize("mask", [10.0, 25.0])
def test_seeded_faults_on_a_real_day_mislead_no_fix(mask):
    known = BROADCAST_DAYS["BRUX"]
    tally = faulting.trial(Station(known.paths, mask=mask), known.marker_m, 1, faulting.Tally())
    assert min(tally.faulty[kind] for kind in faulting.KINDS) > 50
    assert not tally.misleading
    assert tally.withheld[None] < 0.01 * tally.faulty[None]
    assert tally.withheld["one satellite"] < 0.05 * tally.faulty["one satellite"]


@pytest.mark.parametrize(
    ("mask", "seed"),
    [(10.0, 119), (30.0, 112), (30.0, 124), (30.0, 208)],
    ids=[
        "jammed ranges agree once",
        "a fault spoils the steps",
        "wrong tags and four satellites",
        "ten minutes of faults and four satellites",
    ],
)
def test_a_fault_does_not_displace_the_reference(mask, seed):
    known = BROADCAST_DAYS["ESBC"]
    station = Station(known.paths, systems=("G",), mask=mask)
    assert not faulting.trial(station, known.marker_m, seed, faulting.Tally()).misleading


@pytest.mark.parametrize(
    ("solution", "seed"),
    [("phase", 204), ("code", 206), ("phase", 254), ("phase", 403)],
    ids=[
        "sudden noise",
        "it leaves a doubted fix",
        "a second fault among four satellites",
        "stale trends after jamming",
    ],
)
def test_the_phase_filter_states_no_less_than_a_fault_can_do(solution, seed):
    known = DAYS["ESBC"]
    station = Station(known.paths, systems=("G",), mask=20.0, solution=solution)
    assert not faulting.trial(station, known.marker_m, seed, faulting.Tally()).misleading


@pytest.mark.parametrize(
    ("seed", "duration_s"),
    [(266, 60), (257, 1100), (208, 1500), (212, 1800), (248, 3000)],
    ids=[
        "a start among strong reflections",
        "reflected Dopplers agree",
        "the car brakes while jammed",
        "jamming hides the detours",
        "two faults in a step",
    ],
)
def test_faults_in_a_street_mislead_no_fix(tmp_path, seed, duration_s):
    path, tally = tmp_path / "drive.ubx", faulting.Tally()
    faulting.simulated_trial(path, "street", seed, tally, duration_s)
    assert sum(tally.withheld.values()) < 0.1 * tally.epochs
    assert not tally.misleading
    assert not tally.beyond_level


def test_a_faint_signal_is_told_from_the_old_scale_of_strengths():
    station, g13 = Station(BROADCAST_DAYS["ESBC"].paths, epochs=20), parse_satellite("G13")

    def last_epoch(own_strength, others_strength):
        for epoch in (epochs := station.fresh()):
            is_own = epoch.rows["satellite"] == g13
            epoch.rows["cn0_dbhz"] = np.where(is_own, own_strength, others_strength)
        return station.run(epochs).epochs[-1]

    def status(epoch):
        return epoch.satellites["status"][epoch.satellites["satellite"] == g13][0]

    assert status(last_epoch(7.0, 45.0)) == TOO_WEAK
    assert status(last_epoch(0.0, 45.0)) == USED
    assert status(on_old_scale := last_epoch(4.0, 8.0)) == USED
    assert on_old_scale.fix.position_m == last_epoch(math.nan, math.nan).fix.position_m


def test_a_fix_without_a_spare_satellite_is_tested_against_the_last_ones():
    known = BROADCAST_DAYS["ESBC"]
    station = Station(known.paths, keep=lambda rows: rows["satellite"] < 64, epochs=120)
    sky = station.clean.epochs[100].satellites
    four = np.sort(sky[sky["status"] == 0], order="azimuth_rad")["satellite"][::2][:4]
    epochs = station.fresh()
    for epoch in epochs[100:]:
        epoch.rows = epoch.rows[np.isin(epoch.rows["satellite"], four)]
    faulting.shift_satellite(epochs[110:], four[0], 200.0)
    results = station.run(epochs)
    assert all(epoch.fix and epoch.fix.satellites == 4 for epoch in results.epochs[100:110])
    assert_trustworthy(local_errors_m(results.positions_m, known.marker_m), results.fixes)


def test_false_locks_of_weak_signals_give_no_fix():
    case = field_case("weak-signal-fixes")
    results = process(case / "obs.rnx.gz", case / "nav.rnx.gz")
    errors_m = local_errors_m(results.positions_m, (4313743.3, 452887.1, 4661035.9))
    assert len(errors_m) >= 20
    assert np.linalg.norm(errors_m, axis=1).max() < 30.0
    assert_trustworthy(errors_m, results.fixes)


MOVE = AntennaMove(start_s=3600, east_m=3.0)


@pytest.mark.parametrize("move", [MOVE, replace(MOVE, loses_lock=True), replace(MOVE, east_m=0.5)])
def test_a_static_antenna_that_moves_is_followed_with_a_warning(move):
    stream = simulated("rtcm", False, ssr=True, duration_s=7200, interval_s=10.0, antenna_move=move)
    results = process(stream.data, solution="phase", static=True)
    (warning,) = results.warnings("antenna_moved")
    assert warning.time_ns > results.epochs[0].time_ns + 3590e9
    errors_m = errors_of_simulated_m(stream, results)
    # The simulated corrections have steady errors, which an antenna that stood shows too.
    stood = simulated("rtcm", False, ssr=True, duration_s=7200, interval_s=10.0)
    errors_m -= errors_of_simulated_m(stood, process(stood.data, solution="phase", static=True))
    assert np.linalg.norm(errors_m[-1]) < 0.1
    assert (np.abs(errors_m) < 0.2 + 5.0 * sigmas_m(results.fixes)).all()


def test_a_survey_of_an_antenna_that_moves_gives_no_marker(tmp_path):
    stream = simulated("rtcm", False, ssr=True, duration_s=7200, interval_s=10.0, antenna_move=MOVE)
    (path := tmp_path / "moved.rtcm").write_bytes(stream.data)
    done = rtproc("survey", path, "--date=2025-06-11", status=1)
    assert "The antenna has moved shortly before 2025-06-11T07:0" in done.errors


@pytest.mark.parametrize("name", ["REUN", "MYVA"])
def test_a_real_station_is_not_said_to_have_moved(name):
    """One loses lock on many satellites at once, and the other lies under the aurora."""
    results = process(*DAYS[name].paths, solution="phase", static=True)
    assert not results.warnings("antenna_moved")
    assert math.dist(results.fixes[-1].position_m, DAYS[name].marker_m) < 0.1
