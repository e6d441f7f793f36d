"""The detectors of jamming and spoofing as one stage. It only gives evidence.

It looks every few seconds, since the evidence is slow, and a drag must outgrow the phase's noise.
"""

import math
from collections.abc import Iterator

from rtproc.estimators.clock.monitor import ATOMIC, FREE, ClockMonitor
from rtproc.estimators.interference import evidence
from rtproc.estimators.interference.drag import Drags, Known, watch_drags
from rtproc.estimators.interference.evidence import JAMMING, SPOOFING, Evidence
from rtproc.estimators.interference.fits import Fits, fit_systems
from rtproc.estimators.interference.flags import ReceiverFlags
from rtproc.estimators.interference.strength import Strengths, prepare_strengths, watch_strengths
from rtproc.estimators.position import CodeFit, Solution
from rtproc.frontend.records import Observed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import InterferenceFlags
from rtproc.gnss.time import MILLISECOND_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, new_ref

_LOOK_NS = 4990 * MILLISECOND_NS
"""Five seconds, less what a receiver's time tags may wander."""
_STANDING_S = 300.0
"""Longer than a stop in traffic."""


class _Detectors(Row):
    time_ns: int
    is_static: bool
    fits: Fits
    drags: Drags
    strengths: Strengths


class Interference:
    def __init__(self, is_static: bool, look_ns: int = _LOOK_NS) -> None:
        """`is_static` is the user's word that the antenna stands."""
        self._is_static, self._look_ns = is_static, look_ns
        self.start_over()

    def start_over(self) -> None:
        self._detectors, self._flags = new_ref(_Detectors), ReceiverFlags()
        self._detectors[0].is_static = self._is_static
        self._next_ns = 0
        self._measured: list[Evidence] = []
        self.evidence: list[Evidence] = []
        """As of the latest look, and of the receiver's latest flags."""

    def take(self, flags: InterferenceFlags) -> None:
        """They may go on coming while a jammer leaves no epochs."""
        self._flags.take(flags)
        if self._flags.raised or self.evidence:
            self.evidence = self._measured + self._flags.evidence(flags.time_ns)

    def update(
        self, observed: Observed, solution: Solution, clock: ClockMonitor, antenna_m: Vector
    ) -> None:
        """`antenna_m` is the known position, or NaN. The solution need not have a position."""
        if observed.time_ns < self._next_ns:
            return
        self._next_ns = observed.time_ns + self._look_ns
        has_found = _look(
            self._detectors,
            observed.tables,
            solution.fit,
            antenna_m,
            clock.rate_m_s if clock.state == ATOMIC else math.nan,
            clock.has_lost_reference,
            clock.state == FREE,
        )
        if has_found or self.evidence or self._flags.raised:
            detectors, flagged = self._detectors[0], self._flags.evidence(observed.time_ns)
            self._measured = list(evidence.of_drags(detectors.drags))
            is_suspected = any(each.alarm == SPOOFING for each in self._measured + flagged)
            self._measured += evidence.of_strengths(detectors.strengths, is_suspected)
            self.evidence = self._measured + flagged

    def first_signs(self) -> Iterator[tuple[str, str]]:
        """What will be evidence if it lasts: the alarm, and a clause."""
        systems, bands = self._detectors["drags"]["systems"], self._detectors["strengths"]["bands"]
        pairs = systems["pairs"]
        for departures, sign in (
            (systems["time"], "GNSS time has moved against the atomic clock"),
            (systems["place"], "the position of a standing antenna has moved"),
            (pairs["position"], "the systems' positions have moved apart"),
            (pairs["clock"], "the systems' times have moved apart"),
        ):
            if departures["run_steps"].any() or departures["far_looks"].any():
                yield SPOOFING, sign
        if (bands["equal_s"] >= 0.0).any():
            yield SPOOFING, "the signals of a band have become equally strong"
        if (bands["weak_s"] >= 0.0).any():
            yield JAMMING, "nearly all signals of a band are weak"
        for alarm, message in self._flags.raised:
            yield alarm, f"the receiver reports it ({message})"

    @property
    def has_strong_signals(self) -> bool:
        return bool(self._detectors["strengths"]["bands"]["is_raised"].any())


@kernel
def _look(
    detectors_ref: Ref[_Detectors],
    tables: Ref[EpochTables],
    ranges: Ref[CodeFit],
    antenna_m: Vector,
    atomic_rate_m_s: float,
    has_lost_reference: bool,
    is_clock_free: bool,
) -> bool:
    """Returns whether there is any evidence."""
    detectors, epoch = detectors_ref[0], tables[0]
    drags, span_s = detectors.drags, (epoch.time_ns - detectors.time_ns) * 1e-9
    if not detectors.time_ns:
        prepare_strengths(detectors.strengths)
        span_s = _LOOK_NS * 1e-9
    detectors.time_ns = epoch.time_ns
    fit_systems(detectors.fits, epoch, ranges[0], span_s)
    known = Known(
        antenna_m, detectors.is_static, atomic_rate_m_s, has_lost_reference, is_clock_free
    )
    has_departed = watch_drags(drags, detectors.fits, known, epoch.time_ns, span_s)
    is_standing = drags.has_marker or detectors.is_static or drags.still_s >= _STANDING_S
    return watch_strengths(detectors.strengths, epoch, span_s, is_standing) or has_departed
