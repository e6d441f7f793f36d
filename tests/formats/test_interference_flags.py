"""The receivers' own verdicts on jamming and spoofing, as pyubx2 and pysbf2 write and read them."""

import gzip
import random

import pytest
from pysbf2 import SBFMessage, SBFReader
from pyubx2 import GET, UBXMessage, UBXReader

from rtproc.formats.dating import Calendar, TimeHints
from rtproc.formats.receiver import ReceiverDecoder
from rtproc.formats.tally import Tally
from rtproc.formats.ubx import layout
from rtproc.gnss.records import InterferenceFlags
from rtproc.gnss.time import SECOND_NS, WEEK_NS
from tests.formats.frames import sbf
from tests.support.data import real

STAMP = (5000).to_bytes(4, "little") + (2300).to_bytes(2, "little")


def decode(data):
    tally = Tally()
    decoder = ReceiverDecoder(Calendar(TimeHints()), tally)
    records = decoder.feed(data) + decoder.finish()
    return [each for each in records if isinstance(each, InterferenceFlags)], tally


def ubx(name, **fields):
    (flags,), _ = decode(UBXMessage(name[:3], name, GET, **fields).serialize())
    assert flags.message == f"UBX {name}"
    return flags.jamming, flags.spoofing, flags.jammed_hz


@pytest.mark.parametrize("state", range(4))
def test_the_states_of_ubx_monitors(state):
    bands = {"nBlocks": 2, "jammingState_01": min(state, 1), "jammingState_02": state}
    assert ubx("MON-RF", **bands) == (state, 0, ())
    assert ubx("MON-HW", jammingState=state, safeBoot=1, xtalAbsent=1) == (state, 0, ())
    assert ubx("NAV-STATUS", spoofDetState=state, psmState=3, carrSoln=2) == (0, state, ())


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("state", range(4))
def test_sec_sig_counts_only_detectors_that_are_on(version, state):
    states = {"version": version, "jammingState": state, "spoofingState": 3 - state}
    assert ubx("SEC-SIG", **states, jamDetEnabled=1, spfDetEnabled=1) == (state, 3 - state, ())
    assert ubx("SEC-SIG", **states, jamDetEnabled=1) == (state, 0, ())
    assert ubx("SEC-SIG", **states, spfDetEnabled=1) == (0, 3 - state, ())


def test_sec_sig_names_the_jammed_frequencies():
    bands = {"centFreq_01": 1575420, "jammed_01": 0, "centFreq_02": 1227600, "jammed_02": 1}
    found = ubx("SEC-SIG", version=2, jamDetEnabled=1, jammingState=2, jamNumCentFreqs=2, **bands)
    assert found == (2, 0, (1227.6e6,))


@pytest.mark.parametrize(("bits", "spoofing"), [(0, 1), (1, 2), (2, 3), (3, 3)])
@pytest.mark.parametrize(("mode", "jamming"), [(1, 1), (2, 1), (8, 2)])
def test_rf_status_is_jamming_only_where_nothing_mitigates_it(bits, spoofing, mode, jamming):
    band = (1_575_000_000).to_bytes(4, "little") + bytes([50, 0, mode | 0x40, 0])
    notch = (1_200_000_000).to_bytes(4, "little") + bytes([50, 0, 1, 0])
    frame = sbf(4092, STAMP, bytes([2, 8, bits, 0, 0, 0]) + notch + band)
    peer = SBFReader.parse(frame)
    assert isinstance(peer, SBFMessage)
    assert (peer.Mode_02, peer.Misleading, peer.Inauthentic) == (mode, bits & 1, bits >> 1)
    (flags,), _ = decode(frame)
    assert (flags.jamming, flags.spoofing) == (jamming, spoofing)
    assert flags.jammed_hz == ((peer.Frequency_02,) if mode == 8 else ())
    assert flags.time_ns == 2300 * WEEK_NS + 5 * SECOND_NS


@pytest.mark.parametrize(
    ("name", "count", "field"),
    [("F9T-L2-5min.ubx.gz", 75, "jamming"), ("u-blox-m8t-time.log.gz", 151, "spoofing")],
)
def test_real_frames_read_as_pyubx2_reads_them(name, count, field):
    with gzip.open(real(f"raw-samples/{name}")) as file:
        found, _ = decode(file.read())
        file.seek(0)
        peer = [message for _, message in UBXReader(file, protfilter=2, quitonerror=0)]
    expected = [
        max(m.jammingState_01, m.jammingState_02) if m.identity == "MON-RF" else m.spoofDetState
        for m in peer
        if m.identity in ("MON-RF", "NAV-STATUS")
    ]
    assert len(found) == count
    assert [getattr(flags, field) for flags in found] == expected


def test_any_payload_gives_flags_or_counts_as_damaged():
    rng = random.Random(1)
    for _ in range(300):
        payload = bytes(rng.choice((0, 1, 2, rng.randrange(256))) for _ in range(rng.randrange(64)))
        frames = [layout.frame(message, payload) for message in layout.INTERFERENCE_FLAGS]
        found, tally = decode(b"".join(frames) + sbf(4092, STAMP, payload))
        assert len(found) + tally.damaged_messages == 5
