"""NMEA as a source of the date and of the receiver's own fix."""

from datetime import date, datetime
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from rtproc.gnss.records import ReceiverFix
from rtproc.gnss.time import from_datetime


def _parse(sentence: bytes) -> Any:
    try:
        return NMEAReader.parse(sentence + b"\r\n")
    except (NMEAMessageError, NMEAParseError, NMEATypeError) as error:
        raise ValueError(str(error)) from error


def read_utc_ns(sentence: bytes) -> int | None:
    """Date and time of an RMC or ZDA sentence, unless the receiver does not know them yet."""
    fields = _parse(sentence)
    try:
        if fields.msgID == "RMC":
            day = fields.date if fields.status == "A" else None
        else:
            day = date(fields.year, fields.month, fields.day)
        return None if day is None else from_datetime(datetime.combine(day, fields.time))
    except (AttributeError, TypeError, ValueError):
        return None


def read_fix(sentence: bytes, time_ns: int) -> ReceiverFix | None:
    """The position of a GGA sentence, if it has one."""
    fields = _parse(sentence)
    try:
        height_m = float(fields.alt) + float(fields.sep or 0.0)
        fix = ReceiverFix(time_ns, float(fields.lat), float(fields.lon), height_m)
        return fix if fields.quality else None
    except (AttributeError, TypeError, ValueError):
        return None
