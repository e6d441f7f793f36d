"""What a position estimator hands out."""

import math
from dataclasses import dataclass
from typing import Annotated

from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.status import FAULT, USED
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ref, Row, Table


class Position(Row):
    """One estimator's answer. A `Fix` takes the fields that it has under the same names."""

    # The marker.
    x_m: float
    y_m: float
    z_m: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    # Its errors.
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    east_north_covariance_m2: float
    hpl_m: float
    vpl_m: float
    # The receiver's clock, and how east, north and up vary with it.
    clock: int  # Which of the receiver's clocks it is.
    clock_m: float
    clock_variance_m2: float
    clock_covariances_m2: Annotated[Floats, 3]
    # Of the code position. An estimator that refines it passes these on.
    satellites: int
    calibrated_satellites: int
    pdop: float
    hdop: float
    vdop: float
    residual_rms_m: float


class CodeRange(Row):
    """A satellite's corrected range, from one code or an ionosphere-free pair."""

    status: int
    primary_row: int
    secondary_row: int  # -1 on one frequency.
    misclosure_m: float  # Observed minus computed, with every correction.
    variance_m2: float
    bound_variance_m2: float  # For protection levels.
    integrity: int
    bias_m: float  # The GLONASS channel bias, where one is applied.
    bias_variance_m2: float


class CodeResidual(Row):
    residual_m: float
    is_excluded: bool  # By RAIM.


class CodeFit(Row):
    """One plan's ranges and residuals, by `sat`. Each plan has its own."""

    # Writer: estimators/code_position/ranges.py
    ranges: Annotated[Table[CodeRange], SATELLITE_COUNT]
    # Writer: estimators/code_position/least_squares.py
    residuals: Annotated[Table[CodeResidual], SATELLITE_COUNT]


@dataclass(slots=True)
class Solution:
    """It is its estimator's, and holds until that one's next epoch."""

    mode: int
    fit: Ref[CodeFit]
    """Of the code position, on which the other estimators build. It says why a satellite is out."""
    position: Ref[Position]
    has_position: bool = False
    clock: int = 0
    """As in the position."""
    faults: int = 0
    ionosphere: str = ""
    """As in a `Fix`, like the next two."""
    kind: str = "code"
    is_clock_aided: bool = False

    def refined(
        self, position: Ref[Position], clock: int, kind: str, is_clock_aided: bool
    ) -> "Solution":
        """Another estimator's position, on the same ranges."""
        return Solution(
            mode=self.mode,
            fit=self.fit,
            position=position,
            has_position=True,
            clock=clock,
            faults=self.faults,
            ionosphere=self.ionosphere,
            kind=kind,
            is_clock_aided=is_clock_aided,
        )


@kernel
def status_in(fit: CodeFit, sat: int) -> int:
    return FAULT if fit.residuals[sat].is_excluded else fit.ranges[sat].status


@kernel
def is_used(fit: CodeFit, sat: int) -> bool:
    return status_in(fit, sat) == USED


@kernel
def marker_of(position: Position) -> Vector:
    return position.x_m, position.y_m, position.z_m


@kernel
def set_marker(position: Position, marker_m: Vector) -> None:
    position.x_m, position.y_m, position.z_m = marker_m
    latitude_rad, longitude_rad, position.height_m = geodetic(marker_m)
    position.latitude_deg = math.degrees(latitude_rad)
    position.longitude_deg = math.degrees(longitude_rad)
