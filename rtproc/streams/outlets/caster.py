"""An NTRIP 1 and 2 caster. Mountpoints on one port share a server, across stations too."""

import asyncio
import hmac
import math
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from rtproc.formats import source_table
from rtproc.gnss.errors import ConfigurationError
from rtproc.gnss.geodesy import geodetic
from rtproc.gnss.records import Event
from rtproc.gnss.results import Epoch
from rtproc.gnss.satellites import PER_SYSTEM
from rtproc.streams.addresses import Caster
from rtproc.streams.links import Link, reason
from rtproc.streams.listener import Listener
from rtproc.streams.ntrip import AGENT, basic_login
from rtproc.streams.outlets.base import PATIENCE_S, Context
from rtproc.streams.outlets.peers import PeerOutlet, discard_input, listen
from rtproc.streams.tasks import Tasks

LONGEST_REQUEST = 8192
_REQUEST = re.compile(rb"GET +/?([^ ?]*)\S* +HTTP/1\.([01])\s")
_END_OF_HEADER = re.compile(rb"\n\r?\n")


@dataclass(frozen=True)
class CasterOptions:
    logins: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    certificate: str | None = None
    key: str | None = None

    def tls_context(self) -> ssl.SSLContext:
        if not self.certificate:
            raise ConfigurationError("casters:// needs a certificate; give --tls-certificate.")
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise ConfigurationError(
                f"Cannot use the certificate {self.certificate} ({reason(error)}); give PEM files, "
                "the key without a pass phrase."
            ) from None
        return context


