"""What the user can choose about the processing."""

import datetime
import math

import msgspec

from rtproc.gnss.constants import EARTH_FLATTENING, EARTH_RADIUS_M
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.modes import MODES
from rtproc.gnss.satellites import (
    GLONASS,
    HIGHEST_CHANNEL,
    LOWEST_CHANNEL,
    PER_SYSTEM,
    POSITIONING_SYSTEMS,
    SBAS_PRNS,
    SYSTEM_LETTERS,
    parse_satellite,
)

CHOICES = {
    "systems": tuple(SYSTEM_LETTERS[system] for system in POSITIONING_SYSTEMS),
    "corrections": ("auto", *(mode for mode in MODES if mode != "broadcast"), "broadcast"),
    "solution": ("code", "phase"),
    "frequencies": ("auto", "single", "dual"),
    "clock": ("auto", "atomic", "free"),
    "oscillator": ("quartz", "rubidium", "caesium", "maser"),
    "apply": ("repair", "calibration", "smoothing", "corrections"),
}
_YEARS = range(1980, 2095)


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each field is the command-line option and the configuration key of the same name."""

    date: datetime.date | None = None
    start: datetime.datetime | None = None
    end: datetime.datetime | None = None
    position: tuple[float, float, float] | None = None
    survey_in: float | None = None
    survey_accuracy: float = 2.0
    antenna: str | None = None
    antenna_height: float | None = None
    systems: tuple[str, ...] = CHOICES["systems"]
    corrections: str = "auto"
    frequencies: str = "auto"
    solution: str = "code"
    static: bool = False
    ssr_centre_of_mass: bool = False
    clock: str = "auto"
    oscillator: str | None = None
    clock_aiding: bool = True
    antenna_delay: float = 0.0
    cable_delay: float = 0.0
    receiver_delay: float = 0.0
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
        if self.position is not None and _is_geodetic(self.position):
            msgspec.structs.force_setattr(self, "position", _cartesian_m(*self.position))
        _require(
            self.position is None or is_on_surface(self.position),
            "position is not on the Earth's surface; give ECEF X,Y,Z in metres, or latitude and "
            "longitude in degrees and the ellipsoidal height in metres.",
        )
        _require(
            abs(self.antenna_height or 0.0) < 1000.0, "antenna_height is too large; give metres."
        )
        _require(self.sbas_prn in (None, *SBAS_PRNS), "sbas_prn must be from 120 to 158.")
        _require(0 <= (self.leap_seconds or 0) < 100, "leap_seconds must be from 0 to 99.")
        for name in ("antenna_delay", "cable_delay", "receiver_delay"):
            _require(abs(getattr(self, name)) < 1e6, f"{name} is too large; give nanoseconds.")
        _require(0.0 <= (self.survey_in or 0.0) < 1e4, "survey_in must be a number of hours.")
        _require(self.survey_accuracy > 0.0, "survey_accuracy must be metres, above zero.")
        self._check_times()
        self.channels()

    def _check_times(self) -> None:
        for name in ("date", "start", "end"):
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
