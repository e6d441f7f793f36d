"""Links between files with known values, and what is said of bad ones."""

import gzip
import json
import zipfile
from datetime import timedelta

import numpy as np
import pytest

from rtproc.batch.timing.link import picture
from rtproc.batch.timing.link.views import TrackRules
from rtproc.gnss.errors import RtprocError
from tests.support.data import real, unpacked
from tests.support.links import (
    START,
    cggtts_text,
    clock_csv_text,
    clock_rinex_text,
    linked,
    track_line,
    track_lines,
)

ZERO, TEN = [0.0] * 12, [10.0] * 12


@pytest.fixture
def write(tmp_path):
    def written(name, text):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return written


@pytest.fixture
def tracks(write):
    return lambda name, lines, **header: write(name, cggtts_text(lines, **header))


def test_common_view_takes_shared_satellites_and_all_in_view_weighs_them_all(tracks):
    low = track_lines(TEN, ["G06"], elv="300")
    first = tracks("a", track_lines(TEN, ["G01", "G02", "G03"], elv="900") + low)
    result, warnings = linked(first, tracks("b", track_lines(ZERO)))
    common, in_view = result.links
    assert (common.mean_ns, set(common.series.satellites)) == (10.0, {3})
    assert in_view.mean_ns == pytest.approx(10 + (6 + 6 / 4) / (3 + 1 / 4) - 2.5)
    assert not warnings


def test_a_bad_satellite_goes_and_its_track_stays(tracks):
    lines = track_lines(TEN)
    lines[21] = track_line("G02", 5, 500.0)
    sides = tracks("a", lines), tracks("b", track_lines(ZERO))
    main = linked(*sides)[0].links[0]
    assert main.series.values_ns.tolist() == TEN
    assert (main.difference.counts["outliers"], main.series.satellites[5]) == (1, 3)
    assert linked(*sides, rules=TrackRules(removes_outliers=False))[0].links[0].mean_ns > 20.0


@pytest.mark.parametrize(
    ("frequency", "allan_deviation", "is_quartz"),
    [(1e-10, 5e-12, False), (1e-7, 5e-12, True), (0.0, 3e-10, True)],
)
def test_the_side_with_a_quartz_is_named(tracks, write, frequency, allan_deviation, is_quartz):
    rates = frequency + allan_deviation * np.random.default_rng(1).normal(size=60)
    by_track_ns, by_epoch_ns = 960e9 * rates.cumsum(), 30e9 * rates.cumsum()
    for sides in (
        (tracks("a", track_lines([0.0] * 60)), tracks("b", track_lines(by_track_ns))),
        (
            write("a.clk", clock_rinex_text({"LABA": [0.0] * 60})),
            write("b.clk", clock_rinex_text({"LABB": by_epoch_ns})),
        ),
    ):
        warnings = linked(*sides)[1]
        assert ("B: Its clock behaves like a quartz" in warnings) == is_quartz
        assert "A: Its clock" not in warnings


@pytest.mark.parametrize(
    ("code", "comments", "words"),
    [
        ("P1", "", ""),
        ("C1", "", "A's tracks are of P1+P2, and B's of C1+P2"),
        ("C1", "C1C+C2W; DCB APPLIED", ""),
        ("P1", "C1W+C2W; ROUGH POSITION", "B: Its tracks rest on a rough position"),
    ],
)
def test_what_a_header_tells_against_the_result_is_passed_on(tracks, code, comments, words):
    delays = "INT DLY = 32.9 ns (GPS {}), 25.8 ns (GPS P2)\nCOMMENTS = {}"
    first = tracks("a", track_lines(TEN), delays=delays.format("P1", ""))
    _, warnings = linked(
        first, tracks("b", track_lines(ZERO), delays=delays.format(code, comments))
    )
    told = [line for line in warnings.splitlines() if "checksum" not in line]
    assert [line[: len(words)] for line in told] == [words] * bool(words)


def test_systems_and_codes_stay_apart(tracks, tmp_path):
    for side, factor in (("a", 1), ("b", 0)):
        lines = [
            line
            for code, letter, value_ns in (("L1C", "G", 1), ("L3P", "G", 2), ("L3E", "E", 3))
            for line in track_lines([factor * value_ns] * 12, [f"{letter}01"], code=code)
        ]
        tracks(f"{side}/mixed", lines)
    sides = tmp_path / "a", tmp_path / "b"
    links = [each for each in linked(*sides)[0].links if each.difference.method == "common-view"]
    found = [(each.difference.signal, each.mean_ns) for each in links]
    assert found == [("G L3P", 2.0), ("G L1C", 1.0), ("E L3E", 3.0)]
    assert linked(*sides, letters=("E",))[0].links[0].mean_ns == 3.0
    assert linked(*sides, codes=("l1c", "l1c"))[0].links[0].mean_ns == 1.0
    with pytest.raises(RtprocError, match="it has G L3P, G L1C, E L3E"):
        linked(*sides, letters=("R",))


