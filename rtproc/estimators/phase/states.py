"""The phase filter's states: what each stands for, and how it changes between epochs.

States come and go with the satellites. They are kept packed, since the work grows with the square
of their number, and each has a key that says what it is.
"""

import math
from typing import Annotated

from rtproc.estimators.phase.measurements import Measurements, Path, Process
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.numerics import kalman
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row, Table
from rtproc.numerics.vectors import load, store

(  # The kinds. Their numbers are stored, so a new one goes to the end.
    POSITION,
    TROPOSPHERE,
    CLOCK,
    CODE_DELAY,
    GLONASS_BIAS,
    RANGE_ERROR,
    IONOSPHERE,
    AMBIGUITY,
    CLOCK_ERROR,
    DETOUR,
    CODE_ERROR,
    MODEL_ERROR,
) = range(12)
ZENITH = 3
"""The position has the first three places, and the troposphere the next three."""
PERMANENT = 6
MOST_STATES = 344
FREE_M2 = 100.0**2
"""Far wider than the code from which a position, a clock, a delay or an ambiguity starts."""
_PATIENCE_S = 660.0
"""An unused state is kept for as long as slip control can bridge a gap."""
_CREEP_M2_S = 1e-5
"""Of an antenna that only seems to stand: 0.2 m in an hour."""
_FIELD = 1024
"""More than any part of a key can be."""


class Key(Row):
    kind: int
    satellite: int  # For a state of the receiver, number zero of the system.
    clock: int
    signal: int  # Like the next, -1 if it has none.
    base_signal: int
    arc_ns: int  # An ambiguity's, a delay's datum, or the time up to which a process has moved on.
    used_ns: int
    is_new: bool  # It has no value yet, and takes one from its first equation.
    walk_m2_s: float
    # An ambiguity's whole cycles, which hold against others of the same signal and the same fix.
    cycles: float
    fixed_ns: int


class States(Row):
    time_ns: int
    count: int
    has_position: bool
    fixed_ns: int  # The latest fix whose integers are held.
    origin_m: Annotated[Floats, 3]  # The position is reckoned from here.
    keys: Annotated[Table[Key], MOST_STATES]
    identities: Annotated[Ints, MOST_STATES]  # Each key as one number, which is quick to find.
    values: Annotated[Floats, MOST_STATES]
    covariance: Annotated[Floats, MOST_STATES, MOST_STATES]


@kernel
def reset(states: States, place: int, value_m: float, variance_m2: float) -> None:
    kalman.reset(states.values[: states.count], states.covariance, place, value_m, variance_m2)


@kernel
def _identity(kind: int, satellite: int, clock: int, signal: int, base_signal: int) -> int:
    return (((kind * _FIELD + clock) * _FIELD + signal) * _FIELD + base_signal) * _FIELD + satellite


@kernel
def share_delay(states: States, first: int, second: int) -> bool:
    """Whether two states differ only in their satellites."""
    return states.identities[first] // _FIELD == states.identities[second] // _FIELD


@kernel
def find(
    states: States, kind: int, satellite: int, clock: int, signal: int, base_signal: int
) -> int:
    """The place of a state, which is added if need be and counts as used; -1 without room."""
    identity, place = _identity(kind, satellite, clock, signal, base_signal), PERMANENT
    while place < states.count and states.identities[place] != identity:
        place += 1
    if place == MOST_STATES:
        return -1
    key = states.keys[place]
    if place == states.count:
        states.count, states.identities[place] = place + 1, identity
        key.kind, key.satellite, key.clock = kind, satellite, clock
        key.signal, key.base_signal = signal, base_signal
        key.arc_ns, key.walk_m2_s = 0, 0.0
        restart(states, place)
    key.used_ns = states.time_ns
    return place


@kernel
def find_delay(states: States, kind: int, path: Path, signal: int, base_signal: int) -> int:
    """A state of the receiver, for the clock of a path. It starts anew with another datum."""
    system = path.satellite // PER_SYSTEM * PER_SYSTEM
    place = find(states, kind, system, path.clock, signal, base_signal)
    if place >= 0 and states.keys[place].arc_ns != path.datum:
        restart(states, place)
        states.keys[place].arc_ns = path.datum
    return place


@kernel
def find_process(states: States, kind: int, satellite: int, process: Process) -> int:
    """A state, which moves on to this epoch. A process without variance has none: -1."""
    place = find(states, kind, satellite, 0, -1, -1) if process.variance_m2 else -1
    if place >= 0:
        key = states.keys[place]
        _follow(states, place, process, abs(states.time_ns - key.arc_ns) * 1e-9)
        key.arc_ns = states.time_ns
    return place


@kernel
def restart(states: States, place: int) -> None:
    reset(states, place, 0.0, FREE_M2)
    states.keys[place].is_new, states.keys[place].fixed_ns = True, 0


