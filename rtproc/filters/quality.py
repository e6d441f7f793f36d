"""Signal quality by satellite and signal, above the mask."""

import math
from typing import Any

import numpy as np

from rtproc.filters.carrier import CONTINUOUS, NO_PHASE, RESET
from rtproc.filters.slips.state import NEW_PASS_NS
from rtproc.gnss.satellites import SATELLITE_COUNT, satellite_name
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor, signal_name
from rtproc.numerics.arrays import Array, Row, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_QUALITY = row_type(
    seen_ns="i8",
    expected="i8",
    phases="i8",
    slips="i8",
    outliers="i8",
    strengths="i8",
    strength_dbhz="f8",
    noises="i8",
    noise_m2="f8",
    multipaths="i8",
    multipath_m2="f8",
    divergences="i8",
    divergence_m2_s2="f8",
    # Of the present arc.
    good_ns="i8",
    samples="i8",
    carried_m="f8",  # Where phase alone says that the code is, from the arc's mean.
    offset_m="f8",
    offset_ns="i8",
)
_DIRECTION = row_type(observations="i8", slips="i8", multipaths="i8", multipath_m2="f8")
AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 20, 10
_DIVERGENCE_SPAN_S = 59.0
_SETTLED_S = 300.0
_GROSS_M = 50.0


class SignalQuality:
    def __init__(self, mask_deg: float) -> None:
        self._mask_rad = math.radians(mask_deg)
        self.table = sparse_table((SATELLITE_COUNT, SIGNALS_PER_SYSTEM), _QUALITY)
        self._directions = np.zeros((360 // AZIMUTH_STEP_DEG, 90 // ELEVATION_STEP_DEG), _DIRECTION)
        self._time_ns, self._interval_ns = 0, 0

    def add(self, time_ns: int, rows: Array, sky: Array, carriers: Array) -> None:
        step_ns, self._time_ns = time_ns - self._time_ns, time_ns
        _add(
            self.table,
            self._directions,
            time_ns,
            min(step_ns, self._interval_ns),
            self._mask_rad,
            rows,
            sky,
            carriers,
        )
        self._interval_ns = step_ns

    def describe(self) -> list[dict[str, Any]]:
        places = np.argwhere(self.table["expected"] > 0)
        return [
            _entry(satellite, signal, self.table[satellite, signal].item())
            for satellite, signal in places.tolist()
        ]

    def by_direction(self) -> list[dict[str, Any]]:
        """Of each satellite's first signal, by the cell's lower edges."""
        entries = []
        for across, up in np.argwhere(self._directions["observations"] > 0).tolist():
            observations, slips, multipaths, multipath_m2 = self._directions[across, up].item()
            entries.append(
                {
                    "azimuth_deg": across * AZIMUTH_STEP_DEG,
                    "elevation_deg": up * ELEVATION_STEP_DEG,
                    "observations": observations,
                    "slips": slips,
                    "multipath_m": round(math.sqrt(multipath_m2 / multipaths), 3)
                    if multipaths
                    else None,
                }
            )
        return entries


def _entry(satellite: int, signal: int, values: tuple[Any, ...]) -> dict[str, Any]:
    _, expected, phases, slips, outliers, strengths, strength_dbhz = values[:7]
    noise, multipath, divergence = (
        math.sqrt(values[at + 1] / values[at]) if values[at] else math.nan for at in (7, 9, 11)
    )
    return {
        "satellite": satellite_name(satellite),
        "signal": signal_name(satellite, signal),
        "observations": phases,
        "completeness": round(phases / expected, 4),
        "slips": slips,
        "outliers": outliers,
        "observations_per_slip": round(phases / slips, 1) if slips else None,
        "cn0_dbhz": round(strength_dbhz / strengths, 1) if strengths else None,
        "multipath_m": round(multipath, 3),
        "phase_noise_m": round(noise, 4),
        "divergence_m_s": round(divergence, 6),
    }


@kernel
def _add(
    table: Array,
    directions: Array,
    time_ns: int,
    interval_ns: int,
    mask_rad: float,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> None:
    for view in sky:
        first = table[view.satellite, rows[view.first_row].signal]
        multipaths, multipath_m2, slipped = first.multipaths, first.multipath_m2, False
        for index in range(view.first_row, view.end_row):
            row, carrier = rows[index], carriers[index]
            quality = table[view.satellite, row.signal]
            gap_ns, quality.seen_ns = time_ns - quality.seen_ns, time_ns
            if view.elevation_rad < mask_rad:
                continue
            quality.expected += (
                max(round(gap_ns / interval_ns), 1)
                if 0 < interval_ns <= gap_ns < NEW_PASS_NS
                else 1
            )
            if not math.isnan(row.cn0_dbhz):
                quality.strengths += 1
                quality.strength_dbhz += row.cn0_dbhz
            quality.phases += not math.isnan(carrier.measured_cycles)
            if carrier.verdict == RESET or carrier.slip_cycles != 0.0:
                quality.slips, slipped = quality.slips + 1, True
            quality.outliers += carrier.verdict == NO_PHASE and carrier.cause > 0
            if not math.isnan(carrier.noise_m):
                quality.noises += 1
                quality.noise_m2 += carrier.noise_m**2
            if carrier.verdict != NO_PHASE:
                _add_code(quality, time_ns, row, carrier)
        if view.elevation_rad >= mask_rad:
            across = int(math.degrees(view.azimuth_rad) // AZIMUTH_STEP_DEG) % len(directions)
            cell = directions[
                across, int(min(math.degrees(view.elevation_rad), 89.0) // ELEVATION_STEP_DEG)
            ]
            cell.observations, cell.slips = cell.observations + 1, cell.slips + slipped
            cell.multipaths += first.multipaths - multipaths
            cell.multipath_m2 += first.multipath_m2 - multipath_m2


@kernel
def _add_code(quality: Row, time_ns: int, row: Row, carrier: Row) -> None:
    """On one band, smoothed code stands in for what the second band would measure."""
    runs_on = carrier.verdict == CONTINUOUS and carrier.since_ns == quality.good_ns
    divergence_m = 2.0 * ionosphere_factor(row.frequency_hz) * carrier.ionosphere_step_m
    quality.good_ns, settled = time_ns, row.lock_time_s > _SETTLED_S
    step_m = carrier.step_m + carrier.code_jump_m
    if runs_on and math.isnan(divergence_m) and settled:
        divergence_m = carrier.smoothed_m - quality.carried_m - step_m
    quality.carried_m += step_m + divergence_m
    misfit_m = row.code_m - quality.carried_m
    if not (runs_on and abs(misfit_m) < _GROSS_M):
        quality.carried_m = carrier.smoothed_m if settled else row.code_m
        quality.samples, quality.offset_m, quality.offset_ns = 1, 0.0, time_ns
        return
    quality.samples += 1
    share = 0.0 if math.isnan(carrier.ionosphere_step_m) else 1.0 / quality.samples
    quality.carried_m += share * misfit_m
    quality.multipaths += 1
    quality.multipath_m2 += (1.0 - share) * misfit_m**2
    quality.offset_m += divergence_m
    span_s = (time_ns - quality.offset_ns) * 1e-9
    if span_s > _DIVERGENCE_SPAN_S:
        quality.divergences += 1
        quality.divergence_m2_s2 += (quality.offset_m / span_s) ** 2
        quality.offset_m, quality.offset_ns = 0.0, time_ns
