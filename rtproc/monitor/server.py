"""The read-only web server: the page, its stream, the JSON status, metrics and health."""

import asyncio
import contextlib
import hmac
import ipaddress
import logging
from collections.abc import Awaitable, Callable
from importlib import resources
from urllib.parse import quote, unquote

import msgspec
from aiohttp import web

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.monitor import status
from rtproc.monitor.metrics import Metrics
from rtproc.monitor.watch import Watch
from rtproc.streams.addresses import Tcp, authority
from rtproc.streams.links import reason
from rtproc.streams.listener import Listener, set_deadline
from rtproc.streams.tasks import Tasks, log_internal_error

MOST_PAGES, MOST_CONNECTIONS = 200, 256
_FRAME_S, _IDLE_S, _STALLED_S, _AFTER_EPOCH_S = 0.8, 2.0, 30.0, 0.02
_ASSETS = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class _Channel:
    """Makes a station's frame once for all its pages, soon after an epoch. Slow pages skip."""

    def __init__(self, name: str, watches: Callable[[], dict[str, Watch]]) -> None:
        self._name, self._watches = name, watches
        self.frame, self.pages, self.renewed = b"", 0, asyncio.Event()
        self.tasks = Tasks()
        self.tasks.keep_running(self._run)

    async def _run(self) -> None:
        epoch_came, since_s = asyncio.Event(), 0.0
        while True:
            watches = self._watches()
            if watch := watches.get(self._name):
                watch.on_epoch = epoch_came.set
                now_s = watch.engine.status.time_ns * 1e-9
                frame = status.full(self._name, watch) | {
                    "course": status.course(
                        watch, min(since_s, now_s) - 3.0 if since_s else now_s - 3.0
                    ),
                    "stations": [status.brief(*each) for each in watches.items()],
                }
                self.frame, since_s = b"data: " + _json(frame) + b"\n\n", now_s
                self.renewed.set()
                self.renewed = asyncio.Event()
            await asyncio.sleep(_FRAME_S)
            epoch_came.clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(epoch_came.wait(), _IDLE_S - _FRAME_S)
                await asyncio.sleep(_AFTER_EPOCH_S)


