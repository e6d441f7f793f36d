"""From the record of the live pass to the edits that a file needs, and the list of them."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from rtproc.batch.repair.bridging import Break, Sizes, find_breaks, size_breaks
from rtproc.batch.repair.filling import Fill, Filler
from rtproc.batch.repair.record import PhaseRecord, Verdict
from rtproc.batch.repair.series import Arcs
from rtproc.formats.rinex.editor import Action, Edit
from rtproc.frontend.slips import integers
from rtproc.frontend.slips.events import Decision, decision_events
from rtproc.frontend.slips.verdicts import CONTINUOUS, NO_PHASE, OUTLIERS, RESET, TESTS
from rtproc.gnss.records import Event
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM, satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.time import iso_text
from rtproc.numerics.rows import Table, new_ref


@dataclass
class Outcome:
    edits: dict[int, list[Edit]] = field(default_factory=lambda: defaultdict(list))
    """By time."""
    events: list[Event] = field(default_factory=list)


def second_pass(record: PhaseRecord, fill_gaps: bool, smooth_bursts: bool) -> Outcome:
    record.close()
    verdicts = record.verdicts()
    troubled = verdicts["satellite"][verdicts["verdict"] == RESET]
    by_epoch: dict[int, list[Break]] = defaultdict(list)
    for satellite in np.unique(troubled[np.take(HAS_ORBITS, troubled // PER_SYSTEM)]).tolist():
        for each in find_breaks(Arcs(record.pass_of(satellite))):
            by_epoch[each.epoch].append(each)
    sure: Sizes = {}
    likeliest: Sizes = {}
    search = new_ref(integers.Search)
    for epoch, breaks in by_epoch.items():
        own_sure, own_likeliest = size_breaks(breaks, record.step_variances_m2[epoch], search)
        sure |= own_sure
        likeliest |= own_likeliest
    outcome = _edits_and_events(record.times_ns, verdicts, sure)
    if fill_gaps or smooth_bursts:
        filler = Filler(record, fill_gaps, smooth_bursts)
        for satellite in np.unique(verdicts["satellite"]).tolist():
            for fill in filler.fills(Arcs(record.pass_of(satellite)), likeliest):
                _add_fill(outcome, fill)
    return outcome


def _edits_and_events(times_ns: list[int], verdicts: Table[Verdict], sure: Sizes) -> Outcome:
    outcome = Outcome()
    decisions: dict[int, list[Decision]] = defaultdict(list)
    columns = verdicts[["epoch", "satellite", "signal", "verdict", "cause", "onset_ns", "cycles"]]
    for epoch, satellite, signal, verdict, cause, onset_ns, cycles in columns.tolist():
        if (size := sure.get((epoch, satellite, signal))) is not None:
            verdict, cycles = CONTINUOUS, size
        actions = {NO_PHASE: Action.REMOVE, CONTINUOUS: Action.REPAIR, RESET: Action.FLAG}
        edit = Edit(satellite, signal, actions.get(verdict, Action.RESTART), cycles)
        outcome.edits[times_ns[epoch]].append(edit)
        false_alarm = verdict == CONTINUOUS and not cycles and cause in (OUTLIERS, *TESTS)
        if cause and not false_alarm:
            decisions[epoch].append(
                Decision(
                    satellite=satellite,
                    signal=signal,
                    verdict=verdict,
                    cause=cause,
                    onset_ns=onset_ns,
                    cycles=cycles,
                )
            )
    for epoch, own in decisions.items():
        outcome.events += decision_events(times_ns[epoch], own, publishes_repairs=True)
    return outcome


def _add_fill(outcome: Outcome, fill: Fill) -> None:
    times_ns = fill.times_ns.tolist()
    for time_ns, cycles in zip(times_ns, fill.cycles.tolist(), strict=True):
        outcome.edits[time_ns].append(Edit(fill.satellite, fill.signal, Action.SYNTHETIC, cycles))
    name, signal = satellite_name(fill.satellite), "L" + signal_name(fill.satellite, fill.signal)
    kind = "smoothed" if fill.is_burst else "filled"
    details = {
        "satellite": name,
        "signal": signal,
        "epochs": len(times_ns),
        "last_time_gps": iso_text(times_ns[-1]),
        "synthetic": True,
    }
    text = f"{name} {signal} is {kind} with {len(times_ns)} synthetic values."
    outcome.events.append(Event(times_ns[0], kind, text, details))
