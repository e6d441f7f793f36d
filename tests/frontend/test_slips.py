from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import satellite_name
from rtproc.gnss.observations import LOSS_OF_LOCK
from rtproc.gnss.records import Ephemerides, Observations
from rtproc.gnss.satellites import PER_SYSTEM, parse_satellite
from rtproc.gnss.signals import BANDS, carrier_frequency_hz
from rtproc.gnss.time import iso_text
from tests.support.data import ESBC, STATIONS, real, real_files, unpacked
from tests.support.details import process_in_detail
from tests.support.running import by_name, decode, process, replay, simulated

QUIET = {"sbas": False, "slips_per_hour": 0.0, "gaps_per_hour": 0.0}
MILLISECOND_M = 299_792.458


def quiet_records(**choices):
    return decode(simulated(**QUIET | {"duration_s": 60} | choices).data)


def epochs_of(records):
    return [record for record in records if isinstance(record, Observations)]


def add_slip(epochs, satellite, cycles):
    """`cycles` is by band, from 1."""
    by_signal = np.array([0, *cycles, *[0] * 8])[BANDS[satellite // PER_SYSTEM]]
    for epoch in epochs:
        epoch.rows["phase_cycles"] += by_signal[epoch.rows["signal"]] * (
            epoch.rows["satellite"] == satellite
        )


def found(results):
    return [
        (event.time_ns, parse_satellite(event.details["satellite"]))
        for event in results.of_kind("slip")
    ]


@given(
    st.tuples(st.integers(-80, 80), st.integers(-80, 80)).filter(any),
    st.integers(0, 30),
    st.integers(15, 55),
)
def test_any_slip_is_found_where_it_is_and_flagged_if_repairs_are_not_published(
    cycles, place, index
):
    records = quiet_records()
    epochs = epochs_of(records)
    satellite = int(epochs[0].rows[place].satellite)
    add_slip(epochs[index:], satellite, cycles)
    results = replay(records, apply=())
    assert found(results) == [(epochs[index].time_ns, satellite)]
    rows = results.epochs[index].observations
    rows = rows[rows["satellite"] == satellite]
    assert all(
        row.indicators == 1 and row.lock_time_s == 0
        for row, size in zip(rows, cycles, strict=True)
        if size
    )
    assert results.of_kind("slip")[0].details["action"] == "reset"


@pytest.mark.parametrize(
    ("missing", "cycles", "cause"),
    [
        ((), (77, 60), "geometry"),
        ((), (1, 0), "geometry-free"),
        (("second band",), (1, 0), "geometry"),
        (("orbits",), (9, 7), "Doppler"),
        (("orbits", "second band"), (3, 0), "Doppler"),
        (("orbits", "Doppler"), (77, 60), "wide-lane"),
    ],
)
def test_each_test_catches_what_the_others_cannot_see(missing, cycles, cause):
    records = [
        record
        for record in quiet_records(speed_m_s=15.0, clock="quartz")
        if not (isinstance(record, Ephemerides) and "orbits" in missing)
    ]
    epochs = epochs_of(records)
    add_slip(epochs[40:], epochs[0].rows[np.argmax(epochs[0].rows["cn0_dbhz"])].satellite, cycles)
    for epoch in epochs:
        epoch.rows = (
            epoch.rows[epoch.rows["signal"] == 0] if "second band" in missing else epoch.rows
        )
        epoch.rows["doppler_hz"] *= np.nan if "Doppler" in missing else 1.0
    assert [event.details["cause"] for event in replay(records).of_kind("slip")] == [cause]


def test_slips_added_to_a_real_station_are_found_on_several_satellites_at_once():
    navigation, records = decode(unpacked(real(ESBC[1]))), decode(real(ESBC[0]).read_bytes())
    clean = process_in_detail(*real_files(*ESBC), end=datetime(2020, 6, 25, 3))
    epochs, added, random = epochs_of(records)[: len(clean.epochs)], set(), np.random.default_rng(1)
    patterns = [(1, 0), (0, 1), (1, 1), (5, 4), (9, 7), (77, 60)]
    for index in range(20, len(epochs), 6):
        sky = clean.epochs[index].satellites
        high = sky[
            (sky["elevation_rad"] > np.radians(15))
            & (sky["secondary_row"] > 0)
            & (sky["satellite"] < 128)
        ]
        phases = clean.epochs[index].observations["phase_cycles"]
        high = high[np.isfinite(phases[high["first_row"]] + phases[high["secondary_row"]])]
        for satellite in random.choice(high["satellite"], 3, replace=False).tolist():
            add_slip(
                epochs[index:],
                satellite,
                patterns[len(added) % 6],
            )
            added.add((epochs[index].time_ns, satellite))
    results = replay(sorted(navigation + epochs, key=lambda record: record.time_ns))
    assert len(added) > 150
    assert added <= set(found(results))
    assert len(set(found(results)) - added - set(found(clean))) <= 2


@pytest.mark.parametrize(("code_ms", "phase_ms"), [(1, 1), (-1, 0), (0, 2)])
@pytest.mark.parametrize("interval_s", [1.0, 30.0])
def test_a_clock_jump_is_one_event_and_disturbs_nothing(code_ms, phase_ms, interval_s):
    choices = {"duration_s": 60 * interval_s, "interval_s": interval_s, "clock": "quartz"}
    clean, records = replay(quiet_records(**choices)), quiet_records(**choices)
    for epoch in epochs_of(records)[40:]:
        epoch.time_ns += code_ms * 1_000_000  # The same moment, read on the clock after its jump.
        epoch.rows["code_m"] += code_ms * MILLISECOND_M
        for row in epoch.rows:
            row.phase_cycles += (
                phase_ms
                * 1e-3
                * carrier_frequency_hz(row.satellite // PER_SYSTEM, row.signal, row.channel)
            )
    results = replay(records)
    assert [event.details for event in results.of_kind("clock_jump")] == [
        {"code_ms": code_ms, "phase_ms": phase_ms}
    ]
    assert not results.of_kind("slip")
    np.testing.assert_allclose(results.positions_m, clean.positions_m, atol=0.01, rtol=0)
    biases_m = [
        [entry["bias_m"] for entry in run.engine.status.channel_biases()]
        for run in (results, clean)
    ]
    assert biases_m[0] == pytest.approx(biases_m[1], abs=0.01)


def test_real_clock_jumps_are_no_slips():
    results = process(*real_files(*STATIONS["ZIMJ"][0]))
    jumps = {event.time_ns for event in results.of_kind("clock_jump")}
    slips = Counter(event.time_ns in jumps for event in results.of_kind("slip"))
    assert len(jumps) == 179
    assert slips[True] / 179 < 1.5 * slips[False] / (2880 - 179)  # Its ordinary rate, low down.


@pytest.mark.parametrize("without_phase", [False, True])
def test_a_loss_of_lock_is_believed_though_the_phase_runs_on(without_phase):
    """A flag that comes without a phase holds for the next one."""
    records = quiet_records()
    epochs = epochs_of(records)
    row = epochs[30].rows[0]
    row.indicators |= LOSS_OF_LOCK
    row.phase_cycles *= np.nan if without_phase else 1.0
    results, name = replay(records, apply=()), f"{satellite_name(row.satellite)} 1C"
    flagged = [
        index
        for index, epoch in enumerate(results.epochs)
        if by_name(epoch)[name].indicators and np.isfinite(by_name(epoch)[name].phase_cycles)
    ]
    assert flagged == [30 + without_phase]
    assert [event.details["cause"] for event in results.of_kind("slip")] == ["loss of lock"]


def test_a_gap_without_lock_times_starts_a_new_arc():
    records = quiet_records()
    epochs = epochs_of(records)
    satellite = epochs[0].rows[0].satellite
    for index, epoch in enumerate(epochs):
        epoch.rows["lock_time_s"] = np.nan
        epoch.rows = epoch.rows[(epoch.rows["satellite"] != satellite) | (not 20 <= index < 40)]
    results = replay(records)
    assert [
        (iso_text(event.time_ns)[-6:], event.details["cause"]) for event in results.of_kind("slip")
    ] == [("40.000", "gap")]
    assert by_name(results.epochs[40])[f"{satellite_name(satellite)} 1C"].indicators == 1


def test_failed_tries_for_a_first_position_cause_no_slips():
    """Ephemerides trickle in, and for half a minute they are too few."""
    results = process(real("*/week-rollover-STR17.rtcm3").read_bytes()[:100_000])
    assert not results.epochs[20].fix
    assert results.epochs[-1].fix
    assert not results.of_kind("slip")
