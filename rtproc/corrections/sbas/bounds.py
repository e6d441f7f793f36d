"""Time-outs and the error bound of a satellite's corrections (DO-229, A.4.5 and A.4.7)."""

import math

from rtproc.corrections.sbas.state import (
    ALARM_IODF,
    LONGEST_SILENCE_NS,
    Region,
    SatelliteData,
    Service,
    is_fresh,
)
from rtproc.gnss.status import FULL_BOUND, HORIZONTAL_BOUND, UNBOUNDED
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Vector, constant
from rtproc.numerics.jit import kernel

UDRE_VARIANCES_M2 = constant(
    [0.0520, 0.0924, 0.1444, 0.2830, 0.4678, 0.8315, 1.2992, 1.8709, 2.5465, 3.3260, 5.1968,
     20.7870, 230.9661, 2078.695]
)  # fmt: skip
_FIRST_EN_ROUTE_INDICATOR = 12
_ACCELERATIONS_M_S2 = constant(
    [0.0, 0.00005, 0.00009, 0.00012, 0.00015, 0.0002, 0.0003, 0.00045, 0.0006, 0.0009, 0.0015,
     0.0021, 0.0027, 0.0033, 0.0046, 0.0058]
)  # fmt: skip
_REGION_FACTORS = constant([1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 8, 10, 20, 30, 40, 50, 100])

# Time-outs for approach. Those for en-route use are longer by half.
APPROACH, EN_ROUTE = 1.0, 1.5
_FAST_TIMEOUTS_S = constant([120, 120, 102, 90, 90, 78, 66, 54, 42, 30, 30, 18, 18, 18, 12, 12])
_ERROR_TIMEOUT_S, _SLOW_TIMEOUT_S, _REGION_TIMEOUT_S = 12.0, 240.0, 86_400.0
_INTEGRITY_OFF = 4
"""A bit of the almanac's health."""
_OUTSIDE_PRIORITY = -1


@kernel
def _fast_indicator(satellite: SatelliteData, time_ns: int) -> int:
    """The degradation indicator; without a type 7, the worst."""
    known = is_fresh(satellite.degradation_ns, time_ns, EN_ROUTE * _SLOW_TIMEOUT_S)
    return satellite.degradation_indicator if known else len(_FAST_TIMEOUTS_S) - 1


@kernel
def is_current(satellite: SatelliteData, time_ns: int, phase: float) -> bool:
    """Whether the corrections are within the time-outs of APPROACH or EN_ROUTE."""
    return (
        is_fresh(
            satellite.fast_ns,
            time_ns,
            phase * _FAST_TIMEOUTS_S[_fast_indicator(satellite, time_ns)],
        )
        and is_fresh(satellite.error_ns, time_ns, phase * _ERROR_TIMEOUT_S)
        and is_fresh(satellite.long_term_ns, time_ns, phase * _SLOW_TIMEOUT_S)
    )


@kernel
def _can_bound(service: Service, satellite: SatelliteData, time_ns: int, phase: float) -> bool:
    timeout_s = phase * _SLOW_TIMEOUT_S
    needs_covariance = is_fresh(service.covariance_ns, time_ns, EN_ROUTE * _SLOW_TIMEOUT_S)
    return (
        is_current(satellite, time_ns, phase)
        and is_fresh(service.degradation_ns, time_ns, timeout_s)
        and is_fresh(satellite.degradation_ns, time_ns, timeout_s)
        and (not needs_covariance or is_fresh(satellite.covariance_ns, time_ns, timeout_s))
        and not service.health & _INTEGRITY_OFF
    )


@kernel
def _has_missed_no_alarm(service: Service, satellite: SatelliteData, time_ns: int) -> bool:
    """An alarm is sent four times in a row, so four lost messages may have hidden one.

    Approach is then over, and stays so until the satellite's UDRE has been heard again. The
    fourth is known to be lost once it should have ended, a second after its start.
    """
    is_heard = time_ns - service.heard_ns <= LONGEST_SILENCE_NS + SECOND_NS
    return is_heard and satellite.error_ns >= service.resumed_ns


