"""Drives, interference and faults, against the same scenario without them, and against RTKLIB."""

import numpy as np
import pytest
from click.testing import CliRunner
from pyubx2 import ERR_RAISE, UBXReader

from hwsim.cli import commands
from hwsim.receiver import Receiver
from hwsim.route import Route
from hwsim.scenario import Scenario
from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, Spoofing, TagFault
from hwsim.world import FREQUENCIES_HZ, NAMES, World
from rtproc.gnss.records import Observations
from tests.support import rtklib
from tests.support.running import decode, local_errors_m, simulated

LIGHT_M_S = 299_792_458.0


def measured(duration_s=12, **choices):
    scenario = Scenario(duration_s=duration_s, slips_per_hour=0, gaps_per_hour=0, **choices)
    return list(Receiver(scenario, World(scenario)).epochs())


def wavelengths_m(epoch):
    return LIGHT_M_S / FREQUENCIES_HZ[epoch.members]


def changes(epoch, plain):
    """Of code, phase and range rate."""
    scale_m = wavelengths_m(epoch)
    return (
        epoch.code_m - plain.code_m,
        (epoch.phase_cycles - plain.phase_cycles) * scale_m,
        (plain.doppler_hz - epoch.doppler_hz) * scale_m,
    )


def messages(data, tmp_path, name):
    (path := tmp_path / "a.ubx").write_bytes(data)
    with path.open("rb") as file:
        return [m for _, m in UBXReader(file, quitonerror=ERR_RAISE) if m.identity == name]


@pytest.mark.parametrize("seed", range(4))
def test_a_route_stops_and_turns_and_its_velocity_is_the_rate_of_its_position(seed):
    route = Route(seed)
    cars = [route.at(time_s) for time_s in np.arange(0, 900, 0.1)]
    places_m = np.array([car.place_m for car in cars])
    velocities_m_s = np.array([car.speed_m_s * car.heading for car in cars])
    means_m_s = (velocities_m_s[1:] + velocities_m_s[:-1]) / 2
    assert np.abs(np.diff(places_m) / 0.1 - means_m_s).max() < 0.08  # At a jump of acceleration.
    assert np.abs(np.diff(velocities_m_s) / 0.1).max() < 3.51
    assert (velocities_m_s[600:] == 0).any()
    assert len({round(np.angle(car.heading / cars[0].heading) / np.pi * 2) for car in cars}) > 2


def test_on_a_drive_doppler_is_the_rate_of_the_phase():
    epochs = measured(40, drive="open", interval_s=0.2, clock="maser")[100:]
    rates_m_s = np.array([-epoch.doppler_hz * wavelengths_m(epoch) for epoch in epochs])
    phases_m = np.array([epoch.phase_cycles * wavelengths_m(epoch) for epoch in epochs])
    misfits_m = np.trapezoid(rates_m_s, dx=0.2, axis=0) - (phases_m[-1] - phases_m[0])
    assert np.ptp(rates_m_s, axis=0).max() > 5.0
    assert np.abs(np.median(misfits_m)) < 0.05
    assert np.sqrt((misfits_m**2).mean()) < 0.15


def test_rtklib_follows_a_drive_and_does_worse_in_the_street(tmp_path):
    errors_m = {}
    for drive in ("open", "street"):
        stream = simulated("ubx", False, drive=drive, duration_s=240, interval_s=2.0)
        (folder := tmp_path / drive).mkdir()
        fixes = rtklib.position(rtklib.convert(stream.data, folder)[:2], folder, rtklib.MODELLED)
        misses_m = [
            np.linalg.norm(stream.positions_m - fix_m, axis=1).min() for fix_m in fixes.values()
        ]
        errors_m[drive] = np.percentile(misses_m, 90)
        assert stream.preface["clock"] == "quartz"
        assert np.linalg.norm(stream.velocities_m_s, axis=1).max() > 8.0
    assert errors_m["open"] < 8.0 < errors_m["street"]


