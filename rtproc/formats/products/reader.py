"""Recognises a product file, collects it, and hands it to its parser."""

import re
from collections.abc import Callable, Sequence

from rtproc.formats.products import antex, biases, ionex, series, station
from rtproc.formats.products.lines import Lines
from rtproc.formats.tally import Tally
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Record, warning

MAXIMUM_BYTES = 256 * 2**20

_Parser = Callable[[Lines], Sequence[Record]]
_KINDS: tuple[tuple[bytes, str, _Parser], ...] = (
    (rb"\A\s*#[a-d][PV]\d{4}", "SP3", series.read_sp3),
    (rb"\A\s*\d\.\d+ +C.*RINEX VERSION", "RINEX clocks", series.read_clocks),
    (rb"\A\s*\d\.?\d* +M.*RINEX VERSION", "RINEX weather", station.read_weather),
    (rb"\A.{0,80}ANTEX VERSION", "ANTEX", antex.read_antex),
    (rb"\A.{0,80}IONEX VERSION", "IONEX", ionex.read_ionex),
    (rb"\A\s*%=BIA", "Bias-SINEX", biases.read_bias_sinex),
    (rb"\A\s*%=SNX", "SINEX", station.read_sinex),
    (rb"DIFFERENTIAL \(\w\d-\w\d\) CODE BIASES", "CODE DCB", biases.read_dcb),
    (rb"(?im)^ *MJD +X(-?p(ole)?)? +Y", "ERP", station.read_erp),
)


class ProductReader:
    def __init__(self, name: str, parser: _Parser, tally: Tally) -> None:
        self.name, self._parser, self._tally = name, parser, tally
        self._data = bytearray()

    @classmethod
    def of(cls, start: bytes, tally: Tally) -> "ProductReader | None":
        kinds = (
            cls(name, parser, tally)
            for mark, name, parser in _KINDS
            if re.search(mark, start[:2000])
        )
        return next(kinds, None)

    def feed(self, data: bytes) -> list[Record]:
        self._data += data
        if len(self._data) > MAXIMUM_BYTES:
            raise RtprocError(
                f"The {self.name} file is larger than {MAXIMUM_BYTES >> 20} MiB; split it."
            )
        return []

    def finish(self) -> list[Record]:
        lines, self._data = Lines(bytes(self._data)), bytearray()
        try:
            records = list(self._parser(lines))
        except (ValueError, IndexError, KeyError, OverflowError):
            records = []
        if not records:
            raise RtprocError(
                f"The {self.name} file is damaged or holds nothing usable; get it again."
            )
        self._tally.messages["Product", self.name] += 1
        self._tally.damaged_messages += lines.damaged
        if lines.cut:
            records.insert(
                0,
                warning(
                    0, "cut_short", f"The {self.name} file is cut short; what is whole is kept."
                ),
            )
        return records
