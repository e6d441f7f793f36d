"""How the network jobs take their files: names, copies, coordinates, damage and folders in use."""

import json
import re
import signal
from datetime import date, datetime

import numpy as np
import pytest
from click.testing import CliRunner

from rtproc.app.cli import commands
from rtproc.batch.inputs import read_records
from rtproc.batch.network.sources import gather
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.time import from_date, iso_text
from tests.support.data import real, real_files, unpacked
from tests.support.network import simulated_network
from tests.support.orbit_estimates import ANTENNAS, EPHEMERIDES, estimate

RAPID, FINAL = "ultrarapid/igr16295*", "ultrarapid/igs16295*"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(commands, [*map(str, words)], catch_exceptions=False)


def summary(folder, name="summary.json"):
    return json.loads((folder / name).read_text())


def test_a_station_is_known_by_its_code_and_by_its_measurements(tmp_path):
    text = unpacked(real("onsa*/onsa*"))[:20_000]
    spelt = text.replace(b"\nONSA      ", b"\nOnsala Obs")
    other = unpacked(real("equator*/dgar*"))[:20_000]
    files = {"a.obs": spelt, "onsa2240.05o": spelt, "z.obs": other}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    assert list(gather([str(tmp_path / "a.obs")]).stations()) == ["ONSALAOBS"]
    stations = gather([str(tmp_path)]).stations()
    assert {name: len(own) for name, own in stations.items()} == {"DGAR": 1, "ONSA": 2}


def test_coordinates_come_from_the_nearest_sinex_or_move_with_their_velocities(tmp_path):
    paths = [*map(str, real_files("net9*/*.ssc.gz", "models/igs20P*"))]
    day_ns = from_date(date(2016, 1, 5))
    for order in (paths, paths[::-1]):
        marker = gather(order).markers(day_ns)["THTG"]
        assert marker.position_m[0] == pytest.approx(-5246415.1412, abs=1e-4)
        assert marker.age_years < 0.01
    assert gather(paths[1:]).markers(day_ns)["THTG"].age_years == pytest.approx(4.85, abs=0.01)
    lines = [
        f"     1 {kind}{axis}   ABCD  A    1 10:005:00000 {unit:4} 2 {value:21.14e} 0.00000e+00"
        for kind, unit, value in (("STA", "m", 3.7e6), ("VEL", "m/y", 0.05))
        for axis in "XYZ"
    ]
    text = "\n".join(["%=SNX 2.02", "+SOLUTION/ESTIMATE", *lines, "-SOLUTION/ESTIMATE", "%ENDSNX"])
    (tmp_path / "a.snx").write_text(text + "\n")
    position_m, age_years = gather([str(tmp_path)]).markers(day_ns)["ABCD"]
    assert (np.array(position_m) - 3.7e6, age_years) == (pytest.approx([0.3] * 3, abs=1e-3), 0.0)


def test_coordinates_of_other_years_and_a_wrong_antenna_height_are_named(tmp_path):
    made = simulated_network(10, year=2016, start=datetime(2016, 1, 5))
    first, *others = made.observations[:5]
    text = re.sub(r".{14}(?=.{46}ANTENNA: DELTA)", f"{2.5:14.4f}", first.read_text())
    (tmp_path / "high.rnx").write_text(text)
    (tmp_path / "old.snx").write_text(made.sinex.read_text().replace(" 16:005:", " 14:005:"))
    sources = [tmp_path, *others, *real_files(EPHEMERIDES, ANTENNAS[0])]
    product = estimate(sources, tmp_path / "out", systems="G", end="2016-01-05T08:00")
    warnings = " ".join(product.summary["warnings"])
    assert "5 stations are up to 2.0 years" in warnings
    assert re.findall(r"(\w+) lies [\d.]+ m from its SINEX", warnings) == [first.name[:4]]


def test_a_damaged_file_is_left_out_and_a_check_keeps_the_products_summary(run, tmp_path):
    (tmp_path / "empty.sp3").touch()
    done = run("orbit", "combine", *real_files(RAPID, FINAL), "empty.sp3", "--out", "out")
    assert "empty.sp3 is left out. It is empty" in done.stderr
    (product,) = summary(tmp_path / "out")["files"]
    run("orbit", "compare", f"out/{product}", real(FINAL), "--out", "out")
    assert summary(tmp_path / "out")["command"] == "orbit combine"
    assert summary(tmp_path / "out", "compare-summary.json")["reference"] == "IGS"
    with pytest.raises(ConfigurationError, match="is a source and would be replaced"):
        run("orbit", "combine", real(FINAL), "out", "--out", "out")


def test_the_reference_is_the_whole_product_that_is_named_last(run):
    done = run("orbit", "compare", *real_files("multiac*/grm1964[45]*", "multiac*/wum1964[45]*"))
    titles = {line.partition(":")[0] for line in done.stdout.splitlines() if " less " in line}
    assert titles == {"GRG less WHU"}
    assert re.search(r"(?m)^G01 +192 ", done.stdout)


def test_align_keeps_to_its_span(run, tmp_path):
    sources = real_files("esbc*/GRG*177*SP3*", "esbc*/*MN*")
    run("orbit", "align", *sources, "--start=2020-06-25T06:00", "--end=2020-06-25T18:00", "--out=.")
    (series,) = read_records(*summary(tmp_path)["files"])
    assert [iso_text(int(each))[11:16] for each in series.times_ns[[0, -1]]] == ["06:00", "17:45"]


def test_biases_are_compared_from_a_folder_for_the_chosen_systems(run, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "notes.txt").write_text("not a product\n")
    for path in real_files("equator*/*BIA*"):
        (tmp_path / "in" / path.name).symlink_to(path)
    done = run("iono", "compare", "in", "--systems", "R", "--quiet", "--out", ".")
    found = summary(tmp_path)
    assert {each["system"] for each in found["biases"][0]["pairs"]} == {"GLONASS"}
    assert not done.output and any("notes.txt is left out" in each for each in found["warnings"])
