"""Differences between a product and a reference, sample by sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from rtproc.batch.orbits import helmert, tables
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.batch.orbits.centres import Centre, all_satellites
from rtproc.gnss.constants import EARTH_RADIUS_M
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import SYSTEM_NAMES, satellite_name
from rtproc.gnss.time import HOUR_NS, MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Floats, Row, dtype_of
from rtproc.orbits.series import joined


class Difference(Row):
    """Orbits are radial, along-track, cross-track and the length."""

    orbit_m: Annotated[Floats, 4]
    transformed_m: Annotated[Floats, 4]  # After the Helmert transformation.
    clock_m: float
    clock_variation_m: float
    range_m: float
    orbit_range_m: float


_FAR_FROM_THE_REST, _NEVER_FAR_M = 10.0, 0.5
_BROADCAST_STEP_NS = 15 * MINUTE_NS

Side = Centre | Broadcast
Pair = tuple[SatelliteSeries, SatelliteSeries]


@dataclass
class Differences:
    """Test less reference, of one system in the observed or the predicted part."""

    times_ns: Array
    ages_h: Array
    satellites: Array
    samples: Array
    """`Difference`s by row and satellite. Several files' rows follow each other, and may repeat a
    time."""
    helmert: list[dict[str, Any]]


def differences(
    test: Side, reference: Side, span_ns: tuple[int, int], warnings: list[str]
) -> dict[tuple[str, str], Differences]:
    """By part and system. Each file is set against the reference by itself, and then all pooled."""
    found: dict[tuple[str, str], list[Differences]] = {}
    for own, other, predicted_from_ns in _pairs(test, reference, warnings):
        inside = (span_ns[0] <= own.times_ns) & (own.times_ns < span_ns[1])
        predicted = np.zeros(own.clocks_m.shape, bool) if own.predicted is None else own.predicted
        if other.predicted is not None and other.predicted[inside].any():
            warnings.append("Part of the reference is itself a prediction.")
        for part, chosen in (("observed", ~predicted), ("predicted", predicted)):
            for system, columns in tables.systems_of(own.satellites):
                wanted = chosen[:, columns] & inside[:, None]
                if wanted.any() and (
                    each := _block((own, other), columns, wanted, predicted_from_ns)
                ):
                    found.setdefault((part, SYSTEM_NAMES[system]), []).append(each)
    order = sorted(found, key=lambda key: (key[0], SYSTEM_NAMES.index(key[1])))
    return {key: _stacked(found[key]) for key in order}


def _pairs(
    test: Side, reference: Side, warnings: list[str]
) -> Iterator[tuple[SatelliteSeries, SatelliteSeries, int]]:
    """The two with the same rows and columns, and when the test's prediction begins."""
    if isinstance(test, Broadcast):
        for other in _days(reference, np.unique(test.ephemerides["satellite"]).astype(np.int64)):
            yield test.at(other.times_ns, other.satellites, other.antenna_model), other, 0
        return
    if isinstance(reference, Centre):
        dense = not test.orbits and reference.clocks
        whole = joined(reference.clocks) if dense else reference.whole()
    for file in [test.with_clocks(each) for each in test.orbits] or test.clocks:
        if isinstance(reference, Broadcast):
            other = reference.at(file.times_ns, file.satellites, file.antenna_model)
        elif len(common_ns := np.intersect1d(file.times_ns, whole.times_ns)) > 1:
            other = tables.picked(whole, common_ns, file.satellites)
        else:
            other = tables.resampled(whole, file.times_ns, file.satellites)
            if np.isfinite(other.clocks_m).any(1).sum() > len(common_ns):
                warnings.append(
                    f"{test.name} has other epochs than the reference, as with another time "
                    "system; the reference is interpolated, which adds to the clock differences."
                )
        yield (
            tables.picked(file, other.times_ns, file.satellites),
            other,
            _prediction_start_ns(file),
        )


