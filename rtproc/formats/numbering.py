"""Builds the tables from a protocol's own numbers to satellites and signals."""

from collections.abc import Mapping

from rtproc.gnss.satellites import BEIDOU, NAVIC, SYSTEM_COUNT, by_system
from rtproc.gnss.signals import signal_index
from rtproc.numerics.arrays import Array, constant

BASIC_SIGNALS = constant(
    [
        signal_index(system, name)
        for system, name in enumerate(by_system({BEIDOU: "2I", NAVIC: "5A"}, "1C"))
    ],
    "i8",
)
"""By system: the open signal that a message means where it names none."""


def satellite_numbers(*runs: tuple[int, int, int, int]) -> dict[int, tuple[int, int]]:
    """System and number, from runs of: first code, last code, system, number of the first."""
    return {
        code: (system, number + code - first)
        for first, last, system, number in runs
        for code in range(first, last + 1)
    }


def signal_table(codes: range, signals: Mapping[int, str]) -> Array:
    """By system and place in `codes`, from words such as `3:2L`; -1 where none is given."""
    rows = [[-1] * len(codes) for _ in range(SYSTEM_COUNT)]
    for system, words in signals.items():
        for code, name in (word.split(":") for word in words.split()):
            rows[system][codes.index(int(code))] = signal_index(system, name)
    return constant(rows, "i8")
