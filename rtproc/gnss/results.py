"""What the engine hands out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.modes import RTK
from rtproc.gnss.observations import Observation
from rtproc.gnss.records import ReceiverFix, Station, TimePulse
from rtproc.gnss.time import MILLISECOND_NS, iso_text, nearest
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Floats, Row, Table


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
    """The source of orbits and clocks, as `gnss/modes.py` names it; or `rtk`, with a base."""
    ionosphere: str
    """`measured`, `grid` or `klobuchar`."""
    sbas_prn: int | None
    sbas_test: bool
    """The service was in test mode, so the fix is not for safety use."""
    solution: str = "code"
    """`code` or `phase`; or `carried`, through an outage by the velocity alone."""
    clock_aided: bool = False
    velocity_east_m_s: float = math.nan
    velocity_north_m_s: float = math.nan
    velocity_up_m_s: float = math.nan
    sigma_velocity_east_m_s: float = math.nan
    sigma_velocity_north_m_s: float = math.nan
    sigma_velocity_up_m_s: float = math.nan
    standing: bool = False
    """The antenna has not moved since the epoch before."""
    time_ns: int = 0
    east_up_covariance_m2: float = math.nan
    north_up_covariance_m2: float = math.nan
    ambiguities: str = ""
    """`float` or `fixed`; empty for a position from code."""
    base_age_s: float = math.nan
    """How much older the base's measurements are, in the mode `rtk`."""
    base_distance_m: float = math.nan
    base_station_id: int | None = None
    """As the base's RTCM messages give it."""

    @property
    def time_gps(self) -> str:
        return iso_text(self.time_ns)

    @property
    def measured_ns(self) -> int:
        """True GPS time to the millisecond: the time tag less the receiver clock's offset."""
        offset_ns = 0 if math.isnan(self.clock_m) else round(self.clock_m / LIGHT_SPEED_M_S * 1e9)
        return nearest(0, MILLISECOND_NS, self.time_ns - offset_ns)

    @property
    def position_m(self) -> Vector:
        """Earth-centred and Earth-fixed."""
        return self.x_m, self.y_m, self.z_m

    @property
    def phase_state(self) -> str:
        """Such as `RTK fixed` or `PPP float`; empty for a position from code."""
        technique = "RTK" if self.mode == RTK else "PPP"
        return f"{technique} {self.ambiguities}" if self.ambiguities else ""

    @property
    def speed_m_s(self) -> float:
        """Over the ground."""
        return math.hypot(self.velocity_east_m_s, self.velocity_north_m_s)

    @property
    def sigma_3d_m(self) -> float:
        return math.hypot(self.sigma_east_m, self.sigma_north_m, self.sigma_up_m)


class Clock(NamedTuple):
    """The receiver's. NaN means not available."""

    offset_s: float = math.nan
    """From `time_scale`, by GPS code, less the stated delays."""
    phase_s: float = math.nan
    """Against `time_scale` by carrier phase, from an arbitrary start, which changes after a NaN."""
    frequency_offset: float = math.nan
    state: str = "undecided"
    time_ns: int = 0
    time_scale: str = ""
    """That of the orbits and clocks: `broadcast`, `sbas`, `ssr`, or a centre such as `IGS`."""
    estimator: str = ""
    """What holds `phase_s` to that scale: `ppp` or `code`. Empty while nothing does."""
    offset_utc_s: float = math.nan
    """From UTC as it is broadcast, whole seconds aside."""
    offset_gps_s: float = math.nan
    """From the system's own time, by its codes and its broadcast clocks. So are the next."""
    offset_glonass_s: float = math.nan
    offset_galileo_s: float = math.nan
    offset_beidou_s: float = math.nan
    offset_qzss_s: float = math.nan
    offset_navic_s: float = math.nan
    offset_ppp_s: float = math.nan
    """From `time_scale`, by PPP, less the stated delays."""

    @property
    def time_gps(self) -> str:
        return iso_text(self.time_ns)


_UNKNOWN_CLOCK = Clock()


class Troposphere(NamedTuple):
    """As PPP estimates it above the antenna."""

    zenith_delay_m: float
    """The total of the dry and the wet delay."""
    sigma_zenith_delay_m: float
    gradient_east_m: float
    gradient_north_m: float
    sigma_gradient_east_m: float
    sigma_gradient_north_m: float
    time_ns: int = 0

    @property
    def time_gps(self) -> str:
        return iso_text(self.time_ns)


def fields_without_time(record: Fix | Clock | Troposphere) -> dict[str, Any]:
    """For JSON, which states an epoch's time once."""
    fields = record._asdict()
    del fields["time_ns"]
    return fields


class SatelliteReport(Row):
    """A row of `Epoch.satellites`, which `engine/publication.py` fills. NaN means missing."""

    satellite: int
    first_row: int  # Its signals in `Epoch.observations`.
    end_row: int
    receiver_clock: int  # Which of the solution's clocks it shares.
    # The orbit and clock with which the range is modelled: precise, or else broadcast.
    orbit_status: int
    position_m: Annotated[Floats, 3]
    clock_m: float
    elevation_rad: float
    azimuth_rad: float
    # Corrections, which are added to the measured range.
    product_status: int
    correction_m: float  # SSR's.
    sbas_status: int
    sbas_correction_m: float
    grid_delay_m: float  # The ionosphere at GPS L1, by the SBAS grid or a map.
    # Its part in the published code position.
    status: int
    misclosure_m: float  # Observed minus computed.
    variance_m2: float
    bias_m: float  # The GLONASS channel bias, where one is applied.
    residual_m: float
    # Total electron content, in units of 1e16 electrons per square metre.
    slant_tec_tecu: float
    vertical_tec_tecu: float
    tec_sigma_tecu: float  # Of the slant value.
    tec_calibration: int
    roti_tecu_min: float


class Variant(NamedTuple):
    """An epoch's observations with another choice of `--apply`, and what that makes true."""

    observations: Table[Observation]
    station: Station


@dataclass(slots=True)
class Epoch:
    """One processed epoch. Its tables are its own and stay valid."""

    time_ns: int
    """The receiver's time tag, in nanoseconds of GPS time."""
    observations: Table[Observation]
    """The published observations."""
    satellites: Table[SatelliteReport]
    fix: Fix | None
    ephemerides: Table[Ephemeris]
    """Those that came into use in this epoch."""
    station: Station
    leap_seconds: int
    receiver_fix: ReceiverFix | None
    clock: Clock = _UNKNOWN_CLOCK
    leap: LeapCount | None = None
    """The count with its change, for an output that rounds the time."""
    variants: Mapping[frozenset[str], Variant] | None = None
    """By what is applied, for the targets that choose this for themselves."""
    troposphere: Troposphere | None = None
    pulses: tuple[TimePulse, ...] = ()
    """The time pulses that the receiver has announced since the epoch before."""

    @property
    def time_gps(self) -> str:
        return iso_text(self.time_ns)
