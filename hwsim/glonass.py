"""The GLONASS constellation, integrated in an inertial frame, and its imperfect ephemerides."""

import functools

import numpy as np

from hwsim.earth import (
    GRAVITY_M3_S2,
    LIGHT_M_S,
    SPIN_RAD_S,
    Array,
    propagate,
    spin_velocity,
    turned,
)
from hwsim.noise import Waves, generator
from hwsim.utc import Utc
from rtproc.formats.broadcast.glonass import STRINGS

COUNT = 24
CHANNELS = np.array([1, -4, 5, 6] * 2 + [-2, -7, 0, -1] * 2 + [4, -3, 3, 2] * 2)
ISSUE_S = 1800
_RADIUS_M = 25_508_000.0
_INCLINATION_RAD = np.radians(64.8)
_NODE_S = 60
_KEPT_NODES = 120
_MOSCOW_S = 3 * 3600
_FIRST_CYCLE_DAY = 5839
"""1996-01-01, in days of GPS time."""


class Glonass:
    """Times are seconds since the scenario's start. The inertial frame is the Earth's then."""

    def __init__(self, seed: int, utc: Utc) -> None:
        self._seed, self._utc = seed, utc
        random, members = generator(seed, "glonass"), np.arange(COUNT)
        along_rad = np.radians(15.0 * (members // 8) - 45.0 * members + random.uniform(0.0, 45.0))
        nodes_rad = 2 * np.pi / 3 * (members // 8 + random.uniform())

        def in_plane(angle_rad: Array) -> Array:
            across = np.sin(angle_rad)
            unit = np.stack(
                [
                    np.cos(angle_rad),
                    across * np.cos(_INCLINATION_RAD),
                    across * np.sin(_INCLINATION_RAD),
                ],
                -1,
            )
            return turned(unit, nodes_rad)

        speeds_m_s = np.sqrt(GRAVITY_M3_S2 / _RADIUS_M) * random.normal(1.0, 1e-5, (COUNT, 1))
        self._nodes = {
            0: np.hstack(
                [_RADIUS_M * in_plane(along_rad), speeds_m_s * in_plane(along_rad + np.pi / 2)]
            )
        }
        self._biases_m = random.uniform(-2e-4, 2e-4, COUNT) * LIGHT_M_S
        self._drifts_m_s = random.integers(-2, 3, COUNT) * 2.0**-40 * LIGHT_M_S
        self._wander_m = Waves(random, np.full(COUNT, 1.3), (15_000.0, 60_000.0))
        self._orbit_errors_m = Waves(random, np.full((COUNT, 3), 1.2), (20_000.0, 45_000.0))
        self._group_delays_s = random.integers(-6, 7, COUNT) * 2.0**-30
        self.code_delays_m = LIGHT_M_S * np.outer(self._group_delays_s, (0.0, 1.0))
        self.ephemerides = functools.lru_cache(maxsize=4)(self._ephemerides)

    def truth(self, time_s: float, earlier_s: Array | float = 0.0) -> tuple[Array, Array]:
        """Earth-fixed positions, and clocks in metres."""
        node, moments_s = int(time_s // _NODE_S), time_s - earlier_s
        before, after = self._node(node), self._node(node + 1)
        share = np.reshape(moments_s / _NODE_S - node, (-1, 1))
        chord_m = after[:, :3] - before[:, :3]
        bend_m = (1 - share) * (before[:, 3:] * _NODE_S - chord_m) - share * (
            after[:, 3:] * _NODE_S - chord_m
        )
        inertial_m = before[:, :3] + share * chord_m + share * (1 - share) * bend_m
        clocks_m = self._biases_m + self._drifts_m_s * moments_s + self._wander_m.at(time_s)
        return turned(inertial_m, -SPIN_RAD_S * moments_s), clocks_m

    def issue_on_air(self, time_s: float) -> int:
        return int(self._utc.reading_s(time_s) // ISSUE_S)

    def broadcast(self, issue: int, time_s: float) -> tuple[Array, Array]:
        """What a user of the ephemerides works out."""

        def column(*names: str) -> Array:
            return np.array(
                [[fields[name] for name in names] for fields in self.ephemerides(issue)]
            )

        positions_m, age_s = column("x_m", "y_m", "z_m"), time_s - self._reference_s(issue)
        velocities_m_s = column("x_rate_m_s", "y_rate_m_s", "z_rate_m_s") + spin_velocity(
            positions_m
        )
        states = propagate(np.hstack([positions_m, velocities_m_s]), age_s)
        clocks_s = column("clock_bias_s", "clock_drift") @ (1.0, age_s)
        return turned(states[:, :3], -SPIN_RAD_S * age_s), clocks_s * LIGHT_M_S

    def frame_time(self, time_s: float) -> dict[str, float]:
        """The fields that date a frame."""
        day, second = divmod(int(self._utc.reading_s(time_s)) + _MOSCOW_S, 86_400)
        hour, minute, half_minute = second // 3600, second // 60 % 60, second // 30 % 2
        return {
            "day": (day - _FIRST_CYCLE_DAY) % 1461 + 1,
            "hour": hour,
            "minute": minute,
            "half_minute": half_minute,
        }

    def _reference_s(self, issue: int) -> int:
        return self._utc.time_at(issue * ISSUE_S + ISSUE_S // 2)

    def _node(self, node: int) -> Array:
        nodes = self._nodes
        while node not in nodes:
            known, way = (max(nodes), 1) if node > max(nodes) else (min(nodes), -1)
            nodes[known + way] = propagate(nodes[known], way * _NODE_S)
            nodes.pop(known - way * _KEPT_NODES, None)
        return nodes[node]

    def _ephemerides(self, issue: int) -> list[dict[str, float]]:
        """The fields of each satellite's message, rounded as they are sent."""
        random, reference_s = (
            generator(self._seed, "glonass issue", issue),
            self._reference_s(issue),
        )
        states = propagate(self._node(reference_s // _NODE_S), reference_s % _NODE_S)
        positions_m = turned(states[:, :3], -SPIN_RAD_S * reference_s)
        velocities_m_s = turned(states[:, 3:], -SPIN_RAD_S * reference_s) - spin_velocity(
            positions_m
        )
        positions_m = positions_m + self._orbit_errors_m.at(reference_s)
        biases_m = self._biases_m + self._drifts_m_s * reference_s + random.normal(0.0, 0.3, COUNT)
        values = {
            "clock_bias_s": biases_m / LIGHT_M_S,
            "clock_drift": self._drifts_m_s / LIGHT_M_S,
            "group_delay_s": self._group_delays_s,
        }
        for index, axis in enumerate("xyz"):
            values |= {
                f"{axis}_m": positions_m[:, index],
                f"{axis}_rate_m_s": velocities_m_s[:, index],
            }
        ephemerides = []
        for member in range(COUNT):
            exact = {name: float(column[member]) for name, column in values.items()}
            exact |= {
                "number": member + 1,
                "orbit_time_s": (issue * ISSUE_S + ISSUE_S // 2 + _MOSCOW_S) % 86_400,
            }
            fields: dict[str, float] = {"channel": int(CHANNELS[member])}
            for layout in STRINGS.values():
                fields |= layout.unpack(layout.pack(exact))
            ephemerides.append(fields)
        return ephemerides
