"""The clock in a laboratory's words, for the page, the report and the terminal.

Each function takes `Status.clock()`, or the same from a summary, where NaN has become None and an
older release has left keys out.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any, TypeGuard

Description = Mapping[str, Any]

_SCALES = {
    "": "GPS time",
    "broadcast": "GPS time",
    "sbas": "SBAS network time",
    "ssr": "the SSR service's time",
    "precise": "the products' time",
}


def is_laboratory(clock: Description) -> bool:
    """Whether the clock is worth reading to the nanosecond: it is atomic, or has stated delays."""
    is_atomic = clock.get("state") in ("atomic", "distrusted")
    return is_atomic or bool(clock.get("delays", {}).get("stated"))


def scale_name(time_scale: str) -> str:
    return _SCALES.get(time_scale, f"{time_scale} time")


def nanoseconds(value_s: float) -> str:
    return f"{value_s * 1e9:+z.1f} ns"


def clock_facts(clock: Description) -> dict[str, str]:
    """By name. What is not known is left out."""
    scale, systems = clock.get("time_scale", ""), clock.get("systems", [])
    offsets_s = {scale_name(scale): clock.get("offset_s")}
    for each in systems:
        offsets_s.setdefault(f"{each['system']} time", each["offset_s"])
    offsets_s["UTC as broadcast"] = clock.get("offset_utc_s")
    facts = {
        f"Clock less {name}": nanoseconds(offset_s)
        for name, offset_s in offsets_s.items()
        if _is_known(offset_s)
    }
    for each in systems:
        texts = [
            f"{nanoseconds(each[key])} {word}"
            for key, word in (("less_gps_s", "measured"), ("broadcast_less_gps_s", "broadcast"))
            if _is_known(each[key])
        ]
        if texts and each["system"] != "GPS":
            facts[f"{each['system']} time less GPS time"] = ", ".join(texts)
    if _is_known(frequency := clock.get("frequency_offset")):
        facts["Frequency offset"] = f"{frequency:+.2e}"
    if "delays" in clock:
        facts["Delays"] = delays_text(clock)
    return facts


def delays_text(clock: Description) -> str:
    delays = clock["delays"]
    if not delays["stated"]:
        return "Not stated, so the offsets are uncalibrated"
    if delays["missing"]:
        return f"Not stated for {', '.join(delays['missing'])}, which are uncalibrated"
    return "Stated, and taken off"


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
