"""Files from the field that were misread, or dropped without a word."""

import json
from datetime import date, datetime

import numpy as np
import pytest

from rtproc import RtprocError
from rtproc.formats import text
from rtproc.formats.dating import TimeHints
from rtproc.formats.source import SourceDecoder
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.records import Ephemerides, Event, Observations
from rtproc.gnss.time import from_datetime, iso_text
from tests.support import rtcm
from tests.support.data import field_case, unpacked
from tests.support.running import by_name, decode, process, rtproc, same_epochs, simulated
from tests.support.servers import chunked, random_pieces


def unused(results):
    return [each.message for each in results.events if each.details.get("cause") == "unused"]


def signals(results):
    return {name[4:] for epoch in results.epochs for name in by_name(epoch)}


def frame_count(data, seed=0):
    decoder = SourceDecoder(TimeHints())
    for piece in random_pieces(data, seed, 50):
        decoder.feed(piece)
    decoder.finish()
    return decoder.tally.messages.total()


@pytest.mark.parametrize("signal", ["1X", "1P"])
def test_band_1_is_b1c_where_the_header_lists_b1i_too(signal):
    case = field_case("b1c-in-rinex-303")
    data = unpacked(case / f"b1c-{signal.lower()}.rnx.gz")
    results = process(data, case / "eph.rtcm")
    assert signals(results) == {"2I", "6I", signal}
    assert len(results.of_kind("slip")) == 4
    assert same_epochs(results, process(data.replace(b"3.03", b"3.04", 1), case / "eph.rtcm"))


def test_beidou_signals_26_and_27_are_b2b():
    case = field_case("msm-b2b-dropped")
    assert signals(process(case / "id25.rtcm")) == {"2I", "6I", "7D"}
    assert signals(process(case / "id26.rtcm")) == {"2I", "6I", "7P"}
    frames = [
        rtcm.msm4(1124, rtcm.WEDNESDAY_MS + 1000 * n, {(20, 27): {}, (20, 29): {}})
        for n in range(3)
    ]
    results = process(b"".join(frames), date=rtcm.DAY)
    assert signals(results) == {"7Z"}
    (line,) = unused(results)
    assert "RTCM signal number 29 of BeiDou" in line


def test_the_lettered_types_of_rinex_2_12():
    case = field_case("rinex-212-types")
    lettered, plain = (
        process(case / name, case / "nav.rnx.gz") for name in ("v212.obs", "v211.obs")
    )
    assert len(lettered.fixes) == 20
    assert same_epochs(lettered, plain)


def test_the_scale_factors_of_rinex_2_20():
    rows = by_name(process(field_case("rinex-212-types") / "scaled-220.obs", apply=()).epochs[0])
    assert (rows["G01 1W"].cn0_dbhz, rows["G01 2W"].cn0_dbhz) == (30.0, 40.0)
    assert rows["G01 1C"].phase_cycles == pytest.approx(467_614.713, abs=1e-4)
    assert rows["G01 1W"].phase_cycles == pytest.approx(467_614.701, abs=1e-4)


def test_beidous_1c_is_read_as_b1i_and_that_is_said():
    case = field_case("gpsrinex-header")
    data = (case / "b1-as-1c.obs").read_bytes()
    results = process(data, case / "nav.rnx.gz")
    assert results.fixes
    assert same_epochs(results, process(data.replace(b"1C ", b"2I "), case / "nav.rnx.gz"))
    assert len(results.warnings("type_renamed")) == 1


def test_observation_types_and_systems_that_are_not_read_are_named_once():
    case = field_case("gpsrinex-header")
    data = (case / "b1-as-1c.obs").read_bytes().replace(b"7I ", b"7N ").replace(b"\nC05", b"\nE05")
    first, second = sorted(unused(process(data)))
    assert "BeiDou observation types C7N L7N S7N" in first
    assert "Galileo satellites; the header lists no observation types" in second


@pytest.mark.parametrize("seed", range(3))
def test_a_saved_reply_gives_the_frames_of_its_body(seed):
    case = field_case("saved-ntrip-reply")
    reply, body = ((case / name).read_bytes() for name in ("reply.bin", "body-only.bin"))
    assert frame_count(reply, seed) == frame_count(body, seed) == 470


@pytest.mark.parametrize("pack", [chunked, bytes])
def test_replies_may_be_saved_one_after_another_with_or_without_their_chunks(pack):
    data = simulated("rtcm", False, duration_s=30).data
    reply = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + pack(data)
    assert frame_count(reply + reply) == 2 * len(rtcm.frames(data))


