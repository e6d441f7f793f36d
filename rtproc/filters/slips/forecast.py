"""What one satellite's range and ionosphere should have done since its last good epoch."""

import math

from rtproc.filters.carrier import NO_CAUSE
from rtproc.filters.slips import trend as trends
from rtproc.filters.slips.state import NEW_PASS_NS
from rtproc.filters.slips.trend import IONOSPHERE, KNOT_S, RANGE
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SBAS
from rtproc.gnss.signals import LEAST_BAND_SEPARATION_HZ
from rtproc.gnss.sky import USED
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import dot, load
from rtproc.orbits.joining import CLOCK_WALK_M2_S, GLONASS_CLOCK_WALK_M2_S

_PHASE_NOISE_M = 0.002
"""Of the step of a strong signal from the zenith."""
_NOISE_FACTORS = (0.3, 6.0)

_RANGE_NOISE_M = 0.003
_TURBULENCE_M2_S = 6e-8
_SIGHT_TURN_RAD_S = 1e-4
"""Across the line of sight, so that a wrong position makes the range's error grow."""
_PRECISE_RATE_M_S, _BROADCAST_RATE_M_S = 1.5e-5, 3e-4
_TROPOSPHERE_ERROR = 0.03
RANGE_MEMORY_S = 3600.0

_UNKNOWN_IONOSPHERE_M_S = 3e-3
"""Before an arc has shown its own rate: that of a lively low latitude."""
USUAL_IONOSPHERE_M2_S2 = 1e-3**2
_IONOSPHERE_WALK_M2_S, _IONOSPHERE_BENDING_M2_S3 = 3e-4**2, 1.5e-10

_LOWEST_ELEVATION_RAD = math.radians(2.0)


@kernel
def can_pair(first: Row, second: Row) -> bool:
    """Whether two signals measure the ionosphere. A transponder's carriers are not coherent."""
    apart = abs(first.frequency_hz - second.frequency_hz) > LEAST_BAND_SEPARATION_HZ
    return apart and first.satellite // PER_SYSTEM != SBAS


@kernel
def is_modelled(view: Row) -> bool:
    return view.orbit_status == USED and view.elevation_rad > _LOWEST_ELEVATION_RAD


@kernel
def _is_precise(view: Row) -> bool:
    return view.product_status == USED and view.product_file > 0


@kernel
def slant(view: Row) -> float:
    """The obliquity, or a middling one without an orbit."""
    return 2.0 if math.isnan(view.obliquity) else view.obliquity


@kernel
def model_m(view: Row, carrier: Row, origin_m: Array, position_m: Array) -> float:
    """The range from a position near the origin."""
    range_m = view.modelled_range_m
    if _is_precise(view):
        range_m += view.refinement_m + carrier.receiver_antenna_m + carrier.satellite_antenna_m
        range_m += 0.107 * view.wind_up_cycles  # The narrow lane; the rest passes for ionosphere.
    for axis in range(3):
        range_m -= view.direction[axis] * (position_m[axis] - origin_m[axis])
    return range_m


@kernel
def range_rate_error_m_s(view: Row, place: Row) -> float:
    """How fast the model's error may grow, as far as it is known beforehand."""
    if not is_modelled(view):
        return _BROADCAST_RATE_M_S
    rising_m_s = view.troposphere_m * _SIGHT_TURN_RAD_S / math.tan(view.elevation_rad)
    return math.sqrt(
        (_PRECISE_RATE_M_S if _is_precise(view) else _BROADCAST_RATE_M_S) ** 2
        + (_SIGHT_TURN_RAD_S * place.error_m) ** 2
        + (_TROPOSPHERE_ERROR * rising_m_s) ** 2
    )


@kernel
def ionosphere_bending_m2_s3(view: Row) -> float:
    return _IONOSPHERE_BENDING_M2_S3 * slant(view) ** 2


@kernel
def ionosphere_walk_m2(view: Row, span_s: float) -> float:
    return _IONOSPHERE_WALK_M2_S * slant(view) ** 2 * span_s


@kernel
def range_bending_m2_s3(view: Row, place: Row, own: Array, single: bool) -> float:
    bending_m2_s3 = 2.0 * range_rate_error_m_s(view, place) ** 2 / RANGE_MEMORY_S
    scale = max(trends.factor(own[RANGE], True), 1.0)
    return bending_m2_s3 + single * scale * ionosphere_bending_m2_s3(view)


@kernel
def clock_variance_m2(view: Row, track: Row, span_s: float) -> float:
    """The satellite's; a precise clock is off only between its samples."""
    is_glonass = view.satellite // PER_SYSTEM == GLONASS
    walk_m2 = (GLONASS_CLOCK_WALK_M2_S if is_glonass else CLOCK_WALK_M2_S) * span_s
    if _is_precise(view):
        walk_m2 = min(walk_m2, view.product_variance_m2 + track.product_variance_m2)
    return walk_m2 + _RANGE_NOISE_M**2


