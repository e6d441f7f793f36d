"""Real SBAS messages, against RTKLIB and against precise orbits."""

from collections import Counter

import numpy as np
import pyrtklib5
import pytest

from rtproc import satellite_name
from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.corrections.sbas.bounds import APPROACH, is_current
from rtproc.corrections.sbas.geostationary import Geostationary
from rtproc.corrections.sbas.ranges import mask_number, matching_slot
from rtproc.corrections.store import Corrections
from rtproc.formats.sbas_log import format_line
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.records import Ephemerides, SbasMessage
from rtproc.gnss.satellites import parse_satellite
from rtproc.gnss.status import USED
from rtproc.gnss.time import SECOND_NS, WEEK_NS, iso_text
from rtproc.orbits.broadcast import broadcast_state
from tests.support import rtklib
from tests.support.data import MSAS, real, unpacked
from tests.support.details import process_in_detail
from tests.support.running import decode, local_errors_m, process

LIGHT_M_S = 299_792_458.0


@pytest.mark.parametrize("prn", [129, 137])
def test_msas_corrections_are_within_a_centimetre_of_rtklibs(prn, tmp_path):
    data = real(MSAS).read_bytes()
    _, navigation_path, log_path = rtklib.convert(data, tmp_path)
    navigation, log = rtklib.read_navigation(navigation_path), pyrtklib5.sbs_t()
    pending = [log.msgs[index] for index in range(pyrtklib5.sbsreadmsg(str(log_path), prn, log))]
    ours = [message for message in decode(data, SbasMessage) if message.prn == prn]
    compared = Counter()
    for epoch in process_in_detail(data, sbas_prn=prn).epochs:
        while ours and ours[0].time_ns < epoch.time_ns:
            message = ours.pop(0)
            if pending and bytes(pending[0].msg[index] for index in range(28)) == message.data[:28]:
                pyrtklib5.sbsupdatecorr(pending.pop(0), navigation)
        for view in epoch.satellites[epoch.satellites["sbas_status"] == USED]:
            compared.update(compare_satellite(epoch, view, navigation))
    assert compared["range"] > 500
    assert compared["grid"] > 100


def compare_satellite(epoch, view, navigation):
    time, states = rtklib.peer_time(epoch.time_ns, view.travel_time_s), []
    for option in (pyrtklib5.EPHOPT_BRDC, pyrtklib5.EPHOPT_SBAS):
        position_m, clock_s = rtklib.doubles(*[0] * 6), rtklib.doubles(0, 0)
        number = pyrtklib5.satid2no(satellite_name(view.satellite))
        if pyrtklib5.satpos(
            time,
            time,
            number,
            option,
            navigation,
            position_m,
            clock_s,
            rtklib.doubles(0),
            pyrtklib5.Arr1Dint(1),
        ):
            states.append(clock_s[0] * LIGHT_M_S - view.direction @ list(position_m)[:3])
    if len(states) == 2:
        own_m = view.clock_m - view.direction @ view.position_m + view.sbas_correction_m
        assert own_m == pytest.approx(states[1], abs=0.01)
        yield "range"
    delay_m = rtklib.doubles(0)
    place, sight = (
        rtklib.doubles(*geodetic(epoch.fix[:3])),
        rtklib.doubles(view.azimuth_rad, view.elevation_rad),
    )
    if pyrtklib5.sbsioncorr(time, navigation, place, sight, delay_m, rtklib.doubles(0)):
        assert view.grid_delay_m == pytest.approx(delay_m[0], abs=0.01)
        yield "grid"


def test_msas_gives_fixes_with_protection_levels():
    fixes = [fix for fix in process(real(MSAS)).fixes if fix.vpl_m > 0]
    assert len(fixes) >= 30
    assert {(fix.mode, fix.ionosphere) for fix in fixes} == {("sbas", "grid")}
    assert all(5 < fix.hpl_m < 200 for fix in fixes)
    assert np.ptp(local_errors_m([fix[:3] for fix in fixes], fixes[0][:3]), axis=0).max() < 5.0


def test_a_log_beside_the_capture_serves_as_well_as_its_own_frames(tmp_path):
    data = real(MSAS).read_bytes()
    observations, navigation, _ = rtklib.convert(data, tmp_path)
    log = "".join(
        format_line(message.sent_ns, message.prn, message.data)
        for message in decode(data, SbasMessage)
    )
    beside, own = (
        process(*sources, sbas_prn=137, smoothing=False).epochs[-1]
        for sources in ((log.encode(), navigation, observations), (data,))
    )
    assert own.fix.mode == beside.fix.mode == "sbas"
    for column in ("sbas_correction_m", "grid_delay_m"):
        assert np.isfinite(own.satellites[column]).sum() >= 5
        np.testing.assert_allclose(beside.satellites[column], own.satellites[column], atol=1e-3)


