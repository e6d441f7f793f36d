"""The engine's state as bytes: a signature, and MessagePack under zlib, which has a checksum.

Rows, columns and filter states are all matched by name, so a release may add fields, signals,
satellites or states without a new version. What has no match is left as it starts.
"""

import zlib
from collections.abc import Iterator

import msgspec
import numpy as np

from rtproc.formats import checkpoint_1, checkpoint_2
from rtproc.formats.checkpoint_limits import LIMITS
from rtproc.formats.checkpoint_parts import Column, Facts, NamedFilter, NamedRows
from rtproc.gnss.errors import RtprocError
from rtproc.gnss.satellites import PER_SYSTEM, SATELLITE_NAMES
from rtproc.gnss.signals import SIGNAL_NAMES
from rtproc.gnss.stored_state import SIGNALS, Axis, StoredFilter, StoredState, StoredTable
from rtproc.numerics.arrays import Array

FORMAT_VERSION = 3
_SIGNATURE = b"rtproc checkpoint\n"
_LARGEST_UNPACKED = 64 * 2**20
_SATELLITE_NUMBERS = {name: number for number, name in enumerate(SATELLITE_NAMES)}


class _Version(msgspec.Struct):
    format_version: int


class Checkpoint(_Version):
    facts: Facts
    tables: dict[str, NamedRows]
    filters: dict[str, NamedFilter]

    @classmethod
    def of(cls, facts: Facts, state: StoredState) -> "Checkpoint":
        """A copy, which may be encoded while the engine goes on."""
        checkpoint = cls(format_version=FORMAT_VERSION, facts=facts, tables={}, filters={})
        for name, part in state.items():
            if isinstance(part, StoredTable):
                checkpoint.tables[name] = _named_rows(part)
            else:
                checkpoint.filters[name] = _named_filter(part)
        return checkpoint

    def fill(self, state: StoredState) -> None:
        """Raises ValueError, LookupError or TypeError if it contradicts itself or the tables."""
        for name, part in state.items():
            if isinstance(part, StoredTable) and name in self.tables:
                _check_names(self.tables[name], part)
                _check_limits(self.tables[name], LIMITS.get(name, {}))
                _fill_table(self.tables[name], part)
            elif isinstance(part, StoredFilter) and name in self.filters:
                _fill_filter(self.filters[name], part)

    def encode(self) -> bytes:
        return _SIGNATURE + zlib.compress(msgspec.msgpack.encode(self), 1)

    @classmethod
    def decode(cls, data: bytes) -> "Checkpoint":
        try:
            unpacker = zlib.decompressobj()
            packed = unpacker.decompress(data.removeprefix(_SIGNATURE), _LARGEST_UNPACKED)
            if not unpacker.eof:
                raise RtprocError("it is cut short")
            version = msgspec.msgpack.decode(packed, type=_Version).format_version
            if version > FORMAT_VERSION:
                raise RtprocError("it is of a later release")
            if version < 2:
                facts, tables, filters = checkpoint_1.migrate(packed)
                checkpoint = cls(format_version=2, facts=facts, tables=tables, filters=filters)
            else:
                checkpoint = msgspec.msgpack.decode(packed, type=cls)
            if version < 3:
                checkpoint_2.migrate(checkpoint.tables)
            checkpoint.format_version = FORMAT_VERSION
            return checkpoint
        except (
            zlib.error,
            ValueError,
            LookupError,
            TypeError,
            OverflowError,
            RecursionError,
            msgspec.DecodeError,
        ):
            raise RtprocError("it is damaged") from None


def _columns(rows: Array, prefix: str = "") -> Iterator[tuple[str, Array]]:
    """A row within a row gives columns such as `model.time_ns`."""
    for name in rows.dtype.names or ():
        if rows[name].dtype.names:
            yield from _columns(rows[name], f"{prefix}{name}.")
        else:
            yield prefix + name, rows[name]


