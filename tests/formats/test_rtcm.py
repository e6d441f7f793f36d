import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import ERR_RAISE, RTCMReader

from rtproc.formats.rtcm.encoder import ObservationEncoder, RtcmEncoder
from rtproc.gnss.observations import OBSERVATION
from rtproc.gnss.records import Ephemerides, Observations
from tests.support import rtcm, rtklib
from tests.support.data import ESBC, OEM729, STR24, real, real_files
from tests.support.rtcm import DAY, L1_CA, L2_L, L2_P, L2_W, MILLISECOND_M, WEDNESDAY_MS, bits, msm4
from tests.support.running import (
    by_name,
    decode,
    local_errors_m,
    process,
    same_epochs,
    same_tables,
    simulated,
)


def gps(second, cells, more=False):
    return msm4(1074, WEDNESDAY_MS + 1000 * second, cells, more)


def glonass(second, cells, more=False):
    return msm4(1084, rtcm.glonass_ms(WEDNESDAY_MS + 1000 * second), cells, more)


def run(*frames, **settings):
    return process(b"".join(frames), date=DAY, apply=(), **settings)


def test_phase_waits_for_the_glonass_channel():
    data = [glonass(second, {(9, L1_CA): {}}) for second in range(4)]
    unknown = run(*data)
    row = by_name(unknown.epochs[0])["R09 1C"]
    assert row.code_m == pytest.approx(73 * MILLISECOND_M, abs=1e-3)
    assert np.isnan(row.phase_cycles)
    assert "R09" in unknown.warnings("unknown_channel")[0].message
    told = by_name(run(*data, glonass_channels={"R09": -2}).epochs[0])["R09 1C"]
    assert told.phase_cycles == pytest.approx(73e-3 * (1602e6 - 2 * 562_500), abs=1e-3)


def test_the_channel_is_learned_from_ephemerides():
    epochs = process(real(STR24)).epochs
    phases = [
        [row.phase_cycles for name, row in by_name(epoch).items() if name[0] == "R"]
        for epoch in (epochs[0], epochs[-1])
    ]
    assert np.isnan(phases[0]).all()
    assert np.isfinite(phases[1]).all()


def test_high_glonass_slots_leave_the_others_alone():
    cells = {(slot, L1_CA): {"code_m": slot} for slot in (3, 25, 28, 64)}
    rows = by_name(run(gps(0, {(1, L1_CA): {}}, more=True), glonass(0, cells)).epochs[0])
    for slot in (3, 25, 28):
        assert rows[f"R{slot:02d} 1C"].code_m == pytest.approx(
            (64 + slot) * MILLISECOND_M + slot, abs=0.02
        )


def test_epochs_close_without_their_last_message():
    frames = []
    for second in range(10):
        frames.append(gps(second, {(1, L1_CA): {}}, more=True))
        frames += [glonass(second, {(2, L1_CA): {}}, more=True)] * (second % 2 == 0)
    results = run(*frames, glonass_channels={"R02": 0})
    assert [len(epoch.observations) for epoch in results.epochs] == [2, 1] * 5
    assert not results.of_kind("slip")
    encoder = RtcmEncoder(False)
    for epoch in results.epochs:
        flags = [
            rtcm.read(frame, 54, 1)
            for frame in rtcm.frames(encoder.encode(epoch))
            if 1070 < rtcm.number(frame) < 1140
        ]
        assert flags == [1] * (len(epoch.observations) - 1) + [0]


@pytest.mark.parametrize(("before", "after", "slips"), [(7, 11, 1), (15, 15, 0)])
def test_lock_time_is_held_against_the_gap(before, after, slips):
    results = run(
        gps(0, {(1, L1_CA): {"lock": before - 1}}),
        gps(1, {(1, L1_CA): {"lock": before}}),
        gps(61, {(1, L1_CA): {"lock": after}}),
    )
    assert len(results.of_kind("slip")) == slips
    assert results.epochs[-1].observations[0].indicators == slips


def test_half_cycle_phase_is_flagged_kept_out_and_then_reset():
    cells = [
        {"half": 5 <= second < 15, "code_m": second % 2, "phase_m": 0.095 * (5 <= second < 15)}
        for second in range(18)
    ]
    results = process(
        b"".join(gps(second, {(1, L1_CA): cell}) for second, cell in enumerate(cells)), date=DAY
    )
    rows = [epoch.observations[0] for epoch in results.epochs]
    assert [row.indicators for row in rows] == [0] * 5 + [2] * 10 + [1, 0, 0]
    unsmoothed = [
        abs(row.code_m - 65 * MILLISECOND_M - second % 2) < 0.02 for second, row in enumerate(rows)
    ]
    assert unsmoothed == [True] + [False] * 4 + [True] * 11 + [False] * 2


