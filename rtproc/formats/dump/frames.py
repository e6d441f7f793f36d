"""A receiver's port frame by frame, with the bytes between the frames."""

import contextlib
import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rtproc.formats import framing
from rtproc.formats.dating import Calendar, receiver_time_ns
from rtproc.formats.dump.fields import Message, hex_rows, row, text_or_hex_rows
from rtproc.formats.dump.records import record_rows, time_text
from rtproc.formats.dump.standards import RtcmFields, nmea_rows, nmea_type, rtcm_type
from rtproc.formats.dump.titles import title_of
from rtproc.formats.greis import layout as greis
from rtproc.formats.novatel import layout as novatel
from rtproc.formats.receiver import ReceiverDecoder
from rtproc.formats.sbf import layout as sbf
from rtproc.formats.source import MAXIMUM_BYTES_WITHOUT_FRAME
from rtproc.formats.tally import Tally
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.records import Event, LeapSeconds, Observations, Record, StationFacts
from rtproc.gnss.satellites import PER_SYSTEM, SBAS, SBAS_PRN_OFFSET, satellite_name

_UNDECIDED_BYTES = 2 * framing.MAXIMUM_SBF_LENGTH
"""The framer holds back less than this."""
_GAP_BYTES = 4096
"""A longer gap is shown in parts."""
_NOVATEL_SHORT_HEADER_BYTES = 12
_UBX_TEXTS = ("INF-", "MON-VER")
_STARTS = (
    (b"\xd3", "RTCM"),
    (b"\xb5\x62", "UBX"),
    (b"$@", "SBF"),
    (b"\xaa\x44", "NovAtel"),
    (b"$", "NMEA"),
)


class _Frame(NamedTuple):
    protocol: str
    kind: int | str
    payload: bytes
    time_ns: int = 0


class FrameLister(ReceiverDecoder):
    """Hands every frame to `show`. Of the records, only warnings are returned."""

    def __init__(self, calendar: Calendar, tally: Tally, show: Callable[[Message], None]) -> None:
        super().__init__(calendar, tally)
        self._show, self._rtcm_fields = show, RtcmFields()
        self._unlisted, self._listed_bytes = bytearray(), 0
        self._protocol = ""
        """Of the latest frame, until a gap follows it."""

    def feed(self, data: bytes) -> list[Record]:
        self._unlisted += data
        warnings = self._list(self._framer.feed(data))
        # Until the first frame, the source may yet be refused as a whole.
        held_bytes = _UNDECIDED_BYTES if self._tally.messages else 2 * MAXIMUM_BYTES_WITHOUT_FRAME
        while len(self._unlisted) > held_bytes + _GAP_BYTES:
            self._list_gap(_GAP_BYTES)
        return warnings

    def finish(self) -> list[Record]:
        warnings = self._list(self._framer.feed(b"", last=True))
        if self._tally.messages:
            self._list_gap(len(self._unlisted))
        self._show_joined([each for each in self._greis.finish() if not isinstance(each, Event)])
        if self._greis.undated_observations:
            text = "GREIS measurements are joined into epochs only with a date; give --date."
            warnings += self._tally.warn_once(0, "no_date", text)
        return warnings

    def _list(self, frames: list[bytes]) -> list[Record]:
        warnings: list[Record] = []
        for frame in frames:
            self._list_gap(self._unlisted.find(frame))
            damaged = self._tally.damaged_messages
            self._novatel.epoch_ns = 0  # An epoch that comes in two forms is shown in both.
            records = self._decode([frame])
            if frame[0] != framing.RTCM:  # Its decoder warns of dates, which are not shown.
                warnings += filter(_is_telling, records)
            records = [each for each in records if not isinstance(each, Event)]
            self._list_frame(frame, records, is_damaged=self._tally.damaged_messages > damaged)
        return warnings

    def _list_frame(self, data: bytes, records: list[Record], *, is_damaged: bool) -> None:
        frame, earlier = _opened(data), list[Record]()
        if frame.protocol == "RTCM":
            details = self._rtcm_fields.rows(frame.payload)
        elif frame.protocol == "NMEA":
            details = nmea_rows(data)
        else:
            records, earlier = _own_and_earlier(frame, records)
            details = _maker_rows(frame, records, is_damaged and not (records or earlier))
        name, words = title_of(frame.protocol, frame.kind)
        stamp = f"; {time_text(frame.time_ns)} GPS" if frame.time_ns else ""
        heading = f"{words}{stamp}; {self._take_place(len(data))}"
        self._protocol = frame.protocol
        if frame.kind == "~~":  # It has closed the epoch before it.
            self._show_joined(earlier)
        self._show(Message(frame.protocol, name, heading, details))
        if frame.kind != "~~":
            self._show_joined(earlier)

    def _show_joined(self, records: list[Record]) -> None:
        if records:
            is_epoch = any(isinstance(each, Observations) for each in records)
            rows = itertools.chain.from_iterable(map(record_rows, records))
            kind = "epoch" if is_epoch else "navigation"
            self._show(Message("Joined", kind, "From the messages above", rows))

    def _list_gap(self, length: int) -> None:
        while length > 0:
            data = bytes(self._unlisted[: min(length, _GAP_BYTES)])
            place, length = self._take_place(len(data)), length - len(data)
            if data.strip(b"\r\n"):
                kind, words = _gap_title(data.lstrip(b"\r\n"), self._protocol)
                rows = text_or_hex_rows("bytes", data)
                self._show(Message("Bytes", kind, f"{words}; {place}", rows))
                self._protocol = ""

    def _take_place(self, length: int) -> str:
        text = f"{length} byte{'s' * (length != 1)} at {self._listed_bytes}"
        del self._unlisted[:length]
        self._listed_bytes += length
        return text


