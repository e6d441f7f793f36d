"""The provider for one SBAS satellite. Nothing is ever mixed between two of them."""

from collections import Counter, deque
from typing import Any

import numpy as np

from rtproc.corrections.broadcast import BroadcastEphemerides
from rtproc.corrections.sbas import grid, ranges
from rtproc.corrections.sbas.messages import take_message
from rtproc.corrections.sbas.state import Broadcast
from rtproc.gnss.epoch_tables import EpochTables, SatelliteState
from rtproc.gnss.modes import SBAS_MODE
from rtproc.gnss.records import Event, SbasMessage, warning
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import byte_view
from rtproc.numerics.rows import Ref, Table, new_ref

TEST_MODE_BAN_NS = 60 * SECOND_NS
"""DO-229 has a receiver leave a satellite alone for a minute after message type 0."""
_BACKLOG_MESSAGES = 300
_MASK_TYPES, _NULL_TYPE = (1, 18), 63
_PROVIDERS = ("WAAS", "EGNOS", "MSAS", "GAGAN", "SDCM", "BDSBAS", "KASS", "ANGA", "SouthPAN")


class Geostationary:
    mode = SBAS_MODE

    def __init__(self, prn: int, accept_test: bool, ephemerides: BroadcastEphemerides) -> None:
        self._ephemerides = ephemerides
        self.prn, self._accept_test = prn, accept_test
        self.broadcast = new_ref(Broadcast)
        self.types: Counter[int] = Counter()
        self._backlog: deque[tuple[int, SbasMessage]] = deque(maxlen=_BACKLOG_MESSAGES)
        self._test_ns = self._latest_ns = 0

    @property
    def name(self) -> str:
        provider = int(self.broadcast[0].service.provider)
        service = _PROVIDERS[provider - 1] if 0 < provider <= len(_PROVIDERS) else "SBAS"
        return f"{service} PRN {self.prn}" if self.prn else "the SBAS log"

    def in_test(self, time_ns: int) -> bool:
        return self._test_ns > 0 and time_ns - self._test_ns <= TEST_MODE_BAN_NS + SECOND_NS

    def add(self, message: SbasMessage) -> list[Event]:
        kind, events = message.message_type, []
        self.types[kind] += 1
        if message.sent_ns < self._latest_ns - TEST_MODE_BAN_NS:  # The data has started over.
            self._forget()
            self._test_ns = 0
        self._latest_ns = message.sent_ns
        if kind == 0:
            if not self.in_test(message.sent_ns):
                events.append(self._test_warning(message.time_ns))
                if not self._accept_test:
                    self._forget()
            self._test_ns = message.sent_ns
            # A service under test may fill type 0 like type 2. An empty one is only heard.
            kind = 2 if any(message.data[2:28]) else _NULL_TYPE
        if self._accept_test or not self.in_test(message.sent_ns):
            self._take(kind, message)
        return events

    def locate(self, tables: Ref[EpochTables], states: Table[SatelliteState]) -> None:
        ranges.locate(self.broadcast, self._ephemerides.table, tables, states)

    def project(
        self,
        tables: Ref[EpochTables],
        states: Table[SatelliteState],
        ranged: Table[ranges.SbasRange],
    ) -> int:
        """Its states, error bounds and grid along each line of sight. Scores its coverage."""
        return ranges.project(self.broadcast, tables, states, ranged)

    def grid_delays(self, time_ns: int) -> list[tuple[int, int, float]]:
        """Latitude, longitude and vertical delay of each fresh, monitored grid point."""
        points = self.broadcast[0].grid
        is_usable = (
            (time_ns - points["delay_ns"] < grid.DELAY_TIMEOUT_S * 1e9)
            & (points["error_indicator"] < len(grid.GIVE_VARIANCES_M2))
            & (points["delay_m"] < grid.DO_NOT_USE_M)
        )
        return [
            (5 * row - 90, 5 * column - 180, float(points[row, column].delay_m))
            for row, column in np.argwhere(is_usable).tolist()
        ]

    def describe(self) -> dict[str, Any]:
        longitude_deg = round(float(self.broadcast[0].service.longitude_deg), 1)
        return {
            "prn": self.prn or None,
            "name": self.name,
            "longitude_deg": longitude_deg or None,
            "test_mode": self.in_test(self._latest_ns),
            "messages": {str(kind): count for kind, count in sorted(self.types.items())},
        }

    def _take(self, kind: int, message: SbasMessage) -> None:
        """What arrives before its mask waits for it, which saves minutes at a cold start."""
        if not take_message(
            kind, byte_view(message.data), message.sent_ns, self.prn, self.broadcast
        ):
            self._backlog.append((kind, message))
        elif kind in _MASK_TYPES:
            for _ in range(len(self._backlog)):
                self._take(*self._backlog.popleft())

    def _forget(self) -> None:
        self.broadcast = new_ref(Broadcast)
        self._backlog.clear()

    def _test_warning(self, time_ns: int) -> Event:
        outcome = "is refused; --sbas-test accepts it"
        if self._accept_test:
            outcome = "is accepted as asked, and its fixes are labelled"
        text = f"Message type 0 says that {self.name} is not for safety use, so it {outcome}."
        return warning(time_ns, "sbas_test_mode", text)
