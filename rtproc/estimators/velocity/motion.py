"""What the velocity estimator hands out."""

from typing import Annotated

from rtproc.numerics.rows import Floats, Row

ACCELERATIONS_M_S2 = (1.5, 1.5, 0.5)
"""East, north and up: those of a car in traffic. They are a weak prior, which can be rejected."""


class Motion(Row):
    """The latest epoch's. All but the step are east, north and up. NaN for what is not known."""

    velocity_m_s: Annotated[Floats, 3]
    sigmas_m_s: Annotated[Floats, 3]
    is_standing: bool  # Throughout the interval.
    is_presumed_standing: (
        bool  # Or it has stood for long, and no checked measurement says otherwise.
    )
    interval_s: float  # Since the epoch before.
    step_m: Annotated[Floats, 3]  # Earth-fixed.
    step_sigmas_m: Annotated[Floats, 3]  # Widened, so that the steps can count as independent.
    drift_m: Annotated[Floats, 3]  # What the step adds to the error of a sum, at worst.
