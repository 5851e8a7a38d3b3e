"""Compilation of a staged module by numba's code generator, and loading of the machine code.

numba chooses the processor and its features (``NUMBA_CPU_NAME``, ``NUMBA_CPU_FEATURES``) and runs
the optimiser. It is imported only when something has to be compiled.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from fastepi._locks import fork_safe_lock

compiler_lock = fork_safe_lock()


def _addressing(triple: str) -> dict[str, str]:
    """How code reaches its constants and the C library, which may lie anywhere in memory.

    On Linux the loader extends a call that is out of range, so short relative addresses will do.
    For Mach-O it does not, and on Windows it needs ELF, which only "jitdefault" selects. So all
    other systems get the large code model, with the settings that numba itself runs on them.
    """
    if "-linux" in triple:
        return {"codemodel": "default", "reloc": "pic"}
    return {"codemodel": "jitdefault", "reloc": "static" if triple.startswith("x86") else "default"}


@cache
def _code_generator() -> Any:
    from numba.core.codegen import AOTCodeLibrary, AOTCPUCodegen

    class StagedLibrary(AOTCodeLibrary):
        """Staged code is inlined, unrolled and vectorised already.

        Three passes give code as fast as the full pipeline does, in a fraction of the time.
        """

        def _optimize_functions(self, module: llvm.ModuleRef) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            passes.add_dead_code_elimination_pass()
            passes.add_simplify_cfg_pass()
            tuning = llvm.create_pipeline_tuning_options(speed_level=3)
            passes.run(self._final_module, llvm.create_pass_builder(self._codegen._tm, tuning))

    class HostCodegen(AOTCPUCodegen):
        """Object code for this processor.

        numba's in-memory generator always uses the large code model, where every constant costs
        an extra instruction, and gives no object file to cache.
        """

        _library_class = StagedLibrary

        def _customize_tm_features(self) -> str:
            return str(self._get_host_cpu_features())

        def _customize_tm_options(self, options: dict[str, Any]) -> None:
            super()._customize_tm_options(options)
            options.update(_addressing(llvm.get_process_triple()))

    return HostCodegen("fastepi", cpu_name="host")


def register_lanes() -> int:
    """How many doubles one SIMD register of the target holds."""
    features = _code_generator().magic_tuple()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def has_mask_registers() -> bool:
    """Whether storing some lanes of a register is as quick as storing all."""
    return register_lanes() == 8


def new_module() -> ir.Module:
    """An empty module for the target."""
    module = ir.Module("fastepi")
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_code_generator().target_data)
    # The loader writes a table for calls into the C library, but reserves memory only for what
    # the object file declares, and aborts without. One variable gets it a page.
    ir.GlobalVariable(module, ir.IntType(64), "room_for_calls").initializer = ir.IntType(64)(1)
    return module


def _optimised(module: ir.Module) -> Any:
    from numba.core.compiler_lock import global_compiler_lock

    with compiler_lock, global_compiler_lock:
        library = _code_generator().create_library("fastepi")
        library.add_ir_module(module)
        library.finalize()
        return library


def machine_code(module: ir.Module) -> bytes:
    """The module as an object file."""
    return bytes(_optimised(module).emit_native_object())


def assembly(module: ir.Module) -> str:
    """The module as assembly text."""
    return str(_optimised(module).get_asm_str())


def load(code: bytes, name: str, pointers: int) -> Callable[..., None]:
    """The function ``name`` of an object file. It takes addresses, and runs without the GIL."""
    with compiler_lock:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        # llvmlite's memory manager keeps code and constants close, as relative addresses need.
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address(name)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * pointers)(address)
    function.engine = engine  # type: ignore[attr-defined]  # the code lives as long as its engine
    return function
