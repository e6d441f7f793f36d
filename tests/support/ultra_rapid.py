"""Ultra-rapid products for the ESBC day: final ones, with clocks that are really predicted."""

import functools
from dataclasses import replace
from datetime import datetime

import numpy as np

from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.time import DAY_NS, HOUR_NS, from_datetime, to_datetime
from tests.support.calibrating import ANTENNAS, DAYS
from tests.support.data import real, real_files
from tests.support.running import decode

DAY = DAYS["ESBC"]


def station_sources():
    return real_files(DAY.observations, DAY.navigation, "esbc*/*.DCB.gz", *ANTENNAS)


@functools.cache
def _finals():
    first, second = (
        decode(real(f"esbc*/GRG*{day}*SP3*").read_bytes(), SatelliteSeries)[0] for day in (176, 177)
    )
    satellites = np.intersect1d(first.satellites, second.satellites)
    satellites = satellites[satellites < 128]
    joined = {
        name: np.concatenate(
            [
                getattr(each, name)[:, np.isin(each.satellites, satellites)]
                for each in (first, second)
            ]
        )
        for name in ("clocks_m", "positions_m")
    }
    times_ns = np.r_[first.times_ns, second.times_ns]
    return replace(first, times_ns=times_ns, satellites=satellites, **joined)


def ultra_rapid(hour, predicted_hours=24):
    """Observed for the day up to this hour of the ESBC day. Predicted orbits are 5 cm off."""
    finals, end_ns = _finals(), from_datetime(DAY.at(hour))
    ahead_h = (finals.times_ns - end_ns) / HOUR_NS
    kept = (ahead_h >= -24) & (ahead_h < predicted_hours)
    ahead_h, clocks_m, positions_m = ahead_h[kept], finals.clocks_m[kept], finals.positions_m[kept]
    is_ahead, chance = ahead_h >= 0, np.random.default_rng(hour + 100)
    for column, own_m in enumerate(clocks_m.T):
        fitted = (
            ~is_ahead
            & np.isfinite(own_m)
            & (finals.times_ns[kept] // DAY_NS == (end_ns - 1) // DAY_NS)
        )
        if fitted.sum() < 8:
            own_m[is_ahead] = np.nan
            continue
        rate_m_h = np.polyfit(ahead_h[fitted], own_m[fitted], 1)[0]
        own_m[is_ahead] = own_m[fitted][-1] + rate_m_h * (ahead_h[is_ahead] - ahead_h[fitted][-1])
        turns_rad = 0.52 * ahead_h[:, None] + chance.uniform(0, 6.3, 3)
        positions_m[:, column] += 0.07 * np.sin(turns_rad) * np.clip(ahead_h / 3, 0, 1)[:, None]
    return replace(
        finals,
        agency="RTP",
        times_ns=finals.times_ns[kept],
        clocks_m=clocks_m,
        positions_m=positions_m,
        accuracies_m=np.full(len(finals.satellites), 0.064),
        predicted=np.repeat(is_ahead[:, None], len(finals.satellites), 1),
    )


def product_files(series):
    """The clock file covers only the observed day, and comes first."""
    observed = ~series.predicted.all(1)
    clocks = SatelliteSeries(
        0, series.agency, series.times_ns[observed], series.satellites, series.clocks_m[observed]
    )
    stem = f"RTP0OPSULT_{to_datetime(int(series.times_ns[0])):%Y%j%H%M}"
    return {
        f"{stem}_01D_15M_CLK.clk": clock_rinex(clocks, datetime(2020, 1, 1), {}, []),
        f"{stem}_02D_15M_ORB.sp3": sp3(series, []),
    }


@functools.cache
def files_at(hour):
    return product_files(ultra_rapid(hour))
