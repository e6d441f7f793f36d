"""Where bytes come from and go to, as the user writes it."""

import os
import re
import socket
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar
from urllib.parse import unquote

from rtproc.formats.rtcm.choices import RtcmChoices
from rtproc.gnss.errors import ConfigurationError, RtprocError
from rtproc.streams.documents import read_text, user_path
from rtproc.streams.target_options import parse_choices, split_options

TRACK_FORMATS = ("gpx", "kml")
FORMATS = ("rtcm", "nmea", "json", "pos", *TRACK_FORMATS, "chrony")
LOOPBACK = "127.0.0.1"
_DEFAULT_BAUD = 115_200
_LONGEST_SOCKET_PATH = 103
"""In bytes. Linux takes four more than macOS and the BSDs."""
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://(.*)", re.DOTALL)
_HOST_AND_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*))(?::(\d{1,5}))?/?")
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,99}")
"""Of a station or one of our mountpoints: safe in a path, a header and a source table."""
_SECRET = re.compile(r"\{(env|file):(.+)\}")
_MISTYPED_SCHEME = re.compile(
    r"(ntrips?|casters?|mqtts?|sisnet|tcp|listen|serial|udp|https?)(?::[/\\]*|;?//)", re.IGNORECASE
)
_LOGIN = re.compile(r"(?s)(?![A-Za-z]:[/\\])[^/\\:]*(?::.*@[^@]+|@[\w.-]+:\d+(?:/.*)?)$")
_SURE_HOST = r"\d{1,3}(?:\.\d{1,3}){3}|\[[0-9A-Fa-f:.]+\]|localhost"
_BARE_ADDRESS = re.compile(
    rf"(?:{_SURE_HOST}|):\d{{1,5}}(?:/.*)?"
    r"|[A-Za-z][\w.-]*:\d{3,5}(?:/.*)?"  # Three digits, or a time of day would pass for a port.
    rf"|(?:{_SURE_HOST}|[\w.-]+\.(?:com|org|net|gov|edu))/[\w-]+"
)
_PLACE = re.compile(r"[\w.\[\]-]*(?::\d{1,5})?(?:/[\w./-]*)?")
_SERIAL_NAME = re.compile(
    r"COM\d+|/dev/(tty.+|cu\..+|serial.*|rfcomm\d+|pts/\d+|g(ps|nss)\d+)", re.IGNORECASE
)


@dataclass(frozen=True)
class File:
    """`-` is standard input or output."""

    path: str

    def __str__(self) -> str:
        return self.path


@dataclass(frozen=True)
class Chrony:
    """The socket that chronyd makes for a `refclock SOCK`."""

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
class _Service:
    """Its text never shows the login."""

    SCHEME: ClassVar[str]
    PORTS: ClassVar[tuple[int, int]]
    """By default, plain and under TLS."""
    FORM: ClassVar[str]

    host: str
    port: int
    path: str
    tls: bool
    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return f"{self.SCHEME}{'s' * self.tls}://{authority(self.host, self.port)}/{self.path}"


class Ntrip(_Service):
    SCHEME, PORTS, FORM = "ntrip", (2101, 443), "ntrip://user:password@host:2101/MOUNTPOINT"


class Caster(_Service):
    SCHEME, PORTS, FORM = "caster", (2101, 443), "caster://[user:password@][host]:2101/MOUNTPOINT"


class Mqtt(_Service):
    SCHEME, PORTS, FORM = "mqtt", (1883, 8883), "mqtt://[user:password@]host[:port]/topic"


class Sisnet(_Service):
    SCHEME, PORTS, FORM = "sisnet", (0, 0), "sisnet://user:password@host:port[/PRN]"


LiveAddress: TypeAlias = Serial | Tcp | Ntrip | Sisnet
Source: TypeAlias = File | LiveAddress
Target: TypeAlias = File | Serial | Tcp | Ntrip | Caster | Mqtt | Chrony
Service = TypeVar("Service", bound=_Service)


