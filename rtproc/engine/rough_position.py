"""A few fixes for a conversion, whose header needs a position that no source has stated."""

from collections.abc import Sequence

from rtproc.engine.assembly import Parts
from rtproc.engine.chain import Chain
from rtproc.gnss import records
from rtproc.gnss.records import Record
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import HOUR_NS, SECOND_NS

_FIXES_PER_HOUR, _TRIES_PER_HOUR = 16, 120
"""So every file gets some, and they cost little beside the conversion."""
_LEAST_STEP_NS = SECOND_NS * 9 // 10
_NEEDED = (
    records.Ephemerides,
    records.GlonassChannels,
    records.Klobuchar,
    records.LeapSeconds,
    records.StationFacts,
    records.TimeStep,
)


class RoughPosition:
    """It gives the chain only what those fixes need."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._has_ephemerides = False
        self._tried_ns = self._tries = self._fixes = 0

    def take(self, record: Record) -> None:
        self._has_ephemerides |= isinstance(record, records.Ephemerides)
        if isinstance(record, _NEEDED):
            self._chain.take(record)

    def fix(self, parts: Parts) -> Fix | None:
        time_ns = parts[0].time_ns
        if not self._chain.timeline.is_in_span(time_ns):
            return None
        station = self._chain.site.station
        if station.antenna_position_m or station.approximate_position_m:
            return None
        if time_ns // HOUR_NS != self._tried_ns // HOUR_NS:
            self._tries = self._fixes = 0
        elif self._fixes >= _FIXES_PER_HOUR or self._tries >= _TRIES_PER_HOUR:
            return None
        if not self._has_ephemerides or abs(time_ns - self._tried_ns) < _LEAST_STEP_NS:
            return None
        self._tried_ns, self._tries = time_ns, self._tries + 1
        fix = fix_among(self._chain.process(parts))
        self._fixes += fix is not None
        return fix


def fix_among(results: Sequence[Epoch | records.Event]) -> Fix | None:
    """Of what the chain gives for one epoch."""
    return results[-1].fix if results and isinstance(results[-1], Epoch) else None
