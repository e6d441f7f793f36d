"""The client's side of NTRIP 1 and 2. HTTP libraries reject version 1's `ICY 200 OK`."""

import asyncio
import base64
import contextlib
import difflib
import re
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from urllib.parse import quote

from rtproc.formats.source_table import END, Mountpoint, read_mountpoints
from rtproc.formats.wrappings import HttpChunks
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.version import __version__
from rtproc.streams.addresses import Ntrip, authority
from rtproc.streams.links import CONNECT_TIMEOUT_S, READ_BYTES, LinkError, open_socket, reason

AGENT = f"NTRIP rtproc/{__version__}"
_LONGEST_HEADER = 16_384
_LONGEST_TABLE = 8 * 2**20
_TABLE_TIMEOUT_S = 3.0
_HEADER_LINE = re.compile(rb"([A-Za-z][\w-]*):([\t -~\x80-\xff]*)\r?\n")
_START_OF_HEADER_LINE = re.compile(rb"([A-Za-z][\w-]*(:[\t -~\x80-\xff]*)?)?\r?")


@dataclass(frozen=True)
class NtripOptions:
    """A login in the address goes before this one."""

    user: str = field(default="", repr=False)
    password: str = field(default="", repr=False)
    version: int = 2
    ca_file: str | None = None
    gga: tuple[float, ...] | None = None
    """Latitude and longitude in degrees, and perhaps height, to tell a caster before any fix."""

    def tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise ConfigurationError(
                f"Cannot read the certificates in {self.ca_file} ({reason(error)}); "
                "give a PEM file."
            ) from None


def request(address: Ntrip, options: NtripOptions, *, upload: bool = False) -> bytes:
    user, password = address.user or options.user, address.password or options.password
    if upload and options.version == 1:
        password = password or user  # Version 1 knows no user.
        if re.search(r"[\0- ]", password):
            raise LinkError("NTRIP 1 cannot send a password with blanks in it.", refused=True)
        lines = [f"SOURCE {password} /{address.path}", f"Source-Agent: {AGENT}"]
        return "\r\n".join([*lines, "", ""]).encode(errors="surrogateescape")
    lines = [
        f"{'POST' if upload else 'GET'} /{quote(address.path)} HTTP/1.{options.version - 1}",
        f"Host: {authority(address.host.encode('idna').decode(), address.port)}",
        f"User-Agent: {AGENT}",
    ]
    if options.version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    if upload:
        lines.append("Transfer-Encoding: chunked")
    if user or password:
        lines.append(f"Authorization: Basic {basic_login(user, password).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


def basic_login(user: str, password: str) -> bytes:
    return base64.b64encode(f"{user}:{password}".encode(errors="surrogateescape"))


async def mountpoints(address: Ntrip, options: NtripOptions) -> list[Mountpoint]:
    tls = options.tls_context() if address.tls else None
    reader, writer = await open_socket(address.host, address.port, tls)
    try:
        writer.write(request(address, options))
        return await Reply(reader, "").table(CONNECT_TIMEOUT_S)
    finally:
        writer.transport.abort()


class Reply:
    """A caster's answer. `accept` reads its first line, and `body` the rest."""

    def __init__(self, reader: asyncio.StreamReader, mountpoint: str) -> None:
        self._reader, self._mountpoint = reader, mountpoint
        self._buffer = b""
        self.is_http = False
        """Whether it accepted as NTRIP 2 does, and not with version 1's `ICY 200 OK`."""

    async def accept(self) -> None:
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                while b"\n" not in self._buffer and len(self._buffer) < _LONGEST_HEADER:
                    if not await self._read():
                        raise LinkError(
                            "The caster closed without an answer; try ntrips:// if it needs TLS."
                        )
        except TimeoutError:
            raise LinkError(
                "The caster does not answer; check the port, and whether it needs ntrips://."
            ) from None
        line, _, self._buffer = self._buffer.partition(b"\n")
        if line.strip() == b"OK":  # How some casters take a version 1 upload.
            return
        if line.startswith(b"ERROR"):
            words = line[5:100].strip(b" -\r").decode("ascii", "replace").lower()
            raise LinkError(f"The caster refused ({words}); check the login.", refused=True)
        status = re.match(rb"(ICY|HTTP/1\.\d|SOURCETABLE) +(\d{3})", line)
        if status is None:
            raise LinkError("The answer is not NTRIP; use tcp:// for a plain stream.", refused=True)
        code, self.is_http = int(status[2]), status[1].startswith(b"HTTP")
        if status[1] == b"SOURCETABLE" or code == 404:
            raise await self._unavailable()
        if code in (401, 403):
            raise LinkError(
                f"The caster refused the login ({code}); check the user and the password.",
                refused=True,
            )
        if code != 200:
            raise LinkError(
                f"The caster answered with status {code}; check the address.", refused=True
            )

    async def body(self) -> AsyncIterator[bytes]:
        headers = await self._headers()
        if b"sourcetable" in headers.get(b"content-type", b"") or self._buffer.startswith(
            (b"STR;", b"CAS;")
        ):
            raise await self._unavailable()
        chunks = HttpChunks() if b"chunked" in headers.get(b"transfer-encoding", b"") else None
        while self._buffer or await self._read():
            data, self._buffer = self._buffer, b""
            for piece in chunks.unwrap(data) if chunks else (data,):
                yield piece
            if chunks and chunks.ended:
                return

    async def _read(self) -> bool:
        data = await self._reader.read(READ_BYTES)
        self._buffer += data
        return bool(data)

    async def _headers(self) -> dict[bytes, bytes]:
        """They end at a blank line, or, as version 1 has it, where something else begins."""
        headers: dict[bytes, bytes] = {}
        while len(headers) < 100:
            if line := _HEADER_LINE.match(self._buffer):
                headers[line[1].lower()] = line[2].lower()
                self._buffer = self._buffer[line.end() :]
            elif self._buffer.startswith((b"\r\n", b"\n")):
                self._buffer = self._buffer.partition(b"\n")[2]
                break
            elif (
                len(self._buffer) > _LONGEST_HEADER
                or not _START_OF_HEADER_LINE.fullmatch(self._buffer)
                or not await self._read()
            ):
                break
        return headers

    async def table(self, patience_s: float = _TABLE_TIMEOUT_S) -> list[Mountpoint]:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(patience_s):
                while END not in self._buffer[-100:] and len(self._buffer) < _LONGEST_TABLE:
                    if not await self._read():
                        break
        head, _, body = self._buffer.partition(b"\r\n\r\n")
        is_chunked = re.search(rb"(?im)^transfer-encoding: *chunked", head)
        return read_mountpoints(b"".join(HttpChunks().unwrap(body)) if is_chunked else self._buffer)

    async def _unavailable(self) -> LinkError:
        names = {each.name.upper(): each.name for each in await self.table()}
        close = difflib.get_close_matches(
            self._mountpoint.upper(), names, n=5, cutoff=0.5 if len(names) > 5 else 0.0
        )
        remedy = (
            f"close names are {', '.join(names[name] for name in close)}"
            if close
            else "check its name"
        )
        return LinkError(
            f"The mountpoint {self._mountpoint} is unavailable; {remedy}.", refused=True
        )
