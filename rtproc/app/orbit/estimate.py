"""`rtproc orbit estimate`: orbits and clocks from a network's observations."""

import dataclasses
import statistics
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtproc.app import network_job
from rtproc.app.console.terminal import say
from rtproc.app.warm_up import warm_up
from rtproc.batch.network.sources import Sources, gather
from rtproc.batch.network.tasks import Runner
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.erp_writer import erp
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss import time
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import SYSTEM_LETTERS, SYSTEM_NAMES, satellite_name
from rtproc.streams.documents import replace_file

if TYPE_CHECKING:
    from rtproc.batch.orbits.estimation import Outcome, Request

_LONGEST_HOURS = 48
_FAR_FROM_SINEX_M = 0.3
_STEP_NS = 5 * time.MINUTE_NS


class EstimateConfiguration(
    network_job.NetworkConfiguration, frozen=True, kw_only=True, forbid_unknown_fields=True
):
    systems: tuple[str, ...] = ("G", "R")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.hours or 0.0) > _LONGEST_HOURS:
            raise ConfigurationError(f"hours must be {_LONGEST_HOURS} at most.")
        if not 3.0 <= self.mask <= 40.0:
            raise ConfigurationError("mask must be from 3 to 40 degrees for orbits.")


def estimate(configuration: EstimateConfiguration) -> None:
    folder, quiet = network_job.begin(configuration), configuration.quiet
    warm_up(load=False, quiet=quiet)
    from rtproc.batch.orbits import estimation

    date_ns = network_job.chosen_date_ns(configuration)
    sources = gather(configuration.sources, date_ns)
    runner = Runner(folder / "stations", configuration.workers, configuration.scheduler)
    with network_job.telling(configuration, sources.warnings, sources.skipped):
        request = _request(configuration, sources, date_ns)
        with network_job.progress("Stations", len(sources.stations()), quiet) as advance:
            outcome = estimation.estimate(
                request, sources, runner, advance, (lambda _: None) if quiet else say
            )
        sources.warnings += _caveats(sources, outcome)
    written = _write(folder, outcome)
    summary = _summary(outcome, sources) | {"reused_stations": runner.reused}
    network_job.write_summary(folder, "orbit estimate", summary, written)
    network_job.report(configuration, _table(summary), written)


