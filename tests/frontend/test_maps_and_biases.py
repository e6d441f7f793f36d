"""Positions on broadcast orbits, with an ionosphere map or a bias file."""

import copy
import functools
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.corrections.pair_biases import PairBiases, difference_m
from rtproc.gnss.products import CODE_BIAS, CodeBiases, IonosphereMaps
from rtproc.gnss.records import Observations, Station
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import signal_index
from rtproc.gnss.status import USED
from rtproc.gnss.time import HOUR_NS, from_datetime
from tests.support.data import STATIONS, real, real_files
from tests.support.details import replay_in_detail
from tests.support.running import decode, drms2_m, local_errors_m, process, simulated

START_NS = from_datetime(datetime(2025, 6, 11, 6))


@functools.cache
def records():
    return decode(simulated("ubx", False, duration_s=150, interval_s=30).data)


def last_epoch(*products, bands=1, **settings):
    own = copy.deepcopy(records())
    for each in own:
        if isinstance(each, Observations) and bands == 1:
            each.rows = each.rows[each.rows["signal"] == 0]
    return replay_in_detail([*products, *own], bias_filter=False, **settings).epochs[-1]


def flat_map(latitudes=(87.5, -87.5), longitudes=(-180, 180), rms_m=None):
    shape = (
        2,
        int((latitudes[0] - latitudes[1]) / 2.5) + 1,
        (longitudes[1] - longitudes[0]) // 5 + 1,
    )
    times_ns, first_deg = (
        START_NS + np.array([-2, 2]) * HOUR_NS,
        (latitudes[0], longitudes[0] + 0.0),
    )
    errors_m = None if rms_m is None else np.full(shape, rms_m)
    return IonosphereMaps(0, times_ns, np.full(shape, 4.0), first_deg, (-2.5, 5.0), 450e3, errors_m)


def used(epoch):
    return epoch.satellites[epoch.satellites["status"] == USED]


def test_a_receiver_with_one_band_uses_a_map_without_being_told():
    assert last_epoch().fix.ionosphere == "klobuchar"
    assert last_epoch(flat_map()).fix.ionosphere == "grid"
    assert last_epoch(flat_map(), bands=2).fix.ionosphere == "measured"


@pytest.mark.parametrize("case", ["holes", "regional", "elsewhere"])
def test_satellites_that_a_map_misses_stay_in_the_fix(case):
    maps = {
        "holes": flat_map(),
        "regional": flat_map((57.5, 40.0), (20, 55)),
        "elsewhere": flat_map((30.0, 10.0), (20, 55)),
    }[case]
    maps.delays_m[:, : 12 * (case == "holes")] = np.nan
    plain, sky = used(last_epoch()), used(last_epoch(maps))
    assert sky["satellite"].tolist() == plain["satellite"].tolist()
    missed = np.isnan(sky["grid_delay_m"])
    assert missed.all() if case == "elsewhere" else 0 < missed.sum() < len(sky) - 3
    change_m = np.where(missed, 0.0, sky["klobuchar_m"] - sky["grid_delay_m"])
    assert sky["misclosure_m"] - plain["misclosure_m"] == pytest.approx(change_m, abs=0.3)
    assert np.isfinite(used(last_epoch(maps, flat_map()))["grid_delay_m"]).all()


def test_a_maps_rms_sets_the_weight():
    good, poor = (used(last_epoch(flat_map(rms_m=rms_m))) for rms_m in (0.05, 2.0))
    slant_rms_m = 2.0 * poor["grid_delay_m"] / 4.0
    assert np.sqrt(poor["variance_m2"] - good["variance_m2"]) == pytest.approx(slant_rms_m, rel=0.1)


def biases(lines, **more):
    rows = np.zeros(len(lines), CODE_BIAS)
    for row, (satellite, pair, bias_m) in zip(rows, lines, strict=True):
        row.satellite, row.bias_m, row.end_ns = satellite, bias_m, 2**62
        row.signal, row.other_signal = (
            signal_index(satellite // PER_SYSTEM, name) for name in pair.split("-")
        )
    return CodeBiases(0, rows, **more)


def moved_m(system, pairs, bands):
    """How one satellite's range moves against the others' when its first pair grows by 1 m."""
    names = used(last_epoch())["satellite"]
    names = names[names // PER_SYSTEM == system].tolist()
    misclosures_m = []
    for bias_m in (0.0, 1.0):
        lines = [(name, pair, 0.0) for name in names for pair in pairs]
        lines[0] = (names[0], pairs[0], bias_m)
        sky = used(last_epoch(biases(lines), bands=bands))
        misclosures_m.append(sky["misclosure_m"][sky["satellite"] // PER_SYSTEM == system])
    change_m = misclosures_m[1] - misclosures_m[0]
    return change_m[0] - change_m[1]


@pytest.mark.parametrize(
    ("system", "pairs", "bands", "expected_m"),
    [
        (GPS, ["1C-2W"], 1, 1.546),  # IS-GPS-200: P1 less P2 is (1 - gamma) Tgd.
        (GPS, ["1W-2W", "1C-1W"], 1, 1.546),
        (GPS, ["1C-1W", "1W-2W"], 1, -1.0),
        (GLONASS, ["1C-2P"], 1, 0.0),  # Its broadcast clock is that of L1.
        (GLONASS, ["1C-1P", "1P-2P"], 1, -1.0),
        (GLONASS, ["1C-2P"], 2, -49 / 32),
    ],
)
def test_differential_biases_replace_the_broadcast_delays(system, pairs, bands, expected_m):
    assert moved_m(system, pairs, bands) == pytest.approx(expected_m, abs=0.01)


def test_a_bias_file_goes_before_a_maps_biases_in_any_order():
    own = biases([(name, "1C-2W", 0.1 * name) for name in range(1, 33)])
    of_map = biases([(name, "1W-2W", -0.1 * name) for name in range(1, 33)], from_maps=True)
    assert last_epoch(own, of_map).fix[:3] == last_epoch(own).fix[:3]
    assert last_epoch(of_map, own).fix[:3] == last_epoch(own).fix[:3] != last_epoch(of_map).fix[:3]
    assert decode(real("onsa*/codg*").read_bytes(), CodeBiases)[0].from_maps


def test_published_biases_improve_a_real_fix_of_civil_codes():
    patterns, marker_m = STATIONS["BELE"]
    choices = {"systems": ("G",), "end": datetime(2024, 1, 10, 6)}
    plain, better = (
        drms2_m(
            local_errors_m(process(*real_files(*patterns, *more), **choices).positions_m, marker_m)
        )
        for more in ((), ("equator*/CAS*",))
    )
    assert better < 0.8 * plain


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-1, 5)), max_size=8), st.randoms())
def test_any_chain_of_rows_gives_the_true_difference(links, chance):
    truth_m = [chance.uniform(-9, 9) for _ in range(6)] + [0.0]
    rows = np.zeros(len(links), CODE_BIAS)
    for row, (one, other) in zip(rows, links, strict=True):
        row.satellite, row.signal, row.other_signal, row.end_ns = 1, one, other, 2**62
        row.bias_m = truth_m[one] - truth_m[other]
    pairs = PairBiases()
    pairs.refresh([CodeBiases(0, rows)], START_NS, Station())
    delays = pairs.delays[0].in_satellite[1]
    for one, other in np.ndindex(6, 6):
        found_m = difference_m(delays[one], delays[other])
        if (one, other) in links or not np.isnan(found_m):
            assert found_m == pytest.approx(truth_m[other] - truth_m[one], abs=1e-9)
