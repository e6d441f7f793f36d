"""The observation table: a row per satellite and signal. NaN means missing."""

import math

import numpy as np

from rtproc.gnss.satellites import UNKNOWN_CHANNEL
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Float32, Int16, Row, Table, dtype_of


class Observation(Row):
    satellite: Int16
    signal: Int16
    channel: Int16
    indicators: Int16
    code_m: float
    phase_cycles: float
    doppler_hz: float  # Positive while the satellite approaches, as in RINEX.
    cn0_dbhz: float
    lock_time_s: float  # The least that the receiver's coarse indicator allows.
    frequency_hz: float
    code_sigma_m: Float32  # As the receiver states them. Most formats state none.
    phase_sigma_cycles: Float32


OBSERVATION = dtype_of(Observation)

LOSS_OF_LOCK = 1
HALF_CYCLE_UNRESOLVED = 2
HALF_CYCLE_SUBTRACTED = 4
NOMINAL_CARRIER = 8
"""The message gave metres but no GLONASS channel, so cycles are those of channel 0 for now."""

MAXIMUM_ROWS = 1024
"""Four times what an all-in-view receiver tracks."""


def empty_observations(count: int) -> Table[Observation]:
    """Room for a decoder, which begins each row with `start_row`, so it need not be zeroed."""
    return np.empty(count, OBSERVATION)  # type: ignore[return-value]


@kernel
def start_row(row: Observation, satellite: int, signal: int) -> None:
    """Name a row, and mark all its values as missing."""
    row.satellite = satellite
    row.signal = signal
    row.channel = UNKNOWN_CHANNEL
    row.indicators = 0
    row.code_m = row.phase_cycles = row.doppler_hz = math.nan
    row.cn0_dbhz = row.lock_time_s = row.frequency_hz = math.nan
    row.code_sigma_m = row.phase_sigma_cycles = math.nan


@kernel
def has_measurement(row: Observation) -> bool:
    return not (
        math.isnan(row.code_m) and math.isnan(row.phase_cycles) and math.isnan(row.doppler_hz)
    )
