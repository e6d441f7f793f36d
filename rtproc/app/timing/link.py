"""`rtproc time link`: its options and its files."""

import importlib.util
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtproc.app import network_job
from rtproc.app.configuration import Configuration
from rtproc.app.timing import link_text
from rtproc.batch.timing.link.analysis import Link
from rtproc.batch.timing.link.linking import KINDS_BY_METHOD, Request, Result, link
from rtproc.batch.timing.link.picture import link_picture
from rtproc.batch.timing.link.views import TrackRules
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.time import iso_text
from rtproc.streams.documents import replace_file

_COLUMNS = "mjd,difference_ns,satellites,time_gps"
_RULES = TrackRules()


class LinkConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    method: str | None = None
    code: str = ""
    station: str = ""
    min_track: float = _RULES.shortest_s
    max_dsg: float = _RULES.largest_dsg_ns
    keep_outliers: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.sources) != 2:
            raise ConfigurationError(
                f"A link takes two sources, A and B, and not {len(self.sources)}; put a pattern in "
                "quotes, as in 'a/GZ*' 'b/GZ*'."
            )
        if self.method not in (None, *KINDS_BY_METHOD):
            raise ConfigurationError(f"method must be one of {', '.join(KINDS_BY_METHOD)}.")
        if not (self.min_track >= 0.0 and self.max_dsg > 0.0):
            raise ConfigurationError("min_track must be seconds, and max_dsg nanoseconds above 0.")

    def request(self) -> Request:
        return Request(
            sources=(self.sources[0], self.sources[1]),
            method=self.method or "",
            letters=self.systems,
            codes=_for_each_side("code", self.code),
            stations=_for_each_side("station", self.station),
            span_ns=network_job.chosen_span_ns(self),
            rules=TrackRules(self.mask, self.min_track, self.max_dsg, not self.keep_outliers),
        )


def _for_each_side(key: str, text: str) -> tuple[str, str]:
    values = [each.strip() for each in text.split(",")]
    if len(values) > 2:
        raise ConfigurationError(f"{key} takes one name for both sides, or A's and B's.")
    return values[0], values[-1]


def run(configuration: LinkConfiguration) -> None:
    warnings: list[str] = []
    with network_job.telling(configuration, warnings):
        request = configuration.request()
        folder = network_job.begin_folder(configuration)
        result = link(request, warnings)
        written = _write(folder, result, warnings) if folder else []
    network_job.report(configuration, link_text.lines(result), written)


def _write(folder: Path, result: Result, warnings: list[str]) -> list[Path]:
    main, *others = result.links
    files = {"link.csv": _lines(_COLUMNS, *_rows(main))}
    if others:
        rows = (
            f"{row},{each.difference.signal},{each.difference.method}"
            for each in result.links
            for row in _rows(each)
        )
        files["all_links.csv"] = _lines(f"{_COLUMNS},signal,method", *rows)
    if importlib.util.find_spec("matplotlib"):
        twins = (each for each in others if each.difference.signal == main.difference.signal)
        files["link.png"] = link_picture(link_text.title(result), main, next(twins, None))
    else:
        warnings.append("There is no picture without matplotlib; install rtproc's extra `report`.")
    for name in ("link.csv", "all_links.csv", "link.png"):
        if name in files:
            replace_file(folder / name, files[name])
        elif (folder / name).is_file():  # It would pass for this link's.
            (folder / name).unlink()
    written = [folder / name for name in files]
    summary = _summary(result) | {"warnings": list(dict.fromkeys(warnings))}
    return [
        *written,
        network_job.write_summary(folder, "time link", summary, written, is_check=True),
    ]


def _lines(*lines: str) -> bytes:
    return "\n".join([*lines, ""]).encode()


def _rows(link: Link) -> Iterator[str]:
    series = link.series
    columns = link.difference.mjd(series.times_ns), series.values_ns, series.satellites
    for mjd, value_ns, count, time_ns in zip(
        *(each.tolist() for each in (*columns, series.times_ns)), strict=True
    ):
        satellites = f"{count:.0f}" if math.isfinite(count) else ""
        yield f"{mjd:.8f},{value_ns:z.4f},{satellites},{iso_text(time_ns)}"


def _summary(result: Result) -> dict[str, Any]:
    main, *others = result.links
    sides = {
        side.letter.lower(): {"source": side.source, "kind": side.kind, "name": side.name}
        | {"files": len(side.files[side.kind])}
        | side.facts
        for side in result.sides
    }
    return {
        **_figures(main),
        "calibrated": all(side.facts["calibrated"] for side in result.sides),
        **sides,
        "stability": main.stability,
        "other_links": [_figures(each) for each in others],
    }


def _figures(link: Link) -> dict[str, Any]:
    difference, times_ns = link.difference, link.series.times_ns
    first_mjd, last_mjd = difference.mjd(times_ns[[0, -1]]).round(8).tolist()
    return {
        "method": difference.method,
        "signal": difference.signal or None,
        "mjd_scale": "UTC" if difference.is_of_tracks else "GPS",
        "first_mjd": first_mjd,
        "last_mjd": last_mjd,
        "rows": len(times_ns),
        "mean_difference_ns": round(link.mean_ns, 4),
        "standard_deviation_ns": round(link.deviation_ns, 4),
        "scatter_ns": round(link.scatter_ns, 4),
        "frequency_difference": link.line.frequency,
        "frequency_sigma": link.line.sigma,
        "outliers": len(link.outliers.times_ns),
        "steps": [
            {"time_gps": iso_text(each.time_ns), "step_ns": round(each.size_ns, 4)}
            for each in link.steps
        ],
        "satellite_tracks": difference.counts or None,
    }
