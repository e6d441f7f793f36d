"""Buildings along both sides of the route, which block signals and reflect them.

A blocked signal arrives if the facade opposite is tall enough to mirror it. With n the facade's
normal, d the antenna's distance from it, s the line of sight and v the car's velocity:

    extra path = 2 d (s . n),    its rate = 2 (v . n) (s . n)
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from hwsim.noise import generator
from hwsim.route import Car
from hwsim.signals import Signals
from hwsim.world import COUNT

# A city centre of some 5 to 20 storeys.
_FRONT_M, _HEIGHT_M, _DISTANCE_M = 40.0, (15.0, 70.0), (10.0, 45.0)
_EMPTY_CHANCE = 0.2
_SKEW_RAD = 0.2
"""Facades are not quite parallel to the street. That is why a reflection's Doppler is wrong."""
_LOSS_DB = (5.0, 14.0)
"""From glass to concrete."""
_FARTHEST_M = 200.0
"""Along the street. Beyond it, the sky at the street's end is open."""
_OUTAGE_EVERY_S, _OUTAGE_S = 240.0, (3.0, 10.0)
"""Underpasses."""


class _Building(NamedTuple):
    height_m: float
    distance_m: float
    skew_rad: float
    loss_db: float


@functools.lru_cache(256)
def _building(seed: int, side: int, lot: int) -> _Building:
    random = generator(seed, "building", side, lot)
    return _Building(
        random.uniform(*_HEIGHT_M) * (random.uniform() > _EMPTY_CHANCE),
        random.uniform(*_DISTANCE_M),
        random.uniform(-_SKEW_RAD, _SKEW_RAD),
        random.uniform(*_LOSS_DB),
    )


class Street:
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def shade(self, signals: Signals, car: Car) -> None:
        extra_m, rates_m_s = np.zeros(COUNT), np.zeros(COUNT)
        is_blocked, is_reflected = np.zeros(COUNT, bool), np.zeros(COUNT, bool)
        if self._is_under_cover(signals.time_s):
            is_blocked[:] = True
        for member in np.flatnonzero(signals.in_view & ~is_blocked):
            east, north, up = signals.sights[member]
            level = complex(east, north) / car.heading  # Ahead + i left.
            side = 1 if level.imag > 0.0 else -1
            if not self._hit(car, side, level, up):
                continue
            if mirror := self._hit(car, -side, level.conjugate(), up):
                building, past_middle_m = mirror
                normal = 1j * side * cmath.exp(1j * building.skew_rad)
                if (facing := (level / normal).real) > 0.0:
                    is_reflected[member] = True
                    distance_m = max(building.distance_m + past_middle_m * normal.real, 1.0)
                    extra_m[member] = 2.0 * distance_m * facing
                    rates_m_s[member] = 2.0 * car.speed_m_s * normal.real * facing
                    signals.cn0_dbhz[member] -= building.loss_db
            is_blocked[member] = not is_reflected[member]
        signals.lengthen(extra_m, rates_m_s)
        signals.has_code[is_blocked] = signals.has_phase[is_reflected] = False
        signals.name("blocked", is_blocked)
        signals.name("reflected", is_reflected)

    def _hit(
        self, car: Car, side: int, level: complex, up: float
    ) -> tuple[_Building, float] | None:
        """The building in a ray's way, and how far the car is past the middle of its front."""
        across = max(abs(level.imag), 1e-9)
        ahead_m = 0.5 * sum(_DISTANCE_M) * level.real / across
        if abs(ahead_m) > _FARTHEST_M:
            return None
        lot = math.floor((car.travelled_m + ahead_m) / _FRONT_M)
        building = _building(self._seed, side, lot)
        if building.distance_m * up / across >= building.height_m:
            return None
        return building, car.travelled_m - (lot + 0.5) * _FRONT_M

    def _is_under_cover(self, time_s: float) -> bool:
        """Once in each period, in its second half."""
        period, within_s = divmod(time_s, _OUTAGE_EVERY_S)
        random = generator(self._seed, "outage", int(period))
        start_s = random.uniform(0.5 * _OUTAGE_EVERY_S, _OUTAGE_EVERY_S - _OUTAGE_S[1])
        return start_s <= within_s < start_s + random.uniform(*_OUTAGE_S)