def _request(
    configuration: EstimateConfiguration, sources: Sources, date_ns: int | None
) -> "Request":
    from rtproc.batch.orbits.estimation import Request

    sources.require_observations()
    start_ns, end_ns = network_job.chosen_span_ns(configuration)
    first_ns, last_ns = (date_ns, date_ns + time.DAY_NS) if date_ns else _usual_span_ns(sources)
    start_ns = -(-(start_ns or first_ns) // _STEP_NS) * _STEP_NS
    if not configuration.end:
        end_ns = min(last_ns, start_ns + _LONGEST_HOURS * time.HOUR_NS)
    if not 0 < end_ns - start_ns <= _LONGEST_HOURS * time.HOUR_NS:
        raise ConfigurationError(
            f"--start and --end must enclose some of the data, and {_LONGEST_HOURS} hours at most."
        )
    systems = network_job.chosen_systems(configuration)
    ahead_ns = round((configuration.hours or 0.0) * 12) * _STEP_NS
    return Request(
        span_ns=(start_ns, end_ns),
        ahead_ns=ahead_ns,
        systems=systems,
        mask_deg=configuration.mask,
        channels=configuration.channels(),
    )


def _usual_span_ns(sources: Sources) -> tuple[int, int]:
    """That of the usual station. Its last file is taken to be as long as the others, or a day."""
    starts_ns, ends_ns = [], []
    for files in sources.stations().values():
        own_ns = sorted({(file.first_ns + time.MINUTE_NS) // _STEP_NS * _STEP_NS for file in files})
        starts_ns.append(own_ns[0])
        ends_ns.append(own_ns[-1] + min(np.diff(own_ns).tolist(), default=time.DAY_NS))
    return statistics.median_low(starts_ns), statistics.median_low(ends_ns)


def _caveats(sources: Sources, outcome: "Outcome") -> list[str]:
    caveats = []
    if bare := sum(not site.has_antenna for site in outcome.solved.sites):
        caveats.append(
            f"{bare} stations' antennas are in no ANTEX file, so their heights are held loosely."
        )
    for site in outcome.solved.sites:
        if site.is_held and (shift_m := np.linalg.norm(site.shift_m)) > _FAR_FROM_SINEX_M:
            caveats.append(
                f"{site.name} lies {shift_m:.2f} m from its SINEX position; check that, and the "
                "antenna's height in its header."
            )
    if sources.of_kind(SatelliteSeries):
        caveats.append("SP3 and clock files among the sources are not used.")
    return caveats


def _write(folder: Path, outcome: "Outcome") -> list[Path]:
    orbits, count, sites = outcome.orbits, outcome.observed, outcome.solved.sites
    start, is_ahead = time.to_datetime(orbits.times_ns[0]), len(orbits.times_ns) > count

    def name(epochs: int, ending: str) -> str:
        span = f"{epochs // 288:02d}D" if epochs % 288 == 0 else f"{-(-epochs // 12):02d}H"
        return f"RTP0OPS{'ULT' if is_ahead else 'RAP'}_{start:%Y%j%H%M}_{span}_{ending}"

    comments = [f"Estimated by rtproc from {len(sites)} stations"]
    clocks = dataclasses.replace(
        orbits,
        times_ns=orbits.times_ns[:count],
        clocks_m=orbits.clocks_m[:count],
        positions_m=None,
        predicted=None,
    )
    stations = {
        site.name: (tuple(site.marker_m + site.shift_m * (not site.is_held)), clocks_m)
        for site, clocks_m in zip(sites, outcome.station_clocks_m.T, strict=True)
    }
    files = {name(count, "05M_CLK.clk"): clock_rinex(clocks, datetime.now(UTC), stations, comments)}
    if outcome.rotation_sigmas_rad is not None:
        middle_ns = int(orbits.times_ns[count // 2])
        values = outcome.rotation.parameters(middle_ns + np.array([-1, 0, 1]) * time.HOUR_NS)
        counts = len(sites), sum(site.is_held for site in sites), len(orbits.satellites)
        files[name(count, "01D_ERP.erp")] = erp(
            middle_ns,
            values[1],
            12.0 * (values[2] - values[0]),
            outcome.rotation_sigmas_rad,
            counts,
        )
    files[name(len(orbits.times_ns), "05M_ORB.sp3")] = sp3(orbits, comments)
    for file_name, data in files.items():
        replace_file(folder / file_name, data)
    return [folder / file_name for file_name in files]


def _summary(outcome: "Outcome", sources: Sources) -> dict[str, Any]:
    from rtproc.batch.orbits.solving import phase_rms_m

    orbits, solved = outcome.orbits, outcome.solved
    assert orbits.accuracies_m is not None
    return {
        "start_gps": time.iso_text(int(orbits.times_ns[0])),
        "observed_hours": round(outcome.observed / 12, 2),
        "predicted_hours": round((len(orbits.times_ns) - outcome.observed) / 12, 2),
        "rounds": solved.rounds,
        "phase_rms_m": round(phase_rms_m(solved.sites), 4),
        "fixed_share": round(solved.fixed_share, 3),
        "rotation_estimated": outcome.rotation_sigmas_rad is not None,
        "accuracies_m": {
            satellite_name(each): round(float(error_m), 3)
            for each, error_m in zip(orbits.satellites, orbits.accuracies_m, strict=True)
        },
        "stations": {
            site.name: {
                "held": site.is_held,
                "marker_m": (site.marker_m + site.shift_m).round(4).tolist(),
                "phase_rms_m": round(phase_rms_m([site]), 4),
            }
            for site in solved.sites
        },
        "warnings": sources.warnings,
        "skipped": [each._asdict() for each in sources.skipped],
    }


def _table(summary: dict[str, Any]) -> list[str]:
    stations, phase_mm = summary["stations"], 1e3 * summary["phase_rms_m"]
    free = " ".join(name for name, station in stations.items() if not station["held"])
    hours = "{observed_hours:g} h observed, {predicted_hours:g} h predicted".format(**summary)
    lines = [
        f"From {summary['start_gps'][:16]}: {hours}.",
        f"Stations   {len(stations)}" + f"; coordinates estimated for {free}" * bool(free),
        f"Phase      {phase_mm:.1f} mm RMS; {summary['fixed_share']:.0%} of GPS ambiguities fixed",
    ]
    for letter, system in zip(SYSTEM_LETTERS, SYSTEM_NAMES, strict=True):
        if own_m := [each for name, each in summary["accuracies_m"].items() if name[0] == letter]:
            error_m = statistics.median(own_m)
            lines.append(f"{system:11}{len(own_m)} satellites, expected error {error_m:.3f} m")
    return lines
