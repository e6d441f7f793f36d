"""Picks the calibrations that hold for this receiver and for today's satellites."""

import numpy as np

from rtproc.gnss.products import Antenna, AntennaPattern
from rtproc.gnss.records import Event, warning
from rtproc.gnss.satellites import (
    GLONASS,
    GPS,
    PER_SYSTEM,
    POSITIONING_SATELLITE_COUNT,
    POSITIONING_SYSTEM_COUNT,
)
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

RECEIVER_PATTERN = row_type(offset_m=("f8", 3), variations_m=("f8", 92))
SATELLITE_PATTERN = row_type(offset_m=("f8", 3), variations_m=("f8", 19))
"""Variations are by whole degrees."""
_BANDS = 10
_HIGH_BANDS = {GPS: (1,), GLONASS: (1, 4), 2: (1,), 3: (1, 2)}


class AntennaLibrary:
    def __init__(self) -> None:
        self._antennas: list[Antenna] = []
        self.receiver = np.zeros((POSITIONING_SYSTEM_COUNT, _BANDS), RECEIVER_PATTERN)
        self.satellites = sparse_table((POSITIONING_SATELLITE_COUNT, _BANDS), SATELLITE_PATTERN)
        self.chosen: dict[int, Antenna] = {}
        """By satellite."""
        self.receiver_found = False
        self._receiver_name: str | None = None
        self._chosen_for: tuple[int, str] | None = None

    def __bool__(self) -> bool:
        return bool(self._antennas)

    def add(self, antennas: list[Antenna]) -> None:
        self._antennas += antennas
        self._receiver_name = self._chosen_for = None

    def refresh(self, time_ns: int, receiver_name: str, model: str) -> list[Event]:
        """`model` is the one that the products were made with, such as IGS14_2108."""
        if self._antennas and self._chosen_for != (time_ns // HOUR_NS, model):
            self._chosen_for = (time_ns // HOUR_NS, model)
            self._choose_satellites(time_ns, model)
        if not self._antennas or receiver_name == self._receiver_name:
            return []
        self._receiver_name = receiver_name
        return self._choose_receiver(time_ns, " ".join(receiver_name.upper().split()), model)

    def _choose_satellites(self, time_ns: int, model: str) -> None:
        """An old file does not know that a vehicle was replaced, so the newest vehicle wins."""
        valid = [
            each
            for each in self._antennas
            if 0 < each.satellite < POSITIONING_SATELLITE_COUNT
            and each.valid_from_ns <= time_ns <= each.valid_until_ns
        ]
        valid.sort(
            key=lambda each: (
                each.valid_from_ns // (240 * HOUR_NS),
                each.model[:5] == model[:5],
                each.model,
            )
        )
        for satellite, antenna in {each.satellite: each for each in valid}.items():
            if self.chosen.get(satellite) is not antenna:
                self.chosen[satellite] = antenna
                _tabulate(antenna, satellite // PER_SYSTEM, self.satellites[satellite])

    def _choose_receiver(self, time_ns: int, name: str, model: str) -> list[Event]:
        self.receiver.fill(0)
        bare = name.split(" ")[0] + " NONE"
        found = [
            each for each in self._antennas if not each.satellite and each.name in (name, bare)
        ]
        self.receiver_found = bool(found)
        if not found:
            subject = (
                f"The antenna {name} is in no ANTEX file" if name else "The source names no antenna"
            )
            return [
                warning(
                    time_ns,
                    "antenna_missing",
                    f"{subject}, so its offsets are not applied; add its calibration, "
                    "or give --antenna.",
                )
            ]
        antenna = max(
            found, key=lambda each: (each.name == name, each.model[:5] == model[:5], each.model)
        )
        for system in range(POSITIONING_SYSTEM_COUNT):
            _tabulate(antenna, system, self.receiver[system])
        notes = [f"{name} has no calibration with its radome, so that without one is used."] * (
            " " in name and antenna.name != name
        )
        notes += [f"{name} has no GLONASS calibration, so its GPS values are used."] * (
            (GLONASS, 1) not in antenna.patterns
        )
        return [Event(time_ns, "note", text) for text in notes]


def _nearest_pattern(antenna: Antenna, system: int, band: int) -> AntennaPattern:
    """Its own; else the same end of the spectrum, in its own system and then in GPS."""
    high = band in _HIGH_BANDS[system]

    def closeness(key: tuple[int, int]) -> tuple[bool, ...]:
        return (
            key == (system, band),
            (key[1] in _HIGH_BANDS.get(key[0], (1,))) == high,
            key[0] == system,
            key[0] == GPS,
        )

    return antenna.patterns[max(antenna.patterns, key=closeness)]


def _tabulate(antenna: Antenna, system: int, table: Array) -> None:
    degrees = np.arange(table["variations_m"].shape[1])
    for band in range(1, _BANDS):
        pattern = _nearest_pattern(antenna, system, band)
        table[band] = (
            pattern.offset_m,
            np.interp(degrees, pattern.angles_deg, pattern.variations_m),
        )


@kernel
def variation_m(pattern: Row, angle_deg: float) -> float:
    place = min(max(angle_deg, 0.0), len(pattern.variations_m) - 1.000001)
    low = int(place)
    return pattern.variations_m[low] + (place - low) * (
        pattern.variations_m[low + 1] - pattern.variations_m[low]
    )
