"""Chooses from the SP3 files the orbits that a prediction is fitted to."""

from dataclasses import replace

import numpy as np

from rtproc.batch.network.sources import Sources
from rtproc.batch.orbits import tables
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.gnss.time import HOUR_NS
from rtproc.orbits.series import joined


def orbits_to_fit(
    sources: Sources, systems: list[int], span_ns: tuple[int, int], fit_hours: float
) -> SatelliteSeries:
    """For each system, the centre that reaches furthest; others serve only before it begins."""
    if not (files := sources.orbits()):
        raise RtprocError("There is no usable SP3 file among the sources; add one or two days.")
    if len(files) < len(sources.of_kind(SatelliteSeries)):
        sources.warnings.append("Clock files are not used; the clocks are those of the SP3 files.")
    (start_ns, end_ns), parts = span_ns, []
    for system in systems:
        before_ns = end_ns
        while found := [cut for each in files if (cut := _cut(each, system, start_ns, before_ns))]:
            best = max(found, key=lambda each: (_last_hour(each), len(each.satellites)))
            own = [each for each in found if each.agency == best.agency]
            before_ns = _unbroken_since_ns(own)
            parts += [cut for each in own if (cut := _cut(each, system, before_ns, end_ns))]
    if not parts:
        raise RtprocError(
            "The SP3 files hold nothing but predictions for these systems and times; "
            "check the files, --systems, --start and --end."
        )
    since_ns = max(each.times_ns[-1] for each in parts) - fit_hours * HOUR_NS
    parts = [each for each in parts if each.times_ns[-1] > since_ns + HOUR_NS]
    source = joined(parts)
    centres = sorted({each.agency or "unnamed" for each in parts})
    if len(centres) > 1 or len({each.agency for each in files}) > 1:
        sources.warnings.append(
            f"The files are of several centres; the fit is to {', '.join(centres)}. "
            "`rtproc orbit combine` merges centres."
        )
    if len(frames := sorted({each.frame for each in parts})) > 1:
        sources.warnings.append(f"The frames {', '.join(frames)} are taken to be the same.")
    return replace(source, agency="+".join(centres))


def _last_hour(series: SatelliteSeries) -> int:
    """Files that end at 23:45 and at 24:00 reach equally far."""
    return int(-(-series.times_ns[-1] // HOUR_NS))


def _unbroken_since_ns(files: list[SatelliteSeries]) -> int:
    times_ns = np.unique(np.concatenate([each.times_ns for each in files]))
    return int(times_ns[np.diff(times_ns, prepend=0) > 12 * HOUR_NS].max(initial=times_ns[0]))


def _cut(file: SatelliteSeries, system: int, start_ns: int, end_ns: int) -> SatelliteSeries | None:
    assert file.positions_m is not None and file.predicted is not None
    columns = file.satellites // PER_SYSTEM == system
    observed = (np.isfinite(file.positions_m[..., 0]) & ~file.predicted)[:, columns].any(axis=1)
    if not (rows := observed & (file.times_ns >= start_ns) & (file.times_ns < end_ns)).any():
        return None
    return tables.picked(file, file.times_ns[rows], file.satellites[columns])
