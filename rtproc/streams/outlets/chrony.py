"""Sends time samples to the socket of chronyd's SOCK driver, and tells when and why they stop."""

import asyncio
import socket
import time
from typing import Any

from rtproc.engine.vouching import Doubt
from rtproc.gnss.results import Epoch
from rtproc.streams.addresses import Chrony
from rtproc.streams.links import reason
from rtproc.streams.outlets.base import Context, Outlet
from rtproc.streams.time_samples import LATE, TimeSamples

_LASTING_S = 10.0
"""A late epoch, or another cause while the feed stands still, is news once it has lasted."""
_SILENT_S, _SILENT_INTERVALS, _TICK_S = 10.0, 2.5, 2.0
_NO_DATA = Doubt("no_data", "No epoch is coming.")
_REPLAY = Doubt("replay", "The sources are files, whose arrival says nothing of the time.")


class ChronyOutlet(Outlet):
    """Each sample is addressed anew, so chronyd may start late, or restart."""

    def __init__(self, target: Chrony, context: Context, samples: TimeSamples) -> None:
        super().__init__(target, context)
        self._path, self._samples = target.path, samples
        self._socket: socket.socket | None = None
        self._refusal: Doubt | None = None
        """Of the latest sample, by the socket."""
        self._doubt: Doubt | None = _NO_DATA if context.live else _REPLAY
        self._told: str | None = None
        """The cause in the latest event; empty if that said that samples go out."""
        self._since_s = self._epoch_s = time.monotonic()
        self._epochs = self._sent = self._epoch_ns = 0
        self._interval_s = 0.0

    async def open(self) -> None:
        if not self._context.live:
            self._announce()
            return
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._since_s = self._epoch_s = time.monotonic()
        self._tasks.keep_running(self._watch_silence)

    def write(self, data: bytes) -> None:
        if self._socket:
            try:
                self._socket.sendto(data, self._path)
            except OSError as error:
                self._refusal = _explained(error)
            else:
                self._refusal, self._sent = None, self._sent + 1

    def end_epoch(self, epoch: Epoch) -> None:
        self._epochs += 1
        if self._socket:
            step_s = (epoch.time_ns - self._epoch_ns) * 1e-9 if self._epoch_ns else 0.0
            # A gap is no interval, so this grows only slowly.
            self._interval_s = min(step_s, 2.0 * self._interval_s or step_s)
            self._epoch_ns, self._epoch_s = epoch.time_ns, time.monotonic()
            self._note(self._samples.doubt or self._refusal)

    def describe(self) -> dict[str, Any]:
        cause, sentence = self._doubt or ("", "")
        return {
            "sending": not cause,
            "cause": cause,
            "reason": sentence,
            "samples": self._sent,
            "withheld": self._epochs - self._sent,
            "offset_s": self._samples.offset_s,
        }

    async def close(self) -> None:
        await self._tasks.close()
        if self._socket:
            self._socket.close()

    async def _watch_silence(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            limit_s = max(_SILENT_S, _SILENT_INTERVALS * self._interval_s)
            if time.monotonic() - self._epoch_s > limit_s:
                self._note(_NO_DATA)

    def _note(self, doubt: Doubt | None) -> None:
        cause = doubt.cause if doubt else ""
        if cause != (self._doubt.cause if self._doubt else ""):
            self._since_s = time.monotonic()
        self._doubt = doubt
        is_urgent = doubt in (None, self._refusal) or (self._told == "" and doubt is not LATE)
        if cause != self._told and (is_urgent or time.monotonic() - self._since_s >= _LASTING_S):
            self._announce()

    def _announce(self) -> None:
        self._told, sentence = self._doubt or ("", "")
        if self._doubt:
            text = f"chronyd gets no time samples. {sentence}"
            self._tell("time_feed", text, state="stopped", cause=self._told)
        else:
            self._tell("time_feed", "chronyd gets time samples.", state="sending")


def _explained(error: OSError) -> Doubt:
    match error:
        case FileNotFoundError():
            text = "Its socket does not exist; start chronyd with a refclock SOCK of this path."
            return Doubt("no_socket", text)
        case ConnectionRefusedError():
            return Doubt("no_socket", "Nothing listens at this path; start chronyd.")
        case PermissionError():
            text = (
                "This user may not write to its socket, or not enter the socket's folder. chronyd "
                "makes it for root alone; give it to a group of this user's, as "
                "configs/chrony-socket.conf does."
            )
            return Doubt("permission", text)
        case BlockingIOError():
            return Doubt("not_read", "It does not read its socket.")
    return Doubt("socket_error", f"Its socket takes none ({reason(error)}); check the path.")
