"""Which ambiguities are fixed between two made-up stations, and to what."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtproc.batch.orbits.ambiguities import fix
from rtproc.batch.orbits.ranges import SAMPLE

ARCS, EPOCHS = 24, 20
LIGHT_M_S, L1_HZ, L2_HZ = 299_792_458.0, 1575.42e6, 1227.60e6
NARROW_M = LIGHT_M_S / (L1_HZ + L2_HZ)


def site(seed, wide_errors=0.0, narrow_errors=0.0):
    """An arc for each satellite, with errors in cycles; and its ambiguities free of biases."""
    chance, arcs = np.random.default_rng(seed), np.repeat(np.arange(ARCS), EPOCHS)
    first, second = chance.integers(-50, 50, (2, ARCS))
    whole_m = LIGHT_M_S * (L1_HZ * first - L2_HZ * second) / (L1_HZ**2 - L2_HZ**2)
    wide_bias, narrow_bias = np.random.default_rng(0).random((2, ARCS)) + 0.15 * seed
    samples = np.zeros(len(arcs), SAMPLE)
    samples["satellite"], samples["epoch"] = 1 + arcs, np.tile(np.arange(EPOCHS), ARCS)
    samples["wide_lane_cycles"] = (first - second + wide_bias + wide_errors)[arcs]
    return SimpleNamespace(
        marker_m=np.array([6.4e6, 1e5 * seed, 0.0]),
        samples=samples,
        sigmas_m=np.ones((2, len(arcs))),
        arcs=arcs,
        chosen=np.arange(len(arcs)),
        is_gps=np.ones(len(arcs), bool),
        levels_m=np.zeros(ARCS),
        ambiguities_m=whole_m + NARROW_M * (narrow_bias + narrow_errors),
        whole_m=whole_m,
    )


def test_an_arc_far_from_a_whole_number_stays_free_and_the_others_are_fixed_rightly():
    wide_errors, narrow_errors = np.zeros((2, ARCS))
    wide_errors[:2], narrow_errors[2:4] = (0.4, -0.2), (0.3, -0.1)
    one, other = site(1), site(2, wide_errors, narrow_errors)
    assert fix([one, other], [set(), {4}]) == pytest.approx(42 / 47)
    tied = sorted(set(range(ARCS)) - {0, 2, 4})
    assert one.ties.arcs.tolist() == other.ties.arcs.tolist() == tied
    assert one.ties.chains.tolist() == other.ties.chains.tolist()
    errors_m = other.ties.values_m - one.ties.values_m - (other.whole_m - one.whole_m)[tied]
    assert np.ptp(errors_m) < 1e-9


@pytest.mark.parametrize("lane", ["wide_errors", "narrow_errors"])
def test_nothing_is_fixed_where_the_fractions_scatter(lane):
    sites = [site(1), site(2, **{lane: np.linspace(0.0, 0.8, ARCS)})]
    assert fix(sites, [set(), set()]) == 0.0
