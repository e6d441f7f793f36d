"""What a position estimator hands out."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.results import Fix
from rtproc.gnss.satellites import SATELLITE_COUNT
from rtproc.gnss.status import FAULT, USED
from rtproc.numerics.arrays import Vector
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table


class Coordinates(Row):
    """The fields of a `Fix` that every estimator gives, under the same names."""

    x_m: float
    y_m: float
    z_m: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    clock_m: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    east_north_covariance_m2: float
    hpl_m: float
    vpl_m: float


class ClockTie(NamedTuple):
    """Which of the receiver's clocks a fix has, and how the position varies with it."""

    clock: int
    variance_m2: float
    covariances_m2: Vector
    """With east, north and up."""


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
    mode: int
    fit: Ref[CodeFit]
    """Of the code position, on which the other estimators build. It says why a satellite is out."""
    fix: Fix | None = None
    tie: ClockTie = ClockTie(clock=0, variance_m2=math.nan, covariances_m2=(0.0, 0.0, 0.0))  # noqa: RUF009
    faults: int = 0


@kernel
def status_in(fit: CodeFit, sat: int) -> int:
    return FAULT if fit.residuals[sat].is_excluded else fit.ranges[sat].status


@kernel
def is_used(fit: CodeFit, sat: int) -> bool:
    return status_in(fit, sat) == USED


@kernel
def set_marker(coordinates: Coordinates, marker_m: Vector) -> None:
    coordinates.x_m, coordinates.y_m, coordinates.z_m = marker_m
    latitude_rad, longitude_rad, coordinates.height_m = geodetic(marker_m)
    coordinates.latitude_deg = math.degrees(latitude_rad)
    coordinates.longitude_deg = math.degrees(longitude_rad)
