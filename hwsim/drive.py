"""A cheap receiver with a patch antenna on a car, in a street or under an open sky."""

import math
from typing import NamedTuple

import numpy as np

from hwsim.earth import Array
from hwsim.noise import generator
from hwsim.route import Route
from hwsim.scenario import Scenario
from hwsim.signals import Signals
from hwsim.street import Street
from hwsim.world import COUNT

_ANTENNA_LOSS_DB = 3.0
"""A patch against a geodetic antenna."""
_REFERENCE_DBHZ, _CODE_NOISE_M, _PHASE_NOISE_M, _RATE_NOISE_M_S = 45.0, 0.3, 0.001, 0.02
"""Thermal noise at that strength. It doubles with every 6 dB less."""
_MULTIPATH = {"open": (0.5, 0.002, 0.7), "street": (2.0, 0.005, 2.0)}
"""Its sigma in code and phase, in metres, and in strength, in dB."""
_MULTIPATH_MEMORY_S, _MULTIPATH_MEMORY_M = 30.0, 50.0
"""It changes as the satellites move, and faster as the car does."""


class Sigmas(NamedTuple):
    """What the receiver says of its own errors. It knows its noise, and nothing of reflections."""

    code_m: Array
    phase_m: Array
    rate_m_s: Array


class Drive:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._route = scenario, Route(scenario.seed)
        self._street = Street(scenario.seed) if scenario.drive == "street" else None
        self._random = generator(scenario.seed, "drive")
        self._multipath = self._random.standard_normal((3, COUNT, 2))

    def motion(self, time_s: float) -> tuple[Array, Array]:
        """Offset from the site and velocity, as east, north and up."""
        car = self._route.at(time_s)
        velocity_m_s = car.speed_m_s * car.heading
        return (
            np.array([car.place_m.real, car.place_m.imag, 0.0]),
            np.array([velocity_m_s.real, velocity_m_s.imag, 0.0]),
        )

    def surround(self, signals: Signals) -> None:
        """What the buildings and the antenna do to the signals."""
        scenario, car = self._scenario, self._route.at(signals.time_s)
        if self._street:
            self._street.shade(signals, car)
        changes_hz = 1.0 / _MULTIPATH_MEMORY_S + car.speed_m_s / _MULTIPATH_MEMORY_M
        keep = math.exp(-scenario.interval_s * changes_hz)
        fresh = self._random.standard_normal(self._multipath.shape)
        self._multipath = keep * self._multipath + math.sqrt(1.0 - keep**2) * fresh
        code_m, phase_m, fading_db = _MULTIPATH[str(scenario.drive)]
        signals.code_m += scenario.multipath * code_m * self._multipath[0]
        signals.phase_m += phase_m * self._multipath[1]
        signals.cn0_dbhz += fading_db * self._multipath[2] - _ANTENNA_LOSS_DB

    def add_noise(self, signals: Signals) -> Sigmas:
        scale = 10.0 ** ((_REFERENCE_DBHZ - signals.cn0_dbhz) / 20.0)
        sigmas = Sigmas(_CODE_NOISE_M * scale, _PHASE_NOISE_M * scale, _RATE_NOISE_M_S * scale)
        white = self._random.standard_normal((3, COUNT, 2))
        signals.code_m += sigmas.code_m * white[0]
        signals.phase_m += sigmas.phase_m * white[1]
        signals.rate_m_s += sigmas.rate_m_s * white[2]
        return sigmas
