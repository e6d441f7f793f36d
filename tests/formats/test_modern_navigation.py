"""CNAV, B-CNAV and NavIC messages, and QZSS's and NavIC's ephemerides in every format."""

import re
import struct
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader, calc_crc24q

from rtproc import satellite_name
from rtproc.formats.broadcast import beidou_cnav, cnav, navic
from rtproc.formats.dating import TimeHints
from rtproc.formats.rtcm.ephemeris import encode_ephemeris
from rtproc.formats.source import SourceDecoder
from rtproc.formats.ubx import layout as ubx
from rtproc.gnss.ephemeris import QZSS_L1_BAD, QZSS_L2_BAD
from rtproc.gnss.records import Ephemerides, Event
from rtproc.gnss.satellites import BEIDOU, GPS, NAVIC, PER_SYSTEM, QZSS
from rtproc.gnss.time import HOUR_NS, MINUTE_NS
from rtproc.orbits.broadcast import broadcast_motion, broadcast_state
from tests.formats.frames import body_of, frames_of, number_of, sbf
from tests.support import rtcm
from tests.support.archiving import archived, only
from tests.support.data import OEM729, SBF, field_case, real, unpacked
from tests.support.running import decode

WALK, RINEX_4 = "*/gnss_1730.ubx", "*/046m_rnx.nav.gz"


def rows_of(data):
    return np.concatenate([record.rows for record in decode(data, Ephemerides)])


