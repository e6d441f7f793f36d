import math
import zlib

import numpy as np
import pytest

from rtproc.estimators.clock.stability import RunningStability
from rtproc.formats import checkpoint_1
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.checkpoint_parts import Facts
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.stability import stability
from tests.released.replays import FIXTURES
from tests.support.clock_noise import assert_same_rows, power_law_s, times_ns

FIGURES = (
    "allan_deviation",
    "modified_allan_deviation",
    "hadamard_deviation",
    "time_deviation_s",
    "mtie_s",
)


def fed(times, phases_s, breaks=(), running=None):
    running, breaks = running or RunningStability(), set(breaks)
    for time_ns, phase_m in zip(times.tolist(), (phases_s * LIGHT_SPEED_M_S).tolist(), strict=True):
        running.add(time_ns, phase_m, time_ns not in breaks)
    return running


@pytest.mark.parametrize(("alpha", "count"), [(2, 3), (2, 777), (0, 2880), (-2, 16000)])
def test_the_rows_are_those_of_the_whole_series(alpha, count):
    times, phases_s = times_ns(count, 30), power_law_s(alpha, count, 1) + 1e-10 * np.arange(count)
    assert_same_rows(fed(times, phases_s).describe(), stability(times, phases_s))


@pytest.mark.parametrize("seed", range(12))
def test_gaps_breaks_and_wandering_tags_are_taken_as_in_the_whole_series(seed):
    random = np.random.default_rng(seed)
    times = times_ns(1500) + np.cumsum(random.integers(-1, 3, 1500)) * 10**6
    phases_s = power_law_s(seed % 3, 1500, seed)
    phases_s[random.integers(0, 1500, 20)] = math.nan
    starts = random.integers(0, 1500, 3)
    for start in starts:
        phases_s[start:] += 1e-6
    is_kept = random.random(1500) > 0.01
    is_kept[starts] = is_kept[:2] = True
    times, phases_s, breaks = times[is_kept], phases_s[is_kept], times[starts].tolist()
    found = fed(times, phases_s, breaks).describe()
    assert_same_rows(found, stability(times, phases_s, breaks), (*FIGURES, "samples"))


def test_one_hertz_reaches_a_day_and_the_thinned_octaves_are_near_the_whole_series():
    count = 5 * 86400
    times, phases_s = times_ns(count), power_law_s(0, count, 2) + 1e-12 * np.arange(count)
    phases_s[::997] = math.nan
    found, expected = fed(times, phases_s).describe(), stability(times, phases_s)
    assert found[-1]["tau_s"] == 131072.0
    assert_same_rows(found[:13], expected[:13], FIGURES)
    assert_same_rows(found[13:], expected[13:], [*FIGURES[:4], "allan_deviation_high"], rel=0.01)
    assert found[11]["noise"] == found[13]["noise"] == "white frequency"
    for ours, whole in zip(found[13:], expected[13:], strict=True):
        assert whole["mtie_s"] - 2 * expected[8]["mtie_s"] < ours["mtie_s"] <= whole["mtie_s"]


def test_fast_epochs_are_sampled_each_second():
    times, phases_s = times_ns(3000, 0.1), power_law_s(0, 3000, 3)
    assert_same_rows(fed(times, phases_s).describe(), stability(times[::10], phases_s[::10]))


def test_a_stray_epoch_changes_nothing_and_a_new_interval_starts_anew():
    times, phases_s = times_ns(200, 30), power_law_s(0, 200, 4)
    running = fed(np.insert(times, 100, times[99] + 10**10), np.insert(phases_s, 100, 1.0))
    assert_same_rows(running.describe(), stability(times, phases_s))
    for interval_s in (5, 60):
        times = times[-1] + np.arange(1, 201) * interval_s * 10**9
        found = fed(times, phases_s, running=running).describe()
        assert_same_rows(found, stability(times[30:], phases_s[30:]))


def test_epochs_that_move_to_another_grid_are_followed():
    times, phases_s = times_ns(400, 30), power_law_s(0, 400, 5)
    times[200:] += 7 * 10**9
    assert fed(times, phases_s).describe()[0]["samples"] >= 390


def restored(checkpoint):
    running = RunningStability()
    checkpoint.fill(running.stored_state())
    return running


def test_a_checkpoint_goes_on_as_if_there_had_been_no_pause():
    times, phases_s = times_ns(20000), power_law_s(0, 20000, 6)
    facts = Facts(time_ns=0, hardware={}, sources=[], smoothing=True)
    data = Checkpoint.of(facts, fed(times[:9001], phases_s[:9001]).stored_state()).encode()
    running = fed(times[9001:], phases_s[9001:], running=restored(Checkpoint.decode(data)))
    assert running.describe() == fed(times, phases_s).describe()


@pytest.mark.parametrize("version", [1, 2])
def test_the_series_of_an_older_checkpoint_goes_on(version):
    data = (FIXTURES / "checkpoint.bin").read_bytes()
    packed = zlib.decompress(data.partition(b"\n")[2])
    facts, tables, filters = checkpoint_1.migrate(packed)
    if version == 2:
        data = Checkpoint(format_version=2, facts=facts, tables=tables, filters=filters).encode()
    old = {name: column.values(1)[0] for name, column in tables["stability"].columns.items()}
    start, count = old["series_start"], old["latest"] + 1
    times = old["first_ns"] + np.arange(start, count + 300) * 30 * 10**9
    phases_s = old["ring_m"][start:count] / LIGHT_SPEED_M_S
    resumed, fresh = restored(Checkpoint.decode(data)), fed(times[:-300], phases_s)
    assert [row["samples"] for row in resumed.describe()] == old["counts"][
        old["counts"] > 0
    ].tolist()
    gains = []
    for running in (resumed, fresh):
        sums = running.stored_state()["stability"].rows[:1]
        before = sums.copy()
        fed(times[-300:], phases_s[-1] + power_law_s(0, 300, 7), running=running)
        gains.append([sums[name] - before[name] for name in ("squares_m2", "window_squares_m2")])
    assert np.count_nonzero(gains[0]) > 14
    assert np.array(gains[0]) == pytest.approx(np.array(gains[1]), rel=1e-6)
