"""The integer search: weighs every way in which one satellite's phases may have slipped.

    residual = range step - factor * ionospheric step + wavelength * slip + noise

The two steps have Gaussian priors. A hypothesis is a slip for each phase, with a two-state Kalman
filter of the steps, and its weight is its posterior probability. The phases are taken one by one,
and each hypothesis branches into the slips that fit.

Real errors have far longer tails than Gauss's, so each prior is a mixture of several widths. A
phase may also be off by no whole number at all. A slip counts as known only if all other whole
sizes together are unlikely.
"""

import math
from typing import Annotated

import numpy as np

from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table, Table2D

MOST_SIGNALS = 10
"""Of one satellite in one search. Any more cannot be tested, and are reset."""
_MOST_HYPOTHESES = 4096

SURE, NO_SLIP, UNSURE, NOT_WHOLE = range(4)
"""SURE: the size is known, and may be zero. NO_SLIP: nothing speaks for one, by a looser test."""
SETTLED = (SURE, NO_SLIP)


class TestedPhase(Row):
    residual_m: float
    variance_m2: float
    factor: float  # Of the ionosphere.
    unit_m: float  # A cycle, or half of one.
    is_flagged: bool  # Something besides its value says that it may have slipped.
    obs: int
    # The result.
    units: float
    outcome: int


class StepPrior(Row):
    """The ionospheric step's mean is zero, since its prediction is out of the residuals."""

    range_m: float
    range_variance_m2: float
    ionosphere_variance_m2: float
    # While one band carried the range, the ionosphere's error went into the range by its factor.
    unobserved_variance_m2: float
    unobserved_factor: float
    ionosphere_noise_scale: float  # Times the usual share of heavy-tailed ionospheric steps.


class _Hypothesis(Row):
    weight: float
    range_m: float
    ionosphere_m: float
    range_m2: float
    cross_m2: float
    ionosphere_m2: float
    noise_scale: float
    is_nominal: bool  # Neither prediction's error is in the tail.
    has_no_unflagged_slip: bool
    units: Annotated[Floats, MOST_SIGNALS]


class Search(Row):
    """Room for the hypotheses before and after a phase."""

    hypotheses: Annotated[Table2D[_Hypothesis], 2, _MOST_HYPOTHESES]


_UNCOUNTED, _FRACTION = math.inf, -math.inf
"""In place of a slip: any of too many to count, and an error of no whole number."""

# The mixtures: widths in sigmas, and their shares. They were fitted to the prediction errors of
# real stations from the pole to the equator. docs/figures.md has the rates of error that result.
_WIDTHS = constant([1.0, 1.7, 4.0, 15.0])
_RANGE_SHARES = constant([0.98, 0.02, 5e-5, 1e-7])
_IONOSPHERE_SHARES = constant([0.97, 0.03, 2e-4, 2e-6])
_LEAST_TAIL_WIDTH = 4.0
_LARGEST_NOISE_SCALE = 4.0
"""A disturbed ionosphere also makes the phases noisier, up to twice in sigma."""

# Prior odds against no slip. They are empirical.
_SLIP_ODDS, _FURTHER_SLIP_ODDS = 0.3, 0.7
_FRACTION_ODDS, _UNCOUNTED_ODDS = 0.001, 0.05
_NO_SLIP_ODDS_IN_DETECTION, _NO_SLIP_ODDS_IN_REPAIR = 40.0, 6.0
"""Slips are rare, which counts in raising an alarm, but little in sizing one."""
_FAILURE_ODDS, _FAILURE_ODDS_WITHOUT_FLAG = 3e-4, 1e-3
"""The odds of all other whole sizes, below which a repair is sure, or no slip is likely."""
_LEAST_NOMINAL_SHARE = 0.3
"""A repair must not rest mainly on hypotheses in which a prediction is far off."""
_CLEAN_SQUARE = 6.0
"""There is no search while chi-square exceeds its degrees of freedom by less than this."""
_WIDEST_UNITS, _VAGUE_SHARE = 4.0, 0.01
"""Slips are not counted one by one where a sigma spans more units than this."""
_REACH_SIGMAS = 6.0
_NEGLIGIBLE = 1e-8


@kernel
def solve_cycles(prior: StepPrior, phases: Table[TestedPhase], search: Search) -> None:
    """Give each phase its outcome, and its likeliest slip."""
    if not _is_clean(prior, phases, search.hypotheses[0, 0]):
        _search(prior, phases, search.hypotheses)


