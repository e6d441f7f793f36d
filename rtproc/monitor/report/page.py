"""Puts the report together. All text from the run is escaped."""

import importlib.util
from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.version import __version__
from rtproc.monitor.clock_wording import limits_sentence
from rtproc.monitor.report import clock
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.findings import Findings
from rtproc.monitor.report.folder import Run, read_run
from rtproc.monitor.report.verdict import find
from rtproc.monitor.report.wording import when
from rtproc.streams.documents import replace_file

_LISTED_EVENTS = 30
_NOTABLE = ("alarm", "warning", "clock_step", "clock_frequency_jump", "clock_reference_lost")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; background: white;
       max-width: 60rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.1rem; margin: 1.6rem 0 .4rem }
ul { padding-left: 1.2rem; margin: .4rem 0 } p { margin: .4rem 0 }
svg { width: 100%; height: auto; overflow: visible }
.verdict { border-left: 8px solid #0072b2; background: #eef5fa; padding: .1rem 1rem .4rem }
.verdict.concerns { border-color: #d55e00; background: #fdf1e7 } .verdict h2 { margin-top: .7rem }
.plots { display: grid; grid-template-columns: 1fr 1fr; column-gap: 2rem }
table { border-collapse: collapse; width: 100% } .pairs td:first-child { width: 35% }
th { overflow-wrap: normal }
td, th { text-align: left; vertical-align: top; padding: .15rem .6rem .15rem 0;
         border-bottom: 1px solid #ddd; white-space: pre-line }
.numbers { overflow-x: auto; font-size: .85rem } .numbers :is(td, th) { white-space: nowrap }
.plot, tr { break-inside: avoid } h2 { break-after: avoid }
@media screen and (max-width: 44rem) {
  .plots { display: block } .pairs td { display: block }
  .pairs td:first-child { width: auto; border: 0; padding-bottom: 0; color: #57606a;
                          font-size: .85rem }
}
@media print {
  body { margin: 0; max-width: none; font-size: 11pt } .numbers { font-size: 7pt }
}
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
    from rtproc.monitor.report.plots import draw_all

    station, coverage = run.summary.get("station", {}), Coverage(run)
    found, plots = find(run, coverage), draw_all(run, coverage)
    title = escape(f"GNSS report: {station.get('marker') or run.name}")
    yield '<!doctype html><html lang="en"><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
    yield _verdict(found) + _list(run.notes)
    names = {name.replace("_", " ").capitalize(): text for name, text in station.items() if text}
    figures = "<h2>In figures</h2>" + _table((found.figures | names).items())
    first, last = (_clock(run), figures) if run.is_about_clock else (figures, _clock(run))
    yield first + '<div class="plots">'
    for heading, picture in plots.pictures.items():
        yield f'<section class="plot"><h2>{escape(heading)}</h2>{picture}</section>'
    yield "</div>" + last
    if plots.left_out:
        rows = [(", ".join(titles), reason) for reason, titles in plots.left_out.items()]
        yield "<h2>Plots left out</h2>" + _table(rows)
    yield _calibration(run) + _notable_events(run) + _settings(run)
    yield f"<p>Made by rtproc {__version__}.</p></html>"


def _verdict(found: Findings) -> str:
    remarks = f"<p>Worth knowing:</p>{_list(found.remarks)}" if found.remarks else ""
    if found.concerns:
        heading = "<h2>Verdict: this run needs a look.</h2>"
        return f'<div class="verdict concerns">{heading}{_list(found.concerns)}{remarks}</div>'
    return (
        '<div class="verdict"><h2>Verdict: all is well.</h2><p>From the first position on, data '
        f"and positions are complete or nearly so, and no alarm opened.</p>{remarks}</div>"
    )


def _clock(run: Run) -> str:
    if not run.is_laboratory:
        return ""
    text = "<h2>The clock</h2><p>Its offsets are medians over the run.</p>"
    text += _table(clock.facts(run).items())
    if rows := clock.stability_table(run):
        table = _table([list(row.values()) for row in rows], list(rows[0]))
        limits = limits_sentence(run.summary["clock"])
        text += f"<h2>Its stability{', with 68% intervals' * bool(limits)}</h2>"
        text += f'<p>{escape(limits)}</p><div class="numbers">{table}</div>'
    return text


def _calibration(run: Run) -> str:
    rows = [
        (
            f"{each['satellite']} {each['signal']}",
            each["channel"],
            f"{each['bias_m']:+.3f}",
            f"{each['sigma_m']:.3f}",
        )
        for each in run.summary.get("calibration", {}).get("biases", [])
    ]
    headings = ("Code", "Channel", "Bias (m)", "Sigma (m)")
    return "<h2>The calibration</h2>" + _table(rows, headings) if rows else ""


def _notable_events(run: Run) -> str:
    """A message that repeats is listed once, so that it cannot crowd out the others."""
    times = defaultdict(list)
    for event in run.events:
        if event["kind"] in _NOTABLE:
            times[event["message"]].append(event["time"])
    rows = [
        (when(first), message + f" ({len(later) + 1} times)" * bool(later))
        for message, (first, *later) in list(times.items())[:_LISTED_EVENTS]
    ]
    if not rows:
        return ""
    return f"<h2>Alarms and warnings ({len(rows)} of {len(times)})</h2>" + _table(rows)


def _settings(run: Run) -> str:
    sources = [
        ("base" if each.get("is_base") else "source", each["name"])
        for each in run.summary.get("sources", [])[:_LISTED_EVENTS]
    ]
    settings = [
        (name, _plain(value))
        for name, value in run.summary.get("settings", {}).items()
        if value not in (None, {})
    ]
    return "<h2>Settings used</h2>" + _table(sources + settings) if sources or settings else ""


def _plain(value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    return ", ".join(map(str, value)) or "none" if isinstance(value, list) else str(value)


def _list(texts: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>" if texts else ""


def _table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{text}</th>" for text in headings)] * bool(headings)
    lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
    kind = "" if headings else ' class="pairs"'
    return f"<table{kind}>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