@kernel
def _follow(states: States, place: int, process: Process, elapsed_s: float) -> None:
    """Let a state that was last used so long ago move on as its process does."""
    if states.keys[place].is_new:
        reset(states, place, process.mean_m, process.variance_m2)
        states.keys[place].is_new = False
        return
    kept = math.exp(-elapsed_s / process.memory_s)
    factor, covariance = kept * process.growth, states.covariance
    states.values[place] = factor * states.values[place] + (1.0 - kept) * process.mean_m
    for other in range(states.count):
        covariance[place, other] *= factor
        covariance[other, place] *= factor
    covariance[place, place] += (1.0 - kept**2) * process.variance_m2 + process.step_m2


@kernel
def advance(states: States, measured: Measurements, is_static: bool) -> None:
    """All but the states of a path, which move on when their satellite is next seen."""
    if not states.count:
        _begin(states)
    elapsed_s = abs(measured.time_ns - states.time_ns) * 1e-9
    _drop_unused(states)
    states.time_ns = measured.time_ns
    for axis in range(3):
        if states.has_position and (is_static or elapsed_s <= measured.stood_s):
            states.values[axis] += states.origin_m[axis] - measured.origin_m[axis]
            states.covariance[axis, axis] += 0.0 if is_static else _CREEP_M2_S * elapsed_s
        else:
            reset(states, axis, measured.start_m[axis], FREE_M2)
        _follow(states, ZENITH + axis, measured.troposphere[axis], elapsed_s)
    store(states.origin_m, load(measured.origin_m))

    for place in range(PERMANENT, states.count):
        key = states.keys[place]
        if key.kind == CLOCK or key.walk_m2_s == math.inf:
            restart(states, place)
            continue
        states.covariance[place, place] += key.walk_m2_s * elapsed_s
        if key.kind in (AMBIGUITY, GLONASS_BIAS):
            states.values[place] -= measured.code_jump_m
    _walk_phase_delays(states, measured.phase_delay_walk_m2_s * elapsed_s)


@kernel
def _begin(states: States) -> None:
    """From the states that a checkpoint has put in, if any."""
    states.has_position, states.time_ns = False, 0
    while states.count < MOST_STATES and states.keys[states.count].used_ns:
        key = states.keys[states.count]
        states.identities[states.count] = _identity(
            key.kind, key.satellite, key.clock, key.signal, key.base_signal
        )
        states.time_ns = max(states.time_ns, key.used_ns)
        states.count += 1
    if states.count >= PERMANENT:
        return
    states.count = PERMANENT
    for place in range(PERMANENT):
        key = states.keys[place]
        key.used_ns, states.identities[place] = 1, 0
        key.kind, key.signal, key.base_signal = POSITION if place < ZENITH else TROPOSPHERE, -1, -1
        restart(states, place)


@kernel
def _walk_phase_delays(states: States, step_m2: float) -> None:
    """The ambiguities of one signal all hold the receiver's delay, so they move together."""
    for place in range(PERMANENT, states.count):
        if states.keys[place].kind == AMBIGUITY:
            row = states.covariance[place]
            for other in range(states.count):
                row[other] += step_m2 if share_delay(states, place, other) else 0.0


@kernel
def _drop_unused(states: States) -> None:
    """A pause of the whole receiver does not count. With little room, patience is short."""
    is_crowded = states.count > MOST_STATES * 7 // 8
    for place in range(states.count - 1, PERMANENT - 1, -1):
        key = states.keys[place]
        idle_s = abs(states.time_ns - key.used_ns) * 1e-9
        is_brief = is_crowded or key.kind in (CLOCK, CLOCK_ERROR)
        if idle_s > (0.0 if is_brief else _PATIENCE_S):
            _remove(states, place)


@kernel
def _remove(states: States, place: int) -> None:
    """The last state takes its place."""
    last, covariance = states.count - 1, states.covariance
    states.keys[place], states.values[place] = states.keys[last], states.values[last]
    states.identities[place] = states.identities[last]
    for other in range(last):
        covariance[place, other] = covariance[other, place] = covariance[last, other]
    covariance[place, place] = covariance[last, last]
    reset(states, last, 0.0, 0.0)
    states.keys[last].used_ns, states.count = 0, last


@kernel
def clear(states: States) -> None:
    while states.count:
        _remove(states, states.count - 1)


@kernel
def copy_states(states: States, other: States) -> None:
    """Also over what the other has beyond them, since unused places must be zero."""
    size = max(states.count, other.count)
    for place in range(size):
        other.keys[place], other.identities[place] = states.keys[place], states.identities[place]
    kalman.copy(states.values[:size], states.covariance, other.values[:size], other.covariance)
    other.time_ns, other.count, other.fixed_ns = states.time_ns, states.count, states.fixed_ns
    other.has_position = states.has_position
    store(other.origin_m, load(states.origin_m))
