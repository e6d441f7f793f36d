"""SP3 orbit files and clock RINEX."""

import re
from typing import Annotated

import numpy as np

from rtproc.formats.products.centres import agency_name, product_line
from rtproc.formats.products.lines import Lines, OtherContentError, calendar_ns, plain_text
from rtproc.formats.rinex.columns import read_satellite
from rtproc.formats.text import SPACE, line_bounds, read_number, read_time_ns
from rtproc.gnss.constants import LIGHT_SPEED_M_S
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM, satellite_name
from rtproc.gnss.system_names import POSITIONING_LETTERS, positioning_names
from rtproc.gnss.time import BEIDOU_LAG_NS, SECOND_NS, tabulated_leap_seconds
from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Floats, Row, Table, as_table, dtype_of


class _Sample(Row):
    """One line of a file, in the file's units."""

    time_ns: int
    satellite: int
    position_km: Annotated[Floats, 3]
    clock: float  # Microseconds in SP3, and seconds in clock RINEX.
    is_predicted: bool


_STAR, _A, _P, _S = b"*APS"
_NO_CLOCK_US = 999_999.0
_FARTHEST_KM, _LARGEST_CLOCK_S = 1e5, 1.0
_USED_SYSTEMS = positioning_names("or")
_WHY_UNUSED = f"positions are from {positioning_names('and')}"
_STATION_CLOCK = re.compile(rb"\n(?:AR|CR|DR|MS) (\w+) +\d{4} ")
_WIDE_LANE = re.compile(r"(?m)^WL ([GE]\d\d)(?: +[\d.]+){7} +([-+]?\d*\.\d+E[-+]\d\d) +(\d{4})?")
_WIDE_LANE_BANDS = {"G": "0102", "E": "0105"}
_LONGEST_HEADER_BYTES = 2**18
_LARGEST_WIDE_LANE_CYCLES = 100.0


def read_sp3(lines: Lines) -> list[SatelliteSeries]:
    lines.expect_end(b"EOF")
    start = lines.data[:20_000].decode("latin-1")
    calendar_ns(start.lstrip()[3:31])
    scale, model = re.search(r"(?m)^%c.{7}(\w{3})", start), re.search(r"PCV:(\w+)", start)
    listed = _listed_names(start)
    if listed and not any(name[0] in POSITIONING_LETTERS for name in listed):
        raise OtherContentError(f"orbits of {_some(listed)} only, and none of {_USED_SYSTEMS}")
    samples = _samples(lines, sp3=True, name_width=0)
    positions_km, clocks_us = samples["position_km"], samples["clock"]
    positions_km[~positions_km.any(1)] = np.nan
    positions_km[(np.abs(positions_km) > _FARTHEST_KM).any(1)] = np.nan
    clocks_us[np.abs(clocks_us) >= _NO_CLOCK_US] = np.nan
    times_ns, satellites, table = _tabulate(samples, scale[1] if scale else "GPS")
    clocks_m = table["clock"] * (1e-6 * LIGHT_SPEED_M_S)
    _drop_zero_clocks(lines, clocks_m)
    if others := [name for name in listed if name[0] not in POSITIONING_LETTERS]:
        lines.unused.append((f"the orbits of {_some(others)}", _WHY_UNUSED, True))
    agency = agency_name(start.lstrip()[56:60])
    return [
        SatelliteSeries(
            time_ns=0,
            agency=agency,
            times_ns=times_ns,
            satellites=satellites,
            clocks_m=clocks_m,
            positions_m=table["position_km"] * 1e3,
            antenna_model=model[1].upper() if model else "",
            frame=plain_text(start.lstrip()[46:51].strip()),
            accuracies_m=_accuracies_m(start, satellites),
            predicted=table["is_predicted"].copy(),
            product_line=product_line(re.findall(r"(?m)^/\*.*", start)),
        )
    ]


def _listed_names(header: str) -> list[str]:
    """The satellites of an SP3 header. Old files leave out GPS's letter."""
    rows = "".join(f"{row:51}" for row in re.findall(r"(?m)^\+ .{7}([^\r\n]{0,51})", header))
    names = (name for name in re.findall("...", rows) if re.fullmatch(r"[A-Z ][ \d]\d", name))
    return [
        name[0].replace(" ", "G") + name[1:].replace(" ", "0") for name in names if int(name[1:])
    ]


def _some(names: list[str]) -> str:
    return " ".join(names[:8]) + " and others" * (len(names) > 8)


def _drop_zero_clocks(lines: Lines, clocks_m: Array) -> None:
    """Some centres write zero for no clock. A single one may be the reference clock."""
    is_zero = (clocks_m == 0.0).any(axis=0) & ~(np.abs(clocks_m) > 0.0).any(axis=0)
    if is_zero.sum() > 1:
        clocks_m[:, is_zero] = np.nan
        reason = "they are 0.000000 throughout, which stands for no clock; add a clock file"
        lines.unused.append((f"the clocks of {is_zero.sum()} satellites", reason, False))


def _accuracies_m(header: str, satellites: Array) -> Array:
    """The header's codes are powers of two in millimetres; zero means unknown."""
    names, codes = (
        re.findall("...", "".join(f"{row:51}" for row in re.findall(pattern, header)))
        for pattern in (r"(?m)^\+ .{7}([^\r\n]{0,51})", r"(?m)^\+\+.{7}([^\r\n]{0,51})")
    )
    stated_m = {
        name[0].replace(" ", "G") + name[1:].replace(" ", "0"): 1e-3 * 2.0 ** int(code)
        for name, code in zip(names, codes, strict=False)
        if code.strip().isdecimal() and int(code)
    }
    return np.array([stated_m.get(satellite_name(each), np.nan) for each in satellites])


