"""Signal quality by satellite and signal, above the mask (Kosarev, 2016, section 3.5).

Multipath is the code less the phase and twice the ionosphere, about its mean over the arc.
"""

import math
from typing import Any

import numpy as np

from rtproc.frontend.slips.state import NEW_PASS_NS
from rtproc.frontend.slips.verdicts import CONTINUOUS, NO_CAUSE, NO_PHASE, RESET
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.satellites import SATELLITE_COUNT, satellite_name
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, ionosphere_factor, signal_name
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, Table2D, sparse_table_2d


class _Quality(Row):
    """Counts, each followed by the sum that it divides."""

    seen_ns: int
    expected: int
    phases: int
    slips: int
    outliers: int
    strengths: int
    strength_dbhz: float
    noises: int
    noise_m2: float
    multipaths: int
    multipath_m2: float
    divergences: int
    divergence_m2_s2: float
    # Of the present arc.
    good_ns: int
    samples: int
    carried_m: float  # Where phase alone says that the code is, from the arc's mean.
    offset_m: float  # How far code and phase have diverged since `offset_ns`.
    offset_ns: int


class _Direction(Row):
    observations: int
    slips: int
    multipaths: int
    multipath_m2: float


AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 20, 10
_DIVERGENCE_SPAN_S = 59.0
"""A minute, with room for the jitter of time tags."""
_SETTLED_S = 300.0
"""From this age of its arc, a smoothed code is quiet enough to measure multipath against."""
_GROSS_M = 50.0


