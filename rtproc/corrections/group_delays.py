"""Each code's delay in its satellite against the broadcast clock, and the variance of the rest.

A legacy message states the delays of a few bands (TGD, BGD), and CNAV those of the newer signals:

    GPS, QZSS: delay = TGD - ISC
    BeiDou:    delay = the pilot's TGD, plus the ISC for a data component

A signal for which neither does gets a best guess.

The guesses and their spreads were measured over each constellation, in CAS's DCBs of 2024-01-10
and in the CNAV and B-CNAV messages of 2025-02-15.
"""

import math

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    SYSTEM_COUNT,
)
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, signal_index, signal_indices
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row, Table

_L2_FACTOR = (1575.42 / 1227.60) ** 2
_E5A_FACTOR = (1575.42 / 1176.45) ** 2
_E5B_FACTOR = (1575.42 / 1207.14) ** 2
_NAVIC_L5_FACTOR = (2492.028 / 1176.45) ** 2
_LARGEST_GROUP_DELAY_M = 300.0
_NO_BAND = 0
_B1C_LESS_B1I_M = 0.7
"""B1C shares most of B1I's path."""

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
        "1PXD": (2, _B1C_LESS_B1I_M, 0.5),
        "5PXD 7PDZ 8PXD": (_NO_BAND, -1.3, 2.5),  # D1 and D2 say nothing of B2a or B2b.
    },
    QZSS: {
        "1CE": (1, 0.0, 0.0),
        "1LXS": (1, 0.0, 0.2),
        "2LXS": (2, 0.0, 0.1),
        "5QXI": (1, 0.1, 0.3),
    },
    NAVIC: {"5ABCX": (5, 0.0, 0.3), "9ABCX": (9, 0.0, 0.3)},
}
_UNKNOWN_SIGMA_M = 3.0
"""The spread of a constellation's delays, for a code of which nothing is known."""
_BLOCK_IIF_LEAST_TGD_M = -0.6
"""Of the GPS satellites with L5, Block IIF has TGDs from 0 to 2 m, and Block III below -1 m."""
_BLOCK_IIF_L5_M, _BLOCK_IIF_L5_SIGMA_M = -1.6, 0.9
_CLOCK_BANDS = {
    GPS: (1, 2),
    GLONASS: (1, 2),
    GALILEO: (1, 5, 7, 8),
    BEIDOU: (1, 2, 6),
    QZSS: (1, 2),
    NAVIC: (5, 9),
}
"""Without an ephemeris, these still fit a precise clock: they are its own, or move with them."""


_STATED_VARIANCE_M2 = 0.1**2
"""GPS's ISCs and BeiDou's TGDs agree with the IGS's biases to about this."""
_STATED_LIFE_NS = 7 * DAY_NS
"""Delays hardly change in this time, and no number passes to another satellite within it."""


class StatedDelay(Row):
    """What a CNAV message last said of a signal. It serves beside a legacy ephemeris too."""

    time_ns: int
    delay_m: float  # For GPS and QZSS, without the TGD.


def _components(system: int, *names: str) -> tuple[int, ...]:
    return tuple(signal_index(system, name) for name in names)


# Each has the data component, the pilot, and their sum.
_L1C, _L2C, _L5 = (
    constant([_components(system, *names) for system in range(SYSTEM_COUNT)], "i8")
    for names in (("1S", "1L", "1X"), ("2S", "2L", "2X"), ("5I", "5Q", "5X"))
)
_B1C, _B2A, _B2B = (
    constant(_components(BEIDOU, *names), "i8")
    for names in (("1D", "1P", "1X"), ("5D", "5P", "5X"), ("7D", "7P", "7Z"))
)
_GPS_CA, _B1C_PILOT = signal_index(GPS, "1C"), signal_index(BEIDOU, "1P")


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
def note_stated_delays(ephemeris: Ephemeris, stated: Table[StatedDelay]) -> None:
    """Keep a CNAV ephemeris's, by signal."""
    system, time_ns = ephemeris.satellite // PER_SYSTEM, ephemeris.orbit_time_ns
    if system == BEIDOU:
        b1c_s, b2a_s, b2b_s = ephemeris.tgd_b1cp_s, ephemeris.tgd_b2ap_s, ephemeris.tgd_b2bi_s
        b1c_data_s = b1c_s + ephemeris.isc_b1cd_s if ephemeris.isc_b1cd_s else 0.0
        b2a_data_s = b2a_s + ephemeris.isc_b2ad_s if ephemeris.isc_b2ad_s else 0.0
        _note_pair(stated, _B1C, time_ns, b1c_data_s, b1c_s)
        _note_pair(stated, _B2A, time_ns, b2a_data_s, b2a_s)
        _note_pair(stated, _B2B, time_ns, b2b_s, b2b_s)
        return
    if system == GPS:
        _note(stated[_GPS_CA], time_ns, -ephemeris.isc_l1ca_s)
    _note_pair(stated, _L1C[system], time_ns, -ephemeris.isc_l1cd_s, -ephemeris.isc_l1cp_s)
    _note_pair(stated, _L2C[system], time_ns, -ephemeris.isc_l2c_s, -ephemeris.isc_l2c_s)
    _note_pair(stated, _L5[system], time_ns, -ephemeris.isc_l5i_s, -ephemeris.isc_l5q_s)


