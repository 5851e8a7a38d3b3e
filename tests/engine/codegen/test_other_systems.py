"""Kernels for macOS and Windows, emitted on any machine, and run where the processor allows."""

import os
import platform
import struct
import subprocess
import sys
from functools import cache
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
import pytest
from numba.core import config

import fastepi as fe
from fastepi.engine.codegen import jit
from fastepi.engine.kernel import compiled

APPLE_SILICON, INTEL_MAC = "arm64-apple-darwin23.0.0", "x86_64-apple-darwin23.0.0"
WINDOWS = "x86_64-pc-windows-msvc"
# Every function for which a kernel falls back on the C library.
LIBM = {"sin", "cos", "tan", "sinh", "cosh", "atan2", "pow"}
RATE = "sin(t) + cos(t) + tan(x) + sinh(x) + cosh(x) + atan2(x, t) + x^t"
# What else LLVM may call. All three systems' C libraries have these names.
IMPLIED = {"memcpy", "memmove", "memset", "floor"}


class Emitted(Exception):
    """Stops a solve before it loads code for another system."""


def object_file(monkeypatch, triple, processor):
    """What a solve would load on that system."""

    def emit(blueprint):
        raise Emitted(jit.machine_code(compiled.stage(blueprint)[0].module))

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    monkeypatch.setattr(llvm, "get_process_triple", lambda: triple)
    system = SimpleNamespace(name="nt" if "windows" in triple else "posix")
    monkeypatch.setattr(llvm.targets, "os", system)
    monkeypatch.setattr(config, "CPU_NAME", processor)
    monkeypatch.setattr(config, "CPU_FEATURES", "")
    monkeypatch.setattr(jit, "_code_generator", cache(jit._code_generator.__wrapped__))
    monkeypatch.setattr("fastepi.engine.problem.kernel_for", emit)
    with pytest.raises(Emitted) as emitted:
        fe.solve(fe.Model.from_equations({"x": RATE}), (0, 1), [1], method="Rosenbrock")
    return emitted.value.args[0]


def imports(uses, strings):
    undefined = [(start, kind) for start, section, kind in uses if section == 0]
    names = {strings[start : strings.index(0, start)].decode() for start, _ in undefined}
    return names, {kind for _, kind in undefined}


def mach_o_imports(code):
    """The undefined symbols that are used, and the types of relocation that reach them."""
    magic, commands = struct.unpack_from("<I12xI", code)
    assert magic == 0xFEEDFACF
    at, relocations = 32, []
    for _ in range(commands):
        kind, size = struct.unpack_from("<2I", code, at)
        if kind == 0x19:  # LC_SEGMENT_64, followed by its sections
            for section in range(at + 72, at + size, 80):
                start, count = struct.unpack_from("<2I", code, section + 56)
                relocations += struct.iter_unpack("<4xI", code[start : start + 8 * count])
        elif kind == 0x2:  # LC_SYMTAB
            start, count, names = struct.unpack_from("<3I", code, at + 8)
            symbols = list(struct.iter_unpack("<IxB10x", code[start : start + 16 * count]))
        at += size
    uses = [(*symbols[bits & 0xFFFFFF], bits >> 28) for (bits,) in relocations if bits >> 27 & 1]
    return imports(uses, code[names:])


def elf_imports(code):
    """As `mach_o_imports`."""
    assert code.startswith(b"\x7fELF")
    start, count = struct.unpack_from("<Q12xH", code, 40)
    headers = list(struct.iter_unpack("<4xI16x2QI20x", code[start : start + 64 * count]))
    sections = [(kind, code[at : at + size], link) for kind, at, size, link in headers]
    ((table, names),) = ((data, sections[link][1]) for kind, data, link in sections if kind == 2)
    symbols = list(struct.iter_unpack("<I2xH16x", table))
    relocations = b"".join(data for kind, data, _ in sections if kind == 4)
    uses = [(*symbols[i], kind) for kind, i in struct.iter_unpack("<8x2I8x", relocations)]
    return imports(uses, names)


