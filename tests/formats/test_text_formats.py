"""NMEA, JSON lines, SBAS logs, and the recognition of formats."""

import io
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import ERR_RAISE, NMEAMessage, NMEAReader

from rtproc import Engine, RtprocError
from rtproc.formats import sbas_layout
from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import angle_fields, encode_nmea
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.time import iso_text
from tests.support import rtcm
from tests.support.data import OEM729, real, unpacked
from tests.support.running import decode, process, same_epochs, simulated


@pytest.mark.parametrize(
    ("degrees", "digits", "text"),
    [
        (-(1 + 0.1 / 60), 3, "00100.1000000,W"),
        (47 + 59.99999999 / 60, 3, "04800.0000000,E"),
        (1e-7, 2, "0000.0000060,E"),
    ],
)
def test_u6_angles_are_padded_and_rounding_carries(degrees, digits, text):
    assert angle_fields(degrees, digits, "EW") == text


def test_pynmeagps_reads_every_sentence_back():
    epochs = process(real(OEM729)).epochs
    for epoch in (epochs[0], epochs[-1]):
        data = encode_nmea(epoch)
        messages = {
            message.msgID: message
            for _, message in NMEAReader(io.BytesIO(data), quitonerror=ERR_RAISE)
        }
        assert b"nan" not in data
        assert messages["GGA"].quality == (epoch.fix is not None)
    assert messages.keys() == {"GGA", "RMC", "GSA", "GSV", "GST", "ZDA"}
    assert (messages["GGA"].lat, messages["RMC"].lon) == pytest.approx(
        (epoch.fix.latitude_deg, epoch.fix.longitude_deg), abs=1e-8
    )
    assert f"{messages['RMC'].date} {messages['ZDA'].time}" == "2022-12-13 01:10:03"
    assert max(map(len, data.splitlines())) <= 82 + 6  # Centimetre precision needs the six.


def test_json_has_null_for_what_is_missing():
    epochs = process(real(OEM729)).epochs
    first, last = (
        json.loads(encode_epoch(epoch), parse_constant=pytest.fail)
        for epoch in (epochs[0], epochs[-1])
    )
    assert (first["mode"], last["mode"], last["hpl_m"]) == (None, "broadcast", None)
    assert [row["code_m"] for row in last["observations"][:5]] == epochs[-1].observations["code_m"][
        :5
    ].tolist()
    assert sum(view["status"] == "used" for view in last["sky"]) == last["satellites"]


def test_u4_mixed_protocols_are_told_apart_by_content():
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


def test_u4_an_unknown_live_format_is_reported_once():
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


_NULL = sbas_layout.message(63, "", 0).hex().upper()


@pytest.mark.parametrize(
    ("text", "prn", "sent"),
    [
        (f"141 25 04 24 00 11 30 63 {_NULL}", 141, "00:11:29"),
        (f"2363 346289 158 63 : {_NULL[:58]}", 158, "00:11:29"),
        (f"2363 346289 63 {_NULL}", 0, "00:11:29"),
        (f"2363\t346289\t120\t0\t32\t{_NULL.lower()}", 120, "00:11:29"),
    ],
)
def test_s5_every_log_layout_and_prn_is_read(text, prn, sent):
    (message,) = decode(text.encode() + b"\r\n", SbasMessage)
    assert (message.prn, iso_text(message.sent_ns), message.data[1] >> 2) == (
        prn,
        f"2025-04-24T{sent}.000",
        63,
    )


def test_real_sbas_logs_give_their_l1_messages():
    assert len(decode(unpacked(real("*/308c_sbas*")), SbasMessage)) == 24_828 - 3
    assert (
        sum(message.prn == 137 for message in decode(unpacked(real("*/046r_sbas*")), SbasMessage))
        > 3500
    )
