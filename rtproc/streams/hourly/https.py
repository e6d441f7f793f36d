"""Fetches from an HTTPS archive. Of what a server says, only standard RINEX names are used."""

import asyncio
import base64
import contextlib
import re
import ssl
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from pathlib import Path

import aiohttp
from yarl import URL

from rtproc.gnss.errors import RtprocError
from rtproc.gnss.time import MINUTE_NS, SECOND_NS, from_unix
from rtproc.gnss.version import __version__
from rtproc.streams.documents import replace_file
from rtproc.streams.hourly.names import NAVIGATION_LEAD_NS, RinexName, Wanted, parse_name
from rtproc.streams.hourly.templates import Template
from rtproc.streams.links import reason

_CONNECTIONS, _MOST_REDIRECTS, _MOST_FAILURES_IN_A_ROW = 4, 3, 8
_LARGEST_LISTING_BYTES, _MOST_FILES_OF_A_LISTING = 16 * 2**20, 20_000
_LONGEST_REST_NS = 10 * MINUTE_NS
_TIMEOUTS_PER_FILE = 10
_RINEX_START = re.compile(rb"\A(\x1f[\x8b\x9d]|[^<]{0,200}RINEX)")


@dataclass(frozen=True)
class ArchiveAccess:
    tls: ssl.SSLContext
    login: str = field(default="", repr=False)
    """USER:PASSWORD."""
    timeout_s: float = 30.0
    retries: int = 2
    largest_bytes: int = 50_000_000
    first_pause_s: float = 1.0


class _PassingError(RtprocError):
    """Another try may succeed."""


class _RefusedError(RtprocError):
    """Every other request would fail alike."""