def _days(reference: Side, satellites: Array) -> Iterator[SatelliteSeries]:
    if isinstance(reference, Centre):
        whole = reference.whole()
    else:
        times_ns = np.unique(reference.ephemerides["orbit_time_ns"] // _BROADCAST_STEP_NS)
        around = np.unique(times_ns[:, None] + np.arange(-4, 5))
        whole = reference.at(around * _BROADCAST_STEP_NS, satellites)
    for _, rows in tables.days_of(whole.times_ns):
        yield tables.picked(whole, whole.times_ns[rows], satellites)


def _prediction_start_ns(series: SatelliteSeries) -> int:
    """The first epoch at which most satellites are predicted."""
    if series.predicted is None:
        return 0
    counts = series.predicted.sum(1)
    return int(series.times_ns[np.argmax(2 * counts > counts.max())])


def _block(pair: Pair, columns: Array, wanted: Array, predicted_from_ns: int) -> Differences | None:
    own, other = pair
    samples, transformation = _gaps(wanted.shape), []
    clocks_m = np.where(wanted, (own.clocks_m - other.clocks_m)[:, columns], np.nan)
    clocks_m[np.isfinite(clocks_m).sum(1) < 2] = np.nan  # A lone clock is its own datum.
    samples["clock_m"] = clocks_m - tables.epoch_datum_m(clocks_m)[:, None]
    varying_m = clocks_m - tables.datum_and_offsets_m(clocks_m)[0][:, None]
    samples["clock_variation_m"] = varying_m - tables.mean(varying_m, 0)
    if own.positions_m is not None and other.positions_m is not None:
        positions_m = other.positions_m[:, columns]
        errors_m = np.where(wanted[..., None], own.positions_m[:, columns] - positions_m, np.nan)
        axes = tables.orbit_axes(own.times_ns, positions_m)
        samples["orbit_m"] = _along_axes(axes, errors_m)
        _fill_range_errors(samples, np.linalg.norm(positions_m, axis=-1), clocks_m)
        sizes_m = tables.rms(errors_m, (0, 2))
        far = sizes_m > max(_FAR_FROM_THE_REST * float(tables.median(sizes_m)), _NEVER_FAR_M)
        if (parameters := helmert.fit_helmert(positions_m, errors_m, ~far)) is not None:
            rest_m = errors_m - helmert.displacements_m(parameters, positions_m)
            samples["transformed_m"] = _along_axes(axes, rest_m)
            left_out = [satellite_name(each) for each in own.satellites[columns][far]]
            transformation = [helmert.described(parameters) | {"left_out": left_out}]
    known = np.isfinite(samples["clock_m"]) | np.isfinite(samples["orbit_m"][..., 3])
    if not known.any():
        return None
    times_ns = own.times_ns[known.any(1)]
    return Differences(
        times_ns=times_ns,
        ages_h=np.maximum(times_ns - predicted_from_ns, 0) / HOUR_NS,
        satellites=own.satellites[columns][known.any(0)],
        samples=samples[np.ix_(known.any(1), known.any(0))],
        helmert=[{"start": iso_text(int(times_ns[0]))[:19]} | each for each in transformation],
    )


def _gaps(shape: tuple[int, ...]) -> Array:
    samples = np.zeros(shape, dtype_of(Difference))
    for name in samples.dtype.names or ():
        samples[name] = np.nan
    return samples


def _along_axes(axes: Array, errors_m: Array) -> Array:
    lengths_m = np.linalg.norm(errors_m, axis=-1, keepdims=True)
    return np.concatenate([np.einsum("tsij,tsj->tsi", axes, errors_m), lengths_m], -1)


def radial_shares(radii_m: Array) -> Array:
    """The mean square of a radial error's share in the range, over the Earth that is in view."""
    ratio = EARTH_RADIUS_M / np.maximum(radii_m, 1.01 * EARTH_RADIUS_M)
    # The integral of the squared cosine of the nadir angle, over the cap below the satellite.
    near, far = (1.0 - ratio) ** 2, 1.0 - ratio**2
    integral = far**2 * np.log(far / near) + 2.0 * far * (far - near) + (far**2 - near**2) / 2.0
    return np.asarray(integral / (4.0 * (far - near)))


def _fill_range_errors(samples: Array, radii_m: Array, clocks_m: Array) -> None:
    """The signal-in-space range error. What all satellites share goes into a receiver's clock."""
    shares = radial_shares(radii_m)
    radial_m = np.sqrt(shares) * samples["orbit_m"][..., 0]
    level_m2 = (1.0 - shares) / 2.0 * (samples["orbit_m"][..., 1:3] ** 2).sum(-1)
    samples["orbit_range_m"] = np.sqrt(radial_m**2 + level_m2)
    both_m = radial_m - clocks_m
    samples["range_m"] = np.sqrt((both_m - tables.epoch_datum_m(both_m)[:, None]) ** 2 + level_m2)


def _stacked(blocks: list[Differences]) -> Differences:
    satellites = np.unique(np.concatenate([each.satellites for each in blocks]))
    widened = [_gaps((len(each.times_ns), len(satellites))) for each in blocks]
    for each, samples in zip(blocks, widened, strict=True):
        samples[:, satellites.searchsorted(each.satellites)] = each.samples
    return Differences(
        times_ns=np.concatenate([each.times_ns for each in blocks]),
        ages_h=np.concatenate([each.ages_h for each in blocks]),
        satellites=satellites,
        samples=np.concatenate(widened),
        helmert=[transformation for each in blocks for transformation in each.helmert],
    )


def satellites_of(side: Side) -> set[str]:
    numbers = (
        side.ephemerides["satellite"] if isinstance(side, Broadcast) else all_satellites(side.files)
    )
    return {satellite_name(each) for each in np.unique(numbers)}
