"""A checkpoint is matched by name, so it opens in a release whose tables have another layout."""

import zlib
from typing import Annotated

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc import RtprocError
from rtproc.formats import checkpoint as checkpoints
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.checkpoint_parts import Column, Facts
from rtproc.gnss.satellites import GPS, PER_SYSTEM, SATELLITE_COUNT, parse_satellite
from rtproc.gnss.signals import SIGNAL_NAMES, SIGNALS_PER_SYSTEM
from rtproc.gnss.stored_state import SATELLITES, SIGNALS, StoredFilter, StoredTable, numbered
from rtproc.numerics.rows import Floats, Row, new_table, sparse_table_2d

FACTS = Facts(time_ns=1, hardware={}, sources=["port"], smoothing=True)
G05, R09 = parse_satellite("G05"), parse_satellite("R09")


class Trend(Row):
    rate_m_s: float


class Arc(Row):
    seen_ns: int
    direction: Annotated[Floats, 3]
    trend: Trend


class WiderArc(Row):
    noise_m: float
    trend: Trend
    seen_ns: int


class Pair(Row):
    satellite: int
    first_signal: int
    second_signal: int
    is_fixed: bool


def state_of(arc=Arc, signals=SIGNALS_PER_SYSTEM, slots=4, states=("x", "y", "zwd")):
    arcs, size = sparse_table_2d(arc, (SATELLITE_COUNT, signals)), len(states)
    return {
        "arcs": StoredTable(arcs, (SATELLITES, SIGNALS)),
        "pairs": StoredTable(
            new_table(Pair, slots), (numbered("slot", slots),), ("first_signal", "second_signal")
        ),
        "filter": StoredFilter(states, np.zeros(size), np.zeros((size, size))),
    }


