"""Where the stations stand. A smaller network is the start of a larger one, under any seed."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hwsim.earth import POLAR_RADIUS_M, RADIUS_M, Array, site
from hwsim.noise import generator

# Land, as south, north, west and east in degrees, with its share of the stations.
_REGIONS = np.array(
    [
        (44, 53, 0, 24, 70), (37, 43, -8, -1, 10), (57, 68, 13, 30, 12),
        (51, 56, -4, -1, 4), (37, 41, 28, 44, 8), (50, 60, 30, 60, 8),
        (51, 66, 65, 135, 10), (38, 46, 60, 80, 5), (24, 42, 100, 118, 12),
        (35, 37, 136, 140, 10), (12, 28, 75, 80, 6), (12, 20, 99, 106, 4),
        (-2, 2, 110, 116, 3), (20, 30, 42, 50, 3), (34, 48, -121, -105, 32),
        (32, 45, -102, -78, 24), (50, 62, -125, -95, 9), (61, 68, -160, -140, 5),
        (18, 26, -103, -98, 4), (0, 9, -76, -62, 6), (-22, -5, -68, -40, 16),
        (-38, -24, -70, -58, 10), (-52, -44, -72, -69, 2), (7, 14, -12, 10, 5),
        (-10, 10, 28, 38, 7), (-32, -20, 18, 30, 8), (28, 33, -6, 10, 3),
        (-31, -20, 116, 148, 22), (-38, -33, 141, 149, 5), (-45, -43, 170, 172, 3),
    ]
)  # fmt: skip
_OUTPOSTS_DEG = (
    (21.4, -158.0), (-17.6, -149.6), (-27.1, -109.3), (-0.7, -90.3), (13.6, 144.9), (-17.8, 177.9),
    (-7.3, 72.4), (-21.2, 55.6), (-49.4, 70.3), (-12.2, 96.8), (-7.9, -14.4), (37.7, -25.7),
    (32.4, -64.7), (64.1, -21.9), (78.9, 11.9), (76.5, -68.8), (53.0, 158.6), (-77.8, 166.7),
    (-69.0, 39.6), (-66.3, 110.5), (-63.3, -57.9), (8.7, 167.7),
)  # fmt: skip
_POOL = 400
_BACKBONE, _FILL_EVERY = 12, 3
"""So many stations are spread evenly, and after them one in so many fills the widest hole."""


@dataclass(frozen=True)
class Site:
    name: str
    marker_m: Array

    @property
    def place(self) -> tuple[float, float, float]:
        """Latitude and longitude in degrees, and height."""
        x_m, y_m, z_m = self.marker_m
        squash = (POLAR_RADIUS_M / RADIUS_M) ** 2
        latitude_deg = np.degrees(np.arctan2(z_m, squash * np.hypot(x_m, y_m)))
        longitude_deg = np.degrees(np.arctan2(y_m, x_m))
        surface_m, axes = site((latitude_deg, longitude_deg, 0.0))
        _, north_m, height_m = axes @ (self.marker_m - surface_m)
        return latitude_deg + np.degrees(north_m / RADIUS_M), longitude_deg, height_m


def choose_sites(count: int, markers_m: Mapping[str, Sequence[float]]) -> list[Site]:
    """The real ones first, and made-up ones when they run out."""
    real = [
        Site(name, np.round(marker_m, 4))
        for name, marker_m in sorted(markers_m.items())
        if re.fullmatch("[A-Z0-9]{4}", name) and 6.35e6 < np.linalg.norm(marker_m) < 6.39e6
    ]
    chosen = [real[place] for place in _worldwide_order([each.marker_m for each in real])][:count]
    names = (f"{letter}{number:03d}" for letter in "STUVWXYZ" for number in range(1, 1000))
    free = (name for name in names if name not in markers_m)
    made_up = itertools.islice(_made_up_m(), count - len(chosen))
    return chosen + [Site(next(free), marker_m) for marker_m in made_up]


def _made_up_m() -> Iterator[Array]:
    random = generator(0, "sites")

    def marker_m(latitude_deg: float, longitude_deg: float) -> Array:
        return site((latitude_deg, longitude_deg, min(random.exponential(400.0), 3000.0)))[0].round(
            4
        )

    def inland_m() -> Array:
        south, north, west, east, _ = random.choice(
            _REGIONS, p=_REGIONS[:, 4] / _REGIONS[:, 4].sum()
        )
        return marker_m(random.uniform(south, north), random.uniform(west, east))

    pool = [marker_m(*each) for each in _OUTPOSTS_DEG]
    pool += [inland_m() for _ in range(_POOL - len(pool))]
    yield from (pool[place] for place in _worldwide_order(pool))
    while True:
        yield inland_m()


def _worldwide_order(markers_m: list[Array]) -> Iterator[int]:
    points_m, clearances_m = np.array(markers_m), np.full(len(markers_m), np.inf)
    shuffled = iter(generator(0, "order").permutation(len(markers_m)))
    for rank in range(len(markers_m)):
        if rank and (rank < _BACKBONE or rank % _FILL_EVERY == 0):
            place = clearances_m.argmax()
        else:
            place = next(each for each in shuffled if clearances_m[each] >= 0.0)
        clearances_m = np.minimum(clearances_m, np.linalg.norm(points_m - points_m[place], axis=1))
        clearances_m[place] = -1.0
        yield int(place)
