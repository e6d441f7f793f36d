"""What the rest of the product may know of an engine, besides its epochs and events."""

from typing import Any

from rtproc.engine.chain import Chain
from rtproc.engine.vouching import NO_FIX, Doubt
from rtproc.estimators.clock.phase import CarriedPhase
from rtproc.estimators.interference.evidence import Evidence
from rtproc.estimators.phase.measurements import Measurements
from rtproc.gnss.differences import Differences
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import ReceiverFix, Station, TimePulse
from rtproc.gnss.time import MINUTE_NS
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Ref


class Status:
    """A read-only view, which is always as of the latest epoch."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._timeline, self._site = chain, chain.timeline, chain.site
        self._corrections, self._front_end = chain.corrections, chain.front_end

    # Time.

    @property
    def time_ns(self) -> int:
        """Zero before the first epoch."""
        return self._timeline.time_ns

    @property
    def is_past_end(self) -> bool:
        return self._timeline.is_past_end

    @property
    def epochs_outside_span(self) -> int:
        return self._timeline.epochs_outside_span

    @property
    def repeated_epochs(self) -> int:
        return self._timeline.repeated_epochs

    @property
    def time_doubt(self) -> Doubt | None:
        """Why this epoch must discipline no clock. It needs `Engine.vouch_for_time`."""
        return self._chain.vouching.doubt if self._chain.vouching else NO_FIX

    @property
    def pulse(self) -> TimePulse | None:
        """The latest that the receiver has announced, for a minute."""
        pulse = self._chain.latest_pulse
        return pulse if pulse and abs(pulse.pulse_ns - self.time_ns) < MINUTE_NS else None

    # The station.

    @property
    def known_marker_m(self) -> Vector | None:
        """As stated, listed or surveyed, whether or not the fixes agree with it."""
        return self._site.known.marker_m

    @property
    def is_source_position_wrong(self) -> bool:
        return self._site.source_position.is_wrong

    @property
    def has_survey_in(self) -> bool:
        return self._site.survey is not None

    @property
    def receiver_fix(self) -> ReceiverFix | None:
        return self._site.receiver_fix

    # The base.

    def base(self) -> dict[str, Any] | None:
        """None without one. Its `state` is one of `engine/base/states.py`."""
        return self._chain.base.describe() if self._chain.base else None

    @property
    def differences(self) -> Ref[Differences] | None:
        """The latest epoch's, if the base may be used. Read-only, as `tables` is."""
        return self._chain.base.latest if self._chain.base else None

    @property
    def base_station(self) -> Station | None:
        return self._chain.base.receiver.site.station if self._chain.base else None

    # Corrections.

    @property
    def corrections_ns(self) -> int:
        """When the latest SBAS or SSR message came."""
        return self._chain.corrections_ns

    @property
    def has_sbas(self) -> bool:
        return bool(self._corrections.sbas)

    @property
    def has_ssr(self) -> bool:
        return bool(self._corrections.ssr)

    @property
    def has_precise_orbits(self) -> bool:
        return bool(self._corrections.precise)

    @property
    def has_code_biases(self) -> bool:
        return bool(self._corrections.file_biases)

    @property
    def precise_clock_agency(self) -> str:
        return self._corrections.precise.clock_agency

    @property
    def product_shortcomings(self) -> dict[str, str]:
        """A sentence for each cause."""
        return self.product_shortcomings_of(self._chain.settings.system_bits())

    def product_shortcomings_of(self, systems: int) -> dict[str, str]:
        """`systems` has a bit for each one that matters."""
        return self._front_end.review.shortcomings_of(systems)

    def sbas_heard(self) -> list[dict[str, Any]]:
        heard = self._corrections.sbas
        return [heard[prn].describe() for prn in sorted(heard)]

    def sbas_chosen(self) -> dict[str, Any] | None:
        chosen = self._front_end.augmentation.chosen
        return chosen.describe() if chosen else None

    def sbas_grid(self) -> list[tuple[int, int, float]]:
        """Latitude, longitude and vertical delay of the chosen service's usable grid points."""
        chosen = self._front_end.augmentation.chosen
        return chosen.grid_delays(self.time_ns) if chosen else []

    # The front end.

    @property
    def tables(self) -> Ref[EpochTables]:
        """For jobs that form sums of their own. Read-only, and valid until the next epoch."""
        return self._front_end.tables

    @property
    def noisy_phase_count(self) -> int:
        return self._chain.publication.noisy_phases.count

    def signal_quality(self) -> list[dict[str, Any]]:
        return self._front_end.quality.describe()

    def quality_by_direction(self) -> list[dict[str, Any]]:
        return self._front_end.quality.by_direction()

    # The estimators.

    @property
    def phase_measurements(self) -> Ref[Measurements] | None:
        """What gave the latest position by PPP or RTK. Read-only, as `tables` is."""
        technique = self._chain.phase.latest
        return technique.measured if technique else None

    def clock(self) -> dict[str, Any]:
        return self._chain.clock.describe()

    @property
    def clock_measurements(self) -> Ref[Measurements] | None:
        """What the clock's own PPP has taken of this epoch, if it has. Read-only."""
        ppp = self._chain.clock.readings.phase.ppp
        return ppp.measured if ppp.sampled_ns == self.time_ns else None

    @property
    def clock_in_use(self) -> int:
        """Which of the receiver's clocks that PPP follows."""
        return self._chain.clock.readings.phase.ppp.clock

    @property
    def carried_phase(self) -> CarriedPhase:
        return self._chain.clock.readings.phase.carried

    @property
    def interference(self) -> list[Evidence]:
        """The present evidence of jamming and spoofing."""
        return self._chain.interference.evidence

    def channel_biases(self) -> list[dict[str, Any]]:
        return self._chain.biases.live.estimates()

    @property
    def calibration_drift_m(self) -> float:
        """The largest significant change of a channel bias from the stored calibration."""
        return self._chain.biases.stored.drift_m
