"""Predicted products in the chain: their weights, their succession and their end."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import Engine, RtprocError, Settings
from rtproc.corrections.precise import PreciseFiles
from rtproc.engine import intake
from rtproc.formats import recording
from rtproc.formats.products.packed import pack_series, unpack_series
from rtproc.formats.recording import Entry
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.records import Ephemerides
from rtproc.gnss.results import Epoch
from rtproc.gnss.status import NO_PRODUCT, UNHEALTHY, USED
from rtproc.gnss.time import DAY_NS, HOUR_NS, from_datetime
from rtproc.orbits.joining import Numbered, join
from tests.support.data import real
from tests.support.details import process_in_detail, with_details
from tests.support.running import Results, decode, feed, local_errors_m
from tests.support.ultra_rapid import DAY, files_at, product_files, station_sources, ultra_rapid

CHOICES = {"systems": ("G", "R"), "solution": "phase"}


def run(*products, hours=0.1):
    return process_in_detail(*station_sources(), *products, end=DAY.at(hours), **CHOICES)


def slips(results):
    return {(each.time_ns, each.details["satellite"]) for each in results.of_kind("slip")}


@functools.cache
def with_a_change_of_product():
    """The product of the evening before, and from 01:00 that of midnight."""
    engine = Engine(Settings(end=DAY.at(2), **CHOICES))

    def pick_up(hour):
        for name, data in files_at(hour).items():
            payload = pack_series(name, decode(data, SatelliteSeries)[0])
            intake.take(engine, [], Entry(1, recording.PRODUCT, 0, payload))

    pick_up(-6)
    results = Results(engine=engine)
    for item in with_details(engine, feed(engine, station_sources())):
        results.add([item])
        if isinstance(item, Epoch) and item.time_ns == from_datetime(DAY.at(1)):
            pick_up(0)
        if engine.status.is_past_end:
            break
    return results


def test_a_newer_product_takes_over_without_slips_or_faults():
    results = with_a_change_of_product()
    assert [each.time_ns for each in results.of_kind("product")] == [
        from_datetime(DAY.at(hours)) for hours in (0, 0, 1 + 1 / 120, 1 + 1 / 120)
    ]
    assert {fix.mode for fix in results.fixes} == {"precise"}
    assert not results.of_kind("fault")
    assert slips(results) <= slips(run(hours=2))
    before, after = (results.epochs[at].satellites for at in (120, 121))
    assert after["product_variance_m2"].max() < 0.2 * before["product_variance_m2"].max()


def test_a_file_issued_again_with_other_orbits_alone_causes_no_slip():
    first = ultra_rapid(0)
    again = replace(first, positions_m=first.positions_m + 0.5)
    engine = Engine(Settings(end=DAY.at(0.3), **CHOICES))
    intake.take(engine, [], Entry(1, recording.PRODUCT, 0, pack_series("a.sp3", first)))
    results = Results(engine=engine)
    for item in feed(engine, station_sources()):
        results.add([item])
        if isinstance(item, Epoch) and item.time_ns == from_datetime(DAY.at(0.2)):
            intake.take(engine, [], Entry(1, recording.PRODUCT, 0, pack_series("a.sp3", again)))
        if engine.status.is_past_end:
            break
    assert len(results.of_kind("product")) == 2
    assert slips(results) <= slips(run(hours=0.3))


def test_positions_are_within_their_stated_errors_and_improve_with_a_fresh_product():
    results = with_a_change_of_product()
    errors_m = local_errors_m(results.positions_m, DAY.marker_m)
    assert np.abs(errors_m / [fix[11:14] for fix in results.fixes]).max() < 3.0
    assert np.linalg.norm(errors_m[-60:], axis=1).max() < 1.0


def test_a_product_that_runs_out_gives_way_to_the_broadcast():
    results = run(*product_files(ultra_rapid(0, predicted_hours=0.3)).values(), hours=0.7)
    assert len(results.fixes) == len(results.epochs)
    modes = results.of_kind("mode")
    assert [each.details["mode"] for each in modes] == ["precise", "broadcast"]
    assert [each.time_ns for each in results.warnings("products_out_of_date")] == [modes[1].time_ns]


def test_a_product_that_is_too_poor_is_not_called_out_of_date():
    series = ultra_rapid(0)
    series.accuracies_m[:] = 8.192
    results = run(*product_files(series).values())
    (complaint,) = results.warnings("products_out_of_date")
    assert "accuracy" in complaint.message
    assert {fix.mode for fix in results.fixes} == {"broadcast"}


def test_satellites_are_weighted_by_accuracy_and_left_out_if_poor_or_unhealthy():
    series = ultra_rapid(0)
    sky = run(*files_at(0).values()).epochs[-1].satellites
    used = sky[sky["status"] == USED]
    fair, poor, sick = used["satellite"][:3]
    series.accuracies_m[series.satellites == fair] = 0.512
    series.accuracies_m[series.satellites == poor] = 1.024
    engine = Engine(Settings(end=DAY.at(0.1), **CHOICES))
    for record in decode(real(DAY.navigation).read_bytes()):
        if isinstance(record, Ephemerides) and record.time_ns <= from_datetime(DAY.at(0.1)):
            record.rows["health"][record.rows["satellite"] == sick] = 1
            engine.take(record)
    sources = [station_sources()[0], *product_files(series).values()]
    results = Results().add(with_details(engine, feed(engine, sources)))
    views = {view.satellite: view for view in results.epochs[-1].satellites}
    assert views[fair].variance_m2 > 0.512**2
    assert views[fair].product_variance_m2 - used[0].product_variance_m2 == pytest.approx(
        0.512**2 - 0.064**2
    )
    assert [views[each].product_status for each in (fair, poor)] == [USED, NO_PRODUCT]
    # The poor one still helps with its broadcast orbit.
    assert [views[each].status for each in (fair, poor, sick)] == [USED, USED, UNHEALTHY]


def test_the_error_of_predicted_clocks_is_that_of_real_ultra_rapids():
    (rapid,) = decode(real("ultrarapid/igr16295*").read_bytes(), SatelliteSeries)
    (ultra,) = decode(real("ultrarapid/igu16295_00*").read_bytes(), SatelliteSeries)
    table = join([Numbered(1, ultra)], positions=False)
    assert not table.values[:96, table.columns[2], 1].any()
    predicted = table.values[96:, table.columns[rapid.satellites]]
    errors_m = predicted[..., 0] - rapid.clocks_m
    errors_m -= np.nanmedian(errors_m, axis=1, keepdims=True)
    for rows in (slice(0, 16), slice(16, 56), slice(56, 96)):
        assert 0.5 < np.sqrt(np.nanmean(errors_m[rows] ** 2 / predicted[rows, :, 1])) < 2.0


def test_observed_data_goes_before_a_later_prediction_which_then_goes_on():
    observed, later = replace(ultra_rapid(-6, 9), predicted=None), ultra_rapid(0)
    for positions in (True, False):
        table = join([Numbered(1, observed), Numbered(2, later)], positions)
        hours = (table.times_ns - from_datetime(DAY.start)) / HOUR_NS
        assert set(np.diff(np.unique(hours))) == {0.25}
        assert [set(table.files[(hours > low) & (hours < low + 2)]) for low in (-3, 0, 3)] == [
            {2},
            {1},
            {2},
        ]


def test_the_cautious_codes_of_final_orbits_change_no_weight():
    (final,) = decode(real("net9*/gbm18782.sp3*").read_bytes(), SatelliteSeries)
    assert final.accuracies_m.max() > 1.0
    values = join([Numbered(1, final)], positions=True).values
    assert not values[..., 3].any()
    assert values[..., 4].max() < 0.4


def test_months_of_products_leave_a_few_in_memory():
    orbits, series = PreciseFiles(), ultra_rapid(0)
    orbits.add(series)
    for number in range(400):
        orbits.add(replace(series, times_ns=series.times_ns + number * DAY_NS // 4), passing=True)
    starts_ns = [each.series.times_ns[0] - series.times_ns[0] for each in orbits._files]
    assert starts_ns == [number * DAY_NS // 4 for number in (0, *range(394, 400))]


@given(st.randoms(use_true_random=False))
def test_a_damaged_recorded_product_gives_a_series_or_a_sentence(chance):
    series = SatelliteSeries(0, "RTP", np.arange(1, 4), np.arange(1, 3), np.ones((3, 2)))
    data = bytearray(pack_series("a.clk", series))
    assert str(unpack_series(bytes(data))) == str(("a.clk", series))
    data[chance.randrange(len(data))] = chance.randrange(256)
    try:
        assert unpack_series(bytes(data))[1].clocks_m.shape == (3, 2)
    except RtprocError as error:
        assert "damaged" in str(error)
