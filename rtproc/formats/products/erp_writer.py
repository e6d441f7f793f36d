"""Writes the IGS's Earth rotation file, version 2."""

import math

from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, tabulated_leap_seconds
from rtproc.numerics.arrays import Array

_MICROARCSECOND_RAD = math.radians(1e-6 / 3600.0)
_TIME_UNIT_S = 1e-7
_TURN_RAD_S = 7.2921151467e-5
_HEADER = """version 2
Earth rotation estimated by rtproc. UT1 is that of the source; the length of day is estimated.
  MJD  Xpole  Ypole  UT1-UTC  LOD  Xsig  Ysig  UTsig  LODsig  Nr  Nf  Nt  Xrt  Yrt  Xrtsig  Yrtsig
       10**-6"       .1us  .1us/d  10**-6"     .1us  .1us/d               10**-6"/d  10**-6"/d
"""


def erp(
    time_ns: int, values: Array, per_day: Array, sigmas_rad: Array, counts: tuple[int, ...]
) -> bytes:
    """`values` are the pole's x and y in radians, and UT1 less GPS time in seconds.

    Sigmas are of x, y, their change in a day, and a day's turn. Counts are of all stations, those
    held, and satellites.
    """
    ut1_s, day_s = values[2] + tabulated_leap_seconds(time_ns), -per_day[2]
    pole_x, pole_y = values[:2] / _MICROARCSECOND_RAD
    x_rate, y_rate = per_day[:2] / _MICROARCSECOND_RAD
    x_sigma, y_sigma, x_rate_sigma, y_rate_sigma = sigmas_rad[:4] / _MICROARCSECOND_RAD
    day_sigma_s = sigmas_rad[4] / _TURN_RAD_S
    stations, held_stations, satellites = counts
    values_and_widths = (
        (pole_x, 8),
        (pole_y, 8),
        (ut1_s / _TIME_UNIT_S, 8),
        (day_s / _TIME_UNIT_S, 7),
        (x_sigma, 6),
        (y_sigma, 6),
        (0, 6),  # UT1 is not estimated.
        (day_sigma_s / _TIME_UNIT_S, 6),
        (stations, 3),
        (held_stations, 3),
        (satellites, 3),
        (x_rate, 6),
        (y_rate, 6),
        (x_rate_sigma, 6),
        (y_rate_sigma, 6),
    )
    numbers = "".join(f" {round(value):{width}d}" for value, width in values_and_widths)
    return f"{_HEADER}{GPS_EPOCH_MJD + time_ns / DAY_NS:8.2f}{numbers}\n".encode()
