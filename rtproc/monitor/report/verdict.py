"""Gathers the findings: those of the command, the data, the clock and the alarms."""

from collections import Counter, defaultdict
from typing import Any

from rtproc.monitor.alarms import STORM_WINDOW_S
from rtproc.monitor.report import accuracy, availability, carrier_phase, clock, signals
from rtproc.monitor.report.coverage import Coverage
from rtproc.monitor.report.findings import Findings
from rtproc.monitor.report.folder import SECOND, Run
from rtproc.monitor.report.wording import listed, when

_SERIOUS_WARNINGS = (
    "antenna_moved",
    "base_moved",
    "base_no_common_signal",
    "base_no_common_time",
    "base_no_position",
    "base_position_approximate",
    "base_position_differs",
    "base_position_doubted",
    "base_same_receiver",
    "base_stopped",
    "base_too_far",
    "base_wrong_position",
    "cannot_write",
    "data_lost",
    "no_phase_solution",
    "other_station",
    "position_differs",
    "sources_disagree",
    "survey_overdue",
    "time_stepped",
    "time_went_back",
    "wrong_position",
    "wrong_source_position",
    "wrong_time",
)
"""Causes that cast doubt on the results, whether or not an alarm opens."""
_STORM_WINDOW = round(STORM_WINDOW_S) * SECOND


def find(run: Run, coverage: Coverage) -> Findings:
    found = Findings()
    _result(run, found)
    availability.judge(run, coverage, found)
    accuracy.judge(run, found)
    carrier_phase.judge(run, found)
    signals.judge(run, found)
    clock.judge(run, found)
    _alarms(run, coverage, found)
    return found


def _result(run: Run, found: Findings) -> None:
    summary, figures = run.summary, found.figures
    if "x_m" in summary:
        figures["Surveyed marker"] = (
            "{latitude_deg:.9f}°, {longitude_deg:.9f}°, ellipsoidal height {height_m:.4f} m\n"
            "ECEF {x_m:.4f}, {y_m:.4f}, {z_m:.4f} m"
        ).format(**summary)
        text = "{sigma_east_m:.3f}, {sigma_north_m:.3f}, {sigma_up_m:.3f} m".format(**summary)
        figures["Its sigma: east, north, up"] = text
        figures["Its ambiguities"] = summary.get("ambiguities", "float")
        found.concerns.extend(summary["caveats"])
    if calibration := summary.get("calibration"):
        satellites = len({each["satellite"] for each in calibration["biases"]})
        kind = "Partial" if calibration["partial"] else "Complete"
        figures["Calibration"] = (
            f"{kind}: {satellites} satellites, from {calibration['hours']:.1f} h"
        )
        if check := calibration["gps_check"]:
            figures["GPS check, which should be zero"] = f"{check['rms_m']:.2f} m RMS"
        found.concerns.extend(calibration["caveats"])
    if repair := summary.get("repair"):
        counts = (f"{count} {name.replace('_', ' ')}" for name, count in repair.items())
        figures["Repair"] = ", ".join(counts)


def _alarms(run: Run, coverage: Coverage, found: Findings) -> None:
    """The first of each kind, unless the findings on availability have said it already."""
    by_name: defaultdict[str, list[dict[str, Any]]] = defaultdict(list)
    for event in run.events:
        if event["kind"] == "warning" and event.get("cause") in _SERIOUS_WARNINGS:
            by_name[event["cause"]].append(event)
        elif event["kind"] == "alarm" and event.get("state") == "open":
            name = str(event.get("alarm"))
            is_the_end = name == "no_data" and event["time"] >= run.epoch_times[-1]
            if not ((is_the_end and coverage.early_end) or coverage.only_awaits_fix(event)):
                by_name[name].append(event)
    for name, (first, *later) in by_name.items():
        text = f"{when(first['time'])}: {first['message']}"
        if name == "slip_storm":
            text += _most_slipped(run, first)
        found.concerns.append(text + f" It happened {len(later) + 1} times." * bool(later))


def _most_slipped(run: Run, alarm: dict[str, Any]) -> str:
    start, end = alarm["time"] - _STORM_WINDOW, alarm["time"]
    slips = Counter(
        each["satellite"] for each in run.of_kind("slip") if start <= each["time"] <= end
    )
    names = [name for name, _ in slips.most_common(3)]
    return f" {listed(names)} slipped most." if names else ""
