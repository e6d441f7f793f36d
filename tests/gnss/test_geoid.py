import io

import pytest
from pynmeagps import ERR_RAISE, NMEAReader
from pyubx2 import UBX_PROTOCOL, UBXReader

from rtproc.formats.nmea_writer import encode_nmea
from rtproc.gnss.geoid import undulation_m
from tests.support.running import process
from tests.support.truth import WITH_OWN_FIX


@pytest.mark.parametrize(
    ("latitude_deg", "longitude_deg", "expected_m"),
    [
        (38.628155, 269.779155, -31.628),
        (-14.621217, 305.021114, -2.969),
        (46.874319, 102.448729, -43.575),
        (-23.617446, 133.874712, 15.871),
        (38.625473, 359.9995, 50.066),
        (-0.466744, 0.0023, 17.329),
    ],
)
def test_the_check_points_of_egm96(latitude_deg, longitude_deg, expected_m):
    """A grid of half a degree follows the model to a decimetre or two."""
    assert undulation_m(latitude_deg, longitude_deg) == pytest.approx(expected_m, abs=0.3)


def test_it_is_whole_at_the_poles_and_the_date_line():
    assert undulation_m(90.0, 0.0) == pytest.approx(undulation_m(90.0, 123.4), abs=0.01)
    assert undulation_m(-90.0, 0.0) == pytest.approx(-29.5, abs=0.1)
    assert undulation_m(10.0, 179.999) == pytest.approx(undulation_m(10.0, -179.999), abs=0.01)


def test_gga_has_the_receivers_own_separation_and_keeps_the_ellipsoidal_height():
    (path,) = WITH_OWN_FIX["nhm"].paths
    reader = UBXReader(io.BytesIO(path.read_bytes()), protfilter=UBX_PROTOCOL, quitonerror=0)
    own = next(each for _, each in reader if each and each.identity == "NAV-PVT")
    epoch = process(path).epochs[-1]
    _, gga = NMEAReader(io.BytesIO(encode_nmea(epoch)), quitonerror=ERR_RAISE).read()
    # The receiver's own table is much coarser.
    assert gga.sep == pytest.approx((own.height - own.hMSL) / 1e3, abs=1.5)
    assert gga.alt + gga.sep == pytest.approx(epoch.fix.height_m, abs=1e-3)
