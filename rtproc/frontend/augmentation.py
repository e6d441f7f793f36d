"""Chooses a receiver's SBAS satellite, and takes the ionosphere from its grid or from maps."""

import math
from collections import defaultdict

from rtproc.atmosphere import maps
from rtproc.corrections.provider import state_table
from rtproc.corrections.sbas.geostationary import Geostationary
from rtproc.corrections.sbas.ranges import SbasRange, clear_range
from rtproc.corrections.store import Corrections
from rtproc.frontend.orbits import SWITCH_MARGIN
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.modes import REPLACES_BROADCAST
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Table, sparse_table
from rtproc.numerics.vectors import load

_REVIEW_INTERVAL_NS = 10 * SECOND_NS


class Augmentation:
    def __init__(self, tables: Ref[EpochTables], corrections: Corrections) -> None:
        self._tables, self._corrections = tables, corrections
        self._states = state_table()
        self._ranges: dict[Geostationary, Table[SbasRange]] = defaultdict(
            lambda: sparse_table(SbasRange, SATELLITE_COUNT)
        )
        self.chosen: Geostationary | None = None
        self._reviewed_ns = 0

    def apply(self, time_ns: int, product_mode: int) -> list[Event]:
        """SBAS corrects the broadcast states, so it has no part where precise ones replace them."""
        events = []
        if self._corrections.sbas and not REPLACES_BROADCAST[product_mode]:
            events = self._apply_sbas(time_ns)
        else:
            _clear(self._tables)
        for file in reversed(self._corrections.maps):  # So the first that covers a place holds.
            if maps.covers(file, time_ns):
                _take_maps(maps.arrays_of(file), self._tables)
        return events

    def _apply_sbas(self, time_ns: int) -> list[Event]:
        """From the satellite that covers most of the sky."""
        heard, previous = self._corrections.sbas, self.chosen
        best, held_score = previous, self._score(previous) if previous else 0
        is_due = len(heard) > 1 and abs(time_ns - self._reviewed_ns) >= _REVIEW_INTERVAL_NS
        if best is None or not held_score or is_due:
            self._reviewed_ns = time_ns
            scores = {heard[prn]: self._score(heard[prn]) for prn in sorted(heard)}
            best = max(scores, key=scores.__getitem__)
            if scores[best] > SWITCH_MARGIN * held_score:
                self.chosen = best
        _take_sbas(self._ranges[self.chosen or best], self._tables)
        if self.chosen is previous:
            return []
        text = f"Corrections come from {best.name}, which covers most satellites in view."
        return [Event(time_ns, "sbas_choice", text, {"prn": best.prn or None})]

    def _score(self, provider: Geostationary) -> int:
        provider.locate(self._tables, self._states)
        return provider.project(self._tables, self._states, self._ranges[provider])


@kernel
def _clear(tables: Ref[EpochTables]) -> None:
    epoch = tables[0]
    for sat in range(epoch.satellite_count):
        clear_range(epoch.sbas[sat], epoch.grid[sat])


@kernel
def _take_sbas(ranges: Table[SbasRange], tables: Ref[EpochTables]) -> None:
    epoch = tables[0]
    for sat in range(epoch.satellite_count):
        epoch.sbas[sat] = ranges[sat].correction
        epoch.grid[sat] = ranges[sat].grid


@kernel
def _take_maps(arrays: maps.MapArrays, tables: Ref[EpochTables]) -> None:
    epoch = tables[0]
    place = load(epoch.origin.geodetic)
    for sat in range(epoch.satellite_count):
        sight, grid = epoch.sights[sat], epoch.grid[sat]
        if sight.elevation_rad > 0.0 and not grid.is_sbas:
            delay_m, variance_m2 = maps.slant_delay(
                arrays, epoch.time_ns, place, sight.elevation_rad, sight.azimuth_rad
            )
            if not math.isnan(delay_m):
                grid.delay_m, grid.variance_m2 = delay_m, variance_m2
