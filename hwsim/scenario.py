"""What is simulated."""

import datetime
from dataclasses import dataclass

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
    clock: str = "rubidium"
    clock_fault: str | None = None
    """After an hour, or half-way through a shorter scenario."""
    slips_per_hour: float = 6.0
    gaps_per_hour: float = 2.0
    clock_jumps_per_hour: float = 0.0
    sbas_prn: int = 141
    ssr: bool = False
    leap_second: int = 0
    """Added to UTC, or taken from it, at its first midnight after the start."""
