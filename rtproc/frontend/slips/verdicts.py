"""What slip control can decide about a phase, and why."""

(
    NO_PHASE,  # Or none that may be used.
    UNDECIDED,  # Only while slip control is at work.
    CONTINUOUS,  # Also after a repair.
    NEW_ARC,  # The signal's first phase.
    RESTARTED,  # A break that needs no event: a new pass, or an arc that has not yet got going.
    RESET,  # A slip, or the suspicion of one, that could not be repaired.
) = range(6)
BREAKS = (NEW_ARC, RESTARTED, RESET)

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
TESTS = (GEOMETRY_FREE, GEOMETRY, DOPPLER, WIDE_LANE)
"""The causes that name the test which found a slip that the receiver had not flagged."""
