"""From centres' files to the combined orbit and clock products."""

from dataclasses import replace
from itertools import combinations
from statistics import mode

import numpy as np

from rtproc.batch.orbits import combination, tables
from rtproc.batch.orbits.broadcast_product import Broadcast
from rtproc.batch.orbits.centres import Centre, all_satellites, convention_warnings
from rtproc.batch.orbits.combination import Account, Members
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.time import DAY_NS
from rtproc.numerics.arrays import Array
from rtproc.orbits.series import joined

_SAME_M = 0.001


def combine_centres(
    centres: list[Centre],
    broadcast: Broadcast | None,
    span_ns: tuple[int, int],
    warnings: list[str],
) -> tuple[list[SatelliteSeries], Account]:
    """The orbits if two centres have them, and then the clocks if clock files were given."""
    centres = [_without_copied_clocks(each, broadcast, warnings) for each in centres]
    centres, account = _independent(centres, warnings), Account()
    if len(centres) < 2:
        found = f"only {centres[0].name}" if centres else "none"
        raise RtprocError(
            f"A combination needs two different centres or more, and there is {found}; "
            "add another centre's SP3 or clock files."
        )
    warnings += convention_warnings(centres)
    with_orbits = [each for each in centres if each.orbits]
    if len(with_orbits) < 2:
        warnings += [
            f"Only {each.name} has orbits, so only clocks are combined." for each in with_orbits
        ]
        wholes = {each.name: joined(each.clocks or each.orbits) for each in centres}
        members = _overlapping(
            wholes,
            centres,
            max(tables.interval_ns(each.times_ns) for each in wholes.values()),
            span_ns,
            warnings,
        )
        like = next(iter(members.values()))
        clocks_m = combination.combined_clocks_m(members, "clock", account)
        return [
            SatelliteSeries(
                time_ns=0,
                agency="RTP",
                times_ns=like.times_ns,
                satellites=like.satellites,
                clocks_m=clocks_m,
            )
        ], account
    wholes = {each.name: each.whole() for each in with_orbits}
    members = _overlapping(
        wholes, with_orbits, tables.product_step_ns(list(wholes.values())), span_ns, warnings
    )
    orbits = combination.combined_orbits(members, account)
    orbits.frame, orbits.antenna_model = (
        _usual(members, label) for label in ("frame", "antenna_model")
    )
    for each in centres:
        if not each.orbits:
            members[each.name] = tables.resampled(each.whole(), orbits.times_ns, orbits.satellites)
    shifts_m = {name: combination.radial_shifts_m(each, orbits) for name, each in members.items()}
    shifted = {
        name: replace(each, clocks_m=each.clocks_m + shifts_m[name])
        for name, each in members.items()
    }
    orbits.clocks_m = combination.combined_clocks_m(shifted, "clock", account)
    files = {
        each.name: joined(each.clocks) for each in centres if each.clocks and each.name in members
    }
    results = [orbits, *(_dense_clocks(files, shifts_m, orbits, span_ns, account) if files else [])]
    satellites = _placed(orbits, warnings)
    return [tables.picked(each, each.times_ns, satellites) for each in results], account


def _without_copied_clocks(
    centre: Centre, broadcast: Broadcast | None, warnings: list[str]
) -> Centre:
    orbits, clocks = (
        [combination.reject_copies(centre.name, each, broadcast, warnings) for each in files]
        for files in (centre.orbits, centre.clocks)
    )
    return replace(centre, orbits=orbits, clocks=clocks)


def _independent(centres: list[Centre], warnings: list[str]) -> list[Centre]:
    """A copy would agree with its original perfectly, and the two would take all the weight."""
    copies: set[str] = set()
    wholes = {each.name: each.whole() for each in centres}
    for first, second in combinations(sorted(centres, key=lambda each: -len(each.files)), 2):
        if {first.name, second.name} & copies:
            continue
        if _same(wholes[first.name], wholes[second.name]):
            copies.add(second.name)
            warnings.append(
                f"{', '.join(second.paths)}: a copy of {first.name}, which counts once."
            )
        elif first.files[0].agency == second.files[0].agency:
            warnings.append(
                f"{first.name} and {second.name} are of one agency, and may share its errors."
            )
    return [each for each in centres if each.name not in copies]


def _same(first: SatelliteSeries, second: SatelliteSeries) -> bool:
    other = tables.picked(first, second.times_ns, second.satellites)
    if other.positions_m is None or second.positions_m is None:
        return bool(tables.median(np.abs(other.clocks_m - second.clocks_m)) < 0.1 * _SAME_M)
    return bool(tables.median(np.abs(other.positions_m - second.positions_m)) < 0.1 * _SAME_M)


