import io
import json

import numpy as np
import pytest
from pynmeagps import ERR_RAISE, NMEAReader

from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.gnss.records import Observations
from tests.support import truth
from tests.support.running import decode, process, read_positions, replay, rtproc, simulated

DRIVE = {"duration_s": 600, "drive": "open"}


def edited(stream, edit):
    records = decode(stream.data)
    for number, epoch in enumerate(each for each in records if isinstance(each, Observations)):
        edit(number, epoch)
    return replay(records)


@pytest.mark.parametrize(
    ("name", "limit_m_s"),
    [("mosaic-x5", 0.02), ("canopy", 0.02), ("BELE", 0.02), ("m8-galway-base", 0.1)],
)
def test_a_real_antenna_that_stands_is_known_to(name, limit_m_s):
    results = process(*(known := truth.EVERY_SET[name]).paths)
    found_m_s, _ = truth.velocities_of_real_m_s(known, results)
    assert np.isfinite(found_m_s).all(1).mean() > 0.99
    assert np.nanpercentile(np.linalg.norm(found_m_s, axis=1), 99) < limit_m_s
    assert np.mean([fix.standing for fix in results.fixes]) > 0.98


@pytest.mark.parametrize("name", ["nhm", "waas-walk"])
def test_a_walkers_speed_is_the_receivers_own(name):
    results = process(*(known := truth.WITH_OWN_FIX[name]).paths)
    assert truth.speed_error_m_s(*truth.velocities_of_real_m_s(known, results)) < 0.1


def test_a_drive_is_followed_and_its_sigmas_hold():
    results = process((stream := simulated(**DRIVE)).data)
    found_m_s, true_m_s = truth.velocities_of_simulated_m_s(stream, results)
    assert truth.speed_error_m_s(found_m_s, true_m_s) < 0.05
    sigmas_m_s = np.array([fix.sigma_velocity_east_m_s for fix in results.fixes])
    assert np.mean(np.abs(found_m_s - true_m_s)[:, 0] > 3.0 * sigmas_m_s) < 0.05
    stands, speeds_m_s = (
        np.array([fix.standing for fix in results.fixes]),
        np.hypot(*true_m_s.T[:2]),
    )
    assert speeds_m_s[stands].max() < 0.2  # It may be setting off at the interval's end.
    assert stands[speeds_m_s < 1e-3].mean() > 0.85


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_doppler_alone_serves_with_either_sign(sign):
    def without_phase(_, epoch):
        epoch.rows["phase_cycles"] = np.nan
        epoch.rows["doppler_hz"] *= sign

    results = edited(stream := simulated(**DRIVE), without_phase)
    assert truth.speed_error_m_s(*truth.velocities_of_simulated_m_s(stream, results)) < 0.05


def test_the_sigma_allows_for_braking_that_noisy_doppler_cannot_show():
    random = np.random.default_rng(1)

    def weakened(_, epoch):
        epoch.rows["phase_cycles"] = np.nan
        epoch.rows["cn0_dbhz"] -= 26.0
        epoch.rows["doppler_hz"] += random.normal(0.0, 6.0, len(epoch.rows))

    results = edited(stream := simulated(**DRIVE), weakened)
    found_m_s, true_m_s = truth.velocities_of_simulated_m_s(stream, results)
    sigmas_m_s = np.array([fix.sigma_velocity_east_m_s for fix in results.fixes])
    assert np.isfinite(found_m_s).all(1).mean() > 0.95
    assert np.mean(np.abs(found_m_s - true_m_s)[:, 0] > 3.0 * sigmas_m_s) < 0.05


def test_phase_alone_follows_a_steady_turn():
    def without_doppler(_, epoch):
        epoch.rows["doppler_hz"] = np.nan

    results = edited(simulated(duration_s=120, speed_m_s=10.0), without_doppler)
    assert [fix.speed_m_s for fix in results.fixes[20:]] == pytest.approx([10.0] * 99, abs=0.02)


def test_with_neither_there_is_no_velocity():
    def codes_only(_, epoch):
        epoch.rows["doppler_hz"] = epoch.rows["phase_cycles"] = np.nan

    last = edited(simulated(duration_s=30), codes_only).epochs[-1]
    assert np.isnan(last.fix.speed_m_s)
    assert not last.fix.standing
    assert b"nan" not in encode_nmea(last)


def test_a_short_outage_is_bridged_and_labelled_and_a_long_one_is_not():
    def three_satellites(number, epoch):
        if 200 <= number < 230:
            kept = np.unique(epoch.rows["satellite"])[:3]
            epoch.rows = epoch.rows[np.isin(epoch.rows["satellite"], kept)]

    results = edited(stream := simulated(**DRIVE), three_satellites)
    is_carried = np.array([fix.solution == "carried" for fix in results.fixes])
    assert 3 <= is_carried.sum() <= 10
    errors_m = truth.errors_of_simulated_m(stream, results)[is_carried]
    assert (np.abs(errors_m) < 3.0 * truth.sigmas_m(results.fixes)[is_carried]).all()
    assert np.abs(errors_m[0]).max() < 3.0
    carried = next(epoch for epoch in results.epochs if epoch.fix and not epoch.fix.satellites)
    data = encode_nmea(carried)
    messages = {each.msgID: each for _, each in NMEAReader(io.BytesIO(data), quitonerror=ERR_RAISE)}
    assert (messages["GGA"].quality, messages["RMC"].posMode) == (6, "E")
    assert b"nan" not in data
    assert np.isnan(carried.fix.hpl_m)


def test_a_street_is_far_better_with_the_velocity_than_without():
    stream = simulated(duration_s=900, drive="street")
    carried, alone = process(stream.data), process(stream.data, smoothing=False)
    carried_m, alone_m = (truth.errors_of_simulated_m(stream, each) for each in (carried, alone))
    assert truth.percentiles_m(carried_m)[0] < 0.5 * truth.percentiles_m(alone_m)[0]


def test_every_output_has_the_same_velocity(tmp_path):
    stream = simulated(duration_s=60, drive="open")
    (path := tmp_path / "car.ubx").write_bytes(stream.data)
    rtproc("run", path, "--out", tmp_path / "run")
    results = process(stream.data)
    epoch, row = results.epochs[40], read_positions(tmp_path / "run")[40]
    east_m_s, north_m_s, _ = truth.velocities_of_simulated_m_s(stream, results)[1][40]
    speed_m_s = np.hypot(east_m_s, north_m_s)
    assert speed_m_s > 5.0
    for fields in (row, json.loads(encode_epoch(epoch))):
        assert float(fields["velocity_east_m_s"]) == pytest.approx(east_m_s, abs=0.1)
        assert float(fields["velocity_north_m_s"]) == pytest.approx(north_m_s, abs=0.1)
        assert 0.0 < float(fields["sigma_velocity_up_m_s"]) < 0.1
    reader = NMEAReader(io.BytesIO(encode_nmea(epoch)), quitonerror=ERR_RAISE)
    messages = {each.msgID: each for _, each in reader}
    course_deg = np.degrees(np.arctan2(east_m_s, north_m_s)) % 360.0
    assert (messages["RMC"].cog, messages["VTG"].cogt) == pytest.approx([course_deg] * 2, abs=0.5)
    assert messages["RMC"].spd == pytest.approx(speed_m_s * 1.943844, abs=0.2)
    assert messages["VTG"].sogk == pytest.approx(speed_m_s * 3.6, abs=0.3)