def _is_telling(record: Record) -> bool:
    """That a message is not used goes without saying."""
    return isinstance(record, Event) and record.details.get("cause") != "unused"


def _gap_title(data: bytes, protocol_before: str) -> tuple[str, str]:
    protocol = next((name for start, name in _STARTS if data.startswith(start)), "")
    if protocol_before == "GREIS" and data[2:5].isalnum():
        protocol = protocol or "GREIS"
    if protocol:
        return "damaged", f"They begin as {protocol} does, but fail the checksum or are cut short"
    return "skipped", "They are no message of a known format, or only the rest of one"


def _opened(data: bytes) -> _Frame:
    match data[0]:
        case framing.RTCM:
            return _Frame("RTCM", rtcm_type(data[3:-3]), data[3:-3])
        case framing.UBX:
            return _Frame("UBX", ubx.message_name(int.from_bytes(data[2:4])), data[6:-2])
        case framing.NMEA if data[1] == framing.SBF:
            number, milliseconds, week = sbf.HEADER.unpack_from(data)
            time_ns = receiver_time_ns(week, milliseconds)
            return _Frame("SBF", number & 0x1FFF, data[sbf.HEADER.size :], time_ns)
        case framing.NMEA:
            return _Frame("NMEA", nmea_type(data), data)
        case framing.NOVATEL if data[2] == novatel.LONG_HEADER:
            length, number, _, quality, week, milliseconds = novatel.HEADER.unpack_from(data)
            time_ns = receiver_time_ns(week, milliseconds) * (quality != novatel.TIME_UNKNOWN)
            return _Frame("NovAtel", number, data[length:-4], time_ns)
        case framing.NOVATEL:
            number = int.from_bytes(data[4:6], "little")
            return _Frame("NovAtel", number, data[_NOVATEL_SHORT_HEADER_BYTES:-4])
    name = data[:2].decode()
    return _Frame("GREIS", name, data[5:] if name in greis.TEXTS else data[5:-1])


def _own_and_earlier(frame: _Frame, records: list[Record]) -> tuple[list[Record], list[Record]]:
    """A GREIS epoch takes many messages, and UBX's subframes wait for the date of an epoch."""
    if not any(isinstance(each, Observations) for each in records):
        return records, []
    if frame.protocol == "GREIS":
        return [], records
    own = (Observations, LeapSeconds, StationFacts)
    return (
        [each for each in records if isinstance(each, own)],
        [each for each in records if not isinstance(each, own)],
    )


def _maker_rows(frame: _Frame, records: list[Record], is_damaged: bool) -> Iterator[str]:
    fields: dict[str, Any] = {}
    with contextlib.suppress(ValueError, IndexError, struct.error):  # The payload is then shown.
        fields = _greis_fields(frame) if frame.protocol == "GREIS" else _subframe_fields(frame)
    if is_damaged:
        yield "damaged: the frame is sound, but what it holds fails a check"
    if fields:
        yield row("", fields)
    for record in records:
        yield from record_rows(record)
    if frame.kind in greis.TEXTS or title_of(frame.protocol, frame.kind).name.startswith(
        _UBX_TEXTS
    ):
        yield from text_or_hex_rows("payload", frame.payload)
    elif not (records or (fields and frame.protocol == "GREIS")):
        yield from hex_rows("payload", frame.payload)


def _subframe_fields(frame: _Frame) -> dict[str, Any]:
    """Only a subframe that completes an ephemeris gives a record, but each has a satellite."""
    if frame.protocol == "SBF" and "Raw" in title_of("SBF", frame.kind).name:
        satellite = int(sbf.SATELLITE_OF_SVID[frame.payload[0]])
        return {"satellite": satellite_name(satellite)} if satellite >= 0 else {}
    if frame.kind != "RXM-SFRBX":
        return {}
    gnss_id, number, signal_id, *_ = ubx.SFRBX_HEADER.unpack_from(frame.payload)
    system = ubx.SYSTEM_OF_GNSS_ID[gnss_id]
    number -= SBAS_PRN_OFFSET * (system == SBAS)
    is_known = system >= 0 and 0 < number < PER_SYSTEM
    name = satellite_name(system * PER_SYSTEM + number) if is_known else None
    return {"satellite": name, "signal_id": signal_id}


def _greis_fields(frame: _Frame) -> dict[str, Any]:
    """Measurements are as they were sent, with a value for each satellite of the list."""
    body = frame.payload
    if form := greis.MEASUREMENTS.get(str(frame.kind)):
        values, missing = np.frombuffer(body, form[2]).tolist(), greis.MISSING[form[0]]
        return {"values": ["-" if value == missing else value for value in values]}
    match frame.kind:
        case "~~" | "::":
            return {"time_of_day_s": greis.TIME_OF_DAY.unpack_from(body)[0] / 1000}
        case "RD":
            year, month, day, scale = greis.DATE.unpack_from(body)
            return {"date": f"{year}-{month:02d}-{day:02d}", "scale": "UTC" if scale else "GPS"}
        case "GT":
            milliseconds, week = greis.GPS_TIME.unpack_from(body)
            return {"week": week, "time_of_week_s": milliseconds / 1000}
        case "SI":
            return {"satellite_indices": list(body)}
        case "SX":
            return {"systems": list(body[::2]), "numbers": list(body[1::2])}
        case "NN":
            return {"slots": list(body)}
    return {}
