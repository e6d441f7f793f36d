"""Chooses the providers of a receiver's orbits and clocks, and notes where their states step."""

import math
from collections import defaultdict
from typing import Annotated
from weakref import WeakKeyDictionary

from rtproc.corrections.broadcast import is_same
from rtproc.corrections.provider import Provider, clear_state, state_table
from rtproc.corrections.store import Corrections
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.epoch_tables import EpochTables, ReferenceOrbit, SatelliteState
from rtproc.gnss.modes import BROADCAST_MODE, HAS_PRODUCT, MODES, REPLACES_BROADCAST
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT, SYSTEM_COUNT
from rtproc.gnss.status import NO_PRODUCT, UNHEALTHY, USED
from rtproc.gnss.stored_state import SATELLITES, StoredState, StoredTable
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ints16, Ref, Row, Table, Table2D, copy_of, new_ref, new_table
from rtproc.numerics.vectors import load, store, subtract
from rtproc.orbits.broadcast import broadcast_state

EVERY_SYSTEM = (1 << SYSTEM_COUNT) - 1
SWITCH_MARGIN = 1.25
"""Another service must cover this much more of the sky to take over, or two would alternate."""
_FRESH_VARIANCE_M2 = 0.025**2
"""That of a correction half a minute old. A satellite with an older one counts half."""
_LEAST_PRECISE_SATELLITES = 4
_OLDEST_JOINED_NS = 7 * HOUR_NS
"""Beyond this age an ephemeris is too far off to tell the step to its successor."""
_NO_EPHEMERIDES = new_table(Ephemeris, 0)


class _Segment(Row):
    segment: int


class _Memory(Row):
    """By satellite: what the receiver's ranges were last modelled with."""

    ephemerides: Annotated[Table[Ephemeris], SATELLITE_COUNT]
    segments: Annotated[Table[_Segment], SATELLITE_COUNT]
    is_published: Annotated[Ints16, SATELLITE_COUNT]  # In this run, so it is not stored.
    new_ephemerides: Annotated[Table[Ephemeris], SATELLITE_COUNT]


class OrbitChoice:
    def __init__(self, tables: Ref[EpochTables], corrections: Corrections, systems: int) -> None:
        """`systems` has a bit for each that positions use."""
        self._tables, self._corrections, self._systems = tables, corrections, systems
        self._broadcast_states = tables[0].broadcast
        self._states: WeakKeyDictionary[Provider, Table[SatelliteState]] = WeakKeyDictionary()
        self._memory = new_ref(_Memory)
        self._arrived = self._memory[0].new_ephemerides
        self.new_ephemerides = _NO_EPHEMERIDES
        """Those that came into use in the latest epoch."""
        self.providers: dict[Provider, int] = {}
        """Those whose product is in use, each with a bit for the systems that it serves."""
        self.mode = BROADCAST_MODE

    def stored_state(self) -> StoredState:
        """With these, ranges run on across a restart."""
        memory = self._memory[0]
        return {
            "ephemerides_in_use": StoredTable(memory.ephemerides, (SATELLITES,)),
            "precise_segments": StoredTable(memory.segments, (SATELLITES,)),
        }

    def choose(self) -> None:
        """Fill in the satellites' states."""
        broadcast = self._corrections.broadcast
        broadcast.locate(self._tables, self._broadcast_states)
        self.providers = self._precise_files() or self._ssr_services()
        self.mode = BROADCAST_MODE
        for provider, systems in self.providers.items():
            _take_product(self._states[provider], systems, self._tables)
            self.mode = provider.mode
        count = _set_reference(self._memory, broadcast.table, self.mode, self._tables)
        self.new_ephemerides = copy_of(self._arrived[:count]) if count else _NO_EPHEMERIDES

    def _ask(self, provider: Provider) -> None:
        if (states := self._states.get(provider)) is None:
            states = self._states[provider] = state_table()
        provider.locate(self._tables, states)

    def _precise_files(self) -> dict[Provider, int]:
        precise = self._corrections.precise
        if not precise:
            return {}
        self._ask(precise)
        is_forced = self._corrections.wanted == MODES[precise.mode]
        if is_forced or self._served(precise, self._systems) >= _LEAST_PRECISE_SATELLITES:
            return {precise: EVERY_SYSTEM}
        return {}

    def _ssr_services(self) -> dict[Provider, int]:
        """Each has its own clock datum, so all satellites of a system take the same service."""
        if not self._corrections.ssr:
            return {}
        services: list[Provider] = list(self._corrections.ssr.values())
        for service in services:
            self._ask(service)
        if len(services) == 1:
            return {services[0]: EVERY_SYSTEM}
        chosen: dict[Provider, int] = defaultdict(int)
        for system in range(SYSTEM_COUNT):
            chosen[self._best_service(services, 1 << system)] |= 1 << system
        return chosen

    def _best_service(self, services: list[Provider], system_bit: int) -> Provider:
        def score(service: Provider) -> tuple[float, bool]:
            is_held = bool(self.providers.get(service, 0) & system_bit)
            served = self._served(service, system_bit)
            fresh = self._served(service, system_bit, _FRESH_VARIANCE_M2)
            return (served + fresh) * (SWITCH_MARGIN if is_held else 1.0), is_held

        return max(services, key=score)

    def _served(self, provider: Provider, systems: int, largest_m2: float = math.inf) -> int:
        return _count_served(self._states[provider], systems, largest_m2, self._tables)


