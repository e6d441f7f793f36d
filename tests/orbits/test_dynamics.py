"""Earth rotation, gravity and the integrator, each against an independent route."""

import math
from datetime import date

import erfa
import numpy as np
import pytest
from scipy import integrate, special

from rtproc.gnss.products import PolarMotion
from rtproc.gnss.time import DAY_NS, HOUR_NS, SECOND_NS, from_date
from rtproc.orbits import forces, gravity
from rtproc.orbits.dynamics import FORCE_NOMINALS, Dynamics
from rtproc.orbits.rotation import ARCSECOND_RAD, EarthRotation, ocean_tides
from tests.support.data import real, unpacked
from tests.support.predicting import products
from tests.support.running import decode

START_NS = from_date(date(2016, 1, 5))
NOON_NS = np.array([START_NS + 12 * HOUR_NS])
UNITS = np.array([ARCSECOND_RAD, ARCSECOND_RAD, 1.0])


@pytest.mark.parametrize("pattern", ["net9*/gbm*erp*", "net9*/cod*erp*"])
def test_erp_files_in_tai_and_utc_agree_with_the_iers(pattern):
    times_ns = START_NS + HOUR_NS * np.array([0, 12, 24])
    given, table = (EarthRotation(each).parameters(times_ns) for each in (products(pattern), []))
    assert 0 < np.abs((given - table) / UNITS / [5e-4, 5e-4, 5e-5]).max() < 1


def test_what_an_erp_file_lacks_comes_from_the_table():
    text = b"version 2\r\n MJD Xpole Ypole UT1R-UTC LODR\r\n57392.50 43226 261050 728610 x\r\n"
    records = decode(text, PolarMotion)
    assert np.isnan(records[0].spins).all()
    values = EarthRotation(records).parameters(NOON_NS)[0] / UNITS
    lead_s = EarthRotation([]).parameters(NOON_NS)[0, 2]
    assert values == pytest.approx([0.043226, 0.26105, lead_s], abs=1e-9)


def test_matrices_are_sofas():
    rotation = EarthRotation([])
    times_ns = NOON_NS + 1234 * SECOND_NS
    x, y, lead_s = (rotation.parameters(times_ns) + ocean_tides(times_ns / DAY_NS))[0]
    tt, ut1 = ((1234 + each) / 86_400 for each in (51.184, lead_s))
    expected = erfa.c2t06a(2457393.0, tt, 2457393.0, ut1, x, y)
    assert np.abs(rotation.matrices(times_ns)[0] - expected).max() < 5e-11


def test_the_main_ocean_tides_come_near_the_full_series():
    """The test case of the IERS routine ORTHO_EOP, which has 71 terms."""
    x, y, lead = ocean_tides(np.array([47100.0 - 44244]))[0] / UNITS * 1e6
    assert (x, y, 15 * lead) == pytest.approx((-162.8, 117.8, -15 * 23.39), abs=40)


def test_ut1_runs_on_through_a_leap_second():
    times_ns = from_date(date(2017, 1, 1)) + HOUR_NS * np.arange(-48, 48)
    assert np.abs(np.diff(EarthRotation([]).parameters(times_ns)[:, 2])).max() < 1e-4


def test_hidden_rotation_is_extrapolated_and_a_far_date_warns():
    times_ns = NOON_NS + DAY_NS // 2
    known, hidden = EarthRotation([]), EarthRotation([], START_NS)
    apart = np.abs(known.parameters(times_ns) - hidden.parameters(times_ns)) / UNITS
    assert (apart > 0).all() and (apart < [1e-3, 1e-3, 1e-4]).all() and not hidden.warning
    assert np.isfinite(known.matrices(np.array([from_date(date(2045, 1, 1))]))).all()
    assert "2045-01-01" in known.warning


def test_a_correction_adds_a_line():
    rotation = EarthRotation([])
    other = rotation.corrected(START_NS, np.array([1e-9, 0, 1e-4]), np.array([0, 1e-13, 0]))
    change = other.parameters(NOON_NS) - rotation.parameters(NOON_NS)
    assert change[0] == pytest.approx([1e-9, 4.32e-9, 1e-4], rel=1e-6, abs=0)


