"""`rtproc demo`: the live chain against the simulator, with and without each stage."""

import asyncio
import contextlib
import json
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from rtproc.app.station.wiring import applied_text
from rtproc.app.warm_up import warm_up
from rtproc.engine.settings import Settings
from rtproc.engine.totals import Totals
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.geodesy import geodetic, local_axes
from rtproc.gnss.results import Epoch, Fix
from rtproc.gnss.time import iso_text
from rtproc.numerics.arrays import Array
from rtproc.streams.live import LinkOptions
from rtproc.streams.run_folder import RunFolder
from rtproc.streams.session import Session

_HOURS, _INTERVAL_S = 4, 10
_SETTLING_EPOCHS = 3600 // _INTERVAL_S
_SCENARIO = (
    f"--start=2025-06-11T06:00:00 --duration={_HOURS}h --interval={_INTERVAL_S} --slips=15 "
    "--clock-jumps=1"
)
_STAGES = {
    "No stage: raw code, broadcast": Settings(
        frequencies="single", corrections="broadcast", smoothing=False, bias_filter=False
    ),
    "All but SDCM corrections": Settings(frequencies="single", corrections="broadcast"),
    "All but smoothing": Settings(frequencies="single", smoothing=False),
    "All but GLONASS biases": Settings(frequencies="single", bias_filter=False),
    "All stages": Settings(frequencies="single"),
}


@dataclass
class _Outcome:
    fixes: dict[str, Fix] = field(default_factory=dict)
    slips: set[tuple[str, str]] = field(default_factory=set)
    clock_jumps: int = 0


def run_demo(seed: int, out: str | None) -> None:
    folder = RunFolder(Path(out), applied_text(Settings())) if out else None
    if folder:
        folder.claim()
    warm_up(load=True)
    console = Console(highlight=False)
    with tempfile.TemporaryDirectory() as scratch:
        truth_path = Path(scratch, "truth.jsonl")
        outcomes = asyncio.run(_simulate(seed, truth_path, folder, console))
        truth = [json.loads(line) for line in truth_path.read_text().splitlines()[1:]]
    table = Table(
        "Chain", title="Errors against truth after the first hour (simulated)", title_justify="left"
    )
    for heading in ("Fixes", "Horizontal 2DRMS", "Vertical RMS"):
        table.add_column(heading, justify="right")
    for name, outcome in zip(_STAGES, outcomes, strict=True):
        errors_m = _errors_m(outcome, truth[_SETTLING_EPOCHS:])
        horizontal_m, vertical_m = np.sqrt((errors_m[:, :2] ** 2).mean(0))
        table.add_row(name, str(len(errors_m)), f"{2 * horizontal_m:.2f} m", f"{vertical_m:.2f} m")
    console.print(table)
    for line in _integrity_lines(outcomes[-1], truth):
        console.print(line)


async def _simulate(
    seed: int, truth_path: Path, folder: RunFolder | None, console: Console
) -> list[_Outcome]:
    options = (
        f"--seed={seed}",
        f"--truth={truth_path}",
        f"--wait-for={len(_STAGES)}",
        *_SCENARIO.split(),
    )
    child = await asyncio.create_subprocess_exec(
        sys.executable,
        "-m",
        "hwsim",
        "serve",
        "--tcp=0",
        "--speed=0",
        *options,
        stdout=asyncio.subprocess.PIPE,
    )
    try:
        assert child.stdout is not None
        if not (address := (await child.stdout.readline()).decode().strip()):
            raise RtprocError("The simulator did not start; see its message above.")
        console.print(
            f"hwsim sends {_HOURS} h of a GPS and GLONASS receiver, with SDCM, on {address}."
        )
        with Progress(
            console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
        ) as progress:
            progress.add_task("Processing", total=len(_STAGES) * _HOURS * 3600 // _INTERVAL_S)
            folders = [None] * (len(_STAGES) - 1) + [folder]
            runs = [
                _follow(address, settings, own, progress)
                for settings, own in zip(_STAGES.values(), folders, strict=True)
            ]
            outcomes = await asyncio.gather(*runs)
        if await child.wait():
            raise RtprocError("The simulator failed; see its message above.")
        return outcomes
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.wait()


async def _follow(
    address: str, settings: Settings, folder: RunFolder | None, progress: Progress
) -> _Outcome:
    outcome, session = _Outcome(), Session([address], settings, LinkOptions(once=True))
    totals = Totals(session.engine)
    async for result in session.results():
        if isinstance(result, Epoch):
            totals.add_epoch(result)
            progress.advance(progress.task_ids[0])
            if result.fix:
                outcome.fixes[iso_text(result.time_ns)] = result.fix
        else:
            totals.add_event(result)
            if result.kind == "slip":
                outcome.slips.add((iso_text(result.time_ns), result.details["satellite"]))
        if folder:
            folder.write_epoch(result) if isinstance(result, Epoch) else folder.add(result)
    outcome.clock_jumps = totals.events["clock_jump"]
    if folder:
        folder.close(totals.summary())
    return outcome


def _errors_m(outcome: _Outcome, truth: list[dict[str, Any]]) -> Array:
    """A row per fix: horizontal and vertical error, then the two protection levels."""
    rows = []
    for line in truth:
        if fix := outcome.fixes.get(line["time_gps"]):
            true_m = (line["x_m"], line["y_m"], line["z_m"])
            east_m, north_m, up_m = np.array(local_axes(*geodetic(true_m)[:2])) @ np.subtract(
                fix.position_m, true_m
            )
            rows.append((np.hypot(east_m, north_m), abs(up_m), fix.hpl_m, fix.vpl_m))
    return np.array(rows)


def _integrity_lines(outcome: _Outcome, truth: list[dict[str, Any]]) -> list[str]:
    added = {
        (line["time_gps"], slip["satellite"]) for line in truth for slip in line.get("slips", ())
    }
    reacquired = {(line["time_gps"], name) for line in truth for name in line.get("acquired", ())}
    errors_m = _errors_m(outcome, truth)
    hpl_m, vpl_m = np.nanmedian(errors_m[:, 2:], axis=0)
    return [
        f"Slips: {len(added & outcome.slips)} of {len(added)} found, "
        f"{len(outcome.slips - added - reacquired)} false alarms. "
        f"Clock jumps: {outcome.clock_jumps} of {sum('clock_jump' in line for line in truth)} "
        "found.",
        f"Protection levels: median {hpl_m:.1f} m horizontal, {vpl_m:.1f} m vertical; "
        f"exceeded in {(errors_m[:, :2] > errors_m[:, 2:]).any(1).sum()} of "
        f"{np.isfinite(errors_m[:, 2]).sum()} fixes.",
    ]
