"""Each satellite signal's code delay against a precise clock."""

import math

import numpy as np

from rtproc.gnss.products import CODE_BIAS
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SATELLITE_COUNT, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, carrier_frequency_hz, signal_index
from rtproc.gnss.time import DAY_NS, HOUR_NS
from rtproc.numerics.arrays import Array, Row, constant
from rtproc.numerics.jit import kernel

_CLOCK_PAIRS = (("1W", "2W"), ("1P", "2P"), ("1C", "5Q"), ("2I", "6I"))
CLOCK_SIGNALS = constant(
    [
        [signal_index(system, name) for name in _CLOCK_PAIRS[system]]
        for system in range(POSITIONING_SYSTEM_COUNT)
    ],
    "i8",
)
"""Precise clocks refer to the ionosphere-free sum of these."""
_GRACE_NS = 30 * DAY_NS


class CodeBiasTable:
    """`delays_m[satellite, 0]` is against the clock, or NaN where the two bands are not tied.

    `delays_m[satellite, 1]` is against the clock's own signal on the same band.
    """

    def __init__(self) -> None:
        self.delays_m = np.zeros((POSITIONING_SATELLITE_COUNT, 2, SIGNALS_PER_SYSTEM))
        self.delays_m[:, 0] = np.nan
        self._rows = np.empty(0, CODE_BIAS)
        self._hour = -1

    def __bool__(self) -> bool:
        return bool(len(self._rows))

    def add_file(self, rows: Array) -> None:
        self._rows, self._hour = np.concatenate([self._rows, rows]), -1

    def add_stream(self, rows: Array) -> None:
        """A stream's message is whole for its satellites, and replaces what went before."""
        _resolve(rows, self.delays_m)

    def refresh(self, time_ns: int) -> None:
        if len(self._rows) and time_ns // HOUR_NS != self._hour:
            self._hour, rows = time_ns // HOUR_NS, self._rows
            outside_ns = np.maximum(
                np.maximum(rows["start_ns"] - time_ns, time_ns - rows["end_ns"]), 0
            )
            order = np.argsort(outside_ns, kind="stable")
            _resolve(rows[order[outside_ns[order] < _GRACE_NS]], self.delays_m)


@kernel
def _second_weight(system: int) -> float:
    ratio = carrier_frequency_hz(system, CLOCK_SIGNALS[system, 0], 0) / carrier_frequency_hz(
        system, CLOCK_SIGNALS[system, 1], 0
    )
    return 1.0 / (1.0 - ratio**2)


@kernel
def _spread(rows: Array, delays_m: Array) -> None:
    """Carry known delays along the differences. The first row that reaches a signal sets it."""
    for _ in range(4):
        for row in rows:
            own = delays_m[row.satellite]
            if row.other_signal < 0:
                continue
            if math.isnan(own[row.signal]):
                own[row.signal] = own[row.other_signal] + row.bias_m
            elif math.isnan(own[row.other_signal]):
                own[row.other_signal] = own[row.signal] - row.bias_m


@kernel
def _on_band(delays_m: Array, system: int, signal: int) -> float:
    """A signal's delay, or failing that the best known one on its band."""
    delay_m = delays_m[signal]
    for other in range(SIGNALS_PER_SYSTEM):
        if math.isnan(delay_m) and BANDS[system, other] == BANDS[system, signal]:
            delay_m = delays_m[other]
    return delay_m


@kernel
def _resolve(rows: Array, table: Array) -> None:
    found_m = np.full((POSITIONING_SATELLITE_COUNT, SIGNALS_PER_SYSTEM), np.nan)
    absolute, seeded = np.zeros(len(found_m), np.bool_), np.zeros(len(found_m), np.bool_)
    for row in rows:
        if row.other_signal < 0 and math.isnan(found_m[row.satellite, row.signal]):
            found_m[row.satellite, row.signal] = row.bias_m
            absolute[row.satellite] = seeded[row.satellite] = True
    for row in rows:
        system = row.satellite // PER_SYSTEM
        if (
            not seeded[row.satellite]
            and BANDS[system, row.signal] == BANDS[system, CLOCK_SIGNALS[system, 0]]
        ):
            found_m[row.satellite, row.signal], seeded[row.satellite] = 0.0, True
    _spread(rows, found_m)
    for satellite in range(len(seeded)):
        if not seeded[satellite]:
            continue
        system, own_m = satellite // PER_SYSTEM, found_m[satellite]
        first_m, second_m = (
            _on_band(own_m, system, CLOCK_SIGNALS[system, 0]),
            _on_band(own_m, system, CLOCK_SIGNALS[system, 1]),
        )
        clock_m = (
            0.0 if absolute[satellite] else first_m + _second_weight(system) * (second_m - first_m)
        )
        for signal in range(SIGNALS_PER_SYSTEM):
            delay_m = _on_band(own_m, system, signal)
            on_first = BANDS[system, signal] == BANDS[system, CLOCK_SIGNALS[system, 0]]
            table[satellite, 0, signal] = delay_m - clock_m
            table[satellite, 1, signal] = (
                delay_m - first_m if on_first and not math.isnan(delay_m) else 0.0
            )


@kernel
def code_delay_m(table: Array, view: Row, signal: int) -> float:
    """From the products, or else from the broadcast group delays moved to the precise clock."""
    if not math.isnan(table[view.satellite, 0, signal]):
        return table[view.satellite, 0, signal]
    system = view.satellite // PER_SYSTEM
    first_m, second_m = (
        view.group_delay_m[BANDS[system, CLOCK_SIGNALS[system, 0]]],
        view.group_delay_m[BANDS[system, CLOCK_SIGNALS[system, 1]]],
    )
    clock_m = first_m + _second_weight(system) * (second_m - first_m)
    return view.group_delay_m[BANDS[system, signal]] - clock_m + table[view.satellite, 1, signal]
