"""Tables of the multiple signal messages (MSM), shared by their decoder and encoder."""

from rtproc.formats.numbering import signal_table
from rtproc.gnss.satellites import BEIDOU, GALILEO, GLONASS, GPS, NAVIC, QZSS, SBAS
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM
from rtproc.numerics.arrays import constant
from rtproc.numerics.jit import kernel

SYSTEM_OF_DECADE = {
    107: GPS, 108: GLONASS, 109: GALILEO, 110: SBAS, 111: QZSS, 112: BEIDOU, 113: NAVIC,
}  # fmt: skip
"""Message 1074 is MSM4 of decade 107."""
SBAS_NUMBER_OFFSET = 19
"""The first place of the satellite mask is S20."""

SATELLITE_MASK_BIT, SIGNAL_MASK_BIT, CELL_MASK_BIT = 73, 137, 169
SATELLITE_MASK_WIDTH, SIGNAL_MASK_WIDTH = 64, 32
MAXIMUM_CELLS = 64

# A message holds each field for all satellites, or all cells, before the next field.
WHOLE_MS, EXTENDED, FRACTION_MS, ROUGH_RATE = range(4)
SATELLITE_BITS = constant([[8, 0, 10, 0], [8, 4, 10, 14], [8, 0, 10, 0], [8, 4, 10, 14]], "i8")
CODE, PHASE, LOCK, HALF_CYCLE, STRENGTH, FINE_RATE = range(6)
CELL_BITS = constant(
    [[15, 22, 4, 1, 6, 0], [15, 22, 4, 1, 6, 15], [20, 24, 10, 1, 10, 0], [20, 24, 10, 1, 10, 15]],
    "i8",
)
"""Widths in MSM4, 5, 6 and 7."""
_STANDARD = [2**-24, 2**-29, 1, 1, 1, 1e-4]
_EXTENDED = [2**-29, 2**-31, 1, 1, 2**-4, 1e-4]
CELL_SCALES = constant([_STANDARD, _STANDARD, _EXTENDED, _EXTENDED])
"""Ranges are in milliseconds, strength in dB-Hz, and rate in metres per second."""

# BeiDou's 26 and 27 are as RTKLIB-EX and PocketSDR have them, ahead of the standard.
SIGNAL_AT_PLACE = signal_table(
    range(1, SIGNAL_MASK_WIDTH + 1),
    {
        GPS: "2:1C 3:1P 4:1W 8:2C 9:2P 10:2W 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        GLONASS: "2:1C 3:1P 8:2C 9:2P",
        GALILEO: "2:1C 3:1A 4:1B 5:1X 6:1Z 8:6C 9:6A 10:6B 11:6X 12:6Z 14:7I 15:7Q 16:7X 18:8I "
        "19:8Q 20:8X 22:5I 23:5Q 24:5X",
        BEIDOU: "2:2I 3:2Q 4:2X 8:6I 9:6Q 10:6X 14:7I 15:7Q 16:7X 22:5D 23:5P 24:5X 25:7D 26:7P "
        "27:7Z 30:1D 31:1P 32:1X",
        QZSS: "2:1C 9:6S 10:6L 11:6X 15:2S 16:2L 17:2X 22:5I 23:5Q 24:5X 30:1S 31:1L 32:1X",
        SBAS: "2:1C 22:5I 23:5Q 24:5X",
        NAVIC: "8:9A 22:5A",
    },
)
PLACE_OF_SIGNAL = constant(
    [
        [signals.index(signal) if signal in signals else -1 for signal in range(SIGNALS_PER_SYSTEM)]
        for signals in SIGNAL_AT_PLACE.tolist()
    ],
    "i8",
)
"""Both by system; -1 where RTCM defines none."""


@kernel
def lock_time_s(indicator: int, bits: int) -> float:
    """The least lock time that a 4-bit or 10-bit indicator stands for."""
    if bits == 4:
        return (16 << indicator) * 1e-3 if indicator else 0.0
    indicator = min(indicator, 704)
    doublings = max(indicator // 32 - 1, 0)
    return ((indicator - 32 * doublings) << doublings) * 1e-3


@kernel
def extended_lock_indicator(lock_s: float) -> int:
    milliseconds, doublings = int(lock_s * 1e3 + 1e-6), 0
    while milliseconds >> doublings >= 64:
        doublings += 1
    return min((milliseconds >> doublings) + 32 * doublings, 704)
