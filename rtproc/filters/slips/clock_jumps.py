"""Receiver clock jumps: whole milliseconds, common to all satellites, in code, phase or both."""

import math

import numpy as np

from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.statistics import consensus, median

_DIVERGENCE_TOLERANCE_M = 100.0
_LONGEST_PREDICTION_S = 90.0
"""Beyond it the satellites' motion and the clock's drift can add up to half a millisecond."""


@kernel
def find_jump(
    receiver: Row, time_ns: int, rows: Array, sky: Array, arcs: Array, carriers: Array
) -> None:
    """Set the receiver's jumps in this epoch, and each row's jump of code against phase."""
    code_steps_m, divergences_m, count = np.empty(len(sky)), np.empty(len(sky)), 0
    for view in sky:
        for index in range(view.first_row, view.end_row):
            step_m = rows[index].code_m - arcs[view.satellite, rows[index].signal].code_m
            divergence_m = step_m - carriers[index].step_m
            if carriers[index].since_ns == receiver.time_ns > 0 and not math.isnan(divergence_m):
                code_steps_m[count], divergences_m[count] = step_m, divergence_m
                count += 1
                break
    receiver.code_jump_m = receiver.phase_jump_m = 0.0
    elapsed_s = (time_ns - receiver.time_ns) * 1e-9
    divergence_m = consensus(divergences_m, count, _DIVERGENCE_TOLERANCE_M)
    if abs(divergence_m - _whole_milliseconds(divergence_m)) < _DIVERGENCE_TOLERANCE_M:
        step_m = median(code_steps_m, count)
        if elapsed_s <= _LONGEST_PREDICTION_S:
            receiver.code_jump_m = _whole_milliseconds(step_m - receiver.code_rate_m_s * elapsed_s)
            receiver.code_rate_m_s = (step_m - receiver.code_jump_m) / elapsed_s
        else:
            receiver.code_jump_m = _whole_milliseconds(divergence_m)
        receiver.phase_jump_m = receiver.code_jump_m - _whole_milliseconds(divergence_m)
    for index in range(len(rows)):
        carriers[index].code_jump_m = receiver.code_jump_m - receiver.phase_jump_m


@kernel
def _whole_milliseconds(range_m: float) -> float:
    return np.rint(range_m / LIGHT_MILLISECOND_M) * LIGHT_MILLISECOND_M
