"""`rtproc repair`."""

import copy
import gzip
import json

import hatanaka
import numpy as np
import pytest

from tests.support import rtklib, slipping
from tests.support.data import ESBC, STR24, real, real_files
from tests.support.running import read_events, rtproc
from tests.support.slipping import add_slips, random_slips, score
from tests.support.stations import SU52, peers_ppp, sources_and_marker, station


def test_the_second_pass_sizes_what_the_first_could_not():
    own = station("THTG", precise=True)
    slips = random_slips(own.steady(), np.random.default_rng(1))
    live, both = (
        score(own.clean.epochs, run(add_slips(own.fresh(), slips)).epochs, slips)
        for run in (own.run, own.repair)
    )
    assert both.share("repaired") >= 0.995
    assert both.counts["reset"] < live.counts["reset"] / 2
    assert not both.counts["wrong"]


def test_it_bridges_long_gaps_that_the_live_pass_cannot():
    own = station("BRUX", precise=True)
    share, wrong, _ = slipping.gap_score(own, np.random.default_rng(1), 20, True, own.repair)
    assert share > 0.3
    assert not wrong


@pytest.mark.parametrize(("seconds", "burst"), [(60, False), (300, True)])
def test_synthetic_phase_is_within_two_centimetres(seconds, burst):
    errors_m = np.concatenate(
        [*slipping.synthetic_errors_m(station("SU52"), seconds, burst).values()]
    )
    assert len(errors_m) > 5 * seconds
    assert np.sqrt(np.mean(errors_m**2)) < 0.02


def test_filling_gaps_and_smoothing_bursts_are_asked_for_apart():
    paths, marker_m = sources_and_marker("SU52")
    own = slipping.Station(paths, epochs=600, position=marker_m)
    epochs = own.fresh()
    lost, noisy = sorted(set.intersection(*map(set, own.steady()[200:])))[:2]
    for epoch in epochs[300:320]:
        epoch.rows = epoch.rows[epoch.rows["satellite"] != lost]
    slipping.with_burst(epochs, noisy, slice(350, 380), np.random.default_rng(2))
    for choice, kind in (("gaps", "filled"), ("bursts", "smoothed")):
        events = own.repair(copy.deepcopy(epochs), **{choice: True}).events
        assert {event.kind for event in events} & {"filled", "smoothed"} == {kind}


def test_rtklib_does_as_well_on_a_repaired_day_as_on_a_clean_one(tmp_path):
    errors_m, _ = peers_ppp(tmp_path)
    assert errors_m["repaired"] < 1.1 * errors_m["clean"] < errors_m["slipped"]


def first_epochs(path, count):
    text = hatanaka.decompress(path.read_bytes())
    return b"\n>".join(text.split(b"\n>")[: count + 1]) + b"\n"


def with_slip(text, name, column, from_epoch, cycles):
    parts, start = text.split(b"\n>"), 3 + 16 * column
    for number in range(from_epoch + 1, len(parts)):
        lines = parts[number].split(b"\n")
        parts[number] = b"\n".join(
            b"%b%14.3f%b" % (line[:start], float(line[start:][:14]) + cycles, line[start + 14 :])
            if line.startswith(name)
            else line
            for line in lines
        )
    return b"\n>".join(parts)


def lines_of(text):
    """Hatanaka's format keeps no zero before a point."""
    return [
        line.rstrip().replace(b"-0.", b" -.").replace(b" 0.", b"  .") for line in text.splitlines()
    ]


def written(folder):
    (path,) = folder.glob("*O.rnx")
    return lines_of(path.read_bytes())


