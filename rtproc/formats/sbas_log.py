"""SBAS messages logged as text, one to a line."""

import re
from datetime import datetime

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.dating import Calendar
from rtproc.formats.sbas_layout import PREAMBLES, preamble
from rtproc.formats.tally import Tally
from rtproc.gnss.records import Record, SbasMessage
from rtproc.gnss.satellites import SBAS_PRNS
from rtproc.gnss.time import LAST_WEEK, SECOND_NS, WEEK_NS, from_datetime

_MAXIMUM_LINE_LENGTH = 1024
LINE = re.compile(
    rb"^[ \t]*(\d{1,4}(?:[ \t,]+\d{1,6}(?:\.\d*)?){2,7})[ \t,:]+([0-9a-fA-F]{57,80})[ \t\r]*$",
    re.MULTILINE,
)


def format_line(sent_ns: int, prn: int, data: bytes) -> str:
    """A line of RTKLIB's `.sbs` layout, with the CRC kept; RTKLIB reads it and ignores that."""
    week, of_week_ns = divmod(sent_ns, WEEK_NS)
    start = f"{week:4d} {of_week_ns // SECOND_NS:6d} {prn:3d} {data[1] >> 2:2d}"
    return f"{start} : {data.hex().upper()}\n"


class SbasLogReader:
    """The number of columns before the message tells the layout:

    - 3: week, second, type
    - 4: week, second, PRN, type (RTKLIB's `.sbs`)
    - 5: week, second, PRN, band, length
    - 8: PRN, year, month, day, hour, minute, second, type (EMS)
    """

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._pending = b""
        self._latest: dict[int, SbasMessage] = {}

    def feed(self, data: bytes) -> list[Record]:
        *lines, rest = (self._pending + data).split(b"\n")
        self._pending = rest[:_MAXIMUM_LINE_LENGTH]
        records: list[Record] = []
        for line in filter(None, lines):
            try:
                if line.strip() and not line.lstrip().startswith((b"#", b"%")):
                    records += self._read(line)
            except ValueError:
                self._tally.damaged_messages += 1
        return records

    def finish(self) -> list[Record]:
        return self.feed(b"\n")

    def _read(self, line: bytes) -> list[Record]:
        if (match := LINE.match(line)) is None:
            raise ValueError("not a message")
        columns = [float(column) for column in match[1].replace(b",", b" ").split()]
        time_ns, prn = _stamp(columns)
        data = bytes.fromhex(match[2][:64].ljust(64, b"0").decode())
        if _is_of_l5(columns, data) or data[0] not in PREAMBLES or (prn and prn not in SBAS_PRNS):
            self._tally.unknown_messages += 1
            what, reason = "lines of L5 or of other signals", "only SBAS on L1 is read"
            return self._tally.leave_out(time_ns, what, reason, is_routine=True)
        if len(match[2]) >= 63 and crc24q_of_bits(int.from_bytes(data) >> 6, 250):
            raise ValueError("bad CRC")
        # EMS stamps the last bit. Other logs stamp either end, and the preamble tells which.
        stamps_end = len(columns) == 8 or data[0] == preamble(time_ns // SECOND_NS - 1)
        message = SbasMessage(time_ns, time_ns - stamps_end * SECOND_NS, prn, data)
        if self._latest.get(prn) == message:
            return []
        self._latest[prn] = message
        self._calendar.advance(time_ns)
        self._calendar.hints.learn(time_ns)
        self._tally.messages["SBAS", "message"] += 1
        return [message]


def _is_of_l5(columns: list[float], data: bytes) -> bool:
    """L5 has a preamble of four bits, so its types 40 to 43 can start like a message of L1."""
    if len(columns) == 5:
        return columns[3] != 0
    l5_type = int.from_bytes(data[:2]) >> 6 & 63
    return 40 <= l5_type <= 43 and columns[-1] == l5_type


def _stamp(columns: list[float]) -> tuple[int, int]:
    """When the message was known, and its PRN."""
    if len(columns) == 8:
        prn, year, month, day, hour, minute, second, _ = map(int, columns)
        year += 0 if year > 99 else 2000 if year < 80 else 1900
        time_ns = from_datetime(datetime(year, month, day, hour, minute, second))
        if not 0 < time_ns < LAST_WEEK * WEEK_NS:
            raise ValueError("not a date")
        return time_ns, prn
    if len(columns) > 5 or columns[0] > LAST_WEEK:
        raise ValueError("not a known layout")
    time_ns = int(columns[0]) * WEEK_NS + round(columns[1]) * SECOND_NS
    return time_ns, int(columns[2]) if len(columns) > 3 else 0