def saved():
    state, gps, glonass = state_of(), SIGNAL_NAMES[GPS].index, SIGNAL_NAMES[R09 // PER_SYSTEM].index
    arcs, pairs = state["arcs"].rows, state["pairs"].rows
    arcs[G05, gps("1C")] = (1, (1.0, 2.0, 3.0), (0.1,))
    arcs[G05, gps("2W")] = (2, (4.0, 5.0, 6.0), (0.2,))
    arcs[R09, glonass("2P")] = (3, (7.0, 8.0, 9.0), (0.3,))
    pairs[0] = (G05, gps("1C"), gps("2W"), True)
    pairs[2] = (R09, glonass("2P"), -1, True)
    state["filter"].values[:] = (1.0, 2.0, 3.0)
    state["filter"].covariance[:] = ((11, 12, 13), (12, 22, 23), (13, 23, 33))
    return Checkpoint.decode(Checkpoint.of(FACTS, state).encode())


def restored(checkpoint, **layout):
    checkpoint.fill(state := state_of(**layout))
    return state


def seen(state, names=SIGNAL_NAMES):
    times_ns = state["arcs"].rows["seen_ns"]
    return {
        f"{SATELLITES[satellite]} {names[satellite // PER_SYSTEM][signal]}": times_ns[
            satellite, signal
        ]
        for satellite, signal in np.argwhere(times_ns)
    }


def test_a_wider_table_with_other_columns_gets_every_row_back():
    state = restored(saved(), arc=WiderArc, signals=SIGNALS_PER_SYSTEM + 7, slots=9)
    arcs = state["arcs"].rows
    assert seen(state) == {"G05 1C": 1, "G05 2W": 2, "R09 2P": 3}
    assert arcs["trend"]["rate_m_s"] == pytest.approx(0.1 * arcs["seen_ns"])
    assert not arcs["noise_m"].any()
    assert state["pairs"].rows["satellite"].tolist() == [G05, 0, R09, 0, 0, 0, 0, 0, 0]


def test_a_signal_that_is_inserted_shifts_the_keys_and_the_signal_columns(monkeypatch):
    checkpoint = saved()
    names = tuple((own[0], "1?", *own[1:]) for own in SIGNAL_NAMES)
    monkeypatch.setattr(checkpoints, "SIGNAL_NAMES", names)
    state = restored(checkpoint, signals=SIGNALS_PER_SYSTEM + 1)
    assert seen(state, names) == {"G05 1C": 1, "G05 2W": 2, "R09 2P": 3}
    assert state["pairs"].rows[[0, 2]].tolist() == [
        (G05, 0, names[GPS].index("2W"), True),
        (R09, names[R09 // PER_SYSTEM].index("2P"), -1, True),
    ]


def test_a_filter_that_gains_and_loses_a_state_keeps_the_others():
    kept = restored(saved(), states=("zwd", "z", "x"))["filter"]
    assert kept.values.tolist() == [3.0, 0.0, 1.0]
    assert kept.covariance.tolist() == [[33, 0, 13], [0, 0, 0], [13, 0, 11]]


@pytest.mark.parametrize(("satellite", "signal"), [("X05", "1C"), ("G99", "1C"), ("G05", "9Z")])
def test_a_row_of_an_unknown_satellite_or_signal_is_skipped(satellite, signal):
    checkpoint = saved()
    checkpoint.tables["arcs"].keys[0] = f"{satellite} {signal}"
    names = checkpoint.tables["pairs"].names
    names["satellite"][0], names["first_signal"][0] = satellite, signal
    state = restored(checkpoint)
    assert seen(state) == {"G05 2W": 2, "R09 2P": 3}
    assert state["pairs"].rows["is_fixed"].tolist() == [False, False, True, False]
    assert state["pairs"].rows["satellite"].tolist() == [0, 0, R09, 0]


def test_an_unknown_table_is_skipped_and_an_absent_one_stays_as_it_starts():
    checkpoint = saved()
    checkpoint.tables["others"] = checkpoint.tables.pop("pairs")
    state = restored(checkpoint)
    assert len(seen(state)) == 3
    assert not state["pairs"].rows["satellite"].any()


def _number_in_place_of_name(checkpoint, column):
    del checkpoint.tables["pairs"].names[column]
    checkpoint.tables["pairs"].columns[column] = Column.of(np.array([10**6, 10**6]))


def _set_column(name, values):
    return lambda checkpoint: checkpoint.tables["arcs"].columns.update({name: Column.of(values)})


def _set_filter(part, values):
    return lambda checkpoint: setattr(checkpoint.filters["filter"], part, values)


CONTRADICTIONS = {
    "a short column": _set_column("seen_ns", np.arange(2)),
    "another shape": _set_column("direction", np.zeros((3, 2))),
    "fractions for integers": _set_column("seen_ns", np.full(3, np.nan)),
    "too few names": lambda checkpoint: checkpoint.tables["pairs"].names["satellite"].pop(),
    "a short key": lambda checkpoint: checkpoint.tables["arcs"].keys.__setitem__(0, "G05"),
    "a key twice": lambda checkpoint: checkpoint.tables["arcs"].keys.__setitem__(0, "G05 2W"),
    "another satellite than the key's": lambda checkpoint: checkpoint.tables["arcs"].names.update(
        satellite=["C01"] * 3
    ),
    "a satellite by number": lambda checkpoint: _number_in_place_of_name(checkpoint, "satellite"),
    "a signal by number": lambda checkpoint: _number_in_place_of_name(checkpoint, "first_signal"),
    "a state twice": _set_filter("names", ["x", "x", "zwd"]),
    "too few values": _set_filter("values", Column.of(np.ones(2))),
    "a value that is no number": _set_filter("values", Column.of(np.full(3, np.nan))),
    "an oblong covariance": _set_filter("covariance", Column.of(np.ones((3, 4)))),
}


@pytest.mark.parametrize("case", CONTRADICTIONS)
def test_a_checkpoint_that_contradicts_itself_is_refused(case):
    checkpoint = saved()
    CONTRADICTIONS[case](checkpoint)
    with pytest.raises(ValueError):
        restored(Checkpoint.decode(checkpoint.encode()))


@pytest.mark.parametrize("numpy_type", ["O", "<U2", "f8,(2", "<M8[ns]", ""])
def test_a_column_holds_only_numbers(numpy_type):
    checkpoint = saved()
    checkpoint.tables["arcs"].columns["seen_ns"].numpy_type = numpy_type
    with pytest.raises(RtprocError, match="damaged"):
        Checkpoint.decode(checkpoint.encode())


def test_a_later_format_is_named_as_such_whatever_it_holds():
    later = {"format_version": checkpoints.FORMAT_VERSION + 1, "tables": "laid out otherwise"}
    with pytest.raises(RtprocError, match="later release"):
        Checkpoint.decode(b"rtproc checkpoint\n" + zlib.compress(msgspec.msgpack.encode(later)))


@st.composite
def signals(draw):
    satellite = draw(st.integers(0, SATELLITE_COUNT - 1))
    return satellite, draw(st.integers(0, len(SIGNAL_NAMES[satellite // PER_SYSTEM]) - 1))


@given(
    st.dictionaries(signals(), st.tuples(st.integers(-(2**63), 2**63 - 1), st.floats())),
    st.lists(st.tuples(signals(), st.booleans()), max_size=4),
    st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3),
)
def test_any_state_comes_back_as_it_was(arcs, pairs, values):
    state = state_of()
    for place, (time_ns, value) in arcs.items():
        state["arcs"].rows[place] = (time_ns, (value, 0.0, -value), (value,))
    for slot, ((satellite, signal), is_single) in enumerate(pairs):
        state["pairs"].rows[slot] = (satellite, signal, -1 if is_single else 0, is_single)
    state["filter"].values[:], state["filter"].covariance[:] = values, np.outer(values, values)
    back = restored(Checkpoint.decode(Checkpoint.of(FACTS, state).encode()))
    assert back["arcs"].rows.tobytes() == state["arcs"].rows.tobytes()
    assert back["pairs"].rows.tolist() == state["pairs"].rows.tolist()
    assert back["filter"].values.tolist() == values
    assert (back["filter"].covariance == state["filter"].covariance).all()
