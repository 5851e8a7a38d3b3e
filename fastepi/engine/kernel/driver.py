"""The loop that keeps every lane busy, and the module around it.

Trajectories are prepared a vector at a time in a spare frame. A lane that finishes copies the next
one from there at once. Threads run this same loop, and claim trajectories from a shared counter.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from fastepi.algebra.graph import walk
from fastepi.engine.codegen import jit
from fastepi.engine.codegen.flow import POINTER, Pointer, Var, count, define, each_lane, loop, when
from fastepi.engine.codegen.instructions import builder
from fastepi.engine.codegen.values import I32, I64, Int, declare, smaller
from fastepi.engine.codegen.workspace import Workspace
from fastepi.engine.kernel.blueprint import Blueprint
from fastepi.engine.kernel.equations import Expressions
from fastepi.engine.kernel.lanes import IDLE, Lanes
from fastepi.engine.kernel.stepper import Stepper

ENTRY = "integrate"
# Beyond these (the nodes are those of one step), unrolled code takes too long to compile.
_MOST_UNROLLED_STATES, _MOST_UNROLLED_NODES = 12, 2000
_NODES_PER_JACOBIAN_ENTRY = 8  # it is used again in each stage's solve
_NODES_PER_GUARD = 100  # its polynomial, and the bounds of that
# Two registers' worth of lanes hide latency, until the vectors of states leave the fastest cache.
_MOST_STATES_TWO_WIDE, _LEAST_WIDTH = 32, 4
_FLUSH_DENORMALS = 0x8040  # in x86's MXCSR


def stage(blueprint: Blueprint) -> tuple[Workspace, int]:
    """Stage ``integrate(memory, arguments, finished)``, which counts into ``finished``.

    Returns the workspace, which holds the module, and the doubles of memory that a thread needs.
    """
    expressions = Expressions(blueprint)
    space = _workspace(blueprint, expressions)
    lanes = Lanes(space, blueprint)
    stepper = Stepper(lanes, expressions)
    frame = space.frame_slots * space.lanes
    with space.routine("run", 2) as (run, (spare, finished)):
        _Driver(lanes, stepper, spare, Pointer(finished.raw, I64)).run()
    with define(space.module, ENTRY, 3, exported=True) as entry:
        memory, arguments, finished = map(Pointer, entry.args)
        pointers = (memory, memory + 2 * frame, arguments, memory + frame, finished)
        with _denormals_flushed(space.module):
            builder().call(run, [pointer.raw for pointer in pointers])
    return space, 2 * frame + space.scratch_slots * space.lanes


def _workspace(blueprint: Blueprint, expressions: Expressions) -> Workspace:
    states = len(blueprint.system.states)
    nodes = len(walk(expressions.rhs)) * blueprint.method.evaluations
    nodes += len(walk(expressions.jacobian.values()))
    nodes += _NODES_PER_JACOBIAN_ENTRY * len(expressions.jacobian)
    if switching := blueprint.system.switching:
        nodes += _NODES_PER_GUARD * len(switching.guards) + 2 * len(walk(switching.guards))
    unrolled = states <= _MOST_UNROLLED_STATES and nodes <= _MOST_UNROLLED_NODES
    # Enough lanes to hide latency, and few enough to stay within the cache.
    width, groups = jit.register_lanes(), 4 if unrolled else 1
    if not unrolled and (states <= _MOST_STATES_TWO_WIDE or width < _LEAST_WIDTH):
        width *= 2
    return Workspace(jit.new_module(), width, groups, unrolled)


@contextmanager
def _denormals_flushed(module: ir.Module) -> Iterator[None]:
    """Treat denormal numbers as zero on x86, where they can be a hundred times slower."""
    if not module.triple.startswith("x86_64"):
        yield
        return
    read, write = (
        declare(f"llvm.x86.sse.{op}mxcsr", ir.VoidType(), POINTER) for op in ("st", "ld")
    )
    saved, flushing = (Pointer.on_stack(I32, 1) for _ in range(2))
    builder().call(read, [saved.raw])
    flushing[0] = saved[0] | _FLUSH_DENORMALS
    builder().call(write, [flushing.raw])
    yield
    builder().call(write, [saved.raw])


class _Driver:
    def __init__(self, lanes: Lanes, stepper: Stepper, spare: Pointer, finished: Pointer) -> None:
        self._lanes, self._stepper, self._spare, self._finished = lanes, stepper, spare, finished
        space = lanes.space
        lanes.ended = Var(Int.of((1 << space.lanes) - 1))
        self._busy = Var(Int.of(0))  # a bit for each lane
        self._next, self._claimed = Var(Int.of(0)), Var(Int.of(0))  # this thread's share
        self._taken, self._prepared = Var(Int.of(0)), Var(Int.of(0))  # lanes of the spare frame
        self._range = Pointer.on_stack(I64, 2)
        with space.routine("prepare", 1) as (self._prepare, (positions,)):
            self._load_and_start(Pointer(positions.raw, I64))

    def _load_and_start(self, positions: Pointer) -> None:
        arguments = self._lanes.arguments
        for lane in count(0, self._lanes.space.width):
            row = Var(smaller(positions[0] + lane, positions[1] - 1))  # spare lanes repeat the last
            with when(arguments.integer("rows").ne(0)):
                row.set(arguments.array("rows")[row.get()])
            self._stepper.load(lane, row.get())
        self._stepper.start()

    def run(self) -> None:
        lanes = self._lanes
        with loop() as leave_if:
            with when(lanes.ended.get().ne(0)):
                for lane in each_lane(lanes.ended.get()):
                    self._replace(lane)
                lanes.ended.set(0)
            leave_if(
                self._busy.get().eq(0) | lanes.arguments.array("cancelled").read_shared().ne(0)
            )
            self._stepper.step(self._busy.get().bit_length())

    def _replace(self, lane: Int) -> None:
        space, bit = self._lanes.space, Int.of(1) << lane
        with when((self._busy.get() & bit).ne(0)):
            self._stepper.finish(lane)
            self._finished[0] = self._finished[0] + 1
        with when(self._taken.get().eq(self._prepared.get())):
            self._prepare_more()
        self._busy.set(self._busy.get() & (bit ^ -1))
        self._lanes.status[lane] = IDLE
        taken = self._taken.get()
        with when(taken < self._prepared.get()):
            source, target = self._spare + taken, space.frame + lane
            for slot in space.each(range(space.frame_slots)):
                target[slot * space.lanes] = source[slot * space.lanes]
            self._taken.set(taken + 1)
            self._busy.set(self._busy.get() | bit)

    def _prepare_more(self) -> None:
        space, arguments = self._lanes.space, self._lanes.arguments
        with when(self._next.get() >= self._claimed.get()):
            claim = arguments.integer("claim")
            self._next.set(arguments.array("cursor").add_shared(claim))
            self._claimed.set(smaller(self._next.get() + claim, arguments.integer("count")))
        first = self._next.get()
        end = smaller(first + space.width, self._claimed.get())
        with when(first < end):
            self._range[0], self._range[1] = first, end
            space.call(self._prepare, self._range, frame=self._spare)
            self._next.set(end)
            self._taken.set(0)
            self._prepared.set(end - first)
