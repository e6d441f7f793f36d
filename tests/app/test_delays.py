"""The station's delays: stated, or from a calibration against a base."""

import json

import msgspec
import numpy as np
import pytest

from hwsim.scenario import Base
from rtproc import ConfigurationError, Settings
from rtproc.app.configuration import load
from rtproc.gnss.delays import parse_signal
from tests.support.baseline_calibration import baseline_session
from tests.support.running import process, simulated_pair


@pytest.mark.parametrize(
    "typed",
    [
        "G1C=32.9,G2W=31.1",
        "g1c = 32.9; GC2W=31.1",
        "G:C1C=32.9 G2W=+31.1",
        {"G1C": 32.9, "G2W": 31.1},
    ],
)
def test_signal_delays_may_be_typed_in_the_usual_ways(typed):
    delays = Settings(signal_delays=typed, cable_delay=100, reference_delay=10).delays()
    assert delays.total_ns(*parse_signal("G1C")) == pytest.approx(122.9)
    assert delays.total_ns(*parse_signal("G2W")) == pytest.approx(121.1)


def test_a_signal_without_a_delay_takes_that_of_its_band_and_is_not_called_stated():
    delays = Settings(signal_delays="G1W=30", antenna_delay=5).delays()
    on_band, other = parse_signal("G1C"), parse_signal("G5Q")
    assert (delays.internal_ns(*on_band), delays.internal_ns(*other)) == (35, 5)
    assert not delays.is_stated(*on_band)
    assert Settings(receiver_delay=5).delays().is_stated(*other)
    assert not Settings().delays()


@pytest.mark.parametrize("typed", ["G1Q=3", "X1C=3", "G1C", "G1C=x", "G1C=nan", "G1C=1e9", "32.9"])
def test_wrong_signal_delays_are_refused(typed):
    with pytest.raises(ConfigurationError, match="signal_delays"):
        Settings(signal_delays=typed)


def calibrated_pair(folder, **base):
    sides = simulated_pair(Base(km=0, **base), "rtcm", duration_s=600, interval_s=2)
    found = baseline_session([sides[0].data], [sides[1].data]).result()
    (folder / "cal.json").write_bytes(msgspec.json.encode(found))
    return *sides, str(folder / "cal.json")


def mean_offset_ns(side, **settings):
    position = tuple(side.positions_m[0])
    epochs = process(side.data, date="2025-06-11", position=position, **settings).epochs
    return 1e9 * np.nanmean([epoch.clock.offset_gps_s for epoch in epochs])


def test_two_receivers_on_one_clock_read_alike_once_one_is_calibrated_against_the_other(tmp_path):
    rover, base, path = calibrated_pair(tmp_path, common_clock=True)
    stated = {"signal_delays": "G1C=30,G2L=25", "cable_delay": 100}
    carried = load(None, {"delay_calibration": path, **stated}).signal_delays
    assert carried.keys() == {"G1C", "G2L"}
    theirs_ns = mean_offset_ns(base, **stated)
    assert mean_offset_ns(rover, **stated | {"signal_delays": carried}) == pytest.approx(
        theirs_ns, abs=0.3
    )
    assert abs(mean_offset_ns(rover, **stated) - theirs_ns) > 1.0


def test_a_calibration_that_cannot_give_delays_says_why(tmp_path):
    *_, path = calibrated_pair(tmp_path, common_clock=True)
    stored = json.loads((tmp_path / "cal.json").read_text())
    apart = stored["baseline"] | {"common_clock": None}
    for change, stated, words in (
        ({}, "E1C=3", "none of the signals"),
        ({"baseline": apart}, None, "did not share a clock"),
        ({"baseline": None}, None, "needs `calibrate --base`"),
    ):
        (tmp_path / "cal.json").write_text(json.dumps(stored | change))
        with pytest.raises(ConfigurationError, match=words):
            load(None, {"delay_calibration": path, "signal_delays": stated})
    with pytest.raises(ConfigurationError, match="absent"):
        load(None, {"delay_calibration": str(tmp_path / "absent.json")})
