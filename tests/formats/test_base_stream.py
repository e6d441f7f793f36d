"""The RTCM that rovers get, as pyrtcm and RTKLIB's convbin read it."""

import functools
import io
import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import ERR_RAISE, RTCMReader

from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.formats.rtcm.time_grid import TimeGrid
from rtproc.gnss.observations import LOSS_OF_LOCK, OBSERVATION
from tests.support import rtcm, rtklib
from tests.support.data import OEM729, STR24, real, unpacked
from tests.support.restamping import ubx_frame
from tests.support.rtcm import DAY, L1_CA, MILLISECOND_M, WEDNESDAY_MS, bits, msm4
from tests.support.rtk import streams
from tests.support.running import process, simulated

MS = 10**6
NOON_NS = 2295 * 604_800 * 10**9 + WEDNESDAY_MS * MS
F9P, F9P_UNNAMED = "*/nhm.ubx", "*/20230919-114418.ubx"
M8P_BASE, M8P_UNNAMED = "*/base-20181015-1654.ubx.gz", "*/rover-20181004-1237.ubx.gz"


def messages(data, *numbers):
    wanted = b"".join(frame for frame in split(data) if rtcm.number(frame) in numbers)
    return [message for _, message in RTCMReader(io.BytesIO(wanted), quitonerror=ERR_RAISE)]


def split(data):
    start = 0
    while start < len(data):
        end = start + 6 + int.from_bytes(data[start + 1 : start + 3])
        yield data[start:end]
        start = end


def numbers(data):
    return set(map(rtcm.number, split(data)))


def text(message, field, count_field):
    count = getattr(message, count_field)
    return "".join(getattr(message, f"{field}_{place + 1:02d}") for place in range(count))


def start_of(pattern, size_bytes=300_000):
    return unpacked(real(pattern))[:size_bytes]


def read_by_rtklib(data, folder, start):
    return rtklib.read_observations(rtklib.convert(data, folder, start)[0].read_text())


def encoded(epochs, **choices):
    return b"".join(map(RtcmEncoder(False, RtcmChoices(**choices)).encode, epochs))


@pytest.mark.parametrize(
    ("pattern", "start", "grid_s", "msm"),
    [
        (F9P_UNNAMED, "2023-09-19 11:44", 1, 7),
        (F9P_UNNAMED, "2023-09-19 11:44", 1, 4),
        ("*/gnss_1730.ubx", "2025-08-28 17:30", 0.25, 7),
        ("*/ubx_20080526.ubx", "2008-05-26 05:59", 1, 4),
    ],
)
def test_epochs_are_aligned_as_by_rtklibs_tadj(pattern, start, grid_s, msm, tmp_path):
    """RTKLIB's shift is only good to the last bit of a time of week: 2 cm, common to an epoch."""
    (source := tmp_path / "raw.ubx").write_bytes(start_of(pattern))
    options = ["-r", "ubx", "-ro", f"-TADJ={grid_s}", "-v", "3.04", "-os"]
    rtklib.run("convbin", *options, "-o", tmp_path / "raw.obs", source)
    theirs = rtklib.read_observations((tmp_path / "raw.obs").read_text())
    ours = read_by_rtklib(*streams([source], f"apply=none&msm={msm}"), tmp_path, start)
    assert all(time.microsecond % (grid_s * 1e6) == 0 for time in ours)
    assert theirs.keys() <= ours.keys()
    differences = defaultdict(list)
    for time, values in theirs.items():
        for name, kind in values.keys() & ours[time].keys():
            value, flags = values[name, kind]
            if not flags and (kind[0] == "S" or value > 1e7):  # It also shifts missing values.
                difference = ours[time][name, kind][0] - value
                cycles = round(difference) if kind[0] == "L" else 0
                differences[time, name[0], kind].append(difference - cycles)
    assert sum(map(len, differences.values())) > 5000
    # One step of the message, and RINEX's rounding at both ends.
    spreads = {"C": 0.003, "L": 0.003, "S": 0.0} if msm == 7 else {"C": 0.02, "L": 0.005, "S": 0.0}
    for (_, _, kind), found in differences.items():
        assert np.ptp(found) <= spreads[kind[0]] + 1e-6
        assert abs(np.mean(found)) < {"C": 0.02, "L": 0.1, "S": 0.01}[kind[0]]


