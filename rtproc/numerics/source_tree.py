"""Hashes a module's code together with the code of all that it imports from its own package.

The hash is taken of the syntax tree, so comments, docstrings and layout do not count. Parsing
every module takes seconds, so what a parse finds is kept on disk under the hash of the file.
"""

import ast
import functools
import hashlib
import importlib.util
import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from rtproc.numerics.checked_files import read_checked, write_checked


class _Summary(NamedTuple):
    """What a parse of one file finds. Names are absolute, and need not be those of modules."""

    code_hash: str
    imports: list[str]
    typing_imports: list[str]
    """Those under `if TYPE_CHECKING`, which never run."""


class SourceTree:
    """Each file is read once, so a digest stays that of the code which this process has loaded."""

    def __init__(self, package_folder: Path, summary_folder: Path) -> None:
        self._summary_folder = summary_folder
        self._started_s = time.time()
        self._paths: dict[str, Path | None] = {package_folder.name: _find(package_folder)}
        self._summaries: dict[str, _Summary] = {}
        self._dependencies: dict[str, set[str]] = {}

    def digest(self, module: str) -> str | None:
        """None if the package has no source for the module."""
        if self._path(module) is None:
            return None
        reached, pending = {module}, [module]
        while pending:
            new = self._direct_dependencies(pending.pop()) - reached
            reached |= new
            pending += new
        lines = (f"{name} {self._summary(name).code_hash}" for name in sorted(reached))
        return hashlib.sha256("\n".join(lines).encode()).hexdigest()

    def _direct_dependencies(self, module: str) -> set[str]:
        if module not in self._dependencies:
            imported = {name for name in self._summary(module).imports if self._path(name)}
            # A package that exports names lazily, by `__getattr__`, declares them only for mypy.
            for package in [name for name in imported if self._is_package(name)]:
                imported.update(filter(self._path, self._summary(package).typing_imports))
            # Importing a module also runs the `__init__` of the package around it.
            if parent := module.rpartition(".")[0]:
                imported.add(parent)
            self._dependencies[module] = imported
        return self._dependencies[module]

    def _path(self, name: str) -> Path | None:
        """None for a name of another package, or of something within a module."""
        if name not in self._paths:
            parent, _, last = name.rpartition(".")
            self._paths[name] = None
            if parent and self._is_package(parent) and (init := self._path(parent)):
                self._paths[name] = _find(init.parent / last)
        return self._paths[name]

    def _is_package(self, name: str) -> bool:
        path = self._path(name)
        return path is not None and path.name == "__init__.py"

    def _summary(self, module: str) -> _Summary:
        if module not in self._summaries:
            self._summaries[module] = self._read(module)
        return self._summaries[module]

    def _read(self, module: str) -> _Summary:
        path = self._path(module)
        assert path is not None
        package = module if self._is_package(module) else module.rpartition(".")[0]
        if package == module and not path.exists():
            return _Summary("", [], [])
        try:
            summary = self._recall_or_parse(path.read_bytes(), package)
            if not self._started_s < path.stat().st_mtime <= time.time():
                return summary
        except (OSError, SyntaxError, ValueError, ImportError):
            pass  # If the module is ever imported, Python will say what is wrong with it.
        # An upgrade or an edit while this process runs: it may have loaded the file's former text.
        # What it compiles from that must reach no other process.
        return _Summary(os.urandom(16).hex(), [], [])

    def _recall_or_parse(self, source: bytes, package: str) -> _Summary:
        key = hashlib.sha256(_parser_hash() + f"{package}\n".encode() + source)
        path = self._summary_folder / key.hexdigest()[:32]
        if kept := read_checked(path):
            return _Summary(**json.loads(kept))
        summary = _parse(source, package)
        write_checked(path, json.dumps(summary._asdict()).encode())
        return summary


@functools.cache
def _parser_hash() -> bytes:
    """A summary also depends on the Python that parsed the file, and on this module."""
    return hashlib.sha256(f"{sys.version_info[:2]}".encode() + Path(__file__).read_bytes()).digest()


def _find(stem: Path) -> Path | None:
    """In Python's order: a package, a module, and a folder whose `__init__.py` is absent."""
    init, file = stem / "__init__.py", stem.with_name(f"{stem.name}.py")
    if stem.is_dir() and (init.is_file() or not file.is_file()):
        return init
    return file if file.is_file() else None


def _parse(source: bytes, package: str) -> _Summary:
    tree = ast.parse(source)
    imports: set[str] = set()
    typing_imports: set[str] = set()
    for statement, runs in _statements(tree, runs=True):
        (imports if runs else typing_imports).update(_imported_names(statement, package))
        if isinstance(statement, ast.Module | ast.ClassDef | ast.FunctionDef):
            statement.body = [each for each in statement.body if not _is_docstring(each)]
    code_hash = hashlib.sha256(ast.dump(tree).encode()).hexdigest()
    return _Summary(code_hash, sorted(imports), sorted(typing_imports))


def _statements(node: ast.AST, *, runs: bool) -> Iterator[tuple[ast.AST, bool]]:
    """The node and the statements within it at any depth, each with whether it can ever run."""
    yield node, runs
    for_mypy = node.body if isinstance(node, ast.If) and _is_type_checking(node.test) else []
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child, runs=runs and child not in for_mypy)


def _is_type_checking(test: ast.expr) -> bool:
    return ast.unparse(test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING")


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _imported_names(statement: ast.AST, package: str) -> Iterator[str]:
    if isinstance(statement, ast.Import):
        for alias in statement.names:
            yield alias.name
            if alias.asname is None:  # `import a.b` binds `a`, and so gives all that `a` exports.
                yield alias.name.partition(".")[0]
    elif isinstance(statement, ast.ImportFrom):
        written = "." * statement.level + (statement.module or "")
        origin = importlib.util.resolve_name(written, package)
        yield origin
        yield from (f"{origin}.{alias.name}" for alias in statement.names)
