"""The clock in a laboratory's words, for the page, the report and the terminal.

A `clock` is `Status.clock()`, or the same from a summary, where NaN has become None and an
older release has left keys out.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, TypeGuard

from rtproc.gnss.records import TimePulse
from rtproc.gnss.results import Clock

Description = Mapping[str, Any]

_SCALES = {
    "": "GPS time",
    "broadcast": "GPS time",
    "sbas": "SBAS network time",
    "ssr": "the SSR service's time",
    "precise": "the products' time",
}


def is_laboratory(clock: Description, has_been_atomic: bool) -> bool:
    """Whether it is worth reading to the nanosecond. One that has lost its reference still is."""
    return has_been_atomic or bool(clock.get("delays", {}).get("stated"))


def scale_name(time_scale: str) -> str:
    return _SCALES.get(time_scale, f"{time_scale} time")


def _nanoseconds(value_s: float) -> str:
    return f"{value_s * 1e9:+z.1f} ns"


def clock_facts(clock: Description) -> dict[str, str]:
    """By name. What is not known is left out."""
    scale, systems = clock.get("time_scale", ""), clock.get("systems", [])
    offsets_s = {scale_name(scale): clock.get("offset_s")}
    for each in systems:
        offsets_s.setdefault(f"{each['system']} time", each["offset_s"])
    offsets_s["broadcast UTC"] = clock.get("offset_utc_s")
    facts = {
        f"Clock less {name}": _nanoseconds(offset_s)
        for name, offset_s in offsets_s.items()
        if _is_known(offset_s)
    }
    for each in systems:
        texts = [
            f"{_nanoseconds(each[key])} {word}"
            for key, word in (("less_gps_s", "measured"), ("broadcast_less_gps_s", "broadcast"))
            if _is_known(each[key])
        ]
        if texts and each["system"] != "GPS":
            facts[f"{each['system']} time less GPS time"] = ", ".join(texts)
    if _is_known(frequency := clock.get("frequency_offset")):
        facts["Frequency offset"] = f"{frequency:+.2e}"
    if "delays" in clock:
        facts["Delays"] = _delays_text(clock)
    return facts


def clock_line(clock: Clock) -> str:
    """One epoch's reading, for the terminal."""
    offsets_s = {scale_name(clock.time_scale): clock.offset_s, "UTC": clock.offset_utc_s}
    parts = [
        f"{_nanoseconds(each)} from {name}" for name, each in offsets_s.items() if _is_known(each)
    ]
    if _is_known(clock.frequency_offset):
        parts.append(f"frequency {clock.frequency_offset:+.1e}")
    return ", ".join([f"Clock {clock.state}", *parts])


def _delays_text(clock: Description) -> str:
    delays = clock["delays"]
    if not delays["stated"]:
        return "Not stated, so the offsets are uncalibrated"
    if missing := ", ".join(delays["missing"]):
        return f"No internal delay is stated for {missing}, so those signals are uncalibrated"
    return "Stated, and taken off"


def pulse_text(pulse: TimePulse) -> str:
    """The receiver's own correction of its next pulse, with the sign that it gives it."""
    if not pulse.is_locked:
        return "None: the pulse is not locked to GNSS time"
    if math.isnan(pulse.quantization_error_s):
        return "None: the receiver marks it invalid"
    return f"{pulse.quantization_error_s * 1e9:+z.2f} ns, of a pulse on {pulse.time_base} time"


def track_text(track: Description) -> str:
    """The mean of REFSYS over the satellites of the latest track."""
    text = "{refsys_ns:+.1f} ns at {start_utc} UTC; {satellites} in view".format(**track)
    if track["satellites"] > 1:
        text += f", scatter {track['scatter_ns']:.1f} ns"
    return text + ", uncalibrated" * (not track["is_calibrated"])


def feed_text(feed: Description) -> str:
    return "Sending." if feed["sending"] else f"Stopped. {feed['reason']}"


def limits_sentence(clock: Description) -> str:
    """Over which averaging times the stability is the clock's own. Empty if that is not known."""
    rows = clock.get("stability", [])
    if not (rows and clock.get("limit")):
        return ""
    ranges = []
    for limited_by, group in itertools.groupby(rows, lambda row: row["limited_by"]):
        first_s, *later_s = (row["tau_s"] for row in group)
        span = f"from {first_s:.7g} to {later_s[-1]:.7g} s" if later_s else f"at {first_s:.7g} s"
        ranges.append(f"by the {limited_by} {span}")
    sentence = f"Limited {', and '.join(ranges)}. The measurement is {clock['limit']}."
    if any(row["limited_by"] == "measurement" for row in rows):
        sentence += " Where it limits a figure, the clock may be better."
    return sentence


def _is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and not math.isnan(value)
