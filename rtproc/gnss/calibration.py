"""A GLONASS calibration, as its file holds it."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

FORMAT_VERSION = 1
CODES = ("C1C", "C1P", "C2P", "C2C")
"""The FDMA codes, in the order of their signal numbers."""


class Bias(Struct):
    satellite: Annotated[str, Meta(pattern=r"^R(0[1-9]|[1-5]\d)$")]
    channel: Annotated[int, Meta(ge=-7, le=13)]
    signal: Annotated[str, Meta(pattern=r"^(C[12][CP]|C1[CP]\+C2[CP])$")]
    bias_m: Annotated[float, Meta(ge=-1e3, le=1e3)]
    """Subtracted from the measured code."""
    sigma_m: Annotated[float, Meta(ge=0.0, le=1e3)]
    passes: int = 0


class Equipment(Struct, frozen=True):
    """Empty where the source did not say."""

    marker: str = ""
    receiver: str = ""
    receiver_serial: str = ""
    firmware: str = ""
    antenna: str = ""


class Source(Struct, frozen=True):
    """The orbits and clocks with which a calibration was made, and for which alone it holds."""

    mode: str
    provider: str = ""


class Reference(Struct):
    marker_m: tuple[float, float, float]
    """The stated marker, or else the mean GPS fix."""
    known: bool
    antenna_offset_m: tuple[float, float, float]


class AntipodeDifference(Struct):
    signal: str
    channel: int
    satellites: tuple[str, str]
    difference_m: float
    sigma_m: float


class GpsCheck(Struct):
    """The same estimate for GPS, which should give zero."""

    rms_m: float
    largest_m: float
    satellites: int
    code_biases_applied: bool


class Calibration(Struct, kw_only=True):
    format_version: int = FORMAT_VERSION
    partial: bool = False
    caveats: list[str] = msgspec.field(default_factory=list)
    """Why it is partial."""
    interrupted: bool = False
    equipment: Equipment = Equipment()
    source: Source | None = None
    ionosphere: str = ""
    """Where the single codes' ionosphere came from."""
    reference: Reference | None = None
    spans_gps: list[tuple[str, str]] = msgspec.field(default_factory=list)
    hours: float = 0.0
    grouping: dict[str, str] = msgspec.field(default_factory=dict)
    gps_check: GpsCheck | None = None
    biases: list[Bias]
    antipodes: list[AntipodeDifference] = msgspec.field(default_factory=list)
    state: bytes = b""
    """The sums from which it can be resumed or combined."""
