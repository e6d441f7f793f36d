"""Says what slip control did in an epoch."""

from typing import NamedTuple

import numpy as np

from rtproc.frontend.slips.verdicts import CAUSE_NAMES, CONTINUOUS, NO_PHASE, OUTLIERS
from rtproc.gnss.constants import LIGHT_MILLISECOND_M
from rtproc.gnss.epoch_tables import EpochTables
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.numerics.rows import Ref

Cycles = dict[str, float | None]


class Decision(NamedTuple):
    satellite: int
    signal: int
    verdict: int
    cause: int
    onset_ns: int
    cycles: float


def slip_event(time_ns: int, satellite: int, cycles: Cycles, repaired: bool, cause: str) -> Event:
    """A break that proves to hold no slip is `bridged`."""
    name = satellite_name(satellite)
    if repaired and not any(cycles.values()):
        details = {"satellite": name, "signals": list(cycles), "cause": cause}
        return Event(time_ns, "bridged", f"{name} runs on without a slip ({cause}).", details)
    cycles = {
        signal: int(size) if size is not None and size.is_integer() else size
        for signal, size in cycles.items()
    }
    text = f"{name} starts a new arc ({cause})."
    if repaired:
        sizes = ", ".join(f"{signal} {size:+}" for signal, size in cycles.items() if size)
        text = f"{name} slipped and is repaired: {sizes} ({cause})."
    action = "repaired" if repaired else "reset"
    return Event(
        time_ns,
        "slip",
        text,
        {"satellite": name, "cycles": cycles, "action": action, "cause": cause},
    )


def phase_events(time_ns: int, tables: Ref[EpochTables], publishes_repairs: bool) -> list[Event]:
    count = tables["observation_count"].item()
    phases, observations = tables["phases"][0], tables["observations"][0]
    decisions = []
    for obs in np.flatnonzero(phases["cause"][:count]).tolist():
        phase, observation = phases[obs], observations[obs]
        decisions.append(
            Decision(
                satellite=int(observation["satellite"]),
                signal=int(observation["signal"]),
                verdict=int(phase["verdict"]),
                cause=int(phase["cause"]),
                onset_ns=int(phase["onset_ns"]),
                cycles=float(phase["slip_cycles"]),
            )
        )
    return decision_events(time_ns, decisions, publishes_repairs)


def decision_events(
    time_ns: int, decisions: list[Decision], publishes_repairs: bool
) -> list[Event]:
    """One for each satellite and outcome. A slip among outliers is dated at their start."""
    groups: dict[tuple[int, int], tuple[int, int, Cycles]] = {}
    for satellite, signal, verdict, cause, onset_ns, cycles in decisions:
        if verdict == CONTINUOUS and cause == OUTLIERS and not cycles:
            continue
        sizes = groups.setdefault((satellite, verdict), (onset_ns, cause, {}))[2]
        sizes["L" + signal_name(satellite, signal)] = cycles if verdict == CONTINUOUS else None
    events = []
    for (satellite, verdict), (onset_ns, cause, sizes) in groups.items():
        if verdict == NO_PHASE:
            name = satellite_name(satellite)
            text = f"{name} has an outlier on {' '.join(sizes)}."
            events.append(Event(time_ns, "outlier", text, {"satellite": name, "signals": [*sizes]}))
        else:
            repaired = verdict == CONTINUOUS and publishes_repairs
            events.append(slip_event(onset_ns, satellite, sizes, repaired, CAUSE_NAMES[cause]))
    return events


def jump_event(time_ns: int, code_jump_m: float, phase_jump_m: float) -> Event:
    code_ms, phase_ms = (
        round(jump_m / LIGHT_MILLISECOND_M) for jump_m in (code_jump_m, phase_jump_m)
    )
    text = f"The receiver clock jumped by {code_ms} ms in the code and {phase_ms} ms in the phase."
    return Event(time_ns, "clock_jump", text, {"code_ms": code_ms, "phase_ms": phase_ms})
