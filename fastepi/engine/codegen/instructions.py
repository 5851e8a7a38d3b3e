"""The commonest LLVM instructions, written straight as text.

llvmlite's own objects name, check and print each instruction at a cost that was a third of a
kernel's whole compile time. LLVM still verifies the text. All else goes through its builder.
"""

from __future__ import annotations

import itertools
from contextvars import ContextVar

from llvmlite import ir

current_builder: ContextVar[ir.IRBuilder] = ContextVar("current_builder")
_numbers = itertools.count()


def builder() -> ir.IRBuilder:
    """Where instructions go now."""
    return current_builder.get()


class Operand:
    """A value as llvmlite's builder needs to see one: a type, and the text that refers to it."""

    __slots__ = ("reference", "type")

    def __init__(self, kind: ir.Type, reference: str) -> None:
        self.type, self.reference = kind, reference

    def get_reference(self) -> str:
        """The text that refers to the value."""
        return self.reference


class Instruction(Operand):
    """One line, which is put at the builder's place. It has no result if ``kind`` is ``None``."""

    __slots__ = ("_line", "parent")

    def __init__(self, kind: ir.Type | None, text: str) -> None:
        self.type, self.reference = kind, f"%v{next(_numbers)}"
        self._line = text if kind is None else f"{self.reference} = {text}"
        place = current_builder.get()
        self.parent = place.block
        place._insert(self)

    def __str__(self) -> str:
        return self._line


def typed(value: ir.Value) -> str:
    """A value as an operand, with its type."""
    return f"{value.type} {value.get_reference()}"
