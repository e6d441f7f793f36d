"""RTCM's station messages, against pyrtcm."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMMessage

from rtproc.formats.rtcm.station import decode_date, decode_station
from rtproc.gnss.time import DAY_NS, SECOND_NS
from tests.support.rtcm import bits, frame

_TEXTS = {
    "antenna": "DF030",
    "antenna_serial": "DF033",
    "receiver": "DF228",
    "firmware": "DF230",
    "receiver_serial": "DF232",
}
_BIASES = {"1C": "DF423", "1P": "DF424", "2C": "DF425", "2P": "DF426"}
_STATIONS = st.integers(0, 4095)


def _payload(message, station, body):
    return (message << 12 | station).to_bytes(3) + body


def _read_by_both(message, station, body):
    """Each byte of the body is needed."""
    payload = _payload(message, station, body)
    for length in range(2, len(payload)):
        with pytest.raises(ValueError, match="too short"):
            decode_station(message, payload[:length])
    ours, theirs = decode_station(message, payload), vars(RTCMMessage(payload=payload))
    assert ours.pop("station_id") == theirs["DF003"]
    return ours, theirs


@given(st.sampled_from([1005, 1006]), _STATIONS, st.binary(min_size=18, max_size=18))
def test_positions(message, station, body):
    ours, theirs = _read_by_both(message, station, body[: 16 if message == 1005 else 18])
    position_m = (theirs["DF025"], theirs["DF026"], theirs["DF027"])
    expected = {"antenna_position_m": position_m} if any(position_m) else {}
    expected |= {"antenna_offset_m": (0.0, 0.0, theirs["DF028"])} if message == 1006 else {}
    assert ours == expected


@given(
    st.sampled_from([(1007, 1), (1008, 2), (1033, 5)]),
    _STATIONS,
    st.lists(st.binary(max_size=31), min_size=5, max_size=5),
)
def test_names(kind, station, texts):
    message, count = kind
    antenna, *others = (bytes([len(text)]) + text for text in texts[:count])
    ours, theirs = _read_by_both(message, station, antenna + b"\x07" + b"".join(others))
    for fact, name in _TEXTS.items():
        text = "".join(value for key, value in theirs.items() if key.startswith(name))
        assert ours.get(fact) == (text.replace("\0", "").strip() if text else None)


@given(_STATIONS, st.integers(0, 255), st.binary(min_size=8, max_size=8))
def test_glonass_biases(station, flags, values):
    body = bytes([flags]) + values[: 2 * (flags & 15).bit_count()]
    ours, theirs = _read_by_both(1230, station, body)
    biases_m = {signal: theirs[name] for signal, name in _BIASES.items() if name in theirs}
    assert ours["code_phase_aligned"] == bool(theirs["DF421"])
    assert dict(ours["code_phase_biases_m"]) == {
        signal: bias_m for signal, bias_m in biases_m.items() if bias_m > -655.35
    }


@given(st.integers(0, 65535), st.integers(0, 86_400), st.integers(0, 255), st.integers(0, 3))
def test_dates(day, second, leap_seconds, announcements):
    fields = (12, 1013), (12, 7), (16, day), (17, second), (5, announcements), (8, leap_seconds)
    payload = frame(bits(*fields, *[(29, -1)] * announcements))[3:-3]
    theirs = RTCMMessage(payload=payload)
    assert decode_date(payload) == (
        (theirs.DF051 - 44244) * DAY_NS + theirs.DF052 * SECOND_NS,
        theirs.DF054 if 0 < theirs.DF054 < 255 else None,
    )
    with pytest.raises(ValueError, match="too short"):
        decode_date(payload[:8])
