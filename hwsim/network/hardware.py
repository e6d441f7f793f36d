"""Signals, receiver makes, and the biases of both ends. A bias is added to the measurement."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hwsim.earth import LIGHT_M_S, Array
from hwsim.network.sky import CHANNELS
from hwsim.noise import generator, markov_series

L1_HZ = 1575.42e6
_CARRIERS_HZ = {
    "G1": L1_HZ, "G2": 1227.60e6, "R1": 1602e6, "R2": 1246e6,
    "E1": L1_HZ, "E5": 1176.45e6, "E7": 1207.14e6,
    "C2": 1561.098e6, "C6": 1268.52e6, "C7": 1207.14e6,
}  # fmt: skip
_CHANNEL_STEPS_HZ = {"R1": 562_500.0, "R2": 437_500.0}
_CODES = {"G": "C1C C1W C2W", "R": "C1C C1P C2C C2P", "E": "C1C C5Q C7Q", "C": "C2I C6I C7I"}
_LAST_BEIDOU_2 = 18
_FIRST_YEAR_OF_B3_CLOCKS = 2019


class Make(NamedTuple):
    name: str
    share: float
    steered: bool
    """Its clock is held near GPS time."""
    types: dict[str, str]


def _make(name: str, share: float, steered: bool, **more: str) -> Make:
    common = {
        "G": "C1C L1C C2W L2W",
        "R": "C1C L1C C2P L2P",
        "E": "C1C L1C C5Q L5Q",
        "C": "C2I L2I C7I L7I C6I L6I",
    }
    return Make(name, share, steered, {k: f"{v} {more.get(k, '')}" for k, v in common.items()})


MAKES = (
    _make("TRIMBLE NETR9", 0.35, True, R="C1P L1P C2C L2C", E="C7Q L7Q"),
    _make("LEICA GR25", 0.25, True),
    _make("SEPT POLARX5", 0.2, False, G="C1W", R="C2C L2C", E="C7Q L7Q"),
    _make("JAVAD TRE_G3TH DELTA", 0.2, False, G="C1W L1W", R="C1P L1P C2C L2C"),
)


def carrier_hz(letter: str, signal: str, channel: int = 0) -> float:
    key = letter + signal[1]
    return _CARRIERS_HZ[key] + channel * _CHANNEL_STEPS_HZ.get(key, 0.0)


def clock_signals(year: int) -> dict[str, tuple[str, str]]:
    """The pairs to which precise clocks refer."""
    return {
        "G": ("C1W", "C2W"),
        "R": ("C1P", "C2P"),
        "E": ("C1C", "C5Q"),
        "C": ("C2I", "C6I" if year >= _FIRST_YEAR_OF_B3_CLOCKS else "C7I"),
    }


@dataclass(frozen=True)
class Transmitter:
    code_biases_m: dict[str, float]
    phase_biases_cycles: dict[str, float]
    """By band, as `L1`."""

    @property
    def differences_m(self) -> dict[str, float]:
        pairs = itertools.combinations(self.code_biases_m.items(), 2)
        return {f"{a}-{b}": round(a_m - b_m, 5) for (a, a_m), (b, b_m) in pairs}


def transmitter(seed: int, name: str, year: int) -> Transmitter:
    random, letter = generator(seed, f"satellite {name}"), name[0]
    first, second = clock_signals(year)[letter]
    codes = _CODES[letter].split()
    if letter == "C" and int(name[1:]) > _LAST_BEIDOU_2 and second != "C7I":
        codes.remove("C7I")
    group_delay_m, biases_m = random.normal(0.0, 2.2), {}
    for code in codes:
        # Falling with frequency as the ionosphere does, it leaves the clock's pair unbiased.
        bias_m = group_delay_m * (carrier_hz(letter, first) / carrier_hz(letter, code)) ** 2
        biases_m[code] = round(bias_m + random.normal(0.0, 0.4) * (code not in (first, second)), 5)
    bands = sorted({f"L{code[1]}" for code in codes})
    return Transmitter(biases_m, {band: round(random.uniform(-0.5, 0.5), 4) for band in bands})


class Equipment:
    """One station's. Biases are by system and signal; GLONASS's channels add to them."""

    def __init__(self, seed: int, name: str, make: Make | None = None) -> None:
        random = generator(seed, f"receiver {name}")
        self.make = make or MAKES[random.choice(len(MAKES), p=[each.share for each in MAKES])]
        self.antenna_height_m = round(random.choice((0.0, 1.0)) * random.uniform(0.05, 1.5), 4)
        self.code_biases_m: dict[str, dict[str, float]] = {}
        self.phase_biases_cycles: dict[str, dict[str, float]] = {}
        self.channel_biases_m: dict[str, dict[int, float]] = {}
        self.slopes_m: dict[str, float] = {}
        for letter, text in self.make.types.items():
            codes, phases = ([t for t in text.split() if t[0] == kind] for kind in "CL")
            self.phase_biases_cycles[letter] = {
                t: round(random.uniform(-0.5, 0.5), 4) for t in phases
            }
            self.code_biases_m[letter] = {}
            for code in codes:
                # Signals on one band pass through the same filters, and a make's are alike.
                family, band = (
                    generator(seed, f"band {owner} {letter}{code[1]}").standard_normal(2)
                    for owner in (self.make.name, name)
                )
                bias_m = 2.5 * family[0] + 1.2 * band[0] + random.normal(0.0, 0.3)
                self.code_biases_m[letter][code] = round(bias_m, 5)
                if letter == "R":
                    self.slopes_m[code] = slope_m = round(0.1 * family[1] + 0.04 * band[1], 5)
                    self.channel_biases_m[code] = {
                        channel: round(slope_m * channel + random.normal(0.0, 0.08), 5)
                        for channel in CHANNELS
                    }

    def code_bias_m(self, letter: str, code: str, channel: int) -> float:
        by_channel_m = self.channel_biases_m[code][channel] if letter == "R" else 0.0
        return self.code_biases_m[letter][code] + by_channel_m

    def clock_m(self, random: np.random.Generator, count: int, interval_s: float) -> Array:
        """By epoch, within half a millisecond of GPS time."""
        wander_m = markov_series(random, count, 3600.0, interval_s)
        if self.make.steered:
            return random.normal(0.0, 30.0) + 3.0 * wander_m
        offset_m, swing_m = 2.4e-4 * LIGHT_M_S * random.uniform(-1.0, 1.0, 2)
        return offset_m + swing_m * np.sin(np.arange(count) * interval_s / 1e5) + 30.0 * wander_m
