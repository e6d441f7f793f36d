"""What several sources say of the station. Those that supply an epoch have the last word."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

from rtproc.formats.rinex.header_lines import joined_records
from rtproc.gnss.records import Station, StationFacts

_SAME_ANTENNA_M = 5.0
"""Two casters may give one antenna in different reference frames."""
_CODE_LETTERS = 4
_UNKNOWN = Station()


class Descriptions:
    def __init__(self) -> None:
        self._facts: dict[Hashable, dict[str, Any]] = {}
        """By source. The one with the latest news is the last."""
        self._suppliers: Sequence[Hashable] = ()
        self._has_news = False

    def hear(self, source: Hashable, facts: StationFacts) -> None:
        known = self._facts.get(source, {})
        if (news := known | facts.fields) != known:
            self._facts.pop(source, None)
            self._facts[source], self._has_news = news, True

    def before_epoch(self, time_ns: int, suppliers: Sequence[Hashable]) -> list[StationFacts]:
        """Another source of the same station may add what the suppliers do not say."""
        if not (suppliers and self._facts) or (suppliers == self._suppliers and not self._has_news):
            return []
        self._suppliers, self._has_news = suppliers, False
        fields = {name: getattr(_UNKNOWN, name) for each in self._facts.values() for name in each}
        for source, facts in self._facts.items():
            if not self.are_different_stations(source, suppliers[0]):
                fields |= facts
        own = [self._facts.get(source, {}) for source in suppliers]
        for facts in reversed(own):
            fields |= facts
        if headers := [facts["header_records"] for facts in own if "header_records" in facts]:
            fields["header_records"] = tuple(functools.reduce(joined_records, headers))
        return [StationFacts(time_ns, fields)]

    def are_different_stations(self, first: Hashable, second: Hashable) -> bool:
        both = self._facts.get(first, {}), self._facts.get(second, {})
        positions_m = [facts.get("antenna_position_m") for facts in both]
        if positions_m[0] and positions_m[1]:
            return math.dist(positions_m[0], positions_m[1]) > _SAME_ANTENNA_M
        codes = {facts.get("marker", "")[:_CODE_LETTERS].upper() for facts in both}
        return len(codes - {"", "UNKN"}) == 2
