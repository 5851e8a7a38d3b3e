"""Staging a `Recurrence`: written out for small models, and as a loop over the orders otherwise."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from fastepi.algebra.graph import TIME, ZERO, Expr, const, substitute, symbol, walk
from fastepi.engine.codegen.flow import Pointer, Var, count
from fastepi.engine.codegen.values import Int, Real, intrinsic, where
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.methods.recurrence import NEXT_SCALE, ORDER, PER_ORDER, Recurrence
from fastepi.engine.methods.step import Polynomial, Step

if TYPE_CHECKING:
    from fastepi.engine.kernel.equations import Equations, Loaders

_MOST_WRITTEN_OUT = 2500  # operations; more take too long to compile, and overflow the code cache
_WORK_PER_PHASE = 80
_SUMS_AT_ONCE = 4  # independent chains, to hide the latency of each


def stage_series(
    equations: Equations, recurrence: Recurrence, states: Sequence[str], step: Step, order: int
) -> Polynomial:
    """The solution's Taylor series in the share of ``step``, up to the power ``order``."""
    block = step.space.scratch_block(len(recurrence.terms) * (order + 1))
    series = Polynomial(block, order, order + 1, 1)
    h = step.h if step.moving is None else step.h * step.moving
    for i in step.each():
        block[series.place(i, 0)], block[series.place(i, 1)] = step.y[i], step.f[i].times(h)
    is_short = step.space.unrolled and recurrence.operations(order) <= _MOST_WRITTEN_OUT
    (_written_out if is_short else _looped)(equations, recurrence, states, step, series)
    return series


def _written_out(
    equations: Equations,
    recurrence: Recurrence,
    states: Sequence[str],
    step: Step,
    series: Polynomial,
) -> None:
    """Terms that are known to vanish, as those of a polynomial in time do, cost nothing here."""
    at_start, n = equations.lowering(step.t, step.y), step.states
    starts = {name: at_start(root) for name, root in recurrence.starts.items()}
    present = {(i, 1) for i in range(n)}
    loaded: dict[tuple[int, int], Real] = {}  # in this phase
    work = _WORK_PER_PHASE * any(len(walk([root])) > 8 for root in recurrence.starts.values())

    def term(number: int, k: int) -> Real:
        if (number, k) not in loaded:
            loaded[number, k] = series.block[series.place(number, k)]
        return loaded[number, k]

    for k in range(1, series.degree):
        if work >= _WORK_PER_PHASE:
            step.next_phase()
            loaded.clear()
            work = 0
        known: Loaders = {name: partial(step.space.real, value) for name, value in starts.items()}
        known |= {symbol(name): partial(term, i, k) for i, name in enumerate(states)}
        known[NEXT_SCALE] = partial(step.h.times, 1 / (k + 1))
        numbers = {ORDER: const(k), PER_ORDER: const(1 / k)} | ({TIME: ZERO} if k > 1 else {})
        numbers |= {symbol(name): ZERO for i, name in enumerate(states) if (i, k) not in present}
        for name, (a, b) in recurrence.sums.items():
            # The newest terms come last, so that the sum need not wait for them.
            js = [j for j in range(1, k) if (a, j) in present and (b, k - j) in present]
            js.sort(key=lambda j: abs(2 * j - k))
            halves = [j for j in js if 2 * j < k] if a == b else js
            if not js:
                numbers[name] = ZERO
                continue
            total = _dot([(term(a, j), term(b, k - j)) for j in halves]) if halves else None
            if a == b:
                total = None if total is None else total + total
                if k % 2 == 0 and k // 2 in js:
                    total = _dot([(term(a, k // 2),) * 2], total)
            known[name] = partial(step.space.real, total)
            work += len(halves)
        roots = substitute(recurrence.terms, {name.value: new for name, new in numbers.items()})
        lower = equations.lowering(step.h, {}, also=known)
        values = [lower(root) for root in roots]
        for number, (root, value) in enumerate(zip(roots, values, strict=True)):
            place = number, k + (number < n)
            if root is not ZERO:
                present.add(place)
            if number < n or (root is not ZERO and k < series.degree - 1):
                series.block[series.place(*place)] = loaded[place] = value
        work += recurrence.linear_operations


def _dot(pairs: Sequence[tuple[Real, ...]], total: Real | None = None) -> Real:
    for a, b in pairs:
        total = a.times(b) if total is None else intrinsic("fmuladd", a, b, total)
    assert total is not None
    return total


def _looped(
    equations: Equations,
    recurrence: Recurrence,
    states: Sequence[str],
    step: Step,
    series: Polynomial,
) -> None:
    space, n = step.space, step.states
    starts = space.scratch_block(len(recurrence.starts))
    equations.assign("starts", dict(enumerate(recurrence.starts.values())), step.t, step.y, starts)
    sums, numbers = (
        space.scratch_block(len(recurrence.sums) + _SUMS_AT_ONCE),
        space.scratch_block(3),
    )
    known = _slots(recurrence.starts, starts) | _slots(recurrence.sums, sums)
    known |= _slots((ORDER, PER_ORDER, NEXT_SCALE), numbers)
    roots = {series.place(s, int(s < n)): root for s, root in enumerate(recurrence.terms)}
    h = step.h.like(step.h)
    reciprocals = Pointer.constants([1 / max(k, 1) for k in range(series.degree + 1)], Real.element)
    for k in count(1, series.degree):
        _inner_sums(list(recurrence.sums.values()), series, k, sums, h.like(0.0))
        numbers[0], numbers[1], numbers[2] = (
            k.to_real(),
            reciprocals[k],
            h.times(reciprocals[k + 1]),
        )
        row, time = series.block.part(k), where(k.eq(1), h, 0.0)
        equations.call("next term", roots, time, row, row, True, known, series.per_state)


def _slots(names: Iterable[Expr], block: Block) -> Loaders:
    return {name: partial(block.__getitem__, slot) for slot, name in enumerate(names)}


def _inner_sums(
    pairs: list[tuple[int, int]], series: Polynomial, k: Int, target: Block, zero: Real
) -> None:
    if not pairs:
        return
    lots = -(-len(pairs) // _SUMS_AT_ONCE)
    size = -(-len(pairs) // lots)
    pairs = pairs + pairs[-1:] * (lots * size - len(pairs))
    table = Pointer.constants([series.place(number, 0) for pair in pairs for number in pair])
    for lot in count(0, lots):
        factors = [series.block.part(table[lot * (2 * size) + m]) for m in range(2 * size)]
        totals = [Var(zero) for _ in range(size)]
        for j in count(1, k):
            for total, a, b in zip(totals, factors[::2], factors[1::2], strict=True):
                total.set(intrinsic("fmuladd", a[j], b[k - j], total.get()))
        for m, total in enumerate(totals):
            target[lot * size + m] = total.get()
