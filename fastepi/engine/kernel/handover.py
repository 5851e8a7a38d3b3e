"""Passing a trajectory that has turned stiff from one method's kernel to another's.

The first kernel saves what the lane knows of its trajectory: time and state, and how far it has
come with outputs, events, peaks, switches and triggers. The second loads that into a lane that it
has just started, and works out again what belongs to its method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastepi.engine.codegen.flow import Index, Pointer, count, when
from fastepi.engine.codegen.values import Int
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.stops import Stops
from fastepi.engine.status import TURNED_STIFF


class Handover:
    """Stages the saving and the loading. Its slots must not depend on the method.

    A record starts with the number of stops passed, since each launch has its own table of them.
    """

    def __init__(self, lanes: Lanes, equations: Equations) -> None:
        self._lanes = lanes
        self._cells = [lanes.t, lanes.h, lanes.attempts, lanes.rejected, equations.middle]
        self._blocks: list[tuple[Callable[[Index], Pointer], int]] = [
            (lanes.y.address, lanes.states),
            (equations.modes.address, len(lanes.system.modes)),
        ]

    @contextmanager
    def keeping(self) -> Iterator[None]:
        """Hand over, too, the slots of the frame that are reserved inside."""
        space = self._lanes.space
        first = space.frame_slots
        yield
        slots = space.frame_slots - first
        self._blocks.append((lambda slot: space.frame + (slot + first) * space.lanes, slots))

    @property
    def size(self) -> int:
        """The doubles in one trajectory's record."""
        return 1 + len(self._cells) + sum(slots for _, slots in self._blocks)

    def _place(self, lane: Index) -> Int:
        return self._lanes.row_of(lane) - self._lanes.arguments.integer("handover_first")

    def _record(self, lane: Index) -> Pointer:
        return self._lanes.arguments.array("handover") + self._place(lane) * self.size

    def _slots(self, record: Pointer) -> Iterator[tuple[Pointer, Pointer]]:
        """Loop over the slots of the blocks, each with its place in a record."""
        position = 1 + len(self._cells)
        for address, slots in self._blocks:
            for slot in count(0, slots) if slots else ():
                yield address(slot), record + (slot + position)
            position += slots

    def save(self, lane: Index, stops: Stops) -> None:
        """Save a finished lane if it has turned stiff, and its row is among those with room."""
        lanes, place = self._lanes, self._place(lane)
        has_room = (place >= 0) & (place < lanes.arguments.integer("handover_rows"))
        with when(lanes.status[lane].eq(float(TURNED_STIFF)) & has_room, rare=True):
            record = self._record(lane)
            record[0] = stops.passed(lane).from_bits()
            for position, cell in enumerate(self._cells, 1):
                record[position] = cell[lane]
            for slot, saved in self._slots(record):
                saved[0] = slot[lane]

    def load(self, stops: Stops) -> None:
        """Put every lane, once started, where its trajectory was saved."""
        for lane in count(0, self._lanes.space.width):
            record = self._record(lane)
            stops.load(lane, self._lanes.row_of(lane), passed=record[0].bits())
            for position, cell in enumerate(self._cells, 1):
                cell[lane] = record[position]
            for slot, saved in self._slots(record):
                slot[lane] = saved[0]
