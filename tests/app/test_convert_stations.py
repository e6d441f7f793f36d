"""Which station a converted file describes, when sources or the user disagree."""

import pytest

from tests.formats.test_rinex import END, HEADER, RECORD, epoch, line
from tests.support.archiving import archived, body, header, only, texts_in
from tests.support.data import real, real_files
from tests.support.running import process, rtproc

SHIFT, BIASES, HEIGHT = "SYS / PHASE SHIFT", "GLONASS COD/PHS/BIS", "ANTENNA: DELTA H/E/N"


def rinex(seconds, *lines, events=""):
    epochs = [epoch(second, RECORD) for second in seconds]
    return (HEADER + "".join(lines) + END + epochs[0] + events + "".join(epochs[1:])).encode()


def event_lines(text):
    return [(each[60:], each[:60].strip()) for each in body(text) if each[60:61].isalpha()]


def named(marker, receiver):
    return line(marker, "MARKER NAME") + line(f"{'':20}{receiver}", "REC # / TYPE / VERS")


def test_two_stations_at_once_are_refused(tmp_path):
    sources = real("*/WTZR*MO*"), real("*/WTZZ*")
    done = rtproc("convert", *sources, f"--out={tmp_path}", status=1)
    assert "is another station than" in done.errors
    assert "convert each station by itself" in done.errors
    assert not [name for name in texts_in(tmp_path) if "WTZZ" in name]


def test_a_run_describes_the_station_whose_epochs_it_uses():
    first = rinex(range(3), line("ROOF", "MARKER NAME"))
    result = process(first, rinex(range(20), named("YARD", "SPARE")))
    stations = [(each.station.marker, each.station.receiver) for each in result.epochs]
    assert stations == [("ROOF", "")] * 3 + [("YARD", "SPARE")] * 17
    assert len(result.warnings("other_station")) == 1


def test_a_standby_of_the_same_station_only_adds_to_its_description():
    antenna = line(f"{'':20}TRM59800.00     SCIS", "ANT # / TYPE")
    main, spare = named("ROOF", "MAIN"), named("ROOF", "SPARE")
    station = process(rinex(range(3), main), rinex(range(3), spare, antenna)).epochs[-1].station
    assert (station.receiver, station.antenna[:11]) == ("MAIN", "TRM59800.00")


def test_a_later_station_inherits_nothing(tmp_path):
    sources = rinex([0], named("ROOF", "MAIN")), rinex([30], line("YARD", "MARKER NAME"))
    events = dict(event_lines(only(archived(tmp_path, *sources), "MO")))
    assert (events["MARKER NAME"], events["REC # / TYPE / VERS"]) == ("YARD", "")
    assert "APPROX POSITION XYZ" not in events  # RTKLIB would take zeros for the base.


def test_an_event_has_only_what_has_changed(tmp_path):
    position = line("  3582105.2910   532589.7313  5232754.8054", "APPROX POSITION XYZ")
    sources = rinex([0], named("ROOF", "OLD"), position), rinex([30], named("ROOF", "NEW"))
    assert event_lines(only(archived(tmp_path, *sources), "MO")) == [("REC # / TYPE / VERS", "NEW")]


def test_joined_files_keep_their_phase_shifts_and_biases(tmp_path):
    old = line("G L1C  0.00000", SHIFT + "S"), line(" C1C    0.000", BIASES)
    new = line("G L1C -0.25000", SHIFT), line(" C1C   19.060", BIASES)
    added = line("E L1C  0.50000", SHIFT)
    sources = rinex([0], *old), rinex([10], *new, added), rinex([20], *new)
    text = only(archived(tmp_path, *sources), "MO")
    assert header(text)[SHIFT] == ["G L1C  0.00000", "E L1C  0.50000"]
    assert event_lines(text) == [(SHIFT, "G L1C -0.25000"), (BIASES, "C1C   19.060")]


@pytest.mark.parametrize(("stated_m", "expected_m"), [(None, 0.7), (2.0, 2.0), (0.0, 0.0)])
def test_a_sources_event_does_not_undo_what_the_user_states(stated_m, expected_m, tmp_path):
    event = f">{4:31}  1\n" + line(f"{0.7:14.4f}{0:14.4f}{0:14.4f}", HEIGHT)
    source, settings = rinex(range(3), events=event), {"antenna_height": stated_m}
    ((label, text),) = event_lines(only(archived(tmp_path, source, settings=settings), "MO"))
    assert (label, float(text.split()[0])) == (HEIGHT, expected_m)


def test_navigation_from_before_the_first_epoch_has_the_stations_name(tmp_path):
    texts = archived(tmp_path, *real_files("rtk-canopy*/rref001a00.25[op].gz"))
    assert len(texts) == 3
    assert len({name[:9] for name in texts} - {"UNKN00XXX"}) == 1
    assert not [name for name in texts if name.startswith("UNKN")]
