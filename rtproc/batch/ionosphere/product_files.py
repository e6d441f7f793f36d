"""What `compare` and `audit` take from each file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from rtproc.formats import wrappings
from rtproc.formats.dating import TimeHints
from rtproc.formats.products.biases import dcb_span_ns
from rtproc.formats.products.lines import NEVER_NS
from rtproc.formats.source import SourceDecoder
from rtproc.gnss import products, records
from rtproc.gnss.ephemeris import EPHEMERIS
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.gnss.time import from_date
from rtproc.numerics.arrays import Array
from rtproc.streams.addresses import File
from rtproc.streams.files import Recording

_GLONASS_DELAY = re.compile(rb"(?m)^R([ \d]\d) .*\n(?:    .*\n){3}    .{19}(.{19})")
_ZERO = re.compile(rb" *[-+]?0?\.0+[DdEe][-+]\d+ *")


@dataclass(slots=True)
class ProductFile:
    name: str
    maps: products.IonosphereMaps | None = None
    biases: products.CodeBiases | None = None
    bias_span_ns: tuple[int, int] | None = None
    ephemerides: Array = field(default_factory=lambda: np.empty(0, EPHEMERIS))
    """A GLONASS group delay that the file does not state is NaN here."""
    klobuchar: list[records.Klobuchar] = field(default_factory=list)
    antennas: list[products.Antenna] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_product_files(paths: Iterable[str], day: date | None = None) -> list[ProductFile]:
    """Each goes by its own name, or by its path where two share one."""
    paths = list(dict.fromkeys(paths))
    names = [Path(path).name for path in paths]
    return [
        _read(path, name if names.count(name) == 1 else path, day)
        for path, name in zip(paths, names, strict=True)
    ]


def _read(path: str, name: str, day: date | None) -> ProductFile:
    recording, file = Recording(File(path)), ProductFile(name)
    decoder = SourceDecoder(TimeHints(stated_ns=from_date(day) if day else None))
    pieces, tables = [], [file.ephemerides]
    for piece in iter(recording.read, None):
        pieces.append(piece)
        try:
            found = decoder.feed(piece) if piece else decoder.finish()
        except RtprocError as error:
            raise RtprocError(f"{recording.name}: {error}") from None
        for record in found:
            _keep(record, file, tables)
        if not piece:
            break
    if damaged := decoder.tally.damaged_messages:
        file.warnings.append(f"{name}: damaged lines or messages are skipped: {damaged}.")
    file.ephemerides = np.concatenate(tables, dtype=EPHEMERIS)
    if ("RINEX", "ephemeris") in decoder.tally.messages:
        _mark_unknown_delays(file.ephemerides, _unpacked(pieces))
    if file.biases and len(rows := file.biases.rows):
        start_ns, end_ns = int(rows["start_ns"].min()), int(rows["end_ns"].max())
        if not start_ns:
            file.bias_span_ns = dcb_span_ns(_unpacked(pieces))
        else:
            file.bias_span_ns = start_ns, end_ns if end_ns < NEVER_NS else start_ns
    return file


def _keep(record: records.Record, file: ProductFile, ephemerides: list[Array]) -> None:
    match record:
        case products.IonosphereMaps():
            file.maps = record
        case products.CodeBiases() if not record.time_ns:  # A stream's come in parts.
            file.biases = record
        case products.Antennas():
            file.antennas += record.antennas
        case records.Ephemerides():
            ephemerides.append(record.rows)
        case records.Klobuchar():
            file.klobuchar.append(record)
        case records.Event() if record.details.get("cause") == "cut_short":
            file.warnings.append(f"{file.name}: {record.message}")


def _unpacked(pieces: list[bytes]) -> bytes:
    data = b"".join(pieces)
    if data.startswith(b"\x1f\x8b"):
        return b"".join(wrappings.Gzip().unwrap(data))
    if data.startswith(b"\x1f\x9d"):
        return b"".join(wrappings.UnixCompress(data).unwrap(data))
    return data


def _mark_unknown_delays(ephemerides: Array, text: bytes) -> None:
    """The RINEX reader gives zero for an unknown delay, and some satellites do broadcast zero."""
    stated = [
        GLONASS * PER_SYSTEM + int(number)
        for number, value in _GLONASS_DELAY.findall(text)
        if _ZERO.fullmatch(value)
    ]
    satellites, delays_s = ephemerides["satellite"], ephemerides["group_delay_s"]
    unknown = (
        (satellites // PER_SYSTEM == GLONASS) & (delays_s == 0.0) & ~np.isin(satellites, stated)
    )
    delays_s[unknown] = np.nan
