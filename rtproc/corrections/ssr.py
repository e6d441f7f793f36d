"""Applies state-space corrections to the broadcast ephemerides that they name."""

import math

import numpy as np

from rtproc.gnss import sky as status
from rtproc.gnss.constants import EARTH_RATE_RAD_S, LIGHT_SPEED_M_S
from rtproc.gnss.products import SSR
from rtproc.gnss.satellites import BEIDOU, GLONASS, PER_SYSTEM, POSITIONING_SATELLITE_COUNT
from rtproc.gnss.time import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import add_scaled, cross, dot, store, subtract, unit
from rtproc.orbits.broadcast import broadcast_state, clock_polynomial_s
from rtproc.orbits.store import is_valid

LONGEST_AGE_S, _LONGEST_FAST_AGE_S = 90.0, 10.0
_LARGEST_ORBIT_M, _LARGEST_CLOCK_M = 50.0, 200.0
_RATE_STEP_S = 0.01
_ERROR_M, _CLOCK_WALK_M2_S = 0.01, 0.004**2


class SsrStore:
    def __init__(self) -> None:
        self._table = np.zeros((POSITIONING_SATELLITE_COUNT, 2), SSR)
        """The latest, and the one before a change of ephemeris, which may not have arrived."""
        self.heard = False

    def add(self, rows: Array) -> None:
        self.heard = True
        _add(self._table, rows)

    def locate(self, time_ns: int, ephemerides: Array, sky: Array) -> None:
        """Fill in the product's states."""
        _locate(self._table, ephemerides, time_ns, sky)


@kernel
def _add(table: Array, rows: Array) -> None:
    for row in rows:
        held = table[row.satellite, 0]
        if row.orbit_ns and (row.iode != held.iode or row.solution != held.solution):
            table[row.satellite, 1] = held
            held.clock_ns = held.clock_ns if held.clock_ns == row.orbit_ns else 0
        if row.orbit_ns:
            held.iode, held.iode_mask, held.solution = row.iode, row.iode_mask, row.solution
            held.orbit_ns, held.orbit_interval_s = row.orbit_ns, row.orbit_interval_s
            held.offsets_m[:], held.rates_m_s[:] = row.offsets_m, row.rates_m_s
        if row.clock_ns:
            held.clock_ns, held.clock_interval_s, held.clock_solution = (
                row.clock_ns,
                row.clock_interval_s,
                row.clock_solution,
            )
            held.clock_terms[:] = row.clock_terms
        if row.fast_ns:
            held.fast_ns, held.fast_m = row.fast_ns, row.fast_m


@kernel
def _matching_slot(held: Row, slots: Array, time_ns: int) -> int:
    best = -1
    for slot in range(len(slots)):
        ephemeris = slots[slot]
        issue = ephemeris.iode
        if ephemeris.satellite // PER_SYSTEM == BEIDOU:
            issue = (ephemeris.orbit_time_ns - BEIDOU_LAG_NS) % WEEK_NS // (720 * SECOND_NS) % 240
        usable = (
            (issue ^ held.iode) & held.iode_mask == 0
            and not ephemeris.is_fnav
            and is_valid(ephemeris, time_ns)
        )
        if usable and (best < 0 or ephemeris.sent_ns > slots[best].sent_ns):
            best = slot
    return best


@kernel
def _is_current(held: Row, time_ns: int) -> bool:
    orbit_age_s, clock_age_s = (time_ns - held.orbit_ns) * 1e-9, (time_ns - held.clock_ns) * 1e-9
    in_time = (
        abs(orbit_age_s) <= max(LONGEST_AGE_S, 1.5 * held.orbit_interval_s)
        and abs(clock_age_s) <= LONGEST_AGE_S
    )
    return in_time and held.solution == held.clock_solution


@kernel
def _locate(table: Array, ephemerides: Array, time_ns: int, sky: Array) -> None:
    for view in sky:
        if view.orbit_status != status.USED or not table[view.satellite, 0].orbit_ns:
            continue
        view.product_status = status.TIMED_OUT
        for held in table[view.satellite]:
            if view.product_status != status.USED and _is_current(held, time_ns):
                slot = _matching_slot(held, ephemerides[view.satellite], time_ns)
                view.product_status = status.EPHEMERIS_MISMATCH
                if slot >= 0:
                    _correct(held, ephemerides[view.satellite, slot], time_ns, view)


@kernel
def _age_s(time_ns: int, travel_s: float, sent_ns: int, interval_s: float) -> float:
    """The polynomials refer to the middle of the update interval, unless that is one second."""
    return (time_ns - sent_ns) * 1e-9 - travel_s - (0.5 * interval_s if interval_s > 1.0 else 0.0)


@kernel
def _correct(held: Row, ephemeris: Row, time_ns: int, view: Row) -> None:
    position_m, clock_m = broadcast_state(ephemeris, time_ns, view.travel_time_s)
    later_m = broadcast_state(ephemeris, time_ns, view.travel_time_s - _RATE_STEP_S)[0]
    velocity_m_s = add_scaled((0.0, 0.0, 0.0), 1.0 / _RATE_STEP_S, subtract(later_m, position_m))
    if (
        ephemeris.satellite // PER_SYSTEM != GLONASS
    ):  # The standard asks for this form of relativity.
        clock_m = clock_polynomial_s(ephemeris, time_ns, view.travel_time_s) * LIGHT_SPEED_M_S
        clock_m -= (dot(position_m, velocity_m_s) + dot(later_m, velocity_m_s)) / LIGHT_SPEED_M_S
    spin_m_s = cross((0.0, 0.0, EARTH_RATE_RAD_S), position_m)
    store(view.orbit_normal, unit(cross(position_m, add_scaled(velocity_m_s, 1.0, spin_m_s))))
    along, across = unit(velocity_m_s), unit(cross(position_m, velocity_m_s))
    age_s, largest_m = (
        _age_s(time_ns, view.travel_time_s, held.orbit_ns, held.orbit_interval_s),
        0.0,
    )
    for axis, direction in enumerate((cross(along, across), along, across)):
        offset_m = held.offsets_m[axis] + held.rates_m_s[axis] * age_s
        position_m, largest_m = (
            add_scaled(position_m, -offset_m, direction),
            max(largest_m, abs(offset_m)),
        )
    age_s = _age_s(time_ns, view.travel_time_s, held.clock_ns, held.clock_interval_s)
    offset_m = held.clock_terms[0] + age_s * (held.clock_terms[1] + age_s * held.clock_terms[2])
    if abs(time_ns - held.fast_ns) * 1e-9 <= _LONGEST_FAST_AGE_S:
        offset_m += held.fast_m
    store(view.product_position_m, position_m)
    view.product_clock_m, view.product_variance_m2 = (
        clock_m + offset_m,
        _ERROR_M**2 + _CLOCK_WALK_M2_S * math.fabs(age_s),
    )
    # Senders fill a field with its largest value to say that there is none.
    view.product_status = (
        status.USED
        if largest_m < _LARGEST_ORBIT_M and abs(offset_m) < _LARGEST_CLOCK_M
        else status.DO_NOT_USE
    )
