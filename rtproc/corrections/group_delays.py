"""Each code's delay in its satellite against the broadcast clock, and the variance of the rest.

A legacy message states the delays of a few bands (TGD, BGD). Other signals get a best guess.

The guesses and their spreads were measured over each constellation, in CAS's DCBs of 2024-01-10
and in the CNAV and B-CNAV messages of 2025-02-15.
"""

import math

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EphemerisInUse
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, PER_SYSTEM, SYSTEM_COUNT
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, signal_indices
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel

_L2_FACTOR = (1575.42 / 1227.60) ** 2
_E5A_FACTOR = (1575.42 / 1176.45) ** 2
_E5B_FACTOR = (1575.42 / 1207.14) ** 2
_LARGEST_GROUP_DELAY_M = 300.0
_NO_BAND = 0

_RULES = {
    # Signals: the band whose stated delay they take, metres to add, and the sigma of the result.
    GPS: {
        "1WPYM": (1, 0.0, 0.0),
        "1CLXS": (1, 0.0, 0.3),
        "2WPYM": (2, 0.0, 0.0),
        "2DLXSC": (2, 0.0, 0.2),
        "5QXI": (1, 0.2, 0.4),  # Block III. The TGD is not scaled, since L5 does not follow L2.
    },
    GLONASS: {"1CP": (1, 0.0, 0.0), "2PC": (2, 0.0, 0.0)},  # The rest is in the channel biases.
    GALILEO: {
        "1CXBZA": (1, 0.0, 0.1),
        "5QXI": (5, 0.0, 0.1),
        "7QXI": (7, 0.0, 0.1),
        "8QXI": (7, 0.0, 0.2),
        "6CXBZA": (7, 0.0, 1.0),
    },
    BEIDOU: {
        "2IXQ": (2, 0.0, 0.3),
        "6IXQ": (6, 0.0, 0.0),
        "7IXQ": (7, 0.0, 0.3),
        "1PXD": (2, 0.7, 0.5),  # B1C shares most of B1I's path.
        "5PXD 7PDZ 8PXD": (_NO_BAND, -1.3, 2.5),  # D1 and D2 say nothing of B2a or B2b.
    },
}
_UNKNOWN_SIGMA_M = 3.0
"""The spread of a constellation's delays, for a code of which nothing is known."""
_BLOCK_IIF_LEAST_TGD_M = -0.6
"""Of the GPS satellites with L5, Block IIF has TGDs from 0 to 2 m, and Block III below -1 m."""
_BLOCK_IIF_L5_M, _BLOCK_IIF_L5_SIGMA_M = -1.6, 0.9
_CLOCK_BANDS = {GPS: (1, 2), GLONASS: (1, 2), GALILEO: (1, 5, 7, 8), BEIDOU: (1, 2, 6)}
"""Without an ephemeris, these still fit a precise clock: they are its own, or move with them."""


def _rule_tables() -> tuple[Array, Array, Array, Array]:
    shape = (SYSTEM_COUNT, SIGNALS_PER_SYSTEM)
    bands, offsets_m = np.full(shape, _NO_BAND), np.zeros(shape)
    sigmas_m = np.full(shape, _UNKNOWN_SIGMA_M)
    bare_sigmas_m = sigmas_m.copy()
    for system, rules in _RULES.items():
        for names, rule in rules.items():
            place = system, signal_indices(system, names)
            bands[place], offsets_m[place], sigmas_m[place] = rule
        fits = np.isin(BANDS[system], _CLOCK_BANDS[system])
        bare_sigmas_m[system, fits] = sigmas_m[system, fits]
    return (
        constant(bands, "i8"),
        constant(offsets_m),
        constant(sigmas_m**2),
        constant(bare_sigmas_m**2),
    )


_BASE_BANDS, _OFFSETS_M, _VARIANCES_M2, _VARIANCES_WITHOUT_EPHEMERIS_M2 = _rule_tables()


@kernel
def fill_group_delays(ephemeris: Ephemeris, delays_m: Array) -> None:
    """Each band's code delay against the broadcast clock; NaN where the message gives none."""
    system = ephemeris.satellite // PER_SYSTEM
    first_m = ephemeris.group_delay_s * LIGHT_SPEED_M_S
    second_m = ephemeris.second_group_delay_s * LIGHT_SPEED_M_S
    for band in range(len(delays_m)):
        delays_m[band] = math.nan
    if system == GPS:
        delays_m[1], delays_m[2] = first_m, _L2_FACTOR * first_m
    elif system == GLONASS:
        delays_m[1], delays_m[2] = 0.0, first_m
    elif system == BEIDOU:
        delays_m[2], delays_m[6], delays_m[7] = first_m, 0.0, second_m
    elif system == GALILEO:
        delays_m[1] = first_m if ephemeris.is_fnav else second_m
        delays_m[5] = delays_m[1] + (_E5A_FACTOR - 1.0) * first_m
        delays_m[7] = delays_m[1] + (_E5B_FACTOR - 1.0) * (second_m if second_m else first_m)
    for band in range(len(delays_m)):
        if abs(delays_m[band]) > _LARGEST_GROUP_DELAY_M:  # Some converters leave rubbish there.
            delays_m[band] = math.nan


@kernel
def signal_delay(system: int, signal: int, in_use: EphemerisInUse) -> tuple[float, float]:
    """The delay in metres, and its variance."""
    if in_use.slot < 0:
        return 0.0, _VARIANCES_WITHOUT_EPHEMERIS_M2[system, signal]
    band = _BASE_BANDS[system, signal]
    base_m = 0.0 if band == _NO_BAND else in_use.group_delay_m[band]
    if math.isnan(base_m):
        return 0.0, _UNKNOWN_SIGMA_M**2
    if system == GPS and BANDS[system, signal] == 5 and base_m > _BLOCK_IIF_LEAST_TGD_M:
        return base_m + _BLOCK_IIF_L5_M, _BLOCK_IIF_L5_SIGMA_M**2
    return base_m + _OFFSETS_M[system, signal], _VARIANCES_M2[system, signal]
