"""GPS time at its edges with UTC and text."""

from datetime import datetime

from rtproc.gnss import time


def test_leap_seconds_change_at_utc_midnight():
    midnight_ns = time.from_datetime(datetime(2017, 1, 1, 0, 0, 18))
    assert [
        time.tabulated_leap_seconds(midnight_ns + step * time.SECOND_NS) for step in (-2, 0)
    ] == [17, 18]


def test_text_rounds_into_the_next_day():
    assert (
        time.iso_text(time.from_datetime(datetime(2020, 2, 28, 23, 59, 59, 999_700)))
        == "2020-02-29T00:00:00.000"
    )
