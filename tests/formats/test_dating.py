"""Dates, weeks and leap seconds."""

from datetime import date, datetime

import pytest

from rtproc import RtprocError
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.records import Ephemerides
from rtproc.gnss.status import STALE_EPHEMERIS
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, WEEK_NS, from_datetime, iso_text
from tests.support import rtcm
from tests.support.data import OEM729, real
from tests.support.running import decode, process, same_epochs, simulated


def only(data, *numbers):
    return b"".join(frame for frame in rtcm.frames(data) if rtcm.number(frame) in numbers)


def test_the_date_comes_from_the_stream_or_the_user():
    data = real(OEM729).read_bytes()
    bare = only(data, 1077, 1087)
    with pytest.raises(RtprocError, match="--date"):
        process(bare)
    for results in (
        process(data),
        process(bare, date=date(2022, 12, 14)),
        process(bare, only(data, 1019)),
    ):
        assert iso_text(results.epochs[0].time_ns) == "2022-12-13T01:09:22.000"


def test_nmea_on_the_same_port_gives_the_date():
    sentence = b"$GPZDA,010904.00,13,12,2022,00,00*69\r\n"
    results = process(sentence + only(real(OEM729).read_bytes(), 1077))
    assert iso_text(results.epochs[0].time_ns).startswith("2022-12-13")


def test_three_days_of_ephemerides_keep_moving():
    stream = simulated("rtcm", False, duration_s=72 * 3600, interval_s=900.0)
    records = decode(only(stream.data, 1019, 1020), Ephemerides)
    times_ns = sorted(
        {int(record.rows[0].orbit_time_ns) for record in records if record.rows[0].satellite > 64}
    )
    assert iso_text(times_ns[0]) == "2025-06-11T06:15:18.000"
    assert times_ns == [times_ns[0] + step * 30 * MINUTE_NS for step in range(144)]


def test_glonass_alone_passes_noon_and_its_own_midnight():
    stream = simulated("rtcm", False, duration_s=72 * 3600, interval_s=900.0)
    epochs = process(only(stream.data, 1087, 1020), date=date(2025, 6, 11)).epochs
    assert [iso_text(epoch.time_ns) for epoch in epochs] == [
        line["time_gps"] for line in stream.truth
    ]
    assert sum(epoch.fix is not None for epoch in epochs) > 0.9 * len(epochs)


@pytest.mark.parametrize("error_ms", [1000, -1000])
def test_a_leap_second_of_disagreement_loses_neither_system(error_ms):
    frames = rtcm.frames(simulated("rtcm", False, duration_s=20).data)
    shifted = [
        rtcm.edited(frame, 27, 27, rtcm.read(frame, 27, 27) + error_ms)
        if rtcm.number(frame) == 1087
        else frame
        for frame in frames
    ]
    results = process(b"".join(shifted))
    assert same_epochs(results, process(b"".join(frames)))
    assert "GLONASS" in results.warnings("time_scale_mismatch")[0].message


def test_the_broadcast_count_beats_the_table_and_the_user_beats_both():
    frames = rtcm.frames(simulated("rtcm", False, duration_s=5).data)
    data = b"".join(
        rtcm.edited(frame, 62, 8, 19) if rtcm.number(frame) == 1013 else frame for frame in frames
    )
    assert process(data).epochs[-1].leap_seconds == 19
    assert process(data, leap_seconds=18).epochs[-1].leap_seconds == 18


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_saturday_night_ephemerides_and_observations_cross_the_week(protocol):
    stream = simulated(
        protocol, False, start=datetime(2025, 6, 14, 23, 50), duration_s=1200, interval_s=30.0
    )
    first = next(record.rows[0] for record in decode(stream.data, Ephemerides))
    assert (
        iso_text(first.orbit_time_ns) == iso_text(first.clock_time_ns) == "2025-06-15T00:00:00.000"
    )
    results = process(stream.data)
    assert [iso_text(epoch.time_ns) for epoch in results.epochs] == [
        line["time_gps"] for line in stream.truth
    ]
    assert abs(results.positions_m - stream.positions_m[0]).max() < 10.0


def test_the_era_comes_from_the_data():
    stream = simulated("rtcm", False, start=datetime(2003, 3, 5, 6), duration_s=5)
    for results in (
        process(stream.data),
        process(only(stream.data, 1019, 1077), date=date(2003, 3, 5)),
    ):
        assert iso_text(results.epochs[0].time_ns).startswith("2003-03-05")
        assert results.fixes


@pytest.mark.parametrize("day", [1, 4])
def test_an_old_ephemeris_is_stale_and_not_moved_to_fit(day):
    old = only(simulated("rtcm", False, start=datetime(2025, 6, day, 6), duration_s=1).data, 1019)
    frames = rtcm.frames(only(simulated("rtcm", False, duration_s=5).data, 1013, 1077))
    results = process(b"".join([*frames[:2], old, *frames[2:]]))
    assert not results.fixes
    assert iso_text(results.epochs[-1].time_ns).startswith("2025-06-11")
    assert STALE_EPHEMERIS in results.epochs[-1].satellites["status"]


def test_the_hosts_clock_counts_only_where_the_data_agrees():
    bare, true_ns = (
        only(real(OEM729).read_bytes(), 1077),
        from_datetime(datetime(2022, 12, 13, 1, 9, 30)),
    )
    assert decode(bare, host_ns=true_ns)
    assert not decode(bare, host_ns=true_ns - 1500 * WEEK_NS + 5 * HOUR_NS)


def test_a_receiver_still_in_1980_dates_nothing():
    data = simulated(duration_s=5).data
    length = int.from_bytes(data[4:6], "little")
    unset = ubx.frame(ubx.RAWX, data[6:14] + bytes(2) + data[16 : 6 + length])
    assert same_epochs(process(unset + data), process(data))
