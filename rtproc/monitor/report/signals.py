"""Findings on slips, multipath and faulty satellites."""

from collections import Counter
from typing import Any

import numpy as np

from rtproc.monitor.report.findings import Findings
from rtproc.monitor.report.folder import Run
from rtproc.monitor.report.wording import counted, listed

Signal = dict[str, Any]
"""An entry of the summary's `signals`."""

_MOST_MULTIPATH_M = 1.0
_LEAST_SLIPS, _LEAST_OBSERVATIONS_PER_SLIP = 10, 200
_BROKEN_SLIPS, _BROKEN_SHARE = 20, 0.2
"""A phase that slips so often, in such a share of its epochs, is of no use."""
_MOST_BROKEN_SHARE = 0.05
"""Of all signals. More than a few point to the receiver, and not to their satellites."""
_LASTING_FAULT_S, _LASTING_FAULT_SHARE = 60.0, 0.02


def judge(run: Run, found: Findings) -> None:
    actions = run.count("slip", "action")
    found.figures["Cycle slips"] = (
        f"{actions['repaired']} repaired, {actions['reset']} reset, at any elevation"
    )
    signals, statuses = run.summary.get("signals", []), run.summary.get("satellites", {})
    # Without an orbit there is no elevation, so the others' counts include the lowest passes.
    used = [each for each in signals if statuses.get(each["satellite"], {}).get("used")]
    set_aside = _judge_broken_phases(signals, used, found)
    _judge_slips([each for each in used if each not in set_aside], found)
    _judge_multipath(used or signals, found)
    _judge_faults(run, found)


def _name(signal: Signal) -> str:
    return f"{signal['satellite']} L{signal['signal']}"


def _judge_broken_phases(
    signals: list[Signal], used: list[Signal], found: Findings
) -> list[Signal]:
    """Returns those that say nothing about the station."""
    broken = [
        each
        for each in signals
        if each["slips"] >= max(_BROKEN_SLIPS, _BROKEN_SHARE * each["observations"])
    ]
    if not broken:
        return []
    broken.sort(key=lambda each: -each["slips"])
    firsts = {each["satellite"]: each for each in reversed(used)}.values()
    is_few = len(broken) <= max(_MOST_BROKEN_SHARE * len(signals), 1)
    names = [
        f"{_name(each)} ({each['slips']} slips in {each['observations']} epochs)" for each in broken
    ]
    found.tell(
        f"The phase is broken on {listed(names)}.",
        is_concern=not is_few or any(each in firsts for each in broken),
    )
    return broken if is_few else []


def _judge_slips(signals: list[Signal], found: Findings) -> None:
    observations, slips = (
        sum(each[name] for each in signals) for name in ("observations", "slips")
    )
    if slips > _LEAST_SLIPS and observations < _LEAST_OBSERVATIONS_PER_SLIP * slips:
        worst = sorted(signals, key=lambda each: -each["slips"])[:3]
        names = [f"{_name(each)} ({each['slips']})" for each in worst if each["slips"]]
        found.concerns.append(
            f"Above the mask, 1 phase in {observations / slips:.0f} slips; most on {listed(names)}."
        )


def _judge_multipath(signals: list[Signal], found: Findings) -> None:
    if not (measured := [each for each in signals if each["multipath_m"]]):
        return
    median_m = np.median([each["multipath_m"] for each in measured])
    found.figures["Code multipath, median signal"] = f"{median_m:.2f} m"
    if median_m > _MOST_MULTIPATH_M:
        worst = sorted(measured, key=lambda each: -each["multipath_m"])[:3]
        names = [
            f"{each['satellite']} C{each['signal']} ({each['multipath_m']:.1f} m)" for each in worst
        ]
        found.concerns.append(
            f"Code multipath is {median_m:.2f} m on the median signal, and most on "
            f"{listed(names)}; look for reflectors near the antenna."
        )


def _judge_faults(run: Run, found: Findings) -> None:
    statuses = run.summary.get("satellites", {})
    epochs = +Counter({name: counts.get("fault", 0) for name, counts in statuses.items()})
    if not epochs:
        return
    sizes_m: dict[str, float] = {}
    for event in run.of_kind("fault"):
        name, size_m = event["satellite"], abs(event["residual_m"] or 0.0)
        sizes_m[name] = max(sizes_m.get(name, 0.0), size_m)
    names = [
        f"{name} in {counted(count, 'epoch')}"
        + (f" ({sizes_m[name]:.0f} m off)" if sizes_m.get(name) else "")
        for name, count in epochs.most_common()
    ]
    longest_s = max(epochs.values()) * run.intervals_s[-1]
    found.tell(
        f"RAIM left out faulty ranges: {listed(names)}.",
        is_concern=longest_s > max(_LASTING_FAULT_S, _LASTING_FAULT_SHARE * run.intervals_s.sum()),
    )