def test_other_services_decode_to_their_known_places_and_names():
    corrections = Corrections(sbas_test=True)
    for message in decode(unpacked(real("*/308c_sbas*")), SbasMessage) + decode(
        real("*/nhm.ubx").read_bytes(), SbasMessage
    ):
        corrections.add(message)
    facts = {prn: satellite.describe() for prn, satellite in corrections.sbas.items()}
    assert [facts[prn]["name"].split()[0] for prn in (128, 136, 137)] == ["GAGAN", "EGNOS", "MSAS"]
    assert [facts[prn]["longitude_deg"] for prn in (128, 136, 137)] == pytest.approx(
        [83, 5, 127], abs=0.5
    )
    broadcast = corrections.sbas[137].broadcast[0]
    corrected = broadcast.satellites[1:][broadcast.satellites[1:]["covariance_ns"] > 0]
    assert len(corrected) > 8
    assert (corrected["covariance_factor"][:, :4] > 0).all()  # The diagonal of a Cholesky factor.
    assert 0 < broadcast.service.grid_step_m < 1 < broadcast.service.grid_interval_s


def sdcm_until(second):
    service = Geostationary(0, False, BroadcastEphemerides())
    for message in decode(real("sdcm*/messages.txt").read_bytes(), SbasMessage):
        if message.sent_ns <= 2363 * WEEK_NS + second * SECOND_NS:
            service.add(message)
    return service


def sdcm_ephemerides():
    store = BroadcastEphemerides()
    for record in decode(real("sdcm*/glonass.nav").read_bytes(), Ephemerides):
        store.add(record.rows, record.time_ns)
    return store.table


def test_sdcm_values_are_those_published_with_the_excerpt():
    service = sdcm_until(10**6)
    satellites = service.broadcast[0].satellites
    assert dict(service.types) == {1: 9, 3: 80, 4: 80, 5: 80, 7: 8, 18: 9, 25: 80, 26: 33}
    assert (
        satellites["in_mask"][:38].sum(),
        satellites["in_mask"][38:62].sum(),
        service.broadcast[0].service.iodp,
    ) == (27, 24, 1)
    corrected = np.flatnonzero(satellites["long_term_ns"][1:]) + 1
    assert (corrected <= 37).sum() == 17
    assert (corrected[corrected > 37] - 37).tolist() == [
        1,
        2,
        3,
        4,
        8,
        9,
        10,
        11,
        12,
        13,
        18,
        19,
        20,
        21,
    ]
    assert sdcm_until(346_324).broadcast[0].satellites[37 + 9].offsets_m == pytest.approx(
        (0.375, 2.75, 4.75, 5.305), abs=1e-3
    )
    assert sdcm_until(346_330).broadcast[0].satellites[37 + 11].offsets_m == pytest.approx(
        (4.125, 0.125, 0.75, 0.698), abs=1e-3
    )


def test_sdcm_cuts_the_non_radial_glonass_error():
    time_ns, table = 2363 * WEEK_NS + 346_500 * SECOND_NS, sdcm_ephemerides()
    satellites = sdcm_until(346_499).broadcast[0].satellites
    errors_m = []
    for line in real("sdcm*/iac.sp3").read_text().split("\n*")[2].splitlines():
        if line.startswith("PR") and line[1:4] != "R03":
            precise_m, satellite = (
                1e3 * np.array(line[4:46].split(), float),
                parse_satellite(line[1:4]),
            )
            correction = satellites[mask_number(satellite)]
            assert is_current(correction, time_ns, APPROACH)
            error_m = (
                broadcast_state(
                    table[satellite, matching_slot(correction, table[satellite], time_ns)],
                    time_ns,
                    0.0,
                )[0]
                - precise_m
            )
            errors_m.append(
                np.cross(
                    [error_m, error_m + correction.offsets_m[:3]],
                    precise_m / np.linalg.norm(precise_m),
                )
            )
    assert np.sqrt((np.array(errors_m) ** 2).sum(2).mean(0)) == pytest.approx(
        (3.83, 2.33), abs=0.01
    )


def test_sdcm_steps_to_the_new_glonass_ephemeris_when_we_do():
    table = sdcm_ephemerides()
    for second, reference in ((347_536, "00:15:18"), (347_668, "00:45:18")):
        correction = sdcm_until(second).broadcast[0].satellites[37 + 9]
        slot = matching_slot(correction, table[64 + 9], 2363 * WEEK_NS + second * SECOND_NS)
        assert iso_text(table[64 + 9, slot].orbit_time_ns)[11:19] == reference