@kernel
def turbulence_m2(view: Row, span_s: float) -> float:
    return _TURBULENCE_M2_S * span_s * (view.troposphere_m / 2.4) ** 2


@kernel
def _ionosphere_variance_m2(view: Row, trend: Row, span_s: float, is_long: bool) -> float:
    scale = trends.factor(trend, is_long)
    drift_m2 = trends.drift_variance_m2(trend, scale * ionosphere_bending_m2_s3(view), span_s)
    return drift_m2 + scale * ionosphere_walk_m2(view, span_s)


@kernel
def predict(
    time_ns: int,
    receiver: Row,
    place: Row,
    view: Row,
    carrier: Row,
    track: Row,
    own: Array,
    forecast: Row,
    scratch_m: Array,
) -> None:
    """Everything but the receiver's own step in this epoch."""
    _keep_up(time_ns, place, view, track, own)
    forecast.interval_s = span_s = (time_ns - track.seen_ns) * 1e-9
    forecast.single = track.ionosphere_ns != track.seen_ns
    forecast.source, forecast.may_repair = NO_CAUSE, False
    forecast.model_step_m = forecast.receiver_step_m = forecast.doppler_step_m = math.nan
    # After a gap the noise of single steps still counts, and that of longer spans is added.
    is_long = span_s >= KNOT_S or span_s > 2.5 * receiver.interval_s > 0.0
    short_s = receiver.interval_s * (is_long and receiver.interval_s < KNOT_S)
    _predict_ionosphere(time_ns, view, track, own[IONOSPHERE], forecast, is_long, short_s)
    if track.generation != receiver.generation or not is_modelled(view):
        return
    for axis in range(3):
        scratch_m[axis] = track.anchor_m[axis] + receiver.path_m[axis]
    step_m = model_m(view, carrier, place.origin_m, scratch_m) + receiver.clock_m - track.model_m
    forecast.model_step_m = step_m
    trend, bending_m2_s3 = own[RANGE], range_bending_m2_s3(view, place, own, forecast.single)
    forecast.model_variance_m2 = (
        trends.factor(trend, is_long) * clock_variance_m2(view, track, span_s)
        + (short_s > 0.0) * trends.factor(trend, False) * clock_variance_m2(view, track, short_s)
        + turbulence_m2(view, span_s)
        + trends.drift_variance_m2(trend, bending_m2_s3, span_s)
        + receiver.path_variance_m2
        - track.path_variance_m2
    )


@kernel
def _keep_up(time_ns: int, place: Row, view: Row, track: Row, own: Array) -> None:
    """Start a pass, and follow a change of ephemeris."""
    if time_ns - track.seen_ns > NEW_PASS_NS:
        trends.restart(own[RANGE], range_rate_error_m_s(view, place))
        trends.restart(own[IONOSPHERE], _UNKNOWN_IONOSPHERE_M_S)
        track.levels_ns, track.generation, track.doppler_factor = time_ns, -1, 1.0
    elif view.orbit_status == USED and (view.clock_step_m != 0.0 or view.position_step_m[0] != 0.0):
        track.model_m += dot(load(view.direction), load(view.position_step_m)) - view.clock_step_m
        own[RANGE].rate_variance_m2_s2 += range_rate_error_m_s(view, place) ** 2


@kernel
def _predict_ionosphere(
    time_ns: int, view: Row, track: Row, trend: Row, forecast: Row, is_long: bool, short_s: float
) -> None:
    delay_m = view.klobuchar_m if math.isnan(view.grid_delay_m) else view.grid_delay_m
    slant_step_m = delay_m * (1.0 - track.obliquity / view.obliquity)
    forecast.slant_step_m = 0.0 if math.isnan(slant_step_m) else slant_step_m
    forecast.ionosphere_step_m = forecast.slant_step_m + trend.rate_m_s * forecast.interval_s
    forecast.ionosphere_variance_m2 = forecast.unseen_variance_m2 = 0.0
    if forecast.single:
        unseen_s = min(time_ns - track.ionosphere_ns, NEW_PASS_NS) * 1e-9
        forecast.unseen_variance_m2 = _ionosphere_variance_m2(view, trend, unseen_s, True)
    else:
        forecast.ionosphere_variance_m2 = _ionosphere_variance_m2(
            view, trend, forecast.interval_s, is_long
        ) + _ionosphere_variance_m2(view, trend, short_s, False)
    scale = (
        trends.factor(trend, is_long and not short_s) if trend.knots or trend.samples[0] else 2.0
    )
    scale = min(max(scale, _NOISE_FACTORS[0]), _NOISE_FACTORS[1])
    forecast.phase_variance_m2 = scale * (_PHASE_NOISE_M * view.noise_scale) ** 2
