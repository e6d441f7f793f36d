"""Four constellations: their true orbits and clocks, and the RINEX records of what they broadcast.

Times are seconds since `origin_s`, itself in seconds of GPS time. A true clock is what a precise
product gives: less GPS time, without relativity, and for the pair of `hardware.clock_signals`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hwsim import glonass
from hwsim.earth import LIGHT_M_S, SPIN_RAD_S, Array
from hwsim.gps import orbit_state
from hwsim.network.hardware import Transmitter, carrier_hz, transmitter
from hwsim.noise import Waves, generator
from hwsim.utc import Utc
from rtproc.gnss.time import SECOND_NS, to_datetime

SYSTEM_LESS_GPS_NS = {"G": 0.0, "R": 21.0, "E": -4.5, "C": 11.0}
GPS_LESS_UTC_NS = 2.0
"""Whole seconds aside."""
_WEEK_S = 604_800
_YEAR_OF_SIGNALS = 2025
_GPS_GRAVITY_M3_S2 = 3.986005e14
_BEIDOU_FIRST_WEEK, _GALILEO_INAV, _GALILEO_FNAV = 1356, 517, 258


class _Design(NamedTuple):
    """From the system's interface document, but for the errors."""

    numbers: range
    planes: int
    root_semi_major_axis: float
    eccentricity: float
    inclination_deg: float
    gravity_m3_s2: float
    spin_rad_s: float
    lag_s: int
    """Of its time behind GPS time."""
    issue_s: int
    error_m: float
    """Of a broadcast clock; the orbit's error along the track is twice that."""


_DESIGNS = {
    "G": _Design(range(1, 31), 6, 5153.65, 0.015, 55.0, 3.986005e14, SPIN_RAD_S, 0, 7200, 0.3),
    "E": _Design(range(1, 25), 3, 5440.60, 5e-4, 56.0, 3.986004418e14, SPIN_RAD_S, 0, 1800, 0.15),
    "C": _Design(range(19, 43), 3, 5282.62, 1e-3, 55.0, 3.986004418e14, 7.292115e-5, 14, 3600, 0.3),
}


def transmitters_of(seed: int, names: list[str]) -> dict[str, Transmitter]:
    return {name: transmitter(seed, name, _YEAR_OF_SIGNALS) for name in names}


