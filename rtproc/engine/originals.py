"""The engine's input as it was measured and broadcast, for the RINEX archive.

Epochs are taken after their messages have been joined and their time tags checked, and before
anything of the chain has touched them.
"""

import dataclasses
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.engine.assembly import Parts
from rtproc.engine.lock_flags import LockFlags
from rtproc.engine.settings import Settings
from rtproc.engine.site import Site
from rtproc.engine.timeline import Timeline
from rtproc.formats.rinex import navigation_writer
from rtproc.formats.rinex.editor import with_lock_flags
from rtproc.formats.rinex.navigation_entries import NavigationEntry
from rtproc.formats.rinex.navigation_text import NavigationText, read_navigation
from rtproc.formats.text import decode_text
from rtproc.frontend.tabulation import Tabulator
from rtproc.gnss import records
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.observations import LOSS_OF_LOCK, NOMINAL_CARRIER, Observation
from rtproc.gnss.records import ALL_SYSTEMS, Record, RinexLayout, RinexText, Station
from rtproc.gnss.results import Fix
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SYSTEM_COUNT, SYSTEM_LETTERS
from rtproc.gnss.time import HOUR_NS, MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table, new_ref

EVERY_SYSTEM = (1 << SYSTEM_COUNT) - 1
_GRID_SLACK_NS = 25 * MILLISECOND_NS
"""A receiver that does not steer its clock stamps its epochs up to this far off the grid."""
_CHANNEL_PATIENCE_NS, _LIVE_CHANNEL_PATIENCE_NS = HOUR_NS, 3 * MINUTE_NS
_MOST_HELD = 20_000


@dataclass(slots=True)
class MeasuredEpoch:
    time_ns: int
    station: Station
    fix: Fix | None
    leap_seconds: int
    is_from_rtcm: bool
    rows: Table[Observation] | None = None
    """Sorted by satellite, from a receiver's messages."""
    texts: tuple[tuple[RinexText, int], ...] = ()
    """From RINEX files, each with a bit for every system that it supplies."""
    channels: dict[int, int] = dataclasses.field(default_factory=dict)
    """It stays the same object for as long as no GLONASS channel changes."""

    @property
    def layout(self) -> RinexLayout | None:
        return self.texts[0][0].layout if self.texts else None

    @property
    def written_ns(self) -> int:
        """On its file's own time scale."""
        return self.texts[0][0].written_ns if self.texts else self.time_ns


class Heard(NamedTuple):
    """Navigation data, and when the receiver had it."""

    time_ns: int
    entries: list[NavigationEntry]


Original: TypeAlias = MeasuredEpoch | RinexText | Heard | NavigationText
"""A `RinexText` here is an event of an observation file."""


class _HeldEpoch(NamedTuple):
    parts: Parts
    epoch: MeasuredEpoch


