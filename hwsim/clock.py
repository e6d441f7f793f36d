"""The receiver's clock."""

import math

from hwsim.earth import LIGHT_M_S
from hwsim.noise import generator
from hwsim.scenario import Scenario

# Allan deviation at one second of white and of random-walk frequency noise; frequency offset.
GRADES = {
    "maser": (1.5e-13, 1e-17, 1e-14),
    "caesium": (5e-12, 1e-17, 3e-13),
    "rubidium": (2e-11, 1e-14, 5e-11),
    "quartz": (2e-10, 3e-11, 2e-7),
}
_FAULT_STEP_S, _FAULT_FREQUENCY = 10e-9, 1e-10
MILLISECOND_M = LIGHT_M_S * 1e-3


class Clock:
    def __init__(self, scenario: Scenario) -> None:
        self._random, self._interval_s = generator(scenario.seed, "clock"), scenario.interval_s
        self._white, self._walk, offset = GRADES[scenario.clock]
        self._jump_chance = scenario.clock_jumps_per_hour * scenario.interval_s / 3600.0
        self.rate_m_s = offset * LIGHT_M_S
        self.offset_m = self._random.uniform(-3e4, 3e4)
        self.phase_offset_m = 0.0
        """What the phase has not taken of the jumps."""
        self._jumps = 0
        self._fault, self._time_s = scenario.clock_fault, 0.0
        self._fault_s = 0.5 * min(scenario.duration_s, 7200.0)

    def _fail(self) -> None:
        if self._fault == "step":
            self.offset_m += _FAULT_STEP_S * LIGHT_M_S
        elif self._fault == "frequency":
            self.rate_m_s += _FAULT_FREQUENCY * LIGHT_M_S
        else:
            self._white, self._walk, _ = GRADES["quartz"]
        self._fault = None

    def step(self) -> dict[str, int] | None:
        """Advance by an epoch. A clock that is off by a millisecond steps back, as real ones do."""
        self._time_s += self._interval_s
        if self._fault and self._time_s >= self._fault_s:
            self._fail()
        white, walk = self._random.standard_normal(2) * LIGHT_M_S * math.sqrt(self._interval_s)
        self.offset_m += self.rate_m_s * self._interval_s + self._white * white
        self.rate_m_s += math.sqrt(3.0) * self._walk * walk
        if self._random.uniform() >= self._jump_chance and abs(self.offset_m) < 1.5 * MILLISECOND_M:
            return None
        milliseconds = -1 if self.offset_m > 0.0 else 1
        self._jumps += 1
        code_only = self._jumps % 3 == 0  # Receivers come in both kinds.
        self.offset_m += milliseconds * MILLISECOND_M
        self.phase_offset_m -= milliseconds * MILLISECOND_M * code_only
        return {"code_ms": milliseconds, "phase_ms": 0 if code_only else milliseconds}
