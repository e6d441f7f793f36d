"""What one geostationary satellite has broadcast. A time of zero means never."""

from typing import NamedTuple

import numpy as np

from rtproc.formats.sbas_layout import BAND_COUNT, BAND_POINTS, MASK_NUMBERS, MASK_PLACES
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel

SERVICE = row_type(
    # Masks are kept by their issue of data, so that a change of mask loses nothing.
    mask_ns=("i8", 4),
    mask_numbers=("i2", (4, MASK_PLACES)),
    mask_issue="i8",
    grid_mask_ns=("i8", (BAND_COUNT, 4)),
    grid_mask_points=("i2", (BAND_COUNT, 4, BAND_POINTS)),  # Bits of the band, from one.
    latency_s="f8",
    degradation_ns="i8",
    rate_bound_m="f8",
    long_term_rounding_m="f8",
    long_term_rate_m_s="f8",
    long_term_span_s="f8",
    long_term_step_m="f8",
    long_term_interval_s="f8",
    en_route_m="f8",
    grid_step_m="f8",
    grid_interval_s="f8",
    grid_ramp_m_s="f8",
    range_errors_independent="?",
    grid_errors_independent="?",
    covariance_rounding="f8",
    covariance_ns="i8",  # The latest type 28 for any satellite.
    regions_ns=("i8", 8),
    regions=("f8", (8, 32)),  # The fields of each type 27 in the set.
    longitude_deg="f8",
    provider="i8",  # From one.
    health="i8",
    heard_ns="i8",  # The start of the latest message, of any type.
    resumed_ns="i8",  # That of the first after four or more were lost in a row.
)
SATELLITE = row_type(
    in_mask="?",
    fast_ns="i8",
    fast_m="f8",
    fast_issue="i8",
    earlier_fast_ns="i8",
    earlier_fast_m="f8",
    earlier_fast_issue="i8",
    error_ns="i8",
    error_indicator="i8",
    degradation_from_ns="i8",
    degradation_ns="i8",
    degradation_indicator="i8",
    long_term_ns="i8",
    long_term_issue="i8",
    has_rates="?",
    reference_ns="i8",
    offsets_m=("f8", 4),  # Position, then clock.
    rates_m_s=("f8", 4),
    covariance_ns="i8",
    covariance_scale="f8",
    covariance_factor=("f8", 10),
)
GRID_POINT = row_type(bands="i8", mask_ns="i8", delay_ns="i8", delay_m="f8", error_indicator="i8")

ALARM_ISSUE = 3
LONGEST_SILENCE_NS = 4 * SECOND_NS + SECOND_NS // 2
"""From the start of one message to that of the next, with three lost between, and some slack."""
NOT_MONITORED_INDICATOR, DO_NOT_USE_INDICATOR = 14, 15


class Broadcast(NamedTuple):
    service: Array
    """One row."""
    satellites: Array
    """By mask number."""
    grid: Array
    """By latitude and longitude, in steps of five degrees."""


def empty_broadcast() -> Broadcast:
    satellites = np.zeros(MASK_NUMBERS + 1, SATELLITE)
    return Broadcast(np.zeros(1, SERVICE), satellites, np.zeros((37, 72), GRID_POINT))


@kernel
def grid_point(grid: Array, latitude_deg: int, longitude_deg: int) -> Row:
    return grid[(latitude_deg + 90) // 5, (longitude_deg + 180) // 5 % 72]


@kernel
def is_fresh(sent_ns: int, time_ns: int, limit_s: float) -> bool:
    """Time-outs count from the end of a message, a second after it began."""
    return sent_ns > 0 and -5 * SECOND_NS <= time_ns - sent_ns <= (limit_s + 1.0) * SECOND_NS
