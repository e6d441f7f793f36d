"""What the events of sources and targets tell about their connections."""

from dataclasses import dataclass

from rtproc.gnss.records import Event
from rtproc.streams.links import without_next_try


@dataclass
class LinkState:
    connected: bool | None = None
    """None until the first attempt has ended, and for what makes no connection."""
    connections: int = 0
    failed_attempts: int = 0
    errors: int = 0
    failure: str = ""
    """Why it is down."""

    @property
    def reconnections(self) -> int:
        return max(self.connections - 1, 0)

    def note(self, event: Event) -> None:
        if event.kind == "connected":
            self.connected, self.connections, self.failure = True, self.connections + 1, ""
        elif event.kind == "disconnected":
            self.failed_attempts += not self.connected
            self.connected, self.failure = False, without_next_try(event.message)
        elif event.kind in ("peer_dropped", "warning"):
            self.errors += 1
