"""Runs the estimate as a child process that cannot outlive the cycle."""

import asyncio
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from rtproc.batch.cycle import guard
from rtproc.gnss.errors import RtprocError
from rtproc.streams.links import reason

_LAST_WORDS_BYTES = 1000


async def run_child(command: Sequence[str], log: Path, lock: int, limit_s: float) -> None:
    """Its output goes to `log`. Raises RtprocError, with its last line, unless it succeeds."""
    environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
    try:
        with log.open("wb") as file:
            child = await asyncio.create_subprocess_exec(
                sys.executable,
                "-I",
                "-S",
                guard.__file__,
                *command,
                stdin=asyncio.subprocess.PIPE,
                stdout=file,
                stderr=file,
                env=environment,
                pass_fds=[lock],
                start_new_session=True,
            )
    except OSError as error:
        raise RtprocError(f"Cannot start the estimate ({reason(error)}).") from None
    try:
        async with asyncio.timeout(limit_s):
            status = await child.wait()
    except TimeoutError:
        raise RtprocError(
            f"The estimate took over {limit_s / 60:g} minutes; raise --limit-minutes or --workers."
        ) from None
    finally:
        if child.stdin:
            child.stdin.close()
        await child.wait()
    if status:
        how = f"was ended by signal {status - 128}" if status > 128 else "failed"
        raise RtprocError(f"The estimate {how}; see {log}. {_last_line(log)}".strip())


def _last_line(log: Path) -> str:
    try:
        lines = log.read_bytes()[-_LAST_WORDS_BYTES:].decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return lines[-1].removeprefix("Error: ") if lines else ""
