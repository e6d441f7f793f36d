"""Brings a satellite's track and arcs to the epoch that has been judged, and learns from it."""

import math

from rtproc.filters.carrier import (
    CONTINUOUS,
    GEOMETRY,
    GEOMETRY_FREE,
    NO_CAUSE,
    NO_PHASE,
    OUTLIERS,
    RESET,
)
from rtproc.filters.slips import forecast as forecasts
from rtproc.filters.slips import trend as trends
from rtproc.filters.slips import without_orbits
from rtproc.filters.slips.judgement import ionosphere_misfit, leading_rows
from rtproc.filters.slips.trend import IONOSPHERE, KNOT_S, RANGE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.signals import ionosphere_factor
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel

_NOISE_FACTORS, _NOISE_MEMORY = (1.0, 50.0), 12
_FIRST_NOISE_FACTOR, _MOST_CLEAN_STEPS = 9.0, 12
_BURST_MEMORY_NS = 5 * 10**9
_STALE_IONOSPHERE_NS = 120 * 10**9
_IONOSPHERE_MEMORY_S = 1800.0


@kernel
def advance(
    time_ns: int,
    receiver: Row,
    place: Row,
    view: Row,
    rows: Array,
    track: Row,
    own: Array,
    forecast: Row,
    arcs: Array,
    carriers: Array,
    scratch: Array,
) -> None:
    """The receiver's path must be at this epoch already."""
    first, second = leading_rows(view, rows, carriers, NO_CAUSE)
    step_m = forecast.model_step_m + forecast.receiver_step_m
    view.phase_model_m, view.phase_era = track.model_sum_m + step_m, track.era
    if not _count_outliers(time_ns, view, rows, track, arcs, carriers):
        return
    range_step_m, misfit_m, noise_m2 = math.nan, 0.0, 0.0
    if second >= 0:
        misfit_m, noise_m2 = ionosphere_misfit(first, second, rows, carriers, forecast)
    if first >= 0:
        factor = ionosphere_factor(rows[first].frequency_hz)
        range_step_m = carriers[first].misfit_m + factor * misfit_m
        # What gets through in a burst must not teach the tests to let it all through.
        learns = time_ns - track.outlier_ns > _BURST_MEMORY_NS
        if learns and second >= 0 and not forecast.single:
            _learn_ionosphere(view, own[IONOSPHERE], forecast, misfit_m, noise_m2, scratch)
        if learns and forecast.source == GEOMETRY and (second < 0 or not forecast.single):
            noise_m2 = forecast.phase_variance_m2 + factor**2 * (
                1.6 * noise_m2 if second >= 0 else forecast.ionosphere_variance_m2
            )
            _learn_range(place, view, track, own, forecast, range_step_m, noise_m2, scratch)
        track.range_m += range_step_m
        track.ionosphere_m += forecast.ionosphere_step_m + misfit_m
        _note_misfits(view, rows, first, second, range_step_m, misfit_m, forecast, arcs, carriers)
    else:
        _learn_from_reset(view, carriers, own, forecast)
    _set_levels(time_ns, view, rows, track, own, first, second, arcs, carriers)
    without_orbits.learn(view, rows, track, forecast, range_step_m)
    track.era += math.isnan(step_m)
    track.model_sum_m += 0.0 if math.isnan(step_m) else step_m
    view.phase_model_m, view.phase_era = track.model_sum_m, track.era
    _remember_model(receiver, place, view, carriers[view.first_row], track)


@kernel
def _count_outliers(
    time_ns: int, view: Row, rows: Array, track: Row, arcs: Array, carriers: Array
) -> bool:
    """True if any phase is left."""
    has_phase = False
    for index in range(view.first_row, view.end_row):
        carrier, arc = carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict != NO_PHASE:
            has_phase, arc.outliers, arc.calm_epochs = True, 0, 0
        elif carrier.cause:
            track.outlier_ns = time_ns
            arc.onset_ns, arc.outliers = arc.onset_ns if arc.outliers else time_ns, arc.outliers + 1
    return has_phase


@kernel
def _learn_ionosphere(
    view: Row, trend: Row, forecast: Row, misfit_m: float, noise_m2: float, scratch: Array
) -> None:
    span_s = forecast.interval_s
    if span_s < KNOT_S:
        trends.adapt(trend, False, misfit_m**2 / (noise_m2 + forecast.ionosphere_variance_m2))
    if trends.gather(trend, misfit_m + trend.rate_m_s * span_s, span_s):
        scale = trends.factor(trend, True)
        noise_m2 += scale * forecasts.ionosphere_walk_m2(view, trend.sum_s)
        trends.tie_knot(trend, noise_m2, scale * forecasts.ionosphere_bending_m2_s3(view), scratch)


@kernel
def _learn_range(
    place: Row,
    view: Row,
    track: Row,
    own: Array,
    forecast: Row,
    range_step_m: float,
    noise_m2: float,
    scratch: Array,
) -> None:
    trend, span_s, misfit_m = own[RANGE], forecast.interval_s, range_step_m - forecast.range_step_m
    if span_s < KNOT_S:
        trends.adapt(trend, False, misfit_m**2 / (noise_m2 + forecast.range_variance_m2))
    if trends.gather(trend, misfit_m + trend.rate_m_s * span_s, span_s):
        knot_s = trend.sum_s
        noise_m2 += trends.factor(trend, True) * forecasts.clock_variance_m2(view, track, knot_s)
        noise_m2 += forecasts.turbulence_m2(view, knot_s)
        noise_m2 += forecast.range_variance_m2 - forecast.model_variance_m2
        bending_m2_s3 = forecasts.range_bending_m2_s3(view, place, own, forecast.single)
        trends.tie_knot(trend, noise_m2, bending_m2_s3, scratch)
        trends.fade(trend, knot_s, forecasts.RANGE_MEMORY_S)


