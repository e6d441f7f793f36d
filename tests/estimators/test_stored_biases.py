import numpy as np
import pytest
from msgspec.structs import replace

from rtproc.formats.rtcm.encoder import RtcmEncoder
from tests.support.calibrating import DAYS, calibrated_day
from tests.support.running import as_rinex, by_name, process

DAY = DAYS["ESBC"]


def run(calibration, paths=None, hours=0.2, **settings):
    paths = paths or DAY.paths
    return process(*paths, calibration=calibration, end=DAY.at(hours), **settings)


def as_rtcm(epochs):
    return b"".join(map(RtcmEncoder(False).encode, epochs))


@pytest.mark.parametrize("encode", [as_rinex, as_rtcm])
def test_published_codes_lose_their_bias_once(encode):
    calibration = calibrated_day("ESBC")
    raw, once = run(None, apply=()), run(calibration, apply=("calibration",), position=DAY.marker_m)
    twice = run(calibration, [encode(once.epochs), *DAY.paths[1:]], apply=("calibration",))
    raw_rows, once_rows, twice_rows = (by_name(each.epochs[-1]) for each in (raw, once, twice))
    checked = 0
    for entry in calibration.biases:
        if (key := f"{entry.satellite} {entry.signal[1:]}") in raw_rows:
            assert raw_rows[key].code_m - once_rows[key].code_m == pytest.approx(entry.bias_m)
            assert twice_rows[key].code_m == pytest.approx(once_rows[key].code_m, abs=2e-3)
            checked += 1
    assert checked > 20
    assert twice.warnings("already_calibrated")
    assert np.abs(twice.positions_m[-1] - once.positions_m[-1]).max() < 0.1


@pytest.mark.parametrize("part", ["receiver", "firmware", "antenna"])
def test_other_equipment_is_warned_of(part):
    calibration = calibrated_day("ESBC")
    other = replace(calibration, equipment=replace(calibration.equipment, **{part: "OTHER"}))
    (event,) = run(other).warnings("calibration_mismatch")
    assert f"another {part} (OTHER" in event.message


def test_positions_with_other_orbits_do_without_it():
    results = run(calibrated_day("ESBC"), DAY.paths[:2])
    (event,) = results.warnings("calibration_mismatch")
    assert "broadcast positions do without it" in event.message
    assert np.array_equal(results.positions_m, run(None, DAY.paths[:2]).positions_m)


def test_only_a_bias_that_has_moved_raises_an_event():
    calibration = calibrated_day("ESBC")
    biases = [
        replace(entry, bias_m=entry.bias_m - 3.0 * (entry.satellite == "R11"))
        for entry in calibration.biases
    ]
    moved = run(replace(calibration, biases=biases), hours=24, position=DAY.marker_m)
    (event,) = moved.of_kind("calibration_drift")
    assert event.details == {"satellite": "R11", "change_m": pytest.approx(3.0, abs=0.7)}
