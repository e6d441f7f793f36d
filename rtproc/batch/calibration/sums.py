"""Normal equations for the bias of every satellite pass, with each epoch's unknowns eliminated.

Those are the clock, and with prior variances the position, troposphere and ionosphere. Passes are
kept apart because their agreement is the only honest measure of the error. A satellite's fifth
pass joins its first, so the sums have one size however long the session lasts.
"""

import math
import zlib
from typing import Annotated, NamedTuple

import numpy as np

from rtproc.estimators.channel_biases.stored import SECOND_WEIGHT
from rtproc.frontend import computed
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.results import SatelliteReport
from rtproc.gnss.satellites import GLONASS, GPS, LOWEST_CHANNEL, PER_SYSTEM
from rtproc.gnss.signals import ionosphere_factor, signal_index
from rtproc.gnss.status import FAULT, USED
from rtproc.gnss.time import HOUR_NS
from rtproc.numerics.arrays import Array, constant
from rtproc.numerics.jit import kernel
from rtproc.numerics.least_squares import invert_in_place
from rtproc.numerics.rows import Floats, Floats32, Ints, Ref, Row, Table, dtype_of, new_table
from rtproc.numerics.statistics import median
from rtproc.numerics.vectors import dot, load, subtract

SLOTS, PASS_GROUPS = 32, 4
SIZE = SLOTS * PASS_GROUPS
NAMES = ("C1C", "C1P", "C2P", "C2C", "C1C+C2P", "C1C+C2C", "C1P+C2P", "C1P+C2C")
"""Of the series. Their order, like the layout of `Series` and `Passes`, is part of the format."""
GPS_CHECK = len(NAMES)
GPS_PASSES, GLONASS_PASSES = range(2)
_SIGNALS = constant(
    [[signal_index(GLONASS, code[1:]) for code in (name[:3], name[-3:])] for name in NAMES], "i8"
)
"""By series: its first and second signal. A single code is paired with itself."""


class Series(Row):
    """One for each of NAMES, and one for GPS."""

    normal: Annotated[Floats, SIZE, SIZE]
    right: Annotated[Floats, SIZE]
    seconds: Annotated[Floats, SIZE]


SERIES = dtype_of(Series)


class Passes(Row):
    """One for GPS, and one for GLONASS."""

    seen_ns: Annotated[Ints, SLOTS]
    counts: Annotated[Ints, SLOTS]
    channels: Annotated[Ints, SLOTS]


PASSES = dtype_of(Passes)


class Sample(Row):
    """One epoch's GLONASS residuals, from which its position can be redone with any biases."""

    residuals_m: Annotated[Floats32, GPS_CHECK, SLOTS]
    variances_m2: Annotated[Floats32, GPS_CHECK, SLOTS]
    elevations_rad: Annotated[Floats32, SLOTS]
    azimuths_rad: Annotated[Floats32, SLOTS]


class Conditions(Row):
    mode: int
    mask_rad: float
    use_grid: bool
    interval_s: float
    antenna_m: Annotated[Floats, 3]  # The reference position.
    position_error_m: float


_ERROR_MEMORY_S = 3600.0
_GROSS_ERROR_M = 40.0
_FLOOR_M2 = 0.1**2
_TROPOSPHERE_ERROR_M, _GRID_ERROR_M, _MODEL_ERROR_M = 0.05, 0.2, 2.0
_TROPOSPHERE, _IONOSPHERE, _EAST_TILT, _NORTH_TILT, _NUISANCES = range(3, 8)
"""The errors that satellites have in common. The position's three axes come first."""
_MODEL_SCATTER = 0.15
"""The share of the ionosphere model's error that no plane takes up."""


class _Residuals(NamedTuple):
    """Of one series in one epoch, by `sat`."""

    places: Array
    """In the series; -1 for a satellite that takes no part."""
    values_m: Array
    variances_m2: Array
    loadings_m: Array
    """Each satellite's share of each common error."""


