"""The live TEC and ROTI, against the simulator's truth, published maps and published biases."""

import copy
import csv
import functools
import json
from datetime import datetime

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtproc import Engine
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.products.bias_writer import bias_sinex
from rtproc.gnss.products import CODE_BIAS, CodeBiases
from rtproc.gnss.records import Observations
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.status import FILE_CALIBRATED, MAP_CALIBRATED, SELF_CALIBRATED, UNCALIBRATED
from rtproc.streams.retention import our_files
from rtproc.streams.run_folder import RunFolder
from tests.support.data import STATIONS, real_files
from tests.support.details import replay_in_detail
from tests.support.running import Results, decode, feed_records, process, replay, simulated
from tests.support.tec import Series, rms, simulated_run, slant_in_map_tecu

SCENARIO = {"duration_s": 4 * 3600, "interval_s": 30}


@functools.cache
def records():
    return decode(simulated("ubx", False, **SCENARIO).data)


def part(first, last):
    times_ns = sorted({each.time_ns for each in records() if isinstance(each, Observations)})
    return [
        copy.deepcopy(each)
        for each in records()
        if each.time_ns < times_ns[last]
        and (each.time_ns >= times_ns[first] or not isinstance(each, Observations))
    ]


@functools.cache
def undisturbed():
    return replay_in_detail(part(0, 400))


@functools.cache
def belem(*more):
    paths = real_files(*STATIONS["BELE"][0], *more)
    return process(*paths, end=datetime(2024, 1, 10, 14)).epochs


def test_self_calibrated_tec_is_the_truth_within_its_sigma_or_else_empty():
    series, truth_tecu = simulated_run(False, **SCENARIO)
    errors_tecu, sky = series.slant_tecu - truth_tecu, series.sky
    assert np.nanmax(np.abs(errors_tecu / sky["tec_sigma_tecu"])) < 3.5
    assert (series.hours < 0.02).any()
    assert np.isnan(series.slant_tecu[series.hours < 0.02]).all()
    for system in (GPS, GLONASS):
        late = errors_tecu[series.high(system, after_h=2.0)]
        assert np.isfinite(late).mean() > 0.95
        assert rms(late) < 2.5
    labels = np.where(np.isnan(series.slant_tecu), UNCALIBRATED, SELF_CALIBRATED)
    assert (sky["tec_calibration"] == labels).all()


def test_vertical_tec_follows_codes_map_with_and_without_it():
    sources, end = real_files("onsa*/onsa*", "onsa*/*.sp3.gz"), datetime(2005, 8, 12, 8)
    alone = process(*sources, end=end)
    mapped_tecu = slant_in_map_tecu(alone.epochs, "onsa*/codg*", alone.positions_m[-1])
    series = Series.of(alone.epochs)
    assert rms((series.slant_tecu - mapped_tecu)[series.high(after_h=2.0)]) < 3.0
    (ionex,) = real_files("onsa*/codg*")
    observations = decode(sources[0].read_bytes())
    products = [each for path in (*sources[1:], ionex) for each in decode(path.read_bytes())]
    for calibration in (FILE_CALIBRATED, MAP_CALIBRATED):
        series = Series.of(replay(products + copy.deepcopy(observations[:1000]), end=end).epochs)
        high = series.high(GPS, after_h=1.0)
        assert rms((series.slant_tecu - mapped_tecu)[high]) < 2.0
        assert np.mean(series.sky["tec_calibration"][high] == calibration) > 0.95
        products[-1].stations.clear()


def test_published_biases_and_own_ones_agree_at_the_equator():
    own, listed = Series.of(belem()), Series.of(belem("equator*/CAS*"))
    high = listed.high(GPS, after_h=2.0)
    assert np.mean(listed.sky["tec_calibration"][high] == FILE_CALIBRATED) > 0.9
    assert np.isfinite(own.slant_tecu[high]).mean() > 0.5
    assert rms((own.vertical_tecu - listed.vertical_tecu)[high]) < 5.0
    # One value for all of a receiver's GLONASS channels is only where the estimate starts.
    assert FILE_CALIBRATED not in listed.sky["tec_calibration"][listed.high(GLONASS)]


