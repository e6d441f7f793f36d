"""The GPS constellation: true orbits and clocks, and ephemerides that miss them a little."""

import functools

import numpy as np

from hwsim.earth import LIGHT_M_S, SPIN_RAD_S, Array, turned
from hwsim.noise import Waves, generator
from rtproc.formats.broadcast.gps import SUBFRAMES

COUNT = 30
ISSUE_S = 7200
_WEEK_S = 604_800
_GRAVITY_M3_S2 = 3.986005e14
_NODE_RATE_RAD_S = -8.0e-9
_ORBIT_ERRORS = {
    "root_semi_major_axis": 2e-5,
    "mean_anomaly_rad": 4e-8,
    "node_rad": 2e-8,
    "inclination_rad": 2e-8,
}


def orbit_state(elements: dict[str, Array], age_s: Array | float) -> tuple[Array, Array]:
    """Earth-fixed positions, and the relativistic term in metres. The node is a longitude."""

    def optional(name: str) -> Array | float:
        return elements.get(name, 0.0)

    axis_m, eccentricity = elements["root_semi_major_axis"] ** 2, elements["eccentricity"]
    motion_rad_s = np.sqrt(_GRAVITY_M3_S2 / axis_m**3) + optional("mean_motion_offset_rad_s")
    mean_rad = anomaly_rad = elements["mean_anomaly_rad"] + motion_rad_s * age_s
    for _ in range(7):
        anomaly_rad = mean_rad + eccentricity * np.sin(anomaly_rad)
    plane_m = axis_m * (
        np.cos(anomaly_rad) - eccentricity + 1j * np.sqrt(1 - eccentricity**2) * np.sin(anomaly_rad)
    )
    plane_m = plane_m * np.exp(1j * elements["perigee_rad"])
    twice = (plane_m / np.abs(plane_m)) ** 2
    along_rad, outward_m, tilt_rad = (
        optional(f"c{name}c_{unit}") * twice.real + optional(f"c{name}s_{unit}") * twice.imag
        for name, unit in (("u", "rad"), ("r", "m"), ("i", "rad"))
    )
    plane_m = plane_m * np.exp(1j * along_rad) * (1.0 + outward_m / np.abs(plane_m))
    tilt_rad = tilt_rad + elements["inclination_rad"] + optional("inclination_rate_rad_s") * age_s
    tilted_m = np.stack(
        [plane_m.real, plane_m.imag * np.cos(tilt_rad), plane_m.imag * np.sin(tilt_rad)], -1
    )
    radial_motion_m2_s = np.sqrt(_GRAVITY_M3_S2 * axis_m) * eccentricity * np.sin(anomaly_rad)
    longitude_rad = elements["node_rad"] + (elements["node_rate_rad_s"] - SPIN_RAD_S) * age_s
    return turned(tilted_m, longitude_rad), -2.0 * radial_motion_m2_s / LIGHT_M_S


class Gps:
    """Times are seconds since `origin_s`, itself in seconds of GPS time."""

    def __init__(self, seed: int, origin_s: int) -> None:
        self._seed, self._origin_s = seed, origin_s
        random, members = generator(seed, "gps"), np.arange(COUNT)
        perigees_rad = random.uniform(-np.pi, np.pi, COUNT)
        places_rad = 2 * np.pi * (members // 6 + members % 6 / 6) / 5 + random.normal(
            0.0, 0.08, COUNT
        )
        self._elements = {
            "root_semi_major_axis": random.normal(5153.65, 0.05, COUNT),
            "eccentricity": random.uniform(0.002, 0.015, COUNT),
            "mean_anomaly_rad": places_rad - perigees_rad,
            "perigee_rad": perigees_rad,
            "inclination_rad": np.radians(random.normal(55.0, 0.7, COUNT)),
            "node_rad": members % 6 * np.pi / 3 + random.uniform(0.0, np.pi / 3),
            "node_rate_rad_s": np.full(COUNT, _NODE_RATE_RAD_S),
        }
        self._biases_m = random.uniform(-4e-4, 4e-4, COUNT) * LIGHT_M_S
        self._drifts_m_s = random.normal(0.0, 4e-12, COUNT) * LIGHT_M_S
        self._wander_m = Waves(random, np.full(COUNT, 0.5), (10_000.0, 40_000.0))
        self._group_delays_s = random.integers(-30, 12, COUNT) * 2.0**-31
        self.code_delays_m = LIGHT_M_S * np.outer(self._group_delays_s, (1.0, (154 / 120) ** 2))
        self.ephemerides = functools.lru_cache(maxsize=4)(self._ephemerides)

    def truth(self, time_s: float, earlier_s: Array | float = 0.0) -> tuple[Array, Array]:
        """Earth-fixed positions, and clocks in metres."""
        positions_m, relativity_m = orbit_state(self._elements, time_s - earlier_s)
        steady_m = self._biases_m + self._drifts_m_s * (time_s - earlier_s)
        return positions_m, steady_m + self._wander_m.at(time_s) + relativity_m

    def issue_on_air(self, time_s: float) -> int:
        return int((self._origin_s + time_s) // ISSUE_S) + 1

    def broadcast(self, issue: int, time_s: float) -> tuple[Array, Array]:
        """What a user of the ephemerides works out."""
        fields = {
            name: np.array([each[name] for each in self.ephemerides(issue)])
            for name in self.ephemerides(issue)[0]
        }
        fields["node_rad"] = fields["node_rad"] - SPIN_RAD_S * fields["orbit_time_s"]
        age_s = time_s - (issue * ISSUE_S - self._origin_s)
        positions_m, relativity_m = orbit_state(fields, age_s)
        return positions_m, (
            fields["clock_bias_s"] + fields["clock_drift"] * age_s
        ) * LIGHT_M_S + relativity_m

    def _ephemerides(self, issue: int) -> list[dict[str, float]]:
        """The fields of each satellite's message, rounded as they are sent."""
        random, age_s = generator(self._seed, "gps issue", issue), issue * ISSUE_S - self._origin_s
        week, of_week_s = divmod(issue * ISSUE_S, _WEEK_S)
        values = dict(self._elements)
        motions_rad_s = np.sqrt(_GRAVITY_M3_S2 / values["root_semi_major_axis"] ** 6)
        values["mean_anomaly_rad"] = values["mean_anomaly_rad"] + motions_rad_s * age_s
        values["node_rad"] = (
            values["node_rad"] + (_NODE_RATE_RAD_S - SPIN_RAD_S) * age_s + SPIN_RAD_S * of_week_s
        )
        for name, error in _ORBIT_ERRORS.items():
            values[name] = values[name] + random.normal(0.0, error, COUNT)
        biases_m = self._biases_m + self._drifts_m_s * age_s + random.normal(0.0, 0.3, COUNT)
        values |= {
            "clock_bias_s": biases_m / LIGHT_M_S,
            "clock_drift": self._drifts_m_s / LIGHT_M_S,
            "group_delay_s": self._group_delays_s,
        }
        shared = {
            "week": week - (of_week_s == 0),
            "orbit_time_s": of_week_s,
            "clock_time_s": of_week_s,
        }
        shared |= dict.fromkeys(("iode", "repeated_iode", "iodc"), issue % 240)
        ephemerides = []
        for member in range(COUNT):
            exact = shared | {name: float(column[member]) for name, column in values.items()}
            fields: dict[str, float] = {"number": member + 1}
            for layout in (SUBFRAMES[1], SUBFRAMES[2], SUBFRAMES[3]):
                fields |= layout.unpack(layout.pack(exact))
            ephemerides.append(fields)
        return ephemerides