def test_each_signal_has_its_own_lock_and_arc():
    def cells(second):
        return {
            (1, L1_CA): {},
            (1, L2_W): {"lock": 15},
            (1, L2_L): {"lock": 12 if second < 3 else 1 if second == 3 else 8},
            (2, L2_P if second < 3 else L2_L): {"phase_m": 50 * (second >= 3)},
        }

    results = run(*(gps(second, cells(second)) for second in range(6)))
    assert [
        (event.details["satellite"], event.details["cycles"]) for event in results.of_kind("slip")
    ] == [("G01", {"L2L": None})]
    assert by_name(results.epochs[-1]).keys() == {"G01 1C", "G01 2W", "G01 2L", "G02 2L"}


@pytest.mark.parametrize(
    ("mask", "values", "expected"),
    [
        (0, (), {}),
        (0b1010, (50, -100), {"1C": 1.0, "2C": -2.0}),
        (0b1111, (1, -32768, 3, 4), {"1C": 0.02, "2C": 0.06, "2P": 0.08}),
    ],
)
def test_the_mask_of_1230_selects_its_fields(mask, values, expected):
    message = rtcm.frame(
        bits((12, 1230), (12, 7), (1, 0), (3, 0), (4, mask), *((16, value) for value in values))
    )
    epoch = run(message, gps(0, {(1, L1_CA): {}})).epochs[0]
    assert dict(epoch.station.code_phase_biases_m) == pytest.approx(expected)
    assert process(RtcmEncoder(False).encode(epoch)).epochs[0].station == epoch.station


def test_no_1230_is_no_error_and_none_is_invented():
    results = run(gps(0, {(1, L1_CA): {}}))
    assert not results.events
    assert 1230 not in map(rtcm.number, rtcm.frames(RtcmEncoder(False).encode(results.epochs[0])))


def test_cells_follow_their_mask_and_output_splits_at_64():
    groups = [
        {
            (n, signal): {"code_m": n + signal / 4}
            for n in range(first, first + 10)
            for signal in (L1_CA, L2_W, L2_L, 23)
            if (n + signal) % 3
        }
        for first in (1, 11, 21)
    ]
    epoch = run(*(gps(0, group, more=group is not groups[-1]) for group in groups)).epochs[0]
    ids = {"1C": L1_CA, "2W": L2_W, "2L": L2_L, "5Q": 23}
    assert len(epoch.observations) == sum(map(len, groups))
    for name, row in by_name(epoch).items():
        assert row.code_m == pytest.approx(
            (64 + int(name[1:3])) * MILLISECOND_M + int(name[1:3]) + ids[name[4:]] / 4, abs=0.02
        )
    messages = [
        message
        for _, message in RTCMReader(io.BytesIO(RtcmEncoder(False).encode(epoch)))
        if message.identity == "1077"
    ]
    assert [message.NSat * message.NSig for message in messages] == [64, 56]
    assert sum(message.NCell for message in messages) == len(epoch.observations)


def test_stray_starts_and_empty_frames_cost_nothing():
    frames = [gps(second, {(1, L1_CA): {}}) for second in range(5)]
    assert same_epochs(run(b"\xd3\x03\xff", frames[0], rtcm.frame(""), *frames[1:]), run(*frames))


@pytest.mark.parametrize("message", [1001, 1003, 1071, 1083])
def test_partial_ranges_are_named_and_not_published(message):
    results = run(rtcm.edited(gps(0, {(1, L1_CA): {}}), 0, 12, message))
    assert not results.epochs
    assert str(message) in results.warnings("unsupported_message")[0].message


def test_a_damaged_frame_costs_itself_and_unknown_ones_are_counted():
    frames = [gps(second, {(1, L1_CA): {}}) for second in range(5)]
    frames[2] = frames[2][:20] + b"\x55" + frames[2][21:]
    results = run(*frames, rtcm.frame(bits((12, 4001), (20, 1))))
    tally = results.engine.inlets[0].decoder.tally
    assert (len(results.epochs), tally.damaged_frames, tally.unknown_messages) == (4, 1, 1)


