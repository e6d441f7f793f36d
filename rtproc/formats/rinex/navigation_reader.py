"""A RINEX navigation file. Its records come in any order, so it is read whole and then sorted."""

import re

import numpy as np

from rtproc.formats.dating import Calendar
from rtproc.formats.rinex.header import joined_files_error, read_version, version_2_letter
from rtproc.formats.rinex.navigation_records import (
    FIELD_WIDTH,
    LEAST_RECORD_LINES,
    NavigationRecord,
    is_cut_short,
    read_records,
    to_ephemerides,
)
from rtproc.formats.rinex.time_offsets import body_offsets, header_offsets
from rtproc.formats.tally import Tally
from rtproc.formats.text import WholeText, decode_text, line_bounds, read_number, read_time_ns
from rtproc.gnss.ephemeris import VALID_BEFORE_NS, Ephemeris
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Ephemerides, GlonassChannels, Klobuchar, Record, RinexText, warning
from rtproc.gnss.satellites import (
    GLONASS,
    PER_SYSTEM,
    SYSTEM_COUNT,
    SYSTEM_LETTERS,
    SYSTEM_NAMES,
)
from rtproc.gnss.system_names import OTHER_LETTERS, positioning_names
from rtproc.gnss.time import DAY_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.rows import Table, as_table, dtype_of

_LIKELY_JOINED = 100
"""So many damaged records are more likely to be another kind of data."""
_BATCH_NS = 10 * MINUTE_NS
_END_OF_HEADER = re.compile(rb"END OF HEADER[^\n]*\n", re.IGNORECASE)
_USED_RECORD = re.compile(
    rb"> EPH (?:[GRECJI].. (?=LNAV|FDMA|INAV|FNAV|D1|D2)|[GJ].. (?=CNAV|CNV2)|C.. (?=CNV[123]))"
    rb"(\w+)",
    re.IGNORECASE,
)
_RECORD_NAMED_ELSEWHERE = re.compile(rf"> (EPH [{OTHER_LETTERS}]|ION G.. LNAV|STO [^S])".encode())
_TITLE = re.compile(rb"(?m)^> [A-Z]{3} [ -~]{3} [ -~]{1,4}")
_IONOSPHERE_RECORD = re.compile(rb"^> ION G.. LNAV.*\n(.*)\n(.*)\n(.*)\n", re.MULTILINE)


