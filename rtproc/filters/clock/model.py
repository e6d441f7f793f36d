"""A Kalman filter of a clock's offset, rate and drift, in metres and seconds."""

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.numerics.arrays import Row, row_type
from rtproc.numerics.jit import kernel

Noise = tuple[float, float, float]
"""How fast offset, rate and drift walk: variances per second."""

MODEL = row_type(time_ns="i8", state=("f8", 3), covariance=("f8", (3, 3)))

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
def start(model: Row, time_ns: int, offset_m: float, rate_m_s: float, variances: Noise) -> None:
    """The variances are of offset and rate; the third is that of the drift beyond the usual."""
    model.time_ns, model.state[0], model.state[1], model.state[2] = time_ns, offset_m, rate_m_s, 0.0
    for first in range(3):
        for second in range(3):
            model.covariance[first, second] = variances[first] * (first == second)
    model.covariance[2, 2] += _DRIFT_M_S2**2


@kernel
def _wander(noise: Noise, span_s: float, first: int, second: int) -> float:
    """An element of the process noise: each walk, integrated down to the two states."""
    total = 0.0
    for source in range(max(first, second), 3):
        power = 2 * source - first - second + 1
        halves = (2.0 if source - first == 2 else 1.0) * (2.0 if source - second == 2 else 1.0)
        total += noise[source] * span_s**power / (power * halves)
    return total


@kernel
def forecast(model: Row, time_ns: int, noise: Noise) -> tuple[float, float]:
    """The offset at a later time, and its variance."""
    span_s = (time_ns - model.time_ns) * 1e-9
    reach = (1.0, span_s, 0.5 * span_s**2)
    offset_m, variance_m2 = 0.0, _wander(noise, span_s, 0, 0)
    for first in range(3):
        offset_m += reach[first] * model.state[first]
        for second in range(3):
            variance_m2 += reach[first] * model.covariance[first, second] * reach[second]
    return offset_m, variance_m2


@kernel
def advance(model: Row, time_ns: int, noise: Noise) -> None:
    span_s, state, covariance = (time_ns - model.time_ns) * 1e-9, model.state, model.covariance
    half_s2, model.time_ns = 0.5 * span_s**2, time_ns
    state[0] += span_s * state[1] + half_s2 * state[2]
    state[1] += span_s * state[2]
    for other in range(3):
        covariance[0, other] += span_s * covariance[1, other] + half_s2 * covariance[2, other]
        covariance[1, other] += span_s * covariance[2, other]
    for other in range(3):
        covariance[other, 0] += span_s * covariance[other, 1] + half_s2 * covariance[other, 2]
        covariance[other, 1] += span_s * covariance[other, 2]
    for first in range(3):
        for second in range(3):
            covariance[first, second] += _wander(noise, span_s, first, second)


@kernel
def absorb(model: Row, offset_m: float, variance_m2: float) -> None:
    covariance, innovation_m = model.covariance, offset_m - model.state[0]
    cross, total_m2 = (
        (covariance[0, 0], covariance[1, 0], covariance[2, 0]),
        covariance[0, 0] + variance_m2,
    )
    for first in range(3):
        model.state[first] += cross[first] * innovation_m / total_m2
        for second in range(3):
            covariance[first, second] -= cross[first] * cross[second] / total_m2