@kernel
def _learn_from_reset(view: Row, carriers: Array, own: Array, forecast: Row) -> None:
    """An alarm that could not be sized may be noise that has grown, so the tests widen a little."""
    for index in range(view.first_row, view.end_row):
        if carriers[index].verdict == RESET and carriers[index].cause >= GEOMETRY_FREE:
            for trend in own:
                trends.adapt(trend, forecast.interval_s >= KNOT_S, 2.0)
            return


@kernel
def _note_misfits(
    view: Row,
    rows: Array,
    first: int,
    second: int,
    range_step_m: float,
    ionosphere_m: float,
    forecast: Row,
    arcs: Array,
    carriers: Array,
) -> None:
    """Further signals are held against the leading two, and each learns its own noise."""
    for index in range(view.first_row, view.end_row):
        carrier, arc = carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict != CONTINUOUS or math.isnan(carrier.misfit_m):
            continue
        seen = 1.0
        carrier.noise_m = 0.5 * (carriers[first].misfit_m - carriers[second].misfit_m)
        if second < 0 or forecast.single:
            alone = forecast.source == GEOMETRY
            carrier.noise_m = 0.7 * (range_step_m - forecast.range_step_m) if alone else math.nan
        if index != first and index != second:
            left_m = carrier.misfit_m - range_step_m
            left_m += ionosphere_factor(rows[index].frequency_hz) * ionosphere_m
            carrier.noise_m = 0.5 * left_m
            seen = min(left_m**2 / forecast.phase_variance_m2, 25.0 * arc.noise_factor)
            seen = arc.noise_factor + (seen - arc.noise_factor) / _NOISE_MEMORY
        if carrier.cause:
            carrier.noise_m = math.nan
        arc.noise_factor = min(max(seen, _NOISE_FACTORS[0]), _NOISE_FACTORS[1])


@kernel
def _set_levels(
    time_ns: int,
    view: Row,
    rows: Array,
    track: Row,
    own: Array,
    first: int,
    second: int,
    arcs: Array,
    carriers: Array,
) -> None:
    lead, has_pair = -1, False
    for index in range(view.first_row, view.end_row):
        if carriers[index].verdict != NO_PHASE:
            lead = index if lead < 0 else lead
            has_pair |= forecasts.can_pair(rows[lead], rows[index])
    lead_factor = ionosphere_factor(rows[lead].frequency_hz)
    was_single = track.ionosphere_ns != track.seen_ns
    if first < 0 or (
        second < 0 and (has_pair or (was_single and lead_factor != track.lead_factor))
    ):
        track.levels_ns = time_ns
    stale = time_ns - track.ionosphere_ns > _STALE_IONOSPHERE_NS
    if has_pair and stale and second < 0:
        own[IONOSPHERE].rate_variance_m2_s2 += forecasts.USUAL_IONOSPHERE_M2_S2
    if (has_pair and stale and own[RANGE].knots and was_single) or not (
        has_pair or own[RANGE].knots
    ):
        own[RANGE].rate_variance_m2_s2 = max(
            own[RANGE].rate_variance_m2_s2, forecasts.USUAL_IONOSPHERE_M2_S2
        )
    if not has_pair:
        trends.fade(own[IONOSPHERE], (time_ns - track.seen_ns) * 1e-9, _IONOSPHERE_MEMORY_S)
    track.seen_ns, track.lead_factor = time_ns, lead_factor
    track.ionosphere_ns = time_ns if has_pair else track.ionosphere_ns
    for index in range(view.first_row, view.end_row):
        row, carrier, arc = rows[index], carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict == NO_PHASE:
            continue
        if carrier.verdict == CONTINUOUS:
            arc.repair_cycles += carrier.slip_cycles
            arc.clean_steps = min(arc.clean_steps + (not carrier.cause), _MOST_CLEAN_STEPS)
        elif carrier.verdict == RESET:
            arc.repair_cycles = 0.0
            if carrier.cause >= OUTLIERS and second >= 0:  # It alone is off: perhaps by habit.
                arc.noise_factor = min(4.0 * arc.noise_factor, _NOISE_FACTORS[1])
                arc.clean_steps //= 2
        else:
            arc.repair_cycles, arc.clean_steps = 0.0, 0
            arc.noise_factor = 1.0 if index == lead or second < 0 else _FIRST_NOISE_FACTOR
        phase_m = (row.phase_cycles - arc.repair_cycles) * LIGHT_SPEED_M_S / row.frequency_hz
        carrier.since_ns, carrier.step_m = arc.good_ns, phase_m - arc.good_phase_m
        if second >= 0 and not math.isnan(carrier.misfit_m):
            carrier.ionosphere_step_m = track.ionosphere_m - arc.good_ionosphere_m
        arc.good_ns, arc.good_phase_m = time_ns, phase_m
        arc.good_ionosphere_m = track.ionosphere_m if has_pair else math.nan
        arc.level_m = phase_m - track.range_m
        arc.level_m += ionosphere_factor(row.frequency_hz) * track.ionosphere_m


@kernel
def _remember_model(receiver: Row, place: Row, view: Row, carrier: Row, track: Row) -> None:
    """From the best position at hand, against which the next step is measured."""
    track.generation = receiver.generation if forecasts.is_modelled(view) else -1
    track.model_m = forecasts.model_m(view, carrier, place.origin_m, place.position_m)
    track.model_m += receiver.clock_m
    for axis in range(3):
        track.anchor_m[axis] = place.position_m[axis] - receiver.path_m[axis]
    track.path_variance_m2, track.obliquity = receiver.path_variance_m2, view.obliquity
    track.product_variance_m2 = view.product_variance_m2
