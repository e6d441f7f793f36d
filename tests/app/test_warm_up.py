"""No epoch of a station waits for a kernel."""

import subprocess
import sys

from tests.support.data import MSAS, OEM729, ROOT, STR24, real

_SCRIPT = """
import asyncio, sys
from numba.core.dispatcher import Dispatcher
from rtproc.app.configuration import Configuration
from rtproc.app.station.job import Commons, Hooks, Job
from rtproc.app.warm_up import warm_up

def tell(kernel, signature, compile=Dispatcher.compile):
    print(kernel.py_func.__module__, kernel.py_func.__name__)
    return compile(kernel, signature)

warm_up(load=True)
Dispatcher.compile = tell
mark_m = (-3551876.829, 3887786.860, 3586946.387)
for name, source, more in (
    ("dual", sys.argv[1], {"solution": "phase", "position": mark_m}),
    ("sbas", sys.argv[2], {}),
):
    outputs = tuple(f"{kind}={sys.argv[3]}/{name}.{kind}" for kind in ("nmea", "rtcm", "json"))
    wishes = Configuration(sources=(source,), out=sys.argv[3], publish=outputs, quiet=True, **more)
    job = Job(wishes, name, Commons())
    asyncio.run(job.run(Hooks()))
    assert job.totals.fixes
"""


def test_a_station_needs_no_kernel_that_the_warm_up_has_not_loaded(tmp_path):
    command = [sys.executable, "-c", _SCRIPT, real(OEM729), real(MSAS), tmp_path]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == ""


_CONVERTING = """
import sys
from numba.core.dispatcher import Dispatcher
from rtproc.app import cli, warm_up

for exercise in warm_up._EXERCISES.values():
    exercise()

def tell(kernel, signature, compile=Dispatcher.compile):
    print(kernel.py_func.__module__, kernel.py_func.__name__)
    return compile(kernel, signature)

Dispatcher.compile = tell
for source in sys.argv[2:]:
    options = ["--out", sys.argv[1], "--hatanaka", "--interval=30", "--quiet"]
    cli.commands(["convert", source, *options], standalone_mode=False)
"""


def test_a_conversion_needs_no_kernel_that_the_warm_up_has_not_compiled(tmp_path):
    sources = map(real, (STR24, "*/nhm.ubx", "*/KMS3*MO*", "*/KMS3*MN*", "nl5*/rovn*o.gz"))
    command = [sys.executable, "-c", _CONVERTING, tmp_path, *sources]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == ""
    assert len(list(tmp_path.iterdir())) == 9
