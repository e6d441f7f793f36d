"""What a target may choose about its RTCM stream."""

from typing import NamedTuple


class RtcmChoices(NamedTuple):
    apply: frozenset[str] | None = None
    """None is the run's own `--apply`."""
    msm: int = 7
    interval_ns: int = 0
    """Zero is every epoch."""
    systems: frozenset[int] | None = None
    """None is all that are tracked."""
    station_id: int | None = None
    """None is the source's own."""
