"""`python -m benchmarks [speed] [latency] [accuracy]`; without a name, all of them."""

import shutil
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks import accuracy, latency, speed
from rtproc.app.warm_up import warm_up
from tests.support.data import DATA

PARTS = {"speed": speed.measure, "latency": latency.measure, "accuracy": accuracy.measure}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no benchmark {unknown.pop()}; choose from {', '.join(PARTS)}.")
if not DATA.is_dir() or not shutil.which("rnx2rtkp"):
    sys.exit("The benchmarks need the real data in ../shared/data and Debian's rtklib package.")
warm_up(load=False)
table = Table("Figure", "rtproc", "RTKLIB")
for name in sys.argv[1:] or PARTS:
    with tempfile.TemporaryDirectory() as scratch:
        for row in PARTS[name](Path(scratch)):
            table.add_row(*row)
Console(width=110).print(table)
