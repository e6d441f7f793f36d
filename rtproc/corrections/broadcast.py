"""The provider of broadcast orbits and clocks: the ephemerides, and the choice among them."""

import math

import numpy as np

from rtproc.corrections.group_delays import (
    StatedDelay,
    fill_group_delays,
    note_stated_delays,
    signal_delay,
    variance_without_ephemeris_m2,
)
from rtproc.corrections.provider import clear_state
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import GPS_CNAV_VALID_NS, VALID_AFTER_NS, VALID_BEFORE_NS, Ephemeris
from rtproc.gnss.epoch_tables import EpochTables, SatelliteState
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.modes import BROADCAST_MODE
from rtproc.gnss.receiver_clocks import BEIDOU_2_CLOCK
from rtproc.gnss.satellites import BEIDOU, GLONASS, GPS, HAS_ORBITS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.signals import BAND_COUNT, SIGNALS_PER_SYSTEM
from rtproc.gnss.status import (
    NO_CODE,
    NO_EPHEMERIS,
    STALE_EPHEMERIS,
    SYSTEM_NOT_USED,
    UNHEALTHY,
    USED,
)
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, SECOND_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table, Table2D, sparse_table, sparse_table_2d
from rtproc.numerics.vectors import store
from rtproc.orbits import broadcast
from rtproc.orbits.glonass import Node

SLOTS = 12
"""Per satellite. A navigation file delivers them ahead of time, and SBAS refers to old ones."""
GLONASS_EPHEMERIS_STEP_NS = 15 * MINUTE_NS
"""GLONASS's reference times are multiples of this in UTC, which tells the count they were given."""
_FRESH_D1_NS = 2 * HOUR_NS
"""Legacy ephemerides come before CNAV, since corrections refer to them. But one of BeiDou's that
has missed two hourly renewals gives way to a newer message of any kind."""


def ephemeris_slots() -> Table2D[Ephemeris]:
    return sparse_table_2d(Ephemeris, (SATELLITE_COUNT, SLOTS))


class BroadcastEphemerides:
    mode = BROADCAST_MODE

    def __init__(self) -> None:
        self.table = ephemeris_slots()
        self._stated_delays = sparse_table_2d(StatedDelay, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))
        self.additions = 0
        self._channels: dict[int, tuple[int, int]] = {}
        """By satellite: its channel, and the addition that last stated it."""
        self._glonass_nodes = sparse_table(Node, PER_SYSTEM)

    def add(self, ephemerides: Table[Ephemeris], now_ns: int) -> None:
        _add(self.table, self._stated_delays, ephemerides, now_ns)
        self.additions += 1
        for satellite, channel in ephemerides[["satellite", "channel"]].tolist():
            if satellite // PER_SYSTEM == GLONASS:
                self._channels[satellite] = (channel, self.additions)

    def channels_since(self, additions: int) -> dict[int, int]:
        """The GLONASS channels that ephemerides have stated after so many additions."""
        return {
            satellite: channel
            for satellite, (channel, addition) in self._channels.items()
            if addition > additions
        }

    def redate_glonass(self, leap: LeapCount) -> None:
        redate_glonass(self.table, leap)

    def locate(self, tables: Ref[EpochTables], states: Table[SatelliteState]) -> None:
        """It also notes in the tables which ephemeris it used, since other providers correct it."""
        _locate(self.table, self._stated_delays, self._glonass_nodes, tables, states)


def redate_glonass(ephemerides: Array, leap: LeapCount) -> None:
    """GLONASS dates its ephemerides in UTC, so their GPS times depend on the leap seconds."""
    is_glonass = ephemerides["satellite"] // PER_SYSTEM == GLONASS
    times_ns = ephemerides["orbit_time_ns"][is_glonass]
    utc_ns = times_ns // GLONASS_EPHEMERIS_STEP_NS * GLONASS_EPHEMERIS_STEP_NS
    counts = np.where(utc_ns >= leap.midnight_utc_ns, leap.after, leap.before)
    for name in ("sent_ns", "clock_time_ns", "orbit_time_ns"):
        ephemerides[name][is_glonass] += utc_ns + counts * SECOND_NS - times_ns


@kernel
def is_same(first: Ephemeris, second: Ephemeris) -> bool:
    return (
        first.orbit_time_ns == second.orbit_time_ns
        and first.iode == second.iode
        and first.is_fnav == second.is_fnav
        and first.is_cnav == second.is_cnav
    )


@kernel
def is_valid(ephemeris: Ephemeris, time_ns: int) -> bool:
    system, age_ns = ephemeris.satellite // PER_SYSTEM, time_ns - ephemeris.orbit_time_ns
    if system == GPS and ephemeris.is_cnav:
        return abs(age_ns) <= GPS_CNAV_VALID_NS
    return ephemeris.satellite > 0 and -VALID_BEFORE_NS[system] <= age_ns <= VALID_AFTER_NS[system]


