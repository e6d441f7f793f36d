"""`rtproc convert` on receivers' data, against convbin and other readers."""

import itertools
import math
import warnings
from datetime import datetime, timedelta

import georinex
import numpy as np
import pytest

from tests.formats.test_captures import comparable
from tests.support import data, rtklib
from tests.support.archiving import archived, body, ephemerides, epochs, header, only, texts_in
from tests.support.data import CAPTURES, OEM729, STR24, Capture, real, unpacked
from tests.support.running import rtproc, simulated

_RESOLUTION = 0.0011
MAKERS = {data.SBF: "sbf", data.GREIS_SHORT: "javad", data.OEMV: "nov", data.OEM7: "nov"}
F9P = "*/20230919-114418.ubx"
_DATA_SOURCES, _HEALTH, _SENT, _FIT, _GLONASS_FRAME_TIME = 20, 24, 27, 28, 2


def own_choices(name, protocol):
    """The places in a record where convbin 2.4.3 departs from RINEX, or where either is right."""
    is_rtcm = protocol == "rtcm"
    return {
        "G": {_SENT, _FIT},  # It writes zero for an unknown or extended fit.
        "J": {_SENT, _FIT},  # It inverts the flag.
        "E": {_SENT} if is_rtcm else {_SENT, _DATA_SOURCES, *[_HEALTH] * (protocol == "sbf")},
        "R": set() if is_rtcm else {_GLONASS_FRAME_TIME},  # Of whichever frame came first.
        "S": {2, 6, 10, 14},  # It has no marks for unknown health and accuracy, and no IODN.
    }.get(name[0], {_SENT})


@pytest.mark.parametrize(
    "capture", [*CAPTURES, *(Capture(each, "") for each in MAKERS)], ids=lambda each: each.pattern
)
def test_it_has_every_value_and_ephemeris_that_convbin_has(capture, tmp_path):
    texts = archived(tmp_path / "ours", *capture.paths, settings=capture.settings)
    if protocol := MAKERS.get(capture.pattern):
        peer_paths = rtklib.convert(unpacked(capture.paths[0]), tmp_path, protocol=protocol)
    else:
        peer_paths = rtklib.convert_capture(capture, tmp_path)
        protocol = "rtcm" if capture.start else "ubx"
    ours, peer = epochs(texts), rtklib.read_observations(peer_paths[0].read_text())
    peer = comparable(capture, peer)
    assert peer
    for time, values in peer.items():
        for key, (value, flags) in values.items():
            if (protocol, key[1][0]) == ("sbf", "S"):  # It mistakes a fraction for the strength.
                continue
            assert abs(ours[time][key][0] - value) < _RESOLUTION, (time, key)
            assert ours[time][key][1] & 2 == flags & 2, (time, key)
    if "switch" not in capture.name:  # There convbin takes two kinds of lock time for one.
        check_lock_flags(ours, peer)
    if capture.positions:
        check_ephemerides(texts, ephemerides(peer_paths[1].read_text()), peer, protocol)


def check_lock_flags(ours, peer):
    """Where a phase runs on from the epoch before. Others may have a flag or not."""
    for before, now in itertools.pairwise(sorted(peer)):
        for key, (_, flags) in peer[now].items():
            if key[1][0] == "L" and key in peer[before] and not (flags | peer[before][key][1]) & 2:
                assert ours[now][key][1] & 1 == flags & 1, (now, key)


def check_ephemerides(texts, peer, peer_epochs, protocol):
    ours = {}
    for name, text in texts.items():
        for key, records in ephemerides(text).items() if "_MN" in name else ():
            ours.setdefault(key, []).extend(records)
    compared = 0
    for key, records in peer.items():
        lead = datetime.strptime(key[4:], "%Y %m %d %H %M %S") - min(peer_epochs)
        if lead > timedelta(days=2):  # The data's notes list these mistakes of its dating.
            continue
        skipped = own_choices(key, protocol)
        for record in records:
            expected = [value for place, value in enumerate(record) if place not in skipped]
            assert any(
                [value for place, value in enumerate(own[: len(record)]) if place not in skipped]
                == pytest.approx(expected, rel=2e-7, abs=1e-20)  # Some receivers round to floats.
                for own in ours[key]
            ), key
            compared += 1
    assert compared >= 10


def test_rtklib_gets_the_same_positions_from_our_files_as_from_convbins(tmp_path):
    rtproc("convert", real(F9P), f"--out={tmp_path}/out")
    paths = [next(tmp_path.glob(f"out/*{kind}.rnx")) for kind in "ON"]
    ours = rtklib.position(paths, tmp_path)
    peer = rtklib.position(rtklib.convert(real(F9P).read_bytes(), tmp_path)[:2], tmp_path)
    assert len(peer) == 36
    assert max(math.dist(ours[time], peer[time]) for time in peer) < 0.002


