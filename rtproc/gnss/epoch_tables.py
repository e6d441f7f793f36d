"""The tables of one receiver's epoch, which its front end fills and the estimators read.

Each table has one writer, which `EpochTables` names, and a column never changes its meaning.
NaN means missing. Throughout the engine, `sat` is a row number in the tables by satellite, and
`obs` is one in the tables by observation. A satellite's identity, such as G05, is `satellite`.
"""

from typing import Annotated

from rtproc.gnss.observations import MAXIMUM_ROWS, Observation
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import BAND_COUNT
from rtproc.numerics.rows import Floats, Row, Table


class Tracked(Row):
    """A satellite that has measurements in this epoch."""

    satellite: int
    first_row: int  # Its observations, in the order in which their signals are preferred.
    end_row: int
    receiver_clock: int  # Which of a solution's clocks it shares.
    code_m: float  # Its most preferred code, which gives the time of transmission.
    strongest_dbhz: float  # Of its signals. NaN where the source gives no strength in dB-Hz.


class EphemerisInUse(Row):
    slot: int  # In the store; -1 if there is none.
    travel_time_s: float  # From transmission, in system time, to the epoch's time tag.
    group_delay_m: Annotated[Floats, BAND_COUNT]  # TGD or BGD, scaled to each band.


class BroadcastDelay(Row):
    """A code's delay in the satellite against the broadcast clock: as stated, or the best guess."""

    delay_m: float
    variance_m2: float
    is_unhealthy: bool  # This signal is, on a satellite that has healthy ones.


class SatelliteState(Row):
    """What one provider says of a satellite at the time of transmission."""

    status: int
    position_m: Annotated[Floats, 3]
    velocity_m_s: Annotated[Floats, 3]  # Earth-fixed.
    clock_m: float
    clock_drift_m_s: float  # With the rate of the relativistic term.
    variance_m2: float  # Of the range that they give.
    orbit_normal: Annotated[Floats, 3]  # From products only, for the satellite's attitude.
    is_centre_of_mass: bool  # Else the position is that of the antenna's phase centre.
    service: int  # It tells apart the providers of one mode. Zero where there is only one.
    segment: int  # From precise files only. It changes where the orbit or clock is discontinuous.
    clock_interval_s: float  # Between the samples of a precise clock.


class ReferenceOrbit(Row):
    """The state about which the range is modelled: precise if there is one, or else broadcast.

    SSR and SBAS corrections come in steps, which would look like cycle slips, so they stay apart.
    """

    status: int
    is_precise: bool
    position_m: Annotated[Floats, 3]
    velocity_m_s: Annotated[Floats, 3]  # Earth-fixed.
    clock_m: float
    clock_drift_m_s: float  # With the rate of the relativistic term.
    position_step_m: Annotated[Floats, 3]  # What a change of ephemeris moved in this epoch.
    clock_step_m: float  # NaN if the state does not join up with that of the epoch before.


class Origin(Row):
    position_m: Annotated[Floats, 3]
    """The point about which ranges are linearised. It stays put while the antenna is near."""
    geodetic: Annotated[Floats, 3]
    """Its latitude and longitude in radians, and its height in metres."""
    rough_m: Annotated[Floats, 3]
    """This epoch's position from raw code."""


class LineOfSight(Row):
    """A satellite as seen from the origin."""

    direction: Annotated[Floats, 3]
    elevation_rad: float
    elevation_tangent: float
    azimuth_rad: float
    noise_scale: float  # One for a strong signal from the zenith, and more for others.
    obliquity: float  # Slant over vertical ionospheric delay.
    troposphere_m: float
    troposphere_variance_m2: float
    range_m: float  # Geometry and troposphere, less the satellite's clock.
    klobuchar_m: float  # Ionospheric delays are at GPS L1.
    klobuchar_variance_m2: float


class SbasCorrection(Row):
    status: int
    correction_m: float  # Added to the measured range.
    variance_m2: float  # A bound, not an expectation.
    integrity: int  # Which protection levels it can support.


class GridDelay(Row):
    """The slant ionospheric delay by an SBAS grid or a map."""

    delay_m: float
    variance_m2: float  # A bound, not an expectation.
    is_sbas: bool  # Only then can a protection level rest on it.


class SmallTerms(Row):
    """The small terms of a satellite's range. They are zero in a run that has no use for them."""

    troposphere_change_m: float  # From the weather and the Niell mapping functions.
    wet_mapping: float
    tides_and_shapiro_m: float
    wind_up_cycles: float
    product_correction_m: float  # Added to the measured range. Zero for a precise product.
    product_variance_m2: float  # The provider's, plus that of an uncertain attitude.


class AntennaDelays(Row):
    """What each antenna's offset and variations add to the range on one band."""

    receiver_m: float
    satellite_m: float


class CodeDelays(Row):
    """What bias products say of a code's delay in the satellite."""

    product_m: float  # The whole delay against the product's clock.
    product_variance_m2: float
    broadcast_change_m: float  # What a bias file adds to the broadcast delay.
    is_in_file: bool  # A bias file gives that change.
    c1_p1_dcb_m: float  # The satellite's C/A code less its P code: minus the P1-C1 DCB.


