"""The rules of docs/architecture.md that can be read off the source."""

import ast
import re

import pytest

from tests.support.data import ROOT
from tests.support.writers import Writes

SOURCES = {
    str(path.relative_to(ROOT / "rtproc")): path.read_text()
    for path in sorted(ROOT.glob("rtproc/**/*.py"))
}
SHARED_ROWS = ("Observation", "SatelliteState")
"""Decoders and providers have tables of their own with these rows."""
MOST_ARGUMENTS = 7


def test_each_table_is_written_only_by_the_module_that_its_comment_names():
    writes = Writes(SOURCES, SHARED_ROWS)
    assert {"time_ns", "codes", "ranges", "residuals"} <= writes.tables.keys()
    assert all(writer for writer, _ in writes.tables.values())
    assert writes.by_others() == []
    # The broadcast provider is handed its table as any provider is, as room for its answer.
    assert [table for table in writes.tables if not writes.found[table]] == ["broadcast"]


@pytest.mark.parametrize(
    ("table", "function"),
    [
        ("sights", "def f(epoch: EpochTables): epoch.sights[0].range_m = 0.0"),
        ("sights", "def f(t: Ref[EpochTables]): e, n = t[0], 0; s = e.sights[n]; s.range_m += 1"),
        ("sights", "def f(sight: LineOfSight): store(sight.direction, NOWHERE)"),
        ("sights", "def f(epoch: EpochTables):\n for s in epoch.sights: s.range_m = 0.0"),
        ("observations", "def f(e: EpochTables): g(e.observations[0])\ndef g(r): r.code_m = 0"),
        ("observations", "def f(observed): observed.tables[0].observations['code_m'][:] = 0"),
        ("broadcast", "def f(epoch: EpochTables): clear_state(epoch.broadcast[0], 0)"),
        ("codes", "def f(self, t: EpochTables): self._t = t\ndef g(self): self._t.codes.fill(0)"),
        ("residuals", "def f(solution): solution.fit[0].residuals[0].is_excluded = True"),
    ],
)
def test_a_second_writer_is_found(table, function):
    declarations = {
        name: SOURCES[name] for name in ("gnss/epoch_tables.py", "estimators/position.py")
    }
    (found,) = Writes(declarations | {"other.py": function}, SHARED_ROWS).by_others()
    assert re.fullmatch(rf"other\.py:\d writes {table}", found)


def test_no_kernel_takes_more_than_seven_arguments():
    counts = {
        f"{path} {node.name}": len(node.args.posonlyargs + node.args.args + node.args.kwonlyargs)
        for path, text in SOURCES.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.FunctionDef) and "kernel" in map(ast.unparse, node.decorator_list)
    }
    assert len(counts) > 300
    assert {name: count for name, count in counts.items() if count > MOST_ARGUMENTS} == {}


def test_no_row_is_another_name_for_any():
    alias = re.compile(
        r"(?m)^\s*(?:type )?\w*(?:Row|Table|Ref)\w*(?:: TypeAlias)? = (?:typing\.)?Any$"
    )
    assert alias.search("Row: TypeAlias = Any")
    assert [path for path, text in SOURCES.items() if alias.search(text)] == []
