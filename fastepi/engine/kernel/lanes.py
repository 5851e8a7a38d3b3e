"""The state of the trajectory in each lane, which all parts of the kernel share."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterator
from itertools import product
from typing import Any

from fastepi.engine.codegen.flow import Index, Var
from fastepi.engine.codegen.phases import Phases
from fastepi.engine.codegen.values import Int, Mask, Real, larger
from fastepi.engine.codegen.workspace import Workspace
from fastepi.engine.kernel.arguments import ArgumentBlock
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.status import Status

IDLE = -1.0


class Lanes:
    """Time, state and counters. Counts are doubles, which every SIMD unit can add and compare."""

    ended: Var[Int]  # a bit for each lane that waits for its next trajectory
    phases: Phases  # of the step that is being staged

    def __init__(self, space: Workspace, blueprint: Blueprint) -> None:
        self.space, self.blueprint, self.system = space, blueprint, blueprint.system
        self.arguments = ArgumentBlock(space)
        self.states = len(self.system.states)
        self.row = space.frame_cell()  # the trajectory's position in the batch, as bits
        self.status = space.frame_cell()  # SUCCESS until something else happens; IDLE if unused
        self.t = space.frame_cell()
        self.h = space.frame_cell()  # the step to try next
        self.y = space.frame_block(self.states)
        self.f = space.frame_block(self.states)
        self.attempts = space.frame_cell()
        self.rejected = space.frame_cell()

    def each_state(self) -> Iterator[Any]:
        """Loop over the states."""
        return self.space.each(range(self.states))

    def by_role(
        self, *roles: Container[int], among: Collection[int] | None = None
    ) -> Iterator[tuple[Any, ...]]:
        """Loop over the states, or some ascending ones, each with whether it has each role."""
        states = range(self.states) if among is None else among
        for kind in product((False, True), repeat=len(roles)):
            alike = [i for i in states if kind == tuple(i in role for role in roles)]
            for i in self.space.each(alike):
                yield i, *kind

    def largest_state(self) -> Real:
        """The largest magnitude among each lane's states."""
        largest = Var(self.space.real(0.0))
        for i in self.space.each(range(self.system.own)):
            largest.set(larger(abs(self.y[i]), largest.get()))
        return largest.get()

    def row_of(self, lane: Index) -> Int:
        """The position in the batch of one lane's trajectory."""
        return self.row[lane].bits()

    def running(self) -> Mask:
        """The lanes that hold a trajectory to which nothing has happened."""
        return self.status.get().eq(float(Status.SUCCESS))

    def end(self, mask: Mask, status: Any = Status.SUCCESS) -> None:
        """End the trajectories of ``mask``, which must be running, after this step."""
        if status is not Status.SUCCESS:
            self.status.update(mask, status)
        self.ended.set(self.ended.get() | mask.bits() << self.phases.first_lane)
