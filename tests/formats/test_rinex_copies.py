"""RINEX through a conversion keeps its header's facts and its values."""

import gzip
import re
from datetime import datetime

import hatanaka
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import Engine, RtprocError
from rtproc.formats.rinex.long_names import LongName, interval_code, station_and_source
from rtproc.gnss.records import Ephemerides, Klobuchar, Observations
from rtproc.gnss.time import HOUR_NS, SECOND_NS
from tests.formats.test_rinex import CLEAN, END, HEADER, RECORD, epoch, line
from tests.support import rtklib
from tests.support.archiving import archived, body, epochs, header, only, text_of
from tests.support.data import ESBC, real, real_files, unpacked
from tests.support.running import as_rinex, decode, process, same_tables

_OF_THE_FILE = {
    "RINEX VERSION / TYPE",
    "TIME OF FIRST OBS",
    "TIME OF LAST OBS",
    "# OF SATELLITES",
    "PRN / # OF OBS",
    "INTERVAL",
}
"""These describe the data, and excerpts have them wrong."""
_REWRITTEN = {"# / TYPES OF OBSERV", "WAVELENGTH FACT L1/2"}


def check_header(source, copy):
    source, copy = header(source), header(copy)
    texts = {text for own in copy.values() for text in own}
    for label in source.keys() - _OF_THE_FILE - _REWRITTEN:
        wanted = set(source[label]) - {""}
        if label == "GLONASS SLOT / FRQ #":
            slots = [
                set(re.findall(r"R\d\d +-?\d", "".join(each[label]))) for each in (source, copy)
            ]
            assert slots[0] <= slots[1]
        else:  # RINEX 3 names one program, so the source's becomes a comment.
            assert wanted <= (texts if label.startswith("PGM") else set(copy.get(label, ()))), label


def without_zeros(lines):
    """Compact RINEX drops the zero before a point."""
    return [re.sub(r"(?<=[ -])0\.(?=\d)", ".", each).replace(" -.", "-.").split() for each in lines]


@pytest.mark.parametrize(
    "pattern",
    [
        "*/WTZZ*",
        "*/KMS3*MO*",
        "*/ACOR*",
        "*/GRAS*",
        "*/ract001a00*",
        "urban*/*.obs.gz",
        "*/ccj2*o.gz",
    ],
)
def test_versions_3_and_4_keep_every_field_and_flag(pattern, tmp_path):
    source = text_of(real(pattern))
    copy = only(archived(tmp_path, real(pattern), hatanaka=True, gzip=True), "MO")
    assert copy[5] == source[5]
    check_header(source, copy)
    expected = [re.sub(r"^([A-Z]) ", r"\g<1>0", each) for each in body(source)]
    assert without_zeros(body(copy)) == without_zeros(expected)


def test_counts_in_a_header_are_those_of_the_file(tmp_path):
    source = text_of(real("*/GRAS*"))
    copy = only(archived(tmp_path, source.encode("latin-1")), "MO")
    for label in _OF_THE_FILE - {"RINEX VERSION / TYPE"}:
        assert sorted(header(copy).get(label, ())) == sorted(header(source).get(label, ())), label


@pytest.mark.parametrize("pattern", ["nl5*/delf*d.gz", "nl5*/rovn*o.gz"])
def test_version_2_keeps_every_value_under_its_new_name(pattern, tmp_path):
    source = text_of(real(pattern))
    texts = archived(tmp_path / "out", real(pattern))
    check_header(source, only(texts, "MO"))
    peer_path = rtklib.convert(source.encode("latin-1"), tmp_path, protocol="rinex")[0]
    peer, ours = rtklib.read_observations(peer_path.read_text()), epochs(texts)

    def by_band(values):
        return sorted((name, kind[:2], value) for (name, kind), value in values.items() if value[0])

    assert peer.keys() == ours.keys()
    for time in peer:  # convbin flags a first phase, and keeps one code of a band only.
        flags = 2 if time == min(peer) else 3
        own = {(*key, value, lli & flags) for *key, (value, lli) in by_band(ours[time])}
        assert {(*key, value, lli & flags) for *key, (value, lli) in by_band(peer[time])} <= own
    copies = decode(only(texts, "MO").encode("latin-1"), Observations)
    originals = decode(source.encode("latin-1"), Observations)
    assert all(same_tables(a.rows, b.rows) for a, b in zip(copies, originals, strict=True))


def test_a_run_keeps_its_sources_header_too():
    source = text_of(real("*/WTZZ*"))
    copy = header(as_rinex(process(source.encode("latin-1"), apply=()).epochs[:3]).decode())
    labels = ("MARKER NUMBER", "OBSERVER / AGENCY", "APPROX POSITION XYZ", "SYS / PHASE SHIFT")
    for label in (*labels, "GLONASS COD/PHS/BIS", "REC # / TYPE / VERS", "ANT # / TYPE"):
        assert copy[label] == header(source)[label]