def test_beidous_three_pairs_of_one_code_stay_apart():
    folder = real("cggtts/CZBTF0160.302*").parent
    result, _ = linked(folder / "C*TF01*", folder / "C*TF02*")
    means_ns = {each.difference.signal[6:]: each.mean_ns for each in result.links[::2]}
    assert means_ns == pytest.approx({"B1C+B2a": -4.1, "B1I+B2I": -20.7, "B1I+B3I": -22.3}, abs=0.1)
    _, warnings = linked(folder / "CZITF01*", folder / "CZITF02*", method="all-in-view")
    assert "fit only for common view" in warnings


def test_version_01_links_with_2e_and_a_difference_of_codes_is_told(tracks):
    old = tracks("a", track_lines(TEN, version="01"), version="01", delays="INT DLY = 46.5 ns")
    result, warnings = linked(old, tracks("b", track_lines(ZERO, code="L1C")))
    assert (result.links[0].mean_ns, warnings) == (10.0, "")
    assert "different codes, G L1C less G L3P" in linked(old, tracks("c", track_lines(ZERO)))[1]


@pytest.mark.parametrize(
    ("delays", "code", "is_calibrated"),
    [
        ("INT DLY = 0.0 ns (GPS P1), 0.0 ns (GPS P2)  CAL_ID = NA", "L3P", False),
        ("INT DLY = 9999.9 ns (GPS P1)", "L3P", False),
        ("INT DLY = 3.0 ns (GAL E1)", "L3P", False),
        ("INT DLY = 32.9 ns (GPS C1), 0.0 ns (GPS L5)", "L5C", False),
        ("COMMENTS = UNCALIBRATED\nINT DLY = 3.0 ns (GPS P1)", "L3P", False),
        ("INT DLY = 32.9 ns (GPS C1), 0.0 ns (GPS L5)", "L1C", True),
        ("TOT DLY = -210.4 ns (GPS P1), -212.0 ns (GPS P2)", "L3P", True),
    ],
)
def test_an_uncalibrated_side_is_named(tracks, delays, code, is_calibrated):
    second = tracks("b", track_lines(ZERO, code=code), delays=delays)
    _, warnings = linked(tracks("a", track_lines(TEN, code=code)), second)
    assert ("B is uncalibrated" not in warnings) == is_calibrated


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (track_lines(ZERO, mjd=60305), "no common track of G L3P: A runs from 2023-12-24"),
        (track_lines(ZERO, ["E01"], code="L3E"), "no common track: A has G L3P, and B has E L3E"),
        (track_lines(ZERO, ["G09"]), "never saw the same satellite at once. Give --method all-in"),
        (track_lines(ZERO, trkl="600"), "B .* no usable track: 48 are shorter than --min-track"),
        (
            [*track_lines(ZERO, dsg="900"), track_line("G01", 50, 0.0)],
            "too few are left, as 48 have a DSG over",
        ),
        (track_lines(ZERO, elv="50"), "48 are below --mask"),
        (track_lines(ZERO, dsg="900"), "48 have a DSG over --max-dsg"),
        ([line[:-2] + "ZZ" for line in track_lines(ZERO)], "all 48 fail their checksum"),
        ([], "has no track"),
    ],
)
def test_why_there_is_no_link_is_said(tracks, lines, words):
    with pytest.raises(RtprocError, match=words):
        linked(tracks("a", track_lines(TEN)), tracks("b", lines))


def test_damage_is_told_by_file_and_line_and_costs_only_its_track(tracks, write):
    lines = track_lines(TEN)
    lines[6] = lines[6].replace("+130", "+930")
    lines[9] = track_line("G02", 2, 0.0, refsys="*" * 11)
    first = write("a", cggtts_text(lines).replace("MADE UP", "MADE-UP")[:-30])
    result, warnings = linked(first, tracks("b", track_lines(ZERO)))
    assert result.links[0].series.values_ns.tolist() == TEN
    assert result.links[0].series.satellites.sum() == 45
    assert result.sides[0].facts["failed_checksums"] == 1
    assert warnings.splitlines() == [
        f"A: The checksum fails in {first}, line 16. Tracks left out: 1.",
        f"A: {first} is cut short; its whole tracks are used.",
        f"A: The header's checksum fails in {first}; the tracks are used.",
        "A: Tracks left out for an unavailable value (nines or asterisks): 1.",
    ]


