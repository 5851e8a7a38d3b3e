"""Explicit Runge-Kutta pairs whose last evaluation is the next step's first."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

from fastepi.engine.codegen.values import Mask, Real
from fastepi.engine.codegen.workspace import Array, Block
from fastepi.engine.methods.step import Attempt, Step, combination, store_nested

Row: TypeAlias = tuple[float, ...]
_STIFF_SHARE_OF_LIMIT = 0.6


@dataclass(frozen=True)
class ExplicitPair:
    """A tableau. Rows weigh the slopes so far, the first of which is given.

    Attributes
    ----------
    error_exponent
        The power of the step size that the error estimate follows.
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

    order: int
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
        slopes = [step.f]

        def add_stages(rows: tuple[Row, ...], times: Row) -> Array:
            y = step.y
            for row, time in zip(rows, times, strict=True):
                advance = combination(row, slopes, h)
                y = step.map(lambda i, advance=advance: advance(i, step.y[i]))  # type: ignore[misc]
                slopes.append(step.field.rhs(step.time(time), y))
            return y

        y_last = add_stages(self.a, self.c)
        change = step.map(combination(self.b, slopes, h))
        y_new = step.map(lambda i: step.y[i] + change[i])
        f_last, f_new = slopes[-1], step.field.rhs(step.t_new, y_new)
        slopes.append(f_new)
        weights = step.weigh(y_new)

        def interpolate(target: Block) -> None:
            add_stages(self.dense_a, self.dense_c)
            higher = [combination(row, slopes, h) for row in self.dense]
            for i in step.each():
                lead = h * step.f[i] - change[i]
                hermite = [change[i], lead, change[i] - lead - h * f_new[i]]
                falling = [power % 2 == 0 for power in range(self.degree - 1)]
                store_nested(target, step, i, hermite + [term(i) for term in higher], falling)

        def looks_stiff() -> Mask:
            # Two slopes at the same time give the dominant eigenvalue's size.
            rise = step.squared_norm(lambda i: h * (f_new[i] - f_last[i]), weights)
            run = step.squared_norm(lambda i: y_new[i] - y_last[i], weights)
            return rise > run * (_STIFF_SHARE_OF_LIMIT * self.stability_limit) ** 2

        error = self._error(step, h, slopes, weights)
        if len(self.error) < len(slopes):
            error = step.unless_nan(error, f_new)
        return Attempt(y_new, f_new, weights, error, interpolate, looks_stiff)

    def _error(self, step: Step, h: Real, slopes: list[Array], weights: Array) -> Real:
        fine = step.squared_norm(combination(self.error, slopes, h), weights)
        if not self.coarse_error:
            return fine * (1 / step.states)
        coarse = step.squared_norm(combination(self.coarse_error, slopes, h), weights)
        # An infinite coarse estimate must reject the step, not divide the error away.
        return fine * (1 / step.states) * (fine / (coarse * 0.01 + (fine + 1e-300))) + coarse * 0.0
