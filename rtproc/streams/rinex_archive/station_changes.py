"""Tells what a header should add from what has really changed at the station."""

import dataclasses
import math

from rtproc.formats.rinex.header_lines import HeaderRecord
from rtproc.formats.rinex.header_writer import (
    POSITION_LABEL,
    UNKNOWN_MARKER,
    marker_name,
    stated_marker_m,
    station_records,
)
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


def changed_records(old: Station, new: Station) -> list[HeaderRecord]:
    """The lines of an event. A line that only knows less than before is left out."""
    if is_other_marker(old, new):
        is_placed = stated_marker_m(new) is not None
        return [each for each in station_records(new) if is_placed or each[0] != POSITION_LABEL]
    told = station_records(old)
    labels = {each[0] for each in station_records(completed(new, old)) if each not in told}
    return [each for each in station_records(new) if each[0] in labels]


def with_stated_facts(
    records: list[HeaderRecord], station: Station, reported: Station
) -> list[HeaderRecord]:
    """The lines of a source's event, with the user's word where that overrides the source's."""
    as_reported = station_records(reported)
    stated = dict(each for each in station_records(station) if each not in as_reported)
    return [(label, stated.get(label, text)) for label, text in records]


def _move_m(old: Station, new: Station) -> float:
    """Of a surveyed position. An approximate one differs from file to file, and means nothing."""
    if new.antenna_position_m is None:
        return 0.0
    if old.antenna_position_m:
        return math.dist(old.antenna_position_m, new.antenna_position_m)
    before_m, after_m = stated_marker_m(old), stated_marker_m(new)
    return math.dist(before_m, after_m) if before_m and after_m else 0.0
