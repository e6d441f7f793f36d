"""Between the fields of an ephemeris message and a dated row of the ephemeris table."""

import bisect
from datetime import date

import numpy as np

from rtproc.formats.dating import Calendar
from rtproc.gnss.ephemeris import (
    EPHEMERIS_FIELDS,
    ON_AIR_BEFORE_NS,
    QZSS_L1_BAD,
    QZSS_L2_BAD,
    QZSS_L5_BAD,
    Ephemeris,
    ephemeris_table,
)
from rtproc.gnss.records import Ephemerides
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PER_SYSTEM,
    QZSS,
)
from rtproc.gnss.time import (
    BEIDOU_FIRST_WEEK,
    BEIDOU_LAG_NS,
    DAY_NS,
    GALILEO_FIRST_WEEK,
    HOUR_NS,
    MINUTE_NS,
    MOSCOW_OFFSET_NS,
    SECOND_NS,
    WEEK_NS,
    from_date,
    nearest,
    to_datetime,
)

ERA_NS = 1024 * WEEK_NS
_FOUR_YEARS_NS = 1461 * DAY_NS
_GLONASS_FIRST_CYCLE_NS = from_date(date(1996, 1, 1))
_WEEK_BORDER_NS = 4 * HOUR_NS

_URA_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, *(24.0 * 2**step for step in range(9)))
_SISA_M = (
    *(0.01 * step for step in range(50)),
    *(0.5 + 0.02 * step for step in range(25)),
    *(1.0 + 0.04 * step for step in range(25)),
    *(2.0 + 0.16 * step for step in range(26)),
)
_QZSS_CNAV_HEALTH = (QZSS_L5_BAD, QZSS_L2_BAD, QZSS_L1_BAD)
_GPS_ALL_BAD = 63
_GALILEO_HEALTH = (
    ("e1_invalid", 0, 1),
    ("e1_health", 1, 3),
    ("e5a_invalid", 3, 1),
    ("e5a_health", 4, 3),
    ("e5b_invalid", 6, 1),
    ("e5b_health", 7, 3),
)


def first_week(system: int) -> int:
    """The GPS week in which a system's own count starts."""
    return {GALILEO: GALILEO_FIRST_WEEK, BEIDOU: BEIDOU_FIRST_WEEK}.get(system, 0)


def accuracy_index(accuracy_m: float) -> int:
    """The URA index of GPS or BeiDou that covers a range accuracy."""
    return bisect.bisect_left(_URA_M, accuracy_m - 1e-6)


def galileo_health_fields(health: int) -> dict[str, float]:
    """The message's fields from the one number of RINEX."""
    return {name: health >> bit & mask for name, bit, mask in _GALILEO_HEALTH}


def to_record(system: int, fields: dict[str, float], calendar: Calendar) -> Ephemerides:
    """Date an ephemeris message, and move the calendar on if no observations do."""
    if not 0 < fields["number"] < PER_SYSTEM:
        raise ValueError("no such satellite")
    row = fields | {"satellite": system * PER_SYSTEM + fields["number"]}
    if system == GLONASS:
        if not LOWEST_CHANNEL <= fields["channel"] <= HIGHEST_CHANNEL:
            raise ValueError("no such channel")
        orbit_time_ns = clock_time_ns = _glonass_time_ns(fields, calendar)
        row["iode"] = fields["orbit_time_s"] // 900
        row["health"] = int(fields["health"]) | int(fields["unhealthy"])
    else:
        orbit_time_ns = _kepler_time_ns(system, fields, calendar.now_ns)
        clock_offset_s = int(fields["clock_time_s"] - fields["orbit_time_s"])
        clock_time_ns = nearest(orbit_time_ns + clock_offset_s * SECOND_NS, WEEK_NS, orbit_time_ns)
        row["accuracy_m"] = _accuracy_m(system, fields)
    if fields.get("is_cnav") and system != BEIDOU:
        row["health"] = cnav_health(system, int(fields["health"]))
    if system == GALILEO:
        row["health"] = sum(int(fields.get(name, 0)) << bit for name, bit, _ in _GALILEO_HEALTH)
    on_air_ns = orbit_time_ns - int(ON_AIR_BEFORE_NS[system])
    if on_air_ns < calendar.now_ns + DAY_NS:
        calendar.advance(on_air_ns)
    row["orbit_time_ns"], row["clock_time_ns"] = orbit_time_ns, clock_time_ns
    row["sent_ns"] = min(calendar.now_ns, on_air_ns if system == GLONASS else orbit_time_ns)
    return Ephemerides(calendar.now_ns, ephemeris_table(row), fields)


def cnav_accuracy_m(index: float) -> float:
    """The nominal URA of a CNAV's elevation-dependent index. The lowest means no prediction."""
    if not -16 < index < 15:
        return -1.0
    return 2.0 ** (1.0 + index / 2.0 if index <= 6 else index - 2.0)


def cnav_health(system: int, bits: int) -> int:
    """CNAV's three bits, for L1, L2 and L5, as LNAV would have them.

    GPS sets that of L5 on every satellite until the signal is declared operational, so it is
    dropped, and L5 follows the other two.
    """
    if system == QZSS:
        return sum(bad for place, bad in enumerate(_QZSS_CNAV_HEALTH) if bits >> place & 1)
    return _GPS_ALL_BAD if bits >> 1 else 0