def test_a_duplicate_counts_once_and_another_receiver_is_refused(tracks, write):
    first, second = tracks("a/day", track_lines(TEN)), tracks("b", track_lines(ZERO))
    write("a/day.gz", gzip.compress(first.read_bytes()))
    result, warnings = linked(first.parent, second)
    assert set(result.links[0].series.satellites) == {4}
    assert "day.gz has duplicates" in warnings
    tracks("a/next", track_lines(TEN, mjd=60303), delays="INT DLY = 40.0 ns (GPS P1)")
    assert "INT DLY differs" in linked(first.parent, second)[1]
    tracks("a/other", track_lines(ZERO))
    with pytest.raises(RtprocError, match="files of one receiver"):
        linked(first.parent, second)


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: f"Dear colleague,\n\n{text.rstrip()}".encode(),
    ],
)
def test_files_as_people_save_them_give_the_same_link(tracks, write, saved):
    first = write("a [1]", saved(cggtts_text(track_lines(TEN))))
    result, warnings = linked(first, tracks("b", track_lines(ZERO)))
    assert (result.links[0].series.satellites.sum(), result.links[0].mean_ns) == (48, 10.0)
    assert not warnings


def test_a_side_may_be_an_archive_and_must_hold_something(tracks, write, tmp_path):
    second = tracks("b", track_lines(ZERO))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("GZ", cggtts_text(track_lines(TEN)))
    assert linked(tmp_path / "a.zip", second)[0].links[0].mean_ns == 10.0
    for source, words in (
        (tmp_path / "none*", "matches no file"),
        (tmp_path / "none", "Cannot read"),
        (write("notes", "nothing"), "has no CGGTTS, clock RINEX or clock_"),
    ):
        with pytest.raises(RtprocError, match=words):
            linked(source, second)


def test_stations_of_a_real_clock_file_are_chosen_by_name():
    path = real("week*/igs16571.clk.gz")
    records = [line.split() for line in unpacked(path).decode().splitlines() if line[:3] == "AR "]
    brus, nist = ([float(r[9]) for r in records if r[1] == name] for name in ("BRUS", "NIST"))
    result, _ = linked(
        path, path, stations=("brus", "NIST00USA"), rules=TrackRules(removes_outliers=False)
    )
    assert result.links[0].series.values_ns == pytest.approx(1e9 * np.subtract(brus, nist))
    with pytest.raises(RtprocError, match=r"134 stations.*--station"):
        linked(path, path)
    with pytest.raises(RtprocError, match="no clock of BRUX; it has BRUS"):
        linked(path, path, stations=("BRUX", "NIST"))


def test_clock_files_of_other_rates_and_centres_are_matched_and_warned_of(write):
    ours = clock_rinex_text({"BRUX": np.arange(100.0)}, header=[("Time scale: GRG", "COMMENT")])
    theirs = {"ALGO00CAN": np.zeros(10), "BRUX00BEL": 10.0 * np.arange(10) - 3.0}
    text = clock_rinex_text(
        theirs, version=3.04, interval_s=300, header=[("IGS", "ANALYSIS CENTER")]
    )
    result, warnings = linked(write("a", ours), write("b", text))
    assert result.links[0].series.values_ns == pytest.approx([3.0] * 10)
    assert "time scale of GRG products, and B on that of IGS" in warnings
    other = linked(write("a", ours), write("b", text), stations=("ALGO", "ALGO"))[0].links[0]
    assert other.series.values_ns == pytest.approx(10.0 * np.arange(10))
    later = clock_rinex_text({"PTBB": np.zeros(100)}, start=START + timedelta(seconds=10))
    series = linked(write("c", later), write("a", ours))[0].links[0].series
    assert series.values_ns == pytest.approx(-np.arange(99) - 1 / 3)
    with pytest.raises(RtprocError, match="no common epoch"):
        linked(write("c", later.replace("2023", "2024")), write("a", ours))


def test_a_clock_is_averaged_over_the_other_sides_tracks(tracks, write):
    clock = write("b", clock_rinex_text({"BRUX": np.arange(500.0)}))
    result, warnings = linked(tracks("a", track_lines(ZERO)), clock)
    middles_s = 60 * (10 + 16 * np.arange(12)) + 390 + 18
    assert result.links[0].series.values_ns == pytest.approx(2.5 - middles_s / 30)
    assert "different kinds, CGGTTS and clock RINEX" in warnings


