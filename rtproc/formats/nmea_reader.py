"""NMEA as a source of the date, the receiver's own fix, and the weather."""

import math
from datetime import date, datetime
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from rtproc.gnss.products import Weather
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


def read_weather(sentence: bytes, time_ns: int) -> Weather:
    """From MDA, or from the transducers of an XDR."""
    name, *fields = sentence.decode().partition("*")[0].split(",")
    if name.endswith("MDA"):
        fields += [""] * 9
        fields = ["P", fields[2], "B", "", "C", fields[4], "C", "", "H", fields[8], "P", ""]
    values = {
        kind + unit: float(text)
        for kind, text, unit in zip(fields[::4], fields[1::4], fields[2::4], strict=False)
        if text
    }
    pressure_hpa = 1e3 * values["PB"] if "PB" in values else 0.01 * values.get("PP", math.nan)
    return Weather(time_ns, pressure_hpa, values.get("CC", math.nan), values.get("HP", math.nan))
