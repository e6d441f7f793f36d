"""`rtproc orbit predict`: dynamic orbits fitted to SP3 files, and extended."""

from typing import Any

import numpy as np

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.batch.network.sources import Sources, gather
from rtproc.batch.orbits import prediction
from rtproc.batch.orbits.fit_input import orbits_to_fit
from rtproc.engine.settings import Settings
from rtproc.gnss import time
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.products import PolarMotion, SatelliteSeries
from rtproc.gnss.satellites import SYSTEM_LETTERS, SYSTEM_NAMES, satellite_name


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
    folder = network_job.begin(configuration)
    request = prediction.Request(
        configuration.hours,
        configuration.fit_hours,
        configuration.interval * time.MINUTE_NS,
        configuration.forecast_rotation,
    )
    sources = gather(configuration.sources)
    systems, span_ns = (
        network_job.chosen_systems(configuration),
        network_job.chosen_span_ns(configuration),
    )
    with network_job.telling(configuration, sources.warnings, sources.skipped):
        source = orbits_to_fit(sources, systems, span_ns, configuration.fit_hours)
        result = prediction.predict(source, sources.of_kind(PolarMotion), request)
        sources.warnings += result.warnings
    comments = [f"rtproc's fit to {source.agency} orbits to {time.iso_text(result.last_ns)[:16]}"]
    written = [
        network_job.write_product(configuration, folder, "predicted", result.series, comments)
    ]
    summary = _summary(result, request, source, sources)
    network_job.write_summary(folder, "orbit predict", summary, written)
    network_job.report(configuration, _table(summary), written)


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
