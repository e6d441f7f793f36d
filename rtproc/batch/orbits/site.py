"""A station in the orbit solution: its samples, their weights, and its own unknowns."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from rtproc.batch.network.tasks import Result
from rtproc.batch.orbits.ranges import STEP_NS
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array

_PHASE_M, _CODE_M, _GLONASS_GRADE = 0.007, 0.8, 1.4
_FREE_M = 1000.0
_WET_M, _WET_WALK_M, _GRADIENT_M, _GRADIENT_WALK_M = 0.2, 0.008, 0.001, 0.0002
"""Walks are over an hour."""
_HELD_M, _NO_ANTENNA_M = 0.004, 0.08
_CODE_BIAS_M, _CHANNEL_BIAS_M = 0.3, 1.5
_TIE_M = 0.003
_EPOCHS_PER_HOUR = HOUR_NS // STEP_NS
_LIMIT_SIGMAS = 3.0
_LEAST_SLIP_M, _SLIP_SIGMAS = 0.04, 8.0


class Ties(NamedTuple):
    """Fixed ambiguities: each is its value, plus its chain's bias, plus the receiver's."""

    arcs: Array
    chains: Array
    values_m: Array


NO_TIES = Ties(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class Site:
    def __init__(self, name: str, result: Result, epoch_count: int) -> None:
        self.name, self.marker_m = name, result["marker_m"]
        self.p1_c1_dcbs = result["p1_c1_dcbs"]
        self.is_held, self.has_antenna = bool(result["is_held"]), bool(result["has_antenna"])
        self.samples = samples = result["samples"].copy()
        self.rough_clocks_m = np.full(epoch_count, np.nan)
        for epoch in np.unique(samples["epoch"]):
            self.rough_clocks_m[epoch] = np.median(samples["code_m"][samples["epoch"] == epoch])
        for field in ("code_m", "phase_m"):  # Small numbers keep their digits.
            samples[field] -= self.rough_clocks_m[samples["epoch"]]
        self._hours = epoch_count // _EPOCHS_PER_HOUR + 2
        self.is_gps = samples["satellite"] // PER_SYSTEM == GPS
        grades = np.where(samples["satellite"] // PER_SYSTEM == GLONASS, _GLONASS_GRADE, 1.0)
        self.sigmas_m = np.outer([_PHASE_M, _CODE_M], grades * samples["noise_scale"])
        """Of phase and of code, by sample, before any doubt."""
        self.sigmas_m[0] = np.sqrt(self.sigmas_m[0] ** 2 + samples["attitude_variance_m2"])
        self.weights = self.sigmas_m**-2.0
        self.residuals_m = np.full_like(self.weights, np.nan)
        self.chosen = np.zeros(0, int)
        """The samples that the orbit solution takes."""
        self.ties, self.unknowns = NO_TIES, np.zeros(0)
        self._starts = np.r_[
            True, (np.diff(samples["satellite"]) != 0) | (np.diff(samples["arc"]) != 0)
        ]
        self._starts[1:] |= np.diff(samples["epoch"]) > _EPOCHS_PER_HOUR
        self._number_arcs()

    def _number_arcs(self) -> None:
        self.arcs = np.cumsum(self._starts) - 1
        weights, excess_m = (
            self.sigmas_m[1] ** -2.0,
            self.samples["phase_m"] - self.samples["code_m"],
        )
        self.levels_m = np.bincount(self.arcs, weights * excess_m) / np.bincount(self.arcs, weights)
        """By arc: its ambiguity as the code has it. The unknowns are corrections to these."""
        self.ties = NO_TIES

    @property
    def values_m(self) -> Array:
        """Phase and code, by sample."""
        return np.array(
            [self.samples["phase_m"] - self.levels_m[self.arcs], self.samples["code_m"]]
        )

    @property
    def shift_m(self) -> Array:
        return self.unknowns[:3]

    @property
    def ambiguities_m(self) -> Array:
        return self.levels_m + self.unknowns[-len(self.levels_m) - 1 : -1]

    def design(self) -> sparse.csr_array:
        """Rows are all phases and then all codes.

        Columns: position, troposphere by hour, systems' offsets, satellites' code biases,
        ambiguities, and the receiver's phase bias. Clocks are not among them.
        """
        samples, count = self.samples, len(self.samples)
        hours, shares = np.divmod(samples["epoch"] / _EPOCHS_PER_HOUR, 1.0)
        nodes = 3 + 3 * hours.astype(int)[:, None] + np.arange(6)
        delays = np.hstack(
            [samples["troposphere"] * each[:, None] for each in (1 - shares, shares)]
        )
        first = 3 + 3 * self._hours
        systems, links = (
            np.unique(each, return_inverse=True)[1]
            for each in (samples["satellite"] // PER_SYSTEM, samples["satellite"])
        )
        columns = np.column_stack([np.tile(np.arange(3), (count, 1)), nodes, first + systems])
        values = np.column_stack([-samples["direction"], delays, systems > 0, np.ones(count)])
        first += systems.max() + 1
        own = np.r_[first + links.max() + 1 + self.arcs, first + links]
        columns = np.column_stack([np.tile(columns, (2, 1)), own])
        return sparse.csr_array(
            (
                np.tile(values, (2, 1)).ravel(),
                columns.ravel(),
                np.arange(2 * count + 1) * values.shape[1],
            ),
            (2 * count, own.max() + 2),
        )

    def prior(self) -> Array:
        """The information on the columns of `design`."""
        up = self.marker_m / np.linalg.norm(self.marker_m)
        position_m2 = np.eye(3) * (_HELD_M if self.is_held else _FREE_M) ** 2
        position_m2 += np.outer(up, up) * (2 * _HELD_M if self.has_antenna else _NO_ANTENNA_M) ** 2
        steps = np.diff(np.eye(self._hours), axis=0)
        troposphere = np.kron(
            steps.T @ steps, np.diag(np.array([_WET_WALK_M, *[_GRADIENT_WALK_M] * 2]) ** -2.0)
        )
        levels = np.array([_WET_M, _GRADIENT_M, _GRADIENT_M]) ** -2.0 / self._hours
        systems = np.unique(self.samples["satellite"]) // PER_SYSTEM
        sigmas_m = np.r_[
            np.full(len(np.unique(systems)), _FREE_M),
            np.where(systems == GLONASS, _CHANNEL_BIAS_M, _CODE_BIAS_M),
            np.full(len(self.levels_m) + 1, _FREE_M),
        ]
        troposphere += np.diag(np.tile(levels, self._hours))
        return linalg.block_diag(linalg.inv(position_m2), troposphere, np.diag(sigmas_m**-2.0))

    def tie_rows(self, width: int) -> tuple[sparse.csr_array, Array, Array]:
        """The design, values and weights of the fixed ambiguities."""
        arcs, count = self.ties.arcs, len(self.ties.arcs)
        columns = np.column_stack(
            [width - 1 - len(self.levels_m) + arcs, np.full(count, width - 1)]
        )
        design = sparse.csr_array(
            (np.tile([1.0, -1.0], count), columns.ravel(), 2 * np.arange(count + 1)), (count, width)
        )
        return design, self.ties.values_m - self.levels_m[arcs], np.full(count, _TIE_M**-2.0)

    def reweigh(self) -> None:
        """A noisy station loses weight as a whole, and an outlier alone."""
        misfits = np.abs(np.nan_to_num(self.residuals_m)) / self.sigmas_m
        scales = np.maximum(2.0 * np.median(misfits[:, self.chosen], axis=1, keepdims=True), 1.0)
        excess = np.maximum(misfits / (scales * _LIMIT_SIGMAS), 1.0)
        self.weights = (self.sigmas_m * scales * excess**1.5) ** -2.0

    def split_arcs(self) -> int:
        """Start a new arc where the residuals step. Returns how many did."""
        found = 0
        for members in np.split(self.chosen, np.flatnonzero(np.diff(self.arcs[self.chosen])) + 1):
            if len(members) < 3:
                continue
            residuals_m, sigmas_m = self.residuals_m[0, members], self.sigmas_m[0, members]
            weights, sums_m = np.cumsum(sigmas_m**-2.0), np.cumsum(residuals_m / sigmas_m**2)
            after = weights[-1] - weights[:-1]
            steps_m = np.abs((sums_m[-1] - sums_m[:-1]) / after - sums_m[:-1] / weights[:-1])
            scores = steps_m / np.sqrt(1.0 / weights[:-1] + 1.0 / after)
            place = int(scores.argmax())
            is_sudden = abs(residuals_m[place + 1] - residuals_m[place]) > 0.6 * steps_m[place]
            if is_sudden and scores[place] > _SLIP_SIGMAS and steps_m[place] > _LEAST_SLIP_M:
                # The samples in between may lie on either side, so they stand alone.
                self._starts[members[place] + 1 : members[place + 1] + 1] = True
                found += 1
        if found:
            self._number_arcs()
        return found
