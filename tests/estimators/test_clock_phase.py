"""The live clock: its phase and frequency, and its offsets from each time scale."""

import functools
import json
import tomllib
from datetime import date

import numpy as np
import pytest

from hwsim.troubles import AntennaMove
from rtproc.gnss.records import Observations
from rtproc.gnss.time import DAY_NS, HOUR_NS, from_date
from tests.support import clocks
from tests.support.clocks import BRUS_M, column_s, less_igs_ns, row_at
from tests.support.links import simulated_laboratories, true_ns
from tests.support.restarts import between, resumed
from tests.support.running import decode, process, replay, simulated

LIGHT_M_S = 299_792_458.0
QUIET = {"sbas": False, "slips_per_hour": 0.0, "gaps_per_hour": 0.0}
TWO_DAYS = {"duration_s": 30 * 3600, "systems": "GREC", "scale_step_ns": 3.0}


def values(results, name):
    return np.array([getattr(epoch.clock, name) for epoch in results.epochs])


def times_ns(results):
    return np.array([epoch.time_ns for epoch in results.epochs])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"solution": "phase", "static": True, "position": BRUS_M},
        {"solution": "phase"},
        {"smoothing": False},
    ],
    ids=str,
)
def test_the_phase_follows_the_igs_clock_whatever_the_position_is_made_by(settings):
    results = process(*clocks.sources("BRUS"), **settings)
    errors_ns = less_igs_ns(column_s(results, "phase_s"), after_hours=2)
    assert len(errors_ns) > 260
    assert np.abs(errors_ns - errors_ns.mean()).max() < 0.3
    absolute_ns = less_igs_ns(column_s(results, "offset_ppp_s"), after_hours=2)
    assert np.sqrt(np.mean(absolute_ns**2)) < 0.3
    assert {row["limited_by"] for row in results.engine.status.clock()["stability"]} == {"clock"}
    assert set(values(results, "state")[20:]) == {"atomic"}  # A caesium, near the limit.


def test_a_maser_without_a_position_shows_its_stability_and_frequency():
    results = process(*clocks.sources("BRUX"))
    clock = results.engine.status.clock()
    assert row_at(clock, 15_360)["allan_deviation"] < 2e-14
    assert {row["limited_by"] for row in clock["stability"][:10]} == {"measurement"}
    assert clock["limit"] == "PPP with GFZ orbits and clocks"
    assert abs(values(results, "frequency_offset")[240:].mean()) < 1e-14


def test_on_broadcast_orbits_the_codes_hold_the_phase():
    results = process(*clocks.sources("BRUX, broadcast"))
    apart_ns = 1e9 * (values(results, "phase_s") - values(results, "offset_s"))[1:]
    assert abs(apart_ns[:720].mean() - apart_ns[-720:].mean()) < 2.0
    assert set(values(results, "estimator")[1:]) == {"code"}
    assert np.isnan(values(results, "offset_ppp_s")).all()


def test_the_phase_runs_on_across_the_end_of_a_real_product():
    results = process(*clocks.sources("BRUS, two days"))
    assert np.isfinite(values(results, "phase_s")[1:]).all()
    assert less_igs_ns(column_s(results, "phase_s")).std() < 0.15
    assert row_at(results.engine.status.clock(), 61_440)["samples"] > 1600


@functools.cache
def laboratory(with_products=True):
    folder = simulated_laboratories(**TWO_DAYS)
    stated = tomllib.loads((folder / "LABA.toml").read_text())
    names = ("position", "cable_delay", "reference_delay", "signal_delays")
    kinds = ("LABA", "navigation", *["products"] * with_products)
    paths = [path for kind in kinds for path in sorted((folder / kind).iterdir())]
    return folder, process(*paths, **{name: stated[name] for name in names})


@pytest.mark.parametrize("with_products", [True, False])
def test_the_offsets_from_each_system_and_from_utc_are_the_simulated_ones(with_products):
    folder, results = laboratory(with_products)
    truth = json.loads((folder / "truth.json").read_text())
    from_gps_ns = true_ns(folder, times_ns(results), "laba_ns")
    less_gps_ns = truth["system_less_gps_ns"] | {"G": 0.0, "U": -truth["gps_less_utc_ns"]}
    systems = {each["system"]: each for each in results.engine.status.clock()["systems"]}
    for letter, name in zip("GRECU", ("GPS", "GLONASS", "Galileo", "BeiDou", "UTC"), strict=True):
        errors_ns = 1e9 * values(results, f"offset_{name.lower()}_s") - from_gps_ns
        tolerance_ns = 3.0 if letter == "R" else 1.0  # Its channels in view are not all of them.
        assert np.nanmean(errors_ns) == pytest.approx(-less_gps_ns[letter], abs=tolerance_ns), name
        if name in systems:
            found_ns = 1e9 * systems[name]["less_gps_s"]
            assert found_ns == pytest.approx(less_gps_ns[letter], abs=2 * tolerance_ns), name
    assert 1e9 * systems["Galileo"]["broadcast_less_gps_s"] == pytest.approx(-4.5, abs=0.1)