class HttpsArchive:
    def __init__(self, template: Template, access: ArchiveAccess, folder: Path) -> None:
        self._template, self._access, self._folder = template, access, folder
        self._rests_ns: dict[str, int] = {}
        """Until when an address is left alone. The older its hour, the less often it is asked."""
        self._wanted: Wanted | None = None
        self._failures: list[str] = []
        self._failures_in_a_row = 0

    async def collect(self, wanted: Wanted, held: Iterable[RinexName]) -> list[str]:
        """Fetch what the folder lacks. Returns what went wrong; an absent file is not wrong."""
        now_ns, access = from_unix(time.time_ns()), self._access
        if wanted != self._wanted:  # A listing may hold files that the last window did not need.
            self._wanted, self._rests_ns = wanted, {}
        self._rests_ns = {key: end_ns for key, end_ns in self._rests_ns.items() if end_ns > now_ns}
        self._failures, self._failures_in_a_row = [], 0
        addresses = self._template.addresses(wanted.start_ns - NAVIGATION_LEAD_NS, wanted.end_ns)
        due = [each for each in addresses if each not in self._rests_ns]
        headers = {"User-Agent": f"rtproc/{__version__}", "Accept-Encoding": "identity"}
        if access.login:
            login = base64.b64encode(access.login.encode(errors="surrogateescape"))
            headers["Authorization"] = f"Basic {login.decode()}"
        timeout_s, offers = access.timeout_s, dict[RinexName, str]()
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=access.tls),
            headers=headers,
            auto_decompress=False,
            timeout=aiohttp.ClientTimeout(
                total=_TIMEOUTS_PER_FILE * timeout_s, connect=timeout_s, sock_read=timeout_s
            ),
        ) as client:
            await self._each(due, partial(self._note_offers, client, wanted, offers))
            done = {name.subject for name in held if not self._may_have_grown(name)}
            names = {offers[name]: name for name in wanted.choose(offers)}
            lacking = [address for address, name in names.items() if name.subject not in done]
            await self._each(lacking, lambda address: self._fetch(client, address, names[address]))
        if not self._failures_in_a_row:
            for address in due:
                rest_ns = min((now_ns - addresses[address]) // 20, _LONGEST_REST_NS)
                self._rests_ns[address] = now_ns + rest_ns - MINUTE_NS
        return self._failures

    def _may_have_grown(self, name: RinexName) -> bool:
        """A day's navigation file is offered long before its day ends."""
        with contextlib.suppress(OSError):
            fetched_ns = from_unix((self._folder / name.text).stat().st_mtime_ns)
            return fetched_ns < name.end_ns - SECOND_NS
        return False

    async def _each(self, addresses: list[str], action: Callable[[str], Awaitable[None]]) -> None:
        """A server that keeps failing is left alone until the next round."""
        waiting = iter(addresses)

        async def work() -> None:
            for address in waiting:
                if self._failures_in_a_row >= _MOST_FAILURES_IN_A_ROW:
                    return
                try:
                    await action(address)
                except RtprocError as error:
                    self._failures.append(f"{address}: {error}")
                    self._failures_in_a_row += isinstance(error, _PassingError)
                    if isinstance(error, _RefusedError):
                        self._failures_in_a_row = _MOST_FAILURES_IN_A_ROW

        await asyncio.gather(*(work() for _ in range(_CONNECTIONS)))

    async def _note_offers(
        self,
        client: aiohttp.ClientSession,
        wanted: Wanted,
        offers: dict[RinexName, str],
        address: str,
    ) -> None:
        place, _, last = address.rpartition("/")
        words = {last}
        if not last:
            page = await self._get(client, address, _LARGEST_LISTING_BYTES) or b""
            words = set(re.findall(r"[\w.]+", page.decode("latin-1"), re.ASCII))
        names = wanted.choose(filter(None, map(parse_name, words)))
        if len(names) > _MOST_FILES_OF_A_LISTING:
            raise RtprocError(f"It lists {len(names)} files; choose stations with --names.")
        offers |= {name: f"{place}/{name.text}" for name in names}

    async def _fetch(self, client: aiohttp.ClientSession, address: str, name: RinexName) -> None:
        if (data := await self._get(client, address, self._access.largest_bytes)) is None:
            return
        if not _RINEX_START.match(data):
            raise _PassingError("It is not RINEX; if it is a login page, check --login.")
        await asyncio.to_thread(replace_file, self._folder / name.text, data)

    async def _get(
        self, client: aiohttp.ClientSession, address: str, largest_bytes: int
    ) -> bytes | None:
        """None if there is no such file."""
        for attempt in range(self._access.retries + 1):
            await asyncio.sleep(self._access.first_pause_s * (2**attempt - 1))
            try:
                data = await _request(client, URL(address), largest_bytes)
            except aiohttp.ClientConnectorCertificateError:
                raise _RefusedError(
                    "Its certificate is not trusted; check the host name, or give --ca-file."
                ) from None
            except TimeoutError:
                cause = "It timed out; check the server, or raise --timeout."
            except OSError as error:
                cause = f"The connection failed ({reason(error)}); check the host and the port."
            except (aiohttp.ClientError, ValueError):
                cause = "The answer was cut short or garbled."
            except _PassingError as error:
                cause = str(error)
            else:
                if self._failures_in_a_row < _MOST_FAILURES_IN_A_ROW:
                    self._failures_in_a_row = 0
                return data
        raise _PassingError(cause)


async def _request(client: aiohttp.ClientSession, url: URL, largest_bytes: int) -> bytes | None:
    for _ in range(_MOST_REDIRECTS + 1):
        async with client.get(url, allow_redirects=False) as response:
            if not (300 <= response.status < 400 and "Location" in response.headers):
                return await _body(response, largest_bytes)
            target = url.join(URL(response.headers["Location"]))
        if (target.scheme, target.host, target.port) != (url.scheme, url.host, url.port):
            raise _RefusedError("It redirects to another server; give that server's address.")
        url = target
    raise _PassingError("It redirects too often; check the address.")


async def _body(response: aiohttp.ClientResponse, largest_bytes: int) -> bytes | None:
    if response.status in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
        return None
    if response.status == HTTPStatus.UNAUTHORIZED:
        raise _RefusedError("The server refuses the login; check --login.")
    if response.status != HTTPStatus.OK:
        raise _PassingError(f"The server answers with status {response.status}.")
    data = bytearray()
    async for piece in response.content.iter_any():
        data += piece
        if max(len(data), response.content_length or 0) > largest_bytes:
            raise RtprocError(f"It is over {largest_bytes / 1e6:g} MB; see --largest-mb.")
    return bytes(data)
