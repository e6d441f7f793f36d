"""A RINEX observation file, plain or compact, read as its bytes arrive."""

import numpy as np

from rtproc.formats.dating import Calendar
from rtproc.formats.rinex.columns import Columns, column_table, layout_of
from rtproc.formats.rinex.compact import CompactBody
from rtproc.formats.rinex.header import (
    NAVIGATION_TYPES,
    ObservationHeader,
    header_record,
    joined_files_error,
    label_of,
)
from rtproc.formats.rinex.plain import NOT_AN_EPOCH, PlainBody
from rtproc.formats.rinex.unread_types import name_unread, note_readings
from rtproc.formats.tally import Tally
from rtproc.formats.text import decode_text, line_bounds
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.observations import LOSS_OF_LOCK, MAXIMUM_ROWS, Observation, empty_observations
from rtproc.gnss.records import (
    GlonassChannels,
    Observations,
    Record,
    RinexLayout,
    RinexText,
    StationFacts,
    warning,
)
from rtproc.gnss.time import BEIDOU_LAG_NS
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.rows import Table, new_table

MAXIMUM_LINE_LENGTH = 65_536
MAXIMUM_HEADER_LINES = 10_000
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
_LISTED_DAMAGE = 10
_BLANK_LINES_AT_ONCE = 4096


