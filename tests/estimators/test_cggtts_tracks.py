"""CGGTTS tracks on real masers, against RTKLIB, and against the simulator's truth."""

import csv
import dataclasses
import functools
import json
import tomllib
from datetime import datetime

import msgspec
import numpy as np
import pytest

from hwsim.laboratories.folder import Campaign, write_laboratories
from rtproc.estimators.cggtts import screening
from rtproc.formats.cggtts.schedule import start_minutes
from rtproc.gnss.calibration import Equipment, Source
from rtproc.gnss.records import Ephemerides, Observations, StationFacts
from rtproc.gnss.satellites import GLONASS, GPS, parse_satellite
from rtproc.gnss.signals import BANDS
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, SECOND_NS, from_datetime
from rtproc.streams.calibrations import load_calibration
from tests.support import cggtts
from tests.support.cggtts import about_a_line_ns, all_in_view, scatter_ns, station_tracks, tracks
from tests.support.data import STATIONS, real, real_files
from tests.support.running import decode, simulated

NANOSECOND_M = 0.299792458
C1_AND_P2 = {"G1C": 0.0, "G2W": 0.0}


@functools.cache
def day(name):
    return station_tracks(name)


def causes(made):
    return {event.details["cause"] for event in made.of_kind("warning")}


# Real stations.


def test_a_masers_day_has_every_start_and_lies_on_a_line():
    rows = day("BRUX").of("G")
    assert sorted(set(rows["start"] - 57392 * 1440)) == start_minutes(57392)
    assert len(rows) > 750 and set(rows["trkl"]) == {780} and rows["elv"].min() >= 100
    assert about_a_line_ns(rows) < 0.8
    assert causes(day("BRUX")) == {"cggtts_uncalibrated"}


@pytest.mark.parametrize("name", ["WTZR", "WTZZ", "SU52"])
def test_other_masers_lie_on_a_line(name):
    rows = day(name).of("G")
    assert len(rows) >= 24 and set(rows["trkl"]) == {780}
    assert np.std(all_in_view(rows)[1]) < 1.0
    assert causes(day(name)) <= {"cggtts_uncalibrated", "cggtts_position"}


def test_refsys_is_the_receiver_clock_of_rtklib(tmp_path):
    differences_ns = cggtts.less_rtklib_ns("BRUX", tmp_path)
    assert len(differences_ns) == 89
    assert abs(differences_ns.mean()) < 0.3 and differences_ns.std() < 0.4


def test_half_a_millisecond_of_offset_harms_no_system_and_the_quartz_is_named():
    made = day("ESBC")
    for letter, most_ns in (("G", 2.0), ("E", 0.8), ("C", 8.0), ("R", 8.5)):
        rows = made.of(letter)
        assert len(rows) > 450 and scatter_ns(rows) < most_ns
        assert 0.1 * rows["refsys"].mean() == pytest.approx(480_940, abs=40)
    assert ["quartz" in event.message for event in made.warnings("cggtts_quartz")] == [True]


