"""Finds the rate at which a serial port gives frames with good checksums."""

import asyncio
import contextlib

from rtproc.formats.framing import Framer
from rtproc.streams.addresses import Serial
from rtproc.streams.links import LinkError, open_serial

RATES = (115_200, 38_400, 9600, 230_400, 460_800, 57_600, 921_600, 19_200, 4800)
_LISTEN_S = 1.6


async def find_baud(address: Serial) -> int | None:
    """None if the port is silent, or makes sense at no rate."""
    for rate in dict.fromkeys((address.baud, *RATES)):
        try:
            reader, writer = await open_serial(Serial(address.port, rate))
        except LinkError:  # The probe itself will name the cause.
            continue
        try:
            framer = Framer()
            with contextlib.suppress(OSError):
                async with asyncio.timeout(_LISTEN_S):
                    while data := await reader.read(4096):
                        if framer.feed(data):
                            return rate
            if framer.feed(b"", last=True):
                return rate
        finally:
            writer.transport.abort()
            await asyncio.sleep(0.05)  # The port closes in the loop's next round.
    return None
