import gzip
import re
from datetime import UTC, datetime

import hatanaka
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import RtprocError
from rtproc.formats.dating import TimeHints
from rtproc.formats.rinex.writer import RinexWriter
from rtproc.formats.source import SourceDecoder
from rtproc.formats.text import read_number
from rtproc.gnss.records import Ephemerides, Event, Klobuchar, Observations, Station
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import byte_view
from tests.support import rtklib
from tests.support.data import real, real_files, unpacked
from tests.support.running import by_name, decode, process, same_epochs, same_tables, simulated


def line(text, label):
    return f"{text:60}{label}\n"


def epoch(second, *records, flag=0):
    return f"> 2024 01 03 12 00{second:11.7f}  {flag}{len(records):3d}\n" + "".join(
        record + "\n" for record in records
    )


HEADER = line("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE") + line(
    "G    2 C1C L1C", "SYS / # / OBS TYPES"
)
END = line("", "END OF HEADER")
RECORD = "G08  21000000.125   110000000.250"
CLEAN = HEADER + END + epoch(0, RECORD) + epoch(1, RECORD) + epoch(2, RECORD)


def run(text):
    return process(text.encode("latin-1"), apply=())


def navigation(version, *records):
    header = line(f"{version:>9}           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE") + END
    return (header + "".join(records)).encode()


def orbit(name, *values):
    fields = [f"{value:19.12E}" if isinstance(value, float) else f"{value:>19}" for value in values]
    rows = [f"{name} 2024 01 03 12 00 00" + "".join(fields[:3])]
    return (
        "\n".join(
            rows
            + ["    " + "".join(fields[first : first + 4]) for first in range(3, len(fields), 4)]
        )
        + "\n"
    )


GLONASS = (
    1e-5,
    0.0,
    0.0,
    15_000.0,
    1.0,
    0.0,
    0.0,
    12_000.0,
    2.0,
    0.0,
    -2.0,
    16_000.0,
    -2.0,
    0.0,
    0.0,
)
GPS = [
    1e-4,
    0.0,
    0.0,
    7.0,
    5.0,
    4e-9,
    1.0,
    0.0,
    0.01,
    0.0,
    5153.6,
    302_400.0,
    0.0,
    2.0,
    0.0,
    0.96,
    200.0,
    0.5,
    -8e-9,
    0.0,
    1.0,
    2295.0,
    0.0,
    2.0,
    0.0,
    -1e-8,
    7.0,
    295_218.0,
    4.0,
]


def ephemerides(data):
    return np.concatenate([record.rows for record in decode(data, Ephemerides)])


@pytest.mark.parametrize("flag", [2, 3, 4, 5])
def test_event_records_are_skipped_and_their_header_lines_applied(flag):
    special = (
        ">"
        + " " * 30
        + f"{flag}  2\n"
        + line("NEW", "MARKER NAME")
        + line("G    2 L1C C1C", "SYS / # / OBS TYPES")
    )
    results = run(
        HEADER + END + epoch(0, RECORD) + special + epoch(1, "G08 110000000.250    21000000.125")
    )
    assert [epoch.observations[0].code_m for epoch in results.epochs] == [21000000.125] * 2
    assert [epoch.station.marker for epoch in results.epochs] == ["", "NEW"]


def test_slip_records_are_not_observations():
    assert same_epochs(
        run(CLEAN + epoch(3, "G08         0.000           5.000", flag=6)), run(CLEAN)
    )


def test_glonass_records_have_three_or_four_lines():
    old = ephemerides(navigation("3.04", orbit("R09", *GLONASS), orbit("G01", *GPS)))
    new = ephemerides(
        navigation("3.05", orbit("R09", *GLONASS, 0.0, 2e-9, 1.0, 0.0), orbit("G01", *GPS))
    )
    assert sorted(old["satellite"]) == sorted(new["satellite"]) == [1, 73]
    assert new[new["satellite"] == 73][["channel", "z_m", "group_delay_s"]].tolist() == [
        (-2, 16e6, 2e-9)
    ]


