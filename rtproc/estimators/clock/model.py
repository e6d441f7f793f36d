"""The three-state Kalman filter of a clock, in metres and seconds.

    offset(t + T) = offset + rate T + drift T^2 / 2,    rate(t + T) = rate + drift T

Each state has a random walk: white, random-walk and random-run frequency noise. The measurement
is the offset. With walks q1 and q2, the Allan variance is q1 / tau + q2 tau / 3.
"""

from typing import Annotated

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row

Noise = tuple[float, float, float]
"""How fast offset, rate and drift walk: variances per second."""


OFFSET, RATE, DRIFT = range(3)


class ClockModel(Row):
    time_ns: int
    state: Annotated[Floats, 3]
    covariance: Annotated[Floats, 3, 3]


_ALLAN_AT_ONE_SECOND = {
    "quartz": (2e-10, 3e-11, 1e-14),
    "rubidium": (2e-11, 1e-14, 1e-20),
    "caesium": (5e-12, 1e-17, 1e-24),
    "maser": (1.5e-13, 1e-17, 1e-22),
}
"""Of white and of random-walk frequency noise; and the drift's walk."""
OSCILLATOR_NOISE: dict[str, Noise] = {
    name: (
        (white * LIGHT_SPEED_M_S) ** 2,
        3.0 * (walk * LIGHT_SPEED_M_S) ** 2,
        (drift * LIGHT_SPEED_M_S) ** 2,
    )
    for name, (white, walk, drift) in _ALLAN_AT_ONE_SECOND.items()
}
_DRIFT_M_S2 = 1e-17 * LIGHT_SPEED_M_S
"""A rubidium's ageing."""


@kernel
def start(
    model: ClockModel,
    time_ns: int,
    offset_m: float,
    offset_m2: float,
    rate_m_s: float,
    rate_m2_s2: float,
) -> None:
    """Each value comes with its variance."""
    model.time_ns = time_ns
    model.state[OFFSET], model.state[RATE], model.state[DRIFT] = offset_m, rate_m_s, 0.0
    for first in range(3):
        for second in range(3):
            model.covariance[first, second] = 0.0
    model.covariance[OFFSET, OFFSET] = offset_m2
    model.covariance[RATE, RATE] = rate_m2_s2
    model.covariance[DRIFT, DRIFT] = _DRIFT_M_S2**2


@kernel
def _process_noise(noise: Noise, span_s: float, first: int, second: int) -> float:
    """One element: each walk, integrated down to the two states."""
    total = 0.0
    for source in range(max(first, second), 3):
        power = 2 * source - first - second + 1
        factorials = (2.0 if source - first == 2 else 1.0) * (2.0 if source - second == 2 else 1.0)
        total += noise[source] * span_s**power / (power * factorials)
    return total


@kernel
def forecast(model: ClockModel, time_ns: int, noise: Noise) -> tuple[float, float]:
    """The offset at a later time, and its variance."""
    span_s = (time_ns - model.time_ns) * 1e-9
    reach = (1.0, span_s, 0.5 * span_s**2)
    offset_m, variance_m2 = 0.0, _process_noise(noise, span_s, OFFSET, OFFSET)
    for first in range(3):
        offset_m += reach[first] * model.state[first]
        for second in range(3):
            variance_m2 += reach[first] * model.covariance[first, second] * reach[second]
    return offset_m, variance_m2


@kernel
def advance(model: ClockModel, time_ns: int, noise: Noise) -> None:
    span_s, state, covariance = (time_ns - model.time_ns) * 1e-9, model.state, model.covariance
    half_s2, model.time_ns = 0.5 * span_s**2, time_ns
    state[OFFSET] += span_s * state[RATE] + half_s2 * state[DRIFT]
    state[RATE] += span_s * state[DRIFT]
    for other in range(3):
        covariance[OFFSET, other] += (
            span_s * covariance[RATE, other] + half_s2 * covariance[DRIFT, other]
        )
        covariance[RATE, other] += span_s * covariance[DRIFT, other]
    for other in range(3):
        covariance[other, OFFSET] += (
            span_s * covariance[other, RATE] + half_s2 * covariance[other, DRIFT]
        )
        covariance[other, RATE] += span_s * covariance[other, DRIFT]
    for first in range(3):
        for second in range(3):
            covariance[first, second] += _process_noise(noise, span_s, first, second)


@kernel
def update(model: ClockModel, offset_m: float, variance_m2: float) -> None:
    covariance, innovation_m = model.covariance, offset_m - model.state[OFFSET]
    cross = (covariance[OFFSET, OFFSET], covariance[RATE, OFFSET], covariance[DRIFT, OFFSET])
    total_m2 = covariance[OFFSET, OFFSET] + variance_m2
    for first in range(3):
        model.state[first] += cross[first] * innovation_m / total_m2
        for second in range(3):
            covariance[first, second] -= cross[first] * cross[second] / total_m2
