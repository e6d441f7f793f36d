"""Each satellite signal's code delay against a precise clock."""

import math

import numpy as np

from rtproc.gnss.products import CODE_BIAS
from rtproc.gnss.satellites import (
    BEIDOU,
    GALILEO,
    GLONASS,
    PER_SYSTEM,
    POSITIONING_SATELLITE_COUNT,
    POSITIONING_SYSTEM_COUNT,
)
from rtproc.gnss.signals import BANDS, SIGNALS_PER_SYSTEM, carrier_frequency_hz, signal_index
from rtproc.gnss.sky import USED
from rtproc.gnss.time import DAY_NS, HOUR_NS
from rtproc.numerics.arrays import Array, Row, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.sparse_tables import sparse_table

_CLOCK_PAIRS = (("1W", "2W"), ("1P", "2P"), ("1C", "5Q"), ("2I", "6I"))
CLOCK_SIGNALS = constant(
    [
        [signal_index(system, name) for name in _CLOCK_PAIRS[system]]
        for system in range(POSITIONING_SYSTEM_COUNT)
    ],
    "i8",
)
"""Precise clocks refer to the ionosphere-free sum of these."""
_BROADCAST_CLOCK_SIGNALS = constant(
    [-1, signal_index(GLONASS, "1P"), -1, signal_index(BEIDOU, "6I")], "i8"
)
"""Where a broadcast clock refers to one signal, and not to an ionosphere-free sum."""
GRACE_NS = 30 * DAY_NS


class CodeBiasTable:
    """`delays_m[satellite, 0]` is against the clock, or NaN where the two bands are not tied.

    `delays_m[satellite, 1]` is against the clock's own signal on the same band.
    """

    def __init__(self) -> None:
        self.delays_m = sparse_table(
            (POSITIONING_SATELLITE_COUNT, 2, SIGNALS_PER_SYSTEM), np.float64
        )
        self.delays_m[:, 0] = np.nan
        self._own: list[Array] = []
        self._of_maps: list[Array] = []
        self._hour = -1

    def __bool__(self) -> bool:
        return bool(self._own or self._of_maps)

    def add_file(self, rows: Array, from_maps: bool = False) -> None:
        if len(rows):
            (self._of_maps if from_maps else self._own).append(rows)
            self._hour = -1

    def add_stream(self, rows: Array) -> None:
        """A stream's message is whole for its satellites, and replaces what went before."""
        _resolve(rows, self.delays_m)

    def refresh(self, time_ns: int) -> None:
        if time_ns // HOUR_NS != self._hour and self:
            self._hour = time_ns // HOUR_NS
            _resolve(best_first(self._own, self._of_maps, time_ns), self.delays_m)


def best_first(own: list[Array], of_maps: list[Array], time_ns: int) -> Array:
    """The rows that may serve at a time: those that cover it, and then the nearest.

    A map's rows serve only a satellite whose bands no bias file of that date ties together.
    """
    rows = np.concatenate([np.empty(0, CODE_BIAS), *own, *of_maps])
    outside_ns = np.maximum(np.maximum(rows["start_ns"] - time_ns, time_ns - rows["end_ns"]), 0)
    satellites, is_own = rows["satellite"], np.arange(len(rows)) < sum(map(len, own))
    first, second = (
        BANDS[satellites // PER_SYSTEM, rows[name]] for name in ("signal", "other_signal")
    )
    ties = is_own & ((first != second) | (rows["other_signal"] < 0))
    tied_ns = np.full(POSITIONING_SATELLITE_COUNT, GRACE_NS)
    np.minimum.at(tied_ns, satellites[ties], outside_ns[ties])
    serves = outside_ns < np.where(is_own, GRACE_NS, tied_ns[satellites])
    return rows[serves][np.argsort(outside_ns[serves], kind="stable")]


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
    broadcast_m = view.group_delay_m[BANDS[system, signal]]
    return broadcast_m - _clock_delay_m(view) + table[view.satellite, 1, signal]


@kernel
def _clock_delay_m(view: Row) -> float:
    """The broadcast group delay of the sum that precise clocks refer to."""
    system = view.satellite // PER_SYSTEM
    first_m = view.group_delay_m[BANDS[system, CLOCK_SIGNALS[system, 0]]]
    second_m = view.group_delay_m[BANDS[system, CLOCK_SIGNALS[system, 1]]]
    return first_m + _second_weight(system) * (second_m - first_m)


class GroupDelays:
    """Puts a bias file's values in place of the broadcast group delays.

    A file's values sum to zero, and the broadcast ones do not. So only the departure from the mean
    difference is applied, over the satellites seen so far. The receiver's clock then stays as it
    was, and a satellite that the file lacks still fits the others.
    """

    def __init__(self) -> None:
        self._differences_m = np.full((POSITIONING_SATELLITE_COUNT, SIGNALS_PER_SYSTEM), np.nan)
        self._totals = np.zeros((POSITIONING_SYSTEM_COUNT, SIGNALS_PER_SYSTEM, 2))

    def replace(self, table: CodeBiasTable, rows: Array, sky: Array, carriers: Array) -> None:
        _replace(table.delays_m, self._differences_m, self._totals, rows, sky, carriers)


@kernel
def _replace(
    table: Array, differences_m: Array, totals: Array, rows: Array, sky: Array, carriers: Array
) -> None:
    """`totals` has the sum and the count of the differences, by system and signal."""
    for view in sky:
        satellite, system = view.satellite, view.satellite // PER_SYSTEM
        for index in range(view.first_row, view.end_row):
            signal, difference_m = rows[index].signal, math.nan
            if system < POSITIONING_SYSTEM_COUNT and view.orbit_status == USED:
                own = _BROADCAST_CLOCK_SIGNALS[system]
                difference_m = (
                    table[satellite, 0, signal] - view.group_delay_m[BANDS[system, signal]]
                )
                difference_m -= table[satellite, 0, own] if own >= 0 else 0.0
                if system == GALILEO:  # Its broadcast clock is not always that of E1 and E5a.
                    difference_m += _clock_delay_m(view)
            carriers[index].group_delay_change_m = difference_m
            if not math.isnan(difference_m):
                former_m, differences_m[satellite, signal] = (
                    differences_m[satellite, signal],
                    difference_m,
                )
                totals[system, signal, 0] += difference_m - (
                    0.0 if math.isnan(former_m) else former_m
                )
                totals[system, signal, 1] += math.isnan(former_m)
    for index in range(len(rows)):
        carrier, system, signal = (
            carriers[index],
            rows[index].satellite // PER_SYSTEM,
            rows[index].signal,
        )
        if math.isnan(carrier.group_delay_change_m):
            carrier.group_delay_change_m = 0.0
        else:
            carrier.group_delay_change_m -= totals[system, signal, 0] / totals[system, signal, 1]
