"""`rtproc iono audit`."""

from dataclasses import dataclass, field

import numpy as np

from rtproc.app import network_job
from rtproc.app.console.tables import cell, table
from rtproc.app.iono.check import CheckConfiguration, save
from rtproc.batch.ionosphere.audit import (
    DelayAudit,
    audit_delays,
    changed_vehicles,
    usable_ephemerides,
)
from rtproc.batch.ionosphere.check_pictures import draw_audit
from rtproc.batch.ionosphere.product_files import ProductFile
from rtproc.gnss.ephemeris import Ephemeris
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import Antenna
from rtproc.gnss.satellites import GLONASS, PER_SYSTEM, satellite_name
from rtproc.gnss.time import DAY_NS, MINUTE_NS, iso_text
from rtproc.numerics.rows import Table, as_table

_QUIET_DAYS = 7


class AuditConfiguration(CheckConfiguration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    limit: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.0 <= self.limit <= 100.0:
            raise ConfigurationError("limit must be from 0 to 100 metres.")


@dataclass(slots=True)
class _Estimate:
    """The audit against one file of biases."""

    source: str
    days_apart: int | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    delays: list[DelayAudit] = field(default_factory=list)


def audit(configuration: AuditConfiguration) -> None:
    folder, limit_m = network_job.begin_check(configuration), configuration.limit
    warnings: list[str] = []
    with network_job.telling(configuration, warnings):
        files = configuration.read(warnings)
        ephemerides, reasons = _broadcast(files, warnings)
        reasons |= dict.fromkeys(configuration.excluded(), "excluded")
        estimates = _estimates(files, ephemerides, reasons, limit_m, warnings)
    lines = [line for estimate in estimates for line in _lines(estimate, limit_m)]
    network_job.report(configuration, lines[:-1], [])
    drawn = [(estimate.source, delay) for estimate in estimates for delay in estimate.delays]
    summary = {"limit_m": limit_m, "estimates": estimates, "warnings": warnings}
    save(configuration, folder, "audit", draw_audit(drawn, limit_m), summary)


def _broadcast(
    files: list[ProductFile], warnings: list[str]
) -> tuple[Table[Ephemeris], dict[int, str]]:
    tables, reasons = [], dict[int, str]()
    for file in files:
        if len(file.ephemerides):
            rows, own_reasons = usable_ephemerides(file.ephemerides)
            tables.append(rows)
            reasons |= own_reasons
        elif not (file.antennas or (file.biases and len(file.biases.rows))):
            warnings.append(
                f"{file.name} holds no ephemerides or satellite biases; it is left out."
            )
    if not tables:
        raise RtprocError(
            "No source holds ephemerides; add a navigation file, or a recording with its --date."
        )
    ephemerides = as_table(Ephemeris, np.concatenate(tables, dtype=tables[0].dtype))
    usable = set(ephemerides["satellite"].tolist())
    if GLONASS in {each // PER_SYSTEM for each in reasons} - {
        each // PER_SYSTEM for each in usable
    }:
        warnings.append(
            "No source states the GLONASS group delays; they are in RTCM 1020 and receivers' own "
            "messages, and may be in RINEX from 3.05."
        )
    if not usable:
        raise RtprocError("No healthy satellite has a stated group delay; add other ephemerides.")
    return ephemerides, {each: text for each, text in reasons.items() if each not in usable}


def _estimates(
    files: list[ProductFile],
    ephemerides: Table[Ephemeris],
    reasons: dict[int, str],
    limit_m: float,
    warnings: list[str],
) -> list[_Estimate]:
    """Each file alone, since each has a datum of its own."""
    antennas = [each for file in files for each in file.antennas if each.satellite]
    time_ns, estimates = int(np.median(ephemerides["orbit_time_ns"])), []
    for file in files:
        if not (file.biases and len(rows := file.biases.rows)):
            continue
        estimate, left_out = _Estimate(file.name), dict(reasons)
        if span_ns := file.bias_span_ns:
            estimate.days_apart = round(max(span_ns[0] - time_ns, time_ns - span_ns[1], 0) / DAY_NS)
            changed = set().union(
                # A minute inside, as a vehicle may change at the midnight that ends the span.
                *(changed_vehicles(antennas, time_ns, end_ns) for end_ns in _inside(span_ns))
            )
            left_out = dict.fromkeys(changed, "vehicle changed") | left_out
        kept = ephemerides[~np.isin(ephemerides["satellite"], list(left_out))]
        estimate.delays = audit_delays(kept, rows, limit_m)
        if not estimate.delays:
            warnings.append(
                f"{file.name} has no bias between two bands for three satellites that are heard."
            )
            continue
        estimate.left_out = {
            satellite_name(each): text
            for each, text in sorted(left_out.items())
            if each in rows["satellite"]
        }
        warnings += _age_warnings(file, estimate.days_apart, time_ns, antennas)
        estimates.append(estimate)
    if not estimates:
        raise RtprocError(
            "Nothing can be audited; add satellite biases between two bands, such as C1W-C2W, "
            "in Bias-SINEX, IONEX or a P1-P2 DCB file."
        )
    return estimates


def _inside(span_ns: tuple[int, int]) -> tuple[int, int]:
    return span_ns[0] + MINUTE_NS, span_ns[1] - MINUTE_NS


def _age_warnings(
    file: ProductFile, days: int | None, time_ns: int, antennas: list[Antenna]
) -> list[str]:
    if file.bias_span_ns is None or days is None:
        return [f"{file.name} states no date; --exclude satellites whose vehicle has changed."]
    if days <= _QUIET_DAYS:
        return []
    start_ns = file.bias_span_ns[0]
    text = (
        f"The ephemerides ({iso_text(time_ns)[:10]}) and {file.name} ({iso_text(start_ns)[:10]}) "
        f"are {days} days apart, so the errors include the biases' drift."
    )
    if not antennas:
        return [f"{text} Add an ANTEX file, or --exclude satellites whose vehicle changed."]
    newest_ns = max(each.valid_from_ns for each in antennas)
    if newest_ns < max(time_ns, start_ns):
        text += f" The ANTEX file knows of no vehicle after {iso_text(newest_ns)[:10]}."
    return [text]


def _lines(estimate: _Estimate, limit_m: float) -> list[str]:
    lines = [f"Broadcast group delays against {estimate.source}, m, mean removed", ""]
    for delay in estimate.delays:
        rows = [
            [
                name,
                *map(cell, (each.broadcast_m, each.estimate_m, each.sigma_m, each.error_m)),
                "bad" * each.bad,
            ]
            for name, each in delay.satellites.items()
        ]
        header = ["Satellite", "Broadcast", "Estimate", "Sigma", "Error", ""]
        lines += [f"{delay.system} {delay.delay} as {delay.pair}", *table([header, *rows]), ""]
    totals = [
        [each.system, each.delay, each.pair, str(len(each.satellites)), cell(each.rms_m)]
        for each in estimate.delays
    ]
    bad = [
        f"Bad (over {limit_m:g} m and 3 sigma)",
        *(" ".join(each.bad) or "none" for each in estimate.delays),
    ]
    figures = table([["System", "Delay", "Pair", "Satellites", "RMS"], *totals], 3)
    lines += [f"{line}  {names}" for line, names in zip(figures, bad, strict=True)]
    for reason in sorted(set(estimate.left_out.values())):
        names = " ".join(name for name, text in estimate.left_out.items() if text == reason)
        lines.append(f"Left out, {reason}: {names}")
    return [*lines, ""]
