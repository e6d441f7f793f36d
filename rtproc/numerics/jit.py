"""The one jit decorator, and a disk cache without the traps of numba's own.

numba's cache misses a change in a kernel called from another file, needs a writable install
folder, and raises on a file cut short by a power loss. This one lives in the user's cache folder,
is keyed on the source of a module and of all it imports, and treats damage as a miss.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from rtproc.numerics.lending import LendingCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_NOWHERE = Path(os.devnull, "rtproc")
"""Nothing can be written there, so each run compiles what it uses."""
_IMPORT = re.compile(rb"^from (rtproc[\w.]*) import ([\w, ]*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function on first use. No fastmath: NaN means missing throughout."""
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": LendingCompiler}
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
        dispatcher.get_call_template = functools.partial(_call_template, dispatcher)
    return cast(Function, dispatcher)


def _call_template(dispatcher: Any, arguments: Any, keywords: Any) -> Any:
    """Left alone, numba compiles a kernel anew for each constant that another passes to it."""
    general = tuple(map(numba.types.unliteral, arguments))
    return type(dispatcher).get_call_template(dispatcher, general, keywords)


def compiled_share() -> float:
    """Of the kernels in the modules that are loaded."""
    modules = (each for name, each in tuple(sys.modules.items()) if name.startswith("rtproc."))
    kernels = {each for module in modules for each in vars(module).values() if is_jitted(each)}
    found = sum(os.path.exists(each._cache._cache_file._index_path) for each in kernels)  # noqa: PTH110
    return found / max(len(kernels), 1)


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


@functools.cache
def source_digest(module: str) -> str:
    """Hash of a module's source and, in turn, of the project modules that it imports."""
    path = _source_path(module)
    if not path.is_file():
        return ""
    source = path.read_bytes()
    digest = hashlib.sha256(source + numba.__version__.encode())
    for package, names in _IMPORT.findall(source):
        for name in (package, *(package + b"." + name.strip() for name in names.split(b","))):
            digest.update(source_digest(name.decode()).encode())
    return digest.hexdigest()[:16]


def _source_path(module: str) -> Path:
    return _ROOT / (module.replace(".", "/") + ".py")


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._folder = f"{cache_folder()}{os.sep}{self._module}-{source_digest(self._module)}"
        self._py_file = function.__code__.co_filename

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return source_digest(self._module)

    def get_disambiguator(self) -> str:
        return "0"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)

    def reduce(self, result: Any) -> Any:
        """Drop empty environments: loading one imports the part of numba that made it."""
        *parts, environments = super().reduce(result)
        return (*parts, tuple(each for each in environments if each.consts))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Without the compiler's own modules, which would take 0.4 s and 50 MB to load."""
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A read-only or full disk only costs time.
            super().save_overload(signature, result)
