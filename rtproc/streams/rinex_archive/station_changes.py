"""Tells what a header should add from what has really changed at the station."""

import dataclasses
import math

from rtproc.formats.rinex.header_writer import UNKNOWN_MARKER, marker_name, stated_marker_m
from rtproc.gnss.records import Station

_NAMES = (
    "marker_number",
    "observer",
    "agency",
    "receiver",
    "receiver_serial",
    "firmware",
    "antenna",
    "antenna_serial",
)
_NO_OFFSET_M = (0.0, 0.0, 0.0)
_LEAST_MOVE_M = 0.01


def is_other_marker(old: Station, new: Station) -> bool:
    names = {marker_name(old), marker_name(new)}
    return len(names - {UNKNOWN_MARKER}) == 2


def has_changed(old: Station, new: Station) -> bool:
    """Whether the two contradict each other. What one of them does not know is no change."""
    for name in _NAMES:
        texts = {" ".join(getattr(station, name).split()) for station in (old, new)}
        if len(texts - {""}) == 2:
            return True
    if len({old.antenna_offset_m, new.antenna_offset_m} - {_NO_OFFSET_M}) == 2:
        return True
    return is_other_marker(old, new) or _move_m(old, new) > _LEAST_MOVE_M


def completed(old: Station, new: Station) -> Station:
    """The old one, with what only the new one knows."""
    added = {
        field.name: getattr(new, field.name)
        for field in dataclasses.fields(Station)
        if getattr(old, field.name) in (field.default, ())
    }
    return dataclasses.replace(old, **added)


def _move_m(old: Station, new: Station) -> float:
    """Of a surveyed position. An approximate one differs from file to file, and means nothing."""
    if new.antenna_position_m is None:
        return 0.0
    if old.antenna_position_m:
        return math.dist(old.antenna_position_m, new.antenna_position_m)
    before_m, after_m = stated_marker_m(old), stated_marker_m(new)
    return math.dist(before_m, after_m) if before_m and after_m else 0.0
