"""Picks the antenna calibrations that hold for today's satellites, and for a receiver."""

from typing import Annotated

import numpy as np

from rtproc.gnss.products import Antenna, AntennaPattern
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import (
    GLONASS,
    GPS,
    HAS_ORBITS,
    PER_SYSTEM,
    POSITIONING_SYSTEMS,
    SATELLITE_COUNT,
    SYSTEM_COUNT,
)
from rtproc.gnss.signals import BAND_COUNT, is_upper_band
from rtproc.gnss.time import DAY_NS, HOUR_NS
from rtproc.numerics.arrays import Array
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, sparse_table_2d


class ReceiverPattern(Row):
    offset_m: Annotated[Floats, 3]  # The PCO: north, east and up.
    variations_m: Annotated[Floats, 92]  # The PCV, by whole degrees from the zenith.


class SatellitePattern(Row):
    offset_m: Annotated[Floats, 3]  # The PCO, along the body's axes.
    variations_m: Annotated[Floats, 19]  # The PCV, by whole degrees from the nadir.


_SAME_LAUNCH_NS = 10 * DAY_NS
"""Files differ by days in when they let a vehicle's entry begin."""
_FRAME_LETTERS = len("IGS14")


class AntennaLibrary:
    """A `model` is the one that the products were made with, such as IGS14_2108."""

    def __init__(self) -> None:
        self.antennas: list[Antenna] = []
        self.satellites = sparse_table_2d(SatellitePattern, (SATELLITE_COUNT, BAND_COUNT))
        self.chosen: dict[int, Antenna] = {}
        """By satellite."""
        self._chosen_for: tuple[int, str] | None = None

    def add(self, antennas: list[Antenna]) -> None:
        self.antennas += antennas
        self._chosen_for = None

    def choose_satellites(self, time_ns: int, model: str) -> None:
        """An old file does not know that a vehicle was replaced, so the newest vehicle wins."""
        if not self.antennas or self._chosen_for == (time_ns // HOUR_NS, model):
            return
        self._chosen_for = (time_ns // HOUR_NS, model)
        valid = [
            each
            for each in self.antennas
            if each.satellite
            and HAS_ORBITS[each.satellite // PER_SYSTEM]
            and each.valid_from_ns <= time_ns <= each.valid_until_ns
        ]
        valid.sort(
            key=lambda each: (
                each.valid_from_ns // _SAME_LAUNCH_NS,
                _is_of_frame(each, model),
                each.model,
            )
        )
        for satellite, antenna in {each.satellite: each for each in valid}.items():
            if self.chosen.get(satellite) is not antenna:
                self.chosen[satellite] = antenna
                _tabulate(antenna, satellite // PER_SYSTEM, self.satellites[satellite])


class ReceiverAntenna:
    def __init__(self, library: AntennaLibrary) -> None:
        self._library = library
        self.patterns = sparse_table_2d(ReceiverPattern, (SYSTEM_COUNT, BAND_COUNT))
        self.is_found = False
        self._chosen_for: tuple[str, int] | None = None

    def choose(self, time_ns: int, name: str, model: str) -> list[Event]:
        """It looks again whenever the name changes or the library grows."""
        antennas = self._library.antennas
        if not antennas or self._chosen_for == (name, len(antennas)):
            return []
        self._chosen_for = (name, len(antennas))
        self.patterns.fill(0)
        name = " ".join(name.upper().split())
        without_radome = name.split(" ")[0] + " NONE"
        found = [
            each for each in antennas if not each.satellite and each.name in (name, without_radome)
        ]
        self.is_found = bool(found)
        if not found:
            subject = (
                f"The antenna {name} is in no ANTEX file" if name else "The source names no antenna"
            )
            text = (
                f"{subject}, so its offsets are not applied; add its calibration, "
                "or give --antenna."
            )
            return [warning(time_ns, "antenna_missing", text)]
        antenna = max(
            found, key=lambda each: (each.name == name, _is_of_frame(each, model), each.model)
        )
        for system in POSITIONING_SYSTEMS:
            _tabulate(antenna, system, self.patterns[system])
        notes = []
        if " " in name and antenna.name != name:
            notes.append(f"{name} has no calibration with its radome, so that without one is used.")
        if (GLONASS, 1) not in antenna.patterns:
            notes.append(f"{name} has no GLONASS calibration, so its GPS values are used.")
        return [Event(time_ns, "note", text) for text in notes]


def _is_of_frame(antenna: Antenna, model: str) -> bool:
    return antenna.model[:_FRAME_LETTERS] == model[:_FRAME_LETTERS]


def _nearest_pattern(antenna: Antenna, system: int, band: int) -> AntennaPattern:
    """Its own; else the same end of the spectrum, in its own system and then in GPS."""

    def closeness(key: tuple[int, int]) -> tuple[bool, ...]:
        other_system, other_band = key
        return (
            key == (system, band),
            is_upper_band(other_system, other_band) == is_upper_band(system, band),
            other_system == system,
            other_system == GPS,
        )

    return antenna.patterns[max(antenna.patterns, key=closeness)]


def _tabulate(antenna: Antenna, system: int, table: Array) -> None:
    degrees = np.arange(table["variations_m"].shape[1])
    for band in range(1, BAND_COUNT):
        pattern = _nearest_pattern(antenna, system, band)
        table["offset_m"][band] = pattern.offset_m
        table["variations_m"][band] = np.interp(degrees, pattern.angles_deg, pattern.variations_m)


@kernel
def variation_m(variations_m: Array, angle_deg: float) -> float:
    """Linear between whole degrees."""
    place = min(max(angle_deg, 0.0), len(variations_m) - 1.000001)
    low = int(place)
    return variations_m[low] + (place - low) * (variations_m[low + 1] - variations_m[low])
