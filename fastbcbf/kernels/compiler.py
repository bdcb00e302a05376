"""Numba's compiler, without the work that kernels do not need.

A kernel is made of a hundred small pieces that hand each other large named tuples, and it counts no references.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba._dynfunc import make_function
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.datamodel import default_manager, models
from numba.core.lowering import Lower
from numba.core.typed_passes import IRLegalization, NativeLowering, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

# They serve reference counts, closures within a function, and expressions on whole arrays. Kernels have none.
_NEEDLESS = (IRLegalization, InlineClosureLikes, NopythonRewrites)


def _pass_records_whole(kind: type, usual: Any) -> None:
    """Numba takes a named tuple apart at each call, and puts it together again. This package's stay one LLVM value."""

    class Whole(usual):
        def get_argument_type(self) -> Any:
            return self.get_value_type()

        def as_argument(self, _builder: Any, value: Any) -> Any:
            return value

        from_argument = as_return = from_return = as_argument
        get_return_type = get_argument_type

    def model(manager: Any, record: Any) -> Any:
        is_ours = record.instance_class.__module__.startswith("fastbcbf.")
        return (Whole if is_ours else usual)(manager, record)

    default_manager.register(kind, model)


_pass_records_whole(types.NamedTuple, models.TupleModel)
_pass_records_whole(types.NamedUniTuple, models.UniTupleModel)


class _Lower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """Those that need no place on the stack. Numba finds only those that are used within one block."""
        blocks = self.func_ir.blocks
        dominators = compute_cfg_from_blocks(blocks).dominators()
        assigned = [(each.target.name, label) for label in blocks for each in blocks[label].find_insts(ir.Assign)]
        counts = Counter(name for name, _ in assigned)
        homes = {name: label for name, label in assigned if counts[name] == 1}
        for label, names in compute_use_defs(blocks).usemap.items():
            for name in names & homes.keys():
                # Blocks are lowered in the order of their labels.
                if homes[name] >= label or homes[name] not in dominators.get(label, ()):
                    del homes[name]
        self._singly_assigned_vars = set(homes)
        self._blk_local_varmap: dict[str, Any] = {}


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "fastbcbf_lowering"
    lowering_class = _Lower


class _PieceLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into a kernel.

    Numba would link, optimise and emit every piece, with all that it calls, at each level of nesting.
    """

    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            pieces = [self]
            others: list[Any] = []  # Numba's own. LLVM takes from them only what is called, so they come last.
            for piece in pieces:
                for library in piece._linking_libraries:
                    if library not in pieces and library not in others:
                        (pieces if isinstance(library, _PieceLibrary) else others).append(library)
            module = self._final_module.clone()
            for piece in pieces[1:]:
                module.link_in(piece._final_module, preserve=True)
            for library in others:
                module.link_in(library._get_module_for_linking(), preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            self._shared_module = module
        return self._shared_module


def _no_executable(library: Any, description: Any, environment: Any) -> Any:
    """Numba knows a compiled function by its entry point for Python, so a piece has one that leads nowhere."""
    return make_function(description.lookup_module(), description.qualname, "", 0, environment, (library,))


class _Passes(PassManager):
    def _runPass(self, _index: int, each: Any, state: Any) -> None:
        """Without the timers, events and checks of the IR that Numba puts around each pass."""
        each.analysis = self._analysis
        each.run_initialization(state)
        each.run_pass(state)
        each.run_finalizer(state)


def _with_room_for_frames(call: Callable[[], Any]) -> Any:
    """CPython maps and unmaps memory whenever its stack crosses the end of a block, which deep recursion does all the
    time. A huge frame makes it allocate a block twice as large, in whose other half the calls then take place.
    """
    return call()


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=1 << 16)


class _Compiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        (usual,) = super().define_pipelines()
        pipeline = _Passes("nopython")
        for each, text in usual.passes:
            if each not in _NEEDLESS:
                pipeline.add_pass(_Lowering if each is NativeLowering else each, text)
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        return _with_room_for_frames(partial(super().compile_extra, function))


class PieceCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _PieceLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_no_executable)
        return super().compile_extra(function)
