"""What `rtproc iono compare` and `audit` share: their options, tables and files."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec

from rtproc.app.terminal import say
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.gnss.satellites import parse_satellite
from rtproc.streams.documents import replace_file

FORMAT_VERSION = 1


def parse_excluded(lists: Sequence[str]) -> frozenset[int]:
    try:
        return frozenset(map(parse_satellite, re.findall(r"[^,\s]+", ",".join(lists))))
    except ValueError as error:
        raise ConfigurationError(f"--exclude: {error}.") from None


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> list[str]:
    """The leading columns are set to the left, and the numbers after them to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def metres(value_m: float | None) -> str:
    return "" if value_m is None else f"{value_m:z.3f}"


def warn(warnings: list[str]) -> None:
    for text in dict.fromkeys(warnings):
        say(f"Warning: {text}")


def save(command: str, out: str | None, picture: bytes, summary: dict[str, Any]) -> None:
    """Without a folder only the picture is written. Another command's summary is kept."""
    folder = Path(out or ".").expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RtprocError(f"Cannot make {folder} ({error.strerror}); check --out.") from None
    files = {folder / f"{command}.png": picture}
    if out:
        fields = {"format_version": FORMAT_VERSION, "command": f"iono {command}", **summary}
        path = folder / "summary.json"
        if _belongs_to_another(path, fields["command"]):
            path = folder / f"{command}-summary.json"
        files[path] = json.dumps(msgspec.to_builtins(fields), indent=2).encode() + b"\n"
    for path, data in files.items():
        replace_file(path, data)
        say(f"Wrote {path}")


def _belongs_to_another(path: Path, command: str) -> bool:
    try:
        return json.loads(path.read_bytes())["command"] != command
    except FileNotFoundError:
        return False
    except (OSError, ValueError, KeyError, TypeError):
        return True
