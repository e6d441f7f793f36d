"""A car's way through a grid of streets, in the plane of the site's horizon.

It is made of straight pieces at a steady acceleration and of quarter circles at a steady speed,
so that position and velocity are exact at any moment. Plane vectors are complex: east + i north.
"""

import bisect
import cmath
import math
from typing import NamedTuple

from hwsim.noise import generator

# Ordinary driving in a town.
_CRUISE_M_S, _ACCELERATION_M_S2, _BRAKING_M_S2 = (8.0, 16.0), (1.0, 2.5), (1.5, 3.5)
_CRUISE_S, _STOP_S, _FIRST_STOP_S = (5.0, 30.0), (5.0, 40.0), 20.0
_TURN_M_S, _TURN_RADIUS_M = 5.0, 12.0
_STOP_CHANCE, _TURN_CHANCE = 0.4, 0.6
_FARTHEST_M = 1000.0
"""From here on the car turns towards home, so that the plane stays near the ground."""


class Car(NamedTuple):
    place_m: complex
    heading: complex
    speed_m_s: float
    travelled_m: float


class _Piece(NamedTuple):
    start: Car
    acceleration_m_s2: float
    turn_rad_s: float
    """To the left."""

    def after(self, span_s: float) -> Car:
        place_m, heading, speed_m_s, travelled_m = self.start
        length_m = speed_m_s * span_s + 0.5 * self.acceleration_m_s2 * span_s**2
        turned = cmath.exp(1j * self.turn_rad_s * span_s)
        chord_m = speed_m_s * (turned - 1) / (1j * self.turn_rad_s) if self.turn_rad_s else length_m
        speed_m_s += self.acceleration_m_s2 * span_s
        return Car(place_m + heading * chord_m, heading * turned, speed_m_s, travelled_m + length_m)


class Route:
    def __init__(self, seed: int) -> None:
        self._random = generator(seed, "route")
        self._last = Car(0j, cmath.exp(1j * self._random.uniform(0.0, math.tau)), 0.0, 0.0)
        self._pieces: list[_Piece] = []
        self._ends_s = [0.0]
        self._add(_FIRST_STOP_S)

    def at(self, time_s: float) -> Car:
        while self._ends_s[-1] <= time_s:
            self._add_block()
        index = max(bisect.bisect_right(self._ends_s, time_s) - 1, 0)
        return self._pieces[index].after(time_s - self._ends_s[index])

    def _add_block(self) -> None:
        """To the next crossing, where the car may stop, turn, or do both."""
        random = self._random
        self._reach(random.uniform(*_CRUISE_M_S))
        self._add(random.uniform(*_CRUISE_S))
        if random.uniform() < _STOP_CHANCE:
            self._reach(0.0)
            self._add(random.uniform(*_STOP_S))
        home_m = -self._last.place_m / self._last.heading  # Ahead + i left.
        is_straying = abs(home_m) > _FARTHEST_M and home_m.real < 0.0
        if is_straying or random.uniform() < _TURN_CHANCE:
            side = math.copysign(1.0, home_m.imag if is_straying else random.normal())
            self._reach(_TURN_M_S)
            turn_rad_s = _TURN_M_S / _TURN_RADIUS_M
            self._add(0.5 * math.pi / turn_rad_s, turn_rad_s=side * turn_rad_s)

    def _reach(self, speed_m_s: float) -> None:
        change_m_s = speed_m_s - self._last.speed_m_s
        limits_m_s2 = _ACCELERATION_M_S2 if change_m_s > 0.0 else _BRAKING_M_S2
        acceleration_m_s2 = math.copysign(self._random.uniform(*limits_m_s2), change_m_s)
        self._add(change_m_s / acceleration_m_s2, acceleration_m_s2)
        self._last = self._last._replace(speed_m_s=speed_m_s)  # A stop is exact.

    def _add(self, span_s: float, acceleration_m_s2: float = 0.0, turn_rad_s: float = 0.0) -> None:
        self._pieces.append(_Piece(self._last, acceleration_m_s2, turn_rad_s))
        self._ends_s.append(self._ends_s[-1] + span_s)
        self._last = self._pieces[-1].after(span_s)
