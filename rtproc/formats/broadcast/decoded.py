"""Navigation data that a receiver has decoded or dated itself, checked and made into records."""

from rtproc.formats.bits import crc24q_of_bits
from rtproc.formats.broadcast import time_offsets
from rtproc.formats.broadcast.conversion import to_record
from rtproc.formats.broadcast.fields import (
    BEIDOU_FIELDS,
    GALILEO_FIELDS,
    GLONASS_FIELDS,
    GPS_FIELDS,
    NAVIC_FIELDS,
)
from rtproc.formats.broadcast.gps import KLOBUCHAR_FIELDS
from rtproc.formats.dating import Calendar
from rtproc.formats.sbas_layout import BODY_BIT, BODY_BITS, PREAMBLES
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.records import Klobuchar, Record, SbasMessage
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SBAS_PRNS,
)
from rtproc.gnss.time import DAY_NS, SECOND_NS, WEEK_NS, nearest

_KEPLER_FIELDS = {
    GPS: GPS_FIELDS,
    GALILEO: GALILEO_FIELDS,
    BEIDOU: BEIDOU_FIELDS,
    QZSS: GPS_FIELDS,
    NAVIC: NAVIC_FIELDS,
}
_SBAS_BITS = BODY_BIT + BODY_BITS


def kepler(system: int, fields: dict[str, float], calendar: Calendar) -> list[Record]:
    """Raises ValueError, like the others here, for values that no satellite can have sent."""
    _KEPLER_FIELDS[system].check(fields)
    if min(fields["orbit_time_s"], fields["clock_time_s"]) < 0:
        raise ValueError("a time is negative")
    if fields["accuracy"] < 0:
        fields["accuracy"] = 255  # Read as signed, where it means that there is no prediction.
    return [to_record(system, fields, calendar)]


def glonass(fields: dict[str, float], age_ns: int, calendar: Calendar) -> list[Record]:
    """Receivers also list what they heard days ago, whose time of day would pass for today's."""
    GLONASS_FIELDS.check(fields)
    if fields["orbit_time_s"] < 0:
        raise ValueError("a time is negative")
    if abs(age_ns) >= DAY_NS // 2:
        return []
    return [to_record(GLONASS, {"day": 0, "unhealthy": 0} | fields, calendar)]


def klobuchar(fields: dict[str, float], calendar: Calendar) -> list[Record]:
    GPS_FIELDS.check(fields)
    coefficients = tuple(fields[name] for name in KLOBUCHAR_FIELDS)
    return [Klobuchar(calendar.now_ns, coefficients, fields)] if any(coefficients) else []


def utc_parameters(system: int, fields: dict[str, float], calendar: Calendar) -> list[Record]:
    """Of GPS or Galileo, which lay them out alike: the leap seconds, and the offset beside them."""
    return _leap(fields, calendar) + time_offsets.utc(system, fields, calendar)


def _leap(fields: dict[str, float], calendar: Calendar) -> list[Record]:
    """From GPS's UTC parameters (IS-GPS-200, 20.3.3.5.2.4). Without them, a receiver gives zero."""
    GPS_FIELDS.check({"leap_seconds": fields["leap_seconds"]})
    before, after = int(fields["leap_seconds"]), int(fields["next_leap_seconds"])
    if not before:
        return []
    if abs(after - before) != 1:
        return calendar.take_leap_seconds(before, calendar.now_ns)
    # The change comes at the end of the named day, which counts from one; the week has 8 bits.
    midnight_ns = int(fields["leap_week"]) * WEEK_NS + int(fields["leap_day"]) * DAY_NS
    midnight_ns = nearest(midnight_ns, 256 * WEEK_NS, calendar.now_ns)
    return calendar.take_leap_count(LeapCount(before, after, midnight_ns))


def sbas(prn: int, sent_ns: int, data: bytes, calendar: Calendar) -> list[Record]:
    """An L1 message of 32 bytes, or of 29 from a receiver that has checked and cut off the CRC."""
    if len(data) not in (29, 32):
        raise ValueError("the message is too short")
    if prn not in SBAS_PRNS or data[0] not in PREAMBLES:
        return []
    bits = int.from_bytes(data) >> (8 * len(data) - _SBAS_BITS)
    bits = bits << 24 | crc24q_of_bits(bits, _SBAS_BITS)
    if len(data) == 32 and bits != int.from_bytes(data) >> 6:
        raise ValueError("bad CRC")
    sent_ns = (sent_ns + SECOND_NS // 2) // SECOND_NS * SECOND_NS
    return [SbasMessage(calendar.now_ns, sent_ns, prn, (bits << 6).to_bytes(32))]
