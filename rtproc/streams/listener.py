"""Listening sockets whose clients can never use up the file descriptors of the process.

asyncio's own server accepts whole backlogs before anyone can refuse a connection, and once the
descriptors are gone, no source can reconnect and no file can be begun.
"""

import asyncio
import contextlib
import socket
import ssl
import sys
import time
from collections.abc import Callable
from typing import ClassVar

from rtproc.gnss.records import Event, warning
from rtproc.streams.tasks import Tasks

REQUEST_PATIENCE_S = 10.0
SPARE_DESCRIPTORS = 64
"""For what the process opens only briefly: name look-ups, saved state, the kernel cache."""
_LEAST_CLIENTS = 8
"""Of each listener, so that a crowd at one port does not shut out the others."""
_MOST_LEAVING = 8
"""Connections that have been shut down, and keep their descriptor for a few rounds of the loop."""
_MOST_IDLE = 2000
_BACKLOG = 1024
_ACCEPT_PAUSE_S, _WARNING_INTERVAL_S = 0.1, 600.0


class Descriptors:
    """They belong to the process, so all listeners share this count."""

    reserved: ClassVar[int] = 16
    """For sources, targets and files."""
    clients: ClassVar[dict[int, "_Client"]] = {}

    @classmethod
    def free_for_clients(cls) -> int:
        if sys.platform == "win32":
            return sys.maxsize
        import resource

        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        if limit == resource.RLIM_INFINITY:
            return sys.maxsize
        return limit - SPARE_DESCRIPTORS - cls.reserved - len(cls.clients)


class _Client(socket.socket):
    """An accepted connection. One that is idle has a deadline, and gives way to a new one."""

    def __init__(self, accepted: socket.socket, group: set["_Client"], idle: "_Idle") -> None:
        super().__init__(fileno=accepted.detach())
        self._group, self._idle = group, idle
        group.add(self)
        Descriptors.clients[self.fileno()] = self

    def set_deadline(self, patience_s: float | None) -> None:
        if timer := self._idle.pop(self, None):
            timer.cancel()
        if patience_s is not None:
            self._idle[self] = asyncio.get_running_loop().call_later(patience_s, self.dismiss)

    def dismiss(self) -> None:
        """Its transport then finds the connection ended, and closes it."""
        self.set_deadline(None)
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.set_deadline(None)
        self._group.discard(self)
        Descriptors.clients.pop(self.fileno(), None)
        super().close()


_Idle = dict[_Client, asyncio.TimerHandle]
"""The longest idle comes first."""


def set_deadline(transport: asyncio.BaseTransport | None, patience_s: float | None) -> None:
    """Close a listener's client after this long. None marks it as being served."""
    link = transport.get_extra_info("socket") if transport else None
    if link and (client := Descriptors.clients.get(link.fileno())):
        client.set_deadline(patience_s)


class Listener:
    """A new client has REQUEST_PATIENCE_S, until its protocol calls `set_deadline`."""

    def __init__(
        self,
        protocol: Callable[[], asyncio.BaseProtocol],
        report: Callable[[Event], None],
        most_clients: int = sys.maxsize,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._protocol, self._report = protocol, report
        self._most_clients, self._tls = most_clients, tls
        self._sockets: list[socket.socket] = []
        self._clients: set[_Client] = set()
        self._idle: _Idle = {}
        self._tasks = Tasks()
        self._warned_s = -float("inf")

    async def open(self, host: str, port: int) -> None:
        """Raises OSError."""
        loop = asyncio.get_running_loop()
        bound = await loop.create_server(asyncio.Protocol, host, port, start_serving=False)
        try:
            self._sockets = [each.dup() for each in bound.sockets]
            for each in self._sockets:
                each.setblocking(False)
                each.listen(_BACKLOG)
                self._watch(each)
        except OSError:
            self.close()
            raise
        finally:
            bound.close()

    def close(self) -> None:
        """Frees the port at once. Clients that are being served stay connected."""
        self._tasks.cancel()
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            asyncio.get_running_loop().remove_reader(each)
            each.close()
        for client in list(self._idle):
            client.dismiss()

    def _watch(self, listening: socket.socket) -> None:
        if listening in self._sockets:
            asyncio.get_running_loop().add_reader(listening, self._accept_one, listening)

    def _accept_one(self, listening: socket.socket) -> None:
        """One in each round of the loop, so that a crowd delays no epoch."""
        try:
            accepted = listening.accept()[0]
        except (BlockingIOError, InterruptedError, ConnectionError):
            return
        except OSError:
            loop = asyncio.get_running_loop()
            loop.remove_reader(listening)
            loop.call_later(_ACCEPT_PAUSE_S, self._watch, listening)
            self._warn()
            return
        if not self._make_room():
            accepted.close()
            return
        client = _Client(accepted, self._clients, self._idle)
        client.set_deadline(REQUEST_PATIENCE_S)
        self._tasks.start(self._connect(client))

    def _make_room(self) -> bool:
        count = len(self._clients)
        free = max(Descriptors.free_for_clients(), _LEAST_CLIENTS - count)
        free = min(free, self._most_clients - count, _MOST_IDLE - len(self._idle))
        if free > 0:
            return True
        self._warn()
        if not self._idle or free <= -_MOST_LEAVING:
            return False
        next(iter(self._idle)).dismiss()
        return True

    async def _connect(self, client: _Client) -> None:
        loop = asyncio.get_running_loop()
        with contextlib.suppress(OSError):  # Its TLS has failed. The transport closes the socket.
            await loop.connect_accepted_socket(self._protocol, client, ssl=self._tls)

    def _warn(self) -> None:
        if time.monotonic() < self._warned_s + _WARNING_INTERVAL_S:
            return
        self._warned_s = time.monotonic()
        text = f"It has no room beyond its {len(self._clients)} connections, and turns others away."
        if len(self._clients) < self._most_clients:
            text += " A higher limit on open files (ulimit -n) makes room."
        self._report(warning(0, "too_many_clients", text))
