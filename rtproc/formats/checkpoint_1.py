"""Migrates a checkpoint of format 1, which kept each row under its flat index in an array.

The shapes and the signal lists of that format are written out here, and must never follow the
engine's own.
"""

from collections.abc import Callable

import msgspec
import numpy as np

from rtproc.formats.checkpoint_parts import Column, Facts, NamedFilter, NamedRows, NumpyType
from rtproc.numerics.arrays import Array

_SYSTEMS, _PER_SYSTEM, _SIGNALS_PER_SYSTEM, _EPHEMERIS_SLOTS = "GRECJSI", 64, 32, 12
_SIGNALS = {
    system: [band[0] + attribute for band in bands.split() for attribute in band[1:]]
    for system, bands in {
        "G": "1CWPYLXSM 2WPYDLXSCM 5QXI",
        "R": "1CP 2PC 3QXI 4BXA 6BXA",
        "E": "1CXBZA 7QXI 5QXI 8QXI 6CXBZA",
        "C": "2IXQ 6IXQPDZA 7IXQPDZ 5PXD 1PXDLSZA 8PXD",
        "J": "1CELXSZB 2LXS 5QXIPDZ 6LXSEZ",
        "S": "1C 5QXI",
        "I": "5ABCX 9ABCX 1PDX",
    }.items()
}
_TEC_TERMS = ("vertical", "north", "east", "north_north", "east_east", "north_east", "map_error")
_TEC_STATES = 192
_MATRICES = {"factors": (2, 2), "model.covariance": (3, 3)}
_RENAMED = {
    "issue": "iode",
    "clock_issue": "iodc",
    "free_navigation": "is_fnav",
    "level_m": "ambiguity_m",
    "levels_ns": "ambiguities_ns",
    "calm_epochs": "steady_epochs",
    "lead_factor": "range_factor",
    "generation": "path_number",
    "era": "segment",
    "knots": "batches",
    "refusals": "rejections",
    "place.error_m": "position_error_m",
    "level_tecu": "offset_tecu",
}


class _Table(msgspec.Struct):
    places: list[int]
    columns: dict[str, tuple[NumpyType, bytes]]
    """Each with its numpy type."""

    def arrays(self) -> dict[str, Array]:
        """Under the names that the columns have now."""
        arrays = {}
        for name, (numpy_type, data) in self.columns.items():
            values = np.frombuffer(data, numpy_type)
            if len(values) != len(self.places):
                values = values.reshape(len(self.places), *_MATRICES.get(name, (-1,)))
            name = name.removeprefix("receiver.")
            arrays[_RENAMED.get(name, name)] = values
        return arrays


class _Checkpoint(msgspec.Struct):
    facts: Facts
    tables: dict[str, _Table]


def migrate(packed: bytes) -> tuple[Facts, dict[str, NamedRows], dict[str, NamedFilter]]:
    """Raises ValueError, LookupError or TypeError if its tables do not fit that format."""
    old = msgspec.msgpack.decode(packed, type=_Checkpoint)
    filled = {name: table for name, table in old.tables.items() if table.places}
    tables = {name: _MIGRATIONS[name](filled[name]) for name in filled.keys() & _MIGRATIONS.keys()}
    filters = {}
    if "tracks" in filled and "trends" in filled:
        _add_trends(tables["tracks"], filled["tracks"].places, filled["trends"])
    if "tec_biases" in filled and "tec_covariance" in filled:
        tables["tec_progress"], tables["tec_biases"], filters["tec"] = _tec_filter(
            filled["tec_biases"], filled["tec_covariance"]
        )
    return old.facts, tables, filters


def _satellite(number: int) -> str:
    if number < 0:
        raise ValueError("no such satellite")
    return f"{_SYSTEMS[number // _PER_SYSTEM]}{number % _PER_SYSTEM:02d}"


def _signal(satellite: str, index: int) -> str:
    return _SIGNALS[satellite[0]][index] if index >= 0 else ""


def _rows(keys: list[str], arrays: dict[str, Array], names: dict[str, list[str]]) -> NamedRows:
    columns = {name: Column.of(values) for name, values in arrays.items()}
    return NamedRows(keys=keys, columns=columns, names=names)


def _signal_column(satellites: list[str], indexes: Array) -> list[str]:
    pairs = zip(satellites, indexes.tolist(), strict=True)
    return [_signal(satellite, index) for satellite, index in pairs]


def _single(table: _Table) -> NamedRows:
    return _rows(["all"], table.arrays(), {})


