"""Equilibria that are at a bifurcation, which form curves in two parameters.

To the equilibrium equations each kind adds one: a determinant that vanishes there. Newton's method
needs it only up to a factor, so it is divided by all but its smallest factor, and slow rates such
as that of births do not make it small.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import null_space

from fastepi.algebra.batch import Values
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr, dependents, walk
from fastepi.algebra.sides import gap_of
from fastepi.analysis.bifurcation.continuation import Curve
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.normal_form import Expansion
from fastepi.model.spec import Spec, field_of

# A test whose located root is above this share of its values at the ends of the step has a pole.
_POLE = 1e-2
Test = Callable[[np.ndarray], float]


def corners_of(spec: Spec) -> list[Expr]:
    """The functions of the states that are zero where the equations change their form."""
    varying = dependents(spec.rhs, spec.states)
    # An equality holds on no stretch, and the gap of a step has itself a jump.
    nodes = [x for x in walk(spec.rhs) if x in varying and x.op not in ("eq", "floor")]
    nodes.sort(key=lambda node: node.op == "abs")
    return list(dict.fromkeys(gap for gap in map(gap_of, nodes) if gap is not None))


class Critical(Family):
    """A family whose points are bifurcations of one kind."""

    # Towards a face the determinant shrinks with the state, and loses as many digits.
    on_face, last_step, shortest_step = 1e-5, 1e-8, 1e-7
    most_steps = 2000
    kind: str
    special: str  # the point at which `coefficient` changes sign

    def __init__(
        self, spec: Spec, values: Values, spans: Mapping[str, tuple[float, float]]
    ) -> None:
        super().__init__(spec, values, spans)
        slopes = field_of(spec).rates.derivatives
        self._places = tuple(np.array([(i, j) for i, row in enumerate(slopes) for j in row]).T)
        entries = [entry for row in slopes for entry in row.values()]
        self._entries = Functions(entries, (*spec.states, *spans))

    @abstractmethod
    def _condition(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        """What vanishes, and its derivative by each entry of the matrix."""

    @abstractmethod
    def coefficient(self, point: np.ndarray, free: np.ndarray, near: np.ndarray) -> float:
        """That of the normal form. Its sign is continuous with that at the point ``near``."""

    def _subspace(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """An orthonormal basis, in the states' scales, of where the critical mode lies."""
        n = self.n
        laws = self.laws(*point[n:]).matrix[0] * self.scale[:n]
        return null_space(np.vstack([laws, np.eye(n)[~free[:n]]]))

    def _matrix(self, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...]:
        """The Jacobian on that subspace, the maps to and from it, and its entries' gradients."""
        entries, gradients = self._entries.linearised(point, self.values(*point[self.n :]))
        basis, scale = self._subspace(point, free), self.scale[: self.n]
        jacobian = np.zeros((self.n, self.n))
        jacobian[self._places] = entries
        into, out = basis.T / scale, scale[:, None] * basis
        return into @ jacobian @ out, into, out, gradients

    def rows(self, point: np.ndarray, free: np.ndarray, units: np.ndarray) -> np.ndarray:
        matrix, into, out, gradients = self._matrix(point, free)
        row = np.full(len(point) + 1, np.nan)
        if matrix.size and np.isfinite(matrix).all():
            value, slopes = self._condition(matrix)
            weights = (into.T @ slopes @ out.T)[self._places]
            used = weights != 0  # a slope across the face may be infinite
            row = np.append(np.where(free, weights[used] @ gradients[used], 0) * units, value)
        return np.vstack([super().rows(point, free, units), row])

    def ends(self, point: np.ndarray, move: np.ndarray) -> bool:
        """The Jacobian jumps at a corner, so a curve also ends there."""
        gaps = Functions(corners_of(self.spec), (*self.spec.states, *self.spans))
        pair = np.array([point - move, point + move])
        is_corner = bool(gaps.roots) and (gaps(pair, self._values).prod(0) < 0).any()
        return bool(is_corner) or super().ends(point, move)

    def special_points(self, curve: Curve) -> Iterator[tuple[str, int, np.ndarray]]:
        """The points of codimension two, each with the place in the curve at which it belongs."""
        for place, (a, b) in enumerate(pairwise(curve.points), 1):
            if not (self.is_regular(a, curve.free) and self.is_regular(b, curve.free)):
                continue
            for kind, test in self._tests(a, curve.free).items():
                first, last = test(a), test(b)
                if first and np.sign(first) != np.sign(last) and np.isfinite(last + first):
                    point = self.root(test, a, b, curve.free)[1]
                    if abs(test(point)) <= _POLE * max(abs(first), abs(last)):
                        yield kind, place, point

    def _tests(self, near: np.ndarray, free: np.ndarray) -> dict[str, Test]:
        return {self.special: lambda point: self.coefficient(point, free, near)}

    def is_regular(self, point: np.ndarray, free: np.ndarray) -> bool:
        """Whether the point is not an end on a face, where the coefficients mean nothing."""
        return bool((point != 0)[free & self.positive].all())