@pytest.mark.parametrize("pack", [bytes, hatanaka.compress], ids=["plain", "Hatanaka"])
def test_a_repaired_file_is_the_original_to_the_letter(pack, tmp_path):
    text = first_epochs(real(ESBC[0]), 60)
    column = (
        next(line for line in text.splitlines() if line.startswith(b"G   "))
        .split()[2:]
        .index(b"L1C")
    )
    (tmp_path / "clean").write_bytes(text)
    (tmp_path / "slipped").write_bytes(spoilt := pack(with_slip(text, b"G05", column, 30, -3)))
    for name in ("clean", "slipped"):
        rtproc("repair", tmp_path / name, real(ESBC[1]), f"--out={tmp_path}/{name}.out")
    assert written(tmp_path / "slipped.out") == written(tmp_path / "clean.out")
    original = set(lines_of(text))
    changed = [line for line in written(tmp_path / "clean.out") if line not in original]
    assert changed[0].startswith(b"Applied: repair")
    assert len(changed) < 0.03 * len(original)  # The real slips of satellites low down.
    (event,) = (
        each for each in read_events(tmp_path / "slipped.out") if each.get("satellite") == "G05"
    )
    assert (event["cycles"], event["action"]) == ({"L1C": -3}, "repaired")
    assert (tmp_path / "slipped").read_bytes() == spoilt


def test_filling_is_off_by_default_and_marked_when_on(tmp_path):
    parts = first_epochs(real(SU52[0]), 900).split(b"\n>")
    (tmp_path / "a.rnx").write_bytes(gzip.compress(b"\n>".join(parts[:401] + parts[431:])))
    for name, options in (("plain", []), ("filled", ["--fill-gaps"])):
        rtproc(
            "repair", tmp_path / "a.rnx", *real_files(SU52[1]), f"--out={tmp_path / name}", *options
        )
    plain, filled, original = (
        rtklib.read_observations(b"\n".join(lines).decode())
        for lines in (
            written(tmp_path / "plain"),
            written(tmp_path / "filled"),
            [b"\n>".join(parts)],
        )
    )
    assert (len(plain), len(filled)) == (870, 900)
    middle = sorted(original)[415]
    assert filled[middle]["G21", "L1C"][0] == pytest.approx(
        original[middle]["G21", "L1C"][0], abs=0.15
    )
    assert {kind[0] for _, kind in filled[middle]} == {"L"}
    assert any(b"synthetic" in line for line in written(tmp_path / "filled"))
    events = [each for each in read_events(tmp_path / "filled") if each["kind"] == "filled"]
    assert events
    assert all(event["synthetic"] for event in events)
    totals = json.loads((tmp_path / "filled/summary.json").read_text())["repair"]
    assert totals["gaps_filled"] == len(events) > 20


@pytest.mark.parametrize(
    "patterns", [(STR24,), ("nl5*/delf*", "nl5*/cbw*")], ids=["RTCM", "RINEX 2"]
)
def test_other_formats_come_out_as_rinex_3(patterns, tmp_path):
    rtproc("repair", *real_files(*patterns), f"--out={tmp_path}/a")
    rtproc("run", *real_files(patterns[0]), "--apply=none", f"--out={tmp_path}/b")
    ours, measured = (
        rtklib.read_observations(
            "".join(path.read_text() for path in sorted(tmp_path.glob(f"{name}/*O.rnx")))
        )
        for name in "ab"
    )
    assert ours.keys() == measured.keys()
    assert all(
        ours[time].keys() >= {key for key in measured[time] if key[1][0] != "L"} for time in ours
    )
    assert not list(tmp_path.glob("a/.*"))
    if len(patterns) > 1:
        assert any(
            b"AGRS.NL" in line or b"H. VAN DER MAREL" in line for line in written(tmp_path / "a")
        )


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["tcp://127.0.0.1:1", "--out=x"], 2, "needs recordings"),
        ([__file__], 2, "--out is missing"),
        ([__file__, "--out=x"], 1, "not GNSS data"),
    ],
)
def test_bad_input_is_named(arguments, status, words, tmp_path):
    assert words in rtproc("repair", *arguments, status=status, cwd=tmp_path).errors
