"""Cheap receivers, stated sigmas, velocity, and seeded faults."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.support import beside_rtklib, faulting, truth
from tests.support.calibrating import DAYS
from tests.support.running import process, simulated
from tests.support.slipping import Station

CHEAP_HEADINGS = ("Data", "Program", "Fixes", "Median H", "Median V", "95% H", "95% V")
SIGMA_HEADINGS = ("Data", "Beyond 3 sigma", "Sigma over RMS", "Speed error")
FAULT_HEADINGS = ("Data", "Epochs", "With a fault", "Protected", "Beyond a level", "Misleading")
FAULT_HEADINGS += (*(f"Withheld: {kind}" for kind in faulting.KINDS), "Withheld: no fault")

_RTCM_STARTS = {"oem729": "2022-12-13 01:09"}
_GPS = {"systems": ("G",)}
_REAL_TRIALS = (
    ("ESBC", {}),
    ("ESBC", _GPS),
    ("ESBC", _GPS | {"mask": 20.0}),
    ("ESBC", _GPS | {"mask": 30.0}),
    ("BRUX", {}),
    ("BRUX", {"mask": 30.0}),
    ("BELE", _GPS | {"mask": 20.0, "frequencies": "single"}),
    ("m8-galway-rover", {}),
    ("m8-galway-rover", _GPS | {"mask": 25.0}),
    ("ESBC, precise", _GPS | {"mask": 20.0}),
    ("ESBC, precise", _GPS | {"mask": 20.0, "solution": "phase"}),
)
_SIMULATED_TRIALS = (
    (None, {}),
    (None, _GPS | {"mask": 25.0}),
    ("open", _GPS | {"mask": 20.0}),
    ("street", {}),
)
_SEEDS = range(500, 526)
"""Others served while the method was developed."""


def measure_cheap(folder):
    def row(name, program, errors_m):
        percentiles = (f"{value_m:.1f} m" for value_m in truth.percentiles_m(errors_m))
        return name, program, str(len(errors_m)), *percentiles

    for name, known in (truth.WITH_OWN_FIX | {"urban": truth.URBAN}).items():
        (own_folder := folder / name).mkdir()
        paths = beside_rtklib.as_rinex(known, own_folder)
        yield row(name, "rtproc", truth.score(known).errors_m)
        for program, options in beside_rtklib.SOLUTIONS.items():
            errors_m = beside_rtklib.peers_errors_m(known, paths, own_folder, options)
            if len(errors_m) > 20:
                yield row(name, program, errors_m)


def measure_heights(folder):
    for name, known in truth.EVERY_SET.items():
        if name in ("urban", "open-sky", "canopy"):
            continue
        (own_folder := folder / name).mkdir()
        start = _RTCM_STARTS.get(name, "")
        heights_m = beside_rtklib.heights_without_klobuchar_m(known, own_folder, start)
        yield f"Height RMS, {name}", *(f"{value_m:.1f} m" for value_m in heights_m)


def measure_sigmas(_):
    for name, known in truth.EVERY_SET.items():
        results = process(*known.paths)
        scored = truth.score(known, results)
        speed_m_s = truth.speed_error_m_s(*truth.velocities_of_real_m_s(known, results))
        yield (
            name,
            f"{scored.beyond_three_sigma:.1%}",
            f"{scored.sigma_over_rms:.2f}",
            f"{100 * speed_m_s:.1f} cm/s",
        )
    for drive in ("open", "street"):
        results = process((stream := simulated(duration_s=1800, drive=drive)).data)
        scored = truth.Scored(results.fixes, truth.errors_of_simulated_m(stream, results))
        speed_m_s = truth.speed_error_m_s(*truth.velocities_of_simulated_m_s(stream, results))
        yield (
            f"simulated drive, {drive}",
            f"{scored.beyond_three_sigma:.1%}",
            f"{scored.sigma_over_rms:.2f}",
            f"{100 * speed_m_s:.1f} cm/s",
        )


def _real_trial(trial):
    name, settings = trial
    known = DAYS["ESBC"] if name.endswith("precise") else truth.EVERY_SET[name]
    station, tally = Station(known.paths, **settings), faulting.Tally()
    period = 120 if name.startswith("m8") else 40
    for seed in _SEEDS:
        faulting.trial(station, known.marker_m, seed, tally, period)
    return f"{name} {settings}", tally


def _simulated_trial(trial):
    (drive, settings), path = trial
    tally = faulting.Tally()
    for seed in _SEEDS:
        faulting.simulated_trial(path.with_suffix(f".{seed}.ubx"), drive, seed, tally, **settings)
    return f"simulated, {drive or 'standing'} {settings}", tally


def measure_faults(folder):
    jobs = [(trial, folder / str(number)) for number, trial in enumerate(_SIMULATED_TRIALS)]
    with ProcessPoolExecutor() as pool:
        tallies = [*pool.map(_real_trial, _REAL_TRIALS), *pool.map(_simulated_trial, jobs)]
    for name, tally in tallies:
        counts = (tally.epochs, tally.epochs - tally.faulty[None], tally.protected)
        counts += (tally.beyond_level, len(tally.misleading))
        shares = (
            tally.withheld[kind] / np.float64(tally.faulty[kind])
            for kind in (*faulting.KINDS, None)
        )
        yield name, *map(str, counts), *(f"{share:.1%}" for share in shares)
