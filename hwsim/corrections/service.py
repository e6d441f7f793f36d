"""Puts the corrections on the air, a message a second.

Fast corrections come every six seconds and long-term ones every two minutes. A worldwide grid
needs more room: then fast corrections come every 24 s, with an integrity message every six.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hwsim import sbas_bodies as bodies
from hwsim.corrections.grid import Grid
from hwsim.corrections.satellites import CYCLE_S, FAST_STEP_S, Constellation
from hwsim.sources import Sources
from rtproc.formats import sbas_layout as layout
from rtproc.formats.sbas_log import format_line
from rtproc.gnss.time import SECOND_NS

_BLOCKS, _PER_MESSAGE = 4, 4


class Service:
    def __init__(self, sources: Sources, warn: Callable[[str], None]) -> None:
        self.constellation = constellation = Constellation(sources, warn)
        self.grid = Grid(sources.maps) if sources.maps else None
        count = len(constellation.satellites)
        busy = 2 if self.grid else _BLOCKS
        free_s = [second for second in range(CYCLE_S) if second % FAST_STEP_S >= busy]
        self._preface = dict(zip(free_s, bodies.preface(constellation.mask_numbers), strict=False))
        delays_s = [free_s[len(self._preface) + place // _PER_MESSAGE] for place in range(count)]
        self._due = {
            delay_s: [place for place in range(count) if delays_s[place] == delay_s]
            for delay_s in delays_s
        }
        self._corrections = constellation.corrections(delays_s)
        self._fast_m = np.column_stack([each.fast_m for each in self._corrections])
        self._indicators = np.full(count, bodies.NOT_MONITORED)
        self._issues = [0] * _BLOCKS

    def log_lines(self, prn: int) -> Iterator[str]:
        start_s = self.constellation.start_s
        for time_s in range(start_s, self.constellation.end_s):
            message = layout.message(*self._message(time_s, time_s - start_s), time_s)
            yield format_line(time_s * SECOND_NS, prn, message)

    def _message(self, time_s: int, elapsed_s: int) -> tuple[int, str]:
        (frame, slot), (cycle, second) = divmod(elapsed_s, FAST_STEP_S), divmod(elapsed_s, CYCLE_S)
        if self.grid and slot == 0:
            return 6, bodies.integrity(self._issues, self._indicators)
        if slot < (2 if self.grid else _BLOCKS):
            block = frame % _BLOCKS if self.grid else slot
            self._issues[block] = issue = (self._issues[block] + 1) % 3
            return 2 + block, bodies.fast(block, issue, self._fast_m[frame], self._indicators)
        if second in self._preface:
            return self._preface[second]
        if second in self._due:
            return 25, self._long_term(cycle, self._due[second])
        return self.grid.next_message(time_s) if self.grid else (63, "")

    def _long_term(self, cycle: int, places: list[int]) -> str:
        """An indicator rises a cycle ahead, so that it is out before the error that it bounds."""
        entries = []
        for place in places:
            own = self._corrections[place]
            self._indicators[place] = own.indicators[cycle : cycle + 2].max()
            if own.indicators[cycle] < bodies.NOT_MONITORED:
                entries.append([place + 1, own.issues[cycle], *own.offsets_m[cycle]])
        return bodies.long_term(entries)
