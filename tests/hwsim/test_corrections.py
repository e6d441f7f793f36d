"""Real observations, generated corrections."""

import re
import subprocess
from collections import Counter

import numpy as np
import pyrtklib5 as peer
import pytest

from rtproc import satellite_name
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.status import USED
from tests.support import rtklib
from tests.support.calibrating import ANTENNAS, DAYS, generated_log, generated_score
from tests.support.data import real, real_files, unpacked
from tests.support.details import mapped_delays_m, process_in_detail
from tests.support.running import HWSIM, decode, local_errors_m

DAY = DAYS["ESBC"]


def test_glonass_alone_is_accurate_and_protected():
    error_m, share, worst = generated_score("ESBC")
    assert error_m <= 0.60
    assert share >= 0.85
    assert worst < 1.0


def test_the_mask_and_the_update_rates():
    messages = decode(generated_log(*DAY.paths[1:]), SbasMessage)[-1200:]
    assert np.all(np.diff([each.sent_ns for each in messages]) == 10**9)
    kinds = Counter(each.data[1] >> 2 for each in messages)
    assert [kinds[kind] for kind in (1, 2, 5, 7, 10, 25, 26)] == [10, 200, 200, 10, 10, 130, 0]
    mask = next(f"{int.from_bytes(each.data):0256b}" for each in messages if each.data[1] >> 2 == 1)
    assert (mask[14:51].count("1"), mask[51:75].count("1")) == (30, 21)


def test_corrected_ranges_are_those_of_the_precise_products_within_their_bound():
    options = {"end": DAY.at(3), "frequencies": "single", "smoothing": False, "bias_filter": False}
    biases = real_files("esbc*/*.DCB.gz", *ANTENNAS)
    precise = process_in_detail(*DAY.paths, **options)
    generated = process_in_detail(*DAY.paths[:2], *biases, generated_log(*DAY.paths[1:]), **options)
    gaps_m, bounds_m = [], []
    for one, other in zip(precise.epochs, generated.epochs, strict=True):
        one, other = one.satellites, other.satellites
        for system in (0, 1):
            both = (one["status"] == USED) & (other["status"] == USED)
            both &= (one["product_status"] == USED) & (other["sbas_status"] == USED)
            both &= one["satellite"] // 64 == system
            gap_m = (one["misclosure_m"] - other["misclosure_m"])[both]
            design = np.column_stack([one["direction"][both], np.ones(len(gap_m))])
            gaps_m += list(gap_m - design @ np.linalg.lstsq(design, gap_m)[0])
            bounds_m += list(other["sbas_variance_m2"][both] ** 0.5)
    assert len(gaps_m) > 4000
    assert np.std(gaps_m) < 0.07
    assert np.all(np.abs(gaps_m) < 2 * np.array(bounds_m))


def test_rtklib_gets_the_precise_orbits_from_the_log(tmp_path):
    (tmp_path / "a.nav").write_bytes(unpacked(DAY.paths[1]))
    lines = generated_log(*DAY.paths[1:]).splitlines(keepends=True)
    (tmp_path / "a.sbs").write_bytes(b"".join(lines[-82_800:-82_400]))
    navigation, log = rtklib.read_navigation(tmp_path / "a.nav"), peer.sbs_t()
    for index in range(peer.sbsreadmsg(str(tmp_path / "a.sbs"), 141, log)):
        peer.sbsupdatecorr(log.msgs[index], navigation)
    epoch = process_in_detail(*DAY.paths, end=DAY.at(1 + 390 / 3600)).epochs[-1]
    checked = 0
    for view in epoch.satellites[(epoch.satellites["satellite"] < 64)]:
        time, state = rtklib.peer_time(epoch.time_ns, view.travel_time_s), rtklib.doubles(*[0] * 6)
        if view.product_status == USED and peer.satpos(
            *(time, time, peer.satid2no(satellite_name(view.satellite)), peer.EPHOPT_SBAS),
            *(navigation, state, rtklib.doubles(0, 0), rtklib.doubles(0), peer.Arr1Dint(1)),
        ):
            gap_m = list(state)[:3] - view.position_m  # The antenna, from the centre of mass.
            outward = view.position_m / np.linalg.norm(view.position_m)
            assert -2.8 < gap_m @ outward < -0.5
            assert np.linalg.norm(np.cross(gap_m, outward)) < 0.55
            checked += 1
    assert checked >= 8


def test_a_map_gives_a_grid_for_users_of_one_frequency(tmp_path):
    text = unpacked(real("multiac*/CODG*"))
    # The map of another day, moved to this one.
    text = re.sub(
        rb"  2017     9     (\d)", lambda day: b"  2020     6%6d" % (24 + int(day[1])), text
    )
    (path := tmp_path / "moved.inx").write_bytes(text)
    log = generated_log(*real_files(DAY.navigation, "esbc*/GRG*177*SP3*", ANTENNAS[1]), path)
    results = process_in_detail(*DAY.paths[:2], log, end=DAY.at(2), frequencies="single")
    (maps,) = decode(text, IonosphereMaps)
    gaps_m = []
    for epoch in results.epochs[20:]:
        assert (epoch.fix.mode, epoch.fix.ionosphere) == ("sbas", "grid")
        east_m, north_m, up_m = local_errors_m([epoch.fix[:3]], DAY.marker_m)[0]
        assert np.hypot(east_m, north_m) < epoch.fix.hpl_m
        assert abs(up_m) < epoch.fix.vpl_m
        used = epoch.satellites[epoch.satellites["status"] == USED]
        direct_m = mapped_delays_m(maps, epoch.time_ns, DAY.marker_m, used)
        gaps_m += list((used["grid_delay_m"] - direct_m) / used["obliquity"])
    assert np.sqrt(np.mean(np.square(gaps_m))) < 0.1


@pytest.mark.parametrize(
    ("patterns", "words"),
    [
        (["esbc*/*MN*"], "no precise orbits"),
        (["esbc*/GRG*177*SP3*"], "no broadcast ephemerides"),
        (["esbc*/*MN*", "net9*/gbm18782.sp3*"], "no time in common"),
        (["README.md"], "not GNSS data"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(patterns, words, tmp_path):
    command = [*HWSIM, "corrections", *real_files(*patterns), f"--output={tmp_path}/a.sbs"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert words in done.stderr
    assert not any(tmp_path.iterdir())
