"""Precise orbits and clocks, fitted and extended."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rtproc.batch.orbits import arcs
from rtproc.batch.orbits.accuracy import extended_accuracy_m, fitted_accuracy_m, is_eclipsing
from rtproc.batch.orbits.arcs import Arc, Track
from rtproc.batch.orbits.clock_prediction import predict_clocks
from rtproc.batch.orbits.fitting import FEWEST_POSITIONS, thinned
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import PolarMotion, SatelliteSeries
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import DAY_NS, HOUR_NS, MINUTE_NS, iso_text
from rtproc.numerics.arrays import Array
from rtproc.orbits.dynamics import Dynamics
from rtproc.orbits.rotation import EarthRotation

_SHORTEST_ARC_NS = 5 * HOUR_NS
_LONGEST_SILENCE_NS = 3 * HOUR_NS
_BREAK_FACTOR, _BREAK_LIMITS_M = 8.0, (0.12, 3.0)
_STALE_ROTATION_DAYS = 1.5


@dataclass(frozen=True)
class Request:
    hours: float = 24.0
    fit_hours: float = 48.0
    step_ns: int = 15 * MINUTE_NS
    forecast_rotation: bool = False
    """Hide the Earth's rotation after the end of the fit."""


@dataclass
class Report:
    satellite: int
    fit_rms_m: float = math.nan
    accuracy_m: float = math.nan
    outliers: int = 0
    eclipsing: bool = False
    manoeuvre_ns: tuple[int, int] | None = None
    """A manoeuvre, or a jump in the source, lies between these."""
    problem: str = ""
    """Why there is no predicted orbit; or, without a fit, no orbit at all."""


@dataclass
class Prediction:
    series: SatelliteSeries
    start_ns: int
    last_ns: int
    """Of the positions that were fitted."""
    reports: list[Report]
    warnings: list[str] = field(default_factory=list)


def predict(source: SatelliteSeries, poles: list[PolarMotion], request: Request) -> Prediction:
    """The source's own predictions are not used."""
    source, end_ns = _observed(source, round(request.fit_hours * HOUR_NS))
    start_ns, last_ns = int(source.times_ns[0]), int(source.times_ns[-1])
    until_ns = end_ns + round(request.hours * HOUR_NS) if request.hours else last_ns
    times_ns = np.arange(start_ns + -start_ns % request.step_ns, until_ns + 1, request.step_ns)
    rotation = EarthRotation(poles, end_ns if request.forecast_rotation else None)
    tracks = [_track(source, column) for column in range(len(source.satellites))]
    dynamics, whole, warnings = _first_fits(Dynamics(rotation, start_ns, until_ns), tracks, last_ns)
    # A refined rotation is as good as one that was known half a day before the end.
    rotation_days = min(
        rotation.ages_days(np.array([until_ns]))[0], (until_ns - end_ns) / DAY_NS + 0.5
    )
    positions_m = np.full((len(times_ns), len(tracks), 3), np.nan)
    stated_m = np.full(len(tracks), np.nan) if source.accuracies_m is None else source.accuracies_m
    reports = []
    for column, (track, arc) in enumerate(zip(tracks, whole, strict=True)):
        limit_m, system_ns = _limit_m(whole, track), _system_end_ns(tracks, track)
        report, pieces = _examined(dynamics, track, arc, limit_m, system_ns)
        reports.append(report)
        if pieces:
            extend = request.hours > 0 and not report.problem
            positions_m[:, column] = _positions_m(dynamics, pieces, times_ns, extend)
            report.accuracy_m = (
                extended_accuracy_m(dynamics, pieces[-1], stated_m[column], rotation_days)
                if extend
                else fitted_accuracy_m(track.satellite, stated_m[column], report.fit_rms_m)
            )
    _check(positions_m[times_ns > last_ns] if request.hours else positions_m, reports)
    series = _product(source, tracks, reports, times_ns, positions_m)
    return Prediction(
        series=series,
        start_ns=start_ns,
        last_ns=last_ns,
        reports=reports,
        warnings=warnings + _doubts(reports),
    )


