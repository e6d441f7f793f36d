"""The satellite table: a row per tracked satellite, filled in stage by stage. NaN means missing."""

import math

from rtproc.gnss.satellites import BEIDOU, PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel

SKY = row_type(
    satellite="i8",
    first_row="i8",  # Its signals in the observation table.
    end_row="i8",
    receiver_clock="i8",  # Which of the solution's clocks it shares.
    # Orbits: the broadcast state at transmission.
    orbit_status="i8",
    ephemeris_slot="i8",
    travel_time_s="f8",  # From transmission, in system time, to the epoch's time tag.
    position_m=("f8", 3),
    clock_m="f8",
    orbit_variance_m2="f8",
    position_step_m=("f8", 3),  # What a change of ephemeris moved in this epoch.
    clock_step_m="f8",
    group_delay_m=("f8", 10),  # By band.
    # Observation model, about the receiver's assumed position.
    direction=("f8", 3),
    elevation_rad="f8",
    azimuth_rad="f8",
    noise_scale="f8",  # One for a strong signal from the zenith, and more for others.
    obliquity="f8",  # Slant over vertical ionospheric delay.
    troposphere_m="f8",
    troposphere_variance_m2="f8",
    modelled_range_m="f8",  # Geometry and troposphere, less the satellite clock.
    klobuchar_m="f8",  # Ionospheric delays are at GPS L1.
    klobuchar_variance_m2="f8",
    # Precise products or state-space corrections.
    product_status="i8",
    product_file="i8",  # Changes where the clock does not run on.
    product_position_m=("f8", 3),
    product_clock_m="f8",
    product_variance_m2="f8",
    product_interval_s="f8",  # Between the samples of a precise clock.
    orbit_normal=("f8", 3),
    correction_m="f8",  # What the product adds to a range that is modelled with the state above.
    broadcast_position_m=("f8", 3),  # Kept where a precise state has taken its place.
    broadcast_clock_m="f8",
    # Small terms; zero where they are not worked out.
    troposphere_change_m="f8",  # From the weather and a finer mapping.
    wet_mapping="f8",
    refinement_m="f8",  # Tides and the relativistic path delay.
    wind_up_cycles="f8",
    civil_delay_m="f8",  # Of the first signal against the P code, by a bias file.
    # SBAS. Its variances are bounds, not expectations.
    sbas_status="i8",
    sbas_correction_m="f8",  # Added to the measured range.
    sbas_variance_m2="f8",
    sbas_integrity="i8",
    grid_delay_m="f8",
    grid_variance_m2="f8",
    # Slip control: the model's steps and the receiver's, summed for as long as the era lasts.
    phase_model_m="f8",
    phase_era="i8",
    # Total electron content, in units of 1e16 electrons per square metre.
    slant_tec_tecu="f8",
    vertical_tec_tecu="f8",
    tec_sigma_tecu="f8",  # Of the slant value.
    tec_calibration="i8",
    roti_tecu_min="f8",
    # Position.
    status="i8",
    primary_row="i8",
    secondary_row="i8",  # -1 on one frequency.
    misclosure_m="f8",  # Measured less modelled range.
    integrity="i8",
    variance_m2="f8",
    bound_variance_m2="f8",
    bias_m="f8",  # The GLONASS channel bias, where one is applied.
    bias_variance_m2="f8",
    residual_m="f8",
)

STATUS_NAMES = (
    "used",
    "system not used",
    "no code",
    "unknown channel",
    "no ephemeris",
    "stale ephemeris",
    "unhealthy",
    "below mask",
    "no second frequency",
    "no product",
    "not in mask",
    "not monitored",
    "do not use",
    "awaiting corrections",
    "timed out",
    "ephemeris mismatch",
    "no grid",
    "no error bound",
    "fault",
    "no solution",
)
(
    USED,
    SYSTEM_NOT_USED,
    NO_CODE,
    NO_CHANNEL,
    NO_EPHEMERIS,
    STALE_EPHEMERIS,
    UNHEALTHY,
    BELOW_MASK,
    NO_SECOND_FREQUENCY,
    NO_PRODUCT,
    NOT_IN_MASK,
    NOT_MONITORED,
    DO_NOT_USE,
    AWAITING_CORRECTIONS,
    TIMED_OUT,
    EPHEMERIS_MISMATCH,
    NO_GRID,
    NO_ERROR_BOUND,
    FAULT,
    NO_SOLUTION,
) = range(len(STATUS_NAMES))

CLOCK_COUNT = POSITIONING_SYSTEM_COUNT + 1
"""One for each system, and one for BeiDou-2, whose codes receivers delay by metres more."""

UNBOUNDED, HORIZONTAL_BOUND, FULL_BOUND = range(3)
"""Which protection levels a satellite's SBAS data can support."""

TEC_CALIBRATIONS = (None, "self", "map", "file")
UNCALIBRATED, SELF_CALIBRATED, MAP_CALIBRATED, FILE_CALIBRATED = range(len(TEC_CALIBRATIONS))
"""Where the code biases in a satellite's TEC come from."""


@kernel
def is_beidou_2(satellite: int) -> bool:
    return satellite // PER_SYSTEM == BEIDOU and satellite % PER_SYSTEM <= 18


@kernel
def first_code_m(view: Row, rows: Array) -> float:
    for index in range(view.first_row, view.end_row):
        if not math.isnan(rows[index].code_m):
            return rows[index].code_m
    return math.nan


@kernel
def list_satellites(rows: Array, sky: Array) -> int:
    """Start a row of the zeroed `sky` for each satellite of a sorted observation table."""
    count = 0
    for index in range(len(rows)):
        if index == 0 or rows[index].satellite != rows[index - 1].satellite:
            view = sky[count]
            view.satellite = rows[index].satellite
            view.first_row = index
            view.receiver_clock = (
                CLOCK_COUNT - 1 if is_beidou_2(view.satellite) else view.satellite // PER_SYSTEM
            )
            view.sbas_status, view.product_status = NOT_IN_MASK, NO_PRODUCT
            view.clock_m = view.elevation_rad = view.azimuth_rad = math.nan
            view.troposphere_m = view.modelled_range_m = view.klobuchar_m = math.nan
            view.sbas_correction_m = view.sbas_variance_m2 = math.nan
            view.grid_delay_m = view.grid_variance_m2 = view.obliquity = math.nan
            view.misclosure_m = view.bias_m = view.residual_m = math.nan
            view.slant_tec_tecu = view.vertical_tec_tecu = math.nan
            view.tec_sigma_tecu = view.roti_tecu_min = math.nan
            for axis in range(3):
                view.position_m[axis] = math.nan
            count += 1
        sky[count - 1].end_row = index + 1
    return count
