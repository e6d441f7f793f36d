"""The clock, live and from `rtproc time clock`, against the IGS's and on a maser."""

import numpy as np

from benchmarks.processes import least_cpu_s
from rtproc.gnss.time import DAY_NS
from tests.support import clocks
from tests.support.clocks import BRUS_M, column_s, less_igs_ns, row_at, time_clock
from tests.support.data import ESBC, real_files
from tests.support.running import RTPROC, process

HEADINGS = ("Figure", "Result")
_TAUS_S = (30, 960, 15_360)


def _spread(errors_ns):
    return f"{errors_ns.std():.3f} ns; {np.abs(errors_ns - errors_ns.mean()).max():.2f} ns"


def _deviations(clock):
    return ", ".join(f"{row_at(clock, tau_s)['allan_deviation']:.1e}" for tau_s in _TAUS_S)


def measure(folder):
    for number, name in enumerate(("BRUS", "BRUS without ANTEX", "BRUS, two days")):
        clocks_s, _, _ = time_clock(folder / f"brus{number}", *clocks.sources(name))
        errors_ns = less_igs_ns(clocks_s)
        yield f"`time clock`, {name}", f"{_spread(errors_ns)}; mean {errors_ns.mean():+.2f} ns"
    times_ns, steps_ns = np.array(list(clocks_s)), 1e9 * np.diff(list(clocks_s.values()))
    (midnight,) = np.flatnonzero(np.diff(times_ns // DAY_NS))
    yield (
        "The same two days: the step at midnight; the RMS of all steps",
        f"{steps_ns[midnight]:+.2f} ns; {steps_ns.std():.2f} ns",
    )
    for name, label, settings in (
        ("BRUS", "with `--position`", {"position": BRUS_M}),
        ("BRUS", "without a position", {}),
        ("BRUS without ANTEX", "and without a position", {}),
    ):
        phases_s = column_s(process(*clocks.sources(name), **settings), "phase_s")
        yield f"Live `phase_s`, {name} {label}", _spread(less_igs_ns(phases_s, after_hours=2))
    for name, label in (("BRUX", "live"), ("BRUX, broadcast", "live, with broadcast orbits")):
        clock = process(*clocks.sources(name)).engine.status.clock()
        yield f"Allan deviation of BRUX, {label}", _deviations(clock)
    _, clock, _ = time_clock(folder / "brux", *clocks.sources("BRUX"))
    yield "Allan deviation of BRUX, `time clock`", _deviations(clock)
    days = clocks.sources("BRUX"), real_files(*ESBC, "esbc*/GRG*", "models/igs14_sats*")
    jobs = [[(*RTPROC, "time", "clock", *day, "--out", folder / "timed")] for day in days]
    yield (
        "CPU of `time clock` for a day, start-up included: BRUX; ESBC with all its systems",
        "; ".join(f"{cpu_s:.1f} s" for cpu_s in least_cpu_s(jobs, 3)),
    )
