"""What the user can choose about the processing."""

import datetime
import difflib
import math
import reprlib
from typing import Any, get_args

import msgspec

from rtproc.engine.setting_values import CHOICES as CHOICES
from rtproc.engine.setting_values import EXPECTED, POSITIONS, TIMES, as_builtin, as_setting
from rtproc.gnss.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from rtproc.gnss.delays import LARGEST_NS, Delays, parse_signal
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.satellites import (
    GLONASS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PER_SYSTEM,
    SBAS_PRNS,
    SYSTEM_LETTERS,
    parse_satellite,
)

STATED_TEXT_WIDTHS = {
    "marker": 60,
    "marker_number": 20,
    "observer": 20,
    "agency": 40,
    "receiver": 20,
    "receiver_serial": 20,
    "antenna_serial": 20,
}
"""The fields of `Station` that the user may state, with their room in a RINEX header."""
_YEARS = range(1980, 2095)
_KINDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


class _AsTyped(msgspec.StructMeta):
    """A struct's own constructor checks no type, and raises TypeError for a misspelt name."""

    def __call__(cls, *unnamed: Any, **values: Any) -> Any:  # noqa: N805
        _require(not unnamed, "Settings are given by name, as in Settings(mask=15).")
        for name in sorted(values.keys() - cls.__struct_fields__):
            close = difflib.get_close_matches(name.lower(), cls.__struct_fields__, n=1)
            remedy = (
                f"did you mean {close[0]}?"
                if close
                else f"choose from {', '.join(cls.__struct_fields__)}."
            )
            raise ConfigurationError(f"There is no setting {name!r}; {remedy}")
        return super().__call__(**{name: _typed(name, value) for name, value in values.items()})


class Settings(
    msgspec.Struct, metaclass=_AsTyped, frozen=True, kw_only=True, forbid_unknown_fields=True
):
    """Each field is the command-line option and the configuration key of the same name."""

    date: datetime.date | None = None
    start: datetime.datetime | None = None
    end: datetime.datetime | None = None
    position: tuple[float, float, float] | None = None
    base_position: tuple[float, float, float] | None = None
    survey_in: float | None = None
    survey_accuracy: float = 2.0
    antenna: str | None = None
    antenna_height: float | None = None
    marker: str | None = None
    marker_number: str | None = None
    observer: str | None = None
    agency: str | None = None
    receiver: str | None = None
    receiver_serial: str | None = None
    antenna_serial: str | None = None
    systems: tuple[str, ...] = CHOICES["systems"]
    corrections: str = "auto"
    frequencies: str = "auto"
    solution: str = "code"
    static: bool = False
    ambiguities: str = "auto"
    ssr_centre_of_mass: bool = False
    clock: str = "auto"
    oscillator: str | None = None
    clock_aiding: bool = True
    antenna_delay: float = 0.0
    cable_delay: float = 0.0
    receiver_delay: float = 0.0
    reference_delay: float = 0.0
    signal_delays: dict[str, float] = msgspec.field(default_factory=dict)
    mask: float = 10.0
    apply: tuple[str, ...] = ("repair", "calibration", "smoothing")
    smoothing: bool = True
    bias_filter: bool = True
    sbas_prn: int | None = None
    sbas_test: bool = False
    leap_seconds: int | None = None
    glonass_channels: dict[str, int] = msgspec.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            for item in [value] if isinstance(value, str) else value or ():
                _require(
                    item in choices, f"{name} cannot be {item!r}; choose from {', '.join(choices)}."
                )
        _require(bool(self.systems), "systems is empty; name at least one of G, R, E, C, J and I.")
        _require(0.0 <= self.mask < 90.0, f"mask is {self.mask}; give degrees from 0 to below 90.")
        for name in POSITIONS:
            self._check_position(name)
        _require(
            abs(self.antenna_height or 0.0) < 1000.0, "antenna_height is too large; give metres."
        )
        _require(self.sbas_prn in (None, *SBAS_PRNS), "sbas_prn must be from 120 to 158.")
        _require(0 <= (self.leap_seconds or 0) < 100, "leap_seconds must be from 0 to 99.")
        for name in ("antenna_delay", "cable_delay", "receiver_delay", "reference_delay"):
            _require(
                abs(getattr(self, name)) < LARGEST_NS, f"{name} is too large; give nanoseconds."
            )
        _require(0.0 <= (self.survey_in or 0.0) < 1e4, "survey_in must be a number of hours.")
        _require(self.survey_accuracy > 0.0, "survey_accuracy must be metres, above zero.")
        for name, width in STATED_TEXT_WIDTHS.items():
            text = getattr(self, name) or ""
            _require(
                text.isascii() and text.isprintable() and len(text) <= width,
                f"{name} must be at most {width} letters of ASCII, as RINEX requires.",
            )
        self._check_times()
        self.channels()
        self.delays()

    def _check_position(self, name: str) -> None:
        if (position := getattr(self, name)) is not None and _is_geodetic(position):
            msgspec.structs.force_setattr(self, name, position := _cartesian_m(*position))
        _require(
            position is None or is_on_surface(position),
            f"{name} is not on the Earth's surface; give ECEF X,Y,Z in metres, or latitude and "
            "longitude in degrees and the ellipsoidal height in metres.",
        )

    def _check_times(self) -> None:
        for name in TIMES:
            value = getattr(self, name)
            _require(
                value is None or value.year in _YEARS, f"{name} must lie between 1980 and 2094."
            )
            _require(
                not getattr(value, "tzinfo", None), f"{name} is GPS time; leave out the time zone."
            )
        _require(
            not (self.start and self.end and self.end < self.start),
            "end is before start; swap them.",
        )

    def system_bits(self) -> int:
        """`systems`, with a bit for each."""
        return sum({1 << SYSTEM_LETTERS.index(letter) for letter in self.systems})

    def channels(self) -> dict[int, int]:
        """`glonass_channels` by satellite."""
        try:
            channels = {
                parse_satellite(name): channel for name, channel in self.glonass_channels.items()
            }
        except ValueError as error:
            raise ConfigurationError(f"glonass_channels: {error}.") from None
        for satellite, channel in channels.items():
            _require(
                satellite // PER_SYSTEM == GLONASS and LOWEST_CHANNEL <= channel <= HIGHEST_CHANNEL,
                "glonass_channels takes GLONASS slots and channels from -7 to 13, as in R09=-2.",
            )
        return channels

    def delays(self) -> Delays:
        try:
            signals_ns = {parse_signal(name): delay for name, delay in self.signal_delays.items()}
        except ValueError as error:
            raise ConfigurationError(
                f"signal_delays: {error}; give {EXPECTED['signal_delays']}."
            ) from None
        _require(
            all(abs(delay) < LARGEST_NS for delay in signals_ns.values()),
            "One of signal_delays is too large; give nanoseconds.",
        )
        return Delays(
            common_ns=self.antenna_delay + self.receiver_delay,
            cable_ns=self.cable_delay,
            reference_ns=self.reference_delay,
            signals_ns=signals_ns,
        )


