"""`rtproc orbit compare`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from rtproc.batch.orbits import tables
from rtproc.batch.orbits.comparison import differences, radial_shares
from rtproc.batch.orbits.comparison_figures import figures
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from tests.support.data import real, real_files
from tests.support.orbit_products import (
    ALWAYS,
    FINAL,
    NAVIGATION,
    RAPID,
    compared,
    products,
    series_of,
)
from tests.support.running import rtproc


def test_the_ultra_rapid_is_as_good_as_the_igs_says(tmp_path):
    references = [word for path in real_files("ultrarapid/igs*") for word in ("--reference", path)]
    done = rtproc(
        "orbit", "compare", *real_files("ultrarapid/igu*"), *references, "--out", tmp_path
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    observed, predicted = (
        summary["products"][0][part]["GPS"] for part in ("observed", "predicted")
    )
    assert observed["pooled"]["rms_1d_m"] < 0.03
    assert 0.03 < predicted["median"]["rms_1d_m"] < 0.06
    assert 1.0 < predicted["median"]["clock_rms_ns"] < 3.0
    hours = predicted["by_age"]
    assert [each["hour"] for each in hours] == list(range(1, 25))
    assert hours[-1]["median"]["along_m"] > 3 * hours[0]["median"]["along_m"]
    assert hours[-1]["so_far"]["pooled"]["rms_3d_m"] == predicted["pooled"]["rms_3d_m"]
    assert predicted["satellites"]["G02"]["epochs"] == 4 * 96
    assert b"GPS, predicted" in done.stdout
    assert [imread(tmp_path / name).std() > 0.05 for name in summary["files"]] == [True] * 3


def test_directions_agree_with_a_direct_computation():
    """In an inertial frame, with velocities from a spline."""
    test, reference = series_of(real("multiac*/grm19645*")), series_of(real("multiac*/wum19645*"))
    found = compared(test, reference)["GLONASS"]["satellites"]["R07"]
    times_s = (reference.times_ns - reference.times_ns[0]) * 1e-9
    turn = Rotation.from_rotvec(np.outer(times_s * 7.292115e-5, [0, 0, 1]))
    own_m, other_m = (
        turn.apply(each.positions_m[:, each.satellites == 71][:, 0]) for each in (test, reference)
    )
    normal = np.cross(other_m, CubicSpline(times_s, other_m)(times_s, 1))
    for key, axis in (
        ("radial_m", other_m),
        ("along_m", np.cross(normal, other_m)),
        ("cross_m", normal),
    ):
        parts_m = ((own_m - other_m) * axis).sum(1) / np.linalg.norm(axis, axis=1)
        assert found[key] == pytest.approx(np.sqrt(np.mean(parts_m**2)), abs=2e-5)


def test_helmert_parameters_and_clock_datum_are_recovered():
    reference, random = series_of(real(FINAL)), np.random.default_rng(1)
    turn = Rotation.from_rotvec(np.radians(np.array([1.0, -2.0, 3.0]) / 3.6e6)).as_matrix()
    positions_m = reference.positions_m @ turn.T * (1 + 4e-9) + (0.01, 0.02, -0.03)
    positions_m[50:, 4] += 500.0
    offsets_m = np.resize([0.3, -0.3], len(reference.satellites))
    clocks_m = reference.clocks_m + random.normal(0, 100, (96, 1)) + offsets_m
    found = compared(replace(reference, positions_m=positions_m, clocks_m=clocks_m), reference)[
        "GPS"
    ]
    _, *parameters, left_out = found["helmert"][0].values()
    assert parameters == pytest.approx([10, 20, -30, 1, -2, 3, 4], abs=0.002)
    assert left_out == ["G05"]
    assert found["median"]["helmert_rms_3d_m"] < 1e-4 < 0.3 < found["median"]["rms_3d_m"]
    assert found["median"]["clock_rms_ns"] == pytest.approx(1.0, abs=0.1)
    assert found["pooled"]["clock_deviation_ns"] < 1e-3


def test_a_radial_error_that_the_clock_follows_leaves_the_range_alone():
    assert np.sqrt(radial_shares(np.array(26.56e6))) == pytest.approx(0.98, abs=0.002)
    assert 2 / (1 - radial_shares(np.array([26.56e6, 25.51e6, 29.6e6]))) == pytest.approx(
        [49, 45, 61], abs=0.7
    )
    reference = series_of(real(FINAL))
    up_m = np.resize([1.0, -1.0], len(reference.satellites))
    positions_m = reference.positions_m + tables.unit(reference.positions_m) * up_m[:, None]
    test = replace(reference, positions_m=positions_m, clocks_m=reference.clocks_m + up_m)
    found = compared(test, reference)["GPS"]["median"]
    assert found["range_m"] < 0.03 < 0.97 < found["orbit_range_m"]


def test_broadcast_orbits_move_to_the_centre_of_mass(run):
    precise = products(real("esbc*/GRG*177*SP3*")).centres[0]
    bare, moved = (
        {
            system: figures(each, False)["median"]
            for (_, system), each in differences(side.broadcast, precise, ALWAYS, []).items()
        }
        for side in (
            products(real(NAVIGATION)),
            products(real(NAVIGATION), real("models/igs14_s*")),
        )
    )
    assert moved["GLONASS"]["radial_m"] < 0.7 < 1.8 < bare["GLONASS"]["radial_m"]
    assert moved["Galileo"]["radial_m"] < 0.25 < 0.6 < bare["Galileo"]["radial_m"]
    assert moved["GPS"]["range_m"] < 0.5
    text = run("compare", real("esbc*/GRG*177*SP3*"), real(NAVIGATION), "--systems", "G", out=None)
    assert "radial offset" in text
    assert "GRG less broadcast: GPS" in text
    assert "GLONASS" not in text


def test_relativity_is_taken_out_of_glonass_broadcast_clocks():
    precise = series_of(real("orbits-2016*/com18821*"), [1])
    broadcast = products(real("orbits-2016*/brdc0320*")).broadcast
    errors_m = broadcast.at(precise.times_ns, precise.satellites).clocks_m - precise.clocks_m
    term_m = -np.gradient((precise.positions_m**2).sum(-1), 900.0, axis=0) / 299_792_458
    errors_m -= tables.mean(errors_m, 0)
    assert abs(np.nansum(errors_m * term_m) / np.nansum(term_m**2)) < 0.3


def test_another_time_system_and_frame_are_handled_and_named(run, tmp_path):
    reference = series_of(real(FINAL))
    times_ns = reference.times_ns[:-1] + 15 * SECOND_NS
    shifted = replace(
        tables.resampled(reference, times_ns, reference.satellites),
        times_ns=times_ns - 15 * SECOND_NS,
    )
    data = sp3(replace(shifted, frame="IGb08", agency="$x$"), []).replace(b"cc GPS", b"cc UTC")
    (tmp_path / "utc.sp3").write_bytes(b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"))
    text = run("compare", tmp_path / "utc.sp3", real(FINAL), "--end", "2011-04-01T12:00", out=None)
    assert "interpolated" in text
    assert "different frames: $X$ IGb08, IGS IGS05" in text
    assert next(line for line in text.splitlines() if line[:3] == "G02").split()[1:5] == [
        "48",
        "0.0",
        "0.0",
        "0.0",
    ]
    summary = run("combine", tmp_path / "utc.sp3", real(RAPID))
    result = series_of(tmp_path / "out" / summary["files"][0])
    assert not (result.times_ns % (15 * MINUTE_NS)).any()
    assert compared(result, reference)["GPS"]["median"]["rms_1d_m"] < 0.01
