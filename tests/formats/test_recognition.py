"""Formats are told by their content."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAMessage

from rtproc import Engine, RtprocError
from rtproc.formats.ubx import layout as ubx
from tests.support import rtcm
from tests.support.running import process, same_epochs, simulated


def test_mixed_protocols_are_told_apart_by_content():
    fix = NMEAMessage(
        "GN",
        "GGA",
        0,
        payload=[
            "055942.00",
            "5548.60",
            "N",
            "03730.00",
            "E",
            "1",
            "09",
            "1.0",
            "175.0",
            "M",
            "15.0",
            "M",
            "",
            "",
        ],
    ).serialize()
    frames = rtcm.frames(simulated("rtcm", False, duration_s=5).data)
    mixed = process(b"".join(frame + fix + ubx.frame(0x0107, bytes(92)) for frame in frames))
    assert same_epochs(mixed, process(b"".join(frames)))
    assert (mixed.epochs[-1].receiver_fix.latitude_deg, mixed.epochs[-1].receiver_fix.height_m) == (
        55.81,
        190.0,
    )


def test_an_unknown_live_format_is_reported_once():
    engine = Engine()
    inlet, noise = engine.add_inlet("caster", live=True), random.Random(1)
    for _ in range(100):
        inlet.put(noise.randbytes(1000))
    assert [event.details["cause"] for event in engine.drain()] == ["unknown_format"]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"<html>404</html>", "web page"),
        (b"PK\x03\x04abc", "archive"),
        (b"Dear Sir,\n" * 9000, "not GNSS"),
    ],
)
def test_foreign_files_are_named(data, words):
    with pytest.raises(RtprocError, match=words):
        process(data)


@given(st.sampled_from([ubx.RAW, ubx.RAWX, ubx.SFRB, ubx.SFRBX]), st.binary(max_size=200))
def test_any_ubx_payload_is_survived(message, payload):
    first, *others = (burst.data for burst in simulated(duration_s=5).bursts)
    assert len(process(first + ubx.frame(message, payload) + b"".join(others)).epochs) >= 5
