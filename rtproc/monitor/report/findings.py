"""The verdict and the figures behind it, in words."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rtproc.monitor.report.folder import Run

_LEAST_AVAILABILITY, _MOST_MULTIPATH_M, _LEAST_OBSERVATIONS_PER_SLIP = 0.98, 1.0, 200


class Findings(NamedTuple):
    concerns: list[str]
    """Empty if all is well."""
    figures: list[tuple[str, str]]


def find(run: Run) -> Findings:
    found = Findings([], [])
    for part in (_result, _availability, _accuracy, _signals, _clock, _alarms):
        part(run, found)
    return found


def _result(run: Run, found: Findings) -> None:
    summary = run.summary
    if "x_m" in summary:
        found.figures.append(
            ("Surveyed marker", "{x_m:.4f}, {y_m:.4f}, {z_m:.4f} m".format(**summary))
        )
        text = "{sigma_east_m:.3f}, {sigma_north_m:.3f}, {sigma_up_m:.3f} m".format(**summary)
        found.figures.append(("Its sigma: east, north, up", text))
        found.concerns.extend(summary["caveats"])
    if calibration := summary.get("calibration"):
        satellites = len({each["satellite"] for each in calibration["biases"]})
        kind = "Partial" if calibration["partial"] else "Complete"
        found.figures.append(
            ("Calibration", f"{kind}: {satellites} satellites, from {calibration['hours']:.1f} h")
        )
        if check := calibration["gps_check"]:
            found.figures.append(("GPS check, which should be zero", f"{check['rms_m']:.2f} m RMS"))
        found.concerns.extend(calibration["caveats"])
    if repair := summary.get("repair"):
        found.figures.append(
            (
                "Repair",
                ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in repair.items()),
            )
        )


def _availability(run: Run, found: Findings) -> None:
    times, fixes = run.epoch_times, len(run.positions["time"])
    span_s = (times[-1] - times[0]) / np.timedelta64(1, "s")
    expected = max(round(span_s / run.interval_s) + 1, len(times))
    first, last = (str(each)[:19].replace("T", " ") for each in (times[0], times[-1]))
    found.figures.append(("Span, GPS time", f"{first} to {last}, every {run.interval_s:g} s"))
    text = f"{len(times) / expected:.2%} of epochs received, {fixes / expected:.2%} with a position"
    found.figures.append(("Availability", text))
    if modes := {
        mode: count for mode, count in run.summary.get("fixes_by_mode", {}).items() if count
    }:
        found.figures.append(
            (
                "Orbits and clocks",
                ", ".join(f"{mode} in {count} fixes" for mode, count in modes.items()),
            )
        )
    if len(times) < _LEAST_AVAILABILITY * expected:
        found.concerns.append(f"Data is missing for {1 - len(times) / expected:.0%} of the time.")
    if fixes < _LEAST_AVAILABILITY * len(times):
        found.concerns.append(f"{1 - fixes / len(times):.0%} of the epochs have no position.")


def _accuracy(run: Run, found: Findings) -> None:
    if not len(run.errors_m):
        return
    horizontal_m, vertical_m = np.hypot(*run.errors_m[:, :2].T), np.abs(run.errors_m[:, 2])
    text = "{:.2f} m horizontal, {:.2f} m vertical".format(
        *(np.nanpercentile(each, 95) for each in (horizontal_m, vertical_m))
    )
    found.figures.append((f"95% from the {run.reference}", text))
    if run.is_known and (bounded := np.isfinite(run.positions["hpl_m"]).sum()):
        beyond = (
            (horizontal_m > run.positions["hpl_m"]) | (vertical_m > run.positions["vpl_m"])
        ).sum()
        found.figures.append(("Protection levels", f"exceeded in {beyond} of {bounded} fixes"))
        found.concerns.extend(
            [f"The error exceeds the protection level in {beyond} fixes."] * bool(beyond)
        )


def _signals(run: Run, found: Findings) -> None:
    actions = run.count("slip", "action")
    text = f"{actions['repaired']} repaired, {actions['reset']} reset, at any elevation"
    found.figures.append(("Cycle slips", text))
    cells = run.summary.get("directions", [])
    observations, slips = (sum(cell[name] for cell in cells) for name in ("observations", "slips"))
    if slips > 10 and observations < _LEAST_OBSERVATIONS_PER_SLIP * slips:
        worst = ", ".join(name for name, _ in run.count("slip", "satellite").most_common(3))
        found.concerns.append(
            f"Above the mask, 1 observation in {observations / slips:.0f} slips; most on {worst}."
        )
    if levels_m := [
        each["multipath_m"] for each in run.summary.get("signals", []) if each["multipath_m"]
    ]:
        found.figures.append(("Code multipath, median signal", f"{np.median(levels_m):.2f} m"))
        if np.median(levels_m) > _MOST_MULTIPATH_M:
            found.concerns.append("Multipath is strong; look for reflectors near the antenna.")


def _clock(run: Run, found: Findings) -> None:
    if (clock := run.summary.get("clock")) and clock["stability"]:
        text = "{}; Allan deviation {allan_deviation:.1e} at {tau_s:g} s".format(
            clock["state"], **clock["stability"][0]
        )
        found.figures.append(("Clock", text))


def _alarms(run: Run, found: Findings) -> None:
    opened = [
        each for each in run.events if each["kind"] == "alarm" and each.get("state") == "open"
    ]
    counts = Counter(str(each.get("alarm")) for each in opened)
    for name, first in {str(each.get("alarm")): each for each in reversed(opened)}.items():
        again = f" It opened {counts[name]} times." * (counts[name] > 1)
        found.concerns.append(
            f"{first['time_gps'][:19].replace('T', ' ')}: {first['message']}{again}"
        )
