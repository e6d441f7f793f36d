"""Opens serial ports and sockets, and paces the attempts."""

import asyncio
import contextlib
import os
import re
import socket
import ssl
from typing import Any, TypeAlias

import serial
import serial_asyncio

from rtproc.gnss.errors import RtprocError
from rtproc.streams.addresses import Serial

Link: TypeAlias = tuple[asyncio.StreamReader, asyncio.StreamWriter]

CONNECT_TIMEOUT_S = 15.0
READ_BYTES = 65_536
_FIRST_DELAY_S, _REFUSED_DELAY_S, _LONGEST_DELAY_S = 1.0, 30.0, 120.0
_GNSS_DEVICE = re.compile(r"/gnss\d+$")
"""Linux's own driver for receivers. It is no terminal, and has no line to set up."""


class LinkError(RtprocError):
    """A link is down. `refused` means that the peer said no, so that hurry will not help."""

    def __init__(self, message: str, *, refused: bool = False) -> None:
        super().__init__(message)
        self.refused = refused


class Backoff:
    def __init__(self, longest_s: float = _LONGEST_DELAY_S) -> None:
        self._delay_s, self._longest_s = 0.0, longest_s

    def reset(self) -> None:
        self._delay_s = 0.0

    def next_delay_s(self, *, refused: bool = False) -> float:
        least_s = _REFUSED_DELAY_S if refused else _FIRST_DELAY_S
        self._delay_s = min(max(2.0 * self._delay_s, least_s), self._longest_s)
        return self._delay_s


def reason(error: OSError) -> str:
    """The system's words for an error, without numbers or addresses."""
    if isinstance(error, ssl.SSLError | socket.gaierror):
        return str(getattr(error, "reason", None) or error.strerror).replace("_", " ").lower()
    return (os.strerror(error.errno) if error.errno else str(error) or "timed out").lower()


async def open_socket(host: str, port: int, tls: ssl.SSLContext | None = None) -> Link:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            link = await asyncio.open_connection(host, port, ssl=tls)
    except ssl.SSLCertVerificationError as error:
        text = (
            f"Its certificate is not trusted ({error.verify_message}); check the host name, "
            "or give --ca-file."
        )
        raise LinkError(text, refused=True) from None
    except ssl.SSLError as error:
        text = f"TLS failed ({reason(error)}); use ntrip:// if the caster is plain."
        raise LinkError(text, refused=True) from None
    except OSError as error:
        raise LinkError(f"Cannot connect ({reason(error)}); check the host and the port.") from None
    except UnicodeError:
        raise LinkError("Its host name is not valid; check it.", refused=True) from None
    transport: Any = link[1].transport
    transport.max_size = READ_BYTES  # Its own 256 KiB are mapped and unmapped for every read.
    return link


class _Port(serial.Serial):  # type: ignore[misc]
    def _reset_input_buffer(self) -> None:
        """Keep what arrived before the port was opened: it is dated, so it does no harm."""

    def _reconfigure_port(self, *arguments: Any, **options: Any) -> None:
        """A port that fails while it is set up raises termios's error, which is no OSError."""
        try:
            super()._reconfigure_port(*arguments, **options)
        except Exception as error:
            if _GNSS_DEVICE.search(os.path.realpath(self.port)):
                return
            if type(error).__module__ == "termios":
                raise OSError(*error.args) from None
            raise


async def open_serial(address: Serial) -> Link:
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(reader)
    try:
        port: Any = await asyncio.to_thread(_Port, address.port, address.baud)  # Opening blocks.
        transport = _SerialTransport(loop, protocol, port)  # It sets the port up again.
    except (OSError, ValueError) as error:
        remedy = "plug the device in and check its name"
        if getattr(error, "errno", None) == 13:
            remedy = "join the group that owns it, usually dialout"
        cause = reason(error) if isinstance(error, OSError) else "that baud rate is not supported"
        raise LinkError(f"Cannot open the serial port ({cause}); {remedy}.") from None
    return reader, asyncio.StreamWriter(transport, protocol, reader, loop)


def set_baud(writer: asyncio.StreamWriter, rate: int) -> None:
    """Nothing happens on a link that is no serial port."""
    if port := writer.get_extra_info("serial"):
        try:
            port.baudrate = rate
        except (OSError, ValueError):
            raise LinkError(f"The serial port cannot be set to {rate} baud.") from None


class _SerialTransport(serial_asyncio.SerialTransport):  # type: ignore[misc]
    """An unplugged port is routine here, and the library would log a traceback for it."""

    def _fatal_error(self, error: Exception, message: str = "") -> None:
        if not self.is_closing():
            self._abort(error)

    def abort(self) -> None:
        if not self.is_closing():
            super().abort()

    def _call_connection_lost(self, error: Exception | None) -> None:
        self._serial.flush = lambda: None  # Draining a port that has gone raises, or never ends.
        with contextlib.suppress(OSError):
            super()._call_connection_lost(error)


def with_next_try(cause: str, delay_s: float) -> str:
    """The message of a `disconnected` event."""
    return f"{cause} The next try is in {delay_s:.0f} s."


def without_next_try(message: str) -> str:
    return message.partition(" The next try")[0]