class RinexObservationReader:
    def __init__(
        self, calendar: Calendar, tally: Tally, compact: bool, keeps_text: bool = False
    ) -> None:
        self._keeps_text = keeps_text
        self._header_lines: list[bytes] = []
        self._calendar, self._tally, self._compact = calendar, tally, compact
        self._header = ObservationHeader()
        self._layout: RinexLayout | None = None
        self._body: PlainBody | CompactBody | None = None
        self._pending = b""
        self._lines_done = self._header_start = 0
        self._header_news: list[Record] = []
        self._in_damage = False
        self._row_count = 0
        self._columns = new_table(Columns, 0)
        self._passed_over = self._columns["news"]

    @property
    def version(self) -> float:
        return self._header.version

    def feed(self, data: bytes) -> list[Record]:
        self._pending += data
        view = byte_view(self._pending)
        lines = line_bounds(view)
        records: list[Record] = []
        line = 0
        while line < len(lines):
            if self._body is None:
                used = self._read_header_line(lines, line, records)
            else:
                used = self._read_run(view, lines[line:], records)
                used = used or self._read_record(self._body, view, lines, line, records)
            if not used:
                break
            line += used
        self._lines_done += line
        done = lines.item(line, 0) if line < len(lines) else self._pending.rfind(b"\n") + 1
        self._pending = self._pending[done:]
        if line == len(lines) and len(self._pending) > MAXIMUM_LINE_LENGTH:
            self._pending = b"\0"  # The line stays damaged, but stops growing.
        return records

    def finish(self) -> list[Record]:
        last_line = self._pending.rpartition(b"\n")[2].rstrip(b"\r\x1a")
        whole = (
            self._body is None
            or self._pending.endswith(b"\r")
            or self._body.ends_at_field(len(last_line.rstrip(b" ")))
        )
        self._pending = self._pending.rstrip(b"\r\x1a")
        records = self.feed(b"\n") if last_line.strip() and whole else []
        if self._pending and self._header.version < 3 and not self._compact and whole:
            records += self._pad_last_satellite()
        if self._body is None and not self._calendar.epoch_ns:
            raise RtprocError("The RINEX header has no END OF HEADER line; get the whole file.")
        if self._pending.strip():
            text = (
                f"The {self._name} ends inside the epoch at line {self._lines_done + 1}; "
                "the epochs before it are kept."
            )
            records.append(warning(self._calendar.now_ns, "cut_short", text))
        self._pending = b""
        return records

    def _pad_last_satellite(self) -> list[Record]:
        """Editors trim the blank lines with which a RINEX 2 record may end."""
        lines_per_satellite = (len(self._header.types.get(" ", ())) + 4) // 5
        return self.feed(b"\n" * (lines_per_satellite - 1))

    @property
    def _name(self) -> str:
        return "compact (Hatanaka) RINEX file" if self._compact else "RINEX file"

    def _text(self, lines: Array, line: int) -> str:
        return decode_text(self._pending[lines.item(line, 0) : lines.item(line, 1)])

    def _bytes(self, lines: Array) -> list[bytes]:
        return [self._pending[start:end] for start, end in lines.tolist()]

    def _read_header_line(self, lines: Array, line: int, records: list[Record]) -> int:
        if self._lines_done + line - self._header_start > MAXIMUM_HEADER_LINES:
            raise RtprocError(
                f"The RINEX header has no END OF HEADER within {MAXIMUM_HEADER_LINES} lines; "
                "restore that line."
            )
        self._take_header_line(lines, line)
        label = label_of(self._text(lines, line))
        if label and not label.startswith("CRINEX"):
            self._header_lines += self._bytes(lines[line : line + 1])
        if label == "END OF HEADER":
            texts = map(decode_text, self._header_lines)
            self._header.facts["header_records"] = tuple(map(header_record, texts))
            self._start_body()
            records += [RinexText(0, self._header_lines)] * self._keeps_text
            self._header_lines = []
        return 1

    def _take_header_line(self, lines: Array, line: int) -> None:
        if complaint := self._header.read(self._text(lines, line), self._lines_done + line + 1):
            self._header_news += self._tally.warn_once(0, "header_line", complaint)

    def _start_body(self) -> None:
        header = self._header
        header.check()
        body_class = CompactBody if self._compact else PlainBody
        self._columns = columns = column_table(header)
        self._passed_over, self._layout = columns["news"], layout_of(header)
        self._body = body_class(int(header.version), columns)
        self._row_count = int(columns["signal_count"].max())
        self._header_news += [
            StationFacts(0, dict(header.facts)),
            GlonassChannels(0, dict(header.channels)),
            *note_readings(header, self._tally),
        ]

    def _read_run(self, view: Array, lines: Array, records: list[Record]) -> int:
        """Many ordinary epochs at once. Returns the number of lines used, which may be zero."""
        body, needs_care = self._body, self._header_news or self._in_damage or self._keeps_text
        if needs_care or not isinstance(body, PlainBody):
            return 0
        epochs, used = body.read_run(view, lines)
        for epoch in epochs:
            epoch.time_ns = self._date(epoch.time_ns)
        self._tally.messages["RINEX", "epoch"] += len(epochs)
        records += epochs
        return used

    def _read_record(
        self,
        body: PlainBody | CompactBody,
        view: Array,
        lines: Array,
        line: int,
        records: list[Record],
    ) -> int:
        """The number of lines used, or zero while the record is not whole."""
        time_ns, flag, count = body.epoch_line(view, lines, line)
        if flag == NOT_AN_EPOCH:
            return self._skip(lines, line, records)
        used = body.line_count(flag, count)
        if line + used > len(lines):
            return 0
        epoch = None
        if flag <= _POWER_FAILURE:
            rows = empty_observations(min(count * self._row_count, MAXIMUM_ROWS))
            if (row_count := body.read(view, lines[line : line + used], count, rows)) < 0:
                return self._skip(lines, line, records)
            if flag == _POWER_FAILURE:
                rows["indicators"] |= LOSS_OF_LOCK
            epoch = self._add_epoch(time_ns, rows[:row_count], records)
        elif flag != _SLIP_RECORDS:
            for special in range(line + 1, line + used):
                self._take_header_line(lines, special)
            self._start_body()
        if self._keeps_text:
            own = body.plain_lines(self._bytes(lines[line : line + used]), flag, count)
            text = RinexText(self._calendar.epoch_ns, own, epoch is not None, time_ns, self._layout)
            records.append(text)
            if epoch:
                epoch.text = text
        self._in_damage = False
        return used

    def _date(self, time_ns: int) -> int:
        """An epoch's GPS time, to which the calendar moves."""
        if self._header.time_system == "GLO":
            time_ns = self._calendar.from_utc(time_ns)
        elif self._header.time_system == "BDT":
            time_ns += BEIDOU_LAG_NS
        self._calendar.observe(time_ns)
        return time_ns

    def _add_epoch(
        self, written_ns: int, rows: Table[Observation], records: list[Record]
    ) -> Observations:
        time_ns = self._date(written_ns)
        self._tally.messages["RINEX", "epoch"] += 1
        if any(self._passed_over.tobytes()):
            records += name_unread(self._header, self._columns, self._tally, time_ns)
        for record in self._header_news:  # A header holds from its first epoch on.
            record.time_ns = time_ns
            records.append(record)
        self._header_news.clear()
        records.append(epoch := Observations(time_ns, rows))
        return epoch

    def _skip(self, lines: Array, line: int, records: list[Record]) -> int:
        if lines.item(line, 0) == lines.item(line, 1):  # Blank lines go many at a time.
            ahead = lines[line : line + _BLANK_LINES_AT_ONCE]
            return int(np.argmax(ahead[:, 0] < ahead[:, 1])) or len(ahead)
        text, number = self._text(lines, line), self._lines_done + line + 1
        if label_of(text) in ("RINEX VERSION / TYPE", "CRINEX VERS / TYPE"):  # Files end to end.
            if text[20:21].upper() in NAVIGATION_TYPES and "CRINEX" not in text.upper():
                raise RtprocError(joined_files_error("an observation file", "a navigation file"))
            self._header, self._body, self._header_start = ObservationHeader(), None, number
            return self._read_header_line(lines, line, records)
        if text and not self._in_damage:
            self._in_damage = True
            self._tally.damaged_messages += 1
            if self._tally.damaged_messages <= _LISTED_DAMAGE:
                message = (
                    f"The {self._name} is damaged in the epoch at line {number}; "
                    "reading goes on at the next epoch that is whole."
                )
                records.append(warning(self._calendar.now_ns, "damaged_record", message))
        return 1