def test_a_written_bias_file_with_a_value_for_each_glonass_satellite_is_used():
    (biases,) = decode(real_files("equator*/CAS*")[0].read_bytes(), CodeBiases)
    whole = biases.stations["BELE"]
    shared = whole[whole["satellite"] == GLONASS * PER_SYSTEM]
    each = np.tile(shared, 27)
    each["satellite"] += np.repeat(np.arange(1, 28), len(shared))
    biases.stations = {"BELE00BRA": each}
    data = bias_sinex(biases, datetime(2024, 1, 11), [])
    paths, start = real_files(*STATIONS["BELE"][0]), datetime(2024, 1, 10, 13)
    series = Series.of(process(*paths, data, start=start, end=start.replace(hour=14)).epochs)
    has_two_bands = np.isfinite(series.sky["roti_tecu_min"])  # R06 sends no L2.
    high = series.high(GLONASS, after_h=0.5) & has_two_bands
    assert (series.sky["tec_calibration"][high] == FILE_CALIBRATED).all()
    listed = Series.of(belem("equator*/CAS*"))
    overhead_tecu = np.nanmedian(listed.vertical_tecu[listed.high(GPS, after_h=13.5)])
    assert np.median(series.vertical_tecu[high]) == pytest.approx(overhead_tecu, rel=0.15)


def test_roti_is_high_in_an_equatorial_night_and_low_elsewhere():
    series = Series.of(belem())
    roti = series.sky["roti_tecu_min"]
    assert np.nanmedian(roti[series.high() & (series.hours < 4)]) > 0.5
    assert np.nanmedian(roti[series.high(after_h=12)]) < 0.1
    quiet = process(*real_files(*STATIONS["BRUX"][0]), end=datetime(2016, 1, 5, 3))
    series = Series.of(quiet.epochs)
    assert np.nanpercentile(series.sky["roti_tecu_min"][series.high()], 95) < 0.1


def test_roti_is_the_deviation_of_30_s_rates_at_any_data_rate():
    fast = decode(simulated("ubx", False, duration_s=361, interval_s=5, slips_per_hour=0).data)
    slow = [
        copy.deepcopy(each)
        for each in fast
        if not isinstance(each, Observations) or each.time_ns % 30_000_000_000 == 0
    ]
    slow, fast = replay(slow).epochs, replay(fast).epochs
    top = np.nanargmax(fast[-1].satellites["elevation_rad"])
    contents_tecu = []
    for epoch in slow[-11:]:
        rows = epoch.observations
        one, other = rows[rows["satellite"] == fast[-1].satellites[top].satellite]
        first_m, second_m = (299_792_458 * r.phase_cycles / r.frequency_hz for r in (one, other))
        unit_m = 40.31e16 * (other.frequency_hz**-2 - one.frequency_hz**-2)
        contents_tecu.append((first_m - second_m) / unit_m)
    for epochs in (slow, fast):
        assert epochs[-1].satellites[top].roti_tecu_min == pytest.approx(
            np.std(2 * np.diff(contents_tecu)), abs=1e-5
        )


@settings(max_examples=8)
@given(st.integers(200, 380), st.integers(-2000, 2000), st.floats(-80, 80), st.booleans())
def test_a_slip_or_a_wild_code_does_not_make_tec_wrong(at, cycles, error_m, flagged):
    clean, altered = undisturbed().epochs, part(0, 400)
    sky = clean[at].satellites
    satellite = sky["satellite"][np.nanargmax(sky["elevation_rad"])]
    for each in altered:
        if isinstance(each, Observations) and each.time_ns >= clean[at].time_ns:
            rows = each.rows
            own = (rows["satellite"] == satellite) & (rows["signal"] == 0)
            rows["phase_cycles"][own] += cycles
            if each.time_ns == clean[at].time_ns:
                rows["code_m"][own] += error_m
                rows["indicators"][own] |= flagged
    series = Series.of(replay(altered).epochs)
    change_tecu = series.slant_tecu - Series.of(clean).slant_tecu
    assert np.nanmax(np.abs(change_tecu / series.sky["tec_sigma_tecu"])) < 3.0


