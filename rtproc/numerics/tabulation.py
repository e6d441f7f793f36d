"""Builds a table from values that are named, so that the order of its fields does not matter."""

from collections.abc import Mapping, Sequence

from rtproc.numerics.rows import R, Table, new_table


def table_of(row: type[R], rows: Sequence[Mapping[str, float]]) -> Table[R]:
    """Each mapping must have all the fields."""
    table = new_table(row, len(rows))
    for name in table.dtype.names or ():
        table[name] = [each[name] for each in rows]
    return table