class SignalQuality:
    def __init__(self, tables: Ref[EpochTables], mask_deg: float) -> None:
        self._tables, self._mask_rad = tables, math.radians(mask_deg)
        self._signals = sparse_table_2d(_Quality, (SATELLITE_COUNT, SIGNALS_PER_SYSTEM))
        self._directions = sparse_table_2d(
            _Direction, (360 // AZIMUTH_STEP_DEG, 90 // ELEVATION_STEP_DEG)
        )
        self._time_ns = self._step_ns = 0

    def add(self, time_ns: int) -> None:
        step_ns = time_ns - self._time_ns
        interval_ns = min(step_ns, self._step_ns)  # One of two steps may be a gap.
        _add(self._signals, self._directions, interval_ns, self._mask_rad, self._tables)
        self._time_ns, self._step_ns = time_ns, step_ns

    def describe(self) -> list[dict[str, Any]]:
        return [
            _entry(satellite, signal, self._signals[satellite, signal])
            for satellite, signal in np.argwhere(self._signals["expected"] > 0).tolist()
        ]

    def by_direction(self) -> list[dict[str, Any]]:
        """Of each satellite's most preferred signal, by the cell's lower edges."""
        entries = []
        for across, up in np.argwhere(self._directions["observations"] > 0).tolist():
            cell = self._directions[across, up]
            multipath_m = round(_rms(cell.multipath_m2, cell.multipaths), 3)
            entries.append(
                {
                    "azimuth_deg": across * AZIMUTH_STEP_DEG,
                    "elevation_deg": up * ELEVATION_STEP_DEG,
                    "observations": int(cell.observations),
                    "slips": int(cell.slips),
                    "multipath_m": None if math.isnan(multipath_m) else multipath_m,
                }
            )
        return entries


def _rms(squares: float, count: int) -> float:
    return math.sqrt(squares / count) if count else math.nan


def _entry(satellite: int, signal: int, quality: _Quality) -> dict[str, Any]:
    phases, slips, strengths = int(quality.phases), int(quality.slips), int(quality.strengths)
    return {
        "satellite": satellite_name(satellite),
        "signal": signal_name(satellite, signal),
        "observations": phases,
        "completeness": round(phases / int(quality.expected), 4),
        "slips": slips,
        "outliers": int(quality.outliers),
        "observations_per_slip": round(phases / slips, 1) if slips else None,
        "cn0_dbhz": round(float(quality.strength_dbhz) / strengths, 1) if strengths else None,
        "multipath_m": round(_rms(quality.multipath_m2, quality.multipaths), 3),
        "phase_noise_m": round(_rms(quality.noise_m2, quality.noises), 4),
        "divergence_m_s": round(_rms(quality.divergence_m2_s2, quality.divergences), 6),
    }


@kernel
def _add(
    signals: Table2D[_Quality],
    directions: Table2D[_Direction],
    interval_ns: int,
    mask_rad: float,
    tables: Ref[EpochTables],
) -> None:
    epoch = tables[0]
    for sat in range(epoch.satellite_count):
        tracked, sight = epoch.satellites[sat], epoch.sights[sat]
        preferred = signals[tracked.satellite, epoch.observations[tracked.first_row].signal]
        multipaths, multipath_m2, has_slipped = preferred.multipaths, preferred.multipath_m2, False
        for obs in range(tracked.first_row, tracked.end_row):
            quality = signals[tracked.satellite, epoch.observations[obs].signal]
            gap_ns, quality.seen_ns = epoch.time_ns - quality.seen_ns, epoch.time_ns
            if sight.elevation_rad < mask_rad:
                continue
            is_same_pass = 0 < interval_ns <= gap_ns < NEW_PASS_NS
            quality.expected += max(round(gap_ns / interval_ns), 1) if is_same_pass else 1
            has_slipped |= _add_signal(quality, epoch, obs)
        if sight.elevation_rad >= mask_rad:
            across = int(math.degrees(sight.azimuth_rad)) // AZIMUTH_STEP_DEG % len(directions)
            up = int(min(math.degrees(sight.elevation_rad), 89.0)) // ELEVATION_STEP_DEG
            cell = directions[across, up]
            cell.observations += 1
            cell.slips += has_slipped
            cell.multipaths += preferred.multipaths - multipaths
            cell.multipath_m2 += preferred.multipath_m2 - multipath_m2


@kernel
def _add_signal(quality: _Quality, epoch: EpochTables, obs: int) -> bool:
    """True if it has slipped."""
    phase, cn0_dbhz = epoch.phases[obs], epoch.observations[obs].cn0_dbhz
    if not math.isnan(cn0_dbhz):
        quality.strengths += 1
        quality.strength_dbhz += cn0_dbhz
    has_slipped = phase.verdict == RESET or phase.slip_cycles != 0.0
    quality.phases += not math.isnan(phase.measured_cycles)
    quality.slips += has_slipped
    quality.outliers += phase.verdict == NO_PHASE and phase.cause != NO_CAUSE
    if not math.isnan(phase.noise_m):
        quality.noises += 1
        quality.noise_m2 += phase.noise_m**2
    if phase.verdict != NO_PHASE:
        _add_code(quality, epoch, obs)
    return has_slipped


@kernel
def _add_code(quality: _Quality, epoch: EpochTables, obs: int) -> None:
    """On one band, smoothed code stands in for what the second band would measure."""
    observation, phase, smoothed_m = (
        epoch.observations[obs],
        epoch.phases[obs],
        epoch.codes[obs].code_m,
    )
    runs_on = phase.verdict == CONTINUOUS and phase.since_ns == quality.good_ns
    quality.good_ns, is_settled = epoch.time_ns, phase.lock_time_s > _SETTLED_S
    step_m = phase.step_m + (epoch.motion.code_jump_m - epoch.motion.phase_jump_m)
    divergence_m = 2.0 * ionosphere_factor(observation.frequency_hz) * phase.ionosphere_step_m
    if runs_on and math.isnan(divergence_m) and is_settled:
        divergence_m = smoothed_m - quality.carried_m - step_m
    quality.carried_m += step_m + divergence_m
    multipath_m = observation.code_m - quality.carried_m
    if not (runs_on and abs(multipath_m) < _GROSS_M):
        quality.carried_m = smoothed_m if is_settled else observation.code_m
        quality.samples, quality.offset_m, quality.offset_ns = 1, 0.0, epoch.time_ns
        return

    quality.samples += 1
    share = 0.0 if math.isnan(phase.ionosphere_step_m) else 1.0 / quality.samples
    quality.carried_m += share * multipath_m
    quality.multipaths += 1
    quality.multipath_m2 += (1.0 - share) * multipath_m**2
    quality.offset_m += divergence_m
    span_s = (epoch.time_ns - quality.offset_ns) * 1e-9
    if span_s > _DIVERGENCE_SPAN_S:
        quality.divergences += 1
        quality.divergence_m2_s2 += (quality.offset_m / span_s) ** 2
        quality.offset_m, quality.offset_ns = 0.0, epoch.time_ns