def _product(
    source: SatelliteSeries,
    tracks: list[Track],
    reports: list[Report],
    times_ns: Array,
    positions_m: Array,
) -> SatelliteSeries:
    placed = np.isfinite(positions_m[..., 0])
    kept = placed.any(axis=0)
    ahead = placed & (times_ns[:, None] > [track.times_ns.max(initial=0) for track in tracks])
    return replace(
        source,
        agency="RTP",
        times_ns=times_ns,
        satellites=source.satellites[kept],
        positions_m=positions_m[:, kept],
        clocks_m=np.where(placed, _clocks_m(source, times_ns, ahead), np.nan)[:, kept],
        accuracies_m=np.array([report.accuracy_m for report in reports])[kept],
        predicted=(ahead | (times_ns[:, None] > source.times_ns[-1]))[:, kept],
    )


def _observed(source: SatelliteSeries, span_ns: int) -> tuple[SatelliteSeries, int]:
    """The last span of what is no prediction, and its end: 24:00 for a file that stops at 23:45."""
    assert source.positions_m is not None
    hidden = np.zeros(source.clocks_m.shape, bool) if source.predicted is None else source.predicted
    rows = (np.isfinite(source.positions_m).all(axis=2) & ~hidden).any(axis=1)
    if not rows.any():
        raise RtprocError("The SP3 files hold no position that is not a prediction; add some.")
    end_ns = int(source.times_ns[rows][-1])
    end_ns += -end_ns % HOUR_NS if -end_ns % HOUR_NS <= 15 * MINUTE_NS else 0
    rows &= source.times_ns >= end_ns - span_ns
    observed = replace(
        source,
        times_ns=source.times_ns[rows],
        positions_m=np.where(hidden[..., None], np.nan, source.positions_m)[rows],
        clocks_m=np.where(hidden, np.nan, source.clocks_m)[rows],
        predicted=None,
    )
    return observed, end_ns


def _track(source: SatelliteSeries, column: int) -> Track:
    assert source.positions_m is not None
    rows = thinned(source.times_ns, source.positions_m[:, column])
    satellite = int(source.satellites[column])
    return Track(satellite, source.times_ns[rows], source.positions_m[rows, column])


def _first_fits(
    dynamics: Dynamics, tracks: list[Track], last_ns: int
) -> tuple[Dynamics, list[Arc | None], list[str]]:
    """Where the Earth's rotation is not measured during the fit, the orbits give it."""
    whole = [arcs.fitted(dynamics, track) for track in tracks]
    age_days = dynamics.rotation.ages_days(np.array([dynamics.start_ns, last_ns])).max()
    if age_days <= _STALE_ROTATION_DAYS or not any(whole):
        return dynamics, whole, []
    for _ in range(2):
        if found := [arc for arc in whole if arc]:
            rotation = arcs.refined_rotation(dynamics, found)
            dynamics = Dynamics(rotation, dynamics.start_ns, dynamics.end_ns)
            whole = [arcs.fitted(dynamics, track) for track in tracks]
    warning = (
        f"The Earth's rotation is {age_days:.0f} days out of date, so it was fitted to the orbits; "
        "add an ERP file, or update the package astropy-iers-data."
    )
    return dynamics, whole, [warning]


def _kind(track: Track) -> tuple[int, bool]:
    return track.satellite // PER_SYSTEM, track.is_geostationary


def _limit_m(whole: list[Arc | None], track: Track) -> float:
    """The fit's RMS beyond which a satellite is unlike the rest of its kind."""
    peers_m = [arc.fit.rms_m for arc in whole if arc and _kind(arc.track) == _kind(track)]
    return float(np.clip(_BREAK_FACTOR * np.median(peers_m or [0.0]), *_BREAK_LIMITS_M))


def _system_end_ns(tracks: list[Track], track: Track) -> int:
    """A satellite that stops before the rest of its system has often been taken out of service."""
    peers = (
        each for each in tracks if each.satellite // PER_SYSTEM == track.satellite // PER_SYSTEM
    )
    return max(int(each.times_ns.max(initial=0)) for each in peers)


