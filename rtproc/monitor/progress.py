"""How far a calibration or a survey has come, for those who watch it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Progress:
    job: str
    """`calibration` or `survey`."""
    hours: float
    """Of usable data."""
    target_hours: float
    """Infinite if it runs until its data ends or it is stopped."""
    obstacle: str
    """What prevents a result, and will not pass with more of the same data."""
    waiting_for: list[str]
    result: dict[str, str]
    """So far, as labelled texts."""
    biases: list[dict[str, Any]] | None = None
    """A calibration's estimates, which stand in for the engine's."""