@pytest.mark.parametrize("packing", [(), ("--hatanaka", "--compress")])
def test_georinex_and_hatanaka_read_it(packing, tmp_path):
    rtproc("convert", real(OEM729), f"--out={tmp_path}", "--marker=HIRO00JPN", *packing)
    observations, navigation = sorted(tmp_path.iterdir())
    assert observations.name == "HIRO00JPN_S_20223470000_01D_01S_MO." + (
        "crx.gz" if packing else "rnx"
    )
    assert navigation.name == "HIRO00JPN_S_20223470000_01D_MN.rnx" + ".gz" * bool(packing)
    texts = texts_in(tmp_path)
    *_, last = epochs(texts).values()
    with warnings.catch_warnings(action="ignore"):  # It uses xarray in an old way.
        read = georinex.load(observations, use={"G"}, meas=["C1C"])
        orbits = georinex.load(navigation, use={"G"})
    assert read.time.size == 59  # The first epoch has no GPS.
    assert {name: read.C1C.sel(sv=name).values[-1] for name in read.sv.values} == {
        name: value for (name, kind), (value, _) in last.items() if (name[0], kind) == ("G", "C1C")
    }
    written = [key for key in ephemerides(only(texts, "MN")) if key[0] == "G"]
    assert np.isfinite(orbits.sqrtA.values).sum() == len(written) > 5


def test_version_4_has_the_same_data_and_the_modern_ephemerides_too(tmp_path):
    source = real("f9p-hongkong-2024/*072456.ubx")
    note = rtproc("convert", source, f"--out={tmp_path}/3").errors
    assert "--rinex-version 4.02 keeps them" in note
    rtproc("convert", source, f"--out={tmp_path}/4", "--rinex-version=4.02")
    old, new = texts_in(tmp_path / "3"), texts_in(tmp_path / "4")
    assert only(new, "MO").startswith("     4.02           OBSERVATION DATA    M")
    assert body(only(new, "MO")) == body(only(old, "MO"))
    lines = body(only(new, "MN"))
    assert set(body(only(old, "MN"))) < set(lines)
    kinds = {f"{line[2:7]} {line[10:]}" for line in lines if line[0] == ">"}
    assert kinds >= {"EPH G LNAV", "EPH R FDMA", "EPH E INAV", "EPH C D1", "EPH S SBAS"}
    assert kinds >= {"EPH J CNAV", "ION E IFNV", "ION C D1D2"}
    peer = rtklib.read_navigation(next(tmp_path.glob("4/*N.rnx")))
    assert peer.ng == sum(line.endswith("FDMA") for line in lines) > 0


def test_a_header_has_all_that_the_stream_and_the_user_say(tmp_path):
    stated = ["--marker=STR200AUS", "--marker-number=50119M001", "--observer=A", "--agency=B C"]
    rtproc("convert", real(STR24), f"--out={tmp_path}", *stated)
    capture = next(each for each in CAPTURES if each.pattern == STR24)
    peer = header(rtklib.convert_capture(capture, tmp_path)[0].read_text())
    first, second = (header(text) for name, text in texts_in(tmp_path).items() if "_MO" in name)
    for lines in (first, second):
        assert lines["MARKER NAME"] == ["STR200AUS"]
        assert lines["MARKER NUMBER"] == ["50119M001"]
        assert lines["OBSERVER / AGENCY"] == ["A                   B C"]
        for label in ("REC # / TYPE / VERS", "ANT # / TYPE", "ANTENNA: DELTA H/E/N"):
            assert lines[label] == peer[label]
        marker_m = list(map(float, lines["APPROX POSITION XYZ"][0].split()))
        height_m = float(lines["ANTENNA: DELTA H/E/N"][0].split()[0])
        assert math.dist(marker_m, capture.position_m) == pytest.approx(height_m, abs=0.001)
        assert any(map(float, lines["GLONASS COD/PHS/BIS"][0].split()[1::2]))
        assert "G L1C  0.00000" in lines["SYS / PHASE SHIFT"]
        assert lines["INTERVAL"] == ["     1.000"]
    assert first["TIME OF LAST OBS"] == ["  2018     7    14    23    59   59.0000000     GPS"]
    assert second["TIME OF FIRST OBS"] == ["  2018     7    15     0     0    0.0000000     GPS"]


@pytest.mark.parametrize("command", ["convert", "run"])
def test_the_approximate_position_is_the_stated_one_or_else_a_mean_of_fixes(command, tmp_path):
    source, truth_m = tmp_path / "a.ubx", simulated(duration_s=120).positions_m[0]
    source.write_bytes(simulated(duration_s=120).data)
    stated_m = truth_m.round(4) + 0.5
    for name, options in (
        ("mean", ()),
        ("stated", ("--position={},{},{}".format(*stated_m), "--antenna-height=1.5")),
    ):
        rtproc(command, source, f"--out={tmp_path / name}", *options)
        lines = header(next((tmp_path / name).glob("*O.rnx")).read_text())
        position_m = list(map(float, lines["APPROX POSITION XYZ"][0].split()))
        is_mean = any("mean of fixes" in text for text in lines.get("COMMENT", ()))
        assert is_mean == (name == "mean")
        if is_mean:
            assert 0.0 < math.dist(position_m, truth_m) < 5.0
        else:
            assert position_m == pytest.approx(stated_m, abs=2e-4)


