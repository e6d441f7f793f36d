"""Bytes in, epochs and events out. No I/O and no clock, so every run of the same bytes agrees."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from rtproc.engine.assembly import Assembler, FromBase, Item
from rtproc.engine.base.lane import BaseLane
from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.engine.chain import Chain
from rtproc.engine.merger import Lane, Merger
from rtproc.engine.originals import Originals
from rtproc.engine.resumption import Resumption, take_checkpoint
from rtproc.engine.rough_position import RoughPosition, fix_among
from rtproc.engine.settings import Settings
from rtproc.engine.shared_products import FileDecoder
from rtproc.engine.status import Status
from rtproc.engine.time_tags import TimeTagCheck
from rtproc.engine.unused_files import Contents, unused_parts
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.records import Event, Record
from rtproc.gnss.results import Epoch
from rtproc.numerics.arrays import Vector

if TYPE_CHECKING:
    from rtproc.engine.cggtts.tracker import Tracker
    from rtproc.formats.cggtts.writer import Tracks


class Inlet:
    """Where one source's bytes enter the engine."""

    def __init__(self, name: str, hints: TimeHints, live: bool, optional: bool = False) -> None:
        """An `optional` source came with a folder or an archive. If it is no use, it is skipped."""
        self._is_optional = optional
        self.contents = Contents()
        self.name = name = name.encode(errors="replace").decode()  # File names may be any bytes.
        self.decoder = SourceDecoder(hints, live=True) if live else FileDecoder(hints)
        self.assembler = Assembler()
        self.tags = TimeTagCheck(name)
        self.lane = Lane(name, live)
        self.exhausted = self.is_base = False

    def put(self, data: bytes) -> None:
        try:
            self._queue(self.decoder.feed(data))
        except RtprocError as error:
            self._refuse(error)

    def interrupt(self) -> None:
        """A live connection broke; what follows starts at a new frame."""
        self._queue(self.decoder.interrupt())
        self.close_epoch()

    def end(self) -> None:
        if not self.exhausted:
            self.exhausted = True
            try:
                self._queue(self.decoder.finish() + self.decoder.tally.closing_notes)
            except RtprocError as error:
                self._refuse(error)
            self._release_all()
            self.lane.ended = not self.decoder.undated_observations

    def close_epoch(self) -> None:
        self.lane.queue += self.tags.add(self.assembler.close()) + self.tags.expire()

    def _release_all(self) -> None:
        self.lane.queue += self.tags.add(self.assembler.close()) + self.tags.finish()

    def retry_date(self) -> None:
        """Another source may have supplied the date for which this one waits."""
        self._queue(self.decoder.release())
        if self.exhausted and not self.decoder.undated_observations:
            self._release_all()
            self.lane.ended = True

    def name_unused(self, chain: Chain, *, goes_on: bool, has_tracks: bool) -> Iterator[Event]:
        """What a file without observations holds, and the run has had no use for."""
        if self.decoder.calendar.epoch_ns or self.lane.live:
            return
        for what, reason in unused_parts(self.contents, chain, goes_on, has_tracks):
            for event in self.decoder.tally.leave_out(chain.timeline.time_ns, what, reason):
                assert isinstance(event, Event)
                event.details["source"] = self.name
                yield event

    def _refuse(self, error: RtprocError) -> None:
        if not self._is_optional:
            raise RtprocError(f"{self.name}: {error}") from None
        what = "the rest of this file" if self.decoder.tally.messages else "this file"
        reason = str(error).removesuffix(".")
        self._queue(self.decoder.tally.leave_out(0, what, reason[0].lower() + reason[1:]))
        self._release_all()
        self.exhausted = self.lane.ended = True

    def _queue(self, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Event):
                record.details["source"] = self.name
            elif not (self.decoder.calendar.epoch_ns or self.lane.live):
                self.contents.note(record)
        self.lane.queue += self.tags.add(self.assembler.add(records))


