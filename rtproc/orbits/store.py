"""The broadcast ephemerides at hand, and the choice among them."""

import math

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import EPHEMERIS, VALID_AFTER_NS, VALID_BEFORE_NS
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SATELLITE_COUNT
from rtproc.gnss.sky import (
    NO_CODE,
    NO_EPHEMERIS,
    STALE_EPHEMERIS,
    SYSTEM_NOT_USED,
    UNHEALTHY,
    USED,
    first_code_m,
)
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table
from rtproc.numerics.vectors import store, subtract
from rtproc.orbits import broadcast

SLOTS = 12
"""Per satellite. A navigation file delivers them ahead of time, and SBAS refers to old ones."""
_NO_EPHEMERIDES = np.empty(0, EPHEMERIS)


class EphemerisStore:
    def __init__(self) -> None:
        self.table = sparse_table((POSITIONING_SATELLITE_COUNT, SLOTS), EPHEMERIS)
        self._in_use = np.zeros(POSITIONING_SATELLITE_COUNT, EPHEMERIS)
        self._told = np.zeros(POSITIONING_SATELLITE_COUNT, np.bool_)
        self._news = np.empty(POSITIONING_SATELLITE_COUNT, EPHEMERIS)

    def tables(self) -> dict[str, Array]:
        """With the ephemerides last used, ranges run on across a restart."""
        return {"ephemerides_in_use": self._in_use}

    def add(self, ephemerides: Array, now_ns: int) -> None:
        _add(self.table, ephemerides, now_ns)

    def locate(self, time_ns: int, rows: Array, sky: Array) -> Array:
        """Fill in the satellites' states, and return the ephemerides that came into use."""
        count = _locate(self.table, self._in_use, self._told, time_ns, rows, sky, self._news)
        return self._news[:count].copy() if count else _NO_EPHEMERIDES


@kernel
def _is_same(first: Row, second: Row) -> bool:
    return (
        first.orbit_time_ns == second.orbit_time_ns
        and first.iode == second.iode
        and first.is_fnav == second.is_fnav
    )


@kernel
def _add(table: Array, ephemerides: Array, now_ns: int) -> None:
    for new in ephemerides:
        if not broadcast.is_plausible(new):
            continue
        slots, place, sent_ns = table[new.satellite], 0, new.sent_ns
        for slot in range(SLOTS):
            if _is_same(slots[slot], new):
                place, sent_ns = slot, min(sent_ns, slots[slot].sent_ns)
                break
            if abs(slots[slot].orbit_time_ns - now_ns) > abs(slots[place].orbit_time_ns - now_ns):
                place = slot
        slots[place] = new
        slots[place].sent_ns = sent_ns


@kernel
def is_valid(ephemeris: Row, time_ns: int) -> bool:
    system, age_ns = ephemeris.satellite // PER_SYSTEM, time_ns - ephemeris.orbit_time_ns
    return ephemeris.satellite > 0 and -VALID_BEFORE_NS[system] <= age_ns <= VALID_AFTER_NS[system]


@kernel
def _choose(slots: Array, time_ns: int) -> int:
    """The valid one that came on the air last, which has the newest upload; or -1."""
    best, best_rank = -1, (0, 0)
    for slot in range(SLOTS):
        ephemeris = slots[slot]
        if is_valid(ephemeris, time_ns):
            lateness_ns = ephemeris.sent_ns - time_ns
            freshness_ns = lateness_ns if lateness_ns <= 0 else -24 * HOUR_NS - lateness_ns
            # Galileo's two messages have different clocks, so stay with I/NAV while it is fresh.
            freshness_ns -= HOUR_NS * ephemeris.is_fnav
            rank = (freshness_ns, -abs(ephemeris.orbit_time_ns - time_ns))
            if best < 0 or rank > best_rank:
                best, best_rank = slot, rank
    return best


@kernel
def _locate(
    table: Array, in_use: Array, told: Array, time_ns: int, rows: Array, sky: Array, news: Array
) -> int:
    count = 0
    for view in sky:
        view.orbit_status = SYSTEM_NOT_USED
        if view.satellite >= POSITIONING_SATELLITE_COUNT:
            continue
        slots = table[view.satellite]
        view.ephemeris_slot = _choose(slots, time_ns)
        code_m = first_code_m(view, rows)
        if view.ephemeris_slot < 0:
            view.orbit_status = STALE_EPHEMERIS if slots[0].satellite else NO_EPHEMERIS
        elif math.isnan(code_m):
            view.orbit_status = NO_CODE
        else:
            ephemeris, previous = slots[view.ephemeris_slot], in_use[view.satellite]
            _fill_state(ephemeris, previous, time_ns, code_m, view)
            changed = not _is_same(ephemeris, previous) or ephemeris.health != previous.health
            if changed or not told[view.satellite]:
                told[view.satellite] = True
                in_use[view.satellite] = news[count] = ephemeris
                count += 1
    return count


@kernel
def _fill_state(ephemeris: Row, previous: Row, time_ns: int, code_m: float, view: Row) -> None:
    travel_s = code_m / LIGHT_SPEED_M_S
    view.travel_time_s = travel_s + broadcast.clock_polynomial_s(ephemeris, time_ns, travel_s)
    position_m, view.clock_m = broadcast.broadcast_state(ephemeris, time_ns, view.travel_time_s)
    store(view.position_m, position_m)
    broadcast.fill_group_delays(ephemeris, view.group_delay_m)
    view.orbit_variance_m2 = broadcast.range_variance_m2(ephemeris)
    view.orbit_status = USED if broadcast.is_healthy(ephemeris) else UNHEALTHY
    if _is_same(ephemeris, previous):
        return
    view.clock_step_m = math.nan
    if abs(time_ns - previous.orbit_time_ns) < 7 * HOUR_NS:
        old_position_m, old_clock_m = broadcast.broadcast_state(
            previous, time_ns, view.travel_time_s
        )
        store(view.position_step_m, subtract(position_m, old_position_m))
        view.clock_step_m = view.clock_m - old_clock_m