def aligned_ms(tags_ms, shortest_ms=68.0):
    grid, rows = TimeGrid(), np.zeros(1, OBSERVATION)
    rows["code_m"] = shortest_ms * MILLISECOND_M
    tags_ns = (grid.align(NOON_NS + round(tag_ms * MS), rows) for tag_ms in tags_ms)
    return [tag_ns and (tag_ns - NOON_NS) / MS for tag_ns in tags_ns]


@given(
    interval_ms=st.sampled_from([20, 25, 40, 50, 100, 125, 200, 250, 500, 1000, 5000, 30_000]),
    first=st.integers(0, 100),
    offset_ms=st.floats(-7, 7),
    steps_ms=st.lists(st.sampled_from([-1, 0, 0, 0, 1]), min_size=2, max_size=2),
)
def test_any_rate_finds_its_grid(interval_ms, first, offset_ms, steps_ms):
    grid_ms = (first + np.arange(30)) * interval_ms
    offsets_ms = offset_ms + np.repeat([0, *np.cumsum(steps_ms)], 10)
    found_ms = aligned_ms(grid_ms + offsets_ms)
    sure = 0 if interval_ms % 50 == 0 else 3  # One epoch does not tell the rate.
    assert found_ms[sure:] == grid_ms[sure:].tolist()
    sent_ms = [each for each in found_ms if each is not None]
    assert sent_ms == sorted(set(sent_ms))


@pytest.mark.parametrize(
    ("tags_ms", "shortest_ms", "expected_ms"),
    [
        ([-21, 979, 1979, 3000, 4000], 68, [0, 1000, 2000, 3000, 4000]),
        ([-8, 992, 1992, 2042, 2092, 2142], 68, [0, 1000, 2000, 2050, 2100, 2150]),
        ([-9, 2991, 3991, 10_990, 12_990], 68, [0, 3000, 4000, 11_000, 13_000]),
        ([4992, 5992, -8, 992], 68, [5000, 6000, 0, 1000]),
        ([110, 1110, 2111], 178, [0, 1000, 2000]),
        ([437.2, 1437.2, 2437.2], 68, [450, 1437, 2437]),
        ([0, 333, 667, 1000, 1333], 68, [0, 333, 667, 1000, 1333]),
    ],
    ids=["reset", "faster", "sparse", "backwards", "large clock", "sampled off the grid", "3 Hz"],
)
def test_odd_time_tags(tags_ms, shortest_ms, expected_ms):
    assert aligned_ms(tags_ms, shortest_ms) == expected_ms


def flagged_after_start(epochs):
    """The phases that convbin flags, other than at the start of their pass."""
    pairs = itertools.pairwise(epochs.items())
    return [
        (time, key)
        for (_, before), (time, values) in pairs
        for key, (_, flags) in values.items()
        if key[1][0] == "L" and flags and before.get(key, (0, 1))[1] == 0
    ]


def test_a_real_step_of_the_time_tags_is_no_slip(tmp_path):
    epochs = process(real(M8P_UNNAMED), apply=()).epochs
    step = next(n for n, pair in enumerate(itertools.pairwise(epochs)) if is_step(*pair))
    ours = read_by_rtklib(encoded(epochs[step - 1 : step + 3]), tmp_path, "2018-10-04 12:38")
    assert len(ours) == 4
    assert not flagged_after_start(ours)
    assert {time.microsecond for time in ours} == {0}
    assert np.ptp(divergences_m(ours, "G01")) < 5.0


def divergences_m(epochs, satellite):
    return [
        values[satellite, "C1C"][0] - values[satellite, "L1C"][0] * MILLISECOND_M / 1_575_420
        for values in epochs.values()
    ]


def is_step(first, second):
    return second.time_ns - first.time_ns != 1000 * MS


@pytest.mark.parametrize("msm", [4, 7])
def test_jumps_of_the_code_alone_restart_no_arc(msm, tmp_path):
    results = process(simulated(sbas=False, duration_s=60, clock_jumps_per_hour=900).data)
    assert any(each.details["phase_ms"] == 0 for each in results.of_kind("clock_jump"))
    assert not results.of_kind("slip")
    start = results.epochs[0].time_gps.replace("T", " ")
    ours = read_by_rtklib(encoded(results.epochs, msm=msm), tmp_path, start)
    assert len(ours) == 60
    assert not flagged_after_start(ours)
    assert np.ptp(divergences_m(ours, min(min(ours.items())[1])[0])) < 5.0


