"""From the columns that a RINEX header lists to rows of the observation table."""

import math
from typing import Annotated

from rtproc.formats.rinex.header import MAXIMUM_TYPES, ObservationHeader
from rtproc.formats.text import SPACE, read_number
from rtproc.gnss.observations import (
    HALF_CYCLE_UNRESOLVED,
    LOSS_OF_LOCK,
    Observation,
    has_measurement,
    start_row,
)
from rtproc.gnss.records import RinexLayout
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    PER_SYSTEM,
    QZSS,
    SBAS,
    SYSTEM_COUNT,
    SYSTEM_LETTERS,
)
from rtproc.gnss.signals import SIGNALS_PER_SYSTEM, signal_index
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Ints, Row, Table, new_table

QUANTITIES = "CLDS"
CODE, PHASE, DOPPLER, STRENGTH = range(4)


class Columns(Row):
    """What the columns of one system's records hold."""

    count: int
    signal_count: int
    signals: Annotated[Ints, SIGNALS_PER_SYSTEM]
    place: Annotated[Ints, MAXIMUM_TYPES]  # Of each column's signal in `signals`; or -1.
    quantity: Annotated[Ints, MAXIMUM_TYPES]
    scale: Annotated[Floats, MAXIMUM_TYPES]
    unread: Annotated[Array, "u1", MAXIMUM_TYPES]  # Has no signal, and has held a value.
    news: Annotated[int, "u1"]  # Bits, for what has been passed over since the reader last looked.


UNREAD_COLUMN, UNLISTED_SYSTEM, NUMBER_OUT_OF_RANGE = 1, 2, 4
SYSTEM_OF_LETTER = constant(
    [GPS if byte == SPACE else SYSTEM_LETTERS.find(chr(byte & ~32)) for byte in range(256)], "i8"
)

# RINEX 2 names no tracking mode. By system and band: that of the C code, then of the P code.
_VERSION_2_SIGNALS = {
    GPS: {"1": "1C 1W", "2": "2X 2W", "5": "5X"},
    GLONASS: {"1": "1C 1P", "2": "2C 2P", "3": "3X", "4": "4X", "6": "6X"},
    GALILEO: {band: f"{band}X" for band in "15678"},
    BEIDOU: {"1": "2I", "2": "2I", "5": "5X", "6": "6I", "7": "7I", "8": "8X"},
    QZSS: {"1": "1C", "2": "2X", "5": "5X", "6": "6X"},
    SBAS: {"1": "1C", "5": "5X"},
    NAVIC: {"5": "5A", "9": "9A"},
}
# Versions 2.12 and 2.20 give the civil signals letters, which leaves the digits to the P codes.
_LETTERED_SIGNALS = {
    GPS: {"A": "1C", "B": "1X", "C": "2X"},
    GLONASS: {"A": "1C", "D": "2C"},
    QZSS: {"A": "1C", "B": "1X", "C": "2X"},
    SBAS: {"A": "1C"},
}


def column_table(header: ObservationHeader) -> Table[Columns]:
    """What each system's columns hold."""
    table = new_table(Columns, SYSTEM_COUNT)
    for system, letter in enumerate(SYSTEM_LETTERS):
        key = letter if header.version >= 3 else " "
        types = header.types.get(key, [])
        names = [modern_name(name, system, types, header.version) for name in types]
        signals = [
            signal_index(system, name[1:]) if name[0] in QUANTITIES else -1 for name in names
        ]
        known = sorted(set(signals) - {-1})
        columns, factors = table[system], header.scale_factors
        columns.count, columns.signal_count = len(types), len(known)
        columns.signals[: len(known)] = known
        for column, (written, name, signal) in enumerate(zip(types, names, signals, strict=True)):
            columns.place[column] = known.index(signal) if signal >= 0 else -1
            columns.quantity[column] = QUANTITIES.find(name[0])
            columns.scale[column] = 1.0 / factors.get((key, written), factors.get((key, ""), 1))
    return table