class CasterOutlet(PeerOutlet):
    def __init__(
        self, target: Caster, context: Context, options: CasterOptions, casters: "Casters"
    ) -> None:
        super().__init__(target, context)
        self.target, self._casters = target, casters
        self.tls = options.tls_context() if target.tls else None
        own = [(target.user, target.password)] if target.user or target.password else []
        self._logins = [basic_login(*login) for login in (*own, *options.logins)]

    async def open(self) -> None:
        await self._casters.mount(self)
        await self.await_reader()

    async def close(self) -> None:
        self._casters.unmount(self)
        await super().close()

    def accepts(self, login: bytes) -> bool:
        return not self._logins or any(hmac.compare_digest(login, each) for each in self._logins)

    def table_line(self) -> bytes:
        context, epoch = self._context, self._context.latest()
        tracked = (epoch.satellites["satellite"] // PER_SYSTEM).tolist() if epoch else []
        return source_table.stream_line(
            self.target.path,
            context.formats[0],
            context.contents() or source_table.StreamContents({}, 0, set(tracked)),
            _place_deg(epoch),
            bool(self._logins),
        )


def _place_deg(epoch: Epoch | None) -> tuple[float, float]:
    """The station's stated position, or else its fix."""
    if epoch and (position_m := epoch.station.antenna_position_m):
        latitude_rad, longitude_rad, _ = geodetic(position_m)
        return math.degrees(latitude_rad), math.degrees(longitude_rad)
    fix = epoch.fix if epoch else None
    return (fix.latitude_deg, fix.longitude_deg) if fix else (0.0, 0.0)


class Casters:
    def __init__(self) -> None:
        self._ports: dict[tuple[str, int], _Port] = {}
        self._opening = asyncio.Lock()

    async def mount(self, outlet: CasterOutlet) -> None:
        target = outlet.target
        async with self._opening:
            port = self._ports.get((target.host, target.port)) or await _Port.open(outlet)
            self._ports[target.host, target.port] = port
        if target.path.encode() in port.mounts or port.is_secure != target.tls:
            raise ConfigurationError(f"{target} clashes with another mountpoint on its port.")
        port.mounts[target.path.encode()] = outlet

    def unmount(self, outlet: CasterOutlet) -> None:
        target = outlet.target
        port = self._ports.get((target.host, target.port))
        if port and port.mounts.get(target.path.encode()) is outlet:
            del port.mounts[target.path.encode()]
            if not port.mounts:
                self._ports.pop((target.host, target.port)).close()


class _Port:
    _server: Listener

    def __init__(self, is_secure: bool) -> None:
        self.is_secure = is_secure
        self.mounts: dict[bytes, CasterOutlet] = {}
        self._callers = Tasks()

    @classmethod
    async def open(cls, outlet: CasterOutlet) -> "_Port":
        port = cls(outlet.target.tls)
        port._server = await listen(outlet.target, port._welcome, port._report, outlet.tls)
        return port

    def close(self) -> None:
        self._server.close()
        self._callers.cancel()

    def _report(self, event: Event) -> None:
        """The station of the first mountpoint speaks for the port."""
        if mount := next(iter(self.mounts.values()), None):
            mount.report(event)

    def _welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._callers.start(self._serve((reader, writer)))

    async def _serve(self, link: Link) -> None:
        (reader, writer), admitted, request = link, False, b""
        try:
            async with asyncio.timeout(PATIENCE_S):
                while not _END_OF_HEADER.search(request) and len(request) <= LONGEST_REQUEST:
                    if not (data := await reader.read(LONGEST_REQUEST)):
                        return
                    request += data
                admitted = self._answer(request, link)
                if not admitted:
                    await _hang_up(link)
        except OSError:
            pass
        finally:
            if not admitted:
                writer.transport.abort()

    def _answer(self, request: bytes, link: Link) -> bool:
        """Whether the caller has become a client."""
        writer, asked = link[1], _REQUEST.match(request)
        is_second = bool(re.search(rb"(?im)^ntrip-version: *ntrip/2", request))
        is_first = not is_second and bool(re.search(rb"(?im)^user-agent:.*ntrip", request))
        login = re.search(rb"(?im)^authorization: *basic +(\S+)", request)
        name = unquote_to_bytes(asked[1]) if asked else b""
        if len(request) > LONGEST_REQUEST:
            writer.write(_reply("431 Request Header Fields Too Large"))
        elif asked is None:
            writer.write(_reply("400 Bad Request"))
        elif (mount := self.mounts.get(name)) is None:
            writer.write(self._table(is_first, is_second, bool(name)))
        elif not mount.accepts(login[1] if login else b""):
            realm = f'WWW-Authenticate: Basic realm="/{mount.target.path}"'
            writer.write(_reply("401 Unauthorized", realm))
        elif not mount.has_room():
            writer.write(_reply("503 Service Unavailable"))
        else:
            chunked = is_second and asked[2] == b"1"
            fields = ["Content-Type: gnss/data", *["Transfer-Encoding: chunked"] * chunked]
            is_http = is_second or (not is_first and asked[2] == b"1")
            writer.write(_reply("200 OK", *fields, body=None) if is_http else b"ICY 200 OK\r\n\r\n")
            mount.admit(link, chunked=chunked)
            return True
        return False

    def _table(self, is_first: bool, is_second: bool, named_a_mountpoint: bool) -> bytes:
        if named_a_mountpoint and is_second:
            return _reply("404 Not Found")
        lines = [mount.table_line() for _, mount in sorted(self.mounts.items())]
        kind = f"Content-Type: {'gnss/sourcetable' if is_second else 'text/plain'}"
        reply = _reply("200 OK", kind, body=b"".join(lines) + source_table.END + b"\r\n")
        as_first = is_first or named_a_mountpoint
        return reply.replace(b"HTTP/1.1", b"SOURCETABLE", 1) if as_first else reply


def _reply(status: str, *fields: str, body: bytes | None = b"") -> bytes:
    lines = [f"HTTP/1.1 {status}", "Ntrip-Version: Ntrip/2.0", f"Server: {AGENT}", *fields]
    lines += ["Connection: close"] + ([] if body is None else [f"Content-Length: {len(body)}"])
    return "\r\n".join([*lines, "", ""]).encode() + (body or b"")


async def _hang_up(link: Link) -> None:
    """Closing with unread input would reset the connection, and lose the answer."""
    if link[1].can_write_eof():
        link[1].write_eof()
        await discard_input(link[0])
    link[1].close()
    await link[1].wait_closed()