@pytest.mark.parametrize(
    ("triple", "processor", "unlimited"),
    [
        # ARM64_RELOC_GOT_LOAD_PAGE21 and PAGEOFF12, where a branch reaches only 128 MB.
        (APPLE_SILICON, "apple-m1", {5, 6}),
        # X86_64_RELOC_UNSIGNED, GOT_LOAD and GOT, where a branch reaches only 2 GB.
        (INTEL_MAC, "skylake", {0, 3, 4}),
    ],
)
def test_a_mac_reaches_the_c_library_at_any_distance(monkeypatch, triple, processor, unlimited):
    names, kinds = mach_o_imports(object_file(monkeypatch, triple, processor))
    assert kinds <= unlimited
    assert LIBM <= {name.removeprefix("_") for name in names} <= LIBM | IMPLIED | {"bzero"}


@pytest.mark.parametrize("processor", ["skylake", "x86-64"])
def test_windows_gets_elf_with_names_that_it_has(monkeypatch, processor):
    """COFF would need _fltused, which no library exports. The system exports __chkstk."""
    names, kinds = elf_imports(object_file(monkeypatch, WINDOWS, processor))
    assert kinds == {1}  # R_X86_64_64, a whole address
    assert LIBM <= names <= LIBM | IMPLIED | {"__chkstk"}


@pytest.mark.parametrize(
    ("triple", "processor", "extended"),
    [
        ("x86_64-unknown-linux-gnu", "skylake", {4}),  # R_X86_64_PLT32
        ("aarch64-unknown-linux-gnu", "neoverse-n1", {282, 283}),  # R_AARCH64_JUMP26 and CALL26
    ],
)
def test_linux_keeps_short_calls_that_its_loader_extends(monkeypatch, triple, processor, extended):
    names, kinds = elf_imports(object_file(monkeypatch, triple, processor))
    assert kinds <= extended
    assert LIBM <= names <= LIBM | IMPLIED


# The C library is entered through gates, which translate Windows' calling convention. `gap` and
# `holes` use up the addresses near them. The sine and cosine of so large an angle come from there.
PROGRAM = """
import ctypes, mmap, sys, types, llvmlite.binding as llvm, fastepi as fe
from fastepi.engine.codegen import jit

triple = sys.argv[1]
convention, prefix = ("win64cc", "") if "windows" in triple else ("", "_")
gates = '''
define void @enter(ptr %f, ptr %a, ptr %b, ptr %c) {
  call CC void %f(ptr %a, ptr %b, ptr %c)
  ret void }
define void @gate___chkstk() { ret void }
''' + "".join(f'''
declare {result} @{name}({arguments})
define CC {result} @gate_{name}({arguments}) {{
  %r = call {result} @{name}({arguments})
  ret {result} %r }}
''' for result, name, arguments in [
    ("double", "sin", "double %x"), ("double", "cos", "double %x"),
    ("double", "floor", "double %x"), ("ptr", "memset", "ptr %p, i32 %x, i64 %n"),
    ("ptr", "memcpy", "ptr %p, ptr %q, i64 %n"),
])
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_default_triple().create_target_machine()
engine = llvm.create_mcjit_compiler(llvm.parse_assembly(gates.replace("CC", convention)), machine)
engine.finalize_object()
for name in ("sin", "cos", "floor", "memset", "memcpy", "__chkstk"):
    llvm.add_symbol(prefix + name, engine.get_function_address("gate_" + name))
enter = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(engine.get_function_address("enter"))
gap = mmap.mmap(-1, 2**32, mmap.MAP_PRIVATE, 0)
holes = [mmap.mmap(-1, 2**12, mmap.MAP_PRIVATE, 0) for _ in range(4000)]

llvm.get_process_triple = lambda: triple
llvm.targets.os = types.SimpleNamespace(name="nt" if convention else "posix")
load = jit.load
jit.load = lambda *how: lambda *pointers, run=load(*how): enter(run, *pointers)
model = fe.Model.from_equations({"x": "-x*(1 + cos(t)/10)", "y": "sin(a) + cos(a)"}, {"a": 1e22})
for method in ("RK45", "Rosenbrock"):
    print(*fe.solve(model, (0, 3), [1, 0], method=method, rtol=1e-9).final[0])
"""


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="runs x86-64 code on Linux"
)
@pytest.mark.parametrize("triple", [INTEL_MAC, WINDOWS])
def test_a_forced_model_runs_when_loaded_as_on_another_system(triple):
    environment = os.environ | {"FASTEPI_CACHE_DIR": ""}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM, triple], env=environment)
    expected = [np.exp(-3 - np.sin(3) / 10), 3 * (np.sin(1e22) + np.cos(1e22))]
    np.testing.assert_allclose(np.array(output.split(), float), expected * 2, rtol=1e-7)
