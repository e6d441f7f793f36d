"""What slip control remembers."""

from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.numerics.arrays import row_type

NEW_PASS_NS = 15 * MINUTE_NS
LONGEST_GAP_NS = 11 * MINUTE_NS + SECOND_NS
"""Ten minutes without data, and an epoch on either side."""

ARC = row_type(
    # As the receiver last gave it.
    seen_ns="i8",
    indicators="i8",
    frequency_hz="f8",
    phase_m="f8",
    code_m="f8",
    range_rate_m_s="f8",
    lock_time_s="f8",
    unbroken_ns="i8",  # Since when it has needed no repair.
    half_cycle_epochs="i8",
    # As it was last accepted.
    good_ns="i8",
    started_ns="i8",
    repair_cycles="f8",
    good_phase_m="f8",
    good_ionosphere_m="f8",
    level_m="f8",
    noise_factor="f8",
    clean_steps="i8",  # Of this pass, less those lost to false alarms.
    # While it is withheld.
    outliers="i8",
    calm_epochs="i8",
    onset_ns="i8",
    outlier_m="f8",
)
"""By satellite and signal."""

TRACK = row_type(
    seen_ns="i8",  # The latest epoch with a phase that was accepted or restarted.
    levels_ns="i8",  # Arcs that were last good before this have levels that no longer hold.
    ionosphere_ns="i8",  # When two bands last measured it.
    outlier_ns="i8",
    range_m="f8",
    ionosphere_m="f8",
    lead_factor="f8",  # The ionosphere factor of the signal that carried the range.
    # The model as it was then.
    generation="i8",  # Of the receiver's path, in which it is valid.
    model_m="f8",
    model_sum_m="f8",
    era="i8",  # Changes when that sum does not run on.
    anchor_m=("f8", 3),
    path_variance_m2="f8",
    obliquity="f8",
    troposphere_m="f8",
    product_variance_m2="f8",
    doppler_factor="f8",
    wide_lane_signals="i8",
    wide_lane_samples="i8",
    wide_lane_m="f8",
    wide_lane_variance_m2="f8",
)
"""By satellite."""

FORECAST = row_type(
    interval_s="f8",
    single="?",  # The ionosphere is not being measured, so the range's trend carries it.
    model_step_m="f8",  # Without the receiver's own step; NaN if there is no model.
    model_variance_m2="f8",
    clock_variance_m2="f8",  # Of the satellite, before the adaptive factor.
    slant_step_m="f8",  # What the changing slant does to the ionosphere.
    ionosphere_step_m="f8",
    ionosphere_variance_m2="f8",
    unseen_variance_m2="f8",  # What one band has left unknown of the ionosphere.
    phase_variance_m2="f8",
    # The range's step, from the best source at hand.
    source="i8",
    range_step_m="f8",
    range_variance_m2="f8",
    may_repair="?",
    receiver_step_m="f8",  # Its motion and clock along the line of sight, by all satellites.
    doppler_step_m="f8",
    doppler_variance_m2="f8",
)
"""By member of the sky, within an epoch."""

RECEIVER = row_type(
    time_ns="i8",
    interval_s="f8",
    code_rate_m_s="f8",
    code_jump_m="f8",
    phase_jump_m="f8",
    generation="i8",
    path_m=("f8", 3),  # Displacement and clock, summed from phase since the generation began.
    clock_m="f8",
    path_variance_m2="f8",
    moved_ns="i8",  # When an antenna that was said to stand last moved.
)

PLACE = row_type(
    origin_m=("f8", 3),
    position_m=("f8", 3),
    error_m="f8",
    is_static="?",
)
"""Where the sky is modelled from, and the best position at hand."""
