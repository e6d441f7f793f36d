"""Takes a checkpoint of the chain, and decides how much of one may be used."""

from typing import Protocol

import numpy as np

from rtproc.engine.settings import Settings
from rtproc.filters.slips.state import LONGEST_GAP_NS
from rtproc.formats.checkpoint import Checkpoint, Facts
from rtproc.gnss.records import Ephemerides, Event, Record, Station, warning
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.orbits.store import EphemerisStore

_HARDWARE = ("receiver", "receiver_serial", "firmware", "antenna", "antenna_serial")
_OLDEST_NS = 30 * DAY_NS


class Resumable(Protocol):
    settings: Settings
    time_ns: int
    reported_station: Station
    ephemerides: EphemerisStore

    def lasting_tables(self) -> dict[str, Array]: ...

    def arc_tables(self) -> dict[str, Array]: ...

    def start_arcs(self) -> None: ...

    def take(self, record: Record) -> list[Event]: ...


def take_checkpoint(chain: Resumable, sources: list[str]) -> Checkpoint:
    """A copy, which may be encoded while the chain goes on."""
    facts = Facts(
        time_ns=chain.time_ns,
        hardware=_hardware(chain.reported_station),
        sources=sources,
        smoothing=chain.settings.smoothing,
    )
    tables = chain.lasting_tables() | chain.arc_tables()
    return Checkpoint.of(facts, tables | {"ephemerides": chain.ephemerides.table})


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
        age_ns, objection = time_ns - self._facts.time_ns, self._change(chain.reported_station)
        is_named = _hardware(chain.reported_station).keys() & self._facts.hardware.keys()
        if not (is_named or self._same_source):
            objection = "it is of another source"
        if not -LONGEST_GAP_NS < age_ns < _OLDEST_NS:  # A port may hold a few old epochs.
            objection = "it is too old" if age_ns > 0 else "it is later than the data"
        if objection or checkpoint is None:
            return [_refusal(time_ns, objection)]
        arcs = 0 < age_ns < LONGEST_GAP_NS and chain.settings.smoothing == self._facts.smoothing
        tables, ephemerides = chain.lasting_tables(), np.zeros_like(chain.ephemerides.table)
        try:
            checkpoint.fill(tables | (chain.arc_tables() if arcs else {}))
            checkpoint.fill({"ephemerides": ephemerides})
        except (IndexError, ValueError, TypeError):
            return self._undo(chain, "its tables do not fit")
        chain.take(Ephemerides(time_ns, ephemerides[ephemerides["satellite"] > 0]))
        self._in_use = True
        text = f"The biases{' and arcs' * arcs} carry on from {age_ns * 1e-9:.0f} s ago."
        return [Event(time_ns, "resumed", text, {"arcs": arcs})]

    def review(self, chain: Resumable) -> list[Event]:
        """After news of the station."""
        change = self._change(chain.reported_station) if self._in_use else ""
        return self._undo(chain, change) if change else []

    def _change(self, station: Station) -> str:
        for name, text in _hardware(station).items():
            if (former := self._facts.hardware.get(name, text)) != text:
                return f"the {name.replace('_', ' ')} was {former}"
        return ""

    def _undo(self, chain: Resumable, objection: str) -> list[Event]:
        self._in_use = False
        for table in chain.lasting_tables().values():
            table[:] = 0
        chain.start_arcs()
        return [_refusal(chain.time_ns, objection)]


def _hardware(station: Station) -> dict[str, str]:
    return {name: text for name in _HARDWARE if (text := getattr(station, name).strip())}


def _refusal(time_ns: int, objection: str) -> Event:
    text = f"The checkpoint is not used, since {objection}; the filters start cold."
    return warning(time_ns, "checkpoint_refused", text)