def test_a_reflection_is_long_and_weak_and_has_no_phase():
    street, open_sky = (measured(240, drive=name, interval_s=2.0) for name in ("street", "open"))
    found = []
    for epoch, plain in zip(street, open_sky, strict=True):
        assert epoch.truth["x_m"] == plain.truth["x_m"]
        names, plain_names = ([NAMES[m] for m in each.members] for each in (epoch, plain))
        assert not set(names) & set(epoch.truth.get("blocked", ()))
        for name in set(epoch.truth.get("reflected", ())) & set(names):
            row, plain_row = names.index(name), plain_names.index(name)
            assert np.isnan(epoch.phase_cycles[row]).all()
            fields = ("code_m", "cn0_dbhz", "doppler_hz")
            found.append(
                [(getattr(epoch, f)[row] - getattr(plain, f)[plain_row])[0] for f in fields]
            )
    longer_m, stronger_db, doppler_hz = np.array(found).T
    assert 15.0 < np.nanmean(longer_m) < 50.0
    assert -14.0 < stronger_db.mean() < -5.0
    assert doppler_hz.std() > 2.0
    assert 1 <= sum(not len(epoch.members) for epoch in street) <= 5


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_a_street_is_encoded_with_its_gaps(protocol):
    stream = simulated(protocol, False, drive="street", duration_s=240, interval_s=2.0)
    rows = np.concatenate([part.rows for part in decode(stream.data, Observations)])
    assert not np.isnan(rows["code_m"]).any()
    assert 0.05 < np.isnan(rows["phase_cycles"]).mean() < 0.6
    if protocol == "ubx":
        expected_m = 0.3 * 10 ** ((45 - rows["cn0_dbhz"]) / 20)
        assert np.abs(np.log2(rows["code_sigma_m"] / expected_m)).max() < 0.6


def test_jamming_weakens_and_roughens_and_ends(tmp_path):
    jamming = Jamming(2, 8, flags=True)
    epochs, plain = measured(jamming=jamming), measured()
    noise_m = []
    for epoch, clean in zip(epochs[2:10], plain[2:10], strict=True):
        is_kept = np.isin(clean.members, epoch.members)
        assert 4 < is_kept.sum() < len(is_kept)
        assert epoch.cn0_dbhz == pytest.approx(clean.cn0_dbhz[is_kept] - 20.0)
        noise_m += list((epoch.code_m - clean.code_m[is_kept]).ravel())
    assert np.nanstd(noise_m) == pytest.approx(15.0, rel=0.2)
    assert np.array_equal(epochs[-1].code_m, plain[-1].code_m)
    assert epochs[-1].lock_time_s.min() == 2.0
    flags = messages(simulated(duration_s=12, jamming=jamming).data, tmp_path, "MON-RF")
    assert [each.jammingState_01 for each in flags] == [1] * 2 + [2] * 8 + [1] * 2


def test_a_drag_of_time_is_alike_in_code_phase_and_doppler(tmp_path):
    spoofing = Spoofing(2, time_ns_s=10.0, systems="G", gain_db=3.0, equal=True, flags=True)
    epoch, plain = measured(spoofing=spoofing)[-1], measured()[-1]
    is_gps = np.tile(epoch.members < 30, (2, 1)).T
    for change, expected in zip(changes(epoch, plain), (90e-9, 90e-9, 10e-9), strict=True):
        assert change == pytest.approx(is_gps * expected * LIGHT_M_S, abs=1e-3)
    assert epoch.cn0_dbhz[is_gps[:, 0], 0] == pytest.approx(52.0, abs=1.0)
    flags = messages(simulated(duration_s=4, spoofing=spoofing).data, tmp_path, "SEC-SIG")
    assert [(each.spfDetEnabled, each.spoofingState) for each in flags][1:3] == [(1, 1), (1, 2)]


