"""Folds at a corner of the equations, as where treatment ``min(I, capacity)`` is just full.

No eigenvalue is zero there. The equilibrium lies on the corner, and the determinant jumps from one
sign to the other across it.
"""

from collections.abc import Mapping

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr
from fastepi.analysis.bifurcation.critical import Fold, Test
from fastepi.analysis.bifurcation.family import Family
from fastepi.model.spec import Spec

# In the family's units: a branch locates a corner better than the first, and this far to either
# side of it is clear of the error of a corrected point.
_ON_CORNER, _ASIDE = 1e-5, 1e-7


class CornerFold(Fold):
    """Two equilibria meet where ``gap`` is zero. The curve ends where they no longer do."""

    def __init__(
        self, spec: Spec, values: Values, spans: Mapping[str, tuple[float, float]], gap: Expr
    ) -> None:
        super().__init__(spec, values, spans)
        self._gap = Functions([gap], (*spec.states, *spans))

    def _gap_row(self, point: np.ndarray, units: np.ndarray) -> np.ndarray:
        (gap,), (slopes,) = self._gap.linearised(point, self._values)
        return np.append(slopes * units, gap)

    def holds(self, point: np.ndarray) -> bool:
        """Whether the point is on this corner."""
        row = self._gap_row(point, self.units(point))
        return bool(abs(row[-1]) < _ON_CORNER * np.abs(row[:-1]).max())

    def rows(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        # The slopes of either side will do, but right on the corner they may be a mixture of both.
        rows = Family.rows(self, point + self._aside(point, free), free, units)
        rows[:, -1] = Family.rows(self, point, free, units)[:, -1]
        return np.vstack([rows, self._gap_row(point, units)])

    def _aside(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """A short move across the corner."""
        units = self.units(point)
        across = self._gap_row(point, units)[:-1] * free
        return _ASIDE * units * across / np.abs(across).max()

    def _sides_agree(self, point: np.ndarray, free: np.ndarray) -> float:
        """Negative at a fold, and zero where the Jacobian of one side is singular."""
        move = self._aside(point, free)
        sides = np.array([self._matrix(x, free)[0] for x in (point - move, point + move)])
        if not np.isfinite(sides).all():
            return np.nan
        return float(np.prod(np.linalg.slogdet(sides).sign * np.linalg.svdvals(sides)[:, -1]))

    def last_point(
        self, before: np.ndarray, point: np.ndarray, direction: np.ndarray, free: np.ndarray
    ) -> list[np.ndarray] | None:
        if self._sides_agree(point, free) > 0:
            return [self.root(lambda x: self._sides_agree(x, free), before, point, free)[1]]
        return super().last_point(before, point, direction, free)

    ends = Family.ends  # it runs along its corner

    def _tests(self, near: np.ndarray, free: np.ndarray) -> dict[str, Test]:
        return {}
