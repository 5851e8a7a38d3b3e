"""The equilibrium equations with one or two parameters as further unknowns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.algebra.field import Functions
from fastepi.analysis.bifurcation.equations import Equations
from fastepi.analysis.core.linearisation import Linearisation, linearise
from fastepi.analysis.core.newton import refine
from fastepi.analysis.equilibria.completeness import index_sum
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.analysis.equilibria.sliding import on_thresholds, thresholds_of
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec
from fastepi.model.structure import Laws, Structure, describe_law

# A small positive coordinate is measured in this many times itself, so it nears zero in
# geometric steps, and a fold next to a face is as well resolved as any other.
_NEAR_ZERO = 25
_DIFFERENCE = 1e-6  # the step of a difference quotient, in those units
_UNBOUNDED = 1e6  # a branch ends where a state is this large beside its scale
# An end of a branch this close to an end of the range is that end, but for round-off.
_AT_END = 1e-12
# Guesses on each face. A saddle close to a face may have so small a basin under Newton's method
# that only thousands find it, and those are spent only where the indices show that one is missing.
_STARTS, _STARTS_IN_DEPTH = 16, (32, 2000)


class Family(Equations):
    """A point is the ``n`` states followed by the parameters that have ``spans``.

    ``name``, ``span``, ``low`` and ``high`` are those of the last parameter.
    """

    on_face = 1e-7  # a branch ends where a state is this small beside its scale

    def __init__(
        self, spec: Spec, values: Values, spans: Mapping[str, tuple[float, float]]
    ) -> None:
        self.spec, self._values, self.spans, self.n = spec, values, spans, len(spec.states)
        *_, (self.name, self.span) = spans.items()
        self.low, self.high = self.span
        lows, highs = np.array([*spans.values()]).T
        self.lower = np.append(np.full(self.n, -np.inf), lows)
        self.upper = np.append(np.full(self.n, np.inf), highs)
        self._rates = Functions(spec.rhs, (*spec.states, *spans))
        self.never_negative = Structure(spec, values).region.box[0, 0] >= 0
        self.positive = np.append(self.never_negative, lows > 0)
        self.scale = np.append(np.ones(self.n), highs - lows)
        self._fixed_laws: Laws | None = None
        laws = self.laws(*(lows[:, None] + np.outer(highs - lows, [0.13, 0.47, 0.91])))
        if laws.free:
            row = laws.matrix[0, np.isnan(laws.totals[0]).argmax()]
            total = describe_law(spec.states, row)
            raise AnalysisError(
                f"{total} is conserved and the model does not give its value, so equilibria are "
                f'not isolated. Give initial values, or a region such as "{total} == 1".'
            )
        if all((part == part[:1]).all() for part in (laws.matrix, laws.totals)):
            self._fixed_laws = laws.take(slice(1))

    def values(self, *parameters: Any) -> Values:
        """Every parameter's value, with the varied ones as given."""
        return {**self._values, **dict(zip(self.spans, parameters, strict=True))}

    def laws(self, *parameters: Any) -> Laws:
        """The conservation laws and their totals, which may depend on the parameters."""
        return self._fixed_laws or self.structure(*parameters).population

    def structure(self, *parameters: Any) -> Structure:
        """The model's structure, with the varied parameters as given."""
        return Structure(self.spec, self.values(*parameters))

    def face_of(self, point: np.ndarray) -> np.ndarray:
        """The coordinates that are free along the branch through ``point``."""
        present = self.structure(*point[self.n :]).smallest_faces(point[None, : self.n] != 0)
        return np.append(present[0], [True] * len(self.spans))

    def face_of_cycles(self, point: np.ndarray) -> np.ndarray:
        """As `face_of`, with the states that may swing either side of zero."""
        return self.face_of(
            np.append(np.where(self.never_negative, point[: self.n], 1), point[self.n :])
        )

    def search(self, *parameters: np.ndarray) -> tuple[np.ndarray, bool]:
        """The isolated equilibria at each set of ``parameters``, and whether continua were met."""
        found = find_equilibria(self.structure(*parameters), self.laws(*parameters), starts=_STARTS)
        points = np.column_stack([found.states, *(x[found.owner] for x in parameters)])
        return points[found.dimension == 0], bool(found.dimension.any())

    def search_in_depth(self, *parameters: float) -> tuple[np.ndarray, bool]:
        """The isolated equilibria at one set, and whether their indices leave none missing."""
        structure = self.structure(*parameters)
        for starts in _STARTS_IN_DEPTH:
            found = find_equilibria(structure, self.laws(*parameters), starts=starts)
            # Where the equations jump, so do the indices.
            is_whole = thresholds_of(self.spec) != ([], True)
            if is_whole := is_whole or index_sum(structure, found) in (None, 1):
                break
        states = found.states[found.dimension == 0]
        return np.column_stack([states, np.tile(parameters, (len(states), 1))]), is_whole

    def measure_by(self, points: np.ndarray) -> None:
        """Take the states' scales from these equilibria."""
        # Not the largest: a state may grow without bound towards an end of the range.
        columns = np.abs(points[:, : self.n]).T
        self.scale[: self.n] = [np.quantile(c[c > 0], 0.8) if c.any() else 1.0 for c in columns]

    def linearise(self, points: np.ndarray) -> Linearisation:
        """The eigenvalues at each point."""
        y, parameters = points[:, : self.n], points[:, self.n :].T
        structure = self.structure(*parameters)
        linear = linearise(self.spec, y, structure.values, self.laws(*parameters))
        return on_thresholds(structure, y, linear)[0]

    def contains(self, point: np.ndarray) -> bool:
        """Whether the point is in the region and in the parameters' ranges."""
        y, parameters = np.split(point, [self.n])
        return super().contains(point) and bool(self.structure(*parameters).region.contains(y))

    def ends(self, point: np.ndarray, move: np.ndarray) -> bool:
        """Whether a short move leaves the region, or crosses a jump of the equations."""
        pair = np.array([point - move, point + move])
        y, values = pair[:, : self.n], self.values(*pair[:, self.n :].T)
        gaps = (surface.constraints(y, values)[:, 0] for surface in thresholds_of(self.spec)[0])
        return super().ends(point, move) or any(a * b <= 0 for a, b in gaps)

    def units(self, point: np.ndarray) -> np.ndarray:
        units, n = self.scale.copy(), self.n
        size = np.abs(point[:n])
        units[:n] = np.maximum(units[:n], size * np.minimum(size / units[:n], _NEAR_ZERO))
        return np.where(self.positive & (point > 0), np.minimum(units, _NEAR_ZERO * point), units)

    def rows(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        rates, slopes = self._rates.linearised(point, self._values)
        rows = np.column_stack([slopes * units, rates])[free[: self.n]]
        return np.vstack([rows, self.law_rows(point, units)])

    def law_rows(self, point: np.ndarray, units: np.ndarray) -> np.ndarray:
        """As `rows`, for the conservation laws."""
        if self._fixed_laws and not self._fixed_laws.matrix.size:
            return np.empty((0, len(point) + 1))
        n = self.n
        shifts = _DIFFERENCE * np.where(point < self.upper, 1, -1)[n:]
        moved = point[n:] + np.vstack([0 * shifts, np.diag(shifts * units[n:])])
        laws = self.laws(*moved.T)
        gaps = laws.sums(np.tile(point[:n], (len(moved), 1))) - laws.totals
        drift = (gaps[1:] - gaps[0]).T / shifts
        return np.column_stack([laws.matrix[0] * units[:n], drift, gaps[0]])

    def last_point(
        self, before: np.ndarray, point: np.ndarray, direction: np.ndarray, free: np.ndarray
    ) -> list[np.ndarray] | None:
        """A branch ends where it runs off, or where a state is about to reach zero."""
        n = self.n
        if (abs(point / self.scale)[:n] > _UNBOUNDED).any():
            return [point]
        if (point == self.lower).any() or (point == self.upper).any():
            return None
        falling = (self.positive & (direction < 0) & (point < self.on_face * self.scale))[:n]
        if not falling.any():
            return None
        last = point + (point / -direction)[:n][falling].min() * direction
        if (abs(last - point) > self.on_face * self.units(point))[n:].any():
            return None
        last = last.clip(self.lower, self.upper)
        for end in (self.lower, self.upper):
            last = np.where(abs(last - end) < _AT_END * self.scale, end, last)
        last[:n][falling & (last < 0.6 * point)[:n]] = 0
        (y,), (converged,) = refine(
            self.spec, last[None, :n], self.values(*last[n:]), self.laws(*last[n:])
        )
        if converged:
            last[:n] = np.where(self.positive[:n], y.clip(0), y)
        return [point, last]
