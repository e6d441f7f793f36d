"""An SDCM-style service for the region round the receiver: one message a second.

Four seconds in six carry fast corrections. The other two go through the slow messages, which
come round every two minutes.
"""

from collections.abc import Iterator

import numpy as np

from hwsim import gps
from hwsim import sbas_bodies as bodies
from hwsim.earth import Array, upward
from hwsim.noise import Waves, generator
from hwsim.scenario import Scenario
from hwsim.world import COUNT, World
from rtproc.formats import sbas_layout as layout

_GPS_IN_MASK = 27
_MEMBERS = np.r_[:_GPS_IN_MASK, gps.COUNT : COUNT]
_MASK_NUMBERS = [*range(1, _GPS_IN_MASK + 1), *range(38, 62)]
_SLOW_SLOTS = 40
_MONITORED_SINE = np.sin(np.radians(-3.0))
_UDRE_INDICATOR, _GIVE_INDICATOR = 4, 5
_GRID_REACH_RAD = np.radians(22.0)
_GRID_ERROR_M, _CLOCK_ERROR_M = 0.15, 0.1


class Sdcm:
    def __init__(self, scenario: Scenario, world: World) -> None:
        self._world = world
        random = generator(scenario.seed, "sdcm")
        self._clock_errors_m = Waves(random, np.full(COUNT, _CLOCK_ERROR_M), (1800.0, 7200.0))
        self._points: dict[int, tuple[Array, Array, Waves]] = {}
        for band, size in enumerate(layout.BAND_SIZES):
            latitudes_deg, longitudes_deg = layout.GRID_POINTS_DEG[band, :size].T
            directions = upward(np.radians(latitudes_deg), np.radians(longitudes_deg))
            own = (np.abs(latitudes_deg) >= 60) == (band >= 9)
            if len(
                bits := np.flatnonzero(own & (directions @ world.axes[2] > np.cos(_GRID_REACH_RAD)))
            ):
                errors_m = Waves(random, np.full(len(bits), _GRID_ERROR_M), (3600.0, 14_400.0))
                self._points[band] = (bits + 1, directions[bits], errors_m)
        self._monitored = np.zeros(len(_MEMBERS), bool)
        self._slow: Iterator[tuple[int, str]] = iter(())
        self._time_s = 0

    def message(self, time_s: int) -> bytes:
        """The message that starts at this second. Seconds must be asked for in order."""
        self._time_s, second = time_s, self._world.origin_s + time_s
        if second % 6 < 4:
            return layout.message(2 + second % 6, self._fast(second % 6, second // 6 % 3), second)
        if (slow := next(self._slow, None)) is None:
            self._slow = self._slow_cycle()
            slow = next(self._slow)
        return layout.message(*slow, second)

    def _fast(self, block: int, issue: int) -> str:
        time_s = self._time_s
        clocks_m = self._world.fast_clocks_m.at(time_s) + self._clock_errors_m.at(time_s)
        indicators = np.where(self._monitored, _UDRE_INDICATOR, bodies.NOT_MONITORED)
        return bodies.fast(block, issue, clocks_m[_MEMBERS], indicators)

    def _slow_cycle(self) -> Iterator[tuple[int, str]]:
        world = self._world
        lines_m = world.truth(self._time_s, np.zeros(COUNT))[0][_MEMBERS] - world.site_m
        self._monitored = lines_m @ world.axes[2] > _MONITORED_SINE * np.linalg.norm(
            lines_m, axis=1
        )
        sent = 0
        for slow in self._slow_messages():
            sent += 1
            yield slow
        yield from [(63, "")] * (_SLOW_SLOTS - sent)

    def _slow_messages(self) -> Iterator[tuple[int, str]]:
        yield from bodies.preface(_MASK_NUMBERS)
        places = np.flatnonzero(self._monitored).tolist()
        for first in range(0, len(places), 4):
            yield 25, self._long_term(places[first : first + 4])
        for band, (bits, directions, errors_m) in self._points.items():
            yield 18, bodies.grid_mask(len(self._points), band, bits.tolist())
            for block, first in enumerate(range(0, len(bits), layout.BLOCK_POINTS)):
                delays_m = self._world.vertical_delay_m(self._time_s, directions)
                delays_m = (delays_m + errors_m.at(self._time_s))[first:]
                indicators = np.full(len(delays_m), _GIVE_INDICATOR)
                yield 26, bodies.grid_delays(band, block, delays_m, indicators)

    def _long_term(self, places: list[int]) -> str:
        """Truth less broadcast, for the middle of the two minutes in which they will serve."""
        world, moment_s, entries = self._world, self._time_s + 60.0, []
        for system, first in ((world.gps, 0), (world.glonass, gps.COUNT)):
            if own := [place for place in places if (place >= _GPS_IN_MASK) == (first > 0)]:
                issue = system.issue_on_air(self._time_s - bodies.EPHEMERIS_LATENCY_S)
                errors_m = np.column_stack(system.truth(moment_s)) - np.column_stack(
                    system.broadcast(issue, moment_s)
                )
                byte = bodies.GLONASS_ISSUE_BYTE if first else system.ephemerides(issue)[0]["iode"]
                entries += [[place + 1, byte, *errors_m[_MEMBERS[place] - first]] for place in own]
        return bodies.long_term(entries)