def one_satellite(locks):
    """An epoch a second. A lock time of None is an epoch without phase."""
    frames = (msm4(1074, WEDNESDAY_MS + 1000 * n, {(1, L1_CA): {}}) for n in range(len(locks)))
    epochs = process(b"".join(frames), date=DAY, apply=()).epochs
    for epoch, lock_s in zip(epochs, locks, strict=True):
        rows = epoch.observations
        rows["lock_time_s"], rows["indicators"] = lock_s or 0, LOSS_OF_LOCK * (lock_s == 0)
        rows["phase_cycles"] += np.nan if lock_s is None else 0.0
    return epochs


@pytest.mark.parametrize("msm", [4, 7])
@pytest.mark.parametrize(
    ("locks", "slips"),
    [
        ([90, 91, 92, 93, 0, 1, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9], [5, 10]),
        ([2, 3, 0, 1, 2, None, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13], [10]),
        ([1, 0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5], [5]),
        ([90, 91, 92, 93, 94, None, 96, 97, 98, 99, 100], []),
    ],
    ids=["longer than the lock before", "then no phase", "no flag", "no slip"],
)
def test_a_slip_between_sent_epochs_reaches_the_rover(locks, slips, msm, tmp_path):
    data = encoded(one_satellite(locks), msm=msm, interval_ns=5000 * MS)
    ours = read_by_rtklib(data, tmp_path, "2024-01-03 12:00")
    assert [time.second for time in ours] == list(range(0, len(locks), 5))
    flags = {time.second: values.get(("G01", "L1C"), (0, 0))[1] for time, values in ours.items()}
    assert [second for second, flag in flags.items() if flag and second] == slips


def test_an_interval_that_no_epoch_hits_still_sends():
    epochs = one_satellite(list(range(1, 31)))[1::2]
    sent = messages(encoded(epochs, interval_ns=10_000 * MS), 1077)
    assert [(each.DF004 - WEDNESDAY_MS) / 1000 for each in sent] == [11, 21]


@pytest.mark.parametrize(
    ("pattern", "size_bytes", "receiver", "firmware", "aligned", "biases_m"),
    [
        (F9P, None, "u-blox ZED-F9P", "HPG 1.13", 1, {"DF423": 0.0, "DF425": 0.0}),
        (F9P_UNNAMED, None, "u-blox", "", 1, {"DF423": 0.0, "DF425": 0.0}),
        (M8P_BASE, None, "u-blox NEO-M8P-2", "HPG 1.40REF", 1, {"DF423": 84.94}),
        (M8P_UNNAMED, 100_000, "u-blox", "", 0, {}),
    ],
)
def test_a_u_blox_is_described(pattern, size_bytes, receiver, firmware, aligned, biases_m):
    data = encoded(process(start_of(pattern, size_bytes)).epochs[-1:])
    (described,), (biases,) = messages(data, 1033), messages(data, 1230)
    assert text(described, "DF228", "DF227") == receiver
    assert text(described, "DF230", "DF229") == firmware
    assert (described.DF029, described.DF231) == (0, 0)
    assert aligned == biases.DF421
    fields = ("DF423", "DF424", "DF425", "DF426")
    found_m = {name: getattr(biases, name) for name in fields if hasattr(biases, name)}
    assert found_m == pytest.approx(biases_m)


def version(*lines):
    fields = [b"EXT CORE".ljust(30, b"\0"), b"00190000\0\0"]
    return ubx_frame(b"\x0a\x04", b"".join(fields + [line.ljust(30, b"\0") for line in lines]))


def test_a_receivers_own_1230_goes_first_and_an_unknown_model_gets_no_biases():
    own = rtcm.frame(bits((12, 1230), (12, 0), (1, 0), (3, 0), (4, 8), (16, 50)))
    data = start_of(F9P_UNNAMED)
    station = process(own + data[:100_000] + version(b"MOD=ZED-F9P") + data).epochs[-1].station
    assert (station.receiver, station.code_phase_biases_m) == ("u-blox ZED-F9P", (("1C", 1.0),))
    station = process(version(b"MOD=ZED-X20P") + data).epochs[-1].station
    assert (station.code_phase_aligned, station.code_phase_biases_m) == (False, ())


@given(st.binary(max_size=130))
def test_any_mon_ver_is_read_or_counted_as_damaged(payload):
    burst = simulated(sbas=False, duration_s=3).bursts[0].data
    (epoch,) = process(ubx_frame(b"\x0a\x04", payload) + burst).epochs
    assert len(messages(encoded([epoch]), 1033)) == 1


