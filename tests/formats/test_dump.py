"""The text of `rtproc dump`, against independent readers and on damaged input."""

import functools
import io
import re
from collections import Counter

import pysbf2
import pytest
import pyubx2
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader, crc2bytes

from rtproc.formats.dating import TimeHints
from rtproc.formats.dump import makers
from rtproc.formats.dump.listing import Listing
from rtproc.formats.dump.titles import UNKNOWN, title_of
from rtproc.formats.greis.layout import MEASUREMENTS
from rtproc.formats.novatel.layout import LOG_NAMES
from rtproc.formats.sbf.layout import BLOCK_NAMES
from rtproc.formats.ubx import layout as ubx
from tests.formats.frames import body_of, frames_of, with_body
from tests.support.data import GREIS_SHORT, MSAS, OEM7, OEM729, SBF, real
from tests.support.servers import random_pieces

F9P = "f9p-hiroshima-2023/*.ubx"
UNDATED = "*/piksi-5Hz.rtcm3"


def dumped(*pieces):
    lines = []
    listing = Listing(TimeHints(), lambda message: lines.extend(message.lines()), live=False)
    for piece in pieces:
        listing.put(piece)
    listing.end()
    return lines


@functools.cache
def dump_of(pattern):
    return dumped(real(pattern).read_bytes())


def counts(lines, protocol):
    return Counter(line.split()[1][:-1] for line in lines if line.startswith(f"{protocol} "))


def rows(lines, start):
    found = (line for line in lines if line.startswith(f"  {start}"))
    return [dict(re.findall(r"(\w+)=(\S+)", line)) for line in found]


def rtcm(payload):
    start = b"\xd3" + len(payload).to_bytes(2) + payload
    return start + crc2bytes(start)


def nmea(text):
    return b"$%b*%02X\r\n" % (text, functools.reduce(int.__xor__, text))


def read_by(reader, pattern, **options):
    return [each for _, each in reader(io.BytesIO(real(pattern).read_bytes()), **options) if each]


@pytest.mark.parametrize(
    ("pattern", "protocol", "reader", "options"),
    [
        (UNDATED, "RTCM", RTCMReader, {}),
        ("*/pygpsdata-NTRIP-4076.log", "RTCM", RTCMReader, {}),
        (F9P, "UBX", pyubx2.UBXReader, {"protfilter": pyubx2.UBX_PROTOCOL}),
        (SBF, "SBF", pysbf2.SBFReader, {"protfilter": pysbf2.SBF_PROTOCOL}),
    ],
)
def test_every_message_is_shown_under_its_name(pattern, protocol, reader, options):
    expected = Counter(each.identity for each in read_by(reader, pattern, **options))
    assert counts(dump_of(pattern), protocol) == expected


def test_the_makers_numbers_have_the_right_names():
    for number, name, *_ in map(str.split, makers.UBX.strip().splitlines()):
        assert pyubx2.UBX_MSGIDS[bytes.fromhex(number.replace("-", ""))] == name
    for number, name, *_ in map(str.split, makers.SBF.strip().splitlines()):
        assert pysbf2.SBF_MSGIDS[int(number)][0] == name
    for protocol, names in (("SBF", BLOCK_NAMES), ("NovAtel", LOG_NAMES)):
        assert {number: title_of(protocol, number).name for number in names} == names
    assert UNKNOWN not in {title_of("UBX", name).words for name in ubx.MESSAGE_NAMES.values()}
    assert len(makers.GREIS_FORMS) == len({form for form, _, _ in MEASUREMENTS.values()})
    assert title_of("GREIS", "2r").words == "Integer relative code, P/L2"


def test_rtcm_has_its_plain_fields_and_a_line_for_each_cell():
    text = "\n".join(dump_of(OEM729))
    assert re.search(r"\n  1005 DF025=-3551876\.8287 +Antenna Ref", text)
    assert "\n  1033 DF228='NOV OEM729' " in text
    messages = [each for each in read_by(RTCMReader, UNDATED) if each.identity == "1075"]
    cells = rows(dump_of(UNDATED), "1075 CELLPRN")
    assert len(cells) == sum(each.NCell for each in messages)
    assert float(cells[1]["DF400"]) == pytest.approx(messages[0].DF400_02, rel=1e-12)


def test_ubx_observations_are_those_of_pyubx2():
    messages = read_by(pyubx2.UBXReader, F9P, protfilter=pyubx2.UBX_PROTOCOL)
    epoch = next(each for each in messages if each.identity == "RXM-RAWX")
    found = rows(dump_of(F9P), "RXM-RAWX observation")[: epoch.numMeas]
    assert [row["code_m"] for row in found] == [
        f"{getattr(epoch, f'prMes_{number:02d}'):.3f}" for number in range(1, epoch.numMeas + 1)
    ]


def test_an_ephemeris_is_that_of_pysbf2():
    block = next(each for each in read_by(pysbf2.SBFReader, SBF) if each.identity == "GPSNav")
    lines = rows(dump_of(SBF), f"GPSNav ephemeris satellite=G{block.PRN:02d}")
    fields = functools.reduce(dict.__or__, reversed(lines))
    assert int(fields["iode"]) == block.IODE2
    assert float(fields["root_semi_major_axis"]) == pytest.approx(block.SQRT_A, rel=1e-12)


