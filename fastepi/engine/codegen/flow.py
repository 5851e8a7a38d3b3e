"""Staged control flow, variables and pointers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeAlias, TypeVar

from llvmlite import ir

from fastepi.engine.codegen.values import (
    F64,
    I1,
    I32,
    I64,
    Int,
    Mask,
    Real,
    Value,
    builder,
    current_builder,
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
        self._example, kind = initial, shaped(initial.element, initial.width)
        with builder().goto_entry_block():
            self._address = builder().alloca(kind)
        self.set(initial)

    def get(self) -> V:
        """The current value."""
        return type(self._example)(builder().load(self._address))

    def set(self, value: Any) -> None:
        """Assign a staged value or a Python number."""
        builder().store(self._example.like(value).raw, self._address)


def count(start: Index, stop: Index) -> Iterator[Int]:
    """Like ``range``, but the loop runs in the kernel: the body is staged once."""
    counter = Var(Int.of(start))
    with loop() as leave_if:
        index = counter.get()
        leave_if(index >= stop)
        yield index
        counter.set(index + 1)


def each_lane(bits: Int) -> Iterator[Int]:
    """Loop, in the kernel, over the lanes whose bit is set."""
    remaining = Var(bits)
    with loop() as leave_if:
        left = remaining.get()
        leave_if(left.eq(0))
        remaining.set(left & (left - 1))
        yield left.lowest_bit()


class _VolatileLoad(ir.LoadInstr):
    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("load", "load volatile", 1)


class Pointer:
    """The address of doubles, or of integers of type ``element``, which are read as 64-bit."""

    def __init__(self, raw: ir.Value, element: ir.Type = F64, alignment: int = 1) -> None:
        self.raw, self.element, self.alignment = raw, element, alignment

    @classmethod
    def at(cls, address: Int, element: ir.Type = F64) -> Pointer:
        """A pointer from an address held as an integer."""
        return cls(builder().inttoptr(address.raw, POINTER), element)

    @classmethod
    def constants(cls, values: Sequence[float], element: ir.Type = I32) -> Pointer:
        """A table that is part of the kernel."""
        module, kind = builder().module, ir.ArrayType(element, len(values))
        table = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
        table.linkage, table.global_constant = "private", True
        table.initializer = ir.Constant(kind, list(values))
        return cls(builder().bitcast(table, POINTER), element)

    def __add__(self, index: Index) -> Pointer:
        moved = builder().gep(self.raw, [Int.of(index).raw], True, source_etype=self.element)
        moved.type = POINTER
        return Pointer(moved, self.element, self.alignment)

    def load(self, index: Index, width: int | None = None) -> Any:
        """``width`` consecutive values from ``index`` on, or a single one."""
        alignment = self.alignment if width else 1
        raw = builder().load((self + index).raw, typ=shaped(self.element, width), align=alignment)
        if self.element == F64:
            return Real(raw)
        return Int(raw if self.element == I64 else builder().sext(raw, shaped(I64, width)))

    __getitem__ = load

    def load_opaquely(self, index: Index, width: int) -> Real:
        """`load` for doubles, where the optimiser may neither move it nor see through it."""
        block = builder().block
        load = _VolatileLoad(block, (self + index).raw, typ=shaped(F64, width))
        load.align = self.alignment
        block.instructions.append(load)
        builder().position_at_end(block)
        return Real(load)

    def __setitem__(self, index: Index, value: Any) -> None:
        staged = (Real if self.element == F64 else Int).of(value)
        raw = staged.raw
        if self.element not in (F64, I64):
            raw = builder().trunc(raw, self.element)
        builder().store(raw, (self + index).raw, align=self.alignment if staged.width else 1)

    def store_some(self, values: Real, bits: Int) -> None:
        """Store the lanes whose bit is set; the others' places are not touched."""
        width = values.width
        mask = builder().bitcast(builder().trunc(bits.raw, ir.IntType(width)), shaped(I1, width))
        arguments = values.raw, self.raw, I32(1), mask
        name = f"llvm.masked.store.v{width}f64.p0"
        builder().call(declare(name, ir.VoidType(), *(a.type for a in arguments)), arguments)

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
