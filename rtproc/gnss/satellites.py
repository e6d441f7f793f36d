"""A satellite is one small integer: 64 times its system plus its RINEX number."""

from collections.abc import Mapping
from typing import TypeVar

Value = TypeVar("Value")

GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC = range(7)
SYSTEM_LETTERS = "GRECJSI"
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC")
SYSTEM_COUNT = len(SYSTEM_LETTERS)

POSITIONING_SYSTEMS = (GPS, GLONASS, GALILEO, BEIDOU, QZSS, NAVIC)
"""These have orbits here. SBAS satellites are slip-controlled and published only."""
GLOBAL_SYSTEMS = (GPS, GLONASS, GALILEO, BEIDOU)
"""The network jobs make products for these alone."""
HAS_ORBITS = tuple(system in POSITIONING_SYSTEMS for system in range(SYSTEM_COUNT))
"""By system."""

PER_SYSTEM = 64
SATELLITE_COUNT = SYSTEM_COUNT * PER_SYSTEM

SBAS_PRNS = range(120, 159)
SBAS_PRN_OFFSET = 100
"""RINEX calls PRN 141 `S41`."""

UNKNOWN_CHANNEL = -128
LOWEST_CHANNEL, HIGHEST_CHANNEL = -7, 13

SATELLITE_NAMES = tuple(
    f"{letter}{number:02d}" for letter in SYSTEM_LETTERS for number in range(PER_SYSTEM)
)


def by_system(values: Mapping[int, Value], others: Value) -> list[Value]:
    """A value for every system, in the order of their numbers, from those that are named."""
    return [values.get(system, others) for system in range(SYSTEM_COUNT)]


def satellite_name(satellite: int) -> str:
    """The RINEX name, such as `R09`."""
    return SATELLITE_NAMES[satellite]


def parse_satellite(name: str) -> int:
    """The inverse of `satellite_name`; `G 8` and `g8` are read too."""
    system, number = SYSTEM_LETTERS.find(name[:1].upper() or "?"), name[1:].strip()
    if system < 0 or not number.isdecimal() or not 0 < int(number) < PER_SYSTEM:
        raise ValueError(f"{name!r} is not a satellite such as G05 or R09")
    return system * PER_SYSTEM + int(number)


def is_beidou_geostationary(number: int) -> bool:
    """For raw signals. The B1I ICD keeps these ranging codes for them, in either generation."""
    return number <= 5 or number >= 59
