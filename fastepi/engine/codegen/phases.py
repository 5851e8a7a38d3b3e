"""Cutting a long step into phases, each run for one register's worth of lanes after another.

A step is one long chain of dependent operations, so a single vector leaves the processor waiting.
Wider vectors fill the gaps but spill registers. Instead, each phase loops over several groups of
lanes: the processor overlaps the turns, and each has all the registers to itself. The step is
still written as straight code. A value that a later phase reads is stored and reloaded here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from llvmlite import ir

from fastepi.engine.codegen.flow import Var, loop
from fastepi.engine.codegen.instructions import builder
from fastepi.engine.codegen.values import Int, Real, current_phase
from fastepi.engine.codegen.workspace import Workspace


class Phase:
    """One loop over the groups, and the values that outlive it."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._scratch = space, space.scratch
        self._places: dict[ir.Value, int] = {}

    def reload(self, raw: ir.Value) -> ir.Value:
        """A value of this phase, for the same group in the current one."""
        space = self._space
        if raw not in self._places:
            self._places[raw] = space.reserve_scratch(1) * space.lanes
            here = builder().block
            builder().position_after(raw)
            self._scratch[self._places[raw]] = Real(raw)
            builder().position_at_end(here)
        value: Real = space.scratch.load(self._places[raw], space.width)
        return value.raw


class Phases:
    """Stages consecutive phases over the first ``lanes`` lanes, which must be at least one."""

    first_lane: Int  # of the current group

    def __init__(self, space: Workspace, lanes: Int) -> None:
        self._space, self._lanes, self._open = space, lanes, ExitStack()
        self.first_lane = Int.of(0)

    def __enter__(self) -> Phases:
        self.next()
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    def next(self) -> None:
        """End the phase and begin another. Only vectors of doubles may be carried over."""
        self._open.close()
        if self._space.lanes > self._space.width:
            self._open.enter_context(self._phase())

    @contextmanager
    def _phase(self) -> Iterator[None]:
        space = self._space
        frame, scratch = space.frame, space.scratch
        first = Var(Int.of(0))
        with loop() as leave_if:
            self.first_lane = first.get().opaque()  # see `count`
            space.frame, space.scratch = frame + self.first_lane, scratch + self.first_lane
            token = current_phase.set(Phase(space))
            yield
            current_phase.reset(token)
            first.set(self.first_lane + space.width)
            leave_if(first.get() >= self._lanes)
        space.frame, space.scratch = frame, scratch
