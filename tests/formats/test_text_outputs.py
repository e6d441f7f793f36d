"""NMEA and JSON lines."""

import io
import json

import pytest
from pynmeagps import ERR_RAISE, NMEAReader

from rtproc.formats.json_lines import encode_epoch
from rtproc.formats.nmea_writer import angle_fields, encode_nmea
from tests.support.data import OEM729, real
from tests.support.running import process


@pytest.mark.parametrize(
    ("degrees", "digits", "text"),
    [
        (-(1 + 0.1 / 60), 3, "00100.1000000,W"),
        (47 + 59.99999999 / 60, 3, "04800.0000000,E"),
        (1e-7, 2, "0000.0000060,E"),
    ],
)
def test_angles_are_padded_and_rounding_carries(degrees, digits, text):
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
    assert messages.keys() == {"GGA", "RMC", "VTG", "GSA", "GSV", "GST", "ZDA"}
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
