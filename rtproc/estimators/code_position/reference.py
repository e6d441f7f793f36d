"""The reference position: an earlier fix, carried along by the antenna's measured motion.

RAIM takes it as three more measurements when the satellites alone cannot place a fault, or leave a
wide interval. It never enters the published position.

Its error is the interval that RAIM gave that fix without a reference, so a fault that grows slowly
cannot drag it along. The errors of the steps add up as if they were all the same. A new fix takes
its place when that is the better of the two.
"""

import math
from typing import Annotated

from rtproc.estimators.code_position.equations import REFERENCE_ROWS, Equations
from rtproc.estimators.code_position.raim import BOUND_SIGMAS, NO_DOUBT, Findings
from rtproc.estimators.velocity.motion import Motion
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.numerics.arrays import Axes, Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row
from rtproc.numerics.vectors import ZERO, add_scaled, dot, load, norm, store, subtract

_LARGEST_SIGMA_M = 30.0
_CONTRADICTION_SIGMAS = 5.0
_UNCHECKED_MARGIN = 1.5
"""A fix without a check must be so much better, or it would follow a slow fault step by step."""
_SUSPECT_FACTOR, _SUSPICION_S = 4.5**2, 7200.0
"""After such a misfit, no fix goes without a check until a checked one is clean again, or the
satellites have long changed."""
_PATIENCE_S = 3600.0
"""For so long it may stand against the fixes. Then it is likelier that the antenna was moved."""


class Reference(Row):
    is_known: bool
    is_checked: bool  # Spare satellites confirmed its fix.
    is_disputed: bool  # It has shown a fault in the latest fix, which had no check of its own.
    dissents: int  # In so many epochs in a row, the satellites have agreed on another place.
    unconfirmed_s: float  # Since a fix without doubt.
    suspicion_s: float  # For how much longer a fault that was never placed may still be there.
    antenna_m: Annotated[Floats, 3]
    sigmas_m: Annotated[Floats, 3]  # East, north and up.


@kernel
def carry(reference: Reference, motion: Motion) -> None:
    reference.suspicion_s = max(reference.suspicion_s - motion.interval_s, 0.0)
    if not reference.is_known:
        return
    if not motion.is_presumed_standing:
        store(reference.antenna_m, add_scaled(load(reference.antenna_m), 1.0, load(motion.step_m)))
    for axis in range(3):
        reference.sigmas_m[axis] += motion.drift_m[axis]
    reference.unconfirmed_s += motion.interval_s
    is_precise = norm(load(reference.sigmas_m)) < _LARGEST_SIGMA_M
    reference.is_known = is_precise and reference.unconfirmed_s <= _PATIENCE_S
    if reference.is_disputed and not is_precise:  # The fault has spoilt the steps too.
        reference.suspicion_s = max(reference.suspicion_s, _PATIENCE_S - reference.unconfirmed_s)


@kernel
def offset_m(reference: Reference, epoch: EpochTables, axes: Axes) -> Vector:
    """East, north and up from the origin."""
    away_m = subtract(load(reference.antenna_m), load(epoch.origin.position_m))
    return dot(away_m, axes[0]), dot(away_m, axes[1]), dot(away_m, axes[2])


@kernel
def contradicts(reference: Reference, reference_m: Vector, equations: Equations) -> bool:
    for axis in range(3):
        variance_m2 = reference.sigmas_m[axis] ** 2 + equations.covariance[axis, axis]
        miss_m = equations.estimate_m[axis] - reference_m[axis]
        if miss_m**2 > _CONTRADICTION_SIGMAS**2 * variance_m2:
            return True
    return False


@kernel
def add_rows(reference: Reference, reference_m: Vector, equations: Equations) -> None:
    for axis in range(3):
        row = equations.satellite_count + REFERENCE_ROWS + axis
        equations.values_m[row] = reference_m[axis]
        equations.weights[row] = reference.sigmas_m[axis] ** -2


@kernel
def remove_rows(equations: Equations) -> None:
    equations.weights[equations.satellite_count + REFERENCE_ROWS :] = 0.0


@kernel
def renew(
    reference: Reference,
    alone: Findings,
    final: Findings,
    is_overruled: bool,
    epoch: EpochTables,
    axes: Axes,
) -> None:
    """From what RAIM found with the satellites alone."""
    if final.redundancy >= 0 and final.doubt == NO_DOUBT:
        reference.unconfirmed_s = 0.0
    if alone.redundancy >= 0:
        is_faulty = final.doubt != NO_DOUBT or final.has_alarm
        reference.is_disputed = is_faulty and not alone.is_checked
    reference.is_known &= not is_overruled
    if alone.redundancy > 0 and alone.factor > _SUSPECT_FACTOR:
        reference.suspicion_s = _SUSPICION_S
    if alone.redundancy < 0 or alone.doubt != NO_DOUBT:
        return
    widths_m = subtract(load(alone.high_m), load(alone.low_m))
    sigmas_m = add_scaled(ZERO, 0.5 / BOUND_SIGMAS, widths_m)
    if not norm(sigmas_m) < _LARGEST_SIGMA_M:
        return
    if alone.is_checked and not alone.has_alarm:
        reference.suspicion_s = 0.0
    elif reference.suspicion_s > 0.0 and not alone.is_checked:
        return
    if reference.is_known:
        margin = 1.0 if alone.is_checked else _UNCHECKED_MARGIN
        is_better = margin * norm(sigmas_m) <= norm(load(reference.sigmas_m))
        if final.doubt != NO_DOUBT:
            return
        if not (is_better if alone.is_checked == reference.is_checked else alone.is_checked):
            return
    antenna_m = load(epoch.origin.position_m)
    for axis in range(3):
        antenna_m = add_scaled(antenna_m, alone.low_m[axis] + 0.5 * widths_m[axis], axes[axis])
    reference.is_known, reference.is_checked = not math.isnan(antenna_m[0]), alone.is_checked
    reference.unconfirmed_s = 0.0
    store(reference.antenna_m, antenna_m)
    store(reference.sigmas_m, sigmas_m)