@pytest.mark.parametrize(("pause", "new_file"), [(0, False), (60, False), (0, True)])
def test_resuming_keeps_the_calibration(pause, new_file):
    engine, later = Engine(), part(300 + pause, 400)
    engine.resume(Checkpoint.decode(replay(part(0, 300)).engine.checkpoint().encode()))
    if new_file:  # The same delays as are broadcast, on a datum 3 m away.
        rows = np.zeros(32, CODE_BIAS)
        rows["satellite"], rows["other_signal"], rows["end_ns"] = range(1, 33), 12, 2**62
        sky = Series.of(undisturbed().epochs).sky
        for view in sky[(sky["satellite"] < 33) & np.isfinite(sky["elevation_rad"])][::7]:
            rows[view.satellite - 1].bias_m = 3.0 - np.diff(view.group_delay_m[1:3])[0]
        engine.take(CodeBiases(0, rows[rows["bias_m"] != 0]))
    series = Series.of(Results().add(feed_records(engine, later)).epochs)
    unbroken_tecu = Series.of(undisturbed().epochs[300 + pause :]).slant_tecu
    change_tecu = series.slant_tecu - unbroken_tecu
    levelled_h = 0.25 if pause else 0.1  # After a pause the arcs are new.
    before = undisturbed().epochs[299].satellites
    calibrated = before["satellite"][before["tec_calibration"] > 0]
    expected = series.high(after_h=levelled_h) & np.isin(series.sky["satellite"], calibrated)
    assert np.isfinite(change_tecu[expected]).mean() > 0.9
    assert np.nanmax(np.abs(change_tecu / series.sky["tec_sigma_tecu"])) < 3.0
    assert pause or new_file or np.nanmax(np.abs(change_tecu)) < 0.05


def test_one_frequency_gives_nothing():
    single = part(0, 40)
    for each in single:
        if isinstance(each, Observations):
            each.rows = each.rows[each.rows["signal"] == 0]
    results = replay(single)
    sky = Series.of(results.epochs).sky
    assert results.fixes
    assert np.isnan([sky["slant_tec_tecu"], sky["roti_tecu_min"]]).all()


def test_the_file_and_the_stream_hold_the_epochs_values(tmp_path):
    folder, epochs = RunFolder(tmp_path), undisturbed().epochs[-5:-1]
    for epoch in epochs:
        folder.write_epoch(epoch)
    folder.close(None)
    (path,) = (path for _, path in our_files(tmp_path) if path.name.startswith("tec"))
    rows = list(csv.DictReader(path.read_text().splitlines()))
    line = json.loads(encode_epoch(epochs[-1]))
    assert [each[17:19] for each in sorted({row["time_gps"] for row in rows})] == ["30", "00", "00"]
    rows = {row["satellite"]: row for row in rows if row["time_gps"] == line["time_gps"]}
    known = [each for each in line["sky"] if each["tec_calibration"] == "self"]
    assert len(known) > 10
    for each in known:
        row = rows[each["satellite"]]
        for name in ("slant_tec_tecu", "vertical_tec_tecu"):
            assert float(row[name]) == pytest.approx(each[name], abs=0.006)
        elevation_rad = np.radians(each["elevation_deg"])
        zenith_rad = np.arcsin(6371 / 6821 * np.cos(elevation_rad))
        assert each["vertical_tec_tecu"] == pytest.approx(
            each["slant_tec_tecu"] * np.cos(zenith_rad), abs=0.002
        )
        point_deg = pyproj.Geod(a=1, f=0).fwd(
            *(line["longitude_deg"], line["latitude_deg"], each["azimuth_deg"]),
            np.pi / 2 - elevation_rad - zenith_rad,
        )
        assert [
            float(row[f"pierce_{name}_deg"]) for name in ("longitude", "latitude")
        ] == pytest.approx(point_deg[:2], abs=0.006)
