"""Forms each satellite's corrected range, its expected variance, and a bound on its error.

    one code:  misclosure = code OMC - code delay - factor * modelled ionosphere - channel bias
    two codes: misclosure = (1 - w) (OMC - delay)_1 + w (OMC - delay)_2 - channel bias

where OMC is observed minus computed, and w = 1 / (1 - f1^2 / f2^2). With SBAS, whose clocks refer
to the C/A code, a GPS pair also gets w times the C1-P1 DCB.
"""

import math

from rtproc.estimators.channel_biases.live import ChannelBias, live_bias
from rtproc.estimators.channel_biases.stored import StoredBias, stored_bias
from rtproc.estimators.code_position.codes import (
    NO_BAND,
    choose_bands,
    choose_codes,
    count_bands,
    gps_p1_row,
)
from rtproc.estimators.position import CodeFit, CodeRange
from rtproc.frontend import computed
from rtproc.frontend.computed import EXPECTED_SHARE
from rtproc.frontend.orbits import is_among
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import HAS_PRODUCT, SBAS_MODE
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import ionosphere_factor
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table, Table2D

IONOSPHERE_NAMES = ("klobuchar", "grid", "measured")
KLOBUCHAR, GRID, MEASURED = range(len(IONOSPHERE_NAMES))


class Rules(Row):
    """A plan with the user's settings, as kernels take it."""

    mode: int
    ionosphere: int
    least_integrity: int
    must_pair: bool  # Else a satellite without a second code joins on Klobuchar's model.
    is_calibrated: (
        bool  # A stored calibration, which has the satellites' own delays in it, applies.
    )
    systems: int  # A bit for each.
    mask_rad: float


_CODE_BOUND_FACTOR = 2.0**2
"""The receiver's own errors are bounded at twice their expected sigma."""
_RECEIVER_DELAY_VARIANCE_M2 = 5.0**2
"""A single code among pairs does not share their receiver delay."""
_PAIR_DELAY_VARIANCE_M2 = 0.5**2
"""What the broadcast group delay leaves of the satellite's bias between two civil codes."""
_PRODUCT_DELAY_VARIANCE_M2 = 0.3**2
"""The same with a product's code biases."""
_OFF_GRID_FACTOR = 2.0**2
"""Among satellites on a map, the clock takes up none of the error of Klobuchar's model."""


@kernel
def form_ranges(
    rules_ref: Ref[Rules],
    live: Table2D[ChannelBias],
    stored: Table[StoredBias],
    tables: Ref[EpochTables],
    fit_ref: Ref[CodeFit],
) -> tuple[int, int]:
    """Give every satellite a status under a plan. Returns the count of usable ones, and of those
    with the ionosphere that the plan asks for; the rest have Klobuchar's.
    """
    rules, epoch, fit = rules_ref[0], tables[0], fit_ref[0]
    for sat in range(epoch.satellite_count):
        ranged = fit.ranges[sat]
        ranged.status = _admission(rules, epoch, sat)
        ranged.misclosure_m = ranged.variance_m2 = ranged.bias_m = math.nan
    band_counts = count_bands(fit, epoch)

    usable = as_planned = 0
    for sat in range(epoch.satellite_count):
        ranged, system = fit.ranges[sat], epoch.satellites[sat].satellite // PER_SYSTEM
        if ranged.status != status.USED:
            continue
        clock = epoch.satellites[sat].receiver_clock
        primary_band, secondary_band = choose_bands(band_counts, clock, rules.must_pair)
        secondary_band = secondary_band if rules.ionosphere == MEASURED else NO_BAND
        choose_codes(ranged, epoch, sat, (primary_band, secondary_band), rules.mode == SBAS_MODE)
        ranged.status = _status_of_codes(rules, ranged, epoch, sat)
        if ranged.status != status.USED:
            continue
        ranged.bias_variance_m2 = 0.0
        if system == GLONASS and rules.is_calibrated:
            ranged.bias_m, ranged.bias_variance_m2 = stored_bias(stored, ranged, epoch)
        elif system == GLONASS:
            ranged.bias_m, ranged.bias_variance_m2 = live_bias(live, ranged, epoch)
        _form_range(rules, ranged, epoch, sat)
        if secondary_band != NO_BAND and ranged.secondary_row < 0:
            ranged.variance_m2 += _RECEIVER_DELAY_VARIANCE_M2
        usable += 1
        as_planned += ranged.secondary_row >= 0 or _is_on_grid(rules, epoch, sat)
    return usable, as_planned


@kernel
def _is_on_grid(rules: Rules, epoch: EpochTables, sat: int) -> bool:
    return rules.ionosphere == GRID and not math.isnan(epoch.grid[sat].delay_m)


