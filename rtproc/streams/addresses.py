"""Where bytes come from and go to, as the user writes it."""

import re
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias
from urllib.parse import unquote

from rtproc.gnss.errors import ConfigurationError

FORMATS = ("rtcm", "nmea", "json")
LOOPBACK = "127.0.0.1"
_DEFAULT_BAUD = 115_200
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://(.*)", re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?/?")
_SERIAL_NAME = re.compile(
    r"COM\d+|/dev/(tty.+|cu\..+|serial.*|rfcomm\d+|pts/\d+|gps\d+)", re.IGNORECASE
)


@dataclass(frozen=True)
class File:
    """`-` is standard input or output."""

    path: str

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class Serial:
    port: str
    baud: int = _DEFAULT_BAUD

    def __str__(self) -> str:
        return self.port


@dataclass(frozen=True)
class Tcp:
    host: str
    port: int
    listen: bool = False

    def __str__(self) -> str:
        return f"{'listen' if self.listen else 'tcp'}://{authority(self.host, self.port)}"


@dataclass(frozen=True)
class Ntrip:
    """Its text never shows the login."""

    host: str
    port: int
    mountpoint: str
    tls: bool
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"ntrip{'s' * self.tls}://{authority(self.host, self.port)}/{self.mountpoint}"


Source: TypeAlias = File | Serial | Tcp | Ntrip
Target: TypeAlias = File | Serial | Tcp


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_source(text: str) -> Source:
    scheme, rest = _split(text)
    if scheme in ("ntrip", "ntrips"):
        return _ntrip(rest, scheme == "ntrips")
    if scheme not in ("", "serial", "tcp"):
        raise ConfigurationError(
            f"{scheme}:// is not a kind of source; use a file, -, a serial port, tcp://, "
            "ntrip:// or ntrips://."
        )
    return _plain(scheme, rest)


def parse_publication(text: str) -> tuple[str, Target]:
    """`FORMAT=TARGET`."""
    name, _, target = (part.strip() for part in text.partition("="))
    if name.lower() not in FORMATS or not target:
        raise ConfigurationError(
            f"publish takes FORMAT=TARGET, as in nmea=-; the formats are {', '.join(FORMATS)}."
        )
    scheme, rest = _split(target)
    if scheme == "listen":
        host, port = _host_and_port(rest, "listen://[host]:port", default_host=LOOPBACK)
        return name.lower(), Tcp(host, port, listen=True)
    if scheme not in ("", "serial", "tcp"):
        raise ConfigurationError(
            f"{scheme}:// is not a kind of target; use a file, -, a serial port, tcp:// or listen://."
        )
    return name.lower(), _plain(scheme, rest)


def _split(text: str) -> tuple[str, str]:
    if not text or "\0" in text:
        raise ConfigurationError("A source or target is empty or holds a NUL; give its name.")
    url = _URL.fullmatch(text.strip())
    return (url[1].lower(), url[2]) if url else ("", text)


def _plain(scheme: str, rest: str) -> Target:
    if scheme == "tcp":
        return Tcp(*_host_and_port(rest, "tcp://host:port"))
    if scheme == "serial":
        port, _, query = rest.partition("?")
        baud = re.fullmatch(r"baud=([1-9]\d{1,7})", query or f"baud={_DEFAULT_BAUD}")
        if not port or not baud:
            raise ConfigurationError("Write a serial port as serial:///dev/ttyACM0?baud=115200.")
        return Serial(unquote(port), int(baud[1]))
    path = Path(rest).expanduser() if rest.startswith("~/") else Path(rest)
    try:
        linked_port = stat.S_ISCHR(path.stat().st_mode) and not rest.startswith(
            ("/dev/std", "/dev/fd")
        )
        linked_port = linked_port and bool(_SERIAL_NAME.fullmatch(str(path.resolve())))
    except OSError:
        linked_port = False
    return Serial(rest) if linked_port or _SERIAL_NAME.fullmatch(rest) else File(str(path))


def _host_and_port(
    text: str, form: str, default_host: str = "", default_port: int = 0
) -> tuple[str, int]:
    if match := _HOST_AND_PORT.fullmatch(text):
        host, port = match[1] or match[2] or default_host, int(match[3] or default_port)
        if host and 0 < port < 65_536:
            return host, port
    raise ConfigurationError(
        f"The host or port of an address is missing or wrong; write it as {form}."
    )


def _ntrip(text: str, tls: bool) -> Ntrip:
    """The login ends at the last `@`, so a password needs no escapes except for `%`."""
    form = "ntrip://user:password@host:2101/MOUNTPOINT"
    login, _, place = text.rpartition("@")
    server, _, mountpoint = place.partition("/")
    host, port = _host_and_port(server, form, default_port=443 if tls else 2101)
    if not mountpoint.strip("/"):
        raise ConfigurationError(f"The NTRIP address names no mountpoint; write it as {form}.")
    user, _, password = login.partition(":")
    return Ntrip(host, port, unquote(mountpoint.strip("/")), tls, unquote(user), unquote(password))
