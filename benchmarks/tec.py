"""The live TEC against published maps, published biases and the simulator; and its cost."""

import time

import numpy as np

from rtproc.estimators.tec.content import ElectronContent
from tests.support.data import ESBC, STATIONS, real_files
from tests.support.running import process, simulated
from tests.support.tec import SYSTEMS, Series, rms, simulated_run, slant_in_map_tecu

HEADINGS = ("Above 30 degrees, after two hours", "Mean", "RMS (TECU)", "RMS in sigmas", "Published")
_WEEK = "week*/cod16570*", "week*/P1C1*"
MAPPED = {
    "BRUS": (("week*/brus2820*", *_WEEK), "week*/igsg2820*"),
    "CAGZ": (("week*/cagz2820*", *_WEEK), "week*/igsg2820*"),
    "ONSA": (("onsa*/onsa*", "onsa*/*.sp3.gz"), "onsa*/codg*"),
}


def _rows(name, series, slant_tecu):
    """Differences are turned to the vertical."""
    for system_name, system in SYSTEMS.items():
        chosen = series.high(system, after_h=2.0)
        sky, misfit_tecu = series.sky[chosen], (series.slant_tecu - slant_tecu)[chosen]
        if np.isfinite(misfit_tecu).any():
            cosine = np.sqrt(1.0 - (6371 / 6821 * np.cos(sky["elevation_rad"])) ** 2)
            yield (
                f"{name}, {system_name}",
                f"{np.nanmean(misfit_tecu * cosine):+.1f}",
                f"{rms(misfit_tecu * cosine):.1f}",
                f"{rms(misfit_tecu / sky['tec_sigma_tecu']):.1f}",
                f"{np.isfinite(sky['slant_tec_tecu']).mean():.0%}",
            )


def measure(_folder):
    for name, (patterns, map_pattern) in MAPPED.items():
        for way, more in (("no map or P1-P2", ()), ("given the map", (map_pattern,))):
            results = process(*real_files(*patterns, *more))
            marker_m = np.median(results.positions_m, axis=0)
            mapped_tecu = slant_in_map_tecu(results.epochs, map_pattern, marker_m)
            yield from _rows(f"{name}, {way}, less the map", Series.of(results.epochs), mapped_tecu)
    for name in ("BELE", "DGAR"):
        own, listed = (
            Series.of(process(*real_files(*STATIONS[name][0], *more)).epochs)
            for more in ((), ("equator*/CAS*",))
        )
        level_tecu = np.nanmean(listed.vertical_tecu)
        yield from _rows(f"{name} (mean {level_tecu:.0f}), own less CAS", own, listed.slant_tecu)
    other = Series.of(process(*real_files(*STATIONS["DGAR"][0], "equator*/GFZ*")).epochs)
    yield from _rows("DGAR, GFZ less CAS", other, listed.slant_tecu)
    for way, sbas, hours in (("on its own", False, 12), ("SBAS grid", True, 4)):
        series, truth_tecu = simulated_run(sbas, duration_s=hours * 3600, interval_s=30)
        yield from _rows(f"Simulated, {way}, less the truth", series, truth_tecu)


def measure_roti(_folder):
    for name, spans in (("BELE", ((0, 4), (12, 20))), ("BRUX", ((0, 24),))):
        series = Series.of(process(*real_files(*STATIONS[name][0])).epochs)
        for first, last in spans:
            roti = series.sky["roti_tecu_min"][series.high(after_h=first) & (series.hours < last)]
            median, high = np.nanpercentile(roti, (50, 95))
            yield (
                f"ROTI, {name}, {first} to {last} h",
                f"median {median:.2f}, 95% {high:.2f} TECU/min; {np.isfinite(roti).mean():.0%} had",
            )
    for name, sources in (
        ("four systems at 30 s", real_files(*ESBC)),
        ("two systems at 1 s", [simulated(sbas=False, duration_s=1200).data]),
    ):
        yield f"The stage, {name}", f"{_stage_cost_us(sources):.1f} us an epoch"


def _stage_cost_us(sources):
    spent_ns, plain = [], ElectronContent.update

    def timed(*arguments):
        start_ns = time.perf_counter_ns()
        plain(*arguments)
        spent_ns.append(time.perf_counter_ns() - start_ns)

    ElectronContent.update = timed
    try:
        process(*sources)
    finally:
        ElectronContent.update = plain
    return np.mean(spent_ns[1:]) / 1e3