class MonitorServer:
    def __init__(
        self,
        address: Tcp,
        token: str,
        is_private: bool,
        watches: Callable[[], dict[str, Watch]],
        report: Callable[[Event], None],
    ) -> None:
        self._address, self._token, self._is_private = address, token, is_private
        self._watches, self._report = watches, report
        page = resources.files("rtproc.monitor") / "page"
        self._files = {name: (page / name).read_bytes() for name, _ in _ASSETS.values()}
        self._listener = Listener(self._new_protocol, self._tell, MOST_CONNECTIONS)
        self._channels: dict[str, _Channel] = {}
        application = web.Application(middlewares=[self._attend, self._guard], client_max_size=1024)
        for path in _ASSETS:
            application.router.add_get(path, self._asset)
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/metrics", self._metrics)
        application.router.add_get("/api/status", self._status)
        application.router.add_get("/api/history", self._history)
        application.router.add_get("/api/stream", self._stream, allow_head=False)
        silent = logging.Logger("monitor", logging.CRITICAL)  # Bad requests must not flood the log.
        self._runner = web.AppRunner(
            application, access_log=None, logger=silent, shutdown_timeout=0.2
        )

    @property
    def url(self) -> str:
        return f"http://{authority(self._address.host, self._address.port)}/"

    async def open(self) -> None:
        await self._runner.setup()
        try:
            await self._listener.open(self._address.host, self._address.port)
        except OSError as error:
            await self.close()
            raise RtprocError(
                f"Cannot open {self.url} ({reason(error)}); give --monitor another port."
            ) from None

    async def close(self) -> None:
        self._listener.close()
        await self._runner.cleanup()

    def _new_protocol(self) -> asyncio.BaseProtocol:
        assert self._runner.server is not None
        return self._runner.server()

    def _tell(self, event: Event) -> None:
        event.details["target"] = self.url
        self._report(event)

    @web.middleware
    async def _attend(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        """A connection has no deadline while it is served, and a new one after that."""
        set_deadline(request.transport, None)
        try:
            return await handler(request)
        except (web.HTTPException, OSError):
            raise
        except Exception as error:
            log_internal_error(error)
            raise web.HTTPInternalServerError from None
        finally:
            set_deadline(request.transport, _STALLED_S)

    @web.middleware
    async def _guard(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        given = request.query.get("token") or request.headers.get("Authorization", "").removeprefix(
            "Bearer "
        )
        cookie = f"rtproc{self._address.port}"
        token = (given or unquote(request.cookies.get(cookie, ""))).encode(errors="replace")
        if (
            self._token
            and request.path != "/healthz"
            and not hmac.compare_digest(token, self._token.encode())
        ):
            raise web.HTTPUnauthorized(
                text="Add ?token=... to the address.", headers={"WWW-Authenticate": "Bearer"}
            )
        if self._is_private and not self._token and not _is_local(request.host):
            # Or a web site could read it, by pointing a name of its own at this computer.
            raise web.HTTPForbidden(
                text="Use localhost, or start it with --monitor-token or --monitor-open."
            )
        response = await handler(request)
        if not response.prepared:
            response.headers.update(_HEADERS)
            if self._token and "token" in request.query:
                response.set_cookie(cookie, quote(self._token), httponly=True, samesite="Strict")
        return response

    async def _asset(self, request: web.Request) -> web.Response:
        name, kind = _ASSETS[request.path]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        watches = (
            [self._named(request)[1]] if "station" in request.query else self._watches().values()
        )
        is_well = bool(watches) and all(watch.is_healthy for watch in watches)
        return web.Response(status=200 if is_well else 503, text="ok\n" if is_well else "no data\n")

    async def _metrics(self, _: web.Request) -> web.Response:
        metrics = Metrics()
        for name, watch in self._watches().items():
            metrics.add(status.full(name, watch), watch.is_healthy)
            await asyncio.sleep(0)  # Epochs go first.
        text = await asyncio.to_thread(metrics.encode)
        return web.Response(
            body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def _status(self, request: web.Request) -> web.Response:
        stations = [status.brief(*each) for each in self._watches().items()]
        return _json_response(status.full(*self._named(request)) | {"stations": stations})

    async def _history(self, request: web.Request) -> web.Response:
        watch = self._named(request)[1]
        since_s = float("inf") if "grid" in request.query else 0.0
        return _json_response(status.course(watch, since_s) | {"grid": status.grid(watch)})

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        name = self._named(request)[0]
        if sum(channel.pages for channel in self._channels.values()) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text="Too many pages are open.")
        response = web.StreamResponse(headers=_HEADERS | {"Content-Type": "text/event-stream"})
        channel = self._channels[name] = self._channels.get(name) or _Channel(name, self._watches)
        channel.pages += 1
        try:
            with contextlib.suppress(OSError):
                await response.prepare(request)
                while True:
                    renewed = channel.renewed
                    async with asyncio.timeout(_STALLED_S):
                        await response.write(channel.frame or b"\n")
                        await renewed.wait()
            if request.transport:
                request.transport.abort()
        finally:
            channel.pages -= 1
            if not channel.pages:
                self._channels.pop(name).tasks.cancel()
        return response

    def _named(self, request: web.Request) -> tuple[str, Watch]:
        watches = self._watches()
        name = request.query.get("station") or next(iter(watches), "")
        if name not in watches:
            raise web.HTTPNotFound(text="There is no such station.")
        return name, watches[name]


def _is_local(host: str) -> bool:
    name = host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(name) is not None
    return name.lower() == "localhost"


def _json(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=float)


def _json_response(value: object) -> web.Response:
    return web.Response(body=_json(value), content_type="application/json")
