"""The engine's own tables in a checkpoint: values that no run can leave, and the first format."""

import functools
import zlib

import msgspec
import numpy as np
import pytest

from rtproc import Engine, Settings
from rtproc.estimators.clock import monitor
from rtproc.estimators.tec.biases import BIAS_NAMES
from rtproc.formats.checkpoint import Checkpoint
from rtproc.formats.checkpoint_limits import LIMITS
from rtproc.formats.checkpoint_parts import Column
from rtproc.gnss.ephemeris import EPHEMERIS_FIELDS
from rtproc.gnss.status import TEC_CALIBRATIONS
from tests.released.replays import FIXTURES
from tests.support.restarts import between, resumed
from tests.support.running import decode, replay, simulated

SIGNATURE = b"rtproc checkpoint\n"
NEWER_THAN_FORMAT_1 = {
    "reference",
    "noise_levels",
    "noise_of_groups",
    "noise_of_satellites",
    "dead_reckoning",
    "velocity",
    "motion",
    "precise_segments",
    "wind_ups",
    "smoother_keys",
    "smoother_arcs",
    "smoother_chain",
    "smoother_satellites",
    "smoother_levels",
    "clock_drift",
    "clock_frequency",
    "clock_ppp",
    *(f"clock_ppp_{part}" for part in ("keys", "arcs", "chain", "satellites", "levels")),
}
CNAV_COLUMNS = (
    "is_cnav",
    "axis_rate_m_s",
    "mean_motion_rate_rad_s2",
    *(name for name in EPHEMERIS_FIELDS if name.startswith(("isc_", "tgd_"))),
)
SCRATCH = ("range_trend.sorted_m_s", "ionosphere_trend.sorted_m_s")
"""These columns are written before they are read."""


@functools.cache
def records():
    return decode(simulated("rtcm", False, ssr=True, duration_s=1800, interval_s=30).data)


@functools.cache
def saved():
    return replay(between(records(), 0, 50)).engine.checkpoint().encode()


def with_column(table, column, value, checkpoint=None):
    checkpoint = checkpoint or Checkpoint.decode(saved())
    rows = checkpoint.tables[table]
    assert rows.keys, table
    values = rows.columns[column].values(len(rows.keys))
    rows.columns[column] = Column.of(np.full_like(values, value))
    return checkpoint


def go_on(checkpoint):
    results = resumed(checkpoint.encode(), between(records(), 50, 54))
    assert len(results.epochs) == 4
    return results


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("tec_progress", "bias_count", len(BIAS_NAMES) + 1),
        ("tec_progress", "bias_count", -1),
        ("tec_arcs", "bias", len(BIAS_NAMES)),
        ("tec_arcs", "bias", -(10**9)),
        ("tec_arcs", "calibration", len(TEC_CALIBRATIONS)),
        ("clock", "state", len(monitor.STATES)),
        ("clock", "aftermath", -(10**9)),
        ("clock", "samples", -5),
        ("stability", "counts", -5),
        ("tracks", "range_trend.batches", -(10**9)),
        ("tracks", "ionosphere_trend.batches", -(10**9)),
        ("ephemerides", "channel", 10**9),
    ],
)
def test_a_value_that_leads_out_of_an_array_is_refused_and_leaves_no_trace(table, column, value):
    results = go_on(with_column(table, column, value))
    (refusal,) = results.warnings("checkpoint_refused")
    assert "its tables do not fit" in refusal.message
    assert not results.of_kind("resumed")
    cold = replay(between(records(), 50, 54))
    assert results.positions_m == pytest.approx(cold.positions_m, rel=0, abs=1e-3)


def test_the_limits_are_those_of_the_arrays():
    assert LIMITS["tec_progress"]["bias_count"] == range(len(BIAS_NAMES) + 1)
    assert LIMITS["tec_arcs"]["bias"] == range(len(BIAS_NAMES))
    assert LIMITS["tec_arcs"]["calibration"] == range(len(TEC_CALIBRATIONS))
    assert LIMITS["clock"]["state"] == range(len(monitor.STATES))
    tables = Checkpoint.decode(saved()).tables
    assert LIMITS["clock"]["aftermath"][-1] == tables["clock"].columns["aftermath_m_s"].shape[0]
    for table, limits in LIMITS.items():
        assert limits.keys() <= tables[table].columns.keys()


@pytest.mark.parametrize("value", [10**12, -(10**12)])
def test_no_other_integer_is_an_index(value):
    """A new one that is would end the process here, and then needs a limit."""
    checkpoint = Checkpoint.decode(saved())
    for table, rows in checkpoint.tables.items():
        for name, column in rows.columns.items():
            is_free = name not in LIMITS.get(table, ()) and not name.endswith("_ns")
            if rows.keys and column.numpy_type == "<i8" and is_free and "ephem" not in table:
                with_column(table, name, value, checkpoint)
    results = go_on(checkpoint)
    assert results.of_kind("resumed")[0].details["arcs"]
    assert len(results.fixes) == 4
    assert results.engine.status.clock()["state"] in monitor.STATES


def first_format():
    data = (FIXTURES / "checkpoint.bin").read_bytes()
    return msgspec.msgpack.decode(zlib.decompress(data.removeprefix(SIGNATURE)))


def migrated(contents):
    assert contents["format_version"] == 1
    return Checkpoint.decode(SIGNATURE + zlib.compress(msgspec.msgpack.encode(contents)))


def layout(rows):
    shapes = {name: column.shape for name, column in rows.columns.items() if name not in SCRATCH}
    return shapes | dict.fromkeys(rows.names, "by name")


def test_the_first_format_supplies_every_column_of_every_table():
    old, new = migrated(first_format()), Engine(Settings(survey_in=1.0)).checkpoint()
    assert old.tables.keys() == new.tables.keys() - NEWER_THAN_FORMAT_1
    assert old.filters.keys() == new.filters.keys() - {"smoother_states", "clock_ppp_states"}
    assert all(rows.keys for rows in old.tables.values())
    found = {
        name: dict(layout(new.tables[name]).items() - layout(rows).items())
        for name, rows in old.tables.items()
    }
    for name in ("ephemerides", "ephemerides_in_use"):  # Zero is right for these in a legacy one.
        for column in CNAV_COLUMNS:
            del found[name][column]
    for column in ("third_counts", "third_squares_m2", "mtie_m"):  # These start with the new run.
        del found["stability"][column]
    del found["smoothing"]["drift_m"]  # A running mean, which starts from zero.
    assert {name: lacking for name, lacking in found.items() if lacking} == {}


@pytest.mark.parametrize("table", ["ephemerides", "ephemerides_in_use"])
def test_the_first_formats_mark_of_f_nav_is_kept(table):
    contents = first_format()
    columns, count = contents["tables"][table]["columns"], len(contents["tables"][table]["places"])
    numpy_type, marks = columns["free_navigation"][0], np.arange(count) % 2
    columns["free_navigation"] = (numpy_type, marks.astype(numpy_type).tobytes())
    rows = migrated(contents).tables[table]
    assert rows.columns["is_fnav"].values(count).tolist() == marks.tolist()
    assert rows.names["satellite"] == [key.split()[0] for key in rows.keys]
