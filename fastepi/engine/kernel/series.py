"""Staging a `Recurrence`: written out for small models, and by loops and routines otherwise."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

from fastepi.algebra.graph import TIME, ZERO, Expr, const, substitute, symbol, walk
from fastepi.engine.codegen.flow import Pointer, count
from fastepi.engine.codegen.values import Int, Real, intrinsic
from fastepi.engine.codegen.vector_math import FUNCTIONS
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.methods.recurrence import NEXT_SCALE, ORDER, PER_ORDER, Recurrence
from fastepi.engine.methods.step import Polynomial, Step

if TYPE_CHECKING:
    from fastepi.engine.kernel.equations import Equations, Loaders

_MOST_WRITTEN_OUT = 2500  # operations; more take too long to compile, and overflow the code cache
_ORDERS_PER_PHASE = 3


def stage_series(
    equations: Equations, recurrence: Recurrence, step: Step, order: int
) -> Polynomial:
    """The solution's Taylor series in the share of ``step``, up to the power ``order``."""
    row = len(recurrence.terms) | 1  # odd, to avoid cache conflicts
    series = Polynomial(step.space.scratch_block(row * (order + 1)), order, row)
    h = step.h if step.moving is None else step.h * step.moving
    for i in step.each():
        series.row(0)[i], series.row(1)[i] = step.y[i], step.f[i].times(h)
    if step.space.unrolled and recurrence.operations(order) <= _MOST_WRITTEN_OUT:
        _WrittenOut(equations, recurrence, step, series).stage()
    else:
        _looped(equations, recurrence, step, series)
    return series


class _WrittenOut:
    """Terms that are known to vanish, as those of a polynomial in time do, cost nothing here."""

    def __init__(
        self, equations: Equations, recurrence: Recurrence, step: Step, series: Polynomial
    ) -> None:
        self._equations, self._recurrence = equations, recurrence
        self._step, self._series = step, series
        self._present = {(i, 1) for i in range(step.states)}  # by series and power
        self._in_registers: dict[tuple[int, int], Real] = {}
        self._begun: dict[tuple[int, int, int], Real] = {}  # by series and order
        self._unread = 1  # the first power that the begun sums leave out

    def stage(self) -> None:
        step, starts = self._step, self._recurrence.starts
        at_start = self._equations.lowering(step.t, step.y)
        known: Loaders = {
            name: partial(step.space.real, at_start(root)) for name, root in starts.items()
        }
        if any(node.op in FUNCTIONS for node in walk(starts.values())):
            step.next_phase()
        for k in range(1, self._series.degree):
            if k > _ORDERS_PER_PHASE and (self._series.degree - k) % _ORDERS_PER_PHASE == 0:
                step.next_phase()
                self._begin_sums(k)
            self._order(k, dict(known))

    def _begin_sums(self, first: int) -> None:
        """Do what can be done of this phase's sums side by side, so that they share their loads."""
        self._begun, self._unread = {}, first - 1
        for a, b in self._recurrence.sums.values():
            self._in_registers = {}
            for j in range(1, self._unread):
                for k in range(first, first + _ORDERS_PER_PHASE):
                    if 0 < k - j < self._unread:
                        self._add_product(a, b, j, k)
        self._in_registers = {}

    def _add_product(self, a: int, b: int, j: int, k: int) -> None:
        if {(a, j), (b, k - j)} <= self._present:
            product = self._term(a, j), self._term(b, k - j)
            self._begun[a, b, k] = _dot([product], self._begun.get((a, b, k)))

    def _order(self, k: int, known: Loaders) -> None:
        step, recurrence = self._step, self._recurrence
        numbers = {ORDER: const(k), PER_ORDER: const(1 / k)} | ({TIME: ZERO} if k > 1 else {})
        known[NEXT_SCALE] = partial(step.h.times, 1 / (k + 1))
        for i, state in enumerate(map(symbol, recurrence.states)):
            if (i, k) in self._present:
                known[state] = partial(self._term, i, k)
            else:
                numbers[state] = ZERO
        for name, (a, b) in recurrence.sums.items():
            # The newest terms come last, so that the sum need not wait for them.
            for j in sorted(range(1, k), key=lambda j: abs(2 * j - k)):
                if max(j, k - j) >= self._unread:
                    self._add_product(a, b, j, k)
            if (a, b, k) in self._begun:
                known[name] = partial(self._begun.__getitem__, (a, b, k))
            else:
                numbers[name] = ZERO
        roots = substitute(recurrence.terms, {name.value: new for name, new in numbers.items()})
        lower = self._equations.lowering(step.h, {}, also=known)
        for number, root in enumerate(roots):
            is_state = number < step.states
            if is_state or (root is not ZERO and k < self._series.degree - 1):
                power = k + is_state
                self._series.row(power)[number] = self._in_registers[number, power] = lower(root)
                if root is not ZERO:
                    self._present.add((number, power))

    def _term(self, number: int, power: int) -> Real:
        if (number, power) not in self._in_registers:
            self._in_registers[number, power] = self._series.row(power)[number]
        return self._in_registers[number, power]


def _dot(pairs: Iterable[tuple[Real, Real]], total: Real | None = None) -> Real:
    for a, b in pairs:
        total = a.times(b) if total is None else intrinsic("fmuladd", a, b, total)
    assert total is not None
    return total


def _looped(equations: Equations, recurrence: Recurrence, step: Step, series: Polynomial) -> None:
    space, pairs = step.space, list(recurrence.sums.values())
    starts, numbers = space.scratch_block(len(recurrence.starts)), space.scratch_block(3)
    equations.assign("starts", dict(enumerate(recurrence.starts.values())), step.t, step.y, starts)
    sums = space.scratch_block(2 * len(pairs))
    known = _slots(recurrence.starts, starts) | _slots(recurrence.sums, sums)
    known |= _slots((ORDER, PER_ORDER, NEXT_SCALE), numbers)
    roots = {s + series.stride * (s < step.states): root for s, root in enumerate(recurrence.terms)}
    table = Pointer.constants([*(number for pair in pairs for number in pair), 0])
    for k in range(1, series.degree):
        for m in count(0, len(pairs)):
            a, b = (_terms_of(series, table[m * 2 + side]) for side in (0, 1))
            _inner_sum(a, b, k, sums.part(m), len(pairs))
        numbers[0], numbers[1], numbers[2] = float(k), 1 / k, step.h.times(1 / (k + 1))
        time = step.h if k == 1 else step.h.like(0.0)
        equations.call("next term", roots, time, series.row(k), series.row(k), also=known)


def _slots(names: Iterable[Expr], block: Block) -> Loaders:
    return {name: partial(block.__getitem__, slot) for slot, name in enumerate(names)}


def _terms_of(series: Polynomial, number: Int) -> Callable[[int], Real]:
    column = series.block.part(number)
    return cache(lambda power: column[power * series.stride])


def _inner_sum(
    a: Callable[[int], Real], b: Callable[[int], Real], k: int, target: Block, begun: int
) -> None:
    """Store the sum of order ``k`` first in ``target``.

    Reading the earlier terms is what takes the time, since they do not fit the fastest cache. So
    an even order also leaves what it can of the next one's sum, in the slot ``begun``.
    """

    def total(order: int, js: Sequence[int], start: Real | None = None) -> Real | float:
        return _dot(((a(j), b(order - j)) for j in js), start) if js else 0.0

    if k % 2 == 0:
        target[0], target[begun] = total(k, range(1, k)), total(k + 1, range(2, k))
    else:
        target[0] = total(k, (1, k - 1), target[begun]) if k > 1 else 0.0
