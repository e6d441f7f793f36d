"""The noise of the raw ionosphere-free codes that PPP takes."""

from rtproc.estimators.position import CodeFit, is_used
from rtproc.frontend import computed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM
from rtproc.numerics.jit import kernel

_CODE_ERROR_M = 0.8
"""Of the ionosphere-free raw code from the zenith: three times that of one code."""
_SUDDEN_NOISE_FACTOR = 2.0**2
"""Raw codes that scatter so much more than expected have met sudden noise, such as a jammer's."""
_GLONASS_FACTOR = 2.0
"""On its code's sigma, since its chips are twice as long. It also scales its phase's variance,
which is empirical.
"""


@kernel
def system_factor(epoch: EpochTables, sat: int) -> float:
    return _GLONASS_FACTOR if epoch.satellites[sat].satellite // PER_SYSTEM == GLONASS else 1.0


@kernel
def has_pair(fit: CodeFit, sat: int) -> bool:
    return is_used(fit, sat) and fit.ranges[sat].secondary_row >= 0


@kernel
def raw_noise(epoch: EpochTables, fit: CodeFit, sat: int) -> tuple[float, float]:
    """The raw code less the smoothed one, and its expected variance."""
    ranged, noise_m = fit.ranges[sat], 0.0
    weight = computed.second_weight(epoch, ranged.primary_row, ranged.secondary_row)
    for obs, share in ((ranged.primary_row, 1.0 - weight), (ranged.secondary_row, weight)):
        noise_m += share * (epoch.observations[obs].code_m - epoch.codes[obs].code_m)
    sigma_m = system_factor(epoch, sat) * _CODE_ERROR_M * epoch.sights[sat].noise_scale
    return noise_m, max(sigma_m**2, ranged.noise_m2)


@kernel
def sudden_noise_factor(epoch: EpochTables, fit: CodeFit) -> float:
    """On all codes' variances, since those that no phase smooths cannot show their own noise."""
    squares, count = 0.0, 0
    for sat in range(epoch.satellite_count):
        if has_pair(fit, sat):
            noise_m, variance_m2 = raw_noise(epoch, fit, sat)
            squares += noise_m**2 / variance_m2
            count += noise_m != 0.0  # A code that is not smoothed gives exactly zero.
    return squares / count if squares > _SUDDEN_NOISE_FACTOR * count else 1.0
