"""One satellite's verdicts: runs on, repaired, withheld as an outlier, or reset."""

import math

import numpy as np

from rtproc.filters import carrier as verdicts
from rtproc.filters.carrier import CONTINUOUS, NO_CAUSE, NO_PHASE, OUTLIERS, RESET, UNJUDGED
from rtproc.filters.slips import integers
from rtproc.filters.slips.forecast import can_pair
from rtproc.filters.slips.state import LONGEST_GAP_NS
from rtproc.filters.slips.trend import IONOSPHERE, RANGE
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.satellites import PER_SYSTEM, SBAS
from rtproc.gnss.signals import ionosphere_factor
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel

_LEAST_SAMPLES = 3
"""Steps from which a satellite's noise must have been learnt before it is repaired."""
_WITNESS_SIGMAS = 4.0
LEVEL_WALK_M2_S = 3e-7
_STORM_ELEVATION_RAD, _WORST_STORM = math.radians(15.0), 50.0
_CALM_SIGMAS = 3.0
_CALM_TO_RETURN, _CALM_TO_RESET = 2, 8
_SHARP_M = 0.02
_SLOW_DATA_S, _MOST_SLOW_OUTLIERS = 9.0, 2


@kernel
def measure(
    time_ns: int,
    view: Row,
    rows: Array,
    track: Row,
    forecast: Row,
    arcs: Array,
    carriers: Array,
) -> None:
    """Give each phase that can be tested its misfit, which still holds the range's step."""
    for index in range(view.first_row, view.end_row):
        row, carrier, arc = rows[index], carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict != UNJUDGED:
            continue
        if arc.outliers:
            carrier.onset_ns, carrier.cause = arc.onset_ns, carrier.cause or OUTLIERS
        expired = time_ns - arc.good_ns > LONGEST_GAP_NS
        lost = expired or arc.good_ns < track.levels_ns
        if lost and math.isnan(row.lock_time_s):  # Then nothing vouches for it.
            carrier.cause = carrier.cause or verdicts.GAP
        if lost and carrier.cause == OUTLIERS and not expired:
            arc.clean_steps = 0  # It cannot be joined up, but the burst's end is still awaited.
        elif lost or (view.satellite // PER_SYSTEM == SBAS and index > view.first_row):
            carrier.verdict = RESET if carrier.cause else CONTINUOUS
            continue
        phase_m = (row.phase_cycles - arc.repair_cycles) * LIGHT_SPEED_M_S / row.frequency_hz
        ionosphere_m = track.ionosphere_m + forecast.ionosphere_step_m
        carrier.misfit_m = phase_m - arc.level_m - track.range_m
        carrier.misfit_m += ionosphere_factor(row.frequency_hz) * ionosphere_m


@kernel
def leading_rows(view: Row, rows: Array, carriers: Array, doubted: int) -> tuple[int, int]:
    """The best phase that runs on or may, and the best on another band; -1 for none.

    `doubted` is a cause that does not count against a phase.
    """
    first = -1
    for index in range(view.first_row, view.end_row):
        carrier = carriers[index]
        open_case = carrier.verdict == UNJUDGED and carrier.cause in (NO_CAUSE, doubted)
        if (open_case or carrier.verdict == CONTINUOUS) and not math.isnan(carrier.misfit_m):
            if first < 0:
                first = index
            elif can_pair(rows[first], rows[index]):
                return first, index
    return first, -1


@kernel
def ionosphere_misfit(
    first: int, second: int, rows: Array, carriers: Array, forecast: Row
) -> tuple[float, float]:
    """By the geometry-free phase; and the variance that the phases' noise gives it."""
    spread = ionosphere_factor(rows[second].frequency_hz)
    spread -= ionosphere_factor(rows[first].frequency_hz)
    misfit_m = (carriers[first].misfit_m - carriers[second].misfit_m) / spread
    return misfit_m, 2.0 * forecast.phase_variance_m2 / spread**2


@kernel
def testify(
    view: Row, rows: Array, carriers: Array, trend: Row, forecast: Row, doubted: int, witness: Row
) -> None:
    """Offer the satellite's range step to the receiver's solution, unless its bands disagree."""
    first, second = leading_rows(view, rows, carriers, doubted)
    witness.misfit_m, witness.rate_m = math.nan, 0.0
    for axis in range(3):
        witness.direction[axis] = view.direction[axis]
    if not math.isnan(forecast.model_step_m):
        witness.rate_m = 1e-3 * forecast.model_step_m / forecast.interval_s
    if first < 0:
        return
    factor = ionosphere_factor(rows[first].frequency_hz)
    misfit_m, ionosphere_m2 = carriers[first].misfit_m, forecast.ionosphere_variance_m2
    if second >= 0 and not forecast.single:
        seen_m, noise_m2 = ionosphere_misfit(first, second, rows, carriers, forecast)
        judged = carriers[first].verdict == carriers[second].verdict == CONTINUOUS
        if seen_m**2 > _WITNESS_SIGMAS**2 * (noise_m2 + ionosphere_m2) and not judged:
            return
        gain = ionosphere_m2 / (ionosphere_m2 + noise_m2)
        misfit_m, ionosphere_m2 = misfit_m + factor * gain * seen_m, 1.6 * gain * noise_m2
    witness.misfit_m = misfit_m - forecast.model_step_m - trend.rate_m_s * forecast.interval_s
    witness.variance_m2 = (
        forecast.model_variance_m2 + forecast.phase_variance_m2 + factor**2 * ionosphere_m2
    )


@kernel
def follow_outliers(
    interval_s: float, view: Row, rows: Array, forecast: Row, arcs: Array, carriers: Array
) -> None:
    """A burst is over only when its phase has been calm for a while."""
    first, _ = leading_rows(view, rows, carriers, NO_CAUSE)
    range_m = forecast.range_step_m if first < 0 else carriers[first].misfit_m
    step_m2 = 4.0 * forecast.phase_variance_m2 + 0.004**2 * interval_s
    all_calm = True
    for index in range(view.first_row, view.end_row):
        carrier, arc = carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict != UNJUDGED:
            continue
        was_m, arc.outlier_m = arc.outlier_m, carrier.misfit_m - range_m
        if arc.outliers:
            cycle_m, step_m = LIGHT_SPEED_M_S / rows[index].frequency_hz, arc.outlier_m - was_m
            calm = (step_m - cycle_m * np.rint(step_m / cycle_m)) ** 2 < _CALM_SIGMAS**2 * step_m2
            arc.calm_epochs = arc.calm_epochs + 1 if calm else 0
            all_calm &= arc.calm_epochs >= _CALM_TO_RETURN or arc.outliers == 1
    for index in range(view.first_row, view.end_row):
        carrier, arc = carriers[index], arcs[view.satellite, rows[index].signal]
        if carrier.verdict == UNJUDGED and arc.outliers:
            # One phase alone is often calm by chance.
            calm_epochs = _CALM_TO_RETURN if arc.clean_steps and all_calm else _CALM_TO_RESET
            waits = arc.calm_epochs < calm_epochs and (arc.outliers > 1 or not arc.clean_steps)
            if waits and carrier.cause == OUTLIERS and interval_s < _SLOW_DATA_S:
                carrier.verdict = RESET if math.isnan(arc.outlier_m) else NO_PHASE
            elif not arc.clean_steps:
                carrier.verdict = RESET


@kernel
def judge(
    interval_s: float,
    is_last_round: bool,
    view: Row,
    rows: Array,
    track: Row,
    own: Array,
    forecast: Row,
    arcs: Array,
    carriers: Array,
    trials: Array,
    prior: Row,
    beliefs: Array,
) -> None:
    """Before the last round, what is in doubt stays unjudged."""
    may_repair = forecast.may_repair and _is_known(own, forecast)
    count = waiting = 0
    for index in range(view.first_row, view.end_row):
        carrier = carriers[index]
        waiting += carrier.verdict == UNJUDGED
        is_open = carrier.verdict == UNJUDGED
        if is_open and ((carrier.cause and not may_repair) or count == len(trials)):
            carrier.verdict = RESET if is_last_round else UNJUDGED
        elif (is_open or carrier.verdict == CONTINUOUS) and not math.isnan(carrier.misfit_m):
            arc = arcs[view.satellite, rows[index].signal]
            _set_trial(
                trials[min(count, len(trials) - 1)],
                index,
                rows[index],
                carrier,
                arc,
                track,
                forecast,
            )
            count = min(count + 1, len(trials))
    if not (count and waiting):
        return
    prior.range_m, prior.range_variance_m2 = forecast.range_step_m, forecast.range_variance_m2
    if forecast.source == NO_CAUSE:
        prior.range_m, prior.range_variance_m2 = trials[0].misfit_m, 1.0
    prior.ionosphere_variance_m2 = forecast.ionosphere_variance_m2
    prior.unseen_variance_m2, prior.unseen_factor = forecast.unseen_variance_m2, track.lead_factor
    integers.solve_cycles(prior, trials[:count], beliefs)
    still_wild = has_outlier = False
    for trial in trials[:count]:
        has_outlier |= trial.outcome == integers.NOT_WHOLE and interval_s < _SLOW_DATA_S
        still_wild |= trial.outcome > integers.LIKELY or trial.units != 0.0
    for trial in trials[:count]:
        carrier, arc = carriers[trial.row], arcs[view.satellite, rows[trial.row].signal]
        if carrier.verdict != UNJUDGED:
            continue
        if has_outlier and may_repair and _stands_off(trial, prior):
            trial.outcome = integers.NOT_WHOLE  # Rather than a wild range or ionosphere.
        is_sure, is_known = trial.outcome == integers.SURE, arc.clean_steps >= _LEAST_SAMPLES
        if carrier.cause == OUTLIERS and still_wild and interval_s < _SLOW_DATA_S:
            is_sure &= arc.calm_epochs >= _CALM_TO_RETURN  # An outlier may hit a whole cycle.
        if trial.outcome == integers.LIKELY or (is_sure and not (trial.units or trial.flagged)):
            carrier.verdict = CONTINUOUS
            continue
        if not (is_last_round or (is_sure and may_repair and is_known)):
            continue
        cause = carrier.cause or _test_that_saw_it(trials[:count], forecast)
        if is_sure and may_repair and is_known:
            carrier.verdict, carrier.cause = CONTINUOUS, cause
            carrier.slip_cycles = trial.units * (0.5 if cause == verdicts.HALF_CYCLE else 1.0)
            carrier.misfit_m -= trial.units * trial.unit_m
        elif may_repair and is_known and _may_be_outlier(interval_s, trial, carrier, arc, forecast):
            carrier.verdict, carrier.cause = NO_PHASE, OUTLIERS
        else:
            carrier.verdict, carrier.cause = RESET, cause


@kernel
def storminess(sky: Array, trends: Array) -> float:
    """One satellite's ionosphere is likelier to turn wild while the others' is lively."""
    total, count = 0.0, 0
    for view in sky:
        trend = trends[view.satellite, IONOSPHERE]
        if trend.knots > _LEAST_SAMPLES and view.elevation_rad > _STORM_ELEVATION_RAD:
            total, count = total + min(trend.factors[1, 0], _WORST_STORM), count + 1
    return max(total / count, 1.0) if count else 1.0


@kernel
def _is_known(own: Array, forecast: Row) -> bool:
    range_samples = own[RANGE].samples[0] + own[RANGE].samples[1]
    ionosphere_samples = own[IONOSPHERE].samples[0] + own[IONOSPHERE].samples[1]
    return range_samples >= _LEAST_SAMPLES and (
        forecast.single or ionosphere_samples >= _LEAST_SAMPLES
    )


@kernel
def _set_trial(
    trial: Row, index: int, row: Row, carrier: Row, arc: Row, track: Row, forecast: Row
) -> None:
    trial.row, trial.misfit_m = index, carrier.misfit_m
    trial.factor = ionosphere_factor(row.frequency_hz)
    absent_s = (track.seen_ns - arc.good_ns) * 1e-9
    trial.variance_m2 = arc.noise_factor * forecast.phase_variance_m2 + LEVEL_WALK_M2_S * absent_s
    trial.unit_m = LIGHT_SPEED_M_S / row.frequency_hz
    trial.unit_m *= 0.5 if carrier.cause == verdicts.HALF_CYCLE else 1.0
    trial.flagged = carrier.verdict == UNJUDGED and carrier.cause != NO_CAUSE


@kernel
def _stands_off(trial: Row, prior: Row) -> bool:
    variance_m2 = prior.range_variance_m2 + trial.factor**2 * prior.ionosphere_variance_m2
    off_m = trial.misfit_m - trial.units * trial.unit_m - prior.range_m
    return off_m**2 > _WITNESS_SIGMAS**2 * (variance_m2 + trial.variance_m2)


@kernel
def _may_be_outlier(interval_s: float, trial: Row, carrier: Row, arc: Row, forecast: Row) -> bool:
    """A phase that has settled at a fraction of a cycle has stepped, and will not come back."""
    is_fast = interval_s < _SLOW_DATA_S
    if carrier.cause == NO_CAUSE:
        sharp = forecast.range_variance_m2 + forecast.ionosphere_variance_m2 < _SHARP_M**2
        return trial.outcome == integers.NOT_WHOLE or (is_fast and sharp)
    if is_fast:
        return carrier.cause == OUTLIERS and arc.calm_epochs < _CALM_TO_RESET
    return carrier.cause == OUTLIERS and arc.outliers < _MOST_SLOW_OUTLIERS and not arc.calm_epochs


@kernel
def _test_that_saw_it(trials: Array, forecast: Row) -> int:
    for trial in trials[1:]:
        spread = trial.factor - trials[0].factor
        variance_m2 = trial.variance_m2 + trials[0].variance_m2
        variance_m2 += spread**2 * (forecast.ionosphere_variance_m2 + forecast.unseen_variance_m2)
        if (trial.misfit_m - trials[0].misfit_m) ** 2 > _WITNESS_SIGMAS**2 * variance_m2:
            return verdicts.GEOMETRY_FREE
    return forecast.source or verdicts.GEOMETRY_FREE