def test_files_of_a_quarter_hour_join_into_one(tmp_path):
    parts = real_files("rtk-canopy*/ract001a*")
    joined = archived(tmp_path, *reversed(parts))
    assert len(parts) == 4
    assert body(only(joined, "MO")) == [each for path in parts for each in body(text_of(path))]


def test_events_clocks_and_new_columns_pass_through(tmp_path):
    comment, types = (
        line("cable changed", "COMMENT"),
        line("G    3 L1C S1C C1C", "SYS / # / OBS TYPES"),
    )
    clocked = epoch(3, "G08 110000000.25017        45.000    21000000.125")
    clocked = clocked.replace("  1\n", f"  1{-0.000123456789:21.12f}\n")
    source = CLEAN + f">{4:31}  2\n" + comment + types + clocked
    for number, form in enumerate((bytes, hatanaka.rnx2crx)):
        texts = archived(tmp_path / str(number), form(source.encode()), hatanaka=bool(number))
        assert without_zeros(body(only(texts, "MO"))[6:]) == without_zeros(
            [
                f">{4:31}  1",
                comment,
                "> 2024 01 03 12 00  3.0000000  0  1      -0.000123456789",
                "G08  21000000.125   110000000.25017        45.000",
            ]
        )


def test_scale_factors_and_the_time_system_stay(tmp_path):
    first = "  2024     1     3    12     0    0.0000000     GLO"
    added = line("G   10   1 L1C", "SYS / SCALE FACTOR") + line(first, "TIME OF FIRST OBS")
    source = (HEADER + added + END + epoch(0, RECORD) + epoch(1, RECORD)).encode()
    copy = only(archived(tmp_path, source), "MO").encode()
    for ours, theirs in zip(decode(copy, Observations), decode(source, Observations), strict=True):
        assert ours.time_ns == theirs.time_ns
        assert same_tables(ours.rows, theirs.rows)
        assert ours.rows[0].phase_cycles == pytest.approx(11_000_000.025)


_FIELD = st.tuples(
    st.none() | st.integers(-(10**11), 10**12).filter(bool),
    st.sampled_from(["  ", "1 ", " 7", "35"]),
)
_SATELLITES = st.dictionaries(st.integers(1, 4), _FIELD, min_size=1)


@given(st.lists(st.tuples(_SATELLITES, st.none() | st.integers(-(10**9), 10**9)), min_size=1))
def test_hatanakas_own_program_unpacks_what_we_pack(tmp_path_factory, contents):
    source = HEADER + END
    for second, (satellites, clock_ps) in enumerate(contents[:50]):
        records = [
            f"G{number:02d}  21000000.125  "
            + ("" if value is None else f"{value / 1000:.3f}").rjust(14)
            + flags
            for number, (value, flags) in satellites.items()
        ]
        title, _, rest = epoch(second, *records).partition("\n")
        source += title + ("" if clock_ps is None else f"{clock_ps * 1e-12:21.12f}") + "\n" + rest
    folder = tmp_path_factory.mktemp("packed")
    unpacked_text = only(archived(folder, source.encode(), hatanaka=True), "MO")
    assert without_zeros(body(unpacked_text)) == without_zeros(body(source))
    (path,) = folder.iterdir()  # And so does our own reader.
    again = only(archived(folder / "again", path), "MO")
    assert without_zeros(body(again)) == without_zeros(body(source))


def test_a_value_too_large_for_its_field_is_packed_as_a_blank(tmp_path):
    source = HEADER + END + epoch(0, "G08  21000000.125   110000000.E50")
    text = only(archived(tmp_path, source.encode(), hatanaka=True), "MO")
    assert body(text)[1:] == ["G08  21000000.125"]


def test_our_compact_rinex_equals_that_of_hatanakas_program(tmp_path):
    plain = only(archived(tmp_path / "plain", real("*/WTZZ*")), "MO").encode("latin-1")
    archived(tmp_path / "packed", real("*/WTZZ*"), hatanaka=True, gzip=True)
    (path,) = (tmp_path / "packed").iterdir()
    assert body(gzip.decompress(path.read_bytes()).decode()) == body(
        hatanaka.rnx2crx(plain).decode()
    )


def orbits(text):
    rows = [row for record in decode(text.encode("latin-1"), Ephemerides) for row in record.rows]
    return sorted(row.item() for row in rows)


