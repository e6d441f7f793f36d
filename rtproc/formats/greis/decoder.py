"""GREIS messages to dated records."""

import re
import struct
from collections import deque

from rtproc.formats.blocks import read_text
from rtproc.formats.dating import Calendar
from rtproc.formats.greis import layout
from rtproc.formats.greis.epochs import EpochPattern, ReceiverClock
from rtproc.formats.greis.navigation import GreisNavigation
from rtproc.formats.greis.observations import SatelliteIndex, join_measurements
from rtproc.formats.tally import Tally
from rtproc.formats.unread import UnreadSignals
from rtproc.gnss.observations import Observation
from rtproc.gnss.records import Observations, Record, StationFacts
from rtproc.gnss.time import DAY_NS, MILLISECOND_NS, SECOND_NS
from rtproc.numerics.rows import Table

_MAXIMUM_UNDATED = 2000
_IDENTITY = {
    "receiver": re.compile(rb"^JP055RLOGF (.+?) Receiver"),
    "firmware": re.compile(rb'^PM...rcv/ver/main="([^" ]+)'),
    "receiver_serial": re.compile(rb'^PM...rcv/sn="?([^", ]+)'),
}


class GreisDecoder:
    """An epoch opens with `~~`. It ends with `::`, its usual last message, or the next `~~`."""

    def __init__(self, calendar: Calendar, tally: Tally) -> None:
        self._calendar, self._tally = calendar, tally
        self._unread = UnreadSignals("GREIS", tally)
        self._navigation = GreisNavigation(calendar)
        self._clock, self._pattern = ReceiverClock(calendar), EpochPattern()
        self._index = SatelliteIndex()
        self._of_day_ns: int | None = None
        """The time of the latest epoch, while what arrives may belong to it."""
        self._bodies: dict[str, bytes] = {}
        self._is_open = self._marks_ends = self._marks_too_early = False
        self._closed_bodies: dict[str, bytes] = {}
        self._undated_epochs: deque[tuple[int, Table[Observation]]] = deque(maxlen=_MAXIMUM_UNDATED)
        self._undated_messages: deque[tuple[str, bytes]] = deque(maxlen=_MAXIMUM_UNDATED)
        self.epoch_ns = 0
        """The time of the latest observations."""

    @property
    def undated_observations(self) -> bool:
        return bool(self._undated_epochs)

    def decode(self, frame: bytes) -> list[Record]:
        name = frame[:2].decode()
        self._tally.messages["GREIS", name] += 1
        if name in layout.TEXTS:
            return self._identity(frame)
        return self._decode(name, frame[5:-1])

    def release(self) -> list[Record]:
        """What waited for a date, if one is known by now."""
        epochs: list[Record] = []
        if self._undated_epochs and (time_ns := self._clock.date(self._undated_epochs[-1][0])):
            # The date is that of the latest epoch, so the others count back from it.
            latest_ns = self._undated_epochs[-1][0]
            for of_day_ns, rows in self._undated_epochs:
                epochs.append(Observations(time_ns - (latest_ns - of_day_ns) % DAY_NS, rows))
            self._undated_epochs.clear()
            self._calendar.observe(time_ns)
            self.epoch_ns = time_ns
        records: list[Record] = []
        while self._undated_messages and self._calendar.now_ns:
            records += self._decode(*self._undated_messages.popleft())
        return epochs + records

    def finish(self) -> list[Record]:
        """End the open epoch; nothing that follows belongs to it."""
        records = self._close()
        self._of_day_ns = None
        return records

    def _decode(self, name: str, body: bytes) -> list[Record]:
        try:
            if name in layout.MEASUREMENTS:
                return self._measurement(name, body)
            if name not in self._navigation.readers:
                return self._structure(name, body)
            if name == "GE":
                self._clock.take_ephemeris_time(body, self._of_day_ns)
            if self._calendar.now_ns:
                return self._navigation.readers[name](body)
            self._undated_messages.append((name, body))
        except (ValueError, struct.error):
            self._tally.damaged_messages += 1
        return []

    def _structure(self, name: str, body: bytes) -> list[Record]:
        match name:
            case "~~":
                return self._open(layout.TIME_OF_DAY.unpack_from(body)[0] * MILLISECOND_NS)
            case "::":
                self._marks_ends = not self._marks_too_early
                return self.finish() if self._marks_ends else []
            case "RD":
                self._clock.take_date(body, self._of_day_ns)
            case "GT":
                self._clock.take_gps_time(body, self._of_day_ns)
            case "SI" | "SX":
                # After measurements, it is a later epoch's whose start was lost.
                records = self.finish() if self._bodies else []
                if name == "SX":
                    self._index.take_extended_indices(body)
                elif ("GREIS", "SX") not in self._tally.messages:  # SI cannot name all satellites.
                    self._index.take_indices(body)
                return records
            case "NN":
                self._index.take_slots(body)
            case _:
                self._tally.skip_message("GREIS", name)
        return []

    def _open(self, of_day_ns: int) -> list[Record]:
        records = self.finish()
        if of_day_ns <= DAY_NS + SECOND_NS:
            self._of_day_ns, self._is_open = of_day_ns, True
            self._pattern.start()
        return records

    def _measurement(self, name: str, body: bytes) -> list[Record]:
        is_last = self._pattern.completes(name)
        if name in self._bodies:  # The next epoch's start was lost, and with it that epoch's time.
            return self.finish()
        if self._is_open:
            self._bodies[name] = body
        elif self._marks_ends and name not in self._closed_bodies:
            self._marks_too_early = True  # Messages come in the order in which they were enabled.
        return self._close() if is_last and not self._marks_ends else []

    def _close(self) -> list[Record]:
        bodies, self._bodies, self._is_open = self._bodies, {}, False
        if not bodies or self._of_day_ns is None:
            return []
        self._closed_bodies = bodies
        if not len(self._index.table):
            text = "Measurements come without their list of satellites; enable GREIS SI or SX."
            return self._tally.warn_once(self._calendar.now_ns, "no_satellite_index", text)
        rows, misfits = join_measurements(self._index.table, bodies, self._unread.table)
        self._tally.damaged_messages += misfits
        self._undated_epochs.append((self._of_day_ns, rows))
        records = self.release() + self._unread.warnings(self._calendar.now_ns)
        if self._index.lacks_slots:
            text = "GLONASS satellites are left out until their slots are sent; enable GREIS NN."
            records += self._tally.warn_once(self._calendar.now_ns, "no_glonass_slots", text)
        return records

    def _identity(self, frame: bytes) -> list[Record]:
        matches = {name: pattern.match(frame) for name, pattern in _IDENTITY.items()}
        facts = {name: read_text(match[1]) for name, match in matches.items() if match}
        return [StationFacts(self._calendar.now_ns, facts)] if facts else []
