"""Running through a leap second, and with a count that is out of date."""

from datetime import datetime

import numpy as np
import pytest

from hwsim import utc
from hwsim.scenario import Scenario
from hwsim.simulation import simulate
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.status import USED
from rtproc.gnss.time import SECOND_NS, from_datetime
from tests.support import rtcm
from tests.support.running import process, simulated

QUIET = {"slips_per_hour": 0, "gaps_per_hour": 0, "duration_s": 150}
BEFORE_MIDNIGHT = datetime(2025, 6, 30, 23, 59, 18)
"""GPS time, a minute before the end of a month in UTC."""


def stamps(results):
    """Date and time of each RMC sentence."""
    fields = (encode_nmea(epoch).splitlines()[1].decode().split(",") for epoch in results.epochs)
    return [f"{each[9]} {each[1]}" for each in fields]


def glonass_in_use(results):
    return [
        int(((sky["satellite"] // PER_SYSTEM == GLONASS) & (sky["status"] == USED)).sum())
        for sky in (epoch.satellites for epoch in results.epochs)
    ]


def without_1013(data):
    return b"".join(frame for frame in rtcm.frames(data) if rtcm.number(frame) != 1013)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (1, ["300625 235958.00", "300625 235959.00", "300625 235960.00", "010725 000000.00"]),
        (-1, ["300625 235958.00", "010725 000000.00", "010725 000001.00", "010725 000002.00"]),
    ],
)
def test_an_announced_leap_second_is_in_the_nmea_at_its_time(change, expected):
    stream = simulated(sbas=False, start=BEFORE_MIDNIGHT, leap_second=change, **QUIET)
    results = process(stream.data)
    assert stamps(results)[58:62] == expected
    assert stamps(results)[40] == "300625 235940.00"
    assert len(set(stamps(results))) == 150
    assert min(glonass_in_use(results)[1:]) >= 6
    assert not results.of_kind("warning") + results.of_kind("slip") + results.of_kind("fault")
    assert np.abs(results.positions_m - stream.positions_m[0]).max() < 6


@pytest.mark.parametrize("change", [1, -1])
@pytest.mark.parametrize("strip", [bytes, without_1013])
def test_rtcm_runs_through_a_leap_second_that_nothing_announces(change, strip):
    stream = simulated("rtcm", False, start=BEFORE_MIDNIGHT, leap_second=change, **QUIET)
    results = process(strip(stream.data))
    assert len(results.epochs) == 150
    assert stamps(results)[90] == f"010725 0000{30 - change}.00"
    assert min(glonass_in_use(results)[1:]) >= 6
    assert not results.of_kind("slip")
    assert np.abs(results.positions_m - stream.positions_m[0]).max() < 6


@pytest.mark.parametrize("change", [1, -1])
def test_our_own_rtcm_carries_glonass_through_a_leap_second(change):
    stream = simulated(sbas=False, start=BEFORE_MIDNIGHT, leap_second=change, **QUIET)
    published = b"".join(map(RtcmEncoder(False).encode, process(stream.data).epochs))
    assert min(glonass_in_use(process(published))[1:]) >= 6


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_the_table_gives_the_leap_second_of_2016(protocol):
    stream = simulated(
        protocol, False, start=datetime(2016, 12, 31, 23, 59, 17), leap_second=1, **QUIET
    )
    results = process(stream.data)
    assert stamps(results)[59:62] == ["311216 235959.00", "311216 235960.00", "010117 000000.00"]
    assert min(glonass_in_use(results)[1:]) >= 6


def test_a_tag_just_short_of_the_second_is_rounded_into_the_leap_second():
    stream = simulated(sbas=False, start=BEFORE_MIDNIGHT, leap_second=1, **QUIET)
    epoch = process(stream.data).epochs[60]
    epoch.time_ns -= 3_000_000
    assert b"GNZDA,235960.00,30,06,2025" in encode_nmea(epoch)


@pytest.mark.parametrize("count", [19, 17, 20])
@pytest.mark.parametrize("systems", [("G", "R"), ("R",)])
def test_glonass_is_kept_when_our_count_is_stale(count, systems, monkeypatch):
    monkeypatch.setattr(utc, "tabulated_leap_seconds", lambda _: count)
    bursts = simulate(Scenario(**QUIET), "rtcm", False)
    results = process(without_1013(b"".join(burst.data for burst in bursts)), systems=systems)
    assert min(glonass_in_use(results)[3:]) >= 6
    assert len(results.warnings("leap_seconds")) == 1
    assert results.epochs[-1].leap_seconds == count


def test_a_wrong_stated_count_is_named_and_loses_no_system():
    results = process(simulated(sbas=False, **QUIET).data, leap_seconds=17)
    assert min(glonass_in_use(results)[3:]) >= 6
    assert "--leap-seconds" in results.warnings("leap_seconds")[0].message
    assert results.epochs[-1].leap_seconds == 17


def test_a_count_that_moves_in_mid_month_was_wrong_before():
    midnight_ns = from_datetime(datetime(2025, 7, 1))
    assert LeapCount.steady(18).told(19, midnight_ns + 30 * SECOND_NS) == (18, 19, midnight_ns)
    assert LeapCount.steady(18).told(19, midnight_ns - 86_400 * SECOND_NS) == LeapCount.steady(19)
