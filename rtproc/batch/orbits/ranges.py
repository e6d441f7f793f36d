"""One station's ionosphere-free code and phase every five minutes, less the survey's model."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtproc.batch.inputs import Skipped, joined_rows
from rtproc.batch.network.tasks import Result
from rtproc.batch.network.tracking import Orbits, StationFiles, Tracks, UnusableError, guarded
from rtproc.corrections.model import ObservationModel
from rtproc.corrections.products import Products
from rtproc.filters.carrier import CARRIER
from rtproc.gnss.constants import LIGHT_MILLISECOND_M, LIGHT_SPEED_M_S
from rtproc.gnss.geodesy import displaced
from rtproc.gnss.observations import OBSERVATION
from rtproc.gnss.products import Product, SatelliteSeries
from rtproc.gnss.results import PRECISE
from rtproc.gnss.satellites import PER_SYSTEM, POSITIONING_SYSTEM_COUNT
from rtproc.gnss.signals import signal_index
from rtproc.gnss.sky import SKY, USED, list_satellites
from rtproc.gnss.time import MILLISECOND_NS, MINUTE_NS
from rtproc.numerics.arrays import Array, row_type
from rtproc.numerics.jit import kernel
from rtproc.numerics.vectors import load, store
from rtproc.positioning.ranges import expected_range_m

STEP_NS = 5 * MINUTE_NS
SAMPLE = row_type(
    epoch="i8",
    satellite="i8",
    arc="i8",
    code_m="f8",
    phase_m="f8",
    wide_lane_cycles="f8",  # Melbourne and Wübbena's, averaged about the epoch.
    direction=("f8", 3),
    troposphere=("f8", 3),  # Per metre of wet delay, and of its east and north gradients.
    noise_scale="f8",
    attitude_variance_m2="f8",
)
CIVIL = row_type(satellite="i8", delay_m="f8", weight="f8", is_used="?")
"""C/A less P code on the first band (NaN if unmeasured), and its weight in the code used."""

_SAME_EPOCH_NS = 50 * MILLISECOND_NS
_LEAST_SAMPLES = 100
_PRECISE_CODES = ("1W", "1P")


class Span(NamedTuple):
    """What all stations' tasks share."""

    orbits: Orbits
    expected: SatelliteSeries
    """The orbits and clocks about which ranges are modelled."""
    products: list[Product]
    mask_deg: float


def reduce_station(span: Span, files: StationFiles) -> Result:
    """The task."""
    return guarded(functools.partial(_ranges, span, files), files, span.orbits)


def _ranges(span: Span, files: StationFiles, tracks: Tracks, skipped: list[Skipped]) -> Result:
    pairs = [pair for pair in tracks.pairs() if pair[0] in span.expected.satellites]
    if not pairs:
        raise UnusableError("The ephemerides cover none of its satellites.")
    columns = np.array(pairs)[:, 1:]
    _undo_code_jumps(tracks, columns[:, 0])
    modeller = _Modeller(span, tracks, columns)
    epochs, offsets_ns = np.divmod(tracks.times_ns - span.orbits.start_ns + _SAME_EPOCH_NS, STEP_NS)
    parts = [
        modeller.samples(row, epochs[row])
        for row in np.flatnonzero(offsets_ns < 2 * _SAME_EPOCH_NS).tolist()
    ]
    samples = joined_rows(parts, SAMPLE)
    if len(samples) < _LEAST_SAMPLES:
        raise UnusableError("It has too little dual-frequency phase on whole five minutes.")
    is_held = files.marker_m is not None and math.dist(files.marker_m, tracks.position_m) < 1e-3
    if files.marker_m and not is_held:
        skipped.append(Skipped("The SINEX position", "It is far from the station's own fixes."))
    return {
        "samples": samples[np.lexsort((samples["epoch"], samples["satellite"]))],
        "civil": _civil_delays(tracks, columns),
        "marker_m": tracks.position_m,
        "is_held": np.array(is_held),
        "has_antenna": np.array(modeller.products.antennas.receiver_found),
    }


def _undo_code_jumps(tracks: Tracks, columns: Array) -> None:
    """Where a clock jump moved only the code or only the phase, move the phase to match."""
    steps_m = np.diff(tracks.codes_m[:, columns] - tracks.phases_m[:, columns], axis=0)
    steps_m[np.diff(tracks.arcs[:, columns], axis=0) > 0] = np.nan
    jumps = np.round(
        np.ma.median(np.ma.masked_invalid(steps_m), 1).filled(0.0) / LIGHT_MILLISECOND_M
    )
    tracks.phases_m[1:] += LIGHT_MILLISECOND_M * np.cumsum(jumps)[:, None]


