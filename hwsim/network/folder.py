"""Writes a network's folder, one station at a time."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from hwsim.network import hardware, sinex
from hwsim.network.atmosphere import Ionosphere
from hwsim.network.plan import Plan, epoch_times_ns
from hwsim.network.rinex import RinexWriter
from hwsim.network.sites import choose_sites
from hwsim.network.sky import Sky
from hwsim.network.station import Station
from hwsim.sources import Sources, read_files
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import SECOND_NS, iso_text, to_datetime

_ALL_STATIONS = "????00SIM_U_*_MO.rnx"


def write_network(
    paths: Iterable[Path], plan: Plan, folder: Path, say: Callable[[str], None]
) -> None:
    """`truth.json` comes last, so a folder that has it is whole."""

    def warn(text: str) -> None:
        say(f"Warning: {text}")

    sources = _read(paths, warn)
    times_ns = epoch_times_ns(plan, sources, warn)
    sky, ionosphere = Sky(sources, times_ns, plan.systems, warn), Ionosphere(sources.maps, times_ns)
    sites, writer = choose_sites(plan.stations, sources.markers_m), RinexWriter(plan, sky)
    _prepare(folder, {writer.file_name(each.name, span) for each in sites for span in writer.spans})
    span_ns = int(times_ns[0]), int(times_ns[-1]) + plan.interval_s * SECOND_NS
    year = to_datetime(span_ns[0]).year
    transmitters = {name: hardware.transmitter(plan.seed, name, year) for name in sky.names}
    stations = []
    for number, site in enumerate(sites, 1):
        station = Station(plan, site, sky, ionosphere)
        observations = station.observe(list(transmitters.values()))
        names = [writer.file_name(site.name, span) for span in writer.spans]
        for name, span in zip(names, writer.spans, strict=True):
            write_whole(folder / name, writer.file(station, observations, span))
        stations.append(station.truth() | {"files": names})
        say(f"{number}/{len(sites)} {site.name} {station.equipment.make.name}")
    truth = {
        "format_version": 1,
        "seed": plan.seed,
        "start_gps": iso_text(span_ns[0]),
        "end_gps": iso_text(span_ns[1]),
        "interval_s": plan.interval_s,
        "clock_signals": {each: hardware.clock_signals(year)[each] for each in plan.systems},
        "satellites": {
            name: _truth(each, sky.channels.get(name)) for name, each in transmitters.items()
        },
        "stations": stations,
    }
    write_whole(folder / "stations.snx", sinex.coordinates_text(sites, *span_ns).encode())
    write_whole(folder / "truth.bia", sinex.biases_text(transmitters, *span_ns).encode())
    write_whole(folder / "truth.json", json.dumps(truth).encode() + b"\n")


def _read(paths: Iterable[Path], warn: Callable[[str], None]) -> Sources:
    sources = read_files(paths, warn)
    if not sources.maps:
        raise RtprocError("There is no ionosphere map; add a global IONEX file of any day.")
    return sources


def _prepare(folder: Path, names: set[str]) -> None:
    if stale := sorted(each.name for each in folder.glob(_ALL_STATIONS) if each.name not in names):
        raise RtprocError(
            f"{folder} holds another network's files, such as {stale[0]}; "
            "empty it, or choose another --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "truth.json").unlink(missing_ok=True)


def write_whole(path: Path, data: bytes) -> None:
    """Whole or not at all, since another program may be collecting the files."""
    partial = path.with_name(f".{path.stem}.part")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _truth(transmitter: hardware.Transmitter, channel: int | None) -> dict[str, Any]:
    return {
        "channel": channel,
        "code_biases_m": transmitter.code_biases_m,
        "dsb_m": transmitter.differences_m,
        "phase_biases_cycles": transmitter.phase_biases_cycles,
    }