def _examined(
    dynamics: Dynamics, track: Track, whole: Arc | None, limit_m: float, last_ns: int
) -> tuple[Report, list[Arc]]:
    report, times_ns = Report(track.satellite), track.times_ns
    if len(times_ns) < FEWEST_POSITIONS:
        report.problem = "It has under two hours of positions."
        return report, []
    first, last = None, whole
    if not (whole and whole.is_smooth(limit_m)):
        first, last = arcs.outer_arcs(dynamics, track, limit_m)
        if not (first or last):
            report.problem = "No orbit goes through its positions."
            return report, []
        until_ns = int(first.track.times_ns[-1] if first else times_ns[0])
        since_ns = int(last.track.times_ns[0] if last else times_ns[-1])
        report.manoeuvre_ns = min(until_ns, since_ns), max(until_ns, since_ns)
    pieces = [arc for arc in (first, last) if arc]
    counts = [arc.fit.used.sum() for arc in pieces]
    report.fit_rms_m = math.sqrt(np.average([arc.fit.rms_m**2 for arc in pieces], weights=counts))
    report.outliers = sum(int((~arc.fit.used).sum()) for arc in pieces)
    report.eclipsing = is_eclipsing(dynamics, pieces[-1].fit.parameters)
    if last_ns - times_ns[-1] > _LONGEST_SILENCE_NS:
        report.problem = f"Its positions stop at {iso_text(int(times_ns[-1]))[:16]}."
    elif not last or np.ptp(last.track.times_ns) < _SHORTEST_ARC_NS:
        after = " after a manoeuvre or jump" if report.manoeuvre_ns else ""
        report.problem = f"It has under five hours of positions{after}."
    return report, pieces


def _positions_m(dynamics: Dynamics, pieces: list[Arc], times_ns: Array, extend: bool) -> Array:
    positions_m = np.full((len(times_ns), 3), np.nan)
    for arc in pieces:
        first_ns, last_ns = arc.track.times_ns[[0, -1]]
        # Thinning may have skipped the first minutes.
        rows = times_ns > first_ns - 15 * MINUTE_NS
        if not (extend and arc is pieces[-1]):
            rows &= times_ns <= last_ns
        positions_m[rows] = dynamics.orbit(arc.fit.parameters, times_ns[rows])[0]
    return positions_m


def _check(positions_m: Array, reports: list[Report]) -> None:
    if not np.isfinite(positions_m).any():
        problems = [report.problem for report in reports if report.problem]
        usual = max(problems, key=problems.count, default="No epoch falls in the span.")
        raise RtprocError(
            f"No satellite's orbit can be given, most often for this reason. {usual} "
            "Give a day or two of sound SP3 files."
        )


def _doubts(reports: list[Report]) -> list[str]:
    poor = sum(bool(each.manoeuvre_ns) or each.fit_rms_m > _BREAK_LIMITS_M[0] for each in reports)
    if poor < max(3, len(reports) / 3):
        return []
    return [f"{poor} satellites fit badly; check the ERP file, and the SP3 files' time systems."]


def _clocks_m(source: SatelliteSeries, times_ns: Array, ahead: Array) -> Array:
    """The source's own, joined by lines across a step but not a gap; then the prediction."""
    clocks_m = np.full((len(times_ns), len(source.satellites)), np.nan)
    wanted_s, given_s = ((each - times_ns[0]) * 1e-9 for each in (times_ns, source.times_ns))
    for column, values_m in enumerate(source.clocks_m.T):
        if len(known_s := given_s[np.isfinite(values_m)]):
            edges_s = np.concatenate([[-np.inf], known_s, [np.inf]])
            width_s = edges_s[known_s.searchsorted(wanted_s) + 1]
            width_s -= edges_s[known_s.searchsorted(wanted_s, "right")]
            lines_m = np.interp(wanted_s, known_s, values_m[np.isfinite(values_m)])
            clocks_m[:, column] = np.where(width_s < 901.0, lines_m, np.nan)
    if (rows := np.flatnonzero(ahead.any(axis=1))).size:
        future_m = predict_clocks(source, times_ns[rows])
        clocks_m[rows] = np.where(ahead[rows], future_m, clocks_m[rows])
    return clocks_m