@kernel
def _note_pair(
    stated: Table[StatedDelay], signals: Array, time_ns: int, data_s: float, pilot_s: float
) -> None:
    _note(stated[signals[0]], time_ns, data_s)
    _note(stated[signals[1]], time_ns, pilot_s)
    if data_s != 0.0 and pilot_s != 0.0:
        _note(stated[signals[2]], time_ns, 0.5 * (data_s + pilot_s))
    for signal in signals:  # Until its own is heard, a component's best guess is the pilot's.
        if abs(time_ns - stated[signal].time_ns) > _STATED_LIFE_NS:
            _note(stated[signal], time_ns, pilot_s)


@kernel
def _note(stated: StatedDelay, time_ns: int, delay_s: float) -> None:
    """The newest holds, unless the time has stepped back."""
    is_superseded = 0 < stated.time_ns - time_ns < _STATED_LIFE_NS
    if 0.0 < abs(delay_s) * LIGHT_SPEED_M_S < _LARGEST_GROUP_DELAY_M and not is_superseded:
        stated.time_ns, stated.delay_m = time_ns, delay_s * LIGHT_SPEED_M_S


@kernel
def _is_current(stated: StatedDelay, ephemeris: Ephemeris) -> bool:
    return abs(ephemeris.orbit_time_ns - stated.time_ns) < _STATED_LIFE_NS


@kernel
def fill_group_delays(
    ephemeris: Ephemeris, stated: Table[StatedDelay], is_beidou_2: bool, delays_m: Array
) -> None:
    """Each band's code delay against the broadcast clock; NaN where the message gives none."""
    system = ephemeris.satellite // PER_SYSTEM
    first_m = ephemeris.group_delay_s * LIGHT_SPEED_M_S
    second_m = ephemeris.second_group_delay_s * LIGHT_SPEED_M_S
    for band in range(len(delays_m)):
        delays_m[band] = math.nan
    if system == QZSS and ephemeris.is_cnav:  # Its CNAV clock is not that of L1 and L2.
        delays_m[1], delays_m[2] = first_m, first_m - ephemeris.isc_l2c_s * LIGHT_SPEED_M_S
    elif system in (GPS, QZSS):
        delays_m[1], delays_m[2] = first_m, _L2_FACTOR * first_m
    elif system == NAVIC:
        delays_m[9], delays_m[5] = first_m, _NAVIC_L5_FACTOR * first_m
    elif system == GLONASS:
        delays_m[1], delays_m[2] = 0.0, first_m
    elif system == BEIDOU:
        delays_m[6], delays_m[7] = 0.0, second_m if is_beidou_2 else math.nan
        if not ephemeris.is_cnav:
            delays_m[2] = first_m
        elif _is_current(stated[_B1C_PILOT], ephemeris):
            delays_m[2] = stated[_B1C_PILOT].delay_m - _B1C_LESS_B1I_M
    elif system == GALILEO:
        delays_m[1] = first_m if ephemeris.is_fnav else second_m
        delays_m[5] = delays_m[1] + (_E5A_FACTOR - 1.0) * first_m
        delays_m[7] = delays_m[1] + (_E5B_FACTOR - 1.0) * (second_m if second_m else first_m)
    for band in range(len(delays_m)):
        if abs(delays_m[band]) > _LARGEST_GROUP_DELAY_M:  # Some converters leave rubbish there.
            delays_m[band] = math.nan


@kernel
def variance_without_ephemeris_m2(system: int, signal: int) -> float:
    """Of a delay that is taken as zero against a precise clock."""
    return _VARIANCES_WITHOUT_EPHEMERIS_M2[system, signal]


@kernel
def signal_delay(
    ephemeris: Ephemeris, group_delays_m: Array, stated: Table[StatedDelay], signal: int
) -> tuple[float, float]:
    """The delay in metres, and its variance."""
    system = ephemeris.satellite // PER_SYSTEM
    if _is_current(stated[signal], ephemeris):
        delay_m = stated[signal].delay_m + (0.0 if system == BEIDOU else group_delays_m[1])
        if not math.isnan(delay_m):
            return delay_m, _STATED_VARIANCE_M2
    band = _BASE_BANDS[system, signal]
    base_m = 0.0 if band == _NO_BAND else group_delays_m[band]
    if math.isnan(base_m):
        return 0.0, _UNKNOWN_SIGMA_M**2
    if system == GPS and BANDS[system, signal] == 5 and base_m > _BLOCK_IIF_LEAST_TGD_M:
        return base_m + _BLOCK_IIF_L5_M, _BLOCK_IIF_L5_SIGMA_M**2
    return base_m + _OFFSETS_M[system, signal], _VARIANCES_M2[system, signal]
