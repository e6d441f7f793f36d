"""The protection levels, worked out again from the published sky as DO-229's appendix J has it."""

import numpy as np
import pytest

from rtproc.gnss.status import USED
from tests.support.details import process_in_detail
from tests.support.running import simulated


@pytest.mark.parametrize("frequencies", ["single", "dual"])
def test_the_levels_are_the_bounds_carried_through_the_solution(frequencies):
    """Without the filter and the clock, which move the fix and widen the levels by as much."""
    data = simulated(duration_s=600, interval_s=5.0).data
    epoch = process_in_detail(
        data, frequencies=frequencies, smoothing=False, clock_aiding=False
    ).epochs[-1]
    sky = epoch.satellites[epoch.satellites["status"] == USED]
    up, around, clocks = sky["elevation_rad"], sky["azimuth_rad"], sky["receiver_clock"]
    sights = np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)
    design = np.column_stack([*sights, clocks[:, None] == np.unique(clocks)])
    weighted = design.T / sky["variance_m2"]
    gain = np.linalg.solve(weighted @ design, weighted)
    bounds_m2 = gain * sky["bound_variance_m2"] @ gain.T
    major_m = np.sqrt(np.linalg.eigvalsh(bounds_m2[:2, :2]).max())
    assert (epoch.fix.hpl_m, epoch.fix.vpl_m) == pytest.approx(
        (6.0 * major_m, 5.33 * np.sqrt(bounds_m2[2, 2])), rel=1e-4
    )