def _typed(name: str, value: Any) -> Any:
    if (kind := Settings.__annotations__.get(name)) is None:
        return value  # A subclass's own.
    try:  # Unless it is strict, msgspec takes a number for a Unix time.
        return msgspec.convert(as_setting(name, as_builtin(value)), kind, strict=name in TIMES)
    except msgspec.ValidationError:
        if name in CHOICES:
            remedy = f"choose from {', '.join(CHOICES[name])}"
        else:
            remedy = f"give {EXPECTED.get(name) or _KINDS[(*get_args(kind), kind)[0]]}"
        raise ConfigurationError(f"{name} cannot be {reprlib.repr(value)}; {remedy}.") from None


def is_on_surface(position_m: tuple[float, float, float]) -> bool:
    return 6.34e6 < math.hypot(*position_m) < 6.39e6


def _is_geodetic(position: tuple[float, float, float]) -> bool:
    """Zero latitude and longitude are what a form holds before it is filled in."""
    latitude_deg, longitude_deg, height_m = position
    is_in_range = abs(latitude_deg) <= 90.0 and -180.0 <= longitude_deg <= 360.0
    return is_in_range and -1000.0 < height_m < 10_000.0 and bool(latitude_deg or longitude_deg)


def _cartesian_m(
    latitude_deg: float, longitude_deg: float, height_m: float
) -> tuple[float, float, float]:
    """On WGS 84. It is no kernel, so that checking the options needs no compiler."""
    latitude_rad, longitude_rad = math.radians(latitude_deg), math.radians(longitude_deg)
    eccentricity_squared = EARTH_FLATTENING * (2.0 - EARTH_FLATTENING)
    normal_m = EARTH_RADIUS_M / math.sqrt(1.0 - eccentricity_squared * math.sin(latitude_rad) ** 2)
    axis_distance_m = (normal_m + height_m) * math.cos(latitude_rad)
    return (
        axis_distance_m * math.cos(longitude_rad),
        axis_distance_m * math.sin(longitude_rad),
        (normal_m * (1.0 - eccentricity_squared) + height_m) * math.sin(latitude_rad),
    )


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ConfigurationError(complaint)
