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

from rtproc.engine.assembly import Parts
from rtproc.engine.measured import Batch, Sorter
from rtproc.engine.settings import Settings
from rtproc.engine.site import Site
from rtproc.engine.timeline import Timeline
from rtproc.formats.rinex import navigation_writer
from rtproc.formats.rinex.editor import with_lock_flags
from rtproc.formats.rinex.navigation_entries import NavigationEntry
from rtproc.formats.rinex.navigation_text import NavigationText, read_navigation
from rtproc.formats.text import decode_text
from rtproc.gnss import records
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.observations import LOSS_OF_LOCK, Observation
from rtproc.gnss.records import ALL_SYSTEMS, Record, RinexLayout, RinexText, Station
from rtproc.gnss.results import Fix
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SYSTEM_COUNT, SYSTEM_LETTERS
from rtproc.gnss.time import HOUR_NS, MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table

EVERY_SYSTEM = (1 << SYSTEM_COUNT) - 1
_GRID_SLACK_NS = 25 * MILLISECOND_NS
"""A receiver that does not steer its clock stamps its epochs up to this far off the grid."""
_CHANNEL_PATIENCE_NS, _LIVE_CHANNEL_PATIENCE_NS = HOUR_NS, 3 * MINUTE_NS
_EPOCHS_AT_ONCE = 256
_MOST_HELD = 2000
_IDENTITY_FIELDS = ["satellite", "orbit_time_ns", "iode", "health", "is_fnav", "is_cnav"]


class Rows(NamedTuple):
    """Epochs from a receiver's messages. The rows of each are sorted by satellite."""

    table: Table[Observation]
    times_ns: Array
    ends: Array


class SourceEpoch(NamedTuple):
    """An epoch as one RINEX file has it."""

    text: RinexText
    systems: int
    """A bit for each system that this file supplies."""


@dataclass(slots=True)
class Measured:
    """Epochs of one hour, in order, from one unchanged station. RINEX text comes one at a time."""

    time_ns: int
    """Of the first."""
    station: Station
    leap_seconds: int
    is_from_rtcm: bool
    fixes: list[Fix]
    rows: Rows | None = None
    texts: tuple[SourceEpoch, ...] = ()
    channels: dict[int, int] = dataclasses.field(default_factory=dict)
    """It stays the same object for as long as no GLONASS channel changes."""
    reported: Station | None = None
    """The station as a RINEX source has it, before what the user states."""

    @property
    def layout(self) -> RinexLayout | None:
        return self.texts[0].text.layout if self.texts else None

    @property
    def written_ns(self) -> int:
        """On its file's own time scale."""
        return self.texts[0].text.written_ns if self.texts else self.time_ns


class Heard(NamedTuple):
    """Navigation data, and when the receiver had it."""

    time_ns: int
    entries: list[NavigationEntry]


Original: TypeAlias = Measured | RinexText | Heard | NavigationText
"""A `RinexText` here is an event of an observation file."""


