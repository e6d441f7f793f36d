"""Puts the report together. All text from the run is escaped."""

import importlib.util
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.version import __version__
from rtproc.monitor.report.findings import find
from rtproc.monitor.report.folder import Run, read_run
from rtproc.streams.documents import replace_file

_LISTED_EVENTS = 30
_NOTABLE = ("alarm", "warning", "clock_step", "clock_frequency_jump", "clock_reference_lost")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: white;
       max-width: 50rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem } svg { width: 100%; height: auto }
.verdict { border-left: 8px solid #0072b2; background: #eef5fa; padding: .1rem 1rem .4rem }
.verdict.concerns { border-color: #d55e00; background: #fdf1e7 } .verdict h2 { margin-top: .7rem }
table { border-collapse: collapse; width: 100% } td:first-child { width: 35% }
td, th { text-align: left; vertical-align: top; padding: .15rem .6rem .15rem 0;
         border-bottom: 1px solid #ddd }
.plot, tr { break-inside: avoid } h2 { break-after: avoid }
@media print { body { margin: 0; max-width: none; font-size: 11pt } }
"""


def write_report(folder: Path) -> Path:
    try:
        run = read_run(folder)
        if importlib.util.find_spec("matplotlib") is None:
            raise RtprocError("Reports need an extra; run pip install 'rtproc[report]'.")
        text = "\n".join(_parts(run))
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise RtprocError(
            f"A file in {folder} is not as rtproc writes it ({error!r}); move summary.json aside."
        ) from None
    replace_file(folder / "report.html", text.encode(errors="replace"))
    return folder / "report.html"


def _parts(run: Run) -> Iterable[str]:
    from rtproc.monitor.report import plots

    station, (concerns, figures) = run.summary.get("station", {}), find(run)
    title = escape(f"GNSS report: {station.get('marker') or run.name}")
    yield '<!doctype html><html lang="en"><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
    yield f'<div class="verdict{" concerns" * bool(concerns)}">'
    if concerns:
        yield f"<h2>Verdict: this run needs a look.</h2>{_list(concerns)}</div>"
    else:
        yield "<h2>Verdict: all is well.</h2>"
        yield "<p>Data and positions are complete or nearly so, and no alarm opened.</p></div>"
    yield _list(run.notes) + "<h2>In figures</h2>"
    yield _table(
        [
            *figures,
            *(
                (name.replace("_", " ").capitalize(), text)
                for name, text in station.items()
                if text
            ),
        ]
    )
    for heading, picture in plots.draw_all(run):
        yield f'<section class="plot"><h2>{escape(heading)}</h2>{picture}</section>'
    if "calibration" in run.summary:
        rows = [
            (
                f"{each['satellite']} {each['signal']}",
                each["channel"],
                f"{each['bias_m']:+.3f}",
                f"{each['sigma_m']:.3f}",
            )
            for each in plots.biases_of(run)
        ]
        yield "<h2>The calibration</h2>" + _table(
            rows, ("Code", "Channel", "Bias (m)", "Sigma (m)")
        )
    notable = [each for each in run.events if each["kind"] in _NOTABLE]
    if notable:
        yield f"<h2>Alarms and warnings ({len(notable[:_LISTED_EVENTS])} of {len(notable)})</h2>"
        yield _table(
            (each["time_gps"][:19].replace("T", " "), each["message"])
            for each in notable[:_LISTED_EVENTS]
        )
    sources = [("source", each["name"]) for each in run.summary.get("sources", [])[:_LISTED_EVENTS]]
    settings = [
        (name, _plain(value))
        for name, value in run.summary.get("settings", {}).items()
        if value not in (None, {})
    ]
    if sources or settings:
        yield "<h2>Settings used</h2>" + _table(sources + settings)
    yield f"<p>Made by rtproc {__version__}.</p></html>"


def _plain(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    return ", ".join(map(str, value)) or "none" if isinstance(value, list) else str(value)


def _list(texts: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>" if texts else ""


def _table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{text}</th>" for text in headings)] * bool(headings)
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