def test_a_drag_of_position_is_measured_as_a_move_would_be():
    dragged = measured(spoofing=Spoofing(2, east_m_s=0.5, up_m_s=-0.1))
    moved = measured(antenna_move=AntennaMove(2, 20, east_m=10.0, up_m=-2.0))
    assert np.abs(changes(dragged[-1], moved[-1])).max() < 1e-3
    positions_m = [[e.truth[f"{axis}_m"] for axis in "xyz"] for e in (moved[-1], dragged[-1])]
    offset_m = local_errors_m(positions_m[:1], np.array(positions_m[1]))[0]
    assert offset_m == pytest.approx([4.5, 0.0, -0.9], abs=1e-3)
    assert dragged[-1].truth["spoofed"]["offset_m"] == [4.5, 0.0, -0.9]


@pytest.mark.parametrize("loses_lock", [False, True])
def test_a_moved_antenna_may_lose_lock(loses_lock):
    epoch = measured(6, antenna_move=AntennaMove(5, north_m=3.0, loses_lock=loses_lock))[-1]
    code_m, phase_m, _ = changes(epoch, measured(6)[-1])
    assert 2.0 < np.abs(code_m).max() < 3.0
    assert (epoch.lock_time_s == 0).all() == loses_lock
    assert np.allclose(code_m, phase_m, atol=1e-3) != loses_lock


def test_faulty_satellites_step_and_ramp_for_their_span():
    faults = (SatelliteFault(2, 5, count=2, step_m=50.0, ramp_m_s=1.0),)
    epochs, plain = measured(satellite_faults=faults), measured()
    is_faulty = np.isin([NAMES[member] for member in epochs[6].members], epochs[6].truth["faulty"])
    assert is_faulty.sum() == 2
    for change, expected in zip(changes(epochs[6], plain[6]), (54.0, 54.0, 1.0), strict=True):
        assert change[:, 0] == pytest.approx(is_faulty * expected, abs=1e-5)
    assert not np.any(changes(epochs[7], plain[7]))


@pytest.mark.parametrize("protocol", ["ubx", "rtcm"])
def test_wrong_tags_leave_the_measurements(protocol):
    wrong, plain = (
        decode(simulated(protocol, duration_s=4, tag_fault=fault).data, Observations)
        for fault in (TagFault(1, 2, 0.25), None)
    )
    errors_ns = {a.time_ns - b.time_ns for a, b in zip(wrong, plain, strict=True)}
    assert errors_ns == {0, 250_000_000}
    assert all(
        (a.rows["code_m"] == b.rows["code_m"]).all() for a, b in zip(wrong, plain, strict=True)
    )


def record(*options):
    return CliRunner().invoke(commands, ["record", "--output=-", "--duration=4", *options])


def test_the_command_line_names_the_same_scenario():
    done = record(
        "--drive=open",
        "--jamming=start_s=1,loss_db=6,bands=1,flags",
        "--satellite-fault=start_s=2,satellites=G05+R12,step_m=-9",
    )
    expected = simulated(
        duration_s=4,
        drive="open",
        jamming=Jamming(1, loss_db=6, bands="1", flags=True),
        satellite_faults=(SatelliteFault(2, satellites="G05+R12", step_m=-9),),
    )
    assert done.stdout_bytes == expected.data


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--jamming=loss_db=3", "say when it starts"),
        ("--jamming=start_s=1,loss=3", "'loss' is none of start_s,"),
        ("--jamming=start_s=nan", "give a number from 0"),
        ("--spoofing=start_s=1,systems=E", "give G, R or GR"),
        ("--spoofing=start_s=1,flags=0", "takes no value"),
        ("--satellite-fault=start_s=1,satellites=G31", "G01 to G30"),
    ],
)
def test_a_wrong_key_is_explained(option, words):
    done = record(option)
    assert done.exit_code == 2
    assert words in done.stderr
