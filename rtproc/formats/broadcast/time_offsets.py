"""The systems' UTC parameters and offsets to GPS time, from the fields of any message.

A receiver that has not heard them yet gives zeros, which make no record.
"""

from collections.abc import Mapping

from rtproc.formats.dating import Calendar
from rtproc.gnss.records import Record, TimeOffset
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS
from rtproc.gnss.time import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS, nearest

_UTC_WEEKS, _GGTO_WEEKS = 256, 64
"""After these the broadcast week numbers repeat. Galileo's weeks then agree with GPS's."""


def utc(system: int, fields: Mapping[str, float], calendar: Calendar) -> list[Record]:
    """Of GPS, QZSS or Galileo."""
    return _dated(system, "UTC", "utc", _UTC_WEEKS, fields, calendar)


def ggto(fields: Mapping[str, float], calendar: Calendar) -> list[Record]:
    """Galileo's time less GPS time. All bits are set while it is not valid, which no week holds."""
    return _dated(GALILEO, "GPS", "ggto", _GGTO_WEEKS, fields, calendar)


def beidou(fields: Mapping[str, float], calendar: Calendar) -> list[Record]:
    """D1 and D2 have no reference time; the rate counts from the start of BeiDou's week."""
    now_ns, offset_s, rate = calendar.now_ns, fields["utc_offset_s"], fields["utc_rate"]
    week_ns = now_ns - (now_ns - BEIDOU_LAG_NS) % WEEK_NS
    return [TimeOffset(now_ns, BEIDOU, "UTC", week_ns, offset_s, rate)] if offset_s or rate else []


def glonass(fields: Mapping[str, float], calendar: Calendar) -> list[Record]:
    """Tau c and tau GPS are added to GLONASS time, so the offsets are their negatives."""
    now_ns, taus_s = calendar.now_ns, {"UTC": fields["tau_c_s"], "GPS": fields["tau_gps_s"]}
    if not any(taus_s.values()):
        return []
    return [TimeOffset(now_ns, GLONASS, scale, now_ns, -taus_s[scale], 0.0) for scale in taus_s]


def _dated(
    system: int, scale: str, name: str, weeks: int, fields: Mapping[str, float], calendar: Calendar
) -> list[Record]:
    offset_s, rate = fields[f"{name}_offset_s"], fields[f"{name}_rate"]
    week, of_week_ns = int(fields[f"{name}_week"]), int(fields[f"{name}_time_s"]) * SECOND_NS
    if not (0 <= of_week_ns < WEEK_NS and (week or of_week_ns or offset_s or rate)):
        return []
    reference_ns = nearest(week * WEEK_NS + of_week_ns, weeks * WEEK_NS, calendar.now_ns)
    return [TimeOffset(calendar.now_ns, system, scale, reference_ns, offset_s, rate)]
