"""The engine's four parts, wired for one receiver. Records go in; epochs and events come out.

`Chain._step` is one epoch's way through them, in the order of docs/architecture.md.
"""

import math
from collections import deque
from collections.abc import Collection

from rtproc.corrections.store import Corrections
from rtproc.engine.assembly import Parts
from rtproc.engine.base.station import Base
from rtproc.engine.diagnosis import FixEvents
from rtproc.engine.leap_seconds import LeapSeconds
from rtproc.engine.publication import Publication
from rtproc.engine.resumption import Resumption
from rtproc.engine.settings import Settings
from rtproc.engine.site import Site
from rtproc.engine.timeline import Timeline, step_warning
from rtproc.engine.vouching import Vouching
from rtproc.estimators.channel_biases.estimator import ChannelBiases
from rtproc.estimators.clock.readings import Readings
from rtproc.estimators.clock.receiver_clock import ReceiverClock
from rtproc.estimators.code_position.estimator import CodePosition
from rtproc.estimators.interference.detector import Interference
from rtproc.estimators.phase.estimator import PhaseOptions, PhasePosition
from rtproc.estimators.phase.static import StaticPosition
from rtproc.estimators.tec.content import ElectronContent
from rtproc.estimators.velocity.estimator import Velocity
from rtproc.frontend.front_end import FrontEnd
from rtproc.frontend.records import FrontEndOptions, Prior
from rtproc.gnss import products, records
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.records import Event, Record
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.stored_state import StoredState
from rtproc.numerics.arrays import Vector
from rtproc.numerics.vectors import NOWHERE
from rtproc.selection.selector import Selector

_MOST_PULSES = 600
"""Between two epochs. It bounds the memory while a receiver sends no observations."""


