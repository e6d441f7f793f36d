"""What the `iono` and `orbit` commands share: their options, folder, files and messages."""

import contextlib
import importlib.util
import re
import signal
import sys
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.console.terminal import say, show
from rtproc.batch.inputs import Skipped, expanded
from rtproc.engine.settings import CHOICES
from rtproc.formats.products.clock_writer import clock_rinex
from rtproc.formats.products.sp3_writer import sp3
from rtproc.gnss import time
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.satellites import GLOBAL_SYSTEMS, SYSTEM_LETTERS
from rtproc.streams.documents import replace_file, user_path
from rtproc.streams.folder_lock import refuse_if_in_use

FORMAT_VERSION = 1
_LOGGED_STEPS = 10


class NetworkConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and not 1 <= self.workers <= 256:
            raise ConfigurationError("workers must be from 1 to 256.")


def chosen_systems(configuration: Configuration) -> list[int]:
    """The default, which names the regional systems too, stands for the global ones."""
    if configuration.systems == CHOICES["systems"]:
        return list(GLOBAL_SYSTEMS)
    systems = {SYSTEM_LETTERS.index(letter) for letter in configuration.systems}
    if not systems.issubset(GLOBAL_SYSTEMS):
        raise ConfigurationError("Network jobs do not take QZSS or NavIC; choose from G, R, E, C.")
    return sorted(systems)


def chosen_span_ns(configuration: Configuration) -> tuple[int, int]:
    start, end = configuration.start, configuration.end
    return time.from_datetime(start) if start else 0, time.from_datetime(end) if end else 2**62


def chosen_date_ns(configuration: Configuration) -> int | None:
    return time.from_date(configuration.date) if configuration.date else None


def begin_check(configuration: Configuration) -> Path | None:
    """Check what every such job needs, and make its folder if one is named."""
    if not configuration.sources:
        raise ConfigurationError("No source is given; name the files, or folders of them.")
    for name in ("scipy", "erfa", "matplotlib"):
        if importlib.util.find_spec(name) is None:
            raise RtprocError(f"This job needs {name}; install rtproc's extra `network`.")
    return begin_folder(configuration)


def begin_folder(configuration: Configuration) -> Path | None:
    """For a job that needs no extra."""
    for number in (signal.SIGINT, signal.SIGTERM):  # A job that is cut short has failed.
        signal.signal(number, lambda *_: sys.exit("Stopped; run it again to go on."))
    if not configuration.out:
        return None
    folder = user_path(configuration.out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RtprocError(f"Cannot make {folder} ({error.strerror}); check --out.") from None
    refuse_if_in_use(folder)
    return folder


def begin(configuration: Configuration) -> Path:
    """For a job that makes a product, and so needs a folder."""
    if (folder := begin_check(configuration)) is None:
        raise ConfigurationError("--out is missing; name the folder for the products.")
    return folder


@contextlib.contextmanager
def telling(
    configuration: Configuration, warnings: list[str], skipped: list[Skipped] | None = None
) -> Iterator[None]:
    """Prints what the lists hold by the end; after a failure even if quiet, as they explain it."""
    is_wanted = True
    try:
        yield
        is_wanted = not configuration.quiet
    finally:
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in skipped or []:
            names_by_reason.setdefault(reason, []).append(name)
        lines = [f"Warning: {text}" for text in dict.fromkeys(warnings)]
        for reason, names in names_by_reason.items():
            are_satellites = all(len(name) == len("G01") for name in names)
            lines += [
                f"Skipped {each}: {reason}"
                for each in ([" ".join(names)] if are_satellites else names)
            ]
        for line in lines if is_wanted else []:
            say(line)


def report(configuration: Configuration, lines: list[str], written: list[Path]) -> None:
    """Results go to standard output, and the account of the files to standard error."""
    if not configuration.quiet:
        if lines:
            show(lines)
        for path in written:
            say(f"Wrote {path}")


def write_product(
    configuration: Configuration,
    folder: Path,
    label: str,
    series: SatelliteSeries,
    comments: list[str],
) -> Path:
    """As SP3 if it has orbits, and else as clock RINEX. The name tells when it starts."""
    start = time.to_datetime(series.times_ns[0])
    stem = f"{re.sub(r'[^A-Za-z0-9]+', '_', label)}_{start:%Y%j%H%M}"
    if series.positions_m is None:
        path, data = folder / f"{stem}.clk", clock_rinex(series, datetime.now(UTC), {}, comments)
    else:
        path, data = folder / f"{stem}.sp3", sp3(series, comments)
    if path.resolve() in (Path(each).resolve() for each in expanded(configuration.sources)):
        raise ConfigurationError(f"{path} is a source and would be replaced; give another --out.")
    replace_file(path, data)
    return path


def write_summary(
    folder: Path,
    command: str,
    summary: dict[str, Any],
    written: list[Path],
    *,
    is_check: bool = False,
) -> Path:
    """A check leaves another command's summary alone, since that describes the folder's product."""
    path = folder / "summary.json"
    if is_check and _belongs_to_another(path, command):
        path = folder / f"{command.split()[-1]}-summary.json"
    fields = {"format_version": FORMAT_VERSION, "command": command} | summary
    text = msgspec.json.encode(fields | {"files": [each.name for each in written]})
    replace_file(path, msgspec.json.format(text) + b"\n")
    return path


def _belongs_to_another(path: Path, command: str) -> bool:
    try:
        return bool(msgspec.json.decode(path.read_bytes())["command"] != command)
    except FileNotFoundError:
        return False
    except (OSError, ValueError, RecursionError, KeyError, TypeError):
        return True


@contextlib.contextmanager
def progress(title: str, total: int, quiet: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call with the name of each finished step."""
    done = 0

    def log(name: str) -> None:
        nonlocal done
        done += 1
        if not quiet and done * _LOGGED_STEPS // total > (done - 1) * _LOGGED_STEPS // total:
            say(f"{title}: {done} of {total} ({name})")

    if quiet or not sys.stderr.isatty():
        yield log
        return
    from rich import console
    from rich import progress as bars

    columns = bars.SpinnerColumn(), title, bars.BarColumn(), bars.MofNCompleteColumn()
    terminal = console.Console(stderr=True)
    with bars.Progress(*columns, bars.TimeRemainingColumn(), console=terminal) as bar:
        task = bar.add_task(title, total=total)
        yield lambda _: bar.advance(task)
