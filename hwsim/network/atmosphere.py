"""The ionosphere of a real map, and a troposphere with weather."""

import numpy as np

from hwsim.earth import Array
from hwsim.noise import markov_series
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import IonosphereMaps
from rtproc.gnss.time import DAY_NS

_MEAN_RADIUS_M = 6_371_000.0
# Niell (1996): a, b and c at latitudes 15, 30, 45, 60 and 75 degrees.
_LATITUDES_DEG = (15.0, 30.0, 45.0, 60.0, 75.0)
_DRY = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_DRY_SWING = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_PER_KM = (2.53e-5, 5.49e-3, 1.14e-3)
_WET_SPREAD, _WET_MEMORY_S = 0.15, 86_400.0
"""Of the wet delay's logarithm: 15 cm wanders by 6 mm in an hour."""


class Ionosphere:
    """A thin shell. An epoch that no map covers takes the nearest day's, by time of day."""

    def __init__(self, files: list[IonosphereMaps], times_ns: Array) -> None:
        for maps in files:
            _, rows, columns = maps.delays_m.shape
            whole = (columns - 1) * abs(maps.step_deg[1]) >= 360.0
            if not whole or rows * abs(maps.step_deg[0]) < 160.0 or np.isnan(maps.delays_m).any():
                raise RtprocError("An IONEX map does not cover the globe; give a global one.")
        self._files = files = sorted(files, key=lambda maps: maps.times_ns[0])
        middles_ns = np.array([maps.times_ns[0] + np.ptp(maps.times_ns) // 2 for maps in files])
        self._choices = np.abs(times_ns[:, None] + 1 - middles_ns).argmin(1)
        firsts_ns, lasts_ns = np.array([maps.times_ns[[0, -1]] for maps in files])[self._choices].T
        covered = (times_ns >= firsts_ns) & (times_ns <= lasts_ns)
        by_day_ns = middles_ns[self._choices] // DAY_NS * DAY_NS + times_ns % DAY_NS
        self._times_ns = np.where(covered, times_ns, by_day_ns)

    def slant_m(self, epochs: Array, antenna_m: Array, sights: Array) -> Array:
        """At GPS L1."""
        delays_m, along_m = np.empty(len(epochs)), sights @ antenna_m
        for choice in np.unique(self._choices):
            maps, own = self._files[choice], self._choices[epochs] == choice
            shell_m = _MEAN_RADIUS_M + maps.height_m
            cosines = np.sqrt(along_m[own] ** 2 + shell_m**2 - antenna_m @ antenna_m) / shell_m
            x, y, z = (antenna_m + (cosines * shell_m - along_m[own])[:, None] * sights[own]).T
            place_deg = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
            delays_m[own] = vertical_m(maps, self._times_ns[epochs[own]], *place_deg) / cosines
        return delays_m


def vertical_m(
    maps: IonosphereMaps, times_ns: Array, latitudes_deg: Array, longitudes_deg: Array
) -> Array:
    """Between the two nearest maps, each turned with the Sun (IONEX 1.0, equation 3)."""
    count, height, _ = maps.delays_m.shape
    later = np.searchsorted(maps.times_ns, times_ns).clip(1, count - 1)
    share = ((times_ns - maps.times_ns[later - 1]) / np.diff(maps.times_ns)[later - 1]).clip(0, 1)
    rows = ((latitudes_deg - maps.first_deg[0]) / maps.step_deg[0]).clip(0, height - 1)
    top, around = rows.astype(int).clip(0, height - 2), round(360.0 / abs(maps.step_deg[1]))
    total_m = np.zeros(len(times_ns))
    for index, weight in ((later - 1, 1.0 - share), (later, share)):
        turned_deg = longitudes_deg + 360.0 * ((times_ns - maps.times_ns[index]) / DAY_NS)
        whole, part = np.divmod((turned_deg - maps.first_deg[1]) / maps.step_deg[1], 1.0)
        left = whole.astype(int) % around
        for row, row_weight in ((top, top + 1 - rows), (top + 1, rows - top)):
            west_m, east_m = maps.delays_m[index, row, left], maps.delays_m[index, row, left + 1]
            total_m += weight * row_weight * (west_m + part * (east_m - west_m))
    return total_m.clip(0.0)


class Troposphere:
    """Saastamoinen's hydrostatic delay and a wandering wet one, with Niell's mapping."""

    def __init__(
        self,
        random: np.random.Generator,
        place: tuple[float, float, float],
        times_ns: Array,
        interval_s: float,
    ) -> None:
        latitude_rad, self._height_m = np.radians(place[0]), place[2]
        pressure_hpa = random.normal(1013.25, 6.0) * (1.0 - 2.2557e-5 * place[2]) ** 5.2568
        gravity = 1.0 - 0.00266 * np.cos(2.0 * latitude_rad) - 2.8e-7 * place[2]
        self.dry_m = 0.0022768 * pressure_hpa / gravity
        usual_m = (0.03 + 0.24 * np.cos(latitude_rad) ** 3) * np.exp(-place[2] / 2500.0)
        weather = markov_series(random, len(times_ns), _WET_MEMORY_S, interval_s)
        self.wet_m = usual_m * np.exp(_WET_SPREAD * weather)
        day_of_year = times_ns[0] / DAY_NS + 6.0
        winter = np.cos(2.0 * np.pi * (day_of_year - 28.0) / 365.25) * np.copysign(1.0, place[0])
        dry, swing, self._wet = (
            np.array([np.interp(abs(place[0]), _LATITUDES_DEG, row) for row in table])
            for table in (_DRY, _DRY_SWING, _WET)
        )
        self._dry = dry - winter * swing

    def slant_m(self, epochs: Array, sines: Array) -> Array:
        dry = _fraction(sines, *self._dry)
        dry += (1.0 / sines - _fraction(sines, *_PER_KM)) * self._height_m / 1e3
        return self.dry_m * dry + self.wet_m[epochs] * _fraction(sines, *self._wet)


def _fraction(sines: Array, a: float, b: float, c: float) -> Array:
    return (1.0 + a / (1.0 + b / (1.0 + c))) / (sines + a / (sines + b / (sines + c)))