def test_a_change_of_station_is_an_event_and_leaves_the_header_true(tmp_path):
    text = only(archived(tmp_path, real("*/switch-legacy-msm-legacy-msm.rtcm")), "MO")
    assert header(text)["MARKER NAME"] == ["0175"]
    sites = [line for line in body(text) if line.startswith(">") and line[31] == "3"]
    assert sites
    assert len({line[:4] for line in body(text) if line.endswith("MARKER NAME")} - {"0175"}) > 0


def hour_border():
    return simulated(duration_s=400, start=datetime(2025, 6, 11, 5, 57))


def test_each_hourly_file_has_its_own_epochs_and_the_ephemerides_for_them(tmp_path):
    (source := tmp_path / "a.ubx").write_bytes(hour_border().data)
    options = ["--rotate=hourly", "--interval=30", "--marker=roof"]
    done = rtproc("convert", source, f"--out={tmp_path}/out", *options)
    paths = sorted((tmp_path / "out").iterdir())
    assert [path.name for path in paths] == [
        f"ROOF00XXX_R_2025162{hour}00_01H_{kind}.rnx"
        for hour in ("05", "06")
        for kind in ("30S_MO", "MN")
    ]
    assert all(str(path) in done.stdout.decode() for path in paths)
    for hour, pair in ((5, paths[:2]), (6, paths[2:])):
        times = list(rtklib.read_observations(pair[0].read_text()))
        assert {(time + timedelta(seconds=0.1)).second for time in times} == {0, 30}
        assert {time.hour for time in times} == {hour}
        assert len(rtklib.position(pair, tmp_path)) == len(times) >= 6


def test_a_loss_of_lock_in_a_dropped_epoch_flags_the_next_phase_that_is_kept(tmp_path):
    source = real("*/pygpsdata_testobsdata.log")
    full = archived(tmp_path / "full", source)
    every, kept = epochs(full), epochs(archived(tmp_path / "a", source, interval_ns=30 * 10**9))
    from_text = archived(tmp_path / "b", only(full, "MO").encode(), interval_ns=30 * 10**9)
    assert len(kept) == 60
    assert epochs(from_text) == kept
    due, carried = set(), 0
    for time, values in every.items():
        due |= {key for key, (_, flags) in values.items() if flags & 1}
        for key, (value, flags) in kept.get(time, {}).items():
            assert value == values[key][0]
            assert flags & 1 or key not in due
            carried += flags & 1 and not values[key][1] & 1
            due.discard(key)
    assert carried > 20


def test_systems_and_a_span_choose_what_is_written(tmp_path):
    span = ["--start=2022-12-13T01:09:30", "--end=2022-12-13T01:09:39"]
    rtproc("convert", real(OEM729), f"--out={tmp_path}", "--systems=G,E", *span)
    texts = texts_in(tmp_path)
    assert [time.second for time in epochs(texts)] == list(range(30, 40))
    assert {name[0] for values in epochs(texts).values() for name, _ in values} == set("GE")
    assert {key[0] for key in ephemerides(only(texts, "MN"))} <= set("GE")


def test_a_second_conversion_overwrites_nothing(tmp_path):
    rtproc("convert", real(OEM729), f"--out={tmp_path}")
    before = texts_in(tmp_path)
    rtproc("convert", real(OEM729), f"--out={tmp_path}", "--systems=G", "--compress")
    after = texts_in(tmp_path)
    assert before.items() < after.items()
    assert "UNKN00XXX_S_20223470109_01D_01S_MO.rnx.gz" in after


def test_a_stream_of_ephemerides_alone_gives_a_navigation_file(tmp_path):
    done = rtproc("convert", real("rtcm-ssr-swift/eph.rtcm"), f"--out={tmp_path}")
    assert "only navigation" in done.errors
    names = {key[:3] for key in ephemerides(only(texts_in(tmp_path), "MN"))}
    assert sum(name[0] == "G" for name in names) == 32


@pytest.mark.parametrize(
    ("content", "options", "status", "words"),
    [
        (b"$GPTXT,01,01,02,hello*2F\r\n" * 9, (), 1, "There are no raw observations"),
        (b"", (), 1, "It is empty"),
        (None, ("--interval=86400",), 1, "No epoch lies on a multiple of --interval"),
        (None, ("--start=2030-01-01",), 1, "No epoch lies between --start and --end"),
        (None, ("--systems=I",), 1, "nothing of the systems that --systems names"),
        (None, ("--interval=0",), 2, "interval must be a number of seconds"),
        (None, ("--rinex-version=2.11",), 2, "3.05 or 4.02"),
        (None, ("--marker=a\nb",), 2, "ASCII"),
        (None, ("--out=/dev/null/x",), 1, "Cannot write in"),
    ],
)
def test_what_cannot_be_converted_is_an_error(content, options, status, words, tmp_path):
    source = tmp_path / "a.ubx"
    source.write_bytes(hour_border().data[:99_000] if content is None else content)
    done = rtproc("convert", source, f"--out={tmp_path}/out", *options, status=status)
    assert words in done.errors
    assert not list(tmp_path.glob("out/*O.*"))
