"""Writes IONEX 1.0."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from rtproc.formats.products.ionex import MISSING
from rtproc.formats.products.lines import comment_lines, plain_text
from rtproc.gnss.constants import NANOSECOND_M, TEC_UNIT_M
from rtproc.gnss.products import CodeBias, CodeBiases, IonosphereMaps
from rtproc.gnss.satellites import GLONASS, GPS, PER_SYSTEM, SYSTEM_LETTERS, satellite_name
from rtproc.gnss.signals import signal_name
from rtproc.gnss.time import SECOND_NS, to_datetime
from rtproc.gnss.version import __version__
from rtproc.numerics.arrays import Array
from rtproc.numerics.rows import Table

_EXPONENT = -1
_PER_LINE = 16
_P1_P2 = {GPS: ("1W", "2W"), GLONASS: ("1P", "2P")}
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"


def ionex(
    maps: IonosphereMaps,
    biases: CodeBiases | None,
    created: datetime,
    stations: int,
    mask_deg: float,
    comments: list[str],
) -> bytes:
    """The format holds grids in tenths of a degree, and biases of P1 less P2 only."""
    maps = _turned(_turned(maps, 0), 1)
    lines = [
        *_header(maps, created, stations, mask_deg, comments),
        *(_bias_block(biases) if biases else []),
        _line("", "END OF HEADER"),
        *_maps("TEC", maps, maps.delays_m, -MISSING),
        # An RMS that rounded to zero would claim a perfect map.
        *([] if maps.rms_m is None else _maps("RMS", maps, maps.rms_m, 1)),
        _line("", "END OF FILE"),
    ]
    return "\n".join([*lines, ""]).encode()


def _line(text: str, label: str) -> str:
    return f"{text:60.60}{label:20}"


def _epoch(time_ns: int) -> str:
    return "".join(f"{part:6d}" for part in to_datetime(time_ns).timetuple()[:6])


def _tenths(*values: float) -> str:
    return "  " + "".join(f"{value:6.1f}" for value in values)


def _axis_deg(maps: IonosphereMaps, axis: int) -> tuple[float, float, float]:
    first, step = maps.first_deg[axis], maps.step_deg[axis]
    return first, first + step * (maps.delays_m.shape[1 + axis] - 1), step


def _turned(maps: IonosphereMaps, axis: int) -> IonosphereMaps:
    """An axis may run either way, but RTKLIB reads only one that ends moving away from zero."""
    _, last, step = _axis_deg(maps, axis)
    if last * step >= 0.0:
        return maps
    first_deg, step_deg = list(maps.first_deg), list(maps.step_deg)
    first_deg[axis], step_deg[axis] = last, -step
    return replace(
        maps,
        delays_m=np.flip(maps.delays_m, 1 + axis),
        rms_m=None if maps.rms_m is None else np.flip(maps.rms_m, 1 + axis),
        first_deg=(first_deg[0], first_deg[1]),
        step_deg=(step_deg[0], step_deg[1]),
    )


def _header(
    maps: IonosphereMaps, created: datetime, stations: int, mask_deg: float, comments: list[str]
) -> list[str]:
    steps_s = set((np.diff(maps.times_ns) // SECOND_NS).tolist())
    date = f"{created:%d}-{_MONTHS[3 * created.month - 3 :][:3]}-{created:%y %H:%M}"
    units = f"TEC and RMS values in 0.1 TECU; {MISSING} if there is no value"
    height_km = maps.height_m / 1e3
    return [
        _line(f"{1.0:8.1f}{'':12}{'IONOSPHERE MAPS':20}GNSS", "IONEX VERSION / TYPE"),
        _line(f"{'rtproc ' + __version__:20.20}{'':20}{date}", "PGM / RUN BY / DATE"),
        *(_line(text, "COMMENT") for text in comment_lines([*comments, units], 60)),
        _line(_epoch(maps.times_ns[0]), "EPOCH OF FIRST MAP"),
        _line(_epoch(maps.times_ns[-1]), "EPOCH OF LAST MAP"),
        _line(f"{steps_s.pop() if len(steps_s) == 1 else 0:6d}", "INTERVAL"),
        _line(f"{len(maps.times_ns):6d}", "# OF MAPS IN FILE"),
        _line("  COSZ", "MAPPING FUNCTION"),
        _line(f"{mask_deg:8.1f}", "ELEVATION CUTOFF"),
        _line("Carrier phase levelled to code", "OBSERVABLES USED"),
        _line(f"{stations:6d}", "# OF STATIONS"),
        _line(f"{6371.0:8.1f}", "BASE RADIUS"),
        _line(f"{2:6d}", "MAP DIMENSION"),
        _line(_tenths(height_km, height_km, 0.0), "HGT1 / HGT2 / DHGT"),
        _line(_tenths(*_axis_deg(maps, 0)), "LAT1 / LAT2 / DLAT"),
        _line(_tenths(*_axis_deg(maps, 1)), "LON1 / LON2 / DLON"),
        _line(f"{_EXPONENT:6d}", "EXPONENT"),
    ]


def _p1_p2(rows: Table[CodeBias]) -> Iterator[tuple[int, str]]:
    for row in rows[np.argsort(rows["satellite"], kind="stable")]:
        satellite = int(row.satellite)
        pair = tuple(signal_name(satellite, signal) for signal in (row.signal, row.other_signal))
        if pair == _P1_P2.get(satellite // PER_SYSTEM) and math.isfinite(row.bias_m):
            sigma_ns = min(row.sigma_m / NANOSECOND_M, 99_999.0)
            sigma = f"{sigma_ns:10.3f}" if sigma_ns >= 0.0 else ""
            yield satellite, f"{row.bias_m / NANOSECOND_M:10.3f}{sigma}"


def _bias_block(biases: CodeBiases) -> list[str]:
    lines = [
        _line(f"   {satellite_name(satellite)}{values}", "PRN / BIAS / RMS")
        for satellite, values in _p1_p2(biases.rows)
    ]
    lines += [
        _line(
            f"   {SYSTEM_LETTERS[satellite // PER_SYSTEM]}  {plain_text(name):20.4}{values}",
            "STATION / BIAS / RMS",
        )
        for name, rows in sorted(biases.stations.items())
        for satellite, values in _p1_p2(rows)
        if satellite % PER_SYSTEM == 0  # There is no place for a value per GLONASS satellite.
    ]
    if not lines:
        return []
    return [
        _line("DIFFERENTIAL CODE BIASES", "START OF AUX DATA"),
        _line("In ns; GPS C1W-C2W and GLONASS C1P-C2P", "COMMENT"),
        *lines,
        _line("DIFFERENTIAL CODE BIASES", "END OF AUX DATA"),
    ]


def _maps(kind: str, maps: IonosphereMaps, values_m: Array, least: int) -> Iterator[str]:
    counts = np.rint(values_m / TEC_UNIT_M / 10.0**_EXPONENT).clip(least, MISSING - 1)
    counts = np.where(np.isfinite(values_m), counts, MISSING).astype(int)
    longitudes_deg = _axis_deg(maps, 1)
    for number, (time_ns, grid) in enumerate(zip(maps.times_ns, counts, strict=True), start=1):
        yield _line(f"{number:6d}", f"START OF {kind} MAP")
        yield _line(_epoch(time_ns), "EPOCH OF CURRENT MAP")
        for index, row in enumerate(grid.tolist()):
            latitude_deg = maps.first_deg[0] + index * maps.step_deg[0]
            yield _line(
                _tenths(latitude_deg, *longitudes_deg, maps.height_m / 1e3), "LAT/LON1/LON2/DLON/H"
            )
            for start in range(0, len(row), _PER_LINE):
                yield "".join(f"{count:5d}" for count in row[start : start + _PER_LINE])
        yield _line(f"{number:6d}", f"END OF {kind} MAP")
