"""Code biases and maps: accuracy on real networks, and scale on simulated ones."""

import json

import numpy as np

from benchmarks.processes import timed
from rtproc.gnss.products import CodeBiases, IonosphereMaps
from tests.support import biases
from tests.support.biases import TECU_M, by_satellite, estimate, spread_m
from tests.support.data import STATIONS, real, real_files
from tests.support.network import MAP, SOURCES
from tests.support.running import HWSIM, RTPROC, process

P_CODES, OPEN, GLONASS = "G:C1W-C2W", "G:C1C-C2W", "R:C1C-C2P"


def measure(folder):
    sources = real_files(*biases.NET9)
    broadcast_m = biases.broadcast_biases_m(real_files(biases.NET9[1]))
    made = {name: estimate(sources, folder / "net9", method=name) for name in ("local", "global")}
    for name, product in made.items():
        error_m = spread_m(product.satellites(P_CODES), broadcast_m)
        yield f"Nine stations, {name}, GPS against the broadcast", f"{error_m:.3f} m"
    yield "  local against global: GPS, GLONASS", _between(*made.values())
    for station in ("ZIMJ", "BRUX", "REUN"):
        others = [path for path in sources if f"{station.lower()}0050.16o" not in path.name]
        ours, (patterns, marker_m) = (
            estimate(others, folder / "net9", method="global"),
            STATIONS[station],
        )
        rms_m = []
        for given in ((), (ours.bias_path,), (ours.map_path,), (ours.bias_path, ours.map_path)):
            results = process(
                *real_files(*patterns), *given, frequencies="single", bias_filter=False
            )
            rms_m.append(np.sqrt(np.mean(np.sum((results.positions_m - marker_m) ** 2, 1))))
        title = f"  {station} left out, on L1, 3D RMS: broadcast; our biases; our map; both"
        yield title, "; ".join(f"{each:.2f}" for each in rms_m) + " m"

    days = [estimate(biases.week_day(day), folder / str(day), method="map") for day in (282, 283)]
    igs = [biases.read(real(f"week*/igsg{day}*"), CodeBiases).rows for day in (282, 283)]
    errors_m = [
        spread_m(day.satellites(P_CODES), by_satellite(rows, P_CODES))
        for day, rows in zip(days, igs, strict=True)
    ]
    errors_m.append(spread_m(*(day.satellites(P_CODES) for day in days)))
    yield (
        "Two stations, map: each day against IGS; each other",
        "{:.3f}, {:.3f}; {:.3f} m".format(*errors_m),
    )
    yield "  map against local", _between(days[0], estimate(biases.week_day(282), folder / "282"))

    equator = estimate(real_files("equator*/*"), folder / "equator")
    for centre in ("CAS", "GFZ"):
        theirs = biases.read(real(f"equator*/{centre}*"), CodeBiases).stations
        for name, pair in (("BELE", OPEN), ("DGAR", OPEN), ("DGAR", P_CODES)):
            if known_m := by_satellite(theirs.get(name, ()), pair):
                error_m = equator.receiver(name, pair)["G00"] - known_m["G00"]
                sigma_m = equator.receiver(name, pair, "sigma_m")["G00"]
                yield (
                    f"{name} {pair} less {centre}'s; our sigma",
                    f"{error_m:+.2f}; {sigma_m:.2f} m",
                )


def _between(first, second):
    errors_m = (
        spread_m(first.satellites(each), second.satellites(each)) for each in (OPEN, GLONASS)
    )
    return "{:.3f}, {:.3f} m".format(*errors_m)


def measure_scale(folder):
    sources, true_map = real_files(*SOURCES[2017]), biases.read(real(MAP), IonosphereMaps)
    timed([*HWSIM, "network", *sources, "--stations", 300, "--out", folder / "network"])
    truth = json.loads((folder / "network" / "truth.json").read_text())
    for count in (30, 100, 300):
        own = truth | {"stations": truth["stations"][:count]}
        files = [folder / "network" / name for each in own["stations"] for name in each["files"]]
        options = ["--method=global", "--glonass-receiver=channel", "--out", folder / str(count)]
        wall_s, cpu_s, memory_mb = timed([*RTPROC, "iono", "dcb", *files, *sources[:2], *options])
        product = biases.Product(folder / str(count))
        errors_m = product.maps.delays_m - true_map.delays_m
        scores = [
            spread_m(product.satellites(each), biases.true_biases_m(own, each))
            for each in (P_CODES, GLONASS)
        ]
        yield (
            f"{count} stations, degree {product.summary['degree']}",
            f"{wall_s:.0f} s, {cpu_s / count:.2f} s of CPU a station, {memory_mb:.0f} MB; "
            f"map {np.sqrt(np.mean(errors_m**2)) / TECU_M:.2f} TECU, "
            f"{np.sqrt(np.mean((errors_m / product.maps.rms_m) ** 2)):.2f} of its RMS; "
            "GPS {:.3f} m, GLONASS {:.3f} m".format(*scores),
        )