class Wish(NamedTuple):
    """One `--publish`."""

    format: str
    target: Target
    choices: RtcmChoices


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def secret(text: str) -> str:
    """A password, or the one that `{env:NAME}` or `{file:PATH}` points to."""
    if not (match := _SECRET.fullmatch(text)):
        return text
    if match[1] == "env":
        if match[2] not in os.environ:
            raise ConfigurationError(f"The variable {match[2]} is not set; put the password in it.")
        return os.environ[match[2]]
    try:
        path = user_path(os.path.expandvars(match[2]))
        return read_text(path, 1, "the password's file").partition("\n")[0]
    except RtprocError as error:
        raise ConfigurationError(str(error)) from None


def parse_source(text: str, *, whole_caster: bool = False) -> Source:
    scheme, rest = _split(text)
    if scheme in ("ntrip", "ntrips"):
        return _service(Ntrip, rest, scheme, r"(?s).*" if whole_caster else r"(?s).+")
    if scheme == "sisnet":
        return _service(Sisnet, rest, scheme, r"(1[2-4]\d|15[0-8])?")
    if scheme not in ("", "serial", "tcp"):
        raise ConfigurationError(
            f"{scheme}:// is not a kind of source; use a file, -, a serial port, tcp://, "
            "ntrip://, ntrips:// or sisnet://."
        )
    if not (scheme or os.path.lexists(rest)):
        refuse_address(rest, is_target=False)
    return _plain(scheme, rest)


def parse_publication(text: str) -> tuple[str, Target]:
    """The format and the target of `FORMAT=TARGET`, for a caller that needs no more."""
    return parse_wish(text)[:2]


def parse_wish(text: str) -> Wish:
    """`FORMAT=TARGET`, with any options at its end."""
    name, _, rest = (part.strip() for part in text.partition("="))
    name = name.lower()
    if name not in FORMATS or not rest:
        raise ConfigurationError(
            f"publish takes FORMAT=TARGET, as in nmea=-; the formats are {', '.join(FORMATS)}."
        )
    address, options = split_options(rest)
    target = _chrony(address) if name == "chrony" else _parse_target(address)
    choices = parse_choices(options)
    if options and name != "rtcm":
        raise ConfigurationError(f"Only an rtcm target takes options; leave them out for {name}.")
    if name in TRACK_FORMATS and (not isinstance(target, File) or target.path == "-"):
        raise ConfigurationError(f"{name} goes only to a file, as in {name}=track.{name}.")
    return Wish(name, target, choices)


def _chrony(text: str) -> Chrony:
    if not hasattr(socket, "AF_UNIX"):
        raise ConfigurationError("chrony needs Unix sockets, which this system lacks.")
    scheme, rest = _split(text)
    path = str(user_path(rest)) if rest.startswith("~/") else rest
    if scheme or rest == "-" or len(os.fsencode(path)) > _LONGEST_SOCKET_PATH:
        raise ConfigurationError(
            f"chrony goes only to the path of chronyd's socket, of up to {_LONGEST_SOCKET_PATH} "
            "bytes, as in chrony=/run/chrony.rtproc.sock."
        )
    return Chrony(path)


def _parse_target(target: str) -> Target:
    scheme, rest = _split(target)
    if scheme == "listen":
        host, port = _host_and_port(rest, "listen://[host]:port", default_host=LOOPBACK)
        return Tcp(host, port, listen=True)
    if scheme in ("ntrip", "ntrips"):
        return _service(Ntrip, rest, scheme, NAME.pattern)
    if scheme in ("caster", "casters"):
        return _service(Caster, rest, scheme, NAME.pattern, LOOPBACK)
    if scheme in ("mqtt", "mqtts"):
        return _service(Mqtt, rest, scheme, r"[^\0-\x1f+#\ud800-\udfff]{1,1000}")
    if scheme not in ("", "serial", "tcp"):
        raise ConfigurationError(
            f"{scheme}:// is not a kind of target; use a file, -, a serial port, tcp://, "
            "listen://, ntrip://, caster:// or mqtt://."
        )
    folder, has_folder, _ = rest.partition("/")
    if not (scheme or (has_folder and ":" not in folder and os.path.isdir(folder))):  # noqa: PTH112
        refuse_address(rest, is_target=True)
    return _plain(scheme, rest)


