"""Counts of what one source has sent."""

from collections import Counter
from dataclasses import dataclass, field

from rtproc.gnss.records import Event, Record, warning

_UNREAD_EPOCHS = 10
_MOST_UNUSED = 300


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
    undated_epochs: int = 0
    """Sent before the receiver knew the date, or with one that cannot be."""
    unused: dict[str, str] = field(default_factory=dict)
    """What the source holds and is not used, with the reason."""
    unnamed_messages: list[tuple[str, int | str]] = field(default_factory=list)
    """Types that are not read, and that no event has named yet."""
    closing_notes: list[Record] = field(default_factory=list)
    """On routine omissions from a product file. A run shows them, and other jobs need not."""
    _skipped: set[tuple[str, int | str]] = field(default_factory=set)
    _warned: set[tuple[str, str]] = field(default_factory=set)

    @property
    def damaged(self) -> int:
        return self.damaged_frames + self.damaged_messages

    def warn_once(self, time_ns: int, cause: str, message: str, subject: str = "") -> list[Record]:
        """A warning for the first time that `cause` arises for a subject, and none after that."""
        if (cause, subject) in self._warned:
            return []
        self._warned.add((cause, subject))
        return [warning(time_ns, cause, message)]

    def leave_out(
        self, time_ns: int, what: str, reason: str, *, is_routine: bool = False
    ) -> list[Record]:
        """Name something that is not used, once. What is routine gets a note and no warning."""
        if what in self.unused or len(self.unused) >= _MOST_UNUSED:
            return []
        self.unused[what] = reason
        return [unused_event(time_ns, what, reason, is_routine=is_routine)]

    def skip_message(self, protocol: str, kind: int | str) -> None:
        """Count a message that is not read. Its type is named later, together with others."""
        self.unknown_messages += protocol != "NMEA"
        if (protocol, kind) not in self._skipped and len(self._skipped) < _MOST_UNUSED:
            self._skipped.add((protocol, kind))
            self.unnamed_messages.append((protocol, kind))

    def warn_of_unread(self, kind: tuple[str, str], remedy: str) -> list[Record]:
        """For observations in a form that is not read, once a readable one is overdue."""
        if self.messages[kind] < _UNREAD_EPOCHS:
            return []
        self.unnamed_messages = [each for each in self.unnamed_messages if each != kind]
        text = f"{' '.join(kind)} is not read, and no other observations have come; {remedy}."
        return self.warn_once(0, "unsupported_message", text)

    def message_counts(self) -> dict[str, int]:
        counts = {f"{protocol} {kind}": count for (protocol, kind), count in self.messages.items()}
        return dict(sorted(counts.items()))


def unused_event(time_ns: int, what: str, reason: str, *, is_routine: bool = False) -> Event:
    kind = "note" if is_routine else "warning"
    return Event(time_ns, kind, f"Not used: {what}; {reason}.", {"cause": "unused"})
