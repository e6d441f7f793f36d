"""From the columns that a RINEX header lists to rows of the observation table."""

import math

import numpy as np

from rtproc.formats.rinex.header import MAXIMUM_TYPES, ObservationHeader
from rtproc.formats.text import SPACE, read_number
from rtproc.gnss.observations import HALF_CYCLE_UNRESOLVED, LOSS_OF_LOCK, has_measurement, start_row
from rtproc.gnss.satellites import BEIDOU, GPS, PER_SYSTEM, SYSTEM_COUNT, SYSTEM_LETTERS
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_index
from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel

QUANTITIES = "CLDS"
CODE, PHASE, DOPPLER, STRENGTH = range(4)
_COLUMNS = row_type(
    count="i8",
    signal_count="i8",
    signals=("i8", SIGNALS_PER_SYSTEM),
    place=("i8", MAXIMUM_TYPES),  # Each column's signal, as an index into `signals`; or -1.
    quantity=("i8", MAXIMUM_TYPES),
    scale=("f8", MAXIMUM_TYPES),
)
_SYSTEM_OF_LETTER = constant(
    [GPS if byte == SPACE else SYSTEM_LETTERS.find(chr(byte & ~32)) for byte in range(256)], "i8"
)

# RINEX 2 names no tracking mode. By system and band: that of the C code, then of the P code.
_VERSION_2_SIGNALS: tuple[dict[str, str], ...] = (
    {"1": "1C 1W", "2": "2X 2W", "5": "5X"},
    {"1": "1C 1P", "2": "2C 2P", "3": "3X"},
    {band: f"{band}X" for band in "15678"},
    {"1": "2I", "2": "2I", "6": "6I", "7": "7I"},
    {"1": "1C", "2": "2X", "5": "5X"},
    {"1": "1C", "5": "5X"},
    {},
)


def column_table(header: ObservationHeader) -> Array:
    """What each system's columns hold."""
    table = np.zeros(SYSTEM_COUNT, _COLUMNS)
    for system, letter in enumerate(SYSTEM_LETTERS):
        types = header.types.get(letter if header.version >= 3 else " ", [])
        names = [_version_3_name(name, system, types, header.version) for name in types]
        signals = [
            signal_index(system, name[1:]) if name[0] in QUANTITIES else -1 for name in names
        ]
        known = sorted(set(signals) - {-1})
        columns, factors = table[system], header.scale_factors
        columns.count, columns.signal_count = len(types), len(known)
        columns.signals[: len(known)] = known
        for column, (name, signal) in enumerate(zip(names, signals, strict=True)):
            columns.place[column] = known.index(signal) if signal >= 0 else -1
            columns.quantity[column] = QUANTITIES.find(name[0])
            columns.scale[column] = 1.0 / factors.get((letter, name), factors.get((letter, ""), 1))
    return table


def _version_3_name(name: str, system: int, types: list[str], version: float) -> str:
    if version >= 3:
        first_band = system == BEIDOU and name[1:2] == "1"
        renumbered = first_band and (version < 3.035 or name[2:] in ("I", "Q"))
        return name[0] + "2" + name[2:] if renumbered else name
    quantity, band = name[0], name[1:]
    signals = _VERSION_2_SIGNALS[system].get(band, "").split() or ["", ""]
    if quantity == "P":
        return "C" + signals[1] if len(signals) == 2 else "?"
    # Phase follows the C/A code on L1 and the P code on L2, where the file has that code.
    follows_p_code = "P" + band in types and (band == "2" or "C" + band not in types)
    return quantity + signals[-1 if quantity != "C" and follows_p_code else 0]


@kernel
def read_satellite(data: Array, start: int, end: int) -> int:
    """A name such as `G08`, `G 8` or ` 8`; zero for one out of our range, -1 for no name."""
    if start + 3 > end:
        return -1
    system, number = _SYSTEM_OF_LETTER[data[start]], read_number(data, start + 1, 2, end)
    if system < 0 or not 0 <= number < 100:
        return -1
    return system * PER_SYSTEM + int(number) if 0 < number < PER_SYSTEM else 0


@kernel
def append_rows(
    satellite: int, columns: Row, values: Array, indicators: Array, rows: Array, count: int
) -> int:
    """Append a satellite's values, and return the new count. Blank and zero both mean missing."""
    if satellite == 0 or count + columns.signal_count > len(rows):
        return count
    for place in range(columns.signal_count):
        start_row(rows[count + place], satellite, columns.signals[place])
    for column in range(columns.count):
        value = values[column] * columns.scale[column]
        if columns.place[column] < 0 or value == 0.0 or math.isnan(value):
            continue
        row, quantity = rows[count + columns.place[column]], columns.quantity[column]
        if quantity == CODE:
            row.code_m = value
        elif quantity == PHASE:
            row.phase_cycles = value
            if indicators[column] != SPACE:
                row.indicators = indicators[column] & (LOSS_OF_LOCK | HALF_CYCLE_UNRESOLVED)
        elif quantity == DOPPLER:
            row.doppler_hz = value
        else:
            row.cn0_dbhz = value
    for index in range(count, count + columns.signal_count):
        if has_measurement(rows[index]):
            rows[count] = rows[index]
            count += 1
    return count
