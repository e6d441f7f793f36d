"""Normal equations for the bias of every satellite pass, with each epoch's unknowns eliminated.

Those are the clock, and with prior variances the position, troposphere and ionosphere. Passes are
kept apart because their agreement is the only honest measure of the error. A satellite's fifth
pass joins its first, so the sums have one size however long the session lasts.
"""

import math
import zlib

import numpy as np

from rtproc.filters.stored_bias import SECOND_WEIGHT
from rtproc.gnss.calibration import CODES
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM
from rtproc.gnss.signals import ionosphere_factor
from rtproc.gnss.sky import FAULT, USED
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, Row, constant, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.least_squares import invert_in_place
from rtproc.numerics.statistics import median
from rtproc.numerics.vectors import dot, load
from rtproc.positioning.ranges import availability, expected_range_m, model_variance_m2

SLOTS, PASS_GROUPS = 32, 4
SIZE = SLOTS * PASS_GROUPS
SIGNALS = constant([(0, 0), (1, 1), (2, 2), (3, 3), (0, 2), (0, 3), (1, 2), (1, 3)], "i8")
NAMES = tuple("+".join(dict.fromkeys((CODES[first], CODES[second]))) for first, second in SIGNALS)
GPS_CHECK = len(NAMES)

SERIES = row_type(normal=("f8", (SIZE, SIZE)), right=("f8", SIZE), seconds=("f8", SIZE))
"""One for each of NAMES, and one for GPS."""
PASSES = row_type(seen_ns=("i8", SLOTS), counts=("i8", SLOTS), channels=("i8", SLOTS))
"""One for GPS, and one for GLONASS."""
SAMPLE = row_type(
    residuals_m=("f4", (GPS_CHECK, SLOTS)),
    variances_m2=("f4", (GPS_CHECK, SLOTS)),
    elevations_rad=("f4", SLOTS),
    azimuths_rad=("f4", SLOTS),
)
"""One epoch's GLONASS residuals, from which its position can be redone with any biases."""
CONDITIONS = row_type(
    mode="i8",
    mask_rad="f8",
    use_grid="?",
    interval_s="f8",
    offset_m=("f8", 3),
    position_error_m="f8",
)
"""`offset_m` is the reference position less the origin."""

_ERROR_MEMORY_S = 3600.0
_GROSS_ERROR_M = 40.0
_FLOOR_M2 = 0.1**2
_TROPOSPHERE_ERROR_M, _GRID_ERROR_M, _MODEL_ERROR_M = 0.05, 0.2, 2.0
_NUISANCES = 7


class Sums:
    def __init__(self, state: bytes = b"") -> None:
        """Raises ValueError if `state` is not what `pack` gave."""
        self.series, self.passes = np.zeros(GPS_CHECK + 1, SERIES), np.zeros(2, PASSES)
        if state:
            expected = self.series.nbytes + self.passes.nbytes
            try:
                data = (stream := zlib.decompressobj()).decompress(state, expected + 1)
            except zlib.error as error:
                raise ValueError(str(error)) from None
            if len(data) != expected or not stream.eof:
                raise ValueError("wrong size")
            self.series[:] = np.frombuffer(data, SERIES, len(self.series))
            self.passes[:] = np.frombuffer(data, PASSES, offset=self.series.nbytes)

    def pack(self) -> bytes:
        return zlib.compress(self.series.tobytes() + self.passes.tobytes(), 1)

    def absorb(self, other: "Sums") -> None:
        """Take another session's sums, as further passes."""
        for number, (own, theirs) in enumerate(zip(self.series, other.series, strict=True)):
            counts = self.passes[GPS if number == GPS_CHECK else GLONASS].counts[:, None]
            places = (
                PASS_GROUPS * np.arange(SLOTS)[:, None]
                + (counts + np.arange(PASS_GROUPS)) % PASS_GROUPS
            ).ravel()
            own.normal[np.ix_(places, places)] += theirs.normal
            own.right[places] += theirs.right
            own.seconds[places] += theirs.seconds
        seen = other.passes["counts"] > 0
        self.passes["channels"][seen] = other.passes["channels"][seen]
        self.passes["counts"] += other.passes["counts"]
        self.passes["seen_ns"] = np.maximum(self.passes["seen_ns"], other.passes["seen_ns"])