def test_gravity_is_the_gradient_of_the_published_potential():
    rows = np.loadtxt(unpacked(real("models/EGM96*")).decode().splitlines())
    degrees, orders, cosines, sines = rows[(rows[:, 0] >= 2) & (rows[:, 0] <= 12), :4].T
    ratios = special.factorial(degrees - orders) / special.factorial(degrees + orders)
    scales = (-1) ** orders * np.sqrt((2 - (orders == 0)) * (2 * degrees + 1) * ratios)

    def potential(place_m):
        radius_m, angles = np.linalg.norm(place_m), orders * math.atan2(place_m[1], place_m[0])
        terms = scales * special.lpmv(orders, degrees, place_m[2] / radius_m)
        terms *= cosines * np.cos(angles) + sines * np.sin(angles)
        return 3.986004415e14 / radius_m * terms @ (6378136.3 / radius_m) ** degrees

    for direction in np.random.default_rng(1).normal(size=(5, 3)):
        place_m = 7e6 * direction / np.linalg.norm(direction)
        slope = [(potential(place_m + h) - potential(place_m - h)) / 20 for h in 10 * np.eye(3)]
        room = np.zeros((14, 14), complex)
        found = gravity.field_m_s2(tuple(place_m), gravity.coefficients(), room)
        assert found == pytest.approx(slope, abs=1e-10)


@pytest.fixture(scope="module")
def eclipsed():
    """An orbit that starts at noon and passes through the shadow."""
    dynamics = Dynamics(EarthRotation([]), START_NS, START_NS + 12 * HOUR_NS)
    sunward = dynamics.sun_m(np.array([START_NS]))[0]
    sunward /= np.linalg.norm(sunward)
    across = np.cross(sunward, [0.7, 0.1, 0.7])
    across /= np.linalg.norm(across)
    up = sunward + 0.1 * np.cross(sunward, across)
    return dynamics, np.concatenate([2.65e7 * up, 3860 * across, FORCE_NOMINALS[0]])


def test_the_integrator_agrees_with_scipy_through_an_eclipse(eclipsed):
    dynamics, parameters = eclipsed
    table = forces.surroundings(dynamics.rotation, START_NS + 10 * SECOND_NS * np.arange(4322))
    field, room, terms = gravity.coefficients(), np.zeros((14, 14), complex), np.zeros((12, 3))
    light = []

    def rates(time_s, state):
        place, pulls = (tuple(state[:3]), tuple(state[3:])), []
        row, share = divmod(time_s / 10, 1)
        for now in table[int(row) : int(row) + 2]:
            forces.radiation_terms(*place, now, 0.0, terms)
            pulls.append(forces.gravitation_m_s2(*place, now, field, room) + parameters[6:] @ terms)
        light.append(np.linalg.norm(terms[0]))
        return [*state[3:], *((1 - share) * pulls[0] + share * pulls[1])]

    solved = integrate.solve_ivp(
        rates, (0, 43_177), parameters[:6], "DOP853", rtol=1e-13, atol=1e-9, max_step=60
    )
    state = dynamics.celestial(parameters, np.array([START_NS + 43_177 * SECOND_NS]))[0]
    assert min(light) == 0 and max(light) > 1
    assert np.linalg.norm(state[:, 0] - solved.y[:3, -1]) < 0.003
    assert np.linalg.norm(state[:, 1] - solved.y[3:, -1]) < 1e-6


def test_partials_match_differences(eclipsed):
    dynamics, parameters = eclipsed
    positions_m, _, partials = dynamics.orbit(parameters, NOON_NS)
    for index, step in enumerate([1.0] * 3 + [1e-4] * 3 + [1e-8] * 12):
        change = step * np.eye(len(parameters))[index]
        moved_m = dynamics.orbit(parameters + change, NOON_NS)[0] - positions_m
        assert np.linalg.norm(moved_m - partials @ change) < 3e-3 * np.linalg.norm(moved_m)
