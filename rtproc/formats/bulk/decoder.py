"""A receiver's file for a conversion: the same epochs and ephemerides, in fewer steps of Python."""

from typing import NamedTuple

import numpy as np

from rtproc.formats.bulk import epochs
from rtproc.formats.bulk.screen import Screen
from rtproc.formats.dating import Calendar
from rtproc.formats.framing import RTCM, UBX
from rtproc.formats.receiver import ReceiverDecoder
from rtproc.formats.tally import Tally
from rtproc.formats.ubx import layout as ubx
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.observations import MAXIMUM_ROWS, empty_observations
from rtproc.gnss.records import Ephemerides, Observations, Record
from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.rows import new_ref

_SETTLING_EPOCHS = 64
"""These go the usual way, while the decoders learn the date and the make of the receiver."""
_LONGEST_STEP_NS = 5 * MINUTE_NS
_LEAST_BYTES_PER_ROW = 6
"""Of MSM4."""
_RAWX_START = bytes([UBX, 0x62]) + ubx.RAWX.to_bytes(2)
_MOST_PARTS = 64


class _Piece(NamedTuple):
    """Some bytes of the file, and where its frames lie in them."""

    data: bytes
    spans: Array

    def frame(self, place: int) -> bytes:
        return self.data[self.spans.item(place, 0) : self.spans.item(place, 1)]


class BulkDecoder(ReceiverDecoder):
    """Its tally counts only the messages that it decodes in the usual way."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        super().__init__(calendar, tally)
        self._screen, self._jumps = Screen(), 0
        self._epoch_count = 0
        self._rawx_kind: int | None = None
        self._scratch = epochs.rawx_scratch()
        self._latest_msm = new_ref(epochs.MsmEpoch)
        self._is_msm_steady = False
        self._open_msm: list[tuple[Observations, int]] = []
        """The parts of an epoch that has yet to end, with their time fields."""
        self._unread_msm, self._unread_rawx = (
            UnreadSignals(each, tally) for each in ("RTCM", "UBX")
        )

    def feed(self, data: bytes) -> list[Record]:
        data, spans = self._framer.find(data)
        if self._jumps != self._calendar.jumps:  # The decoders want everything anew.
            self._screen, self._jumps = Screen(), self._calendar.jumps
        spans = self._screen.passed(byte_view(data), spans, self._epoch_count >= _SETTLING_EPOCHS)
        piece = _Piece(data, spans)
        records: list[Record] = []
        place = 0
        while place < len(spans):
            is_steady = self._is_msm_steady or self._rawx_kind is not None
            if is_steady and self._epoch_count >= _SETTLING_EPOCHS:
                place = self._read_run(piece, place, records)
            if place < len(spans):
                self._read_frame(piece, place, records)
                place += 1
        now_ns = self._calendar.now_ns
        return records + self._unread_msm.warnings(now_ns) + self._unread_rawx.warnings(now_ns)

    def _read_run(self, piece: _Piece, first: int, records: list[Record]) -> int:
        """Returns the place of the first frame that it has not read."""
        view, spans = byte_view(piece.data), piece.spans
        rest_bytes = len(piece.data) - spans.item(first, 0)
        rows = empty_observations(rest_bytes // _LEAST_BYTES_PER_ROW + MAXIMUM_ROWS)
        steps = np.empty((len(spans) - first, 3), np.int64)
        if self._rawx_kind is None:
            run = epochs.Run(rows, steps, self._unread_msm.table)
            count = epochs.read_msm_run(view, spans, first, self._latest_msm, run)
        else:
            run = epochs.Run(rows, steps, self._unread_rawx.table)
            count = epochs.read_rawx_run(view, spans, first, self._rawx_kind, self._scratch, run)
        self._is_msm_steady, is_raw = False, self._rawx_kind is not None
        calendar, start_row, next_place = self._calendar, 0, first
        for place, time_ns, end_row in steps[:count].tolist():
            if time_ns:
                calendar.observe(time_ns)
                records.append(Observations(time_ns, rows[start_row:end_row]))
                start_row, next_place = end_row, place + 1
                if is_raw:
                    self._ubx.epoch_ns = self._raw_epoch_ns = time_ns
                continue
            now_ns = calendar.now_ns
            records += self._decode_at(piece, place)
            if is_raw:
                next_place = place + 1
            elif calendar.now_ns != now_ns:  # It has named another date, so the times are wrong.
                break
        return next_place

    def _decode_at(self, piece: _Piece, place: int) -> list[Record]:
        records = self._decode([piece.frame(place)])
        for record in records:
            if isinstance(record, Ephemerides) and not record.message.get("is_cnav"):
                self._screen.note_decoded(record.rows["satellite"].item(0), place)
        return records

    def _read_frame(self, piece: _Piece, place: int, records: list[Record]) -> None:
        """In the usual way. An epoch that it completes may begin a run."""
        found = self._decode_at(piece, place)
        records += found
        parts = [record for record in found if isinstance(record, Observations)]
        frame = piece.frame(place)
        if frame.startswith(_RAWX_START):
            self._epoch_count += len(parts)
            self._rawx_kind = epochs.rawx_kind(byte_view(frame), 0) if parts else None
        elif frame[0] == RTCM and len(parts) == 1:
            self._rawx_kind = None
            self._open_msm.append((parts[0], epochs.msm_time_field(byte_view(frame), 0)))
            self._is_msm_steady = not parts[0].more_follow and self._close_msm_epoch()
        if parts and len(self._open_msm) > _MOST_PARTS:
            self._open_msm = []

    def _close_msm_epoch(self) -> bool:
        """Whether it is whole, of one time, and of the same systems as the one before."""
        parts, self._open_msm = self._open_msm, []
        self._epoch_count += 1
        latest, time_ns = self._latest_msm[0], parts[0][0].time_ns
        step_ns, former_systems = time_ns - latest.time_ns, latest.systems
        latest.time_ns, latest.step_ms = time_ns, step_ns // MILLISECOND_NS
        latest.systems = sum({1 << part.system for part, _ in parts})
        for part, time_field in parts:
            latest.time_fields[part.system] = time_field
        is_plain = all(part.time_ns == time_ns and not part.legacy for part, _ in parts)
        is_in_turn = 0 < step_ns <= _LONGEST_STEP_NS and time_ns == self._calendar.now_ns
        return is_plain and is_in_turn and latest.systems == former_systems
