"""Recognises a source's wrappings and format by content, and decodes it."""

import codecs
import re
from typing import Protocol

from rtproc.formats import sbas_log, wrappings
from rtproc.formats.bulk.decoder import BulkDecoder
from rtproc.formats.dating import Calendar, TimeHints
from rtproc.formats.framing import Framer
from rtproc.formats.products.reader import ProductReader
from rtproc.formats.receiver import ReceiverDecoder
from rtproc.formats.rinex.header import NAVIGATION_TYPES
from rtproc.formats.rinex.navigation_reader import RinexNavigationReader
from rtproc.formats.rinex.observation_reader import RinexObservationReader
from rtproc.formats.tally import Tally
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Record, warning

MAXIMUM_BYTES_WITHOUT_FRAME = 16 * 2**20
_SNIFFED_BYTES = 16_384
_RINEX = re.compile(rb"\s*?( *\d\.?\d* +(\w).*?(?:RINEX VERSION|CRINEX VERS))", re.IGNORECASE)
_ARCHIVE = rb"(?s)PK\x03\x04|.{257}ustar"
_READABLE = (
    "rtproc reads RTCM 3, UBX, Septentrio SBF, Javad GREIS, NovAtel binary, NMEA, RINEX, "
    "SBAS logs and IGS products"
)
_FOREIGN = (
    (rb'"format_version"', "a calibration or a summary, which --calibration or --position takes"),
    (
        rb"\A(\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!)",
        "a zstd, 7z or RAR file, which must be unpacked first",
    ),
    (rb"\A(HTTP/1\.\d|ICY) +[345]\d\d", "a server's refusal, saved in place of the data"),
    (rb"\A(time_gps,|\{\"time_gps)", "a table or the events that rtproc has written"),
    (rb"(?i)\A\s*(<!doctype|<html)", "a web page"),
    (rb"RINEX.{1,2}VERSION", "RINEX whose columns an editor or a web page has altered"),
    (rb"SOURCETABLE 200", "a caster's source table"),
    (rb"#[A-Z0-9]+A,\w+,\d+,", "NovAtel's text logs, whose binary forms end in B"),
)


class _Reader(Protocol):
    def feed(self, data: bytes) -> list[Record]: ...

    def finish(self) -> list[Record]: ...


