"""Takes a checkpoint of the chain, and decides how much of one may be used."""

from typing import Protocol

from rtproc.corrections.broadcast import SLOTS, ephemeris_slots
from rtproc.corrections.store import Corrections
from rtproc.engine.settings import Settings
from rtproc.engine.site import Site
from rtproc.engine.timeline import Timeline
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.checkpoint_parts import Facts
from rtproc.frontend.front_end import FrontEnd
from rtproc.frontend.slips.state import LONGEST_GAP_NS
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.records import Ephemerides, Event, Record, Station, warning
from rtproc.gnss.stored_state import SATELLITES, StoredState, StoredTable, clear_state, numbered
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.rows import Table2D, as_table

_HARDWARE = ("receiver", "receiver_serial", "firmware", "antenna", "antenna_serial")
_OLDEST_NS = 30 * DAY_NS


class Resumable(Protocol):
    settings: Settings
    timeline: Timeline
    corrections: Corrections
    site: Site
    front_end: FrontEnd

    def lasting_state(self) -> StoredState: ...
    def arc_state(self) -> StoredState: ...
    def forget_arcs(self) -> None: ...
    def take(self, record: Record) -> list[Event]: ...


def take_checkpoint(chain: Resumable, sources: list[str]) -> Checkpoint:
    facts = Facts(
        time_ns=chain.timeline.time_ns,
        hardware=_hardware(chain.site.reported),
        sources=sources,
        smoothing=chain.settings.smoothing,
    )
    ephemerides = _ephemeris_state(chain.corrections.broadcast.table)
    return Checkpoint.of(facts, chain.lasting_state() | chain.arc_state() | ephemerides)


class Resumption:
    """A receiver may name itself late or never; until it does, its source stands for it."""

    def __init__(self, checkpoint: Checkpoint, sources: list[str]) -> None:
        self._checkpoint: Checkpoint | None = checkpoint
        self._facts, self._in_use = checkpoint.facts, False
        self._same_source = sources[:1] == checkpoint.facts.sources[:1]

    @property
    def is_pending(self) -> bool:
        return self._checkpoint is not None

    def restore(self, chain: Resumable, time_ns: int) -> list[Event]:
        """Before the first epoch."""
        checkpoint, self._checkpoint = self._checkpoint, None
        age_ns, objection = time_ns - self._facts.time_ns, self._change(chain.site.reported)
        is_named = _hardware(chain.site.reported).keys() & self._facts.hardware.keys()
        if not (is_named or self._same_source):
            objection = "it is of another source"
        if not -LONGEST_GAP_NS < age_ns < _OLDEST_NS:  # A port may hold a few old epochs.
            objection = "it is too old" if age_ns > 0 else "it is later than the data"
        if objection or checkpoint is None:
            return [_refusal(time_ns, objection)]
        arcs = 0 < age_ns < LONGEST_GAP_NS and chain.settings.smoothing == self._facts.smoothing
        ephemerides = ephemeris_slots()
        try:
            checkpoint.fill(chain.lasting_state() | _ephemeris_state(ephemerides))
            checkpoint.fill(chain.arc_state() if arcs else {})
        except (LookupError, ValueError, TypeError):
            return self._undo(chain, "its tables do not fit")
        rows = ephemerides.reshape(-1)
        chain.take(Ephemerides(time_ns, as_table(Ephemeris, rows[rows["satellite"] > 0])))
        chain.front_end.slips.resume()
        self._in_use = True
        text = f"The biases{' and arcs' * arcs} carry on from {age_ns * 1e-9:.0f} s ago."
        return [Event(time_ns, "resumed", text, {"arcs": arcs})]

    def review(self, chain: Resumable) -> list[Event]:
        """After news of the station."""
        change = self._change(chain.site.reported) if self._in_use else ""
        return self._undo(chain, change) if change else []

    def _change(self, station: Station) -> str:
        for name, text in _hardware(station).items():
            if (former := self._facts.hardware.get(name, text)) != text:
                return f"the {name.replace('_', ' ')} was {former}"
        return ""

    def _undo(self, chain: Resumable, objection: str) -> list[Event]:
        self._in_use = False
        clear_state(chain.lasting_state())
        chain.forget_arcs()
        return [_refusal(chain.timeline.time_ns, objection)]


def _ephemeris_state(ephemerides: Table2D[Ephemeris]) -> StoredState:
    return {"ephemerides": StoredTable(ephemerides, (SATELLITES, numbered("slot", SLOTS)))}


def _hardware(station: Station) -> dict[str, str]:
    return {name: text for name in _HARDWARE if (text := getattr(station, name).strip())}


def _refusal(time_ns: int, objection: str) -> Event:
    text = f"The checkpoint is not used, since {objection}; the filters start cold."
    return warning(time_ns, "checkpoint_refused", text)
