"""Counts of what one source has sent."""

from collections import Counter
from dataclasses import dataclass, field

from rtproc.gnss.records import Record, warning


@dataclass(slots=True)
class Tally:
    bytes: int = 0
    layers: list[str] = field(default_factory=list)
    """The wrappings and the format, outermost first."""
    messages: Counter[tuple[str, int | str]] = field(default_factory=Counter)
    """By protocol and type."""
    unknown_messages: int = 0
    damaged_frames: int = 0
    """Failed their checksum."""
    damaged_messages: int = 0
    """Passed the checksum, or had none, but make no sense."""
    skipped_bytes: int = 0
    _warned: set[str] = field(default_factory=set)

    def warn_once(self, time_ns: int, cause: str, message: str) -> list[Record]:
        """A warning for the first time that `cause` arises, and nothing after that."""
        if cause in self._warned:
            return []
        self._warned.add(cause)
        return [warning(time_ns, cause, message)]

    def message_counts(self) -> dict[str, int]:
        counts = {f"{protocol} {kind}": count for (protocol, kind), count in self.messages.items()}
        return dict(sorted(counts.items()))
