"""Encodes each result once for every format that is asked for, and hands it to the targets."""

import itertools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtproc.engine.settings import Settings
from rtproc.formats.json_lines import encode_event, encode_quality
from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Event, warning
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import SECOND_NS
from rtproc.streams import addresses
from rtproc.streams.addresses import FORMATS, TRACK_FORMATS, File, Source, Target, Wish, parse_wish
from rtproc.streams.feeds import make_feed
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets.base import Context, Outlet
from rtproc.streams.outlets.caster import CasterOptions, CasterOutlet, Casters
from rtproc.streams.outlets.chrony import ChronyOutlet
from rtproc.streams.outlets.files import file_outlet
from rtproc.streams.outlets.mqtt import MqttOutlet
from rtproc.streams.outlets.peers import DiallingOutlet, ListeningOutlet
from rtproc.streams.outlets.upload import UploadOutlet
from rtproc.streams.time_samples import TimeSamples

_POSITION_PATIENCE_NS = 30 * SECOND_NS
"""A source may send its own position this seldom."""


@dataclass(frozen=True)
class OutletOptions:
    live: bool
    client: NtripOptions
    caster: CasterOptions
    casters: Casters = field(default_factory=Casters)
    time_samples: Callable[[], TimeSamples] | None = None
    """It is called once, and only for a chrony target."""


class Publishers:
    def __init__(
        self,
        publications: Iterable[str],
        settings: Settings,
        sources: list[Source],
        options: OutletOptions,
        report: Callable[[Event], None],
    ) -> None:
        self._wishes = wishes = _distinct_wishes(publications, settings)
        _refuse_clashes(wishes)
        _refuse_sources([wish.target for wish in wishes], sources)
        self._report, self._is_surveying = report, settings.survey_in is not None
        self.formats = {wish.format for wish in wishes}
        self.variants = {each.choices.apply for each in wishes if each.choices.apply is not None}
        """For `Engine.add_variants`."""
        self.uses_standard_output = any(wish.target == File("-") for wish in wishes)
        self._latest: Epoch | None = None
        self._warned: set[str] = set()
        self._awaits_position, self._first_ns = "rtcm" in self.formats, 0
        self._samples = None
        if "chrony" in self.formats:
            assert options.time_samples
            self._samples = options.time_samples()
        self._feeds = {
            kind: make_feed(*kind, settings, self._samples)
            for kind in dict.fromkeys((wish.format, wish.choices) for wish in wishes)
        }
        self._outlets = {
            target: self._connect(target, options)
            for target in dict.fromkeys(wish.target for wish in wishes)
        }
        json = self._feeds.get(("json", RtcmChoices()))
        self._json_outlets = json.outlets if json else []
        self._chronies = [each for each in self._outlets.values() if isinstance(each, ChronyOutlet)]

    def _connect(self, target: Target, options: OutletOptions) -> Outlet:
        own = [wish for wish in self._wishes if wish.target == target]
        feeds = [self._feeds[wish.format, wish.choices] for wish in own]
        context = Context(
            live=options.live,
            report=self._report,
            options=options.client,
            formats=tuple(wish.format for wish in own),
            greeting=lambda: b"".join(feed.greeting() for feed in feeds),
            latest=lambda: self._latest,
            contents=feeds[0].contents,
        )
        outlet = _make_outlet(target, context, options, self._samples)
        for feed in feeds:
            feed.outlets.append(outlet)
        return outlet

    async def open(self) -> None:
        for outlet in self._outlets.values():
            await outlet.open()

    def send_epoch(self, epoch: Epoch) -> None:
        self._latest = epoch
        for feed in self._feeds.values():
            if data := feed.encode(epoch):
                feed.sent_bytes += len(data)
                for outlet in feed.outlets:
                    outlet.write(data)
        for chrony in self._chronies:
            chrony.end_epoch(epoch)
        for feed in self._feeds.values():
            for event in feed.warnings(epoch):
                if event.message not in self._warned:
                    self._warned.add(event.message)
                    self._report(event)
        if self._awaits_position:
            self._first_ns = self._first_ns or epoch.time_ns
            self._awaits_position = epoch.station.antenna_position_m is None
            if abs(epoch.time_ns - self._first_ns) >= _POSITION_PATIENCE_NS:
                self.warn_if_unplaced()

    def warn_if_unplaced(self) -> None:
        """Once, if RTCM has gone out and none of it had a position. Call it at the end of a run."""
        if self._awaits_position and self._latest:
            self._awaits_position = False
            remedy = "give the right --position, or --survey-in"
            if self._is_surveying:
                remedy = "it is sent once the survey is done"
            text = f"RTCM goes out without the station's position, which rovers need; {remedy}."
            self._report(warning(self._latest.time_ns, "no_base_position", text))

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": str(target),
                "format": name,
                "bytes": self._feeds[name, choices].sent_bytes,
                "readers": self._outlets[target].readers,
                **self._outlets[target].describe(),
            }
            for name, target, choices in self._wishes
        ]

    def send_event(self, event: Event) -> None:
        for outlet in self._json_outlets:
            outlet.write(encode_event(event))

    def send_quality(self, time_ns: int, quality: dict[str, Any]) -> None:
        for outlet in self._json_outlets:
            outlet.write(encode_quality(time_ns, quality))

    async def catch_up(self) -> None:
        for outlet in self._outlets.values():
            await outlet.catch_up()

    async def close(self) -> None:
        for outlet in self._outlets.values():
            await outlet.close()


def _make_outlet(
    target: Target, context: Context, options: OutletOptions, samples: TimeSamples | None
) -> Outlet:
    match target:
        case addresses.Chrony():
            assert samples
            return ChronyOutlet(target, context, samples)
        case File():
            return file_outlet(target, context)
        case addresses.Ntrip():
            return UploadOutlet(target, context)
        case addresses.Caster():
            return CasterOutlet(target, context, options.caster, options.casters)
        case addresses.Mqtt():
            return MqttOutlet(target, context)
        case addresses.Tcp(listen=True):
            return ListeningOutlet(target, context)
    return DiallingOutlet(target, context)


def _distinct_wishes(publications: Iterable[str], settings: Settings) -> list[Wish]:
    """In the order of the formats. A target that chooses the run's own `apply` needs no variant."""
    wishes = (
        wish._replace(choices=wish.choices._replace(apply=None))
        if wish.choices.apply == frozenset(settings.apply)
        else wish
        for wish in map(parse_wish, publications)
    )
    return sorted(dict.fromkeys(wishes), key=lambda wish: FORMATS.index(wish.format))


def _refuse_clashes(wishes: list[Wish]) -> None:
    """Different formats may share a target, except for those that make a document."""
    for first, second in itertools.combinations(wishes, 2):
        is_exclusive = first.format == second.format or second.format in TRACK_FORMATS
        if first.target == second.target and is_exclusive:
            raise ConfigurationError(
                f"{first.target} cannot take both of its streams; give each a target of its own."
            )


def _refuse_sources(targets: list[Target], sources: list[Source]) -> None:
    paths = [
        Path(source.path)
        for source in sources
        if isinstance(source, File) and os.path.isfile(source.path)  # noqa: PTH113
    ]
    for target in targets:
        if (
            isinstance(target, File)
            and Path(target.path).is_file()
            and any(map(Path(target.path).samefile, paths))
        ):
            raise ConfigurationError(f"{target} is a source of this run; publish to another file.")
