"""Stepping exactly onto switches and jumps."""

from __future__ import annotations

from collections.abc import Sequence

from fastepi.algebra.graph import Expr
from fastepi.engine.codegen.flow import Index, each_lane, when
from fastepi.engine.codegen.values import Int, Mask, Real
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.saltation import Saltation
from fastepi.engine.kernel.tolerance import Tolerance


class Stops:
    """Walks each lane through its list of stops, the last of which is the end of the span."""

    def __init__(
        self,
        lanes: Lanes,
        equations: Equations,
        tolerance: Tolerance,
        saltation: Saltation | None = None,
    ) -> None:
        self._lanes, self._equations, self._tolerance = lanes, equations, tolerance
        self._saltation = saltation
        self._present = lanes.system.has_stops
        if self._present:
            self._next = lanes.space.frame_cell()
            self._position = lanes.space.frame_cell()  # in the table of stops, as bits
            self._due = lanes.space.scratch_cell()  # kinds of jump, as bits

    def next(self) -> Real:
        """The time that no step may pass."""
        lanes = self._lanes
        return self._next.get() if self._present else lanes.space.real(lanes.arguments.real("t1"))

    def load(self, lane: Index, row: Int, passed: Index = 0) -> None:
        """Point a lane at the first stop of trajectory ``row`` that it has not ``passed``."""
        if self._present:
            self._aim(lane, self._first(row) + passed)

    def passed(self, lane: Index) -> Int:
        """How many stops lie behind a lane."""
        if not self._present:
            return Int.of(0)
        return self._position[lane].bits() - self._first(self._lanes.row_of(lane))

    def _first(self, row: Int) -> Int:
        arguments = self._lanes.arguments
        first: Int = arguments.array("first_stop")[row * arguments.integer("stops_stride")]
        return first

    def _aim(self, lane: Index, position: Int) -> None:
        self._position[lane] = position.from_bits()
        self._next[lane] = self._lanes.arguments.array("stop_times")[position]

    def middle(self) -> Real:
        """The middle of the stretch from now to the next stop."""
        return self._lanes.t.get() + (self.next() - self._lanes.t.get()) * 0.5

    def arrived(self) -> Mask:
        """The lanes that stand on a stop."""
        return self._lanes.running() & (self._lanes.t.get() >= self._next.get())

    def move_on(self, arrived: Mask) -> None:
        """Apply the jumps that are due, and aim at the next stop."""
        lanes = self._lanes
        self._due.set(0.0)
        for lane in each_lane(arrived.bits()):
            position = self._position[lane].bits()
            if lanes.system.jumps:
                self._due[lane] = lanes.arguments.array("stop_jumps")[position].from_bits()
            self._aim(lane, position + 1)
        self._equations.middle.update(arrived, self.middle())
        for kind, jump in enumerate(lanes.system.jumps):
            due = (self._due.get().bits() & (1 << kind)).ne(0)
            with when(due):
                if self._saltation:
                    self._saltation.before_jump(due, kind)
                apply_changes(lanes, self._equations, self._tolerance, jump.changes, due)


def apply_changes(
    lanes: Lanes,
    equations: Equations,
    tolerance: Tolerance,
    changes: Sequence[tuple[str, Expr]],
    mask: Mask,
) -> None:
    """Give states their new values, all computed from the old ones."""
    lower = equations.lowering(lanes.t.get(), lanes.y, fuse=False, hoisted=False)
    for name, value in [(name, lower(new)) for name, new in changes]:
        state = lanes.system.states.index(name)
        lanes.y.update(mask, state, value)
        tolerance.after_jump(mask, state)
