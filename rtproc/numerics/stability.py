"""The stability of a whole series of a clock's phase. `stability_rows.py` has the definitions.

The samples are laid on an even grid, with NaN where one is missing. Nothing is interpolated: a
difference that needs a missing sample, or that reaches across a break, is left out.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtproc.numerics.arrays import Array
from rtproc.numerics.stability_confidence import noise_type
from rtproc.numerics.stability_rows import LEAST_WINDOW_SHARE, Octave, Squares, stability_rows

_TAG_TOLERANCE_S = 0.02
"""Receivers' tags wander by milliseconds, which says nothing of when the clock was read."""
_LONGEST_GAP = 2**16
"""In samples. A gap beyond this and the series' own length is a break, and takes no memory."""


class _Grid(NamedTuple):
    interval_s: float
    phases_s: Array
    room: Array
    """How many places follow each one before the next break."""


def stability(
    times_ns: Array | Sequence[int],
    phases_s: Array | Sequence[float],
    breaks_ns: Array | Sequence[int] = (),
) -> list[dict[str, Any]]:
    """A row for each octave of the commonest interval; none if the series is too short.

    A break is the time of the first sample whose phase does not run on from those before it.
    """
    times_ns, phases_s = np.asarray(times_ns, np.int64), np.asarray(phases_s, np.float64)
    if times_ns.shape != phases_s.shape or times_ns.ndim != 1:
        raise ValueError("there must be one phase for each time")
    is_known = np.isfinite(phases_s)
    times_ns, firsts = np.unique(times_ns[is_known], return_index=True)
    grid = _grid(times_ns, phases_s[is_known][firsts], np.sort(np.asarray(breaks_ns, np.int64)))
    return stability_rows(_octaves(grid)) if grid else []


def _grid(times_ns: Array, phases_s: Array, breaks_ns: Array) -> _Grid | None:
    if len(times_ns) < 3:
        return None
    interval_s, is_kept = _sampling(np.diff(times_ns) * 1e-9)
    times_ns, phases_s = times_ns[is_kept], phases_s[is_kept]
    steps_s = np.diff(times_ns) * 1e-9
    steps = np.maximum(np.rint(steps_s / interval_s), 1).astype(np.int64)
    is_break = np.diff(np.searchsorted(breaks_ns, times_ns, "right")) > 0
    is_break |= steps > max(len(times_ns), _LONGEST_GAP)
    if is_break.all():
        return None
    # Once a day a CGGTTS track is four minutes off the grid, in which the clock runs on.
    misfits_s = steps_s - steps * interval_s
    misfits_s[is_break | (np.abs(misfits_s) < _TAG_TOLERANCE_S)] = 0.0
    frequency = np.diff(phases_s)[~is_break].sum() / steps_s[~is_break].sum()
    phases_s[1:] -= frequency * np.cumsum(misfits_s)

    places = np.concatenate([[0], np.cumsum(np.where(is_break, 1, steps))])
    gridded_s = np.full(places[-1] + 1, np.nan)
    gridded_s[places] = phases_s
    ends = places[np.append(is_break, True)]
    room = np.repeat(ends, np.diff(ends, prepend=-1)) - np.arange(len(gridded_s))
    return _Grid(interval_s, gridded_s, room)


def _sampling(steps_s: Array) -> tuple[float, Array]:
    """The commonest step, and the samples to keep: where they come faster, those on its grid."""
    digits = 1 if np.median(steps_s) > 0.75 else 3
    rounded_s = np.maximum(np.round(steps_s, digits), 10.0**-digits)
    values_s, counts = np.unique(rounded_s, return_counts=True)
    interval_s = float(values_s[counts.argmax()])
    elapsed_s = np.concatenate([[0.0], np.cumsum(steps_s)])
    places = (elapsed_s - elapsed_s[np.argmax(rounded_s == interval_s)]) / interval_s
    is_on_grid = np.abs(places - np.rint(places)) * interval_s < _TAG_TOLERANCE_S
    is_short = steps_s < 0.7 * interval_s
    is_crowded = np.append(is_short, False) | np.append(False, is_short)
    is_repeat = np.append(False, is_on_grid[:-1] & (np.diff(np.rint(places)) == 0))
    return interval_s, ~is_crowded | (is_on_grid & ~is_repeat)


def _octaves(grid: _Grid) -> Iterator[Octave]:
    phases_s, room = grid.phases_s, grid.room
    start = int(room.argmax())
    longest_s = phases_s[start : start + room[start] + 1]
    highs_s, lows_s = phases_s.copy(), phases_s.copy()
    span = 1
    while 2 * span < len(longest_s):
        # Each place's extremes are widened from the half span that follows it to the whole.
        reach = max(span // 2, 1)
        is_within = room[:-reach] >= reach
        for extremes_s, widen in ((highs_s, np.fmax), (lows_s, np.fmin)):
            widened_s = widen(extremes_s[:-reach], extremes_s[reach:])
            np.copyto(extremes_s[:-reach], widened_s, where=is_within)
        first_s = phases_s[span:] - phases_s[:-span]
        first_s[room[:-span] < span] = np.nan
        second_s = first_s[span:] - first_s[:-span]
        yield Octave(
            tau_s=grid.interval_s * span,
            span=span,
            second=_squares(second_s),
            averaged=_squares(_window_means(second_s, span, room)),
            third=_squares(second_s[span:] - second_s[:-span]),
            mtie_s=float(np.fmax.reduce(highs_s - lows_s)),
            alpha=noise_type(longest_s, span),
        )
        span *= 2


def _window_means(second_s: Array, span: int, room: Array) -> Array:
    is_known = ~np.isnan(second_s)
    totals_s = np.cumsum(np.append(0.0, np.where(is_known, second_s, 0.0)))
    known = np.cumsum(np.append(False, is_known))
    counts = known[span:] - known[:-span]
    is_full = (counts >= LEAST_WINDOW_SHARE * span) & (room[: len(counts)] >= 3 * span - 1)
    return (totals_s[span:] - totals_s[:-span])[is_full] / counts[is_full]


def _squares(differences_s: Array) -> Squares:
    known_s = differences_s[~np.isnan(differences_s)]
    return Squares(float(np.einsum("i,i", known_s, known_s)), len(known_s))
