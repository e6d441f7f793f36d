import numpy as np
import pyrtklib5
import pytest

from rtproc import Engine, Epoch, Settings, satellite_name
from rtproc.gnss.records import Ephemerides
from rtproc.gnss.status import UNHEALTHY, USED
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.orbits.broadcast import broadcast_motion, broadcast_state
from tests.support import rtklib
from tests.support.data import CAPTURES, ESBC, real, real_files, unpacked
from tests.support.running import decode, feed, replay, simulated


def peer_states(path):
    """Functions of time that give position and clock, by satellite, reference time and clock."""
    navigation, states = rtklib.read_navigation(path), {}
    for count, table, function in (
        (navigation.n, navigation.eph, pyrtklib5.eph2pos),
        (navigation.ng, navigation.geph, pyrtklib5.geph2pos),
    ):
        for index in range(count):
            states.setdefault((table[index].sat, table[index].toe.time), []).append(
                (function, table[index])
            )
    return navigation, states


def compare(data, peer_path):
    """The largest difference by system."""
    _navigation, states = peer_states(peer_path)
    worst_m = {}
    for ephemeris in np.concatenate([record.rows for record in decode(data, Ephemerides)]):
        if ephemeris.is_cnav:  # RTKLIB reads none.
            continue
        name = satellite_name(ephemeris.satellite)
        for minutes in (-25, 0, 29):
            time_ns = int(ephemeris.orbit_time_ns) + minutes * MINUTE_NS
            position_m, clock_m = broadcast_state(ephemeris, time_ns, 0.07)
            differences_m = []
            for function, peer in states.get(
                (pyrtklib5.satid2no(name), rtklib.peer_time(ephemeris.orbit_time_ns).time), ()
            ):
                peer_m, peer_s = rtklib.doubles(0, 0, 0), rtklib.doubles(0)
                function(rtklib.peer_time(time_ns, 0.07), peer, peer_m, peer_s, rtklib.doubles(0))
                differences_m.append(
                    max(
                        np.linalg.norm(np.subtract(position_m, list(peer_m))),
                        abs(clock_m - peer_s[0] * 299_792_458),
                    )
                )
            if differences_m:  # Galileo has two messages for one time.
                worst_m[name[0]] = max(worst_m.get(name[0], 0.0), min(differences_m))
    return worst_m


def test_five_systems_are_within_a_centimetre_of_rtklib(tmp_path):
    (path := tmp_path / "day.nav").write_bytes(unpacked(real(ESBC[1])))
    worst_m = compare(path.read_bytes(), path)
    assert worst_m.keys() == set("GRECJ")
    assert max(worst_m.values()) < 0.01


@pytest.mark.parametrize(
    ("name", "systems"),
    [
        ("20221213-010900.rtcm", "GRECJI"),
        ("nhm.ubx", "GREC"),
        ("072456.ubx", "GRCJ"),
        ("ubx_20080526.ubx", "G"),
    ],
)
def test_ephemerides_from_streams_equal_convbins(name, systems, tmp_path):
    capture = next(capture for capture in CAPTURES if capture.name == name)
    worst_m = compare(capture.paths[0].read_bytes(), rtklib.convert_capture(capture, tmp_path)[1])
    assert worst_m.keys() == set(systems)
    assert max(worst_m.values()) < 0.01


def test_an_unhealthy_satellite_is_left_out_with_that_reason():
    records = decode(simulated(duration_s=5).data)
    first = next(record.rows[0] for record in records if isinstance(record, Ephemerides))
    first.health = 1
    sky = replay(records).epochs[-1].satellites
    assert sky["status"][sky["satellite"] == first.satellite] == UNHEALTHY
    assert (sky["status"] == USED).sum() > 10


def test_velocity_and_drift_are_the_derivatives_of_position_and_clock():
    rows = np.concatenate([each.rows for each in decode(unpacked(real(ESBC[1])), Ephemerides)])
    names = set()
    for ephemeris in rows[::7]:
        names.add(satellite_name(ephemeris.satellite))
        time_ns = int(ephemeris.orbit_time_ns) + 1000 * SECOND_NS
        _, velocity_m_s, _, drift_m_s = broadcast_motion(ephemeris, time_ns, 0.0)
        before, after = (broadcast_state(ephemeris, time_ns, each) for each in (0.25, -0.25))
        assert np.subtract(after[0], before[0]) * 2.0 == pytest.approx(velocity_m_s, abs=2e-5)
        assert (after[1] - before[1]) * 2.0 == pytest.approx(drift_m_s, abs=1e-7)
    assert "C05" in names  # It is geostationary.
    assert {name[0] for name in names} >= set("GREC")


def test_precise_velocity_and_drift_agree_with_the_broadcast_ones():
    engine = Engine(Settings())
    paths = real_files(*ESBC, "esbc*/GRG*177*SP3*")
    epochs = (item for item in feed(engine, paths) if isinstance(item, Epoch))
    for _ in zip(range(200), epochs, strict=False):
        pass
    tables = engine.status.tables[0]
    orbits, broadcast = (
        each[: tables.satellite_count] for each in (tables.orbits, tables.broadcast)
    )
    both = orbits["is_precise"] & (broadcast["status"] == USED)
    assert both.sum() > 20
    # A broadcast orbit is a metre or two off, and that changes over hours.
    assert np.abs(orbits["velocity_m_s"] - broadcast["velocity_m_s"])[both].max() < 2e-3
    assert np.median(np.abs(orbits["clock_drift_m_s"] - broadcast["clock_drift_m_s"])[both]) < 1e-4