class RinexNavigationReader:
    def __init__(self, calendar: Calendar, tally: Tally, keeps_text: bool = False) -> None:
        self._calendar, self._tally, self._keeps_text = calendar, tally, keeps_text
        self._text = WholeText("navigation", "split it by day")

    def feed(self, data: bytes) -> list[Record]:
        self._text.add(data)
        return []

    def finish(self) -> list[Record]:
        data = self._text.take()
        if (header_end := _END_OF_HEADER.search(data + b"\n")) is None:
            raise RtprocError("The RINEX header has no END OF HEADER line; get the whole file.")
        header = decode_text(data[: header_end.end()]).lstrip("\r\n").split("\n")
        body = _whole_lines(data[header_end.end() :], read_version(header[0]))
        if b"OBSERVATION DATA" in body or b"COMPACT RINEX" in body:
            raise RtprocError(joined_files_error("a navigation file", "an observation file"))
        table, records = self._read_ephemerides(body, header)
        if self._keeps_text:
            whole = data[: header_end.end()] + body[: body.rfind(b"\n") + 1]
            records.append(RinexText(0, [whole], is_navigation=True))
        if not len(table):
            if not (records or self._tally.unused):
                records += self._tally.leave_out(0, "this navigation file", "it holds no ephemeris")
            return records
        self._tally.messages["RINEX", "ephemeris"] += len(table)
        due_ns = table["orbit_time_ns"] - VALID_BEFORE_NS[table["satellite"] // PER_SYSTEM]
        order = np.argsort(due_ns, kind="stable")
        table, due_ns = table[order], due_ns[order] // _BATCH_NS * _BATCH_NS
        self._calendar.hints.learn(int(table[len(table) // 2].orbit_time_ns))
        starts = np.flatnonzero(np.diff(due_ns, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(table)], strict=True):
            records.append(Ephemerides(int(due_ns[start]), table[start:end]))
        first_ns = int(due_ns[len(table) // 50])  # Files start with a few stale records.
        glonass = table[table["satellite"] // PER_SYSTEM == GLONASS]
        channels = dict(
            zip(glonass["satellite"].tolist(), glonass["channel"].tolist(), strict=True)
        )
        records.append(GlonassChannels(int(due_ns[0]), channels))
        records += _header_ionosphere(header, first_ns)
        # A day's time offsets must not displace those of the day before ahead of midnight.
        start_ns = max(first_ns, (int(due_ns[len(table) // 2]) - DAY_NS // 4) // DAY_NS * DAY_NS)
        records += header_offsets(header, start_ns)
        if read_version(header[0]) >= 4:
            records += [*_body_ionosphere(body), *body_offsets(body, start_ns)]
        return sorted(records, key=lambda record: record.time_ns)

    def _read_ephemerides(
        self, body: bytes, header: list[str]
    ) -> tuple[Table[Ephemeris], list[Record]]:
        version, view = read_version(header[0]), byte_view(body)
        lines = line_bounds(view)
        old_system = SYSTEM_LETTERS.index(version_2_letter(header[0])) if version < 3 else -1
        most_records = len(lines) // LEAST_RECORD_LINES
        records = as_table(NavigationRecord, np.zeros(most_records, dtype_of(NavigationRecord)))
        others = np.zeros(SYSTEM_COUNT, np.int64)
        count, short, first_short = read_records(view, lines, old_system, records, others)
        records, kinds = records[:count], np.zeros(count, "S4")
        if version >= 4:
            titles = lines[records["line"] - 1, 0].tolist()
            matches = [_USED_RECORD.match(body, at) for at in titles]
            kinds = np.array([match[1].upper() if match else b"" for match in matches], "S4")
            records, kinds = records[kinds != b""], kinds[kinds != b""]
            records["damaged"] |= is_cut_short(records, kinds)
        notes = self._name_unused(others, body if version >= 4 else b"", not len(records))
        damaged = records["line"][records["damaged"]].tolist()
        self._tally.damaged_messages += len(damaged) + short
        if damaged or short:
            first = min(damaged[:1] + [first_short] * bool(short)) + len(header)
            text = (
                "Navigation records that are damaged or cut short are skipped: "
                f"{len(damaged) + short}, the first at line {first}."
            )
            if len(damaged) + short > _LIKELY_JOINED:
                text += " If another file is joined to it, give each as a source of its own."
            notes.append(warning(0, "damaged_record", text))
        is_sound = ~records["damaged"]
        return to_ephemerides(records[is_sound], kinds[is_sound], self._calendar), notes

    def _name_unused(self, others: Array, titled_body: bytes, is_all: bool) -> list[Record]:
        """Other systems are routine in a mixed file, but not where it holds nothing else."""
        notes: list[Record] = []
        counts = {
            name: count for name, count in zip(SYSTEM_NAMES, others.tolist(), strict=True) if count
        }
        if counts:
            what = "the ephemerides of " + ", ".join(
                f"{name} ({count})" for name, count in counts.items()
            )
            reason = f"positions are from {positioning_names('and')}"
            notes += self._tally.leave_out(0, what, reason, is_routine=not is_all)
        titles = set(_TITLE.findall(titled_body))
        kinds = {
            f"{title[2:5].decode()} {title[9:].decode().strip()}"
            for title in titles
            if not (_USED_RECORD.match(title) or _RECORD_NAMED_ELSEWHERE.match(title))
        }
        if kinds:
            what = f"navigation records of the kinds {', '.join(sorted(kinds)[:20])}"
            notes += self._tally.leave_out(0, what, "rtproc reads none such", is_routine=not is_all)
        return notes


def _whole_lines(body: bytes, version: float) -> bytes:
    """End the last line, unless it was cut inside a number."""
    body = body.rstrip(b"\0\x1a")
    length = len(body[body.rfind(b"\n") + 1 :].rstrip(b" "))
    whole = body.endswith(b"\r") or (length - (4 if version >= 3 else 3)) % FIELD_WIDTH == 0
    return body + b"\n" if whole else body


def _numbers(line: bytes, start: int, width: int, count: int) -> list[float]:
    view, end = byte_view(line), len(line.rstrip())
    return [read_number(view, start + width * place, width, end) for place in range(count)]


def _klobuchar(time_ns: int, values: list[float]) -> list[Record]:
    usable = len(values) == 8 and all(np.isfinite(values)) and any(values[:4])
    return [Klobuchar(time_ns, tuple(values))] if usable else []


def _header_ionosphere(header: list[str], time_ns: int) -> list[Record]:
    halves: dict[str, list[float]] = {}
    for line in map(str.upper, header):
        if line[60:].startswith(("ION ALPHA", "ION BETA")):
            halves[line[64]] = _numbers(line.encode("latin-1", "replace"), 2, 12, 4)
        elif line[60:].startswith("IONOSPHERIC") and line.startswith("GPS"):
            halves[line[3]] = _numbers(line.encode("latin-1", "replace"), 5, 12, 4)
    return _klobuchar(time_ns, halves.get("A", []) + halves.get("B", []))


def _body_ionosphere(body: bytes) -> list[Record]:
    records: list[Record] = []
    for lines in _IONOSPHERE_RECORD.findall(body):
        values = [value for line in lines for value in _numbers(line, 4, FIELD_WIDTH, 4)]
        time_ns = read_time_ns(byte_view(lines[0]), 3, 5, 3, len(lines[0]))
        records += _klobuchar(max(time_ns, 0), values[1:9])
    return records
