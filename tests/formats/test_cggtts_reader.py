"""Reading CGGTTS and the stations' clocks of clock RINEX."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from rtproc.formats.cggtts.reader import read_cggtts
from rtproc.formats.products.station_clocks import StationClockFile
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import from_datetime
from tests.support.data import real, real_files, unpacked
from tests.support.links import cggtts_text, clock_rinex_text, summed, track_line, track_lines


def _one(text):
    (file,) = read_cggtts(text)
    return file


def test_every_line_of_the_real_files_is_read_as_its_columns_say():
    paths = real_files("cggtts/*")
    assert len(paths) > 20
    for path in paths:
        text = unpacked(path).decode()
        file, lines = _one(text.replace("\r", "")), [x for x in text.splitlines() if x[4:6] == "FF"]
        assert not (file.failed_lines or file.unreadable_lines or file.unavailable or file.is_cut)
        assert file.tracks["refsys_ns"].tolist() == [int(line[53:64]) / 10 for line in lines]
        assert list(map(satellite_name, file.tracks["satellite"])) == [line[:3] for line in lines]
        assert file.tracks["code"].tolist() == [line[121:124].strip() for line in lines]


def test_a_real_header_gives_its_delays_and_a_track_its_middle_in_gps_time():
    file = _one(unpacked(real("cggtts/GZGTR*")).decode().replace("\r", ""))
    assert file.is_header_sound
    assert file.signal_delays_ns("G") == {
        "C1": 32.9,
        "P1": 32.9,
        "C2": 0,
        "P2": 25.8,
        "L5": 0,
        "L1C": 0,
    }
    assert file.signal_delays_ns("E") == {}
    assert file.tracks["time_ns"][0] == from_datetime(datetime(2023, 11, 10, 0, 16, 30 + 18))


@pytest.mark.parametrize(
    ("version", "name", "code"), [("01", "G07", "L1C"), ("02", "R07", "L3P"), ("2E", "E07", "L3P")]
)
def test_each_version_names_its_satellites(version, name, code):
    file = _one(cggtts_text([track_line(name, 0, -12.3, version=version)], version=version))
    (track,) = file.tracks
    assert file.is_header_sound
    assert (satellite_name(track["satellite"]), track["code"]) == (name, code)
    assert (track["refsys_ns"], track["elevation_deg"], track["dsg_ns"]) == (-12.3, 45.0, 0.5)


@pytest.mark.parametrize(
    ("fields", "refsys_ns"),
    [
        ({"refsys": "+9999"}, [999.9]),
        ({"refsys": "9999999877"}, [-12.3]),
        ({"refsys": "+9999999999"}, []),
        ({"refsys": "99999999999"}, []),
        ({"refsys": "*" * 11}, []),
        ({"dsg": "9999"}, []),
        ({"dsg": "****"}, []),
        ({"elv": "999"}, []),
    ],
)
def test_only_nines_that_fill_a_field_mean_no_value(fields, refsys_ns):
    file = _one(cggtts_text([track_line("G01", 0, 1.0, **fields)]))
    assert (file.tracks["refsys_ns"].tolist(), file.unavailable) == (refsys_ns, 1 - len(refsys_ns))


def test_a_comment_after_the_checksum_and_a_satellite_without_its_zero_are_read():
    line = summed("G 1" + track_line("G01", 0, 5.0)[3:-2])
    (track,) = _one(cggtts_text([f"{line} antenna iced  "])).tracks
    assert (track["satellite"], track["refsys_ns"], track["code"]) == (1, 5.0, "L3P")


def test_joined_days_keep_the_numbers_of_their_lines():
    lines = track_lines([0.0, 1.0])
    text = "From: the laboratory\n\n" + cggtts_text(lines) + cggtts_text([*lines[:2], "G09 FF 6"])
    first, second = read_cggtts(text)
    assert (len(first.tracks), len(second.tracks)) == (8, 2)
    assert [text.split("\n")[number - 1] for number in second.failed_lines] == ["G09 FF 6"]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(some.integers(0, 112), some.sampled_from("0159-+ *AG"))
def test_no_changed_character_gives_a_wrong_track(place, letter):
    line = track_line("G12", 3, -747.5)
    (sound,) = _one(cggtts_text([line])).tracks.tolist()
    file = _one(cggtts_text([line[:place] + letter + line[place + 1 :]]))
    assert file.tracks.tolist() == [sound] or (not len(file.tracks) and file.failed_lines == [10])


def test_a_file_cut_anywhere_gives_its_whole_tracks_or_says_so():
    text = cggtts_text(track_lines([0.0], ("G01", "G02")))
    start = text.index("G01")
    for end in range(start, len(text)):
        file, rest = _one(text[:end]), text[start:end]
        assert len(file.tracks) == (len(rest) + 1) // 114
        assert file.is_cut == (len(rest) % 114 not in (0, 113))
    with pytest.raises(RtprocError, match="cut short"):
        _one(text[:100])


@pytest.mark.parametrize(("version", "name"), [(2.0, "BRUX"), (3.0, "BRUX"), (3.04, "BRUX00BEL")])
def test_each_version_of_clock_rinex_gives_its_stations(version, name):
    text = clock_rinex_text({name: [-1.5, 2.5], "PTBB": [7.0, 8.0]}, version=version)
    file = StationClockFile(text.replace("E-09", "D-09"))
    clock = file.clock(name)
    assert file.names == [name, "PTBB"]
    assert clock.clocks_s * 1e9 == pytest.approx([-1.5, 2.5])
    assert clock.times_ns[1] == from_datetime(datetime(2023, 12, 24, 0, 0, 30))


def test_clock_rinex_in_utc_is_moved_to_gps_time():
    text = clock_rinex_text({"BRUX": [1.0]}, header=[("   UTC", "TIME SYSTEM ID")])
    (time_ns,) = StationClockFile(text).clock("BRUX").times_ns
    assert time_ns == from_datetime(datetime(2023, 12, 24, 0, 0, 18))


def test_clock_rinex_cut_anywhere_gives_no_wrong_value():
    text = clock_rinex_text({"BRUX": [123.0, 456.0]})
    for end in range(text.index("AR "), len(text)):
        clocks_s = StationClockFile(text[:end]).clock("BRUX").clocks_s
        assert np.allclose(clocks_s * 1e9, [123.0, 456.0][: len(clocks_s)])
