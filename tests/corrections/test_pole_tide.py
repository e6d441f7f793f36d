"""The pole tide, against the centrifugal potential that it comes from."""

from datetime import datetime

import numpy as np
import pytest

from rtproc.corrections.tides import pole_tide_m
from rtproc.gnss.time import from_datetime

RADIAL_LOVE, LEVEL_LOVE = 0.6207, 0.0836
SECULAR_POLE_2020_ARCSEC = np.array([0.0550 + 20 * 0.001677, 0.3205 + 20 * 0.003460])


def equilibrium_m(latitude_rad, longitude_rad, wobble_arcsec):
    """How far a fluid Earth would rise. The pole's y counts westward."""
    x_rad, y_rad = np.radians(wobble_arcsec / 3600)
    level = np.cos(latitude_rad) * np.array([np.cos(longitude_rad), np.sin(longitude_rad)])
    place_m = 6.378e6 * np.append(level, np.sin(latitude_rad))
    moved, usual = (
        np.sum(np.cross(7.292e-5 * np.array(axis), place_m) ** 2) / 2
        for axis in ((x_rad, -y_rad, 1.0), (0.0, 0.0, 1.0))
    )
    return (moved - usual) / 9.80


@pytest.mark.parametrize("place_deg", [(50, 10), (-35, 150), (20, -100), (-65, -60)])
@pytest.mark.parametrize("wobble", [(0.3, 0.0), (0.0, -0.3), (0.0, 0.0)])
def test_the_ground_follows_the_wobble(place_deg, wobble):
    (latitude_rad, longitude_rad), wobble_arcsec = np.radians(place_deg), np.array(wobble)
    up_m, east_m, north_m = (
        equilibrium_m(latitude_rad + north, longitude_rad + east, wobble_arcsec)
        for east, north in ((0, 0), (1e-3, 0), (0, 1e-3))
    )
    expected_m = (
        LEVEL_LOVE * (east_m - up_m) / 1e-3 / np.cos(latitude_rad),
        LEVEL_LOVE * (north_m - up_m) / 1e-3,
        RADIAL_LOVE * up_m,
    )
    pole_arcsec = tuple(SECULAR_POLE_2020_ARCSEC + wobble_arcsec)
    time_ns = from_datetime(datetime(2020, 1, 1))
    found_m = pole_tide_m((latitude_rad, longitude_rad, 0.0), pole_arcsec, time_ns)
    assert found_m == pytest.approx(expected_m, rel=0.02, abs=2e-5)