class Originals:
    """MSM4 and MSM6 give GLONASS phase in metres, and cycles need the satellite's channel.

    So epochs wait, for a while, until an ephemeris has named it.
    """

    def __init__(
        self,
        settings: Settings,
        interval_ns: int | None,
        systems: int,
        is_live: bool,
        hand_on: Callable[[Original], None],
    ) -> None:
        """`systems` has a bit for each."""
        self._interval_ns, self._systems, self._hand_on = interval_ns, systems, hand_on
        self._patience_ns = _LIVE_CHANNEL_PATIENCE_NS if is_live else _CHANNEL_PATIENCE_NS
        self._timeline = Timeline(settings)
        self._channels = settings.channels()
        self._tabulator = Tabulator(
            new_ref(EpochTables), BroadcastEphemerides(), self._channels, keeps_implausible=True
        )
        self._lock_flags = LockFlags()
        self._stated_leap_seconds = settings.leap_seconds
        self._leap: LeapCount | None = None
        self._held: deque[_HeldEpoch | Original] = deque()
        self._published_station = self._station = Station()
        self._previous_ns = self._kept_slot = 0
        self.epochs_off_grid = 0

    def add_epoch(self, parts: Parts, site: Site, fix: Fix | None) -> None:
        time_ns, timeline = parts[0].time_ns, self._timeline
        if not timeline.is_in_span(time_ns) or timeline.is_repeat(time_ns):
            return
        timeline.advance(time_ns)
        leap_seconds = self._stated_leap_seconds
        if leap_seconds is None:
            leap_seconds = (self._leap or LeapCount.tabulated(time_ns)).at(time_ns)
        is_from_rtcm = parts[0].system != ALL_SYSTEMS
        if site.station is not self._published_station:  # Only published codes are calibrated.
            self._published_station = site.station
            self._station = dataclasses.replace(site.station, calibrated=site.reported.calibrated)
        epoch = MeasuredEpoch(time_ns, self._station, fix, leap_seconds, is_from_rtcm)
        self._held.append(_HeldEpoch(parts, epoch))
        self._release(self._patience_ns)

    def add_record(self, record: Record) -> None:
        match record:
            case records.Ephemerides():
                stated = record.rows[record.rows["satellite"] // PER_SYSTEM == GLONASS]
                self._learn_channels(dict(stated[["satellite", "channel"]].tolist()))
                if record.message:  # A navigation file comes as text too.
                    self._hear(record.time_ns, navigation_writer.ephemeris_entries(record))
            case records.Klobuchar() if record.message:
                self._hear(record.time_ns, navigation_writer.gps_parameter_entries(record))
            case records.SbasMessage():
                self._hear(record.time_ns, navigation_writer.sbas_entries(record))
            case records.GlonassChannels():
                self._learn_channels(record.channels)
            case records.LeapSeconds():
                self._leap = record.leap
            case records.TimeStep():
                self._timeline.has_stepped = True
            case RinexText(is_navigation=True):
                file = read_navigation(decode_text(record.lines[0]))
                file.entries = self._of_wanted_systems(file.entries)
                self._pass(file)
            case RinexText(is_epoch=False) if record.layout:
                if self._timeline.covers(record.time_ns):
                    self._pass(record)

    def finish(self) -> None:
        self._release(patience_ns=0)

    def _learn_channels(self, channels: dict[int, int]) -> None:
        if channels.items() - self._channels.items():
            self._channels = self._channels | channels
            self._tabulator.learn_channels(channels)

    def _of_wanted_systems(self, entries: list[NavigationEntry]) -> list[NavigationEntry]:
        systems = self._systems
        return [each for each in entries if systems >> SYSTEM_LETTERS.index(each.satellite[0]) & 1]

    def _hear(self, time_ns: int, entries: list[NavigationEntry]) -> None:
        if wanted := self._of_wanted_systems(entries):
            self._pass(Heard(time_ns, wanted))

    def _pass(self, original: Original) -> None:
        """After the epochs that came before it."""
        self._held.append(original) if self._held else self._hand_on(original)

    def _release(self, patience_ns: int) -> None:
        held = self._held
        while held:
            if not isinstance(first := held[0], _HeldEpoch):
                self._hand_on(first)
            else:
                messages = [part for part in first.parts if part.text is None]
                if messages or self._interval_ns:
                    self._tabulator.load(messages or first.parts)
                may_wait = 0 <= self._timeline.time_ns - first.epoch.time_ns < patience_ns
                if may_wait and len(held) < _MOST_HELD and self._awaits_channel(messages):
                    return
                self._complete(first.epoch, first.parts, has_messages=bool(messages))
            held.popleft()

    def _awaits_channel(self, messages: Parts) -> bool:
        return self._tabulator.lacks_channel and any(
            (part.rows["indicators"] & NOMINAL_CARRIER).any() for part in messages
        )

    def _complete(self, epoch: MeasuredEpoch, parts: Parts, *, has_messages: bool) -> None:
        is_kept, systems = self._is_on_grid(epoch.time_ns), self._systems
        rows, gains_flags = self._tabulator.observations, False
        if has_messages or self._interval_ns:
            self._lock_flags.note_messages(parts)
            gains_flags = self._lock_flags.set(epoch.time_ns, rows, is_kept=is_kept) > 0
        if not is_kept:
            self.epochs_off_grid += 1
            return
        if has_messages:
            is_all = systems == EVERY_SYSTEM
            epoch.rows = rows.copy() if is_all else rows[systems >> _systems_of(rows) & 1 > 0]
        for part in parts:
            if (text := part.text) is None:
                continue
            if gains_flags and not has_messages:
                text = with_lock_flags(text, rows[rows["indicators"] & LOSS_OF_LOCK > 0])
            # Where several files have a system, the merger has left it in the rows of one.
            own = np.bitwise_or.reduce(1 << _systems_of(part.rows)) if len(parts) > 1 else systems
            epoch.texts += ((text, int(own) & systems),)
        epoch.channels = self._channels
        if epoch.texts or (epoch.rows is not None and len(epoch.rows)):
            self._hand_on(epoch)

    def _is_on_grid(self, time_ns: int) -> bool:
        if (interval_ns := self._interval_ns) is None:
            return True
        step_ns, self._previous_ns = abs(time_ns - self._previous_ns), time_ns
        slot = (time_ns + interval_ns // 2) // interval_ns
        is_near = abs(time_ns - slot * interval_ns) <= min(_GRID_SLACK_NS, step_ns // 2)
        if not is_near or slot == self._kept_slot:
            return False
        self._kept_slot = slot
        return True


def _systems_of(rows: Table[Observation]) -> Array:
    return rows["satellite"].astype(np.int64) // PER_SYSTEM
