"""The estimator of each satellite's slant and vertical TEC, and of its rate-of-TEC index.

    slant TEC = geometry-free phase + levelling offset - DCBs,    vertical = slant / slant factor

`arcs.py` has the first two terms, and `biases.py` the DCBs.
"""

import math
from typing import Annotated

from rtproc.corrections.pair_biases import PairBiases, PairDelays
from rtproc.corrections.store import Corrections
from rtproc.estimators.tec import biases
from rtproc.estimators.tec.arcs import TecArc, follow, sample_rate, step_number
from rtproc.estimators.tec.biases import BIAS_NAMES, STATE_NAMES, BiasFilter
from rtproc.frontend.records import Observed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import Station
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.status import UNCALIBRATED
from rtproc.gnss.stored_state import SATELLITES, SINGLE, StoredFilter, StoredState, StoredTable
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table, new_ref, sparse_table

_LEVELLING_FLOOR_TECU = 1.0
"""Multipath that does not average out over a pass."""
_LARGEST_SIGMA_TECU, _LARGEST_SIGMA_SHARE = 5.0, 0.15
"""A value is published once its sigma is under one of these."""


class Tec(Row):
    """One satellite's result."""

    slant_tecu: float
    vertical_tecu: float
    sigma_tecu: float  # Of the slant value.
    calibration: int
    roti_tecu_min: float


class _State(Row):
    mask_rad: float
    arcs: Annotated[Table[TecArc], SATELLITE_COUNT]
    filter: BiasFilter


class ElectronContent:
    def __init__(self, corrections: Corrections, mask_deg: float) -> None:
        self._corrections, self._pair_biases = corrections, PairBiases()
        self._state = new_ref(_State)
        self._state[0].mask_rad = math.radians(mask_deg)
        self.results = sparse_table(Tec, SATELLITE_COUNT)
        """Of the latest epoch, by `sat`."""

    def arc_state(self) -> StoredState:
        signals = ("first_signal", "second_signal", "first_phase", "second_phase")
        return {"tec_arcs": StoredTable(self._state[0].arcs, (SATELLITES,), signals)}

    def lasting_state(self) -> StoredState:
        own = self._state[0].filter
        return {
            "tec": StoredFilter(STATE_NAMES, own.values, own.covariance),
            "tec_biases": StoredTable(own.biases, (BIAS_NAMES,), ("first_signal", "second_signal")),
            "tec_progress": StoredTable(self._state["filter"]["progress"], (SINGLE,)),
        }

    def start_arcs(self) -> None:
        self._state[0].arcs.fill(0)

    def update(self, observed: Observed, station: Station) -> None:
        """It takes the codes as measured. `station` is as its source describes it."""
        if self._corrections.file_biases:
            self._pair_biases.refresh(self._corrections.bias_files, observed.time_ns, station)
        _update(self._state, self._pair_biases.delays, observed.tables, self.results)


@kernel
def _update(
    state_ref: Ref[_State],
    files_ref: Ref[PairDelays],
    tables: Ref[EpochTables],
    results: Table[Tec],
) -> None:
    state, files, epoch = state_ref[0], files_ref[0], tables[0]
    step = step_number(epoch.time_ns)
    for sat in range(epoch.satellite_count):
        satellite, elevation_rad = epoch.satellites[sat].satellite, epoch.sights[sat].elevation_rad
        arc, result = state.arcs[satellite], results[sat]
        result.slant_tecu = result.vertical_tecu = result.sigma_tecu = math.nan
        result.roti_tecu_min, result.calibration = math.nan, UNCALIBRATED
        if not (HAS_ORBITS[satellite // PER_SYSTEM] and follow(arc, files, epoch, sat)):
            continue
        is_new_step = step != step_number(arc.sample_ns)
        if is_new_step:
            sample_rate(arc)
        if elevation_rad < state.mask_rad:
            continue
        result.roti_tecu_min = arc.roti_tecu_min  # It needs no orbit.
        if math.isnan(elevation_rad):
            continue
        if is_new_step:
            steps = step - step_number(state.filter.progress.time_ns)
            if not 0 <= steps < biases.STEPS_PER_PREDICTION:
                biases.predict(state.filter, epoch)
            biases.calibrate(state.filter, files, arc, epoch, sat)
        _report(arc, elevation_rad, result)


@kernel
def _report(arc: TecArc, elevation_rad: float, result: Tec) -> None:
    slant_tecu = arc.phase_tecu + arc.offset_tecu - arc.bias_tecu
    sigma_tecu = math.sqrt(arc.bias_variance + 1.0 / arc.weight + _LEVELLING_FLOOR_TECU**2)
    is_known = sigma_tecu < max(_LARGEST_SIGMA_TECU, _LARGEST_SIGMA_SHARE * slant_tecu)
    if is_known and slant_tecu > -sigma_tecu and not arc.outliers:
        result.slant_tecu, result.sigma_tecu = max(slant_tecu, 0.0), sigma_tecu
        result.vertical_tecu = result.slant_tecu / biases.slant_factor(elevation_rad)
        result.calibration = arc.calibration