class Chain:
    def __init__(
        self,
        settings: Settings,
        calibration: Calibration | None = None,
        corrections: Corrections | None = None,
    ) -> None:
        """Several chains may share their corrections. Each record then goes to one of them."""
        self.settings = settings
        self.timeline = Timeline(settings)
        self.corrections = corrections or Corrections(
            wanted=settings.corrections,
            sbas_prn=settings.sbas_prn,
            sbas_test=settings.sbas_test,
            ssr_centre_of_mass=settings.ssr_centre_of_mass,
        )
        self.site = Site(settings, self.corrections.markers_m)
        self.front_end = FrontEnd(self.corrections, _front_end_options(settings))
        self.base: Base | None = None
        # The estimators.
        self._velocity = velocity = Velocity(settings.system_bits(), settings.mask)
        self.clock = ReceiverClock(
            Readings(self.corrections, settings.delays(), velocity.motion),
            choice=settings.clock,
            oscillator=settings.oscillator,
            aids_position=settings.clock_aiding and not settings.static,
        )
        self.tec = ElectronContent(self.corrections, settings.mask)
        self.biases = ChannelBiases(calibration, settings.bias_filter)
        self._code_position = CodePosition(
            self.biases,
            systems=settings.system_bits(),
            mask_deg=settings.mask,
            frequencies=settings.frequencies,
            takes_uncovered=settings.corrections == "auto",
        )
        self.interference = Interference(settings.static)
        # Selection and publication.
        self._choose_solution(settings.solution)
        self.publication = Publication(
            settings.apply, self.biases.stored, self.tec.results, velocity.motion
        )
        self._fix_events = FixEvents(self.corrections)
        self.leap_seconds = LeapSeconds(settings.leap_seconds, self.corrections.broadcast)
        self._fix: Fix | None = None
        self._pulses: deque[records.TimePulse] = deque(maxlen=_MOST_PULSES)
        self.latest_pulse: records.TimePulse | None = None
        self.vouching: Vouching | None = None
        self.resumption: Resumption | None = None
        self.only_tabulates = False
        """For a job that needs the measurements and the corrections, and no solution."""
        self.corrections_ns = 0
        """When the latest SBAS or SSR message came."""

    def _choose_solution(self, solution: str) -> None:
        settings = self.settings
        options = PhaseOptions(
            solution=solution,
            fixes_ambiguities=settings.ambiguities == "auto",
            has_base=self.base is not None,
            is_single_frequency=settings.frequencies == "single",
        )
        self.front_end.wants_phase_delays = options.fixes_ambiguities and solution == "phase"
        self.phase = (
            StaticPosition(options, self._velocity.motion)
            if settings.static and solution == "phase"
            else PhasePosition(options, self._velocity.motion, is_static=False)
        )
        uses_phase = solution == "phase" or settings.smoothing
        self._selector = Selector(
            self._code_position,
            self._velocity,
            self.phase if uses_phase else None,
            self.clock,
            settings.corrections,
        )

    def add_base(self) -> None:
        """Before the first epoch. It makes the solution RTK."""
        self.base = Base(
            self.settings.base_position,
            self.corrections,
            self.front_end,
            _front_end_options(self.settings),
            is_single_frequency=self.settings.frequencies == "single",
        )
        self.front_end.has_base = True
        self._choose_solution("phase")

    def vouch_for_time(self, heeded: Collection[str]) -> None:
        is_static = self.settings.static
        self.vouching = Vouching(self.interference, self.leap_seconds, is_static, heeded)

    def _step(self, time_ns: int, events: list[Event]) -> Epoch:
        """One epoch, once its measurements are tabulated. What happens goes to `events`."""
        site, publication = self.site, self.publication
        # Front end: the range model, cycle slip control and code smoothing.
        observed = self.front_end.process(time_ns, site.station, self._prior(time_ns), events)
        if self.base:
            observed.differences = self.base.differences(observed, self._last_antenna_m(), events)
        # The estimators that need no position.
        events += self.clock.follow(observed)
        self.tec.update(observed, site.reported)
        events += self.biases.vet(observed, site.reported, self.corrections.precise.clock_agency)
        # The position estimators, and the selection among them.
        solution = self._selector.solve(observed, events)
        # Publication.
        fix = self._fix = publication.fix(observed, solution)
        if self.base:
            events += self.base.conclude(fix)
        observations = publication.observations(observed, solution)
        variants = publication.variants(observed, solution, site)
        satellites = publication.satellites(observed, solution)
        events += self._fix_events.note(time_ns, fix, solution, observations, satellites)
        antenna_m = site.known_antenna_m(fix)
        clock = self.clock.report(observed, solution, fix, antenna_m)
        self.interference.update(observed, solution, self.clock.monitor, antenna_m)
        # What this epoch teaches for later ones.
        if fix:
            events += site.check(time_ns, fix)
        if solution.is_measured and not solution.doubt:
            events += self.biases.learn(observed, solution, antenna_m)
        events += self.leap_seconds.check(observed)
        if self.vouching:
            monitor, marker_m = self.clock.monitor, site.known.marker_m
            self.vouching.update(observed, solution, fix, monitor, antenna_m, marker_m)
        if publication.has_calibrated:
            site.note_calibrated()
        leap = self.leap_seconds.of_utc(time_ns)
        pulses = tuple(self._pulses)
        self._pulses.clear()
        return Epoch(
            time_ns=time_ns,
            observations=observations,
            satellites=satellites,
            fix=fix,
            clock=clock,
            ephemerides=observed.new_ephemerides,
            station=site.station,
            leap_seconds=leap.at(time_ns),
            leap=leap,
            receiver_fix=site.recent_receiver_fix(time_ns),
            variants=variants,
            troposphere=solution.troposphere,
            pulses=pulses,
        )

    def _last_antenna_m(self) -> Vector:
        if self.site.known.trusted or not self._fix:
            return self.site.known_antenna_m()
        return displaced(self._fix.position_m, self.site.station.antenna_offset_m)

    def _prior(self, time_ns: int) -> Prior:
        site, position_m, error_m = self.site, NOWHERE, math.nan
        if site.known.trusted:
            position_m, error_m = site.known_antenna_m(), site.known.error_m
        elif fix := self._fix:  # It is of the marker, so the antenna's offset adds to its error.
            sigmas_m = (fix.sigma_east_m, fix.sigma_north_m, fix.sigma_up_m)
            position_m, error_m = (
                fix.position_m,
                math.hypot(*sigmas_m, *site.station.antenna_offset_m),
            )
        clock_step_m, clock_step_variance_m2 = self.clock.monitor.predicted_step(time_ns)
        return Prior(
            position_m=position_m,
            position_error_m=error_m,
            is_static=site.known.trusted,
            clock_step_m=clock_step_m,
            clock_step_variance_m2=clock_step_variance_m2,
        )

    def process(self, parts: Parts) -> list[Epoch | Event]:
        """The messages of one epoch. Its events come before it."""
        time_ns, timeline, tabulator = parts[0].time_ns, self.timeline, self.front_end.tabulator
        if not timeline.is_in_span(time_ns):
            return []
        events: list[Event] = []
        if self.resumption and self.resumption.is_pending and any(len(part.rows) for part in parts):
            events += self.resumption.restore(self, time_ns)
        tabulator.load(parts)
        if not tabulator.observation_count:
            return [*events]
        if timeline.is_repeat(time_ns):
            return [*events, *timeline.count_repeat(time_ns)]
        if timeline.runs_back(time_ns):
            events.append(self._start_over(time_ns, timeline.time_ns))
        timeline.advance(time_ns)
        if self.corrections.date_markers(time_ns):
            self.site.update({})
        if tabulator.lacks_channel:
            events += tabulator.measure_channels(time_ns)
        if self.only_tabulates:
            return [*events]
        epoch = self._step(time_ns, events)
        return [*events, epoch]

    def take(self, record: Record) -> list[Event]:
        """Hand anything but observations to the part that keeps it."""
        match record:
            case records.SbasMessage() | products.SsrCorrections():
                self.corrections_ns = record.time_ns
                return self.corrections.add(record)
            case records.Ephemerides():
                self._take_ephemerides(record)
            case records.GlonassChannels():
                self.front_end.tabulator.learn_channels(record.channels)
                if self.base:
                    self.base.receiver.front_end.tabulator.learn_channels(record.channels)
            case products.Weather():
                self.front_end.small_terms.add_weather(record)
            case records.LeapSeconds():
                self.leap_seconds.hear(record.leap)
            case records.TimePulse():
                if self.timeline.covers(record.pulse_ns):
                    self._pulses.append(record)
                    self.latest_pulse = record
            case records.TimeStep() if self.timeline.time_ns:
                self.timeline.has_stepped = True
                return [self._start_over(record.time_ns, record.previous_ns)]
            case records.StationFacts():
                self.site.update(record.fields)
                return self.resumption.review(self) if self.resumption else []
            case records.ReceiverFix():
                self.site.receiver_fix = record
            case Event():
                return [record]
            case records.InterferenceFlags():
                self.interference.take(record)
            case records.TimeStep() | records.Observations():
                pass
            case records.RinexText() | records.GeoEphemeris():  # These are for the archive.
                pass
            case _:
                return self.corrections.add(record)
        return []

    def take_from_base(self, item: Record | Parts) -> list[Event]:
        """What it says of the satellites serves the rover too. What it says of itself does not."""
        assert self.base
        if isinstance(item, list | records.StationFacts | records.TimeStep):
            self.base.receiver.take(item)
        elif not isinstance(
            item,
            records.ReceiverFix | records.InterferenceFlags | records.TimePulse | products.Weather,
        ):
            return self.take(item)
        return []

    def _take_ephemerides(self, record: records.Ephemerides) -> None:
        timeline = self.timeline
        now_ns = record.time_ns if timeline.has_stepped else max(record.time_ns, timeline.time_ns)
        self.corrections.broadcast.add(self.leap_seconds.redated(record.rows), now_ns)

    def lasting_state(self) -> StoredState:
        """What holds for as long as the hardware stays."""
        survey = self.site.survey.stored_state() if self.site.survey else {}
        return self.biases.live.stored_state() | self.tec.lasting_state() | survey

    def arc_state(self) -> StoredState:
        """What holds over a short pause."""
        estimators = self.clock.stored_state() | self.tec.arc_state() | self.phase.stored_state()
        return self.front_end.arc_state() | estimators | self._selector.stored_state()

    def forget_arcs(self) -> None:
        """For a checkpoint that proves to be another receiver's."""
        self._start_arcs()
        self.phase.forget()
        self.clock.readings.phase.ppp.forget()

    def _start_arcs(self) -> None:
        """PPP needs no telling: the lock times that start anew reset its ambiguities."""
        self.front_end.start_arcs()
        self.clock.start_over()
        self.tec.start_arcs()
        self.interference.start_over()
        if self.vouching:
            self.vouching.start_over()
        self._selector.start_over()

    def _start_over(self, time_ns: int, previous_ns: int) -> Event:
        self._start_arcs()
        if self.base:
            self.base.start_over()
        self._fix_events = FixEvents(self.corrections)
        if self.corrections_ns:  # They are no older for it.
            self.corrections_ns += time_ns - previous_ns
        return step_warning(time_ns, previous_ns)


def _front_end_options(settings: Settings) -> FrontEndOptions:
    return FrontEndOptions(
        systems=settings.system_bits(),
        mask_deg=settings.mask,
        smoothing=settings.smoothing,
        publishes_repairs="repair" in settings.apply,
        glonass_channels=settings.channels(),
    )
