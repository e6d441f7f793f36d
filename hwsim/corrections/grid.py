"""The worldwide ionosphere grid, from IONEX maps."""

import itertools
from collections.abc import Iterator

import numpy as np

from hwsim import sbas_bodies
from hwsim.earth import Array
from rtproc.formats import sbas_layout as layout
from rtproc.gnss.products import IonosphereMaps

_BANDS = 9
"""The two polar bands would not fit in the five minutes after which a delay is due again."""
_GIVE_M = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3, 3.6, 4.5, 6, 15, 45])
_MAP_BOUND_M, _MAP_BOUND_SHARE = 1.0, 0.3
"""A global map is good to about 2 TECU and a tenth; the bound is 3.29 times that."""


class Grid:
    def __init__(self, maps: list[IonosphereMaps]) -> None:
        self._maps = maps
        self._turns: Iterator[tuple[int, int]] = itertools.cycle(
            (band, block)
            for band in range(_BANDS)
            for block in range(-1, -(-int(layout.BAND_SIZES[band]) // layout.BLOCK_POINTS))
        )

    def next_message(self, time_s: int) -> tuple[int, str]:
        band, block = next(self._turns)
        points_deg = layout.GRID_POINTS_DEG[band, : layout.BAND_SIZES[band]]
        if block < 0:
            return 18, sbas_bodies.grid_mask(_BANDS, band, range(1, len(points_deg) + 1))
        points_deg = points_deg[block * layout.BLOCK_POINTS :][: layout.BLOCK_POINTS]
        delays_m = self._delays_m(time_s + 150, points_deg)
        delays_m[delays_m > 63.0] = np.nan
        indicators = np.searchsorted(_GIVE_M, _MAP_BOUND_M + _MAP_BOUND_SHARE * delays_m)
        return 26, sbas_bodies.grid_delays(band, block, np.nan_to_num(delays_m), indicators)

    def _delays_m(self, time_s: int, points_deg: Array) -> Array:
        """Between the two nearest maps, each turned with the Sun."""
        for maps in self._maps:
            times_s = maps.times_ns // 10**9
            if times_s[0] <= time_s <= times_s[-1] + 300 and len(times_s) > 1:
                after = min(max(int(np.searchsorted(times_s, time_s)), 1), len(times_s) - 1)
                share = (time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
                earlier_m, later_m = (
                    _in_map(maps, at, points_deg + np.array([0, (time_s - times_s[at]) / 240]))
                    for at in (after - 1, after)
                )
                return earlier_m + share * (later_m - earlier_m)
        return np.full(len(points_deg), np.nan)


def _in_map(maps: IonosphereMaps, index: int, points_deg: Array) -> Array:
    delays_m = np.pad(maps.delays_m[index], (0, 1), constant_values=np.nan)
    rows, columns = ((points_deg - maps.first_deg) / maps.step_deg).T
    columns %= 360.0 / abs(maps.step_deg[1])
    top, left = (
        np.where((places >= 0) & (places < size - 1), places, -1).astype(int)
        for places, size in zip((rows, columns), delays_m.shape, strict=True)
    )
    upper_m, lower_m = (
        delays_m[row, left] + (columns - left) * (delays_m[row, left + 1] - delays_m[row, left])
        for row in (top, top + 1)
    )
    return upper_m + (rows - top) * (lower_m - upper_m)
