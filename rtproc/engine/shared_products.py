"""Decodes each product file once for all the engines of a process.

Every engine is still given the bytes of its own files, so its recording is whole, and the records
reach it at the same point as if it ran alone. A product, unlike a stream or a navigation file,
takes no date from the other sources, so equal bytes give equal records.
"""

import copy
import dataclasses
import hashlib
from collections import deque
from dataclasses import dataclass

from rtproc.formats.dating import TimeHints
from rtproc.formats.products.packed import unpack_series
from rtproc.formats.products.reader import ProductReader
from rtproc.formats.source import SourceDecoder
from rtproc.formats.tally import Tally
from rtproc.formats.text import MAXIMUM_FILE_BYTES
from rtproc.gnss.products import SatelliteSeries
from rtproc.gnss.records import Event, Record
from rtproc.numerics.shared import Shared, digest


@dataclass(frozen=True)
class _Piece:
    """Bytes, in a form that a weak reference can point to."""

    data: bytes


@dataclass(frozen=True)
class _Decoded:
    records: list[Record]
    tally: Tally


@dataclass
class PickedUp(SatelliteSeries):
    """A file from a watched folder."""

    name: str = ""


_PIECES: Shared[_Piece] = Shared()
"""Stations that start together read their files in step, and would each hold all the bytes."""
_DECODED: Shared[_Decoded] = Shared()
_PICKED_UP: Shared[PickedUp] = Shared()


class FileDecoder(SourceDecoder):
    """Holds a product's bytes back until their end shows whether another engine has decoded them.

    That delays nothing, since a product gives its records only at its end.
    """

    def __init__(self, hints: TimeHints) -> None:
        super().__init__(hints)
        self._hashed = hashlib.sha256()
        self._held: deque[_Piece] = deque()
        self._held_bytes = 0
        self._decoded: _Decoded | None = None
        """It stays shared while an engine holds it here."""

    def feed(self, data: bytes) -> list[Record]:
        is_product = isinstance(self._reader, ProductReader)
        if is_product or self._reader is None:
            self._hashed.update(data)
        if not is_product:
            return super().feed(data)
        self._held.append(_PIECES.get((self._hashed.digest(), len(data)), lambda: _Piece(data)))
        self._held_bytes += len(data)
        self.tally.bytes += len(data)
        if self._held_bytes > MAXIMUM_FILE_BYTES:
            self._feed_held()  # The reader then refuses the file.
        return []

    def finish(self) -> list[Record]:
        if not isinstance(self._reader, ProductReader):
            return super().finish()
        try:
            self._decoded = decoded = _DECODED.get(self._hashed.digest(), self._decode)
        finally:
            self._held.clear()
        self._reader, self._wrappings = None, []  # They may hold the start of the file, unpacked.
        # A station writes into its counts and its events, so it needs its own.
        self.tally = copy.deepcopy(decoded.tally)
        return [
            copy.deepcopy(each) if isinstance(each, Event) else each for each in decoded.records
        ]

    def _decode(self) -> _Decoded:
        self._feed_held()
        return _Decoded(super().finish(), self.tally)

    def _feed_held(self) -> None:
        self.tally.bytes -= self._held_bytes  # They are counted again.
        self._held_bytes = 0
        while self._held:
            super().feed(self._held.popleft().data)


def picked_up(payload: bytes) -> PickedUp:
    """From the packed form in which a watched folder hands a file to every station."""

    def unpack() -> PickedUp:
        name, series = unpack_series(payload)
        fields = {each.name: getattr(series, each.name) for each in dataclasses.fields(series)}
        return PickedUp(name=name, **fields)

    return _PICKED_UP.get(digest(payload), unpack)