def read_clocks(lines: Lines) -> list[SatelliteSeries]:
    start = lines.data[:20_000].decode("latin-1")
    if b"\nAS " not in lines.data and (found := _STATION_CLOCK.findall(lines.data[: 2**20])):
        names = list(dict.fromkeys(name.decode() for name in found))
        raise OtherContentError(f"clocks of stations only ({_some(names)}), and none of satellites")
    if not re.search(rb"[EeDd][-+]\d\d\s*\Z", lines.data[-200:]):
        lines.drop_last_line()
    agency, scale = (
        re.search(r"(?m)^(\w{3}).*ANALYSIS CENTER", start),
        re.search(r"(?m)^ +(\w{3}) +TIME SYSTEM ID", start),
    )
    samples = _samples(lines, sp3=False, name_width=9 if float(start.split()[0]) >= 3.04 else 4)
    samples["clock"][np.abs(samples["clock"]) > _LARGEST_CLOCK_S] = np.nan
    times_ns, satellites, table = _tabulate(samples, scale[1] if scale else "GPS")
    _drop_zero_clocks(lines, table["clock"])
    header = lines.data[:_LONGEST_HEADER_BYTES].partition(b"END OF HEADER")[0].decode("latin-1")
    return [
        SatelliteSeries(
            time_ns=0,
            agency=agency_name(agency[1] if agency else ""),
            times_ns=times_ns,
            satellites=satellites,
            clocks_m=table["clock"] * LIGHT_SPEED_M_S,
            product_line=product_line(re.findall(r"(?m)^(.*)COMMENT", header)),
            wide_lanes_cycles=_wide_lanes_cycles(header, satellites),
        )
    ]


def _wide_lanes_cycles(header: str, satellites: Array) -> Array | None:
    """CNES puts them into comments, with the two bands last. Old files are of GPS alone."""
    stated = {
        name: float(cycles)
        for name, cycles, bands in _WIDE_LANE.findall(header)
        if bands in (_WIDE_LANE_BANDS[name[0]], "")
        and abs(float(cycles)) < _LARGEST_WIDE_LANE_CYCLES
    }
    cycles = np.array([stated.get(satellite_name(each), np.nan) for each in satellites])
    return cycles if stated else None


def _samples(lines: Lines, sp3: bool, name_width: int) -> Table[_Sample]:
    data = byte_view(lines.data + b"\n")
    bounds = line_bounds(data)
    samples = as_table(_Sample, np.zeros(len(bounds), dtype_of(_Sample)))
    count, lines.damaged = _read_samples(data, bounds, sp3, name_width, samples)
    if not count:
        raise ValueError("no samples")
    return samples[:count]


def _tabulate(samples: Table[_Sample], scale: str) -> tuple[Array, Array, Array]:
    """The times, the satellites, and the samples by both."""
    times_ns, rows = np.unique(samples["time_ns"], return_inverse=True)
    satellites, columns = np.unique(samples["satellite"], return_inverse=True)
    table = np.zeros((len(times_ns), len(satellites)), samples.dtype)
    table["position_km"] = table["clock"] = np.nan
    table[rows, columns] = samples
    return times_ns + shift_to_gps_ns(scale, int(times_ns[0])), satellites, table


def shift_to_gps_ns(scale: str, time_ns: int) -> int:
    """What to add to the dates of a file that names this time system."""
    leap_ns = tabulated_leap_seconds(time_ns) * SECOND_NS
    shifts_ns = (
        dict.fromkeys(("GPS", "GAL", "QZS", "IRN", "ccc"), 0)
        | dict.fromkeys(("UTC", "GLO"), leap_ns)
        | dict.fromkeys(("BDT", "BDS"), BEIDOU_LAG_NS)  # As SP3 and as clock RINEX name it.
        | {"TAI": -19 * SECOND_NS}
    )
    if scale not in shifts_ns:
        raise RtprocError(f"Its time system {scale} is not supported; use a product in GPS time.")
    return shifts_ns[scale]


@kernel
def _read_samples(
    data: Array, bounds: Array, sp3: bool, name_width: int, samples: Table[_Sample]
) -> tuple[int, int]:
    """Returns the counts of samples and of damaged lines."""
    count, damaged, time_ns = 0, 0, -1
    for line in range(len(bounds)):
        start, end, sample = bounds[line, 0], bounds[line, 1], samples[count]
        if end - start < 4:
            continue
        if sp3 and data[start] == _STAR:
            time_ns = read_time_ns(data, start + 2, 5, 12, end)
            continue
        if sp3 and data[start] == _P:
            sample.satellite = read_satellite(data, start + 1, end)
            for axis in range(3):
                sample.position_km[axis] = read_number(data, start + 4 + 14 * axis, 14, end)
            sample.clock = read_number(data, start + 46, 14, end)
            clock_flag = end - start > 75 and data[start + 75] == _P
            orbit_flag = end - start > 79 and data[start + 79] == _P
            sample.is_predicted = clock_flag or orbit_flag
        elif not sp3 and data[start] == _A and data[start + 1] == _S and data[start + 2] == SPACE:
            sample.satellite = read_satellite(data, start + 3, end)
            time_ns = read_time_ns(data, start + 3 + name_width, 5, 10, end)
            sample.clock = read_number(data, start + 34 + name_width, 22, end)
        else:
            continue
        sample.time_ns = time_ns
        is_unreadable = np.isinf(sample.position_km).any() or np.isinf(sample.clock)
        if time_ns < 0 or sample.satellite < 0 or is_unreadable:
            damaged += 1
        elif sample.satellite > 0 and HAS_ORBITS[sample.satellite // PER_SYSTEM]:
            count += 1
    return count, damaged
