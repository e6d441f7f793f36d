"""Writes the folder of two laboratories: observations, products, configurations and truth."""

import json
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hwsim.earth import RADIUS_M, Array, site
from hwsim.laboratories.constellations import GPS_LESS_UTC_NS, SYSTEM_LESS_GPS_NS, transmitters_of
from hwsim.laboratories.equipment import LABORATORIES, NANOSECOND_M, TimingEquipment
from hwsim.laboratories.products import Products
from hwsim.network import sinex
from hwsim.network.atmosphere import Ionosphere
from hwsim.network.folder import write_whole
from hwsim.network.plan import MOST_EPOCHS, Plan
from hwsim.network.rinex import RinexWriter
from hwsim.network.sites import Site
from hwsim.network.sky import Sky
from hwsim.network.station import Station
from hwsim.scenario import Scenario
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import DAY_NS, SECOND_NS, from_datetime, iso_text

_LONGEST_S = 10 * 86_400


@dataclass(frozen=True)
class Campaign:
    seed: int = 1
    start: datetime = datetime(2025, 6, 11)
    """GPS time."""
    duration_s: float = 86_400.0
    interval_s: int = 30
    systems: str = "GR"
    km: float = 1000.0
    """Of the second laboratory, to the west of the first."""
    clock: str = "maser"
    scale_step_ns: float = 0.0
    """By which the products' time scale gains on GPS time at each midnight."""


def write_laboratories(campaign: Campaign, folder: Path) -> None:
    """`truth.json` comes last, so a folder that has it is whole."""
    times_ns = _epoch_times_ns(campaign)
    if folder.is_dir() and any(folder.iterdir()):
        raise RtprocError(f"{folder} is not empty; empty it, or choose another --out.")
    products = Products(campaign.seed, campaign.systems, times_ns)
    sources = products.truth()
    sky = Sky(sources, times_ns, campaign.systems, lambda _: None)
    ionosphere = Ionosphere(sources.maps, times_ns)
    transmitters = transmitters_of(campaign.seed, sky.names)
    days, firsts = np.unique(times_ns // DAY_NS, return_index=True)
    spans = [range(*each) for each in zip(firsts, [*firsts[1:], len(times_ns)], strict=True)]

    def write(name: str, data: bytes) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / name, data)

    for number, day_ns in enumerate((days * DAY_NS).tolist()):
        name, data = products.navigation(day_ns)
        write(f"navigation/{name}", data)
        for name, data in products.files(day_ns, number * campaign.scale_step_ns):
            write(f"products/{name}", data)
    write("products/antennas.atx", products.antennas())
    span_ns = int(days[0]) * DAY_NS, int(days[-1] + 1) * DAY_NS
    write("products/biases.bia", sinex.biases_text(transmitters, *span_ns).encode())

    plan = Plan(2, campaign.seed, campaign.interval_s, systems=campaign.systems)
    writer, times_s = RinexWriter(plan, sky), (times_ns - times_ns[0]) / 1e9
    laboratories, clocks_ns = {}, {}
    for laboratory, marker_m in zip(LABORATORIES, _markers_m(campaign.km), strict=True):
        name = laboratory.name
        equipment = TimingEquipment(campaign.seed, laboratory, campaign.clock, times_s)
        station = Station(plan, Site(name, marker_m), sky, ionosphere, equipment)
        observations = station.observe(list(transmitters.values()))
        for span in spans:
            write(
                f"{name}/{writer.file_name(name, span)}", writer.file(station, observations, span)
            )
        laboratories[name] = _facts(equipment, marker_m, campaign.systems)
        write(f"{name}.toml", _configuration(folder, name, laboratories[name]).encode())
        clocks_ns[name] = equipment.clock_ns
    scale_ns = (times_ns // DAY_NS - days[0]) * campaign.scale_step_ns
    write("truth.csv", _clocks_text(times_ns, clocks_ns, scale_ns).encode())
    truth = {
        "format_version": 1,
        "seed": campaign.seed,
        "gps_less_utc_ns": GPS_LESS_UTC_NS,
        "system_less_gps_ns": {letter: SYSTEM_LESS_GPS_NS[letter] for letter in campaign.systems},
        "laboratories": laboratories,
    }
    write("truth.json", json.dumps(truth, indent=1).encode() + b"\n")


def _epoch_times_ns(campaign: Campaign) -> Array:
    count = int(np.ceil(campaign.duration_s / campaign.interval_s))
    if count > MOST_EPOCHS or campaign.duration_s > _LONGEST_S:
        raise RtprocError(
            f"The most is {MOST_EPOCHS} epochs and {_LONGEST_S // 86_400} days; "
            "give a shorter --duration or a longer --interval."
        )
    return from_datetime(campaign.start) + campaign.interval_s * SECOND_NS * np.arange(count)


def _markers_m(km: float) -> list[Array]:
    """The second lies along the great circle that leaves the first westward."""
    first_m, (east, _, up) = site(Scenario.place)
    angle_rad = 1e3 * km / RADIUS_M
    x, y, z = np.cos(angle_rad) * up - np.sin(angle_rad) * east
    latitude_deg, longitude_deg = np.degrees(np.arctan2([z, y], [np.hypot(x, y), x])).tolist()
    return [first_m.round(4), site((latitude_deg, longitude_deg, Scenario.place[2]))[0].round(4)]


def _facts(equipment: TimingEquipment, marker_m: Array, systems: str) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "marker_m": marker_m.tolist(),
        "antenna_height_m": equipment.antenna_height_m,
        "receiver": equipment.make.name,
        "cable_delay_ns": equipment.laboratory.cable_ns,
        "reference_delay_ns": equipment.laboratory.reference_ns,
        "internal_delays_ns": {
            letter + code[1:]: delay_ns
            for letter in systems
            for code, delay_ns in equipment.internal_ns[letter].items()
        },
    }
    if "R" in systems:
        facts["glonass_channel_delays_ns"] = {
            f"R{code[1:]}": {k: round(bias_m / NANOSECOND_M, 4) for k, bias_m in biases_m.items()}
            for code, biases_m in equipment.channel_biases_m.items()
        }
    return facts


def _configuration(folder: Path, name: str, facts: dict[str, Any]) -> str:
    sources = [str(folder.resolve() / each) for each in (name, "navigation", "products")]
    lines = [
        f"sources = {json.dumps(sources, ensure_ascii=False)}",
        f"position = {facts['marker_m']}",
        f"cable_delay = {facts['cable_delay_ns']}",
        f"reference_delay = {facts['reference_delay_ns']}",
        "",
        "[cggtts_header]",
        f'code = "{name}"',
        f'lab = "{name}"',
        f'ref = "UTC({name})"',
        'cal_id = "SIMULATED"',
        "",
        "[signal_delays]",
        *(f"{signal} = {delay_ns}" for signal, delay_ns in facts["internal_delays_ns"].items()),
    ]
    return "\n".join([*lines, ""])


def _clocks_text(times_ns: Array, clocks_ns: dict[str, Array], scale_ns: Array) -> str:
    first_ns, second_ns = clocks_ns.values()
    names = ",".join(f"{name.lower()}_ns" for name in clocks_ns)
    table_ns = np.column_stack([first_ns, second_ns, first_ns - second_ns, scale_ns])
    rows = (
        ",".join([iso_text(time_ns), *(f"{each:.4f}" for each in values_ns)])
        for time_ns, values_ns in zip(times_ns.tolist(), table_ns.tolist(), strict=True)
    )
    return "\n".join([f"time_gps,{names},difference_ns,product_scale_ns", *rows, ""])