def refuse_address(text: str, *, is_target: bool) -> None:
    """Raises if a file's name is rather a mistyped address. The message holds no password."""
    text = text.strip()
    if url := _URL.fullmatch(text):
        raise ConfigurationError(f"This command reads files, and no {url[1]}:// address.")
    scheme, login = _MISTYPED_SCHEME.match(text), _LOGIN.match(text)
    if not (scheme or login or _BARE_ADDRESS.fullmatch(text)):
        return
    rest = text[scheme.end() :] if scheme else text
    place = "USER:PASSWORD@" * ("@" in rest) + rest.rpartition("@")[2]
    has_path = "@" in rest or "/" in rest.strip("/")
    if scheme and scheme[1].lower() == "serial":
        forms = ["serial:///dev/ttyACM0?baud=115200"]
    elif scheme:
        forms = [f"{scheme[1].lower()}://{place}"]
    elif is_target:
        forms = [
            f"{each}://{place}" for each in (("ntrip", "caster") if has_path else ("listen", "tcp"))
        ]
    else:
        forms = [f"{'ntrip' if has_path else 'tcp'}://{place}"]
    if scheme and "@" not in rest and not _PLACE.fullmatch(rest):
        forms = [form.replace(place, "HOST:PORT") for form in forms]  # It may be half a login.
    raise ConfigurationError(
        f"A {'target' if is_target else 'source'} looks like an address and not like a file; "
        f"write {' or '.join(forms)}. If it is a file, start its name with ./"
    )


def parse_listener(text: str) -> Tcp:
    """`[HOST:]PORT`."""
    text = f":{text}" if text.isdecimal() else text
    return Tcp(*_host_and_port(text, "[HOST:]PORT", default_host=LOOPBACK), listen=True)


def _split(text: str) -> tuple[str, str]:
    if not text or "\0" in text:
        raise ConfigurationError("A source or target is empty or holds a NUL; give its name.")
    url = _URL.fullmatch(text.strip())
    return (url[1].lower(), url[2]) if url else ("", text)


def _plain(scheme: str, rest: str) -> File | Serial | Tcp:
    if scheme == "tcp":
        return Tcp(*_host_and_port(rest, "tcp://host:port"))
    if scheme == "serial":
        port, _, query = rest.partition("?")
        baud = re.fullmatch(r"baud=([1-9]\d{1,7})", query or f"baud={_DEFAULT_BAUD}")
        if not port or not baud:
            raise ConfigurationError("Write a serial port as serial:///dev/ttyACM0?baud=115200.")
        return Serial(unquote(port), int(baud[1]))
    path = user_path(rest) if rest.startswith("~/") else Path(rest)
    try:
        linked_port = stat.S_ISCHR(path.stat().st_mode) and not rest.startswith(
            ("/dev/std", "/dev/fd")
        )
        linked_port = linked_port and bool(_SERIAL_NAME.fullmatch(str(path.resolve())))
    except OSError:
        linked_port = False
    return (
        Serial(rest) if linked_port or _SERIAL_NAME.fullmatch(rest) else File(_as_named(rest, path))
    )


def _as_named(text: str, path: Path) -> str:
    """A leading ./ stays where the name would read as an address without it."""
    return text if text.startswith("./") and ":" in text else str(path)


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


def _service(kind: type[Service], text: str, scheme: str, paths: str, host: str = "") -> Service:
    """The login ends at the last `@`, so a password needs no escapes except for `%`."""
    login, _, place = text.rpartition("@")
    server, _, path = place.partition("/")
    tls, path = scheme != kind.SCHEME, unquote(path.strip("/"))
    host, port = _host_and_port(server, kind.FORM, host, kind.PORTS[tls])
    if not re.fullmatch(paths, path):
        raise ConfigurationError(
            f"The {scheme}:// address lacks the name at its end, or that holds a character which "
            f"cannot be sent; write it as {kind.FORM}."
        )
    user, _, password = login.partition(":")
    password = secret(password) if _SECRET.fullmatch(password) else unquote(password)
    return kind(host, port, path, tls, unquote(user), password)