def test_each_system_numbers_its_ephemerides_as_the_standard_does():
    glonass, beidou = day("ESBC").of("R"), day("ESBC").of("C")
    middles = glonass["start"] % 1440 + 6.5
    assert np.mean(np.abs(15 * (glonass["ioe"] - 1) - middles) <= 15) > 0.95
    assert np.mean(beidou["ioe"] == (beidou["start"] + 6) % 1440 // 60) > 0.95


def test_millisecond_jumps_are_taken_out_of_each_track():
    made = station_tracks("ZIMJ", end="2016-01-05T03:00:00", systems="G")
    rows = made.of("G")
    assert len(set(rows["start"])) == 11 and scatter_ns(rows) < 5.0
    assert rows["dsg"].max() < 2000 and set(np.abs(rows["srsys"])) == {99_999}
    assert np.abs(rows["refsys"]).max() < 1e7, "The jumps must not add up."
    assert {"cggtts_clock_jumps", "cggtts_quartz"} <= causes(made)


def test_a_bias_file_makes_ca_code_as_good_as_p_code():
    choices = {"signal_delays": C1_AND_P2, "systems": "G", "end": "2016-01-05T06:00:00"}
    plain, corrected = (station_tracks("BRUX", *more, **choices) for more in ((), ["net9*/P1C1*"]))
    assert scatter_ns(corrected.of("G")) < 2.2 < 3.0 < scatter_ns(plain.of("G"))
    assert corrected.header("G").comments == "C1C+C2W; DCB APPLIED"


def test_precise_products_change_nothing_even_where_the_whole_chain_runs():
    end = {"end": "2016-01-05T01:00:00"}
    with_products = station_tracks("BRUX", "net9*/gbm18782.sp3.gz", only=False, **end)
    assert with_products.fixes[-1].mode == "precise"
    assert with_products.sets == station_tracks("BRUX", **end).sets != []


def test_the_header_has_the_phase_centre_if_the_antenna_is_calibrated():
    plain, calibrated = (
        station_tracks("BRUX", *more, end="2016-01-05T00:20:00", systems="G")
        for more in ((), ["models/igs08_1648*"])
    )
    marker_m = np.array(STATIONS["BRUX"][1])
    heights_m = [
        np.linalg.norm(each.header("G").antenna_m - marker_m) for each in (plain, calibrated)
    ]
    assert heights_m[0] == pytest.approx(0.4689, abs=1e-3)
    assert 0.02 < heights_m[1] - heights_m[0] < 0.2
    rises_m = [
        NANOSECOND_M
        * (after.refsys.value_ns - before.refsys.value_ns)
        / np.sin(np.radians(before.elevation_deg))
        for before, after in zip(plain.sets[0].tracks, calibrated.sets[0].tracks, strict=True)
    ]
    assert rises_m == pytest.approx([heights_m[1] - heights_m[0]] * len(rises_m), abs=0.015)
    assert "unused" not in {each.details["cause"] for each in calibrated.engine.name_unused()}


def test_a_single_frequency_ublox_gets_tracks_and_a_word_on_its_quartz():
    made = tracks(real("m8*/rover*"), position=(3774088.06, -601661.65, 5089319.24))
    assert len(made.of("G")) >= 8 and scatter_ns(made.of("G")) < 5.0
    assert [each.frc for each in made.sets] == ["L1C", "L1C"]
    assert not made.header("G").is_dual_frequency and "cggtts_quartz" in causes(made)


def test_an_rtcm_stream_with_gaps_gets_shorter_tracks():
    made = tracks(
        *real_files("*/ROVRMSG.bin", "rtcm-sc134/*CORR.bin"),
        systems="G",
        position=(4649331.700, 1029774.123, 4229062.757),
        end="2026-02-06T20:32:00",
    )
    assert len(made.of("G")) >= 14 and 600 <= made.of("G")["trkl"].min() < 780


# The position.


@pytest.mark.parametrize(("error_m", "has_tracks"), [(4.0, True), (40.0, False), (5e3, False)])
def test_a_wrong_position_is_named_and_a_grossly_wrong_one_gets_no_tracks(error_m, has_tracks):
    x_m, y_m, z_m = STATIONS["BRUX"][1]
    made = station_tracks("BRUX", position=(x_m, y_m + error_m, z_m), end="2016-01-05T04:00:00")
    (event,) = made.warnings("cggtts_wrong_position")
    assert float(event.message.split()[4]) == pytest.approx(error_m, rel=0.01, abs=3.0)
    assert bool(made.sets) == has_tracks


def test_a_position_on_another_side_of_the_earth_gets_no_tracks():
    made = station_tracks("WTZR", position=STATIONS["REUN"][1])
    assert made.sets == [] and "horizon" in made.warnings("cggtts_wrong_position")[0].message


def test_a_streams_own_position_serves_with_a_warning_from_when_it_comes():
    made = tracks(real("m8*/base*"))
    assert made.tracker.lost_starts["without a position"] == 2 and len(made.of("G")) >= 8
    assert "RTCM 1005" in made.warnings("cggtts_position")[0].message


def test_a_headers_position_serves_with_a_warning_and_a_mark():
    (event,) = day("SU52").warnings("cggtts_position")
    assert "RINEX header" in event.message
    assert "ROUGH POSITION" in day("SU52").header("G").comments


def test_the_position_of_a_days_first_file_serves_for_the_later_ones():
    """This receiver writes its latest fix into the header of each quarter hour."""
    made = tracks(*real_files("rtk-canopy*/rref*"), systems="G")
    assert len(made.sets) == 3 and len({each.header for each in made.sets}) == 1


def test_a_true_position_in_the_tropics_is_not_called_wrong():
    sources = real_files("net9*/koug0050.16o.Z", "net9*/*.16p.gz", "net9*/*.16n.gz")
    made = tracks(*sources, position=(3855263.3214, -5049732.0066, 563040.4862), systems="G")
    assert len(made.sets) == 28 and not made.warnings("cggtts_wrong_position")


# GLONASS.


def test_wrong_leap_seconds_cost_glonass_its_tracks_and_no_other_system():
    made = station_tracks("WTZR", leap_seconds=17)
    assert len(made.of("R")) == 0 and len(made.of("G")) == 24
    assert "GLONASS" in made.warnings("cggtts_discord")[0].message


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "cal.json"
    return {"start": cggtts.calibrate("BRUX", path), "systems": "R"}, load_calibration(str(path))


def test_a_calibration_of_other_hours_brings_glonass_together(morning):
    afternoon, calibration = morning
    plain, calibrated = (
        station_tracks("BRUX", calibration=each, **afternoon) for each in (None, calibration)
    )
    assert len(plain.of("R")) == len(calibrated.of("R")) > 300
    assert scatter_ns(calibrated.of("R")) < 0.65 * scatter_ns(plain.of("R"))
    assert abs(calibrated.of("R")["refsys"].mean() - plain.of("R")["refsys"].mean()) < 15
    assert calibrated.header("R").comments != plain.header("R").comments


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda _: {"source": Source("precise", "GFZ")}, "holds for precise orbits"),
        (lambda _: {"equipment": Equipment(receiver="LEICA GR50")}, "another receiver"),
        (
            lambda own: {
                "gps_check": msgspec.structs.replace(own.gps_check, code_biases_applied=True)
            },
            "bias file",
        ),
    ],
)
def test_a_calibration_that_does_not_hold_is_not_applied(morning, change, words):
    span = {"end": "2016-01-05T00:40:00", "systems": "R"}
    unfit = msgspec.structs.replace(morning[1], **change(morning[1]))
    made = station_tracks("BRUX", calibration=unfit, **span)
    assert made.sets == station_tracks("BRUX", **span).sets != []
    assert words in made.warnings("cggtts_calibration")[0].message


