"""A kernel's working memory, and vectors of states that are unrolled or looped over.

Memory is counted in slots of one double per lane. The *frame* holds all that belongs to the
trajectory in a lane, so copying one lane of it moves a trajectory. *Scratch* lasts for one step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from llvmlite import ir

from fastepi.engine.codegen.flow import Index, Pointer, count, define
from fastepi.engine.codegen.instructions import builder
from fastepi.engine.codegen.values import I64, Mask, Real, where


class Array(Protocol):
    """Lane vectors by index."""

    def __getitem__(self, index: Any, /) -> Real: ...

    def __setitem__(self, index: Any, value: Real, /) -> None: ...


class Block:
    """Consecutive slots of memory."""

    def __init__(self, base: Callable[[], Pointer], first: Index, space: Workspace) -> None:
        self._base, self._first, self._width, self._lanes = base, first, space.width, space.lanes
        self._space = space

    def part(self, first: Index) -> Block:
        """The slots from ``first`` on."""
        if isinstance(first, int):
            return Block(self._base, self._first + first, self._space)
        return Block(lambda: self._base() + first * self._lanes, self._first, self._space)

    def __getitem__(self, index: Index) -> Real:
        return self._base().load(self._offset(index), self._width)

    def __setitem__(self, index: Index, value: Real | float) -> None:
        self._base()[self._offset(index)] = Real.of(value, self._width)

    def _offset(self, index: Index) -> Index:
        return (index + self._first) * self._lanes

    def address(self, index: Index = 0) -> Pointer:
        """Where slot ``index`` starts; adding a lane's number reaches that lane."""
        return self._base() + self._offset(index)

    def update(self, mask: Mask, index: Index, value: Real | float) -> None:
        """Change slot ``index`` in the lanes of ``mask``."""
        # Seen through, this would become a masked store, which AMD processors do very slowly.
        old = self._base().load_opaquely(self._offset(index), self._width)
        self[index] = where(mask, value, old)


class Cell:
    """One slot of memory."""

    def __init__(self, block: Block) -> None:
        self._block = block

    def get(self) -> Real:
        """All lanes."""
        return self._block[0]

    def set(self, value: Real | float) -> None:
        """Change all lanes."""
        self._block[0] = value

    def update(self, mask: Mask, value: Real | float) -> None:
        """Change the lanes of ``mask``."""
        self._block.update(mask, 0, value)

    def __getitem__(self, lane: Index) -> Real:
        return self._block.address()[lane]

    def __setitem__(self, lane: Index, value: Real | float) -> None:
        self._block.address()[lane] = value


class Workspace:
    """Hands out memory, and stages the routines that share it.

    A vector has ``width`` lanes, and a slot holds ``groups`` vectors; see `phases`.
    With ``unrolled``, loops over states are written out and temporary arrays live in registers,
    which is fastest for small models. Otherwise code size does not grow with the states.
    """

    frame: Pointer
    scratch: Pointer
    arguments: Pointer

    def __init__(self, module: ir.Module, width: int, groups: int, unrolled: bool) -> None:
        self.module, self.width, self.lanes, self.unrolled = module, width, width * groups, unrolled
        self.frame_slots = self.scratch_slots = 0
        self.handover_size = 0  # doubles that take a trajectory to another kernel
        self.alignment = min(64, 8 * (width & -width))

    def frame_block(self, slots: int) -> Block:
        """Slots that stay with a lane's trajectory."""
        self.frame_slots += slots
        return Block(lambda: self.frame, self.frame_slots - slots, self)

    def frame_cell(self) -> Cell:
        """One slot that stays with a lane's trajectory."""
        return Cell(self.frame_block(1))

    def reserve_scratch(self, slots: int) -> int:
        """The first of some new temporary slots."""
        self.scratch_slots += slots
        return self.scratch_slots - slots

    def scratch_block(self, slots: int) -> Block:
        """Temporary slots."""
        return Block(lambda: self.scratch, self.reserve_scratch(slots), self)

    def scratch_cell(self) -> Cell:
        """One temporary slot."""
        return Cell(self.scratch_block(1))

    def block_at(self, pointer: Pointer) -> Block:
        """The slots that a routine was handed."""
        return Block(lambda: pointer, 0, self)

    def array(self, length: int) -> Array:
        """Temporaries, to be read only in the branch that writes them."""
        return {} if self.unrolled else self.scratch_block(length)

    def real(self, value: Real | float) -> Real:
        """``value`` in every lane."""
        return Real.of(value, self.width)

    def each(self, indices: Sequence[int]) -> Iterator[Any]:
        """Loop over ascending ``indices``, now or in the kernel."""
        if self.unrolled or len(indices) < 2:
            yield from indices
        elif indices[-1] - indices[0] + 1 == len(indices):
            yield from count(indices[0], indices[-1] + 1)
        else:
            table = Pointer.constants(indices)
            for position in count(0, len(indices)):
                yield table[position]

    @contextmanager
    def routine(self, name: str, extra: int = 0) -> Iterator[tuple[ir.Function, list[Pointer]]]:
        """Stage a function that is called, not inlined; yield it and its ``extra`` pointers."""
        outer = [getattr(self, part, None) for part in ("frame", "scratch", "arguments")]
        with define(self.module, self.module.get_unique_name(name), 3 + extra) as function:
            pointers = [Pointer(raw, alignment=self.alignment) for raw in function.args]
            self.frame, self.scratch = pointers[:2]
            self.arguments = Pointer(function.args[2], I64)
            yield function, pointers[3:]
        self.frame, self.scratch, self.arguments = outer  # type: ignore[assignment]

    def call(self, routine: ir.Function, *extra: Pointer, frame: Pointer | None = None) -> None:
        """Call a routine, on this frame or on another."""
        pointers = (frame or self.frame, self.scratch, self.arguments, *extra)
        builder().call(routine, [pointer.raw for pointer in pointers])
