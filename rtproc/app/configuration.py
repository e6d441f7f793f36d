"""The TOML file and the command line, joined into one checked configuration."""

import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from rtproc.app.timing.calibrated_delays import calibrated_delays
from rtproc.engine.cggtts.header_facts import HeaderFacts
from rtproc.engine.setting_values import EXPECTED, POSITIONS, as_setting, split_list, split_numbers
from rtproc.engine.settings import Settings
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.monitor.limits import AlarmLimits
from rtproc.streams.documents import read_text

_WORDS = ("group", "rotate", "log_format", "method", "frame", "glonass_receiver")
_EXPECTED = EXPECTED | {
    **{name: f"{EXPECTED[name]}, or the folder of a survey" for name in POSITIONS},
    "gga": "latitude and longitude in degrees, as in 55.49,8.46",
    "hours": "a number of hours",
    "interval": "a number of seconds, from 0.001 to 86400",
    "rinex_version": "3.05 or 4.02",
    "cggtts_header": f"NAME=TEXT for any of {', '.join(HeaderFacts.__struct_fields__)}",
    "alarms": f"NAME=NUMBER for any of {', '.join(AlarmLimits.__struct_fields__)}",
}


class Configuration(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    sources: tuple[str, ...] = ()
    base: tuple[str, ...] = ()
    out: str | None = None
    publish: tuple[str, ...] = ()
    once: bool | None = None
    """False, as a configuration file implies, also waits for ever for a serial port."""
    quiet: bool = False
    ntrip_user: str = ""
    ntrip_password: str = ""
    ntrip_version: int = 2
    ca_file: str | None = None
    gga: tuple[float, ...] | None = None
    calibration: str | None = None
    delay_calibration: str | None = None
    products: str | None = None
    output: str | None = None
    group: str = "auto"
    base_calibration: str | None = None
    hours: float | None = None
    resume: bool = True
    fill_gaps: bool = False
    smooth_bursts: bool = False
    setup: tuple[str, ...] = ()
    timeout: float | None = None
    caster_login: tuple[str, ...] = ()
    tls_certificate: str | None = None
    tls_key: str | None = None
    record: bool = False
    rotate: str = "daily"
    compress: bool = False
    archive: bool = False
    interval: float | None = None
    rinex_version: float | None = None
    hatanaka: bool = False
    cggtts: bool = False
    cggtts_header: HeaderFacts = HeaderFacts()
    keep_days: float | None = None
    keep_mb: float | None = None
    checkpoint: bool | None = None
    log_format: str = "text"
    monitor: str | None = None
    monitor_token: str = ""
    monitor_open: bool = False
    alarms: AlarmLimits = AlarmLimits()
    webhook: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ntrip_version not in (1, 2):
            raise ConfigurationError("ntrip_version must be 1 or 2.")
        if self.group not in ("auto", "channel", "satellite"):
            raise ConfigurationError("group must be auto, channel or satellite.")
        if self.rotate not in ("daily", "hourly"):
            raise ConfigurationError("rotate must be daily or hourly.")
        if self.log_format not in ("text", "json"):
            raise ConfigurationError("log_format must be text or json.")
        for name, most in (("hours", 1e5), ("timeout", 1e6), ("keep_days", 1e5), ("keep_mb", 1e12)):
            if (value := getattr(self, name)) is not None and not 0.0 < value < most:
                raise ConfigurationError(f"{name} must be a number above zero and below {most:g}.")
        if self.rinex_version not in (None, 3.05, 4.02):
            raise ConfigurationError(f"rinex_version must be {_EXPECTED['rinex_version']}.")
        if self.interval is not None and not 0.001 <= self.interval <= 86_400.0:
            raise ConfigurationError(f"interval must be {_EXPECTED['interval']}.")
        for name in (
            "record",
            "checkpoint",
            "compress",
            "archive",
            "cggtts",
            "keep_days",
            "keep_mb",
        ):
            if getattr(self, name) and self.out is None:
                raise ConfigurationError(f"{name} needs a run folder; give --out.")
        if self.calibration == "":
            raise ConfigurationError("calibration is empty; name a file or leave it out.")
        if (gga := self.gga) is not None:
            shaped = len(gga) in (2, 3) and abs(gga[0]) <= 90 and abs(gga[1]) <= 180
            if not (shaped and abs((*gga, 0.0)[2]) < 1e5 and any(gga[:2])):
                raise ConfigurationError(f"gga must be {_EXPECTED['gga']}.")

    def without_base(self) -> "Configuration":
        """For a command that shares a file with `run`, and concerns the rover alone."""
        return msgspec.structs.replace(self, base=(), base_position=None)


_Kind = TypeVar("_Kind", bound=Configuration)


def load(path: str | None, options: dict[str, Any]) -> Configuration:
    return load_as(Configuration, path, options)


def load_as(kind: type[_Kind], path: str | None, options: dict[str, Any]) -> _Kind:
    """For a command with keys of its own."""
    if "stations" in (values := read(path)):
        raise ConfigurationError(f"{path} describes several stations, which only `run` takes.")
    return convert(kind, joined(values, given(options)), path)


def joined(*layers: dict[str, Any]) -> dict[str, Any]:
    """A later layer's keys win. The facts of a CGGTTS header do so one by one."""
    values = {key: value for layer in layers for key, value in layer.items()}
    facts = [_header_facts(each["cggtts_header"]) for each in layers if "cggtts_header" in each]
    if facts and all(isinstance(each, dict) for each in facts):
        values["cggtts_header"] = joined(*facts)
    return values


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Options that were not given are None or empty, and leave the file's keys alone."""
    return {key: value for key, value in options.items() if value not in (None, ())}


def read(path: str | None) -> dict[str, Any]:
    return {"once": False} | _read(Path(path), "--config") if path else {}


def with_plain_keys(values: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_").lower(): value for key, value in values.items()}


def _refuse_unknown(values: dict[str, Any], keys: tuple[str, ...], path: str | None) -> None:
    for key in values.keys() - keys:
        close = difflib.get_close_matches(key, keys, n=1)
        remedy = f"did you mean {close[0]}?" if close else "the keys are the options in --help."
        raise ConfigurationError(f"{path} has the unknown key {key!r}; {remedy}")


def convert(kind: type[_Kind], values: dict[str, Any], path: str | None) -> _Kind:
    _refuse_unknown(values, kind.__struct_fields__, path)
    try:
        configuration = msgspec.convert(
            {key: _as_meant(key, value) for key, value in values.items()},
            kind,
            strict=False,
        )
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
        key = re.split(r"\W", place)[0]
        remedy = f"give {_EXPECTED[key]}" if key in _EXPECTED else problem.replace("`", "").lower()
        raise ConfigurationError(f"The value of {key} is wrong; {remedy}.") from None
    if configuration.delay_calibration is None:
        return configuration
    delays_ns = calibrated_delays(configuration.delay_calibration, configuration.delays())
    return msgspec.structs.replace(configuration, signal_delays=delays_ns)


def _read(path: Path, option: str) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_text(path, 1, option, old_comments=True))
    except RtprocError as error:
        raise ConfigurationError(str(error)) from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigurationError(f"{path} is not valid TOML: {error}; correct that line.") from None
    return with_plain_keys(values)


def _setup_commands(entries: Any) -> Any:
    """A profile stands for the commands in it."""
    commands = []
    for entry in entries:
        if isinstance(entry, str) and entry.lower().endswith(".toml"):
            if not isinstance(profile := _read(Path(entry), "--setup").get("setup"), list):
                raise ConfigurationError(f"{entry} is no profile; it needs a list named setup.")
            commands += profile
        else:
            commands.append(entry)
    return commands


def _surveyed_position(path: Path, option: str) -> list[Any]:
    path = path / "summary.json" if path.is_dir() else path
    try:
        summary = msgspec.json.decode(read_text(path, 16, option))
        return [summary[name] for name in ("x_m", "y_m", "z_m")]
    except RtprocError as error:
        raise ConfigurationError(str(error)) from None
    except (msgspec.DecodeError, RecursionError, KeyError, TypeError):
        raise ConfigurationError(
            f"{path} holds no position; {option} takes X,Y,Z or the folder of `rtproc survey`."
        ) from None


def _header_facts(value: Any) -> Any:
    """A table, or entries such as lab=ORB. Their text may hold commas."""
    entries = [value] if isinstance(value, str) else value
    if isinstance(entries, list | tuple):
        parts = [str(entry).partition("=") for entry in entries]
        value = {name.strip(): text.strip() if sign else None for name, sign, text in parts}
    return with_plain_keys(value) if isinstance(value, dict) else value


def _as_meant(key: str, value: Any) -> Any:
    """Let a key be written as its option is: lists with commas, words in any case."""
    if key in ("sources", "base", "publish", "setup", "caster_login"):
        value = [value] if isinstance(value, str) else value
        return (
            _setup_commands(value) if key == "setup" and isinstance(value, list | tuple) else value
        )
    if key == "monitor":
        return str(value).strip()
    if key == "alarms":
        if isinstance(value, str):
            value = dict(item.partition("=")[::2] for item in split_list(value))
        return with_plain_keys(value) if isinstance(value, dict) else value
    if key == "cggtts_header":
        return _header_facts(value)
    if key in _WORDS and isinstance(value, str):
        return value.strip().lower()
    if key in POSITIONS and isinstance(value, str) and os.path.exists(value):  # noqa: PTH110
        return _surveyed_position(Path(value), "--" + key.replace("_", "-"))
    if key == "gga" and isinstance(value, str):
        return split_numbers(value)
    if key in ("pairs", "names") and isinstance(value, str):
        return split_list(value)
    return as_setting(key, value)
