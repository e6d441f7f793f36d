"""Any source's bytes to messages, through the same unwrapping and recognition as in a run."""

from collections.abc import Callable
from typing import Any

from rtproc.formats.dating import Calendar, TimeHints
from rtproc.formats.dump.fields import Message, text_or_hex_rows
from rtproc.formats.dump.frames import FrameLister
from rtproc.formats.dump.records import record_rows, time_text
from rtproc.formats.dump.sbas import sbas_rows
from rtproc.formats.dump.titles import title_of
from rtproc.formats.products.reader import ProductReader
from rtproc.formats.receiver import ReceiverDecoder
from rtproc.formats.sbas_log import SbasLogReader
from rtproc.formats.source import SourceDecoder
from rtproc.formats.tally import Tally
from rtproc.gnss.records import Ephemerides, Event, Observations, Record, SbasMessage

_Show = Callable[[Message], None]


class Listing(SourceDecoder):
    """Hands each message to `show` as soon as it is whole."""

    def __init__(self, hints: TimeHints, show: _Show, *, live: bool) -> None:
        super().__init__(hints, live=live)
        self._show = show

    def put(self, data: bytes) -> None:
        self._list(self.feed(data))

    def break_off(self) -> None:
        """A live connection broke."""
        self._list(self.interrupt())

    def end(self) -> None:
        self._list(self.finish() + self.tally.closing_notes)

    def _reader_of(self, data: bytes, last: bool) -> tuple[Any, str]:
        reader, name = super()._reader_of(data, last)
        if isinstance(reader, ReceiverDecoder):
            return FrameLister(self.calendar, self.tally, self._show), name
        if isinstance(reader, SbasLogReader):
            return _SbasLogLister(self.calendar, self.tally, self._show), name
        return reader, name

    def _list(self, records: list[Record]) -> None:
        for record in records:
            if isinstance(record, Event):
                self._show(Message("rtproc", record.kind, record.message))
            elif isinstance(reader := self._reader, ProductReader):
                words = title_of("Product", reader.name).words
                kind = reader.name.split()[-1]
                self._show(Message("Product", kind, words, record_rows(record)))
            elif isinstance(record, Ephemerides):
                for index in range(len(record.rows)):
                    one = Ephemerides(record.time_ns, record.rows[index : index + 1])
                    self._list_rinex("ephemeris", one, one.rows[0].clock_time_ns)
            elif isinstance(record, Observations):
                self._list_rinex("epoch", record, record.time_ns)
            else:
                self._show(Message("RINEX", "facts", "Of the file", record_rows(record)))

    def _list_rinex(self, kind: str, record: Record, time_ns: int) -> None:
        heading = f"{title_of('RINEX', kind).words}; {time_text(time_ns)} GPS"
        self._show(Message("RINEX", kind, heading, record_rows(record)))


class _SbasLogLister(SbasLogReader):
    """Shows the lines that a run passes over, too."""

    def __init__(self, calendar: Calendar, tally: Tally, show: _Show) -> None:
        super().__init__(calendar, tally)
        self._show = show

    def _read(self, line: bytes) -> list[Record]:
        self._latest.clear()  # A line that is repeated is shown again.
        try:
            messages = [each for each in super()._read(line) if isinstance(each, SbasMessage)]
        except ValueError:
            words = "The line fails its CRC, or is no message"
            self._show(Message("SBAS", "damaged", words, text_or_hex_rows("bytes", line)))
            raise
        for message in messages:
            kind, words = title_of("SBAS", message.message_type)
            heading = f"{words}; {time_text(message.time_ns)} GPS"
            self._show(Message("SBAS", kind, heading, sbas_rows(message)))
        if not messages:
            words = "A message of L5 or of another signal, which is not decoded"
            self._show(Message("SBAS", "other", words, text_or_hex_rows("bytes", line)))
        return []