@pytest.mark.parametrize(
    ("pattern", "start", "epochs"),
    [(GREIS_SHORT, "epoch", 130), (OEM7, "RANGECMP", 30), (MSAS, "RXM-RAW", 242)],
)
def test_every_epoch_has_its_observations(pattern, start, epochs):
    found = rows(dump_of(pattern), f"{start} observation")
    assert len({row["time_gps"] for row in found if "code_m" in row}) == epochs


def test_greis_without_a_date_still_has_its_values():
    frames = [each for each in frames_of(GREIS_SHORT) if each[:2] in (b"~~", b"SI", b"CE")]
    lines = dumped(*frames[:9])
    assert rows(lines, "CE")[0]["values"].startswith("172,191,")
    assert lines[-1].endswith("give --date.")


def test_sbas_fields_are_plausible_for_msas():
    found = rows(dump_of(MSAS), "RXM-SFRB sbas prn=129")
    masks = [row["prn_mask"].split(",") for row in found if "prn_mask" in row]
    assert masks and all({"1", "129", "137"} <= set(mask) for mask in masks)
    x_m, y_m = (next(float(row[name]) for row in found if name in row) for name in ("x_m", "y_m"))
    assert (x_m, y_m) == pytest.approx((-32.3e6, 27.1e6), rel=0.01)  # MTSAT-1R, at 140° east.


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("sdcm*/messages.txt", "SBAS 26: Ionospheric delays"),
        ("sdcm*/glonass.nav", "  ephemeris satellite=R"),
        ("sdcm*/iac.sp3", "  SP3 state time_gps=2025-04-24"),
        ("*/ntrip_chunked.bin", "RTCM 1006: "),
        ("f9p-hongkong*/*.ubx", "  MON-VER text='FWVER=HPG 1.32'"),
    ],
)
def test_logs_files_and_wrapped_streams_are_shown(pattern, words):
    assert any(line.startswith(words) for line in dump_of(pattern))


def test_what_cannot_be_read_is_shown_as_such():
    good = next(frame for frame in frames_of(OEM729) if frame[3:5] == b"\x3e\xd0")
    parts = (
        good,
        good[:-1] + bytes([good[-1] ^ 1]),
        rtcm(good[3:10]),
        rtcm(b"\x7d\xb0\x01"),
        b"login: \n",
        nmea(b"GPGGA,120000,5500,N,00800,E,good"),
        ubx.frame(0x7F01, b"\x1b[2J"),
        ubx.frame(ubx.RAWX, b"\x01"),
        good[:9],
    )
    expected = (
        "RTCM 1005: ",
        "Bytes damaged: They begin as RTCM does",
        "  1005 unparsed: it does not fit",
        "RTCM 2011: Unknown type",
        "  2011 payload=7db001",
        "  skipped text='login: '",
        "  GGA unparsed: it does not fit",
        "UBX 7F-01: Unknown type",
        "  7F-01 payload=1b5b324a",
        "  RXM-RAWX damaged: ",
        f"  damaged bytes={good[:9].hex()}",
    )
    lines = iter(dumped(*parts))
    for start in expected:
        assert any(line.startswith(start) for line in lines), start


@functools.cache
def _samples():
    frames = [frame for each in (OEM729, F9P, SBF, OEM7) for frame in frames_of(each)[:300]]
    kinds = {frame[:1] + frame[2:6]: frame for frame in frames if len(frame) < 700}
    return [*frames_of(GREIS_SHORT)[:90], *kinds.values()]


def _altered(frame, place, junk):
    def edit(body):
        at = place % (len(body) + 1)
        return body[:at] + junk + body[at + len(junk) :] if junk else body[:at]

    if frame[0] == 0xD3:
        return rtcm(edit(frame[3:-3]))
    if frame[0] == 0xB5:
        return ubx.frame(int.from_bytes(frame[2:4]), edit(frame[6:-2]))
    return frame if re.match(rb"\$[^@]", frame) else with_body(frame, edit(body_of(frame)))


@given(st.randoms(use_true_random=True))
def test_any_damage_gives_printable_text_that_accounts_for_every_byte(chance):
    frames = [
        _altered(frame, chance.randrange(999), chance.randbytes(chance.randrange(6)))
        + chance.randbytes(chance.choice((0, 0, 9)))
        for frame in chance.sample(_samples(), 40)
    ]
    data = _samples()[0] + b"".join(frames) + rtcm(b"\x40\x50" + bytes(6) + b"\x04\x1b[2J")
    lines = dumped(data)
    assert all(line.isprintable() for line in lines)
    assert dumped(*random_pieces(data, longest=50)) == lines
    rest = bytearray(data)
    for length, start in re.findall(r"(?m); (\d+) bytes? at (\d+)$", "\n".join(lines)):
        rest[int(start) : int(start) + int(length)] = b"\n" * int(length)
    assert not rest.strip(b"\r\n")
