"""Stands in for `rtproc orbit estimate`: python fake_estimate.py STAGE ARGUMENT...

It copies the files of STAGE/product, unless STAGE/mode says to fail or to hang.
"""

import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    stage, arguments = Path(sys.argv[1]), sys.argv[2:]
    out, mode = Path(arguments[arguments.index("--out") + 1]), (stage / "mode").read_text()
    call = {
        "arguments": arguments,
        "files": sorted(each.name for each in Path(arguments[0]).iterdir() if each.is_file()),
        "kept": sorted(each.name for each in out.iterdir()),
    }
    (out / "stations").mkdir(exist_ok=True)
    with (stage / "calls").open("a") as calls:
        print(json.dumps(call), file=calls)
    if mode == "fail":
        sys.exit("Error: The solution did not converge.")
    if mode == "hang":
        is_worker = os.fork() == 0
        signal.signal(signal.SIGTERM, signal.SIG_IGN if is_worker else signal.SIG_DFL)
        for _ in range(3000):
            with (out / "half.sp3").open("a") as file:
                file.write("w" if is_worker else "p")
            time.sleep(0.02)
        sys.exit(1)
    names = [Path(shutil.copy(each, out)).name for each in (stage / "product").iterdir()]
    (out / "summary.json").write_text(json.dumps({"format_version": 1, "files": names}))
