"""The receiver clocks of a position: one for each system, which absorbs the inter-system bias.

BeiDou-2 has a clock of its own, since receivers delay its codes by metres more than BeiDou-3's.
"""

from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    by_system,
)
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel

_CLOCKS = {  # Their numbers are published, so a new one goes to the end.
    "GPS": GPS,
    "GLONASS": GLONASS,
    "Galileo": GALILEO,
    "BeiDou": BEIDOU,
    "BeiDou-2": BEIDOU,
    "QZSS": QZSS,
    "NavIC": NAVIC,
}
CLOCK_NAMES = tuple(_CLOCKS)
CLOCK_COUNT = len(CLOCK_NAMES)
CLOCK_SYSTEMS = tuple(_CLOCKS.values())
GPS_CLOCK, BEIDOU_2_CLOCK = CLOCK_NAMES.index("GPS"), CLOCK_NAMES.index("BeiDou-2")

_SYSTEM_CLOCKS = constant(
    by_system({system: CLOCK_SYSTEMS.index(system) for system in CLOCK_SYSTEMS}, -1), "i8"
)


@kernel
def receiver_clock(satellite: int, is_beidou_2: bool) -> int:
    """-1 for a system that gives no position."""
    return BEIDOU_2_CLOCK if is_beidou_2 else _SYSTEM_CLOCKS[satellite // PER_SYSTEM]
