"""Sizes the breaks that the live pass left, from the data on both sides of each."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtproc.batch.repair.kriging import ANY_SERIES, PRECISE_RANGE, krige
from rtproc.batch.repair.series import Arcs, Series
from rtproc.frontend.slips import integers
from rtproc.frontend.slips.detection import AMBIGUITY_WALK_M2_S
from rtproc.frontend.slips.integers import Search, StepPrior, TestedPhase
from rtproc.frontend.slips.verdicts import HALF_CYCLE, RESET
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table, new_ref, new_table

_LEAST_STEPS, _LEAST_RUN_EPOCHS = 8, 3
_CAUTION = 1.3
"""On variances that come from a few steps."""
_PAIR_NOISE_M, _OTHER_NOISE_M = 0.001, 0.004
_IONOSPHERE_NOISE_SCALE = 10.0
"""A break that the live pass could not size is likelier to lie in a disturbed ionosphere."""
_LEAST_FACTOR_SPREAD = 0.3
"""Between two bands that measure the ionosphere; L1 and L2 have 0.65."""
_MOST_ROUNDS = 4

Sizes = dict[tuple[int, int, int], float]
"""Cycles, by epoch, satellite and signal."""


@dataclass
class Break:
    epoch: int
    satellite: int
    signals: list[int]
    prior: Ref[StepPrior]
    tested: Table[TestedPhase]


def find_breaks(arcs: Arcs) -> Iterator[Break]:
    own, series_of = arcs.own, functools.cache(arcs.range_and_ionosphere)
    broken = (own.verdicts == RESET) & (own.causes != HALF_CYCLE)
    for row in np.flatnonzero(broken.any(1)).tolist():
        starts = {
            column: arcs.last_good(row, column) for column in np.flatnonzero(broken[row]).tolist()
        }
        for start in sorted(set(starts.values()) - {-1}):
            steps_m = arcs.residuals_m[row] - arcs.residuals_m[start]
            flagged = np.array([starts.get(column) == start for column in range(len(steps_m))])
            running = arcs.numbers[row] == arcs.numbers[start]
            near = arcs.numbers[max(start - _LEAST_RUN_EPOCHS, 0) : row + _LEAST_RUN_EPOCHS + 1]
            flagged &= np.isfinite(steps_m) & (near[-1] - near[0] <= _LEAST_RUN_EPOCHS)
            columns = np.flatnonzero(flagged | (running & np.isfinite(steps_m))).tolist()
            if not flagged.any() or own.models["segment"][start] != own.models["segment"][row]:
                continue
            pair = arcs.pair(columns := columns[: integers.MOST_SIGNALS])
            if found := _predicted(arcs, series_of(*pair), start, row):
                prior, ionosphere_m = found
                tested = new_table(TestedPhase, len(columns))
                tested["factor"] = arcs.factors[columns]
                tested["unit_m"] = own.wavelengths_m[columns]
                tested["residual_m"] = steps_m[columns] + tested["factor"] * ionosphere_m
                tested["is_flagged"], span_s = (
                    flagged[columns],
                    own.times_s[row] - own.times_s[start],
                )
                tested["variance_m2"] = np.where(
                    np.isin(columns, pair),
                    _PAIR_NOISE_M**2,
                    (_OTHER_NOISE_M * own.models["noise_scale"][row]) ** 2
                    + AMBIGUITY_WALK_M2_S * span_s,
                )
                signals = [own.signals[column] for column in columns]
                yield Break(
                    epoch=int(own.epochs[row]),
                    satellite=own.satellite,
                    signals=signals,
                    prior=prior,
                    tested=tested,
                )


def _predicted(
    arcs: Arcs, both: tuple[Series, Series], start: int, row: int
) -> tuple[Ref[StepPrior], float] | None:
    own, (ranges, ionosphere) = arcs.own, both
    wanted_s = own.times_s[None, [start, row]]
    spans_s, steps_m = ranges.steps_around(*wanted_s[0])
    if len(steps_m) < _LEAST_STEPS:
        return None
    sample_s = float(own.models["clock_interval_s"][row])
    delays_m, ionosphere_m, ionosphere_m2 = ionosphere.steps_around(*wanted_s[0])[1], 0.0, 0.0
    mixes = PRECISE_RANGE if sample_s > 30.0 and delays_m.any() else ANY_SERIES
    (range_m,), range_m2 = krige(spans_s, steps_m, wanted_s, mixes, sample_s)
    if delays_m.any():
        (ionosphere_m,), ionosphere_m2 = krige(spans_s, delays_m, wanted_s, ANY_SERIES, 0.0)
    prior = new_ref(StepPrior)
    prior[0].range_m, prior[0].range_variance_m2 = range_m, _CAUTION * range_m2
    prior[0].ionosphere_variance_m2 = _CAUTION * ionosphere_m2
    prior[0].ionosphere_noise_scale = _IONOSPHERE_NOISE_SCALE
    return prior, ionosphere_m


def size_breaks(
    breaks: list[Break], step_variance_m2: float, search: Ref[Search]
) -> tuple[Sizes, Sizes]:
    """Those of one epoch: the sizes that are sure, and the likeliest of all.

    They share the error of the receiver's step, which each that is settled narrows for the rest.
    """
    sure: Sizes = {}
    likeliest: Sizes = {}
    common_m, common_m2 = 0.0, step_variance_m2
    waiting = sorted(breaks, key=lambda each: each.prior[0].range_variance_m2)
    for _ in range(_MOST_ROUNDS):
        left = []
        for each in waiting:
            prior, tested = each.prior.copy(), each.tested
            prior["range_m"] += common_m
            prior["range_variance_m2"] += common_m2
            _solve_cycles(prior, tested, search)
            settled = np.isin(tested["outcome"], integers.SETTLED)
            consistent = (
                settled[~tested["is_flagged"]].all()
                and not tested["units"][~tested["is_flagged"]].any()
            )
            for signal, test in zip(each.signals, tested, strict=True):
                if test.is_flagged:
                    likeliest[each.epoch, each.satellite, signal] = float(test.units)
                    if test.outcome == integers.SURE and consistent:
                        sure[each.epoch, each.satellite, signal] = float(test.units)
            if not settled.all():
                left.append(each)
            elif (seen_m := _range_step_m(tested)) is not None:
                gain = common_m2 / prior[0].range_variance_m2
                common_m += gain * (seen_m - prior[0].range_m)
                common_m2 *= 1.0 - gain
        if len(left) == len(waiting) or step_variance_m2 < _OTHER_NOISE_M**2:
            break
        waiting = left
    return sure, likeliest


@kernel
def _solve_cycles(prior: Ref[StepPrior], tested: Table[TestedPhase], search: Ref[Search]) -> None:
    integers.solve_cycles(prior[0], tested, search[0])


def _range_step_m(tested: Table[TestedPhase]) -> float | None:
    left_m, factors = tested["residual_m"] - tested["units"] * tested["unit_m"], tested["factor"]
    far = int(factors.argmax())
    if factors[far] - factors[0] < _LEAST_FACTOR_SPREAD:
        return None
    return float(left_m[0] + factors[0] * (left_m[0] - left_m[far]) / (factors[far] - factors[0]))
