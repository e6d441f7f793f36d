"""A navigation file's time offsets: header lines in RINEX 2 and 3, and STO records in RINEX 4."""

import contextlib
import re

from rtproc.formats.rinex.header import header_record, read_version
from rtproc.formats.rinex.navigation_entries import INDENT, NUMBER_WIDTH, fortran_number
from rtproc.formats.rinex.navigation_header import TIME_OFFSET_LABEL, modern_record
from rtproc.formats.text import read_time_ns
from rtproc.gnss.records import TimeOffset
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS
from rtproc.gnss.time import BEIDOU_FIRST_WEEK, BEIDOU_LAG_NS, SECOND_NS, WEEK_NS, nearest
from rtproc.numerics.arrays import byte_view

_SYSTEMS = {"GP": GPS, "GL": GLONASS, "GA": GALILEO, "BD": BEIDOU, "QZ": QZSS, "IR": NAVIC}
_SCALES = {"UT": "UTC", "GP": "GPS"}
_FORMER_NAMES = {"GPGA": "GAGP"}
"""Up to version 3.03. The values are Galileo's A0G and A1G under either name."""
_STO_RECORD = re.compile(rb"^> STO ... (\w+).*\n(.*)\n(.*)\n", re.MULTILINE)


def header_offsets(header: list[str], time_ns: int) -> list[TimeOffset]:
    """`time_ns` is the start of the file's span, here and below."""
    offsets = []
    for line in header:
        label, text = modern_record(header_record(line))
        with contextlib.suppress(KeyError, ValueError):
            offsets += [_header_offset(text, time_ns)] if label == TIME_OFFSET_LABEL else []
    has_unsure_sign = 3 <= read_version(header[0]) < 3.02  # They ask for tau, and later ones -tau.
    return [each for each in offsets if not (has_unsure_sign and each.system == GLONASS)]


def body_offsets(body: bytes, time_ns: int) -> list[TimeOffset]:
    offsets = []
    for message, first, second in _STO_RECORD.findall(body):
        with contextlib.suppress(KeyError, ValueError, OverflowError):
            offsets.append(_record_offset(message, first, second.decode("latin-1"), time_ns))
    return offsets


def _pair(name: str) -> tuple[int, str]:
    name = _FORMER_NAMES.get(name.upper(), name.upper())
    return _SYSTEMS[name[:2]], _SCALES[name[2:]]


def _header_offset(text: str, time_ns: int) -> TimeOffset:
    system, scale = _pair(text[:4])
    offset_s, rate = fortran_number(text[5:22]), fortran_number(text[22:38])
    second, week = int(text[38:45].strip() or 0), int(text[45:50].strip() or 0)
    if not (offset_s or rate or week):
        raise ValueError("a writer that has not heard the values gives zeros")
    if system == GLONASS or not week:
        return TimeOffset(time_ns, system, scale, time_ns, offset_s, 0.0)
    # BeiDou's rate counts from the start of its week, whatever time a writer puts beside it.
    of_week_ns = BEIDOU_LAG_NS if system == BEIDOU else second * SECOND_NS
    # Writers disagree on the first week, and some give only the eight bits that are broadcast.
    readings_ns = [
        nearest((first + week) * WEEK_NS + of_week_ns, 256 * WEEK_NS, time_ns)
        for first in (0, BEIDOU_FIRST_WEEK)
    ]
    reference_ns = min(readings_ns, key=lambda reading_ns: abs(reading_ns - time_ns))
    return TimeOffset(time_ns, system, scale, reference_ns, offset_s, rate)


def _record_offset(message: bytes, first: bytes, second: str, time_ns: int) -> TimeOffset:
    system, scale = _pair(first[24:28].decode("latin-1"))
    if (reference_ns := read_time_ns(byte_view(first), 3, 5, 3, len(first))) <= 0:
        raise ValueError("no reference time")
    starts = range(INDENT, INDENT + 3 * NUMBER_WIDTH, NUMBER_WIDTH)
    if len(second.rstrip()) < starts.stop:
        raise ValueError("the record is cut short")
    sent_s, offset_s, rate = (fortran_number(second[at : at + NUMBER_WIDTH]) for at in starts)
    if abs(sent_s) * SECOND_NS < 2 * WEEK_NS:  # Larger values say that it is unknown.
        time_ns = nearest(round(sent_s) * SECOND_NS, WEEK_NS, time_ns)
    if message.startswith(b"D"):  # D1 and D2 have no reference time but the start of the week.
        reference_ns -= reference_ns % WEEK_NS
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    return TimeOffset(time_ns, system, scale, reference_ns + lag_ns, offset_s, rate)