def test_a_step_of_the_products_time_scale_is_in_the_offset_and_not_in_the_phase():
    folder, results = laboratory()
    own_ns, later = times_ns(results), slice(240, None)
    clock_ns, scale_ns = (true_ns(folder, own_ns, name) for name in ("laba_ns", "product_scale_ns"))
    step_ns = 3.0 * (own_ns // DAY_NS > own_ns[0] // DAY_NS)
    errors_ns = 1e9 * values(results, "phase_s") - (clock_ns - scale_ns + step_ns)
    assert np.ptp(errors_ns[later]) < 0.4
    errors_ns = 1e9 * values(results, "offset_ppp_s") - (clock_ns - scale_ns)
    assert np.abs(errors_ns[later]).max() < 0.5
    assert results.engine.status.clock()["delays"] == {"stated": True, "missing": []}


def phase_errors_ns(stream, results):
    truth_s = np.array([line["clock_m"] for line in stream.truth]) / LIGHT_M_S
    return 1e9 * (values(results, "phase_s") - truth_s)


DATED = {"stated_ns": from_date(date(2025, 6, 11))}
MASER = {**QUIET, "protocol": "rtcm", "ssr": True, "clock": "maser", "interval_s": 10}


@pytest.mark.parametrize("duration_s", [0, 30, 300])
def test_an_antenna_that_is_moved_does_not_move_the_clock(duration_s):
    move = AntennaMove(start_s=2 * 3600, duration_s=duration_s, east_m=0.5, up_m=1.0)
    stream = simulated(**MASER, duration_s=3 * 3600, antenna_move=move)
    results = process(stream.data, date="2025-06-11")
    assert set(values(results, "estimator")[360:]) == {"ppp"}
    errors_ns = phase_errors_ns(stream, results)
    # A slow move passes for standing, until PPP has seen it.
    assert np.ptp(np.concatenate([errors_ns[540:720], errors_ns[840:]])) < 0.5


def test_jumps_of_a_millisecond_are_in_the_offsets_and_not_in_the_phase():
    stream = simulated(**MASER, duration_s=2 * 3600, clock_jumps_per_hour=3.0)
    results = process(stream.data, date="2025-06-11")
    offsets_s, later = values(results, "offset_s"), slice(360, None)
    assert np.ptp(offsets_s[later]) > 9e-4
    assert np.nanmax(np.abs(values(results, "phase_s"))) < 1e-7
    assert np.nanmax(np.abs(values(results, "offset_ppp_s") - offsets_s)[later]) < 5e-9


def test_after_a_restart_the_phase_and_its_ppp_go_on():
    records = decode(simulated(**MASER, duration_s=2 * 3600).data, **DATED)
    count = len({each.time_ns for each in records if isinstance(each, Observations)})
    whole, before = (replay(between(records, 0, last)) for last in (count, 540))
    after = resumed(before.engine.checkpoint().encode(), between(records, 540, count))
    assert times_ns(after)[-1] - times_ns(after)[0] > HOUR_NS // 3
    for name in ("phase_s", "offset_ppp_s"):
        assert np.abs(values(after, name) - values(whole, name)[540:]).max() < 0.3e-9, name


def test_after_an_outage_the_phase_goes_on_near_where_it_would_have_been():
    stream = simulated(**MASER | {"clock": "rubidium"}, duration_s=2 * 3600)
    kept = [*range(400), *range(490, 720)]
    results = process(b"".join(stream.bursts[at].data for at in kept), date="2025-06-11")
    truth_s = np.array([stream.truth[at]["clock_m"] for at in kept]) / LIGHT_M_S
    errors_ns = 1e9 * (values(results, "phase_s") - truth_s)
    assert np.isnan(errors_ns[400])
    assert abs(truth_s[400] - truth_s[399]) > 40e-9
    assert abs(errors_ns[410] - errors_ns[399]) < 5.0


def test_a_system_s_offset_rests_on_the_signals_whose_delays_are_stated():
    folder = simulated_laboratories(**TWO_DAYS)
    stated = tomllib.loads((folder / "LABA.toml").read_text())
    delays = {name: stated["signal_delays"][name] for name in ("E1C", "E5Q", "C2I")}
    results = process(
        *(path for kind in ("LABA", "navigation") for path in sorted((folder / kind).iterdir())),
        **{name: stated[name] for name in ("position", "cable_delay", "reference_delay")},
        signal_delays=delays,
        end="2025-06-11T06:00",
    )
    from_gps_ns = true_ns(folder, times_ns(results), "laba_ns")
    errors_ns = 1e9 * values(results, "offset_galileo_s") - from_gps_ns
    assert np.nanmean(errors_ns) == pytest.approx(4.5, abs=1.0)
    assert np.isnan(values(results, "offset_beidou_s")).all()
    (warning,) = results.warnings("delay_missing")
    assert "C6I" in warning.message
    assert "G2W" not in warning.message
    assert "E7Q" not in warning.message
