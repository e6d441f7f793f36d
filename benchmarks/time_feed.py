"""How many samples reach chrony during simulated spoofing, and how many real data loses."""

import itertools
from collections import Counter

from hwsim.troubles import Spoofing
from tests.support.data import real_files
from tests.support.running import simulated
from tests.support.time_feed import doubts, fed

HEADINGS = ("Simulated", "Samples before", "False samples: least, most", "First cause")
REAL_HEADINGS = ("Real", "Epochs", "Vouched for", "Stops", "Epochs by cause")
SEEDS = range(1, 6)
START_S, SPAN_S = 200, 100
"""Each seed starts a second later, so that all phases of the detectors' looks are met."""
QUARTZ = {"clock": "quartz"}
CASES = {  # The attack, the scenario, and whether the position is given.
    "Time, 1 ns/s, rubidium": ({"time_ns_s": 1.0}, {}, False),
    "Time, 0.1 ns/s, rubidium": ({"time_ns_s": 0.1}, {}, True),
    "Time, 1 ns/s, GPS alone, quartz": ({"time_ns_s": 1.0, "systems": "G"}, QUARTZ, False),
    "Time, 1000 ns/s, quartz": ({"time_ns_s": 1000.0}, QUARTZ, False),
    "Time, 1 ns/s, quartz, flagged": ({"time_ns_s": 1.0, "flags": True}, QUARTZ, False),
    "Time, 1 ns/s, quartz, 6 dB stronger": ({"time_ns_s": 1.0, "gain_db": 6.0}, QUARTZ, False),
    "Time, 1 ns/s, quartz, equally strong": ({"time_ns_s": 1.0, "equal": True}, QUARTZ, False),
    "Time, 1 ns/s, quartz": ({"time_ns_s": 1.0}, QUARTZ, True),
    "East, 1 m/s, quartz, position given": ({"east_m_s": 1.0}, QUARTZ, True),
    "East, 0.1 m/s, quartz, position given": ({"east_m_s": 0.1}, QUARTZ, True),
}
REAL = {
    "u-blox M8 base": ("m8-galway-2018/base-*",),
    "u-blox M8P rover": ("m8-galway-2018/rover-*",),
    "u-blox F9P in a city": ("f9p-hongkong-2024/*.ubx",),
    "STR17, RTCM": ("*/week-rollover-STR17.rtcm3",),
    "STR24, RTCM": ("*/week-rollover-STR24.rtcm3",),
}


def measure(_folder):
    for label, (attack, choices, is_placed) in CASES.items():
        before, false, causes = [], [], set()
        for seed in SEEDS:
            start_s = START_S + seed
            spoofing = Spoofing(start_s, **attack)
            stream = simulated(duration_s=start_s + SPAN_S, seed=seed, spoofing=spoofing, **choices)
            outcomes = fed(stream, position=tuple(stream.positions_m[0]) if is_placed else None)
            simulated.cache_clear()
            during = [each.cause for each in outcomes if each.time_s > start_s]
            before.append(sum(not each.cause for each in outcomes if each.time_s <= start_s))
            false.append(during.count(""))
            causes.add(next(filter(None, during), "none"))
        yield label, str(min(before)), f"{min(false)}, {max(false)}", ", ".join(sorted(causes))


def measure_real(_folder):
    for label, patterns in REAL.items():
        causes = [each.cause if each else "" for each in doubts(*real_files(*patterns))]
        causes = causes[causes.index("") :]
        stops = sum(bool(now and not was) for was, now in itertools.pairwise(causes))
        counts = ", ".join(f"{cause} {n}" for cause, n in Counter(filter(None, causes)).items())
        yield label, str(len(causes)), f"{causes.count('') / len(causes):.1%}", str(stops), counts
