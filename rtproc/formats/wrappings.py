"""What may wrap a source's bytes: gzip, Unix compress, HTTP chunks, or a Unicode encoding.

Each unwraps as the bytes arrive, in pieces of bounded size, so a cut file gives all it has.
"""

import codecs
import re
import zlib
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from rtproc.numerics.arrays import Array, Row, byte_view, row_type
from rtproc.numerics.jit import kernel

_PIECE_BYTES = 2**18


class Wrapping(Protocol):
    name: str
    complaint: str
    """What would be wrong if the bytes ended here."""

    def unwrap(self, data: bytes) -> Iterator[bytes]: ...


class Gzip:
    name = "gzip"

    def __init__(self) -> None:
        self.complaint = "is cut short"
        self._stream = zlib.decompressobj(wbits=31)

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        while data and self.complaint != "is damaged":
            if self._stream.eof:  # Files may be joined end to end, or padded.
                data = data.lstrip(b"\0\r\n")
                if not data:
                    return
                self._stream = zlib.decompressobj(wbits=31)
            try:
                while piece := self._stream.decompress(data, _PIECE_BYTES):
                    data = self._stream.unconsumed_tail
                    yield piece
                    if self._stream.eof:
                        break
            except zlib.error:
                self.complaint = "is damaged"
                return
            self.complaint = "" if self._stream.eof else "is cut short"
            data = self._stream.unused_data


_CLEAR, _FIRST_FREE = 256, 257
_LZW = row_type(
    widest="i8",
    width="i8",
    next_code="i8",
    previous="i8",
    codes_in_group="i8",
    bit="i8",
    prefix=("u2", 2**16),
    length=("i4", 2**16),
    last=("u1", 2**16),
    first=("u1", 2**16),
)


class UnixCompress:
    """LZW, as in `.Z` files. The libraries for it read only whole files."""

    name = "Unix compress"

    def __init__(self, header: bytes) -> None:
        self.complaint = "" if 9 <= header[2] & 31 <= 16 else "is damaged"
        self._pending = b""
        self._states = np.zeros(1, _LZW)
        state = self._states[0]
        state.widest, state.width, state.next_code = header[2] & 31, 9, _FIRST_FREE
        state.previous, state.bit = -1, 24
        state.length[:256] = 1
        state.first[:256] = state.last[:256] = np.arange(256)

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        self._pending += data
        output = np.empty(_PIECE_BYTES + 2**16, np.uint8)
        while not self.complaint:
            length, sound = _expand(byte_view(self._pending), self._states, output)
            self.complaint = "" if sound else "is damaged"
            if not length:
                break
            yield output[:length].tobytes()
        used = min(int(self._states[0].bit) // 8, len(self._pending))
        self._pending = b"" if self.complaint else self._pending[used:]
        self._states[0].bit -= 8 * used


@kernel
def _expand(data: Array, states: Array, output: Array) -> tuple[int, bool]:
    state, length = states[0], 0
    while length < _PIECE_BYTES and state.bit + state.width <= 8 * len(data):
        code = 0
        for index in range((state.bit + state.width - 1) >> 3, (state.bit >> 3) - 1, -1):
            code = code << 8 | int(data[index])
        code = code >> (state.bit & 7) & ((1 << state.width) - 1)
        state.bit += state.width
        state.codes_in_group += 1
        if code == _CLEAR:
            _change_width(state, 9)
            state.next_code, state.previous = _FIRST_FREE, -1
            continue
        if code > state.next_code or (state.previous < 0 and code > 255):
            return length, False
        if state.previous >= 0 and state.next_code < 1 << state.widest:
            new = state.next_code
            state.prefix[new], state.first[new] = state.previous, state.first[state.previous]
            state.length[new], state.last[new] = state.length[state.previous] + 1, state.first[code]
            state.next_code += 1
        state.previous = code
        end = length + state.length[code]
        for index in range(end - 1, length - 1, -1):
            output[index], code = state.last[code], int(state.prefix[code])
        length = end
        if state.next_code >= 1 << state.width and state.width < state.widest:
            _change_width(state, state.width + 1)
    return length, True


@kernel
def _change_width(state: Row, width: int) -> None:
    state.bit += -state.codes_in_group % 8 * state.width  # Codes come in groups of eight.
    state.width, state.codes_in_group = width, 0


CHUNK_SIZE_LINE = re.compile(rb"([0-9a-fA-F]{1,8})[ \t]*(?:;[^\r\n]{0,200})?\r?\n")


class HttpChunks:
    """Chunked transfer coding, from a caster or in a capture of one."""

    name = "HTTP chunks"

    def __init__(self) -> None:
        self.complaint = ""
        self.ended = False
        self._pending = b""
        self._remaining = 0

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        data, self._pending = self._pending + data, b""
        while data and not self.ended:
            if self._remaining:
                piece, data = data[: self._remaining], data[self._remaining :]
                self._remaining -= len(piece)
                yield piece
                continue
            data = data.lstrip(b"\r\n")
            if size_line := CHUNK_SIZE_LINE.match(data):
                self._remaining, data = int(size_line[1], 16), data[size_line.end() :]
                self.ended = not self._remaining
            elif b"\n" in data or len(data) > 256:
                self.complaint, self.ended = "is damaged", True
            else:
                self._pending = data
                return


class Unicode:
    """Text saved with a byte-order mark, to one byte per character so that columns hold."""

    def __init__(self, encoding: str) -> None:
        self.name, self.complaint = encoding.upper().removesuffix("-SIG"), ""
        self._decoder = codecs.getincrementaldecoder(encoding)("replace")

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        yield self._decoder.decode(data).encode("latin-1", "replace")


class CarriageReturns:
    """Text whose lines end as on an old Mac."""

    name = "CR line ends"
    complaint = ""

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        yield data.replace(b"\r", b"\n")
