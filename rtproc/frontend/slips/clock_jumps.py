"""Receiver clock jumps: whole milliseconds, common to all satellites, in code, phase or both."""

import math

import numpy as np

from rtproc.frontend.slips.state import SlipState
from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import consensus, median

_DIVERGENCE_TOLERANCE_M = 100.0
"""Far above the noise of a code, and far below a millisecond."""
_LONGEST_PREDICTION_S = 90.0
"""Beyond it the satellites' motion and the clock's drift can add up to half a millisecond."""


@kernel
def find_jump(slips: SlipState, epoch: EpochTables) -> None:
    """The codes' common step shows their jump, and the step of code less phase the difference."""
    receiver, motion = slips.receiver, epoch.motion
    code_steps_m, divergences_m, count = (
        np.empty(epoch.satellite_count),
        np.empty(epoch.satellite_count),
        0,
    )
    for sat in range(epoch.satellite_count):
        tracked = epoch.satellites[sat]
        for obs in range(tracked.first_row, tracked.end_row):
            observation, phase = epoch.observations[obs], epoch.phases[obs]
            step_m = observation.code_m - slips.arcs[tracked.satellite, observation.signal].code_m
            divergence_m = step_m - phase.step_m
            if phase.since_ns == receiver.time_ns > 0 and not math.isnan(divergence_m):
                code_steps_m[count], divergences_m[count] = step_m, divergence_m
                count += 1
                break

    motion.code_jump_m = motion.phase_jump_m = 0.0
    divergence_m = consensus(divergences_m, count, _DIVERGENCE_TOLERANCE_M)
    if not abs(divergence_m - _whole_milliseconds(divergence_m)) < _DIVERGENCE_TOLERANCE_M:
        return
    elapsed_s = (epoch.time_ns - receiver.time_ns) * 1e-9
    if elapsed_s <= _LONGEST_PREDICTION_S:
        step_m = median(code_steps_m, count)
        motion.code_jump_m = _whole_milliseconds(step_m - receiver.code_rate_m_s * elapsed_s)
        receiver.code_rate_m_s = (step_m - motion.code_jump_m) / elapsed_s
    else:
        motion.code_jump_m = _whole_milliseconds(divergence_m)
    motion.phase_jump_m = motion.code_jump_m - _whole_milliseconds(divergence_m)


@kernel
def has_jumped(epoch: EpochTables) -> bool:
    return epoch.motion.code_jump_m != 0.0 or epoch.motion.phase_jump_m != 0.0


@kernel
def _whole_milliseconds(range_m: float) -> float:
    return np.rint(range_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
