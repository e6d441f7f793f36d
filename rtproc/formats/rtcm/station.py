"""Station messages 1005-1008, 1013, 1029, 1033 and 1230."""

from collections.abc import Container
from dataclasses import replace
from typing import Any

from rtproc.formats.bits import Field, Layout
from rtproc.formats.text import readable
from rtproc.gnss.records import Station
from rtproc.gnss.satellites import GALILEO, GLONASS, GPS, SYSTEM_COUNT
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, SECOND_NS

STATION_MESSAGES = frozenset({1005, 1006, 1007, 1008, 1029, 1033, 1230})
CALIBRATED_TEXT = b"rtproc: GLONASS channel biases removed"
DATE_MESSAGE = 1013
DATE_WRAP_NS = 2**16 * DAY_NS
"""Its day number runs over in April 2038, after which its dates read this much too early."""

_TEXTS = ("antenna", "antenna_serial", "receiver", "firmware", "receiver_serial")
_TEXT_COUNTS = {1007: 1, 1008: 2, 1033: 5}
_SYSTEM_BITS = {GPS: 4, GLONASS: 2, GALILEO: 1}
"""DF022 to DF024."""
_BIASES = ("1C", "1P", "2C", "2P")
_BIAS_UNIT_M = 0.02
_INVALID_BIAS = -32768
_UNKNOWN_LEAP_SECONDS = 255

_START = (Field("message", 12), Field("station_id", 12))
_HEADER = Layout(_START)
_POSITION = Layout(
    [
        *_START,
        Field("", 6),
        Field("systems", 3),
        Field("", 1),
        Field("x_m", 38, "signed", 1e-4),
        Field("", 2),
        Field("y_m", 38, "signed", 1e-4),
        Field("", 2),
        Field("z_m", 38, "signed", 1e-4),
    ]
)
_POSITION_AND_HEIGHT = Layout([*_POSITION.fields, Field("height_m", 16, "unsigned", 1e-4)])
_DATE = Layout([*_START, Field("day", 16), Field("second", 17), Field("", 5), Field("leap", 8)])
_TEXT = Layout(
    [*_START, Field("day", 16), Field("second", 17), Field("letters", 7), Field("bytes", 8)]
)
_BIAS_HEADER = Layout([*_START, Field("aligned", 1), Field("", 3), Field("mask", 4)])


def decode_station(message: int, payload: bytes) -> dict[str, Any]:
    """The fields of `Station` that a message sets. Raises ValueError if it is too short."""
    if message == 1029:
        return {"calibrated": True} if CALIBRATED_TEXT in payload else {}
    facts: dict[str, Any] = {"station_id": _HEADER.unpack_bytes(payload)["station_id"]}
    if message in _TEXT_COUNTS:
        return facts | _read_texts(payload, _TEXT_COUNTS[message])
    if message == 1230:
        header = _BIAS_HEADER.unpack_bytes(payload)
        biases_m = _bias_layout(int(header["mask"])).unpack_bytes(payload[_BIAS_HEADER.bits // 8 :])
        facts["code_phase_aligned"] = bool(header["aligned"])
        facts["code_phase_biases_m"] = tuple(
            each for each in biases_m.items() if round(each[1] / _BIAS_UNIT_M) != _INVALID_BIAS
        )
        return facts
    values = (_POSITION if message == 1005 else _POSITION_AND_HEIGHT).unpack_bytes(payload)
    if any(position_m := (values["x_m"], values["y_m"], values["z_m"])):
        facts["antenna_position_m"] = position_m  # Receivers without a survey send zeros.
    if message == 1006:
        facts["antenna_offset_m"] = (0.0, 0.0, values["height_m"])
    return facts


def _read_texts(payload: bytes, count: int) -> dict[str, Any]:
    """Each follows its length. The antenna's is followed by a set-up number."""
    facts: dict[str, Any] = {}
    start = first = _HEADER.bits // 8
    for fact in _TEXTS[:count]:
        if start >= len(payload) or (end := start + 1 + payload[start]) > len(payload):
            raise ValueError("the message is too short")
        if text := payload[start + 1 : end].decode("latin-1"):
            facts[fact] = readable(text.replace("\0", ""))
        start = end + (fact == "antenna")
    if start > len(payload):
        raise ValueError("the message is too short")
    return facts | {"antenna_setup_id": payload[first + 1 + payload[first]]}


def _bias_layout(mask: int) -> Layout:
    signals = (signal for place, signal in enumerate(_BIASES) if mask & 8 >> place)
    return Layout(Field(signal, 16, "signed", _BIAS_UNIT_M) for signal in signals)


def decode_date(payload: bytes) -> tuple[int, int | None]:
    """UTC, and the leap seconds if the sender knows them. See DATE_WRAP_NS."""
    values = _DATE.unpack_bytes(payload)
    utc_ns = (values["day"] - GPS_EPOCH_MJD) * DAY_NS + values["second"] * SECOND_NS
    leap_seconds = int(values["leap"])
    return int(utc_ns), None if leap_seconds in (0, _UNKNOWN_LEAP_SECONDS) else leap_seconds


def encode_station(
    station: Station, time_ns: int, leap_seconds: int, systems: Container[int] = range(SYSTEM_COUNT)
) -> list[bytes]:
    """Payloads for the date and for all that is known of the station."""
    start = {"station_id": station.station_id}
    day, of_day_ns = divmod(time_ns - leap_seconds * SECOND_NS, DAY_NS)
    date = {"day": day + GPS_EPOCH_MJD, "second": of_day_ns // SECOND_NS, "leap": leap_seconds}
    payloads = [_DATE.pack_bytes(start | date | {"message": DATE_MESSAGE})]
    if station.calibrated:
        lengths = dict.fromkeys(("letters", "bytes"), len(CALIBRATED_TEXT))
        payloads.append(
            _TEXT.pack_bytes(start | date | lengths | {"message": 1029}) + CALIBRATED_TEXT
        )
    if station.antenna_position_m is not None:
        place = dict(zip(("x_m", "y_m", "z_m"), station.antenna_position_m, strict=True))
        height_m = station.antenna_offset_m[2]
        place["height_m"] = height_m if 0.0 <= height_m <= 6.5535 else 0.0
        place["systems"] = sum(bit for system, bit in _SYSTEM_BITS.items() if system in systems)
        place["message"] = 1006
        payloads.append(_POSITION_AND_HEIGHT.pack_bytes(start | place))
    payloads += _encode_texts(station)
    if station.code_phase_biases_m is not None and GLONASS in systems:
        biases_m = dict(station.code_phase_biases_m)
        mask = sum(8 >> place for place, signal in enumerate(_BIASES) if signal in biases_m)
        header = _BIAS_HEADER.pack_bytes(
            start | {"message": 1230, "aligned": station.code_phase_aligned, "mask": mask}
        )
        payloads.append(header + _bias_layout(mask).pack_bytes(biases_m))
    return payloads


def _encode_texts(station: Station) -> list[bytes]:
    """1033, and for older rovers 1008 if the antenna has a name."""
    named = replace(station, receiver=station.receiver or station.maker)
    texts = [getattr(named, fact).encode("latin-1", "replace")[:31] for fact in _TEXTS]
    fields = [bytes([len(text)]) + text for text in texts]
    fields[0] += bytes([station.antenna_setup_id])
    return [
        _HEADER.pack_bytes({"message": message, "station_id": station.station_id})
        + b"".join(fields[: _TEXT_COUNTS[message]])
        for message in (1008, 1033)
        if any(texts[: _TEXT_COUNTS[message]])
    ]
