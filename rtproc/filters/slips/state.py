"""What slip control remembers."""

import math

from rtproc.filters.carrier import CONTINUOUS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel

ARC = row_type(
    seen_ns="i8",  # The latest epoch with phase.
    started_ns="i8",
    indicators="i8",
    frequency_hz="f8",
    phase_m="f8",
    code_m="f8",
    range_rate_m_s="f8",
    lock_time_s="f8",
)
"""By satellite and signal."""

TRACK = row_type(
    seen_ns="i8",
    # Each test's variance is a model times a factor, which follows the test's own residuals.
    geometry_free_factor="f8",
    geometry_factor="f8",
    doppler_factor="f8",
    ionosphere_rate_m_s="f8",
    ionosphere_samples="i8",
    disagreements="i8",
    wide_lane_signals="i8",
    wide_lane_samples="i8",
    wide_lane_m="f8",
    wide_lane_variance_m2="f8",
    generation="i8",  # Of the receiver's path, in which the next two are valid.
    range_m="f8",
    anchor_m=("f8", 3),
    klobuchar_m="f8",
    troposphere_m="f8",
    # Within an epoch.
    reference_row="i8",  # The best continuous phase, or -1.
    partner_row="i8",  # The best one on another band, or -1.
    interval_s="f8",
    ionosphere_step_m="f8",
    partner_sigmas="f8",  # The geometry-free misfit.
    suspect="?",
    checked="?",
)
"""By satellite."""

RECEIVER = row_type(
    time_ns="i8",
    interval_s="f8",
    code_rate_m_s="f8",
    code_jump_m="f8",
    phase_jump_m="f8",
    generation="i8",
    path_m=("f8", 3),  # Displacement and clock, summed from phase since the generation began.
    clock_m="f8",
)

LIMIT_SIGMAS = 5.5
PHASE_NOISE_M = 0.002
_SMALLEST_FACTOR, _LARGEST_FACTOR = 0.3, 1000.0
_LEARNING_RATE = 1 / 24


@kernel
def adapted(factor: float, sigmas: float) -> float:
    """A variance factor after one more residual. Clipping keeps a slip from blinding the test."""
    factor *= 1.0 + _LEARNING_RATE * (min(sigmas**2, 16.0) - 1.0)
    return min(max(factor, _SMALLEST_FACTOR), _LARGEST_FACTOR)


@kernel
def is_linked(carrier: Row, track: Row) -> bool:
    """Whether a phase runs on from the satellite's latest epoch, so that the tests can see it."""
    return carrier.verdict == CONTINUOUS and carrier.since_ns == track.seen_ns


@kernel
def condemn(view: Row, track: Row, carriers: Array, verdict: int) -> None:
    """Break every arc of a satellite."""
    for index in range(view.first_row, view.end_row):
        if carriers[index].verdict == CONTINUOUS:
            carriers[index].verdict = verdict
    track.reference_row = track.partner_row = -1
    track.ionosphere_step_m = math.nan
