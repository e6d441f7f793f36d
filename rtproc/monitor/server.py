"""The read-only web server: the page, its frames, the JSON status, metrics and health.

A page asks for a frame every second. A stream would hold one of the six connections that a browser
allows itself to a host, so that the sixth tab could load nothing.
"""

import asyncio
import contextlib
import hmac
import ipaddress
import logging
import math
import time
from collections.abc import Awaitable, Callable
from urllib.parse import quote, unquote

import msgspec
from aiohttp import web

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.records import Event
from rtproc.monitor import released_routes, status
from rtproc.monitor.assets import Assets
from rtproc.monitor.course import Mark, course
from rtproc.monitor.metrics import Metrics
from rtproc.monitor.watch import Watch
from rtproc.streams.addresses import Tcp, authority
from rtproc.streams.links import reason
from rtproc.streams.listener import Listener, set_deadline
from rtproc.streams.tasks import log_internal_error

MOST_CONNECTIONS = 256
_STALLED_S = 30.0
_SHARED_S = 0.5
"""For this long, all pages of a station get the same state, so that a crowd costs little."""
_FAREWELL_S = 2.0
_COOKIE_S = 400 * 86_400
"""The longest that browsers allow. Each visit renews it."""
_HEADERS = {
    # plotly.js writes its styles into the page.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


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
        self._assets, self._cookie = Assets(), f"rtproc{address.port}"
        self._open_paths = {"/healthz", *(f"/{name}" for name in self._assets.names)}
        """They need no token. The page's files hold no data, and it needs them to ask for one."""
        self._listener = Listener(self._new_protocol, self._tell, MOST_CONNECTIONS)
        self._states: dict[str, msgspec.Raw] = {}
        self._states_s = -math.inf
        application = web.Application(middlewares=[self._attend, self._guard], client_max_size=1024)
        for name in ("", *self._assets.names):
            application.router.add_get(f"/{name}", self._asset)
        application.router.add_get("/plotly.js", self._assets.plotly)
        application.router.add_get("/healthz", self._health)
        application.router.add_get("/metrics", self._metrics)
        application.router.add_get("/api/status", self._status)
        application.router.add_get("/api/frame", self._frame)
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

    async def let_pages_catch_up(self) -> None:
        """Before closing, so that open pages get the final state."""
        if time.monotonic() - self._states_s < _FAREWELL_S:
            await asyncio.sleep(_FAREWELL_S)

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
        offered = _given_tokens(request) or [unquote(request.cookies.get(self._cookie, ""))]
        is_admitted = not self._token or any(
            hmac.compare_digest(each.encode(errors="replace"), self._token.encode())
            for each in offered
        )
        if not is_admitted and request.path not in self._open_paths:
            return self._refusal(request, is_wrong=any(offered))
        if self._is_private and not self._token and not _is_local(request.host):
            # Or a web site could read it, by pointing a name of its own at this computer.
            raise web.HTTPForbidden(
                text="Use localhost, or start it with --monitor-token or --monitor-open."
            )
        response = await handler(request)
        response.headers.update(_HEADERS)
        if self._token and is_admitted and ("token" in request.query or request.path == "/"):
            response.set_cookie(
                self._cookie,
                quote(self._token),
                max_age=_COOKIE_S,
                httponly=True,
                samesite="Strict",
            )
        return response

    def _refusal(self, request: web.Request, is_wrong: bool) -> web.Response:
        """A browser gets the page all the same, which then asks for the token."""
        text = "The token is wrong." if is_wrong else "This monitor needs a token."
        response = web.Response(status=401, text=text)
        if request.path == "/":
            response = self._assets.response("index.html", status=401)
        response.headers.update(_HEADERS | {"WWW-Authenticate": "Bearer"})
        return response

    async def _asset(self, request: web.Request) -> web.Response:
        return self._assets.response(request.path[1:] or "index.html")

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
        return _json_response(self._state(*self._named(request)))

    async def _frame(self, request: web.Request) -> web.Response:
        """The present state, and the history that the page does not have yet."""
        try:
            name, watch = self._named(request)
            mark = msgspec.convert(dict(request.query), Mark, strict=False)
        except web.HTTPNotFound:
            return _json_response({"stations": self._stations()}, status=404)
        except msgspec.ValidationError as error:
            raise web.HTTPBadRequest(text=str(error)) from None
        if time.monotonic() - self._states_s > _SHARED_S or watch.has_ended:
            self._states, self._states_s = {}, time.monotonic()
        if name not in self._states:
            self._states[name] = msgspec.Raw(_json(self._state(name, watch)))
        frame = {
            "now": self._states[name],
            "has_ended": watch.has_ended,
            "course": course(watch, mark),
            "grid": watch.engine.status.sbas_grid() if "grid" in request.query else None,
        }
        return _json_response(frame)

    async def _history(self, request: web.Request) -> web.Response:
        watch = self._named(request)[1]
        history = released_routes.history(watch, math.inf if "grid" in request.query else 0.0)
        return _json_response(history | {"grid": watch.engine.status.sbas_grid()})

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        def present() -> tuple[Watch, status.Json]:
            name, watch = self._named(request)
            return watch, self._state(name, watch)

        return await released_routes.stream(request, _HEADERS, present, _json)

    def _state(self, name: str, watch: Watch) -> status.Json:
        return status.full(name, watch) | {"stations": self._stations()}

    def _stations(self) -> list[status.Json]:
        return [status.brief(*each) for each in self._watches().items()]

    def _named(self, request: web.Request) -> tuple[str, Watch]:
        watches = self._watches()
        name = request.query.get("station") or next(iter(watches), "")
        if name not in watches:
            raise web.HTTPNotFound(text="There is no such station.")
        return name, watches[name]


def _given_tokens(request: web.Request) -> list[str]:
    """A plus in an address stands for a space if a program wrote it, and for itself if typed."""
    fields = (each.partition("=") for each in request.rel_url.raw_query_string.split("&"))
    typed = next((unquote(value) for name, _, value in fields if name == "token"), "")
    bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return [each for each in (request.query.get("token"), typed, bearer) if each]


def _is_local(host: str) -> bool:
    name = host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(name) is not None
    return name.lower() == "localhost"


def _json(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=float)


def _json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=_json(value), status=status, content_type="application/json")
