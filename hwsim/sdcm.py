"""An SDCM-style service for the region round the receiver: one message a second.

Four seconds in six carry fast corrections. The other two go through the slow messages, which
come round every two minutes.
"""

from collections.abc import Iterator

import numpy as np

from hwsim import gps
from hwsim.earth import Array, upward
from hwsim.noise import Waves, generator
from hwsim.scenario import Scenario
from hwsim.world import COUNT, World
from rtproc.formats import sbas_layout as layout
from rtproc.formats.sbas_layout import pack, pack_mask

_GPS_IN_MASK = 27
_MEMBERS = np.r_[:_GPS_IN_MASK, gps.COUNT : COUNT]
_MASK_NUMBERS = [*range(1, _GPS_IN_MASK + 1), *range(38, 62)]
_MASK_ISSUE = _GRID_ISSUE = 1
_GLONASS_ISSUE_BYTE, _EPHEMERIS_LATENCY_S = 252, 120
_SLOW_SLOTS = 40
_MONITORED_SINE = np.sin(np.radians(-3.0))
_UDRE_INDICATOR, _NOT_MONITORED, _GIVE_INDICATOR, _DEGRADATION_INDICATOR = 4, 14, 5, 7
_DEGRADATION = (0.15, 0.2, 0.002, 120, 0.3, 120, 0, 2.0, 0.2, 150, 0.0, 0, 0, 0.0)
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
        places = slice(layout.FAST_PLACES * block, layout.FAST_PLACES * (block + 1))
        clocks_m = self._world.fast_clocks_m.at(self._time_s) + self._clock_errors_m.at(
            self._time_s
        )
        monitored = self._monitored[places]
        corrections_m = (clocks_m[_MEMBERS[places]] * monitored).tolist()
        indicators = np.where(monitored, _UDRE_INDICATOR, _NOT_MONITORED).tolist()
        spare = layout.FAST_PLACES - len(indicators)
        return pack(
            layout.FAST,
            [
                issue,
                _MASK_ISSUE,
                *corrections_m,
                *[0] * spare,
                *indicators,
                *[_NOT_MONITORED] * spare,
            ],
        )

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
        yield 1, pack_mask(_MASK_NUMBERS, layout.MASK_NUMBERS) + f"{_MASK_ISSUE:02b}"
        yield (
            7,
            pack(
                layout.FAST_DEGRADATION,
                [4, _MASK_ISSUE, 0, *[_DEGRADATION_INDICATOR] * layout.MASK_PLACES],
            ),
        )
        yield 10, pack(layout.DEGRADATION, _DEGRADATION)
        places = np.flatnonzero(self._monitored).tolist()
        for first in range(0, len(places), 4):
            yield 25, self._long_term(places[first : first + 4])
        for band, (bits, directions, errors_m) in self._points.items():
            header = pack(layout.GRID_MASK_HEADER, (len(self._points), band, _GRID_ISSUE))
            yield 18, header + pack_mask(bits.tolist(), layout.BAND_POINTS)
            for block, first in enumerate(range(0, len(bits), layout.BLOCK_POINTS)):
                delays_m = self._world.vertical_delay_m(self._time_s, directions) + errors_m.at(
                    self._time_s
                )
                pairs = [(max(delay_m, 0.0), _GIVE_INDICATOR) for delay_m in delays_m[first:]] + [
                    (0.0, 15)
                ] * 15
                values = [value for pair in pairs[: layout.BLOCK_POINTS] for value in pair]
                yield 26, pack(layout.GRID_DELAYS, [band, block, *values, _GRID_ISSUE])

    def _long_term(self, places: list[int]) -> str:
        """Truth less broadcast, for the middle of the two minutes in which they will serve."""
        world, moment_s, entries = self._world, self._time_s + 60.0, []
        for system, first in ((world.gps, 0), (world.glonass, gps.COUNT)):
            if own := [place for place in places if (place >= _GPS_IN_MASK) == (first > 0)]:
                issue = system.issue_on_air(self._time_s - _EPHEMERIS_LATENCY_S)
                errors_m = np.column_stack(system.truth(moment_s)) - np.column_stack(
                    system.broadcast(issue, moment_s)
                )
                byte = _GLONASS_ISSUE_BYTE if first else world.gps.ephemerides(issue)[0]["issue"]
                entries += [[place + 1, byte, *errors_m[_MEMBERS[place] - first]] for place in own]
        entries += [[0] * 6] * 4
        return "".join(
            pack(layout.LONG_TERM, [0, *entries[half], *entries[half + 1], _MASK_ISSUE, 0])
            for half in (0, 2)
        )
