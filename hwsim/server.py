"""Sends the receiver's bytes over a pty, TCP and NTRIP, on loopback."""

import asyncio
import base64
import contextlib
import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from hwsim.simulation import Burst

MOUNTPOINT = "SIM"
_SOURCE_TABLE = "STR;SIM;hwsim;;;2;GPS+GLO;;;0;0;0;0;hwsim;none;{};N;0;\r\nENDSOURCETABLE\r\n"
_LOOPBACK = "127.0.0.1"
_MOST_QUEUED_BYTES = 2**20
_PATIENCE_S = 10.0


@dataclass(frozen=True)
class Outlets:
    pty: bool = False
    tcp_port: int | None = None
    ntrip_port: int | None = None
    login: str | None = None
    speed: float = 1.0
    """Times real time; zero is as fast as the slowest reader."""
    awaited_clients: int = 0
    start_unix_s: int = 0
    """If it is set, each epoch is sent at its own time by this computer's clock."""


class Server:
    def __init__(self, outlets: Outlets) -> None:
        self._outlets = outlets
        self._clients: dict[asyncio.StreamWriter, bool] = {}
        """Whether each takes chunks."""
        self._joined = asyncio.Event()
        self._pty: tuple[int, int] | None = None

    async def run(self, bursts: Iterable[Burst], announce: Callable[[str], None]) -> None:
        await self.run_with(None, ((False, burst) for burst in bursts), announce)

    async def run_with(
        self,
        base: "Server | None",
        bursts: Iterable[tuple[bool, Burst]],
        announce: Callable[[str], None],
    ) -> None:
        """Each burst comes with whether it is the base's. One loop sends both, in step."""
        servers = [self, base] if base else [self]
        await self._open(announce)
        if base:
            await base._open(lambda address: announce(f"--base={address}"))
        for server in servers:
            await server._await_clients()
        clock, started_s, speed = asyncio.get_running_loop().time, None, self._outlets.speed
        if start_unix_s := self._outlets.start_unix_s:
            started_s = clock() + start_unix_s - time.time()
        for is_base, burst in bursts:
            started_s = started_s or clock()
            await asyncio.sleep(started_s + burst.time_s / speed - clock() if speed else 0)
            await servers[is_base]._send(burst.data)
        for server in servers:
            await server._finish()

    async def _open(self, announce: Callable[[str], None]) -> None:
        outlets = self._outlets
        for port, welcome, form in (
            (outlets.tcp_port, self._welcome, "tcp://{}:{}"),
            (outlets.ntrip_port, self._welcome_ntrip, "ntrip://{}:{}/" + MOUNTPOINT),
        ):
            if port is not None:
                server = await asyncio.start_server(welcome, _LOOPBACK, port)
                announce(form.format(*server.sockets[0].getsockname()))
        if outlets.pty:
            announce(self._open_pty())

    async def _await_clients(self) -> None:
        while len(self._clients) < self._outlets.awaited_clients:
            self._joined.clear()
            await self._joined.wait()

    async def _welcome(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, chunked: bool = False
    ) -> None:
        self._clients[writer] = chunked
        self._joined.set()
        with contextlib.suppress(OSError, asyncio.CancelledError):
            while await reader.read(4096):  # Unread bytes would turn the close into a reset.
                pass

    async def _welcome_ntrip(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        try:
            request = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), _PATIENCE_S)
        except (OSError, asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            writer.close()
            return
        second_version, login = b"ntrip/2" in request.lower(), self._outlets.login
        if request.split()[1:2] != [b"/" + MOUNTPOINT.encode()]:
            table = _SOURCE_TABLE.format("B" if login else "N")
            status = (
                "HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable"
                if second_version
                else "SOURCETABLE 200 OK"
            )
            writer.write(f"{status}\r\nContent-Length: {len(table)}\r\n\r\n{table}".encode())
        elif login and b"Basic " + base64.b64encode(login.encode()) + b"\r\n" not in request:
            writer.write(b"HTTP/1.1 401 Unauthorized\r\nContent-Length: 0\r\n\r\n")
        else:
            headers = (
                b"Ntrip-Version: Ntrip/2.0\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked"
            )
            writer.write(
                b"HTTP/1.1 200 OK\r\n" + headers + b"\r\n\r\n"
                if second_version
                else b"ICY 200 OK\r\n"
            )
            await self._welcome(reader, writer, second_version)
            return
        writer.close()

    def _open_pty(self) -> str:
        import tty  # Not on Windows.

        self._pty = master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        return os.ttyname(slave)

    async def _send(self, data: bytes) -> None:
        for writer, chunked in tuple(self._clients.items()):
            try:
                if (
                    writer.is_closing()
                    or writer.transport.get_write_buffer_size() > _MOST_QUEUED_BYTES
                ):
                    raise ConnectionError
                writer.write(b"%X\r\n%b\r\n" % (len(data), data) if chunked else data)
                if not self._outlets.speed:
                    await writer.drain()
            except OSError:
                writer.transport.abort()
                del self._clients[writer]
        deadline_s = asyncio.get_running_loop().time() + 0.2
        while self._pty and data:
            try:
                data = data[os.write(self._pty[0], data) :]
            except BlockingIOError:
                if self._outlets.speed and asyncio.get_running_loop().time() > deadline_s:
                    break  # Like a real port, it loses what nobody reads.
                await asyncio.sleep(0.002)

    async def _finish(self) -> None:
        for writer, chunked in self._clients.items():
            with contextlib.suppress(OSError):
                writer.write(b"0\r\n\r\n" * chunked)
                writer.close()
                await writer.wait_closed()
        if self._pty:
            import select

            for _ in range(int(_PATIENCE_S * 10)):  # Closing a pty drops what is unread.
                await asyncio.sleep(0.1)
                if not select.select([self._pty[1]], [], [], 0)[0]:
                    break
