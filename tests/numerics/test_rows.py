import subprocess
import sys

import numpy as np

from rtproc.numerics.rows import sparse_zeros
from tests.support.data import ROOT


def test_a_sparse_table_is_an_ordinary_array_of_zeros():
    table, other = sparse_zeros((3, 4), np.dtype(float)), sparse_zeros((3, 4), np.dtype(float))
    table[1, 2] = 5.0
    assert (table.shape, table.sum(), other.sum()) == ((3, 4), 5.0, 0.0)


def test_a_new_chain_takes_little_memory_where_others_have_been_freed():
    program = """
import ctypes, os
from benchmarks.processes import resident_mb
from rtproc.engine.chain import Chain
from rtproc.engine.settings import Settings

bytearray(30_000_000)  # Once this is freed, glibc keeps tables of up to its size in the heap.
earlier = [bytearray(10_000_000) for _ in range(31)]
del earlier[:-1]
ctypes.CDLL(None).malloc_trim(0)
Chain(Settings())
before_mb = resident_mb(os.getpid())
chains = [Chain(Settings()) for _ in range(20)]
print((resident_mb(os.getpid()) - before_mb) / len(chains))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, check=True
    )
    assert float(done.stdout) < 4.0
