"""A feed is one format with one set of choices. It is encoded once for all its targets."""

from collections.abc import Callable
from dataclasses import dataclass, field

from rtproc.engine.settings import Settings
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import encode_nmea
from rtproc.formats.pos_writer import PosEncoder
from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.formats.rtcm.encoder import RtcmEncoder
from rtproc.formats.source_table import StreamContents
from rtproc.formats.track_writer import GpxEncoder, encode_kml
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.streams.outlets.base import Outlet
from rtproc.streams.time_samples import TimeSamples


@dataclass
class Feed:
    encode: Callable[[Epoch], bytes]
    greeting: Callable[[], bytes] = bytes
    """For a new reader, before its first epoch."""
    contents: Callable[[], StreamContents | None] = lambda: None
    warnings: Callable[[Epoch], list[Event]] = lambda _: []
    outlets: list[Outlet] = field(default_factory=list)
    sent_bytes: int = 0


def make_feed(
    name: str, choices: RtcmChoices, settings: Settings, samples: TimeSamples | None = None
) -> Feed:
    match name:
        case "chrony" if samples:
            return Feed(samples.encode)
        case "rtcm":
            applied = settings.apply if choices.apply is None else choices.apply
            rtcm = RtcmEncoder(settings.smoothing and "smoothing" in applied, choices)
            return Feed(rtcm.encode, rtcm.greeting, rtcm.contents, rtcm.uncarried)
        case "pos":
            pos = PosEncoder()
            return Feed(pos.encode, pos.greeting)
        case "gpx":
            return Feed(GpxEncoder().encode)
    return Feed({"nmea": encode_nmea, "json": encode_epoch, "kml": encode_kml}[name])