def test_1008_is_passed_on_with_its_set_up_id():
    name, serial = ((8, letter) for letter in b"\x03ANT"), ((8, letter) for letter in b"\x0242")
    own = rtcm.frame(bits((12, 1008), (12, 7), *name, (8, 9), *serial))
    data = encoded(process(own + msm4(1074, WEDNESDAY_MS, {(1, L1_CA): {}}), date=DAY).epochs)
    assert own in split(data)
    assert messages(data, 1033)[0].DF031 == 9


@functools.cache
def oem729_streams():
    return streams([real(OEM729)], "", "msm=4&interval=5&systems=G,E&station=17")


@pytest.mark.parametrize(
    ("number", "satellite", "expected"), [(1041, "DF516", {3, 9}), (1044, "DF429", {2, 3, 4})]
)
def test_navic_and_qzss_ephemerides_are_passed_on(number, satellite, expected):
    """The source's ephemeris of I04 is days old."""
    source = b"".join(rtcm.frames(real(OEM729).read_bytes()))
    theirs = {getattr(each, satellite): each for each in messages(source, number)}
    ours = {getattr(each, satellite): each for each in messages(oem729_streams()[0], number)}
    assert ours.keys() == expected
    for name, message in ours.items():
        assert fields_of(message) == fields_of(theirs[name])


def fields_of(message):
    """Without 1041's spare bits, and 1044's flag of a longer fit, which is never claimed."""
    left_out = ("DF526", "DF544", "DF545", "DF457")
    return {
        key: value for key, value in vars(message).items() if key[0] == "D" and key not in left_out
    }


def test_a_target_chooses_its_messages_rate_systems_and_id():
    whole, chosen = oem729_streams()
    assert {1077, 1087, 1097, 1117, 1127, 1137, 1020, 1230} <= numbers(whole)
    assert numbers(chosen) - {1045, 1046} == {1006, 1008, 1013, 1019, 1033, 1074, 1094}
    assert {each.DF003 for each in messages(chosen, 1006, 1013, 1033, 1074, 1094)} == {17}
    assert {(each.DF022, each.DF023, each.DF024) for each in messages(chosen, 1006)} == {(1, 0, 1)}
    gps, galileo = messages(chosen, 1074), messages(chosen, 1094)
    assert [each.DF004 % 5000 for each in gps] == [0] * 12
    assert ({each.DF393 for each in gps}, {each.DF393 for each in galileo}) == ({1}, {0})
    satellites = ({each.DF009 for each in messages(data, 1019)} for data in (whole, chosen))
    assert next(satellites) == next(satellites)


def test_msm4_is_passed_on_as_it_came():
    source = b"".join(rtcm.frames(start_of(STR24, 30_000)))
    (ours,) = streams([source], "apply=none&msm=4")
    pairs = list(zip(messages(source, 1074), messages(ours, 1074), strict=True))
    assert len(pairs) > 20
    for theirs, own in pairs:
        assert (own.DF394, own.DF395, own.DF396) == (theirs.DF394, theirs.DF395, theirs.DF396)
        for cell in range(1, own.NCell + 1):
            assert getattr(own, f"DF403_{cell:02d}") == getattr(theirs, f"DF403_{cell:02d}")
    locks = [[getattr(each, f"DF402_{n:02d}") for n in range(1, 9)] for each in pairs[0]]
    assert locks[0] == locks[1]


def test_a_target_gets_what_a_run_with_its_apply_would_send():
    data = start_of(M8P_UNNAMED)
    plain, repaired, smoothed = streams([data], "apply=none", "apply=repair", "")
    assert plain == streams([data], "", apply=())[0]
    assert repaired == streams([data], "", apply=("repair",))[0]
    assert len({plain, smoothed}) == 2
    assert {each.DF418 for each in messages(plain, 1077)[:3]} == {0}


def test_only_a_calibrated_target_says_that_it_is():
    stream = simulated(sbas=False, duration_s=3)
    epoch = process(stream.data).epochs[0]
    station = replace(epoch.station, calibrated=True)
    variants = {frozenset(): (epoch.observations, epoch.station)}
    epoch = replace(epoch, station=station, variants=variants)
    assert 1029 in numbers(encoded([epoch]))
    assert 1029 not in numbers(encoded([epoch], apply=frozenset()))
