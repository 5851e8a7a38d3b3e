"""States at the requested times, and the record of every step, from the steps' polynomials."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fastepi.engine.codegen import jit
from fastepi.engine.codegen.flow import Index, Pointer, Var, count, each_lane, loop, when
from fastepi.engine.codegen.values import Int, Mask, Real, where
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.tolerance import Tolerance
from fastepi.engine.methods.step import Polynomial, Step

# Lanes pass different numbers of output times, so here the vector runs over times in one lane.
TIMES_AT_ONCE = 8  # at the most
_FETCHED_AHEAD = 16  # outputs; there are too many rows for the processor to foresee their use


class Outputs:
    """Fills ``outputs[trajectory, state, time]``."""

    def __init__(self, lanes: Lanes, tolerance: Tolerance) -> None:
        self._lanes, self._tolerance = lanes, tolerance
        self._width = max(jit.register_lanes(), TIMES_AT_ONCE // 2)
        self._written = lanes.space.frame_cell()  # as bits
        self._next_time = lanes.space.frame_cell()
        self._step = lanes.space.scratch_block(3)

    def _row(self, row: Int) -> tuple[Pointer, Int]:
        """Where a trajectory's outputs start, and how many each state has."""
        arguments = self._lanes.arguments
        length = arguments.integer("time_count")
        return arguments.array("outputs") + row * length * self._lanes.states, length

    def load(self, lane: Index, row: Int) -> None:
        """Write the outputs at the start itself, which come before any jump there."""
        lanes, times = self._lanes, self._lanes.arguments.array("times")
        target, length = self._row(row)
        written = Var(Int.of(0))
        with loop() as leave_if:
            leave_if(times[written.get()] > lanes.arguments.real("t0"))
            for i in lanes.each_state():
                target[length * i + written.get()] = lanes.y.address(i)[lane]
            written.set(written.get() + 1)
        self._remember(lane, written.get())

    def _remember(self, lane: Index, written: Int) -> None:
        self._written[lane] = written.from_bits()
        self._next_time[lane] = self._lanes.arguments.array("times")[written]

    def due(self, accepted: Mask, reached: Real) -> Mask:
        """The lanes whose step passes an output time."""
        return accepted & (self._next_time.get() <= reached)

    def note(self, step: Step, polynomial: Polynomial, due: Mask, reached: Real) -> None:
        """Note for `writing` the lanes that are ``due``, and the time they have ``reached``.

        ``polynomial`` is in the share of ``step``.
        """
        self._polynomial = polynomial
        for place, value in enumerate((step.t, 1.0 / step.h, reached)):
            self._step[place] = value
        self._due.set(self._due.get() | due.bits() << self._lanes.phases.first_lane)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """After the step that is staged inside, evaluate the polynomials of the noted lanes.

        Each round does one vector of times in each lane, so that branches are easy to predict.
        """
        self._due = Var(Int.of(0))
        yield
        with loop() as leave_if:
            due = self._due.get()
            leave_if(due.eq(0))
            self._due.set(0)
            if self._lanes.space.unrolled:
                for lane in each_lane(due):
                    times = self._next_times(lane)
                    for i, *kind in self._tolerance.groups():
                        self._write(lane, i, kind, *times)
            else:
                self._write_by_state(due)

    def _write_by_state(self, due: Int) -> None:
        """One state's polynomials stay in the cache while all lanes read them; all would not."""
        space, width = self._lanes.space, self._width
        shares, numbers = space.scratch_block(width).address(), space.scratch_block(2)
        for lane in each_lane(due):
            shares[lane * width], *integers = self._next_times(lane)
            for place, integer in enumerate(integers):
                numbers.address(place)[lane] = integer.from_bits()
        for i, *kind in self._tolerance.groups():
            for lane in each_lane(due):
                first, passed = (numbers.address(place)[lane].bits() for place in range(2))
                self._write(lane, i, kind, shares.load(lane * width, width), first, passed)

    def _next_times(self, lane: Int) -> tuple[Real, Int, Int]:
        """A lane's next times as shares of its step, their place, and a bit for each passed."""
        times = self._lanes.arguments.array("times")
        t, per_h, end = (self._step.address(place)[lane] for place in range(3))
        first = self._written[lane].bits()
        group = times.load(first, self._width)
        passed = (group <= end).bits()
        written = first + passed.bit_count()
        self._remember(lane, written)
        self._due.set(self._due.get() | (times[written] <= end).bits() << lane)
        return (group - t) * per_h, first, passed

    def _write(
        self, lane: Int, i: Index, kind: Sequence[bool], theta: Real, first: Int, passed: Int
    ) -> None:
        target, length = self._row(self._lanes.row_of(lane))
        polynomial, target = self._polynomial, target + (length * i + first)
        column = polynomial.block.address(i) + lane
        stride = polynomial.stride * self._lanes.space.lanes
        terms = [column[power * stride] for power in range(polynomial.degree + 1)]
        values = self._tolerance.reported(horner(terms, theta), lane, i, kind)
        target.prefetch(_FETCHED_AHEAD)
        if jit.has_mask_registers():
            target.store_some(values, passed)
            return
        fits = first + self._width <= length  # values past the step's end are overwritten later
        with when(fits):
            target[0] = values
        with when(~fits, rare=True):
            for k in each_lane(passed):
                target[k] = values.lane(k)

    def finish(self, lane: Index, final: Pointer) -> None:
        """Make outputs at the very end equal the final state, and those never reached NaN."""
        lanes, times = self._lanes, self._lanes.arguments.array("times")
        target, length = self._row(lanes.row_of(lane))
        written = self._written[lane].bits()
        first = Var(written)
        with loop() as leave_if:
            leave_if(first.get().eq(0))
            leave_if(times[first.get() - 1] < lanes.t[lane])
            first.set(first.get() - 1)
        for k in count(first.get(), length):
            for i in lanes.each_state():
                target[length * i + k] = where(times[k].eq(lanes.t[lane]), final[i], math.nan)


def horner(terms: list[Real], theta: Real) -> Real:
    """The polynomial with these coefficients, lowest power first."""
    value = terms[-1]
    for term in terms[-2::-1]:
        value = value * theta + term
    return value


def record_root(lanes: Lanes, kind: int, earlier: Real, point: Block, mask: Mask) -> None:
    """Append ``point``, a time and the states, to one list of roots, while there is room."""
    size = 1 + lanes.states
    capacity, number = lanes.arguments.integer("root_capacity"), earlier.to_int()
    for lane in each_lane((mask & (number < capacity)).bits()):
        position = (lanes.row_of(lane) * lanes.system.recorded + kind) * capacity + number.lane(
            lane
        )
        for i in count(0, size):
            lanes.arguments.array("roots")[position * size + i] = point.address(i)[lane]


def record_step(lanes: Lanes, step: Step, polynomial: Block, accepted: Mask) -> None:
    """Append each accepted step's time, size and polynomial to its record, while there is room."""
    capacity = lanes.arguments.integer("step_capacity")
    used = (lanes.blueprint.method.degree + 1) * lanes.states
    room = lanes.blueprint.recorded_terms * lanes.states
    number = (lanes.attempts.get() - lanes.rejected.get()).to_int()
    for lane in each_lane((accepted & (number < capacity)).bits()):
        position = lanes.row_of(lane) * capacity + number.lane(lane)
        record = lanes.arguments.array("step_records") + position * (2 + room)
        record[0], record[1] = step.t.lane(lane), step.h.lane(lane)
        for k in count(0, used):
            record[k + 2] = polynomial.address(k)[lane]
        for k in count(used, room):
            record[k + 2] = 0.0
