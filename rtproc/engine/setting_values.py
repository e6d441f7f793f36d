"""Settings as people write them, on a command line, in a TOML file or in a notebook."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

from rtproc.gnss.modes import MODES
from rtproc.gnss.satellites import POSITIONING_SYSTEMS, SYSTEM_LETTERS

CHOICES = {
    "systems": tuple(SYSTEM_LETTERS[system] for system in POSITIONING_SYSTEMS),
    "corrections": ("auto", *(mode for mode in MODES if mode != "broadcast"), "broadcast"),
    "solution": ("code", "phase"),
    "ambiguities": ("auto", "float"),
    "frequencies": ("auto", "single", "dual"),
    "clock": ("auto", "atomic", "free"),
    "oscillator": ("quartz", "rubidium", "caesium", "maser"),
    "apply": ("repair", "calibration", "smoothing", "corrections"),
}
TIMES = ("date", "start", "end")
POSITIONS = ("position", "base_position")
EXPECTED = {
    "date": "a date such as 2020-06-25",
    "start": "a GPS time such as 2020-06-25T06:00:00",
    "end": "a GPS time such as 2020-06-25T18:00:00",
    **dict.fromkeys(POSITIONS, "three numbers X,Y,Z in metres or LAT,LON,HEIGHT"),
    "mask": "a number of degrees",
    "glonass_channels": "slots with their channels, as in R09=-2,R10=-7",
    "signal_delays": "signals with their delays in nanoseconds, as in G1C=32.9,G2W=31.1",
}
"""What to ask for in place of a value of the wrong type."""


def as_builtin(value: Any) -> Any:
    """Numbers and arrays of numpy or pandas, and any other collection, as Python's own."""
    if isinstance(value, Mapping):
        return {as_builtin(key): as_builtin(item) for key, item in value.items()}
    if hasattr(type(value), "tolist"):
        is_time = getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m")
        value = str(value) if is_time else value.tolist()  # Or a time would become a count.
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [as_builtin(item) for item in value]
    return value


def as_setting(name: str, value: Any) -> Any:
    """Lists may have commas, words any case, and times any ISO 8601 form. Nothing is checked."""
    if value is None:
        return None
    if name in TIMES:
        return as_time(name, value)
    if name.endswith(("_number", "_serial")) and type(value) is int:
        return str(value)
    if isinstance(value, str):
        if name in POSITIONS:
            return split_numbers(value)
        if name in ("glonass_channels", "signal_delays"):
            items = split_list("=".join(part.strip().lstrip("+") for part in value.split("=")))
            return dict(item.partition("=")[::2] for item in items)
        if name in ("systems", "apply"):
            value = split_list(value)
        elif name in CHOICES:
            return value.strip().lower()
    if name == "systems" and isinstance(value, list):
        letters = [str(item).upper() for item in value]
        is_joined = len(letters) == 1 and set(letters[0]) <= set(CHOICES[name])
        return list(letters[0]) if is_joined else letters
    if name == "apply" and isinstance(value, list):
        words = [str(item).lower() for item in value]
        return [] if words == ["none"] else words
    return value


def split_list(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


def split_numbers(text: str) -> list[float | str]:
    return [_as_number(item.removesuffix("°")) for item in split_list(text)]


def _as_number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def as_time(name: str, value: Any) -> Any:
    try:
        moment = datetime.datetime.fromisoformat(str(value).strip())
    except ValueError:
        return str(value)
    return moment.date() if name == "date" else moment
