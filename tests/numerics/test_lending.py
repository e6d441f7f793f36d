"""Kernels that count no references must neither leak an array nor free one that is in use."""

import json
import os
import subprocess
import sys

from tests.support.data import ROOT

_SCRIPT = """
import json, sys
import numpy as np
from numba.core.runtime import rtsys
from rtproc.numerics.jit import kernel

@kernel
def borrows(values):
    return values[1:][0]

@kernel
def doubled(values):
    return 2.0 * values

@kernel
def returns_view(values):
    return values[1:]

@kernel
def takes_new(values):
    return borrows(doubled(values))

@kernel
def picks(values):
    return values[values > 1.0][0]

@kernel
def shifts(values):
    values[1:] = values[:-1]
    return values[2]

@kernel
def borrows_pair(pair):
    return pair[0][1:][0] + pair[1][2]

@kernel
def takes_pair(values):
    return borrows_pair((values, doubled(values)))

callers = (borrows, takes_new, picks, takes_pair, shifts)
for each in callers:
    each(np.arange(3.0))  # The compiler holds on to what it has seen.
values = np.arange(3.0)
references = sys.getrefcount(values)
results = [float(each(values)) for each in callers]
results.append(borrows_pair((values, np.ones(3))))
view = returns_view(np.arange(3.0))
results += [np.full(3, 9.0).sum(), *view]
del view
counts = rtsys.get_allocation_stats()
print(json.dumps({
    "results": results,
    "leaked": [counts.mi_alloc - counts.mi_free, sys.getrefcount(values) - references],
    "made": counts.mi_alloc,
    "counts": [
        "NRT_" in each.inspect_llvm(each.signatures[0]) for each in (borrows, borrows_pair, doubled)
    ],
}))
"""


def test_only_a_kernel_that_may_own_an_array_counts_references(tmp_path):
    (tmp_path / "kernels.py").write_text(_SCRIPT)
    more = {"NUMBA_NRT_STATS": "1", "RTPROC_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    output = subprocess.check_output(
        [sys.executable, tmp_path / "kernels.py"], env=os.environ | more
    )
    found = json.loads(output)
    assert found["results"] == [1.0, 2.0, 2.0, 5.0, 1.0, 1.0, 27.0, 1.0, 2.0]
    assert found["made"] > 0
    assert found["leaked"] == [0, 0]
    assert found["counts"] == [False, False, True]