@pytest.mark.parametrize(
    "pattern", [ESBC[1], "*/KMS3*MN*", "*/BRD400*", "equator*/brdc*n.gz", "equator*/brdc*g.gz"]
)
@pytest.mark.parametrize("version", [None, 4.02])
def test_navigation_keeps_every_record(pattern, version, tmp_path):
    source = unpacked(real(pattern)).decode("latin-1")
    copy = only(archived(tmp_path, real(pattern), version=version), "MN")
    assert orbits(copy) == orbits(source) != []
    if source[5] == "2":
        assert len(body(copy)) >= len(body(source))
        return
    assert set(body(source)) <= set(body(copy))
    kept = {text for texts in header(copy).values() for text in texts}
    lines = header(source)
    assert {text for label in lines.keys() - _OF_THE_FILE for text in lines[label] if text} <= kept


@pytest.mark.parametrize(
    ("pattern", "version"), [(ESBC[1], 4.02), ("*/KMS3*MN*", 3.05), ("equator*/brdc*n.gz", 3.05)]
)
def test_the_ionosphere_terms_pass_between_header_and_body(pattern, version, tmp_path):
    copy = only(archived(tmp_path, real(pattern), version=version), "MN")
    ours, theirs = (decode(each, Klobuchar)[0] for each in (copy.encode(), unpacked(real(pattern))))
    assert ours.coefficients == pytest.approx(theirs.coefficients, rel=1e-4)
    assert "GPUT" in copy
    if version < 4:
        (path,) = tmp_path.iterdir()
        peer = rtklib.read_navigation(path)
        assert [peer.ion_gps[place] for place in range(8)] == pytest.approx(ours.coefficients)


def test_an_hourly_navigation_file_serves_its_hour_alone(tmp_path):
    texts = archived(tmp_path, real(ESBC[1]), period_ns=HOUR_NS)
    (noon,) = [text for name, text in texts.items() if "20201771300" in name]
    hour = {"start": datetime(2020, 6, 25, 13), "end": datetime(2020, 6, 25, 13, 59, 30)}
    whole, part = (process(real(ESBC[0]), each, **hour) for each in (real(ESBC[1]), noon.encode()))
    assert len(part.fixes) == 120
    assert [fix.satellites for fix in part.fixes] == [fix.satellites for fix in whole.fixes]
    assert len(noon) < 0.2 * len(unpacked(real(ESBC[1])))


@given(st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=4)), max_size=6), st.booleans())
def test_any_damage_gives_files_or_a_sentence(tmp_path_factory, edits, is_navigation):
    data = bytearray(unpacked(real("*/BRDC00GOP*")) if is_navigation else CLEAN.encode())
    for position, junk in edits:
        data[position % len(data) : position % len(data) + len(junk)] = junk
    try:
        texts = archived(tmp_path_factory.mktemp("damaged"), bytes(data), version=4.02)
    except RtprocError as error:
        assert ";" in str(error)
    else:
        assert all("END OF HEADER" in text for text in texts.values())


@pytest.mark.parametrize("order", [1, -1])
def test_navigation_and_observations_in_one_source_are_refused_with_the_remedy(order):
    engine = Engine()
    with pytest.raises(RtprocError, match="give each file as a source of its own"):
        for data in (unpacked(real("*/BRDC00GOP*")), CLEAN.encode())[::order]:
            engine.feed(data)
        engine.finish()


@pytest.mark.parametrize(
    ("marker", "source_name", "expected"),
    [
        ("ESBC00DNK", "x.ubx", ("ESBC00DNK", "")),
        ("kms3", "a/KMS300DNK_R_20221591000_01H_30S_MO.crx.gz", ("KMS300DNK", "R")),
        ("ROOF", "a/KMS300DNK_R_20221591000_01H_30S_MO.crx.gz", ("ROOF00XXX", "")),
        ("0017", "ntrip://caster.example.org:2101/BRUX00BEL0", ("BRUX00BEL", "")),
        ("../a", "", ("AXXX00XXX", "")),
        ("UNKNOWN", "", ("UNKN00XXX", "")),
    ],
)
def test_a_station_is_named_by_its_marker_or_its_source(marker, source_name, expected):
    assert station_and_source(marker, [source_name]) == expected


@pytest.mark.parametrize(
    ("seconds", "code"),
    [
        (0.01, "01C"),
        (0.2, "05Z"),
        (1, "01S"),
        (90, "90S"),
        (300, "05M"),
        (150, "00U"),
        (1.5, "00U"),
    ],
)
def test_a_long_name_is_read_back(seconds, code):
    assert interval_code(round(seconds * SECOND_NS)) == code
    name = LongName("ESBC00DNK", "R", 354_000 * HOUR_NS, HOUR_NS, code)
    assert LongName.of(next(name.stems()) + ".crx.gz") == name
