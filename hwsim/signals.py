"""One epoch's signals on their way through the receiver, where each trouble may change them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hwsim.earth import Array
from hwsim.noise import generator
from hwsim.world import COUNT, NAMES

_WEAKEST_CODE_DBHZ, _WEAKEST_PHASE_DBHZ = 22.0, 24.0
"""A good receiver's loops let go about here, the carrier's first."""


@dataclass
class Signals:
    """Arrays are by satellite, in view or not, and band."""

    time_s: float
    sights: Array
    """East, north and up, by satellite."""
    in_view: Array
    """By satellite."""
    code_m: Array
    phase_m: Array
    rate_m_s: Array
    cn0_dbhz: Array
    has_code: Array = field(default_factory=lambda: np.ones((COUNT, 2), bool))
    has_phase: Array = field(default_factory=lambda: np.ones((COUNT, 2), bool))
    is_relocked: Array = field(default_factory=lambda: np.zeros((COUNT, 2), bool))
    """The phase was lost and found again since the epoch before."""
    truth: dict[str, Any] = field(default_factory=dict)

    def lengthen(self, extra_m: Array, rate_m_s: Array) -> None:
        """By satellite, alike in code and phase."""
        self.code_m += extra_m[:, None]
        self.phase_m += extra_m[:, None]
        self.rate_m_s += rate_m_s[:, None]

    def name(self, key: str, chosen: Array) -> None:
        """List in the truth those of the chosen satellites that are in view."""
        if len(members := np.flatnonzero(chosen & self.in_view)):
            self.truth[key] = [NAMES[member] for member in members]


class Loops:
    """Drops what is too weak, and gives a phase that returns a new ambiguity and lock time."""

    def __init__(self, seed: int) -> None:
        self._random = generator(seed, "loops")
        self.locked_s = np.full((COUNT, 2), -np.inf)
        self.ambiguities = np.zeros((COUNT, 2))

    def track(self, signals: Signals) -> None:
        signals.has_code &= signals.cn0_dbhz >= _WEAKEST_CODE_DBHZ
        signals.has_phase &= signals.has_code & (signals.cn0_dbhz >= _WEAKEST_PHASE_DBHZ)
        is_new = ~signals.has_phase | signals.is_relocked
        self.locked_s[is_new] = signals.time_s
        self.ambiguities[is_new] = self._random.integers(-500, 500, is_new.sum())
