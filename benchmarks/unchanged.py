"""Shows that a change of the source alters no result.

    python -m benchmarks.unchanged keep FOLDER --tree ../before
    python -m benchmarks.unchanged compare FOLDER [NAME ...]

`keep` stores the outputs of the runs in `unchanged_runs.py`, and `compare` repeats the runs and
compares. Both use only the command line, so `--tree` can name a checkout of any commit.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.unchanged_comparison import compare_folders
from benchmarks.unchanged_inputs import make_inputs
from benchmarks.unchanged_runs import RUNS
from tests.support.data import DATA, ROOT

SHOWN_DIFFERENCES = 6


class Tree:
    """A checkout whose commands can be run."""

    def __init__(self, source, inputs):
        self._environment = os.environ | {"PYTHONPATH": str(source), "COLUMNS": "200"}
        self._inputs = inputs

    def run(self, command, folder):
        """Run a command in `folder`, and return what it printed. It must succeed."""
        words = [each for word in command.split() for each in self._expand(word)]
        done = subprocess.run(
            [sys.executable, "-m", *words],
            cwd=folder,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        if done.returncode:
            raise RuntimeError(f"status {done.returncode} from {command}\n{done.stdout[-2000:]}")
        return done.stdout

    def _expand(self, word):
        """`real:PATTERN` stands for files of the real data, and `made:PATTERN` for made ones."""
        kind, _, pattern = word.partition(":")
        if not pattern or kind not in ("real", "made"):
            return [word]
        if kind == "real":
            paths = sorted(DATA.resolve().glob(f"*/{pattern}"))
        else:
            paths = sorted(self._inputs.glob(pattern))
        if not paths:
            raise RuntimeError(f"no file matches {word}")
        return [str(path) for path in paths]


def perform(name, tree, folder):
    """Fill `folder` with the outputs of a run, and return its CPU seconds."""
    before_s = _children_cpu_s()
    folder.mkdir(parents=True)
    printed = [tree.run(command, folder) for command in RUNS[name].commands]
    (folder / "printed.txt").write_text("".join(printed).replace(str(folder), "."))
    return _children_cpu_s() - before_s


def _children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def keep(name, tree, folder):
    kept = folder / "kept" / name
    shutil.rmtree(kept, ignore_errors=True)
    print(f"{name:20}{perform(name, tree, kept):5.1f} s  {RUNS[name].covers}")
    return True


def compare(name, tree, folder):
    """Whether the run gives what was kept. Outputs that are not identical stay for a look."""
    kept = folder / "kept" / name
    if not kept.is_dir():
        raise RuntimeError(f"nothing is kept in {kept}")
    again = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=folder)) / name
    cpu_s = perform(name, tree, again)
    found = compare_folders(kept, again)
    print(f"{name:20}{cpu_s:5.1f} s  {found.verdict}")
    for difference in found.first_of_each_file(SHOWN_DIFFERENCES):
        print(f"    {difference}")
    if found.differences or found.rounded:
        print(f"    The new outputs are in {again}")
    else:
        shutil.rmtree(again.parent)
    return not found.differences


def argument_parser():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=("keep", "compare"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="by default, all but the slow runs")
    parser.add_argument("--tree", type=Path, default=ROOT, help="the checkout to run")
    parser.add_argument("--slow", action="store_true", help="add the slow runs to the default")
    return parser


def main():
    parser = argument_parser()
    options = parser.parse_intermixed_args()
    if unknown := set(options.names) - set(RUNS):
        parser.error(f"there is no run {unknown.pop()}; choose from {', '.join(RUNS)}")
    if not (options.tree / "rtproc").is_dir():
        parser.error(f"{options.tree} is no checkout of rtproc")
    if not DATA.is_dir():
        parser.error("the runs need the real data in ../shared/data")

    sys.stdout.reconfigure(line_buffering=True)
    folder = options.folder.resolve()
    tree = Tree(options.tree.resolve(), folder / "inputs")
    if options.action == "keep":
        make_inputs(tree, folder / "inputs")
    action = keep if options.action == "keep" else compare
    names = options.names or [name for name, run in RUNS.items() if options.slow or not run.is_slow]
    failed = []
    for name in names:
        try:
            if not action(name, tree, folder):
                failed.append(name)
        except RuntimeError as error:
            print(f"{name:20}FAILED: {error}")
            failed.append(name)
    if failed:
        sys.exit(f"Different or failed: {' '.join(failed)}")


if __name__ == "__main__":
    main()
