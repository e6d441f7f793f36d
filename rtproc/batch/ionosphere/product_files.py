"""What `compare` and `audit` take from each file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rtproc.batch.inputs import InputFile, Skipped, each_file, joined_rows
from rtproc.formats import wrappings
from rtproc.formats.products.biases import dcb_span_ns
from rtproc.formats.products.lines import NEVER_NS
from rtproc.gnss import products, records
from rtproc.gnss.ephemeris import EPHEMERIS, Ephemeris
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.numerics.rows import R, Table, as_table, new_table

_GLONASS_DELAY = re.compile(rb"(?m)^R([ \d]\d) .*\n(?:    .*\n){3}    .{19}(.{19})")
_ZERO = re.compile(rb" *[-+]?0?\.0+[DdEe][-+]\d+ *")


@dataclass(slots=True)
class ProductFile:
    name: str
    maps: products.IonosphereMaps | None = None
    biases: products.CodeBiases | None = None
    bias_span_ns: tuple[int, int] | None = None
    ephemerides: Table[Ephemeris] = field(default_factory=lambda: new_table(Ephemeris, 0))
    """A GLONASS group delay that the file does not state is NaN here."""
    klobuchar: list[records.Klobuchar] = field(default_factory=list)
    antennas: list[products.Antenna] = field(default_factory=list)


def read_product_files(
    paths: Iterable[str], systems: list[int], warnings: list[str], date_ns: int | None = None
) -> list[ProductFile]:
    """Each goes by its own name, or by its path where two share one."""
    skipped: list[Skipped] = []
    files = []
    for each in each_file(paths, skipped, date_ns):
        files.append(_product_file(each, systems))
        warnings += each.warnings
    warnings += map(str, skipped)
    names = [Path(file.name).name for file in files]
    for file, name in zip(files, names, strict=True):
        file.name = name if names.count(name) == 1 else file.name
    return files


def _product_file(source: InputFile, systems: list[int]) -> ProductFile:
    def chosen(rows: Table[R]) -> Table[R]:
        return rows[np.isin(rows["satellite"] // PER_SYSTEM, systems)]

    file, tables = ProductFile(source.path), []
    for record in source.records:
        match record:
            case products.IonosphereMaps():
                file.maps = record
            case products.CodeBiases() if not record.time_ns:  # A stream's come in parts.
                file.biases = replace(record, rows=chosen(record.rows))
            case products.Antennas():
                file.antennas += record.antennas
            case records.Ephemerides():
                tables.append(record.rows[record.rows["is_cnav"] == 0])
            case records.Klobuchar():
                file.klobuchar.append(record)
    file.ephemerides = chosen(as_table(Ephemeris, joined_rows(tables, EPHEMERIS)))
    if ("RINEX", "ephemeris") in source.decoder.tally.messages:
        _mark_unknown_delays(file.ephemerides, _unpacked(source.pieces))
    if file.biases and len(rows := file.biases.rows):
        start_ns, end_ns = int(rows["start_ns"].min()), int(rows["end_ns"].max())
        if not start_ns:
            file.bias_span_ns = dcb_span_ns(_unpacked(source.pieces))
        else:
            file.bias_span_ns = start_ns, end_ns if end_ns < NEVER_NS else start_ns
    return file


def _unpacked(pieces: list[bytes]) -> bytes:
    data = b"".join(pieces)
    if data.startswith(b"\x1f\x8b"):
        return b"".join(wrappings.Gzip().unwrap(data))
    if data.startswith(b"\x1f\x9d"):
        return b"".join(wrappings.UnixCompress(data).unwrap(data))
    return data


def _mark_unknown_delays(ephemerides: Table[Ephemeris], text: bytes) -> None:
    """The RINEX reader gives zero for an unknown delay, and some satellites do broadcast zero."""
    stated = [
        GLONASS * PER_SYSTEM + int(number)
        for number, value in _GLONASS_DELAY.findall(b"\n".join(text.splitlines()))
        if _ZERO.fullmatch(value)
    ]
    satellites, delays_s = ephemerides["satellite"], ephemerides["group_delay_s"]
    unknown = (
        (satellites // PER_SYSTEM == GLONASS) & (delays_s == 0.0) & ~np.isin(satellites, stated)
    )
    delays_s[unknown] = np.nan