class SourceDecoder:
    """Bytes of any one source to records. A live source that makes no sense is only warned of."""

    def __init__(self, hints: TimeHints, *, live: bool = False, keeps_text: bool = False) -> None:
        self.keeps_text = keeps_text
        """Whether RINEX also comes as `RinexText`. It may be set until the first bytes come."""
        self.is_for_conversion = False
        """Whether only what RINEX can hold is wanted. It may be set until then too."""
        self.calendar, self.tally = Calendar(hints), Tally()
        self._live = live
        self._wrappings: list[wrappings.Wrapping] = []
        self._reader: _Reader | None = None
        self._sniffed = b""
        self._unframed_bytes = 0
        self._unwrapped_bytes = [0] * wrappings.MAXIMUM_DEPTH

    @property
    def undated_observations(self) -> bool:
        return isinstance(self._reader, ReceiverDecoder) and self._reader.undated_observations

    @property
    def rinex_version(self) -> float:
        """Of observations; zero for anything else."""
        return self._reader.version if isinstance(self._reader, RinexObservationReader) else 0.0

    def feed(self, data: bytes) -> list[Record]:
        self.tally.bytes += len(data)
        return self._unwrap(data, 0)

    def release(self) -> list[Record]:
        """Records that waited for a date, if one is known by now."""
        return self._reader.release() if isinstance(self._reader, ReceiverDecoder) else []

    def interrupt(self) -> list[Record]:
        """A live connection broke. Whatever follows starts at a new frame."""
        return self._reader.finish() if isinstance(self._reader, ReceiverDecoder) else []

    def finish(self) -> list[Record]:
        records = self._recognise(last=True) if self._reader is None else []
        records += self._reader.finish() if self._reader else []
        for wrapping in self._wrappings:
            if wrapping.complaint:
                text = f"The {wrapping.name} data {wrapping.complaint}; what comes before is kept."
                records.append(warning(self.calendar.now_ns, "cut_short", text))
        if isinstance(self._reader, ReceiverDecoder) and not self.tally.messages:
            records += self._refuse()
        return records

    def _unwrap(self, data: bytes, depth: int) -> list[Record]:
        if depth < len(self._wrappings):
            return self._expand(data, depth)
        if self._reader is None:
            self._sniffed += data
            return self._recognise(last=False)
        records = self._reader.feed(data)
        if not self.tally.messages and isinstance(self._reader, ReceiverDecoder):
            self._unframed_bytes += len(data)
            if self._live or self._unframed_bytes > MAXIMUM_BYTES_WITHOUT_FRAME:
                records += self._refuse()
        return records

    def _expand(self, data: bytes, depth: int) -> list[Record]:
        records: list[Record] = []
        most_bytes = wrappings.most_unpacked_bytes(self.tally.bytes)
        for piece in self._wrappings[depth].unwrap(data):
            self._unwrapped_bytes[depth] += len(piece)
            if self._unwrapped_bytes[depth] > most_bytes:
                raise RtprocError(wrappings.TOO_LARGE)
            records += self._unwrap(piece, depth + 1)
        return records

    def _recognise(self, *, last: bool) -> list[Record]:
        data = self._sniffed
        last |= len(data) >= _SNIFFED_BYTES
        chunk = wrappings.CHUNK_SIZE_LINE.match(data)
        chunk_end = chunk.end() + int(chunk[1], 16) if chunk and int(chunk[1], 16) else 0
        if not last and len(data) < max(4, chunk_end + 2):
            return []
        chunked = chunk_end > 0 and data[chunk_end : chunk_end + 2] == b"\r\n"
        if wrapping := wrappings.HttpChunks(is_capture=True) if chunked else _wrapping_of(data):
            if len(self._wrappings) == wrappings.MAXIMUM_DEPTH:
                raise RtprocError(wrappings.TOO_DEEP)
            self._wrappings.append(wrapping)
            self.tally.layers.append(wrapping.name)
            self._sniffed = b""
            records = self._unwrap(data, len(self._wrappings) - 1)
            return records + (self._recognise(last=True) if last and not self._reader else [])
        self._reader, name = self._reader_of(data, last)
        if self._reader is None:
            return []
        self.tally.layers.append(name)
        self._sniffed = data[:_SNIFFED_BYTES]
        return self._unwrap(data, len(self._wrappings))

    def _reader_of(self, data: bytes, last: bool) -> tuple[_Reader | None, str]:
        calendar, tally, start = self.calendar, self.tally, data[:_SNIFFED_BYTES]
        if not self._live and re.match(_ARCHIVE, start):  # Its files would be read as one.
            raise RtprocError("It is a zip or tar archive, which is read only by its own name.")
        if product := ProductReader.of(start, tally):
            return product, product.name
        if rinex := _RINEX.match(start):
            kind = rinex[2].upper()
            if (compact := b"CRINEX" in rinex[1].upper()) or kind == b"O":
                reader = RinexObservationReader(calendar, tally, compact, self.keeps_text)
                return reader, "compact " * compact + "RINEX observations"
            if kind.decode() in NAVIGATION_TYPES:
                return RinexNavigationReader(calendar, tally, self.keeps_text), "RINEX navigation"
            raise RtprocError("This RINEX file is of a kind that is not read; leave it out.")
        if sbas_log.LINE.search(start):
            return sbas_log.SbasLogReader(calendar, tally), "SBAS log"
        if last or Framer().feed(start):
            decoder = BulkDecoder if self.is_for_conversion and not self._live else ReceiverDecoder
            return decoder(calendar, tally), "receiver stream"
        return None, ""

    def _refuse(self) -> list[Record]:
        kinds = (name for pattern, name in _FOREIGN if re.search(pattern, self._sniffed))
        if not self.tally.bytes:
            text = "It is empty; check that the recording or download finished."
        elif kind := next(kinds, None):
            text = f"It looks like {kind}; {_READABLE}."
        elif self._live:
            text = f"It sends no known format; {_READABLE}, so check the format and the baud rate."
        else:
            text = f"It is not GNSS data in a known format; {_READABLE}."
        if self._live:
            return self.tally.warn_once(0, "unknown_format", text)
        raise RtprocError(text)


def _wrapping_of(data: bytes) -> wrappings.Wrapping | None:
    if compression := wrappings.compression_of(data):
        return compression
    if wrappings.REPLY_START.match(data):
        return wrappings.HttpReply()
    if data.startswith(codecs.BOM_UTF8):
        return wrappings.Unicode("utf-8-sig")
    if re.match(rb"\xff\xfe[\t-~]\0|\xfe\xff\0[\t-~]", data):
        return wrappings.Unicode("utf-16")
    if re.match(rb"[\t -~]{60,200}\r[\t -~]", data) and not data.startswith(b"$"):
        return wrappings.CarriageReturns()
    return None
