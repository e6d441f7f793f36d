"""From a day's files to biases and a map."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rtproc.batch.inputs import Skipped
from rtproc.batch.ionosphere import adjustment, backgrounds, gridding, harmonics, splitting
from rtproc.batch.ionosphere.adjustment import Station
from rtproc.batch.ionosphere.levelling import CodeOffset
from rtproc.batch.ionosphere.local_model import Footprint
from rtproc.batch.ionosphere.splitting import Datum, Pair
from rtproc.batch.ionosphere.station import SAMPLE_S, Day, Link, reduce_station
from rtproc.batch.network.sources import Sources, glonass_channels
from rtproc.batch.network.tasks import Runner
from rtproc.batch.network.tracking import Orbits, reduce_all
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import CodeBias, CodeBiases, IonosphereMaps
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_COUNT
from rtproc.gnss.time import DAY_NS, iso_text
from rtproc.numerics.rows import Table, dtype_of, table_of
from rtproc.orbits.series import broadcast_series, interpolated

_LEAST_GLOBAL_STATIONS, _LEAST_GLOBAL_SPREAD_DEG = 4, 30.0
_MOST_UNSEEN_SHARE = 1 / 3


class Request(NamedTuple):
    method: str
    day_ns: int
    span_ns: tuple[int, int]
    systems: list[int]
    mask_deg: float
    channels: dict[int, int]
    pairs: list[Pair]
    """None named means the usual ones."""
    receiver_model: str
    frame: str
    degree: int | None
    datum_stations: list[str]
    datum_make: str
    reference: list[CodeBiases]


@dataclass
class Outcome:
    biases: CodeBiases
    maps: IonosphereMaps
    stations: list[Station]
    degree: int | None
    datum_stations: list[str] = field(default_factory=list)


def estimate(
    request: Request, sources: Sources, runner: Runner, advance: Callable[[str], None]
) -> Outcome:
    """What is left out goes to `sources.skipped`. `advance` hears of each finished station."""
    maps = _maps_of_day(sources, request) if request.method == "map" else []
    _check_width(request, len(sources.stations()), 180.0)
    day = _day(request, sources)
    key = day.fingerprint()
    markers = sources.markers(request.day_ns)
    results = reduce_all(reduce_station, day, key, markers, sources, runner, advance)
    stations = _screened([_station(*each) for each in results], sources.skipped)
    datum, footprint = _datum(request, stations), Footprint(request.mask_deg)
    background = _background(request, stations, footprint, maps)
    solution = adjustment.adjust(stations, background)
    if isinstance(background, backgrounds.Harmonics):
        degree, grid = background.degree, gridding.global_map(stations, solution, background)
        if (share := gridding.unseen_share(stations)) > _MOST_UNSEEN_SHARE:
            sources.warnings.append(
                f"{share:.0%} of the Earth is over 3000 km from every station. There the map is a "
                "guess, and in the tropics it can be worse than the broadcast model."
            )
    else:
        degree, grid = None, gridding.regional_map(stations, solution, footprint)
    tables = splitting.totals(stations, solution.stations, request.pairs)
    return Outcome(
        biases=_biases(request, stations, tables, datum, sources.skipped),
        maps=gridding.as_maps(stations, *grid, request.day_ns),
        stations=stations,
        degree=degree,
        datum_stations=[stations[number].name for number in datum.stations],
    )


def _maps_of_day(sources: Sources, request: Request) -> list[IonosphereMaps]:
    start_ns, end_ns = request.span_ns
    maps = sources.of_kind(IonosphereMaps)
    if maps := [
        each for each in maps if each.times_ns[0] < end_ns and each.times_ns[-1] > start_ns
    ]:
        return maps
    raise RtprocError(
        f"--method map needs an IONEX map of {iso_text(request.day_ns)[:10]}; add one, or use "
        "--method local."
    )


def _day(request: Request, sources: Sources) -> Day:
    """Directions come from any orbit at hand, healthy or not, with a clock or without."""
    times_ns = request.day_ns + np.arange(0, DAY_NS + 1, int(SAMPLE_S * 1e9))
    ephemerides, precise = sources.ephemerides(), sources.orbits()
    positions_m = np.full((len(times_ns), SATELLITE_COUNT, 3), np.nan)
    broadcast = broadcast_series(ephemerides, times_ns, rough=True)
    positions_m[:, broadcast.satellites] = broadcast.positions_m
    for series in precise:
        new_m, old_m = interpolated(series, times_ns), positions_m[:, series.satellites]
        positions_m[:, series.satellites] = np.where(np.isnan(new_m), old_m, new_m)
    satellites = np.flatnonzero((~np.isnan(positions_m[..., 0])).sum(0) > 3)
    chosen = " of the systems in --systems" * bool(len(satellites))
    satellites = satellites[np.isin(satellites // PER_SYSTEM, request.systems)]
    if not len(satellites):
        raise RtprocError(
            f"There are no orbits for {iso_text(request.day_ns)[:10]}{chosen}; add that day's "
            "navigation or SP3 files."
        )
    channels = glonass_channels(ephemerides) | request.channels
    orbits = Orbits(*request.span_ns, ephemerides, [] if len(ephemerides) else precise, channels)
    positions_m = positions_m[:, satellites]
    return Day(
        orbits=orbits,
        start_ns=request.day_ns,
        systems=request.systems,
        satellites=satellites,
        positions_m=positions_m,
        mask_deg=request.mask_deg,
    )


def _station(name: str, result: dict[str, Any]) -> Station:
    plain = {key: value if value.ndim else value.item() for key, value in result.items()}
    # Rows that were loaded from a file have lost their attributes.
    plain["links"] = plain["links"].view(dtype_of(Link))
    plain["offsets"] = plain["offsets"].view(dtype_of(CodeOffset))
    return Station(name, **plain)


def _screened(stations: list[Station], skipped: list[Skipped]) -> list[Station]:
    bad = [station.name for station in adjustment.screen(stations)]
    reason = "Its biases scatter by metres against the other stations'; check its receiver."
    skipped += [Skipped(name, reason) for name in bad]
    return [station for station in stations if station.name not in bad]


def _check_width(request: Request, count: int, spread_deg: float) -> None:
    if request.method == "global" and (
        count < _LEAST_GLOBAL_STATIONS or spread_deg < _LEAST_GLOBAL_SPREAD_DEG
    ):
        raise RtprocError(
            f"The network is too thin for --method global, which needs {_LEAST_GLOBAL_STATIONS} "
            f"stations or more, over 3000 km or more; this has {count}. Use --method local, or "
            "--method map with an IONEX file."
        )


def _background(
    request: Request, stations: list[Station], footprint: Footprint, maps: list[IonosphereMaps]
) -> backgrounds.Background:
    if request.method == "local":
        return backgrounds.Background()
    if request.method == "map":
        given = backgrounds.GivenMap(maps, footprint, request.day_ns)
        if not any(given.covers(station.axes).any() for station in stations):
            raise RtprocError("The map covers no station's sky; give a global one, or use local.")
        return given
    zeniths = np.array([station.axes[2] for station in stations])
    _check_width(
        request, len(stations), math.degrees(math.acos(min((zeniths @ zeniths.T).min(), 1.0)))
    )
    degree = harmonics.supported_degree(zeniths)
    if (request.degree or 0) > degree:
        raise RtprocError(
            f"The network is too thin for degree {request.degree}: its {len(stations)} stations "
            f"carry degree {degree}. Leave out --degree, or add stations in empty regions."
        )
    alone = adjustment.adjust(stations, backgrounds.Background()).stations
    frame = harmonics.Frame.of(request.frame, request.day_ns)
    levels_tecu = [
        each.coefficients[:, 0].mean() / np.mean(frame.usual_levels(zenith))
        for each, zenith in zip(alone, zeniths, strict=True)
    ]
    level_tecu = max(float(np.median(levels_tecu)), 3.0)
    return backgrounds.Harmonics(frame, request.degree or degree, footprint, level_tecu)


def _datum(request: Request, stations: list[Station]) -> Datum:
    names = [station.name for station in stations]
    if lacking := [name for name in request.datum_stations if name not in names]:
        raise RtprocError(f"--datum names {lacking[0]}, which is not among the usable stations.")
    chosen = [names.index(name) for name in request.datum_stations]
    if make := request.datum_make.upper():
        words = (f" {each.receiver.upper()}" for each in stations)
        chosen = [place for place, text in enumerate(words) if f" {make}" in text]
        if not chosen:
            makes = sorted({word for each in stations for word in each.receiver.split()[:1]})
            raise RtprocError(f"No receiver is of the make {make}; there are {', '.join(makes)}.")
    if not request.reference:
        return Datum(chosen)
    known_m: dict[tuple[int, Pair], dict[int, float]] = {}
    for place in chosen:
        for satellite, first, second, bias_m in _known_rows(request.reference, names[place]):
            for pair, sign in (((first, second), 1.0), ((second, first), -1.0)):
                own = known_m.setdefault((place, Pair(satellite // PER_SYSTEM, *pair)), {})
                own[satellite] = sign * bias_m
    return Datum(chosen, known_m)


def _known_rows(reference: list[CodeBiases], name: str) -> Iterator[tuple[int, int, int, float]]:
    for biases in reference:
        for station, rows in biases.stations.items():
            if name in (station, station[:4]):
                yield from rows[["satellite", "signal", "other_signal", "bias_m"]].tolist()


def _biases(
    request: Request,
    stations: list[Station],
    tables: dict[Pair, Table[splitting.Total]],
    datum: Datum,
    skipped: list[Skipped],
) -> CodeBiases:
    rows: dict[str, list[dict[str, float]]] = {}
    start_ns, end_ns = request.span_ns
    expected = request.pairs or sorted(splitting.clock_pairs({pair.system for pair in tables}))
    skipped += [
        Skipped(str(pair), "No station tracks it.") for pair in expected if pair not in tables
    ]
    for pair, table in tables.items():
        try:
            found = splitting.split(pair, table, request.receiver_model, datum)
        except splitting.UndeterminedError as error:
            skipped.append(Skipped(str(pair), str(error)))
            continue
        named = {stations[place].name: values for place, values in found.receivers.items()}
        for name, values in ({"": found.satellites} | named).items():
            rows.setdefault(name, []).extend(
                {
                    "satellite": satellite,
                    "signal": pair.first,
                    "other_signal": pair.second,
                    "bias_m": bias_m,
                    "start_ns": start_ns,
                    "end_ns": end_ns,
                    "sigma_m": sigma_m,
                }
                for satellite, bias_m, sigma_m in values
            )
    if not rows:
        remedy = "give more hours, or more stations" if tables else "check --pairs and --systems"
        raise RtprocError(f"No bias can be determined; {remedy}.")
    tables_by_name = {name: table_of(CodeBias, values) for name, values in rows.items()}
    return CodeBiases(0, tables_by_name.pop(""), tables_by_name)
