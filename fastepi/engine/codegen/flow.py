"""Staged control flow, variables and pointers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeAlias, TypeVar

from llvmlite import ir

from fastepi.engine.codegen.instructions import (
    Instruction,
    Operand,
    builder,
    current_builder,
    typed,
)
from fastepi.engine.codegen.values import (
    F64,
    I1,
    I32,
    I64,
    Int,
    Mask,
    Real,
    Value,
    declare,
    shaped,
)

POINTER = ir.PointerType()
V = TypeVar("V", bound=Value)
# A Python number where a loop was unrolled, a staged one where it runs in the kernel.
Index: TypeAlias = "int | Int"


@contextmanager
def define(
    module: ir.Module, name: str, pointers: int, *, exported: bool = False
) -> Iterator[ir.Function]:
    """Stage the body of a function of pointers that do not alias, with no result."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER] * pointers), name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 64  # or spilled vectors straddle cache lines
    if not exported:
        function.linkage = "internal"
        function.attributes.add("noinline")
    for argument in function.args:
        argument.add_attribute("noalias")
    token = current_builder.set(ir.IRBuilder(function.append_basic_block("entry")))
    try:
        yield function
        builder().ret_void()
    finally:
        current_builder.reset(token)


@contextmanager
def when(condition: Mask, *, rare: bool = False) -> Iterator[None]:
    """Run the body if ``condition`` holds in any lane."""
    if condition.width is not None:
        condition = condition.any()
    body, after = (builder().append_basic_block() for _ in range(2))
    branch = builder().cbranch(condition.raw, body, after)
    if rare:
        branch.set_weights([1, 99])
    builder().position_at_end(body)
    yield
    builder().branch(after)
    builder().position_at_end(after)


@contextmanager
def loop() -> Iterator[Callable[[Mask], None]]:
    """Repeat the body, which gets a function that leaves the loop if its argument holds."""
    top, after = (builder().append_basic_block() for _ in range(2))

    def leave_if(condition: Mask) -> None:
        rest = builder().append_basic_block()
        builder().cbranch(condition.raw, after, rest)
        builder().position_at_end(rest)

    builder().branch(top)
    builder().position_at_end(top)
    yield leave_if
    builder().branch(top)
    builder().position_at_end(after)


class Var(Generic[V]):
    """A variable, which keeps its value across branches and loops."""

    def __init__(self, initial: V) -> None:
        self._example, self._kind = initial, shaped(initial.element, initial.width)
        with builder().goto_entry_block():
            self._address = typed(Instruction(POINTER, f"alloca {self._kind}"))
        self.set(initial)

    def get(self) -> V:
        """The current value."""
        return type(self._example)(Instruction(self._kind, f"load {self._kind}, {self._address}"))

    def set(self, value: Any) -> None:
        """Assign a staged value or a Python number."""
        Instruction(None, f"store {typed(self._example.like(value).raw)}, {self._address}")


def count(start: Index, stop: Index) -> Iterator[Int]:
    """Like ``range``, but the loop runs in the kernel: the body is staged once."""
    counter = Var(Int.of(start))
    with loop() as leave_if:
        index = counter.get()
        leave_if(index >= stop)
        yield index.opaque()  # LLVM would spend long on the addresses, to no gain
        counter.set(index + 1)


def each_lane(bits: Int) -> Iterator[Int]:
    """Loop, in the kernel, over the lanes whose bit is set."""
    remaining = Var(bits)
    with loop() as leave_if:
        left = remaining.get()
        leave_if(left.eq(0))
        remaining.set(left & (left - 1))
        yield left.lowest_bit()


