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

from rtproc.formats.wrappings import HttpChunks
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.version import __version__
from rtproc.streams.addresses import Ntrip, authority
from rtproc.streams.links import CONNECT_TIMEOUT_S, LinkError, reason

_READ_BYTES = 65_536
_LONGEST_HEADER = 16_384
_LONGEST_TABLE = 4 * 2**20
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


def request(address: Ntrip, options: NtripOptions) -> bytes:
    lines = [
        f"GET /{quote(address.mountpoint)} HTTP/1.{options.version - 1}",
        f"Host: {authority(address.host.encode('idna').decode(), address.port)}",
        f"User-Agent: NTRIP rtproc/{__version__}",
    ]
    if options.version == 2:
        lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
    user, password = address.user or options.user, address.password or options.password
    if user or password:
        login = f"{user}:{password}".encode(errors="surrogateescape")
        lines.append(f"Authorization: Basic {base64.b64encode(login).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


class Reply:
    """A caster's answer. `accept` reads its first line, and `body` the rest."""

    def __init__(self, reader: asyncio.StreamReader, mountpoint: str) -> None:
        self._reader, self._mountpoint = reader, mountpoint
        self._buffer = b""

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
        status = re.match(rb"(ICY|HTTP/1\.\d|SOURCETABLE) +(\d{3})", line)
        if status is None:
            raise LinkError("The answer is not NTRIP; use tcp:// for a plain stream.", refused=True)
        code = int(status[2])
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
        data = await self._reader.read(_READ_BYTES)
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

    async def _unavailable(self) -> LinkError:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_TABLE_TIMEOUT_S):
                while (
                    b"ENDSOURCETABLE" not in self._buffer[-100:]
                    and len(self._buffer) < _LONGEST_TABLE
                ):
                    if not await self._read():
                        break
        names = {
            name.decode().upper(): name.decode()
            for name in re.findall(rb"(?m)^STR;([!-:<-~]{1,100});", self._buffer)
        }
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