@kernel
def _add(
    table: Table2D[Ephemeris],
    stated_delays: Table2D[StatedDelay],
    ephemerides: Table[Ephemeris],
    now_ns: int,
) -> None:
    """Each takes the place of its own earlier copy, or else of the one farthest from now."""
    for new in ephemerides:
        if not broadcast.is_plausible(new):
            continue
        if new.is_cnav:
            note_stated_delays(new, stated_delays[new.satellite])
        slots, place, sent_ns = table[new.satellite], 0, new.sent_ns
        for slot in range(SLOTS):
            if is_same(slots[slot], new):
                place, sent_ns = slot, min(sent_ns, slots[slot].sent_ns)
                break
            if abs(slots[slot].orbit_time_ns - now_ns) > abs(slots[place].orbit_time_ns - now_ns):
                place = slot
        slots[place] = new
        slots[place].sent_ns = sent_ns


@kernel
def choose_slot(slots: Table[Ephemeris], time_ns: int) -> int:
    """The valid one that came on the air last, which has the newest upload; or -1."""
    best, best_rank = -1, (0, 0, 0)
    for slot in range(SLOTS):
        ephemeris = slots[slot]
        if is_valid(ephemeris, time_ns):
            lateness_ns = ephemeris.sent_ns - time_ns
            freshness_ns = lateness_ns if lateness_ns <= 0 else -24 * HOUR_NS - lateness_ns
            # Galileo's two messages have different clocks, so stay with I/NAV while it is fresh.
            freshness_ns -= HOUR_NS * ephemeris.is_fnav
            age_ns = abs(time_ns - ephemeris.orbit_time_ns)
            is_old = ephemeris.satellite // PER_SYSTEM == BEIDOU and age_ns > _FRESH_D1_NS
            rank = (0 if ephemeris.is_cnav or is_old else 1, freshness_ns, -age_ns)
            if best < 0 or rank > best_rank:
                best, best_rank = slot, rank
    return best


@kernel
def _locate(
    table: Table2D[Ephemeris],
    stated_delays: Table2D[StatedDelay],
    glonass_nodes: Table[Node],
    tables: Ref[EpochTables],
    states: Table[SatelliteState],
) -> None:
    epoch = tables[0]
    for sat in range(epoch.satellite_count):
        tracked, in_use, state = epoch.satellites[sat], epoch.ephemerides[sat], states[sat]
        slots, system = table[tracked.satellite], tracked.satellite // PER_SYSTEM
        in_use.slot, in_use.travel_time_s = -1, 0.0
        for band in range(BAND_COUNT):
            in_use.group_delay_m[band] = 0.0
        clear_state(state, SYSTEM_NOT_USED)
        for obs in range(tracked.first_row, tracked.end_row):
            delay, signal = epoch.broadcast_delays[obs], epoch.observations[obs].signal
            delay.delay_m, delay.is_unhealthy = 0.0, False
            delay.variance_m2 = variance_without_ephemeris_m2(system, signal)
        if not HAS_ORBITS[system]:
            continue
        in_use.slot = choose_slot(slots, epoch.time_ns)
        if in_use.slot < 0:
            state.status = STALE_EPHEMERIS if slots[0].satellite else NO_EPHEMERIS
        elif math.isnan(tracked.code_m):
            state.status = NO_CODE
        else:
            ephemeris = slots[in_use.slot]
            _evaluate(ephemeris, glonass_nodes[tracked.satellite % PER_SYSTEM], epoch, sat, state)
            _fill_delays(ephemeris, stated_delays[tracked.satellite], epoch, sat, state)


@kernel
def _evaluate(
    ephemeris: Ephemeris, node: Node, epoch: EpochTables, sat: int, state: SatelliteState
) -> None:
    tracked, in_use, time_ns = epoch.satellites[sat], epoch.ephemerides[sat], epoch.time_ns
    travel_s = tracked.code_m / LIGHT_SPEED_M_S
    in_use.travel_time_s = travel_s + broadcast.clock_polynomial_s(ephemeris, time_ns, travel_s)
    position_m, velocity_m_s, state.clock_m, state.clock_drift_m_s = broadcast.motion_by_node(
        ephemeris, time_ns, in_use.travel_time_s, node
    )
    store(state.position_m, position_m)
    store(state.velocity_m_s, velocity_m_s)
    is_beidou_2 = tracked.receiver_clock == BEIDOU_2_CLOCK
    state.variance_m2 = broadcast.range_variance_m2(ephemeris, is_beidou_2)
    state.status = USED if broadcast.is_healthy(ephemeris) else UNHEALTHY


@kernel
def _fill_delays(
    ephemeris: Ephemeris,
    stated: Table[StatedDelay],
    epoch: EpochTables,
    sat: int,
    state: SatelliteState,
) -> None:
    tracked, group_delays_m = epoch.satellites[sat], epoch.ephemerides[sat].group_delay_m
    fill_group_delays(ephemeris, stated, tracked.receiver_clock == BEIDOU_2_CLOCK, group_delays_m)
    for obs in range(tracked.first_row, tracked.end_row):
        delay, signal = epoch.broadcast_delays[obs], epoch.observations[obs].signal
        delay.delay_m, delay.variance_m2 = signal_delay(ephemeris, group_delays_m, stated, signal)
        if ephemeris.health != 0 and state.status == USED:
            delay.is_unhealthy = broadcast.is_signal_unhealthy(ephemeris, signal)