@given(
    st.sampled_from([1004, 1006, 1012, 1013, 1019, 1020, 1033, 1042, 1046, 1074, 1087, 1127, 1230]),
    st.binary(max_size=300),
)
def test_any_payload_with_a_good_checksum_is_survived(message, noise):
    junk = rtcm.frame(bits((12, message), (4, 0), *((8, byte) for byte in noise)))
    results = run(gps(0, {(1, L1_CA): {}}), junk, gps(1, {(1, L1_CA): {}}))
    assert "G01 1C" in by_name(results.epochs[0])
    assert not any(np.isinf(epoch.observations["code_m"]).any() for epoch in results.epochs)


@given(
    st.dictionaries(
        st.integers(1, 32),
        st.tuples(st.floats(2e7, 4e7), st.floats(-900, 900), st.floats(-5000, 5000)),
        min_size=1,
    )
)
def test_msm7_keeps_values_to_its_resolution(satellites):
    rows = np.array(
        [
            (
                n,
                0,
                0,
                0,
                code_m,
                (code_m + lead_m) * 1575.42e6 / 299_792_458,
                doppler_hz,
                44.5,
                10.0,
                1575.42e6,
                np.nan,
                np.nan,
            )
            for n, (code_m, lead_m, doppler_hz) in sorted(satellites.items())
        ],
        OBSERVATION,
    )
    found = (
        run(ObservationEncoder().encode(WEDNESDAY_MS * 10**6, rows, 18, 0)).epochs[0].observations
    )
    for name in ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz"):
        np.testing.assert_allclose(found[name], rows[name], atol=4e-4, rtol=0)


@pytest.mark.parametrize(
    ("patterns", "start"),
    [
        ((OEM729,), "2022-12-13 01:09"),
        (("*/nhm.ubx",), "2021-10-24 11:23"),
        (ESBC, "2020-06-25 00:00"),
    ],
)
def test_pyrtcm_reads_what_we_publish_and_rtklib_positions_from_it(patterns, start, tmp_path):
    epochs, encoder = (
        process(*real_files(*patterns), corrections="broadcast").epochs[:114],
        RtcmEncoder(True),
    )
    data = b"".join(map(encoder.encode, epochs))
    assert b"".join(raw for raw, _ in RTCMReader(io.BytesIO(data), quitonerror=ERR_RAISE)) == data
    peer_m = list(rtklib.position(rtklib.convert(data, tmp_path, start)[:2], tmp_path).values())
    ours_m = [epoch.fix[:3] for epoch in epochs if epoch.fix]
    assert len(peer_m) >= 0.95 * len(ours_m) > 40
    assert np.hypot(*local_errors_m([np.mean(peer_m, 0)], np.mean(ours_m, 0))[0, :2]) < 4.0
    again = process(data, smoothing=False, bias_filter=False)
    assert np.abs(again.positions_m.mean(0) - np.mean(ours_m, 0)).max() < 1.5


def test_ubx_and_rtcm_carry_the_same_ephemerides():
    first, second = (
        np.concatenate(
            [record.rows for record in decode(simulated(protocol, duration_s=5).data, Ephemerides)]
        )
        for protocol in ("ubx", "rtcm")
    )
    assert len(first) > 12
    assert same_tables(first, second)


def test_observations_go_out_before_there_are_ephemerides():
    epoch = process(real("*/leica.rtcm")).epochs[0]
    assert epoch.fix is None
    assert sum(
        len(part.rows) for part in decode(RtcmEncoder(False).encode(epoch), Observations)
    ) == len(epoch.observations)


@pytest.mark.parametrize(
    ("bands", "smoothed", "expected"), [(2, True, (1, 7)), (1, True, (0, 7)), (2, False, (0, 0))]
)
def test_only_smoothing_on_two_bands_is_called_divergence_free(bands, smoothed, expected):
    epoch = process(simulated(sbas=False, duration_s=3).data).epochs[-1]
    rows = epoch.observations[epoch.observations["frequency_hz"] > (1.3e9 if bands == 1 else 0)]
    frames = list(rtcm.frames(ObservationEncoder().encode(epoch.time_ns, rows, 18, 0, smoothed)))
    assert frames
    for frame in frames:
        message = RTCMReader.parse(frame)
        assert expected == (message.DF417, message.DF418)