@kernel
def _admission(rules: Rules, epoch: EpochTables, sat: int) -> int:
    if not is_among(epoch.satellites[sat].satellite, rules.systems):
        return status.SYSTEM_NOT_USED
    reason = computed.availability(rules.mode, rules.mask_rad, epoch, sat)
    if reason != status.USED:
        return reason
    if rules.ionosphere == GRID and rules.mode == SBAS_MODE and not _is_on_grid(rules, epoch, sat):
        return status.NO_GRID
    return (
        status.NO_ERROR_BOUND if epoch.sbas[sat].integrity < rules.least_integrity else status.USED
    )


@kernel
def _status_of_codes(rules: Rules, ranged: CodeRange, epoch: EpochTables, sat: int) -> int:
    if ranged.primary_row < 0:
        lacks_channel = math.isnan(epoch.observations[epoch.satellites[sat].first_row].frequency_hz)
        return status.NO_CHANNEL if lacks_channel else status.NO_CODE
    return (
        status.NO_SECOND_FREQUENCY if ranged.secondary_row < 0 and rules.must_pair else status.USED
    )


@kernel
def _code_m(rules: Rules, epoch: EpochTables, sat: int, obs: int) -> float:
    omc_m = computed.code_omc_m(rules.mode, epoch, sat, obs)
    if epoch.satellites[sat].satellite // PER_SYSTEM == GLONASS and rules.is_calibrated:
        return omc_m
    return omc_m - computed.code_delay_m(rules.mode, epoch, sat, obs)


@kernel
def _c1_p1_dcb_m(epoch: EpochTables, sat: int, primary_row: int) -> float:
    """C/A less P code: as the receiver measures it, or else by the bias files."""
    p1_row = gps_p1_row(epoch, sat)
    if p1_row < 0:
        return epoch.code_delays[primary_row].c1_p1_dcb_m
    return epoch.codes[primary_row].code_m - epoch.codes[p1_row].code_m


@kernel
def _form_range(rules: Rules, ranged: CodeRange, epoch: EpochTables, sat: int) -> None:
    """`delay_m2` is for what is left of the ionosphere, or of the bias between two codes."""
    first, second, sight = ranged.primary_row, ranged.secondary_row, epoch.sights[sat]
    system, weight = (
        epoch.satellites[sat].satellite // PER_SYSTEM,
        computed.second_weight(epoch, first, second),
    )
    misclosure_m = (1.0 - weight) * _code_m(rules, epoch, sat, first)
    code_m2 = (1.0 - weight) ** 2 * epoch.codes[first].variance_m2
    factor = ionosphere_factor(epoch.observations[first].frequency_hz)
    ranged.integrity = epoch.sbas[sat].integrity if rules.mode == SBAS_MODE else status.UNBOUNDED

    if second >= 0:
        misclosure_m += weight * _code_m(rules, epoch, sat, second)
        if rules.mode == SBAS_MODE and system == GPS:
            # SBAS clocks hold this delay, which the second band does not share.
            misclosure_m += weight * _c1_p1_dcb_m(epoch, sat, first)
        code_m2 += weight**2 * epoch.codes[second].variance_m2
        delay_m2 = (
            _PRODUCT_DELAY_VARIANCE_M2 if HAS_PRODUCT[rules.mode] else _PAIR_DELAY_VARIANCE_M2
        )
        if system == GLONASS:
            delay_m2 = 0.0  # It is part of the channel bias.
        delay_bound_m2 = _CODE_BOUND_FACTOR * _PAIR_DELAY_VARIANCE_M2
    elif _is_on_grid(rules, epoch, sat):
        misclosure_m -= factor * epoch.grid[sat].delay_m
        delay_bound_m2 = factor**2 * epoch.grid[sat].variance_m2
        delay_m2 = EXPECTED_SHARE * delay_bound_m2
    else:
        misclosure_m -= factor * sight.klobuchar_m
        delay_m2, delay_bound_m2 = factor**2 * sight.klobuchar_variance_m2, 0.0
        delay_m2 *= _OFF_GRID_FACTOR if rules.ionosphere == GRID else 1.0
        ranged.integrity = status.UNBOUNDED

    ranged.misclosure_m = misclosure_m - (0.0 if math.isnan(ranged.bias_m) else ranged.bias_m)
    receiver_m2 = code_m2 + ranged.bias_variance_m2
    ranged.variance_m2 = (
        receiver_m2 + delay_m2 + computed.computed_variance_m2(rules.mode, epoch, sat)
    )
    ranged.bound_variance_m2 = math.nan
    if rules.mode == SBAS_MODE:
        airborne_m2 = _airborne_variance_m2(sight.elevation_rad) * ((1.0 - weight) ** 2 + weight**2)
        ranged.bound_variance_m2 = (
            epoch.sbas[sat].variance_m2 + delay_bound_m2 + sight.troposphere_variance_m2
        )
        ranged.bound_variance_m2 += max(airborne_m2, _CODE_BOUND_FACTOR * receiver_m2)


@kernel
def _airborne_variance_m2(elevation_rad: float) -> float:
    """DO-229's noise and multipath, which serve as the least bound here."""
    return 0.36**2 + (0.13 + 0.53 * math.exp(-math.degrees(elevation_rad) / 10.0)) ** 2
