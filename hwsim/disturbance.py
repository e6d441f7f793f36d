"""What jamming, spoofing, faulty satellites and a moved antenna do to the signals."""

import math

import numpy as np

from hwsim.earth import Array
from hwsim.noise import generator
from hwsim.scenario import Scenario
from hwsim.signals import Signals
from hwsim.troubles import AntennaMove, Jamming, SatelliteFault, Spoofing
from hwsim.world import COUNT, NAMES

_JAMMED_CODE_M, _JAMMED_PHASE_M, _JAMMED_RATE_M_S = 1.5, 0.001, 0.02
"""The noise that a jammer adds when it is as strong as the thermal noise, at a loss of 3 dB."""
_ZENITH_DBHZ, _STRENGTH_NOISE_DB = np.array([49.0, 46.0]), 0.3
"""As in `receiver.py`."""


def spoofed(spoofing: Spoofing) -> Array:
    """By satellite."""
    return np.array([name[0] in spoofing.systems for name in NAMES])


def moved(move: AntennaMove, time_s: float) -> tuple[Array, Array]:
    """Offset and velocity, as east, north and up."""
    whole_m, since_s = np.array([move.east_m, move.north_m, move.up_m]), time_s - move.start_s
    if 0.0 <= since_s < move.duration_s:
        return whole_m * since_s / move.duration_s, whole_m / move.duration_s
    return whole_m * (since_s >= 0.0), np.zeros(3)


class Disturbance:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._random = scenario, generator(scenario.seed, "disturbance")
        self._faulty: dict[SatelliteFault, Array] = {}
        self._previous_s = -math.inf

    def apply(self, signals: Signals) -> None:
        scenario, time_s = self._scenario, signals.time_s
        is_faulty = np.zeros(COUNT, bool)
        for fault in scenario.satellite_faults:
            if fault.holds(time_s):
                is_faulty |= self._break_clocks(fault, signals)
        signals.name("faulty", is_faulty)
        if scenario.spoofing:
            self._spoof(scenario.spoofing, signals)
        if scenario.jamming and scenario.jamming.holds(time_s):
            self._jam(scenario.jamming, signals)
        if (move := scenario.antenna_move) and move.loses_lock:
            end_s = move.start_s + move.duration_s
            signals.has_phase &= not move.start_s <= time_s < end_s
            signals.is_relocked |= self._previous_s < end_s <= time_s
        self._previous_s = time_s

    def _break_clocks(self, fault: SatelliteFault, signals: Signals) -> Array:
        if fault not in self._faulty:
            highest = np.argsort(-signals.sights[:, 2] * signals.in_view)[: fault.count]
            names = fault.satellites.split("+") if fault.satellites else np.take(NAMES, highest)
            self._faulty[fault] = np.isin(NAMES, names)
        is_faulty = self._faulty[fault]
        error_m = fault.step_m + fault.ramp_m_s * (signals.time_s - fault.start_s)
        signals.lengthen(error_m * is_faulty, fault.ramp_m_s * is_faulty)
        return is_faulty

    def _spoof(self, spoofing: Spoofing, signals: Signals) -> None:
        """The receiver has put the false ranges in already, since they need the geometry."""
        is_spoofed = spoofed(spoofing)
        if spoofing.holds(signals.time_s):
            if spoofing.equal:
                noise_db = self._random.normal(0.0, _STRENGTH_NOISE_DB, (is_spoofed.sum(), 2))
                signals.cn0_dbhz[is_spoofed] = _ZENITH_DBHZ + noise_db
            signals.cn0_dbhz[is_spoofed] += spoofing.gain_db
        elif spoofing.holds(self._previous_s):  # The true signals have to be found again.
            signals.is_relocked[is_spoofed] = True

    def _jam(self, jamming: Jamming, signals: Signals) -> None:
        is_jammed = np.array([band in jamming.bands for band in "12"])
        amplitude = math.sqrt(10.0 ** (jamming.loss_db / 10.0) - 1.0)
        code_m = jamming.code_noise_m
        white = self._random.standard_normal((3, COUNT, 2)) * is_jammed
        signals.code_m += (_JAMMED_CODE_M * amplitude if code_m is None else code_m) * white[0]
        signals.phase_m += _JAMMED_PHASE_M * amplitude * white[1]
        signals.rate_m_s += _JAMMED_RATE_M_S * amplitude * white[2]
        signals.cn0_dbhz -= jamming.loss_db * is_jammed
        signals.truth["jamming_db"] = jamming.loss_db
