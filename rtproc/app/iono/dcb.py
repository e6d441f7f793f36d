"""`rtproc iono dcb`: a day's code biases, and the ionosphere estimated with them."""

import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtproc.app import network_job
from rtproc.app.warm_up import warm_up
from rtproc.batch.inputs import read_records
from rtproc.batch.network.sources import Sources, gather, station_name
from rtproc.batch.network.tasks import Runner
from rtproc.formats.products.bias_writer import bias_sinex
from rtproc.formats.products.ionex_writer import ionex
from rtproc.gnss import time
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import CodeBiases
from rtproc.gnss.satellites import GLOBAL_SYSTEMS, PER_SYSTEM, SYSTEM_LETTERS
from rtproc.gnss.signals import signal_index
from rtproc.numerics.arrays import Array
from rtproc.streams.documents import replace_file

if TYPE_CHECKING:
    from rtproc.batch.ionosphere.estimate import Outcome, Request

_CHOICES = {
    "method": ("map", "local", "global"),
    "frame": ("geomagnetic", "geographic"),
    "glonass_receiver": ("one", "line", "channel"),
}


class DcbConfiguration(
    network_job.NetworkConfiguration, frozen=True, kw_only=True, forbid_unknown_fields=True
):
    method: str = "local"
    pairs: tuple[str, ...] = ()
    datum: str = "satellites"
    reference: str | None = None
    glonass_receiver: str = "one"
    frame: str = "geomagnetic"
    degree: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise ConfigurationError(f"{name} must be one of {', '.join(choices)}.")
        if self.degree is not None and not (1 <= self.degree <= 15 and self.method == "global"):
            raise ConfigurationError("degree must be from 1 to 15, and goes with --method global.")
        if not 5.0 <= self.mask <= 40.0:
            raise ConfigurationError("mask must be from 5 to 40 degrees for the ionosphere.")
        if self.reference and self.datum_names() == ([], ""):
            raise ConfigurationError("--reference needs --datum to name the calibrated stations.")
        self.signal_pairs()

    def datum_names(self) -> tuple[list[str], str]:
        """Stations, or a make."""
        kind, colon, make = self.datum.strip().partition(":")
        if kind.lower() == "satellites":
            return [], ""
        if colon and kind.lower() == "make" and make.strip():
            return [], make.strip()
        if colon or not (names := re.findall(r"[^\s,;]+", kind)):
            raise ConfigurationError("datum must be satellites, stations' names, or make:NAME.")
        return [station_name(name) for name in names], ""

    def signal_pairs(self) -> list[tuple[int, int, int]]:
        """A pair without a system holds for each that has both signals."""
        pairs = []
        for text in self.pairs:
            match = re.fullmatch(r"(?:([A-Z]):)?C?(\d[A-Z])-C?(\d[A-Z])", text.upper())
            found = [
                (system, signal_index(system, match[2]), signal_index(system, match[3]))
                for system in GLOBAL_SYSTEMS
                if match and match[1] in (None, SYSTEM_LETTERS[system]) and match[2] != match[3]
            ]
            if not (found := [pair for pair in found if min(pair) >= 0]):
                raise ConfigurationError(f"{text!r} is no signal pair such as G:C1C-C2W.")
            pairs += found
        return sorted(set(pairs))


def dcb(configuration: DcbConfiguration) -> None:
    folder = network_job.begin(configuration)
    warm_up(load=False, quiet=configuration.quiet)
    from rtproc.batch.ionosphere.estimate import estimate

    date_ns = network_job.chosen_date_ns(configuration)
    sources = gather(configuration.sources, date_ns)
    runner = Runner(folder / "stations", configuration.workers, configuration.scheduler)
    with network_job.telling(configuration, sources.warnings, sources.skipped):
        request = _request(configuration, sources, date_ns)
        count = len(sources.stations())
        with network_job.progress("Stations", count, configuration.quiet) as advance:
            outcome = estimate(request, sources, runner, advance)
    written = _write(folder, request, outcome)
    summary = _summary(request, outcome, sources) | {"reused_stations": runner.reused}
    network_job.write_summary(folder, "iono dcb", summary, written)
    network_job.report(configuration, _table(summary), written)


def _request(configuration: DcbConfiguration, sources: Sources, date_ns: int | None) -> "Request":
    from rtproc.batch.ionosphere.estimate import Request
    from rtproc.batch.ionosphere.splitting import Pair

    sources.require_observations()
    start_ns, end_ns = network_job.chosen_span_ns(configuration)
    day_ns = (date_ns or start_ns or sources.usual_day_ns()) // time.DAY_NS * time.DAY_NS
    span_ns = max(start_ns, day_ns), min(end_ns, day_ns + time.DAY_NS)
    if span_ns[0] >= span_ns[1]:
        raise ConfigurationError(
            f"--start and --end leave nothing of {time.iso_text(day_ns)[:10]}."
        )
    if configuration.position:
        sources.place_only_station(configuration.position)
    reference = []
    if path := configuration.reference:
        reference = [each for each in read_records(path) if isinstance(each, CodeBiases)]
        if not any(each.stations for each in reference):
            raise RtprocError(f"{path} holds no receiver's biases; check --reference.")
    datum_stations, datum_make = configuration.datum_names()
    return Request(
        method=configuration.method,
        day_ns=day_ns,
        span_ns=span_ns,
        systems=network_job.chosen_systems(configuration),
        mask_deg=configuration.mask,
        channels=configuration.channels(),
        pairs=[Pair(*pair) for pair in configuration.signal_pairs()],
        receiver_model=configuration.glonass_receiver,
        frame=configuration.frame,
        degree=configuration.degree,
        datum_stations=datum_stations,
        datum_make=datum_make,
        reference=reference,
    )


