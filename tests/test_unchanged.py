"""The comparison behind `python -m benchmarks.unchanged` tells rounding from a real change."""

import base64
import struct
import zlib

import pyrtcm
import pytest

from benchmarks.unchanged_comparison import compare_folders


def verdict(folder, name, old, new):
    for side, content in (("old", old), ("new", new)):
        (folder / side).mkdir()
        if content is not None:
            data = content if isinstance(content, bytes) else content.encode()
            (folder / side / name).write_bytes(data)
    return compare_folders(folder / "old", folder / "new").verdict


def calibration(*sums):
    packed = zlib.compress(struct.pack(f"<{len(sums)}d", *sums) + bytes(range(128)))
    return f'"state": "{base64.b64encode(packed).decode()}"'


def station_message(x_steps=0, station=0):
    """RTCM 1005, whose coordinates come in steps of 0.1 mm."""
    payload = (1005 << 140 | station << 128 | x_steps << 80).to_bytes(19, "big")
    return pyrtcm.RTCMMessage(payload).serialize()


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.csv", "1.5,2\n", "1.5,2\n"),
        ("a.rnx", "20260101 PGM / RUN BY / DATE\n", "20270101 PGM / RUN BY / DATE\n"),
        ("a.bia", "%=BIA 1.00 RTP 2026:001:00000 RTP", "%=BIA 1.00 RTP 2027:001:00000 RTP"),
        ("a.json", '"rtproc_version": "0.1.0"', '"rtproc_version": "0.2.0"'),
    ],
)
def test_creation_times_and_versions_are_ignored(name, old, new, tmp_path):
    assert verdict(tmp_path, name, old, new) == "identical"


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.csv", "G05,9.999,8", "G05,10.000,8"),
        ("a.csv", "-0.000", "0.000"),
        ("a.csv", "1.234e-11", "1.235e-11"),
        ("a.jsonl", '"pdop":4.145975764707932', '"pdop":4.145975764707'),
        ("a.jsonl", '"rms_m":0.6629083198445841', '"rms_m":0.6629083238445841'),
        ("a.jsonl", '"residual_m":0.073', '"residual_m":0.0731'),
        ("a.rnx", "G05         9.99917", "G05        10.00017"),
        ("a.nmea", "$GNGST,1.25*4A\r\n", "$GNGST,1.26*49\r\n"),
        ("a.json", calibration(1.0, 2.0), calibration(1.0, 2.0 + 1e-12)),
        ("a.rtcm", station_message(x_steps=5), station_message(x_steps=6)),
    ],
)
def test_a_last_digit_is_rounding(name, old, new, tmp_path):
    assert verdict(tmp_path, name, old, new) == "equal to rounding (1 numbers)"


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("a.csv", "1.234", "1.236"),
        ("a.csv", "1.234,8", "1.234,9"),
        ("a.csv", "1.234,", ",1.234"),
        ("a.csv", "1.234,sbas", "1.234,broadcast"),
        ("a.csv", "05:59:24.999", "05:59:24.998"),
        ("a.csv", "1.234\n1.234", "1.234"),
        ("a.csv", "1.234", None),
        ("a.csv", None, "1.234"),
        ("a.jsonl", '"bias_m":1.5', '"bias_m":1.6'),
        ("a.jsonl", '"bias_m":1.5', '"bias_m":null'),
        ("a.jsonl", '"pdop":4.145975764707932', '"pdop":4.145975864707932'),
        ("a.jsonl", '"offset_s":1.1036422020186663e-9', '"offset_s":1.2036422020186663e-9'),
        ("a.rnx", "G05       123.45607", "G05       123.45617"),
        ("a.rnx", "G05       123.456        ", "G05               123.456"),
        ("a.nmea", "$GNGST,1.25*4A\r\n", "$GNGST,1.25*49\r\n"),
        ("a.json", calibration(1.0, 2.0), calibration(1.0, 2.001)),
        ("a.rtcm", station_message(x_steps=5), station_message(x_steps=7)),
        ("a.rtcm", station_message(station=1), station_message(station=2)),
        ("a.rtcm", station_message() * 2, station_message()),
    ],
)
def test_anything_more_is_a_difference(name, old, new, tmp_path):
    assert verdict(tmp_path, name, old, new) == f"DIFFERENT: {name} (1)"
