"""Coordinates, against PROJ."""

import math

import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.gnss.geodesy import displaced, geodetic
from tests.support.running import local_errors_m

_TO_CARTESIAN = pyproj.Transformer.from_crs(4979, 4978)


@given(st.floats(-89.999, 89.999), st.floats(-179.9, 179.9), st.floats(-500, 100_000))
def test_geodetic_inverts_proj(latitude_deg, longitude_deg, height_m):
    latitude_rad, longitude_rad, found_m = geodetic(
        _TO_CARTESIAN.transform(latitude_deg, longitude_deg, height_m)
    )
    assert (math.degrees(latitude_rad), math.degrees(longitude_rad)) == pytest.approx(
        (latitude_deg, longitude_deg), abs=1e-9
    )
    assert found_m == pytest.approx(height_m, abs=1e-4)


def test_offsets_are_east_north_up():
    marker_m = _TO_CARTESIAN.transform(-33.0, 151.0, 10.0)
    assert local_errors_m([displaced(marker_m, (1.0, 2.0, 3.0))], marker_m)[0] == pytest.approx(
        (1, 2, 3), abs=1e-6
    )
