"""Why a satellite is used or left out, and how far its values can be trusted."""

STATUS_NAMES = (
    "used",
    "system not used",
    "no code",
    "unknown channel",
    "no ephemeris",
    "stale ephemeris",
    "unhealthy",
    "below mask",
    "no second frequency",
    "no product",
    "not in mask",
    "not monitored",
    "do not use",
    "awaiting corrections",
    "timed out",
    "ephemeris mismatch",
    "no grid",
    "no error bound",
    "fault",
    "no solution",
    "too weak",
)
(
    USED,
    SYSTEM_NOT_USED,
    NO_CODE,
    NO_CHANNEL,
    NO_EPHEMERIS,
    STALE_EPHEMERIS,
    UNHEALTHY,
    BELOW_MASK,
    NO_SECOND_FREQUENCY,
    NO_PRODUCT,
    NOT_IN_MASK,
    NOT_MONITORED,
    DO_NOT_USE,
    AWAITING_CORRECTIONS,
    TIMED_OUT,
    EPHEMERIS_MISMATCH,
    NO_GRID,
    NO_ERROR_BOUND,  # Never given. Its place keeps the later numbers as programs know them.
    FAULT,
    NO_SOLUTION,
    TOO_WEAK,
) = range(len(STATUS_NAMES))

UNBOUNDED, HORIZONTAL_BOUND, FULL_BOUND = range(3)
"""Which protection levels a satellite's SBAS data can support."""

TEC_CALIBRATIONS = (None, "self", "map", "file")
UNCALIBRATED, SELF_CALIBRATED, MAP_CALIBRATED, FILE_CALIBRATED = range(len(TEC_CALIBRATIONS))
"""Where the code biases in a satellite's TEC come from."""