def layout_of(header: ObservationHeader) -> RinexLayout:
    """For whoever copies the file's fields without reading them."""
    types, scale_factors = [], []
    for system, letter in enumerate(SYSTEM_LETTERS):
        key = letter if header.version >= 3 else " "
        written = header.types.get(key, [])
        names = {name: modern_name(name, system, written, header.version) for name in written}
        if header.version < 3:
            names = {old: new if len(new) == 3 else "" for old, new in names.items()}
        types.append(tuple(map(names.__getitem__, written)))
        scale_factors += [
            (letter, names.get(name, ""), int(factor))
            for (owner, name), factor in header.scale_factors.items()
            if owner == key and (not name or names.get(name))
        ]
    return RinexLayout(header.version, header.time_system, tuple(types), tuple(scale_factors))


def modern_name(name: str, system: int, types: list[str], version: float) -> str:
    """The observation type as RINEX 3.05 names it. `types` are all that its system lists."""
    if version < 3:
        return _version_2_name(name, system, types)
    return _beidou_name(name, types, version) if system == BEIDOU and name[1:2] == "1" else name


def _beidou_name(name: str, types: list[str], version: float) -> str:
    """Band 1 was B1I in RINEX 3.02, and is B1C since 3.04. Writers keep to neither strictly."""
    signals, attribute = {each[1:] for each in types}, name[2:]
    has_b1i = any(signal[:1] == "2" for signal in signals)
    has_b1c = bool(signals & {"1P", "1D"})
    if attribute == "C":  # BeiDou has no such signal. Phone apps name any first band so.
        return name if has_b1i or has_b1c or "1I" in signals else name[0] + "2I"
    is_b1i = attribute in ("I", "Q") or (
        attribute == "X" and version < 3.035 and not (has_b1i or has_b1c)
    )
    return name[0] + "2" + attribute if is_b1i else name


def _version_2_name(name: str, system: int, types: list[str]) -> str:
    quantity, band, lettered = name[0], name[1:], _LETTERED_SIGNALS.get(system, {})
    if band.isalpha():
        return quantity + lettered.get(band, "")
    signals = _VERSION_2_SIGNALS[system].get(band, "").split() or ["", ""]
    if quantity == "P":
        return "C" + signals[1] if len(signals) == 2 else "?"
    if any(lettered.get(each[1:]) == signals[0] for each in types if each[0] == quantity):
        return quantity + signals[1] if len(signals) == 2 and quantity != "C" else "?"
    # Phase follows the C/A code on L1 and the P code on L2, where the file has that code.
    has_civil_code = "C" + band in types or (band == "1" and "CA" in types)
    follows_p_code = "P" + band in types and (band == "2" or not has_civil_code)
    return quantity + signals[-1 if quantity != "C" and follows_p_code else 0]


@kernel
def read_satellite(data: Array, start: int, end: int) -> int:
    """A name such as `G08`, `G 8` or ` 8`; zero for one out of our range, -1 for no name."""
    if start + 3 > end:
        return -1
    system, number = SYSTEM_OF_LETTER[data[start]], read_number(data, start + 1, 2, end)
    if system < 0 or not 0 <= number < 100:
        return -1
    return system * PER_SYSTEM + int(number) if 0 < number < PER_SYSTEM else 0


@kernel
def append_rows(
    satellite: int,
    columns: Columns,
    values: Array,
    indicators: Array,
    rows: Table[Observation],
    count: int,
) -> int:
    """Append a satellite's values, and return the new count. Blank and zero both mean missing."""
    if satellite == 0 or not columns.count:
        columns.news |= UNLISTED_SYSTEM if satellite else NUMBER_OUT_OF_RANGE
    if satellite == 0 or count + columns.signal_count > len(rows):
        return count
    for place in range(columns.signal_count):
        start_row(rows[count + place], satellite, columns.signals[place])
    for column in range(columns.count):
        value = values[column] * columns.scale[column]
        if value == 0.0 or math.isnan(value):
            continue
        if columns.place[column] < 0:
            columns.news |= 0 if columns.unread[column] else UNREAD_COLUMN
            columns.unread[column] = 1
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
