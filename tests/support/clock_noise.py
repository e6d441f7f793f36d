"""Phases of a clock with power-law noise, and rows of stability to compare."""

import numpy as np
import pytest

START_NS = 1_400_000_000 * 10**9
DEVIATIONS = {
    "allan_deviation{}": "oadev",
    "modified_allan_deviation{}": "mdev",
    "hadamard_deviation{}": "ohdev",
    "time_deviation{}_s": "tdev",
}
"""A row's keys, with a place for the ends of the interval, and allantools' names."""


def power_law_s(alpha, count, seed):
    """White noise, summed (2 - alpha) / 2 times: Kasdin and Walter's filter."""
    lags = np.arange(1, count)
    response = np.cumprod(np.append(1.0, (lags - alpha / 2) / lags))
    white_s = 1e-10 * np.random.default_rng(seed).standard_normal(count)
    spectra = np.fft.rfft([response, white_s], 2 * count)
    return np.fft.irfft(spectra[0] * spectra[1])[:count]


def times_ns(count, interval_s=1):
    return START_NS + np.arange(count) * round(interval_s * 1e9)


def assert_same_rows(found, expected, keys=None, rel=1e-6):
    assert expected
    assert [row["tau_s"] for row in found] == [row["tau_s"] for row in expected]
    for ours, theirs in zip(found, expected, strict=True):
        for key in keys or theirs:
            value = theirs[key]
            wanted = pytest.approx(value, rel=rel, abs=0) if isinstance(value, float) else value
            assert ours[key] == wanted, (key, ours["tau_s"])
