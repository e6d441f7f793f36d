"""What one geostationary satellite has broadcast. A time of zero means never."""

from typing import Annotated

from rtproc.formats.sbas_layout import BAND_COUNT, BAND_POINTS, MASK_NUMBERS, MASK_PLACES
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Ints16, Row, Table, Table2D


class Region(Row):
    """A triangle's third corner has the latitude of the first and the longitude of the second."""

    first_latitude_deg: float
    first_longitude_deg: float
    second_latitude_deg: float
    second_longitude_deg: float
    is_square: bool


class RegionMessage(Row):
    """One type 27 of a set. Its indicators give factors on the UDRE."""

    sent_ns: int
    iods: int
    priority: int
    inside_indicator: int
    outside_indicator: int
    count: int
    regions: Annotated[Table[Region], 5]


class Service(Row):
    # Masks are kept by their issue of data (IODP or IODI), so that a change of mask loses nothing.
    mask_ns: Annotated[Ints, 4]
    mask_numbers: Annotated[Ints16, 4, MASK_PLACES]
    iodp: int
    grid_mask_ns: Annotated[Ints, BAND_COUNT, 4]
    grid_mask_points: Annotated[Ints16, BAND_COUNT, 4, BAND_POINTS]  # Bits of the band, from one.
    latency_s: float
    degradation_ns: int
    rate_bound_m: float
    long_term_rounding_m: float
    long_term_rate_m_s: float
    long_term_span_s: float
    long_term_step_m: float
    long_term_interval_s: float
    en_route_m: float
    grid_step_m: float
    grid_interval_s: float
    grid_ramp_m_s: float
    range_errors_independent: bool
    grid_errors_independent: bool
    covariance_rounding: float
    covariance_ns: int  # The latest type 28 for any satellite.
    regions: Annotated[Table[RegionMessage], 8]
    longitude_deg: float
    provider: int  # From one.
    health: int
    heard_ns: int  # The start of the latest message, of any type.
    resumed_ns: int  # That of the first after four or more were lost in a row.


class SatelliteData(Row):
    in_mask: bool
    fast_ns: int
    fast_m: float
    iodf: int
    earlier_fast_ns: int
    earlier_fast_m: float
    earlier_iodf: int
    error_ns: int
    error_indicator: int  # UDREI.
    degradation_from_ns: int
    degradation_ns: int
    degradation_indicator: int
    long_term_ns: int
    iode: int
    has_rates: bool
    reference_ns: int
    offsets_m: Annotated[Floats, 4]  # Position, then clock.
    rates_m_s: Annotated[Floats, 4]
    covariance_ns: int
    covariance_scale: float
    covariance_factor: Annotated[Floats, 10]


class GridPoint(Row):
    bands: int
    mask_ns: int
    delay_ns: int
    delay_m: float
    error_indicator: int  # GIVEI.


ALARM_IODF = 3
LONGEST_SILENCE_NS = 4 * SECOND_NS + SECOND_NS // 2
"""From the start of one message to that of the next, with three lost between, and some slack."""
NOT_MONITORED_INDICATOR, DO_NOT_USE_INDICATOR = 14, 15


class Broadcast(Row):
    service: Service
    satellites: Annotated[Table[SatelliteData], MASK_NUMBERS + 1]
    """By mask number."""
    grid: Annotated[Table2D[GridPoint], 37, 72]
    """By latitude and longitude, in steps of five degrees."""


@kernel
def grid_point(grid: Table2D[GridPoint], latitude_deg: int, longitude_deg: int) -> GridPoint:
    return grid[(latitude_deg + 90) // 5, (longitude_deg + 180) // 5 % 72]


@kernel
def is_fresh(sent_ns: int, time_ns: int, limit_s: float) -> bool:
    """Time-outs count from the end of a message, a second after it began."""
    return sent_ns > 0 and -5 * SECOND_NS <= time_ns - sent_ns <= (limit_s + 1.0) * SECOND_NS
