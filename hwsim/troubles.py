"""What can befall the receiver. The fields' names are also the keys on the command line."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    start_s: float
    """Since the scenario's start."""
    duration_s: float = math.inf

    def holds(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.start_s + self.duration_s


@dataclass(frozen=True)
class Jamming(Span):
    loss_db: float = 20.0
    code_noise_m: float | None = None
    """Added to the code, as white noise. By default it follows the loss: 15 m at 20 dB."""
    bands: str = "12"
    """L1, L2 or both."""
    flags: bool = False
    """The receiver sends UBX MON-RF, and notices."""


@dataclass(frozen=True)
class Spoofing(Span):
    """The false signals start in line with the true ones, so that no lock is lost."""

    time_ns_s: float = 0.0
    """How fast they are delayed, which makes the receiver's clock seem to run fast."""
    east_m_s: float = 0.0
    north_m_s: float = 0.0
    up_m_s: float = 0.0
    systems: str = "GR"
    gain_db: float = 0.0
    equal: bool = False
    """Every false signal is as strong as a true one from the zenith, plus the gain."""
    flags: bool = False
    """The receiver sends UBX SEC-SIG, and notices."""


@dataclass(frozen=True)
class SatelliteFault(Span):
    """A fault of satellites' clocks, which neither ephemerides nor corrections announce."""

    satellites: str = ""
    """Such as "G05+R12". Without names, the `count` highest at the start of the fault."""
    count: int = 1
    step_m: float = 0.0
    """Positive makes the ranges longer."""
    ramp_m_s: float = 0.0


@dataclass(frozen=True)
class TagFault(Span):
    """The time tags are wrong, and the measurements are as they would have been."""

    offset_s: float = 1.0


@dataclass(frozen=True)
class AntennaMove:
    start_s: float
    duration_s: float = 0.0
    """The move is at a steady speed. Zero is a jump between two epochs."""
    east_m: float = 0.0
    north_m: float = 0.0
    up_m: float = 0.0
    loses_lock: bool = False
    """No phase is tracked on the way, and all start anew."""