class Engine:
    """For one source, call `feed` with its bytes and then `finish`."""

    def __init__(
        self, settings: Settings | None = None, calibration: Calibration | None = None
    ) -> None:
        self.settings = settings = settings or Settings()
        self.hints = TimeHints.stated(settings.date, settings.leap_seconds)
        self._chain = Chain(settings, calibration)
        self.status = Status(self._chain)
        self.inlets: list[Inlet] = []
        self._merger = Merger()
        self._base: BaseLane | None = None
        self._originals: Originals | None = None
        self._rough_position: RoughPosition | None = None
        self._calibration = calibration
        self._tracker: Tracker | None = None

    def feed(self, data: bytes) -> list[Epoch | Event]:
        """The epochs and events that these bytes complete."""
        rover = next((inlet for inlet in self.inlets if not inlet.is_base), None)
        (rover or self.add_inlet("the input")).put(bytes(data))
        return list(self.drain())

    def finish(self) -> list[Epoch | Event]:
        """What was still open. Raises RtprocError if the input was of no use."""
        for inlet in self.inlets:
            inlet.end()
        return list(self.drain())

    def name_unused(self, *, goes_on: bool = False) -> list[Event]:
        """Each file that has served no epoch, once. Call it at the end, or while a run goes on."""
        if not self.status.time_ns or self._rough_position:
            return []
        return [
            event
            for inlet in self.inlets
            for event in inlet.name_unused(
                self._chain, goes_on=goes_on, has_tracks=bool(self._tracker)
            )
        ]

    def add_inlet(
        self, name: str, *, live: bool = False, optional: bool = False, base: bool = False
    ) -> Inlet:
        """A `base` source is the reference receiver's. Add the first before any bytes are fed."""
        inlet = Inlet(name, self.hints, live, optional)
        inlet.is_base = base
        self.inlets.append(inlet)
        self._prepare_for_originals(inlet)
        if not base:
            self._merger.lanes.append(inlet.lane)
            return inlet
        if self._base is None:
            self._base = BaseLane()
            self._merger.lanes.append(self._base.lane)
            self._chain.add_base()
        self._base.add(inlet.lane)
        return inlet

    def keep_originals(self, originals: Originals, *, only: bool = False) -> None:
        """Before the first bytes. With `only`, the engine gives out nothing but events."""
        self._originals = originals
        self._rough_position = RoughPosition(self._chain) if only else None
        for inlet in self.inlets:
            self._prepare_for_originals(inlet)

    def keep_tracks(
        self, facts: HeaderFacts, put: "Callable[[Tracks], None]", *, only: bool = False
    ) -> "Tracker":
        """CGGTTS tracks, before the first bytes. With `only`, the engine gives out no epochs."""
        from rtproc.engine.cggtts.tracker import Tracker

        self._chain.only_tabulates = only
        self._tracker = Tracker(self._chain, facts, self._calibration, put)
        return self._tracker

    def _prepare_for_originals(self, inlet: Inlet) -> None:
        inlet.decoder.keeps_text = self._originals is not None and not inlet.is_base
        inlet.decoder.is_for_conversion = self._rough_position is not None

    def withhold_noisy_phases(self) -> None:
        """For a job that edits or adjusts whole arcs afterwards, and cannot check these."""
        self._chain.publication.noisy_phases.are_published = False

    def sample_clock_every(self, interval_ns: int) -> None:
        """For a job that reads `Status.clock_measurements`."""
        self._chain.clock.readings.phase.ppp.sample_every(interval_ns)

    def vouch_for_time(self, heeded: Collection[str]) -> None:
        """Have `status.time_doubt` judge each epoch, heeding these alarms of interference."""
        self._chain.vouch_for_time(heeded)

    def add_variants(self, choices: Iterable[frozenset[str]]) -> None:
        """Have `Epoch.variants` hold the observations with each of these choices of `apply`."""
        for apply in choices:
            self._chain.publication.add_variant(apply)

    def take(self, item: Item) -> list[Epoch | Event]:
        """For a job that has decoded and ordered its input itself: a record, or one epoch's."""
        if isinstance(item, FromBase):
            return [*self._chain.take_from_base(item.item)]
        return self._chain.process(item) if isinstance(item, list) else [*self._chain.take(item)]

    def checkpoint(self) -> Checkpoint:
        """A copy of the state, which may be encoded while the engine goes on."""
        return take_checkpoint(self._chain, self._live_sources())

    def resume(self, checkpoint: Checkpoint) -> None:
        """Before the first epoch, which decides how much of it still holds."""
        self._chain.resumption = Resumption(checkpoint, self._live_sources())

    def offer_survey(self, marker_m: Vector) -> None:
        """The result of an earlier run's survey-in, which the fixes must bear out."""
        if survey := self._chain.site.survey:
            survey.offer(marker_m)

    def pick_up(self, name: str, series: SatelliteSeries, *, live: bool) -> None:
        """Orbits or clocks from a watched folder."""
        self._chain.corrections.pick_up(name, series, live)

    def _live_sources(self) -> list[str]:
        return [inlet.name for inlet in self.inlets if inlet.lane.live and not inlet.is_base]

    def hungry(self, inlets: Iterable[Inlet]) -> Inlet | None:
        """The recording to read next: one that the others wait for, and if possible a dated one."""
        waiting = [inlet for inlet in inlets if inlet.lane.starving and not inlet.exhausted]
        return min(waiting, key=lambda inlet: inlet.decoder.undated_observations, default=None)

    @property
    def waiting_ns(self) -> int:
        """The time of a live epoch that is held for messages which may never come, or zero."""
        rover_ns = self._merger.waiting_ns or self._open_ns(of_base=False)
        if rover_ns or not self._base:
            return rover_ns
        return self._base.merger.waiting_ns or self._open_ns(of_base=True)

    def _open_ns(self, *, of_base: bool) -> int:
        open_ns = (
            inlet.assembler.open_ns or inlet.tags.waiting_ns
            for inlet in self.inlets
            if inlet.lane.live and inlet.is_base == of_base
        )
        return max(open_ns, default=0)

    @property
    def has_ended(self) -> bool:
        """Whether all input has been taken. A live base is of no use once the rover has ended."""
        if self._base and self._base.lane.live:
            rover = (inlet for inlet in self.inlets if not inlet.is_base)
            return all(inlet.exhausted and not inlet.lane.queue for inlet in rover)
        return all(inlet.exhausted for inlet in self.inlets)

    def expire(self) -> Iterator[Epoch | Event]:
        """Stop waiting."""
        for inlet in self.inlets:
            if inlet.lane.live:
                inlet.close_epoch()
        return self.drain(patient=False)

    def drain(self, *, patient: bool = True) -> Iterator[Epoch | Event]:
        """Process all that the inlets hold and that is in its turn."""
        self._share_date()
        items = self._in_turn(patient) if self._base else self._merger.drain(patient=patient)
        if self._originals and self._rough_position:
            yield from self._convert(items, self._originals, self._rough_position)
            return
        chain, originals = self._chain, self._originals
        for item in items:
            if isinstance(item, list):
                results = chain.process(item)
                if originals:
                    originals.add_epoch(item, chain.site, fix_among(results))
                yield from results
                if self._tracker:
                    yield from self._tracker.follow()
            elif isinstance(item, FromBase):
                yield from chain.take_from_base(item.item)
            else:
                events = chain.take(item)
                if originals:
                    originals.add_record(item)
                yield from events
        if chain.base and self.has_ended:
            yield from chain.base.closing_events()

    def _in_turn(self, patient: bool) -> Iterator[Item]:
        assert self._base
        self._base.refill(patient=patient)
        yield from self._merger.drain(patient=patient)
        while self._base.refill(patient=patient):
            yield from self._merger.drain(patient=patient)

    def _convert(
        self, items: Iterable[Item], originals: Originals, rough: RoughPosition
    ) -> Iterator[Event]:
        for item in items:
            if isinstance(item, list):
                originals.add_epoch(item, self._chain.site, rough.fix(item))
            elif isinstance(item, Event):
                yield item
            elif not isinstance(item, FromBase):
                originals.add_record(item)
                rough.take(item)

    def _share_date(self) -> None:
        for inlet in self.inlets:
            if not inlet.decoder.undated_observations:
                if inlet.lane.live and self.hints.learned_ns and not inlet.decoder.calendar.now_ns:
                    inlet.retry_date()  # A stream of ephemerides need not await observations.
                continue
            if self.hints.learned_ns is not None or inlet.exhausted:
                inlet.retry_date()
            no_hope = self.hungry(self.inlets) is None and all(
                other.exhausted or not other.lane.live for other in self.inlets
            )
            if inlet.exhausted and inlet.decoder.undated_observations and no_hope:
                raise RtprocError(
                    f"{inlet.name}: Its observations carry no week and nothing else dates them; "
                    "give the day of the recording with --date YYYY-MM-DD."
                )
