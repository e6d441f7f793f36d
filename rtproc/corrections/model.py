"""The observation model: what each range should be, seen from an assumed position."""

import math

import numpy as np

from rtproc.atmosphere import ionosphere, troposphere
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.numerics.arrays import Array, Row, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load, norm, store, subtract

# Shares of the modelled delay. Much of the model's error is common to all satellites, and goes
# into the clock; these are for the rest.
_BROADCAST_KLOBUCHAR_ERROR = 0.25
_AVERAGE_KLOBUCHAR_ERROR = 0.4
_STRONG_SIGNAL_DBHZ = 42.0
_LARGEST_NOISE_SCALE = 6.0


class ObservationModel:
    def __init__(self) -> None:
        self._klobuchar = np.array(ionosphere.AVERAGE_KLOBUCHAR)
        self._klobuchar_error = _AVERAGE_KLOBUCHAR_ERROR

    def set_klobuchar(self, coefficients: tuple[float, ...]) -> None:
        self._klobuchar[:] = coefficients
        self._klobuchar_error = _BROADCAST_KLOBUCHAR_ERROR

    def describe(self, time_ns: int, origin_m: Array, rows: Array, sky: Array) -> None:
        """Fill in the lines of sight and delays. An origin of NaN leaves them missing."""
        _describe(time_ns, origin_m, self._klobuchar, self._klobuchar_error, rows, sky)


@kernel
def _describe(
    time_ns: int, origin_m: Array, klobuchar: Array, klobuchar_error: float, rows: Array, sky: Array
) -> None:
    place = geodetic(load(origin_m))
    east, north, up = local_axes(place[0], place[1])
    zenith_m = math.nan
    if not math.isnan(place[0]):
        zenith_m = troposphere.zenith_delay_m(place[0], place[2], time_ns)
    for view in sky:
        view.noise_scale = _noise_of_strength(rows[view.first_row].cn0_dbhz)
        if math.isnan(view.clock_m):
            continue
        range_m = _line_of_sight(load(origin_m), view)
        direction = load(view.direction)
        sine = min(max(dot(direction, up), -1.0), 1.0)
        view.elevation_rad = math.asin(sine)
        view.azimuth_rad = math.atan2(dot(direction, east), dot(direction, north)) % math.tau
        mapping = troposphere.mapping(view.elevation_rad, sine)
        view.troposphere_m = zenith_m * mapping
        view.troposphere_variance_m2 = (troposphere.ZENITH_ERROR_M * mapping) ** 2
        view.modelled_range_m = range_m + view.troposphere_m - view.clock_m
        if math.isnan(view.modelled_range_m):
            view.elevation_rad = view.obliquity = view.klobuchar_m = math.nan
            continue
        view.obliquity = ionosphere.obliquity(sine)
        view.klobuchar_m = ionosphere.klobuchar_delay_m(
            klobuchar, place, view.elevation_rad, view.azimuth_rad, time_ns
        )
        view.klobuchar_variance_m2 = (klobuchar_error * view.klobuchar_m) ** 2
        view.noise_scale = max(view.noise_scale, min(0.5 + 0.5 * mapping, _LARGEST_NOISE_SCALE))


@kernel
def _line_of_sight(origin_m: Vector, view: Row) -> float:
    """Set the direction, and return the range with the Earth's turn during the signal's flight."""
    satellite_m = load(view.position_m)
    line_m = subtract(satellite_m, origin_m)
    range_m = norm(line_m)
    store(view.direction, (line_m[0] / range_m, line_m[1] / range_m, line_m[2] / range_m))
    swept_m2 = satellite_m[0] * origin_m[1] - satellite_m[1] * origin_m[0]
    return range_m + EARTH_RATE_RAD_S * swept_m2 / LIGHT_SPEED_M_S


@kernel
def _noise_of_strength(cn0_dbhz: float) -> float:
    if not 10.0 < cn0_dbhz < _STRONG_SIGNAL_DBHZ:  # Old files give a scale of 1 to 9, or nothing.
        return 1.0
    return min(10.0 ** ((_STRONG_SIGNAL_DBHZ - cn0_dbhz) / 20.0), _LARGEST_NOISE_SCALE)
