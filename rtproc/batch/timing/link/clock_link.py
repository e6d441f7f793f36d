"""Links between two clocks, and between a clock and CGGTTS tracks."""

from collections import Counter

import numpy as np

from rtproc.batch.timing.link import clock_files, track_link, views
from rtproc.batch.timing.link.quartz import warn_of_quartz
from rtproc.batch.timing.link.run_folders import RunClocks, read_run
from rtproc.batch.timing.link.series import (
    CODE,
    MIXED,
    PPP,
    Difference,
    Series,
    span_text,
    usual_step_ns,
)
from rtproc.batch.timing.link.sides import CGGTTS, CLOCK_RINEX, RUN, Side
from rtproc.batch.timing.link.track_link import TrackChoice
from rtproc.formats.cggtts.schedule import TRACK_S
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import MILLISECOND_NS, SECOND_NS
from rtproc.numerics.arrays import Array

_SAME_EPOCH_NS = 25 * MILLISECOND_NS
"""Receivers' tags wander by some milliseconds about the nominal second."""
_LONGEST_STEP_NS = 900 * SECOND_NS
"""Across which a clock is interpolated."""
_ALONG_A_TRACK_NS = np.arange(15 - TRACK_S // 2, TRACK_S // 2, 30) * SECOND_NS


def clock_difference(
    sides: tuple[Side, Side],
    choices: tuple[TrackChoice, TrackChoice],
    stations: tuple[str, str],
    method: str,
) -> Difference:
    """`method` may be empty, for PPP if both sides have it."""
    runs = {side.letter: read_run(side) for side in sides if side.kind == RUN}
    lacking = [side for side in sides if side.letter in runs and not runs[side.letter].by_ppp]
    if lacking and method == PPP:
        raise lacking[0].fail("has no PPP clock; run it again with --solution phase and products.")
    if lacking and not method and len(runs) == len(sides):
        lacking[0].warn("It has no PPP clock, so the link is by code, with nanoseconds of noise.")
    is_by_code = bool(lacking) or method == CODE
    clocks = []
    for side, choice, station in zip(sides, choices, _stations(sides, stations), strict=True):
        if side.kind == RUN:
            clock = _run_clock(side, runs[side.letter], is_by_code)
        elif side.kind == CLOCK_RINEX:
            clock = clock_files.read_clock_files(side, station)
        else:
            clock = _clock_in_view(side, choice)
        clocks.append(_within(side, clock, choice))
        if side.kind != CGGTTS:
            warn_of_quartz(side, clocks[-1])
    return _difference(sides, *clocks)


def _difference(sides: tuple[Side, Side], first: Series, second: Series) -> Difference:
    of_tracks = [side.kind == CGGTTS for side in sides]
    # The sparser side gives the epochs.
    is_second = of_tracks[1] or (not of_tracks[0] and _is_sparser(second, first))
    base, other = (second, first) if is_second else (first, second)
    other = _over_tracks(other, base.times_ns) if any(of_tracks) else _at(other, base.times_ns)
    values_ns = (base.values_ns - other.values_ns) * (-1.0 if is_second else 1.0)
    series = Series(base.times_ns, values_ns, np.fmin(base.satellites, other.satellites))
    if np.isnan(values_ns).all():
        raise RtprocError(
            f"There is no common epoch: A runs {span_text(first.times_ns)}, "
            f"and B {span_text(second.times_ns)}."
        )
    estimators = {side.facts["estimator"] for side in sides}
    method = estimators.pop() if len(estimators) == 1 else MIXED
    signal = "".join(side.facts.get("signal", "") for side in sides)
    return Difference(method, series.rows(np.isfinite(values_ns)), signal)


def _stations(sides: tuple[Side, Side], given: tuple[str, str]) -> tuple[str, str]:
    """Between one station's file and a network's, a single name chooses in the network's.

    Without a name, the station is compared with itself if the network has it.
    """
    if given[0] != given[1] or any(side.kind != CLOCK_RINEX for side in sides):
        return given
    first, second = map(clock_files.station_names, sides)
    few, many = sorted((first, second), key=len)
    if len(few) != 1 or len(many) == 1:
        return given
    namesakes = (name for name in many if clock_files.same_station(few[0], name))
    chosen = given[0] or next(namesakes, "")
    return ("", chosen) if few is first else (chosen, "")


def _run_clock(side: Side, clocks: RunClocks, is_by_code: bool) -> Series:
    side.facts["estimator"] = CODE if is_by_code else PPP
    return clocks.by_code if is_by_code or not clocks.by_ppp else clocks.by_ppp


def _clock_in_view(side: Side, choice: TrackChoice) -> Series:
    signal, best = next(iter(track_link.chosen_sets(side, choice).items()))
    track_link.judge_clock(side, best.tracks, choice.rules)
    track_link.require_usable(side, best.tracks, choice.rules)
    side.facts |= {
        "signal": str(signal),
        "calibrated": best.is_calibrated,
        "estimator": "tracks",
        "time_scale": "broadcast",
    }
    tracks = views.usable(best.tracks, choice.rules, Counter())
    return views.side_in_view(tracks, choice.rules, Counter()).clock


def _within(side: Side, clock: Series, choice: TrackChoice) -> Series:
    clock = clock.rows((clock.times_ns >= choice.span_ns[0]) & (clock.times_ns < choice.span_ns[1]))
    if not len(clock.times_ns):
        raise side.fail("has no epoch between --start and --end.")
    return clock


def _is_sparser(first: Series, second: Series) -> bool:
    return usual_step_ns(first.times_ns) > 1.1 * usual_step_ns(second.times_ns)


def _at(clock: Series, times_ns: Array) -> Series:
    """Its own epochs if it shares most of these. Otherwise it is interpolated."""
    own_ns = clock.times_ns
    nearest = np.searchsorted(own_ns, times_ns - _SAME_EPOCH_NS).clip(max=len(own_ns) - 1)
    is_shared = np.abs(own_ns[nearest] - times_ns) <= _SAME_EPOCH_NS
    between_ns = _interpolated_ns(clock, times_ns)
    values_ns = np.where(is_shared, clock.values_ns[nearest], np.nan)
    if 2 * is_shared.sum() < np.isfinite(between_ns).sum():
        values_ns = between_ns
    return Series(times_ns, values_ns, clock.satellites[nearest])


def _over_tracks(clock: Series, middles_ns: Array) -> Series:
    along_ns = (middles_ns[:, None] + _ALONG_A_TRACK_NS).ravel()
    means_ns = _interpolated_ns(clock, along_ns).reshape(len(middles_ns), -1).mean(1)
    return Series(middles_ns, means_ns, np.full(len(middles_ns), np.nan))


def _interpolated_ns(clock: Series, times_ns: Array) -> Array:
    """NaN within a gap, and beyond the ends."""
    own_ns = clock.times_ns
    values_ns = np.interp(times_ns - own_ns[0], own_ns - own_ns[0], clock.values_ns, np.nan, np.nan)
    steps_ns = np.diff(own_ns, prepend=own_ns[0])
    later = np.searchsorted(own_ns, times_ns).clip(max=len(own_ns) - 1)
    longest_ns = min(1.5 * usual_step_ns(own_ns), _LONGEST_STEP_NS)
    return np.where(steps_ns[later] <= longest_ns, values_ns, np.nan)