@kernel
def range_bound(
    service: Service,
    satellite: SatelliteData,
    time_ns: int,
    direction: Vector,
    region_factor: float,
) -> tuple[float, int]:
    """The variance that bounds the corrected range's error, and which levels it supports."""
    error_m = math.sqrt(UDRE_VARIANCES_M2[satellite.error_indicator])
    if is_fresh(satellite.covariance_ns, time_ns, EN_ROUTE * _SLOW_TIMEOUT_S):
        error_m *= _covariance_factor(service, satellite, direction)
    else:
        error_m *= region_factor
    indicator = _fast_indicator(satellite, time_ns)
    rate_m = _rate_degradation_m(service, satellite, time_ns, indicator)
    if math.isnan(rate_m) or not _can_bound(service, satellite, time_ns, EN_ROUTE):
        return error_m**2, UNBOUNDED
    in_time = _can_bound(service, satellite, time_ns, APPROACH)
    in_time &= _has_missed_no_alarm(service, satellite, time_ns)
    age_s = (time_ns - satellite.degradation_from_ns) * 1e-9 + service.latency_s
    fast_m = 0.5 * _ACCELERATIONS_M_S2[indicator] * age_s**2
    slow_m = _long_term_degradation_m(service, satellite, time_ns)
    late_m = 0.0 if in_time else service.en_route_m
    variance_m2 = (error_m + fast_m + rate_m + slow_m + late_m) ** 2
    if service.range_errors_independent:
        variance_m2 = error_m**2 + fast_m**2 + rate_m**2 + slow_m**2 + late_m**2
    approach = in_time and satellite.error_indicator < _FIRST_EN_ROUTE_INDICATOR
    return variance_m2, FULL_BOUND if approach else HORIZONTAL_BOUND


@kernel
def _rate_degradation_m(
    service: Service, satellite: SatelliteData, time_ns: int, indicator: int
) -> float:
    """NaN until two fast corrections give a rate.

    Since selective availability ended, that rate is the rounding of the corrections and little
    else. It is not extrapolated; what it would have moved the range by joins the bound.
    """
    if indicator == 0:
        return 0.0
    span_s, timeout_s = (
        (satellite.fast_ns - satellite.earlier_fast_ns) * 1e-9,
        _FAST_TIMEOUTS_S[indicator],
    )
    if span_s > EN_ROUTE * timeout_s:
        return math.nan
    acceleration_m_s2 = _ACCELERATIONS_M_S2[indicator]
    rate_m_s = abs(satellite.fast_m - satellite.earlier_fast_m) / span_s
    if satellite.iodf == ALARM_IODF or satellite.earlier_iodf == ALARM_IODF:
        if span_s != timeout_s / 2:
            rate_m_s += (
                acceleration_m_s2 * abs(span_s - timeout_s / 2) / 2 + service.rate_bound_m / span_s
            )
    elif (satellite.iodf - satellite.earlier_iodf) % 3 != 1:  # One was missed.
        rate_m_s += acceleration_m_s2 * timeout_s / 4 + service.rate_bound_m / span_s
    return rate_m_s * max((time_ns - satellite.fast_ns) * 1e-9, 0.0)


@kernel
def _long_term_degradation_m(service: Service, satellite: SatelliteData, time_ns: int) -> float:
    age_s = (time_ns - satellite.reference_ns) * 1e-9
    if not satellite.has_rates:
        return service.long_term_step_m * math.floor(max(age_s, 0.0) / service.long_term_interval_s)
    outside_s = max(-age_s, age_s - service.long_term_span_s)
    if outside_s < 0.0:
        return 0.0
    return service.long_term_rounding_m + service.long_term_rate_m_s * outside_s


@kernel
def _covariance_factor(service: Service, satellite: SatelliteData, direction: Vector) -> float:
    """Type 28: how the satellite's orbit and clock error projects on this line of sight."""
    x, y, z = direction
    factor = satellite.covariance_factor
    squares = (factor[0] * x + factor[4] * y + factor[5] * z + factor[6]) ** 2
    squares += (factor[1] * y + factor[7] * z + factor[8]) ** 2
    squares += (factor[2] * z + factor[9]) ** 2 + factor[3] ** 2
    return satellite.covariance_scale * (math.sqrt(squares) + service.covariance_rounding)


@kernel
def region_factor(
    service: Service, time_ns: int, latitude_deg: float, longitude_deg: float
) -> float:
    """Type 27: the factor of the region with the highest priority, and the least among equals."""
    best_priority, factor = _OUTSIDE_PRIORITY - 1, 1.0
    for message in service.regions:
        if not is_fresh(message.sent_ns, time_ns, _REGION_TIMEOUT_S):
            continue
        priority, own = _OUTSIDE_PRIORITY, _REGION_FACTORS[message.outside_indicator]
        for region in message.regions[: message.count]:
            if _is_inside(region, latitude_deg, longitude_deg):
                priority, own = message.priority, _REGION_FACTORS[message.inside_indicator]
        if priority > best_priority or (priority == best_priority and own < factor):
            best_priority, factor = priority, own
    return factor


@kernel
def _is_inside(region: Region, latitude_deg: float, longitude_deg: float) -> bool:
    width_deg = (region.second_longitude_deg - region.first_longitude_deg + 180.0) % 360.0 - 180.0
    height_deg = region.second_latitude_deg - region.first_latitude_deg
    along = ((longitude_deg - region.first_longitude_deg + 180.0) % 360.0 - 180.0) / width_deg
    across = (latitude_deg - region.first_latitude_deg) / height_deg
    return 0.0 <= along <= 1.0 and 0.0 <= across <= (1.0 if region.is_square else along)
