"""The stages of the processing, in order. Records go in; epochs and events come out."""

import dataclasses
import math
from typing import Any

import numpy as np

from rtproc.corrections.model import ObservationModel
from rtproc.corrections.products import Products
from rtproc.corrections.sbas.services import SbasServices
from rtproc.engine.assembly import Parts
from rtproc.engine.diagnosis import Commentary
from rtproc.engine.glonass_channels import ChannelMeter
from rtproc.engine.known_position import KnownPosition, SourcePosition
from rtproc.engine.leap_seconds import LeapSeconds
from rtproc.engine.publication import apply_to_codes
from rtproc.engine.resumption import Resumption
from rtproc.engine.settings import Settings
from rtproc.engine.survey_in import SurveyIn
from rtproc.engine.tables import TableMaker
from rtproc.engine.time_tags import REPEATS_WITHIN_NS
from rtproc.engine.timing import Timing
from rtproc.filters.carrier import CARRIER
from rtproc.filters.channel_bias import ChannelBiasFilter
from rtproc.filters.noisy_phase import NoisyPhases
from rtproc.filters.quality import SignalQuality
from rtproc.filters.slips.control import SlipControl, Whereabouts
from rtproc.filters.slips.lock import undo_repairs
from rtproc.filters.smoothing import Smoother
from rtproc.filters.stored_bias import StoredBiases
from rtproc.filters.tec.content import ElectronContent
from rtproc.formats.tally import unused_event
from rtproc.gnss import records, time
from rtproc.gnss.calibration import Calibration
from rtproc.gnss.observations import MAXIMUM_ROWS
from rtproc.gnss.products import SsrCorrections
from rtproc.gnss.records import Event, Record, Station, warning
from rtproc.gnss.results import BROADCAST, MODES, PRECISE, SBAS_CORRECTED, Clock, Epoch, Fix
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, SYSTEM_LETTERS, satellite_name
from rtproc.gnss.sky import NO_SOLUTION, USED
from rtproc.numerics.arrays import Array
from rtproc.orbits.store import EphemerisStore
from rtproc.positioning.origin import Origin
from rtproc.positioning.phase import PhaseFilter
from rtproc.positioning.positioner import Positioner
from rtproc.positioning.ranges import Observed
from rtproc.positioning.solution import NO_CLOCK, ClockTie

_RECEIVER_FIX_LIFE_NS = 10 * time.SECOND_NS
_UNKNOWN = np.full(3, np.nan)


