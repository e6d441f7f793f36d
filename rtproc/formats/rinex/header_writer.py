"""The header of an observation file: what its source said, with what is true of this file."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from rtproc.formats.products.lines import plain_text
from rtproc.formats.rinex.body_writer import BodyWriter
from rtproc.formats.rinex.header import CALIBRATED_COMMENT, header_of
from rtproc.formats.rinex.header_lines import (
    BIASES_LABEL,
    PHASE_SHIFT_LABEL,
    HeaderRecord,
    inherited,
    opening,
    wrapped,
)
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.records import RinexLayout, Station
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SYSTEM_LETTERS, satellite_name
from rtproc.gnss.time import MINUTE_NS, from_datetime, to_datetime
from rtproc.numerics.arrays import Vector

POSITION_LABEL, TYPES_LABEL = "APPROX POSITION XYZ", "SYS / # / OBS TYPES"
MEAN_POSITION_COMMENT = "The approximate position is a mean of fixes, not a survey"
UNKNOWN_MARKER = "UNKNOWN"
_SCALE_FACTOR, _FIRST_EPOCH = "SYS / SCALE FACTOR", "TIME OF FIRST OBS"
_SATELLITE_COUNT, _VALUE_COUNTS = "# OF SATELLITES", "PRN / # OF OBS"
_OLDER_LABELS = {
    "# / TYPES OF OBSERV": TYPES_LABEL,
    "OBS SCALE FACTOR": _SCALE_FACTOR,
}
_FRAME_LABELS = ("RINEX VERSION / TYPE", "END OF HEADER")


@dataclass
class HeaderContent:
    version: float
    created: datetime
    body: BodyWriter
    station: Station
    mean_fix_m: Vector | None = None
    source: Sequence[HeaderRecord] = ()
    """The lines of the RINEX headers that the epochs came from."""
    layout: RinexLayout | None = None
    """Where the epochs keep their source's times and scale."""
    comments: Sequence[str] = ()
    first_ns: int = 0
    last_ns: int | None = None
    interval_s: float | None = None
    leap_seconds: int | None = None
    has_counts: bool = False
    """Whether the body has counted all its values."""


def observation_header(content: HeaderContent) -> list[HeaderRecord]:
    """All but the last line. A line that describes this file takes the place of its source's."""
    own = _own_records(content)
    pending = dict(own)
    records: list[HeaderRecord] = []
    for label, text in inherited(content.source, content.version):
        label = _OLDER_LABELS.get(label, label)
        if label in own:
            records += pending.pop(label, [])
        elif label not in _FRAME_LABELS:
            records.append(_without_wavelength_factor(label, text))
    records += [record for lines in pending.values() for record in lines]
    present = {label for label, _ in records}
    records += [record for record in _default_records(content) if record[0] not in present]
    comments = [*content.comments, *[CALIBRATED_COMMENT] * content.station.calibrated]
    if content.mean_fix_m and not stated_marker_m(content.station):
        comments.append(MEAN_POSITION_COMMENT)
    records += [("COMMENT", text) for text in comments if ("COMMENT", text) not in records]
    agency = plain_text(content.station.agency)
    return opening(content.version, "OBSERVATION DATA", agency, content.created) + records


def event_records(source: Iterable[HeaderRecord]) -> list[HeaderRecord]:
    """The lines of an event in a source's body, but for those that describe its columns."""
    return [
        _without_wavelength_factor(label, text)
        for label, text in source
        if _OLDER_LABELS.get(label, label) not in (TYPES_LABEL, _SCALE_FACTOR)
    ]


def is_provisional(record: HeaderRecord) -> bool:
    """Whether a line of our own header says only what was known of a stream so far."""
    label, text = record
    is_blank = label == BIASES_LABEL and "." not in text
    return label == PHASE_SHIFT_LABEL or is_blank or text == MEAN_POSITION_COMMENT


def first_epoch_ns(records: Sequence[HeaderRecord]) -> int:
    """As a header of our own states it. Raises ValueError."""
    year, month, day, hour, minute, second, _ = dict(records).get(_FIRST_EPOCH, "").split()
    moment = datetime(int(year), int(month), int(day), int(hour), int(minute))
    return from_datetime(moment) + round(float(second) * 1e7) * 100


def _without_wavelength_factor(label: str, text: str) -> HeaderRecord:
    """RINEX 3 has no such line, so it becomes a comment."""
    if label != "WAVELENGTH FACT L1/2":
        return label, text
    return "COMMENT", f"{text:38} {label}" if len(text) < 39 else text


def stated_marker_m(station: Station) -> Vector | None:
    """From the user or an RTCM message, which both give the antenna, or else from a header."""
    if station.antenna_position_m is None:
        return station.approximate_position_m
    east_m, north_m, up_m = station.antenna_offset_m
    return displaced(station.antenna_position_m, (-east_m, -north_m, -up_m))


def marker_name(station: Station) -> str:
    return station.marker or (f"{station.station_id:04d}" if station.station_id else UNKNOWN_MARKER)


