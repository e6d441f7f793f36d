"""Typed rows, and tables of them, which Python code, kernels and mypy all understand.

A row is declared once, as a class with annotated fields:

    class Arc(Row):
        started_ns: int
        ambiguity_m: float
        direction: Annotated[Floats, 3]

`new_table(Arc, 10)` is then a numpy structured array with those fields, and mypy knows that its
elements are `Arc`s, so it catches a misspelt field. The class itself is never instantiated.

A field may be another row, or a table of rows with a fixed length, as in
`Annotated[Table[Arc], 64]`. A kernel receives a row of any size as one pointer.
"""

import inspect
import math
import mmap
import operator
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar, get_args, get_origin, overload

import numpy as np

from rtproc.numerics.arrays import Array


class Row:
    """The base of all row declarations."""


R = TypeVar("R", bound=Row)
T = TypeVar("T", bound=tuple[Any, ...])

Int8 = Annotated[int, "i1"]
Int16 = Annotated[int, "i2"]
Int32 = Annotated[int, "i4"]
Float32 = Annotated[float, "f4"]

# Arrays within a row. The field adds the shape, as in `Annotated[Floats, 3, 3]`.
Floats = Annotated[Array, "f8"]
Floats32 = Annotated[Array, "f4"]
Ints = Annotated[Array, "i8"]
Ints16 = Annotated[Array, "i2"]

_PLAIN_TYPES = {int: "i8", float: "f8", bool: "?"}
_STRUCT_CODES = {"i8": "q", "f8": "d", "b1": "?"}
_DTYPES: dict[type[Row], np.dtype[Any]] = {}

if TYPE_CHECKING:

    class Table(np.ndarray[Any, Any], Generic[R]):
        @overload  # type: ignore[override]
        def __getitem__(self, key: int | np.integer[Any]) -> R: ...
        @overload
        def __getitem__(self, key: str | list[str]) -> Array: ...
        @overload
        def __getitem__(self, key: slice | Array | list[int]) -> "Table[R]": ...
        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...
        def __iter__(self) -> Iterator[R]: ...  # type: ignore[override]

    class Table2D(np.ndarray[Any, Any], Generic[R]):
        @overload  # type: ignore[override]
        def __getitem__(self, key: tuple[int, int]) -> R: ...
        @overload
        def __getitem__(self, key: int | tuple[int, slice] | tuple[slice, int]) -> Table[R]: ...
        @overload
        def __getitem__(self, key: str | slice) -> Array: ...
        def __getitem__(self, key: Any) -> Any: ...
        def __setitem__(self, key: Any, value: Any) -> None: ...
        def __iter__(self) -> Iterator[Table[R]]: ...  # type: ignore[override]

else:

    class Table(Generic[R]):
        """In annotations: a structured array with one axis."""

    class Table2D(Generic[R]):
        """In annotations: a structured array with two axes, such as satellite and signal."""


Ref = Table
"""A table of one row, which is how Python hands a row to a kernel. The row is `ref[0]`.

numba takes an array thirty times faster than it takes a bare row.
"""


def dtype_of(row: type[Row]) -> np.dtype[Any]:
    """The rows have their fields as attributes, inside kernels and outside."""
    if row not in _DTYPES:
        _DTYPES[row] = np.dtype((np.record, _aligned(row)))
    return _DTYPES[row]


def _aligned(row: type[Row]) -> np.dtype[Any]:
    """Rows within rows take this form, since numpy forgets the alignment of an `np.record`."""
    fields = [(name, *_layout(kind)) for name, kind in inspect.get_annotations(row).items()]
    return np.dtype(fields, align=True)


def _layout(annotation: Any) -> tuple[Any, tuple[int, ...]]:
    """A field's element type and its shape."""
    kind, *notes = get_args(annotation) if get_origin(annotation) is Annotated else (annotation,)
    shape = tuple(note for note in notes if isinstance(note, int))
    for note in notes:
        if isinstance(note, str):
            return note, shape
    if get_origin(kind) in (Table, Table2D):
        (kind,) = get_args(kind)
    return _PLAIN_TYPES.get(kind) or _aligned(kind), shape


def new_table(row: type[R], count: int) -> Table[R]:
    """Zeroed. It is quicker than `np.zeros`, which visits every field first."""
    dtype = dtype_of(row)
    return np.ndarray(count, dtype, bytearray(count * dtype.itemsize))  # type: ignore[return-value]


def copy_of(table: Table[R]) -> Table[R]:
    """As bytes, since numpy would copy field by field."""
    return np.ndarray(len(table), table.dtype, bytearray(table.tobytes()))  # type: ignore[return-value]


def as_table(row: type[R], array: Any) -> Table[R]:
    """Tell mypy what the rows of an array are, where numpy has made it."""
    if array.dtype != dtype_of(row):
        raise TypeError(f"the array's rows are not those of {row.__name__}")
    return array


def new_ref(row: type[R]) -> Ref[R]:
    """One zeroed row. A large one takes memory only where it is written."""
    is_large = dtype_of(row).itemsize > 4 * mmap.PAGESIZE
    return sparse_table(row, 1) if is_large else new_table(row, 1)


def table_of(row: type[R], rows: Sequence[Mapping[str, float]]) -> Table[R]:
    """From values by name. Each mapping must have all the fields."""
    table = new_table(row, len(rows))
    for name in table.dtype.names or ():
        table[name] = [each[name] for each in rows]
    return table


class RecordMaker(Generic[T]):
    """Makes a named tuple from the fields of the same names in a row, and from keywords.

    The names are matched once, which makes it ten times quicker than passing each by itself.
    """

    def __init__(self, record: type[T], row: type[Row]) -> None:
        fields: Mapping[str, Any] = _aligned(row).fields or {}
        wanted: tuple[str, ...] = record._fields  # type: ignore[attr-defined]
        own = [name for name in fields if name in wanted]
        others = [name for name in wanted if name not in own]
        layout = "="
        for name in own:
            kind, offset = fields[name]
            layout += "x" * (offset - struct.calcsize(layout)) + _STRUCT_CODES[kind.str[1:]]
        self._record, self._unpack = record, struct.Struct(layout).unpack_from
        self._others = operator.itemgetter(*others)
        self._arrange = operator.itemgetter(*((own + others).index(name) for name in wanted))

    def __call__(self, ref: Ref[R], **others: Any) -> T:
        values = self._unpack(ref.tobytes()) + self._others(others)
        return tuple.__new__(self._record, self._arrange(values))


def sparse_table(row: type[R], count: int) -> Table[R]:
    """For a row per possible satellite or signal, of which a station uses few."""
    return sparse_zeros((count,), dtype_of(row))  # type: ignore[return-value]


def sparse_table_2d(row: type[R], shape: tuple[int, int]) -> Table2D[R]:
    return sparse_zeros(shape, dtype_of(row))  # type: ignore[return-value]


def sparse_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Zeros that take memory only where they are written, and give it all back when freed.

    `np.zeros` does so only in a young process. After a reload it reuses freed memory, which it has
    to clear, and then every station takes four times as much.
    """
    size_bytes = math.prod(shape) * dtype.itemsize
    return np.ndarray(shape, dtype, mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY))
