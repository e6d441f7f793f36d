"""Counts of what one source has sent."""

from collections import Counter
from dataclasses import dataclass, field

from rtproc.gnss.records import Record, warning

_UNREAD_EPOCHS = 10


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

    def warn_of_unread(self, kind: tuple[str, str], remedy: str) -> list[Record]:
        """For observations in a form that is not read, once a readable one is overdue."""
        if self.messages[kind] < _UNREAD_EPOCHS:
            return []
        text = f"{' '.join(kind)} is not read, and no other observations have come; {remedy}."
        return self.warn_once(0, "unsupported_message", text)

    def message_counts(self) -> dict[str, int]:
        counts = {f"{protocol} {kind}": count for (protocol, kind), count in self.messages.items()}
        return dict(sorted(counts.items()))
