"""A wrong time tag costs its own epoch and no more; a lasting step is followed."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import Engine, Epoch
from rtproc.gnss.time import SECOND_NS
from tests.support import rtcm
from tests.support.data import OEM729, field_case, real, unpacked
from tests.support.restamping import WEEK_S, restamped, restamped_msm
from tests.support.running import Results, process, same_epochs, simulated

EPOCHS, YEAR_S = 200, 365 * 86_400


def stream(protocol="ubx"):
    return simulated(protocol, duration_s=EPOCHS, slips_per_hour=0, gaps_per_hour=0)


def seconds(results):
    first_ns = results.epochs[0].time_ns
    return [round((epoch.time_ns - first_ns) / SECOND_NS) for epoch in results.epochs]


def causes(results):
    return [event.details["cause"] for event in results.of_kind("warning")]


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
@pytest.mark.parametrize("shift_s", [540, -540, 1, -1, 7, -30, 50_000, -200_000])
@pytest.mark.parametrize("count", [1, 3])
def test_only_the_misdated_epochs_are_dropped(protocol, shift_s, count):
    bad = range(150, 150 + count)
    results = process(b"".join(restamped(stream(protocol).bursts, dict.fromkeys(bad, shift_s))))
    assert seconds(results) == [number for number in range(EPOCHS) if number not in bad]
    assert causes(results) == ["wrong_time"]
    assert not results.of_kind("slip")
    clean = {epoch.time_ns: epoch.fix for epoch in process(stream(protocol).data).epochs}
    for epoch in results.epochs[145:]:
        assert epoch.fix.mode == clean[epoch.time_ns].mode
        assert epoch.fix[:3] == pytest.approx(clean[epoch.time_ns][:3], abs=0.1)


def test_an_epoch_from_the_future_is_dropped_too():
    bursts = [burst.data for burst in stream().bursts]
    results = process(b"".join([*bursts[:50], bursts[190], *bursts[50:100]]))
    assert (seconds(results), causes(results)) == (list(range(100)), ["wrong_time"])


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
@pytest.mark.parametrize(
    ("shift_s", "cause"),
    [
        (540, "time_stepped"),
        (-540, "time_went_back"),
        (-1, "time_went_back"),
        (9000, "time_stepped"),
    ],
)
def test_a_lasting_step_is_followed_with_one_event(protocol, shift_s, cause):
    shifts_s = dict.fromkeys(range(170, EPOCHS), shift_s)
    results = process(b"".join(restamped(stream(protocol).bursts, shifts_s)))
    assert seconds(results) == [number + shifts_s.get(number, 0) for number in range(EPOCHS)]
    assert [each for each in causes(results) if "time" in each] == [cause]


@pytest.mark.parametrize("shift_s", [YEAR_S, -1024 * WEEK_S, 540, 1])
def test_positions_return_with_the_right_time(shift_s):
    shifts_s = dict.fromkeys(range(100, 115), shift_s)
    results = process(b"".join(restamped(stream().bursts, shifts_s)))
    assert seconds(results) == [number + shifts_s.get(number, 0) for number in range(EPOCHS)]
    for epoch in results.epochs[115:]:
        assert epoch.fix[:3] == pytest.approx(stream().positions_m[0], abs=5)


def test_a_receiver_that_falls_back_1024_weeks_goes_on_positioning():
    shifts_s = dict.fromkeys(range(100, EPOCHS), -1024 * WEEK_S)
    results = process(b"".join(restamped(stream().bursts, shifts_s)), systems=("G",))
    assert len(results.epochs) > 125
    assert all(epoch.fix for epoch in results.epochs[125:])


def test_a_navigation_file_still_serves_after_a_trip_into_the_future():
    case = field_case("sp3-zero-clocks")
    header, *epochs = unpacked(case / "obs.rnx.gz").split(b"\n>")
    epochs[5:11] = [each.replace(b" 2020 ", b" 2021 ", 1) for each in epochs[5:11]]
    results = process(b"\n>".join([header, *epochs]), case / "nav.rnx.gz")
    assert [bool(epoch.fix) for epoch in results.epochs] == [True] * 5 + [False] * 6 + [True] * 9


def test_gaps_and_repeats_are_no_wrong_tags():
    bursts = [burst.data for burst in stream().bursts]
    results = process(b"".join(bursts[:50] + bursts[20:60] + bursts[63:90] + bursts[150:151]))
    assert seconds(results) == [*range(60), *range(63, 90), 150]
    assert not causes(results)
    assert results.engine.status.repeated_epochs == 30
    assert len([each for each in results.of_kind("note") if "repeat" in each.message]) == 1


def test_the_first_epoch_after_a_gap_waits_no_longer_than_an_epoch_does():
    engine, bursts = Engine(), stream().bursts
    inlet = engine.add_inlet("receiver", live=True)
    inlet.put(b"".join(burst.data for burst in [*bursts[:20], bursts[100]]))
    assert sum(isinstance(each, Epoch) for each in engine.drain()) == 20
    assert engine.waiting_ns
    assert sum(isinstance(each, Epoch) for each in engine.expire()) == 1


@given(
    st.dictionaries(
        st.integers(1, 9).map(lambda block: 6 * block),
        st.integers(-2 * YEAR_S, 2 * YEAR_S).filter(bool),
        max_size=6,
    ),
    st.integers(50, 5000),
)
def test_no_good_epoch_is_lost_however_the_bytes_are_cut(shifts_s, piece_bytes):
    data = b"".join(restamped(stream().bursts[:60], shifts_s))
    results = process(data, piece_bytes=piece_bytes)
    assert seconds(results) == [number for number in range(60) if number not in shifts_s]
    assert same_epochs(results, process(data))


@pytest.mark.parametrize("lead_s", [540, -540, 86_400])
def test_of_two_live_sources_that_disagree_the_first_is_used(lead_s):
    engine, bursts = Engine(), stream().bursts[:60]
    first, second = (engine.add_inlet(name, live=True) for name in ("first", "second"))
    results = Results()
    for good, bad in zip(bursts, restamped(bursts, dict.fromkeys(range(60), lead_s)), strict=True):
        for inlet, data in ((first, good.data), (second, bad)):
            inlet.put(data)
            results.add(engine.drain())
    assert (seconds(results), causes(results)) == (list(range(60)), ["sources_disagree"])


def test_a_system_with_the_time_of_day_joins_its_epoch():
    case = field_case("msm-wrong-day")
    results = process(case / "real.rtcm", date=date(2018, 6, 27))
    assert seconds(results) == list(range(50))
    assert causes(results).count("wrong_day") == 1
    edited, plain = (process(case / f"{name}.rtcm.gz") for name in ("edited", "plain"))
    assert (len(edited.epochs), len(edited.fixes)) == (18, 12)
    assert same_epochs(edited, plain)
    assert [each for each in causes(edited) if each not in causes(plain)] == ["wrong_day"]


def five_systems():
    frames = rtcm.frames(real(OEM729).read_bytes())
    return frames[[rtcm.number(frame) for frame in frames].index(1077) :][:600]


@pytest.mark.parametrize("message", [1077, 1097, 1127, 1137])
@pytest.mark.parametrize("days", [-2, 1, 3])
@pytest.mark.parametrize("first", [0, 200])
def test_any_one_system_may_name_the_wrong_day(message, days, first):
    frames = five_systems()
    edited = [
        restamped_msm(frame, 86_400 * days)
        if place >= first and rtcm.number(frame) == message
        else frame
        for place, frame in enumerate(frames)
    ]
    results = process(b"".join(edited))
    assert same_epochs(results, process(b"".join(frames)))
    assert causes(results).count("wrong_day") == 1


@pytest.mark.parametrize("message", [1077, 1087, 1097, 1137])
@pytest.mark.parametrize("shift_s", [540, -20_000, 100_000])
@pytest.mark.parametrize("count", [1, 1000])
def test_one_systems_wrong_stamp_costs_only_that_system(message, shift_s, count):
    frames = five_systems()
    bad = [place for place, frame in enumerate(frames) if rtcm.number(frame) == message][10:][
        :count
    ]
    edited = [
        restamped_msm(frame, shift_s) if n in bad else frame for n, frame in enumerate(frames)
    ]
    results = process(b"".join(edited))
    without = process(b"".join(frame for place, frame in enumerate(frames) if place not in bad))
    assert len(results.epochs) == len(without.epochs) > 20
    for ours, expected in zip(results.epochs, without.epochs, strict=True):
        assert ours.time_ns == expected.time_ns
        assert ours.satellites["satellite"].tolist() == expected.satellites["satellite"].tolist()
    assert causes(results).count("wrong_time") == 1
