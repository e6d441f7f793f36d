"""Tells the user how a run is going: lines in a log, and a status view on a terminal."""

import asyncio
import sys
from typing import TYPE_CHECKING

from rtproc.app.terminal import say
from rtproc.engine.totals import Totals
from rtproc.gnss.records import Event
from rtproc.gnss.time import iso_text
from rtproc.streams.session import Session

if TYPE_CHECKING:
    from rtproc.app.status import Body, StatusView

_ROUTINE_KINDS = frozenset(
    {"slip", "bridged", "outlier", "fault", "clock_jump", "bias_applied", "mode", "sbas_choice"}
)
_CHOICE_KINDS = frozenset({"mode", "sbas_choice"})
_LOGGED_CHOICES = 10
_REFRESH_S = 0.5


def event_line(event: Event) -> str:
    place = event.details.get("source") or event.details.get("target")
    text = f"{place}: {event.message}" if place else event.message
    text = f"Warning: {text}" if event.kind == "warning" else text
    return f"{iso_text(event.time_ns)[:19]} {text}" if event.time_ns else text


class Reporter:
    def __init__(self, totals: Totals, quiet: bool) -> None:
        self._totals, self._quiet = totals, quiet
        self.view: StatusView | None = None

    def open_view(self, session: Session, body: "Body | None") -> None:
        if not self._quiet and sys.stderr.isatty():
            from rtproc.app import status

            self.view = status.StatusView(session, self._totals, body=body)

    def tell(self, event: Event) -> None:
        """Routine events go to the run folder and the view; a log would drown in them."""
        if self.view:
            self.view.note(event_line(event))
        early_choice = (
            event.kind in _CHOICE_KINDS and self._totals.events[event.kind] <= _LOGGED_CHOICES
        )
        if event.kind not in _ROUTINE_KINDS or (early_choice and not self.view):
            self.say(event_line(event))

    def say(self, text: str) -> None:
        if self.view:
            self.view.print(text)
        elif not self._quiet:
            say(text)

    async def keep_fresh(self) -> None:
        while self.view:
            self.view.draw()
            await asyncio.sleep(_REFRESH_S)

    def close(self) -> None:
        if self.view:
            self.view.close()
            self.view = None