def _datum_text(outcome: "Outcome") -> str:
    if not (names := outcome.datum_stations):
        return "each pair's satellites sum to zero"
    return f"the mean of {' '.join(names) if len(names) < 7 else f'{len(names)} receivers'}"


def _write(folder: Path, request: "Request", outcome: "Outcome") -> list[Path]:
    from rtproc.batch.ionosphere import pictures

    day, now = time.to_datetime(request.day_ns), datetime.now(UTC)
    stem, count = f"RTP0OPSRAP_{day:%Y%j}0000_01D", len(outcome.stations)
    method = request.method + f", degree {outcome.degree}" * bool(outcome.degree)
    comments = [
        f"Method: {method}",
        f"Datum: {_datum_text(outcome)}",
        f"GLONASS receiver model: {request.receiver_model}",
    ]
    title = f"{day:%Y-%m-%d}, {method}, {count} station{'s' * (count > 1)}"
    places_deg = [
        (math.degrees(math.asin(z)), math.degrees(math.atan2(y, x)))
        for x, y, z in (station.axes[2] for station in outcome.stations)
    ]
    biases, maps = outcome.biases, outcome.maps
    files = {
        f"{stem}_01D_DCB.bia": bias_sinex(biases, now, comments),
        f"{stem}_01H_GIM.inx": ionex(maps, biases, now, count, request.mask_deg, comments),
        f"{stem}_01D_DCB.png": pictures.draw_biases(_main_pairs(biases), title),
        f"{stem}_01H_GIM.png": pictures.draw_maps(maps, places_deg, title),
    }
    for name, data in files.items():
        replace_file(folder / name, data)
    return [folder / name for name in files]


def _main_pairs(biases: CodeBiases) -> CodeBiases:
    """For each system the two that most receivers have; all would make a picture metres long."""

    def keys(rows: Array) -> Array:
        return np.column_stack(
            [rows["satellite"] // PER_SYSTEM, rows["signal"], rows["other_signal"]]
        )

    tables = [biases.rows, *biases.stations.values()]
    pairs, counts = np.unique(
        np.vstack([keys(rows) for rows in tables]), return_counts=True, axis=0
    )
    pairs = pairs[np.argsort(-counts, kind="stable")]
    main = np.vstack([pairs[pairs[:, 0] == system][:2] for system in np.unique(pairs[:, 0])])
    kept = [rows[(keys(rows)[:, None] == main).all(2).any(1)] for rows in tables]
    return CodeBiases(0, kept[0], dict(zip(biases.stations, kept[1:], strict=True)))


def _summary(request: "Request", outcome: "Outcome", sources: Sources) -> dict[str, Any]:
    from rtproc.batch.ionosphere.splitting import Pair

    def names(rows: Any) -> list[str]:
        keys = rows[["satellite", "signal", "other_signal"]].tolist()
        return [str(Pair(satellite // PER_SYSTEM, *signals)) for satellite, *signals in keys]

    rows = outcome.biases.rows
    own, held = (
        np.array(names(rows)),
        [set(names(each)) for each in outcome.biases.stations.values()],
    )
    pairs = {
        pair: {
            "satellites": int(np.sum(own == pair)),
            "receivers": sum(pair in each for each in held),
            "median_sigma_m": round(float(np.median(rows["sigma_m"][own == pair])), 4),
        }
        for pair in dict.fromkeys(own.tolist())
    }
    return {
        "date": time.iso_text(request.day_ns)[:10],
        "method": request.method,
        "degree": outcome.degree,
        "datum": _datum_text(outcome),
        "stations": [station.name for station in outcome.stations],
        "pairs": pairs,
        "warnings": sources.warnings,
        "skipped": [each._asdict() for each in sources.skipped],
    }


def _table(summary: dict[str, Any]) -> list[str]:
    return [
        f"{summary['date']}: stations used {len(summary['stations'])}, of them reused "
        f"{summary['reused_stations']}. Datum: {summary['datum']}.",
        "Pair        Satellites  Receivers  Sigma, m",
        *(
            "{:12}{satellites:10}{receivers:11}{median_sigma_m:10.3f}".format(pair, **values)
            for pair, values in summary["pairs"].items()
        ),
    ]
