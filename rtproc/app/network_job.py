"""What the commands that make products share: their folder, progress and account of the input."""

import contextlib
import importlib.util
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app.configuration import Configuration
from rtproc.app.terminal import say
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.streams.documents import replace_file

FORMAT_VERSION = 1
_LOGGED_STEPS = 10


class NetworkConfiguration(Configuration, frozen=True, kw_only=True, forbid_unknown_fields=True):
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and not 1 <= self.workers <= 256:
            raise ConfigurationError("workers must be from 1 to 256.")


def begin(configuration: Configuration) -> Path:
    """Check what every such job needs, and return its folder."""
    if not configuration.sources:
        raise ConfigurationError("No source is given; name the files, or folders of them.")
    if not configuration.out:
        raise ConfigurationError("--out is missing; name the folder for the products.")
    for name in ("scipy", "erfa", "matplotlib"):
        if importlib.util.find_spec(name) is None:
            raise RtprocError(f"This job needs {name}; run pip install 'rtproc[network]'.")
    for number in (signal.SIGINT, signal.SIGTERM):  # A job that is cut short has failed.
        signal.signal(number, lambda *_: sys.exit("Stopped; run it again to go on."))
    folder = Path(configuration.out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RtprocError(f"Cannot make {folder} ({error.strerror}); check --out.") from None
    return folder


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = msgspec.json.encode({"format_version": FORMAT_VERSION} | summary)
    replace_file(folder / "summary.json", msgspec.json.format(text) + b"\n")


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
