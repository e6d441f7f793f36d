"""Station messages 1005-1008, 1013, 1033 and 1230. pyrtcm decodes them, but cannot encode."""

from typing import Any

from pyrtcm import RTCMMessage
from pyrtcm.exceptions import RTCMMessageError, RTCMTypeError

from rtproc.formats.bits import Field, Layout
from rtproc.gnss.records import Station
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, SECOND_NS

STATION_MESSAGES = frozenset({1005, 1006, 1007, 1008, 1029, 1033, 1230})
CALIBRATED_TEXT = b"rtproc: GLONASS channel biases removed"
DATE_MESSAGE = 1013

_TEXTS = (
    ("antenna", "DF030"),
    ("antenna_serial", "DF033"),
    ("receiver", "DF228"),
    ("firmware", "DF230"),
    ("receiver_serial", "DF232"),
)
_BIASES = {"1C": "DF423", "1P": "DF424", "2C": "DF425", "2P": "DF426"}
_BIAS_UNIT_M = 0.02
_INVALID_BIAS = -32768
_UNKNOWN_LEAP_SECONDS = 255

_START = (Field("message", 12), Field("station_id", 12))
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
        Field("height_m", 16, "unsigned", 1e-4),
    ]
)
_DATE = Layout([*_START, Field("day", 16), Field("second", 17), Field("", 5), Field("leap", 8)])
_TEXT = Layout(
    [*_START, Field("day", 16), Field("second", 17), Field("letters", 7), Field("bytes", 8)]
)
_BIAS_HEADER = Layout([*_START, Field("aligned", 1), Field("", 3), Field("mask", 4)])


def _parse(payload: bytes) -> dict[str, Any]:
    try:
        return vars(RTCMMessage(payload=payload))
    except (RTCMMessageError, RTCMTypeError) as error:
        raise ValueError(str(error)) from error


def decode_station(message: int, payload: bytes) -> dict[str, Any]:
    """The fields of `Station` that a message sets."""
    if message == 1029:
        return {"calibrated": True} if CALIBRATED_TEXT in payload else {}
    values = _parse(payload)
    facts: dict[str, Any] = {"station_id": values["DF003"]}
    if message in (1005, 1006):
        position_m = (values["DF025"], values["DF026"], values["DF027"])
        if any(position_m):  # Receivers without a survey send zeros.
            facts["antenna_position_m"] = position_m
        if message == 1006:
            facts["antenna_offset_m"] = (0.0, 0.0, float(values["DF028"]))
    elif message == 1230:
        facts["code_phase_aligned"] = bool(values["DF421"])
        facts["code_phase_biases_m"] = tuple(
            (signal, values[name])
            for signal, name in _BIASES.items()
            if name in values and round(values[name] / _BIAS_UNIT_M) != _INVALID_BIAS
        )
    else:
        for fact, name in _TEXTS:
            text = "".join(str(value) for key, value in values.items() if key.startswith(name))
            if text:
                facts[fact] = text.replace("\0", "").strip()
    return facts


def decode_date(payload: bytes) -> tuple[int, int | None]:
    """UTC, and the leap seconds if the sender knows them."""
    values = _parse(payload)
    utc_ns = (values["DF051"] - GPS_EPOCH_MJD) * DAY_NS + values["DF052"] * SECOND_NS
    return utc_ns, None if values["DF054"] in (0, _UNKNOWN_LEAP_SECONDS) else values["DF054"]


def encode_station(station: Station, time_ns: int, leap_seconds: int) -> list[bytes]:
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
        payloads.append(_POSITION.pack_bytes({**start, **place, "message": 1006, "systems": 7}))
    texts = [getattr(station, fact).encode("latin-1", "replace")[:31] for fact, _ in _TEXTS]
    if any(texts):
        antenna, *others = (bytes([len(text)]) + text for text in texts)
        header = Layout(_START).pack_bytes(start | {"message": 1033})
        payloads.append(header + antenna + b"\0" + b"".join(others))
    if station.code_phase_biases_m is not None:
        biases_m = dict(station.code_phase_biases_m)
        mask = sum(8 >> place for place, signal in enumerate(_BIASES) if signal in biases_m)
        header = _BIAS_HEADER.pack_bytes(
            start | {"message": 1230, "aligned": station.code_phase_aligned, "mask": mask}
        )
        fields = [Field(name, 16, "signed", _BIAS_UNIT_M) for name in _BIASES if name in biases_m]
        payloads.append(header + Layout(fields).pack_bytes(biases_m))
    return payloads