def test_version_4_records_of_other_kinds_are_skipped():
    data = unpacked(real("*/BRD400DLR*"))
    used = re.findall(rb"(?m)^> EPH ", data)
    assert len(ephemerides(data)) == len(used) == 8
    assert len(ephemerides(data.replace(b"G03 CNAV", b"G03 XNAV"))) == 7
    assert decode(unpacked(real("*/KMS300DNK*MN*")), Klobuchar)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-.125D-03", -1.25e-4),
        (".5E+01", 5.0),
        (" 12. ", 12.0),
        ("1.2.3", np.inf),
        ("-", np.inf),
        ("1E", np.inf),
    ],
)
def test_numbers_are_read_or_marked_unreadable(text, value):
    assert read_number(byte_view(text.encode()), 0, len(text), len(text)) == value


@given(
    st.floats(-1e30, 1e30).filter(lambda value: value == 0 or abs(value) > 1e-90),
    st.sampled_from("EeDd"),
)
def test_numbers_equal_pythons(value, letter):
    text = f"{value:19.12E}"
    assert read_number(byte_view(text.replace("E", letter).encode()), 0, 19, 19) == pytest.approx(
        float(text), rel=1e-15, abs=0
    )


def test_a_blank_in_the_satellite_number_is_a_zero_but_junk_is_not():
    assert same_epochs(run(CLEAN.replace("G08", "G 8")), run(CLEAN))
    results = run(
        HEADER
        + END
        + epoch(0, RECORD)
        + epoch(1, RECORD.replace("21000", "21x00"))
        + epoch(2, RECORD)
    )
    assert (len(results.epochs), len(results.warnings("damaged_record"))) == (2, 1)


def test_blank_fields_shift_nothing_and_zero_is_missing():
    holed = [*GPS[:20], "", *GPS[21:22], "", *GPS[23:28]]
    assert same_tables(
        ephemerides(navigation("3.04", orbit("G01", *holed))),
        ephemerides(navigation("3.04", orbit("G01", *GPS))),
    )
    rows = (
        run(
            HEADER
            + END
            + epoch(0, "G08                 110000000.250", "G09  21000000.125           0.000")
        )
        .epochs[0]
        .observations
    )
    assert np.isnan([rows[0].code_m, rows[1].phase_cycles]).all()
    assert (rows[0].phase_cycles, rows[1].code_m) == (110000000.25, 21000000.125)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN + "\r",
        CLEAN + "\n\n",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        "\xef\xbb\xbf" + CLEAN,
        CLEAN + "\x1a",
    ],
)
def test_line_ends_do_not_matter(text):
    results = run(text)
    assert same_epochs(results, run(CLEAN))
    assert not results.events


def test_type_lists_continue_and_a_wrong_count_is_reported():
    types = [quantity + signal for signal in ("1C", "1W", "2W", "5Q") for quantity in "CLDS"]
    lines = line("G   16 " + " ".join(types[:13]), "SYS / # / OBS TYPES") + line(
        "       " + " ".join(types[13:]), "SYS / # / OBS TY"
    )
    text = (
        HEADER.splitlines(True)[0]
        + lines
        + line("", "FAVOURITE COLOUR")
        + END
        + epoch(0, "G08" + f"{2.1e7:14.3f}  " * 13 + f"{5.5:14.3f}")
    )
    results = run(text)
    assert by_name(results.epochs[0])["G08 5Q"].phase_cycles == 5.5
    assert "FAVOURITE COLOUR" in results.warnings("header_line")[0].message
    with pytest.raises(RtprocError, match="Line 2 announces 15"):
        run(text.replace("G   16", "G   15"))


