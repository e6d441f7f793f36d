"""Tables with a row for every possible satellite or signal, of which a station uses few."""

import math
import mmap

import numpy as np
from numpy.typing import DTypeLike

from rtproc.numerics.arrays import Array


def sparse_table(shape: tuple[int, ...], rows: DTypeLike) -> Array:
    """Zeros that take memory only where they are written, and give it all back when freed.

    `np.zeros` does so only in a young process. After a reload it reuses freed memory, which it has
    to clear, and then every station takes four times as much.
    """
    size_bytes = math.prod(shape) * np.dtype(rows).itemsize
    return np.ndarray(shape, rows, mmap.mmap(-1, size_bytes, access=mmap.ACCESS_COPY))
