"""The receiver clocks of a position: one for each system, which absorbs the inter-system bias.

BeiDou-2 has a clock of its own, since receivers delay its codes by metres more than BeiDou-3's.
"""

from rtproc.gnss.satellites import (
    BEIDOU,
    GPS,
    PER_SYSTEM,
    POSITIONING_SYSTEMS,
    SYSTEM_COUNT,
    SYSTEM_NAMES,
)
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel

CLOCK_NAMES = (*(SYSTEM_NAMES[system] for system in POSITIONING_SYSTEMS), "BeiDou-2")
CLOCK_COUNT = len(CLOCK_NAMES)
GPS_CLOCK = CLOCK_NAMES.index(SYSTEM_NAMES[GPS])

_BEIDOU_2_CLOCK = CLOCK_NAMES.index("BeiDou-2")
_LAST_BEIDOU_2_PRN = 18
_SYSTEM_CLOCKS = constant(
    [
        POSITIONING_SYSTEMS.index(system) if system in POSITIONING_SYSTEMS else -1
        for system in range(SYSTEM_COUNT)
    ],
    "i8",
)


@kernel
def is_beidou_2(satellite: int) -> bool:
    return satellite // PER_SYSTEM == BEIDOU and satellite % PER_SYSTEM <= _LAST_BEIDOU_2_PRN


@kernel
def receiver_clock(satellite: int) -> int:
    """-1 for a system that gives no position."""
    return _BEIDOU_2_CLOCK if is_beidou_2(satellite) else _SYSTEM_CLOCKS[satellite // PER_SYSTEM]
