"""The user's settings for one mode, and which satellites they admit."""

from rtproc.frontend import computed
from rtproc.frontend.orbits import is_among
from rtproc.gnss import status
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Row

FREQUENCIES = ("auto", "single", "dual")
AUTO, SINGLE, DUAL = range(len(FREQUENCIES))
IONOSPHERE_NAMES = ("klobuchar", "grid", "measured")
KLOBUCHAR, GRID, MEASURED = range(len(IONOSPHERE_NAMES))


class Rules(Row):
    mode: int
    frequencies: int
    takes_uncovered: bool  # A satellite that the mode does not cover joins with its broadcast.
    is_calibrated: bool  # A stored calibration applies. It has the satellites' own delays in it.
    systems: int  # A bit for each.
    mask_rad: float
    ionosphere: int  # That of the plain ranges. It lasts from epoch to epoch, for its hysteresis.


@kernel
def admission(rules: Rules, mode: int, epoch: EpochTables, sat: int) -> int:
    """USED, or why a satellite cannot serve with the orbits and clocks of a mode."""
    if not is_among(epoch.satellites[sat].satellite, rules.systems):
        return status.SYSTEM_NOT_USED
    reason = computed.availability(mode, rules.mask_rad, epoch, sat)
    if reason == status.USED and epoch.sbas[sat].status == status.DO_NOT_USE:
        return status.DO_NOT_USE  # The service has seen a fault, whatever the ephemeris says.
    return reason


@kernel
def code_omc_m(rules: Rules, mode: int, epoch: EpochTables, sat: int, obs: int) -> float:
    """Observed minus computed, less the satellite's code delay."""
    omc_m = computed.code_omc_m(mode, epoch, sat, obs)
    is_calibrated = rules.is_calibrated and mode == rules.mode
    if is_calibrated and epoch.satellites[sat].satellite // PER_SYSTEM == GLONASS:
        return omc_m
    return omc_m - computed.code_delay_m(mode, epoch, sat, obs)


@kernel
def count_covered(rules: Rules, epoch: EpochTables) -> int:
    count = 0
    for sat in range(epoch.satellite_count):
        count += admission(rules, rules.mode, epoch, sat) == status.USED
    return count
