"""UBX TIM-TP, which announces the next time pulse and by how much it will miss its instant."""

import math

from rtproc.formats.dating import EARLIEST_RECEIVER_TIME_NS, Calendar
from rtproc.formats.ubx import layout
from rtproc.gnss.records import TimePulse
from rtproc.gnss.time import (
    BEIDOU_FIRST_WEEK,
    BEIDOU_LAG_NS,
    GALILEO_FIRST_WEEK,
    LAST_WEEK,
    MILLISECOND_NS,
    WEEK_NS,
    nearest,
)

_SYSTEM_TIMES = {
    0: ("GPS", 0),
    2: ("BeiDou", BEIDOU_FIRST_WEEK * WEEK_NS + BEIDOU_LAG_NS),
    3: ("Galileo", GALILEO_FIRST_WEEK * WEEK_NS),
}
"""The name, and the GPS time at which its weeks start. GLONASS time has no weeks."""
_LABORATORIES = {1: "CRL", 2: "NIST", 3: "USNO", 4: "BIPM", 5: "EU", 6: "SU", 7: "NTSC", 8: "NPLI"}


def read_pulse(payload: bytes, calendar: Calendar) -> TimePulse | None:
    """None if the pulse cannot be dated. Raises ValueError or struct.error for damage."""
    milliseconds, fraction, error_ps, week, flags, reference = layout.TIME_PULSE.unpack(payload)
    if (of_week_ns := round((milliseconds + fraction / 2**32) * MILLISECOND_NS)) > WEEK_NS:
        raise ValueError("the time is beyond the week")
    pulse_ns = week * WEEK_NS + of_week_ns
    if flags & layout.PULSE_ON_UTC:
        laboratory = _LABORATORIES.get(reference >> 4)
        time_base = f"UTC({laboratory})" if laboratory else "UTC"
        pulse_ns = calendar.from_utc(pulse_ns)
    elif reference & 15 in _SYSTEM_TIMES:
        time_base, origin_ns = _SYSTEM_TIMES[reference & 15]
        pulse_ns += origin_ns
    else:
        return None
    if not (week and EARLIEST_RECEIVER_TIME_NS <= pulse_ns < LAST_WEEK * WEEK_NS):
        return None
    return TimePulse(
        time_ns=calendar.now_ns,
        pulse_ns=nearest(pulse_ns, WEEK_NS, calendar.epoch_ns or pulse_ns),
        time_base=time_base,
        quantization_error_s=math.nan if flags & layout.PULSE_ERROR_INVALID else error_ps / 1e12,
        is_locked=not flags & layout.PULSE_NOT_LOCKED,
    )
