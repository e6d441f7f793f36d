"""What the filters work out about each row of an epoch's observation table."""

from rtproc.numerics.arrays import row_type

CARRIER = row_type(
    verdict="i8",
    since_ns="i8",  # The epoch from which a continuous phase has moved by `step_m`.
    step_m="f8",
    ionosphere_step_m="f8",  # At L1, where two continuous phases measure it; else NaN.
    code_jump_m="f8",  # A clock jump that the code took and the phase did not.
    receiver_antenna_m="f8",  # What each antenna adds to the range on this band.
    satellite_antenna_m="f8",
    code_delay_m="f8",  # The satellite's, against the product's clock.
    smoothed_m="f8",
    smoothed_variance_m2="f8",
)

VERDICT_NAMES = (
    "no phase",
    "new arc",
    "continuous",
    "restarted",
    "loss of lock",
    "half cycle",
    "gap",
    "geometry-free",
    "geometry",
    "Doppler",
    "wide-lane",
)
(
    NO_PHASE,
    NEW_ARC,
    CONTINUOUS,
    RESTARTED,  # A break that is no news: a new pass, or an arc that has not yet got going.
    LOST_LOCK,
    HALF_CYCLE,
    GAP,
    GEOMETRY_FREE,
    GEOMETRY,
    DOPPLER,
    WIDE_LANE,
) = range(len(VERDICT_NAMES))
FIRST_SLIP = LOST_LOCK
