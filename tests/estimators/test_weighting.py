"""One weighted solution from all signals, on cheap receivers and geodetic ones."""

import numpy as np
import pytest

from rtproc import satellite_name
from rtproc.gnss.records import Observations
from rtproc.gnss.status import USED
from tests.support import beside_rtklib, truth
from tests.support.data import STATIONS, field_case
from tests.support.running import decode, local_errors_m, process, replay, simulated
from tests.support.slipping import is_low

ESBC_M = STATIONS["ESBC"][1]


def rms_m(errors_m):
    return np.sqrt((errors_m**2).sum(1).mean())


def test_a_hand_held_receiver_beats_rtklibs_l1_solution(tmp_path):
    known = truth.WITH_OWN_FIX["nhm"]
    paths = beside_rtklib.as_rinex(known, tmp_path)
    theirs_m = beside_rtklib.peers_errors_m(known, paths, tmp_path, beside_rtklib.ALL_SYSTEMS)
    ours_m = truth.score(known).errors_m
    assert len(ours_m) >= 0.95 * len(theirs_m) > 100
    assert (truth.percentiles_m(ours_m) < truth.percentiles_m(theirs_m)).all()


def test_a_car_among_towers_is_within_22_m():
    scored = truth.score(truth.URBAN)
    assert len(scored.fixes) > 0.95 * len(truth.URBAN.track.seconds)
    assert truth.percentiles_m(scored.errors_m)[2] < 22.0
    assert scored.sigma_over_rms > 0.75  # Without the detours' common shift, it is 0.56.


@pytest.mark.parametrize(
    "name", ["nhm", "urban", "m8-galway-rover", "m8-galway-base", "canopy", "REUN", "BELE", "NYA1"]
)
def test_stated_sigmas_hold_and_are_not_idle(name):
    scored = truth.score(truth.EVERY_SET[name])
    assert scored.beyond_three_sigma <= 0.05
    assert scored.sigma_over_rms < 3.0


@pytest.mark.parametrize("name", ["m8-galway-base", "mosaic-x5", "BELE"])
def test_without_klobuchars_terms_the_height_beats_rtklibs(name, tmp_path):
    ours_m, theirs_m = beside_rtklib.heights_without_klobuchar_m(truth.EVERY_SET[name], tmp_path)
    assert ours_m < theirs_m


def test_a_second_frequency_on_low_satellites_alone_does_not_spoil_the_height():
    case = field_case("beidou-only-height")
    results = process(case / "obs.rnx.gz", case / "nav.rnx.gz")
    assert len(results.fixes) == 40
    assert rms_m(local_errors_m(results.positions_m, ESBC_M)) < 1.5


def test_a_signal_with_an_unknown_bias_is_no_fault():
    case = field_case("l5-precise-no-biases")
    results = process(case / "obs.rnx.gz", case / "nav.rnx.gz", case / "orbit.sp3.gz")
    assert [fix.mode for fix in results.fixes] == ["precise"] * 40
    for epoch in results.epochs:
        sky = epoch.satellites
        assert "G18" in map(satellite_name, sky["satellite"][sky["status"] == USED])
    assert results.warnings("code_biases_missing")
    # Without an ANTEX file or a bias file, the product leaves decimetres, and the sigmas say so.
    errors_m = local_errors_m(results.positions_m, ESBC_M)
    assert rms_m(errors_m) < 0.75
    assert (np.abs(errors_m) < 3.0 * truth.sigmas_m(results.fixes)).all()


def with_edit(edit, **settings):
    records = decode(simulated(sbas=False, duration_s=600, interval_s=5.0).data)
    for epoch in records:
        if isinstance(epoch, Observations):
            edit(epoch)
    return replay(records, clock="free", **settings)


def test_the_receivers_delay_on_a_band_moves_no_position_even_where_some_lack_that_band():
    def some_single(epoch, delay_m=0.0):
        rows = epoch.rows[~(is_low(epoch.rows) & (epoch.rows["satellite"] % 3 == 0))]
        rows["code_m"][is_low(rows)] += delay_m
        epoch.rows = rows

    plain, delayed = (
        with_edit(lambda epoch, delay_m=each: some_single(epoch, delay_m), bias_filter=False)
        for each in (0.0, 12.0)
    )
    assert delayed.positions_m == pytest.approx(plain.positions_m, rel=0, abs=0.01)
    # The clock is that of the ionosphere-free sum.
    assert delayed.fixes[-1].clock_m - plain.fixes[-1].clock_m == pytest.approx(-18.55, abs=0.02)


def uneven(epoch):
    """Adds an ionosphere of up to 10 m that differs from satellite to satellite."""
    rows = epoch.rows
    rows["code_m"] += (rows["satellite"] * 7 % 11) * np.where(is_low(rows), 1.65, 1.0)


def test_quiet_codes_measure_an_ionosphere_that_no_model_knows():
    """A pair removes it all. The weighted range leaves a little, in exchange for less noise."""

    def moved_m(frequencies):
        edited, plain = (
            with_edit(edit, frequencies=frequencies) for edit in (uneven, lambda epoch: None)
        )
        return rms_m((edited.positions_m - plain.positions_m)[60:])

    assert moved_m("dual") < 0.05
    assert moved_m("auto") < 0.4 * moved_m("single")


def test_noisy_codes_leave_the_ionosphere_to_the_model():
    random = np.random.default_rng(1)

    def noisy(epoch):
        epoch.rows["code_m"] += random.normal(0.0, 3.0, len(epoch.rows))
        epoch.rows["code_sigma_m"] = 2.0

    truth_m = simulated(sbas=False, duration_s=600, interval_s=5.0).positions_m[0]
    auto_m, dual_m = (
        rms_m(with_edit(noisy, frequencies=each, smoothing=False).positions_m - truth_m)
        for each in ("auto", "dual")
    )
    assert auto_m < 0.5 * dual_m


def test_a_forced_single_frequency_takes_nothing_from_the_second():
    def spoilt(epoch):
        epoch.rows["code_m"] += 30.0 * (epoch.rows["satellite"] % 5) * is_low(epoch.rows)

    options = {"frequencies": "single", "smoothing": False}
    plain, other = with_edit(lambda epoch: None, **options), with_edit(spoilt, **options)
    assert other.positions_m == pytest.approx(plain.positions_m, rel=0, abs=1e-3)