class _Unsorted(NamedTuple):
    batch: Batch
    measured: Measured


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
        self._epochs_at_once = 1 if is_live else _EPOCHS_AT_ONCE
        self._timeline, self._sorter = Timeline(settings), Sorter(systems)
        self._channels: dict[int, int] = {}
        self._learn_channels(settings.channels())
        self._stated_leap_seconds = settings.leap_seconds
        self._leap: LeapCount | None = None
        self._held: deque[_Unsorted | Original] = deque()
        self._open: _Unsorted | None = None
        """One of those held, which may take more epochs."""
        self._latest_ephemerides: dict[tuple[int, int], tuple[int, ...]] = {}
        self._published_station = self._station = Station()
        self._previous_ns = self._kept_slot = 0
        self.epochs_off_grid = 0

    def add_epoch(self, parts: Parts, site: Site, fix: Fix | None) -> None:
        time_ns, timeline = parts[0].time_ns, self._timeline
        if not timeline.is_in_span(time_ns) or timeline.is_repeat(time_ns):
            return
        is_next = timeline.time_ns < time_ns and timeline.time_ns // HOUR_NS == time_ns // HOUR_NS
        timeline.advance(time_ns)
        is_kept = self._interval_ns is None or self._is_on_grid(time_ns, self._interval_ns)
        if site.station is not self._published_station:  # Only published codes are calibrated.
            self._published_station, is_next = site.station, False
            self._station = dataclasses.replace(site.station, calibrated=site.reported.calibrated)
        if parts[0].text and all(part.text for part in parts):
            self._add_text(parts, site.reported, fix, is_kept)
            return
        if not (self._open and is_next):
            self._close_batch()
            self._open = _Unsorted(Batch(), self._measured(parts))
            self._held.append(self._open)
        batch, measured = self._open
        batch.add(parts, is_kept)
        if fix:
            measured.fixes.append(fix)
        if len(batch.epochs) >= self._epochs_at_once:
            self._close_batch()

    def add_record(self, record: Record) -> None:
        match record:
            case records.Ephemerides() if self._is_news(record):
                stated = record.rows[["satellite", "channel"]].tolist()
                self._learn_channels({at: own for at, own in stated if at // PER_SYSTEM == GLONASS})
                if record.message:  # A navigation file comes as text too.
                    self._hear(record.time_ns, navigation_writer.ephemeris_entries(record))
            case records.Klobuchar() if record.message:
                self._hear(record.time_ns, navigation_writer.gps_parameter_entries(record))
            case records.SbasMessage():
                self._hear(record.time_ns, navigation_writer.sbas_entries(record))
            case records.GeoEphemeris():
                self._hear(record.time_ns, [navigation_writer.geo_entry(record)])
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
        self._patience_ns = 0
        self._close_batch()

    def _measured(self, parts: Parts) -> Measured:
        time_ns, leap_seconds = parts[0].time_ns, self._stated_leap_seconds
        if leap_seconds is None:
            leap_seconds = (self._leap or LeapCount.tabulated(time_ns)).at(time_ns)
        return Measured(time_ns, self._station, leap_seconds, parts[0].system != ALL_SYSTEMS, [])

    def _add_text(self, parts: Parts, reported: Station, fix: Fix | None, is_kept: bool) -> None:
        """Its fields stay as they are, but for the flags of the epochs that were not kept."""
        if self._open:
            self._close_batch()
        flagged = None
        if self._interval_ns:
            (batch := Batch()).add(parts, is_kept)
            rows = self._sorter.sort(batch)[0]
            flagged = rows[rows["indicators"] & LOSS_OF_LOCK > 0]
        if not is_kept:
            return
        measured = self._measured(parts)
        measured.reported = reported
        measured.channels, measured.fixes = self._channels, [fix] if fix else []
        for part in parts:
            assert part.text is not None
            text = part.text if flagged is None else with_lock_flags(part.text, flagged)
            systems = self._systems
            if len(parts) > 1:  # Where several files have a system, the merger has left it in one.
                own = np.unique(part.rows["satellite"] // PER_SYSTEM).tolist()
                systems &= sum(1 << system for system in own)
            measured.texts += (SourceEpoch(text, systems),)
        self._pass(measured)

    def _is_news(self, record: records.Ephemerides) -> bool:
        """Some decoders give out an ephemeris every time that its satellite repeats it."""
        if not record.message:
            return True
        identity = record.rows[_IDENTITY_FIELDS].item(0)
        source = (identity[0], len(record.message))  # A satellite has several kinds of message.
        is_news = self._latest_ephemerides.get(source) != identity
        self._latest_ephemerides[source] = identity
        return is_news

    def _learn_channels(self, channels: dict[int, int]) -> None:
        if channels.items() - self._channels.items():
            self._channels = self._channels | channels
            self._sorter.learn_channels(channels)

    def _of_wanted_systems(self, entries: list[NavigationEntry]) -> list[NavigationEntry]:
        systems = self._systems
        return [each for each in entries if systems >> SYSTEM_LETTERS.index(each.satellite[0]) & 1]

    def _hear(self, time_ns: int, entries: list[NavigationEntry]) -> None:
        if wanted := self._of_wanted_systems(entries):
            self._pass(Heard(time_ns, wanted))

    def _pass(self, original: Original) -> None:
        """After the epochs that came before it."""
        if not self._held:
            self._hand_on(original)
            return
        self._held.append(original)
        if len(self._held) > _MOST_HELD:
            self._close_batch()

    def _close_batch(self) -> None:
        """Hand on all that need not wait for a channel."""
        self._open, held = None, self._held
        while held:
            if not isinstance(first := held[0], _Unsorted):
                self._hand_on(first)
            else:
                batch, measured = first
                waited_ns = self._timeline.time_ns - measured.time_ns
                may_wait = 0 <= waited_ns < self._patience_ns and len(held) <= _MOST_HELD
                if may_wait and self._sorter.lacks_channel(batch):
                    return
                measured.rows, measured.channels = Rows(*self._sorter.sort(batch)), self._channels
                if len(measured.rows.times_ns):
                    measured.time_ns = measured.rows.times_ns.item(0)
                    self._hand_on(measured)
            held.popleft()

    def _is_on_grid(self, time_ns: int, interval_ns: int) -> bool:
        step_ns, self._previous_ns = abs(time_ns - self._previous_ns), time_ns
        slot = (time_ns + interval_ns // 2) // interval_ns
        is_near = abs(time_ns - slot * interval_ns) <= min(_GRID_SLACK_NS, step_ns // 2)
        if not is_near or slot == self._kept_slot:
            self.epochs_off_grid += 1
            return False
        self._kept_slot = slot
        return True