class PhaseDelay(Row):
    """What bias products say of a carrier's delay in the satellite, against the product's clock.

    It goes with `CodeDelays.product_m`. With both taken off, the difference of two satellites'
    ambiguities on one signal is a whole number of cycles.
    """

    is_known: bool  # Otherwise the ambiguity must not be fixed.
    delay_m: float  # Subtracted from the measured phase, known or not. Zero if there is none.
    segment: int  # It changes where the delay is discontinuous.


class ZenithDelays(Row):
    """The troposphere with which ranges are modelled, where small terms are."""

    dry_m: float
    wet_m: float
    thinning: float  # How much less their sum is for each metre of height.


class Phase(Row):
    """A carrier phase after cycle slip control. Verdicts and causes are in `slips/verdicts.py`."""

    verdict: int
    cause: int  # Of a reset, a repair, or a phase that is withheld.
    measured_cycles: float  # NaN also where the receiver calls it too noisy to use.
    cycles: float  # With all repairs of its arc. NaN also for an outlier.
    indicators: int  # The observation's, with loss of lock set to match the verdict.
    lock_time_s: float  # The age of the repaired arc.
    unrepaired_lock_time_s: float  # The time since it last needed a repair.
    slip_cycles: float  # What a repair took off in this epoch.
    since_ns: int  # The epoch from which a continuous phase has moved by `step_m`.
    step_m: float
    ionosphere_step_m: float  # At L1, where two continuous phases measure it.
    onset_ns: int  # When the trouble began; earlier than now after outliers.
    residual_m: float  # The range step that it shows, with the predicted ionosphere taken out.
    noise_m: float  # One sample of its noise.


class PhaseModel(Row):
    """The modelled range's steps and the receiver's, summed, for the second pass of `repair`."""

    range_m: float
    segment: int  # It changes where the sum is discontinuous.


class ReceiverMotion(Row):
    """What time-differenced carrier phase says of the receiver."""

    clock_step_m: float  # Since the epoch before, with any jump of the phase.
    clock_step_variance_m2: float
    standing_change_m: float  # What that step gains if the antenna is taken to have stood.
    standing_variance_m2: float  # Its variance then.
    code_jump_m: float  # Clock jumps of whole milliseconds.
    phase_jump_m: float
    clock_sum_m: float
    step_variance_m2: float  # Of its displacement and clock step, along a line of sight.
    interval_s: float  # Since the epoch before.
    displacement_m: Annotated[Floats, 3]  # Since the epoch before, in ECEF. NaN if not measured.
    displacement_covariance_m2: Annotated[Floats, 3, 3]
    is_checked: bool  # Spare satellites confirm the displacement.


class SmoothedCode(Row):
    code_m: float
    variance_m2: float
    raw_variance_m2: float  # Of the measured code.


class EpochTables(Row):
    """A front end reuses them, so they hold only until its next epoch."""

    # Writer: frontend/tabulation.py. Measurements are never edited afterwards.
    time_ns: int
    satellite_count: int
    observation_count: int
    satellites: Annotated[Table[Tracked], SATELLITE_COUNT]
    observations: Annotated[Table[Observation], MAXIMUM_ROWS]
    # Writer: corrections/broadcast.py
    ephemerides: Annotated[Table[EphemerisInUse], SATELLITE_COUNT]
    broadcast: Annotated[Table[SatelliteState], SATELLITE_COUNT]
    broadcast_delays: Annotated[Table[BroadcastDelay], MAXIMUM_ROWS]
    # Writer: frontend/orbits.py. `products` has the states of the precise or SSR product in use.
    products: Annotated[Table[SatelliteState], SATELLITE_COUNT]
    orbits: Annotated[Table[ReferenceOrbit], SATELLITE_COUNT]
    # Writer: frontend/origin.py
    origin: Origin
    # Writer: frontend/line_of_sight.py
    sights: Annotated[Table[LineOfSight], SATELLITE_COUNT]
    # Writer: frontend/augmentation.py
    sbas: Annotated[Table[SbasCorrection], SATELLITE_COUNT]
    grid: Annotated[Table[GridDelay], SATELLITE_COUNT]
    # Writer: frontend/small_terms.py
    small_terms: Annotated[Table[SmallTerms], SATELLITE_COUNT]
    antennas: Annotated[Table[AntennaDelays], MAXIMUM_ROWS]
    zenith: ZenithDelays
    # Writer: frontend/code_delays.py
    code_delays: Annotated[Table[CodeDelays], MAXIMUM_ROWS]
    # Writer: frontend/phase_delays.py
    phase_delays: Annotated[Table[PhaseDelay], MAXIMUM_ROWS]
    # Writer: frontend/slips/
    phases: Annotated[Table[Phase], MAXIMUM_ROWS]
    phase_models: Annotated[Table[PhaseModel], SATELLITE_COUNT]
    motion: ReceiverMotion
    # Writer: frontend/smoothing.py
    codes: Annotated[Table[SmoothedCode], MAXIMUM_ROWS]
