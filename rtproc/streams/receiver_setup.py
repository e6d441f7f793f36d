"""Sends a receiver its set-up commands, and reads its answer to each."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator
from typing import NamedTuple, TypeAlias

from rtproc.gnss.records import Event, warning
from rtproc.streams.links import set_baud

ANSWER_PATIENCE_S = 1.0
"""u-blox promises its answer within a second. A Javad receiver answers only to refuse."""
_PAUSE_S = 0.1
"""Receivers have small buffers for commands."""
_KEPT_BYTES = 512
_UBX_CONFIGURATION = b"\xb5\x62\x06"
_TEXT_REFUSAL = re.compile(
    rb"\$R\? ?([ -~]{1,200})[\r\n]"  # Septentrio
    rb"|<ERROR:([ -~]{1,200})[\r\n]"  # NovAtel
    rb"|ER[0-9A-F]{3}((?:%[ -~]*?%)?\{[ -~]{1,200}\})"  # Javad
)
_TEXT_ACCEPTANCE = re.compile(rb"\$R[:;!] |<OK\r?\n|RE[0-9A-F]{3}%")
_SEPTENTRIO_ESCAPE = re.compile(rb"S{10,}\s*")
"""It is no command, so a port that takes commands already may refuse it."""


class Baud(NamedTuple):
    """A step that changes our end of a serial line."""

    rate: int


Step: TypeAlias = bytes | Baud


class _Answer(NamedTuple):
    is_refusal: bool
    words: str = ""


class ReceiverSetup:
    """The source passes all that it reads to `hear`, while `run` sends."""

    def __init__(self, steps: tuple[Step, ...]) -> None:
        self._steps = steps
        self._command, self._heard = b"", b""
        self._answer: asyncio.Future[_Answer] | None = None

    def hear(self, data: bytes) -> None:
        if self._answer is None or self._answer.done():
            return
        self._heard = self._heard[-_KEPT_BYTES:] + data
        if answer := _find_answer(self._command, self._heard):
            self._answer.set_result(answer)

    async def run(self, writer: asyncio.StreamWriter) -> AsyncIterator[Event]:
        answered = awaited = 0
        for number, step in enumerate(self._steps, start=1):
            if isinstance(step, Baud):
                set_baud(writer, step.rate)
            elif answer := await self._send(writer, step):
                answered += 1
                if answer.is_refusal and not _SEPTENTRIO_ESCAPE.fullmatch(step):
                    yield _refusal(number, step, answer.words)
            else:
                awaited += step.startswith(_UBX_CONFIGURATION)
            await asyncio.sleep(_PAUSE_S)
        if awaited and not answered:
            text = (
                "The receiver has answered none of its set-up commands; check the baud rate, and "
                "that the port takes and sends UBX."
            )
            yield warning(0, "setup_unanswered", text)

    async def _send(self, writer: asyncio.StreamWriter, command: bytes) -> _Answer | None:
        writer.write(command)
        if not (command.startswith(_UBX_CONFIGURATION) or _is_text(command)):
            return None
        self._command, self._heard = command, b""
        self._answer = asyncio.get_running_loop().create_future()
        with contextlib.suppress(TimeoutError):
            return await asyncio.wait_for(self._answer, ANSWER_PATIENCE_S)
        return None


def _is_text(command: bytes) -> bool:
    return command.endswith(b"\n") and command.isascii()


def _find_answer(command: bytes, heard: bytes) -> _Answer | None:
    if not _is_text(command):
        # UBX-ACK-NAK is message 5 0 and UBX-ACK-ACK 5 1. Each names the class and id it answers.
        found = re.search(rb"\xb5\x62\x05([\0\1])\x02\0" + re.escape(command[2:4]), heard)
        return _Answer(found[1] == b"\0", "UBX-ACK-NAK") if found else None
    if refusal := _TEXT_REFUSAL.search(heard):
        return _Answer(True, next(filter(None, refusal.groups())).decode())
    return _Answer(False) if _TEXT_ACCEPTANCE.search(heard) else None


def _refusal(number: int, command: bytes, words: str) -> Event:
    """A command may hold a password, so only its first two words are shown, also in the answer."""
    name = f"hex:{command[:14].hex()}"
    if _is_text(command):
        parts = re.findall(r"[^\s,]+", command.decode())
        name = " ".join(parts[:2])
        words = " ".join(
            "..." if each.strip(",:'\"") in parts[2:] else each for each in words.split()
        )
    text = f"The receiver refuses set-up command {number} ({name}): {words.rstrip('.!')}."
    event = warning(0, "setup_refused", text)
    event.details["command"] = number
    return event
