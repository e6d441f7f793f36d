"""What the engine hands out."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.records import ReceiverFix, Station
from rtproc.numerics.arrays import Array, Vector

MODES = ("broadcast", "sbas", "ssr", "precise")
"""The sources of orbits and clocks, worst first."""
BROADCAST, SBAS_CORRECTED, STATE_SPACE, PRECISE = range(len(MODES))


class Fix(NamedTuple):
    """A position of the marker. NaN means not available."""

    x_m: float
    y_m: float
    z_m: float
    latitude_deg: float
    longitude_deg: float
    height_m: float
    clock_m: float
    satellites: int
    pdop: float
    hdop: float
    vdop: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    east_north_covariance_m2: float
    residual_rms_m: float
    hpl_m: float
    vpl_m: float
    calibrated_satellites: int
    mode: str
    """One of MODES."""
    ionosphere: str
    """`measured`, `grid` or `klobuchar`."""
    sbas_prn: int | None
    sbas_test: bool
    """The service was in test mode, so the fix is not for safety use."""
    solution: str = "code"
    clock_aided: bool = False

    @property
    def position_m(self) -> Vector:
        """Earth-centred and Earth-fixed."""
        return self.x_m, self.y_m, self.z_m

    @property
    def sigma_3d_m(self) -> float:
        return math.hypot(self.sigma_east_m, self.sigma_north_m, self.sigma_up_m)


class Clock(NamedTuple):
    """The receiver's. NaN means not available."""

    offset_s: float = math.nan
    """From GPS time, by code, less the stated delays."""
    phase_s: float = math.nan
    """By carrier phase, from an arbitrary start, which changes after a NaN."""
    frequency_offset: float = math.nan
    state: str = "undecided"


_UNKNOWN_CLOCK = Clock()


@dataclass(slots=True)
class Epoch:
    """One processed epoch. Its tables are its own and stay valid."""

    time_ns: int
    """The receiver's time tag, in nanoseconds of GPS time."""
    observations: Array
    """The published observations."""
    satellites: Array
    fix: Fix | None
    ephemerides: Array
    """Those that came into use in this epoch."""
    station: Station
    leap_seconds: int
    receiver_fix: ReceiverFix | None
    clock: Clock = _UNKNOWN_CLOCK
    leap: LeapCount | None = None
    """The count with its change, for an output that rounds the time."""
