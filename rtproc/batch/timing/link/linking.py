"""A link from two sources: which of their files serve, by which method, and what to beware of."""

from typing import NamedTuple

from rtproc.batch.timing.link.analysis import Link
from rtproc.batch.timing.link.clock_link import clock_difference
from rtproc.batch.timing.link.series import ALL_IN_VIEW, CODE, COMMON_VIEW, PPP
from rtproc.batch.timing.link.sides import CGGTTS, CLOCK_RINEX, KINDS, RUN, Side, find_side
from rtproc.batch.timing.link.track_link import TrackChoice, track_differences
from rtproc.batch.timing.link.views import TrackRules

KINDS_BY_METHOD = {
    COMMON_VIEW: (CGGTTS,),
    ALL_IN_VIEW: (CGGTTS,),
    PPP: (CLOCK_RINEX, RUN),
    CODE: (RUN,),
}


class Request(NamedTuple):
    sources: tuple[str, str]
    method: str = ""
    """Empty for the best that the files allow."""
    letters: tuple[str, ...] = tuple("GRECJI")
    codes: tuple[str, str] = ("", "")
    stations: tuple[str, str] = ("", "")
    span_ns: tuple[int, int] = (0, 2**62)
    rules: TrackRules = TrackRules()


class Result(NamedTuple):
    sides: tuple[Side, Side]
    links: list[Link]
    """The first is the one that was asked for. CGGTTS gives one for each signal and method."""


def link(request: Request, warnings: list[str]) -> Result:
    sides = (
        find_side("A", request.sources[0], warnings),
        find_side("B", request.sources[1], warnings),
    )
    _choose_kinds(sides, request)
    first, second = (
        TrackChoice(request.letters, code, request.span_ns, request.rules) for code in request.codes
    )
    if all(side.kind == CGGTTS for side in sides):
        differences = track_differences(sides, (first, second), request.method or COMMON_VIEW)
    else:
        differences = [clock_difference(sides, (first, second), request.stations, request.method)]
    links = [Link(each, request.rules.removes_outliers) for each in differences]
    _warn(sides, links[0])
    return Result(sides, links)


def _choose_kinds(sides: tuple[Side, Side], request: Request) -> None:
    """One that both have, if there is one. A code can only be asked of tracks."""
    kinds = KINDS_BY_METHOD.get(request.method, (CGGTTS, *KINDS) if any(request.codes) else KINDS)
    shared = [kind for kind in kinds if all(kind in side.files for side in sides)]
    for side in sides:
        if not (own := [kind for kind in (*shared, *kinds) if kind in side.files]):
            has = " and ".join(kind for kind in KINDS if kind in side.files)
            raise side.fail(f"is {has}, and --method {request.method} needs {' or '.join(kinds)}.")
        side.kind = own[0]
    for option, values, kind in (
        ("--station", request.stations, CLOCK_RINEX),
        ("--code", request.codes, CGGTTS),
    ):
        if any(values) and all(side.kind != kind for side in sides):
            sides[0].warnings.append(f"{option} is for {kind}, and has no effect.")


def _warn(sides: tuple[Side, Side], main: Link) -> None:
    (first, second), warnings = sides, sides[0].warnings
    if first.kind != second.kind:
        warnings.append(
            f"The sides are of different kinds, {first.kind} and {second.kind}, so errors of "
            "their models and products do not cancel."
        )
    scales = [side.facts.get("time_scale") for side in sides]
    # An older run folder says only that its products were precise, and not whose.
    may_be_alike = "precise" in scales and not {"broadcast", "sbas", "ssr"}.intersection(scales)
    if all(scales) and scales[0] != scales[1] and not may_be_alike:
        warnings.append(
            f"A is on the time scale of {scales[0]} products, and B on that of {scales[1]}. Their "
            "difference, often some nanoseconds, is in the result; use the same products for both."
        )
    systems = [side.facts.get("system") for side in sides]
    if all(systems) and systems[0] != systems[1]:
        warnings.append(
            f"A rests on the codes of {systems[0]}, and B on those of {systems[1]}. The offset "
            "between the systems, up to some 100 ns, is in the result; use the same --systems."
        )
    if uncalibrated := [side.letter for side in sides if not side.facts["calibrated"]]:
        warnings.append(
            f"{' and '.join(uncalibrated)} {'are' if uncalibrated[1:] else 'is'} uncalibrated: an "
            "internal delay is missing. The difference is off by a constant; the frequency and the "
            "stability are not affected."
        )
    if not main.series.values_ns.any():
        warnings.append("The difference is zero throughout, so A and B seem to be the same data.")
