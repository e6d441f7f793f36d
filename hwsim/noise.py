"""Seeded random processes."""

import numpy as np

from hwsim.earth import Array


def generator(seed: int, purpose: str, *numbers: int) -> np.random.Generator:
    """A stream of its own for each purpose, so that changing one leaves the others as they were."""
    return np.random.default_rng([seed, *purpose.encode(), *(number % 2**32 for number in numbers)])


class Waves:
    """Smooth random functions of time, which can be read at any moment in any order."""

    def __init__(
        self, random: np.random.Generator, rms: Array, periods_s: tuple[float, float]
    ) -> None:
        shape = (3, *rms.shape)
        self._amplitudes = rms * np.sqrt(2 / 3)
        self._rates_rad_s = 2 * np.pi / random.uniform(*periods_s, shape)
        self._phases_rad = random.uniform(0.0, 2 * np.pi, shape)

    def at(self, time_s: float) -> Array:
        return self._amplitudes * np.sin(self._rates_rad_s * time_s + self._phases_rad).sum(0)


class Markov:
    """Gauss-Markov processes of unit variance, stepped at a fixed interval."""

    def __init__(
        self,
        random: np.random.Generator,
        shape: tuple[int, ...],
        memory_s: float,
        interval_s: float,
    ) -> None:
        self._random, self._keep = random, np.exp(-interval_s / memory_s)
        self._values = random.standard_normal(shape)

    def step(self) -> Array:
        fresh = self._random.standard_normal(self._values.shape)
        self._values = self._keep * self._values + np.sqrt(1.0 - self._keep**2) * fresh
        return self._values


def markov_series(
    random: np.random.Generator, count: int, memory_s: float, interval_s: float
) -> Array:
    """A whole Gauss-Markov series of unit variance. Each pass doubles how far back it reaches."""
    keep, reach, values = np.exp(-interval_s / memory_s), 1, random.standard_normal(count)
    values[1:] *= np.sqrt(1.0 - keep**2)
    while reach < count and keep > 1e-6:
        values[reach:] += keep * values[:-reach]
        keep, reach = keep**2, 2 * reach
    return values