def with_crc(bits, width):
    """`width` counts the CRC."""
    return bits << 24 | calc_crc24q(bits.to_bytes((width - 24 + 7) // 8))


@pytest.mark.parametrize(
    ("pattern", "systems"),
    [(WALK, "GC"), ("*/nhm.ubx", "G"), ("*/*072456.ubx", "GJ"), (RINEX_4, "GJ"), ("*/BRD4*", "GJ")],
)
def test_cnav_orbits_and_clocks_agree_with_the_legacy_ones(pattern, systems):
    rows, compared = rows_of(real(pattern).read_bytes()), Counter()
    for modern in rows[rows["is_cnav"] == 1]:
        legacy = rows[(rows["satellite"] == modern.satellite) & (rows["is_cnav"] == 0)]
        for old in legacy[np.abs(legacy["orbit_time_ns"] - modern.orbit_time_ns) <= HOUR_NS]:
            time_ns = int(old.orbit_time_ns) + 20 * MINUTE_NS
            (new_m, new_clock_m), (old_m, old_clock_m) = (
                broadcast_state(each, time_ns, 0.0) for each in (modern, old)
            )
            assert np.linalg.norm(np.subtract(new_m, old_m)) < 1.5
            if modern.satellite // PER_SYSTEM == QZSS:  # Its two clocks agree on L1 only.
                new_clock_m -= (modern.group_delay_s - old.group_delay_s) * 299_792_458
            assert new_clock_m == pytest.approx(old_clock_m, abs=0.3)
            compared[satellite_name(old.satellite)[0]] += 1
    assert compared.keys() == set(systems)


def test_cnav_velocity_is_the_derivative_of_position():
    rows = rows_of(real(RINEX_4).read_bytes())
    rows = rows[rows["is_cnav"] == 1]
    assert np.abs(rows["axis_rate_m_s"]).max() > 0.01
    for ephemeris in rows:
        time_ns = int(ephemeris.orbit_time_ns) + HOUR_NS
        before_m, after_m = (broadcast_state(ephemeris, time_ns, at)[0] for at in (0.25, -0.25))
        velocity_m_s = broadcast_motion(ephemeris, time_ns, 0.0)[1]
        assert 2.0 * np.subtract(after_m, before_m) == pytest.approx(velocity_m_s, abs=2e-5)


def test_beidous_three_messages_give_one_orbit_and_their_own_delays():
    rows = rows_of(real(RINEX_4).read_bytes())
    own = rows[[satellite_name(each) == "C28" for each in rows["satellite"]]]
    b1c, b2a, b2b = (own[own[name] != 0][-1] for name in ("isc_b1cd_s", "isc_b2ad_s", "tgd_b2bi_s"))
    assert (b1c.tgd_b1cp_s, b1c.tgd_b2ap_s) == (-2.910383045673e-09, -9.662471711636e-09)
    assert (b1c.isc_b1cd_s, b2a.isc_b2ad_s, b2a.iode) == (
        -8.73114913702e-10,
        -2.619344741106e-9,
        16,
    )
    places_m = [broadcast_state(each, int(b1c.orbit_time_ns), 0.0)[0] for each in (b1c, b2a, b2b)]
    assert np.ptp(places_m, axis=0).max() < 0.5


def test_b2b_from_sbf_gives_orbits_of_the_right_kinds():
    rows = rows_of(real("has-raw/*hasbds*").read_bytes())
    heights_km = {satellite_name(r.satellite): round(r.root_semi_major_axis**2, -5) for r in rows}
    assert heights_km == dict.fromkeys(["C21", "C22", "C26", "C42", "C45"], 2.79e7) | {
        "C38": 4.22e7,
        "C39": 4.22e7,
    }
    assert np.degrees(rows["inclination_rad"]) == pytest.approx(55.0, abs=3.0)
    assert not rows["health"].any()


def test_sbf_blocks_give_what_the_same_bits_give_in_ubx():
    """The blocks are made here, in the layout that cssrlib reads."""
    data, blocks, subframes = real(WALK).read_bytes(), [], {}
    expected = rows_of(data)
    week, of_week_ns = divmod(int(expected["sent_ns"].max()), 168 * HOUR_NS)
    stamp = struct.pack("<IH", of_week_ns // 10**6, week)
    for frame in (each for each in frames_of(WALK) if each[2:4] == b"\x02\x13"):
        system, number, signal, _, count = frame[6:11]
        words = struct.unpack_from(f"<{count}I", frame, 14)
        bits, svid = int.from_bytes(struct.pack(f">{count}I", *words)), number + 140
        svid = number if system == 0 else svid if number <= 40 else number + 182
        if (system, signal) == (3, 6) and count == 19:
            subframes[number] = bits >> 8
        if (system, signal, count) == (3, 6, 9) and number in subframes:
            bits = subframes[number] << (1824 - 672) | (bits >> 24) << (1824 - 1536)
            block, words = 4218, struct.unpack(">57I", bits.to_bytes(228))
        elif not (block := {(0, 4): 4018, (0, 6): 4019, (3, 8): 4219}.get((system, signal))):
            continue
        words += (0,) * 9 * (block == 4219)
        body = bytes([svid, 1, 1, 0, 0, 0]) + struct.pack(f"<{len(words)}I", *words)
        blocks.append(sbf(block, stamp, body))

    def contents(rows):
        names = [
            "satellite",
            "orbit_time_ns",
            "perigee_rad",
            "isc_l5q_s",
            "isc_b1cd_s",
            "isc_b2ad_s",
        ]
        return set(rows[rows["is_cnav"] == 1][names].tolist())

    found = contents(rows_of(b"".join(blocks)))
    assert found <= contents(expected)  # A block needs both of B1C's subframes from one frame.
    assert all(any(each[place] for each in found) for place in (3, 4, 5))
    assert len(found) > 20


def test_qzss_has_gpss_layout_in_sbf():
    frame = next(each for each in frames_of(SBF) if number_of(each) == 5891)
    (gps,), (qzss,) = (
        rows_of(each) for each in (frame, sbf(4095, frame[8:14], bytes([183]) + body_of(frame)[1:]))
    )
    assert satellite_name(qzss.satellite) == "J03"
    assert (qzss.iodc, qzss.node_rad) == (gps.iodc, gps.node_rad)


def test_novatels_three_logs_of_qzss_agree():
    rows = rows_of(real("*/advanceddecoder*").read_bytes())
    rows = rows[rows["satellite"] // PER_SYSTEM == QZSS]
    ((time_ns, count),) = Counter(rows["orbit_time_ns"].tolist()).most_common(1)
    same = rows[rows["orbit_time_ns"] == time_ns]
    assert count >= 2
    assert np.ptp([broadcast_state(each, time_ns, 0.0)[0] for each in same], axis=0).max() < 0.01


def navic_subframes(payload):
    """RTCM 1041 has the satellite's own fields in their order."""
    text = rtcm.bits((8 * len(payload), int.from_bytes(payload)))[18:]
    for number, body in enumerate((text[:230], text[230:460])):
        start = rtcm.bits((8, 0x8B), (17, 100 + number), (2, 0), (2, number), (1, 0))
        bits = with_crc(int(start + body + "00", 2), navic.SUBFRAME_BITS) << 34
        yield struct.pack("<10I", *struct.unpack(">10I", bits.to_bytes(40)))


def test_navic_subframes_give_what_rtcm_gives():
    data = real(OEM729).read_bytes()
    payload = next(each[3:-3] for each in rtcm.frames(data) if rtcm.number(each) == 1041)
    rows = rows_of(data)
    expected = rows[rows["satellite"] // PER_SYSTEM == NAVIC][0]
    number = expected.satellite % PER_SYSTEM
    week, of_week_ns = divmod(int(expected.sent_ns), 168 * HOUR_NS)
    stamp = struct.pack("<IH", of_week_ns // 10**6, week)
    in_sbf = b"".join(
        sbf(4093, stamp, bytes([svid, 1, 0, 0, 0, 0]) + words)
        for svid in [190 + number if number < 8 else 208 + number]
        for words in navic_subframes(payload)
    )
    in_ubx = ubx.frame(ubx.RAWX, ubx.RAWX_HEADER.pack(of_week_ns * 1e-9, week, 18, 0, 1, 1))
    for words in navic_subframes(payload):
        in_ubx += ubx.frame(ubx.SFRBX, ubx.SFRBX_HEADER.pack(7, number, 0, 0, 10, 0, 2) + words)
    for stream in (in_sbf, in_ubx):
        (found,) = rows_of(stream)
        found.sent_ns = expected.sent_ns
        assert found == expected


@pytest.mark.parametrize("message", [1041, 1044])
def test_rtcm_ephemerides_go_out_as_they_came(message):
    data = real(OEM729).read_bytes()
    sent = [RTCMReader.parse(each) for each in rtcm.frames(data) if rtcm.number(each) == message]
    rows = rows_of(data)
    rows = rows[rows["satellite"] // PER_SYSTEM == {1041: NAVIC, 1044: QZSS}[message]]
    assert len(rows) == 3

    def values(message):
        unkept = ("DF526", "DF544", "DF545", "DF457")  # Spare bits, and QZSS's fit interval.
        return {k: v for k, v in vars(message).items() if k[:2] == "DF" and k not in unkept}

    for row in rows:
        payload = encode_ephemeris(row, 18)
        ours = RTCMReader.parse(rtcm.frame(rtcm.bits((8 * len(payload), int.from_bytes(payload)))))
        assert values(ours) in map(values, sent)


def test_qzss_in_rinex_2_and_3():
    data = (field_case("misleading-refusals") / "qzss.nav").read_bytes()
    (new,) = rows_of(data)
    assert (satellite_name(new.satellite), new.iodc, new.health) == ("J01", 69, 1)
    old = data.replace(b"3.03", b"2.12").replace(b"2014 05 13 08 15 12", b"14  5 13  8 15 12.0")
    assert rows_of(old)[0] == new


def test_a_cnav_record_that_lacks_its_delays_is_damaged():
    data = unpacked(real("*/BRD4*"))
    cut = re.sub(rb"(> EPH G03 CNAV\n(?:.*\n){8}).*\n", rb"\1", data)
    assert len(rows_of(cut)) == len(rows_of(data)) - 1
    assert any("cut short" in each.message for each in decode(cut, Event))


_FIELD_BITS = st.integers(0, 2**600 - 1)


def cnav_message(kind, noise, **fields):
    layout = cnav.MESSAGES[kind]
    values = layout.unpack(noise, 600) | {"preamble": 0x8B, "number": 5, "message": kind} | fields
    return with_crc(layout.pack(values) << (276 - layout.bits), 300), values


@given(st.permutations([10, 11, 30]), _FIELD_BITS, st.integers(0, 2015), st.booleans())
def test_cnav_messages_join_in_any_order_if_they_are_of_one_time(order, noise, step, is_mixed):
    times = dict.fromkeys(("orbit_time_s", "repeated_time_s", "clock_time_s"), 300 * step)
    times["repeated_time_s"] += 300 * is_mixed
    collector, sent, found = cnav.CnavMessages(GPS, 5), {}, []
    for kind in order * 2:
        message, values = cnav_message(kind, noise, **times)
        sent |= {
            field.name: values[field.name] for field in cnav.MESSAGES[kind].fields if field.name
        }
        found += filter(None, [collector.add(message)])
    assert len(found) == (not is_mixed)
    for fields in found:
        assert fields["root_semi_major_axis"] ** 2 == pytest.approx(
            26_559_710 + sent["axis_offset_m"]
        )
        assert (fields["perigee_rad"], fields["cuc_rad"]) == (sent["perigee_rad"], sent["cuc_rad"])


@pytest.mark.parametrize(
    ("system", "bits", "health"),
    [(GPS, 1, 0), (GPS, 4, 63), (QZSS, 2, QZSS_L2_BAD), (QZSS, 4, QZSS_L1_BAD)],
)
def test_cnav_health_takes_the_bits_of_lnav(system, bits, health):
    title = {GPS: b"G03", QZSS: b"J02"}[system]
    pattern = rb"(> EPH %s CNAV\n(?:.*\n){6}.{23}).{19}" % title
    data = re.sub(pattern, rb"\g<1>%19.12e" % bits, unpacked(real("*/BRD4*")))
    rows = rows_of(data)
    rows = rows[[satellite_name(each) == title.decode() for each in rows["satellite"]]]
    assert rows[(rows["is_cnav"] == 1) & (rows["isc_l1cp_s"] == 0)]["health"].tolist() == [health]


@pytest.mark.parametrize(
    ("width", "add"),
    [
        (300, lambda bits: cnav.CnavMessages(GPS, 5).add(bits)),
        (286, lambda bits: navic.NavicFrames().add(bits)),
        (600, lambda bits: beidou_cnav.B1cFrames().add(bits, 600)),
        (288, lambda bits: beidou_cnav.B2aMessages().add(bits)),
        (486, lambda bits: beidou_cnav.B2bMessages().add(bits)),
    ],
)
@given(noise=_FIELD_BITS, place=st.integers(0, 599))
def test_one_wrong_bit_fails_the_check(width, add, noise, place):
    message = with_crc(0x8B << (width - 32) | noise % 2 ** (width - 32), width)
    assert add(message) is None
    with pytest.raises(ValueError, match="CRC"):
        add(message ^ 1 << place % width)


@given(_FIELD_BITS, st.integers(0, 5))
def test_a_b2a_plane_counts_only_straight_after_its_shape(noise, gap):
    collector, fields = beidou_cnav.B2aMessages(), None
    for kind, count in ((30, 7), (10, 8), (11, 8 + gap)):
        layout = beidou_cnav.B2A_MESSAGES[kind]
        values = layout.unpack(noise, 600) | {"message": kind, "count": count, "orbit_type": 3}
        bits = layout.pack(values | {"iode": 9, "iodc": 265}) << (264 - layout.bits)
        fields = collector.add(with_crc(bits, 288))
    assert (fields is not None) == (gap == 1)


@given(st.lists(st.tuples(st.sampled_from([10, 11, 30, 61]), _FIELD_BITS), max_size=12))
def test_sound_frames_of_any_contents_raise_nothing(messages):
    stream = ubx.frame(ubx.RAWX, ubx.RAWX_HEADER.pack(1000.0, 2380, 18, 0, 1, 1))
    for kind, noise in messages:
        for gnss_id, signal, start, start_bits, width in (
            (0, 6, (0x8B << 6 | 5) << 6 | kind, 20, 300),
            (5, 4, (0x8B << 6 | 5) << 6 | kind, 20, 300),
            (3, 8, 5 << 6 | kind, 12, 288),
            (3, 6, 0, 1, 600),
            (3, 6, 0, 1, 264),
        ):
            rest, count = width - 24 - start_bits, (width + 31) // 32
            bits = with_crc(start << rest | noise % 2**rest, width) << (32 * count - width)
            words = struct.pack(
                f"<{count}I", *struct.unpack(f">{count}I", bits.to_bytes(4 * count))
            )
            header = ubx.SFRBX_HEADER.pack(gnss_id, 5, signal, 0, count, 0, 2)
            stream += ubx.frame(ubx.SFRBX, header + words)
    decoder = SourceDecoder(TimeHints())
    records = [
        each for each in decoder.feed(stream) + decoder.finish() if type(each) is Ephemerides
    ]
    assert {divmod(each.rows[0].satellite, PER_SYSTEM) for each in records} <= {
        (system, 5) for system in (GPS, QZSS, BEIDOU)
    }
    assert not decoder.tally.damaged_messages


def test_fnav_gives_the_orbit_of_inav_and_a_clock_of_its_own():
    rows = rows_of(real(WALK).read_bytes())
    pairs = [
        (fnav, inav)
        for fnav in rows[rows["is_fnav"] == 1]
        for inav in rows[(rows["satellite"] == fnav.satellite) & (rows["is_fnav"] == 0)]
        if inav.iode == fnav.iode
    ]
    assert len(pairs) >= 5
    for fnav, inav in pairs:
        (fnav_m, fnav_clock_m), (inav_m, inav_clock_m) = (
            broadcast_state(each, int(inav.orbit_time_ns) + HOUR_NS, 0.0) for each in (fnav, inav)
        )
        assert fnav_m == inav_m
        assert fnav.group_delay_s == inav.group_delay_s
        assert fnav_clock_m == pytest.approx(inav_clock_m, abs=1.0)


def test_modern_ephemerides_come_back_whole_from_rinex_4(tmp_path):
    written = only(archived(tmp_path, real(WALK), version=4.02), "MN")
    assert set(re.findall(r"> EPH ... (C\w+)", written)) == {"CNAV", "CNV1", "CNV2"}
    back, rows = rows_of(written.encode()), rows_of(real(WALK).read_bytes())
    names = [name for name in rows.dtype.names if name != "sent_ns"]
    for row in back[back["is_cnav"] == 1]:
        same = rows[(rows["satellite"] == row.satellite) & (rows["is_cnav"] == 1)]
        assert any(
            row[names].item() == pytest.approx(own, rel=1e-11) for own in same[names].tolist()
        )
    # A prediction is made some hours before the orbit's time, and in its week.
    for lines in re.findall(r"> EPH G.. CNAV\n((?:.*\n){9})", written):
        prediction_s, week = (
            float(lines.splitlines()[at][start:][:19]) for at, start in ((3, 4), (8, 23))
        )
        assert week == 2381
        assert 0 < 4 * 86_400 + 18 * 3600 - prediction_s < 2 * 86_400
