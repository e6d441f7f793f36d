"""Which epochs are taken where not all of them are."""

from rtproc.gnss.time import MILLISECOND_NS

TAG_SLACK_NS = 20 * MILLISECOND_NS


def is_due(previous_ns: int, time_ns: int, interval_ns: int) -> bool:
    """The first epoch of an interval, also where a receiver tags it a little early."""
    return (previous_ns + TAG_SLACK_NS) // interval_ns != (time_ns + TAG_SLACK_NS) // interval_ns
