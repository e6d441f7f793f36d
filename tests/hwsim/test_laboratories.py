"""The two simulated laboratories, against RTKLIB."""

import json
import subprocess
import tomllib

import numpy as np
import pytest

from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.time import SECOND_NS, WEEK_NS
from tests.support import rtklib
from tests.support.links import simulated_laboratories, true_ns
from tests.support.running import HWSIM, decode


@pytest.mark.parametrize("name", ["LABA", "LABB"])
def test_rtklib_finds_the_clock_with_its_delays(tmp_path, name):
    folder = simulated_laboratories(duration_s=86_400.0, interval_s=300, systems="G")
    truth = json.loads((folder / "truth.json").read_text())
    (tmp_path / "peer.conf").write_text(rtklib.DUAL)
    inputs = [*folder.glob(f"{name}/*"), *folder.glob("navigation/*")]
    options = ["-k", tmp_path / "peer.conf", "-p", 0, "-e", "-y", 1, "-o", tmp_path / "peer.pos"]
    rtklib.run("rnx2rtkp", *options, *inputs)
    states = (tmp_path / "peer.pos.stat").read_text().splitlines()
    rows = np.array([line.split(",")[1:6] for line in states if line.startswith("$CLK")], float)
    times_ns = (rows[:, 0] * WEEK_NS + rows[:, 1] * SECOND_NS).astype(int)
    facts = tomllib.loads((folder / f"{name}.toml").read_text())
    first_ns, second_ns = (facts["signal_delays"][code] for code in ("G1C", "G2W"))
    square = (154 / 120) ** 2
    total_ns = (square * first_ns - second_ns) / (square - 1.0)
    total_ns += facts["cable_delay"] - facts["reference_delay"]
    errors_ns = rows[:, 4] - total_ns - true_ns(folder, times_ns, f"{name.lower()}_ns")
    positions_m = np.loadtxt(tmp_path / "peer.pos", comments="%", usecols=(2, 3, 4))
    marker_m = truth["laboratories"][name]["marker_m"]
    assert len(errors_ns) > 280
    assert abs(errors_ns.mean()) < 2.0
    assert np.linalg.norm(positions_m.mean(0) - marker_m) < 2.0


def test_the_products_jump_at_midnight_by_the_step_and_by_each_satellites_own_error(tmp_path):
    options = "--start 2025-06-11T23:30 --duration 1h --systems G,R,E,C --scale-step 4"
    command = [*HWSIM, "laboratories", *options.split(), "--out", tmp_path / "labs"]
    subprocess.run(command, check=True, capture_output=True)
    before, after = (
        decode(path.read_bytes(), SatelliteSeries)[0].clocks_m / 0.299792458
        for path in sorted(tmp_path.glob("labs/products/*.CLK"))
    )
    jumps_ns = after[0] - (2.0 * before[-1] - before[-2])
    assert len(jumps_ns) == 102
    assert jumps_ns.mean() == pytest.approx(-4.0, abs=0.06)
    assert 0.04 < jumps_ns[:30].std() < 0.2 < jumps_ns[30:54].std()
    assert len(list(tmp_path.glob("labs/LAB?/*.rnx"))) == 4
    again = subprocess.run(command, check=False, capture_output=True, text=True)
    assert again.returncode == 1
    assert "is not empty" in again.stderr
