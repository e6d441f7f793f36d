"""One observation file of the archive."""

import operator
import os
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from rtproc.engine.originals import EVERY_SYSTEM, Measured
from rtproc.formats.rinex.body_writer import BodyWriter
from rtproc.formats.rinex.header import ObservationHeader, header_of, header_record
from rtproc.formats.rinex.header_lines import (
    HeaderRecord,
    alignment_records,
    header_bytes,
    joined_records,
)
from rtproc.formats.rinex.header_writer import (
    MEAN_POSITION_COMMENT,
    UNKNOWN_MARKER,
    HeaderContent,
    event_records,
    first_epoch_ns,
    is_provisional,
    observation_header,
)
from rtproc.formats.rinex.plain import epoch_title, read_epoch_line
from rtproc.formats.text import decode_text
from rtproc.gnss.mean_position import MeanPosition
from rtproc.gnss.records import RinexLayout, RinexText, Station
from rtproc.gnss.satellites import SYSTEM_LETTERS
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS
from rtproc.numerics.arrays import byte_view
from rtproc.streams.rinex_archive import station_changes
from rtproc.streams.rinex_archive.growing_file import GrowingFile, OwnHeader, read_own_header

_NEW_SITE, _HEADER_LINES, _SLIP_RECORDS = 3, 4, 6
"""Flags of events."""
_CHANGE_COMMENT = "The station changes within this file, and events say how"
_TITLE_LENGTH_OF_VERSION_3 = 56
_TAIL_BYTES = 2**19
"""More than the longest epoch."""
_STEP_UNIT_NS = 10 * MILLISECOND_NS
"""Time tags wander by a few milliseconds."""


