"""What slip control remembers, and its work space. Only the modules of this package write it."""

from typing import Annotated

from rtproc.frontend.slips.integers import MOST_SIGNALS, Search, StepPrior, TestedPhase
from rtproc.frontend.slips.trend import Trend
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.gnss.time import MINUTE_NS, SECOND_NS
from rtproc.numerics.rows import Floats, Row, Table, Table2D

NEW_PASS_NS = 15 * MINUTE_NS
LONGEST_GAP_NS = 11 * MINUTE_NS + SECOND_NS
"""Ten minutes without data, and an epoch on either side."""
LEAST_LONG_GAP_S = 80.0
"""Over a shorter span, slow errors of the model do not show."""
LEAST_CLEAN_STEPS = 3
"""Of a signal, before it is repaired."""


class Arc(Row):
    """One signal of one satellite."""

    # As the receiver last gave it.
    seen_ns: int
    indicators: int
    frequency_hz: float
    phase_m: float
    code_m: float
    range_rate_m_s: float
    lock_time_s: float
    unbroken_ns: int  # Since when it has needed no repair.
    half_cycle_epochs: int
    # As it was last accepted.
    good_ns: int
    started_ns: int
    repair_cycles: float
    good_phase_m: float
    good_ionosphere_m: float
    ambiguity_m: float  # The float ambiguity, against its track's range and ionosphere.
    noise_factor: float  # Its variance over that of the satellite's two leading phases.
    clean_steps: int  # Steps without a slip in this pass. A reset of it alone halves them.
    # While it is withheld as an outlier.
    outliers: int
    steady_epochs: int  # In a row, in which it has moved by whole cycles or not at all.
    onset_ns: int
    outlier_m: float


class Track(Row):
    """One satellite's range and ionosphere, as its phases have followed them."""

    seen_ns: int  # The latest epoch with a phase that was accepted or restarted.
    ambiguities_ns: int  # Arcs that were last good before this have ambiguities that are void.
    ionosphere_ns: int  # When two bands last measured it.
    outlier_ns: int
    range_m: float
    ionosphere_m: float
    range_factor: float  # The ionosphere factor of the signal that carried the range.
    range_trend: Trend
    ionosphere_trend: Trend
    # The model as it was at `seen_ns`.
    path_number: int  # The receiver's path in which it is valid; -1 for none.
    model_m: float
    model_sum_m: float
    segment: int  # It changes when that sum is discontinuous.
    anchor_m: Annotated[Floats, 3]  # The antenna's position where that path began.
    path_variance_m2: float
    obliquity: float
    product_variance_m2: float
    # For the tests that need no orbit.
    doppler_factor: float
    wide_lane_first_signal: int
    wide_lane_second_signal: int
    wide_lane_samples: int
    wide_lane_m: float
    wide_lane_variance_m2: float


class Receiver(Row):
    time_ns: int
    interval_s: float
    code_rate_m_s: float
    moved_ns: int  # When an antenna that was said to stand last moved.
    position_error_m: float
    # The path: displacement and clock, summed from phase for as long as every step is solved.
    path_number: int
    path_m: Annotated[Floats, 3]
    clock_m: float
    path_variance_m2: float


class Prediction(Row):
    """One satellite's steps since its last good epoch."""

    interval_s: float
    is_single_band: bool  # The ionosphere is not being measured, so the range's trend carries it.
    model_step_m: float  # Without the receiver's own step; NaN if there is no model.
    model_variance_m2: float
    ionosphere_step_m: float
    ionosphere_drift_m: float  # The part of that step which a rate gives.
    ionosphere_variance_m2: float
    unobserved_variance_m2: float  # What one band has left unknown of the ionosphere.
    phase_variance_m2: float
    receiver_step_m: float  # Its motion and clock along the line of sight, by all satellites.
    doppler_step_m: float
    doppler_variance_m2: float
    # The range's whole step, from the best source at hand.
    source: int  # GEOMETRY, DOPPLER, WIDE_LANE, or NO_CAUSE for none.
    range_step_m: float
    range_variance_m2: float
    may_repair: bool
    is_refined: bool  # By the gap model, so it does not rest on the range's trend.


class RangeStep(Row):
    """One satellite's measurement of the receiver's step."""

    residual_m: float  # The range step that the model leaves; NaN if it has none to offer.
    variance_m2: float
    millisecond_m: float  # What sampling a millisecond later does to its range.
    # What the solution says of it.
    fitted_m: float
    others_step_m: float  # As the other satellites alone predict it.
    others_variance_m2: float
    is_rejected: bool


class ReceiverStep(Row):
    is_solved: bool
    is_reliable: bool  # Enough satellites agree for a repair to rest on it.
    is_inconsistent: bool  # They disagree, and there is no telling which is wrong.
    has_moved: bool  # An antenna that should stand.
    displacement_m: Annotated[Floats, 3]
    displacement_covariance_m2: Annotated[Floats, 3, 3]
    is_checked: bool  # A spare satellite confirms the displacement.
    clock_m: float
    sampling_ms: float  # By which a clock jump has moved the moment of sampling.
    variance_m2: float  # Of displacement and clock, along an average line of sight.
    measured_clock_m: float  # By the satellites alone, without the clock's model; or NaN.
    measured_clock_variance_m2: float
    standing_change_m: float  # Of those two, if the antenna is taken to have stood.
    standing_variance_m2: float


class Mark(Row):
    """A satellite at one epoch, as the gap model sees it."""

    number: int  # It holds only while the model has the same.
    time_ns: int
    misfit_m: float  # The track's range, less the modelled range and the model's clock.
    mapping: float
    zenith_steps_m: float
    direction: Annotated[Floats, 3]
    wind_up_cycles: float
    product_variance_m2: float
    ionosphere_m: float
    obliquity: float
    ionosphere_m_s: float  # Its mean rate, beyond what the obliquity explains.
    rate_span_s: float  # Over which that mean is taken.


class Marks(Row):
    last: Mark
    trial: Mark  # Where a pretended gap began.
    factors: Annotated[Floats, 2]  # As in `GapModel`, by this satellite's own trials.


class GapModel(Row):
    number: int  # It changes when an epoch does not join up with the one before.
    time_ns: int
    path_number: int
    position_m: Annotated[Floats, 3]
    clock_m: float  # These two are sums of the filter's steps.
    zenith_steps_m: float
    state: Annotated[Floats, 6]
    covariance: Annotated[Floats, 6, 6]
    trials: int
    factors: Annotated[Floats, 2]  # On the variances of range and ionosphere, by all trials.
    marks: Annotated[Table[Marks], SATELLITE_COUNT]
    # Work space.
    now: Mark
    design: Annotated[Floats, 6]


class SlipState(Row):
    # From epoch to epoch.
    receiver: Receiver
    arcs: Annotated[Table2D[Arc], SATELLITE_COUNT, SIGNALS_PER_SYSTEM]
    tracks: Annotated[Table[Track], SATELLITE_COUNT]
    gap_model: GapModel  # A checkpoint leaves it out, since no pause can be followed.
    is_resuming: bool  # The next epoch is the first after a restart.
    # Within an epoch. These tables are by `sat`.
    is_static: bool
    position_m: Annotated[Floats, 3]  # The best at hand.
    predictions: Annotated[Table[Prediction], SATELLITE_COUNT]
    range_steps: Annotated[Table[RangeStep], SATELLITE_COUNT]
    step: ReceiverStep
    # For one satellite at a time.
    prior: StepPrior
    tested: Annotated[Table[TestedPhase], MOST_SIGNALS]
    search: Search