def test_a_satellite_that_the_calibration_lacks_gets_no_track(morning):
    lacking = day("BRUX").of("R")["sat"][0]
    biases = [bias for bias in morning[1].biases if bias.satellite != lacking]
    partial = msgspec.structs.replace(morning[1], biases=biases)
    made = station_tracks("BRUX", calibration=partial, end="2016-01-05T00:20:00")
    assert len(made.of("R")) > 4 and lacking not in made.of("R")["sat"]
    assert made.tracker.left_out[GLONASS][screening.NO_BIAS] == 1


# Faults, put into real data.

START_NS = from_datetime(datetime(2020, 6, 25, 0, 26, 18))
G05, G13 = parse_satellite("G05"), parse_satellite("G13")


@functools.cache
def decoded(name):
    """The ephemerides about the start of a maser's data, and the records of its observations."""
    observations, *others = (
        decode(each.read_bytes()) for each in real_files(*cggtts.MASERS[name][0])
    )
    first_ns = next(each.time_ns for each in observations if isinstance(each, Observations))
    rows = [each.rows for records in others for each in records if isinstance(each, Ephemerides)]
    rows = np.concatenate(rows).astype(rows[0].dtype)
    return rows[np.abs(rows["orbit_time_ns"] - first_ns) < 3 * HOUR_NS], observations


