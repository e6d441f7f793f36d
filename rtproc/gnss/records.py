"""What decoders hand to the engine.

Every record has `time_ns`, the GPS time at which it became known. That orders it among the
records of other sources; zero means before everything.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias

from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.leap_seconds import LeapCount
from rtproc.gnss.observations import Observation
from rtproc.gnss.products import Product
from rtproc.numerics.arrays import Vector
from rtproc.numerics.rows import Table

ALL_SYSTEMS = -1


@dataclass(slots=True)
class Observations:
    """An epoch's observation table, or the part of it that one message holds."""

    time_ns: int
    rows: Table[Observation]
    system: int = ALL_SYSTEMS
    more_follow: bool = False
    legacy: bool = False
    """From a coarse message that the sender may repeat in a finer one."""
    text: "RinexText | None" = None
    """The epoch as a RINEX file has it, if its reader was asked to keep that."""
    station_id: int | None = None
    """RTCM's DF003."""


@dataclass(slots=True)
class Ephemerides:
    time_ns: int
    rows: Table[Ephemeris]
    message: Mapping[str, float] = field(default_factory=dict)
    """All the fields of the message that a single row came from, for the navigation archive."""


@dataclass(slots=True)
class SbasMessage:
    time_ns: int
    sent_ns: int
    """The start of transmission, from which time-outs count."""
    prn: int
    """Zero where a log does not name the satellite."""
    data: bytes
    """32 bytes, starting with the preamble."""

    @property
    def message_type(self) -> int:
        return self.data[1] >> 2


@dataclass(slots=True)
class GeoEphemeris:
    """An SBAS satellite's orbit, as a receiver has decoded it. Only the archive has use for it."""

    time_ns: int
    sent_ns: int
    prn: int
    message: Mapping[str, float]


@dataclass(slots=True)
class Klobuchar:
    time_ns: int
    coefficients: tuple[float, ...]
    """Alpha 0-3, then beta 0-3."""
    message: Mapping[str, float] = field(default_factory=dict)
    """All the fields of the message that they came from, for the navigation archive."""


@dataclass(slots=True)
class LeapSeconds:
    time_ns: int
    leap: LeapCount

    @property
    def count(self) -> int:
        return self.leap.at(self.time_ns)


@dataclass(slots=True)
class TimeOffset:
    """A system's time less another scale, as it is broadcast, whole seconds aside."""

    time_ns: int
    system: int
    scale: str
    """`UTC` or `GPS`."""
    reference_ns: int
    """The GPS time at which the offset is `offset_s`."""
    offset_s: float
    rate: float


@dataclass(slots=True)
class TimePulse:
    """What a receiver says of its next time pulse."""

    time_ns: int
    pulse_ns: int
    """The GPS time at which the pulse is due."""
    time_base: str
    """What it is aligned to, such as `GPS` or `UTC(USNO)`."""
    quantization_error_s: float
    """u-blox's qErr, with its sign. NaN if the receiver marks it invalid."""
    is_locked: bool
    """False while the pulse runs on the receiver's own oscillator."""


@dataclass(slots=True)
class TimeStep:
    """A source's time tags have stepped for good. `time_ns` is the first of the new ones."""

    time_ns: int
    previous_ns: int


@dataclass(frozen=True, slots=True)
class Station:
    """What is known of the receiver and its antenna."""

    marker: str = ""
    station_id: int = 0
    receiver: str = ""
    receiver_serial: str = ""
    firmware: str = ""
    maker: str = ""
    """As the protocol shows it. It stands in for a `receiver` that has not named itself."""
    antenna: str = ""
    antenna_serial: str = ""
    antenna_setup_id: int = 0
    """RTCM's DF031, which the operator raises whenever the antenna is changed."""
    antenna_offset_m: Vector = (0.0, 0.0, 0.0)
    """East, north and up from the marker to the antenna reference point."""
    antenna_position_m: Vector | None = None
    """The surveyed reference point. A RINEX header's approximate position is not one."""
    calibrated: bool = False
    """GLONASS channel biases have been taken off the codes already."""
    code_phase_aligned: bool = False
    code_phase_biases_m: tuple[tuple[str, float], ...] | None = None
    """GLONASS biases by signal name, as in RTCM 1230. None until a source states them."""
    marker_number: str = ""
    observer: str = ""
    agency: str = ""
    approximate_position_m: Vector | None = None
    """The marker, as a RINEX header gives it."""
    header_records: tuple[tuple[str, str], ...] = ()
    """The label and the text of each line of its RINEX header."""


@dataclass(slots=True)
class StationFacts:
    """New values for some fields of `Station`."""

    time_ns: int
    fields: dict[str, Any]


@dataclass(slots=True)
class GlonassChannels:
    time_ns: int
    channels: dict[int, int]


@dataclass(slots=True)
class ReceiverFix:
    """The receiver's own position. The height is ellipsoidal."""

    time_ns: int
    latitude_deg: float
    longitude_deg: float
    height_m: float


class Severity(IntEnum):
    """A receiver's verdict on one kind of interference, numbered as u-blox does."""

    UNKNOWN = 0
    NONE = 1
    WARNING = 2
    CRITICAL = 3


@dataclass(slots=True)
class InterferenceFlags:
    """What the receiver's own detectors say."""

    time_ns: int
    message: str
    """The message that says it, such as "UBX MON-RF"."""
    jamming: Severity = Severity.UNKNOWN
    spoofing: Severity = Severity.UNKNOWN
    jammed_hz: tuple[float, ...] = ()
    """The centres of the jammed bands, where the message names them."""


@dataclass(frozen=True, slots=True, eq=False)
class RinexLayout:
    """What the columns and the times of an observation file mean."""

    version: float
    time_system: str
    types: tuple[tuple[str, ...], ...]
    """By system, under their RINEX 3 names. An empty name is a type that the system cannot have."""
    scale_factors: tuple[tuple[str, str, int], ...]
    """The system's letter, the type and the factor. An empty type stands for all."""


@dataclass(slots=True)
class RinexText:
    """A header, an event or an epoch of an observation file, as the lines of plain RINEX 3.

    A header stays as it was written. A navigation file is given whole.
    """

    time_ns: int
    lines: list[bytes]
    is_epoch: bool = False
    written_ns: int = 0
    """The epoch on the file's own time scale."""
    layout: RinexLayout | None = None
    """Of an epoch or an event."""
    is_navigation: bool = False


@dataclass(slots=True)
class Event:
    """Something that the user should be able to see, with a sentence that says it."""

    time_ns: int
    kind: str
    message: str
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def place(self) -> str | None:
        """The source or the target that it concerns."""
        return self.details.get("source") or self.details.get("target")

    @property
    def placed_message(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


def warning(time_ns: int, cause: str, message: str) -> Event:
    """A warning; `cause` is a stable name for programs to match."""
    return Event(time_ns, "warning", message, {"cause": cause})


Record: TypeAlias = (
    Observations
    | Ephemerides
    | SbasMessage
    | GeoEphemeris
    | Klobuchar
    | LeapSeconds
    | TimeOffset
    | TimePulse
    | TimeStep
    | StationFacts
    | GlonassChannels
    | ReceiverFix
    | InterferenceFlags
    | RinexText
    | Event
    | Product
)