def _by_signal(table: _Table) -> NamedRows:
    """After a clock jump the smoother's table had a value in every place, also in unused ones."""
    keys, kept = [], []
    for number, place in enumerate(table.places):
        satellite, index = _satellite(place // _SIGNALS_PER_SYSTEM), place % _SIGNALS_PER_SYSTEM
        if index < len(_SIGNALS[satellite[0]]):
            keys.append(f"{satellite} {_signal(satellite, index)}")
            kept.append(number)
    return _rows(keys, {name: values[kept] for name, values in table.arrays().items()}, {})


def _ephemerides(table: _Table, keys: list[str]) -> NamedRows:
    arrays = table.arrays()
    satellites = [_satellite(number) for number in arrays.pop("satellite").tolist()]
    return _rows(keys, arrays, {"satellite": satellites})


def _stored_ephemerides(table: _Table) -> NamedRows:
    places = (divmod(place, _EPHEMERIS_SLOTS) for place in table.places)
    return _ephemerides(table, [f"{_satellite(number)} slot{slot}" for number, slot in places])


def _ephemerides_in_use(table: _Table) -> NamedRows:
    return _ephemerides(table, [_satellite(place) for place in table.places])


def _tracks(table: _Table) -> NamedRows:
    satellites, arrays = [_satellite(place) for place in table.places], table.arrays()
    packed = arrays.pop("wide_lane_signals")  # first + 32 * (1 + second), or -1.
    is_set = packed >= _SIGNALS_PER_SYSTEM
    firsts = np.where(is_set, packed % _SIGNALS_PER_SYSTEM, -1)
    seconds = np.where(is_set, packed // _SIGNALS_PER_SYSTEM - 1, -1)
    names = {
        "wide_lane_first_signal": _signal_column(satellites, firsts),
        "wide_lane_second_signal": _signal_column(satellites, seconds),
    }
    return _rows(satellites, arrays, names)


def _add_trends(tracks: NamedRows, track_places: list[int], trends: _Table) -> None:
    """They had a table of their own, with two rows for each satellite."""
    rows = {place: number for number, place in enumerate(trends.places)}
    for name, values in trends.arrays().items():
        padded = np.concatenate([values, np.zeros_like(values[:1])])
        for kind, prefix in enumerate(("range_trend", "ionosphere_trend")):
            own = [rows.get(2 * place + kind, -1) for place in track_places]
            tracks.columns[f"{prefix}.{name}"] = Column.of(padded[own])


def _channel_biases(table: _Table) -> NamedRows:
    arrays = table.arrays()
    slots = [f"R{place % _PER_SYSTEM:02d}" for place in table.places]
    kinds = [("single", "pair")[place // _PER_SYSTEM] for place in table.places]
    signals = arrays.pop("signals")
    names = {
        "first_signal": _signal_column(slots, signals[:, 0]),
        "second_signal": _signal_column(slots, signals[:, 1]),
    }
    return _rows([f"{kind} {slot}" for kind, slot in zip(kinds, slots, strict=True)], arrays, names)


def _tec_arcs(table: _Table) -> NamedRows:
    satellites, arrays = [_satellite(place) for place in table.places], table.arrays()
    arrays["bias"] = np.maximum(arrays.pop("place") - len(_TEC_TERMS), 0)
    names = {
        name: _signal_column(satellites, arrays.pop(name))
        for name in ("first_signal", "second_signal", "first_phase", "second_phase")
    }
    return _rows(satellites, arrays, names)


def _tec_filter(table: _Table, covariances: _Table) -> tuple[NamedRows, NamedRows, NamedFilter]:
    """Each bias had one number as its key, into which its signals and source were packed."""
    arrays = table.arrays()
    count, values = int(arrays.pop("count")[0]), arrays.pop("values")[0]
    keys = arrays.pop("keys")[0, len(_TEC_TERMS) : count]
    seen_ns = arrays.pop("seen_ns")[0, len(_TEC_TERMS) : count]
    packing = (len(_SYSTEMS), _SIGNALS_PER_SYSTEM, _SIGNALS_PER_SYSTEM, 4, 2, 2, _PER_SYSTEM)
    systems, firsts, seconds, sources, listed, beidou_2, prns = np.unravel_index(keys, packing)
    satellites = [_satellite(number) for number in (systems * _PER_SYSTEM + prns).tolist()]
    bias_names = [f"bias{number}" for number in range(len(keys))]
    biases = _rows(
        bias_names,
        {
            "source": sources,
            "is_listed": listed > 0,
            "is_beidou_2": beidou_2 > 0,
            "seen_ns": seen_ns,
        },
        {
            "satellite": satellites,
            "first_signal": _signal_column(satellites, firsts),
            "second_signal": _signal_column(satellites, seconds),
        },
    )
    covariance = np.zeros((_TEC_STATES, _TEC_STATES))
    covariance[covariances.places] = covariances.arrays()["row"]
    named = NamedFilter(
        names=[*_TEC_TERMS, *bias_names],
        values=Column.of(values[:count]),
        covariance=Column.of(covariance[:count, :count]),
    )
    return _rows(["all"], arrays | {"bias_count": np.array([len(keys)])}, {}), biases, named


_MIGRATIONS: dict[str, Callable[[_Table], NamedRows]] = {
    "slips": _single,
    "arcs": _by_signal,
    "tracks": _tracks,
    "smoothing": _by_signal,
    "clock": _single,
    "stability": _single,
    "survey": _single,
    "ephemerides": _stored_ephemerides,
    "ephemerides_in_use": _ephemerides_in_use,
    "tec_arcs": _tec_arcs,
    "biases_broadcast": _channel_biases,
    "biases_sbas": _channel_biases,
    "biases_ssr": _channel_biases,
    "biases_precise": _channel_biases,
}