class Sums:
    def __init__(self, state: bytes = b"") -> None:
        """Raises ValueError if `state` is not what `pack` gave."""
        self.series, self.passes = new_table(Series, GPS_CHECK + 1), new_table(Passes, 2)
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
            counts = self.passes[GPS_PASSES if number == GPS_CHECK else GLONASS_PASSES].counts[
                :, None
            ]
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
    series: Table[Series],
    passes: Table[Passes],
    sample_ref: Ref[Sample],
    conditions: Ref[Conditions],
    tables: Ref[EpochTables],
    reports: Table[SatelliteReport],
) -> None:
    given, sample, epoch = conditions[0], sample_ref[0], tables[0]
    sample.residuals_m.fill(np.nan)
    count = epoch.satellite_count
    residuals = _Residuals(
        places=_places(passes, sample, given, epoch),
        values_m=np.empty(count),
        variances_m2=np.empty(count),
        loadings_m=np.zeros((count, _NUISANCES)),
    )
    places, values_m, variances_m2, loadings_m = residuals
    for number in range(len(series)):
        for sat in range(count):
            values_m[sat] = math.nan
            if places[sat] >= 0:
                values_m[sat], variances_m2[sat] = _residual(
                    given, number, epoch, sat, reports[sat], loadings_m[sat]
                )
            if number < GPS_CHECK and not math.isnan(values_m[sat]):
                sample.variances_m2[number, places[sat] // PASS_GROUPS] = variances_m2[sat]
        chosen = _centre(values_m)
        if number < GPS_CHECK:
            for sat in chosen:
                sample.residuals_m[number, places[sat] // PASS_GROUPS] = values_m[sat]
        if len(chosen) >= 2:
            _accumulate(series[number], chosen, residuals, given.interval_s)


@kernel
def _places(passes: Table[Passes], sample: Sample, given: Conditions, epoch: EpochTables) -> Array:
    places = np.full(epoch.satellite_count, -1)
    for sat in range(epoch.satellite_count):
        tracked, sight = epoch.satellites[sat], epoch.sights[sat]
        system, number = divmod(tracked.satellite, PER_SYSTEM)
        is_wanted = system in (GPS, GLONASS) and number <= SLOTS
        if is_wanted and computed.availability(given.mode, given.mask_rad, epoch, sat) == USED:
            own = passes[GPS_PASSES if system == GPS else GLONASS_PASSES]
            places[sat] = _pass_place(
                own, number - 1, epoch.observations[tracked.first_row].channel, epoch.time_ns
            )
            if system == GLONASS:
                sample.elevations_rad[number - 1] = sight.elevation_rad
                sample.azimuths_rad[number - 1] = sight.azimuth_rad
    return places


@kernel
def _pass_place(passes: Passes, slot: int, channel: int, time_ns: int) -> int:
    """-1 for a satellite that has moved to another channel, and so is another matter."""
    if (
        passes.counts[slot]
        and passes.channels[slot] != channel
        and passes.channels[slot] >= LOWEST_CHANNEL
    ):
        return -1
    passes.counts[slot] += abs(time_ns - passes.seen_ns[slot]) > HOUR_NS
    passes.seen_ns[slot], passes.channels[slot] = time_ns, channel
    return PASS_GROUPS * slot + (passes.counts[slot] - 1) % PASS_GROUPS


@kernel
def _row_of(epoch: EpochTables, sat: int, signal: int) -> int:
    for obs in range(epoch.satellites[sat].first_row, epoch.satellites[sat].end_row):
        if epoch.observations[obs].signal == signal:
            return obs
    return -1


@kernel
def _residual(
    given: Conditions,
    number: int,
    epoch: EpochTables,
    sat: int,
    report: SatelliteReport,
    loadings_m: Array,
) -> tuple[float, float]:
    """Bias plus clock as one satellite shows it, and the variance of its own error.

    `loadings_m` gets its share of each error that the satellites have in common.
    """
    sight, grid = epoch.sights[sat], epoch.grid[sat]
    loadings_m.fill(0.0)
    for axis in range(3):
        loadings_m[axis] = given.position_error_m * sight.direction[axis]
    loadings_m[_TROPOSPHERE] = _TROPOSPHERE_ERROR_M * sight.obliquity**2
    value_m = dot(
        load(sight.direction), subtract(load(given.antenna_m), load(epoch.origin.position_m))
    )
    if (report.satellite // PER_SYSTEM == GPS) != (number == GPS_CHECK):
        return math.nan, 0.0
    if number == GPS_CHECK:
        has_range = report.status in (USED, FAULT)
        return value_m + report.misclosure_m if has_range else math.nan, report.variance_m2

    first, second = (
        _row_of(epoch, sat, _SIGNALS[number, 0]),
        _row_of(epoch, sat, _SIGNALS[number, 1]),
    )
    if min(first, second) < 0 or math.isnan(epoch.observations[first].frequency_hz):
        return math.nan, 0.0
    weight = SECOND_WEIGHT if first != second else 0.0
    variance_m2 = _FLOOR_M2 + computed.computed_variance_m2(given.mode, epoch, sat)
    for obs, share in ((first, 1.0 - weight), (second, weight)):
        value_m += share * computed.code_omc_m(given.mode, epoch, sat, obs)
        variance_m2 += share**2 * epoch.codes[obs].variance_m2
    if first != second:
        return value_m, variance_m2

    factor = ionosphere_factor(epoch.observations[first].frequency_hz)
    slant_m = factor * sight.obliquity * (_GRID_ERROR_M if given.use_grid else _MODEL_ERROR_M)
    tilt_m = 0.5 * slant_m * math.cos(sight.elevation_rad) ** 4
    loadings_m[_IONOSPHERE] = slant_m
    loadings_m[_EAST_TILT] = tilt_m * math.sin(sight.azimuth_rad)
    loadings_m[_NORTH_TILT] = tilt_m * math.cos(sight.azimuth_rad)
    if given.use_grid:
        grid_m2 = computed.EXPECTED_SHARE * factor**2 * grid.variance_m2
        return value_m - factor * grid.delay_m, variance_m2 + grid_m2
    return value_m - factor * sight.klobuchar_m, variance_m2 + (_MODEL_SCATTER * slant_m) ** 2


@kernel
def _centre(values_m: Array) -> Array:
    """Take out the bulk of the clock, and return which values are left and not gross."""
    present = np.flatnonzero(~np.isnan(values_m))
    centre_m = median(values_m[present], len(present))
    for member in present:
        values_m[member] -= centre_m
    return np.flatnonzero(np.abs(values_m) < _GROSS_ERROR_M)


@kernel
def _accumulate(series: Series, chosen: Array, residuals: _Residuals, interval_s: float) -> None:
    places, values_m, variances_m2, loadings_m = residuals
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
