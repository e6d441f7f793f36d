import ast
import os
import time

import pytest

from rtproc.numerics.source_tree import SourceTree

_FILES = {
    "__init__": "",
    "low/__init__": "",
    "low/limits": "LIMIT = 1",
    "low/other": "",
    "high/__init__": "",
    "high/user": "",
}
_USER = "top.high.user"


@pytest.fixture
def write(tmp_path):
    def write(files):
        for name, source in files.items():
            path = tmp_path / "top" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source)

    write(_FILES)
    return write


@pytest.fixture
def start(tmp_path):
    """Each call stands for a new process."""
    return lambda: SourceTree(tmp_path / "top", tmp_path / "summaries")


@pytest.fixture
def is_noticed(write, start):
    def is_noticed(edit):
        before = start().digest(_USER)
        assert before == start().digest(_USER)
        write(edit)
        return start().digest(_USER) != before

    return is_noticed


@pytest.mark.parametrize(
    "source",
    [
        "from top.low.limits import LIMIT",
        "from top.low.limits import *",
        "from top.low import limits as bounds",
        "from top.low import (\n    other,  # A comment.\n    limits,\n)",
        "from top.low import other, \\\n    limits",
        "import top.low.limits",
        "import os, top.low.limits as bounds",
        "from ..low import limits",
        "from ..low.limits import LIMIT",
        "def late():\n    from top.low import limits",
        "class Late:\n    async def run(self):\n        from top.low import limits",
        "try:\n    import absent\nexcept ImportError:\n    from top.low import limits",
        "if TYPE_CHECKING:\n    pass\nelse:\n    from top.low import limits",
    ],
)
def test_every_form_of_import_is_followed(source, write, is_noticed):
    write({"high/user": source})
    assert is_noticed({"low/limits": "LIMIT = 2"})


@pytest.mark.parametrize(
    "files",
    [
        {"high/user": "from top.low.other import LIMIT", "low/other": "from .limits import LIMIT"},
        {"high/user": "from top.low import LIMIT", "low/__init__": "from .limits import LIMIT"},
        {"high/user": "from top.low.other import x", "low/__init__": "from . import limits"},
        {"high/user": "import top.low.other", "__init__": "from top.low.limits import LIMIT"},
        {"high/user": "from top.bare import link", "bare/link": "from top.low import limits"},
        {
            "high/user": "from top import LIMIT",
            "__init__": "if TYPE_CHECKING:\n    from top.low.limits import LIMIT",
        },
    ],
    ids=["module", "package", "package on the way", "bound name", "bare folder", "lazy export"],
)
def test_imports_are_followed_through_others(files, write, is_noticed):
    write(files)
    assert is_noticed({"low/limits": "LIMIT = 2"})


@pytest.mark.parametrize(
    "files",
    [
        {"high/user": "from top.low import other"},
        {"high/user": "TEXT = '''\nfrom top.low import limits\n'''"},
        {"high/user": "if TYPE_CHECKING:\n    from top.low import limits"},
        {"__init__": "if TYPE_CHECKING:\n    from top.low import limits"},
    ],
)
def test_a_module_that_is_not_imported_does_not_count(files, write, is_noticed):
    write(files)
    assert not is_noticed({"low/limits": "LIMIT = 2"})


def test_an_edit_anywhere_in_a_cycle_is_noticed(write, is_noticed):
    cycle = {
        "high/user": "from top.low import other",
        "low/other": "from top.low import limits",
        "low/limits": "from top.high import user",
    }
    write(cycle)
    for name, source in cycle.items():
        assert is_noticed({name: source + "\nMORE = 1"})


def test_comments_docstrings_and_layout_do_not_count_but_values_do(write, is_noticed):
    write({"high/user": "def half(x):\n    return x / 2"})
    explained = '"""Halves."""\ndef half(\n    x,\n):\n    """Of x."""\n    return x / 2  # Why.'
    assert not is_noticed({"high/user": explained})
    assert is_noticed({"high/user": explained.replace("/ 2", "/ 2.0")})


def test_equal_files_in_two_packages_keep_their_own_relative_imports(write, start, is_noticed):
    write(dict.fromkeys(("low/other", "high/user"), "from . import limits") | {"high/limits": ""})
    start().digest("top.low.other")
    assert is_noticed({"high/limits": "LIMIT = 2"})


def test_a_warm_start_parses_nothing(write, start, monkeypatch):
    write({"high/user": "from top.low import limits"})
    expected = start().digest(_USER)
    monkeypatch.setattr(ast, "parse", None)
    assert start().digest(_USER) == expected


def test_a_damaged_summary_is_not_believed(write, start, tmp_path):
    write({"high/user": "from top.low import limits"})
    expected = start().digest(_USER)
    (path,) = (each for each in tmp_path.glob("summaries/*") if b"limits" in each.read_bytes())
    sound = path.read_bytes()
    path.write_bytes(sound.replace(b"limits", b"limitz"))
    assert start().digest(_USER) == expected
    assert path.read_bytes() == sound


def test_a_file_edited_under_a_running_process_gives_it_a_key_of_its_own(write, start, tmp_path):
    running = start()
    write({"high/user": "LIMIT = 2"})
    os.utime(tmp_path / "top/high/user.py", ns=(time.time_ns(),) * 2)
    assert running.digest(_USER) != start().digest(_USER)


def test_a_file_dated_after_the_clock_keeps_its_key(write, start, tmp_path):
    """As on a board without a battery, which starts in the past."""
    expected = start().digest(_USER)
    os.utime(tmp_path / "top/high/user.py", (time.time() + 1e6,) * 2)
    assert start().digest(_USER) == expected


def test_a_broken_module_that_is_imported_late_raises_nothing_early(write, start):
    write({"high/user": "def late():\n    from top.low import limits", "low/limits": "def ("})
    assert start().digest(_USER)


@pytest.mark.parametrize("module", ["__main__", "numpy.linalg", "top.absent", "top.low.limits.X"])
def test_only_the_packages_own_modules_have_a_digest(module, write, start):
    assert start().digest(module) is None
