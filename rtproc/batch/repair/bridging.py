"""Sizes the breaks that the live pass left, from the data on both sides of each."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtproc.batch.repair.kriging import ANY_SERIES, PRECISE_RANGE, krige
from rtproc.batch.repair.series import Arcs, Series
from rtproc.filters.carrier import HALF_CYCLE, RESET
from rtproc.filters.slips import integers
from rtproc.filters.slips.judgement import LEVEL_WALK_M2_S
from rtproc.numerics.arrays import Array

_LEAST_STEPS, _LEAST_RUN_EPOCHS = 8, 3
_CAUTION = 1.3
"""On variances that come from a few steps."""
_PAIR_NOISE_M, _OTHER_NOISE_M = 0.001, 0.004
_STORMINESS = 10.0
_MOST_ROUNDS = 4

Sizes = dict[tuple[int, int, int], float]
"""Cycles, by epoch, satellite and signal."""


@dataclass
class Break:
    epoch: int
    satellite: int
    signals: list[int]
    prior: Array
    trials: Array
    range_variance_m2: float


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
            if not flagged.any() or own.views["era"][start] != own.views["era"][row]:
                continue
            pair = arcs.pair(columns := columns[: integers.MOST_SIGNALS])
            if found := _predicted(arcs, series_of(*pair), start, row):
                prior, ionosphere_m = found
                trials = np.zeros(len(columns), integers.TRIAL)
                trials["factor"], trials["unit_m"] = (
                    arcs.factors[columns],
                    own.wavelengths_m[columns],
                )
                trials["misfit_m"] = steps_m[columns] + trials["factor"] * ionosphere_m
                trials["flagged"], span_s = flagged[columns], own.times_s[row] - own.times_s[start]
                trials["variance_m2"] = np.where(
                    np.isin(columns, pair),
                    _PAIR_NOISE_M**2,
                    (_OTHER_NOISE_M * own.views["slant"][row]) ** 2 + LEVEL_WALK_M2_S * span_s,
                )
                signals = [own.signals[column] for column in columns]
                epoch, variance_m2 = int(own.epochs[row]), prior[0].range_variance_m2
                yield Break(epoch, own.satellite, signals, prior, trials, variance_m2)


def _predicted(
    arcs: Arcs, both: tuple[Series, Series], start: int, row: int
) -> tuple[Array, float] | None:
    own, (ranges, ionosphere) = arcs.own, both
    wanted_s = own.times_s[None, [start, row]]
    spans_s, steps_m = ranges.steps_around(*wanted_s[0])
    if len(steps_m) < _LEAST_STEPS:
        return None
    sample_s = float(own.views["clock_step_s"][row])
    delays_m, ionosphere_m, ionosphere_m2 = ionosphere.steps_around(*wanted_s[0])[1], 0.0, 0.0
    mixes = PRECISE_RANGE if sample_s > 30.0 and delays_m.any() else ANY_SERIES
    (range_m,), range_m2 = krige(spans_s, steps_m, wanted_s, mixes, sample_s)
    if delays_m.any():
        (ionosphere_m,), ionosphere_m2 = krige(spans_s, delays_m, wanted_s, ANY_SERIES, 0.0)
    values = (range_m, _CAUTION * range_m2, _CAUTION * ionosphere_m2, 0.0, 0.0, _STORMINESS)
    return np.array([values], integers.PRIOR), ionosphere_m


def size_breaks(
    breaks: list[Break], step_variance_m2: float, beliefs: Array
) -> tuple[Sizes, Sizes]:
    """Those of one epoch: the sizes that are sure, and the likeliest of all.

    They share the error of the receiver's step, which each that is settled narrows for the rest.
    """
    sure: Sizes = {}
    likeliest: Sizes = {}
    common_m, common_m2 = 0.0, step_variance_m2
    waiting = sorted(breaks, key=lambda each: each.range_variance_m2)
    for _ in range(_MOST_ROUNDS):
        left = []
        for each in waiting:
            prior, trials = each.prior.copy(), each.trials
            prior["range_m"] += common_m
            prior["range_variance_m2"] += common_m2
            integers.solve_cycles(prior[0], trials, beliefs)
            settled = trials["outcome"] <= integers.LIKELY
            consistent = (
                settled[~trials["flagged"]].all() and not trials["units"][~trials["flagged"]].any()
            )
            for signal, trial in zip(each.signals, trials, strict=True):
                if trial.flagged:
                    likeliest[each.epoch, each.satellite, signal] = float(trial.units)
                    if trial.outcome == integers.SURE and consistent:
                        sure[each.epoch, each.satellite, signal] = float(trial.units)
            if not settled.all():
                left.append(each)
            elif (seen_m := _range_step_m(trials)) is not None:
                gain = common_m2 / prior[0].range_variance_m2
                common_m += gain * (seen_m - prior[0].range_m)
                common_m2 *= 1.0 - gain
        if len(left) == len(waiting) or step_variance_m2 < _OTHER_NOISE_M**2:
            break
        waiting = left
    return sure, likeliest


def _range_step_m(trials: Array) -> float | None:
    left_m, factors = trials["misfit_m"] - trials["units"] * trials["unit_m"], trials["factor"]
    far = int(factors.argmax())
    if factors[far] - factors[0] < 0.3:
        return None
    return float(left_m[0] + factors[0] * (left_m[0] - left_m[far]) / (factors[far] - factors[0]))
