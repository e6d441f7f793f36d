"""Puts what the detectors have found into sentences, each with its innocent explanation."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from rtproc.estimators.interference.departure import Departure
from rtproc.estimators.interference.drag import Drags
from rtproc.estimators.interference.strength import BANDS_HZ, Strengths
from rtproc.gnss.constants import NANOSECOND_M
from rtproc.gnss.receiver_clocks import CLOCK_NAMES

JAMMING, SPOOFING = "jamming", "spoofing"


class Evidence(NamedTuple):
    alarm: str
    kind: str
    sentence: str
    details: dict[str, Any]


def headline(alarm: str) -> str:
    return f"{alarm.capitalize()} is suspected."


def of_drags(drags: Drags) -> Iterator[Evidence]:
    systems = dict(zip(CLOCK_NAMES, drags.systems, strict=True))
    times = {name: each.time for name, each in systems.items() if each.time.opened_ns}
    if times and drags.has_clock:
        size_ns, rate_ns_s = _largest(list(times.values()), NANOSECOND_M)
        text = (
            f"The time from {_listed(list(times))} is {size_ns:.0f} ns off the atomic clock"
            f"{_motion(rate_ns_s, 'ns/s')}; a failing clock would look the same."
        )
        details = {"systems": list(times), "offset_ns": size_ns, "rate_ns_s": rate_ns_s}
        yield Evidence(SPOOFING, "time", text, details)
    if places := {name: each.place for name, each in systems.items() if each.place.opened_ns}:
        size_m, speed_m_s = _largest(list(places.values()), 1.0)
        text = (
            f"The position from {_listed(list(places))} is {size_m:.1f} m from "
            f"{'the marker' if drags.has_marker else 'where the antenna stood'}"
            f"{_motion(speed_m_s, 'm/s')}; several faulty satellites or a moved antenna "
            "would look the same."
        )
        details = {"systems": list(places), "offset_m": size_m, "speed_m_s": speed_m_s}
        yield Evidence(SPOOFING, "position", text, details)
    yield from _of_systems(drags)


def _of_systems(drags: Drags) -> Iterator[Evidence]:
    """The pair that disagrees most."""
    found = [
        (_largest([departure], 1.0)[0], [first, second], is_clock)
        for first, system in zip(CLOCK_NAMES, drags.systems, strict=True)
        for second, pair in zip(CLOCK_NAMES, system.pairs, strict=True)
        for is_clock, departure in ((False, pair.position), (True, pair.clock))
        if departure.opened_ns
    ]
    if found:
        size_m, names, is_clock = max(found)
        size_ns = round(size_m / NANOSECOND_M, 2)
        size = f"{size_ns:.0f} ns in time" if is_clock else f"{size_m:.1f} m in position"
        text = (
            f"{_listed(names)} each agree within themselves, but differ by {size}; "
            "several faulty satellites or a faulty receiver would look the same."
        )
        details = {"offset_ns": size_ns} if is_clock else {"offset_m": size_m}
        yield Evidence(SPOOFING, "systems", text, {"systems": names, **details})


def of_strengths(strengths: Strengths, is_spoofing_suspected: bool) -> Iterator[Evidence]:
    """Strong signals alone prove nothing, since a mended cable gives them too."""
    bands = dict(zip(BANDS_HZ, strengths.bands, strict=True))
    if jammed := {name: -float(band.excess_db) for name, band in bands.items() if band.is_jammed}:
        drop_db = round(max(jammed.values()), 1)
        text = (
            f"Nearly all signals on {_listed(list(jammed))} are weak, by up to {drop_db:.0f} dB "
            "against this station's pattern; a covered antenna or a bad cable would look the same."
        )
        yield Evidence(JAMMING, "weak", text, {"bands": list(jammed), "drop_db": drop_db})
    if equal := {name: float(band.spread_db) for name, band in bands.items() if band.is_equalised}:
        text = (
            f"The signals on {_listed(list(equal))} have become equally strong at all elevations; "
            "a signal simulator would look the same."
        )
        details = {"bands": list(equal), "spread_db": round(max(equal.values()), 1)}
        yield Evidence(SPOOFING, "equal", text, details)
    raised = {name: float(band.excess_db) for name, band in bands.items() if band.is_raised}
    if raised and (equal or is_spoofing_suspected):
        rise_db = round(max(raised.values()), 1)
        text = (
            f"Nearly all signals on {_listed(list(raised))} are strong, by up to {rise_db:.0f} dB "
            "against this station's pattern."
        )
        yield Evidence(SPOOFING, "strong", text, {"bands": list(raised), "rise_db": rise_db})


def _largest(found: Sequence[Departure], unit_m: float) -> tuple[float, float]:
    """The size and the speed of the largest, in the given unit."""
    size_m, speed_m_s = max((math.hypot(*each.offset_m), float(each.speed_m_s)) for each in found)
    return round(size_m / unit_m, 2), round(speed_m_s / unit_m, 3)


def _motion(speed: float, unit: str) -> str:
    return f", and is moving at {speed:.2f} {unit}" if speed else ""


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