class ObservationFile:
    def __init__(self, file: GrowingFile, version: float, first: Measured) -> None:
        self.file = file
        self.start_ns, self.latest_ns = first.time_ns, 0
        self.count = 0
        """Of the epochs that this run has added."""
        self._body, self._mean = BodyWriter(), MeanPosition()
        self._content = HeaderContent(
            version=version,
            created=datetime.now(UTC),
            body=self._body,
            station=first.station,
            source=list(first.station.header_records),
            layout=first.layout,
            first_ns=first.written_ns,
            leap_seconds=first.leap_seconds,
            has_counts=True,
        )
        self._station = self._told = first.station
        """As the latest epoch had it, and as a reader of the file knows it by now."""
        self._alignment = alignment_records(first.station.header_records)
        self._channels: dict[int, int] | None = None
        self._steps: Counter[int] = Counter()
        self._last_written_ns = 0
        self._has_news, self._follows_event = True, False

    @property
    def station(self) -> Station:
        """As the header has it."""
        return self._content.station

    @property
    def interval_ns(self) -> int | None:
        """The usual step between its epochs."""
        return self._steps.most_common(1)[0][0] if self._steps else None

    def can_take(self, epoch: Measured) -> bool:
        """A file has one time system and one set of scale factors, and its time runs forward."""
        own, other = self._content.layout, epoch.layout
        return epoch.time_ns > self.latest_ns and (own is other or _scales(own) == _scales(other))

    def add(self, measured: Measured) -> None:
        if measured.station is not self._station:
            self._note_station(measured)
        if measured.channels is not self._channels:
            self._channels = measured.channels
            self._body.learn_channels(measured.channels)
        for fix in measured.fixes:
            self._has_news |= self._mean.add(fix)
        times_ns = measured.rows.times_ns.tolist() if measured.rows else [measured.time_ns]
        known_ns = [self.latest_ns, *times_ns] if self.latest_ns else times_ns
        for step_ns, count in Counter(map(operator.sub, known_ns[1:], known_ns)).items():
            self._steps[round(step_ns / _STEP_UNIT_NS) * _STEP_UNIT_NS or step_ns] += count
        self.latest_ns, self.count = times_ns[-1], self.count + len(times_ns)
        self._last_written_ns = self.latest_ns + measured.written_ns - measured.time_ns
        self._follows_event = False
        if measured.rows:
            self.file.write(self._body.from_rows(*measured.rows))
            self._content.has_counts = False
            return
        pieces = [
            self._body.from_lines(text.lines[1:], text.layout, systems)
            for text, systems in measured.texts
            if text.layout
        ]
        self._write(measured.texts[0].text.lines[0], pieces)

    def add_event(self, event: RinexText, epoch: Measured | None) -> None:
        """One that the source's body has. `epoch` is the next one."""
        title, *lines = event.lines
        if int(title[29:32]) == _SLIP_RECORDS and event.layout:
            self._write(title, [self._body.from_lines(lines, event.layout, EVERY_SYSTEM)])
            self._content.has_counts = False
            return
        records = event_records(header_record(decode_text(line)) for line in lines)
        if epoch and epoch.reported:
            records = station_changes.with_stated_facts(records, epoch.station, epoch.reported)
        if records or not lines:
            self._write(title, [(header_bytes(records), len(records))])
        self._follows_event = True

    def update_header(self, *, is_last: bool) -> None:
        """The time of the last epoch is stated only at the end, to spare a flash card."""
        content = self._content
        interval_s = self.interval_ns / SECOND_NS if self.interval_ns else None
        if is_last or self._has_news or self._body.has_news or interval_s != content.interval_s:
            self._has_news = self._body.has_news = False
            content.interval_s = interval_s
            content.mean_fix_m = self._mean.position_m or content.mean_fix_m
            content.last_ns = self._last_written_ns if is_last else None
            self.file.set_header(observation_header(content))

    def _write(self, title: bytes, pieces: list[tuple[bytes, int]]) -> None:
        content = self._content
        drops_picoseconds = content.layout and content.version < 4 <= content.layout.version
        end = _TITLE_LENGTH_OF_VERSION_3 if drops_picoseconds else None
        count = sum(count for _, count in pieces)
        self.file.write(b"%b%3d%b\n" % (title[:32], count, title[35:end].rstrip()))
        for lines, _ in pieces:
            self.file.write(lines)

    def _note_station(self, epoch: Measured) -> None:
        """News completes the header. A change is an event in the body, as RINEX prescribes."""
        content, station, told = self._content, epoch.station, self._told
        records: list[HeaderRecord] = []
        if station.header_records is not self._station.header_records:
            content.source = joined_records(content.source, station.header_records)
            records = self._realign(station.header_records)
        self._station, self._has_news = station, True
        is_new_site = station_changes.is_other_marker(told, station)
        if told is content.station and not station_changes.has_changed(told, station):
            content.station = self._told = station_changes.completed(told, station)
        else:
            if not self._follows_event:
                records = station_changes.changed_records(told, station) + records
            self._told = station if is_new_site else station_changes.completed(station, told)
        if records:
            title = epoch_title(epoch.written_ns, flag=_NEW_SITE if is_new_site else _HEADER_LINES)
            self._write(title, [(header_bytes(records), len(records))])
            content.comments = [_CHANGE_COMMENT]

    def _realign(self, source: Sequence[HeaderRecord]) -> list[HeaderRecord]:
        """The lines in which a later source file states other phase shifts or biases."""
        told, new = self._alignment, alignment_records(source)
        self._alignment = told | new
        changed = [lines for subject, lines in new.items() if told.get(subject, lines) != lines]
        return [line for lines in changed for line in lines]

    def resume(self, path: Path) -> None:
        """Go on with an earlier run's file, if it is ours and ends before the first epoch."""
        with path.open("r+b") as file:
            if (own := read_own_header(file)) is None:
                return
            header = header_of(own.records)
            last_ns, whole_bytes = _last_whole_epoch(file, own.size_bytes)
            is_alike = header.version == self._content.version and self._content.layout is None
            if not (is_alike and header.time_system == "GPS" and 0 < last_ns < self.start_ns):
                return
            file.truncate(whole_bytes)
        self._adopt(header, own)
        self.latest_ns = last_ns
        if step_ns := round(float(dict(own.records).get("INTERVAL", 0)) * SECOND_NS):
            self._steps[step_ns] = max((last_ns - self._content.first_ns) // step_ns, 1)
        self.file.take_over(path, own.size_bytes)

    def _adopt(self, header: ObservationHeader, own: OwnHeader) -> None:
        content, facts, records = self._content, dict(header.facts), own.records
        content.first_ns = first_epoch_ns(records)
        for letter, types in header.types.items():
            for name in types:
                self._body.column_of(SYSTEM_LETTERS.index(letter), name)
        self._body.learn_channels(header.channels)
        if ("COMMENT", MEAN_POSITION_COMMENT) in records:
            content.mean_fix_m = facts.pop("approximate_position_m", None)
        if facts.get("marker") == UNKNOWN_MARKER:
            del facts["marker"]
        if facts.get("receiver") == self._station.maker:
            facts["maker"] = facts.pop("receiver")
        content.source = [record for record in own.after_opening if not is_provisional(record)]
        content.station = self._station = self._told = Station(**facts)
        if ("COMMENT", _CHANGE_COMMENT) in records:  # Then an event must say all anew.
            self._station = self._told = Station()


def _scales(layout: RinexLayout | None) -> tuple[object, ...]:
    return (layout.time_system, layout.scale_factors) if layout else ("GPS", ())


def _last_whole_epoch(file: BinaryIO, header_bytes: int) -> tuple[int, int]:
    """Its time, or zero, and where it ends. A power cut may have left half of one after it."""
    start = max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, header_bytes - 1)
    file.seek(start)
    tail = file.read()
    end = len(tail)
    while (at := tail.rfind(b"\n>", 0, end)) >= 0:
        title, *lines = tail[at + 1 : end].split(b"\n")
        time_ns, flag, count = read_epoch_line(byte_view(title), 0, len(title), 3)
        own = b"\n".join([title, *lines[:count], b""])
        if flag == 0 and len(lines) > count and b"\0" not in own:
            return time_ns, start + at + 1 + len(own)
        end = at + 1
    return 0, 0
