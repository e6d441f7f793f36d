"""Real SBF, GREIS and NovAtel captures, beside RTKLIB and pysbf2."""

import itertools
import tomllib

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pysbf2 import SBFReader
from pyubx2 import SET, UBXReader

from rtproc import Engine
from rtproc.app.console.verdict import why_no_epochs
from rtproc.formats.dating import TimeHints
from rtproc.formats.rtcm import encoder
from rtproc.formats.sbas_layout import PREAMBLES
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.records import Klobuchar, LeapSeconds, Observations, SbasMessage
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.gnss.status import USED
from rtproc.gnss.time import SECOND_NS, iso_text, to_datetime
from tests.formats import peer
from tests.formats.frames import body_of, frames_of, number_of, with_body
from tests.support import rtklib
from tests.support.data import GREIS_LONG, GREIS_SHORT, OEM7, OEMV, ROOT, SBF, SBF_ALL_SIGNALS, real
from tests.support.running import (
    by_name,
    decode,
    local_errors_m,
    process,
    same_tables,
    simulated,
)

PROTOCOLS = {SBF: "sbf", GREIS_SHORT: "javad", OEMV: "nov", OEM7: "nov"}
ALL = [*PROTOCOLS, GREIS_LONG]
UNKNOWN_GLONASS_SLOT = 62
GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    return {
        pattern: rtklib.convert(
            real(pattern).read_bytes(), tmp_path_factory.mktemp("peer"), protocol=protocol
        )
        for pattern, protocol in PROTOCOLS.items()
    }


def same_observations(first, second):
    pairs = zip(first, second, strict=True)
    return first and all(a.time_ns == b.time_ns and same_tables(a.rows, b.rows) for a, b in pairs)


@pytest.mark.parametrize("pattern", PROTOCOLS)
def test_observations_equal_convbins(pattern, converted):
    kinds = "CLD" if pattern == SBF else "CLDS"  # Its SBF signal strengths are 250 times too low.
    peer.check_observations(real(pattern).read_bytes(), converted[pattern][0], kinds)


@pytest.mark.parametrize(
    ("pattern", "systems"), [(SBF, "GRE"), (GREIS_SHORT, "GREJ"), (OEMV, "GR"), (OEM7, "GRECJI")]
)
def test_ephemerides_equal_convbins(pattern, systems, converted):
    ours = peer.ephemerides(real(pattern).read_bytes())
    theirs = peer.ephemerides(converted[pattern][1].read_bytes())
    for (satellite, _, _), row in ours.items():
        if satellite // 64 == 1:
            row.group_delay_s = 0.0  # RINEX 3.04 has no place for GLONASS's.
    if pattern == SBF:  # It copies SBF's code for I/NAV, which in RINEX means F/NAV.
        for key, row in theirs.items():  # It drops the health too, which the raw pages check.
            row.is_fnav = 0
            row.health = ours[*key[:2], 0].health if key[2] else row.health
        theirs = {(*key[:2], 0): row for key, row in theirs.items()}
    assert peer.check_ephemerides(ours, theirs) == {*systems}


