"""Follows the schedule, and gives out each system's tracks as they end."""

from collections import Counter, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.engine.cggtts.station import Laboratory, Place
from rtproc.engine.chain import Chain
from rtproc.estimators.cggtts import position_check
from rtproc.estimators.cggtts.codes import Codes, candidates, choose
from rtproc.estimators.cggtts.fitting import LEAST_LENGTH_S, STEP_S, Fitted, fit_tracks, length_s
from rtproc.estimators.cggtts.model import model_ranges
from rtproc.estimators.cggtts.samples import TAG_SLACK_NS, Samples, grid_of, satellites_by_signal
from rtproc.estimators.cggtts.screening import NO_BIAS, ClockBehaviour, median
from rtproc.estimators.clock import quartz
from rtproc.formats.cggtts.schedule import Start, next_to_end
from rtproc.formats.cggtts.writer import Tracks
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    PER_SYSTEM,
    SYSTEM_COUNT,
    SYSTEM_NAMES,
)
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import DAY_NS, SECOND_NS
from rtproc.numerics.arrays import Array, Vector

_SYSTEMS = (GPS, GALILEO, BEIDOU, GLONASS)
"""The first that has enough tracks judges the position and the clock."""
_JUDGED_STARTS = 5
"""Scintillation can make one track's phases as rough as a quartz would."""

NO_POSITION, WRONG_POSITION, TOO_SHORT = "without a position", "at a wrong position", "too short"
STEPPED, DISCORDANT = "across a step of the clock", "in discord"
TOO_SLOW = "with epochs over 30 s apart"


class _Made(NamedTuple):
    codes: Codes
    antenna_m: Vector
    fitted: Fitted