def station_records(station: Station, mean_fix_m: Vector | None = None) -> list[HeaderRecord]:
    east_m, north_m, up_m = station.antenna_offset_m
    position_m = stated_marker_m(station) or mean_fix_m or (0.0, 0.0, 0.0)
    receiver = station.receiver or station.maker
    texts = {
        "MARKER NAME": marker_name(station),
        "MARKER NUMBER": station.marker_number,
        "OBSERVER / AGENCY": f"{station.observer:20.20}{station.agency}",
        "REC # / TYPE / VERS": f"{station.receiver_serial:20.20}{receiver:20.20}{station.firmware}",
        "ANT # / TYPE": f"{station.antenna_serial:20.20}{_antenna_type(station.antenna):20.20}",
        POSITION_LABEL: "".join(f"{value_m:14.4f}" for value_m in position_m),
        "ANTENNA: DELTA H/E/N": f"{up_m:14.4f}{east_m:14.4f}{north_m:14.4f}",
    }
    if not station.marker_number:
        del texts["MARKER NUMBER"]
    return [(label, _one_byte_a_column(text)) for label, text in texts.items()]


def _antenna_type(name: str) -> str:
    """The IGS puts the radome's four letters in the last columns."""
    parts = re.fullmatch(r"(\S{1,15}) ([A-Z]{4})", name)
    return f"{parts[1]:16}{parts[2]}" if parts else name


def _one_byte_a_column(text: str) -> str:
    """A source's name may have accents, which Latin-1 keeps without shifting the columns."""
    return re.sub(r"[^ -~\xa1-\xff]", "?", text)


def _changed_station_records(content: HeaderContent) -> list[HeaderRecord]:
    """A line of the source's that still holds stays exactly as it was written."""
    labels = {label for label, _ in content.source}
    source_station = Station(**header_of(content.source).facts)
    unchanged = {record for record in station_records(source_station) if record[0] in labels}
    records = station_records(content.station, content.mean_fix_m)
    return [record for record in records if record not in unchanged]


def _own_records(content: HeaderContent) -> dict[str, list[HeaderRecord]]:
    """By label. An empty list drops the source's lines."""
    own = {record[0]: [record] for record in _changed_station_records(content)}
    body, layout = content.body, content.layout
    own[TYPES_LABEL] = [
        record
        for letter, types in zip(SYSTEM_LETTERS, body.types, strict=True)
        for record in wrapped(
            TYPES_LABEL, f"{letter}  {len(types):3d}", [f" {name:3.3}" for name in types], 13
        )
    ]
    own[_SCALE_FACTOR] = [
        (_SCALE_FACTOR, f"{letter} {factor:4d}" + f"  {1:2d} {name}" * bool(name))
        for letter, name, factor in (layout.scale_factors if layout else ())
        if (types := body.types[SYSTEM_LETTERS.index(letter)]) and name in ("", *types)
    ]
    if content.interval_s:
        own["INTERVAL"] = [("INTERVAL", f"{content.interval_s:10.3f}")]
    time_system = layout.time_system if layout else "GPS"
    for label, time_ns in (
        (_FIRST_EPOCH, content.first_ns),
        ("TIME OF LAST OBS", content.last_ns),
    ):
        own[label] = [] if time_ns is None else [(label, _time_text(time_ns, time_system))]
    slots = [f"{satellite_name(each)} {channel:2d} " for each, channel in body.channels.items()]
    label = "GLONASS SLOT / FRQ #"
    own[label] = wrapped(label, f"{len(slots):3d} ", slots, 8)
    if not slots and (body.types[GLONASS] or content.version < 4):
        own[label] = [(label, f"{0:3d}")]
    listed = {label for label, _ in content.source} if content.has_counts else ()
    counts = _count_records(body) if listed else {}
    for label in (_SATELLITE_COUNT, _VALUE_COUNTS):
        own[label] = counts[label] if label in listed else []
    return own


def _count_records(body: BodyWriter) -> dict[str, list[HeaderRecord]]:
    satellites = [each for each in np.flatnonzero(body.counts.sum(axis=1)).tolist() if each]
    lines: list[HeaderRecord] = []
    for satellite in satellites:
        counts = body.counts[satellite, : len(body.types[satellite // PER_SYSTEM])].tolist()
        fields = [f"{min(count, 99_999):6d}" for count in counts]
        lines += wrapped(_VALUE_COUNTS, f"   {satellite_name(satellite)}", fields, 9)
    return {_SATELLITE_COUNT: [(_SATELLITE_COUNT, f"{len(satellites):6d}")], _VALUE_COUNTS: lines}


def _time_text(time_ns: int, time_system: str) -> str:
    calendar = "".join(f"{value:6d}" for value in to_datetime(time_ns).timetuple()[:5])
    return f"{calendar}{time_ns % MINUTE_NS * 1e-9:13.7f}     {time_system}"


def _default_records(content: HeaderContent) -> Iterator[HeaderRecord]:
    """For the labels that the source's header lacks."""
    station = content.station
    is_of_version_2 = "# / TYPES OF OBSERV" in dict(content.source)
    if not content.source:
        yield "SIGNAL STRENGTH UNIT", "DBHZ"
    for letter, types in zip(SYSTEM_LETTERS, content.body.types, strict=True):
        if types and content.version < 4:  # RINEX 4 asks for aligned phases, and for no such line.
            shifts = [f"{letter} {name} {0.0:8.5f}" for name in types if name[0] == "L"]
            # The letter alone says that the alignment is not known.
            for text in [letter] if is_of_version_2 or not shifts else shifts:
                yield PHASE_SHIFT_LABEL, text
    biases_m = dict(station.code_phase_biases_m or ())
    if biases_m or content.version < 4:
        fields = [
            f" C{name} " + (f"{biases_m[name]:8.3f}" if name in biases_m else 8 * " ")
            for name in ("1C", "1P", "2C", "2P")
        ]
        yield BIASES_LABEL, "".join(fields)
    if content.leap_seconds is not None:
        yield "LEAP SECONDS", f"{content.leap_seconds:6d}"
