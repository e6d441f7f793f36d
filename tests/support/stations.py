"""The real stations to which slips are added."""

import functools
from collections import Counter
from datetime import datetime

import numpy as np

from rtproc.gnss.satellites import SYSTEM_LETTERS, parse_satellite, satellite_name
from tests.support import rtklib
from tests.support.calibrating import DAYS
from tests.support.data import STATIONS, real, real_files, unpacked
from tests.support.running import process, rtproc
from tests.support.slipping import Score, Station, add_slips, random_slips, score, slipped_rinex

SU52 = ("hz1/SU52*", "hz1/Brdc*")


@functools.cache
def sources_and_marker(name, precise=False):
    if name == "SU52":  # It has no surveyed position.
        fixes_m = process(*real_files(*SU52), end=datetime(2023, 12, 27, 0, 10)).positions_m
        return real_files(*SU52), tuple(fixes_m.mean(0).tolist())
    if day := DAYS.get(name):
        return day.paths if precise else real_files(day.observations, day.navigation), day.marker_m
    return real_files(*STATIONS[name][0]), STATIONS[name][1]


@functools.lru_cache(maxsize=3)
def station(name, precise=False, every=1, systems="GR", known=True):
    paths, marker_m = sources_and_marker(name, precise)
    numbers = [SYSTEM_LETTERS.index(letter) for letter in systems]
    return Station(
        paths,
        every,
        lambda rows: np.isin(rows["satellite"] // 64, numbers),
        position=marker_m if known else None,
    )


def false_alarm_rate(own):
    """Alarms that the receiver's flags do not explain, per satellite-epoch above 10 degrees."""
    high = {
        (epoch.time_ns, satellite)
        for epoch in own.clean.epochs
        for satellite, elevation_rad in epoch.satellites[["satellite", "elevation_rad"]].tolist()
        if elevation_rad > np.radians(10)
    }
    alarms = {
        (event.time_ns, parse_satellite(event.details["satellite"]))
        for event in own.clean.events
        if event.kind in ("slip", "outlier")
        and event.details.get("cause") not in ("loss of lock", "gap", "half cycle")
    }
    return len(alarms & high) / len(high)


def one_signal_score(name, offset_m=(0, 0, 0), every_nth=3):
    """One-cycle slips on some satellites' L1, each as if nothing else were tracked."""
    (paths, marker_m), result = sources_and_marker(name, name != "SU52"), Score()
    seen = Counter(one for each in station(name, name != "SU52").steady() for one in each)
    for satellite, _ in seen.most_common()[::every_nth]:
        own = Station(
            paths,
            keep=lambda rows, one=satellite: (rows["satellite"] == one) & (rows["signal"] == 0),
            position=tuple(np.add(marker_m, offset_m).tolist()),
        )
        slips = random_slips(own.steady(), np.random.default_rng(1), 0.05, ((1, 0),), 30)
        score(own.clean.epochs, own.run(add_slips(own.fresh(), slips)).epochs, slips, result)
    return result


def peers_ppp(folder):
    """RTKLIB on the ESBC day: its 3D RMS after two hours by input, and the share of slips seen."""
    day, own = DAYS["ESBC"], station("ESBC", precise=True)
    clean, *others = rtklib.plain_files(day.paths[:2], folder)
    named = {
        "a.sp3": "esbc*/GRG*177*SP3*",
        "a.clk": "esbc*/GRG*CLK*",
        "a.atx": "models/igs14_sats*",
    }
    for name, pattern in named.items():
        others.append(folder / name)
        others[-1].write_bytes(unpacked(real(pattern)))
    slips = random_slips(own.steady(), np.random.default_rng(1), 0.2)
    (slipped := folder / "slipped.obs").write_bytes(slipped_rinex(clean.read_bytes(), slips))
    rtproc("repair", slipped, *day.paths[1:], day.position, f"--out={folder}/repaired")
    (repaired,) = folder.glob("repaired/*O.rnx")
    errors_m = {}
    for name, path in (("clean", clean), ("repaired", repaired), ("slipped", slipped)):
        positions_m, seen = rtklib.kinematic_ppp([path, *others[:-1]], others[-1], folder)
        off_m = positions_m[240:] - day.marker_m
        errors_m[name] = np.sqrt(np.mean(np.sum(off_m**2, axis=1)))
    return errors_m, np.mean([(at, satellite_name(one)) in seen for at, one in slips])