def _signal_names(satellite: str) -> Axis:
    return SIGNAL_NAMES[_SATELLITE_NUMBERS[satellite] // PER_SYSTEM]


def _satellite_of(rows: NamedRows, number: int) -> str:
    """The row's own column says, or else its key."""
    if "satellite" in rows.names:
        return rows.names["satellite"][number]
    return next((word for word in rows.keys[number].split() if word in _SATELLITE_NUMBERS), "")


def _key(axes: tuple[Axis, ...], place: list[int]) -> str:
    words: list[str] = []
    for axis, index in zip(axes, place, strict=True):
        names = _signal_names(words[-1]) if axis is SIGNALS else axis
        words.append(names[index])
    return " ".join(words)


def _place(axes: tuple[Axis, ...], key: str) -> list[int] | None:
    """None for a row that this release has no place for."""
    words, place = key.split(), []
    for number, (axis, word) in enumerate(zip(axes, words, strict=True)):
        names = _signal_names(words[number - 1]) if axis is SIGNALS else axis
        if word not in names:
            return None
        place.append(names.index(word))
    return place


def _named_rows(table: StoredTable) -> NamedRows:
    row_bytes = table.rows.reshape(-1).view(np.uint8).reshape(*table.rows.shape, -1)
    places = np.argwhere(row_bytes.max(axis=-1))
    columns = dict(_columns(table.rows[tuple(places.T)]))
    named = NamedRows(keys=[_key(table.axes, place) for place in places.tolist()])
    if "satellite" in columns:
        numbers = columns.pop("satellite").tolist()
        named.names["satellite"] = [SATELLITE_NAMES[number] for number in numbers]
    for name in table.signal_columns:
        named.names[name] = [
            _signal_names(_satellite_of(named, number))[signal] if signal >= 0 else ""
            for number, signal in enumerate(columns.pop(name).tolist())
        ]
    named.columns = {name: Column.of(values) for name, values in columns.items()}
    return named


def _numbers(
    named: NamedRows, number: int, signal_columns: tuple[str, ...]
) -> dict[str, int] | None:
    """A row's satellite and signals as this release numbers them; None if it lacks one."""
    numbers, satellite = {}, _satellite_of(named, number)
    if named.names and satellite not in _SATELLITE_NUMBERS:
        return None
    if "satellite" in named.names:
        numbers["satellite"] = _SATELLITE_NUMBERS[satellite]
    for column in named.names.keys() & signal_columns:
        signal, signals = named.names[column][number], _signal_names(satellite)
        if signal and signal not in signals:
            return None
        numbers[column] = signals.index(signal) if signal else -1
    return numbers


def _check_names(named: NamedRows, table: StoredTable) -> None:
    if any(len(names) != len(named.keys) for names in named.names.values()):
        raise ValueError("a column of names has the wrong length")
    if len(set(named.keys)) < len(named.keys):
        raise ValueError("two rows have one key")
    if named.columns.keys() & {"satellite", *table.signal_columns}:
        raise ValueError("a satellite or a signal is given by its number")
    for key, satellite in zip(named.keys, named.names.get("satellite", ()), strict=False):
        if any(word != satellite for word in key.split() if word in _SATELLITE_NUMBERS):
            raise ValueError(f"the row {key} is of another satellite")


def _check_limits(named: NamedRows, limits: dict[str, range]) -> None:
    for name in limits.keys() & named.columns.keys():
        values, allowed = named.columns[name].values(len(named.keys)), limits[name]
        if not np.all((allowed.start <= values) & (values < allowed.stop)):
            raise ValueError(f"{name} is out of range")


def _fill_table(named: NamedRows, table: StoredTable) -> None:
    columns = dict(_columns(table.rows))
    kept, places = [], []
    for number, key in enumerate(named.keys):
        place, numbers = _place(table.axes, key), _numbers(named, number, table.signal_columns)
        if place is not None and numbers is not None:
            kept.append(number)
            places.append(place)
            for name in numbers.keys() & columns.keys():
                columns[name][tuple(place)] = numbers[name]
    if not kept:
        return
    for name in named.columns.keys() & columns.keys():
        values, column = named.columns[name].values(len(named.keys)), columns[name]
        if values.shape[1:] != column.shape[len(table.axes) :]:
            raise ValueError(f"{name} has another shape")
        if values.dtype.kind == "f" and column.dtype.kind != "f":
            raise ValueError(f"{name} must hold whole numbers")
        column[tuple(np.transpose(places))] = values[kept]


def _named_filter(stored: StoredFilter) -> NamedFilter:
    used = np.flatnonzero((stored.values != 0.0) | (stored.covariance.diagonal() != 0.0))
    return NamedFilter(
        names=[stored.names[state] for state in used.tolist()],
        values=Column.of(stored.values[used]),
        covariance=Column.of(stored.covariance[np.ix_(used, used)]),
    )


def _fill_filter(named: NamedFilter, stored: StoredFilter) -> None:
    kept = [number for number, name in enumerate(named.names) if name in stored.names]
    states = [stored.names.index(named.names[number]) for number in kept]
    count = len(named.names)
    values, covariance = named.values.values(count), named.covariance.values(count)
    if len(set(named.names)) < count or (values.shape, covariance.shape) != (
        (count,),
        (count,) * 2,
    ):
        raise ValueError("a filter's states do not match its names")
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        raise ValueError("a filter holds what is no number")
    stored.values[states] = values[kept]
    stored.covariance[np.ix_(states, states)] = covariance[np.ix_(kept, kept)]
