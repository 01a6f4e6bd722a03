"""Compile a function that only compiled code calls, and no further than its callers need.

Numba optimises each function together with all that it calls, and makes machine code of it. One that is always inlined
never runs in that form: five calls deep, it would go through both steps six times, and five of them in vain.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NopythonTypeInference

from . import faithful

_ENVIRONMENT = "_ZN08NumbaEnv"  # how the name of the variable begins in which Numba stores a function's constants


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code for callers to link. Of all that, only the environments are loaded, which `print` needs."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        variables = self._get_module_for_linking().global_variables  # which the library keeps for its callers
        environments = [variable for variable in variables if variable.name.startswith(_ENVIRONMENT)]
        empty = self._codegen._create_empty_module(self.name)
        self._final_module = binding.parse_assembly("\n".join(map(str, [empty, *environments])))
        super()._finalize_final_module()


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferTypes(NopythonTypeInference):  # type: ignore[misc]
    """Lets code that counts no references return a view. Numba forbids that, since the view might reach Python."""

    _name = "hil_infer_types"

    def run_pass(self, state: Any) -> Any:
        context = state.targetctx
        state.targetctx = context.subtarget(enable_nrt=True)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


class Pipeline(faithful.Pipeline):
    """For such a function."""

    def define_pipelines(self) -> list[Any]:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        (manager,) = super().define_pipelines()
        manager.passes = [(_InferTypes if own is NopythonTypeInference else own, said) for own, said in manager.passes]
        return [manager]