def _overlapping(
    wholes: dict[str, SatelliteSeries],
    centres: list[Centre],
    step_ns: int,
    span_ns: tuple[int, int],
    warnings: list[str],
) -> Members:
    """On one grid, from the first to the last epoch at which two of them have a satellite."""
    days = np.unique(np.concatenate([each.times_ns // DAY_NS for each in wholes.values()])).tolist()
    times_ns = np.concatenate(
        [tables.grid_ns(day * DAY_NS, (day + 1) * DAY_NS - 1, step_ns) for day in days]
    )
    times_ns, satellites = (
        times_ns[(span_ns[0] <= times_ns) & (times_ns < span_ns[1])],
        all_satellites(wholes.values()),
    )
    members = {name: tables.resampled(each, times_ns, satellites) for name, each in wholes.items()}
    present = np.array([_present(each) for each in members.values()])
    shared = present.sum(0) > 1
    if shared.any(1).sum() < 2:
        raise RtprocError(
            "The centres do not overlap in time and satellites: "
            f"{', '.join(each.span_text() for each in centres)}. "
            "Give files of the same days and systems, and check --start and --end."
        )
    first_ns, last_ns = times_ns[shared.any(1)][[0, -1]]
    inside = (first_ns <= times_ns) & (times_ns <= last_ns)
    for name, own in zip(wholes, present, strict=True):
        if not own[inside].any():
            del members[name]
            warnings.append(f"{name} overlaps no other centre, and is left out.")
    if len(members) == 2:
        warnings.append(
            "Two centres get equal weights, since it takes a third to tell which is wrong."
        )
    if alone := [
        satellite_name(each)
        for each in satellites[(present.sum(0) == 1)[inside].any(0) & ~shared.any(0)]
    ]:
        warnings.append(
            f"From one centre only, so unchecked and of unknown accuracy: {' '.join(alone)}."
        )
    grid_ns = tables.grid_ns(first_ns, last_ns, step_ns)
    return {name: tables.picked(each, grid_ns, satellites) for name, each in members.items()}


def _present(series: SatelliteSeries) -> Array:
    known = np.isfinite(series.clocks_m)
    return known if series.positions_m is None else known | np.isfinite(series.positions_m[..., 0])


def _usual(members: Members, label: str) -> str:
    stated = [getattr(each, label) for each in members.values()]
    return str(mode([text for text in stated if text not in ("", "UNDEF")] or [""]))


def _placed(orbits: SatelliteSeries, warnings: list[str]) -> Array:
    assert orbits.positions_m is not None
    placed = np.isfinite(orbits.positions_m).any((0, 2))
    if lost := [satellite_name(each) for each in orbits.satellites[~placed]]:
        warnings.append(f"Left out for want of an orbit that centres agree on: {' '.join(lost)}.")
    return np.asarray(orbits.satellites[placed])


def _dense_clocks(
    files: dict[str, SatelliteSeries],
    shifts_m: dict[str, Array],
    orbits: SatelliteSeries,
    span_ns: tuple[int, int],
    account: Account,
) -> list[SatelliteSeries]:
    """The clock files' detail, laid onto the clocks of the SP3, to which all centres contribute."""
    step_ns, coarse_ns = (
        max(tables.interval_ns(each.times_ns) for each in files.values()),
        orbits.times_ns,
    )
    end_ns = min(
        coarse_ns[-1] + tables.interval_ns(coarse_ns) * bool(coarse_ns[-1] % DAY_NS), span_ns[1] - 1
    )
    times_ns = tables.grid_ns(coarse_ns[0], max(coarse_ns[-1], end_ns - 1), step_ns)
    if len(times_ns) < 2:
        return []
    members = {
        name: tables.resampled(each, times_ns, orbits.satellites) for name, each in files.items()
    }
    for name, each in members.items():
        each.clocks_m += combination.between_epochs(shifts_m[name], coarse_ns, times_ns)
    clocks_m = combination.combined_clocks_m(members, "clock file", account)
    dense = replace(orbits, times_ns=times_ns, clocks_m=clocks_m, positions_m=None, predicted=None)
    rest_m = orbits.clocks_m - tables.picked(dense, coarse_ns, orbits.satellites).clocks_m
    dense.clocks_m += combination.between_epochs(rest_m, coarse_ns, times_ns)
    return [dense] if np.isfinite(dense.clocks_m).any() else []
