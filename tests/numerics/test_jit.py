import os
import shutil
import subprocess
import sys

import pytest

from rtproc.numerics import jit
from tests.support.data import ROOT

_SCRIPT = (
    "import numpy; from rtproc.gnss.geodesy import geodetic; print(geodetic((7e6, 0.0, 0.0))[2])"
)


def height_m(cache, folder=ROOT):
    environment = os.environ | {"RTPROC_CACHE_DIR": str(cache)}
    return float(
        subprocess.check_output([sys.executable, "-c", _SCRIPT], cwd=folder, env=environment)
    )


def test_cache_files_cut_short_only_cost_time(tmp_path):
    expected = height_m(tmp_path)
    files = list(tmp_path.rglob("*.nb?"))
    for path in files:
        path.write_bytes(path.read_bytes()[:40])
    assert files
    assert height_m(tmp_path) == expected == 621_863.0


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    assert height_m(tmp_path / "file" / "cache") == 621_863.0


def test_a_change_in_an_imported_module_is_compiled(tmp_path):
    shutil.copytree(
        ROOT / "rtproc", tmp_path / "rtproc", ignore=shutil.ignore_patterns("__pycache__")
    )
    before = height_m(tmp_path / "cache", tmp_path)
    constants = tmp_path / "rtproc/gnss/constants.py"
    constants.write_text(constants.read_text().replace("6_378_137.0", "6_378_138.00"))
    assert height_m(tmp_path / "cache", tmp_path) == before - 1.0


def test_a_warm_start_loads_no_part_of_the_compiler():
    script = "import sys; from rtproc.app import warm_up as w; w.warm_up(load=True); "
    script += "print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).split()
    assert b"numba" in loaded
    assert not {b"scipy.linalg", b"numba.np.arraymath"}.intersection(loaded)


@pytest.mark.parametrize(("mode", "is_used"), [(0o700, True), (0o777, False)])
def test_without_a_home_the_cache_is_a_private_temporary_folder(
    mode, is_used, tmp_path, monkeypatch
):
    for name in ("RTPROC_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    monkeypatch.setattr(jit.tempfile, "gettempdir", lambda: str(tmp_path))
    monkeypatch.setattr(jit, "_folder_without_home", jit._folder_without_home.__wrapped__)
    (folder := tmp_path / f"rtproc-cache-{os.getuid()}").mkdir()
    folder.chmod(mode)
    assert jit.cache_folder().is_absolute()
    assert (jit.cache_folder() == folder) == is_used
