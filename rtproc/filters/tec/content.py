"""The stage that gives each satellite its slant and vertical TEC, and its rate-of-TEC index."""

import math

import numpy as np

from rtproc.filters.tec import biases
from rtproc.filters.tec.arcs import ARC, follow, sample_rate, step_number
from rtproc.gnss.satellites import POSITIONING_SATELLITE_COUNT
from rtproc.numerics.arrays import Array, Row
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_LEVEL_FLOOR_TECU = 1.0
"""Multipath that does not average out over a pass."""
_LARGEST_SIGMA_TECU, _LARGEST_SIGMA_SHARE = 5.0, 0.15
"""A value is published once its sigma is under one of these."""


class ElectronContent:
    def __init__(self, mask_deg: float) -> None:
        self._mask_rad = math.radians(mask_deg)
        self._arcs = np.zeros(POSITIONING_SATELLITE_COUNT, ARC)
        self._filter = np.zeros(1, biases.FILTER)
        self._covariance_rows = sparse_table((biases.SIZE,), biases.COVARIANCE)
        self._covariance = np.asarray(self._covariance_rows).view("f8").reshape(biases.SIZE, -1)

    def tables(self) -> dict[str, Array]:
        return {"tec_arcs": self._arcs}

    def lasting_tables(self) -> dict[str, Array]:
        return {"tec_biases": self._filter, "tec_covariance": self._covariance_rows}

    def start_arcs(self) -> None:
        self._arcs.fill(0)

    def measure(
        self, time_ns: int, files: Array, origin_m: Array, rows: Array, sky: Array, carriers: Array
    ) -> None:
        """After slip control, on codes as measured. `files` is the table of `PairBiases`."""
        _measure(
            self._arcs,
            self._filter,
            self._covariance,
            self._mask_rad,
            files,
            time_ns,
            origin_m,
            rows,
            sky,
            carriers,
        )


@kernel
def _measure(
    arcs: Array,
    filters: Array,
    covariance: Array,
    mask_rad: float,
    files: Array,
    time_ns: int,
    origin_m: Array,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> None:
    state, step = filters[0], step_number(time_ns)
    for view in sky:
        if view.satellite >= len(arcs):
            continue
        arc = arcs[view.satellite]
        if not follow(arc, files, time_ns, view, rows, carriers):
            continue
        is_step = step != step_number(arc.sample_ns)
        if is_step:
            sample_rate(arc)
        if view.elevation_rad < mask_rad:
            continue
        view.roti_tecu_min = arc.roti_tecu_min
        if math.isnan(view.elevation_rad):
            continue
        if is_step:
            if not 0 <= step - step_number(state.time_ns) < biases.STEPS_PER_PREDICTION:
                biases.predict(state, covariance, time_ns, origin_m)
            biases.calibrate(state, covariance, files, arc, view)
        _publish(arc, view)


@kernel
def _publish(arc: Row, view: Row) -> None:
    slant_tecu = arc.phase_tecu + arc.level_tecu - arc.bias_tecu
    sigma_tecu = math.sqrt(arc.bias_variance + 1.0 / arc.weight + _LEVEL_FLOOR_TECU**2)
    is_known = sigma_tecu < max(_LARGEST_SIGMA_TECU, _LARGEST_SIGMA_SHARE * slant_tecu)
    if is_known and slant_tecu > -sigma_tecu and not arc.outliers:
        view.slant_tec_tecu, view.tec_sigma_tecu = max(slant_tecu, 0.0), sigma_tecu
        view.vertical_tec_tecu = view.slant_tec_tecu / biases.slant_factor(view.elevation_rad)
        view.tec_calibration = arc.calibration
