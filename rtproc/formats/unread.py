"""Names the signals and messages that a receiver sends, and that are not read."""

import numpy as np
from pyrtcm import RTCM_MSGIDS

from rtproc.formats.tally import Tally
from rtproc.gnss.records import Record
from rtproc.gnss.satellites import SYSTEM_COUNT, SYSTEM_NAMES
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel

UNKNOWN_SYSTEM = SYSTEM_COUNT
UNKNOWN_SATELLITE, SECOND_ANTENNA = 256, 257
"""In place of a protocol's number for a signal."""
_NEW, _NAMED = 1, 2
_HAS_NEWS = (UNKNOWN_SYSTEM + 1, 0)


def unread_table() -> Array:
    """By system, and by the protocol's number for the signal."""
    return np.zeros((UNKNOWN_SYSTEM + 2, SECOND_ANTENNA + 1), np.uint8)


@kernel
def mark_unread(table: Array, system: int, number: int) -> None:
    row = system if 0 <= system < UNKNOWN_SYSTEM else UNKNOWN_SYSTEM
    if not table[row, number]:
        table[row, number] = table[_HAS_NEWS] = _NEW


class UnreadSignals:
    """A decoder's kernel marks them in `table`, and each is then named once."""

    def __init__(self, protocol: str, tally: Tally) -> None:
        self._protocol, self._tally = protocol, tally
        self.table = unread_table()

    def warnings(self, time_ns: int) -> list[Record]:
        if not self.table.item(_HAS_NEWS):
            return []
        self.table[_HAS_NEWS] = 0
        found: list[Record] = []
        for system, number in np.argwhere(self.table == _NEW).tolist():
            self.table[system, number] = _NAMED
            found += self._describe(time_ns, system, number)
        return found

    def _describe(self, time_ns: int, system: int, number: int) -> list[Record]:
        name = SYSTEM_NAMES[system] if system < UNKNOWN_SYSTEM else "an unknown system"
        if number == SECOND_ANTENNA:
            what = f"{self._protocol} observations of a second antenna"
            return self._tally.leave_out(time_ns, what, "only the main antenna is read")
        if number == UNKNOWN_SATELLITE:
            what = f"{self._protocol} satellites of {name} without a usable number"
            reason = "the receiver has not identified them yet, or their number is out of range"
            return self._tally.leave_out(time_ns, what, reason, is_routine=True)
        what = f"{self._protocol} signal number {number} of {name}"
        return self._tally.leave_out(time_ns, what, "rtproc knows no signal of that number")


def name_unread_messages(tally: Tally, time_ns: int) -> list[Record]:
    """One note for all the types that have been skipped since the last."""
    kinds, tally.unnamed_messages = tally.unnamed_messages, []
    names: dict[str, list[str]] = {}
    for protocol, kind in sorted(kinds, key=str):
        title = RTCM_MSGIDS.get(str(kind)) if protocol == "RTCM" else None
        names.setdefault(protocol, []).append(f"{kind} ({title})" if title else str(kind))
    if not names:
        return []
    what = " and ".join(f"{protocol} {', '.join(own)}" for protocol, own in names.items())
    return tally.leave_out(time_ns, what, "rtproc reads no such messages", is_routine=True)
