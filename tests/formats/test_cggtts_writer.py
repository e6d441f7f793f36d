"""The text of CGGTTS, held against real files of three other programs."""

import dataclasses
import math
import random
from datetime import datetime

import pycggtts
import pytest

from rtproc.estimators.cggtts.model import troposphere_m
from rtproc.formats.cggtts import writer
from rtproc.formats.cggtts.day_file import DayFile
from rtproc.formats.cggtts.schedule import Start, next_to_end, start_minutes
from rtproc.formats.cggtts.writer import Fit, Header, Track, Tracks
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.satellites import GPS, parse_satellite
from rtproc.gnss.time import SECOND_NS, from_datetime
from tests.support.cggtts import HEADER_LINES, table
from tests.support.data import real, unpacked

OTHERS = ("GZUG0060.600", "GZGTR560.258", "GZTF0160.303")
HEADER = Header(
    system=GPS,
    is_dual_frequency=True,
    file_code="XX00",
    receiver="RECEIVER",
    laboratory="LAB",
    antenna_m=(4027881.73, 306998.70, 4919499.35),
    frame="ITRF",
    comments="C1W+C2W",
    internal_delays_ns=(("P1", 32.9), ("P2", 25.8)),
    calibration_id="1015-2021",
    cable_delay_ns=155.2,
    reference_delay_ns=5.0,
    reference="UTC(LAB)",
)
TRACK = Track(
    satellite=parse_satellite("G08"),
    length_s=780,
    elevation_deg=24.5,
    azimuth_deg=295.4,
    refsv=Fit(151304.2, 0.0028, 0.3),
    refsys=Fit(-28.1, 0.0010, 0.3),
    ioe=142,
    troposphere=Fit(19.2, -0.0049, 0.0),
    ionosphere=Fit(5.7, -0.0029, 0.5),
    channel=0,
)


def real_lines(name):
    return unpacked(real(f"cggtts/{name}.gz")).decode().splitlines()


def lines_of(*tracks, header=HEADER, minute=10):
    return writer.track_lines(Tracks(header, Start(60258, minute, 0), "L3P", list(tracks)))


def has_right_sum(line):
    return int(line[-2:], 16) == sum(line[:-2].encode()) % 256


@pytest.mark.parametrize("name", OTHERS)
def test_the_schedule_is_that_of_real_files(name):
    rows = table(real_lines(name)[HEADER_LINES:])
    assert sorted(set(rows["start"] % 1440)) == start_minutes(rows["mjd"][0])


@pytest.mark.parametrize("name", OTHERS)
def test_the_troposphere_is_that_of_real_files(name):
    lines = real_lines(name)
    height_m = geodetic(tuple(float(line.split()[2]) for line in lines[6:9]))[2]
    rows = table(lines[HEADER_LINES:])
    for row in rows[rows["elv"] > 300]:  # Lower down, a line through it misses its middle.
        delay_ns = troposphere_m(height_m, math.radians(0.1 * row["elv"])) / 0.299792458
        assert delay_ns == pytest.approx(0.1 * row["mdtr"], abs=0.2)


def test_the_troposphere_goes_on_smoothly_above_one_kilometre():
    below_m, above_m, high_m = (troposphere_m(each, math.pi / 2) for each in (999.0, 1001.0, 3e3))
    assert above_m == pytest.approx(below_m, abs=0.005)
    assert high_m == pytest.approx(1.66, abs=0.03)


def test_a_line_has_the_columns_and_the_titles_of_a_real_one():
    theirs = real_lines("GZGTR560.258")
    (line,) = lines_of(TRACK)
    assert line[:76] == theirs[HEADER_LINES][:76]
    assert line[100:120] == theirs[HEADER_LINES][100:120]
    assert writer.header_lines(HEADER, 60258)[-2:] == [each.rstrip() for each in theirs[17:19]]


def test_the_header_sums_up_through_the_label_of_its_checksum():
    lines = writer.header_lines(dataclasses.replace(HEADER, receiver="Ü\n" * 99), 60258)
    assert has_right_sum("".join(lines[:16]))
    assert all(line.isascii() and line.isprintable() and len(line) <= 128 for line in lines)
    assert writer.file_name(HEADER, 59945) == "GZXX0059.945"


@pytest.mark.parametrize("is_dual", [True, False])
def test_any_value_keeps_the_columns_and_is_read_by_pycggtts(is_dual):
    chance, header = random.Random(1), dataclasses.replace(HEADER, is_dual_frequency=is_dual)

    def fit():
        value, slope, rms = (chance.choice((-1, 1)) * 10 ** chance.uniform(-4, 10) for _ in "vsr")
        return Fit(value, slope, abs(rms))

    tracks = [
        Track(65, 780, 90.0, 359.99, fit(), fit(), 1023, fit(), fit(), chance.randint(-7, 6))
        for _ in range(300)
    ]
    head, lines = writer.header_lines(header, 60258), lines_of(*tracks, header=header)
    assert {len(line) for line in lines} == {len(head[-2])}
    assert all(map(has_right_sum, lines))
    read = pycggtts.loads("\n".join(head + lines))
    assert [each.fr for each in read.tracks] == [each.channel % 32 for each in tracks]
    for track, row in zip(tracks, table(lines), strict=True):
        slope = round(1e4 * track.refsys.slope_ns_s)
        assert (row["srsys"], row["azth"]) == (max(min(slope, 99_999), -99_999), 0)


def test_the_schedule_follows_a_leap_second():
    midnight_ns = from_datetime(datetime(2017, 1, 1))
    leap = LeapCount.tabulated(midnight_ns)
    before = next_to_end(midnight_ns - 900 * SECOND_NS, leap)
    after = next_to_end(midnight_ns + 900 * SECOND_NS, leap)
    assert (before.mjd, after.mjd) == (57753, 57754)
    assert [each.time_ns // SECOND_NS % 60 for each in (before, after)] == [17, 18]


def test_a_day_keeps_whole_lines_only_and_each_start_once():
    day = DayFile(writer.header_lines(HEADER, 60258))
    for minute in (26, 10, 26):
        day.put(lines_of(TRACK, minute=minute))
    day.put(lines_of(TRACK._replace(length_s=600), minute=26))
    data = day.encode()
    assert data.decode().splitlines()[HEADER_LINES:] == lines_of(TRACK) + lines_of(TRACK, minute=26)
    for length in range(len(data)):
        kept = DayFile.parse(data[:length])
        assert len(kept.tracks) == sum(length >= len(data) - 1 - 128 * back for back in (0, 1))


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({}, None),
        ({"antenna_m": (4027881.74, 306998.69, 4919499.35)}, None),
        ({"antenna_m": (4027881.73, 306998.80, 4919499.35)}, "Y"),
        ({"cable_delay_ns": 155.3}, "CAB DLY"),
    ],
)
def test_headers_differ_in_what_a_track_depends_on(change, difference):
    later = writer.header_lines(dataclasses.replace(HEADER, **change), 60300)
    assert DayFile(writer.header_lines(HEADER, 60258)).difference(later) == difference