def _accuracy_m(system: int, fields: dict[str, float]) -> float:
    if fields.get("is_cnav"):  # BeiDou has published no scale for its SISAI.
        return 0.0 if system == BEIDOU else cnav_accuracy_m(fields["accuracy"])
    accuracies_m, index = _SISA_M if system == GALILEO else _URA_M, int(fields["accuracy"])
    return accuracies_m[index] if index < len(accuracies_m) else -1.0


def _kepler_time_ns(system: int, fields: dict[str, float], now_ns: int) -> int:
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    of_week_ns = int(fields["orbit_time_s"]) * SECOND_NS + lag_ns
    # Ten bits are enough, and some senders put the GPS week in Galileo's field.
    week_ns = nearest((int(fields["week"]) + first_week(system)) * WEEK_NS, ERA_NS, now_ns)
    close_ns = nearest(of_week_ns, WEEK_NS, now_ns)
    # The week is that of transmission, so around its end the reference time can lie in another.
    sent_recently = week_ns - BEIDOU_LAG_NS <= now_ns < week_ns + WEEK_NS + _WEEK_BORDER_NS
    if sent_recently and abs(close_ns - now_ns) <= _WEEK_BORDER_NS:
        return close_ns
    return week_ns + of_week_ns


def _glonass_time_ns(fields: dict[str, float], calendar: Calendar) -> int:
    of_day_ns = int(fields["orbit_time_s"]) * SECOND_NS
    if fields["day"] and not calendar.epoch_ns:
        # Without observations the present may be half a day off, so the day number decides.
        moscow_ns = nearest(glonass_frame_time_ns(fields), _FOUR_YEARS_NS, calendar.now_ns)
        if abs(moscow_ns - calendar.now_ns) < 3 * DAY_NS:
            return calendar.from_utc(nearest(of_day_ns, DAY_NS, moscow_ns) - MOSCOW_OFFSET_NS)
    return calendar.from_moscow_time(of_day_ns)


def glonass_frame_time_ns(fields: dict[str, float]) -> int:
    """Moscow date and time of a frame; in the first four-year cycle if it names none."""
    cycles = max(int(fields.get("cycle", 0)) - 1, 0)
    seconds = int(3600 * fields["hour"] + 60 * fields["minute"] + 30 * fields["half_minute"])
    days_ns = (int(fields["day"]) - 1) * DAY_NS
    return _GLONASS_FIRST_CYCLE_NS + cycles * _FOUR_YEARS_NS + days_ns + seconds * SECOND_NS


def glonass_age_ns(day: int, second: int, now_ns: int) -> int:
    """How long ago, leap seconds aside, it was this Moscow time in a four-year cycle."""
    time_ns = _GLONASS_FIRST_CYCLE_NS + (day - 1) * DAY_NS + second * SECOND_NS - MOSCOW_OFFSET_NS
    return now_ns - nearest(time_ns, _FOUR_YEARS_NS, now_ns)


def to_fields(ephemeris: Ephemeris, leap_seconds: int) -> dict[str, float]:
    """The inverse of `to_record`."""
    fields = dict(zip(EPHEMERIS_FIELDS, np.asarray(ephemeris).item(), strict=True))
    system, fields["number"] = divmod(fields["satellite"], PER_SYSTEM)
    if system == GLONASS:
        to_moscow_ns = MOSCOW_OFFSET_NS - leap_seconds * SECOND_NS
        # It is a multiple of 15 minutes, also where a leap second lies between it and now.
        reference_ns = nearest(0, 15 * MINUTE_NS, fields["orbit_time_ns"] + to_moscow_ns)
        fields["orbit_time_s"] = reference_ns % DAY_NS / SECOND_NS
        frame_ns = fields["sent_ns"] + to_moscow_ns
        cycles, in_cycle_ns = divmod(frame_ns - _GLONASS_FIRST_CYCLE_NS, _FOUR_YEARS_NS)
        frame = to_datetime(frame_ns)
        return fields | {
            "health": int(fields["health"] != 0),
            "cycle": cycles + 1,
            "day": in_cycle_ns // DAY_NS + 1,
            "hour": frame.hour,
            "minute": frame.minute,
            "half_minute": frame.second // 30,
        }
    lag_ns = BEIDOU_LAG_NS if system == BEIDOU else 0
    week, orbit_time_ns = divmod(fields["orbit_time_ns"] - lag_ns, WEEK_NS)
    accuracies_m = _SISA_M if system == GALILEO else _URA_M
    accuracy = bisect.bisect_left(accuracies_m, fields["accuracy_m"] - 1e-6)
    return (
        fields
        | galileo_health_fields(fields["health"])
        | {
            "week": week - first_week(system),
            "orbit_time_s": orbit_time_ns / SECOND_NS,
            "clock_time_s": (fields["clock_time_ns"] - lag_ns) % WEEK_NS / SECOND_NS,
            "accuracy": accuracy if fields["accuracy_m"] >= 0 else -1,
        }
    )
