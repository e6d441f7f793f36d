"""`rtproc orbit predict`: dynamic orbits fitted to SP3 files, and extended."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.app.terminal import say, show
from rtproc.batch.network.sources import Sources, gather
from rtproc.batch.orbits import prediction
from rtproc.engine.settings import Settings
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss import time
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import PolarMotion, SatelliteSeries
from rtproc.gnss.satellites import PER_SYSTEM, SYSTEM_LETTERS, SYSTEM_NAMES, satellite_name
from rtproc.orbits.series import joined
from rtproc.streams.documents import replace_file

_FILE_NAME = "orbits.sp3"


class PredictConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    hours: float = 24.0
    fit_hours: float = 48.0
    interval: int = 15
    forecast_rotation: bool = False

    def __post_init__(self) -> None:
        Settings.__post_init__(self)  # The other commands' hours cannot be zero.
        if not (self.hours == 0.0 or 0.25 <= self.hours <= 240.0):
            raise ConfigurationError("hours must be from 0.25 to 240, or 0 for the fit alone.")
        if not 6.0 <= self.fit_hours <= 168.0:
            raise ConfigurationError("fit_hours must be from 6 to 168.")
        if self.interval not in (5, 15):
            raise ConfigurationError("interval must be 5 or 15 minutes.")


def predict(configuration: PredictConfiguration) -> None:
    path = network_job.begin(configuration) / _FILE_NAME
    named = {Path(each).resolve() for each in configuration.sources}
    if path.exists() and named & {path.resolve(), path.parent.resolve()}:
        raise ConfigurationError(f"{path} is a source and would be replaced; give another --out.")
    request = prediction.Request(
        configuration.hours,
        configuration.fit_hours,
        configuration.interval * time.MINUTE_NS,
        configuration.forecast_rotation,
    )
    sources = gather(configuration.sources)
    try:
        source = _source(configuration, sources)
        result = prediction.predict(source, sources.of_kind(PolarMotion), request)
        sources.warnings += result.warnings
    finally:
        for line in sources.complaints():
            say(line)
    comments = [f"rtproc's fit to {source.agency} orbits to {time.iso_text(result.last_ns)[:16]}"]
    replace_file(path, sp3(result.series, comments))
    summary = _summary(result, request, source, sources)
    network_job.write_summary(path.parent, summary)
    if not configuration.quiet:
        show([*_table(summary), f"Wrote {path}"])


def _source(configuration: PredictConfiguration, sources: Sources) -> SatelliteSeries:
    """For each system, the centre that reaches furthest; others serve only before it begins."""
    if not (files := sources.orbits()):
        raise RtprocError("There is no usable SP3 file among the sources; add one or two days.")
    if len(files) < len(sources.of_kind(SatelliteSeries)):
        sources.warnings.append("Clock files are not used; the clocks are those of the SP3 files.")
    start_ns, end_ns = (
        time.from_datetime(each) if each else default_ns
        for each, default_ns in ((configuration.start, 0), (configuration.end, 2**62))
    )
    parts = []
    for system in {SYSTEM_LETTERS.index(letter) for letter in configuration.systems}:
        before_ns = end_ns
        while found := [cut for each in files if (cut := _cut(each, system, start_ns, before_ns))]:
            best = max(found, key=lambda each: (_last_hour(each), len(each.satellites)))
            own = [each for each in found if each.agency == best.agency]
            before_ns = _unbroken_since_ns(own)
            parts += [cut for each in own if (cut := _cut(each, system, before_ns, end_ns))]
    if not parts:
        raise RtprocError(
            "The SP3 files hold nothing but predictions for these systems and times; "
            "check the files, --systems, --start and --end."
        )
    since_ns = max(each.times_ns[-1] for each in parts) - configuration.fit_hours * time.HOUR_NS
    parts = [each for each in parts if each.times_ns[-1] > since_ns + time.HOUR_NS]
    source = joined(parts)
    centres = sorted({each.agency or "unnamed" for each in parts})
    if len(centres) > 1 or len({each.agency for each in files}) > 1:
        sources.warnings.append(
            f"The files are of several centres; the fit is to {', '.join(centres)}. "
            "`rtproc orbit combine` merges centres."
        )
    if len(frames := sorted({each.frame for each in parts})) > 1:
        sources.warnings.append(f"The frames {', '.join(frames)} are taken to be the same.")
    return replace(source, agency="+".join(centres))


def _last_hour(series: SatelliteSeries) -> int:
    """Files that end at 23:45 and at 24:00 reach equally far."""
    return int(-(-series.times_ns[-1] // time.HOUR_NS))


def _unbroken_since_ns(files: list[SatelliteSeries]) -> int:
    times_ns = np.unique(np.concatenate([each.times_ns for each in files]))
    return int(times_ns[np.diff(times_ns, prepend=0) > 12 * time.HOUR_NS].max(initial=times_ns[0]))


def _cut(file: SatelliteSeries, system: int, start_ns: int, end_ns: int) -> SatelliteSeries | None:
    assert file.positions_m is not None and file.predicted is not None
    assert file.accuracies_m is not None
    columns = file.satellites // PER_SYSTEM == system
    observed = (np.isfinite(file.positions_m[..., 0]) & ~file.predicted)[:, columns].any(axis=1)
    if not (rows := observed & (file.times_ns >= start_ns) & (file.times_ns < end_ns)).any():
        return None
    block = np.ix_(rows, columns)
    return replace(
        file,
        times_ns=file.times_ns[rows],
        satellites=file.satellites[columns],
        positions_m=file.positions_m[block],
        clocks_m=file.clocks_m[block],
        predicted=file.predicted[block],
        accuracies_m=file.accuracies_m[columns],
    )


def _summary(
    result: prediction.Prediction,
    request: prediction.Request,
    source: SatelliteSeries,
    sources: Sources,
) -> dict[str, Any]:
    series = result.series
    timed = series.satellites[np.isfinite(series.clocks_m[-1])]
    fitted = [report for report in result.reports if report.satellite in series.satellites]
    return {
        "file": _FILE_NAME,
        "centre": source.agency,
        "frame": series.frame,
        "fit_start": time.iso_text(result.start_ns),
        "fit_end": time.iso_text(result.last_ns),
        "end": time.iso_text(int(series.times_ns[-1])),
        "hours": request.hours,
        "forecast_rotation": request.forecast_rotation,
        "satellites": {
            satellite_name(report.satellite): {
                "fit_rms_m": round(report.fit_rms_m, 4),
                "accuracy_m": round(report.accuracy_m, 4),
                "outliers": report.outliers,
                "eclipsing": report.eclipsing,
                "orbit_predicted": bool(request.hours and not report.problem),
                "clock_predicted": bool(request.hours and report.satellite in timed),
            }
            for report in fitted
        },
        "manoeuvres": {
            satellite_name(report.satellite): [time.iso_text(each) for each in report.manoeuvre_ns]
            for report in result.reports
            if report.manoeuvre_ns
        },
        "not_predicted": {
            satellite_name(report.satellite): report.problem
            for report in fitted
            if request.hours and report.problem
        },
        "left_out": {
            satellite_name(report.satellite): report.problem
            for report in result.reports
            if report not in fitted
        },
        "skipped": [each._asdict() for each in sources.skipped],
        "warnings": sources.warnings,
    }


def _table(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"Fitted {summary['fit_start'][:16]} to {summary['fit_end'][:16]}; "
        f"the file ends at {summary['end'][:16]}.",
        "System   Fitted  Predicted  Clocks  Fit RMS, cm  Accuracy, cm",
    ]
    for letter, name in zip(SYSTEM_LETTERS, SYSTEM_NAMES, strict=True):
        if own := [row for key, row in summary["satellites"].items() if key[0] == letter]:
            orbits, clocks = (
                sum(row[f"{key}_predicted"] for row in own) for key in ("orbit", "clock")
            )
            fit_m, accuracy_m = (
                np.median([row[key] for row in own]) for key in ("fit_rms_m", "accuracy_m")
            )
            counts = f"{name:8}{len(own):7}{orbits:11}{clocks:8}"
            lines.append(f"{counts}{100 * fit_m:13.1f}{100 * accuracy_m:14.1f}")
    for name, (after, before) in summary["manoeuvres"].items():
        lines.append(f"{name}: a manoeuvre or jump between {after[:16]} and {before[:16]}.")
    for key in ("not_predicted", "left_out"):
        lines += [f"{name} is {key.replace('_', ' ')}. {why}" for name, why in summary[key].items()]
    return lines
