"""Runs the week, and holds the daemon to its promises at the end."""

import contextlib
import os
import random
import resource
import signal
import statistics
import sys
from collections import Counter, defaultdict
from datetime import datetime, timedelta

import numpy as np

from benchmarks.soak import faults
from benchmarks.soak.station import KEEP_MB, Station
from hwsim.scenario import Scenario

_DAY_S, _RTCM_DAYS = 86_400, 2
_START = datetime(2025, 6, 28)
"""A Saturday. The week's end comes in RTCM, and the month's end, with a leap second, in UBX."""
_CALM_S = (600, 2400)
_LONGEST_FAULT_S = 8000
_MOST_GROWTH_MB, _MOST_NEW_DESCRIPTORS = 10.0, 1
_ROTATION_SLACK_NS = 30 * 10**9
"""A recording and a set of files that are open together are deleted in either order."""


def _scenarios(seed, days):
    common = {"seed": seed, "clock_jumps_per_hour": 0.2}
    rtcm_s = int(days * _RTCM_DAYS / 7 * _DAY_S)
    ubx = {"start": _START + timedelta(seconds=rtcm_s), "duration_s": days * _DAY_S - rtcm_s}
    return [
        ("rtcm", Scenario(start=_START, duration_s=rtcm_s, **common)),
        ("ubx", Scenario(leap_second=1, **ubx, **common)),
    ]


class _Week:
    def __init__(self, scratch, has_kills):
        seed, self.days = (
            int(os.environ.get("SOAK_SEED", "1")),
            float(os.environ.get("SOAK_DAYS", "7")),
        )
        scenarios = _scenarios(seed, self.days)
        self._chance, self._has_kills = random.Random(seed), has_kills
        self._ends_s = [scenarios[0][1].duration_s, self.days * _DAY_S]
        self.station = Station(scratch, scenarios)
        self.counts, self.resources = Counter(), defaultdict(list)

    def run(self):
        self.station.start()
        for end_s in self._ends_s:
            self.station.settle()
            for fault in self._faults():
                if self.station.seconds + _CALM_S[1] + _LONGEST_FAULT_S > end_s:
                    break
                self._calm(self._chance.randint(*_CALM_S))
                self._apply(fault)
            while self.station.seconds < end_s:
                self._calm(min(_CALM_S[1], int(end_s - self.station.seconds)))
        assert self.station.end(signal.SIGTERM) == 0
        self._audit()

    def _faults(self):
        """Every kind once in each round, and one of the rare ones."""
        for number in range(sys.maxsize):
            kinds = [*faults.BY_PROTOCOL[self.station.protocol], *faults.KILLS * self._has_kills]
            kinds += faults.RARE[number % 3 : number % 3 + 1]
            yield from self._chance.sample(kinds, len(kinds))

    def _calm(self, seconds):
        self.station.send(seconds)
        self.station.await_stored()
        self._audit()
        self.resources[(self.station.seconds - 1) // _DAY_S].append(self.station.resources())

    def _apply(self, fault):
        print(f"{self.station.good[-1]} {fault.__name__}", file=sys.stderr)
        fault(self.station, self._chance)
        self.station.settle()
        self.counts[fault.__name__] += 1

    def _audit(self):
        moves = [line for line in self.station.log if line.get("cause") == "antenna_moved"]
        assert not moves, moves
        ledger = self.station.ledger
        written_ns = ledger.audit()
        if written_ns:
            assert ledger.largest_bytes > 0.9 * KEEP_MB * 1e6, "deleted before the folder was full"
            assert max(written_ns) <= ledger.oldest_ns() + _ROTATION_SLACK_NS, "not the oldest"


def _check_files(station):
    ledger = station.ledger
    logged = {line["file"].removesuffix(".gz") for line in station.log if line["kind"] == "deleted"}
    rules = {line["rule"] for line in station.log if line["kind"] == "deleted"}
    assert set(ledger.vanished) <= logged and rules <= {"keep_mb"}
    for name, times in ledger.times.items():
        rinex_name = name.replace("clock", "observations").replace(".csv", "_MO.rnx")
        assert ledger.rinex_epochs[rinex_name] >= len(times) - 1, rinex_name
    return (
        f"{ledger.file_count} written, none lost or changed; {len(ledger.vanished)} deleted by "
        "--keep-mb, oldest first and logged"
    )


def _check_epochs(station):
    good, stored = Counter(station.good), Counter()
    for times in station.ledger.times.values():
        stored.update(times)
    published = Counter(station.published)
    assert not published - good and not stored - good, "a misdated or repeated epoch has passed"
    assert (good - published).keys() <= station.in_hand
    missing = (good - stored).keys()
    assert len(missing - station.in_hand) == station.lost["epochs"], sorted(missing)[:9]
    return (
        f"{len(station.good)} sent; {len(missing & station.in_hand)} were in hand at a kill; "
        f"{station.lost['epochs']} overflowed the queue of a hung disk, each published and "
        "counted; no other is missing"
    )


def _check_resources(resources):
    days = [
        [statistics.median(column) for column in zip(*samples, strict=True)]
        for samples in resources.values()
    ]
    (settled_mb, settled_descriptors), *later = days[min(_RTCM_DAYS, len(days) - 1) :]
    for size_mb, descriptors in later:
        assert size_mb <= settled_mb + _MOST_GROWTH_MB, days
        assert descriptors <= settled_descriptors + _MOST_NEW_DESCRIPTORS, days
    return [", ".join(f"{each:.0f}" for each in column) for column in zip(*days, strict=True)]


def _measure(scratch, has_kills):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    week = _Week(scratch, has_kills)
    station = week.station
    with station.receiver, contextlib.ExitStack() as stack:
        stack.callback(lambda: station.process.kill())
        week.run()
    tracebacks = [line for line in station.log if "traceback" in line]
    assert all("a new signature" in line["traceback"] for line in tracebacks), tracebacks
    assert station.events["surveyed"] <= 1, "a finished survey was lost"
    if week.days >= 7:
        assert len(station.leap_sentences) == 1
        assert station.ledger.vanished, "the folder was never full, so --keep-mb is untried"
    kills = sum(count for name, count in week.counts.items() if name.startswith("kill"))
    yield "Faults", f"{week.counts.total()} of {len(week.counts)} kinds, of which {kills} kills"
    yield "Files", _check_files(station)
    yield "Good epochs", _check_epochs(station)
    yield from zip(
        ("MB by day", "Descriptors by day"), _check_resources(week.resources), strict=True
    )
    errors_m = np.linalg.norm(station.fixes - np.median(station.fixes, axis=0), axis=1)
    yield (
        "Fixes",
        f"{len(station.fixes) / len(station.good):.1%} of the epochs; the worst is "
        f"{errors_m.max():.0f} m off; surveys: {station.events['surveyed']}",
    )
    yield "Log", f"{len(station.log)} lines, {len(tracebacks)} with a traceback"


def measure(scratch):
    """One process lives through the week, so that a leak would show."""
    return _measure(scratch, has_kills=False)


def measure_with_kills(scratch):
    return _measure(scratch, has_kills=True)
