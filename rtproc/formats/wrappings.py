"""What may wrap a source's bytes: compression, a caster's reply and its chunks, or Unicode.

Each unwraps as the bytes arrive, in pieces of bounded size, so a cut file gives all it has.
"""

import bz2
import codecs
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Annotated, Protocol

import numpy as np

from rtproc.numerics.arrays import Array, byte_view
from rtproc.numerics.jit import kernel
from rtproc.numerics.rows import Ref, Row, new_ref

MAXIMUM_DEPTH = 4
MAXIMUM_EXPANSION = 100
"""Of compressed data, beyond its first 16 MiB. Real files stay under 20."""
TOO_DEEP = "The data is compressed too many times over; unpack it first."
TOO_LARGE = (
    f"It unpacks to over {MAXIMUM_EXPANSION} times its size, which GNSS data never does; "
    "if it is sound, unpack it first."
)
_FREE_EXPANSION_BYTES = 16 * 2**20
_PIECE_BYTES = 2**18
_XZ_MEMORY_BYTES = 2**27
"""Twice what the strongest preset needs."""
_LONGEST_REPLY_HEADER = 16_384


class Wrapping(Protocol):
    name: str
    complaint: str
    """What would be wrong if the bytes ended here."""

    def unwrap(self, data: bytes) -> Iterator[bytes]: ...


def most_unpacked_bytes(packed_bytes: int) -> int:
    return _FREE_EXPANSION_BYTES + MAXIMUM_EXPANSION * packed_bytes


def compression_of(start: bytes) -> Wrapping | None:
    if start.startswith(b"\x1f\x8b\x08"):
        return Gzip()
    if start.startswith(b"\x1f\x9d") and len(start) > 2 and start[2] & 0xE0 == 0x80:
        return UnixCompress(start)
    if re.match(rb"BZh[1-9]", start):
        return BlockCompression("bzip2", bz2.BZ2Decompressor)
    if start.startswith(b"\xfd7zX"):
        return BlockCompression("xz", lambda: lzma.LZMADecompressor(memlimit=_XZ_MEMORY_BYTES))
    return None


class BlockCompression:
    """bzip2 or xz. Files may be joined end to end, as parallel compressors write them."""

    def __init__(
        self, name: str, new_stream: Callable[[], bz2.BZ2Decompressor | lzma.LZMADecompressor]
    ) -> None:
        self.name, self.complaint = name, "is cut short"
        self._new_stream, self._stream = new_stream, new_stream()

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        while self.complaint != "is damaged":
            if self._stream.eof:
                if not (data := data.lstrip(b"\0\r\n")):
                    return
                self._stream = self._new_stream()
            try:
                piece = self._stream.decompress(data, _PIECE_BYTES)
            except (OSError, lzma.LZMAError):
                self.complaint = "is damaged"
                return
            self.complaint = "" if self._stream.eof else "is cut short"
            data = self._stream.unused_data if self._stream.eof else b""
            if piece:
                yield piece
            elif not self._stream.eof:
                return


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
_MOST_CODES = 2**16


class _LzwState(Row):
    widest: int
    width: int
    next_code: int
    previous: int
    codes_in_group: int
    bit: int
    prefix: Annotated[Array, "u2", _MOST_CODES]
    length: Annotated[Array, "i4", _MOST_CODES]
    last: Annotated[Array, "u1", _MOST_CODES]
    first: Annotated[Array, "u1", _MOST_CODES]


class UnixCompress:
    """LZW, as in `.Z` files. The libraries for it read only whole files."""

    name = "Unix compress"

    def __init__(self, header: bytes) -> None:
        self.complaint = "" if 9 <= header[2] & 31 <= 16 else "is damaged"
        self._pending = b""
        self._states = new_ref(_LzwState)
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
def _expand(data: Array, states: Ref[_LzwState], output: Array) -> tuple[int, bool]:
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
def _change_width(state: _LzwState, width: int) -> None:
    state.bit += -state.codes_in_group % 8 * state.width  # Codes come in groups of eight.
    state.width, state.codes_in_group = width, 0


CHUNK_SIZE_LINE = re.compile(rb"([0-9a-fA-F]{1,8})[ \t]*(?:;[^\r\n]{0,200})?\r?\n")


class HttpChunks:
    """Chunked transfer coding, from a caster or in a capture of one."""

    name = "HTTP chunks"

    def __init__(self, *, is_capture: bool = False) -> None:
        """A capture may hold further replies, or damage, after which the chunks go on."""
        self._is_capture = is_capture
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
                self.ended = not (self._remaining or self._is_capture)
            elif self._is_capture and (b"\n" in data or len(data) > 256):
                end = data.find(b"\n") + 1 or len(data)
                piece, data = data[:end], data[end:]
                yield piece
            elif b"\n" in data or len(data) > 256:
                self.complaint, self.ended = "is damaged", True
            else:
                self._pending = data
                return


REPLY_START = re.compile(rb"(?:HTTP/1\.\d|ICY) +200\b[^\r\n]*\r?\n")
_REPLY_HEADER = re.compile(REPLY_START.pattern + rb"(?:[A-Za-z][\w-]*:[^\r\n]*\r?\n)*(?:\r?\n)?")
_REPLY_GOES_ON = re.compile(rb"[A-Za-z][\w-]*(?::[^\r\n]*)?\r?|\r?")


class HttpReply:
    """The header that a saved reply starts with. Some programs keep it, but remove the chunks."""

    name = "HTTP reply"
    complaint = ""

    def __init__(self) -> None:
        self._start = b""
        self._body: Callable[[bytes], Iterator[bytes]] | None = None

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        if self._body is None:
            self._start += data
            header = _REPLY_HEADER.match(self._start)
            assert header is not None
            data = self._start[header.end() :]
            says_chunked = re.search(rb"(?im)^transfer-encoding: *chunked", header[0])
            is_undecided = _REPLY_GOES_ON.fullmatch(data) or (says_chunked and len(data) < 16)
            if is_undecided and len(self._start) < _LONGEST_REPLY_HEADER:
                return
            is_chunked = says_chunked and CHUNK_SIZE_LINE.match(data)
            self._body = HttpChunks(is_capture=True).unwrap if is_chunked else lambda x: iter([x])
        yield from self._body(data)


class Unicode:
    """Text saved with a byte-order mark, to plain UTF-8."""

    def __init__(self, encoding: str) -> None:
        self.name, self.complaint = encoding.upper().removesuffix("-SIG"), ""
        self._decoder = codecs.getincrementaldecoder(encoding)("replace")

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        yield self._decoder.decode(data).encode(errors="replace")


class CarriageReturns:
    """Text whose lines end as on an old Mac."""

    name = "CR line ends"
    complaint = ""

    def unwrap(self, data: bytes) -> Iterator[bytes]:
        yield data.replace(b"\r", b"\n")
