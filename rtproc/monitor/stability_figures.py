"""Picks a statistic out of a row of the clock's stability, for the report and the metrics."""

from collections.abc import Mapping
from typing import Any

STATISTICS = {
    "ADEV": "allan_deviation{}",
    "MDEV": "modified_allan_deviation{}",
    "HDEV": "hadamard_deviation{}",
    "TDEV": "time_deviation{}_s",
    "MTIE": "mtie{}_s",
}
"""Their keys in a row of the stability, with a place for the ends of the interval."""


def figure_of(row: Mapping[str, Any], name: str) -> list[float | None]:
    """A statistic and the two ends of its interval. Older summaries lack most."""
    return [row.get(STATISTICS[name].format(end)) for end in ("", "_low", "_high")]
