"""Encodes each result once for every format that is asked for, and hands it to the targets."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rtproc.engine.settings import Settings
from rtproc.formats.json_lines import encode_epoch, encode_event, encode_quality
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.streams.addresses import FORMATS, File, Source, Target, parse_publication
from rtproc.streams.targets import Outlet, make_outlet


class Publishers:
    def __init__(
        self,
        publications: Iterable[str],
        settings: Settings,
        sources: list[Source],
        live: bool,
        report: Callable[[Event], None],
    ) -> None:
        wishes = list(dict.fromkeys(map(parse_publication, publications)))
        _refuse_sources([target for _, target in wishes], sources)
        self._outlets = {target: make_outlet(target, live, report) for _, target in wishes}
        encoders: dict[str, Callable[[Epoch], bytes]] = {"nmea": encode_nmea, "json": encode_epoch}
        self.formats = {name for name, _ in wishes}
        if "rtcm" in self.formats:
            encoders["rtcm"] = RtcmEncoder(
                settings.smoothing and "smoothing" in settings.apply
            ).encode
        self._routes: dict[str, tuple[Callable[[Epoch], bytes], list[Outlet]]] = {
            name: (
                encoders[name],
                [self._outlets[target] for wished, target in wishes if wished == name],
            )
            for name in FORMATS
            if name in self.formats
        }

    async def open(self) -> None:
        for outlet in self._outlets.values():
            await outlet.open()

    def send_epoch(self, epoch: Epoch) -> None:
        for encode, outlets in self._routes.values():
            data = encode(epoch)
            for outlet in outlets:
                outlet.write(data)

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


def _refuse_sources(targets: list[Target], sources: list[Source]) -> None:
    paths = [
        Path(source.path) for source in sources if isinstance(source, File) and source.path != "-"
    ]
    for target in targets:
        if (
            isinstance(target, File)
            and Path(target.path).is_file()
            and any(map(Path(target.path).samefile, paths))
        ):
            raise ConfigurationError(f"{target} is a source of this run; publish to another file.")
