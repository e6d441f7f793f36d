"""Orbits and their partial derivatives, by integrating the equations of motion."""

import numpy as np
from numpy.polynomial import polynomial

from rtproc.gnss.satellites import GALILEO, GLONASS, GPS, by_system
from rtproc.gnss.time import SECOND_NS
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.interpolation import lagrange_weights
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Table
from rtproc.numerics.vectors import load, norm
from rtproc.orbits import forces, gravity
from rtproc.orbits.rotation import EarthRotation

PARAMETER_COUNT = 6 + len(forces.FORCE_NAMES)
"""Celestial position and velocity at the start, then `forces.FORCE_NAMES`."""

# What fits to final orbits give, in nm/s2. BeiDou and the other systems share a rough guess.
FORCE_NOMINALS = constant(1e-9 * np.array(by_system(
    {
        GPS: (-103, 0, 0, 0, 0.4, 0, 0, 0, 0, -1, 0, 1),
        GLONASS: (-145, 0, 0, -2, 0.3, 0, 0, 0, 0, 3, 0, 1),
        GALILEO: (-113, 0, 0, 2, 0.4, 0, 0, 0, 0, -5, 0, 1),
    },
    others=(-125, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1),
)))  # fmt: skip
"""By system and force term, in m/s2."""
FORCE_SIGMAS = constant(1e-9 * np.array(by_system(
    {
        GPS: (7, 0.5, 1, 1.2, 0.4, 0.7, 0.2, 0.1, 0.1, 1.3, 0.5, 0.7),
        GLONASS: (12, 0.3, 1, 1.6, 0.4, 0.7, 0.2, 0.1, 0.1, 2.6, 0.6, 0.7),
        GALILEO: (10, 0.7, 1, 2, 0.4, 1, 0.2, 0.1, 0.1, 3, 0.5, 1),
    },
    others=(40, 5, 5, 5, 5, 5, 5, 5, 5, 5, 2, 2),
)))  # fmt: skip
"""How far a satellite's terms lie from the nominal ones, likewise."""

_STEP_S = 60.0
_STEP_NS = round(_STEP_S) * SECOND_NS
_ORDER = 7
_STARTING_PASSES = 12


def _adams_weights() -> Array:
    """Row k integrates, from node k to the next, the polynomial through the first nodes."""
    integrals = polynomial.polyint(np.linalg.inv(polynomial.polyvander(np.arange(_ORDER) - 3, 6)))
    weights = np.diff(polynomial.polyval(np.arange(_ORDER + 1) - 3, integrals)).T
    return constant(_STEP_S * np.ascontiguousarray(weights))


_WEIGHTS = _adams_weights()