class Pointer:
    """The address of doubles, or of integers of type ``element``, which are read as 64-bit."""

    def __init__(self, raw: ir.Value, element: ir.Type = F64, alignment: int = 1) -> None:
        self.raw, self.element, self.alignment = raw, element, alignment

    @classmethod
    def at(cls, address: Int, element: ir.Type = F64) -> Pointer:
        """A pointer from an address held as an integer."""
        return cls(builder().inttoptr(address.raw, POINTER), element)

    @classmethod
    def on_stack(cls, element: ir.Type, length: int) -> Pointer:
        """Room that lasts until the function returns."""
        return cls(Instruction(POINTER, f"alloca {element}, i64 {length}"), element)

    @classmethod
    def constants(cls, values: Sequence[float], element: ir.Type = I32) -> Pointer:
        """A table that is part of the kernel."""
        module, kind = builder().module, ir.ArrayType(element, len(values))
        table = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        table.linkage, table.global_constant = "private", True
        table.initializer = ir.Constant(kind, list(values))
        return cls(Operand(POINTER, table.get_reference()), element)

    def __add__(self, index: Index) -> Pointer:
        if isinstance(index, int) and not index:
            return self
        offset = f"i64 {index}" if isinstance(index, int) else typed(Int.of(index).raw)
        text = f"getelementptr inbounds {self.element}, ptr {self.raw.get_reference()}, {offset}"
        return Pointer(Instruction(POINTER, text), self.element, self.alignment)

    def _place(self, index: Index, width: int | None) -> str:
        return f"ptr {(self + index).raw.get_reference()}, align {self.alignment if width else 1}"

    def load(self, index: Index, width: int | None = None) -> Any:
        """``width`` consecutive values from ``index`` on, or a single one."""
        kind = shaped(self.element, width)
        raw = Instruction(kind, f"load {kind}, {self._place(index, width)}")
        if self.element is F64:
            return Real(raw)
        return Int(raw if self.element is I64 else builder().sext(raw, shaped(I64, width)))

    __getitem__ = load

    def load_opaquely(self, index: Index, width: int) -> Real:
        """`load` for doubles, where the optimiser may neither move it nor see through it."""
        kind = shaped(F64, width)
        return Real(Instruction(kind, f"load volatile {kind}, {self._place(index, width)}"))

    def __setitem__(self, index: Index, value: Any) -> None:
        staged = (Real if self.element is F64 else Int).of(value)
        raw = staged.raw
        if self.element is not F64 and self.element is not I64:
            raw = builder().trunc(raw, self.element)
        Instruction(None, f"store {typed(raw)}, {self._place(index, staged.width)}")

    def store_some(self, values: Real, bits: Int) -> None:
        """Store the lanes whose bit is set; the others' places are not touched."""
        width = values.width
        mask = builder().bitcast(builder().trunc(bits.raw, ir.IntType(width)), shaped(I1, width))
        arguments = values.raw, self.raw, I32(1), mask
        name = f"llvm.masked.store.v{width}f64.p0"
        builder().call(declare(name, ir.VoidType(), *(a.type for a in arguments)), arguments)

    def prefetch(self, index: int) -> None:
        """Begin to fetch a place for writing. It need not exist."""
        place = Instruction(
            POINTER, f"getelementptr {self.element}, {typed(self.raw)}, i64 {index}"
        )
        function = declare("llvm.prefetch.p0", ir.VoidType(), POINTER, I32, I32, I32)
        for_writing, to_second_cache, as_data = map(I32, (1, 2, 1))
        builder().call(function, [place, for_writing, to_second_cache, as_data])

    def gather(self, indices: Int) -> Real:
        """One double for each lane of ``indices``."""
        result = Real.of(0.0, indices.width)
        for lane in range(indices.width or 1):
            result = result.with_lane(lane, self[indices.lane(lane)])
        return result

    def read_shared(self) -> Int:
        """The first integer, which another thread may write."""
        return Int(builder().load_atomic(self.raw, "monotonic", 8, typ=I64))

    def add_shared(self, amount: Index) -> Int:
        """Add to the first integer atomically, and return its old value."""
        return Int(builder().atomic_rmw("add", self.raw, Int.of(amount).raw, "monotonic"))
