"""The observation table: a row per satellite and signal. NaN means missing."""

import math

from rtproc.gnss.satellites import UNKNOWN_CHANNEL
from rtproc.numerics.arrays import Row, row_type
from rtproc.numerics.jit import kernel

OBSERVATION = row_type(
    satellite="i2",
    signal="i2",
    channel="i2",
    indicators="i2",
    code_m="f8",
    phase_cycles="f8",
    doppler_hz="f8",
    cn0_dbhz="f8",
    lock_time_s="f8",  # The least that the receiver's coarse indicator allows.
    frequency_hz="f8",
    code_sigma_m="f4",  # As the receiver states them. Most formats state none.
    phase_sigma_cycles="f4",
)

LOSS_OF_LOCK = 1
HALF_CYCLE_UNRESOLVED = 2
HALF_CYCLE_SUBTRACTED = 4
NOMINAL_CARRIER = 8
"""The message gave metres but no GLONASS channel, so cycles are those of channel 0 for now."""

MAXIMUM_ROWS = 1024
"""Four times what an all-in-view receiver tracks."""


@kernel
def start_row(row: Row, satellite: int, signal: int) -> None:
    """Name a row, and mark all its values as missing."""
    row.satellite = satellite
    row.signal = signal
    row.channel = UNKNOWN_CHANNEL
    row.indicators = 0
    row.code_m = row.phase_cycles = row.doppler_hz = math.nan
    row.cn0_dbhz = row.lock_time_s = row.frequency_hz = math.nan
    row.code_sigma_m = row.phase_sigma_cycles = math.nan


@kernel
def has_measurement(row: Row) -> bool:
    return not (
        math.isnan(row.code_m) and math.isnan(row.phase_cycles) and math.isnan(row.doppler_hz)
    )