class Tracker:
    def __init__(
        self,
        chain: Chain,
        facts: HeaderFacts,
        calibration: Calibration | None,
        put: Callable[[Tracks], None],
    ) -> None:
        self._chain, self._put, settings = chain, put, chain.settings
        self._laboratory = Laboratory(chain, facts, calibration, self._warn_daily)
        self._candidates = {
            system: candidates(system, settings.frequencies)
            for system in _SYSTEMS
            if settings.system_bits() >> system & 1
        }
        is_wanted = np.zeros((SYSTEM_COUNT, SIGNALS_PER_SYSTEM), bool)
        for system, listed in self._candidates.items():
            is_wanted[system, [signal for codes in listed for signal in codes.signals]] = True
        self._samples, self._offsets = Samples(is_wanted), position_check.RecentOffsets()
        self._start: Start | None = None
        self._place: Place | None = None
        """As of the track's own day. The next day's file may state another before it ends."""
        self._is_misplaced = False
        """It holds over starts that have too few tracks to tell."""
        self._time_ns = 0
        self._allan_deviations: deque[float] = deque(maxlen=_JUDGED_STARTS)
        self._events: list[Event] = []
        self._told_ns: dict[tuple[str, str], int] = {}
        self.earlier_samples: Array | None = None
        """Of the track in which the last run was stopped. Set it before the first epoch."""
        self.codes_in_use: dict[int, str] = {}
        """By system, as `Codes.text`. They too may be those of the last run."""
        self.lost_starts: Counter[str] = Counter()
        """Of those that gave no track at all, by the reason."""
        self.left_out: dict[int, Counter[str]] = {}
        """By system: the satellites' tracks, by the reason."""

    @property
    def has_position(self) -> bool:
        return self._laboratory.place() is not None

    def follow(self) -> list[Event]:
        """Call it whenever the chain has been given an epoch, whether or not it took it."""
        time_ns, previous_ns = self._chain.timeline.time_ns, self._time_ns
        if time_ns == previous_ns:
            return []
        self._time_ns, nominal_ns = time_ns, time_ns + TAG_SLACK_NS
        if self._start is None or nominal_ns >= self._start.end_ns or time_ns < previous_ns:
            self._end_track(self._samples.take())
            self._start, self._place = self._next_start(), None
        if self.earlier_samples is not None:
            self._samples.restore(self.earlier_samples, self._start, nominal_ns)
            self.earlier_samples = None
        if nominal_ns >= self._start.time_ns:
            if time_ns // DAY_NS == self._start.time_ns // DAY_NS:
                self._place = self._laboratory.place()
            self._samples.add(time_ns, self._chain.front_end.tables)
        return self._take_events()

    def finish(self) -> tuple[list[Event], Array]:
        """Ends the track in progress. If it is still too short, its samples are returned."""
        rows = self._samples.take()
        is_short = self._start is None or length_s(rows["time_ns"], self._start) < LEAST_LENGTH_S
        self._end_track(rows)
        return self._take_events(), rows if is_short else rows[:0]

    def _next_start(self) -> Start:
        leap = self._chain.leap_seconds.of_utc(self._time_ns)
        return next_to_end(self._time_ns + TAG_SLACK_NS, leap)

    def _end_track(self, rows: Array) -> None:
        if self._start is None or not len(rows):
            return
        if length_s(rows["time_ns"], self._start) < LEAST_LENGTH_S:
            self.lost_starts[TOO_SLOW if self._is_too_slow(rows) else TOO_SHORT] += 1
            return
        if (place := self._place or self._laboratory.place()) is None:
            self.lost_starts[NO_POSITION] += 1
            text = "There is no position, so no CGGTTS tracks are made; give a surveyed --position."
            if self._chain.site.survey:
                text = "CGGTTS tracks begin once the survey-in has given a position."
            self._warn_daily("cggtts_no_position", text)
            return
        systems = rows["satellite"] // PER_SYSTEM
        made = [
            each
            for system in self._candidates
            if (each := self._make(system, rows[systems == system], self._start, place))
        ]
        if reason := self._common_fault(made, place):
            self.lost_starts[reason] += 1
            return
        for each in made:
            left_out = self.left_out.setdefault(each.codes.system, Counter())
            left_out.update(each.fitted.left_out.values())
            if each.fitted.is_in_discord:
                self._warn_of_discord(each.codes.system)
                left_out[DISCORDANT] += len(each.fitted.tracks)
            elif each.fitted.tracks:
                header = self._laboratory.header(place, each.antenna_m, each.codes, self._time_ns)
                self._put(Tracks(header, self._start, each.codes.frc, each.fitted.tracks))

    def _is_too_slow(self, rows: Array) -> bool:
        steps_ns = np.diff(np.unique(rows["time_ns"]))
        if not len(steps_ns) or steps_ns.min() <= STEP_S * SECOND_NS + TAG_SLACK_NS:
            return False
        text = (
            f"The epochs are {steps_ns.min() / SECOND_NS:.0f} s apart, so no CGGTTS tracks are "
            f"made; they need an epoch every {STEP_S} s or faster."
        )
        self._warn_daily("cggtts_interval", text, subject="slow")
        return True

    def _make(self, system: int, rows: Array, start: Start, place: Place) -> _Made | None:
        laboratory, corrections = self._laboratory, self._chain.corrections
        middle_ns = start.middle_ns
        if length_s(rows["time_ns"], start) < LEAST_LENGTH_S:
            return None
        if (codes := self._choose_codes(system, rows)) is None:
            return None
        if system == GLONASS:
            laboratory.review_calibration(middle_ns)
        grid = grid_of(rows, system, codes.signals)
        antenna_m = laboratory.phase_centre_m(place, codes, middle_ns)
        model = model_ranges(grid, middle_ns, antenna_m, corrections)
        biases_m = laboratory.biases_m(grid, codes, middle_ns)
        fitted = fit_tracks(grid, model, codes, biases_m, start, self._chain.settings.mask)
        if NO_BIAS in fitted.left_out.values():
            text = (
                f"GLONASS satellites for whose {codes.text} the calibration has no bias get no "
                "CGGTTS tracks; a calibration of a whole day covers them all."
            )
            self._warn_daily("cggtts_calibration", text)
        if fitted.tracks and not (codes.is_dual or corrections.has_broadcast_klobuchar):
            text = (
                "The sources have no Klobuchar coefficients, so single-frequency CGGTTS tracks "
                "take an average ionosphere; add a GPS navigation file."
            )
            self._warn_daily("cggtts_ionosphere", text)
        return _Made(codes, antenna_m, fitted)

    def _choose_codes(self, system: int, rows: Array) -> Codes | None:
        tracked, former = satellites_by_signal(rows), self.codes_in_use.get(system, "")
        counts = {
            codes: len(set.intersection(*(tracked.get(each, set()) for each in codes.signals)))
            for codes in self._candidates[system]
        }
        if (codes := choose(counts, self._laboratory.delays, former)) is None:
            text = (
                f"No satellite of {SYSTEM_NAMES[system]} has a pair of codes that CGGTTS takes; "
                "leave out --frequencies dual."
            )
            self._warn_daily("cggtts_codes", text)
            return None
        if former and codes.text != former:
            text = (
                f"The CGGTTS tracks of {SYSTEM_NAMES[system]} change from {former} to {codes.text}."
            )
            self._warn_daily("cggtts_codes", text)
        self.codes_in_use[system] = codes.text
        return codes

    def _common_fault(self, made: list[_Made], place: Place) -> str:
        """A reason to give out no track of this start; or nothing."""
        if not made:
            return ""
        best = max(made, key=lambda each: min(len(each.fitted.tracks), position_check.LEAST_TRACKS))
        if any(each.fitted.is_under_horizon for each in made):
            self._refuse(place, "has the tracked satellites under its horizon")
        elif len(best.fitted.tracks) >= position_check.LEAST_TRACKS:
            self._check_position(best, place)
        if self._is_misplaced:
            return WRONG_POSITION
        return STEPPED if best.fitted.tracks and self._has_stepped(best.fitted.clock) else ""

    def _check_position(self, made: _Made, place: Place) -> None:
        offset, self._is_misplaced = position_check.offset_of(made.fitted), False
        if offset.is_gross(made.codes.is_dual):
            self._refuse(
                place, f"is {offset.distance_m:.0f} m from where the ranges put the antenna"
            )
        elif made.codes.is_dual and (distance_m := self._offsets.add(offset, made.antenna_m)):
            text = (
                f"{place.name} is {distance_m:.1f} m from where the CGGTTS tracks put the antenna; "
                "check it, its frame and the antenna's height."
            )
            self._warn_daily("cggtts_wrong_position", text, subject="slight")

    def _refuse(self, place: Place, fault: str) -> None:
        self._is_misplaced = True
        text = f"{place.name} {fault}, so no CGGTTS tracks are written; correct it."
        self._warn_daily("cggtts_wrong_position", text, subject="gross")

    def _has_stepped(self, clock: ClockBehaviour) -> bool:
        """It also says what else is wrong with the clock."""
        self._allan_deviations.append(clock.allan_deviation)
        allan_deviation = float(median(np.array(self._allan_deviations)))
        is_unsteady = quartz.is_too_unsteady(allan_deviation, 30.0)
        if is_unsteady or quartz.is_off_frequency(clock.frequency_offset):
            evidence = f"a frequency offset of {clock.frequency_offset:.0e}"
            if is_unsteady:
                evidence = f"an Allan deviation of {allan_deviation:.0e} at 30 s"
            text = (
                f"The receiver runs on a quartz clock and not an atomic one, with {evidence}. "
                "Its CGGTTS tracks show only that quartz; connect the laboratory's reference."
            )
            self._warn_daily("cggtts_quartz", text, subject="quartz")
        if clock.jumps:
            text = (
                "The receiver's clock jumps by whole milliseconds. Each CGGTTS track shows it as "
                "it stood at the track's middle."
            )
            self._warn_daily("cggtts_clock_jumps", text)
        if clock.step_ns:
            text = (
                f"The clock stepped by {clock.step_ns:+.0f} ns during the latest CGGTTS track, "
                "which is not written."
            )
            self._events.append(warning(self._time_ns, "cggtts_clock_step", text))
        return bool(clock.step_ns)

    def _warn_of_discord(self, system: int) -> None:
        text = (
            f"The satellites of {SYSTEM_NAMES[system]} disagree grossly, so they get no CGGTTS "
            "tracks; check the position, the navigation data and --leap-seconds."
        )
        self._warn_daily("cggtts_discord", text)

    def _warn_daily(self, cause: str, text: str, subject: str = "") -> None:
        """`subject` stands for a text whose numbers vary."""
        key = cause, subject or text
        if abs(self._time_ns - self._told_ns.get(key, 0)) >= DAY_NS:
            self._told_ns[key] = self._time_ns
            self._events.append(warning(self._time_ns, cause, text))

    def _take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events