def _run(write, name, level_ns, **choices):
    """Its phase starts anew after a hole, and again in a second run's file."""
    random = np.random.default_rng(list(name.encode()))
    clock_ns = level_ns + level_ns * 1e-4 * np.arange(3010)
    noises_ns = np.outer(random.normal(0.0, 1.0, 1505), (1, -1)).ravel()  # They sum to nil.
    codes_ns, phases_ns = clock_ns + noises_ns, clock_ns - level_ns + 1.0
    phases_ns[1000], phases_ns[1001:], phases_ns[2010:] = (
        np.nan,
        phases_ns[1001:] + 4,
        phases_ns[2010:] + 9,
    )
    for first, last in ((0, 2000), (2010, 3010)):
        start = START + timedelta(seconds=30 * first)
        text = clock_csv_text(codes_ns[first:last], phases_ns[first:last], start=start, **choices)
        path = write(f"{name}/clock_{start:%Y%m%d_%H%M%S}_001.csv.gz", gzip.compress(text.encode()))
    return path.parent


def test_run_folders_give_the_phase_at_the_level_of_the_codes(write):
    result, _ = linked(_run(write, "a", 100.0), _run(write, "b", 30.0))
    main = result.links[0]
    epochs = (main.series.times_ns - main.series.times_ns[0]) / 30e9
    assert (main.difference.method, len(epochs)) == ("ppp", 2999)
    assert main.series.values_ns == pytest.approx(70.0 + 70e-4 * epochs, abs=0.02)


def test_ppps_own_level_counts_once_it_has_settled(write):
    for name, settled_ns in (("a", 50.4), ("b", 50.0)):
        title, *rows = clock_csv_text([50.0] * 40, [1.0] * 40).splitlines()
        levels_ns = [settled_ns * 2] * 15 + [settled_ns] * 25
        rows = [f"{row},{level_ns}e-9\n" for row, level_ns in zip(rows, levels_ns, strict=True)]
        path = write(f"{name}/clock.csv", "".join([f"{title},offset_ppp_s\n", *rows]))
    assert linked(path.parent.with_name("a"), path)[0].links[0].mean_ns == pytest.approx(0.4)


def test_an_older_folder_is_linked_by_code_since_its_phase_drifts(write):
    sides = _run(write, "a", 100.0), _run(write, "b", 30.0, scale="")
    result, warnings = linked(*sides)
    assert result.links[0].difference.method == "code"
    assert result.links[0].scatter_ns == pytest.approx(np.sqrt(2.0), rel=0.05)
    assert "B: It has no PPP clock" in warnings
    with pytest.raises(RtprocError, match="--solution phase"):
        linked(*sides, method="ppp")
    with pytest.raises(RtprocError, match="needs CGGTTS"):
        linked(*sides, method="common-view")


def test_clocks_by_the_codes_of_different_systems_are_told(write):
    header = [("The clock less that scale, by PPP with GLONASS codes", "COMMENT")]
    first = write("a.clk", clock_rinex_text({"LABA": TEN}))
    second = write("b.clk", clock_rinex_text({"LABB": ZERO}, header=header))
    assert "A rests on the codes of GPS, and B on those of GLONASS" in linked(first, second)[1]
    assert "rests on" not in linked(second, second)[1]


@pytest.mark.parametrize(("missing", "is_calibrated"), [(["E7Q"], True), (["G2W"], False)])
def test_a_run_is_calibrated_only_with_the_delays_of_gps(write, missing, is_calibrated):
    folder = write("a/clock_1.csv", clock_csv_text(TEN, TEN)).parent
    summary = {
        "settings": {"signal_delays": {"G1C": 30.0}},
        "clock": {"delays": {"stated": True, "missing": missing}},
    }
    write("a/summary.json", json.dumps(summary))
    assert linked(folder, folder)[0].sides[0].facts["calibrated"] == is_calibrated


def test_the_picture_of_three_tracks_has_room_for_its_one_averaging_time(tracks, monkeypatch):
    result, _ = linked(tracks("a", track_lines([1.0, 2.0, 1.0])), tracks("b", track_lines(ZERO)))
    monkeypatch.setattr(picture, "png", lambda figure: figure)
    for axes in picture.link_picture("", result.links[0], None).axes[2:]:
        low_s, high_s = axes.get_xlim()
        assert low_s < 800.0 < 1100.0 < high_s
