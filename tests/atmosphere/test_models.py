import math

import numpy as np
import pyrtklib5
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwsim.world import KLOBUCHAR
from rtproc.atmosphere import ionosphere, troposphere
from rtproc.gnss.time import SECOND_NS, WEEK_NS
from tests.support.rtklib import doubles, peer_time

_PLACES = st.tuples(st.floats(-1.5, 1.5), st.floats(-3.1, 3.1), st.floats(0, 4000))
_SIGHTS = st.tuples(st.floats(0, 6.28), st.floats(0.08, 1.57))
_TIMES_NS = st.integers(0, 10**8).map(lambda second: 2100 * WEEK_NS + second * SECOND_NS)


@given(_PLACES, _SIGHTS, _TIMES_NS)
def test_klobuchar_equals_rtklibs(place, sight, time_ns):
    expected_m = pyrtklib5.ionmodel(
        peer_time(time_ns), doubles(*KLOBUCHAR), doubles(*place), doubles(*sight)
    )
    assert ionosphere.klobuchar_delay_m(
        np.array(KLOBUCHAR), place, sight[1], sight[0], time_ns
    ) == pytest.approx(expected_m, abs=1e-6)


@given(_PLACES, _SIGHTS, _TIMES_NS)
def test_troposphere_equals_rtklibs(place, sight, time_ns):
    pyrtklib5.sbstropcorr(
        peer_time(time_ns), doubles(0.0, 3.14, 9000.0), doubles(*sight), doubles(0)
    )  # It caches by place.
    expected_m = pyrtklib5.sbstropcorr(
        peer_time(time_ns), doubles(*place), doubles(*sight), doubles(0)
    )
    delay_m = troposphere.zenith_delay_m(place[0], place[2], time_ns) * troposphere.mapping(
        sight[1], math.sin(sight[1])
    )
    assert delay_m == pytest.approx(expected_m, rel=1e-3)


def test_pierce_points_hold_round_the_pole_and_the_date_line():
    for latitude_rad in np.radians([60, 75, 82, 89.9, 90, -88]):
        for azimuth_rad in np.radians(np.arange(0, 360, 5)):
            pierce_rad = np.radians(
                ionosphere.pierce_point(
                    (latitude_rad, math.pi - 1e-3, 0.0), math.radians(5), azimuth_rad
                )
            )
            cosine = math.sin(latitude_rad) * math.sin(pierce_rad[0])
            cosine += (
                math.cos(latitude_rad)
                * math.cos(pierce_rad[0])
                * math.cos(pierce_rad[1] - math.pi + 1e-3)
            )
            assert math.degrees(math.acos(cosine)) == pytest.approx(14.2, abs=0.02)
            assert -math.pi <= pierce_rad[1] < math.pi
