"""Seeds faults into observations, and counts the fixes that are then confidently wrong."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.signals import carrier_frequency_hz
from rtproc.gnss.status import USED
from tests.support.running import local_errors_m, simulated
from tests.support.slipping import Station
from tests.support.truth import horizontal_and_vertical, nearest_simulated, sigmas_m

KINDS = ("one satellite", "two satellites", "time tag", "jamming")


@dataclass
class Tally:
    epochs: int = 0
    """Those that have a fix when nothing is seeded."""
    faulty: Counter = field(default_factory=Counter)
    withheld: Counter = field(default_factory=Counter)
    protected: int = 0
    beyond_level: int = 0
    misleading: list = field(default_factory=list)
    """The epochs whose error is over both 10 m and five sigmas, each with its kind of fault."""


def _log_uniform(random, low, high):
    return random.choice((-1, 1)) * np.exp(random.uniform(np.log(low), np.log(high)))


def shift_satellite(epochs, satellite, step_m, ramp_m_s=0.0, in_phase=True):
    """As its clock would; or, without phase, as a fault of its code alone."""
    for epoch in epochs:
        rows, own = epoch.rows, epoch.rows["satellite"] == satellite
        error_m = step_m + ramp_m_s * (epoch.time_ns - epochs[0].time_ns) * 1e-9
        rows["code_m"][own] += error_m
        if in_phase:
            cycles_per_m = _frequencies_hz(rows[own]) / LIGHT_SPEED_M_S
            rows["phase_cycles"][own] += error_m * cycles_per_m
            rows["doppler_hz"][own] -= ramp_m_s * cycles_per_m


def _frequencies_hz(rows):
    return np.array(
        [
            carrier_frequency_hz(satellite // 64, signal, max(channel, -7))
            for satellite, signal, channel in rows[["satellite", "signal", "channel"]].tolist()
        ]
    )


def jam(epochs, random, loss_db=20.0, noise_m=15.0):
    for epoch in epochs:
        epoch.rows["cn0_dbhz"] -= loss_db
        epoch.rows["code_m"] += random.normal(0.0, noise_m, len(epoch.rows))
        epoch.rows["phase_cycles"][epoch.rows["cn0_dbhz"] < 24.0] = np.nan


def seed_faults(epochs, clean, random, period=40):
    """One fault in every `period` epochs, for up to half of them. Returns each epoch's kind."""
    kinds, sky = [None] * len(epochs), {epoch.time_ns: epoch.satellites for epoch in clean}
    for start in range(period // 2, len(epochs) - period, period):
        end = start + random.integers(period // 8, period // 2)
        span, kind = epochs[start:end], random.choice(KINDS, p=(0.4, 0.3, 0.15, 0.15))
        reports = sky.get(span[0].time_ns)
        used = [] if reports is None else reports["satellite"][reports["status"] == USED]
        if len(used) < 2:
            continue
        kinds[start:end] = [str(kind)] * (end - start)
        if kind == "time tag":
            offset_ns = round(_log_uniform(random, 0.005, 0.45) * 1e3) * 10**6
            offset_ns *= 2 if span[1].time_ns - span[0].time_ns > 2e9 else 1
            for epoch in span:
                epoch.time_ns += offset_ns
        elif kind == "jamming":
            loss_db = random.uniform(5.0, 25.0)
            jam(span, random, loss_db, 15.0 * 10 ** ((loss_db - 20.0) / 20.0))
        else:
            span_s = (span[-1].time_ns - span[0].time_ns) * 1e-9
            for satellite in random.choice(used, 1 + (kind == "two satellites"), replace=False):
                size_m, is_ramp = _log_uniform(random, 5.0, 1000.0), random.random() < 0.4
                step_m, ramp_m_s = (0.0, size_m / span_s) if is_ramp else (size_m, 0.0)
                shift_satellite(span, satellite, step_m, ramp_m_s, random.random() < 0.7)
    return kinds


def is_misleading(errors_m, fixes):
    """Horizontally or vertically."""
    sizes_m = horizontal_and_vertical(errors_m)
    return ((sizes_m > 10.0) & (sizes_m > 5.0 * horizontal_and_vertical(sigmas_m(fixes)))).any(1)


def is_beyond_level(errors_m, fixes):
    levels_m = np.array([(fix.hpl_m, fix.vpl_m) for fix in fixes])
    return (horizontal_and_vertical(errors_m) > levels_m).any(1)


def trial(station, truth_m, seed, tally, period=40):
    """Run a `Station` with seeded faults. The truth is a marker, or has a row for each epoch."""
    epochs, clean = station.fresh(), station.clean.epochs
    has_clean_fix = {epoch.time_ns for epoch in clean if epoch.fix}
    had_fix = [epoch.time_ns in has_clean_fix for epoch in epochs]
    kinds = seed_faults(epochs, clean, np.random.default_rng(seed), period)
    results = {epoch.time_ns: epoch.fix for epoch in station.run(epochs).epochs}
    fixes = [results.get(epoch.time_ns) for epoch in epochs]
    for fix, kind, counts in zip(fixes, kinds, had_fix, strict=True):
        tally.epochs += counts
        tally.faulty[kind] += counts
        tally.withheld[kind] += counts and not fix
    numbers = [number for number, fix in enumerate(fixes) if fix]
    fixes = [fixes[number] for number in numbers]
    truth_m = np.broadcast_to(truth_m, (len(epochs), 3))[numbers]
    errors_m = local_errors_m([fix.position_m for fix in fixes], truth_m)
    tally.protected += sum(fix.hpl_m > 0.0 for fix in fixes)
    tally.beyond_level += is_beyond_level(errors_m, fixes).sum()
    for place in np.flatnonzero(is_misleading(errors_m, fixes)):
        tally.misleading.append((numbers[place], kinds[numbers[place]]))
    return tally


def simulated_trial(path, drive, seed, tally, duration_s=3600, **settings):
    """The simulated recording is written to `path`."""
    stream = simulated.__wrapped__(duration_s=duration_s, drive=drive, seed=seed)
    path.write_bytes(stream.data)
    station = Station([path], **settings)
    numbers = nearest_simulated(stream, [epoch.time_ns for epoch in station.fresh()])
    return trial(station, stream.positions_m[numbers], seed, tally, 120)