@pytest.mark.parametrize("pack", [bytes, hatanaka.rnx2crx])
@pytest.mark.parametrize("tail", [b"", bytes(5000)])
def test_a_cut_download_keeps_its_whole_epochs(pack, tail):
    plain = hatanaka.decompress(real("*/ACOR*").read_bytes())
    data, whole = pack(plain), process(plain, apply=())
    results = process(data[: len(data) // 2] + tail, apply=())
    whole.epochs = whole.epochs[: len(results.epochs)]
    assert len(results.epochs) > 5
    assert same_epochs(results, whole)
    assert (
        "Hatanaka"
        in (results.warnings("cut_short") + results.warnings("damaged_record"))[0].message
    ) == (pack is not bytes)


def test_an_odd_epoch_among_ordinary_ones_is_told_of_at_its_own_time():
    epochs = [epoch(second, RECORD) for second in range(9)]
    epochs[3] = epoch(3, RECORD, "E11  21000000.125")
    epochs[5] = epoch(5, RECORD, flag=1)
    epochs[7] = epoch(7, RECORD.replace(".250", ".2x0"))
    records = SourceDecoder(TimeHints()).feed((HEADER + END + "".join(epochs)).encode())
    tables = {
        each.time_ns // SECOND_NS % 60: each.rows
        for each in records
        if isinstance(each, Observations)
    }
    assert list(tables) == [0, 1, 2, 3, 4, 5, 6, 8]
    assert [second for second, rows in tables.items() if rows["indicators"].any()] == [5]
    events = [each for each in records if isinstance(each, Event)]
    assert [(each.details["cause"], each.time_ns // SECOND_NS % 60) for each in events] == [
        ("unused", 3),
        ("damaged_record", 6),
    ]


def test_a_cut_gzip_file_keeps_its_whole_epochs():
    data = real("*/WTZR*").read_bytes()
    results = process(data[: len(data) // 2])
    assert 40 < len(results.epochs) < 80
    assert results.warnings("cut_short")


@pytest.mark.parametrize(
    "pattern",
    ["*/koug*.Z", "nl5*/delf*", "nl5*/wsra*", "*/KMS3*MO*", "*/BME1*", "*/AGGO*", "*/brus282*"],
)
def test_packed_files_equal_the_reference_unpackers_output(pattern):
    data = real(pattern).read_bytes()
    ours, expected = decode(data, Observations), decode(hatanaka.decompress(data), Observations)
    assert ours
    assert all(
        a.time_ns == b.time_ns and same_tables(a.rows, b.rows)
        for a, b in zip(ours, expected, strict=True)
    )


@pytest.mark.parametrize("pattern", ["*/WTZZ*", "*/KMS3*MO*"])
def test_what_we_read_and_write_equals_the_original(pattern):
    plain = hatanaka.decompress(real(pattern).read_bytes())
    writer = RinexWriter("none", datetime.now(UTC))
    body = b"".join(map(writer.encode, process(plain, apply=()).epochs))
    ours = rtklib.read_observations(
        hatanaka.crx2rnx(hatanaka.rnx2crx(writer.header() + body)).decode()
    )
    original = rtklib.read_observations(plain.decode("latin-1"))
    assert original
    assert ours.keys() == original.keys()
    for time, values in original.items():
        assert {key: value for key, (value, _) in ours[time].items()} == {
            key: value for key, (value, _) in values.items() if value and key[1][0] in "CLDS"
        }


def test_version_2_files_give_every_epoch():
    paths = real_files("nl5*/*.21[od].gz")
    assert paths
    for path in paths:
        text = hatanaka.decompress(path.read_bytes())
        results = process(path)
        assert len(results.epochs) == len(re.findall(rb"(?m)^ 21 [ 0]1 [ 0]1 .{16}  0", text)), (
            path.name
        )
        assert not results.warnings("cut_short")


def test_header_text_stays_in_its_columns():
    first = process(simulated(duration_s=5).data).epochs[0]
    first.station = Station(marker="é\nEND OF HEADER" * 9, receiver="x" * 99)
    writer = RinexWriter("none", datetime.now(UTC))
    body = writer.encode(first)
    assert {len(text) for text in writer.header().splitlines()} == {80}
    assert len(process(writer.header() + body).epochs) == 1


@given(
    st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=4)), max_size=6),
    st.sampled_from([bytes, hatanaka.rnx2crx, gzip.compress]),
)
def test_any_damage_gives_epochs_or_a_sentence(edits, pack):
    data = bytearray(pack(CLEAN.encode()))
    for position, junk in edits:
        data[position % len(data) : position % len(data) + 2] = junk
    try:
        assert len(process(bytes(data), piece_bytes=50).epochs) <= 3
    except RtprocError as error:
        assert ";" in str(error)
