"""A conversion's quick way through a file gives what the usual decoders give."""

from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from tests.support.archiving import archived, body
from tests.support.data import real
from tests.support.running import simulated


def bodies(folder, data, **options):
    return {name: body(text) for name, text in archived(folder, data, **options).items()}


def stream(protocol):
    """Across a week's end, at which the satellites also change their ephemerides."""
    return simulated(protocol, duration_s=400, start=datetime(2025, 6, 14, 23, 57)).data


@pytest.mark.parametrize(
    "pattern",
    [
        "*/week-rollover-STR17.rtcm3",
        "*/switch-legacy-msm-legacy-msm.rtcm",
        "*/GMSD7_20121014.rtcm3",
        "*/gnss_1730.ubx",
        "f9p-hongkong-2024/*072456.ubx",
        "*/rover-20181004-1237.ubx.gz",
        "rtk-galway-2018-282/base*",
    ],
)
def test_real_captures(pattern, tmp_path):
    quick = bodies(tmp_path / "quick", real(pattern), version=4.02)
    assert quick == bodies(tmp_path / "usual", real(pattern), version=4.02, bulk=False) != {}


@settings(max_examples=12)
@given(
    st.sampled_from(["ubx", "rtcm"]),
    st.lists(st.tuples(st.integers(0, 10**7), st.integers(1, 3000)), max_size=8),
    st.integers(500, 100_000),
)
def test_with_any_losses_and_any_pieces(tmp_path_factory, protocol, losses, piece_bytes):
    data = bytearray(stream(protocol))
    for position, length in losses:
        del data[position % len(data) : position % len(data) + length]
    folder = tmp_path_factory.mktemp("bulk")
    quick = bodies(folder / "quick", bytes(data), piece_bytes=piece_bytes)
    assert quick == bodies(folder / "usual", bytes(data), bulk=False) != {}


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_most_messages_never_reach_the_usual_decoders(protocol):
    counts, data = [], simulated(protocol, duration_s=900).data
    for is_for_conversion in (False, True):
        decoder = SourceDecoder(TimeHints())
        decoder.is_for_conversion = is_for_conversion
        for start in range(0, len(data), 32_768):
            decoder.feed(data[start : start + 32_768])
        counts.append(decoder.tally.messages.total())
    assert counts[1] < 0.25 * counts[0]
