"""Fitting a Lyapunov function by linear programming.

The function is a sum of terms with unknown weights, so its fall along the flow is linear in them.
The programme maximises the least fall over some points, as a share of the size of its terms, and
the worst points of the region are added until none is much worse. That proves nothing.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.optimize import linprog

from fastepi.analysis.proving.points import Cloud, finite
from fastepi.analysis.proving.terms import Terms
from fastepi.checker import Budget

_POINTS, _FIRST_ROWS, _ROUNDS, _DESCENTS = 3000, 300, 60, 12
_SPARSE_ROUNDS = 6
# A smaller margin is within the solver's tolerance of none.
_LEAST_MARGIN = 1e-9
# The shares of the best margin that are kept when terms are dropped, and when digits are.
_AFTER_DROPPING, _AFTER_ROUNDING = 0.6, 0.3
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """``values`` to so many significant digits."""
    return np.array([float(f"{value:.{digits}g}") for value in values])


class Fit:
    """The programme for one kind of function, at the parameter set of each of ``clouds``."""

    def __init__(self, terms: Terms, clouds: Sequence[Cloud], budget: Budget) -> None:
        self.terms, self.budget = terms, budget
        self.clouds: list[tuple[Cloud, np.ndarray]] = []
        points = clouds[0].draw(_POINTS)
        falls = abs(finite(terms.falls(clouds[0], points)))
        self.units = np.ones(falls.shape[1])
        for _ in range(4):  # so that each term typically counts as much as any other
            shares = falls / self.units
            shares /= np.linalg.norm(shares, axis=1, keepdims=True) + np.finfo(float).tiny
            typical = np.quantile(shares, 0.75, axis=0)
            self.units *= np.where(typical > 0, typical, 1)
        self.rows = np.empty((0, len(self.units)))
        for cloud in clouds:
            self.add(cloud, _FIRST_ROWS // len(clouds))
        self.margin, self.rounds, self.last = 0.0, 0, 0 * self.units

    def add(self, cloud: Cloud, rows: int = 0) -> None:
        """Look for bad points in ``cloud`` too, and begin with about so many ``rows`` from it."""
        points = cloud.draw(_POINTS)
        self.clouds.append((cloud, points))
        if rows:
            self.include(cloud, points[:: max(len(points) // rows, 1)])

    def include(self, cloud: Cloud, points: np.ndarray) -> None:
        """Make the function fall at ``points``."""
        self.rows = np.vstack([self.rows, finite(self._rows(cloud, points))])

    def insist(self, cloud: Cloud, point: np.ndarray) -> None:
        """`include` a point where a proof failed, and look around it from now on."""
        near = cloud.pulled_in(point[None])
        near = finite(np.vstack([near, cloud.moved(np.repeat(near, 60, 0))]))
        self.include(cloud, near)
        self.clouds += [(cloud, near)] * bool(len(near))

    def weights(self) -> np.ndarray | None:
        """Few and short weights with which the function falls at every point tried, if any do."""
        for _ in range(_ROUNDS):
            self.budget.spend(50 * self.rows.nbytes)
            best, self.margin = self._widest()
            if self.margin < _LEAST_MARGIN:
                return None
            # At first the sparsest; then near the last, or it would jump about and never settle.
            self.rounds += 1
            start = self.last if self.rounds > _SPARSE_ROUNDS else 0 * best
            self.last = self._nearest(start, best)
            short = self._shortened(self.last)
            if self._holds(short * self.units, _AFTER_ROUNDING / 2 * self.margin):
                return short / self._leading(short)
        return None

    def _rows(self, cloud: Cloud, points: np.ndarray) -> np.ndarray:
        falls = self.terms.falls(cloud, points) / self.units
        return np.asarray(falls / np.linalg.norm(falls, axis=1, keepdims=True))

    def _falls(self, cloud: Cloud, scaled: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._rows(cloud, points) @ scaled)

    def _holds(self, scaled: np.ndarray, margin: float) -> bool:
        """Whether no point is found with less than ``margin``; those that are join the rows."""
        holds = True
        for cloud, points in self.clouds:
            self.budget.spend()
            low, values = cloud.lowest(partial(self._falls, cloud, scaled), points, _DESCENTS)
            self.include(cloud, low[values < self.margin])
            points[-len(low) :] = low  # the next descent goes on from these
            holds &= bool(values.min() >= margin)
        return holds

    def _ranges(self) -> list[tuple[int, int]]:
        free = len(self.units) - len(self.terms.logarithms)
        return [(0, 1)] * len(self.terms.logarithms) + [(-1, 1)] * free

    def _widest(self) -> tuple[np.ndarray, float]:
        count, size = self.rows.shape
        matrix, goal = np.hstack([-self.rows, np.ones((count, 1))]), np.append(np.zeros(size), -1)
        found = self._solved(goal, matrix, np.zeros(count), [*self._ranges(), (-1, 1)])
        return (np.zeros(size), 0.0) if found is None else (found[:-1], found[-1])

    def _nearest(self, start: np.ndarray, best: np.ndarray) -> np.ndarray:
        """The weights that keep most of the margin, and differ least from ``start`` in sum."""
        low, high = np.array(self._ranges()).T
        ranges = [(0, max(room, 0)) for room in (*(high - start), *(start - low))]
        limits = self.rows @ start - _AFTER_DROPPING * self.margin
        found = self._solved(
            np.ones(len(ranges)), np.hstack([-self.rows, self.rows]), limits, ranges
        )
        return best if found is None else start + np.subtract(*found.reshape(2, -1))

    def _solved(
        self, goal: np.ndarray, matrix: np.ndarray, limits: np.ndarray, ranges: list
    ) -> np.ndarray | None:
        left = max(self.budget.seconds - self.budget.elapsed, 0)
        options = _TOLERANCES | {"presolve": False, "time_limit": left}
        found = linprog(goal, matrix, limits, bounds=ranges, options=options)
        self.budget.spend()
        return found.x if found.success else None

    def _leading(self, weights: np.ndarray) -> float:
        """The size of the first weight that is not zero."""
        return float(abs(weights[weights != 0][0]))

    def _shortened(self, scaled: np.ndarray) -> np.ndarray:
        """Weights in the model's units, which have few digits once divided by the leading one."""
        weights = np.where(abs(scaled) > _LEAST_MARGIN * self.margin, scaled, 0) / self.units
        lead = self._leading(weights)
        least = min(_AFTER_ROUNDING * self.margin, (self.rows @ scaled).min() / 2)
        for digits in range(2, 13):
            short = lead * rounded(weights / lead, digits)
            if (self.rows @ (short * self.units)).min() >= least:
                break
        return short
