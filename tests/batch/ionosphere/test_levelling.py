"""Phase levelled to code, on one made-up pass of four hours."""

import numpy as np
import pytest

from rtproc.batch.ionosphere.levelling import levelled_arcs
from rtproc.batch.network.tracking import Tracks
from rtproc.gnss.records import Station
from rtproc.gnss.time import SECOND_NS

COUNT = 480
ELEVATIONS_RAD = 0.3 + np.sin(np.linspace(0.0, np.pi, COUNT))
DELAYS_M = np.outer(3.0 / np.sin(ELEVATIONS_RAD), [1.0, (77 / 60) ** 2])


@pytest.fixture
def tracks():
    return Tracks(
        station=Station(),
        position_m=np.zeros(3),
        times_ns=30 * SECOND_NS * np.arange(COUNT),
        satellites=np.array([1, 1]),
        signals=np.array([0, 8]),
        channels=np.zeros(2, int),
        frequencies_hz=np.array([1575.42e6, 1227.60e6]),
        codes_m=2e7 + DELAYS_M + np.random.default_rng(1).normal(0.0, 0.2, (COUNT, 2)),
        phases_m=2e7 - DELAYS_M + [17.0, -40.0],
        arcs=np.zeros((COUNT, 2), int),
    )


def lengths_and_error_m(tracks):
    arcs = levelled_arcs(tracks, 0, 1, ELEVATIONS_RAD, 0.1)
    true_m = DELAYS_M[:, 1] - DELAYS_M[:, 0]
    errors_m = np.concatenate([arc.levelled_m - true_m[arc.epochs] for arc in arcs])
    return [len(arc.epochs) for arc in arcs], np.abs(errors_m).max()


@pytest.mark.parametrize("column", [0, 1])
def test_each_side_of_a_slip_has_its_own_level_and_a_stub_has_none(tracks, column):
    for epoch in (200, 460):
        tracks.phases_m[epoch:, column] += 1.0
        tracks.arcs[epoch:, column] += 1
    lengths, error_m = lengths_and_error_m(tracks)
    assert lengths == [200, 260]
    assert error_m < 0.06


def test_wild_codes_do_not_move_the_level(tracks):
    tracks.codes_m[230:250, 1] += 30.0
    lengths, error_m = lengths_and_error_m(tracks)
    assert lengths == [COUNT]
    assert error_m < 0.06
