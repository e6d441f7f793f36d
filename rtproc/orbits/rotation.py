"""The Earth's rotation by the IERS Conventions (2010). Needs the extra `network`."""

import copy
import functools
import importlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import PolarMotion
from rtproc.gnss.time import DAY_NS, GPS_EPOCH_MJD, iso_text, tabulated_leap_seconds
from rtproc.numerics.arrays import Array, constant

ARCSECOND_RAD = math.pi / 648_000
DAY_S = 86_400.0
GPS_EPOCH_JD = GPS_EPOCH_MJD + 2_400_000.5
TT_LESS_GPS_DAYS = 51.184 / DAY_S
J2000_DAYS = 7300.5

_UNITS = constant([ARCSECOND_RAD, ARCSECOND_RAD, 1.0])
_MEMORY_DAYS = 30.0
"""How long a trend, or a difference between two sources, is taken to last."""
_FRESH_DAYS = 10.0

# Table 8.1: multiples of l, l', F, D and the node; then the sine term of UT1 in 0.1 ms.
_ZONAL_TIDES = constant([
    (2, 0, 2, 0, 2, -0.0987), (0, 0, 2, 2, 2, -0.1231), (1, 0, 2, 0, 1, -0.4108),
    (1, 0, 2, 0, 2, -0.9926), (-1, 0, 2, 2, 1, -0.0818), (-1, 0, 2, 2, 2, -0.1974),
    (1, 0, 0, 2, 0, -0.0761), (0, 0, 2, 0, 0, -0.2989), (0, 0, 2, 0, 1, -3.1873),
    (0, 0, 2, 0, 2, -7.8468), (2, 0, 0, 0, 0, -0.3384), (0, 0, 0, 2, 0, -0.7341),
    (-1, 0, 2, 0, 2, 0.4352), (1, 0, 0, 0, -1, 0.5339), (1, 0, 0, 0, 0, -8.4046),
    (1, 0, 0, 0, 1, 0.5442), (-1, 0, 0, 2, 0, -1.8236),
])  # fmt: skip
# Tables 8.2 and 8.3: the same multiples and that of sidereal time plus pi; then sine and cosine
# terms of x and y in microarcseconds and of UT1 in microseconds.
_OCEAN_TIDES = constant([
    (-1, 0, -2, 0, -2, 1, 6.2, 26.3, -26.3, 6.2, 5.118, -2.499),
    (0, 0, -2, 0, -1, 1, 9.2, 25.1, -25.1, 9.2, 3.020, -2.277),
    (0, 0, -2, 0, -2, 1, 48.8, 132.9, -132.9, 48.8, 16.020, -12.069),
    (0, 0, -2, 2, -2, 1, 26.1, 51.2, -51.2, 26.1, 5.512, -3.095),
    (0, 0, 0, 0, 0, 1, -77.5, -151.7, 151.7, -77.5, -17.620, 8.548),
    (0, 0, 0, 0, -1, 1, -10.5, -20.6, 20.6, -10.5, -2.392, 1.159),
    (-1, 0, -2, 0, -2, 2, -56.9, -12.9, 11.1, 32.9, -3.795, -1.556),
    (0, 0, -2, 0, -2, 2, -330.2, -27.0, 37.6, 195.9, -16.195, -7.140),
    (0, 0, -2, 2, -2, 2, -144.1, 63.6, 59.2, 86.6, -7.547, -0.159),
    (0, 0, 0, 0, 0, 2, -38.5, 19.1, 17.7, 23.1, -2.104, 0.041),
    (0, 0, 0, 0, -1, 2, -11.4, 5.8, 5.3, 6.9, -0.627, 0.015),
])  # fmt: skip


def extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise RtprocError(f"This job needs {name}; install rtproc's extra `network`.") from None


