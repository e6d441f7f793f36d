"""Weighs every way in which one satellite's phases may have slipped.

Real errors have far longer tails than Gauss's, so each of the two predictions is tried at several
scales. A phase may also be off by no whole number at all. A slip counts as known only if all other
sizes together are unlikely.
"""

import math

import numpy as np

from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

MOST_SIGNALS = 10
SURE, LIKELY, UNSURE, NOT_WHOLE = range(4)

TRIAL = row_type(
    misfit_m="f8",
    variance_m2="f8",
    factor="f8",  # Of the ionosphere.
    unit_m="f8",  # A cycle, or half of one.
    flagged="?",  # Something besides its value says that it may have slipped.
    row="i8",
    # The result.
    units="f8",
    outcome="i8",
)
PRIOR = row_type(
    range_m="f8",
    range_variance_m2="f8",
    ionosphere_variance_m2="f8",
    unseen_variance_m2="f8",
    unseen_factor="f8",
    storminess="f8",  # Times the usual share of wild ionospheric steps.
)
"""The ionosphere's unseen error has moved the range too, so that one band saw nothing of it."""

_BELIEF = row_type(
    weight="f8",
    range_m="f8",
    ionosphere_m="f8",
    range_m2="f8",
    cross_m2="f8",
    ionosphere_m2="f8",
    noise_scale="f8",
    tame="?",  # Neither prediction is wildly off.
    quiet="?",  # No phase has slipped without a flag.
    units=("f8", MOST_SIGNALS),
)

# Fitted to the errors of real stations, from the pole to the equator.
_SCALES = constant([1.0, 1.7, 4.0, 15.0])
_RANGE_SHARES = constant([0.98, 0.02, 5e-5, 1e-7])
_IONOSPHERE_SHARES = constant([0.97, 0.03, 2e-4, 2e-6])
_LARGEST_NOISE_SCALE = 4.0

_SLIP_ODDS, _FURTHER_SLIP_ODDS = 0.3, 0.7
_FRACTION_ODDS, _COUNTLESS_ODDS = 0.001, 0.05
_QUIET_ODDS, _QUIET_ODDS_IN_REPAIR = 40.0, 6.0
"""Slips are rare, which counts in raising an alarm, but little in sizing one."""
_DOUBT, _DOUBT_WITHOUT_FLAG = 3e-4, 1e-3
_LEAST_TAME_SHARE = 0.3
_CALM_SQUARE = 6.0
_WIDEST_UNITS, _VAGUE_SHARE = 4.0, 0.01
_MOST_BELIEFS = 4096
_NEGLIGIBLE = 1e-8


def workspace() -> Array:
    return sparse_table((2, _MOST_BELIEFS), _BELIEF)


@kernel
def _begin(belief: Row, prior: Row, range_scale: float, ionosphere_scale: float) -> None:
    unseen_m2 = prior.unseen_variance_m2 * ionosphere_scale**2
    belief.tame = max(range_scale, ionosphere_scale) < _SCALES[2]
    belief.range_m, belief.ionosphere_m, belief.quiet = prior.range_m, 0.0, True
    belief.range_m2 = prior.range_variance_m2 * range_scale**2 + prior.unseen_factor**2 * unseen_m2
    belief.cross_m2 = prior.unseen_factor * unseen_m2
    belief.ionosphere_m2 = prior.ionosphere_variance_m2 * ionosphere_scale**2 + unseen_m2
    belief.noise_scale = min(ionosphere_scale**2, _LARGEST_NOISE_SCALE)


@kernel
def _innovation(belief: Row, trial: Row) -> tuple[float, float]:
    spread_m2 = belief.range_m2 - trial.factor * (
        2.0 * belief.cross_m2 - trial.factor * belief.ionosphere_m2
    )
    return (
        trial.misfit_m - belief.range_m + trial.factor * belief.ionosphere_m,
        spread_m2 + belief.noise_scale * trial.variance_m2,
    )


@kernel
def _absorb(belief: Row, factor: float, innovation_m: float, variance_m2: float) -> None:
    range_m2 = belief.range_m2 - factor * belief.cross_m2
    ionosphere_m2 = belief.cross_m2 - factor * belief.ionosphere_m2
    belief.range_m += range_m2 * innovation_m / variance_m2
    belief.ionosphere_m += ionosphere_m2 * innovation_m / variance_m2
    belief.range_m2 -= range_m2**2 / variance_m2
    belief.cross_m2 -= range_m2 * ionosphere_m2 / variance_m2
    belief.ionosphere_m2 -= ionosphere_m2**2 / variance_m2


@kernel
def _is_calm(prior: Row, trials: Array, belief: Row) -> bool:
    _begin(belief, prior, 1.0, 1.0)
    room = _CALM_SQUARE
    for trial in trials:
        innovation_m, variance_m2 = _innovation(belief, trial)
        room += 1.0 - innovation_m**2 / variance_m2
        if trial.flagged or not room > 0.0:
            return False
        _absorb(belief, trial.factor, innovation_m, variance_m2)
        trial.units, trial.outcome = 0.0, LIKELY
    return True


