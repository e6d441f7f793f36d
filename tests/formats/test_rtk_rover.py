"""RTKLIB's RTK fixes as well from our base stream as from the base's raw data."""

import pytest

from tests.support import rtk


@pytest.mark.parametrize(
    "baseline", [rtk.STR, rtk.GALWAY, rtk.GALWAY_MOVING], ids=lambda each: each.name
)
def test_the_shipped_station_serves_a_rover_as_well_as_its_raw_data(baseline, tmp_path):
    """The M8P's stream has a tenth more epochs than convbin finds, and so shows more slips."""
    rover = rtk.Rover(baseline, tmp_path)
    raw = rover.solve(rover.raw_base)
    assert raw.fixed > 400
    options = [f"{rtk.station_apply()}&msm={msm}" for msm in (7, 4)]
    for stream in rtk.streams(baseline.base_paths, *options):
        ours = rover.solve(rover.as_base(stream))
        assert ours.fixed >= (0.97 if baseline is rtk.GALWAY else 1.0) * raw.fixed
        assert ours.ratio >= 0.97 * raw.ratio
        if not baseline.is_moving:
            truth_m = baseline.rover_m or raw.fixed_position_m
            assert ours.wrong(truth_m) <= raw.wrong(truth_m)
            assert ours.fixed_position_m == pytest.approx(raw.fixed_position_m, rel=0, abs=0.002)


def test_the_shipped_station_adds_nothing_to_dgps(tmp_path):
    """Here smoothing the base's codes alone would more than double the error."""
    rover = rtk.Rover(rtk.ROME, tmp_path)
    raw = rover.solve(rover.raw_base, "dgps")
    (stream,) = rtk.streams(rtk.ROME.base_paths, rtk.station_apply())
    ours = rover.solve(rover.as_base(stream), "dgps")
    assert len(raw.positions_m) > 1500
    assert ours.positions_m == pytest.approx(raw.positions_m, rel=0, abs=0.01)


def test_a_slower_rover_hears_of_every_slip_at_its_own_interval(tmp_path):
    """From the raw data at 1 Hz it misses the slips between its epochs, and hardly ever fixes."""
    baseline = rtk.GALWAY_REVERSED
    rover = rtk.Rover(baseline, tmp_path)
    (stream,) = rtk.streams(baseline.base_paths, f"{rtk.station_apply()}&interval=5")
    ours = rover.solve(rover.as_base(stream))
    assert ours.fixed - ours.wrong(baseline.rover_m) > 0.65 * len(ours.ratios)
