"""The client's side of SISNeT's protocol, DS2DC."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable

from rtproc.formats.sisnet import as_log_line
from rtproc.streams.addresses import Sisnet
from rtproc.streams.links import CONNECT_TIMEOUT_S, Link, LinkError

_POLL_S, _PATIENCE_S = 0.4, 3.0


async def log_in(link: Link, address: Sisnet) -> None:
    login = f"{address.user},{address.password}"
    if login.count(",") > 1 or re.search(r"[\r\n]", login):
        raise LinkError("SISNeT cannot send a login with a comma in it.", refused=True)
    link[1].write(f"AUTH,{login}\r\n".encode(errors="surrogateescape"))
    answer = await _line(link[0], CONNECT_TIMEOUT_S)
    if answer is None or not answer.startswith(b"*"):
        raise LinkError("The answer is not SISNeT; check the port.", refused=bool(answer))
    if not answer.startswith(b"*AUTH"):
        raise LinkError("The server refused the login; check it.", refused=True)


async def messages(link: Link, address: Sisnet, now_ns: Callable[[], int]) -> AsyncIterator[bytes]:
    """As the lines of an SBAS log. A server that does not send by itself is polled."""
    (reader, writer), started = link, False
    writer.write(b"START\r\n")
    while (line := await _line(reader, _PATIENCE_S)) != b"":
        if line and (entry := as_log_line(line, int(address.path or 0), now_ns())):
            yield entry
        started |= bool(line and line.startswith(b"*START"))
        if not started and (line is None or line.startswith((b"*MSG", b"*ERR"))):
            await asyncio.sleep(_POLL_S)
            writer.write(b"MSG\r\n")


async def _line(reader: asyncio.StreamReader, patience_s: float) -> bytes | None:
    try:
        async with asyncio.timeout(patience_s):
            return await reader.readline()
    except TimeoutError:
        return None
    except ValueError:
        raise LinkError("The server sends a line that is too long for SISNeT.") from None