def _civil_delays(tracks: Tracks, columns: Array) -> Array:
    rows = []
    for first, second in columns.tolist():
        satellite, delay_m = int(tracks.satellites[first]), math.nan
        if (system := satellite // PER_SYSTEM) >= len(_PRECISE_CODES):
            continue
        own = tracks.satellites == satellite
        civil, precise = (
            tracks.codes_m[:, own & (tracks.signals == signal_index(system, name))]
            for name in ("1C", _PRECISE_CODES[system])
        )
        if civil.size and precise.size and np.count_nonzero(np.nan_to_num(civil - precise)) > 20:
            delay_m = float(np.nanmedian(civil - precise))
        weight = 1.0 / (1.0 - (tracks.frequencies_hz[second] / tracks.frequencies_hz[first]) ** 2)
        rows.append((satellite, delay_m, weight, tracks.signals[first] == 0))
    return np.array(rows, CIVIL)


class _Modeller:
    """The chain's own observation model, about the expected orbits."""

    def __init__(self, span: Span, tracks: Tracks, columns: Array) -> None:
        self._tracks, self._columns, self._mask_rad = tracks, columns, math.radians(span.mask_deg)
        self._model = ObservationModel()
        self.products = Products("precise", 2**POSITIONING_SYSTEM_COUNT - 1, False)
        for product in (span.expected, *span.products):
            self.products.add(product)
        x_m, y_m, z_m = tracks.position_m
        self._antenna_m = np.array(displaced((x_m, y_m, z_m), tracks.station.antenna_offset_m))
        first_hz, second_hz = tracks.frequencies_hz[columns].T
        codes_m, phases_m = tracks.codes_m[:, columns], tracks.phases_m[:, columns]
        wide_m = (first_hz * phases_m[..., 0] - second_hz * phases_m[..., 1]) / (
            first_hz - second_hz
        )
        wide_m -= (first_hz * codes_m[..., 0] + second_hz * codes_m[..., 1]) / (
            first_hz + second_hz
        )
        self._wide_cycles = wide_m * (first_hz - second_hz) / LIGHT_SPEED_M_S
        self._arcs = tracks.arcs[:, columns].sum(2)

    def samples(self, row: int, epoch: int) -> Array:
        tracks, present = self._tracks, np.flatnonzero(~np.isnan(self._wide_cycles[row]))
        columns, time_ns = self._columns[present].ravel(), int(tracks.times_ns[row])
        rows, sky = np.zeros(len(columns), OBSERVATION), np.zeros(len(present), SKY)
        rows["satellite"], rows["signal"] = tracks.satellites[columns], tracks.signals[columns]
        rows["code_m"], rows["frequency_hz"] = (
            tracks.codes_m[row, columns],
            tracks.frequencies_hz[columns],
        )
        rows["phase_cycles"] = (
            tracks.phases_m[row, columns] * rows["frequency_hz"] / LIGHT_SPEED_M_S
        )
        list_satellites(rows, sky)
        carriers, samples = np.zeros(len(rows), CARRIER), np.zeros(len(sky), SAMPLE)
        self.products.locate(time_ns, rows[:0], rows, sky)
        self._model.describe(time_ns, self._antenna_m, rows, sky)
        self.products.refine(
            PRECISE, tracks.station.antenna, time_ns, self._antenna_m, rows, sky, carriers
        )
        _fill(rows, sky, carriers, samples)
        near = slice(
            *tracks.times_ns.searchsorted([time_ns - STEP_NS // 2, time_ns + STEP_NS // 2])
        )
        same_arc = self._arcs[near, present] == self._arcs[row, present]
        samples["wide_lane_cycles"] = np.nanmean(
            np.where(same_arc, self._wide_cycles[near, present], np.nan), 0
        )
        samples["epoch"], samples["arc"] = epoch, self._arcs[row, present]
        return samples[(sky["product_status"] == USED) & (sky["elevation_rad"] >= self._mask_rad)]


@kernel
def _fill(rows: Array, sky: Array, carriers: Array, samples: Array) -> None:
    for member in range(len(sky)):
        view, sample, first = sky[member], samples[member], sky[member].first_row
        weight = 1.0 / (1.0 - (rows[first].frequency_hz / rows[first + 1].frequency_hz) ** 2)
        for index, share in ((first, 1.0 - weight), (first + 1, weight)):
            row, range_m = rows[index], expected_range_m(PRECISE, view, carriers[index])
            phase_m = (row.phase_cycles - view.wind_up_cycles) * LIGHT_SPEED_M_S / row.frequency_hz
            sample.phase_m += share * (phase_m - range_m)
            sample.code_m += share * (row.code_m - range_m - carriers[index].code_delay_m)
        slope = view.wet_mapping / math.tan(view.elevation_rad)
        east, north = slope * math.sin(view.azimuth_rad), slope * math.cos(view.azimuth_rad)
        store(sample.troposphere, (view.wet_mapping, east, north))
        store(sample.direction, load(view.direction))
        sample.satellite, sample.noise_scale = view.satellite, view.noise_scale
        sample.attitude_variance_m2 = view.product_variance_m2