@kernel
def solve_cycles(prior: Row, trials: Array, beliefs: Array) -> None:
    """Give each trial its outcome, and its likeliest slip."""
    if _is_calm(prior, trials, beliefs[0, 0]):
        return
    count, vague = len(_SCALES) ** 2, False
    for number in range(count):
        first, second = divmod(number, len(_SCALES))
        _begin(beliefs[0, number], prior, _SCALES[first], _SCALES[second])
        beliefs[0, number].weight = _RANGE_SHARES[first] * _IONOSPHERE_SHARES[second]
        beliefs[0, number].weight *= prior.storminess if second > 1 else 1.0
    for place in range(len(trials)):
        parents = beliefs[place % 2, :count]
        vague |= _is_vague(parents, trials[place])
        count = _branch(parents, trials[place], place, beliefs[1 - place % 2])
    found = beliefs[len(trials) % 2, :count]
    quiet = total = 0.0
    for belief in found:
        quiet += belief.weight * belief.quiet
        total += belief.weight
    is_quiet = quiet * _QUIET_ODDS > total - quiet
    for belief in found:
        belief.weight *= _QUIET_ODDS_IN_REPAIR if belief.quiet else 1.0
    for place in range(len(trials)):
        trial = trials[place]
        trial.units, trial.outcome = _outcome(found, place, trial.flagged)
        trial.outcome = UNSURE if vague else trial.outcome
        if is_quiet and not trial.flagged:
            trial.units, trial.outcome = 0.0, LIKELY


@kernel
def _is_vague(beliefs: Array, trial: Row) -> bool:
    """Whether a likely belief leaves more slips than are counted one by one."""
    vague = total = 0.0
    for belief in beliefs:
        total += belief.weight
        vague += belief.weight * (
            _innovation(belief, trial)[1] > (_WIDEST_UNITS * trial.unit_m) ** 2
        )
    return vague > _VAGUE_SHARE * total


@kernel
def _density(parent: Row, trial: Row, off_m: float, variance_m2: float, units: float) -> float:
    """Of a slip of so many units. Infinity stands for any of countless, and less that for none."""
    odds = 1.0 if trial.flagged or not units else _SLIP_ODDS if parent.quiet else _FURTHER_SLIP_ODDS
    if math.isinf(units):
        return odds * (_COUNTLESS_ODDS if units > 0 else _FRACTION_ODDS) / trial.unit_m
    return odds * math.exp(-0.5 * off_m**2 / variance_m2) / math.sqrt(math.tau * variance_m2)


@kernel
def _branch(parents: Array, trial: Row, place: int, children: Array) -> int:
    """Each belief's children: one for every slip that fits, and one that does without the phase.

    Returns their count, or zero if there are too many.
    """
    best, count = 0.0, 0
    for parent in parents:
        innovation_m, variance_m2 = _innovation(parent, trial)
        off_m = innovation_m - np.rint(innovation_m / trial.unit_m) * trial.unit_m
        density = _density(parent, trial, off_m, variance_m2, 1.0)
        best = max(best, parent.weight * max(density, _FRACTION_ODDS))
    for number in range(len(parents)):
        parent = parents[number]
        innovation_m, variance_m2 = _innovation(parent, trial)
        reach_m = 6.0 * math.sqrt(variance_m2)
        countless = not reach_m < 6.0 * _WIDEST_UNITS * trial.unit_m
        first, last = 0, 0 - trial.flagged
        if not countless:
            first = math.ceil((innovation_m - reach_m) / trial.unit_m)
            last = math.floor((innovation_m + reach_m) / trial.unit_m)
        for whole in range(first, last + 2):
            units = float(whole) if whole <= last else math.inf if countless else -math.inf
            off_m = innovation_m - units * trial.unit_m
            weight = parent.weight / best * _density(parent, trial, off_m, variance_m2, units)
            if weight > _NEGLIGIBLE:
                if count == len(children):
                    return 0
                children[count] = parent
                child, count = children[count], count + 1
                child.weight, child.units[place] = weight, units
                child.quiet &= trial.flagged or units == 0.0
                if whole <= last:
                    _absorb(child, trial.factor, off_m, variance_m2)
    return count


@kernel
def _outcome(beliefs: Array, place: int, flagged: bool) -> tuple[float, int]:
    units, best = 0.0, 0.0
    for belief in beliefs:
        if belief.weight > best and math.isfinite(belief.units[place]):
            units, best = belief.units[place], belief.weight
    same = tame = other = fraction = 0.0
    for belief in beliefs:
        if belief.units[place] == units:
            same += belief.weight
            tame += belief.weight * belief.tame
        elif belief.units[place] == -math.inf:
            fraction += belief.weight
        else:
            other += belief.weight
    if fraction > same + other:
        return units, NOT_WHOLE
    if units and tame < _LEAST_TAME_SHARE * same:
        return units, UNSURE
    if other < _DOUBT * same:
        return units, SURE
    return units, LIKELY if not (
        flagged or units
    ) and other < _DOUBT_WITHOUT_FLAG * same else UNSURE
