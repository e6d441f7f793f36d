"""How soon simulated jamming and spoofing raise their alarms, and what real data raises."""

import statistics

from hwsim.troubles import Jamming, SatelliteFault, Spoofing, TagFault
from tests.support.interference import watched, watched_scenario
from tests.support.running import simulated
from tests.support.undisturbed import RECORDINGS

HEADINGS = (
    "Simulated",
    "Alarms",
    "Opens after, s: median, most",
    "Closes after, s: most",
    "Evidence",
)
REAL_HEADINGS = ("Real", "Hours", "Clock", "Alarms without a marker", "With it")
SEEDS = range(1, 6)
START_S, SPAN_S, DURATION_S = 303, 120, 570


def spoofed(**fields):
    return {"spoofing": Spoofing(START_S, SPAN_S, **fields)}


def jammed(**fields):
    return {"jamming": Jamming(START_S, SPAN_S, **fields)}


NO_MARKER, QUARTZ = {"has_marker": False}, {"clock": "quartz"}
CASES = {
    "Time, 1 ns/s": spoofed(time_ns_s=1.0),
    "Time, 1 ns/s, no marker": spoofed(time_ns_s=1.0) | NO_MARKER,
    "Time, 1 ns/s, GPS alone, quartz": spoofed(time_ns_s=1.0, systems="G") | QUARTZ | NO_MARKER,
    "Time, 1 ns/s, quartz": spoofed(time_ns_s=1.0) | QUARTZ,
    "East, 0.1 m/s": spoofed(east_m_s=0.1),
    "Up, 0.1 m/s": spoofed(up_m_s=0.1),
    "East, 0.1 m/s, no marker": spoofed(east_m_s=0.1) | NO_MARKER,
    "East, 0.1 m/s, GPS alone": spoofed(east_m_s=0.1, systems="G"),
    "East, 1 m/s, GPS alone, driving": spoofed(east_m_s=1.0, systems="G")
    | {"drive": "open"}
    | NO_MARKER,
    "Jamming, 20 dB": jammed(loss_db=20.0),
    "Jamming, 10 dB on L1": jammed(loss_db=10.0, bands="1"),
    "Nothing, in a street": {"drive": "street"} | NO_MARKER,
    "Two faulty satellites": {
        "satellite_faults": (SatelliteFault(START_S, SPAN_S, count=2, ramp_m_s=0.5),)
    },
    "Time tags 1 s off": {"tag_fault": TagFault(START_S, SPAN_S, 1.0)},
}
SLOW = {"interval_s": 30.0, "duration_s": 1500}
CASES |= {
    "Time, 1 ns/s, 30 s data": {"spoofing": Spoofing(900, 300, time_ns_s=1.0)} | SLOW,
    "East, 0.1 m/s, 30 s data": {"spoofing": Spoofing(900, 300, east_m_s=0.1)} | SLOW,
}


def measure(_folder):
    for label, choices in CASES.items():
        name = "jamming" if "jamming" in choices else "spoofing"
        runs = [watched_scenario(**{"duration_s": DURATION_S, **choices}, seed=n) for n in SEEDS]
        simulated.cache_clear()
        opened, closed = "", ""
        if (trouble := choices.get(name)) and (
            found := [r.changes(name) for r in runs if r.changes(name)]
        ):
            delays_s = [changes[0] - trouble.start_s for changes in found]
            opened = f"{statistics.median(delays_s):.0f}, {max(delays_s)}"
            end_s = trouble.start_s + trouble.duration_s
            is_closed = all(len(changes) == 2 for changes in found)
            closed = str(max(each[1] for each in found) - end_s) if is_closed else "not all"
        count = sum(bool(run.changes(name) if trouble else run.interference) for run in runs)
        kinds = sorted(set().union(*(run.kinds for run in runs)))
        yield label, f"{count} of {len(runs)}", opened, closed, ", ".join(kinds)


def _opened(run):
    names = [each.details["alarm"] for each in run.interference if each.details["state"] == "open"]
    return ", ".join(names) or "none"


def measure_real(_folder):
    total_h = 0.0
    for name, recording in RECORDINGS.items():
        run = watched(*recording.paths)
        marked = recording.marker_m and watched(*recording.paths, position=recording.marker_m)
        hours = (run.times_ns[-1] - run.times_ns[0]) / 3.6e12
        total_h += hours
        is_atomic = "atomic" in run.clock_states | (marked.clock_states if marked else set())
        clock = "atomic" if is_atomic else ""
        yield name, f"{hours:.2f}", clock, _opened(run), _opened(marked) if marked else ""
    yield f"All {len(RECORDINGS)}", f"{total_h:.0f}", "", "", ""
