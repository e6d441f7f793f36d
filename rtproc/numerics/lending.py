"""Spares kernels the counting of references to arrays that they only borrow.

numba counts with atomic instructions at every call between kernels, which would take a third of
their time. A kernel that neither makes nor returns an array needs no counts: its caller holds them.
"""

import functools
from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, ir, typed_passes

_VIEWS = ("getitem", "static_getitem", "getattr", "getiter", "iternext", "pair_first", "phi")
_GROUPINGS = ("build_tuple", "exhaust_iter", "cast")


class LendingCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_Lend, typed_passes.IRLegalization)
        pipeline.finalize()
        return [pipeline]


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _Lend(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    _name = "rtproc_lend"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        context = state.targetctx  # A copy that serves this one kernel.
        can_borrow_all = all(_can_borrow(state, kind) for kind in state.args)
        if _is_counted(state, state.return_type) or not can_borrow_all:
            return False
        lending = context.subtarget(enable_nrt=False)
        vars(lending).pop("nrt", None)  # Made on first use, for the context that it was made in.
        context.create_cpython_wrapper = functools.partial(
            type(context).create_cpython_wrapper, lending
        )
        blocks = state.func_ir.blocks.values()
        if not any(_may_allocate(state, each) for block in blocks for each in block.body):
            state.targetctx = lending
        return False


def _is_counted(state: Any, kind: Any) -> bool:
    return bool(state.targetctx.data_model_manager[kind].contains_nrt_meminfo())


def _can_borrow(state: Any, kind: Any) -> bool:
    """Arrays, alone or in tuples. A list can grow, and so needs its counts."""
    if isinstance(kind, types.BaseTuple):
        return all(_can_borrow(state, member) for member in kind)
    return isinstance(kind, types.Array) or not _is_counted(state, kind)


def _may_allocate(state: Any, statement: Any) -> bool:
    """Indexing by an array, and copying one into another, need room of their own."""
    if isinstance(statement, ir.SetItem | ir.StaticSetItem | ir.SetAttr):
        return _count_arrays(state, statement) > _is_counted(
            state, state.typemap[statement.target.name]
        )
    if not isinstance(statement, ir.Assign) or not isinstance(statement.value, ir.Expr):
        return False
    expression = statement.value
    if expression.op in _GROUPINGS or not _is_counted(state, state.typemap[statement.target.name]):
        return False
    return expression.op not in _VIEWS or _count_arrays(state, expression) > 1


def _count_arrays(state: Any, node: Any) -> int:
    return sum(_is_counted(state, state.typemap[each.name]) for each in node.list_vars())
