"""Watches a quantity that should stay put, such as a standing antenna's position.

Carrier phase gives its steps, and code its value. It has departed if

    dragged:  successive steps are each beyond max(v t, 4 sigma), and sum to more than d;
    jumped:   its value is beyond max(D, 6 sigma) from its anchor, or else its usual value;
    held:     after a drag, unbroken phase or the code shows that it has not come back.

A quantity of one dimension is a vector whose other two parts are zero.
"""

import math
from typing import Annotated, NamedTuple

from rtproc.gnss.time import DAY_NS, MINUTE_NS, SECOND_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row
from rtproc.numerics.vectors import add_scaled, dot, load, norm, store, subtract

ZERO = (0.0, 0.0, 0.0)
_STEP_SIGMAS, _JUMP_SIGMAS, _HOLD_SIGMAS = 4.0, 6.0, 2.0
_LEAST_STEPS = 2
"""A new ephemeris or a knock against the antenna makes one step."""
_JUMP_LOOKS = 3
_USUAL_MEMORY_S, _LEAST_LEARNT_S = 600.0, 60.0
"""Long against a drag's minute, and short against the hours in which the ionosphere changes."""
_LAPSE_NS = 20 * SECOND_NS
_CALM_NS, _LONGEST_NS = 30 * MINUTE_NS, DAY_NS
"""An antenna may have been moved for good, or a clock retuned. The new value is accepted after
half an hour of rest, as the clock's monitor does, and after a day in any case."""


class Limits(NamedTuple):
    speed_m_s: float
    drag_m: float
    jump_m: float


class Reading(NamedTuple):
    """The sigma is NaN if there is none."""

    value_m: Vector
    sigma_m: float


class Departure(Row):
    # What is usual.
    usual_m: Annotated[Floats, 3]
    learnt_s: float
    # The present run of steps, and of far values.
    run_m: Annotated[Floats, 3]
    run_steps: int
    far_looks: int
    # The departure, if `opened_ns` is not zero.
    opened_ns: int
    seen_ns: int
    dragged_ns: int
    dragged_m: Annotated[Floats, 3]
    is_unbroken: bool  # Phase has followed it ever since.
    offset_m: Annotated[Floats, 3]
    speed_m_s: float  # Zero if it is at rest.


@kernel
def is_moving(step: Reading, speed_m_s: float, span_s: float) -> bool:
    return norm(step.value_m) > max(speed_m_s * span_s, _STEP_SIGMAS * step.sigma_m)


@kernel
def is_current(departure: Departure, time_ns: int) -> bool:
    return departure.opened_ns != 0 and time_ns - departure.seen_ns <= _LAPSE_NS


@kernel
def is_suspect(departure: Departure) -> bool:
    return departure.opened_ns != 0 or departure.run_steps > 0 or departure.far_looks > 0


@kernel
def is_given_up(departure: Departure, time_ns: int) -> bool:
    return departure.opened_ns != 0 and (
        time_ns - max(departure.dragged_ns, departure.opened_ns) > _CALM_NS
        or time_ns - departure.opened_ns > _LONGEST_NS
    )


@kernel
def forget(departure: Departure) -> None:
    departure.learnt_s = 0.0
    departure.opened_ns = departure.run_steps = departure.far_looks = 0


@kernel
def follow(
    departure: Departure,
    limits: Limits,
    now: tuple[int, float],
    step: Reading,
    code: Reading,
    anchor_m: Vector,
) -> None:
    """`now` is the time, and the seconds since the look before. `anchor_m` may be NaN."""
    time_ns, span_s = now
    if is_given_up(departure, time_ns):
        forget(departure)
    has_departed = _follow_phase(departure, limits, time_ns, span_s, step)
    if not math.isnan(code.sigma_m):
        has_departed |= _follow_code(departure, limits, code, anchor_m)
        if not is_suspect(departure):
            departure.learnt_s += min(span_s, _LEAST_LEARNT_S)
            share = min(span_s, _LEAST_LEARNT_S) / min(departure.learnt_s, _USUAL_MEMORY_S)
            usual_m = load(departure.usual_m)
            store(departure.usual_m, add_scaled(usual_m, share, subtract(code.value_m, usual_m)))
    if has_departed:
        departure.opened_ns, departure.seen_ns = departure.opened_ns or time_ns, time_ns
    elif not is_current(departure, time_ns):
        departure.opened_ns = 0


@kernel
def _follow_phase(
    departure: Departure, limits: Limits, time_ns: int, span_s: float, step: Reading
) -> bool:
    if not departure.opened_ns:
        store(departure.dragged_m, load(departure.run_m) if departure.run_steps else ZERO)
        departure.speed_m_s, departure.is_unbroken = 0.0, True
    if math.isnan(step.sigma_m):
        departure.is_unbroken = False
        return False
    if not (departure.run_steps and is_moving(step, limits.speed_m_s, span_s)):
        store(departure.run_m, ZERO)
        departure.run_steps, departure.speed_m_s = 0, 0.0
    if is_moving(step, limits.speed_m_s, span_s):
        store(departure.run_m, add_scaled(load(departure.run_m), 1.0, step.value_m))
        store(departure.dragged_m, add_scaled(load(departure.dragged_m), 1.0, step.value_m))
        departure.run_steps += 1
    is_dragged = departure.run_steps >= _LEAST_STEPS and norm(load(departure.run_m)) > limits.drag_m
    if is_dragged:
        departure.dragged_ns, departure.speed_m_s = time_ns, norm(step.value_m) / span_s
    is_held = departure.opened_ns != 0 and departure.is_unbroken
    if is_dragged or (is_held and norm(load(departure.dragged_m)) > limits.drag_m):
        store(departure.offset_m, load(departure.dragged_m))
        return True
    return False


@kernel
def _follow_code(departure: Departure, limits: Limits, code: Reading, anchor_m: Vector) -> bool:
    is_learnt, dragged_m = departure.learnt_s >= _LEAST_LEARNT_S, load(departure.dragged_m)
    change_m = subtract(code.value_m, load(departure.usual_m)) if is_learnt else ZERO
    offset_m = change_m if math.isnan(anchor_m[0]) else subtract(code.value_m, anchor_m)
    is_far = norm(offset_m) > max(limits.jump_m, _JUMP_SIGMAS * code.sigma_m)
    departure.far_looks = departure.far_looks + 1 if is_far else 0
    size_m = norm(dragged_m)
    is_held = (
        departure.opened_ns != 0
        and size_m > limits.drag_m
        and dot(change_m, dragged_m) / size_m > max(0.5 * size_m, _HOLD_SIGMAS * code.sigma_m)
    )
    if departure.far_looks >= _JUMP_LOOKS or (is_held and not departure.is_unbroken):
        store(departure.offset_m, offset_m)
        return True
    return False
