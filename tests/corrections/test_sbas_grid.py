"""The SBAS ionosphere grid, on messages built for the purpose."""

import math

import numpy as np
import pytest

from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.corrections.sbas.geostationary import Geostationary
from rtproc.corrections.sbas.grid import vertical_delay
from rtproc.formats import sbas_layout as layout
from rtproc.formats.sbas_layout import pack, pack_mask
from rtproc.gnss.records import SbasMessage
from rtproc.gnss.time import SECOND_NS


def gridded(
    field,
    bands=range(11),
    keep=lambda latitude, longitude: True,
    indicator=lambda latitude, longitude: 5,
):
    """The vertical delay as a function of place, after a broadcast of `field`."""
    service = Geostationary(141, False, BroadcastEphemerides())
    for band in bands:
        points = [
            (bit + 1, *point)
            for bit, point in enumerate(
                layout.GRID_POINTS_DEG[band, : layout.BAND_SIZES[band]].tolist()
            )
            if keep(*point)
        ]
        bodies = [
            (
                18,
                pack(layout.GRID_MASK_HEADER, (11, band, 3))
                + pack_mask([bit for bit, *_ in points], 201),
            )
        ]
        values = [value for _, *point in points for value in (field(*point), indicator(*point))] + [
            0
        ] * 30
        bodies += [
            (26, pack(layout.GRID_DELAYS, [band, block, *values[30 * block :][:30], 3]))
            for block in range(len(values) // 30)
        ]
        for kind, body in reversed(bodies):  # Delays that come before their mask wait for it.
            service.add(SbasMessage(10**18, 10**18, 141, layout.message(kind, body, 0)))
    return lambda *place, age_s=0: vertical_delay(
        service.broadcast[0].grid,
        service.broadcast[0].service,
        10**18 + age_s * SECOND_NS,
        *map(float, place),
    )[0]


@pytest.mark.parametrize("bands", [range(11), range(9)])
def test_the_grid_serves_every_latitude_and_longitude(bands):
    def field(latitude, longitude):
        return (
            20
            + 9 * math.sin(math.radians(latitude))
            + 8 * math.cos(math.radians(latitude)) * math.sin(math.radians(longitude))
        )

    delay_m = gridded(field, bands)
    for latitude in np.arange(-90, 90.1, 2.5 / 3):
        for longitude in (-180, -179.9, -97, 0, 33, 131, 179.9):
            assert delay_m(min(latitude, 90), longitude) == pytest.approx(
                field(latitude, longitude), abs=0.3
            )
    assert np.isnan(delay_m(10, 10, age_s=610))


def test_missing_points_give_a_triangle_a_wider_cell_or_nothing():
    def plane(latitude, longitude):
        return 30 + np.clip(latitude + longitude, -200, 200) / 8

    unmonitored = gridded(plane, indicator=lambda *point: 15 if point == (15, 15) else 5)
    assert unmonitored(11, 12) == pytest.approx(plane(11, 12))
    assert np.isnan(unmonitored(14, 14))
    assert gridded(plane, keep=lambda latitude, longitude: latitude % 10 == longitude % 10 == 0)(
        14, 13
    ) == pytest.approx(plane(14, 13))
    assert np.isnan(gridded(lambda *point: 63.875 if point == (15, 15) else 1.0)(11, 11))
    assert np.isnan(gridded(plane, bands=[4])(80, 179))