def test_sbf_beidou_ephemerides_fit_the_codes():
    epoch = process(real(SBF), systems=("G", "C")).epochs[-1]
    views = epoch.satellites[epoch.satellites["satellite"] // 64 == 3]
    used = views[views["status"] == USED]
    assert len(used) >= 6
    assert np.abs(used["residual_m"]).max() < 10.0


@pytest.mark.parametrize("pattern", PROTOCOLS)
def test_fixes_match_rtklibs_once_ephemerides_have_arrived(pattern, converted, tmp_path):
    theirs = rtklib.position(converted[pattern][:2], tmp_path)
    epochs = process(real(pattern)).epochs
    ours = {to_datetime(epoch.time_ns): epoch.fix[:3] for epoch in epochs if epoch.fix}
    assert (min(ours) - min(theirs)).total_seconds() < 36  # A full set takes this long.
    assert len(ours) >= 0.95 * sum(time >= min(ours) for time in theirs) > 0
    errors_m = local_errors_m(list(ours.values()), np.mean(list(theirs.values()), axis=0))
    assert np.hypot(*errors_m.mean(axis=0)[:2]) < 3.0


@pytest.mark.parametrize(("pattern", "stamp_lag_s"), [(SBF, 1), (OEMV, 0)])
def test_sbas_frames_equal_convbins_and_are_dated_by_their_start(pattern, stamp_lag_s, converted):
    data = real(pattern).read_bytes()
    peer.check_sbas(data, converted[pattern][2], stamp_lag_s)
    for message in decode(data, SbasMessage):  # The preambles take turns in step with GPS time.
        assert message.data[0] == PREAMBLES[message.sent_ns // SECOND_NS % 3]


def pysbf2_signals(block):
    """Code, phase less code, strength, lock time and half-cycle flag of each signal."""

    def signed(value, width):
        return value - (value >> width - 1 << width)

    fields = vars(block)
    for first in (f"_{number:02d}" for number in range(1, block.N1 + 1)):
        first_m = (fields["CodeMSB" + first] * 2**32 + fields["CodeLSB" + first]) / 1000
        for further in range(fields["N2" + first] + 1):
            at = first + f"_{further:02d}" * (further > 0)
            offset_mm = signed(fields.get("CodeOffsetMSB" + at, 0), 3) * 65536
            offset_mm += fields.get("CodeOffsetLSB" + at, 0)
            carrier = fields["CarrierMSB" + at] * 65536 + fields["CarrierLSB" + at]
            if fields["AntennaID" + at] or fields["SVID" + first] == UNKNOWN_GLONASS_SLOT:
                continue
            yield (
                first_m + offset_mm / 1000,
                np.nan if carrier == -(2**23) else carrier / 1000,
                fields["CN0" + at] / 4 + 10 * (fields["SigIdxLo" + at] not in (1, 2)),
                np.nan
                if fields["LockTime" + at] == (255 if further else 65535)
                else fields["LockTime" + at],
                2 * fields["HalfCycleAmbiguity" + at],
            )


@pytest.mark.parametrize("pattern", [SBF, SBF_ALL_SIGNALS])
def test_every_sbf_signal_equals_pysbf2s(pattern):
    frame = next(frame for frame in frames_of(pattern) if number_of(frame) == 4027)
    (epoch,) = decode(frame, Observations)
    theirs = pysbf2_signals(SBFReader.parse(frame, scaling=False))
    for row, expected in zip(epoch.rows, theirs, strict=True):
        frequency_hz = carrier_frequency_hz(
            int(row.satellite) // 64, int(row.signal), int(row.channel)
        )
        rest_cycles = row.phase_cycles - row.code_m * frequency_hz / LIGHT_SPEED_M_S
        ours = (row.code_m, rest_cycles, row.cn0_dbhz, row.lock_time_s, row.indicators)
        assert ours == pytest.approx(expected, abs=1e-6, rel=0, nan_ok=True)


@pytest.mark.parametrize(
    ("pattern", "receiver", "firmware", "leap_seconds"),
    [(SBF, "mosaic-H", "4.12.1", 18), (GREIS_SHORT, "JPS DELTA", "3.4.0a0_Q2", 15)],
)
def test_identity_ionosphere_and_leap_seconds(pattern, receiver, firmware, leap_seconds, converted):
    data = real(pattern).read_bytes()
    station = process(data[:90_000]).epochs[-1].station
    assert (station.receiver, station.firmware) == (receiver, firmware)
    assert [record.count for record in decode(data, LeapSeconds)] == [leap_seconds]
    (ours,) = decode(data, Klobuchar)
    (theirs,) = decode(converted[pattern][1].read_bytes(), Klobuchar)
    assert ours.coefficients == pytest.approx(theirs.coefficients, rel=1e-3, abs=0)


def test_long_greis_forms_agree_with_each_other():
    data = real(GREIS_LONG).read_bytes()
    epochs = process(data, apply=()).epochs
    assert len(epochs) == data.count(b"~~005") == 119
    assert iso_text(epochs[0].time_ns) == "2018-11-11T02:00:11.000"
    code_misfits_m, doppler_misfits_m = [], []
    for before, after in itertools.pairwise(map(by_name, epochs)):
        for old, new in ((before[name], after[name]) for name in before.keys() & after.keys()):
            wavelength_m, step = (
                LIGHT_SPEED_M_S / new.frequency_hz,
                new.phase_cycles - old.phase_cycles,
            )
            code_misfits_m.append(new.code_m - old.code_m - step * wavelength_m)
            doppler_misfits_m.append((step + (old.doppler_hz + new.doppler_hz) / 2) * wavelength_m)
    assert len(code_misfits_m) > 6000
    assert np.percentile(np.abs(code_misfits_m), 99) < 3.0
    assert np.percentile(np.abs(doppler_misfits_m), 99) < 0.2


@pytest.mark.parametrize("pattern", ALL)
@given(cuts=st.lists(st.integers(0, 20_000), max_size=40))
def test_how_the_bytes_are_cut_changes_nothing(pattern, cuts):
    data = real(pattern).read_bytes()[:20_000]
    whole, decoder = SourceDecoder(TimeHints()), SourceDecoder(TimeHints())
    bounds = itertools.pairwise([0, *sorted(cuts), len(data)])
    records = [record for start, end in bounds for record in decoder.feed(data[start:end])]
    expected = whole.feed(data)
    assert [type(record) for record in records] == [type(record) for record in expected]
    assert same_observations(
        *([one for one in some if isinstance(one, Observations)] for some in (records, expected))
    )
    assert decoder.tally == whole.tally


@pytest.mark.parametrize(
    ("pattern", "last"),
    [(SBF, b"$@"), (OEMV, b"\xaa\x44"), (GREIS_LONG, b"::"), (GREIS_SHORT, b"ld")],
)
def test_an_epoch_is_out_with_the_last_byte_of_its_last_message(pattern, last):
    decoder, releases = SourceDecoder(TimeHints()), []
    for frame in frames_of(pattern)[:400]:
        assert not decoder.feed(frame[:-1])
        if any(isinstance(record, Observations) for record in decoder.feed(frame[-1:])):
            releases.append(frame)
    assert len(releases) > 2
    assert {frame[:2] for frame in releases[1:]} == {last}
    assert last not in (b"$@", b"\xaa\x44") or {*map(number_of, releases)} < {4027, 140}


@pytest.mark.parametrize("pattern", ALL)
def test_other_protocols_and_text_on_the_port_change_nothing(pattern):
    frames = frames_of(pattern)[:600]
    others = itertools.cycle(
        [
            GGA,
            encoder.frame((1005 << 140).to_bytes(19)),
            b"\r\n<OK\r\n[USB1]",
            b"\xb5\x62\x0a\x04\0\0\x0e\x34",
            b"$R: setSBFOutput\r\nUSB1>",
        ]
    )
    mixed = b"".join(frame + next(others) for frame in frames)
    assert same_observations(decode(mixed, Observations), decode(b"".join(frames), Observations))


def test_text_that_looks_like_greis_holds_back_no_other_protocol():
    first, second = (burst.data for burst in simulated(duration_s=5).bursts[:2])
    engine = Engine()
    engine.feed(first)
    assert engine.feed(b"RCFFF GE07B ~~FFF $@ \xaaD" + second)


@pytest.mark.parametrize("pattern", ALL)
@given(choice=st.integers(100, 199), place=st.integers(0, 10_000), bit=st.integers(0, 7))
@example(choice=184, place=0, bit=0)  # A false GREIS frame with a good checksum lies within.
def test_a_flipped_bit_costs_only_its_frame(pattern, choice, place, bit):
    frames = frames_of(pattern)[:210]
    choice %= len(frames)
    damaged = bytearray(frames[choice])
    damaged[place % len(damaged)] ^= 1 << bit
    before, after = b"".join(frames[:choice]), b"".join(frames[choice + 1 :])
    assert same_observations(
        decode(before + damaged + after, Observations), decode(before + after, Observations)
    )


@pytest.mark.parametrize("pattern", ALL)
@given(
    choice=st.integers(0, 99),
    place=st.integers(0, 200),
    noise=st.binary(max_size=40),
    cut=st.booleans(),
)
def test_any_body_with_a_good_checksum_is_survived(pattern, choice, place, noise, cut):
    frames = frames_of(pattern)[:200]
    kinds = list(
        {
            frame[:2] if frame[0] in range(48, 127) else frame[4:6]: frame for frame in frames
        }.values()
    )
    body = body_of(frame := kinds[choice % len(kinds)])
    body = body[:place] + noise + (b"" if cut else body[place + len(noise) :])
    data = b"".join(frames)
    assert (
        len(decode(data + with_body(frame, body), Observations))
        >= len(decode(data, Observations))
        > 0
    )


def test_the_verdict_names_the_messages_of_the_protocol_heard():
    engine = Engine()
    engine.feed(b"".join(frame for frame in frames_of(SBF) if number_of(frame) == 4007))
    assert "enable SBF MeasEpoch" in why_no_epochs(engine)
    assert "NovAtel" not in why_no_epochs(engine)


def setup_of(maker):
    profile = tomllib.loads((ROOT / "configs" / f"{maker}.toml").read_text())
    assert profile.keys() == {"setup"}
    return profile["setup"]


def test_the_ublox_profile_is_for_both_generations_and_writes_no_flash():
    frames = [bytes.fromhex(line.removeprefix("hex:")) for line in setup_of("ublox")]
    messages = [UBXReader.parse(frame, msgmode=SET) for frame in frames]
    assert {message.identity for message in messages} == {
        "CFG-VALSET",
        "CFG-MSG",
        "CFG-ITFM",
        "MON-VER",
    }
    assert {(each.ram, each.flash) for each in messages if each.identity == "CFG-VALSET"} == {
        (1, 0)
    }
    assert [message.payload for message in messages if message.identity == "CFG-MSG"] == [
        b"\x02\x15\x01",
        b"\x02\x13\x01",
        b"\x0a\x09\x01",
        b"\x01\x03\x01",
        b"\x0d\x01\x01",
    ]


@pytest.mark.parametrize(
    ("maker", "word"), [("septentrio", "MeasEpoch"), ("javad", "def"), ("novatel", "RANGECMPB")]
)
def test_the_text_profiles_are_single_lines_that_ask_for_observations(maker, word):
    lines = setup_of(maker)
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert any(word in line for line in lines)