@kernel
def is_among(satellite: int, systems: int) -> bool:
    return systems >> (satellite // PER_SYSTEM) & 1 == 1


@kernel
def _count_served(
    states: Table[SatelliteState], systems: int, largest_m2: float, tables: Ref[EpochTables]
) -> int:
    epoch, count = tables[0], 0
    for sat in range(epoch.satellite_count):
        is_served = states[sat].status == USED and not states[sat].variance_m2 > largest_m2
        count += is_served and is_among(epoch.satellites[sat].satellite, systems)
    return count


@kernel
def _take_product(states: Table[SatelliteState], systems: int, tables: Ref[EpochTables]) -> None:
    epoch = tables[0]
    for sat in range(epoch.satellite_count):
        if is_among(epoch.satellites[sat].satellite, systems):
            epoch.products[sat] = states[sat]


@kernel
def _set_reference(
    memory_ref: Ref[_Memory], ephemerides: Table2D[Ephemeris], mode: int, tables: Ref[EpochTables]
) -> int:
    """Returns the count of new ephemerides."""
    memory, epoch, count = memory_ref[0], tables[0], 0
    for sat in range(epoch.satellite_count):
        satellite, orbit = epoch.satellites[sat].satellite, epoch.orbits[sat]
        broadcast, product = epoch.broadcast[sat], epoch.products[sat]
        if not HAS_PRODUCT[mode]:
            clear_state(product, NO_PRODUCT)
        orbit.is_precise = REPLACES_BROADCAST[mode] and product.status == USED
        state = product if orbit.is_precise else broadcast
        orbit.status, orbit.clock_m, orbit.clock_step_m = state.status, state.clock_m, 0.0
        store(orbit.position_m, load(state.position_m))
        store(orbit.velocity_m_s, load(state.velocity_m_s))
        orbit.clock_drift_m_s = state.clock_drift_m_s
        store(orbit.position_step_m, (0.0, 0.0, 0.0))

        if broadcast.status in (USED, UNHEALTHY):
            ephemeris = ephemerides[satellite, epoch.ephemerides[sat].slot]
            previous = memory.ephemerides[satellite]
            is_new = not is_same(ephemeris, previous)
            if is_new and not orbit.is_precise:
                _set_steps(previous, epoch.time_ns, epoch.ephemerides[sat].travel_time_s, orbit)
            if is_new or ephemeris.health != previous.health or not memory.is_published[satellite]:
                memory.is_published[satellite] = True
                memory.ephemerides[satellite] = memory.new_ephemerides[count] = ephemeris
                count += 1

        segment = product.segment if orbit.is_precise else 0
        if segment != memory.segments[satellite].segment:
            memory.segments[satellite].segment = segment
            orbit.clock_step_m = math.nan
    return count


@kernel
def _set_steps(previous: Ephemeris, time_ns: int, travel_s: float, orbit: ReferenceOrbit) -> None:
    orbit.clock_step_m = math.nan
    if abs(time_ns - previous.orbit_time_ns) < _OLDEST_JOINED_NS:
        position_m, clock_m = broadcast_state(previous, time_ns, travel_s)
        store(orbit.position_step_m, subtract(load(orbit.position_m), position_m))
        orbit.clock_step_m = orbit.clock_m - clock_m
