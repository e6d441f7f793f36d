"""Messages of which there is no capture, and GREIS epochs and dates in trouble."""

import struct
from datetime import date

import pytest

from rtproc import RtprocError
from rtproc.gnss.records import Klobuchar, LeapSeconds, Observations, SbasMessage, StationFacts
from rtproc.gnss.time import DAY_NS, SECOND_NS, from_date
from tests.formats import peer, repacking
from tests.formats.frames import body_of, frames_of, greis, number_of, with_body
from tests.support import rtklib
from tests.support.data import GREIS_LONG, GREIS_SHORT, OEM7, OEMV, SBF, real
from tests.support.running import decode, process, same_tables


def stream(name):
    return repacking.all_streams()[name]


def convert(name, folder):
    return rtklib.convert(stream(name), folder, protocol=name.split()[0])


@pytest.mark.parametrize("name", ["nov range", "javad long", "javad relative"])
def test_other_forms_of_observations_equal_convbins(name, tmp_path):
    peer.check_observations(stream(name), convert(name, tmp_path)[0])


def test_range_has_the_channels_and_lock_times_of_rangecmp():
    longs = decode(stream("nov range"), Observations)
    assert longs
    for long, short in zip(longs, decode(real(OEM7).read_bytes(), Observations), strict=True):
        long.rows["phase_cycles"] = short.rows["phase_cycles"]
        assert same_tables(long.rows, short.rows)


def test_short_greis_phases_are_freed_of_their_roll_overs():
    short, long = peer.observations(stream("javad short")), peer.observations(stream("javad long"))
    assert short.keys() == long.keys() != set()
    for time, values in long.items():
        assert short[time].keys() == values.keys()
        for key, (value, _) in values.items():
            assert abs(short[time][key][0] - value) < (0.0031 if key[1][0] == "C" else 0.0005)


def test_extended_indices_name_the_same_satellites():
    original = b"".join(frames_of(GREIS_SHORT)[:400])
    assert peer.observations(stream("javad extended")) == peer.observations(original) != {}


@pytest.mark.parametrize(("name", "stamp_lag_s"), [("nov sbas", 0), ("javad sbas", 1)])
def test_other_sbas_messages_equal_convbins(name, stamp_lag_s, tmp_path):
    peer.check_sbas(stream(name), convert(name, tmp_path)[2], stamp_lag_s)


def test_the_second_novatel_sbas_log_equals_the_first():
    assert decode(stream("nov sbas 2"), SbasMessage) == decode(real(OEMV).read_bytes(), SbasMessage)


@pytest.mark.parametrize(("name", "systems"), [("sbf raw", "GREC"), ("javad raw", "GRE")])
def test_raw_frames_give_the_ephemerides_that_they_give_in_ubx(name, systems):
    original = peer.ephemerides(real(repacking.UBX).read_bytes())
    assert peer.check_ephemerides(original, peer.ephemerides(stream(name))) == {*systems}


def test_real_galileo_pages_give_the_receivers_own_ephemerides():
    raw, own = (
        peer.ephemerides(b"".join(frame for frame in frames_of(SBF) if number_of(frame) == number))
        for number in (4023, 4002)
    )
    assert peer.check_ephemerides(own, raw) == {"E"}


@pytest.mark.parametrize(
    ("name", "systems"), [("nov subframes", "G"), ("nov decoded", "GE"), ("javad beidou", "C")]
)
def test_other_ephemeris_messages_give_the_same_orbits(name, systems):
    original, ours = peer.ephemerides(real(OEM7).read_bytes()), peer.ephemerides(stream(name))
    shared = {key: row for key, row in ours.items() if key in original}
    assert peer.check_ephemerides(
        original, shared, ["second_group_delay_s"] * ("E" in systems)
    ) == {*systems}
    assert {key[:2] for key in ours} <= {key[:2] for key in original}


def test_novatel_ionosphere_leap_seconds_and_identity(tmp_path):
    data = stream("nov decoded")
    (ours,) = decode(data, Klobuchar)
    assert ours.coefficients == (1e-8, 2e-8, -6e-8, -1e-7, 9e4, 1e5, -7e4, -5e5)
    assert [record.count for record in decode(data, LeapSeconds)] == [18]
    assert [record.fields for record in decode(data, StationFacts)] == [
        {"receiver": "NOV OEM729", "receiver_serial": "DMGW1234", "firmware": "OM7MR0810RN0000"}
    ]


def test_a_second_antenna_and_scrambled_measurements_are_left_out():
    log = next(frame for frame in frames_of(OEM7) if number_of(frame) == 140)
    assert not decode(with_body(log[:6] + b"\1" + log[7:], body_of(log)), Observations)
    block = next(frame for frame in frames_of(SBF) if number_of(frame) == 4027)
    body = body_of(block)
    results = process(with_body(block, body[:3] + b"\x80" + body[4:]))
    assert (len(results.epochs), len(results.warnings("scrambled"))) == (0, 1)


def without(pattern, *names):
    return [frame for frame in frames_of(pattern)[:400] if frame[:2].decode() not in names]


def times_ns(frames, **hints):
    return [epoch.time_ns for epoch in decode(b"".join(frames), Observations, **hints)]


def test_greis_without_a_date_takes_it_from_an_ephemeris_or_the_user():
    expected_ns = times_ns(without(GREIS_SHORT))
    assert times_ns(without(GREIS_SHORT, "RD")) == expected_ns
    undated = without(GREIS_SHORT, "RD", "GE")
    assert times_ns(undated, stated_ns=from_date(date(2011, 1, 15)) + DAY_NS // 2) == expected_ns
    with pytest.raises(RtprocError, match="--date"):
        process(b"".join(undated))


def test_greis_passes_midnight_and_follows_a_utc_time_scale():
    index, code = (
        next(f for f in frames_of(GREIS_LONG) if f[:2] == name) for name in (b"SI", b"RC")
    )
    starts = [greis("~~", struct.pack("<I", ms)) for ms in (86_399_000, 0, 1000)]
    today = greis("RD", struct.pack("<HBBB", 2018, 11, 11, 1))
    midnight_ns = from_date(date(2018, 11, 12)) + 18 * SECOND_NS
    frames = [starts[0], today, index, code, starts[1], code, starts[2], code]
    assert times_ns(frames) == [midnight_ns + step * SECOND_NS for step in (-1, 0, 1)]


@pytest.mark.parametrize("pattern", [GREIS_SHORT, GREIS_LONG])
@pytest.mark.parametrize("lost", [1, 3])
def test_a_lost_greis_time_costs_its_epoch_and_spoils_no_other(pattern, lost):
    frames = without(pattern, "::")
    expected = peer.observations(b"".join(frames))
    del frames[[place for place, frame in enumerate(frames) if frame[:2] == b"~~"][lost]]
    del expected[sorted(expected)[lost]]
    assert peer.observations(b"".join(frames)) == expected


def test_measurements_that_follow_the_end_mark_are_awaited_from_then_on():
    frames = without(GREIS_LONG)
    expected = peer.observations(b"".join(frames))
    for place in [place for place, frame in enumerate(frames) if frame[:2] == b"::"]:
        frames[place - 1 : place + 1] = frames[place], frames[place - 1]
    assert [*peer.observations(b"".join(frames)).items()][1:] == [*expected.items()][1:] != []


def test_greis_says_why_glonass_is_missing():
    results = process(b"".join(without(GREIS_SHORT, "NN")))
    assert len(results.warnings("no_glonass_slots")) == 1
    assert not any(row.satellite // 64 == 1 for row in results.epochs[-1].observations)
