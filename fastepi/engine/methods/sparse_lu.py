"""LU factors of ``shift * I - J`` over the Jacobian's pattern, in every lane at once.

Lanes cannot swap rows apart, so the pivots are the diagonal, in an order chosen for little fill.
A pivot that cancels is reported instead; a shorter step has a larger shift, which cures it.

Each tangent has the same matrix as the states, and reads them but no other tangent. So the states'
factors serve all, and the tangents' rows hold only their derivatives by the states.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from fastepi.engine.codegen.flow import Pointer, Var, count
from fastepi.engine.codegen.values import Mask, Real, smaller
from fastepi.engine.codegen.workspace import Array, Workspace
from fastepi.engine.methods.step import entry

_SMALLEST_PIVOT_OVER_SHIFT = 1e-3  # a smaller pivot has lost three digits by cancelling


def elimination(
    states: int, pattern: Sequence[tuple[int, int]]
) -> tuple[list[int], list[list[int]], list[list[int]]]:
    """Markowitz's pivot order, and for each pivot the rows below it and the columns after it."""
    filled = np.zeros((states, states), bool)
    for row, column in pattern:
        filled[row, column] = row != column
    done = np.zeros(states, bool)
    order, below, after = [], [], []
    for _ in range(states):
        fill = np.count_nonzero(filled, axis=0) * np.count_nonzero(filled, axis=1)
        pivot = int(np.where(done, np.inf, fill).argmin())
        rows, columns = np.flatnonzero(filled[:, pivot]), np.flatnonzero(filled[pivot])
        filled[np.ix_(rows, columns)] = True
        filled[rows, rows] = filled[pivot] = filled[:, pivot] = False
        done[pivot] = True
        order.append(pivot)
        below.append(rows.tolist())
        after.append(columns.tolist())
    return order, below, after


class _Lists:
    """Lists of indices, looped over now or in the kernel."""

    def __init__(self, space: Workspace, lists: list[list[int]]) -> None:
        self._lists = lists
        if not space.unrolled:
            self._starts = Pointer.constants([0, *accumulate(map(len, lists))])
            self._items = Pointer.constants([item for items in lists for item in items] or [0])

    def __getitem__(self, which: Any) -> Iterator[Any]:
        if isinstance(which, int):
            yield from self._lists[which]
        else:
            for position in count(self._starts[which], self._starts[which + 1]):
                yield self._items[position]


class SparseLU:
    """Stages the factorisation of one matrix and solves with it."""

    def __init__(
        self, space: Workspace, states: int, pattern: Sequence[tuple[int, int]], tangents: int = 0
    ) -> None:
        self._space, self._states, self._tangents = space, states, tangents
        order, below, after = elimination(states, [(i, j) for i, j in pattern if i < states])
        rows: list[list[int]] = [[] for _ in range(states * (1 + tangents))]
        for row, column in pattern:
            rows[row].append(column)
        self._reads = _Lists(space, rows) if tangents else None
        self._order: Any = order if space.unrolled or states == 1 else Pointer.constants(order)
        self._below, self._after = _Lists(space, below), _Lists(space, after)
        self.matrix = space.array(len(rows) * (states | 1))
        self.reciprocal_pivots = space.array(states)
        for position, pivot in self._pivots():
            self.matrix[self._at(pivot, pivot)] = space.real(0.0)
            for row in self._below[position]:
                self.matrix[self._at(row, pivot)] = space.real(0.0)
            for column in self._after[position]:
                self.matrix[self._at(pivot, column)] = space.real(0.0)

    def _at(self, row: Any, column: Any) -> Any:
        return entry(row, column, self._states)

    def _pivots(self, backwards: bool = False) -> Iterator[tuple[Any, Any]]:
        for turn in self._space.each(range(self._states)):
            position = self._states - 1 - turn if backwards else turn
            yield position, self._order[position]

    def factor(self, shift: Real, scale: Real | None) -> Mask:
        """Factor in place, once ``matrix`` holds J; return where the factors are unsafe.

        Solutions come out multiplied by ``scale``, which is 0 or 1.
        """
        matrix, at = self.matrix, self._at
        smallest = Var(shift)
        for position, pivot in self._pivots():
            value = shift - matrix[at(pivot, pivot)]
            smallest.set(smaller(abs(value), smallest.get()))
            reciprocal = (1.0 if scale is None else scale) / value
            self.reciprocal_pivots[pivot] = reciprocal
            for row in self._below[position]:
                multiplier = matrix[at(row, pivot)] = matrix[at(row, pivot)] * reciprocal
                for column in self._after[position]:
                    update = multiplier * matrix[at(pivot, column)]
                    matrix[at(row, column)] = matrix[at(row, column)] + update
        return smallest.get() < shift * _SMALLEST_PIVOT_OVER_SHIFT

    def solve(self, x: Array) -> Array:
        """Overwrite the right side ``x`` with the solution, and return it."""
        self._substitute(x, 0)
        if self._reads:
            for row in self._space.each(range(self._states, self._states * (1 + self._tangents))):
                for column in self._reads[row]:
                    x[row] = x[row] + self.matrix[self._at(row, column)] * x[column]
            for tangent in self._space.each(range(1, 1 + self._tangents)):
                self._substitute(x, tangent * self._states)
        return x

    def _substitute(self, x: Array, first: Any) -> None:
        for position, pivot in self._pivots():
            known = x[pivot + first]
            for row in self._below[position]:
                x[row + first] = x[row + first] + self.matrix[self._at(row, pivot)] * known
        for position, pivot in self._pivots(backwards=True):
            total = Var(x[pivot + first])
            for column in self._after[position]:
                total.set(total.get() + self.matrix[self._at(pivot, column)] * x[column + first])
            x[pivot + first] = total.get() * self.reciprocal_pivots[pivot]
