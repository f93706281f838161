"""Has numba optimise a kernel once, as a whole.

Left alone, numba optimises each function together with all that it calls, and makes machine code
of it, so a step that lies five calls deep is compiled six times. Here a step stays as LLVM's
intermediate code until a kernel takes it in. It is then private to that kernel, which lets LLVM
drop the arguments that it does not read.

This overrides private methods of numba, so it is used only with the versions that it was tried on.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

TRIED_UP_TO = (0, 68)

_Library: Any = codegen.JITCodeLibrary
_Compiler: Any = compiler.Compiler


class _StepLibrary(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # keeps a copy, before the bodies are given up
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _KernelLibrary(_Library):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


def compiler_options(is_kernel: bool) -> dict[str, Any]:
    """For `numba.njit`."""

    class Compiler(_Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            kind = _KernelLibrary if is_kernel else _StepLibrary
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return {"pipeline_class": Compiler} if numba.version_info.short <= TRIED_UP_TO else {}