def altered(change=lambda rows, seconds: rows, ephemerides=lambda rows: rows):
    """WTZR's GPS track of 00:26. `change` takes an epoch's rows and its seconds into the track."""
    navigation, observations = decoded("WTZR")
    records = [Ephemerides(START_NS, ephemerides(navigation))]
    for record in observations:
        if not isinstance(record, Observations):
            records.append(record)
        elif 0 <= (seconds := (record.time_ns - START_NS) // SECOND_NS) < 780:
            records.append(dataclasses.replace(record, rows=change(record.rows.copy(), seconds)))
    return tracks(records=records, position=cggtts.MASERS["WTZR"][1], systems="G")


def lengthen(delay_ns, satellite=None, band=None):
    def change(rows, seconds):
        is_hit = (rows["satellite"] == satellite) | (satellite is None)
        is_hit &= (BANDS[GPS, rows["signal"]] == band) | (band is None)
        rows["code_m"][is_hit] += NANOSECOND_M * delay_ns(seconds)
        return rows

    return change


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lengthen(lambda _: 30.0, G05), screening.APART),
        (lengthen(lambda _: 1e6, G05), screening.APART),
        (lengthen(lambda seconds: 0.07 * (seconds - 390), G05), screening.NOISY),
        (lengthen(lambda seconds: 15.0 * np.sin(seconds / 20), G05, band=2), screening.NOISY),
        (lengthen(lambda seconds: 300.0 * (seconds == 312), G05), screening.INCOMPLETE),
        (lambda rows, at: rows[(rows["satellite"] != G05) | (at < 600)], screening.INCOMPLETE),
    ],
)
def test_a_faulty_satellite_loses_its_track_and_changes_no_other(change, reason):
    made, sound = altered(change), altered().of("G")
    assert "G05" in sound["sat"] and +made.tracker.left_out[GPS] == {reason: 1}
    assert made.of("G").tolist() == sound[sound["sat"] != "G05"].tolist()


def test_a_satellite_that_turns_unhealthy_late_in_the_track_loses_it():
    def announce(rows):
        news = rows[rows["satellite"] == G13].copy()
        news["health"], news["iode"], news["sent_ns"] = 1, 255, START_NS + 11 * MINUTE_NS
        return np.concatenate([rows, news]).astype(rows.dtype)

    assert altered(ephemerides=announce).tracker.left_out[GPS] == {screening.UNHEALTHY: 1}


@pytest.mark.parametrize(("minute", "shift_ns"), [(3, 5.0), (9, 0.0)])
def test_one_ephemeris_serves_a_whole_track_that_which_is_on_the_air_at_its_middle(
    minute, shift_ns
):
    def upload(rows):
        news = rows[(rows["satellite"] == G13) & (rows["iode"] == 72)].copy()
        news["iode"], news["sent_ns"] = 255, START_NS + minute * MINUTE_NS
        news["clock_bias_s"] += 5e-9
        return np.concatenate([rows, news]).astype(rows.dtype)

    (before,), (after,) = (
        rows[rows["sat"] == "G13"]
        for rows in (altered().of("G"), altered(ephemerides=upload).of("G"))
    )
    assert after["refsys"] - before["refsys"] == 10 * shift_ns
    assert after["ioe"] == (255 if shift_ns else 72)
    assert after[["refsv", "dsg", "srsys"]] == before[["refsv", "dsg", "srsys"]]


def test_a_step_of_the_clock_costs_the_start_and_is_named():
    made = altered(lengthen(lambda seconds: 100.0 * (seconds > 300)))
    assert made.sets == [] and "+10" in made.warnings("cggtts_clock_step")[0].message


@pytest.mark.parametrize(("gap_s", "lengths_s"), [(90, {690}), (240, set())])
def test_a_gap_of_the_receiver_shortens_the_track_or_costs_it(gap_s, lengths_s):
    made = altered(lambda rows, seconds: rows[:0] if 300 <= seconds < 300 + gap_s else rows)
    assert set(made.of("G")["trkl"]) == lengths_s
    if lengths_s:
        assert all_in_view(made.of("G"))[1] == pytest.approx(
            all_in_view(altered().of("G"))[1], abs=0.3
        )


# The simulator's truth.


@pytest.fixture(scope="module")
def laboratory(tmp_path_factory):
    """Eight hours across a midnight."""
    folder = tmp_path_factory.mktemp("laboratories")
    start = datetime(2025, 6, 10, 20)
    write_laboratories(Campaign(start=start, duration_s=8 * 3600, systems="GREC"), folder)
    settings = tomllib.loads((folder / "LABA.toml").read_text())
    del settings["sources"], settings["cggtts_header"]
    paths = sorted([*folder.glob("LABA/*"), *folder.glob("navigation/*")])
    with (folder / "truth.csv").open() as file:
        clock_ns = np.mean([float(row["laba_ns"]) for row in csv.DictReader(file)])
    return tracks(*paths, **settings), clock_ns, json.loads((folder / "truth.json").read_text())


