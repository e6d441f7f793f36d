"""What is simulated."""

import datetime
from dataclasses import dataclass

from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, Spoofing, TagFault

DRIVES = ("street", "open")
CLOCKS = ("rubidium", "caesium", "maser", "quartz")
CLOCK_FAULTS = ("step", "frequency", "reference")


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    hardware_seed: int | None = None
    start: datetime.datetime = datetime.datetime(2025, 6, 11, 6)
    """GPS time."""
    duration_s: float = 3600.0
    interval_s: float = 1.0
    place: tuple[float, float, float] = (55.81, 37.50, 190.0)
    """Latitude and longitude in degrees, and height in metres."""
    speed_m_s: float = 0.0
    """Round a circle."""
    multipath: float = 1.0
    """Times the usual error of the code."""
    clock: str = ""
    """By default a rubidium, or a quartz on a drive."""
    clock_fault: str | None = None
    """After an hour, or half-way through a shorter scenario."""
    slips_per_hour: float = 6.0
    gaps_per_hour: float = 2.0
    clock_jumps_per_hour: float = 0.0
    sbas_prn: int = 141
    ssr: bool = False
    phase_biases: bool = False
    """The satellites delay their carriers, and SSR says by how much."""
    leap_second: int = 0
    """Added to UTC, or taken from it, at its first midnight after the start."""
    time_pulse: bool = False
    """The receiver announces its pulse of each second, in UBX."""
    drive: str | None = None
    """A cheap receiver on a car. A seed gives the same route in a street as under an open sky."""
    jamming: Jamming | None = None
    spoofing: Spoofing | None = None
    satellite_faults: tuple[SatelliteFault, ...] = ()
    tag_fault: TagFault | None = None
    antenna_move: AntennaMove | None = None

    def __post_init__(self) -> None:
        if not self.clock:
            object.__setattr__(self, "clock", "quartz" if self.drive else "rubidium")


@dataclass(frozen=True)
class Base:
    """A reference receiver for a scenario's rover. The fields are also the command line's keys."""

    km: float = 1.0
    """From the rover's site. At zero the two share an antenna, and so its multipath."""
    azimuth_deg: float = 60.0
    up_m: float = 0.0
    ionosphere_mm_km: float = 1.0
    """The RMS gradient of the vertical delay at L1 that travelling waves add."""
    format: str = "rtcm"
    interval_s: float | None = None
    """By default the rover's."""
    delay_s: float = 0.0
    slope_cm: float = 2.5
    """The base's GLONASS phase delay from one channel to the next."""
    rover_slope_cm: float = 0.0
    with_1230: bool = False
    """Each receiver that sends RTCM states its GLONASS code-phase biases."""
    common_clock: bool = False
    """The base has the rover's clock, which needs the rover's interval too."""
