"""The one jit decorator, and the choice between its two forms.

On a tested version of numba, kernels count fewer references (`lending.py`) and are kept on disk
(`kernel_cache.py`). Both lean on numba's internals. On any other version a kernel is a plain
`numba.njit`, which gives the same results, and every run compiles what it uses. numba's own cache
is not used there, since its public interface cannot mend the faults that `kernel_cache.py` names.
"""

import functools
import hashlib
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rtproc.numerics.source_tree import SourceTree

Function = TypeVar("Function", bound=Callable[..., Any])

OLDEST_TESTED_NUMBA = (0, 61)
NEWEST_TESTED_NUMBA = (0, 68)
"""pyproject.toml allows the same range."""

_NOWHERE = Path(os.devnull, "rtproc")
"""Nothing can be written there, so each run compiles what it uses."""
_SETTINGS_THAT_CHANGE_CODE = ("NUMBA_BOUNDSCHECK", "NUMBA_DEBUGINFO", "NUMBA_OPT")


def kernel(function: Function) -> Function:
    """Compile a function on first use. No fastmath: NaN means missing throughout."""
    options = {"error_model": "numpy"}  # A division by zero gives inf or NaN, and does not raise.
    if why_uncached():
        return cast(Function, numba.njit(**options)(function))
    from rtproc.numerics import tuned_jit

    digest = source_digest(function.__module__)
    folder = cache_folder() / f"{function.__module__}-{digest}" if digest else None
    return cast(Function, tuned_jit.kernel(function, folder, **options))


@functools.cache
def why_uncached() -> str:
    """A sentence for the user if kernels are plain `njit`, and otherwise nothing."""
    if numba.njit(_nothing) is _nothing:
        return "NUMBA_DISABLE_JIT is set, so nothing is compiled."
    fault = _fault_of_numba()
    if not fault:
        return ""
    oldest, newest = ("{}.{}".format(*each) for each in (OLDEST_TESTED_NUMBA, NEWEST_TESTED_NUMBA))
    reason = (
        f"numba {numba.__version__} {fault}, so rtproc compiles anew at every start, "
        f"which takes minutes. Install a version of numba from {oldest} to {newest}."
    )
    warnings.warn(reason, RuntimeWarning, stacklevel=1)
    return reason


def _nothing() -> None:
    """numba returns a function as it is if compiling is switched off."""


def _fault_of_numba() -> str:
    release = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
    if not OLDEST_TESTED_NUMBA <= release <= NEWEST_TESTED_NUMBA:
        return "is untested"
    try:
        from rtproc.numerics import tuned_jit  # noqa: F401
    except (ImportError, AttributeError) as error:
        return f"lacks a part that rtproc uses ({error})"
    return ""


def compiled_share() -> float:
    """The share of the kernels in the loaded modules that have an entry in the cache."""
    if why_uncached():
        return 0.0
    from rtproc.numerics import tuned_jit

    return tuned_jit.compiled_share()


@functools.cache
def source_digest(module: str) -> str:
    """Hash of a module's code, of all the project's code that it imports, and of the compiler.

    It is empty for a module outside rtproc, whose kernels are therefore not cached.
    """
    code = _SOURCE_TREE.digest(module)
    if code is None:
        return ""
    settings = [os.environ.get(name) for name in _SETTINGS_THAT_CHANGE_CODE]
    key = (code, numba.__version__, np.__version__, settings, bool(why_uncached()))
    return hashlib.sha256(repr(key).encode()).hexdigest()[:16]


def cache_folder() -> Path:
    """Where compiled kernels are kept."""
    if chosen := os.environ.get("RTPROC_CACHE_DIR"):
        return Path(chosen)
    # Path.home() raises for a service account without a home, and this leaves the ~ in place.
    for base in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):  # noqa: PTH111
        if Path(base).is_absolute():
            return Path(base, "rtproc")
    return _folder_without_home()


@functools.cache
def _folder_without_home() -> Path:
    """The cache holds code, so a folder in which anyone else may write will not do."""
    try:
        folder = Path(tempfile.gettempdir(), f"rtproc-cache-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return _NOWHERE
    is_private = status.st_uid == os.getuid() and status.st_mode & 0o077 == 0
    return folder if is_private else _NOWHERE


_SOURCE_TREE = SourceTree(Path(__file__).parents[1], cache_folder() / "sources")
