"""How a stage offers its state to a checkpoint: every row and every filter state has a name.

A checkpoint keeps the names, such as `G05 1C`, and never a place in an array. Tables can therefore
grow, and signals or systems can be added, without a new format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, SATELLITE_NAMES
from rtproc.numerics.arrays import Array

Axis: TypeAlias = Sequence[str]
"""The names of the places along one axis of a table."""

SATELLITES: Axis = SATELLITE_NAMES
GLONASS_SLOTS: Axis = SATELLITE_NAMES[GLONASS * PER_SYSTEM : (GLONASS + 1) * PER_SYSTEM]
SIGNALS: Axis = ("the signals of the row's satellite",)
SINGLE: Axis = ("all",)
"""Of a table with one row."""


def numbered(name: str, count: int) -> Axis:
    """For places that mean nothing in themselves, such as the free slots of a filter."""
    return tuple(f"{name}{number}" for number in range(count))


@dataclass(frozen=True)
class StoredTable:
    """A column called `satellite` is stored by name. Rows that are all zero are left out."""

    rows: Array
    axes: tuple[Axis, ...]
    signal_columns: tuple[str, ...] = ()
    """Those that hold a signal of the row's satellite, or -1 for none."""


@dataclass(frozen=True)
class StoredFilter:
    """A Kalman filter. States with neither a value nor a variance are left out."""

    names: Axis
    values: Array
    covariance: Array


StoredState: TypeAlias = dict[str, StoredTable | StoredFilter]
"""The arrays are the stage's own, so that a checkpoint can also be restored into them."""


def clear_state(state: StoredState) -> None:
    for part in state.values():
        for array in (
            (part.rows,) if isinstance(part, StoredTable) else (part.values, part.covariance)
        ):
            array[...] = 0