def _determinant(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    left, sizes, right = np.linalg.svd(matrix)
    shares = np.append(sizes[-1] / sizes[:-1], 1)
    return sizes[-1], left * shares @ right


class Transcritical(Critical):
    """The absent states are just unable to invade."""

    kind, special = "transcritical", "turns-backward"

    def _subspace(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        return np.eye(self.n)[:, ~free[: self.n]]

    def _condition(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        return _determinant(matrix)

    def coefficient(self, point: np.ndarray, free: np.ndarray, near: np.ndarray) -> float:
        crossing = Expansion(self, point).crossing(~free[: self.n])
        return 0.0 if crossing.is_degenerate else crossing.a


class Fold(Critical):
    """Two equilibria meet."""

    kind, special = "fold", "cusp"

    def _condition(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        return _determinant(matrix)

    def _null_vectors(self, point: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Left and right, with the signs that they have together in the adjugate matrix."""
        matrix, into, out, _ = self._matrix(point, free)
        left, _, right = np.linalg.svd(matrix)
        return np.linalg.det(left @ right) * left[:, -1] @ into, out @ right[-1]

    def coefficient(self, point: np.ndarray, free: np.ndarray, near: np.ndarray) -> float:
        left, right = self._null_vectors(point, free)
        sense = np.sign(right @ (self._null_vectors(near, free)[1] / self.scale[: self.n] ** 2))
        return float(sense * left @ Expansion(self, point).derivative(right, right).real)

    def _tests(self, near: np.ndarray, free: np.ndarray) -> dict[str, Test]:
        def overlap(point: np.ndarray) -> float:
            return float(np.dot(*self._null_vectors(point, free)))

        return super()._tests(near, free) | {"bogdanov-takens": overlap}


class Hopf(Critical):
    """Two eigenvalues add up to zero. The curve ends where they become real."""

    kind, special = "hopf", "generalised-hopf"

    def _condition(self, matrix: np.ndarray) -> tuple[float, np.ndarray]:
        eigenvalues, vectors = np.linalg.eig(matrix)
        sums, pair = _pair_sums(eigenvalues)
        shares = sums[pair] / sums
        shares[pair] = shares[pair[::-1]] = 1
        slopes = vectors * shares.sum(1) @ np.linalg.pinv(vectors)
        return sums[pair].real, slopes.real.T

    def squared_frequency(self, point: np.ndarray, free: np.ndarray) -> float:
        """The product of the two eigenvalues, which is negative at a neutral saddle."""
        eigenvalues = np.linalg.eigvals(self._matrix(point, free)[0])
        return float(eigenvalues[list(_pair_sums(eigenvalues)[1])].prod().real)

    def coefficient(self, point: np.ndarray, free: np.ndarray, near: np.ndarray) -> float:
        if not (squared := self.squared_frequency(point, free)) > 0:
            return np.nan
        return Expansion(self, point).lyapunov_coefficient(squared**0.5)

    def last_point(
        self, before: np.ndarray, point: np.ndarray, direction: np.ndarray, free: np.ndarray
    ) -> list[np.ndarray] | None:
        if self.squared_frequency(point, free) > 0:
            return super().last_point(before, point, direction, free)
        self.double_zeros.append(
            self.root(lambda x: self.squared_frequency(x, free), before, point, free)[1]
        )
        return self.double_zeros[-1:]

    @cached_property
    def double_zeros(self) -> list[np.ndarray]:
        """The Bogdanov-Takens points at which curves have ended."""
        return []

    def is_regular(self, point: np.ndarray, free: np.ndarray) -> bool:
        is_end = any(np.array_equal(point, end) for end in self.double_zeros)
        return super().is_regular(point, free) and not is_end


def _pair_sums(eigenvalues: np.ndarray) -> tuple[np.ndarray, tuple[int, int]]:
    """The sum of each two eigenvalues, and the two whose sum is real and nearest to zero."""
    sums = eigenvalues[:, None] + eigenvalues + np.diag(np.full(len(eigenvalues), np.inf))
    # Relative to their size, or two slow decays would be nearer than a fast pair off the curve.
    nearness = np.abs(sums) / (np.abs(eigenvalues[:, None]) + np.abs(eigenvalues) + 1e-300)
    first, second = divmod(int(np.where(sums.imag == 0, nearness, np.inf).argmin()), len(sums))
    return sums, (first, second)
