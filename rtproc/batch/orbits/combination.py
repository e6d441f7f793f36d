"""Combines centres' orbits and clocks, a day at a time."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtproc.batch.orbits import helmert, tables
from rtproc.batch.orbits.aligned_product import copies_broadcast
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.batch.orbits.weighting import Mean, weighted_mean
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import SYSTEM_NAMES, satellite_name
from rtproc.numerics.arrays import Array

_PASSES = 3

Members = dict[str, SatelliteSeries]
"""By name, all with the same rows and columns."""


@dataclass
class Account:
    weights: list[dict[str, Any]] = field(default_factory=list)
    helmert: list[dict[str, Any]] = field(default_factory=list)

    def add(
        self,
        heading: dict[str, str],
        names: list[str],
        satellites: Array,
        mean: Mean,
        rest_m: Array,
    ) -> None:
        """A centre's weight in a system is its mean share of satellites that others have too."""
        totals, present = mean.weights.sum(0), np.isfinite(rest_m[..., 0])
        shares = tables.mean(mean.weights / np.where(totals > 0.0, totals, np.nan), 1)
        sizes_m, shared = tables.rms(rest_m, (1, 3)), (present.sum(0) > 1).any(0)
        for system, columns in tables.systems_of(satellites):
            judged = columns[shared[columns]] if shared[columns].any() else columns
            for place, name in enumerate(names):
                if not len(own := columns[present[place].any(0)[columns]]):
                    continue
                listed = zip(satellites[own], shares[place, own].round(4).tolist(), strict=True)
                figures = {
                    "weight": round(float(tables.mean(shares[place, judged])), 4),
                    "rms_m": round(float(np.nan_to_num(tables.median(sizes_m[place, judged]))), 5),
                    "outliers": int(mean.outliers[place][:, columns].sum()),
                    "satellites": {satellite_name(each): share for each, share in listed},
                }
                self.weights.append(
                    heading | {"system": SYSTEM_NAMES[system], "centre": name} | figures
                )


def reject_copies(
    name: str, series: SatelliteSeries, broadcast: Broadcast | None, warnings: list[str]
) -> SatelliteSeries:
    """Without the clocks of each system and day that only copy the broadcast ones."""
    clocks_m = series.clocks_m.copy()
    observed_m = (
        clocks_m if series.predicted is None else np.where(series.predicted, np.nan, clocks_m)
    )
    for date, rows in tables.days_of(series.times_ns):
        times_ns = series.times_ns[rows]
        reference_m = broadcast.at(times_ns, series.satellites).clocks_m if broadcast else None
        for system, columns in tables.systems_of(series.satellites):
            other_m = None if reference_m is None else reference_m[:, columns]
            if copies_broadcast(system, times_ns, observed_m[np.ix_(rows, columns)], other_m):
                clocks_m[np.ix_(rows, columns)] = np.nan
                warnings.append(
                    f"{name}: the {SYSTEM_NAMES[system]} clocks of {date} only copy the broadcast "
                    "ones, and are rejected."
                )
    return replace(series, clocks_m=clocks_m)


def combined_orbits(members: Members, account: Account) -> SatelliteSeries:
    """Without clocks. A sample is a prediction if predictions have most of its weight."""
    like, names = next(iter(members.values())), list(members)
    positions_m = np.array([each.positions_m for each in members.values()])
    guessed = np.array([each.predicted for each in members.values()])
    # Where two centres have observed, another's prediction can only do harm.
    positions_m[guessed & ((np.isfinite(positions_m[..., 0]) & ~guessed).sum(0) > 1)] = np.nan
    mean_m, predicted, scatters_m = np.empty_like(positions_m[0]), np.empty_like(guessed[0]), []
    for date, rows in tables.days_of(like.times_ns):
        mean, moved_m, transformations = _orbits_of_a_day(positions_m[:, rows], like.satellites)
        mean_m[rows] = mean.values_m
        predicted[rows] = 2.0 * (mean.weights * guessed[:, rows]).sum(0) > mean.weights.sum(0)
        scatters_m.append(np.where(np.isfinite(mean.values_m).any((0, 2)), mean.scatter_m, 0.0))
        account.add(
            {"date": date, "kind": "orbit"}, names, like.satellites, mean, moved_m - mean.values_m
        )
        account.helmert += [
            {"date": date, "centre": name} | helmert.described(parameters)
            for name, parameters in zip(names, transformations, strict=True)
            if parameters is not None
        ]
    clocks_m, accuracies_m = np.full(predicted.shape, np.nan), np.max(scatters_m, 0)
    return SatelliteSeries(
        time_ns=0,
        agency="RTP",
        times_ns=like.times_ns,
        satellites=like.satellites,
        clocks_m=clocks_m,
        positions_m=mean_m,
        antenna_model="",
        frame="",
        accuracies_m=accuracies_m,
        predicted=predicted,
    )


