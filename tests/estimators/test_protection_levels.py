"""The protection levels, worked out again from the published sky as DO-229's appendix J has it."""

import numpy as np
import pytest

from rtproc.gnss.status import USED
from tests.support.details import process_in_detail
from tests.support.running import local_errors_m, simulated


@pytest.mark.parametrize("frequencies", ["single", "dual"])
def test_the_levels_are_the_bounds_carried_through_the_solution(frequencies):
    """Without the filters and the clock, which move the fix and widen the levels by as much."""
    data = simulated(duration_s=600, interval_s=5.0).data
    results = process_in_detail(data, frequencies=frequencies, smoothing=False, clock_aiding=False)
    epoch, origin_m = results.epochs[-1], results.engine.status.tables[0].origin.position_m
    sky = epoch.satellites[epoch.satellites["status"] == USED]
    up, around, clocks = sky["elevation_rad"], sky["azimuth_rad"], sky["receiver_clock"]
    sights = np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up)
    design = np.column_stack([*np.negative(sights), clocks[:, None] == np.unique(clocks)])
    weighted = design.T / sky["variance_m2"]
    gain = np.linalg.solve(weighted @ design, weighted)
    bounds_m2 = gain * sky["bound_variance_m2"] @ gain.T
    major_m = np.sqrt(np.linalg.eigvalsh(bounds_m2[:2, :2]).max())
    # The published fix has other signals in it too.
    apart_m = local_errors_m([epoch.fix.position_m], origin_m)[0] - (gain @ sky["misclosure_m"])[:3]
    assert (epoch.fix.hpl_m, epoch.fix.vpl_m) == pytest.approx(
        (6.0 * major_m + np.hypot(*apart_m[:2]), 5.33 * np.sqrt(bounds_m2[2, 2]) + abs(apart_m[2])),
        rel=1e-4,
    )
