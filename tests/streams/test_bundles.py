"""Folders and archives as sources, and the compressions."""

import bz2
import gzip
import io
import json
import lzma
import random
import tarfile
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import RtprocError
from rtproc.formats import wrappings
from rtproc.streams import bundles
from rtproc.streams.files import read_whole
from tests.support.data import ESBC, field_case, real_files, unpacked
from tests.support.running import process, read_positions, rtproc, same_epochs, simulated
from tests.support.servers import random_pieces

COMPRESSORS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(data := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(files, compression=None):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return COMPRESSORS.get(compression, bytes)(data.getvalue())


PACKERS = {
    "zip": zipped,
    "stored zip": lambda files: zipped(files, zipfile.ZIP_STORED),
    "tar": tarred,
    "tar.gz": lambda files: tarred(files, "gz"),
    "tar.bz2": lambda files: tarred(files, "bz2"),
    "tar.xz": lambda files: tarred(files, "xz"),
    "zip in tar": lambda files: tarred({"inner.zip": zipped(files)}, "gz"),
}


def day():
    case = field_case("rinex-212-types")
    return {
        "day/a.obs": (case / "v211.obs").read_bytes(),
        "b.gz": (case / "nav.rnx.gz").read_bytes(),
    }


@pytest.fixture(scope="module")
def plain_positions(tmp_path_factory):
    case, out = field_case("rinex-212-types"), tmp_path_factory.mktemp("plain")
    rtproc("run", case / "v211.obs", case / "nav.rnx.gz", f"--out={out}")
    assert len(read_positions(out)) == 20
    return read_positions(out)


@pytest.mark.parametrize("kind", [*PACKERS, "folder"])
def test_an_archive_or_a_folder_gives_what_its_files_give(kind, plain_positions, tmp_path):
    files = day() | {
        "README.txt": b"Our data.",
        "__MACOSX/._a.obs": b"\0\5",
        "day/.DS_Store": b"\0",
    }
    if kind == "folder":
        (tmp_path / "in/older").mkdir(parents=True)
        for name, content in files.items():
            (tmp_path / "in" / name.rpartition("/")[2]).write_bytes(content)
    else:
        (tmp_path / "in").write_bytes(PACKERS[kind](files))
    errors = rtproc("run", "in", "--out=out", cwd=tmp_path).errors
    assert read_positions(tmp_path / "out") == plain_positions
    assert errors.count("README.txt: Not used") == 1
    assert errors.count("Warning") == 1 + (kind == "folder")
    assert ("in/older" in errors) == (kind == "folder")


def test_other_commands_read_archives_too(tmp_path):
    (tmp_path / "in.zip").write_bytes(zipped(day()))
    assert b"20 fixes" in rtproc("probe", "in.zip", cwd=tmp_path).stdout
    assert b"RINEX navigation" in rtproc("probe", "in.zip/b.gz", cwd=tmp_path).stdout
    rtproc("repair", "in.zip", "--out=repaired", cwd=tmp_path)
    assert len(process(next(tmp_path.glob("repaired/*O.rnx"))).epochs) == 20
    (tmp_path / "esbc.tar").write_bytes(tarred({p.name: p.read_bytes() for p in real_files(*ESBC)}))
    rtproc("iono", "dcb", "esbc.tar", "--out=biases", "--workers=1", "--systems=G", cwd=tmp_path)
    assert "ESBC" in json.dumps(json.loads((tmp_path / "biases/summary.json").read_text()))


def test_a_folder_of_calibrations_stands_for_them(tmp_path):
    data = simulated(sbas=False, duration_s=3 * 3600, interval_s=60)
    for name, part in (("a", data.bursts[:90]), ("b", data.bursts[90:])):
        (tmp_path / name).write_bytes(b"".join(burst.data for burst in part))
        rtproc("calibrate", name, f"--output=earlier/{name}.json", cwd=tmp_path)
    rtproc("calibrate", "earlier", "--output=both.json", cwd=tmp_path)
    assert json.loads((tmp_path / "both.json").read_text())["hours"] == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("kind", COMPRESSORS)
def test_compressed_files_may_be_joined_or_cut(kind):
    data, compress = simulated(duration_s=60).data, COMPRESSORS[kind]
    packed = compress(data[:30_000]) + compress(data[30_000:])
    assert same_epochs(process(packed, piece_bytes=999), process(data))
    cut = process(packed[:-2000])
    assert 10 < len(cut.epochs) < 60
    assert any("is cut short" in each.message for each in cut.warnings("cut_short"))


@given(
    st.sampled_from(list(COMPRESSORS)),
    st.lists(st.binary(max_size=300), min_size=1, max_size=3),
    st.integers(),
)
def test_any_cut_of_the_bytes_unpacks_alike(kind, parts, seed):
    packed = b"".join(map(COMPRESSORS[kind], parts))
    layer = wrappings.compression_of(packed)
    pieces = [each for piece in random_pieces(packed, seed, 40) for each in layer.unwrap(piece)]
    assert (b"".join(pieces), layer.complaint) == (b"".join(parts), "")


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: zipped({"a": bytes(40 * 2**20)}),
        lambda: tarred({"a": bytes(40 * 2**20)}, "xz"),
        lambda: zipped({f"{n}.gz": gzip.compress(bytes(8 * 2**20)) for n in range(5)}),
        lambda: bz2.compress(
            b"     3.04           N".ljust(60) + b"RINEX VERSION / TYPE" + b"a" * 2**25
        ),
    ],
)
def test_the_limit_on_expansion_holds_for_an_archive_as_a_whole(bomb, tmp_path):
    (tmp_path / "in").write_bytes(bomb())
    assert "over 100 times its size" in rtproc("probe", tmp_path / "in", status=1).errors