class Chain:
    def __init__(self, settings: Settings, calibration: Calibration | None = None) -> None:
        self.settings = settings
        self._start_ns = time.from_datetime(settings.start) if settings.start else 0
        self._end_ns = time.from_datetime(settings.end) if settings.end else 2**63
        wishes = settings.apply
        self._applied = ("smoothing" in wishes, "calibration" in wishes, "corrections" in wishes)
        system_bits = sum({1 << SYSTEM_LETTERS.index(letter) for letter in settings.systems})
        self._tables = TableMaker(settings.channels())
        self._channel_meter = ChannelMeter()
        self.ephemerides = EphemerisStore()
        self._model = ObservationModel()
        self.sbas = SbasServices(settings.sbas_prn, settings.sbas_test)
        self.products = Products(settings.corrections, system_bits, settings.ssr_centre_of_mass)
        self.origin = Origin(self._model)
        self.known = KnownPosition(settings.position)
        self.source_position = SourcePosition()
        self.survey = None
        if settings.survey_in is not None and settings.position is None:
            self.survey = SurveyIn(settings.survey_in, settings.survey_accuracy)
        self.resumption: Resumption | None = None
        self.noisy_phases = NoisyPhases()
        self.tec = ElectronContent(settings.mask)
        self.start_arcs()
        self._fix: Fix | None = None
        self.quality = SignalQuality(settings.mask)
        self.biases, self.stored = ChannelBiasFilter(), StoredBiases(calibration)
        self._positioner = Positioner(
            settings.corrections,
            settings.frequencies,
            system_bits,
            settings.mask,
            self.biases,
            self.stored,
        )
        self.phase = PhaseFilter(settings.solution, settings.static)
        self._commentary = Commentary()
        self.carriers = np.zeros(MAXIMUM_ROWS, CARRIER)
        """The filters' view of the latest epoch's rows."""
        self.reported_station = self._station = Station()
        self._has_calibrated = False
        self._update_station({})
        self._leap_seconds = LeapSeconds(settings.leap_seconds, self.ephemerides)
        self._has_stepped = False
        """The next epoch is the first after a step of the time."""
        self.receiver_fix: records.ReceiverFix | None = None
        self.time_ns = self.corrections_ns = self.repeated_epochs = self.epochs_outside_span = 0
        self.span_ns = (2**63, 0)
        """The earliest epoch and the latest."""
        self.past_end = self._told_of_channels = False

    def take(self, record: Record) -> list[Event]:
        """Anything but observations."""
        if isinstance(record, records.SbasMessage | SsrCorrections):
            self.corrections_ns = record.time_ns
        match record:
            case records.SbasMessage():
                return (
                    self.sbas.add(record) if self.settings.corrections in ("auto", "sbas") else []
                )
            case records.Ephemerides(time_ns, rows):
                now_ns = time_ns if self._has_stepped else max(time_ns, self.time_ns)
                self.ephemerides.add(self._leap_seconds.restamped(rows), now_ns)
                glonass = rows[["satellite", "channel"]].tolist()
                self._tables.learn_channels(
                    {name: channel for name, channel in glonass if name // PER_SYSTEM == GLONASS}
                )
            case records.GlonassChannels():
                self._tables.learn_channels(record.channels)
            case records.Klobuchar():
                self._model.set_klobuchar(record.coefficients)
            case records.LeapSeconds():
                self._leap_seconds.hear(record.leap)
            case records.TimeStep() if self.time_ns:
                self._has_stepped = True
                return [self._start_over(record.time_ns, record.previous_ns)]
            case records.StationFacts():
                self._update_station(record.fields)
                return self.resumption.review(self) if self.resumption else []
            case records.ReceiverFix():
                self.receiver_fix = record
            case Event():
                return [record]
            case records.TimeStep() | records.Observations() | records.RinexText():
                pass
            case _:
                self.products.add(record)
        return []

    def process(self, parts: Parts) -> list[Epoch | Event]:
        """One epoch. Its events come before it."""
        time_ns = parts[0].time_ns
        if (
            not self._start_ns
            <= time_ns + time.MILLISECOND_NS // 2
            <= self._end_ns + time.MILLISECOND_NS
        ):
            self.epochs_outside_span += 1
            self.past_end |= time_ns > self._end_ns
            return []
        results: list[Epoch | Event] = []
        resuming = self.resumption is not None and self.resumption.is_pending
        if self.resumption and resuming and any(len(part.rows) for part in parts):
            results += self.resumption.restore(self, time_ns)
        rows, sky, lacks_channel = self._tables.make(parts)
        if not len(rows):
            return results
        has_stepped, self._has_stepped = self._has_stepped, False
        if 0 <= self.time_ns - time_ns < REPEATS_WITHIN_NS and not has_stepped:
            return results + self._count_repeat(time_ns)
        if time_ns < self.time_ns and not has_stepped:
            results.append(self._start_over(time_ns, self.time_ns))
        if lacks_channel:
            results += self._measure_channels(time_ns, rows)
        self.time_ns = time_ns
        self.span_ns = min(self.span_ns[0], time_ns), max(self.span_ns[1], time_ns)

        self.noisy_phases.set_aside(rows)
        ephemerides = self.ephemerides.locate(time_ns, rows, sky)
        source = self.products.locate(time_ns, self.ephemerides.table, rows, sky)
        results += self._prepare(time_ns, source, rows, sky, resuming)
        fix, clock = self._solve(time_ns, source, rows, sky, results)
        self._fix = fix
        results += self._leap_seconds.check(time_ns, rows, sky)
        if "repair" not in self.settings.apply:
            undo_repairs(rows, self.carriers)
        self.noisy_phases.put_back(time_ns, rows)
        mode = MODES.index(fix.mode) if fix else source
        if (
            apply_to_codes(self._applied, mode, self.stored.table, rows, sky, self.carriers)
            > self._has_calibrated
        ):
            self._has_calibrated = True
            self._update_station({})

        leap = self._leap_seconds.of_utc(time_ns)
        own_fix = self.receiver_fix
        own_fix = own_fix if own_fix and time_ns - own_fix.time_ns < _RECEIVER_FIX_LIFE_NS else None
        results.append(
            Epoch(
                time_ns,
                rows,
                sky,
                fix,
                ephemerides,
                self._station,
                leap.at(time_ns),
                own_fix,
                clock,
                leap,
            )
        )
        return results

    def lasting_tables(self) -> dict[str, Array]:
        """What holds for as long as the hardware stays."""
        survey = {"survey": self.survey.sums} if self.survey else {}
        return self.biases.tables() | self.tec.lasting_tables() | survey

    def arc_tables(self) -> dict[str, Array]:
        """What holds over a short pause."""
        stages = (self.slips, self._smoother, self.timing.monitor, self.ephemerides, self.tec)
        return {name: table for stage in stages for name, table in stage.tables().items()}

    def _prepare(
        self, time_ns: int, source: int, rows: Array, sky: Array, resuming: bool
    ) -> list[Event]:
        """Model the sky, and clean the measurements."""
        carriers, products = self.carriers, self.products
        if not self.origin.settle(time_ns, rows, sky) and self.known.trusted:
            self.origin.assume(self.known.antenna_m, time_ns, rows, sky)
        origin_m, events = self.origin.origin_m, []
        if self.sbas.heard and source != PRECISE:
            events += self.sbas.correct(time_ns, self.ephemerides.table, origin_m, sky)
        elif products.maps.files:
            products.maps.fill(time_ns, origin_m, sky)
        if source != BROADCAST or self.sbas.chosen or products.has_weather or products.orbits:
            events += products.refine(
                source, self._station.antenna, time_ns, origin_m, rows, sky, carriers
            )
        events += self.slips.check(
            *(time_ns, origin_m, self.origin.position_m, self._whereabouts(resuming)),
            *(self.timing.monitor.predicted_step(time_ns), rows, sky, carriers),
        )
        if resuming:
            self.slips.flag_repairs(time_ns, rows, carriers)
        events += self.timing.follow(time_ns, *self.slips.clock_step)
        self._smoother.smooth(time_ns, rows, sky, carriers)
        self.quality.add(time_ns, rows, sky, carriers)
        if products.has_code_biases:
            products.apply_code_biases(time_ns, self.reported_station, rows, sky, carriers)
        self.tec.measure(time_ns, products.pair_biases.table, origin_m, rows, sky, carriers)
        return events

    def _whereabouts(self, resuming: bool) -> Whereabouts:
        error_m = self.slips.position_error_m if resuming else math.nan
        if (antenna_m := self._station.antenna_position_m) and self.known.trusted:
            return Whereabouts(antenna_m, error_m if resuming else self.known.error_m, True)
        if fix := self._fix:
            error_m = math.hypot(*fix[11:14], *self._station.antenna_offset_m)
            return Whereabouts(fix[:3], error_m, False)
        return Whereabouts((math.nan, math.nan, math.nan), error_m, False)

    def _solve(
        self, time_ns: int, source: int, rows: Array, sky: Array, events: list[Epoch | Event]
    ) -> tuple[Fix | None, Clock]:
        known, service, origin_m = self.known, self.sbas.chosen, self.origin.origin_m
        if self.stored.calibration:
            events += self.stored.vet(
                time_ns,
                self.reported_station,
                self._station.antenna,
                self.products.orbits.clock_agency,
            )
        view = Observed(origin_m, self._station.antenna_offset_m, rows, sky, self.carriers)
        fix, faults, tie = self._positioner.solve(
            view, source, service is not None, bool(self.products.maps.files)
        )
        if fix is None and (clock := self.timing.forecast(time_ns)) is not NO_CLOCK:
            fix, faults, tie = self._positioner.solve_on_clock(view, clock)
        offset_m = known.antenna_m - origin_m if known.trusted else _UNKNOWN
        if fix is None or math.isnan(fix.x_m):  # An absurd orbit can leave no number.
            report = self.timing.report(sky, offset_m, math.nan)
            sky["status"][sky["status"] == USED] = NO_SOLUTION
            events += self._commentary.note_no_fix(time_ns, rows, sky, bool(self.sbas.heard))
            return None, report
        mode = MODES.index(fix.mode)
        if service and mode == SBAS_CORRECTED:
            fix = fix._replace(sbas_prn=service.prn or None, sbas_test=service.in_test(time_ns))
        if not fix.clock_aided:
            fix = self._refine(time_ns, fix, tie, view, events)
        events += self._commentary.note_fix(time_ns, fix, faults, sky)
        events += self._check_positions(time_ns, fix)
        if known.trusted and not known.is_near(fix):
            offset_m = _UNKNOWN
        if self.settings.bias_filter:
            news = self.biases.update(time_ns, mode, offset_m, rows, sky)
            events += () if self.stored.holds_for(mode) else news
        if self.stored.calibration:
            events += self.stored.watch(time_ns, mode, self.biases.table(mode), rows)
        return fix, self.timing.report(sky, offset_m, fix.clock_m if tie.clock == GPS else math.nan)

    def _check_positions(self, time_ns: int, fix: Fix) -> list[Event]:
        events = self.known.check(time_ns, fix) + self._survey_in(time_ns, fix)
        if not self.known.trusted:
            stated_m = self.reported_station.antenna_position_m
            events += self.source_position.check(time_ns, fix, stated_m)
        if events:
            self._update_station({})
        return events

    def _survey_in(self, time_ns: int, fix: Fix) -> list[Event]:
        survey, known = self.survey, self.known
        if survey is None or known.trusted or known.marker_m != survey.marker_m:
            return []
        if survey.marker_m:
            if not known.has_moved:
                return []
            known.forget()
            return [survey.start_over(time_ns)]
        events = survey.add(time_ns, fix)
        if survey.marker_m:
            known.adopt_survey(time_ns, survey.marker_m)
        return events

    def _refine(
        self, time_ns: int, fix: Fix, tie: ClockTie, view: Observed, events: list[Epoch | Event]
    ) -> Fix:
        """Bring in what earlier epochs know: the levels of the arcs, and the clock."""
        settings = self.settings
        if settings.solution == "phase" or (fix.mode != MODES[BROADCAST] and settings.smoothing):
            fix, news = self.phase.update(time_ns, fix, view)
            tie = self.phase.tie if fix is self.phase.latest else tie
            events += news
        fix, news = self.timing.aid(time_ns, fix, tie)
        events += news
        return fix

    def _update_station(self, facts: dict[str, Any]) -> None:
        """What the user states goes before what the source says."""
        station = self.reported_station = dataclasses.replace(self.reported_station, **facts)
        stated: dict[str, Any] = {"calibrated": station.calibrated or self._has_calibrated}
        if (height_m := self.settings.antenna_height) is not None:
            stated["antenna_offset_m"] = (0.0, 0.0, float(height_m))
        if self.settings.antenna:
            stated["antenna"] = self.settings.antenna
        self.known.adopt(self.products.markers_m.get(station.marker[:4].upper()))
        antenna_m = self.known.set_antenna_offset(
            stated.get("antenna_offset_m", station.antenna_offset_m)
        )
        if self.known.trusted:
            stated["antenna_position_m"] = antenna_m
        elif self.source_position.is_wrong:
            stated["antenna_position_m"] = None
        if (station := dataclasses.replace(station, **stated)) != self._station:
            self._station = station

    def start_arcs(self) -> None:
        settings = self.settings
        self.slips, self.timing = SlipControl("repair" in settings.apply), Timing(settings)
        self._smoother = Smoother(settings.smoothing)
        self.tec.start_arcs()

    def _start_over(self, time_ns: int, previous_ns: int) -> Event:
        self.start_arcs()
        self._commentary = Commentary()
        if self.corrections_ns:  # They are no older for it.
            self.corrections_ns += time_ns - previous_ns
        span, former = time.span_text(abs(time_ns - previous_ns)), time.iso_text(previous_ns)
        if time_ns <= previous_ns:
            text = f"Time runs back from {former}, by {span}; every arc starts anew."
            return warning(time_ns, "time_went_back", text)
        text = f"The time tags step ahead from {former}, by {span}; every arc starts anew."
        return warning(time_ns, "time_stepped", text)

    def _count_repeat(self, time_ns: int) -> list[Event]:
        self.repeated_epochs += 1
        what = f"epochs that repeat or go back, the first at {time.iso_text(time_ns)[:19]}"
        event = unused_event(self.time_ns, what, "that time has passed", is_routine=True)
        return [event] if self.repeated_epochs == 1 else []

    def _measure_channels(self, time_ns: int, rows: Array) -> list[Event]:
        """They hold from the next epoch on, until a source states others."""
        measured = self._channel_meter.add(rows)
        self._tables.learn_channels(measured)
        events = [] if self._told_of_channels else [self._channel_warning(time_ns, rows)]
        for satellite, channel in measured.items():
            name = satellite_name(satellite)
            text = f"{name} is on channel {channel}, as measured from its code and phase."
            events.append(Event(time_ns, "channel", text, {"satellite": name, "channel": channel}))
        return events

    def _channel_warning(self, time_ns: int, rows: Array) -> Event:
        self._told_of_channels = True
        names = map(
            satellite_name, sorted(set(rows["satellite"][np.isnan(rows["frequency_hz"])].tolist()))
        )
        remedy = "it comes with ephemerides, MSM5, MSM7 or 1012, or from --glonass-channels"
        if self._channel_meter.is_measuring:
            remedy = "it is measured from the data within minutes, unless a source states it first"
        text = (
            f"The frequency channel of {' '.join(names)} is not known yet, so what needs it is "
            f"withheld; {remedy}."
        )
        return warning(time_ns, "unknown_channel", text)