@kernel
def _is_clean(prior: StepPrior, phases: Table[TestedPhase], hypothesis: _Hypothesis) -> bool:
    """The quick test, which nearly all epochs pass."""
    _begin(hypothesis, prior, 1.0, 1.0)
    room = _CLEAN_SQUARE
    for phase in phases:
        innovation_m, variance_m2 = _innovation(hypothesis, phase)
        room += 1.0 - innovation_m**2 / variance_m2
        if phase.is_flagged or not room > 0.0:
            return False
        _update(hypothesis, phase.factor, innovation_m, variance_m2)
        phase.units, phase.outcome = 0.0, NO_SLIP
    return True


@kernel
def _search(prior: StepPrior, phases: Table[TestedPhase], hypotheses: Table2D[_Hypothesis]) -> None:
    count, is_vague = len(_WIDTHS) ** 2, False
    for number in range(count):
        of_range, of_ionosphere = divmod(number, len(_WIDTHS))
        hypothesis = hypotheses[0, number]
        _begin(hypothesis, prior, _WIDTHS[of_range], _WIDTHS[of_ionosphere])
        hypothesis.weight = _RANGE_SHARES[of_range] * _IONOSPHERE_SHARES[of_ionosphere]
        if _WIDTHS[of_ionosphere] >= _LEAST_TAIL_WIDTH:
            hypothesis.weight *= prior.ionosphere_noise_scale
    for place in range(len(phases)):
        parents = hypotheses[place % 2][:count]
        is_vague |= _is_vague(parents, phases[place])
        count = _branch(parents, phases[place], place, hypotheses[1 - place % 2])

    found = hypotheses[len(phases) % 2][:count]
    unslipped = total = 0.0
    for hypothesis in found:
        unslipped += hypothesis.weight * hypothesis.has_no_unflagged_slip
        total += hypothesis.weight
        hypothesis.weight *= _NO_SLIP_ODDS_IN_REPAIR if hypothesis.has_no_unflagged_slip else 1.0
    is_false_alarm = unslipped * _NO_SLIP_ODDS_IN_DETECTION > total - unslipped
    for place in range(len(phases)):
        phase = phases[place]
        phase.units, phase.outcome = _outcome(found, place, phase.is_flagged)
        phase.outcome = UNSURE if is_vague else phase.outcome
        if is_false_alarm and not phase.is_flagged:
            phase.units, phase.outcome = 0.0, NO_SLIP


@kernel
def _begin(
    hypothesis: _Hypothesis, prior: StepPrior, range_width: float, ionosphere_width: float
) -> None:
    unobserved_m2 = prior.unobserved_variance_m2 * ionosphere_width**2
    hypothesis.is_nominal = max(range_width, ionosphere_width) < _LEAST_TAIL_WIDTH
    hypothesis.has_no_unflagged_slip = True
    hypothesis.range_m, hypothesis.ionosphere_m = prior.range_m, 0.0
    hypothesis.range_m2 = (
        prior.range_variance_m2 * range_width**2 + prior.unobserved_factor**2 * unobserved_m2
    )
    hypothesis.cross_m2 = prior.unobserved_factor * unobserved_m2
    hypothesis.ionosphere_m2 = prior.ionosphere_variance_m2 * ionosphere_width**2 + unobserved_m2
    hypothesis.noise_scale = min(ionosphere_width**2, _LARGEST_NOISE_SCALE)


@kernel
def _innovation(hypothesis: _Hypothesis, phase: TestedPhase) -> tuple[float, float]:
    """Without a slip; and its variance."""
    innovation_m = phase.residual_m - hypothesis.range_m + phase.factor * hypothesis.ionosphere_m
    predicted_m2 = hypothesis.range_m2 - phase.factor * (
        2.0 * hypothesis.cross_m2 - phase.factor * hypothesis.ionosphere_m2
    )
    return innovation_m, predicted_m2 + hypothesis.noise_scale * phase.variance_m2


@kernel
def _update(
    hypothesis: _Hypothesis, factor: float, innovation_m: float, variance_m2: float
) -> None:
    range_m2 = hypothesis.range_m2 - factor * hypothesis.cross_m2
    ionosphere_m2 = hypothesis.cross_m2 - factor * hypothesis.ionosphere_m2
    hypothesis.range_m += range_m2 * innovation_m / variance_m2
    hypothesis.ionosphere_m += ionosphere_m2 * innovation_m / variance_m2
    hypothesis.range_m2 -= range_m2**2 / variance_m2
    hypothesis.cross_m2 -= range_m2 * ionosphere_m2 / variance_m2
    hypothesis.ionosphere_m2 -= ionosphere_m2**2 / variance_m2


