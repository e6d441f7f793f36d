"""When each epoch's bytes reached this computer, and whether they came as they were measured."""

import time
from dataclasses import dataclass

from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS, SECOND_NS

_PAUSE_NS = 50 * MILLISECOND_NS
"""No message has such a pause in it. A USB adapter passes bytes on every 16 ms."""
_MOST_EPOCHS = 64
_TOLERANCE_NS = 200 * MILLISECOND_NS
"""chronyd numbers a pulse by a sample that is within 0.4 s of it."""
_HOST_RATE = 5e-4
"""The most by which a computer's oscillator may be off, as NTP assumes."""
_FIRST_PROOF_NS, _LATER_PROOF_NS = 5 * SECOND_NS, 10 * MINUTE_NS


def steady_ns() -> int:
    """By a clock that chronyd neither steps nor, on Linux, slews."""
    if hasattr(time, "CLOCK_MONOTONIC_RAW"):
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
    return time.monotonic_ns()


@dataclass(slots=True)
class _Line:
    messages: int = 0
    epoch_ns: int = 0
    piece_ns: int = 0
    message_ns: int = 0
    """When the message that is coming in began; zero between messages."""


class Arrivals:
    """An epoch arrives with the first byte of its first message.

    Its last byte would come later with every satellite, by 0.2 s in all at 115,200 baud.
    """

    def __init__(self) -> None:
        self._lines: dict[int, _Line] = {}
        self._arrived_ns: dict[int, int] = {}

    def note(self, source: int, piece_ns: int, messages: int, epoch_ns: int) -> None:
        """After a piece is decoded: the source's count of messages, and its latest time tag.

        Of several epochs in one piece, only the last can be fresh.
        """
        line = self._lines.setdefault(source, _Line())
        if not line.message_ns or piece_ns - line.piece_ns > _PAUSE_NS:
            line.message_ns = piece_ns
        if epoch_ns != line.epoch_ns:
            self._arrived_ns.setdefault(epoch_ns, line.message_ns)
            if len(self._arrived_ns) > _MOST_EPOCHS:
                del self._arrived_ns[next(iter(self._arrived_ns))]
        if messages != line.messages:
            line.message_ns = 0
        line.messages, line.epoch_ns, line.piece_ns = messages, epoch_ns, piece_ns

    def take(self, epoch_ns: int) -> int | None:
        return self._arrived_ns.pop(epoch_ns, None)


class Pace:
    """Live data comes with a steady delay. A backlog, a fast replay and a jump of time do not.

    The delay has an unknown constant in it, since this computer's clock may be anywhere.
    """

    def __init__(self) -> None:
        self._usual_ns: int | None = None
        self._arrived_ns = 0
        self._run: tuple[int, int] | None = None
        """Of epochs with another delay than the usual one: when it began, and that delay."""

    @property
    def is_known(self) -> bool:
        return self._usual_ns is not None

    def is_kept(self, arrived_ns: int, time_ns: int) -> bool:
        delay_ns, usual_ns = arrived_ns - time_ns, self._usual_ns
        drift_ns = round(_HOST_RATE * (arrived_ns - self._arrived_ns))
        if usual_ns is not None and abs(delay_ns - usual_ns) <= _TOLERANCE_NS:
            self._usual_ns = usual_ns + min(max(delay_ns - usual_ns, -drift_ns), drift_ns)
        else:
            if self._run is None or abs(delay_ns - self._run[1]) > _TOLERANCE_NS:
                self._run = (arrived_ns, delay_ns)
            proof_ns = _FIRST_PROOF_NS if usual_ns is None else _LATER_PROOF_NS
            if arrived_ns - self._run[0] < proof_ns:
                return False
            self._usual_ns = delay_ns
        self._arrived_ns, self._run = arrived_ns, None
        return True