class EarthRotation:
    """From ERP records and up to a day past them; elsewhere from the installed IERS tables.

    Values after `known_until_ns` are hidden. `warning` is set once a time is asked for that no
    source serves well.
    """

    def __init__(self, records: list[PolarMotion], known_until_ns: int | None = None) -> None:
        self.warning = ""
        table, measured_day = _installed_table()
        given = _given_rows(records)
        if known_until_ns is not None:
            last_day = max(known_until_ns / DAY_NS, table[2, 0])
            table, given = table[table[:, 0] <= last_day], given[given[:, 0] <= last_day]
            measured_day = min(measured_day, table[-1, 0])
        nodes = np.hstack([table, np.gradient(table[:, 1:], table[:, 0], axis=0)])
        self._nodes = _merged(given, nodes, measured_day) if len(given) else nodes
        self._given_days = given[:, 0]
        self._measured_day = measured_day
        self._lines: tuple[tuple[int, Array, Array], ...] = ()
        self._celestial_poles: dict[int, tuple[float, float, float]] = {}

    def parameters(self, times_ns: Array) -> Array:
        """The pole's x and y in radians and UT1 less GPS time in seconds, without daily tides."""
        days = times_ns / DAY_NS
        values = _spline(self._nodes, days) * _UNITS
        values[:, 2] += _zonal_tides_s(days)
        for reference_ns, offsets, rates_per_s in self._lines:
            values += offsets + np.outer((times_ns - reference_ns) * 1e-9, rates_per_s)
        if len(days) and (age_days := self.ages_days(times_ns[-1:])[0]) > _FRESH_DAYS:
            self.warning = (
                f"The Earth's rotation on {iso_text(int(times_ns[-1]))[:10]} is extrapolated over "
                f"{age_days:.0f} days; add an ERP file, or update the package astropy-iers-data."
            )
        return values

    def ages_days(self, times_ns: Array) -> Array:
        """How far each time is from measured values; zero among them."""
        days = times_ns / DAY_NS
        ages = np.maximum(days - self._measured_day, 0.0)
        if len(self._given_days):
            apart = np.abs(days[:, None] - self._given_days).min(axis=1)
            ages = np.minimum(ages, np.maximum(apart - 0.5, 0.0))
        return ages

    def matrices(self, times_ns: Array) -> Array:
        """From celestial to Earth-fixed axes."""
        erfa, days = extra("erfa"), times_ns / DAY_NS
        x_rad, y_rad, lead_s = (self.parameters(times_ns) + ocean_tides(days)).T
        whole, rest_ns = np.divmod(times_ns, DAY_NS)
        angles_rad = erfa.era00(GPS_EPOCH_JD + whole, rest_ns / DAY_NS + lead_s / DAY_S)
        wobbles = erfa.pom00(x_rad, y_rad, erfa.sp00(GPS_EPOCH_JD, days))
        return erfa.c2tcio(erfa.c2ixys(*self._celestial_pole(days)), angles_rad, wobbles)

    def corrected(self, reference_ns: int, offsets: Array, rates_per_s: Array) -> "EarthRotation":
        """A copy with a line added to `parameters`."""
        other = copy.copy(self)
        other._lines = (*self._lines, (reference_ns, np.array(offsets), np.array(rates_per_s)))
        return other

    def _celestial_pole(self, days: Array) -> list[Array]:
        """Precession and nutation are slow to compute, and straight within an hour."""
        before = np.unique(np.floor(days * 24).astype(np.int64))
        hours = np.union1d(before, before + 1).tolist()
        if not hours:
            return [days] * 3
        for hour in set(hours) - self._celestial_poles.keys():
            self._celestial_poles[hour] = extra("erfa").xys06a(
                GPS_EPOCH_JD, hour / 24 + TT_LESS_GPS_DAYS
            )
        table = np.array([self._celestial_poles[hour] for hour in hours])
        return [np.interp(days * 24, hours, column) for column in table.T]


def tidal_arguments_rad(days: Array) -> Array:
    """By time: Delaunay's five, and sidereal time plus pi."""
    erfa, centuries = extra("erfa"), (days + TT_LESS_GPS_DAYS - J2000_DAYS) / 36_525
    angles = (erfa.fal03, erfa.falp03, erfa.faf03, erfa.fad03, erfa.faom03)
    sidereal_rad = erfa.gmst82(GPS_EPOCH_JD, days - 18 / DAY_S)
    return np.stack([*(angle(centuries) for angle in angles), sidereal_rad + math.pi], -1)


def ocean_tides(days: Array) -> Array:
    """The main daily and half-daily terms, in the units of `parameters`."""
    angles_rad = tidal_arguments_rad(days) @ _OCEAN_TIDES[:, :6].T
    terms = np.sin(angles_rad) @ _OCEAN_TIDES[:, 6::2] + np.cos(angles_rad) @ _OCEAN_TIDES[:, 7::2]
    return 1e-6 * _UNITS * terms