class Dynamics:
    """The forces over a span, tabulated once for all satellites."""

    def __init__(self, rotation: EarthRotation, start_ns: int, end_ns: int) -> None:
        self.rotation, self.start_ns, self.end_ns = rotation, int(start_ns), int(end_ns)
        self._nodes_ns = start_ns + _STEP_NS * np.arange((end_ns - start_ns) // _STEP_NS + _ORDER)
        self._surroundings = forces.surroundings(rotation, self._nodes_ns)
        self._field = gravity.coefficients()
        self._last = self._nodes_ns[:0], np.empty((0, 3, 3))

    def orbit(self, parameters: Array, times_ns: Array) -> tuple[Array, Array, Array]:
        """Positions, inertial velocities and the positions' partials, along Earth-fixed axes.

        Times may lie a minute outside the span.
        """
        states = self.matrices(times_ns) @ self.celestial(parameters, times_ns)
        return states[:, :, 0], states[:, :, 1], states[:, :, 2:]

    def celestial(self, parameters: Array, times_ns: Array) -> Array:
        """By time and axis: position, velocity and the position's partials."""
        steps = (times_ns - self.start_ns) / _STEP_NS
        if len(steps) and not -1 <= steps.min() <= steps.max() <= len(self._nodes_ns):
            raise ValueError("a time lies outside the span of the dynamics")
        table = self._surroundings[: int(steps.max(initial=0)) + _ORDER]
        states = np.zeros((len(table), 2, 3, 1 + PARAMETER_COUNT))
        states[:_ORDER, :, :, 0] = np.reshape(parameters[:6], (2, 3))
        states[0, :, :, 1:7] = np.eye(6).reshape(2, 3, 6)
        _integrate(states, np.array(parameters[6:], float), table, self._field.copy())
        return _sampled(states, steps)

    def matrices(self, times_ns: Array) -> Array:
        """The rotation's, kept because satellites mostly share their times."""
        last = self._last
        if not np.array_equal(times_ns, last[0]):
            self._last = last = times_ns.copy(), self.rotation.matrices(times_ns)
        return last[1]

    def sun_m(self, times_ns: Array) -> Array:
        """Celestial, at the nearest step."""
        rows = np.clip((times_ns - self.start_ns) // _STEP_NS, 0, len(self._nodes_ns) - 1)
        return self._surroundings["bodies_m"][rows, 0]


@kernel
def _rates(
    state: Array,
    sizes: Array,
    now: forces.Surroundings,
    room: tuple[Array, Array, Array],
    rates: Array,
) -> None:
    """Column 0 is the orbit and the rest its partials, for which the central force will do."""
    field, harmonics, terms = room
    position_m, velocity_m_s = load(state[0, :, 0]), load(state[1, :, 0])
    pull = forces.gravitation_m_s2(position_m, velocity_m_s, now, field, harmonics)
    forces.radiation_terms(position_m, velocity_m_s, now, _STEP_S, terms)
    radius_m = norm(position_m)
    gradient = gravity.GM_M3_S2 / radius_m**3
    for column in range(1 + PARAMETER_COUNT):
        outward = 0.0
        for axis in range(3):
            outward += position_m[axis] * state[0, axis, column]
        outward *= 3 / radius_m**2
        for axis in range(3):
            rates[0, axis, column] = state[1, axis, column]
            rates[1, axis, column] = gradient * (
                outward * position_m[axis] - state[0, axis, column]
            )
    for axis in range(3):
        rates[1, axis, 0] = pull[axis]
        for term in range(len(sizes)):
            rates[1, axis, 0] += sizes[term] * terms[term, axis]
            rates[1, axis, 7 + term] += terms[term, axis]


@kernel
def _integrate(
    states: Array, sizes: Array, table: Table[forces.Surroundings], field: Array
) -> None:
    """Adams and Bashforth's method; the first steps are iterated until they agree."""
    harmonics = np.zeros((gravity.DEGREE + 2, gravity.DEGREE + 2), np.complex128)
    room = field, harmonics, np.zeros((len(sizes), 3))
    rates = np.zeros((_ORDER, 2, 3, 1 + PARAMETER_COUNT))
    flat_states, flat_rates = states.reshape(len(states), -1), rates.reshape(_ORDER, -1)
    for count in range(_STARTING_PASSES * (_ORDER - 1) + len(states) - _ORDER):
        node = count - (_STARTING_PASSES - 1) * (_ORDER - 1)
        if node < 0:
            node = count % (_ORDER - 1)
        first = max(node - _ORDER + 1, 0)
        for fresh in range(node, node + 1 if node else _ORDER):
            _rates(states[fresh], sizes, table[fresh], room, rates[fresh % _ORDER])
        for index in range(flat_states.shape[1]):
            change = 0.0
            for back in range(_ORDER):
                change += _WEIGHTS[node - first, back] * flat_rates[(first + back) % _ORDER, index]
            flat_states[node + 1, index] = flat_states[node, index] + change


@kernel
def _sampled(states: Array, steps: Array) -> Array:
    samples = np.zeros((len(steps), 3, 2 + PARAMETER_COUNT))
    for row in range(len(steps)):
        first = min(max(int(steps[row]) - 2, 0), len(states) - 6)
        weights, _ = lagrange_weights(np.arange(6.0) + (first - steps[row]))
        for node in range(6):
            for axis in range(3):
                state = states[first + node, :, axis]
                samples[row, axis, 0] += weights[node] * state[0, 0]
                samples[row, axis, 1] += weights[node] * state[1, 0]
                for column in range(1, 1 + PARAMETER_COUNT):
                    samples[row, axis, 1 + column] += weights[node] * state[0, column]
    return samples