@pytest.mark.parametrize("letter", "GREC")
def test_refsys_is_the_reference_less_the_systems_time(laboratory, letter):
    """Within what the satellites' own errors leave, or the standard troposphere's."""
    made, clock_ns, truth = laboratory
    rows = made.of(letter)
    means_ns = [0.1 * rows["refsys"][rows["sat"] == each].mean() for each in set(rows["sat"])]
    limit_ns = max(0.7, 3.0 * np.std(means_ns) / np.sqrt(len(means_ns)))
    true_ns = clock_ns - truth["system_less_gps_ns"][letter]
    assert abs(0.1 * rows["refsys"].mean() - true_ns) < limit_ns < (5.0 if letter == "R" else 1.0)
    assert not causes(made) and "UNCALIBRATED" not in made.header(letter).comments


def test_the_track_across_midnight_is_whole_and_belongs_to_its_start(laboratory):
    rows = laboratory[0].of("G")
    last = rows[rows["start"] == rows["start"][rows["mjd"] == 60836].max()]
    assert last["start"][0] % 1440 + 13 > 1440
    assert len(last) > 5 and set(last["trkl"]) == {780}


def test_slow_data_is_named_as_the_reason_for_no_tracks():
    navigation, observations = decoded("WTZR")
    thinned = [
        each
        for each in observations
        if not isinstance(each, Observations) or each.time_ns % MINUTE_NS == 0
    ]
    made = tracks(records=[Ephemerides(START_NS, navigation), *thinned])
    (event,) = made.warnings("cggtts_interval")
    assert "60 s apart" in event.message and made.sets == []
    assert made.tracker.lost_starts["with epochs over 30 s apart"] == 4


def test_one_second_data_gives_what_every_thirtieth_epoch_gives_with_less_noise():
    navigation, observations = decoded("SU52")
    thinned = [
        each
        for each in observations
        if not isinstance(each, Observations) or each.time_ns % (30 * SECOND_NS) == 0
    ]
    slow = tracks(records=[Ephemerides(thinned[-1].time_ns, navigation), *thinned]).of("G")
    fast = day("SU52").of("G")
    assert all_in_view(slow)[1] == pytest.approx(all_in_view(fast)[1], abs=0.4)
    assert np.median(fast["dsg"]) < np.median(slow["dsg"])


@pytest.mark.parametrize(("minute", "rise_m"), [(55, 1.0), (61, 0.0)])
def test_a_track_takes_an_antenna_height_that_comes_late_but_not_the_next_days(minute, rise_m):
    start = datetime(2025, 6, 10, 23, 48)
    simulation = simulated(start=start, duration_s=1200, interval_s=10, clock="maser", sbas=False)
    records, late_ns = decode(simulation.data), from_datetime(start) + (minute - 48) * MINUTE_NS
    place = next(
        number
        for number, each in enumerate(records)
        if isinstance(each, Observations) and each.time_ns >= late_ns
    )
    records.insert(place, StationFacts(late_ns, {"antenna_offset_m": (0.0, 0.0, 1.0)}))
    marker_m = simulation.positions_m[0]
    antenna_m = tracks(records=records, position=tuple(marker_m)).header("G").antenna_m
    assert np.linalg.norm(antenna_m - marker_m) == pytest.approx(rise_m, abs=1e-3)


def test_tracks_run_on_through_a_leap_second():
    simulation = simulated(
        start=datetime(2025, 6, 30, 23, 20),
        duration_s=4800,
        interval_s=10,
        leap_second=1,
        clock="maser",
        gaps_per_hour=0.0,
        sbas=False,
    )
    made = tracks(simulation.data, position=tuple(simulation.positions_m[0]))
    leap_seconds = [each.start.time_ns // SECOND_NS % 60 for each in made.sets]
    assert leap_seconds == [18 + (each.start.mjd == 60857) for each in made.sets]
    assert set(leap_seconds) == {18, 19}
    for letter in "GR":
        starts, means_ns, _ = all_in_view(made.of(letter))
        assert len(starts) >= 4 and set(np.diff(starts)) == {16} and np.ptp(means_ns) < 8.0
