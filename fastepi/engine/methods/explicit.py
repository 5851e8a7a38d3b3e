"""Explicit Runge-Kutta pairs whose last evaluation is the next step's first."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

from fastepi.engine.codegen.values import Mask, Real
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.methods.step import Attempt, Combination, Step, store_nested

Row: TypeAlias = tuple[float, ...]
# Held by stability, step sizes swing about the limit, so a share of it must count.
STIFF_SHARE_OF_LIMIT = 0.6
_COARSE_WEIGHT = 0.01  # Hairer, Nørsett and Wanner's


@dataclass(frozen=True, eq=False)
class ExplicitPair:
    """A `Method` given by its tableau. Rows weigh the slopes so far, the first of which is given.

    Attributes
    ----------
    stability_limit
        How far the region of stability reaches along the negative axis.
    a, c
        The stages after the first. The last has ``c = 1``.
    error, coarse_error
        Weights of the error estimate, which may use the slope at the new state. With a second,
        coarser one the two are blended as in DOP853.
    dense, dense_a, dense_c
        The interpolant's terms beyond the cubic Hermite one, and any extra stages they need.
    """

    error_exponent: int
    stability_limit: float
    a: tuple[Row, ...]
    c: Row
    b: Row
    error: Row
    dense: tuple[Row, ...]
    coarse_error: Row = ()
    dense_a: tuple[Row, ...] = ()
    dense_c: Row = ()
    needs_jacobian = suits_stiff = False

    def __post_init__(self) -> None:
        sums = [*zip(self.a + self.dense_a, self.c + self.dense_c, strict=True), (self.b, 1.0)]
        sums += [(row, 0.0) for row in (self.error, self.coarse_error, *self.dense)]
        if any(not math.isclose(math.fsum(row), total, abs_tol=1e-12) for row, total in sums):
            raise AssertionError("a row of the tableau has the wrong sum")

    @property
    def evaluations(self) -> int:
        """Evaluations of the right-hand side in one step."""
        return len(self.c) + 1

    @property
    def degree(self) -> int:
        """The degree of the interpolant."""
        return 3 + len(self.dense)

    def attempt(self, step: Step) -> Attempt:
        """Stage one trial step."""
        h = step.h if step.moving is None else step.h * step.moving
        slopes, times = [step.f], step.stage_times(self.c)

        def add_stage(row: Row, time: Real, inputs_only: bool = True) -> Array:
            y = step.advanced(step.y, Combination(row, slopes, h), inputs_only)
            slopes.append(step.equations.rhs(time, y))
            return y

        for row, time in zip(self.a, self.c, strict=True):
            y_last = add_stage(row, times[time])
            step.next_phase()
        y_new = add_stage(self.b, step.t_new, inputs_only=False)
        f_last, f_new = slopes[-2:]
        step.next_phase()
        weights = step.weigh(y_new)
        error = self._error(step, h, slopes, weights)
        step.next_phase()

        def interpolate(target: Block) -> None:
            for row, time in zip(self.dense_a, self.dense_c, strict=True):
                add_stage(row, step.time(time))
            higher = [Combination(row, slopes, h) for row in self.dense]
            falling = [power % 2 == 0 for power in range(self.degree - 1)]
            for i in step.each():
                change = y_new[i] - step.y[i]
                lead = h * step.f[i] - change
                hermite = [change, lead, change - lead - h * f_new[i]]
                store_nested(target, step, i, hermite + [term[i] for term in higher], falling)

        def looks_stiff() -> Mask:
            # Two slopes at the same time give the dominant eigenvalue's size.
            rise, run = step.squared_norms(
                weights,
                lambda i: h * (f_new[i] - f_last[i]),
                lambda i: y_new[i] - y_last[i],
                inputs_only=True,
            )
            return rise > run * (STIFF_SHARE_OF_LIMIT * self.stability_limit) ** 2

        # The error estimate knows nothing of stages that only the interpolant has.
        return Attempt(y_new, f_new, weights, error, interpolate, looks_stiff, bool(self.dense_a))

    def _error(self, step: Step, h: Real, slopes: list[Array], weights: Array) -> Real:
        rows = [Combination(row, slopes, h) for row in (self.error, self.coarse_error) if row]
        # The factor stays inside the square, which it keeps from overflowing.
        fine, *others = step.squared_norms(weights, *(row.__getitem__ for row in rows))
        error = fine * (1 / step.states)
        for coarse in others:
            # An infinite coarse estimate must reject the step, not divide the error away.
            error = error * (fine / (coarse * _COARSE_WEIGHT + (fine + 1e-300))) + coarse * 0.0
        return error if len(self.error) == len(slopes) else step.unless_nan(error, slopes[-1])
