"""Orbits and clocks fitted to real final products, and predicted from them."""

import resource

import numpy as np

from rtproc.batch.orbits.prediction import Request, predict
from rtproc.gnss.satellites import GLONASS, GPS
from rtproc.gnss.time import HOUR_NS
from rtproc.orbits.series import joined
from tests.support.data import real_files
from tests.support.predicting import errors, part, products
from tests.support.running import rtproc

HEADINGS = ("Data", "Figure", "GPS", "GLONASS")
_SETS = {
    "2016, GFZ": ("orbits-2016*", ["gbm*"]),
    "2016, CODE": ("orbits-2016*", ["com*"]),
    "2017, four centres": ("multiac*", ["com*", "gbm*", "grm*", "wum*"]),
    "2011, IGS": ("week-2011*", ["igs*sp3*"]),
}
_ORBITS = "cm: median, pooled 1D, pooled 3D"


def _pooled(values):
    return np.sqrt(np.nanmean(values**2))


def _orbits(table):
    return f"{100 * np.nanmedian(table[0]):.1f}, " + ", ".join(
        f"{100 * _pooled(table[0]) * np.sqrt(axes):.1f}" for axes in (1, 3)
    )


def _clocks(table):
    return f"{np.nanmedian(table[1]):.2f}, {_pooled(table[1]):.2f}"


def _honesty(table):
    ratios = (table[0] / table[2])[np.isfinite(table[0])]
    codes_m = 1e-3 * 2 ** np.ceil(np.log2(1e3 * table[2][np.isfinite(table[0])]))
    within = np.mean(table[0][np.isfinite(table[0])] <= codes_m)
    return f"{np.median(ratios):.2f}, {ratios.max():.1f}; {within:.0%}"


def _scored(cases, poles, request):
    results = [(predict(source, poles, request).series, truth) for source, truth in cases]
    return [np.hstack([errors(*each, system) for each in results]) for system in (GPS, GLONASS)]


def _row(name, figure, text, tables):
    return name, figure, *(text(table) if table.size else "" for table in tables)


def _cases(centres, hours):
    for days in centres:
        for first, second, third in zip(days, days[1:], days[2:], strict=False):
            source, ahead_ns = joined([first, second]), third.times_ns - third.times_ns[0]
            rows = source.times_ns < third.times_ns[0]  # CODE's files hold 24:00 too.
            yield part(source, rows), part(third, ahead_ns <= hours * HOUR_NS)


def measure(scratch):
    for name, (folder, patterns) in _SETS.items():
        centres = [[part(day) for day in products(f"{folder}/{each}")] for each in patterns]
        poles = products(f"{folder}/*erp*")
        tables = _scored([(day, day) for days in centres for day in days], poles, Request(0))
        yield _row(name, f"Fit to a day, {_ORBITS}", _orbits, tables)
        tables = _scored(_cases(centres, 14), poles, Request(14))
        yield _row(name, f"14 h from two days, {_ORBITS}", _orbits, tables)
        forecast = _scored(_cases(centres, 14), poles, Request(14, forecast_rotation=True))
        yield _row(name, "The same, rotation known to the end of the fit", _orbits, forecast)
        yield _row(name, "Clocks over 14 h, ns: median, pooled", _clocks, tables)
        figure = "Error over accuracy: median, worst; share within the SP3 code"
        yield _row(name, figure, _honesty, forecast)
    sources = real_files("orbits-2016*/gbm1882[01]*", "orbits-2016*/*erp*")
    for _ in range(2):  # The first may compile.
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        rtproc("orbit", "predict", *sources, "--systems", "G,R", "--out", scratch)
    spent_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s
    yield "2016, GFZ", "The command, 24 h for both systems, CPU", f"{spent_s:.1f} s", ""
