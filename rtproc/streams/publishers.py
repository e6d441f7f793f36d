"""Encodes each result once for every format that is asked for, and hands it to the targets."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtproc.engine.settings import Settings
from rtproc.formats.json_lines import encode_epoch, encode_event, encode_quality
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.streams import addresses
from rtproc.streams.addresses import FORMATS, File, Source, Target, parse_publication
from rtproc.streams.ntrip import NtripOptions
from rtproc.streams.outlets.base import Context, Outlet
from rtproc.streams.outlets.caster import CasterOptions, CasterOutlet, Casters
from rtproc.streams.outlets.files import file_outlet
from rtproc.streams.outlets.mqtt import MqttOutlet
from rtproc.streams.outlets.peers import DiallingOutlet, ListeningOutlet
from rtproc.streams.outlets.upload import UploadOutlet


@dataclass(frozen=True)
class OutletOptions:
    live: bool
    client: NtripOptions
    caster: CasterOptions
    casters: Casters = field(default_factory=Casters)


class Publishers:
    def __init__(
        self,
        publications: Iterable[str],
        settings: Settings,
        sources: list[Source],
        options: OutletOptions,
        report: Callable[[Event], None],
    ) -> None:
        wishes = list(dict.fromkeys(map(parse_publication, publications)))
        _refuse_sources([target for _, target in wishes], sources)
        self.formats = {name for name, _ in wishes}
        self._latest: Epoch | None = None
        self._latest_greeting = b""
        self._bytes: Counter[str] = Counter()
        self._wishes, self._report = wishes, report
        encoders: dict[str, Callable[[Epoch], bytes]] = {"nmea": encode_nmea, "json": encode_epoch}
        if "rtcm" in self.formats:
            self._rtcm = RtcmEncoder(settings.smoothing and "smoothing" in settings.apply)
            encoders["rtcm"] = self._rtcm.encode
        self._outlets: dict[Target, Outlet] = {}
        for target in dict.fromkeys(target for _, target in wishes):
            names = tuple(name for name in FORMATS if (name, target) in wishes)
            greeting = self._greeting if "rtcm" in names else bytes
            context = Context(
                options.live, report, options.client, names, greeting, lambda: self._latest
            )
            self._outlets[target] = _make_outlet(target, context, options)
        self._routes = {
            name: (
                encoders[name],
                [self._outlets[each] for wished, each in wishes if wished == name],
            )
            for name in FORMATS
            if name in self.formats
        }

    async def open(self) -> None:
        for outlet in self._outlets.values():
            await outlet.open()

    def send_epoch(self, epoch: Epoch) -> None:
        self._latest, self._latest_greeting = epoch, b""
        for name, (encode, outlets) in self._routes.items():
            data = encode(epoch)
            self._bytes[name] += len(data)
            for outlet in outlets:
                outlet.write(data)
        for event in self._rtcm.uncarried(epoch) if "rtcm" in self.formats else ():
            self._report(event)

    def describe(self) -> list[dict[str, Any]]:
        return [
            {
                "name": str(target),
                "format": name,
                "bytes": self._bytes[name],
                "readers": self._outlets[target].readers,
            }
            for name, target in self._wishes
        ]

    def _greeting(self) -> bytes:
        if self._latest and not self._latest_greeting:
            self._latest_greeting = self._rtcm.greeting(self._latest)
        return self._latest_greeting

    def send_event(self, event: Event) -> None:
        for outlet in self._routes["json"][1] if "json" in self._routes else ():
            outlet.write(encode_event(event))

    def send_quality(self, time_ns: int, quality: dict[str, Any]) -> None:
        for outlet in self._routes["json"][1] if "json" in self._routes else ():
            outlet.write(encode_quality(time_ns, quality))

    async def catch_up(self) -> None:
        for outlet in self._outlets.values():
            await outlet.catch_up()

    async def close(self) -> None:
        for outlet in self._outlets.values():
            await outlet.close()


def _make_outlet(target: Target, context: Context, options: OutletOptions) -> Outlet:
    match target:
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
