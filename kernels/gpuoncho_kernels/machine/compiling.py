"""How numba compiles the functions that kernels call.

Left alone, it optimises each one for a CPU and makes machine code of it, and then does both again in every caller.
Here a function stays as LLVM's source until the kernel that calls it is compiled, as it does for CUDA.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])
# No reference counts, no tests for division by zero, and no wrapper for C to compile.
JIT_OPTIONS = {"forceinline": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Source(JITCodeLibrary):
    """Holds a function and all that it calls."""

    is_outlined = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.is_outlined and not function.is_declaration:
                function.attributes.discard("alwaysinline")
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Nothing: simplified before their callees were inlined, some passes ran a fifth slower."""

    def _optimize_final_module(self) -> None:
        """Nothing: the kernel's optimiser sees it all."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Inlined(Compiler):
    is_outlined = False

    def compile_extra(self, function: Any) -> Any:
        state, context = self.state, self.state.targetctx
        library = state.library = _Source(context.codegen(), function.__name__)
        library.is_outlined, state.flags.no_compile = self.is_outlined, True
        compiled = super().compile_extra(function)
        # Callers look a function up by its entry point, which is never run. Any built-in method of its own will do.
        entry_point = library.__dir__
        context.insert_user_function(entry_point, compiled.fndesc, [library])
        return compiled._replace(entry_point=entry_point)


class _Outlined(_Inlined):
    """It has the same options, because numba compiles a function again for each set of options among its callers."""

    is_outlined = True


def on_cpu(function: F, pipeline: type = _Inlined) -> F:
    """Lets a CPU's kernels call a function. `cuda_lanes.py` gives it a twin."""
    options = JIT_OPTIONS | {"pipeline_class": pipeline}
    overload(function, target="cpu", jit_options=options, strict=False)(lambda *arguments: function)
    return function


def device(function: F) -> F:
    """Lets kernels on either target call a function."""
    return register_jitable(**JIT_OPTIONS)(on_cpu(function))


def outlined(function: F) -> F:
    """Like `device`, but a CPU keeps it as a function of its own, whose loops have the registers to themselves."""
    return register_jitable(**JIT_OPTIONS)(on_cpu(function, _Outlined))
