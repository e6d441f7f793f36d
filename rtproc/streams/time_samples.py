"""Pairs an epoch's UTC with this computer's time at its arrival, while both can be trusted."""

import math
import time
from collections.abc import Callable

from rtproc.engine.status import Status
from rtproc.engine.vouching import Doubt
from rtproc.formats.chrony import encode_sample, leap_field
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.results import Epoch
from rtproc.gnss.time import SECOND_NS, UNIX_AT_GPS_EPOCH_NS
from rtproc.streams.arrivals import Arrivals, Pace, steady_ns

_LONGEST_WAIT_NS = 2 * SECOND_NS
"""From an epoch's arrival to its sample. It may wait 1.5 s for messages that never come."""
_LEAP_PAUSE_NS = 3 * SECOND_NS
"""To either side of a leap second, in which a Unix time can mean two instants."""

LATE = Doubt(
    "late",
    "The epochs do not arrive with their usual delay: the data is held up, or its time has jumped.",
)
_NOT_LIVE = Doubt("not_live", "The epochs do not arrive in real time from a live source.")
_LEAPING = Doubt("leap_second", "A leap second is taking place.")


class TimeSamples:
    def __init__(
        self,
        status: Status,
        arrivals: Arrivals,
        clocks: Callable[[], tuple[int, int]] = lambda: (steady_ns(), time.time_ns()),
    ) -> None:
        """`clocks` reads the clock of the arrivals, and the one that chronyd disciplines."""
        self._status, self._arrivals, self._clocks = status, arrivals, clocks
        self._pace = Pace()
        self.doubt: Doubt | None = None
        """Why the latest epoch gave no sample."""
        self.offset_s = math.nan
        """Of the latest sample: UTC less this computer's time."""

    def encode(self, epoch: Epoch) -> bytes:
        """Nothing while there is a doubt."""
        (now_ns, unix_ns), arrived_ns = self._clocks(), self._arrivals.take(epoch.time_ns)
        is_fresh = (
            arrived_ns is not None
            and self._pace.is_kept(arrived_ns, _true_ns(epoch))
            and now_ns - arrived_ns <= _LONGEST_WAIT_NS
        )
        untimely = LATE if self._pace.is_known else _NOT_LIVE
        self.doubt = self._status.time_doubt or (None if is_fresh else untimely)
        if self.doubt or arrived_ns is None or (leap := epoch.leap) is None:
            return b""
        time_ns = _true_ns(epoch)
        if leap.after != leap.before and abs(time_ns - leap.change_ns) < _LEAP_PAUSE_NS:
            self.doubt = _LEAPING
            return b""
        # Counted back from now, so that a step of the clock since the arrival does no harm.
        host_ns = unix_ns - (now_ns - arrived_ns)
        true_ns = time_ns - leap.at(time_ns) * SECOND_NS + UNIX_AT_GPS_EPOCH_NS
        self.offset_s = (true_ns - host_ns) / SECOND_NS
        return encode_sample(host_ns, true_ns, leap_field(leap, time_ns))


def _true_ns(epoch: Epoch) -> int:
    """The GPS time of the measurement. A receiver's tag may be off by many milliseconds."""
    clock_m = epoch.fix.clock_m if epoch.fix else math.nan
    return epoch.time_ns - (round(clock_m / LIGHT_SPEED_M_S * 1e9) if math.isfinite(clock_m) else 0)