class Keplerian:
    """GPS, Galileo, or BeiDou's medium orbits."""

    def __init__(self, letter: str, seed: int, origin_s: int) -> None:
        self._letter, self._seed, self._origin_s = letter, seed, origin_s
        self._design = design = _DESIGNS[letter]
        self.names = [f"{letter}{number:02d}" for number in design.numbers]
        random, count = generator(seed, f"constellation {letter}"), len(self.names)
        slots, planes = np.divmod(np.arange(count), design.planes)
        perigees_rad = random.uniform(-np.pi, np.pi, count)
        places_rad = 2 * np.pi * (slots * design.planes + planes) / count
        self._elements = {
            "root_semi_major_axis": random.normal(design.root_semi_major_axis, 0.05, count),
            "eccentricity": design.eccentricity * random.uniform(0.15, 1.0, count),
            "mean_anomaly_rad": places_rad + random.normal(0.0, 0.08, count) - perigees_rad,
            "perigee_rad": perigees_rad,
            "inclination_rad": np.radians(random.normal(design.inclination_deg, 0.7, count)),
            "node_rad": 2 * np.pi * (planes + random.uniform()) / design.planes,
            "node_rate_rad_s": np.full(count, -7e-9),
        }
        self._biases_m = random.uniform(-4e-4, 4e-4, count) * LIGHT_M_S
        self._drifts_m_s = random.normal(0.0, 4e-12, count) * LIGHT_M_S
        self._wander_m = Waves(random, np.full(count, design.error_m), (10_000.0, 40_000.0))
        self._transmitters = transmitters_of(seed, self.names)

    def truth(self, times_s: Array) -> tuple[Array, Array]:
        """Earth-fixed positions and clocks in metres, by time and satellite."""
        wander_m = np.array([self._wander_m.at(each) for each in times_s])
        clocks_m = self._biases_m + self._drifts_m_s * times_s[:, None] + wander_m
        return orbit_state(self._elements, times_s[:, None])[0], clocks_m

    def records(self, first_s: int, last_s: int) -> Iterator[str]:
        step_s = self._design.issue_s
        first, last = ((self._origin_s + each) // step_s for each in (first_s, last_s))
        for issue in range(first, last + 2):
            fields = self._fields(issue)
            for member, name in enumerate(self.names):
                own = {key: float(column[member]) for key, column in fields.items()}
                yield from self._records(name, issue, own)

    def _fields(self, issue: int) -> dict[str, Array]:
        design, count = self._design, len(self.names)
        random = generator(self._seed, f"issue {self._letter}", issue)
        age_s = issue * design.issue_s + design.lag_s - self._origin_s
        fields = dict(self._elements)
        cubes = fields["root_semi_major_axis"] ** 3
        motions_rad_s = np.sqrt(_GPS_GRAVITY_M3_S2) / cubes
        # The true orbits have GPS's constants, so the others' messages make up for their own.
        fields["motion_offset_rad_s"] = motions_rad_s - np.sqrt(design.gravity_m3_s2) / cubes
        turned_rad = (fields["node_rate_rad_s"] - SPIN_RAD_S) * age_s
        of_week_s = issue * design.issue_s % _WEEK_S
        fields["node_rad"] = fields["node_rad"] + turned_rad + design.spin_rad_s * of_week_s
        fields["node_rate_rad_s"] = fields["node_rate_rad_s"] + design.spin_rad_s - SPIN_RAD_S
        fields["mean_anomaly_rad"] = fields["mean_anomaly_rad"] + motions_rad_s * age_s
        error_rad = design.error_m / design.root_semi_major_axis**2
        for key, times in (("mean_anomaly_rad", 2), ("node_rad", 1), ("inclination_rad", 1)):
            angles_rad = fields[key] + random.normal(0.0, times * error_rad, count)
            fields[key] = (angles_rad + np.pi) % (2 * np.pi) - np.pi
        clocks_m = self._biases_m + self._drifts_m_s * age_s
        clocks_m += random.normal(0.0, design.error_m, count)
        fields["clock_s"] = clocks_m / LIGHT_M_S - 1e-9 * SYSTEM_LESS_GPS_NS[self._letter]
        fields["drift"] = self._drifts_m_s / LIGHT_M_S
        return fields

    def _records(self, name: str, issue: int, fields: dict[str, float]) -> Iterator[str]:
        step_s = self._design.issue_s
        week, of_week_s = divmod(issue * step_s, _WEEK_S)
        week -= _BEIDOU_FIRST_WEEK * (self._letter == "C")
        # GPS sends an ephemeris ahead of its time, and the others from its time on.
        sent_s, number = of_week_s - step_s * (self._letter == "G"), issue % 240
        for source, shift_s, first_s, second_s in self._group_delays(name):
            is_gps = self._letter == "G"
            values = [
                *(fields["clock_s"] + shift_s, fields["drift"], 0.0),
                *(number, 0.0, fields["motion_offset_rad_s"], fields["mean_anomaly_rad"]),
                *(0.0, fields["eccentricity"], 0.0, fields["root_semi_major_axis"]),
                *(of_week_s, 0.0, fields["node_rad"], 0.0),
                *(fields["inclination_rad"], 0.0, fields["perigee_rad"], fields["node_rate_rad_s"]),
                *(0.0, source, week, 0.0),
                *(2.0, 0.0, first_s, number if is_gps else second_s),
                *(sent_s, 4.0 if is_gps else 0.0),
            ]
            yield _record(name, issue * step_s, values)

    def _group_delays(self, name: str) -> list[tuple[int, float, float, float]]:
        """By message: its source, its clock less the true one, and its two group delays."""
        biases_m = self._transmitters[name].code_biases_m
        delays_s = {code: bias_m / LIGHT_M_S for code, bias_m in biases_m.items()}
        if self._letter == "G":
            return [(1, 0.0, delays_s["C1W"], 0.0)]
        if self._letter == "C":  # Its clock is that of B3I.
            return [(0, -delays_s["C6I"], delays_s["C2I"] - delays_s["C6I"], 0.0)]
        first_s, square = delays_s["C1C"], (carrier_hz("E", "C1C") / carrier_hz("E", "C7Q")) ** 2
        e5b_s = (delays_s["C7Q"] - first_s) / (square - 1.0)
        return [
            (_GALILEO_INAV, e5b_s - first_s, first_s, e5b_s),
            (_GALILEO_FNAV, 0.0, first_s, 0.0),
        ]


class Fdma:
    """GLONASS, whose broadcast clock is that of L1 and has relativity in it."""

    def __init__(self, seed: int, origin_s: int) -> None:
        self._utc = Utc(origin_s, 0)
        self._glonass = glonass.Glonass(seed, self._utc)
        self.names = [f"R{number + 1:02d}" for number in range(glonass.COUNT)]
        self._transmitters = transmitters_of(seed, self.names)

    def truth(self, times_s: Array) -> tuple[Array, Array]:
        positions_m, clocks_m = map(np.array, zip(*map(self._glonass.truth, times_s), strict=True))
        relativity_m = -np.gradient((positions_m**2).sum(-1), times_s, axis=0) / LIGHT_M_S
        return positions_m, clocks_m - relativity_m

    def records(self, first_s: int, last_s: int) -> Iterator[str]:
        first, last = map(self._glonass.issue_on_air, (first_s, last_s))
        for issue in range(first, last + 2):
            sent_s = issue * glonass.ISSUE_S
            for name, fields in zip(self.names, self._glonass.ephemerides(issue), strict=True):
                biases_m = self._transmitters[name].code_biases_m
                first_delay_s, second_delay_s = (biases_m[k] / LIGHT_M_S for k in ("C1P", "C2P"))
                clock_s = fields["clock_bias_s"] - first_delay_s - 1e-9 * SYSTEM_LESS_GPS_NS["R"]
                values = [clock_s, fields["clock_drift"], sent_s % _WEEK_S]
                for axis, last_value in (("x", 0.0), ("y", fields["channel"]), ("z", 0.0)):
                    state_km = (fields[f"{axis}_m"] / 1e3, fields[f"{axis}_rate_m_s"] / 1e3)
                    values += [*state_km, 0.0, last_value]
                values += [0.0, second_delay_s - first_delay_s, 2.0, 0.0]
                yield _record(name, sent_s + glonass.ISSUE_S // 2, values)


def _record(name: str, reading_s: int, values: list[float]) -> str:
    """Of RINEX 3.05, dated by the system's own reading."""
    fields = [f"{to_datetime(reading_s * SECOND_NS):%Y %m %d %H %M %S}"]
    fields += [f"{value:19.12E}" for value in values]
    lines = ["".join(fields[at : at + 4]) for at in range(0, len(fields), 4)]
    return f"{name} " + "\n    ".join(lines) + "\n"
