"""Links between two CGGTTS sets: which signals are set against each other, and why none can be."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtproc.batch.timing.link import views
from rtproc.batch.timing.link.quartz import warn_of_quartz
from rtproc.batch.timing.link.series import ALL_IN_VIEW, COMMON_VIEW, Difference, span_text
from rtproc.batch.timing.link.sides import Side
from rtproc.batch.timing.link.track_sets import Signal, TrackSet, read_track_sets
from rtproc.gnss.errors import RtprocError
from rtproc.numerics.arrays import Array

_METHODS = {COMMON_VIEW: views.common_view, ALL_IN_VIEW: views.all_in_view}
_REMEDIES = {
    "below_mask": "are below --mask",
    "too_short": "are shorter than --min-track",
    "too_noisy": "have a DSG over --max-dsg, as with a quartz clock",
}
_FEW_SATELLITES = 3.0
_LEAST_SHARE = 0.5
"""Of the epochs of the longest link, for a signal to be taken unasked."""


class TrackChoice(NamedTuple):
    letters: tuple[str, ...]
    code: str
    """Empty for any."""
    span_ns: tuple[int, int]
    rules: views.TrackRules


class _Pair(NamedTuple):
    signals: tuple[Signal, Signal]
    sets: tuple[TrackSet, TrackSet]

    @property
    def label(self) -> str:
        return " less ".join(dict.fromkeys(map(str, self.signals)))


def chosen_sets(side: Side, choice: TrackChoice) -> dict[Signal, TrackSet]:
    """Best first."""
    sets, chosen = read_track_sets(side), {}
    for signal, each in sets.items():
        names = ("", signal.code.upper(), signal.pair.upper())
        if signal.letter in choice.letters and choice.code.upper() in names:
            times_ns = each.tracks["time_ns"]
            is_within = (times_ns >= choice.span_ns[0]) & (times_ns < choice.span_ns[1])
            chosen[signal] = each._replace(tracks=each.tracks[is_within])
    if not chosen:
        raise side.fail(f"has nothing of that --systems and --code; it has {_listed(sets)}.")
    if not (chosen := {signal: each for signal, each in chosen.items() if len(each.tracks)}):
        raise side.fail("has no track between --start and --end.")
    return chosen


def require_usable(side: Side, tracks: Array, rules: views.TrackRules) -> None:
    counts: Counter[str] = Counter()
    if not len(views.usable(tracks, rules, counts)):
        raise side.fail(f"has no usable track: {_causes(counts)}.")


def judge_clock(side: Side, tracks: Array, rules: views.TrackRules) -> None:
    """On all its tracks, since a quartz makes most of them too noisy for the link."""
    warn_of_quartz(side, views.side_in_view(tracks, rules, Counter()).clock)


def track_differences(
    sides: tuple[Side, Side], choices: tuple[TrackChoice, TrackChoice], method: str
) -> list[Difference]:
    """For each signal and method, with the one that was asked for first."""
    first, second = map(chosen_sets, sides, choices)
    if not (pairs := _pairs(first, second)):
        raise RtprocError(
            f"There is no common track: A has {_listed(first)}, and B has {_listed(second)}. "
            "Give files of the same system."
        )
    rules = choices[0].rules
    by_pair = [
        {
            name: link(pair.sets[0].tracks, pair.sets[1].tracks, rules, pair.label)
            for name, link in _METHODS.items()
        }
        for pair in pairs
    ]
    sizes = np.array([len(each[method].series.times_ns) for each in by_pair])
    if not sizes.any():
        raise _no_common_track(sides, pairs[0], rules, by_pair[0][ALL_IN_VIEW])
    best = int(np.argmax(sizes >= _LEAST_SHARE * sizes.max()))
    main = by_pair[best][method]
    _warn(sides, pairs[best], main)
    for side, each in zip(sides, pairs[best].sets, strict=True):
        judge_clock(side, each.tracks, rules)
    others = (each for links in by_pair for each in links.values() if each is not main)
    return [main, *(each for each in others if len(each.series.times_ns))]


def _pairs(first: dict[Signal, TrackSet], second: dict[Signal, TrackSet]) -> list[_Pair]:
    """Like with like. A system with no signal in common gets the best of each side."""
    matches = []
    for letter in dict.fromkeys(signal.letter for signal in first):
        own, other = ([key for key in each if key.letter == letter] for each in (first, second))
        alike = [(signal, signal) for signal in own if signal in other]
        matches += alike or [(own[0], signal) for signal in other[:1]]
    matches.sort(key=lambda signals: signals[0].code != signals[1].code)
    return [_Pair((own, other), (first[own], second[other])) for own, other in matches]


def _warn(sides: tuple[Side, Side], pair: _Pair, main: Difference) -> None:
    warnings = sides[0].warnings
    for side, signal, each in zip(sides, pair.signals, pair.sets, strict=True):
        side.facts |= {"signal": str(signal), "calibrated": each.is_calibrated}
        if each.is_common_view_only and main.method == ALL_IN_VIEW:
            side.warn(f"Its header says that {signal} is fit only for common view.")
        if each.has_rough_position:
            side.warn(
                "Its tracks rest on a rough position, and each metre of error in that is up to "
                "3.3 ns; make them again with a surveyed --position."
            )
    first, second = (each.codes for each in pair.sets)
    if first and second and first != second:
        warnings.append(
            f"A's tracks are of {first}, and B's of {second}, so the satellites' code biases do "
            "not cancel. That can be worth a nanosecond."
        )
    if pair.signals[0] != pair.signals[1]:
        warnings.append(
            f"The sides have different codes, {pair.label}, so the satellites' code biases and "
            "the ionosphere may not cancel."
        )
    if main.counts["too_short"] + main.counts["too_noisy"] > main.counts["used"]:
        warnings.append(f"Many tracks are left out: {_causes(main.counts)}.")
    if main.method == COMMON_VIEW and (count := main.series.satellites.mean()) < _FEW_SATELLITES:
        warnings.append(
            f"A track has only {count:.1f} satellites in common view; try --method {ALL_IN_VIEW}."
        )


def _no_common_track(
    sides: tuple[Side, Side], pair: _Pair, rules: views.TrackRules, in_view: Difference
) -> RtprocError:
    for side, each in zip(sides, pair.sets, strict=True):
        require_usable(side, each.tracks, rules)
    first_ns, second_ns = (each.tracks["time_ns"] for each in pair.sets)
    if len(in_view.series.times_ns):
        cause = f"the sides never saw the same satellite at once. Give --method {ALL_IN_VIEW}"
    elif np.isin(first_ns, second_ns).any():
        cause = f"too few are left, as {_causes(in_view.counts)}"
    else:
        cause = f"A runs {span_text(first_ns)}, and B {span_text(second_ns)}"
        if max(first_ns[0], second_ns[0]) < min(first_ns[-1], second_ns[-1]):
            cause += ", but their tracks never start together; check their schedules"
    return RtprocError(f"There is no common track of {pair.label}: {cause}.")


def _causes(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{counts[key]} {text}" for key, text in _REMEDIES.items() if counts.get(key))


def _listed(sets: dict[Signal, TrackSet]) -> str:
    return ", ".join(map(str, sets))
