"""Finds, by reading the source, which modules assign to the tables of an epoch and of a fit.

A table is followed through local names, annotated parameters and the arguments of calls. All the
tables together are also followed into an attribute of `self`.
"""

import ast
import re
from collections import defaultdict

OWNERS = {"EpochTables": "tables", "CodeFit": "fit"}
"""Each with the attribute under which `Observed` or `Solution` holds it."""
HELPERS = {
    "store": (0,),
    "clear_state": (0,),
    "clear_range": (0, 1),
    "fill_group_delays": (3,),
    "choose_codes": (0,),
}
"""They fill in these arguments on their caller's behalf."""
_MUTATING_METHODS = ("fill", "sort", "put", "__setitem__")


def declared_tables(sources):
    """By table: the writer that its comment names, and its type of row."""
    found = {}
    for text in sources.values():
        for body in re.findall(rf"(?m)^class (?:{'|'.join(OWNERS)})\(.*\n((?: .*\n|\n)*)", text):
            writer = None
            for line in body.splitlines():
                if comment := re.match(r"    # Writer: (\S+(?:\.py|/))", line):
                    writer = comment[1]
                elif field := re.match(r"    (\w+): (?:Annotated\[Table\[)?(\w+)", line):
                    found[field[1]] = (writer, field[2])
    return found


class Writes:
    def __init__(self, sources, shared_rows=()):
        """`sources` has each module's text by its path. `shared_rows` also serve other tables."""
        self.tables = declared_tables(sources)
        self._of_type = {name: name for name in OWNERS} | {
            row: table
            for table, (_, row) in self.tables.items()
            if row not in ("int", *shared_rows)
        }
        self._imports, self._functions, self._paths = {}, {}, {}
        for path, text in sources.items():
            tree = ast.parse(text)
            self._imports[path] = _imports(tree)
            self._functions |= {(path, each.name): each for each in tree.body if _is_function(each)}
            classes = [each.body for each in tree.body if isinstance(each, ast.ClassDef)]
            for body in (tree.body, *classes):
                self._paths |= dict.fromkeys(filter(_is_function, body), path)
        self._held = defaultdict(set)
        """By function and local name, or by module and attribute: what it may be a part of."""
        self.found = defaultdict(set)
        """By table: the modules that write it, each with the line."""
        self._unread = set(self._paths)
        while self._unread:
            function = self._unread.pop()
            if function.name not in HELPERS:
                self._read(self._paths[function], function)

    def by_others(self):
        return sorted(
            f"{path}:{line} writes {table}"
            for table, (writer, _) in self.tables.items()
            for path, line in self.found[table]
            if not path.startswith(writer)
        )

    def _read(self, path, function):
        for parameter in function.args.args + function.args.kwonlyargs:
            words = re.findall(r"\w+", ast.unparse(parameter.annotation or ast.Constant(None)))
            self._hold(function, parameter.arg, {self._of_type.get(word) for word in words})
        for node in ast.walk(function):
            match node:
                case ast.Assign(targets, value):
                    for target in targets:
                        self._assign(path, function, target, value)
                case ast.AnnAssign(target, _, value) | ast.NamedExpr(target, value) if value:
                    self._assign(path, function, target, value)
                case ast.For(target, value) | ast.comprehension(target, value):
                    self._assign(path, function, target, _elements(value))
                case ast.AugAssign(target) if not isinstance(target, ast.Name):
                    self._write(path, function, target)
                case ast.Call():
                    self._call(path, function, node)

    def _assign(self, path, function, target, value):
        if isinstance(target, ast.Name):
            self._hold(function, target.id, self._resolve(function, value))
        elif isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
            self._hold(path, target.attr, self._resolve(function, value) & OWNERS.keys())
        elif isinstance(target, ast.Tuple):
            values = value.elts if isinstance(value, ast.Tuple) else [value] * len(target.elts)
            for one, other in zip(target.elts, values, strict=False):
                self._assign(path, function, one, other)
        else:
            self._write(path, function, target)

    def _call(self, path, function, call):
        name = ast.unparse(call.func).rpartition(".")[2]
        if name in HELPERS:
            for place in HELPERS[name]:
                self._write(path, function, call.args[place])
        elif name in _MUTATING_METHODS and isinstance(call.func, ast.Attribute):
            self._write(path, function, call.func.value)
        elif callee := self._callee(path, call.func):
            given = dict(zip((each.arg for each in callee.args.args), call.args, strict=False))
            for parameter, value in (given | {kw.arg: kw.value for kw in call.keywords}).items():
                self._hold(callee, parameter, self._resolve(function, value))

    def _callee(self, path, called):
        match called:
            case ast.Name(name):
                module, name = self._imports[path].get(name, (path.removesuffix(".py"), name))
                return self._functions.get((f"{module}.py", name))
            case ast.Attribute(ast.Name(module), name) if module in self._imports[path]:
                return self._functions.get(("{}/{}.py".format(*self._imports[path][module]), name))
        return None

    def _resolve(self, function, node):
        match node:
            case ast.Name(name):
                return self._held[function, name]
            case ast.Attribute(ast.Name("self"), name) if name not in OWNERS.values():
                return self._held[self._paths[function], name]
            case ast.IfExp(_, one, other):
                return self._resolve(function, one) | self._resolve(function, other)
            case ast.Attribute(whole, name) | ast.Subscript(whole, ast.Constant(str(name))):
                held = self._resolve(function, whole)
                owners = {owner for owner, attribute in OWNERS.items() if name == attribute}
                is_table = held & OWNERS.keys() and name in self.tables
                return (held - OWNERS.keys()) | ({name} if is_table else owners)
            case ast.Subscript(whole):
                return self._resolve(function, whole)
        return set()

    def _hold(self, scope, name, tables):
        """`scope` is a function, or the path of a module."""
        if new := tables - {None} - self._held[scope, name]:
            self._held[scope, name] |= new
            self._unread |= {each for each, path in self._paths.items() if scope in (each, path)}

    def _write(self, path, function, target):
        for table in self._resolve(function, target):
            self.found[table].add((path, target.lineno))


def _is_function(node):
    return isinstance(node, ast.FunctionDef)


def _imports(tree):
    """By local name: the path of the module or package that it comes from, and its name there."""
    return {
        alias.asname or alias.name: ("/".join(node.module.split(".")[1:]), alias.name)
        for node in tree.body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rtproc.")
        for alias in node.names
    }


def _elements(iterable):
    match iterable:
        case ast.Call(ast.Name("enumerate"), [inner, *_]):
            return ast.Tuple([ast.Constant(0), inner])
        case ast.Call(ast.Name("zip"), inners):
            return ast.Tuple(inners)
    return iterable
