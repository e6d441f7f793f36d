"""A rough position from raw code, about which everything else is linearised."""

import math

import numpy as np

from rtproc.corrections.model import ObservationModel
from rtproc.gnss.constants import EARTH_RADIUS_M
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.signals import BANDS, ionosphere_factor
from rtproc.gnss.sky import CLOCK_COUNT, USED
from rtproc.numerics import least_squares
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, load, norm, store

UNKNOWNS = 3 + CLOCK_COUNT
_LINEAR_WITHIN_M = 20.0
_MOST_ITERATIONS = 10
_RANGE_ERROR_M = 3.0
_LIMIT_SIGMAS = 6.0
_HEIGHTS_M = (-30_000.0, 2_000_000.0)


class Origin:
    def __init__(self, model: ObservationModel) -> None:
        self._model, self._has_settled = model, False
        self.origin_m = np.full(3, np.nan)
        """Stays put while the receiver is near it. NaN before the first position."""
        self.position_m = np.full(3, np.nan)
        """This epoch's rough position, or NaN."""

    def settle(self, time_ns: int, rows: Array, sky: Array) -> bool:
        """Model the sky about an origin near the receiver. False if there is no position."""
        previous_m = self.origin_m
        if not self._has_settled:  # An assumed origin must leave no trace in the fixes.
            self.origin_m = _under_satellites(sky)
        for _ in range(_MOST_ITERATIONS):
            self._model.describe(time_ns, self.origin_m, rows, sky)
            distance_m = _rough_position(self.origin_m, rows, sky, self.position_m)
            if math.isnan(distance_m):
                break
            if distance_m < _LINEAR_WITHIN_M:
                self._has_settled = True
                return True
            self.origin_m = self.position_m.copy()
        self.position_m.fill(np.nan)
        if self.origin_m is not previous_m:
            self.origin_m = previous_m
            self._model.describe(time_ns, previous_m, rows, sky)
        return False

    def assume(self, position_m: Array, time_ns: int, rows: Array, sky: Array) -> None:
        """Model the sky about a stated position, if the data has given none yet."""
        if math.isnan(self.origin_m[0]):
            self.origin_m = position_m.copy()
            self._model.describe(time_ns, self.origin_m, rows, sky)


@kernel
def _under_satellites(sky: Array) -> Array:
    total_m = (0.0, 0.0, 0.0)
    for view in sky:
        if view.orbit_status == USED:
            total_m = add_scaled(total_m, 1.0, load(view.position_m))
    origin_m = np.empty(3)
    store(origin_m, add_scaled((0.0, 0.0, 0.0), EARTH_RADIUS_M / norm(total_m), total_m))
    return origin_m


@kernel
def _rough_position(origin_m: Array, rows: Array, sky: Array, position_m: Array) -> float:
    """One step of least squares. Returns its length, or NaN if there is no solution."""
    design, values_m, weights = (
        np.zeros((len(sky), UNKNOWNS)),
        np.zeros(len(sky)),
        np.zeros(len(sky)),
    )
    for member in range(len(sky)):
        view, system = sky[member], sky[member].satellite // PER_SYSTEM
        for index in range(view.first_row, view.end_row if view.orbit_status == USED else 0):
            row = rows[index]
            value_m = (
                row.code_m - view.modelled_range_m - view.group_delay_m[BANDS[system, row.signal]]
            )
            value_m -= ionosphere_factor(row.frequency_hz) * view.klobuchar_m
            if not math.isnan(value_m):
                for axis in range(3):
                    design[member, axis] = -view.direction[axis]
                design[member, 3 + view.receiver_clock], values_m[member] = 1.0, value_m
                weights[member] = 1.0 / (
                    (_RANGE_ERROR_M * view.noise_scale) ** 2 + view.orbit_variance_m2
                )
                break
    step_m, covariance = np.zeros(UNKNOWNS), np.empty((UNKNOWNS, UNKNOWNS))
    redundancy, _ = least_squares.solve_rejecting(
        design, values_m, weights, _LIMIT_SIGMAS, step_m, covariance
    )
    store(position_m, add_scaled(load(origin_m), 1.0, load(step_m)))
    distance_m, height_m = norm(load(step_m)), norm(load(position_m)) - EARTH_RADIUS_M
    absurd = distance_m < _LINEAR_WITHIN_M and not _HEIGHTS_M[0] < height_m < _HEIGHTS_M[1]
    return math.nan if redundancy < 0 or absurd or not weights.any() else distance_m
