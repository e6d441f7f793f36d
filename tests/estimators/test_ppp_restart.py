"""PPP keeps its ambiguities across a restart, but not its position."""

import functools

import numpy as np
import pytest

from hwsim.scenario import Scenario
from tests.support.calibrating import DAYS
from tests.support.restarts import between, resumed
from tests.support.running import decode, replay, simulated

STOP, END = 240, 250
PPP = {"solution": "phase", "systems": ("G", "R")}


@functools.cache
def with_precise_products():
    day = DAYS["ESBC"]
    records = [record for path in day.paths for record in decode(path.read_bytes())]
    return between(sorted(records, key=lambda record: record.time_ns), 0, END), day.marker_m


@functools.cache
def with_ssr(north_deg=0.0):
    latitude_deg, *rest = Scenario.place
    place = (latitude_deg + north_deg, *rest)
    stream = simulated("rtcm", False, ssr=True, duration_s=30 * END, interval_s=30, place=place)
    return decode(stream.data), stream.positions_m[0]


def errors_m(positions_m, marker_m):
    return np.linalg.norm(positions_m - marker_m, axis=1)


@pytest.mark.parametrize("pause", [0, 4])
@pytest.mark.parametrize(
    ("mode", "inputs"), [("precise", with_precise_products), ("ssr", with_ssr)]
)
def test_it_is_as_accurate_right_after_a_restart_as_without_one(mode, inputs, pause):
    records, marker_m = inputs()
    saved = replay(between(records, 0, STOP), **PPP).engine.checkpoint().encode()
    warm = resumed(saved, between(records, STOP + pause, END), **PPP)
    cold = replay(between(records, STOP + pause, END), **PPP)
    whole = replay(between(records, 0, END), **PPP)
    assert {(fix.mode, fix.solution) for fix in warm.fixes} == {(mode, "phase")}
    warm_m, cold_m = errors_m(warm.positions_m, marker_m), errors_m(cold.positions_m, marker_m)
    whole_m = errors_m(whole.positions_m[-len(warm.epochs) :], marker_m)
    assert (warm_m < whole_m + 0.03).all()
    assert warm_m.max() < 0.3 * cold_m.mean()
    assert warm.fixes[0].sigma_3d_m < 1.5 * whole.fixes[-len(warm.epochs)].sigma_3d_m


@pytest.mark.parametrize("north_deg", [3e-6, 3e-5])
def test_a_static_antenna_that_was_moved_in_the_pause_is_not_held_at_its_old_place(north_deg):
    (before, old_m), (after, new_m) = with_ssr(), with_ssr(north_deg)
    saved = replay(between(before, 0, STOP), static=True, **PPP).engine.checkpoint().encode()
    results = resumed(saved, between(after, STOP + 4, END), static=True, **PPP)
    assert results.of_kind("resumed")[0].details["arcs"]
    assert {fix.solution for fix in results.fixes} == {"phase"}
    assert np.linalg.norm(new_m - old_m) > 0.3
    assert errors_m(results.positions_m, new_m).max() < 0.15
