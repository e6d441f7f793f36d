"""What the report says of the receiver's clock."""

from typing import NamedTuple

import numpy as np

from rtproc.estimators.clock.monitor import DISTRUSTED
from rtproc.monitor import clock_wording
from rtproc.monitor.report.findings import Findings
from rtproc.monitor.report.folder import SECOND, SYSTEM_OFFSETS, Run
from rtproc.monitor.stability_figures import STATISTICS, figure_of
from rtproc.numerics.arrays import Array


class Phase(NamedTuple):
    rests_s: Array
    frequency: float
    arcs: int


def phase_less_line(run: Run) -> Phase | None:
    """Each arc has its own level, since the phase starts anew after a blank.

    A fault's step stays in the phase, but the slope is fitted on either side and not across it.
    """
    times, phases_s = run.clock["time"], run.clock["phase_s"]
    is_known = np.isfinite(phases_s)
    is_fault = np.diff((run.clock["state"] == DISTRUSTED).astype(int), prepend=0) > 0
    arcs, stretches = (np.cumsum(each)[is_known] for each in (~is_known, ~is_known | is_fault))
    elapsed_s, known_s = (times[is_known] - times[:1]) / SECOND, phases_s[is_known]
    centred_s = _less_means(elapsed_s, stretches)
    if np.count_nonzero(centred_s) < 2:
        return None
    frequency = float((centred_s * _less_means(known_s, stretches)).sum() / (centred_s**2).sum())
    rests_s = np.full(len(times), np.nan)
    rests_s[is_known] = _less_means(known_s - frequency * elapsed_s, arcs)
    return Phase(rests_s, frequency, len(np.unique(arcs)))


def _less_means(values: Array, groups: Array) -> Array:
    return values - np.bincount(groups, values)[groups] / np.bincount(groups)[groups]


def judge(run: Run, found: Findings) -> None:
    if not ((clock := run.summary.get("clock")) and clock["stability"]):
        return
    found.remarks.extend(clock.get("caveats", []))
    first = clock["stability"][0]
    limit = f", limited by the {first['limited_by']}" if "limited_by" in first else ""
    found.figures["Clock"] = (
        f"{clock['state']}; Allan deviation {first['allan_deviation']:.1e} "
        f"at {first['tau_s']:g} s{limit}"
    )


def facts(run: Run) -> dict[str, str]:
    """The offsets are medians over the run. The summary's are of one epoch, with its noise."""
    clock = run.summary["clock"]
    phase = phase_less_line(run)
    broadcast_s = {
        each["system"]: each["broadcast_less_gps_s"] for each in clock.get("systems", [])
    }
    over_the_run = {
        "offset_s": _median(run.clock["offset_s"]),
        "offset_utc_s": _median(run.clock["offset_utc_s"]),
        "frequency_offset": phase.frequency if phase else None,
        "systems": [
            {
                "system": name,
                "offset_s": _median(run.clock[column]),
                "less_gps_s": _median(run.clock["offset_gps_s"] - run.clock[column]),
                "broadcast_less_gps_s": broadcast_s.get(name),
            }
            for name, column in SYSTEM_OFFSETS.items()
        ],
    }
    return clock_wording.clock_facts(clock | over_the_run)


def _median(values: Array) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def stability_table(run: Run) -> list[dict[str, str]]:
    """By heading. A column that an older summary lacks is left out."""
    rows = [
        {
            "τ (s)": f"{row['tau_s']:.7g}",
            "Limited by": row.get("limited_by", ""),
            **{
                name + " (s)" * key.endswith("_s"): _figure_text(*figure_of(row, name))
                for name, key in STATISTICS.items()
            },
            "Noise": row.get("noise") or "",
        }
        for row in run.summary["clock"]["stability"]
    ]
    return [{name: row[name] for name in row if any(each[name] for each in rows)} for row in rows]


def _figure_text(value: float | None, low: float | None, high: float | None) -> str:
    if not (value and low and high):
        return "" if value is None else f"{value:.2e}"
    below, above = (round(100 * abs(end / value - 1.0)) for end in (low, high))
    return f"{value:.2e} " + (f"±{above}%" if below == above else f"-{below}/+{above}%")
