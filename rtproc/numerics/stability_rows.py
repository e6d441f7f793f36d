"""The rows in which a clock's stability is reported, from the sums of a whole or a running series.

With D2 and D3, the second and third differences of the phase over tau:

    Allan variance = mean(D2^2) / (2 tau^2),    Hadamard variance = mean(D3^2) / (6 tau^2)
    modified Allan variance = mean((D2 averaged over tau)^2) / (2 tau^2)
    time variance = modified Allan variance tau^2 / 3

MTIE is the largest difference between two phases that are at most tau apart.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtproc.numerics.stability_confidence import (
    FLICKER_PHASE,
    NOISE_NAMES,
    UNIDENTIFIED,
    WHITE_FREQUENCY,
    WHITE_PHASE,
    degrees_of_freedom,
    interval_factors,
)

LEAST_WINDOW_SHARE = 0.75
"""Of the second differences within tau, for their mean to count. If none could be missing, the
daily pause of the CGGTTS schedule would allow no time deviation beyond eight hours."""


class Squares(NamedTuple):
    total_s2: float
    terms: int


class Octave(NamedTuple):
    tau_s: float
    span: int
    """Tau in samples."""
    second: Squares
    averaged: Squares
    third: Squares
    mtie_s: float
    alpha: int


def stability_rows(octaves: Iterable[Octave]) -> list[dict[str, Any]]:
    """A figure that the series is too short for is None, and so are the ends of its interval.

    Where too few samples tell the noise, it is that of the octave before, but no phase noise: that
    gives by far the narrowest intervals, and every clock leaves it at some tau.
    """
    rows, alpha = [], WHITE_FREQUENCY
    for found in octaves:
        octave = found._replace(alpha=FLICKER_PHASE) if _hides_flicker(found) else found
        alpha = min(alpha, WHITE_FREQUENCY) if octave.alpha == UNIDENTIFIED else octave.alpha
        if octave.second.terms:
            rows.append(_row(octave, alpha))
    return rows


def _hides_flicker(octave: Octave) -> bool:
    """Flicker phase noise looks white once it is thinned, but MVAR / AVAR tells them apart.

    That ratio is 1 / span for white noise. The limit is halfway to flicker's, in the logarithm.
    """
    second, averaged, span = octave.second, octave.averaged, octave.span
    if octave.alpha != WHITE_PHASE or span < 4 or not (second.total_s2 and averaged.terms):
        return False
    ratio = averaged.total_s2 / averaged.terms / (second.total_s2 / second.terms)
    flicker_ratio = 1.5 * math.log(256 / 27) / (1.038 + 3.0 * math.log(math.pi * span))
    return ratio > math.sqrt(flicker_ratio / span)


def _row(octave: Octave, alpha: int) -> dict[str, Any]:
    def deviation(squares: Squares, order: int, is_modified: bool) -> list[float | None]:
        if not squares.terms:
            return [None] * 3
        variance_s2 = squares.total_s2 / (squares.terms * math.comb(2 * order - 2, order - 1))
        degrees = degrees_of_freedom(alpha, order, octave.span, squares.terms, is_modified)
        value = math.sqrt(variance_s2) / octave.tau_s
        return [value * factor for factor in (1.0, *interval_factors(degrees))]

    allan, hadamard = deviation(octave.second, 2, False), deviation(octave.third, 3, False)
    modified = deviation(octave.averaged, 2, True)
    time_s = [each and each * octave.tau_s / math.sqrt(3.0) for each in modified]
    return {
        "tau_s": octave.tau_s,
        "allan_deviation": allan[0],
        "time_deviation_s": time_s[0],
        "samples": octave.second.terms,
        "allan_deviation_low": allan[1],
        "allan_deviation_high": allan[2],
        "modified_allan_deviation": modified[0],
        "modified_allan_deviation_low": modified[1],
        "modified_allan_deviation_high": modified[2],
        "hadamard_deviation": hadamard[0],
        "hadamard_deviation_low": hadamard[1],
        "hadamard_deviation_high": hadamard[2],
        "time_deviation_low_s": time_s[1],
        "time_deviation_high_s": time_s[2],
        "mtie_s": octave.mtie_s,
        "noise": NOISE_NAMES.get(octave.alpha),
    }
