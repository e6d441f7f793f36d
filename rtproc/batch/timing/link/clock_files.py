"""One side's clock from clock RINEX files."""

import difflib
import re

import numpy as np

from rtproc.batch.timing.link.run_folders import fixes_at
from rtproc.batch.timing.link.series import Series
from rtproc.batch.timing.link.sides import CLOCK_RINEX, Side, some
from rtproc.formats.products.station_clocks import StationClock, StationClockFile
from rtproc.gnss.errors import RtprocError

_SHORT_NAME = 4
_SAME_S = 1e-12


def station_names(side: Side) -> list[str]:
    """Those of the first file."""
    return _read(side, side.files[CLOCK_RINEX][0]).names


def read_clock_files(side: Side, station: str) -> Series:
    """`station` may be empty if the files have only one."""
    clocks: dict[str, StationClock] = {}
    names: set[str] = set()
    scales, systems, calibrated = [], [], []
    for path in side.files[CLOCK_RINEX]:
        file = _read(side, path)
        names.update(file.names)
        if name := _chosen(side, file.names, station):
            side.name, clocks[path] = name, _clock(side, path, file, name)
            scales.append(_time_scale(file))
            systems.append(_system(file))
            calibrated.append(_is_calibrated(file))
    if not station and len({name[:_SHORT_NAME].upper() for name in names}) > 1:
        raise _several_stations(side, sorted(names))
    if not any(len(each.times_ns) for each in clocks.values()):
        nearest = difflib.get_close_matches(station.upper(), names, len(names) or 1, 0.0)
        listed = f"; it has {some(nearest)}" if names else ", which are AR records"
        raise side.fail(f"has no clock of {station or 'stations'}{listed}.")
    if lacking := [path for path in side.files[CLOCK_RINEX] if path not in clocks]:
        side.warn(f"There is no clock of {side.name} in {some(lacking)}.")
    if len(set(scales)) > 1:
        side.warn(f"Its files are on several time scales: {some(sorted(set(scales)))}.")
    if len(set(systems)) > 1:
        side.warn(f"Its files rest on the codes of {some(sorted(set(systems)))}; expect a step.")
    side.facts |= {"time_scale": scales[0], "system": systems[0], "estimator": "ppp"}
    side.facts["calibrated"] = all(calibrated)
    return _joined(side, clocks)


def same_station(first: str, second: str) -> bool:
    """A name of four characters stands for any long name that begins with it."""
    size = _SHORT_NAME if _SHORT_NAME in (len(first), len(second)) else None
    return first[:size].upper() == second[:size].upper()


def _read(side: Side, path: str) -> StationClockFile:
    try:
        return StationClockFile(side.text_of(path))
    except RtprocError as error:
        raise RtprocError(f"{path}: {error}") from None


def _chosen(side: Side, names: list[str], station: str) -> str:
    fitting = [name for name in names if not station or same_station(name, station)]
    if len(fitting) > 1:
        raise _several_stations(side, fitting)
    return fitting[0] if fitting else ""


def _several_stations(side: Side, names: list[str]) -> RtprocError:
    return side.fail(
        f"has the clocks of {len(names)} stations: {some(names)}. Choose those of A and B, as in "
        f"--station {names[0]},{names[1]}."
    )


def _clock(side: Side, path: str, file: StationClockFile, name: str) -> StationClock:
    try:
        clock = file.clock(name)
    except RtprocError as error:
        raise RtprocError(f"{path}: {error}") from None
    if file.is_cut:
        side.warn(f"{path} is cut short; its whole records are used.")
    if clock.damaged > file.is_cut:
        side.warn(f"{path} has records of {name} that cannot be read: {clock.damaged}.")
    return clock


def _time_scale(file: StationClockFile) -> str:
    """`rtproc time clock` names that of its products. Otherwise it is the file's own centre's."""
    stated = re.search(r"(?im)^time scale: *(\w+)", "\n".join(file.comments))
    return stated[1] if stated else file.agency


def _system(file: StationClockFile) -> str:
    """Whose codes give the clock its level. Analysis centres take GPS's."""
    stated = re.search(r"with (\w+) codes", "\n".join(file.comments))
    return stated[1] if stated else "GPS"


def _is_calibrated(file: StationClockFile) -> bool:
    comments = " ".join(file.comments).lower()
    return "delays applied" in comments and "uncalibrated" not in comments


def _joined(side: Side, clocks: dict[str, StationClock]) -> Series:
    """A day's file may close with the next day's first epoch, so the later file wins."""
    paths = sorted(clocks, key=lambda path: -clocks[path].times_ns.min(initial=2**62))
    times_ns = np.concatenate([clocks[path].times_ns for path in paths])
    clocks_s = np.concatenate([clocks[path].clocks_s for path in paths])
    owners = np.repeat(np.arange(len(paths)), [len(clocks[path].times_ns) for path in paths])
    unique_ns, firsts, places = np.unique(times_ns, return_index=True, return_inverse=True)
    is_repeat = firsts[places] != np.arange(len(times_ns))
    for owner in np.flatnonzero(np.bincount(owners[is_repeat]) > 1):
        own = np.flatnonzero(is_repeat & (owners == owner))
        originals = firsts[places[own]]
        is_same = np.abs(clocks_s[own] - clocks_s[originals]).max() < _SAME_S
        other = paths[owners[originals[0]]]
        fault = "duplicates of" if is_same else "other values for"
        side.warn(f"{paths[owner]} has {fault} epochs in {other}, whose values are used.")
    return Series(unique_ns, clocks_s[firsts] * 1e9, fixes_at(side, unique_ns)["satellites"])