def test_too_many_files_or_layers_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "MOST_MEMBERS", 20)
    nested = b"data"
    for _ in range(5):
        nested = zipped({"a.zip": nested})
    for words, data in (
        ("over 20 files", zipped(dict.fromkeys(map(str, range(21)), b""))),
        ("too many times", nested),
    ):
        (path := tmp_path / words).write_bytes(data)
        with pytest.raises(RtprocError, match=words):
            bundles.list_files(str(path))


def test_a_cut_tar_keeps_its_whole_files_and_a_cut_zip_is_named(tmp_path):
    files = {"a": b"first" * 999, "b": random.Random(1).randbytes(900_000)}
    (tmp_path / "cut.tgz").write_bytes(tarred(files, "gz")[:500_000])
    listing = bundles.list_files(str(tmp_path / "cut.tgz"))
    assert [read_whole(name) for name in listing.files] == [files["a"]]
    assert "cut short" in listing.remarks[0].reason
    (tmp_path / "cut.zip").write_bytes(zipped(files)[:-500])
    assert "cut short" in rtproc("probe", tmp_path / "cut.zip", status=1).errors


@given(st.sampled_from(list(PACKERS)), st.integers(0, 10**6), st.integers(1, 255))
def test_damage_to_an_archive_is_never_an_exception_of_another_kind(
    tmp_path_factory, kind, place, change
):
    data = bytearray(PACKERS[kind]({"a": b"first" * 99, "b/../../c": b"second"}))
    data[place % min(len(data), 2000)] ^= change
    (path := tmp_path_factory.mktemp("damaged") / "in").write_bytes(data)
    try:
        names = bundles.list_files(str(path)).files
    except RtprocError:
        names = []
    assert all(name.startswith(str(path)) and ".." not in name for name in names)
    assert all(isinstance(read_whole(name), bytes) for name in names)
    assert list(path.parent.iterdir()) == [path]


def test_an_archive_in_a_pipe_is_refused_rather_than_misread():
    data = tarred({"a": unpacked(field_case("rinex-212-types") / "nav.rnx.gz")}, "gz")
    assert "read only by its own name" in rtproc("probe", "-", input=data, status=1).errors