@kernel
def _is_vague(hypotheses: Table[_Hypothesis], phase: TestedPhase) -> bool:
    """Whether a likely hypothesis leaves more slips than are counted one by one."""
    vague = total = 0.0
    for hypothesis in hypotheses:
        _, variance_m2 = _innovation(hypothesis, phase)
        total += hypothesis.weight
        vague += hypothesis.weight * (variance_m2 > (_WIDEST_UNITS * phase.unit_m) ** 2)
    return vague > _VAGUE_SHARE * total


@kernel
def _density(
    parent: _Hypothesis, phase: TestedPhase, off_m: float, variance_m2: float, units: float
) -> float:
    """The prior odds of a slip of so many units, times the likelihood of the residual."""
    odds = 1.0
    if units and not phase.is_flagged:
        odds = _SLIP_ODDS if parent.has_no_unflagged_slip else _FURTHER_SLIP_ODDS
    if math.isinf(units):
        return odds * (_UNCOUNTED_ODDS if units == _UNCOUNTED else _FRACTION_ODDS) / phase.unit_m
    return odds * math.exp(-0.5 * off_m**2 / variance_m2) / math.sqrt(math.tau * variance_m2)


@kernel
def _branch(
    parents: Table[_Hypothesis], phase: TestedPhase, place: int, children: Table[_Hypothesis]
) -> int:
    """Each hypothesis's children: one for every slip that fits, and one without the phase.

    Returns their count, or zero if there are too many.
    """
    best, count = 0.0, 0
    for parent in parents:
        innovation_m, variance_m2 = _innovation(parent, phase)
        off_m = innovation_m - np.rint(innovation_m / phase.unit_m) * phase.unit_m
        density = _density(parent, phase, off_m, variance_m2, 1.0)
        best = max(best, parent.weight * max(density, _FRACTION_ODDS))

    for parent in parents:
        innovation_m, variance_m2 = _innovation(parent, phase)
        sigma_m = math.sqrt(variance_m2)
        if parent.weight / best / min(sigma_m, phase.unit_m) < _NEGLIGIBLE:  # No density is higher.
            continue
        reach_m = _REACH_SIGMAS * sigma_m
        if reach_m < _REACH_SIGMAS * _WIDEST_UNITS * phase.unit_m:
            first = math.ceil((innovation_m - reach_m) / phase.unit_m)
            last = math.floor((innovation_m + reach_m) / phase.unit_m)
            remainder = _FRACTION
        else:  # Only no slip is tried by itself, and not even that after a flag.
            first, last, remainder = 0, -1 if phase.is_flagged else 0, _UNCOUNTED
        for whole in range(first, last + 2):
            units = float(whole) if whole <= last else remainder
            off_m = innovation_m - units * phase.unit_m
            weight = parent.weight / best * _density(parent, phase, off_m, variance_m2, units)
            if not weight > _NEGLIGIBLE:
                continue
            if count == len(children):
                return 0
            children[count] = parent
            child, count = children[count], count + 1
            child.weight, child.units[place] = weight, units
            child.has_no_unflagged_slip &= phase.is_flagged or units == 0.0
            if whole <= last:
                _update(child, phase.factor, off_m, variance_m2)
    return count


@kernel
def _outcome(hypotheses: Table[_Hypothesis], place: int, is_flagged: bool) -> tuple[float, int]:
    """One phase's likeliest slip, and how sure that is."""
    units, best = 0.0, 0.0
    for hypothesis in hypotheses:
        if hypothesis.weight > best and math.isfinite(hypothesis.units[place]):
            units, best = hypothesis.units[place], hypothesis.weight
    same = nominal = other = fraction = 0.0
    for hypothesis in hypotheses:
        if hypothesis.units[place] == units:
            same += hypothesis.weight
            nominal += hypothesis.weight * hypothesis.is_nominal
        elif hypothesis.units[place] == _FRACTION:
            fraction += hypothesis.weight
        else:
            other += hypothesis.weight

    if fraction > same + other:
        return units, NOT_WHOLE
    if units and nominal < _LEAST_NOMINAL_SHARE * same:
        return units, UNSURE
    if other < _FAILURE_ODDS * same:
        return units, SURE
    if not (is_flagged or units) and other < _FAILURE_ODDS_WITHOUT_FLAG * same:
        return units, NO_SLIP
    return units, UNSURE