def _zonal_tides_s(days: Array) -> Array:
    """Without them, UT1 is smooth enough to interpolate and extend."""
    angles_rad = tidal_arguments_rad(days)[:, :5] @ _ZONAL_TIDES[:, :5].T
    return 1e-4 * np.sin(angles_rad) @ _ZONAL_TIDES[:, 5]


@functools.cache
def _installed_table() -> tuple[Array, float]:
    """Rows of day, x, y and smooth UT1 less GPS time; and the last day that is no prediction."""
    text = Path(extra("astropy_iers_data").IERS_A_FILE).read_text(encoding="ascii")
    lines = [line for line in text.splitlines() if line[58:68].strip()]
    table = np.array([(each[7:15], each[18:27], each[37:46], each[58:68]) for each in lines], float)
    table[:, 0] -= GPS_EPOCH_MJD
    measured_day = table[[line[57] == "I" for line in lines], 0].max()
    table = table[table[:, 0] >= 0]
    table[:, 3] = np.unwrap(table[:, 3], period=1.0) - _zonal_tides_s(table[:, 0])
    return constant(table), measured_day


def _given_rows(records: list[PolarMotion]) -> Array:
    """Like the table's, followed by the three rates a day. A later record overrides."""
    rows = {}
    for record in records:
        spins = record.spins or [(math.nan,) * 4] * len(record.rows)
        for (time_ns, x, y), (lead_s, excess_s, *rates) in zip(record.rows, spins, strict=True):
            lead_s -= tabulated_leap_seconds(time_ns + 60 * 10**9)  # The row's time is in UTC.
            rows[time_ns] = (time_ns / DAY_NS, x, y, lead_s, *rates, -excess_s)
    given = np.array(sorted(rows.values())).reshape(-1, 7)
    days = given[:, 0]
    given[:, 3] -= _zonal_tides_s(days)
    given[:, 6] -= (_zonal_tides_s(days + 0.05) - _zonal_tides_s(days - 0.05)) / 0.1
    return given


def _merged(given: Array, table: Array, measured_day: float) -> Array:
    """The given rows, a day more at each end, and the table shifted to meet them."""
    days = given[:, 0]
    fallback = _spline(table, days)
    fallback = np.hstack([days[:, None], fallback, (_spline(table, days + 0.01) - fallback) * 100])
    given = np.where(np.isnan(given), fallback, given)
    gaps = np.diff(days, prepend=-np.inf, append=np.inf) > 3.0
    ends = [given]
    for step, rows in ((-1.0, given[gaps[:-1]]), (1.0, given[gaps[1:]])):
        rows[:, 0] += step
        rows[:, 1:4] += step * rows[:, 4:]
        ends.append(rows)
    given = np.vstack(ends)
    given = given[given[:, 0].argsort()]
    days = given[:, 0]
    nearest = np.rint(np.interp(table[:, 0], days, np.arange(len(days)))).astype(np.int64)
    apart = np.abs(table[:, 0] - days[nearest])
    shifts = (given[:, 1:4] - _spline(table, days))[nearest]
    # A measured pole is soon better than the shifted one. Of UT1, it is the rate that counts.
    memories = np.full(shifts.shape, _MEMORY_DAYS)
    memories[table[:, 0] <= measured_day, :2] = 2.0
    table[:, 1:4] += shifts * np.exp(-((apart[:, None] / memories) ** 2))
    nodes = np.vstack([given, table[apart > 0.9]])
    return nodes[nodes[:, 0].argsort()]


def _spline(nodes: Array, days: Array) -> Array:
    """Cubic through values and rates; past the ends, a trend that levels off."""
    inside = np.clip(days, nodes[0, 0], nodes[-1, 0])
    after = np.clip(nodes[:, 0].searchsorted(inside), 1, len(nodes) - 1)
    left, right = nodes[after - 1], nodes[after]
    width = right[:, :1] - left[:, :1]
    part = (inside[:, None] - left[:, :1]) / width
    values = left[:, 1:4] + part**2 * (3 - 2 * part) * (right[:, 1:4] - left[:, 1:4])
    values += width * part * (1 - part) * ((1 - part) * left[:, 4:] - part * right[:, 4:])
    beyond = _MEMORY_DAYS * np.tanh((days - inside)[:, None] / _MEMORY_DAYS)
    return values + beyond * np.where(beyond > 0, right[:, 4:], left[:, 4:])
