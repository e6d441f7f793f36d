"""A laboratory's reference clock, its receiver, and the delays between them."""

from typing import NamedTuple

import numpy as np

from hwsim.clock import GRADES
from hwsim.earth import LIGHT_M_S, Array
from hwsim.network.hardware import MAKES, Equipment, Make
from hwsim.noise import generator

NANOSECOND_M = LIGHT_M_S * 1e-9


class Laboratory(NamedTuple):
    """The two differ by tens of nanoseconds in each value, so that a wrong sign shows."""

    name: str
    make: Make
    start_ns: float
    """Its reference less GPS time, at the first epoch."""
    frequency: float
    """Times the usual offset of its kind of clock."""
    internal_ns: float
    """About which the signals' delays lie."""
    cable_ns: float
    reference_ns: float


LABORATORIES = (
    Laboratory("LABA", MAKES[2], 37.5, 1.0, 31.0, 155.2, 12.4),
    Laboratory("LABB", MAKES[3], -121.0, -3.0, 58.0, 84.7, 47.9),
)


class TimingEquipment(Equipment):
    def __init__(self, seed: int, laboratory: Laboratory, clock: str, times_s: Array) -> None:
        super().__init__(seed, laboratory.name, laboratory.make)
        self.laboratory = laboratory
        self.internal_ns = {
            letter: {
                code: round(laboratory.internal_ns + bias_m / NANOSECOND_M / 3.0, 1)
                for code, bias_m in biases_m.items()
            }
            for letter, biases_m in self.code_biases_m.items()
        }
        """By system and code. GLONASS's is the mean of its channels'."""
        self.code_biases_m = {
            letter: {
                code: (each + laboratory.cable_ns) * NANOSECOND_M for code, each in own.items()
            }
            for letter, own in self.internal_ns.items()
        }
        for biases_m in self.channel_biases_m.values():
            mean_m = float(np.mean(list(biases_m.values())))
            biases_m |= {channel: bias_m - mean_m for channel, bias_m in biases_m.items()}
        self.clock_ns = _reference_ns(seed, laboratory, clock, times_s)
        """The laboratory's reference less GPS time, by epoch."""

    def clock_m(self, _random: np.random.Generator, _count: int, _interval_s: float) -> Array:
        return (self.clock_ns - self.laboratory.reference_ns) * NANOSECOND_M


def _reference_ns(seed: int, laboratory: Laboratory, clock: str, times_s: Array) -> Array:
    """With white and random-walk frequency noise."""
    white, walk, offset = GRADES[clock]
    steps_s = np.diff(times_s, prepend=times_s[0])
    noise = generator(seed, f"reference {laboratory.name}").standard_normal((len(times_s), 2))
    noise *= np.sqrt(steps_s)[:, None]
    frequencies = laboratory.frequency * offset + np.sqrt(3.0) * walk * noise[:, 1].cumsum()
    return laboratory.start_ns + 1e9 * (frequencies * steps_s + white * noise[:, 0]).cumsum()