def test_a_last_line_may_end_in_blanks():
    data = (field_case("nav-last-line") / "beidou.nav").read_bytes()
    assert sum(len(each.rows) for each in decode(data, Ephemerides)) == 2
    observations = (field_case("rinex-212-types") / "v211.obs").read_bytes()
    assert len(decode(observations.rstrip() + b"     ", Observations)) == 20


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("leo.sp3", "orbits of L51 only"),
        ("stations.clk", "stations only"),
    ],
)
def test_a_sound_file_of_no_use_says_what_it_holds_and_stops_no_run(name, words):
    path, case = field_case("misleading-refusals") / name, field_case("rinex-212-types")
    assert words.encode() in rtproc("probe", path).stdout
    results = process(case / "v211.obs", case / "nav.rnx.gz", path)
    assert len(results.fixes) == 20
    (line,) = results.of_kind("warning")
    assert words in line.message


def test_clocks_that_are_zero_throughout_are_no_clocks():
    case = field_case("sp3-zero-clocks")
    results = process(*(case / name for name in ("obs.rnx.gz", "nav.rnx.gz", "orbit.sp3.gz")))
    assert [fix.mode for fix in results.fixes] == ["broadcast"] * 20
    assert sum("0.000000 throughout" in each.message for each in results.of_kind("warning")) == 1


def test_one_satellites_clock_may_be_the_reference():
    lines = unpacked(field_case("sp3-zero-clocks") / "orbit.sp3.gz").split(b"\n")
    others = [
        line[:46] + b"1.5".rjust(14) if line[:1] == b"P" and line[1:4] != b"G05" else line
        for line in lines
    ]
    (series,) = decode(b"\n".join(others), SatelliteSeries)
    assert not np.isnan(series.clocks_m).any()


@pytest.mark.parametrize("name", ["nav.rnx.gz", "orbit.sp3.gz", "obs.rnx.gz"])
def test_blank_lines_cost_no_memory(name):
    data = unpacked(field_case("sp3-zero-clocks") / name)
    decoder, records = SourceDecoder(TimeHints()), []
    for piece in (data, *[b"\n" * 2**18, b" \r\n" * 2**16] * 20):
        records += decoder.feed(piece)
    kept = [each for each in records + decoder.finish() if not isinstance(each, Event)]
    assert len(kept) == sum(not isinstance(each, Event) for each in decode(data))


def test_a_file_of_too_many_lines_is_refused(monkeypatch):
    monkeypatch.setattr(text, "MAXIMUM_FILE_LINES", 10_000)
    with pytest.raises(RtprocError, match="over 10000 lines"):
        decode(unpacked(field_case("sp3-zero-clocks") / "nav.rnx.gz") + b"x\n" * 10_000)


@pytest.mark.parametrize("marker", ["Zürich à", "Москва"])
@pytest.mark.parametrize(
    ("encoding", "pads_bytes"), [("utf-8", True), ("utf-8", False), ("utf-16", False)]
)
def test_a_marker_keeps_its_letters(marker, encoding, pads_bytes, tmp_path):
    field = marker.encode().ljust(60).decode() if pads_bytes else marker.ljust(60)
    original = (field_case("rinex-212-types") / "v211.obs").read_text()
    (tmp_path / "in").write_text(original.replace("ESBC".ljust(60), field), encoding)
    rtproc("run", "in", "--out=out", cwd=tmp_path)
    assert json.loads((tmp_path / "out/summary.json").read_bytes())["station"]["marker"] == marker


def test_a_marker_in_latin_1_keeps_its_letters_too():
    data = (field_case("rinex-212-types") / "v211.obs").read_bytes().replace(b"ESBC", b"J\xfcra")
    assert process(data).epochs[0].station.marker == "Jüra"


def in_2038(*left_out):
    data = simulated("rtcm", False, start=datetime(2038, 11, 25, 6), duration_s=40).data
    return b"".join(frame for frame in rtcm.frames(data) if rtcm.number(frame) not in left_out)


def test_rtcm_of_2038_is_dated_by_any_whole_date_or_says_that_it_assumes_one():
    for results in (process(in_2038()), process(in_2038(1013), date=date(2038, 11, 25))):
        assert iso_text(results.epochs[0].time_ns).startswith("2038-11-25")
        assert not results.of_kind("note")
    first, *others = [frame for frame in rtcm.frames(in_2038()) if rtcm.number(frame) == 1013]
    late = process(in_2038().replace(first, b""))
    assert others
    assert iso_text(late.epochs[-1].time_ns).startswith("2038-11-25")
    assert len(late.warnings("date_changed")) == 1
    (note,) = process(in_2038(1013, 1020)).of_kind("note")
    assert all(words in note.message for words in ("2019-04-11", "2038-11-25", "--date"))


def test_the_computers_date_names_the_era_of_a_live_stream():
    an_hour_off_ns = from_datetime(datetime(2038, 11, 25, 7))
    records = decode(in_2038(1013), Observations, host_ns=an_hour_off_ns)
    assert iso_text(records[0].time_ns).startswith("2038-11-25")