@kernel
def add_epoch(
    series: Array,
    passes: Array,
    samples: Array,
    conditions: Array,
    time_ns: int,
    rows: Array,
    sky: Array,
    carriers: Array,
) -> None:
    given, sample = conditions[0], samples[0]
    sample.residuals_m.fill(np.nan)
    places = np.full(len(sky), -1)
    for member in range(len(sky)):
        view = sky[member]
        system, number = divmod(view.satellite, PER_SYSTEM)
        if (
            system <= GLONASS
            and number <= SLOTS
            and availability(given.mode, given.mask_rad, view) == USED
        ):
            places[member] = _pass_place(
                passes[system], number - 1, rows[view.first_row].channel, time_ns
            )
            if system == GLONASS:
                sample.elevations_rad[number - 1], sample.azimuths_rad[number - 1] = (
                    view.elevation_rad,
                    view.azimuth_rad,
                )
    values_m, variances_m2, loadings_m = (
        np.empty(len(sky)),
        np.empty(len(sky)),
        np.zeros((len(sky), _NUISANCES)),
    )
    for number in range(len(series)):
        for member in range(len(sky)):
            values_m[member] = math.nan
            if places[member] >= 0:
                values_m[member], variances_m2[member] = _residual(
                    given, number, sky[member], rows, carriers, loadings_m[member]
                )
            if number < GPS_CHECK and not math.isnan(values_m[member]):
                slot = places[member] // PASS_GROUPS
                sample.variances_m2[number, slot] = variances_m2[member]
        chosen = _centre(values_m)
        for member in chosen if number < GPS_CHECK else chosen[:0]:
            sample.residuals_m[number, places[member] // PASS_GROUPS] = values_m[member]
        if len(chosen) >= 2:
            _accumulate(
                series[number], chosen, places, values_m, variances_m2, loadings_m, given.interval_s
            )


@kernel
def _pass_place(passes: Row, slot: int, channel: int, time_ns: int) -> int:
    """-1 for a satellite that has moved to another channel, and so is another matter."""
    if passes.counts[slot] and passes.channels[slot] != channel and passes.channels[slot] >= -7:
        return -1
    passes.counts[slot] += abs(time_ns - passes.seen_ns[slot]) > HOUR_NS
    passes.seen_ns[slot], passes.channels[slot] = time_ns, channel
    return PASS_GROUPS * slot + (passes.counts[slot] - 1) % PASS_GROUPS


@kernel
def _row_of(view: Row, signal: int, rows: Array) -> int:
    for index in range(view.first_row, view.end_row):
        if rows[index].signal == signal:
            return index
    return -1


@kernel
def _residual(
    given: Row, number: int, view: Row, rows: Array, carriers: Array, loadings_m: Array
) -> tuple[float, float]:
    """Bias plus clock as one satellite shows it, and the variance of its own error.

    `loadings_m` gets its share of each error that the satellites have in common.
    """
    loadings_m.fill(0.0)
    for axis in range(3):
        loadings_m[axis] = given.position_error_m * view.direction[axis]
    loadings_m[3] = _TROPOSPHERE_ERROR_M * view.obliquity**2
    value_m = dot(load(view.direction), load(given.offset_m))
    if (view.satellite // PER_SYSTEM == GPS) != (number == GPS_CHECK):
        return math.nan, 0.0
    if number == GPS_CHECK:
        return (
            value_m + view.misclosure_m if view.status in (USED, FAULT) else math.nan
        ), view.variance_m2
    first, second = _row_of(view, SIGNALS[number, 0], rows), _row_of(view, SIGNALS[number, 1], rows)
    if min(first, second) < 0:
        return math.nan, 0.0
    weight, variance_m2 = (
        SECOND_WEIGHT * (first != second),
        _FLOOR_M2 + model_variance_m2(given.mode, view),
    )
    for index, share in ((first, 1.0 - weight), (second, weight)):
        value_m += share * (
            carriers[index].smoothed_m - expected_range_m(given.mode, view, carriers[index])
        )
        variance_m2 += share**2 * carriers[index].smoothed_variance_m2
    factor = ionosphere_factor(rows[first].frequency_hz) * (first == second)
    if first != second:
        return value_m + factor, variance_m2  # The factor is zero, or NaN without a channel.
    slant_m = factor * view.obliquity * (_GRID_ERROR_M if given.use_grid else _MODEL_ERROR_M)
    tilt_m = 0.5 * slant_m * math.cos(view.elevation_rad) ** 4
    loadings_m[4], loadings_m[5], loadings_m[6] = (
        slant_m,
        tilt_m * math.sin(view.azimuth_rad),
        tilt_m * math.cos(view.azimuth_rad),
    )
    if given.use_grid:
        return (
            value_m - factor * view.grid_delay_m,
            variance_m2 + 0.1 * factor**2 * view.grid_variance_m2,
        )
    return value_m - factor * view.klobuchar_m, variance_m2 + (0.15 * slant_m) ** 2


@kernel
def _centre(values_m: Array) -> Array:
    """Take out the bulk of the clock, and return which values are left and not gross."""
    present = np.flatnonzero(~np.isnan(values_m))
    centre_m = median(values_m[present], len(present))
    for member in present:
        values_m[member] -= centre_m
    return np.flatnonzero(np.abs(values_m) < _GROSS_ERROR_M)


@kernel
def _accumulate(
    series: Row,
    chosen: Array,
    places: Array,
    values_m: Array,
    variances_m2: Array,
    loadings_m: Array,
    interval_s: float,
) -> None:
    count = len(chosen)
    weights = np.zeros((count, count))
    for first in range(count):
        weights[first, first] = variances_m2[chosen[first]]
        for second in range(count):
            for nuisance in range(_NUISANCES):
                weights[first, second] += (
                    loadings_m[chosen[first], nuisance] * loadings_m[chosen[second], nuisance]
                )
    if not invert_in_place(weights):
        return
    totals = weights.sum(1)
    total, share = totals.sum(), interval_s / _ERROR_MEMORY_S
    for first in range(count):
        place = places[chosen[first]]
        series.seconds[place] += interval_s
        for second in range(count):
            weight = share * (weights[first, second] - totals[first] * totals[second] / total)
            series.normal[place, places[chosen[second]]] += weight
            series.right[place] += weight * values_m[chosen[second]]
