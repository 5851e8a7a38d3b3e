"""Stiffly accurate Rosenbrock methods, in the form that needs no product with the Jacobian."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastepi.engine.codegen.flow import Var
from fastepi.engine.codegen.values import Real, larger, where
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.methods.explicit import Row
from fastepi.engine.methods.sparse_lu import SparseLU
from fastepi.engine.methods.step import Attempt, Combination, Step, store_nested

# The error given to a step with unsafe factors: finite, and large enough to halve the step.
_UNSAFE = 1e4


@dataclass(frozen=True, eq=False)
class RosenbrockMethod:
    """A `Method` given by its tableau for the stages

    ``(I/(gamma h) - J) k_i = f(t + c_i h, y + Σ a_ij k_j) + Σ coupling_ij k_j / h + h d_i df/dt``.

    The new state is the last stage's argument plus the last ``k``, which is the error estimate.
    """

    error_exponent: int
    gamma: float
    a: tuple[Row, ...]
    coupling: tuple[Row, ...]
    c: Row
    d: Row
    dense: tuple[Row, ...]
    needs_jacobian = suits_stiff = True

    def __post_init__(self) -> None:
        # On y' = 1 every k_i is h d_i, and each stage's argument must be y + c_i h.
        for a, coupling, c, d in zip(self.a, self.coupling, self.c, self.d, strict=True):
            reached, carried = (
                math.fsum(x * y for x, y in zip(row, self.d, strict=False)) for row in (a, coupling)
            )
            if max(abs(reached - c), abs(self.gamma * (1 + carried) - d)) > 1e-12:
                raise AssertionError("the tableau does not integrate y' = 1")

    @property
    def evaluations(self) -> int:
        """Evaluations of the right-hand side in one step."""
        return len(self.c)

    @property
    def degree(self) -> int:
        """The degree of the interpolant."""
        return 1 + len(self.dense)

    def attempt(self, step: Step) -> Attempt:
        """Stage one trial step."""
        size, tangents = step.equations.linearised, step.equations.tangents
        lu = SparseLU(step.space, size, step.equations.jacobian_pattern, tangents)
        dfdt = step.equations.linearise(step.t, step.y, lu.matrix)
        per_h = 1.0 / step.h
        unsafe = Var(lu.factor(per_h * (1 / self.gamma), step.moving))
        # A negative pivot is a growing mode, which the step would damp instead of follow.
        for i, small in step.nearly_extinct():
            unsafe.set(unsafe.get() | (small & (lu.reciprocal_pivots[i] < 0.0)))

        penalty = where(unsafe.get(), _UNSAFE, 0.0)
        step.next_phase()
        k, y_last = self._stages(step, lu, dfdt, per_h)
        y_new = step.map(lambda i: y_last[i] + k[-1][i])
        f_new = step.equations.rhs(step.t_new, y_new)
        weights = step.weigh(y_new)
        higher = [Combination(row, k, step.space.real(1.0)) for row in self.dense]

        def nested(i: Any) -> list[Real]:
            return [y_new[i] - step.y[i], *(term[i] for term in higher)]

        def interpolate(target: Block) -> None:
            for i in step.each():
                store_nested(target, step, i, nested(i), [True] + [False] * (self.degree - 2))

        (error,) = step.squared_norms(weights, k[-1].__getitem__)
        if step.equations.forced:
            defect = self._defect(step, lu, nested, per_h)
            (defect_error,) = step.squared_norms(weights, defect.__getitem__)
            error = larger(error, defect_error) + error * 0.0
        error = where(penalty > 0.0, penalty, error * (1 / step.states))
        step.next_phase()
        error = step.unless_nan(error, f_new)
        # Inside a step, stiff components lose some of their order.
        return Attempt(y_new, f_new, weights, error, interpolate, rough_inside=True)

    def _stages(
        self, step: Step, lu: SparseLU, dfdt: Array, per_h: Real
    ) -> tuple[list[Array], Array]:
        k: list[Array] = []
        times = step.stage_times(self.c[1:])
        y, side = step.y, step.map(step.f.__getitem__)
        for stage, (a, coupling, c, d) in enumerate(
            zip(self.a, self.coupling, self.c, self.d, strict=True)
        ):
            if stage:
                # The last stages each add one term to the argument before.
                base, first = (y, stage - 1) if a[:-1] == self.a[stage - 1] else (step.y, 0)
                y = step.shifted(base, a[first:], k[first:])
                f = step.equations.rhs(times[c], y)
                side = step.advanced(f, Combination(coupling, k, per_h))
            if d and step.equations.forced:
                side = step.advanced(side, Combination([d], [dfdt], step.h))
            k.append(lu.solve(side))
            step.next_phase()
        return k, y

    def _defect(
        self, step: Step, lu: SparseLU, nested: Callable[[Any], list[Real]], per_h: Real
    ) -> Array:
        """The error that the interpolant's failure to satisfy the equations at mid-step implies.

        The embedded estimate compares stages at the same time, so it is blind to forcing.
        """
        y, slope = step.space.array(step.states), step.space.array(step.states)
        for i in step.each():
            change, *higher = nested(i)
            bulge = sum(term * 0.5**power for power, term in enumerate(higher))
            tilt = sum(term * (power * 0.5**power) for power, term in enumerate(higher))
            y[i] = step.y[i] + change * 0.5 + bulge * 0.25
            slope[i] = (change + tilt * 0.5) * per_h
        f = step.equations.rhs(step.time(0.5), y)
        return lu.solve(step.map(lambda i: (f[i] - slope[i]) * (1 / self.gamma)))
