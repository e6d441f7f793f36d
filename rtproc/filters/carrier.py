"""What the filters work out about each row of an epoch's observation table."""

from rtproc.numerics.arrays import row_type

CARRIER = row_type(
    verdict="i8",
    cause="i8",  # Of a reset, a repair, or a phase that is withheld.
    since_ns="i8",  # The epoch from which a continuous phase has moved by `step_m`.
    onset_ns="i8",  # When the trouble began; earlier than now after outliers.
    step_m="f8",
    ionosphere_step_m="f8",  # At L1, where two continuous phases measure it; else NaN.
    slip_cycles="f8",  # What a repair took off in this epoch.
    misfit_m="f8",  # Of the phase against its prediction, once that is judged.
    noise_m="f8",  # One sample of its noise.
    measured_cycles="f8",  # The phase and its lock time without repairs.
    measured_lock_time_s="f8",
    code_jump_m="f8",  # A clock jump that the code took and the phase did not.
    receiver_antenna_m="f8",  # What each antenna adds to the range on this band.
    satellite_antenna_m="f8",
    code_delay_m="f8",  # The satellite's, against the product's clock.
    group_delay_change_m="f8",  # What a bias file adds to the broadcast group delay.
    smoothed_m="f8",
    smoothed_variance_m2="f8",
)

(
    NO_PHASE,  # Or none that may be used.
    UNJUDGED,
    CONTINUOUS,
    NEW_ARC,
    RESTARTED,  # A break that is no news: a new pass, or an arc that has not yet got going.
    RESET,
) = range(6)

CAUSE_NAMES = (
    "",
    "loss of lock",
    "half cycle",
    "gap",
    "outliers",
    "geometry-free",
    "geometry",
    "Doppler",
    "wide-lane",
)
(
    NO_CAUSE,
    LOST_LOCK,
    HALF_CYCLE,
    GAP,
    OUTLIERS,
    GEOMETRY_FREE,
    GEOMETRY,
    DOPPLER,
    WIDE_LANE,
) = range(len(CAUSE_NAMES))