def _orbits_of_a_day(
    positions_m: Array, satellites: Array
) -> tuple[Mean, Array, list[Array | None]]:
    """The mean, the centres' orbits in its frame, and the transformations from it to theirs."""
    moved_m = positions_m.copy()
    shared = np.isfinite(positions_m[..., 0]).sum(0) > 1
    mean = weighted_mean(moved_m, satellites)
    for _ in range(_PASSES):
        transformations = []
        for own_m, target_m in zip(positions_m, moved_m, strict=True):
            # Its own weights would not do: in another frame, all of a centre is outliers at first.
            sizes_m = np.linalg.norm(target_m - mean.values_m, axis=-1)
            sizes_m[~shared] = np.nan
            usual_m = np.fmax(tables.median(sizes_m, 0), max(0.002, float(tables.median(sizes_m))))
            weights = (sizes_m < 5.0 * usual_m) / usual_m**2
            parameters = helmert.fit_helmert(mean.values_m, own_m - mean.values_m, weights)
            if parameters is not None:
                target_m[:] = own_m - helmert.displacements_m(parameters, own_m)
            transformations.append(parameters)
        middle = _middle_frame([each for each in transformations if each is not None])
        moved_m += helmert.displacements_m(middle, moved_m)
        mean = weighted_mean(moved_m, satellites)
    return mean, moved_m, [None if each is None else each - middle for each in transformations]


def _middle_frame(transformations: list[Array]) -> Array:
    """The mean of the centres' frames, but for one that is far from the others."""
    if not transformations:
        return np.zeros(7)
    sizes_m = np.linalg.norm(transformations, axis=1)
    return tables.mean(np.array(transformations)[sizes_m <= 3.0 * np.median(sizes_m)], 0)


def radial_shifts_m(own: SatelliteSeries, combined: SatelliteSeries) -> Array:
    """What to add to a centre's clocks, so that they give the same range with these orbits."""
    if own.positions_m is None or combined.positions_m is None:
        return np.zeros_like(combined.clocks_m)
    shifts_m = np.linalg.norm(combined.positions_m, axis=-1) - np.linalg.norm(
        own.positions_m, axis=-1
    )
    return np.asarray(np.nan_to_num(shifts_m))


def combined_clocks_m(members: Members, kind: str, account: Account) -> Array:
    """On the time scale of one centre, the same for all systems, so that they stay tied."""
    like, names = next(iter(members.values())), list(members)
    clocks_m = np.array([each.clocks_m for each in members.values()])
    mean_m = np.empty_like(like.clocks_m)
    for date, rows in tables.days_of(like.times_ns):
        levelled_m, offsets_m = _levelled(clocks_m[:, rows], like.satellites)
        mean = weighted_mean(levelled_m[..., None], like.satellites)
        mean_m[rows] = mean.values_m[..., 0] + offsets_m
        rest_m = levelled_m[..., None] - mean.values_m
        account.add({"date": date, "kind": kind}, names, like.satellites, mean, rest_m)
    return mean_m


def _levelled(clocks_m: Array, satellites: Array) -> tuple[Array, Array]:
    """The centres' clocks without their own datums and satellite offsets; and the median offsets.

    With the offsets left in, the mean would jump wherever a centre has a gap.
    """
    clocks_m, offsets_m = clocks_m.copy(), np.full(clocks_m.shape[::2], np.nan)
    order, tied = _by_merit(clocks_m), np.zeros(len(clocks_m), bool)
    for _, columns in tables.systems_of(satellites):
        base_m = np.full_like(clocks_m[0][:, columns], np.nan)
        for place in order:
            datum_m, own_m = tables.datum_and_offsets_m(clocks_m[place][:, columns] - base_m)
            if (known := np.isfinite(datum_m)).any():
                datum_m = np.interp(np.arange(len(datum_m)), np.flatnonzero(known), datum_m[known])
                # The first system's datum is taken from all, in case the base lacks a later one.
                clocks_m[place][:, columns if tied[place] else slice(None)] -= datum_m[:, None]
                tied[place] = True
            has = np.isfinite(clocks_m[place][:, columns]).any(0)
            offsets_m[place, columns] = np.where(has, np.nan_to_num(own_m), np.nan)
            clocks_m[place][:, columns] -= np.nan_to_num(own_m)
            base_m = np.where(np.isnan(base_m), clocks_m[place][:, columns], base_m)
    return clocks_m, tables.median(offsets_m, 0)


def _by_merit(clocks_m: Array) -> Array:
    """First those with nearly all epochs, and of them that whose time scale is in the middle."""
    epochs = np.isfinite(clocks_m).any(2).sum(1)
    distances_m = tables.median(np.abs(clocks_m - tables.median(clocks_m, 0)), (1, 2))
    return np.lexsort((distances_m.round(6), epochs < 0.95 * epochs.max()))


def between_epochs(values_m: Array, times_ns: Array, wanted_ns: Array) -> Array:
    """A slowly changing table at other times, along lines within each day."""
    result_m = np.full((len(wanted_ns), values_m.shape[1]), np.nan)
    days = dict(tables.days_of(times_ns))
    for date, wanted in tables.days_of(wanted_ns):
        rows = days.get(date, np.zeros(0, int))
        for column, own_m in enumerate(values_m[rows].T):
            if (known := np.isfinite(own_m)).any():
                result_m[wanted, column] = np.interp(
                    wanted_ns[wanted], times_ns[rows][known], own_m[known]
                )
    return result_m
