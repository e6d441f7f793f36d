"""The filters' tables as bytes: a signature, and MessagePack under zlib, which has a checksum.

Tables are mostly empty, so only their rows in use are kept. They are stored by column and matched
by name, so a release may add fields without a new version.
"""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np

from rtproc.gnss.errors import RtprocError
from rtproc.numerics.arrays import Array

FORMAT_VERSION = 1
_SIGNATURE = b"rtproc checkpoint\n"
_LARGEST_UNPACKED = 64 * 2**20


class Facts(msgspec.Struct, kw_only=True):
    time_ns: int
    hardware: dict[str, str]
    """The receiver and antenna, as far as they are known."""
    sources: list[str]
    smoothing: bool


class _Table(msgspec.Struct):
    places: list[int]
    columns: dict[str, tuple[str, bytes]]
    """Each with its numpy type."""


class _Version(msgspec.Struct):
    format_version: int


class Checkpoint(_Version):
    facts: Facts
    tables: dict[str, _Table]

    @classmethod
    def of(cls, facts: Facts, tables: dict[str, Array]) -> "Checkpoint":
        kept = {}
        for name, table in tables.items():
            rows = table.reshape(-1)
            places = np.flatnonzero(rows.view(np.uint8).reshape(len(rows), -1).max(axis=1))
            columns = {
                key: (each.dtype.str, each.tobytes()) for key, each in _columns(rows[places])
            }
            kept[name] = _Table(places.tolist(), columns)
        return cls(FORMAT_VERSION, facts, kept)

    def fill(self, tables: dict[str, Array]) -> None:
        for name in tables.keys() & self.tables.keys():
            kept = self.tables[name]
            for key, column in _columns(tables[name].reshape(-1)):
                if key in kept.columns:
                    kind, data = kept.columns[key]
                    column[kept.places] = np.frombuffer(data, kind).reshape(-1, *column.shape[1:])

    def encode(self) -> bytes:
        return _SIGNATURE + zlib.compress(msgspec.msgpack.encode(self), 1)

    @classmethod
    def decode(cls, data: bytes) -> "Checkpoint":
        try:
            unpacker = zlib.decompressobj()
            packed = unpacker.decompress(data.removeprefix(_SIGNATURE), _LARGEST_UNPACKED)
            if not unpacker.eof:
                raise RtprocError("it is cut short")
            if msgspec.msgpack.decode(packed, type=_Version).format_version > FORMAT_VERSION:
                raise RtprocError("it is of a later release")
            return msgspec.msgpack.decode(packed, type=cls)
        except (zlib.error, msgspec.DecodeError, UnicodeError, RecursionError):
            raise RtprocError("it is damaged") from None


def _columns(rows: Array, prefix: str = "") -> Iterator[tuple[str, Array]]:
    for name in rows.dtype.names or ():
        if rows[name].dtype.names:
            yield from _columns(rows[name], f"{prefix}{name}.")
        else:
            yield prefix + name, rows[name]
